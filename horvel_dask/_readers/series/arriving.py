"""Which snapshots of a growing series have fully arrived."""

from __future__ import annotations

import functools
import math
import time
from collections.abc import Mapping, Sequence
from pathlib import Path

from ..context import Context, Kind
from ..storage.faults import DamagedFile
from ..storage.file_names import file_date, file_number, natural_order
from ..storage.paths import stamp
from .snapshots import COUNTER, Snapshot, lead


def unsettled(path: Path, settle_seconds: float, context: Context) -> str | None:
    """Why a file may still be changing."""
    try:
        age = time.time() - context.once(("stamp", path), lambda: stamp(path))[1] / 1e9
    except DamagedFile:
        return "it changed while it was being looked at"
    if settle_seconds > 0 and age < settle_seconds:
        return f"it changed {max(age, 0):.0f} s ago, and must rest for {settle_seconds:g} s"
    return None


def arrived(
    snapshots: Sequence[Snapshot],
    damaged: Mapping[Path, DamagedFile],
    kind: Kind,
    sporadic: Sequence[str],
    settle_seconds: float,
    context: Context,
) -> tuple[list[Snapshot], list[str]]:
    """The snapshots before the first that is still arriving, and a line for each file that is left for next time.

    That is one with a file that changed in the last `settle_seconds`, is damaged, or is missing though earlier
    snapshots have it and it is not `sporadic`. An observed frame that later ones have overtaken is a gap instead.
    """
    waiting = {path: str(error) for path, error in damaged.items()}
    expected, ready, ended = set(kind.required), [], False
    snapshots = sorted(snapshots, key=_position)
    for index, snapshot in enumerate(snapshots):
        paths = dict.fromkeys(
            Path(path) for name, frame in snapshot.items() for path in frame.part.arrays[name].files
        )
        reasons = {path: reason for path in paths if (reason := unsettled(path, settle_seconds, context))}
        lacking = sorted(expected - set(snapshot))
        if lacking and kind.observed and any(expected <= set(later) for later in snapshots[index + 1 :]):
            lacking = []
        ended = (
            ended or bool(reasons or lacking) or any(_reaches(snapshot, path, context) for path in damaged)
        )
        if not ended:
            ready.append(snapshot)
            expected |= set(snapshot) - set(sporadic)
            continue
        rest = f"its snapshot still lacks {', '.join(lacking)}" if lacking else "it waits for other files"
        waiting |= {path: f"{path}: {reasons.get(path, rest)}." for path in paths if path not in waiting}
    return ready, list(waiting.values())


def _position(snapshot: Snapshot) -> tuple[float, int, int]:
    frame = lead(snapshot)
    return (math.inf if frame.time is None else frame.time, frame.label or 0, frame.number or 0)


def _reaches(snapshot: Snapshot, damaged: Path, context: Context) -> bool:
    """Whether a snapshot is that of a damaged file, or later. Only the file's name can tell."""
    path = Path(lead(snapshot).part.where)
    for key in (file_date, functools.partial(file_number, position=context.once(COUNTER, lambda: -1))):
        own, other = key(path), key(damaged)
        if own is not None and other is not None:
            return own >= other
    return own is None and other is None and natural_order(path) >= natural_order(damaged)

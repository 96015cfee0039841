"""Open the part of a growing series that has fully arrived."""

from __future__ import annotations

import functools
import time
from pathlib import Path

import xarray as xr

from .._read_options import REQUIRED, ReadOptions
from .assembly import assemble, require_anywhere
from .formats import FORMATS
from .guards import DamagedFile
from .naming import file_date, file_number, natural_order
from .paths import Source, stamp
from .records import Context
from .series import COUNTER, Snapshot, gather
from .survey import survey


def open_settled(
    source: Source, options: ReadOptions | None, settle_seconds: float
) -> tuple[xr.Dataset | None, list[str]]:
    """Like `open_atmosphere`, but ending before the first snapshot that is still arriving.

    That is one with a file that changed in the last `settle_seconds`, is cut short or unreadable, or is
    missing though earlier snapshots have it. Returns the atmosphere, or None if no snapshot is ready, and a
    line for each file that is left for next time.
    """
    context = Context(options or ReadOptions())
    found = survey(source, context, may_be_empty=True)
    waiting = {path: str(error) for path, error in found.damaged.items()}
    if found.format is None:
        return None, list(waiting.values())
    snapshots = sorted(gather(found.pieces, context), key=_position)
    arriving = found.damaged or any(_unsettled(piece.path, settle_seconds, context) for piece in found.pieces)
    if FORMATS[found.format].general and not arriving:
        require_anywhere(snapshots, context)  # A variable may have another name, which waiting cannot mend.
    sporadic = set(FORMATS[found.format].sporadic)
    expected = set(REQUIRED)
    ready: list[Snapshot] = []
    ended = False
    for snapshot in snapshots:
        paths = _files(snapshot)
        reasons = {path: reason for path in paths if (reason := _unsettled(path, settle_seconds, context))}
        lacking = sorted(expected - set(snapshot.pieces))
        ended = (
            ended
            or bool(reasons or lacking)
            or any(_reaches(snapshot, path, context) for path in found.damaged)
        )
        if not ended:
            ready.append(snapshot)
            expected |= set(snapshot.pieces) - sporadic
            continue
        rest = f"its snapshot still lacks {', '.join(lacking)}" if lacking else "it waits for other files"
        waiting |= {path: f"{path}: {reasons.get(path, rest)}." for path in paths if path not in waiting}
    return assemble(ready, found.format, context) if ready else None, list(waiting.values())


def _position(snapshot: Snapshot) -> tuple[object, ...]:
    piece = snapshot.first
    return (piece.time.value if piece.time else float("inf"), piece.label or 0, piece.number or 0)


def _files(snapshot: Snapshot) -> list[Path]:
    return list(
        dict.fromkeys(path for name, piece in snapshot.pieces.items() for path in piece.sources(name))
    )


def _unsettled(path: Path, settle_seconds: float, context: Context) -> str | None:
    try:
        age = time.time() - context.once(("stamp", path), lambda: stamp(path))[1] / 1e9
    except DamagedFile:
        return "it changed while it was being looked at"
    if settle_seconds > 0 and age < settle_seconds:
        return f"it changed {max(age, 0):.0f} s ago, and must rest for {settle_seconds:g} s"
    return None


def _reaches(snapshot: Snapshot, damaged: Path, context: Context) -> bool:
    """Whether a snapshot is that of a damaged file, or later. Only the file's name can tell."""
    path = snapshot.first.path
    for key in (file_date, functools.partial(file_number, position=context.once(COUNTER, lambda: -1))):
        own, other = key(path), key(damaged)
        if own is not None and other is not None:
            return own >= other
    return own is None and other is None and natural_order(path) >= natural_order(damaged)

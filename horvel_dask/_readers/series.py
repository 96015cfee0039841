"""Pieces from many files, gathered into snapshots and put in order."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Hashable, Sequence

import numpy as np

from .._errors import InputError
from .._read_options import spelled
from .naming import file_date, file_number
from .records import Context, Instant, Meaning, Piece
from .times import arrange, ascending_labels

COUNTER = "the number in file names that counts snapshots"


@dataclasses.dataclass
class Snapshot:
    """The piece that holds each variable."""

    pieces: dict[str, Piece]

    @property
    def first(self) -> Piece:
        return next(iter(self.pieces.values()))

    def __str__(self) -> str:
        piece = self.first
        if piece.label is not None:
            return f"snapshot {piece.label} ({piece.path})"
        return str(piece.path) if piece.index is None else f"position {piece.index} of {piece.path}"


def gather(pieces: Sequence[Piece], context: Context) -> list[Snapshot]:
    """Join the pieces that hold different variables of one snapshot."""
    _date_by_name(pieces)
    position = context.once(COUNTER, lambda: _counter(pieces))
    for piece in pieces:
        piece.number = file_number(piece.path, position)

    def stated(piece: Piece) -> Hashable:
        if piece.label is not None:
            return ("label", piece.label)
        return ("time", piece.time.value) if piece.time else in_full(piece)

    def in_full(piece: Piece) -> Hashable:
        return (piece.label, piece.time and piece.time.value, piece.number, piece.index)

    # Files that were written one by one often all carry the number 0, or the time 0.
    for key in (stated, in_full):
        snapshots, clash = _grouped(pieces, key)
        if clash is None:
            return snapshots
    assert clash is not None
    variable, one, other = clash
    raise InputError(
        f"{one.path} and {other.path} both hold {variable} of the same snapshot: nothing in their times, "
        "snapshot numbers or names tells them apart. Leave one out, or give one run at a time."
    )


def _counter(pieces: Sequence[Piece]) -> int:
    """Which number in the file names, from the end, tells the density files apart."""
    paths = {piece.path for piece in pieces if "rho" in piece.fields}
    return next((n for n in range(-1, -9, -1) if _distinct([file_number(path, n) for path in paths])), -1)


def _date_by_name(pieces: Sequence[Piece]) -> None:
    if all(piece.time is None and piece.index is None and file_date(piece.path) for piece in pieces):
        for piece in pieces:
            piece.time = Instant(
                file_date(piece.path) or 0.0, Meaning("the date in the file name", "s"), True
            )


def _grouped(
    pieces: Sequence[Piece], key: Callable[[Piece], Hashable]
) -> tuple[list[Snapshot], tuple[str, Piece, Piece] | None]:
    groups: dict[Hashable, Snapshot] = {}
    for piece in pieces:
        snapshot = groups.setdefault(key(piece), Snapshot({}))
        for variable in piece.fields:
            if variable in snapshot.pieces:
                return [], (variable, snapshot.pieces[variable], piece)
            snapshot.pieces[variable] = piece
    return list(groups.values()), None


def in_order(
    snapshots: Sequence[Snapshot], seconds: Callable[[Piece], float | None], context: Context
) -> tuple[list[Snapshot], np.ndarray, np.ndarray]:
    """The snapshots by time, with their numbers and their times in s."""
    found = [_time(snapshot, seconds) for snapshot in snapshots]
    times = [time for time in found if time is not None]
    if 0 < len(times) < len(found) and context.options.cadence_s is None:
        raise InputError(
            f"{snapshots[found.index(None)]} has no time, though other snapshots have. "
            f"Leave it out, or give {spelled('cadence_s', '10')}."
        )
    stored = _distinct([snapshot.first.label for snapshot in snapshots])
    named = _distinct([snapshot.first.number for snapshot in snapshots])
    names = [str(snapshot) for snapshot in snapshots]
    order, ordered_times = arrange(
        times if len(times) == len(found) else None, stored or named, names, context
    )
    if stored:
        numbers = ascending_labels([stored[n] for n in order], [names[n] for n in order])
    elif named and np.all(np.diff(np.take(named, order)) > 0) and not file_date(snapshots[0].first.path):
        context.note("Snapshots are numbered as in the file names.")
        numbers = np.take(named, order)
    else:
        numbers = np.arange(len(order))
    return [snapshots[n] for n in order], numbers.astype(np.int64), ordered_times


def _distinct(numbers: list[int | None]) -> list[int] | None:
    known = [number for number in numbers if number is not None]
    return known if len(set(known)) == len(numbers) else None


def _time(snapshot: Snapshot, seconds: Callable[[Piece], float | None]) -> float | None:
    timed = [(time, piece) for piece in snapshot.pieces.values() if (time := seconds(piece)) is not None]
    for time, piece in timed[1:]:
        if abs(time - timed[0][0]) > min(1e-3 + 1e-6 * abs(time), 0.1):
            raise InputError(
                f"{piece.path} is at {time:.10g} s, but {timed[0][1].path}, of the same snapshot, is at "
                f"{timed[0][0]:.10g} s. Are two runs mixed? Give one run at a time."
            )
    return timed[0][0] if timed else None

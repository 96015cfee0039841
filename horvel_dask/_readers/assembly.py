"""From what the formats describe to the one atmosphere: units, signs, directions and order are applied here."""

from __future__ import annotations

import dataclasses
import hashlib
import uuid
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from .._errors import InputError
from .._names import DIMS
from .._read_options import REQUIRED, VARIABLES
from .._version import __version__
from . import grid
from .columns import CommonGrid
from .cube import Cube
from .meanings import conversions, missing_variable
from .paths import stamp
from .records import Axis, Columns, Context, Meaning, Piece
from .series import Snapshot, in_order
from .times import from_first_date
from .units import Conversion
from .volumes import Absent, Converted, Reversed, Volume

_CHUNK_VALUES = 2**24
_TRUTH = ("ux", "uy")
_CARRIED = ("title", "source", "periodic", "whole_extent_x", "whole_extent_y")


def assemble(
    snapshots: Sequence[Snapshot], source_format: str, context: Context, in_memory: bool = False
) -> xr.Dataset:
    """The lazy atmosphere of snapshots that are in any order."""
    require_anywhere(snapshots, context)
    _require_everywhere(snapshots)
    series = _Series(snapshots, context)
    coords: dict[str, Any] = {
        "snapshot": series.numbers,
        "time": ("snapshot", series.times, grid.labels("time")),
    }
    heights = grid.from_zero_height(series.lines["height"].values, context)
    coords |= {
        name: (name, heights if name == "height" else line.values, grid.labels(name))
        for name, line in series.lines.items()
    }
    cubes = {name: series.cube(name) for name in series.variables()}
    if in_memory:
        cubes = {
            name: dataclasses.replace(cube, sources=((),) * len(snapshots)) for name, cube in cubes.items()
        }
    token = uuid.uuid4().hex if in_memory else _token(cubes.values(), source_format, context)
    variables = {
        name: (DIMS, cube.to_dask(f"{name}-{token}"), grid.labels(name)) for name, cube in cubes.items()
    }
    attrs = series.attrs() | {"source_format": source_format, "source_notes": "\n".join(context.notes)}
    return xr.Dataset(variables, coords, attrs)


def require_anywhere(snapshots: Sequence[Snapshot], context: Context) -> None:
    """Refuse input in which no snapshot has a variable that is needed, or that the user named."""
    stated, first = context.options.names or {}, snapshots[0]
    for name in VARIABLES:
        if (name in REQUIRED or name in stated) and not any(
            name in snapshot.pieces for snapshot in snapshots
        ):
            held = first.first.attrs.get("arrays") or [
                p.fields[q].meaning.name for q, p in first.pieces.items()
            ]
            raise missing_variable(name, first.first.path, stated.get(name), held)


def _require_everywhere(snapshots: Sequence[Snapshot]) -> None:
    for name in REQUIRED:
        if lacking := [snapshot for snapshot in snapshots if name not in snapshot.pieces]:
            others = f" and {len(lacking) - 1} more" if len(lacking) > 1 else ""
            raise InputError(
                f"{name} is missing from {lacking[0]}{others}. Add the missing files, or leave out the other "
                "files of those snapshots."
            )


def _token(cubes: Iterable[Cube], source_format: str, context: Context) -> str:
    """The same for the same files and options, and different once a file changes."""
    layouts = [(cube.shape, cube.sources) for cube in cubes]
    paths = sorted({path for _, sources in layouts for files in sources for path in files})
    stamps = [stamp(Path(path)) for path in paths]
    described = (__version__, source_format, dataclasses.astuple(context.options), layouts, stamps)
    return hashlib.blake2b(repr(described).encode(errors="replace"), digest_size=16).hexdigest()


class _Series:
    """Snapshots in order, on the grid of the first."""

    def __init__(self, snapshots: Sequence[Snapshot], context: Context) -> None:
        self.context = context
        pieces = [piece for snapshot in snapshots for piece in snapshot.pieces.values()]
        self._lone = len(snapshots) == 1
        self._meanings: dict[str, Meaning] = {}
        for piece in pieces:
            self._meanings = piece.meanings() | self._meanings
        grid.require_coordinates(self._meanings, len(snapshots), context.options, pieces[0].path)
        self.snapshots, self.numbers, self.times = in_order(snapshots, self._seconds, context)
        self.first = self.snapshots[0].pieces["rho"]
        self.origin = None
        if self.first.time and self.first.time.dated and context.options.cadence_s is None:
            self.times, self.origin = from_first_date(self.times, context)
        self.lines = {name: self._line(self.first, name) for name in ("y", "x")}
        self.columns = None
        if isinstance(self.first.height, Columns):
            self.columns = CommonGrid(self._columns(self.first), self.first, len(snapshots), context)
            self.lines["height"] = grid.Line(self.columns.levels, False)
        elif context.options.offset_map_km:
            raise InputError(
                f"offset_map_km aligns columns that each have their own heights, but all pixels of "
                f"{self.first.path} share one height grid. Leave the option out."
            )
        else:
            self.lines["height"] = self._line(self.first, "height")

    def _conversions(self, piece: Piece) -> dict[str, Conversion]:
        own = piece.meanings()

        def settle() -> dict[str, Conversion]:
            columns = isinstance(piece.height, Columns)
            meanings = grid.still_needed(self._meanings | own, self.context.options, columns)
            if self._lone and "time" in meanings and meanings["time"].unit is None:
                del meanings["time"]
            return conversions(meanings, self.context, piece.path)

        return self.context.once(("conversions", *own.items()), settle)

    def _seconds(self, piece: Piece) -> float | None:
        conversion = self._conversions(piece).get("time")
        if piece.time is None or (conversion is None and self._lone):
            return None
        return piece.time.value * (conversion.factor if conversion else 1.0)

    def _line(self, piece: Piece, name: str) -> grid.Line:
        axis: Axis | None = getattr(piece, name)
        length = piece.shape[DIMS.index(name) - 1]

        def settle() -> grid.Line:
            grid.require_coordinates(piece.meanings(), 1, self.context.options, piece.path)
            conversion = self._conversions(piece).get(name)
            if name == "height":
                return grid.vertical(axis, length, conversion, self.context, piece.path)
            return grid.horizontal(name, axis, length, conversion, self.context, piece.path)

        identity = axis and (axis.meaning, axis.values.dtype.str, axis.values.tobytes())
        return self.context.once((name, length, identity), settle)

    def _reversed(self, piece: Piece, name: str) -> bool:
        """Whether a piece stores an axis backward; it must be the axis of the first snapshot."""
        if name == "height" and isinstance(piece.height, Columns) != bool(self.columns):
            raise InputError(
                f"Of {piece.path} and {self.first.path}, only one has heights that differ between pixels. "
                "All snapshots must be stored alike."
            )
        if name == "height" and self.columns:
            return False
        line, expected = self._line(piece, name), self.lines[name]
        if line is not expected and not line.matches(expected):
            raise InputError(
                f"{name} in {piece.path} ({line}) differs from that in {self.first.path} ({expected}). "
                "All files must share one grid; give one run at a time."
            )
        return line.reversed

    def _upright(self, volume: Volume, piece: Piece, conversion: Conversion) -> Volume:
        flips = [self._reversed(piece, name) for name in DIMS[1:]]
        if not conversion.is_identity:
            volume = Converted(volume, conversion)
        if any(flips):
            volume = Reversed(
                volume, tuple(n if flip else 0 for n, flip in zip(piece.shape, flips, strict=True))
            )
        return volume

    def _columns(self, piece: Piece) -> Columns:
        """A piece's own heights in m, on ascending x and y."""
        assert isinstance(piece.height, Columns)
        lengths = (
            0,
            *(n * self._line(piece, name).reversed for name, n in zip("yx", piece.shape[1:], strict=True)),
        )
        heights = Reversed(Converted(piece.height.volume, self._conversions(piece)["height"]), lengths)
        log_tau = piece.height.log_tau and Reversed(piece.height.log_tau, lengths)
        return piece.height._replace(volume=heights, log_tau=log_tau)

    def _has(self, snapshot: Snapshot, name: str) -> bool:
        return name in snapshot.pieces and name in self._conversions(snapshot.pieces[name])

    def variables(self) -> list[str]:
        """What is kept: the true flow may have gaps, but nothing that a solver reads."""
        kept = []
        for name in VARIABLES:
            lacking = [snapshot for snapshot in self.snapshots if not self._has(snapshot, name)]
            if len(lacking) == len(self.snapshots):
                continue
            if lacking:
                gap = f"{name} is missing from {len(lacking)} of {len(self.snapshots)} snapshots, first {lacking[0]}"
                if name not in _TRUTH:
                    self.context.warn(
                        f"{gap}, so it is left out. To use it, give only snapshots that have it."
                    )
                    continue
                self.context.note(f"{gap}; it is NaN there.")
            kept.append(name)
        return kept

    def cube(self, name: str) -> Cube:
        volumes: list[Volume] = []
        sources: list[tuple[str, ...]] = []
        thickness = 1
        for position, snapshot in enumerate(self.snapshots):
            if not self._has(snapshot, name):
                volumes.append(Absent(np.dtype(np.float32)))
                sources.append(())
                continue
            piece = snapshot.pieces[name]
            volume = self._upright(piece.fields[name].volume, piece, self._conversions(piece)[name])
            paths = piece.sources(name)
            if self.columns:
                volume = self.columns.resample(volume, self._columns(piece), piece, position, name == "rho")
                paths += self.columns.files
            volumes.append(volume)
            sources.append(tuple(dict.fromkeys(map(str, paths))))
            thickness = max(thickness, piece.thickness)
        levels, ny, nx = (self.lines[axis].values.size for axis in DIMS[1:])
        thickness = max(1, min(levels if self.columns else thickness, levels, _CHUNK_VALUES // (ny * nx)))
        dtype = np.result_type(*{volume.dtype for volume in volumes})
        return Cube(tuple(volumes), tuple(sources), (levels, ny, nx), dtype, thickness)

    def attrs(self) -> dict[str, Any]:
        attrs = {key: self.first.attrs[key] for key in _CARRIED if key in self.first.attrs}
        for name in "xy":
            values = self.lines[name].values
            if values.size > 1:
                attrs.setdefault(
                    f"whole_extent_{name}", float(np.ptp(values) / (values.size - 1) * values.size)
                )
        return attrs | ({"time_origin": self.origin} if self.origin else {})

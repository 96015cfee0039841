"""Columns that each have their own heights, put on one geometric grid without extrapolating."""

from __future__ import annotations

import dataclasses
from pathlib import Path

import numpy as np

from .._errors import InputError
from .._read_options import MAX_SIDE, spelled
from .formats.cubes import open_image
from .grid import tidied
from .records import Columns, Context, Piece
from .storage import Box, Stored, box_shape
from .volumes import Packing, Volume

_BLOCK_VALUES = 2**20
_SAMPLED_ROWS = 8
_SLACK = 1.0  # m: about the rounding of a height in single precision


def zero_crossing(heights: np.ndarray, log_tau: np.ndarray) -> np.ndarray:
    """The height where log τ = 0 in each column (axis 0), linearly; NaN where it is never reached."""
    crosses = (log_tau[:-1] * log_tau[1:] <= 0) & (log_tau[:-1] != log_tau[1:])
    first = crosses.argmax(axis=0)[None]
    z0, z1, t0, t1 = (np.take_along_axis(a, first + n, 0)[0] for a in (heights, log_tau) for n in (0, 1))
    with np.errstate(all="ignore"):
        return np.where(crosses.any(axis=0), z0 + (z1 - z0) * t0 / (t0 - t1), np.nan)


def interpolate(heights: np.ndarray, values: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Cubics through the four nearest points of each column (axis 0), at `levels`.

    NaN outside a column's own range, and in columns whose heights do not only rise or only fall.
    """
    falling = heights[0] > heights[-1]
    heights, values = np.where(falling, heights[::-1], heights), np.where(falling, values[::-1], values)
    usable = np.all(heights[1:] > heights[:-1], axis=0)
    points = min(4, len(heights))
    result = np.empty((len(levels), *heights.shape[1:]))
    with np.errstate(all="ignore"):
        for plane, level in zip(result, levels, strict=True):
            start = np.clip((heights < level).sum(axis=0) - points // 2, 0, len(heights) - points)
            nearest = start + np.arange(points).reshape(-1, *(1,) * start.ndim)
            z, f = np.take_along_axis(heights, nearest, 0) - level, np.take_along_axis(values, nearest, 0)
            for gap in range(1, points):  # Neville's scheme
                f = (z[gap:] * f[:-1] - z[:-gap] * f[1:]) / (z[gap:] - z[:-gap])
            inside = usable & (heights[0] - _SLACK <= level) & (level <= heights[-1] + _SLACK)
            plane[...] = np.where(inside, f[0], np.nan)
    return result


@dataclasses.dataclass(frozen=True, slots=True)
class _Heights:
    """The geometric height of every stored point, in m."""

    stored: Volume
    depth: int
    log_tau: Volume | None
    offsets: tuple[Stored, Packing | None, int] | None

    dtype = np.dtype(np.float64)

    def read(self, box: Box) -> np.ndarray:
        """`box` must span whole columns."""
        _, y, x = box
        heights = self.stored.read(box).astype(np.float64)
        with np.errstate(all="ignore"):
            if self.log_tau is not None:
                heights -= zero_crossing(heights, self.log_tau.read(box).astype(np.float64))
            if self.offsets is not None:
                array, packing, position = self.offsets
                part = (slice(position, position + 1), y, x)[-len(array.shape) :]
                heights += (packing or Packing()).unpack(array.read(part)).astype(np.float64) * 1e3
        return heights


@dataclasses.dataclass(frozen=True, slots=True)
class Resampled:
    volume: Volume
    heights: _Heights
    levels: np.ndarray
    logarithmic: bool

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(np.float64) if self.logarithmic else self.volume.dtype

    def read(self, box: Box) -> np.ndarray:
        z, y, x = box
        result = np.empty(box_shape(box), self.dtype)
        rows = max(1, _BLOCK_VALUES // (self.heights.depth * result.shape[2]))
        for first in range(0, result.shape[1], rows):
            part = slice(y.start + first, min(y.start + first + rows, y.stop))
            result[:, first : first + rows] = self._block(self.levels[z], part, x)
        return result

    def _block(self, levels: np.ndarray, y: slice, x: slice) -> np.ndarray:
        box = (slice(0, self.heights.depth), y, x)
        heights, values = self.heights.read(box), self.volume.read(box)
        if np.all(heights == heights[:, :1, :1]):  # Levels that are stored need no interpolation.
            distance = np.abs(heights[:, 0, 0] - levels[:, None])
            if np.all(distance.min(axis=1) <= _SLACK):
                return values[distance.argmin(axis=1)]
        with np.errstate(all="ignore"):
            if self.logarithmic:
                logarithm = np.log(np.where(values > 0, values, np.nan), dtype=np.float64)
                return np.exp(interpolate(heights, logarithm, levels))
            return interpolate(heights, values.astype(np.float64), levels)


def _sample_rows(volume: Volume, piece: Piece) -> np.ndarray:
    """The columns of a few rows, as (z, column)."""
    nz, ny, nx = piece.shape
    rows = np.unique(np.linspace(0, ny - 1, _SAMPLED_ROWS).astype(int)).tolist()
    return np.concatenate(
        [volume.read((slice(0, nz), slice(n, n + 1), slice(0, nx)))[:, 0] for n in rows], axis=1
    )


class CommonGrid:
    """The levels that a series is put on. They follow from its first snapshot, so they stay as it grows."""

    def __init__(self, columns: Columns, first: Piece, snapshots: int, context: Context) -> None:
        if first.shape[0] < 2:
            raise InputError(f"{first.path} has one depth point; heights cannot be interpolated from it.")
        self.files: tuple[Path, ...] = ()
        self._map: tuple[Stored, Packing | None] | None = None
        self._context = context
        if context.options.offset_map_km:
            self._open_map(Path(context.options.offset_map_km), first, snapshots)
        stored = _sample_rows(columns.volume, first)
        # One geometric grid with a corrugated optical surface is a simulation, and needs no aligning.
        alike = np.all(stored == stored[:, :1])
        self._aligned = columns.log_tau is not None and bool(columns.floating or self._map or not alike)
        sample = _sample_rows(self._heights(columns, first, 0), first)
        with np.errstate(all="ignore"):
            sample = np.where(sample[0] > sample[-1], sample[::-1], sample)
            sample = sample[
                :, np.all(np.diff(sample, axis=0) > 0, axis=0) & np.all(np.abs(sample) < 1e30, axis=0)
            ]
        if not sample.size:
            reach = ", or optical depth 1 is not reached" if self._aligned else ""
            raise InputError(
                f"{first.path} has no usable geometric heights: '{columns.meaning.name}' is constant, not finite "
                f"or not monotonic{reach}. Have the code that wrote it compute heights and density."
            )
        self.levels = self._choose_levels(sample, first, columns.volume.dtype)
        self._explain()

    def _open_map(self, path: Path, first: Piece, snapshots: int) -> None:
        array, packing = open_image(path)
        plane = first.shape[1:]
        if array.shape[-2:] != plane or array.shape[:-2] not in ((), (snapshots,)):
            raise InputError(
                f"The offset map {path} has shape {array.shape}; expected (y, x) = {plane}, or (t, y, x) = "
                f"{(snapshots, *plane)} with one map for each snapshot."
            )
        self.files, self._map = (path,), (array, packing)

    def _heights(self, columns: Columns, piece: Piece, position: int) -> _Heights:
        offsets = None if self._map is None else (*self._map, position)
        return _Heights(columns.volume, piece.shape[0], columns.log_tau if self._aligned else None, offsets)

    def _choose_levels(self, sample: np.ndarray, first: Piece, precision: np.dtype) -> np.ndarray:
        low, high = sample[0].max(), sample[-1].min()
        reach = f"the columns of {first.path} share heights from {low / 1e3:.6g} to {high / 1e3:.6g} km"
        if (stated := self._context.options.levels_km) is not None:
            levels = np.unique(stated) * 1e3
            if not np.any((levels >= low - _SLACK) & (levels <= high + _SLACK)):
                raise InputError(f"None of levels_km can be read without extrapolating: {reach}.")
            return levels
        if np.all(np.ptp(sample, axis=1) <= _SLACK):
            return tidied(np.round(sample[:, 0], 6).astype(precision))
        step = float(f"{np.median(np.diff(sample, axis=0)):.2g}")
        lowest, highest = np.ceil((low - _SLACK) / step), np.floor((high + _SLACK) / step)
        if not 0 <= highest - lowest < MAX_SIDE:
            raise InputError(
                f"No common height grid was found: {reach}, in steps of about {step / 1e3:g} km. Check their "
                f"alignment, or give the grid, as in {spelled('levels_km', '0:640:32')}."
            )
        return np.arange(lowest, highest + 1) * step + 0.0

    def _explain(self) -> None:
        self._context.note(
            f"height: each column is interpolated (cubic; density in its logarithm) to {self.levels.size} common "
            "levels, and is NaN beyond its own range."
        )
        if self._map is not None:
            what = "optical depth 1" if self._aligned else "stored height 0"
            self._context.warn(
                f"In each pixel, {what} is put at the height given by {self.files[0]}. Errors in that map "
                "enter the horizontal gradients and ∂ρ/∂t."
            )
        elif self._aligned:
            self._context.warn(
                "Columns are aligned at optical depth 1, as if that surface were flat and still. It is "
                "corrugated, by tens of km in granulation and hundreds in strong fields, which biases the "
                f"horizontal gradients and ∂ρ/∂t. If you know its height, give {spelled('offset_map_km', 'FILE')}."
            )

    def resample(
        self, volume: Volume, columns: Columns, piece: Piece, position: int, logarithmic: bool
    ) -> Volume:
        return Resampled(volume, self._heights(columns, piece, position), self.levels, logarithmic)

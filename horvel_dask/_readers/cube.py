"""One variable of a whole series: the object that dask slices, and that the runner reads directly."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from .._names import DIMS
from .volumes import Volume

_ALL = slice(None)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Cube:
    """Values in SI on ascending (snapshot, height, y, x) axes, with z up. Holds no data and no open file."""

    volumes: tuple[Volume, ...]
    sources: tuple[tuple[str, ...], ...]
    grid: tuple[int, ...]
    dtype: np.dtype
    thickness: int = 1
    """How many heights are best read at once: 1 where a plane is contiguous on disk."""

    ndim = 4

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.volumes), *self.grid)

    def __repr__(self) -> str:
        return f"Cube(shape={self.shape}, dtype={self.dtype})"

    def files(self, snapshot_index: int) -> tuple[str, ...]:
        """The absolute paths that the values of one snapshot depend on."""
        return self.sources[snapshot_index]

    def take(self, snapshot_indices: Iterable[int]) -> Cube:
        indices = list(snapshot_indices)
        volumes, sources = (tuple(self.volumes[i] for i in indices), tuple(self.sources[i] for i in indices))
        return dataclasses.replace(self, volumes=volumes, sources=sources)

    def read(
        self, snapshot_index: int, heights: slice = _ALL, y: slice = _ALL, x: slice = _ALL
    ) -> np.ndarray:
        """A new C-ordered (height, y, x) array, in native byte order."""
        spans = [range(*part.indices(n)) for part, n in zip((heights, y, x), self.grid, strict=True)]
        if not all(spans):
            return np.empty([len(span) for span in spans], self.dtype)
        box = tuple(slice(min(span[0], span[-1]), max(span[0], span[-1]) + 1) for span in spans)
        values = self.volumes[snapshot_index].read(box)
        return np.ascontiguousarray(values[tuple(slice(None, None, span.step) for span in spans)], self.dtype)

    def __getitem__(self, key: Any) -> np.ndarray:
        """Index as NumPy does, reading only the box that the index spans."""
        key = key if isinstance(key, tuple) else (key,)
        key += (_ALL,) * (self.ndim - sum(part is not None for part in key))
        lengths = iter(self.shape)
        split = [(None, None) if part is None else _span_and_rest(part, next(lengths)) for part in key]
        snapshots, *box = (span for span, _ in split if span is not None)
        blocks = [self.read(index, *box) for index in range(len(self.volumes))[snapshots]]
        if blocks:
            values = blocks[0][None] if len(blocks) == 1 else np.stack(blocks)
        else:
            values = np.empty(
                [0, *(len(range(n)[s]) for s, n in zip(box, self.grid, strict=True))], self.dtype
            )
        return values[tuple(rest for _, rest in split)]

    def to_dask(self, name: str) -> da.Array:
        chunks = (1, self.thickness, *self.grid[1:])
        meta = np.empty((0,) * self.ndim, self.dtype)
        return da.from_array(self, chunks=chunks, name=name, meta=meta)


def _span_and_rest(part: Any, length: int) -> tuple[slice, Any]:
    """The slice to read for one axis's index, and the index to apply to what was read."""
    if isinstance(part, slice):
        return part, _ALL
    picked = np.arange(length)[part]
    first, last = (int(picked.min()), int(picked.max())) if picked.size else (0, -1)
    return slice(first, last + 1), picked - first


def cube_of(variable: xr.DataArray) -> Cube | None:
    """The Cube behind a variable of `open_atmosphere`, or None once its values were sliced or changed."""
    if variable.chunks is None or variable.dims != DIMS or not isinstance(variable.data, da.Array):
        return None
    key = f"original-{variable.data.name}"
    layer = getattr(variable.data.dask, "layers", {}).get(key)
    cube = None if layer is None else layer[key]
    cube = getattr(cube, "value", cube)  # dask may wrap a literal in a DataNode
    return cube if isinstance(cube, Cube) else None

"""Arrays on disk. Each is a small picklable description that opens its file only while it reads."""

from __future__ import annotations

import dataclasses
import gzip
import itertools
import math
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from .guards import DamagedFile, cut_short, reading

Box = tuple[slice, ...]
"""One slice for each axis, with 0 <= start < stop <= length and no step."""

_GAP_BYTES = 16 * 2**10  # Reading over a gap of this size costs less than another system call.
_BUFFER_BYTES = 4 * 2**20


class Stored(Protocol):
    """An array of any rank, with its axes and values as the file has them."""

    @property
    def path(self) -> str: ...
    @property
    def shape(self) -> tuple[int, ...]: ...
    @property
    def dtype(self) -> str: ...

    def read(self, box: Box) -> np.ndarray:
        """A new array that the caller may overwrite."""

    def run_length(self, axis: int, others: tuple[int, ...]) -> int:
        """How many steps along `axis` are best read at once, when all of the `others` axes are read."""


def whole(shape: tuple[int, ...]) -> Box:
    return tuple(slice(0, length) for length in shape)


def box_shape(box: Box) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in box)


@dataclasses.dataclass(frozen=True, slots=True)
class Bytes:
    """The bytes of a file that had `size` bytes when it was opened."""

    path: str
    size: int

    @property
    def seekable(self) -> bool:
        """Whether skipped bytes cost nothing."""
        return True

    def check(self) -> None:
        if (found := Path(self.path).stat().st_size) < self.size:
            raise cut_short(self.path, found, self.size)

    def open(self) -> AbstractContextManager[Any]:
        """An object with `seek` and `readinto`."""
        return Path(self.path).open("rb", buffering=0)


@dataclasses.dataclass(frozen=True, slots=True)
class GzipBytes(Bytes):
    @property
    def seekable(self) -> bool:
        return False

    def open(self) -> AbstractContextManager[Any]:
        return gzip.open(self.path)


@dataclasses.dataclass(frozen=True, slots=True)
class RawArray:
    """Binary values at a known offset: in C order, or with `strides` in bytes."""

    source: Bytes
    offset: int
    shape: tuple[int, ...]
    dtype: str
    strides: tuple[int, ...] | None = None

    @property
    def path(self) -> str:
        return self.source.path

    def _strides(self) -> tuple[int, ...]:
        size = np.dtype(self.dtype).itemsize
        return self.strides or tuple(size * math.prod(self.shape[n + 1 :]) for n in range(len(self.shape)))

    def run_length(self, axis: int, others: tuple[int, ...]) -> int:
        strides = self._strides()
        slowest = all(strides[axis] >= strides[other] for other in others)
        return 1 if slowest and self.source.seekable else self.shape[axis]

    def read(self, box: Box) -> np.ndarray:
        dtype, strides = np.dtype(self.dtype), self._strides()
        start = self.offset + sum(part.start * stride for part, stride in zip(box, strides, strict=True))
        order = sorted(range(len(box)), key=lambda axis: -strides[axis])
        counts = box_shape(box)
        values = np.empty([counts[axis] for axis in order] or [1], dtype.newbyteorder("="))
        with reading(self.path):
            self.source.check()
            with self.source.open() as stream:
                self._gather(stream, start, [strides[axis] for axis in order] or [dtype.itemsize], values)
        return values.transpose(np.argsort(order)) if box else values.reshape(())

    def _gather(self, stream: Any, start: int, strides: list[int], values: np.ndarray) -> None:
        """Fill `values` from front to back, in few reads and through a bounded buffer."""
        axis, span = values.ndim - 1, values.itemsize  # `span` is the bytes under one step along `axis`.
        while axis > 0:
            wider = span + (values.shape[axis] - 1) * strides[axis]
            if wider > _BUFFER_BYTES or (values.shape[axis] > 1 and strides[axis] - span > _GAP_BYTES):
                break
            axis, span = axis - 1, wider
        length, stride = values.shape[axis], strides[axis]
        batch = 1 if stride - span > _GAP_BYTES else max(1, min(length, _BUFFER_BYTES // stride))
        buffer = np.empty(span + (batch - 1) * stride, np.uint8)
        for outer in itertools.product(*map(range, values.shape[:axis])):
            base = start + sum(index * step for index, step in zip(outer, strides, strict=False))
            for first in range(0, length, batch):
                target = values[outer][first : first + batch]
                stream.seek(base + first * stride)
                self._fill(stream, buffer.data[: span + (len(target) - 1) * stride])
                target[...] = np.ndarray(target.shape, self.dtype, buffer, strides=strides[axis:])

    def _fill(self, stream: Any, view: memoryview) -> None:
        while len(view):
            if not (count := stream.readinto(view)):
                raise DamagedFile(f"{self.path} is cut short: it ends inside its data. Copy it again.")
            view = view[count:]


@dataclasses.dataclass(frozen=True, slots=True)
class _NamedArray:
    path: str
    name: str
    shape: tuple[int, ...]
    dtype: str
    chunks: tuple[int, ...] | None

    def run_length(self, axis: int, others: tuple[int, ...]) -> int:
        if self.chunks:
            return self.chunks[axis]
        return 1 if axis < min(others) else self.shape[axis]

    def _checked(self, values: np.ndarray, box: Box) -> np.ndarray:
        if values.shape != box_shape(box):
            raise DamagedFile(f"'{self.name}' in {self.path} has shrunk since it was opened. Open it again.")
        return values


@dataclasses.dataclass(frozen=True, slots=True)
class HdfArray(_NamedArray):
    """A data set of an HDF5 or netCDF-4 file."""

    def read(self, box: Box) -> np.ndarray:
        import h5py

        with reading(self.path), h5py.File(self.path, "r") as file:
            return self._checked(np.asarray(file[self.name][box]), box)


@dataclasses.dataclass(frozen=True, slots=True)
class ZarrArray(_NamedArray):
    def read(self, box: Box) -> np.ndarray:
        import zarr

        with reading(self.path):
            array = zarr.open_array(Path(self.path) / self.name, mode="r")
            return self._checked(np.asarray(array[box]), box)

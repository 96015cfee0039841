"""Arrays that a library decodes: HDF5, netCDF-3, Zarr and tile-compressed FITS."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .faults import AnyPath, DamagedFile, reading
from .lazy import Box, Lazy, box_shape


@dataclasses.dataclass(frozen=True, eq=False)
class LibraryArray(Lazy):
    name: Any
    fetch: Callable[[str, Any, Box], Any]
    tiles: tuple[int, ...] | None

    @classmethod
    def of(
        cls, path: Path, name: Any, like: Any, fetch: Callable[[str, Any, Box], Any], tiles: Any = None
    ) -> Lazy:
        """The array `name` of a file, with the shape and type of `like`."""
        dtype = like.dtype.newbyteorder("=") if like.dtype.kind in "iuf" else np.dtype(object)
        return cls(tuple(like.shape), dtype, (str(path),), name, fetch, tiles and tuple(map(int, tiles)))

    def run_length(self, axis: int, others: Sequence[int]) -> int:
        if self.tiles:
            return self.tiles[axis]
        return 1 if all(axis < other for other in others) else self.shape[axis]

    def read(self, box: Box) -> np.ndarray:
        with reading(path := self.files[0]):
            values = np.asarray(self.fetch(path, self.name, box), self.dtype)
        if values.shape != box_shape(box):
            raise DamagedFile(f"'{self.name}' in {path} has shrunk since it was opened. Open it again.")
        return values


@contextlib.contextmanager
def open_hdf(path: AnyPath) -> Iterator[Any]:
    import h5py

    with reading(path):
        try:
            file = h5py.File(path, "r")
        except OSError as error:
            if "locking" not in str(error):
                raise
            file = h5py.File(path, "r", locking=False)  # This process has it open already, without locks.
        with file:
            yield file


def from_hdf(path: str, name: str, box: Box) -> Any:
    with open_hdf(path) as file:
        return file[name][box]


def from_classic_netcdf(path: str, name: str, box: Box) -> Any:
    from scipy.io import netcdf_file

    with Path(path).open("rb") as stream, netcdf_file(stream, mmap=True) as file:
        return np.array(file.variables[name].data[box])


def from_zarr(path: str, name: str, box: Box) -> Any:
    import zarr

    return zarr.open_array(Path(path) / name, mode="r")[box]


def from_fits_tiles(path: str, number: int, box: Box) -> Any:
    from astropy.io import fits

    with (
        Path(path).open("rb") as stream,
        fits.open(stream, memmap=False, do_not_scale_image_data=True) as file,
    ):
        return file[number].section[box]

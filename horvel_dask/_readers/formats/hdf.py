"""netCDF-4 and plain HDF5 through h5py, and netCDF-3 through scipy."""

from __future__ import annotations

import contextlib
import functools
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..._errors import InputError
from ..layout import Entry
from ..paths import Candidate
from ..records import Context, Piece
from ..storage import Bytes, HdfArray, RawArray
from .containers import describe_arrays, plain_value, stored_entry

Contents = tuple[dict[str, Entry], dict[str, Any]]

_INTERNAL = ("DIMENSION_LIST", "REFERENCE_LIST", "_Netcdf4Coordinates", "_Netcdf4Dimid", "_NCProperties")
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"


def is_hdf(file: Candidate) -> bool:
    return file.is_hdf


def is_netcdf(file: Candidate) -> bool:
    if file.is_hdf:
        return "_NCProperties" in file.hdf_names or file.path.suffix in (".nc", ".nc4")
    return file.head[:4] in (b"CDF\x01", b"CDF\x02", b"CDF\x05")


def is_either(file: Candidate) -> bool:
    return file.is_hdf or is_netcdf(file)


def describe(path: Path, context: Context) -> list[Piece]:
    with contents(path) as (entries, attrs):
        return describe_arrays(path, entries, attrs, context)


@contextlib.contextmanager
def contents(path: Path) -> Iterator[Contents]:
    """The arrays and global attributes of a file. Coordinates can be loaded only inside the block."""
    head = Candidate(path).head
    if head.startswith(b"CDF\x05"):
        raise InputError(
            f"{path} is netCDF in the CDF-5 variant, which is not read. Convert it: nccopy -k nc4."
        )
    if head.startswith(b"CDF"):
        yield _classic(path)
        return
    import h5py

    with h5py.File(path, "r") as file:
        arrays: dict[str, Any] = {}
        file.visititems(
            lambda name, item: arrays.update({name: item} if isinstance(item, h5py.Dataset) else {})
        )
        scales = {array.id: name for name, array in arrays.items()}
        entries = {}
        for name, array in arrays.items():
            attrs = _attributes(array)
            if array.shape is None or str(attrs.get("NAME")).startswith(_BARE_DIMENSION):
                continue
            stored = HdfArray(str(path), name, array.shape, array.dtype.str, array.chunks)
            dims = (
                (name,)
                if attrs.get("CLASS") == "DIMENSION_SCALE" and array.ndim == 1
                else _dims(array, scales)
            )
            load = functools.partial(array.__getitem__, ())
            entries[name.replace("_nc4_non_coord_", "")] = stored_entry(stored, dims, attrs, load)
        yield entries, _attributes(file)


def _attributes(item: Any) -> dict[str, Any]:
    attrs = item.attrs
    return {key: plain_value(attrs[key]) for key in attrs if key not in _INTERNAL}


def _dims(array: Any, scales: dict[Any, str]) -> tuple[str, ...] | None:
    import h5py

    names: list[str] = []
    if "DIMENSION_LIST" in array.attrs:
        attached = array.attrs["DIMENSION_LIST"]
        names = [
            scales.get(h5py.h5r.dereference(refs[0], array.id), "") if len(refs) else "" for refs in attached
        ]
    if not (names and all(names)):
        names = [str(plain_value(label)) for label in array.attrs.get("DIMENSION_LABELS", ())]
    known = len(names) == array.ndim and all(names) and not any("phony_dim" in name for name in names)
    return tuple(names) if known else None


def _classic(path: Path) -> Contents:
    """scipy parses the header and maps the file, which shows where each variable lies."""
    from scipy.io import netcdf_file

    source = Bytes(str(path), path.stat().st_size)
    with warnings.catch_warnings(), path.open("rb") as stream:
        warnings.simplefilter("ignore", RuntimeWarning)  # Views of the map outlive the file object.
        with netcdf_file(stream, mmap=True) as file:
            start = file._mm_buf.ctypes.data
            entries = {}
            for name, variable in file.variables.items():
                data: np.ndarray = variable.data
                array = RawArray(source, data.ctypes.data - start, data.shape, data.dtype.str, data.strides)
                attrs = {key: plain_value(value) for key, value in variable._attributes.items()}
                entries[name] = stored_entry(array, variable.dimensions, attrs)
            return entries, {key: plain_value(value) for key, value in file._attributes.items()}

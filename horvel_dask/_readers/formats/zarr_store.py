"""Zarr groups, of version 2 or 3, with or without named dimensions."""

from __future__ import annotations

import base64
import struct
import warnings
from pathlib import Path
from typing import Any

from ..._names import RESULT_MARK
from ..layout import Entry
from ..paths import Candidate, is_zarr
from ..records import Context, Piece
from ..storage import ZarrArray
from .containers import describe_arrays, stored_entry


def recognises(file: Candidate) -> bool:
    return not file.head and is_zarr(file.path)


def describe(path: Path, context: Context) -> list[Piece]:
    import zarr

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Of files in the store that are no part of it.
        group = zarr.open_group(path, mode="r", use_consolidated=False)
        attrs: dict[str, Any] = dict(group.attrs)
        members = () if RESULT_MARK in attrs else group.members(max_depth=None)
    entries = {name: _entry(path, name, item) for name, item in members if isinstance(item, zarr.Array)}
    return describe_arrays(path, dict(sorted(entries.items())), attrs, context)


def _entry(path: Path, name: str, array: Any) -> Entry:
    attrs = dict(array.attrs)
    dims = getattr(array.metadata, "dimension_names", None) or attrs.get("_ARRAY_DIMENSIONS")
    # xarray's conventions: version 2 marks gaps by the array's fill value, version 3 by an encoded attribute.
    if "_ARRAY_DIMENSIONS" in attrs and array.fill_value is not None:
        attrs.setdefault("_FillValue", array.fill_value)
    if array.dtype.kind == "f" and isinstance(attrs.get("_FillValue"), str):
        (attrs["_FillValue"],) = struct.unpack("<d", base64.standard_b64decode(attrs["_FillValue"]))
    dtype = array.dtype.str if array.dtype.kind in "iuf" else "O"
    stored = ZarrArray(str(path), name, array.shape, dtype, array.chunks)
    return stored_entry(stored, tuple(dims) if dims and all(dims) else None, attrs, lambda: array[...])

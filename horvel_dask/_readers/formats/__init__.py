"""The table of formats. A new one is a module with `recognises` and `describe`, and a line here."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from ..paths import Candidate
from ..records import Context, Piece
from . import hdf, sdc, zarr_store


class Format(NamedTuple):
    recognises: Callable[[Candidate], bool]
    """Whether a file is in this format. The first format of the table that says so reads it."""
    describe: Callable[[Path, Context], list[Piece]]
    """What a file holds, without reading a cube; nothing if it is no part of an atmosphere."""
    accepts: Callable[[Candidate], bool] | None = None
    """Replaces `recognises` when the user names the format."""
    lead: Callable[[Path, Context], Path] = lambda path, context: path
    """Of the files that make up a snapshot, the one to describe."""
    options: tuple[str, ...] = ()
    """Which of `names` and `axes` apply."""
    general: bool = False
    """A container that may hold anything."""
    sporadic: tuple[str, ...] = ()
    """Variables that the code does not write with every snapshot."""


_DESCRIBED = ("names", "axes")

FORMATS = {
    "sdc-fits": Format(sdc.recognises, sdc.describe, sdc.accepts),
    "netcdf": Format(hdf.is_netcdf, hdf.describe, hdf.is_either, options=_DESCRIBED, general=True),
    "hdf5": Format(hdf.is_hdf, hdf.describe, options=_DESCRIBED, general=True),
    "zarr": Format(zarr_store.recognises, zarr_store.describe, options=_DESCRIBED, general=True),
}

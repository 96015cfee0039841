"""The table of formats. A new one is a module with `recognises` and `describe`, and a line here."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from ..paths import Candidate
from ..records import Context, Piece
from . import bifrost, cubes, firtez, hdf, muram, nicole, numpy_file, rh, sdc, sir, stic, zarr_store


class Format(NamedTuple):
    recognises: Callable[[Candidate], bool]
    """Whether a file is in this format. The first format of the table that says so reads it."""
    describe: Callable[[Path, Context], list[Piece]]
    """What a file holds, without reading a cube; nothing if it is no part of an atmosphere."""
    accepts: Callable[[Candidate], bool] | None = None
    """Replaces `recognises` when the user names the format."""
    leads: Callable[[list[Path], Context], list[Path]] = lambda paths, context: paths
    """For each file, the one of its snapshot to describe."""
    options: tuple[str, ...] = ()
    """Which of `names` and `axes` apply."""
    general: bool = False
    """A container that may hold anything."""
    sporadic: tuple[str, ...] = ()
    """Variables that the code does not write with every snapshot."""
    nested: bool = False
    """Whether to look in subfolders of a folder that holds no input itself."""


_DESCRIBED = ("names", "axes")

FORMATS = {
    "sdc-fits": Format(sdc.recognises, sdc.describe, sdc.accepts),
    "muram": Format(
        muram.recognises,
        muram.describe,
        leads=muram.leads,
        options=("axes",),
        sporadic=("temperature",),
        nested=True,
    ),
    "bifrost": Format(bifrost.recognises, bifrost.describe, leads=bifrost.leads),
    "rh": Format(rh.recognises, rh.describe, hdf.is_either),
    "stic": Format(stic.recognises, stic.describe, hdf.is_either),
    "firtez": Format(firtez.recognises, firtez.describe),
    "nicole": Format(nicole.recognises, nicole.describe),
    "sir": Format(lambda file: False, sir.describe, cubes.is_either, options=_DESCRIBED),
    "netcdf": Format(hdf.is_netcdf, hdf.describe, hdf.is_either, options=_DESCRIBED, general=True),
    "hdf5": Format(hdf.is_hdf, hdf.describe, options=_DESCRIBED, general=True),
    "zarr": Format(zarr_store.recognises, zarr_store.describe, options=_DESCRIBED, general=True),
    "fits": Format(cubes.is_fits, cubes.describe_fits, options=_DESCRIBED, general=True),
    "npy": Format(numpy_file.recognises, cubes.describe_numpy, options=_DESCRIBED, general=True),
}

"""STiC models: netCDF-4 in cgs on (time, y, x, ndep), with z counted from the top of each column."""

from __future__ import annotations

from pathlib import Path

from ..._errors import InputError
from ..guards import grid_sizes, snapshot_count
from ..paths import Candidate
from ..records import Axis, Context, Meaning, Piece
from ..volumes import Section
from .hdf import contents
from .inversions import inversion_piece

_NAMES = {"rho": "rho", "uz": "vlos", "height": "z", "log_tau": "ltau500", "temperature": "temp"}
_NAMES |= {
    "longitudinal": "blong",
    "transverse": "bhor",
    "azimuth": "azi",
    "strength": "b",
    "inclination": "inc",
}


def recognises(file: Candidate) -> bool:
    return {"vlos", "temp", "ndep"} <= file.hdf_names


def describe(path: Path, context: Context) -> list[Piece]:
    with contents(path) as (entries, _):
        if lacking := [name for name in ("rho", "vlos", "z") if name not in entries]:
            raise InputError(
                f"{path} has no {' and no '.join(lacking)}. STiC's own output has them; models written from "
                "Python may not. Give the output of the code."
            )
        shape, dims = entries["rho"].shape, entries["rho"].dims
        expected = ("time", "y", "x", "ndep")[-len(shape) :]
        if len(shape) not in (3, 4) or (dims and dims != expected and set(dims) == set(expected)):
            raise InputError(
                f"rho in {path} has dimensions {dims or shape}; STiC writes (time, y, x, ndep). "
                "Read a rearranged file with --format netcdf."
            )
        height = None
        if entries["z"].shape == shape[-1:]:
            height = Axis(entries.pop("z").load(), Meaning("z", "cm", negated=False))
    grid_sizes(path, shape[-3:])
    count = snapshot_count(path, shape[0]) if len(shape) == 4 else 1
    for name in ("vlos", "z"):
        if name in entries and entries[name].shape != shape:
            raise InputError(
                f"{name} in {path} has shape {entries[name].shape}; expected that of rho, {shape}."
            )
    context.note(f"Stored axes, slowest first: {', '.join('tyxz'[-len(shape) :])}.")
    pieces = []
    for index in range(count):
        sections = {
            quantity: (name, Section.of(entry.array, "tyxz"[-len(shape) :], entry.packing, t=index))
            for quantity, name in _NAMES.items()
            if (entry := entries.get(name)) and entry.array and entry.shape == shape
        }
        pieces.append(inversion_piece(path, sections, "cm", context, height, index if count > 1 else None))
    return pieces

"""RH 1.5D atmospheres: SI, (t, x, y, z) by position whatever the dimensions are called, and no time."""

from __future__ import annotations

import dataclasses
from pathlib import Path

import numpy as np

from ..._errors import InputError
from ..._read_options import spelled
from ..layout import Entry
from ..meanings import missing_variable
from ..naming import attribute
from ..paths import Candidate
from ..records import Context, Piece
from ..storage import Box, Stored
from ..units import SI, factor_between
from ..volumes import Packing
from .containers import describe_arrays, relabelled
from .hdf import contents

_CUBE = ("snapshot", "x", "y", "depth")
_CUBES = {
    "density": "rho",
    "velocity_z": "uz",
    "velocity_x": "ux",
    "velocity_y": "uy",
    "temperature": "temperature",
    "B_x": "bx",
    "B_y": "by",
    "B_z": "bz",
}
_MASS_PER_HYDROGEN = 2.3544e-27  # kg, for RH's example abundances
_SMALLEST_PIXEL = 100.0  # m


def recognises(file: Candidate) -> bool:
    return "velocity_z" in file.hdf_names and bool({"hydrogen_populations", "has_B"} & file.hdf_names)


@dataclasses.dataclass(frozen=True, slots=True)
class _AllLevels:
    """Hydrogen populations, (t, level, x, y, z), summed over levels."""

    array: Stored
    packing: Packing | None
    dtype: str = "f8"

    @property
    def path(self) -> str:
        return self.array.path

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.array.shape[0], *self.array.shape[2:])

    def read(self, box: Box) -> np.ndarray:
        levels = (
            self.array.read((box[0], slice(n, n + 1), *box[1:]))[:, 0] for n in range(self.array.shape[1])
        )
        return np.asarray(
            sum((self.packing or Packing()).unpack(level).astype(np.float64) for level in levels)
        )

    def run_length(self, axis: int, others: tuple[int, ...]) -> int:
        return self.array.run_length(axis + 1, tuple(other + 1 for other in others))


def describe(path: Path, context: Context) -> list[Piece]:
    with contents(path) as (stored, attrs):
        entries = {
            name: relabelled(path, name, stored[name], [_CUBE], SI[quantity])
            for name, quantity in _CUBES.items()
            if name in stored and (quantity[0] != "b" or attrs.get("has_B", 1))
        }
        if "density" not in entries:
            entries["density"] = _density(path, stored, context)
        shapes: dict[str, list[tuple[str, ...]]] = {
            "z": [("depth",), ("snapshot", "depth"), _CUBE],
            "x": [("x",)],
            "y": [("y",)],
        }
        entries |= {n: relabelled(path, n, stored[n], dims, "m") for n, dims in shapes.items() if n in stored}
        for name in {"snapshot_number", "time"} & set(stored):
            entries[name] = dataclasses.replace(stored[name], dims=("snapshot",))
        _refuse_placeholders(path, entries, context)
        return describe_arrays(path, entries, attrs, context)


def _density(path: Path, stored: dict[str, Entry], context: Context) -> Entry:
    if "hydrogen_populations" not in stored:
        raise missing_variable("rho", path, "density' or 'hydrogen_populations", list(stored))
    name = "hydrogen_populations"
    hydrogen = relabelled(path, name, stored[name], [("snapshot", "level", *_CUBE[1:])], "m-3")
    try:
        mass = _MASS_PER_HYDROGEN * factor_between(unit := attribute(hydrogen.attrs, "units"), "m-3")
    except ValueError as error:
        raise InputError(f"The unit '{unit}' of {name} in {path} {error}; RH expects m-3.") from None
    context.note(
        f"Density is the sum of {name} times {_MASS_PER_HYDROGEN:g} kg for each hydrogen nucleus. A constant "
        "factor does not change the velocities."
    )
    assert hydrogen.array is not None
    total = _AllLevels(hydrogen.array, hydrogen.packing)
    return Entry(total.shape, _CUBE, {"units": f"{mass:.6g} kg m-3"}, hydrogen.load, total)


def _refuse_placeholders(path: Path, entries: dict[str, Entry], context: Context) -> None:
    """RH works column by column, so its files often have indices or zeros for x and y."""
    if context.options.pixel_km or {"x", "y"} & set(context.options.units or ()):
        return
    for name in sorted({"x", "y"} & set(entries)):
        steps = np.abs(np.diff(entries[name].load().astype(float)))
        if steps.size and attribute(entries[name].attrs, "units") == "m" and steps.max() < _SMALLEST_PIXEL:
            raise InputError(
                f"{name} in {path} has steps of {steps.max():g} m, which are placeholders. Give the pixel size, "
                f"as in {spelled('pixel_km', '48')}, and for a series {spelled('cadence_s', '10')}."
            )

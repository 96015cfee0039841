"""What the inversion codes share: cgs units, a velocity that is positive for redshift, and no time."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ..._errors import InputError
from ..records import Axis, Columns, Context, Field, Meaning, Piece
from ..volumes import Section
from .inverted_field import PARTS, magnetic_fields

Sections = Mapping[str, tuple[str, Section]]
"""For rho, uz, height and others: what the file calls it, and where it is."""

_UNITS = {"rho": "g/cm3", "uz": "cm/s", "temperature": "K", "bx": "G", "by": "G", "bz": "G"}


def column(section: Section, y: int, x: int) -> np.ndarray:
    return section.read((slice(0, section.shape[0]), slice(y, y + 1), slice(x, x + 1))).ravel()


def _sample(section: Section) -> np.ndarray:
    """A few columns along the diagonal."""
    _, ny, nx = section.shape
    return np.array([column(section, (ny - 1) * n // 4, (nx - 1) * n // 4) for n in range(5)])


def inversion_piece(
    path: Path,
    sections: Sections,
    height_unit: str,
    context: Context,
    height: Axis | None = None,
    index: int | None = None,
    radians: float = 1.0,
) -> Piece:
    """One snapshot. Without `height`, each column has its own, aligned by "log_tau" if that is there.

    `radians` is the unit of the magnetic field's angles.
    """
    name, rho = sections["rho"]
    if not context.once(("has density", path), lambda: np.any(_sample(rho) > 0)):
        raise InputError(
            f"The density ({name}) in {path} is zero or negative. Models written before an inversion often leave "
            "it unset: give the code's output instead."
        )
    context.note("uz is minus the line-of-sight velocity, which holds only at disc centre.")
    fields = {
        quantity: Field(section, Meaning(name, _UNITS.get(quantity), negated=quantity == "uz"))
        for quantity, (name, section) in sections.items()
        if quantity not in ("height", "log_tau", *PARTS)
    }
    fields |= magnetic_fields(
        {part: sections[part][1] for part in PARTS if part in sections}, radians, context
    )
    columns = None
    if height is None:
        name, heights = sections["height"]
        log_tau = sections["log_tau"][1] if "log_tau" in sections else None
        if log_tau is None or not context.once(
            ("has tau", path), lambda: np.any(_sample(sections["log_tau"][1]))
        ):
            context.warn("The model has no optical depths, so its heights are taken as already aligned.")
            log_tau = None
        columns = Columns(heights, Meaning(name, height_unit, negated=False), log_tau, floating=True)
    return Piece(path, rho.shape, fields, height or columns, index=index, thickness=rho.thickness)

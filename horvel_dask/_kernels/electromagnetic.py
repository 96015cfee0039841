"""The electric field of ideal MHD, and the energy that it carries upward. SI, right-handed, z up."""

from __future__ import annotations

import math

import numpy as np
from scipy.constants import mu_0

from .plane import Array

Vector3 = tuple[Array, Array, Array]


def electric_field(velocity: Vector3, field: Vector3) -> dict[str, Array]:
    """`ex`, `ey` and `ez` of E = -u × B in V/m, from u in m/s and B in T."""
    (ux, uy, uz), (bx, by, bz) = velocity, field
    return {"ex": uz * by - uy * bz, "ey": ux * bz - uz * bx, "ez": uy * bx - ux * by}


def poynting_flux(velocity: Vector3, field: Vector3) -> dict[str, Array]:
    """The vertical part of S = E × B / μ0 in W m-2, positive upward, from u in m/s and B in T.

    `shear` = -Bz (ux Bx + uy By) / μ0 is the work of horizontal motion on an inclined field, `emergence` =
    uz (Bx² + By²) / μ0 is horizontal field that the plasma carries up, and `total` is their sum.
    """
    (ux, uy, uz), (bx, by, bz) = velocity, field
    shear = (ux * bx + uy * by) * bz * (-1 / mu_0)
    emergence = (bx * bx + by * by) * uz * (1 / mu_0)
    return {"shear": shear, "emergence": emergence, "total": shear + emergence}


def mean_poynting_flux(velocity: Vector3, field: Vector3) -> dict[str, float]:
    """The means of `poynting_flux` over the pixels where both terms are known, so that they still add up."""
    flux = poynting_flux(velocity, field)
    known = np.isfinite(flux["total"])
    if not known.any():
        return dict.fromkeys(flux, math.nan)
    where = True if known.all() else known
    return {name: float(values.mean(dtype=np.float64, where=where)) for name, values in flux.items()}

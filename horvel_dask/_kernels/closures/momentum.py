"""The vertical component of the momentum equation."""

from __future__ import annotations

import math

import numpy as np

from ..plane import Reach
from .balance import Balance, Fields

_BOTH = Reach(time=True, height=True)
OPTIONAL = ("bx", "by", "bz")
REACH = {
    "rho": _BOTH,
    "uz": _BOTH,
    "temperature": Reach(height=True),
    "bx": Reach(height=True),
    "by": Reach(height=True),
    "bz": Reach(),
}
_GRAVITY = 274.0  # m s-2
_GAS_CONSTANT = 8314 / 1.26  # J kg-1 K-1, of neutral solar gas
_PERMEABILITY = 4e-7 * math.pi


def balance(fields: Fields) -> Balance:
    """∂(ρ uz)/∂t + ∇·(ρ uz u) = -∂p/∂z - ρ g + (j × B)z, with p = R ρ T, and z and uz upward.

    R is that of neutral solar gas. Fitted are g, the rise of R with temperature as the gas ionises, and the
    share of the Lorentz force, which a noisy field spoils.
    """
    rho, uz, column = fields.rho, fields.here("uz"), fields.in_height("rho")
    flux = rho * uz
    imbalance = fields.d_dt([r * w for r, w in zip(fields.in_time("rho"), fields.in_time("uz"), strict=True)])
    imbalance += fields.divergence(flux * fields.ux, flux * fields.uy)
    imbalance += fields.d_dz([r * w * w for r, w in zip(column, fields.in_height("uz"), strict=True)])
    pressure = [_GAS_CONSTANT * r * t for r, t in zip(column, fields.in_height("temperature"), strict=True)]
    imbalance += fields.d_dz(pressure) + rho * np.float32(_GRAVITY * fields.plane.grid.dx)
    ionisation = [p * warmth for p, warmth in zip(pressure, fields.log_temperatures, strict=True)]
    terms = [rho, fields.d_dz(ionisation)]
    if all(name in fields.plane.here for name in OPTIONAL):
        slope_x, slope_y = fields.gradient(fields.here("bz"))
        force = fields.here("bx") * (slope_x - fields.d_dz(fields.in_height("bx")))
        force += fields.here("by") * (slope_y - fields.d_dz(fields.in_height("by")))
        terms.append(force * (1 / (_PERMEABILITY * fields.mean_density)))
        imbalance -= terms[-1]
    return Balance(uz, imbalance, fields.noise("uz"), terms)

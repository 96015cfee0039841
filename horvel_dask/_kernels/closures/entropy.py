"""The specific entropy of a monatomic ideal gas, carried with the flow while radiation relaxes it."""

from __future__ import annotations

import math

import numpy as np

from ..plane import Array, Reach
from ..smoothing import blur
from .balance import Balance, Band, Fields

_BOTH = Reach(time=True, height=True)
REACH = {"rho": _BOTH, "uz": Reach(), "temperature": _BOTH}
_BANDS = (Band(wide=1.5, doubt=1.5), Band(narrow=1.5, doubt=5.0))


def balance(fields: Fields) -> Balance:
    """ρ (∂s/∂t + u·∇s) = heating, with s = ln T - (2/3) ln ρ.

    Heating that is not a local function of the temperature is smooth, so large scales count for less.
    """
    rho, uz, heat = fields.rho, fields.here("uz"), fields.log_temperatures
    mean_temperature = float(fields.here("temperature").mean())
    series = [
        _entropy(np.log(t * (1 / mean_temperature)), r)
        for t, r in zip(fields.in_time("temperature"), fields.in_time("rho"), strict=True)
    ]
    column = [_entropy(t, r) for t, r in zip(heat, fields.in_height("rho"), strict=True)]
    slope_x, slope_y = fields.gradient(column[2])
    rate = fields.d_dt(series) + fields.ux * slope_x + fields.uy * slope_y + uz * fields.d_dz(column)
    # Emission and absorption are functions of the temperature here and nearby. The last term is diffusion.
    warmth, periodic = heat[2], fields.grid.periodic
    heating = [warmth, warmth**2, warmth**2 * warmth, blur(warmth, 1.5, periodic)]
    heating.append(column[2] - blur(column[2], 0.6, periodic))
    noise = math.hypot(fields.noise("temperature") / mean_temperature, 2 / 3 * fields.noise("rho"))
    return Balance(column[2], rho * rate, noise, [rho * term for term in heating], _BANDS)


def _entropy(log_temperature: Array, rho: Array) -> Array:
    return log_temperature - 2 / 3 * np.log(rho)

"""The continuity equation, which every closure weighs along with its own."""

from __future__ import annotations

import numpy as np

from .balance import Balance, Fields


def balance(fields: Fields) -> Balance:
    """ρ ∂(ln ρ)/∂t + ∇·(ρ u) = diffusion. Between snapshots, ln ρ is closer to a polynomial than ρ is."""
    rho, series = fields.rho, fields.log_density_in_time
    rate = rho * fields.d_dt(series) + fields.d_dz(fields.mass_flux_in_height)
    terms = fields.diffusion(fields.log_density_in_height)
    return Balance(np.ones_like(rho), rate, 0.8 * rho * fields.flicker(series), None, terms, doubt=1.7)

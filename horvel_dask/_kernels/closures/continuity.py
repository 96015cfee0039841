"""The continuity equation, which every closure weighs along with its own."""

from __future__ import annotations

import numpy as np

from .balance import Balance, Fields, combined


def balance(fields: Fields) -> Balance:
    """ρ ∂(ln ρ)/∂t + ∇·(ρ u) = diffusion. Between snapshots, ln ρ is closer to a polynomial than ρ is."""
    rho, series = fields.rho, fields.log_density_in_time
    rate = rho * fields.d_dt(series) + fields.d_dz(fields.mass_flux_in_height)
    column = fields.log_density_in_height
    fourth_order = rho * combined(np.array([1, -4, 6, -4, 1]), column)
    terms = [fields.vertical_diffusion(column), fields.horizontal_diffusion(column[2], rho), fourth_order]
    return Balance(np.ones_like(rho), rate, 0.8 * rho * fields.flicker(series), None, terms, doubt=1.7)

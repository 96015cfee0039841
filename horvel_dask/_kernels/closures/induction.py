"""The vertical component of the ideal induction equation."""

from __future__ import annotations

from ..plane import Reach
from ..smoothing import blur
from .balance import Balance, Fields

REACH = {"uz": Reach(), "bx": Reach(), "by": Reach(), "bz": Reach(time=True)}


def balance(fields: Fields) -> Balance:
    """∂Bz/∂t + ∇ₕ·(uₕ Bz - uz Bₕ) = diffusion, of second and fourth order with fitted coefficients."""
    uz, bx, by, bz = map(fields.here, ("uz", "bx", "by", "bz"))
    imbalance = fields.d_dt(fields.in_time("bz"))
    imbalance += fields.divergence(fields.ux * bz - uz * bx, fields.uy * bz - uz * by)
    sharp = bz - blur(bz, 0.6, fields.grid.periodic)
    diffusion = [sharp, sharp - blur(sharp, 0.6, fields.grid.periodic)]
    return Balance(bz / fields.rho, imbalance, fields.noise("bz") / fields.rho, diffusion)

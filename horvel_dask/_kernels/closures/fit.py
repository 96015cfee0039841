"""The least-squares core: fit a vortical flow to any set of balances, reweighing as it goes."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..plane import Solution
from ..statistics import rms
from .balance import Balance, Fields
from .domain import Domain
from .evidence import Evidence
from .prior import VorticityPrior
from .step import ITERATIONS, Information, descent, dot
from .trust import expected_error

_ROUNDS = 5  # fixed: each round loosens the prior, and many more would fit the constraints' own errors
_DISTRUST = 1.1  # half of the vortical flow is dropped where the speed is this many times the error


def fit(fields: Fields, balances: Sequence[Balance]) -> Solution:
    """Minimise ½ Σ weight misfit² + the vorticity penalty over flows u′ with ∇ₕ·(ρ u′) = 0.

    Continuity therefore holds for the result as it did for the irrotational flow. Where no balance rises
    above its noise, that flow is returned as it is.
    """
    domain = Domain(fields.grid, fields.rho)
    evidence = [Evidence(balance, band, domain) for balance in balances for band in balance.bands]
    evidence = [part for part in evidence if part.is_informative]
    apparent = min((part.apparent_speed() for part in evidence), default=0.0)
    # A balance that rises above its noise in only a corner says little about the whole plane.
    apparent *= math.sqrt(max((part.coverage for part in evidence), default=0.0))
    speed = math.hypot(rms(fields.ux, fields.uy), apparent)
    # Vorticity may be as large as divergence, or turn the unexplained speed around within a pixel.
    typical = math.hypot(rms(fields.divergence(fields.ux, fields.uy)), apparent)
    if typical < 1e-9:
        return fields.start._replace(uncertainty=np.zeros_like(fields.ux))

    flow = step = np.zeros_like(domain.rho), np.zeros_like(domain.rho)
    prior, information = VorticityPrior(domain, typical, flow), Information.of([], domain)
    rounds = _ROUNDS if evidence else 0
    for done in range(rounds):
        prior = VorticityPrior(domain, typical, flow) if done else prior
        gradient = prior.gradient(flow)
        for part in evidence:
            part.reweigh(speed)
            for total, more in zip(gradient, part.gradient(), strict=True):
                total += more
        information = Information.of(evidence, domain)
        step = descent(gradient, information, prior, domain)

        # The step came from approximate curvatures; its length comes from the exact ones.
        responses = [part.response(step) for part in evidence]
        curvature = dot(prior.gradient(step), step)
        curvature += sum(float(np.vdot(p.weight * r, r)) for p, r in zip(evidence, responses, strict=True))
        length = -dot(gradient, step) / curvature if curvature else 0.0
        step = length * step[0], length * step[1]
        flow = flow[0] + step[0], flow[1] + step[1]
        for part, response in zip(evidence, responses, strict=True):
            part.advance(length * response)
    ux, uy = flow[0][domain.field], flow[1][domain.field]
    kept = _credit(evidence, rms(fields.ux + ux, fields.uy + uy))
    return fields.start._replace(
        ux=fields.ux + kept * ux,
        uy=fields.uy + kept * uy,
        iterations=fields.start.iterations + rounds * ITERATIONS,
        uncertainty=expected_error(information, prior, step, domain),
    )


def _credit(evidence: Sequence[Evidence], speed: float) -> float:
    """The share of the vortical flow to keep.

    If even the best balance is still wrong by as much as the whole flow, as entropy is in blurred data near
    the surface, then what the fit found is mostly that balance's error.
    """
    error = min((part.error_speed() for part in evidence), default=0.0)
    return speed**6 / (speed**6 + (_DISTRUST * error) ** 6) if speed else 0.0

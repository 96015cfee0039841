"""The error to expect of the fitted flow, from the fit's own weights."""

from __future__ import annotations

import itertools
import math

import numpy as np

from ..plane import Array
from ..smoothing import blur
from ..statistics import Vector
from .domain import Domain
from .prior import SMOOTHNESS, VorticityPrior
from .step import Information

_BANDS = (math.pi, 0.8, 0.2, 0.05, 0.0125)  # edges, in radians per pixel
# Factors on the two variances, set so that the estimate is about the real error in MURaM granulation.
_POSTERIOR_FACTOR = 2.5
_UNSETTLED_FACTOR = 60.0


def expected_error(
    information: Information, prior: VorticityPrior, last_step: Vector, domain: Domain
) -> Array:
    """The RMS length of the velocity's error in each pixel, in m/s.

    With uniform coefficients, the posterior variance is ∫ d²k / (2π)² / (w + k² (1 + SMOOTHNESS k²) / V), for
    the information w and the prior's variance V. It is summed here over bands of k, each with w and V
    averaged over a distance that grows with its wavelength. To that is added how far the last round still
    moved the flow, which shows where the constraints disagree.
    """
    weight, variance = (information.xx + information.yy) / 2, prior.variance
    total = np.zeros_like(variance)
    longest = 2 * math.pi / max(domain.grid.ny, domain.grid.nx)
    for width, (high, low) in zip((0.7, 2, 4, 6), itertools.pairwise(_BANDS), strict=True):
        if high > longest:
            weight, variance = blur(weight, width), blur(variance, width)
            squared = high * (low := max(low, longest / 2))
            share = squared * math.log(high / low) / (2 * math.pi)
            total += share / (weight + squared * (1 + SMOOTHNESS * squared) / variance)
    unsettled = blur(last_step[0] ** 2 + last_step[1] ** 2, 3)
    return np.sqrt((_POSTERIOR_FACTOR * total + _UNSETTLED_FACTOR * unsettled)[domain.field])

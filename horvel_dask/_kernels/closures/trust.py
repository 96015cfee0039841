"""The error to expect of the fitted flow, from the fit's own weights."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..plane import Array
from .balance import Fields
from .band import Band
from .prior import SMOOTHNESS, Prior

_EDDY_WINDOW = 3.0  # pixels
_EDDY_WAVENUMBER_SQUARED = 0.08  # of an eddy that fills that window, in radians² per pixel²
_SOUND_SPEED = 7e3  # m/s
# The exponents add up to 1. They and the factor were fitted to the real error in MURaM granulation.
_EXPONENTS = (0.3, 0.3, 0.3, 0.1)
_FACTOR = 3.0


def error_variance(
    fields: Fields, compression: Array, bands: Sequence[Band], prior: Prior, force: Array | None
) -> Array:
    """The mean squared length of the velocity's error, in m² s-2: a geometric mean of four squared speeds.

    They are the posterior variance of an eddy, which is large where all tracers' contours run alike; the variance
    of continuity's misfit, which holds the noise in ρ and uz; that of the vorticity, which follows the lanes;
    and the structure at the scale of a pixel, which no fit resolves. `compression` is the weight on ∇·u.
    """
    domain, squared = fields.domain, _EDDY_WAVENUMBER_SQUARED
    xx, xy, yy = (
        domain.blur(sum(band.weight * band.slopes[i] * band.slopes[j] for band in bands), _EDDY_WINDOW)
        for i, j in ((0, 0), (0, 1), (1, 1))
    )
    penalty = squared * (1 + SMOOTHNESS * squared) / domain.blur(prior.variance, _EDDY_WINDOW)
    xx, xy, yy = xx / penalty + 1, xy / penalty, yy / penalty + 1
    eddy = squared / (penalty * np.sqrt(np.maximum(xx * yy - xy**2, 1)))

    speeds = [
        *fields.flow,
        *(() if force is None else force * np.float32(fields.plane.grid.dx / _SOUND_SPEED)),
    ]
    roughness = domain.local_mean(sum((v - domain.soften(v)) ** 2 for v in speeds), 1.3)
    roughness += 1e-3 * (domain.mean(roughness) + prior.variance)
    parts = (eddy, 1 / compression, prior.variance, roughness)
    return _FACTOR * np.exp(sum(power * np.log(part) for power, part in zip(_EXPONENTS, parts, strict=True)))

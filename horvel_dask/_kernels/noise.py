"""Estimate the noise of a variable from the variable alone."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .plane import Array
from .smoothing import blur, gaussian_weights

_QUIET_FRACTION = 0.1
_QUIET_VARIANCE_OF_WHITE_NOISE = 0.73
_WIDTH = 0.7  # pixels: the scale of the gradients that closures use


def noise_level(series: Sequence[Array], times: Array) -> float:
    """The standard deviation of white noise in (y, x) planes at `times`.

    It is the larger of what changes at random from pixel to pixel and from snapshot to snapshot. Noise is
    everywhere and real structure is patchy, so both are read off the quietest tenth of the field.
    """
    middle = series[len(series) // 2]
    variance = _quiet_variance(np.diff(np.diff(middle, 2, axis=0), 2, axis=1) / 6)
    if len(series) >= 4:
        # The highest divided difference in time also shows noise that is smooth from pixel to pixel.
        weights = 1 / (times[:, None] - times + np.eye(times.size)).prod(axis=1)
        weights /= (
            np.linalg.norm(weights) * (np.diff(gaussian_weights(_WIDTH), prepend=0, append=0) ** 2).sum()
        )
        flicker = blur(np.tensordot(weights.astype(middle.dtype), series, 1), _WIDTH, periodic=False)
        variance = max(variance, _quiet_variance(np.diff(np.diff(flicker, axis=0), axis=1)))
    return math.sqrt(variance)


def _quiet_variance(values: Array) -> float:
    local = blur(np.square(values), 3, periodic=False).ravel()
    rank = int(_QUIET_FRACTION * local.size)
    return float(np.partition(local, rank)[rank]) / _QUIET_VARIANCE_OF_WHITE_NOISE

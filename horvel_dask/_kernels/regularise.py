"""Spatial regularisation of noisy input, before any solver sees it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from .noise import noise_level
from .plane import Array, Plane
from .smoothing import blur

# The degradation study finds that smoothing pays only from about these noise levels on.
_HEAVY_NOISE = {"rho": 0.08, "uz": 400.0}  # a fraction, and m/s
_WIDTH_AT_HEAVY_NOISE = 0.65  # pixels


def smoothing_width(plane: Plane, stated: Mapping[str, float], estimate: bool) -> float:
    """The Gaussian width in pixels that the noise in ρ and uz calls for: as stated or, if asked, estimated."""
    levels = dict(stated)
    for name in _HEAVY_NOISE.keys() - levels.keys() if estimate else ():
        values = np.log(plane.rho) if name == "rho" else plane.here[name]
        levels[name] = noise_level([values.astype(np.float32)], np.zeros(1))
    excess = max(levels.get(name, 0) / heavy for name, heavy in _HEAVY_NOISE.items())
    return round(_WIDTH_AT_HEAVY_NOISE * excess ** (1 / 3), 2) if excess >= 1 else 0.0


def smoothed(plane: Plane, width: float) -> Plane:
    if not width:
        return plane

    def each(variables: Mapping[str, Sequence[Array]]) -> dict[str, list[Array]]:
        return {name: [blur(v, width, plane.grid.periodic) for v in part] for name, part in variables.items()}

    here = {name: blur(values, width, plane.grid.periodic) for name, values in plane.here.items()}
    return replace(plane, here=here, in_time=each(plane.in_time), in_height=each(plane.in_height))

"""Passive tracers carried by a horizontal flow."""

from __future__ import annotations

import math

import numpy as np
from scipy.ndimage import map_coordinates

from .plane import Array, Grid


def advect(positions: Array, before: Array, after: Array, duration: float, grid: Grid) -> Array:
    """Carry corks through the time between two (2, y, x) flows (ux, uy in m/s), by classical Runge-Kutta.

    `positions` is (2, cork): x and y in pixels from the first pixel's centre. The flow is linear in time and
    bilinear in space, and a step covers at most half a pixel. Corks wrap around a periodic field, and become
    NaN on leaving an open one.
    """
    pixel, size = np.array([[grid.dx], [grid.dy]]), np.array([[grid.nx], [grid.ny]])
    mode = "grid-wrap" if grid.periodic else "nearest"

    def displacement(where: Array, fraction: float) -> Array:
        indices = np.nan_to_num(where[::-1])
        sampled = [
            [map_coordinates(u, indices, order=1, mode=mode) for u in flow] for flow in (before, after)
        ]
        return np.tensordot([1 - fraction, fraction], sampled, 1) * duration / pixel

    fastest = max(np.abs(before).max(), np.abs(after).max())
    steps = max(math.ceil(2 * fastest * abs(duration) / pixel.min()), 1)
    step = 1 / steps
    for start in step * np.arange(steps):
        k1 = displacement(positions, start)
        k2 = displacement(positions + step / 2 * k1, start + step / 2)
        k3 = displacement(positions + step / 2 * k2, start + step / 2)
        k4 = displacement(positions + step * k3, start + step)
        positions = positions + step / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
        if grid.periodic:
            positions = (positions + 0.5) % size - 0.5
        else:
            positions[:, ((positions < -0.5) | (positions > size - 0.5)).any(axis=0)] = np.nan
    return positions

"""The periodic domain on which the vortical flow lives: the field, with a margin if it is a cut-out."""

from __future__ import annotations

import numpy as np

from ..margins import margin_width, ramped
from ..operators import pixel_operators
from ..plane import Array, Grid
from ..smoothing import blur


class Domain:
    """Vorticity in the margin stands for everything outside, and so lets flow enter through the edges."""

    def __init__(self, grid: Grid, rho: Array) -> None:
        self.grid, self.field = grid, np.s_[: grid.ny, : grid.nx]
        self.rho = rho if grid.periodic else ramped(rho)
        self.volume = 1 / self.rho
        self.operators = pixel_operators(self.rho.shape, grid)

    def zero_padded(self, values: Array) -> Array:
        return np.pad(values, [(0, whole - n) for whole, n in zip(self.rho.shape, values.shape, strict=True)])

    def without_rim(self, values: Array) -> Array:
        """Zero the outermost pixels of a cut-out, where derivatives across the edge are poor."""
        return values if self.grid.periodic else np.pad(values[1:-1, 1:-1], 1)

    def continued(self, values: Array) -> Array:
        """Carry values over the edges with their slopes, so that stencils there are nearly one-sided."""
        if self.grid.periodic:
            return values
        halves = [(margin // 2, margin - margin // 2) for margin in map(margin_width, values.shape)]
        padded = np.pad(values, halves, mode="reflect", reflect_type="odd")
        return np.roll(padded, [-before for before, _ in halves], axis=(0, 1))

    def blur(self, values: Array, width: float) -> Array:
        """Smooth an array of the field's shape."""
        return blur(values, width, self.grid.periodic)

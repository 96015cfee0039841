"""What a solver is given and what it returns. The true ux and uy are never part of it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


class Grid(NamedTuple):
    """An even horizontal grid, steps in m. Hashable, so operators can be cached on it."""

    ny: int
    nx: int
    dy: float
    dx: float
    periodic: bool


class Reach(NamedTuple):
    """Which neighbours of a variable a method reads, besides the plane itself."""

    time: bool = False
    height: bool = False


@dataclass(frozen=True)
class Plane:
    """One (snapshot, height) with its stencil neighbours: finite (y, x) arrays in SI, never to be modified.

    Attributes
    ----------
    here
        Each variable in the plane itself.
    in_time, in_height
        For the variables whose `Reach` asks for them: the planes at `times` (up to five) and at
        -2 dz ... +2 dz. Both include the plane itself.
    times
        Seconds relative to this snapshot, ascending.
    time_weights
        Weights of the time derivative, in 1/s; all zero where it is neglected.
    missing
        True where the values stand in for missing ones, so that no fit may trust them; None if nowhere.
    """

    grid: Grid
    here: Mapping[str, Array]
    in_time: Mapping[str, Sequence[Array]]
    in_height: Mapping[str, Sequence[Array]]
    times: Array
    time_weights: Array
    dz: float
    missing: Array | None = None

    @property
    def rho(self) -> Array:
        return self.here["rho"]

    def d_dt(self, series: Sequence[Array]) -> Array:
        """∂/∂t, in float64, of planes given at `times`."""
        total = np.zeros(series[0].shape)
        term = np.empty_like(total)
        for weight, values in zip(self.time_weights, series, strict=True):
            if weight:
                total += np.multiply(values, weight, out=term, dtype=np.float64)
        return total

    def d_dz(self, column: Sequence[Array]) -> Array:
        """Fourth-order ∂/∂z, z upward, of five planes dz apart."""
        return (8 * (column[3] - column[1]) - (column[4] - column[0])) * (1 / (12 * self.dz))

    @cached_property
    def density_rate(self) -> Array:
        """∂ρ/∂t in kg m-3 s-1."""
        return self.d_dt(self.in_time["rho"])

    @cached_property
    def vertical_flux_divergence(self) -> Array:
        """∂(ρ uz)/∂z in kg m-3 s-1."""
        pairs = zip(self.in_height["rho"], self.in_height["uz"], strict=True)
        return self.d_dz([np.multiply(rho, uz, dtype=np.float64) for rho, uz in pairs])

    @cached_property
    def source(self) -> Array:
        """S = -∂ρ/∂t - ∂(ρ uz)/∂z, which the horizontal mass flux must balance: ∇ₕ·(ρ uₕ) = S."""
        return -self.density_rate - self.vertical_flux_divergence

    def scaled(self, dtype: str) -> tuple[Array, Array]:
        """ρ and S in units of the mean density and of dx. S is then a speed, and float32 has ample range."""
        scale = 1 / float(self.rho.mean(dtype=np.float64))
        rho, source = self.rho * scale, self.source * (scale * self.grid.dx)
        return rho.astype(dtype, copy=False), source.astype(dtype, copy=False)


@dataclass(frozen=True)
class Controls:
    """Settings that solvers and closures read. None means the method's own default.

    `noise` holds the standard deviations that the user stated, in SI, by variable name
    (`rho` as a fraction of the density).
    """

    max_iterations: int | None = None
    tolerance: float | None = None
    stop: str = "count"  # steepest descent: "count", "relative" or "absolute"
    stop_window: int = 10  # steepest descent: iterations over which the change is taken
    tukey: float | None = None
    wrap_cutouts: bool = False  # the paper's solvers: treat a cut-out as periodic, as the paper does
    noise: Mapping[str, float] = field(default_factory=dict)


class Solution(NamedTuple):
    """Unfiltered velocities in m/s, with the relative residual of the equation that was solved.

    `uncertainty` is a map of the expected size of the vector error, in m/s, where the method has one.
    """

    ux: Array
    uy: Array
    iterations: int
    residual: float
    converged: bool
    uncertainty: Array | None = None

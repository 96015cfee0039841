"""What a constraint is given, and the one form in which it states its physics."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..noise import noise_level
from ..plane import Array, Plane, Solution
from ..stencils import d_dx, d_dy


class Band(NamedTuple):
    """What lies between two Gaussian widths, in pixels; None for no upper end.

    `doubt` multiplies the misfit's variance. It is larger where one error spans many pixels.
    """

    narrow: float = 0.7  # below this, diffusion and the stencils' errors rule
    wide: float | None = None
    doubt: float = 1.0


class Balance(NamedTuple):
    """The equation  imbalance + ∇ₕ·(ρ u′ tracer) + Σ cᵢ termsᵢ ≈ 0  for the vortical flow u′.

    Attributes
    ----------
    tracer
        What the flow carries, per unit mass.
    imbalance
        The equation's residual under the irrotational flow.
    noise
        The standard deviation of the tracer's noise: one number, or a map.
    terms
        Physics known only in form. Each gets one coefficient for the plane, fitted with the flow.
    bands
        The scales at which the equation is believed. Each band is weighed on its own.
    """

    tracer: Array
    imbalance: Array
    noise: Array | float
    terms: Sequence[Array] = ()
    bands: Sequence[Band] = (Band(),)


class Fields:
    """A plane in float32, with lengths in units of dx and the density in units of its mean.

    Derivatives are multiplied by dx, so the rate of change of q has the unit of q times m/s.
    """

    def __init__(self, plane: Plane, start: Solution, stated_noise: Mapping[str, float]) -> None:
        self.plane, self.start, self._stated_noise = plane, start, stated_noise
        self.grid = plane.grid._replace(dy=plane.grid.dy / plane.grid.dx, dx=1.0)
        self.mean_density = float(plane.rho.mean(dtype=np.float64))
        self.rho = self.here("rho")
        self.ux, self.uy = start.ux.astype(np.float32, copy=False), start.uy.astype(np.float32, copy=False)
        self._neighbours: dict[tuple[str, str], list[Array]] = {}

    def _single(self, name: str, values: Array) -> Array:
        return (values * (1 / self.mean_density) if name == "rho" else values).astype(np.float32, copy=False)

    def here(self, name: str) -> Array:
        return self._single(name, self.plane.here[name])

    def in_time(self, name: str) -> list[Array]:
        return self._along("in_time", name)

    def in_height(self, name: str) -> list[Array]:
        return self._along("in_height", name)

    def _along(self, axis: str, name: str) -> list[Array]:
        if (axis, name) not in self._neighbours:
            self._neighbours[axis, name] = [self._single(name, v) for v in getattr(self.plane, axis)[name]]
        return self._neighbours[axis, name]

    def noise(self, name: str) -> float:
        """As stated, or else estimated; in SI, and for `rho` as a fraction."""
        if name in self._stated_noise:
            return self._stated_noise[name]
        series = self.in_time(name)
        return noise_level([np.log(v) for v in series] if name == "rho" else series, self.plane.times)

    @cached_property
    def log_temperatures(self) -> list[Array]:
        """ln(T / its mean in the plane) at the five heights."""
        scale = 1 / self.here("temperature").mean()
        return [np.log(values * scale) for values in self.in_height("temperature")]

    def d_dt(self, series: Sequence[Array]) -> Array:
        weights = (self.plane.time_weights * self.plane.grid.dx).astype(np.float32)
        return np.tensordot(weights, series, 1)

    def d_dz(self, column: Sequence[Array]) -> Array:
        return self.plane.d_dz(column) * np.float32(self.plane.grid.dx)

    def gradient(self, values: Array) -> tuple[Array, Array]:
        return d_dx(values, self.grid), d_dy(values, self.grid)

    def divergence(self, along_x: Array, along_y: Array) -> Array:
        return d_dx(along_x, self.grid) + d_dy(along_y, self.grid)

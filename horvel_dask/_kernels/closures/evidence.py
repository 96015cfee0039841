"""Weigh a balance, pixel by pixel and without the truth, by how well it holds and how little it is noise."""

from __future__ import annotations

import math

import numpy as np

from ..plane import Array
from ..smoothing import gaussian_weights
from ..statistics import Vector
from ..stencils import modified_wavenumber
from .balance import Balance, Band
from .domain import Domain

_WINDOW = 1.6  # pixels over which a misfit's variance is taken
_WIDE_WINDOW = 3.0  # pixels over which signal is told from noise
_FLOOR = 0.16  # no pixel tells the velocity better than this fraction of the typical speed
_NOISE_MARGIN = 3.0  # slopes count only above this many times the variance that noise gives them
_LEAST_COVERAGE = 0.01  # pure noise can pass that test in a few pixels
_TINY = np.float32(1e-30)


class Evidence:
    """A balance within one band of scales. Flows cover the whole domain, and all else only the field.

    Attributes
    ----------
    misfit
        The balance's residual under the flow so far.
    slope_x, slope_y
        ρ ∇tracer: how the misfit answers a flow that is smooth over the band.
    weight
        1 / variance of the misfit, and 0 where the slopes are noise.
    coverage
        The share of the field in which they are not.
    """

    def __init__(self, balance: Balance, band: Band, domain: Domain) -> None:
        self._domain, self._limits, self._doubt = domain, band[:2], band.doubt
        operators, field = domain.operators, domain.field
        # Only ratios matter, so any unit serves; this one keeps squares within float32.
        tracer = balance.tracer - balance.tracer.mean()
        scale = 1 / (float(np.abs(tracer).max()) or 1.0)
        tracer, rho = domain.continued(tracer * scale), domain.rho[field]
        self._carried = domain.rho * tracer
        self.slope_x = self._band(rho * operators.d_dx(tracer)[field])
        self.slope_y = self._band(rho * operators.d_dy(tracer)[field])
        squared = self.slope_x**2 + self.slope_y**2
        self._steepness = domain.blur(squared, _WINDOW)

        noise = domain.blur((rho * (balance.noise * scale)) ** 2, _WIDE_WINDOW)
        noise *= _NOISE_MARGIN * _slope_gain(band.narrow, band.wide) * (1 + domain.grid.dy**-2)
        signal = domain.blur(squared, _WIDE_WINDOW)
        self._reliability = np.maximum(signal - noise, 0) / (signal + _TINY)
        self.coverage = float(self._reliability.mean())
        self.is_informative = self.coverage > _LEAST_COVERAGE

        self.misfit = self._band(balance.imbalance * scale)
        self._terms = np.array(
            [self._band(term / (np.abs(term).max() or 1)).ravel() for term in balance.terms]
        )
        self._weigh(domain.blur(self.misfit**2, _WIDE_WINDOW))
        self._fit_terms()

    def _band(self, values: Array) -> Array:
        return self._filter(self._domain.without_rim(values))

    def _filter(self, values: Array) -> Array:
        narrow, wide = self._limits
        values = self._domain.blur(values, narrow)
        return values - self._domain.blur(values, wide) if wide else values

    def _weigh(self, variance: Array) -> None:
        self.weight = self._reliability / (self._doubt * (variance + 1e-6 * variance.mean() + _TINY))

    def _fit_terms(self) -> None:
        """Take the best weighted combination of the balance's terms out of the misfit."""
        if self._terms.size and self.is_informative:
            weighted = self._terms * (self.weight / self.weight.max()).ravel()
            gram = (weighted @ self._terms.T).astype(float)
            gram += np.diag(1e-5 * gram.diagonal() + 1e-30)
            coefficients = np.linalg.solve(gram, weighted @ self.misfit.ravel()).astype(np.float32)
            self.misfit -= (coefficients @ self._terms).reshape(self.misfit.shape)

    def apparent_speed(self) -> float:
        """How fast a flow would have to be to cause the misfit, in m/s, where the balance holds best."""
        weight = self.weight / self.weight.max()
        return float(np.sqrt(np.vdot(weight, self.misfit**2) / (np.vdot(weight, self._steepness) + _TINY)))

    def error_speed(self) -> float:
        """The misfit as a speed in m/s, in a typical neighbourhood: a geometric mean, where signal is."""
        misfit, steepness = (
            self._domain.blur(v, _WIDE_WINDOW) + _TINY for v in (self.misfit**2, self._steepness)
        )
        return math.exp(np.average(np.log(misfit) - np.log(steepness), weights=self._reliability) / 2)

    def reweigh(self, speed: float) -> None:
        """Let each neighbourhood's own misfit set its weight, so that where the physics fails counts little."""
        variance = self._domain.blur(self.misfit**2, _WINDOW)
        self._weigh(variance + (_FLOOR * speed) ** 2 * self._steepness)

    def response(self, flow: Vector) -> Array:
        """What a flow adds to the misfit."""
        divergence = self._domain.operators.divergence(self._carried * flow[0], self._carried * flow[1])
        return self._band(divergence[self._domain.field])

    def gradient(self) -> Vector:
        """The derivative of ½ Σ weight misfit² with respect to the flow."""
        domain, operators = self._domain, self._domain.operators
        pull = domain.zero_padded(domain.without_rim(self._filter(self.weight * self.misfit)))
        return -self._carried * operators.d_dx(pull), -self._carried * operators.d_dy(pull)

    def advance(self, change: Array) -> None:
        self.misfit += change
        self._fit_terms()


def _slope_gain(narrow: float, wide: float | None) -> float:
    """The variance that white noise of unit variance gives one component of the slope."""
    frequency = np.fft.fftfreq(64)

    def transfer(width: float) -> Array:
        line = np.abs(np.fft.fft(gaussian_weights(width), frequency.size))
        return np.outer(line, line)

    band = transfer(narrow) * (1 - transfer(wide) if wide else 1)
    return float(np.mean((band * modified_wavenumber(frequency, 1)) ** 2))

"""One Gauss-Newton step for the vortical flow ρu′ = (∂ψ/∂y, -∂ψ/∂x) + a uniform mass flux."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..plane import Array
from ..smoothing import blur
from ..statistics import Vector
from ..stencils import modified_wavenumber
from .domain import Domain
from .evidence import Evidence
from .prior import SMOOTHNESS, VorticityPrior

ITERATIONS = 15
_CURVATURE_SHARE = 0.5  # slopes overstate how the smoothed misfit answers small eddies


class Information(NamedTuple):
    """Σ weight slope slopeᵀ: all constraints as one 2 × 2 matrix for each pixel, in s² m-2."""

    xx: Array
    xy: Array
    yy: Array

    @classmethod
    def of(cls, evidence: Sequence[Evidence], domain: Domain) -> Information:
        xx, xy, yy = np.zeros((3, *domain.rho.shape), np.float32)
        for part in evidence:
            weighted = _CURVATURE_SHARE * part.weight * part.slope_x
            xx[domain.field] += weighted * part.slope_x
            xy[domain.field] += weighted * part.slope_y
            yy[domain.field] += _CURVATURE_SHARE * part.weight * part.slope_y**2
        return cls(xx, xy, yy)


def dot(first: Vector, second: Vector) -> float:
    return float(np.vdot(first[0], second[0])) + float(np.vdot(first[1], second[1]))


def descent(gradient: Vector, information: Information, prior: VorticityPrior, domain: Domain) -> Vector:
    """Solve (information + prior) u′ = -gradient by preconditioned conjugate gradients on ψ.

    An iteration costs the same for any number of constraints. As in the cg solver, only velocities are kept.
    """
    operators, volume = domain.operators, domain.volume
    scaling, inverse_symbol, uniform_scale = _preconditioner(information, prior, domain)

    def onto_unknowns(force: Vector) -> Vector:
        along_x, along_y = force[0] * volume, force[1] * volume
        curl = operators.d_dx(along_y)
        curl -= operators.d_dy(along_x)
        return curl, np.array([along_x.sum(), along_y.sum()])

    remainder, uniform_remainder = onto_unknowns((-gradient[0], -gradient[1]))
    ux, uy, search_x, search_y, work = np.zeros((5, *volume.shape), np.float32)
    previous_energy = math.inf
    for _ in range(ITERATIONS):
        spectrum = fft.rfft2(remainder * scaling)
        spectrum.view(np.float32)[:] *= inverse_symbol
        stream = fft.irfft(fft.ifft(spectrum, axis=0, overwrite_x=True), volume.shape[1], overwrite_x=True)
        stream *= scaling
        uniform = uniform_remainder * uniform_scale
        energy = dot((remainder, uniform_remainder), (stream, uniform))
        if not energy > 0:
            break
        search_x *= energy / previous_energy
        search_y *= energy / previous_energy
        search_x += np.multiply(np.add(operators.d_dy(stream), uniform[0], out=work), volume, out=work)
        search_y += np.multiply(np.subtract(uniform[1], operators.d_dx(stream), out=work), volume, out=work)
        force_x, force_y = prior.gradient((search_x, search_y))
        force_x += np.multiply(information.xx, search_x, out=work)
        force_x += np.multiply(information.xy, search_y, out=work)
        force_y += np.multiply(information.xy, search_x, out=work)
        force_y += np.multiply(information.yy, search_y, out=work)
        if not (curvature := dot((force_x, force_y), (search_x, search_y))) > 0:
            break
        length = energy / curvature
        ux += np.multiply(search_x, length, out=work)
        uy += np.multiply(search_y, length, out=work)
        change, uniform_change = onto_unknowns((force_x, force_y))
        remainder -= np.multiply(change, length, out=change)
        uniform_remainder -= length * uniform_change
        previous_energy = energy
    return ux, uy


def _preconditioner(
    information: Information, prior: VorticityPrior, domain: Domain
) -> tuple[Array, Array, float]:
    """The inverse for uniform coefficients, applied by FFT between two smooth scalings that follow the real ones."""
    squared_volume = domain.volume**2
    data, penalty = (information.xx + information.yy) / 2 * squared_volume, squared_volume / prior.variance
    stiffness = blur(data + penalty * (0.3 + 0.1 * SMOOTHNESS), 3.5)
    scaling = (stiffness / _typical(stiffness)) ** np.float32(-0.35)  # -0.5 would unsettle the longest waves

    along_y, along_x = fft.fftfreq(data.shape[0])[:, None], fft.rfftfreq(data.shape[1])
    squared = modified_wavenumber(along_y, domain.grid.dy) ** 2 + modified_wavenumber(along_x, 1) ** 2
    roughness = 1 + 4 * SMOOTHNESS * (np.sin(np.pi * along_y) ** 2 + np.sin(np.pi * along_x) ** 2)
    symbol = squared * (_typical(data) + _typical(penalty) * squared * roughness)
    inverse = np.divide(1, symbol, out=np.zeros_like(symbol), where=squared > 1e-12).astype(np.float32)
    return scaling, np.repeat(inverse, 2, axis=1), 1 / float(data.sum() + 1e-3 * penalty.sum())


def _typical(values: Array) -> float:
    """A mean that the largest values do not rule."""
    return float(np.sqrt(np.sqrt(values)).mean()) ** 4

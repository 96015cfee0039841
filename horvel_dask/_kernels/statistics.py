"""Reductions of one plane to a few numbers."""

from __future__ import annotations

import math

import numpy as np

from .plane import Array, Grid
from .stencils import d_dx, d_dy

BIN_WIDTH = 0.05
BIN_COUNT = math.ceil(math.sqrt(2) / BIN_WIDTH)  # |ωz| is at most √2 ‖∇ₕu‖

Vector = tuple[Array, Array]


def _dot(a: Array, b: Array) -> float:
    return float(np.vdot(a, b))


def _ratio(numerator: float, denominator: float) -> float:
    return numerator / denominator if denominator > 0 else math.nan


def rms(*components: Array) -> float:
    """Root mean square of a field, or of the length of a vector field."""
    return math.sqrt(sum(_dot(values, values) for values in components) / components[0].size)


def agreement(flow: Vector, truth: Vector) -> dict[str, float]:
    """Compare a flow with the truth.

    `r_ux` and `r_uy` are Pearson coefficients and `r` is their mean. `r_pooled` and `slope` (of the flow
    regressed on the truth) take both components as one sample, each less its mean. `rms_error` is the RMS
    length of the vector difference.
    """
    moments = []
    for found, true in zip(flow, truth, strict=True):
        found, true = found - found.mean(), true - true.mean()
        moments.append((_dot(found, true), _dot(found, found), _dot(true, true)))
    pooled = tuple(x + y for x, y in zip(*moments, strict=True))
    r_ux, r_uy, r_pooled = (_ratio(cross, math.sqrt(a * b)) for cross, a, b in (*moments, pooled))
    return {
        "r": (r_ux + r_uy) / 2,
        "r_ux": r_ux,
        "r_uy": r_uy,
        "r_pooled": r_pooled,
        "slope": _ratio(pooled[0], pooled[2]),
        "rms_error": rms(flow[0] - truth[0], flow[1] - truth[1]),
    }


def vorticity(ux: Array, uy: Array, grid: Grid) -> Array:
    """ωz = ∂uy/∂x - ∂ux/∂y in 1/s, positive anticlockwise seen from above."""
    return d_dx(uy, grid) - d_dy(ux, grid)


def divergence(ux: Array, uy: Array, grid: Grid) -> Array:
    """∂ux/∂x + ∂uy/∂y in 1/s, positive for outflow."""
    return d_dx(ux, grid) + d_dy(uy, grid)


def vorticity_summary(flow: Vector, grid: Grid) -> dict[str, float | Array]:
    """Mean |ωz|, RMS(ωz) / RMS(‖∇ₕu‖), and the fraction of pixels in each bin of |ωz| / ‖∇ₕu‖.

    ‖∇ₕu‖ is the Frobenius norm of the horizontal velocity gradient. A pixel without gradient counts as 0.
    """
    gradient = [derivative(component, grid) for component in flow for derivative in (d_dx, d_dy)]
    magnitude = np.abs(gradient[2] - gradient[1])
    norm = np.zeros_like(magnitude)
    for part in gradient:
        norm += np.square(part, out=part)
    np.sqrt(norm, out=norm)
    ratio = _ratio(rms(magnitude), rms(norm))
    norm *= BIN_WIDTH
    norm += np.finfo(norm.dtype).tiny
    bins = np.minimum(magnitude / norm, BIN_COUNT - 1).astype(np.intp)
    return {
        "vorticity_magnitude": float(magnitude.mean()),
        "vorticity_ratio": ratio,
        "vorticity_histogram": np.bincount(bins.ravel(), minlength=BIN_COUNT) / bins.size,
    }


def horizontal_flux_terms(rho: Array, flow: Vector, grid: Grid) -> dict[str, float]:
    """RMS of ∂(ρ ux)/∂x and ∂(ρ uy)/∂y in kg m-3 s-1."""
    scale = float(rho.mean())  # squares of coronal mass fluxes underflow float32
    relative = (rho * (1 / scale)).astype(flow[0].dtype)
    return {
        "continuity_x": scale * rms(d_dx(relative * flow[0], grid)),
        "continuity_y": scale * rms(d_dy(relative * flow[1], grid)),
    }

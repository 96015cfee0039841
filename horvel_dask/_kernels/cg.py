"""The irrotational flow u = ∇φ from ∇·(ρ ∇φ) = S, by preconditioned conjugate gradients."""

from __future__ import annotations

import math

import numpy as np

from .margins import with_margin, without_margin
from .operators import PeriodicOperators, invisible_part, pixel_operators
from .plane import Array, Controls, Plane, Solution

_TOLERANCE = 0.004
_POWER = 0.95  # 1 suits flow along a density gradient; a little less also suits flow across one
_MAX_ITERATIONS = 200
_SINGLE_PRECISION_LIMIT = 1e-4  # tighter tolerances are solved in float64


def solve(plane: Plane, controls: Controls) -> Solution:
    """Solve one plane. Stops when the estimated relative error of the velocity is below the tolerance."""
    grid = plane.grid
    tolerance = controls.tolerance or _TOLERANCE
    dtype = "float32" if tolerance >= _SINGLE_PRECISION_LIMIT else "float64"
    rho, source = plane.scaled(dtype)
    if not grid.periodic:
        rho, source = with_margin(rho, source)
    operators = pixel_operators(rho.shape, grid, dtype)
    flow = potential_flow(rho, source, operators, tolerance, controls.max_iterations or _MAX_ITERATIONS)
    return without_margin(flow, grid)


def potential_flow(
    rho: Array, source: Array, operators: PeriodicOperators, tolerance: float, max_iterations: int
) -> Solution:
    """Solve ∇·(ρ ∇φ) = S on a periodic grid, and return ∇φ.

    With L the constant-density Laplacian, the preconditioner L⁻¹ ∇·(ρ^-0.95 ∇) L⁻¹ takes in the density's
    variation, so a handful of iterations serve at any height. Only gradients are kept, never φ itself.
    The residual is ‖S - ∇·(ρ u)‖ / ‖S‖, over the modes that the stencil can see.
    """
    remainder = source - invisible_part(source)
    size = _norm(remainder)
    ux, uy = np.zeros_like(remainder), np.zeros_like(remainder)
    if size <= 10 * np.finfo(source.dtype).eps * _norm(source):
        return Solution(ux, uy, 0, 0.0, True)
    remainder /= size
    specific_volume = np.exp(np.log(rho) * -_POWER)
    search_x, search_y = np.zeros_like(ux), np.zeros_like(ux)
    previous_energy, previous_change, converged, iteration = math.inf, 1.0, False, 0
    while iteration < max_iterations and not converged:
        iteration += 1
        potential = operators.inverse_laplacian(remainder)
        flux_x, flux_y = operators.d_dx(potential), operators.d_dy(potential)
        work_x, work_y = flux_x * specific_volume, flux_y * specific_volume
        energy = float(np.vdot(flux_x, work_x) + np.vdot(flux_y, work_y))
        if not 0 < energy < math.inf:
            converged = energy == 0
            break
        potential = operators.inverse_laplacian(operators.divergence(work_x, work_y))
        for search, derivative in ((search_x, operators.d_dx), (search_y, operators.d_dy)):
            search *= energy / previous_energy
            search += derivative(potential)
        np.multiply(rho, search_x, out=flux_x)
        np.multiply(rho, search_y, out=flux_y)
        step = energy / float(np.vdot(flux_x, search_x) + np.vdot(flux_y, search_y))
        ux += np.multiply(search_x, step, out=work_x)
        uy += np.multiply(search_y, step, out=work_y)
        balanced = operators.divergence(flux_x, flux_y)
        balanced *= step
        remainder -= balanced

        # Steps shrink geometrically, so the next one, which is about the error left, can be foreseen.
        change = _norm(work_x, work_y) / _norm(ux, uy)
        shrinkage = min(max(change / previous_change, 0.3), 0.9)
        converged = change * shrinkage / math.sqrt(1 - shrinkage**2) <= tolerance
        previous_energy, previous_change = energy, change
    ux *= size
    uy *= size
    return Solution(ux, uy, iteration, _norm(remainder), converged)


def _norm(*components: Array) -> float:
    return math.sqrt(sum(float(np.vdot(values, values)) for values in components))

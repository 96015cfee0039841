"""Closures: further physics that recovers the vortical flow, which continuity alone cannot see."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.sparse.linalg import LinearOperator, cg

from ..._errors import InputError
from ..operators import pixel_operators
from ..plane import Array, Controls, Plane, Reach, Solution
from ..stencils import d_dx, d_dy


class Constraint(NamedTuple):
    reach: Mapping[str, Reach]


_BOTH = Reach(time=True, height=True)
CONSTRAINTS = {
    "entropy": Constraint({"rho": _BOTH, "uz": Reach(), "temperature": _BOTH}),
    "induction": Constraint({"uz": Reach(), "bx": Reach(), "by": Reach(), "bz": Reach(time=True)}),
}


def constraints_for(closure: str, available: Collection[str]) -> tuple[str, ...]:
    """The names of the constraints that `closure` uses on input with the `available` variables."""
    if closure == "irrotational":
        return ()
    if closure == "auto":
        return tuple(name for name, piece in CONSTRAINTS.items() if set(piece.reach) <= set(available))
    if missing := [name for name in CONSTRAINTS[closure].reach if name not in available]:
        raise InputError(f"The {closure} closure needs {', '.join(missing)}, which the input lacks.")
    return (closure,)


def correct(plane: Plane, start: Solution, constraints: Sequence[str], controls: Controls) -> Solution:
    """Add the flow ρu' = (∂ψ/∂y, -∂ψ/∂x) that best fits the constraints."""
    grid, here = plane.grid, plane.here
    rows = []
    if "induction" in constraints:
        bz, uz = here["bz"], here["uz"]
        rest = plane.d_dt(plane.in_time["bz"]) - d_dx(uz * here["bx"], grid) - d_dy(uz * here["by"], grid)
        rest += d_dx(bz * start.ux, grid) + d_dy(bz * start.uy, grid)
        rows.append(
            (plane.rho * d_dx(bz / plane.rho, grid), plane.rho * d_dy(bz / plane.rho, grid), rest, 1.0)
        )
    if "entropy" in constraints:
        series, column = (
            [np.log(t) - 2 / 3 * np.log(rho) for t, rho in zip(f["temperature"], f["rho"], strict=True)]
            for f in (plane.in_time, plane.in_height)
        )
        sx, sy = d_dx(column[2], grid), d_dy(column[2], grid)
        rest = plane.d_dt(series) + here["uz"] * plane.d_dz(column) + sx * start.ux + sy * start.uy
        rows.append((sx, sy, rest, 0.1))
    ops, volume = pixel_operators(plane.rho.shape, grid, "float64"), plane.rho.mean() / plane.rho
    weights = [w / (ndimage.gaussian_filter(ax**2 + ay**2, 2) + 1e-60) for ax, ay, _, w in rows]

    def flow(curl: Array) -> tuple[Array, Array]:
        psi = ops.inverse_laplacian(curl.reshape(volume.shape))
        return volume * ops.d_dy(psi), -volume * ops.d_dx(psi)

    def gradient(curl: Array, known: float) -> Array:
        ux, uy = flow(curl)
        fx = fy = np.zeros(volume.shape)
        for (ax, ay, rest, _), weight in zip(rows, weights, strict=True):
            misfit = weight * (ax * ux + ay * uy + known * rest)
            fx, fy = fx + ax * misfit, fy + ay * misfit
        return ops.inverse_laplacian(ops.d_dx(volume * fy) - ops.d_dy(volume * fx)).ravel() + curl

    size = volume.size
    normal = LinearOperator((size, size), lambda curl: gradient(curl, 0), dtype=float)
    curl, status = cg(normal, -gradient(np.zeros(size), 1), rtol=1e-2, maxiter=300)
    ux, uy = flow(curl)
    return start._replace(
        ux=start.ux + ux,
        uy=start.uy + uy,
        converged=start.converged and status == 0,
        uncertainty=ndimage.gaussian_filter(np.hypot(ux, uy), 2),
    )

"""The work on one plane: gather its stencil, solve, filter and reduce. Runs on the workers."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._kernels import closures, statistics
from .._kernels.lanczos import lanczos_filter
from .._kernels.plane import Array, Controls, Plane, Reach, Solution
from .._kernels.regularise import smoothed, smoothing_width
from .._kernels.solvers import SOLVERS
from .._kernels.spline import weighted_sum
from .._kernels.statistics import Vector
from .._kernels.stencils import derivative_weights
from .geometry import Geometry
from .schema import Status

# Values outside these SI bounds are fill values, or physically impossible.
_SPEED_OF_LIGHT = 3e8
_BOUNDS = {
    "rho": (0.0, 1e6),
    "temperature": (0.0, 1e10),
    **dict.fromkeys(("ux", "uy", "uz"), (-_SPEED_OF_LIGHT, _SPEED_OF_LIGHT)),
    **dict.fromkeys(("bx", "by", "bz"), (-500.0, 500.0)),
}
_STRATIFIED = ("rho",)  # interpolated as a logarithm

Address = tuple[str, int, int]  # variable, index of the input snapshot, index of the level
Levels = Mapping[Address, Array | None]


class Stencil(NamedTuple):
    """Where a plane and its neighbours lie, and the filter's cutoff at its height."""

    snapshot: int
    snapshots: range
    times: tuple[float, ...]
    levels: tuple[int, ...]
    cutoff: float | None


@dataclass(frozen=True)
class Recipe:
    """What is the same for all planes of a run."""

    geometry: Geometry
    dz: float
    reach: Mapping[str, Reach]
    has_truth: bool
    solver: str
    constraints: tuple[str, ...]
    controls: Controls
    smooth: float | None

    @property
    def variables(self) -> tuple[str, ...]:
        return (*self.reach, *(("ux", "uy") if self.has_truth else ()))

    def addresses(self, stencil: Stencil) -> list[Address]:
        found = [(name, stencil.snapshot, stencil.levels[2]) for name in self.variables]
        for name, reach in self.reach.items():
            found += [(name, t, stencil.levels[2]) for t in stencil.snapshots if reach.time]
            found += [(name, stencil.snapshot, k) for k in stencil.levels if reach.height]
        return list(dict.fromkeys(found))

    def gather(self, stencil: Stencil, levels: Levels) -> tuple[Plane | None, Vector | None]:
        """What the solver sees and, apart from it, the truth. Either is None if it has bad values."""
        now, level = stencil.snapshot, stencil.levels[2]
        good = {key: values for key in self.addresses(stencil) if (values := levels[key]) is not None}
        truth = None
        if ("ux", now, level) in good and ("uy", now, level) in good:
            truth = (good["ux", now, level].astype(np.float32), good["uy", now, level].astype(np.float32))
        if any(key not in good for key in self.addresses(stencil) if key[0] in self.reach):
            return None, truth
        here = {name: good[name, now, level] for name in self.reach}
        reaches = self.reach.items()
        times = np.array(stencil.times)
        plane = Plane(
            self.geometry.grid(here["rho"], here["uz"]),
            here,
            {name: [good[name, t, level] for t in stencil.snapshots] for name, r in reaches if r.time},
            {name: [good[name, now, k] for k in stencil.levels] for name, r in reaches if r.height},
            times,
            derivative_weights(times),
            self.dz,
        )
        return plane, truth

    def regularised(self, plane: Plane) -> Plane:
        return smoothed(plane, smoothing_width(self.controls.noise) if self.smooth is None else self.smooth)

    def solve(self, plane: Plane) -> Solution:
        """The unfiltered flow, in float32. A field that is not finite never counts as converged."""
        plane = self.regularised(plane)
        flow = SOLVERS[self.solver].solve(plane, self.controls)
        if self.constraints and flow.converged:
            flow = closures.correct(plane, flow, self.constraints, self.controls)
        ux, uy = flow.ux.astype(np.float32, copy=False), flow.uy.astype(np.float32, copy=False)
        return flow._replace(ux=ux, uy=uy, converged=flow.converged and math.isfinite(statistics.rms(ux, uy)))


def prepare_levels(name: str, planes: Array, interpolating: bool) -> tuple[Array, Array]:
    """Input planes (level, y, x) made ready for `level_from`, and which of them are good."""
    planes = planes.astype(np.result_type(planes.dtype, np.float32), copy=False)
    low, high = _BOUNDS[name]
    good = (planes.min(axis=(1, 2)) > low) & (planes.max(axis=(1, 2)) < high)  # false for NaN too
    if interpolating and name in _STRATIFIED:
        with np.errstate(divide="ignore", invalid="ignore"):
            planes = np.log(planes, dtype=np.float64)
    return planes, good


def level_from(name: str, planes: Array, good: Array, weights: tuple[float, ...], interpolating: bool) -> Any:
    """One level from the prepared planes that its spline weighs; None if any of them is bad."""
    if not good.all():
        return None
    values = weighted_sum(weights, planes) if len(weights) > 1 else planes[0].copy()
    return np.exp(values, out=values) if interpolating and name in _STRATIFIED else values


def filtered(flow: Vector, cutoff: float | None, plane: Plane) -> Vector:
    periodic = plane.grid.periodic
    return lanczos_filter(flow[0], cutoff, periodic), lanczos_filter(flow[1], cutoff, periodic)


def reconstruct_plane(recipe: Recipe, stencil: Stencil, plane: Plane | None, truth: Vector | None) -> dict:
    """The result's variables for one plane. Those that are left out take their fill values."""
    if plane is None:
        return {"status": Status.BAD_INPUT}
    solution = recipe.solve(plane)
    flow = filtered((solution.ux, solution.uy), stencil.cutoff, plane)
    found: dict[str, Any] = {
        "ux": flow[0],
        "uy": flow[1],
        "iterations": solution.iterations,
        "residual": solution.residual,
        "converged": solution.converged,
        "status": Status.GOOD if solution.converged else Status.NOT_CONVERGED,
        "is_periodic": plane.grid.periodic,
    }
    if not solution.converged:
        # Neither the field nor its scores may pass as good.
        return {name: value for name, value in found.items() if name not in ("ux", "uy")}
    found |= known_terms(plane) | flow_statistics(plane, flow, "reconstructed")
    if solution.uncertainty is not None:
        found["uncertainty"] = solution.uncertainty
        found["relative_uncertainty"] = statistics.rms(solution.uncertainty) / (
            statistics.rms(*flow) or math.nan
        )
    if truth is not None:
        found |= statistics.agreement(flow, truth) | flow_statistics(plane, truth, "true")
        found |= suffixed(statistics.agreement((solution.ux, solution.uy), truth), "unfiltered")
    return found


def known_terms(plane: Plane) -> dict[str, float]:
    return {
        "continuity_t": statistics.rms(plane.density_rate),
        "continuity_z": statistics.rms(plane.vertical_flux_divergence),
    }


def flow_statistics(plane: Plane, flow: Vector, origin: str) -> dict[str, Any]:
    terms = statistics.horizontal_flux_terms(plane.rho, flow, plane.grid)
    return suffixed({**statistics.vorticity_summary(flow, plane.grid), **terms}, origin)


def suffixed(values: Mapping[str, Any], suffix: str) -> dict[str, Any]:
    return {f"{name}_{suffix}": value for name, value in values.items()}

"""What a result records of one solved plane, by the names of `schema`, whichever kind of input it came from."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from .._kernels import statistics
from .._kernels.electromagnetic import mean_poynting_flux
from .._kernels.plane import Array, Grid, Solution
from .._kernels.statistics import Vector
from .schema import Status


def suffixed(values: Mapping[str, Any], suffix: str) -> dict[str, Any]:
    return {f"{name}_{suffix}": value for name, value in values.items()}


def by_origin(flow: Vector, truth: Vector | None) -> dict[str, Vector]:
    return {"reconstructed": flow} | ({} if truth is None else {"true": truth})


def solver_report(solution: Solution, grid: Grid) -> dict[str, Any]:
    return {
        "iterations": solution.iterations,
        "residual": solution.residual,
        "converged": solution.converged,
        "status": Status.GOOD if solution.converged else Status.NOT_CONVERGED,
        "is_periodic": grid.periodic,
    }


def flow_report(
    flow: Vector, unfiltered: Vector, uncertainty: Array | None, truth: Vector | None, grid: Grid
) -> dict[str, Any]:
    """The maps, their vorticity and their scores. `truth` must be NaN wherever `flow` is."""
    found: dict[str, Any] = {"ux": flow[0], "uy": flow[1]}
    for origin, velocity in by_origin(flow, truth).items():
        found |= suffixed(statistics.vorticity_summary(velocity, grid), origin)
    if uncertainty is not None:
        speed = statistics.rms_where_known(*flow) or math.nan
        found["uncertainty"] = uncertainty
        found["relative_uncertainty"] = statistics.rms_where_known(uncertainty) / speed
    if truth is not None:
        found |= statistics.agreement(flow, truth)
        found |= suffixed(statistics.agreement(unfiltered, truth), "unfiltered")
    return found


def energy_report(
    flow: Vector, truth: Vector | None, uz: Array, bx: Array, by: Array, bz: Array
) -> dict[str, float]:
    """Plane means of the upward Poynting flux."""
    found: dict[str, float] = {}
    for origin, velocity in by_origin(flow, truth).items():
        means = mean_poynting_flux((*velocity, uz), (bx, by, bz))
        found.setdefault("poynting_emergence", means.pop("emergence"))
        found |= {f"poynting_{term}_{origin}": mean for term, mean in means.items()}
    return found

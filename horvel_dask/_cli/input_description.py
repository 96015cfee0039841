"""What `horvel inspect` says of an input."""

from __future__ import annotations

import numpy as np
import xarray as xr

from .._errors import InputError
from .._kernels.closures import constraints_for
from .._kernels.plane import Array
from .._kernels.spline import interpolates
from .._planning.plan import Plan
from .._readers import physical_checks
from .._runner.run_arguments import RunArguments

_BOUNDARIES = {
    "periodic": "periodic",
    "open": "open",
    "likely": "periodic, as the input says, for each plane whose edges join smoothly",
    "unknown": "not stated: periodic for each plane whose edges join smoothly, else open",
}


def describe(request: RunArguments) -> dict[str, str]:
    atmosphere = request.open()
    rows = _contents(atmosphere)
    checks = physical_checks(atmosphere)
    rows["Checks"] = "\n".join(f"{'ok' if check.ok else 'WARNING'}: {check.message}" for check in checks)
    try:
        rows |= _solvable(request.plan(atmosphere))
    except InputError as error:
        rows["Solvable"] = f"nothing, with these settings. {error}"
    return rows


def _span(values: Array, unit: str) -> str:
    if values.size == 1:
        return f"1, at {values[0]:g} {unit}"
    low, high = (f"{step:.4g}" for step in (np.diff(values).min(), np.diff(values).max()))
    steps = f"step {low}" if low == high else f"uneven steps of {low} to {high}"
    return f"{values.size}, from {values[0]:g} to {values[-1]:g} {unit}, {steps} {unit}"


def _contents(atmosphere: xr.Dataset) -> dict[str, str]:
    labels = atmosphere["snapshot"].to_numpy()
    return {
        "Format": atmosphere.attrs["source_format"],
        "Read as": atmosphere.attrs["source_notes"],
        "Variables": ", ".join(f"{name} [{v.attrs.get('units', '?')}]" for name, v in atmosphere.items()),
        "Frame": "right-handed; height and uz are positive upward",
        "Snapshots": f"{labels.size}, numbered {labels[0]} to {labels[-1]}",
        "Times": _span(atmosphere["time"].to_numpy(), "s"),
        "Heights": _span(atmosphere["height"].to_numpy() / 1e3, "km"),
        **{f"Pixels in {axis}": _span(atmosphere[axis].to_numpy() / 1e3, "km") for axis in "xy"},
    }


def _solvable(plan: Plan) -> dict[str, str]:
    constraints = constraints_for("auto", [str(name) for name in plan.atmosphere])
    grid = "cubic splines of the input's" if interpolates(plan.levels) else "the input's own"
    return {
        "Solvable": f"{plan.shape[0] * plan.shape[1]} planes: snapshots {plan.labels[0]} to {plan.labels[-1]}\n"
        f"heights: {_span(plan.heights / 1e3, 'km')} ({grid})",
        "Boundary": _BOUNDARIES[plan.recipe.geometry.boundary],
        "Closures": f"irrotational; auto would use: {', '.join(constraints) or 'nothing more'}",
        "Truth": "ux and uy are present, and will score the result" if plan.recipe.has_truth else "none",
    }

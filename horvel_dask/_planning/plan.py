"""Turn an atmosphere and settings into a plan of planes, checking everything before any data is read."""

from __future__ import annotations

import dataclasses
import json
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from .._errors import InputError, warn
from .._kernels import closures
from .._kernels.plane import Array, Controls, Reach
from .._kernels.spline import Level, spline_level
from .._names import RESULT_MARK
from .._readers import conform
from .._settings import Settings
from .._version import __version__
from . import selection
from .geometry import geometry_of, was_trimmed
from .recipe import Recipe, Stencil
from .schema import FORMAT_VERSION, Output, is_result, result_outputs

_CARRIED_ATTRIBUTES = ("source", "source_format", "source_notes")


@dataclass(frozen=True)
class Plan:
    """The planes to solve: `snapshots` (indices into `atmosphere`) × `heights`, within `window`.

    `levels` are the even heights that stencils take, as splines of the input's; `columns` holds the five
    level indices of each solved height.
    """

    atmosphere: xr.Dataset
    settings: Settings
    recipe: Recipe
    snapshots: Array
    heights: Array
    window: tuple[slice, slice]
    times: Array
    levels: tuple[Level, ...]
    columns: tuple[tuple[int, ...], ...]
    cutoffs: tuple[float | None, ...]

    @property
    def shape(self) -> tuple[int, int]:
        return self.snapshots.size, self.heights.size

    @property
    def labels(self) -> Array:
        return self.atmosphere["snapshot"].to_numpy()[self.snapshots]

    @property
    def outputs(self) -> dict[str, Output]:
        return result_outputs(self.recipe.has_truth, bool(self.recipe.constraints))

    def stencil(self, row: int, column: int) -> Stencil:
        index = int(self.snapshots[row])
        around = selection.time_stencil(index, self.times.size, self.settings.neglect_time_derivative)
        times = self.times[around.start : around.stop] - self.times[index]
        return Stencil(index, around, tuple(times.tolist()), self.columns[column], self.cutoffs[column])

    def coordinates(self) -> dict[str, Any]:
        y, x = (self.atmosphere[axis].to_numpy()[part] for axis, part in zip("yx", self.window, strict=True))
        height = {**self.atmosphere["height"].attrs, "units": "m", "positive": "up"}
        return {
            "snapshot": ("snapshot", self.labels),
            "time": ("snapshot", self.times[self.snapshots], {"units": "s"}),
            "height": ("height", self.heights, height),
            "y": ("y", y, {"units": "m"}),
            "x": ("x", x, {"units": "m"}),
        }

    def attributes(self) -> dict[str, Any]:
        """Every setting, readable one by one and, exactly, as JSON in `settings`."""
        settings, geometry = self.settings, self.recipe.geometry
        attrs = {name: _attribute(value) for name, value in dataclasses.asdict(settings).items()}
        attrs |= {
            name: str(self.atmosphere.attrs[name])
            for name in _CARRIED_ATTRIBUTES
            if name in self.atmosphere.attrs
        }
        if geometry.boundary != "unknown":
            attrs["periodic"] = int(geometry.boundary != "open")
        return attrs | {
            "title": "Horizontal velocities reconstructed from the continuity equation",
            "horvel_version": __version__,
            RESULT_MARK: FORMAT_VERSION,
            "settings": settings.as_json(),
            "boundary": geometry.boundary if geometry.boundary in ("open", "periodic") else "auto",
            "closure_constraints": " ".join(self.recipe.constraints) or "none",
            "input_variables": " ".join(map(str, self.atmosphere.data_vars)),
            "vertical_step_km": self.recipe.dz / 1e3,
            "time_derivative_order": len(self.stencil(0, 0).times) - 1,
            "tuned_against_truth": int(
                isinstance(settings.cutoff, dict) and settings.cutoff["tuned_against_truth"]
            ),
            "whole_extent_x": geometry.nx * geometry.dx,
            "whole_extent_y": geometry.ny * geometry.dy,
        }


def _attribute(value: Any) -> str | float:
    """netCDF attributes are numbers or text."""
    if value is None:
        return "none"
    if isinstance(value, bool):
        return int(value)
    return json.dumps(value) if isinstance(value, dict | tuple) else value


def make_plan(atmosphere: xr.Dataset, settings: Settings, partial: bool = False) -> Plan:
    """With `partial`, plan only those selected snapshots whose five-point stencils have arrived."""
    if not isinstance(atmosphere, xr.Dataset):
        raise InputError(
            f"Expected an xarray Dataset, not {type(atmosphere).__name__}. Open files with open_atmosphere."
        )
    if is_result(atmosphere):
        raise InputError("This is a result, and an atmosphere with rho and uz is needed. Give its input.")
    trimmed = was_trimmed(atmosphere.data_vars.values())
    atmosphere = conform(atmosphere)
    labels, times = atmosphere["snapshot"].to_numpy(), atmosphere["time"].to_numpy().astype(float)
    native = atmosphere["height"].to_numpy().astype(float)

    window = selection.select_window(atmosphere.sizes["y"], atmosphere.sizes["x"], settings.crop)
    field = atmosphere[["y", "x"]].isel(y=window[0], x=window[1])
    cropped = trimmed or any(field.sizes[axis] != atmosphere.sizes[axis] for axis in "yx")
    geometry = geometry_of(field, settings.boundary, cropped)
    heights, dz = selection.select_heights(native, settings)
    snapshots = selection.select_snapshots(labels, settings, partial)
    if not settings.neglect_time_derivative:
        used = slice(max(snapshots[0] - 2, 0), snapshots[-1] + 3) if labels.size >= 5 else slice(None)
        selection.warn_about_series(labels[used], times[used])

    constraints = _constraints(atmosphere, settings)
    reach = {"rho": Reach(time=True, height=True), "uz": Reach(height=True)}
    for constraint in constraints:
        for name, more in closures.CONSTRAINTS[constraint].reach.items():
            if name in atmosphere:
                known = reach.get(name, Reach())
                reach[name] = Reach(known.time or more.time, known.height or more.height)
    controls = Controls(
        max_iterations=settings.max_iterations,
        tolerance=settings.tolerance,
        stop=settings.stop,
        stop_window=settings.stop_window,
        tukey=settings.tukey,
        wrap_cutouts=settings.boundary != "open",
        noise=settings.noise or {},
    )
    has_truth = "ux" in atmosphere and "uy" in atmosphere
    recipe = Recipe(geometry, dz, reach, has_truth, settings.solver, constraints, controls, settings.smooth)
    levels, columns = _levels(native, heights, dz)
    cutoffs = _cutoffs(settings.cutoff, heights)
    return Plan(atmosphere, settings, recipe, snapshots, heights, window, times, levels, columns, cutoffs)


def _constraints(atmosphere: xr.Dataset, settings: Settings) -> tuple[str, ...]:
    constraints = closures.constraints_for(settings.closure, [str(name) for name in atmosphere.data_vars])
    if constraints and settings.neglect_time_derivative:
        if settings.closure != "auto":
            raise InputError(
                f"The {settings.closure} closure follows changes in time, so the time derivative cannot be "
                "neglected. Give a series of snapshots, or use the irrotational closure."
            )
        constraints = ()
    if settings.closure == "auto" and not constraints:
        warn(
            "The closure 'auto' found no time series of temperature or magnetic field to use, so the result "
            "is irrotational."
        )
    return constraints


def _levels(
    native: Array, heights: Array, dz: float
) -> tuple[tuple[Level, ...], tuple[tuple[int, ...], ...]]:
    """The distinct levels that the height stencils take, and the five indices for each solved height."""
    wanted = (heights[:, None] + dz * np.arange(-2, 3)).ravel()
    order = np.argsort(wanted, kind="stable")
    is_new = np.diff(wanted[order], prepend=-np.inf) > 5e-3 * dz
    index = np.empty(wanted.size, dtype=int)
    index[order] = np.cumsum(is_new) - 1
    levels = tuple(spline_level(native, float(height)) for height in wanted[order][is_new])
    return levels, tuple(map(tuple, index.reshape(-1, 5).tolist()))


def _cutoffs(cutoff: float | dict[str, Any] | None, heights: Array) -> tuple[float | None, ...]:
    if not isinstance(cutoff, dict):
        return (cutoff,) * heights.size
    if cutoff["height_km"] is not None:
        return tuple(np.interp(heights / 1e3, cutoff["height_km"], cutoff["cutoff"]).tolist())
    if len(cutoff["cutoff"]) != heights.size:
        raise InputError(
            f"There are {len(cutoff['cutoff'])} cutoffs for {heights.size} solved heights. Give one for each, "
            "or a mapping from height in km to cutoff."
        )
    return cutoff["cutoff"]

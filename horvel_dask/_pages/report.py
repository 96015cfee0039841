"""One self-contained HTML page about a result."""

from __future__ import annotations

import base64
import json
import os
from collections.abc import Iterator, Mapping
from importlib.resources import files
from typing import Any

import jinja2
import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from .. import plots
from .._diagnostics import summary
from .._diagnostics.one_plane import at_height, at_snapshot
from .._output import new_file
from .._planning.schema import Status
from .._plots.common import as_png
from .source import ResultLike, result_with_input

_MOST_FLAGGED = 200
_OF_RESULT = {
    "flow": "The horizontal flow in one plane.",
    "correlation": "Agreement with the true flow by height.",
    "uncertainty": "The error that the closure expects, by height. No truth enters it.",
    "uncertainty_map": "Where the closure expects its errors.",
    "speed_and_direction": "Speed and direction.",
    "differences": "Errors beside the background and the true vertical vorticity. Squares mark the close-ups.",
    "arrows": "Close-ups, with arrows coloured by direction.",
    "filter_effect": "What the filter changes.",
    "vorticity": "Vertical vorticity by height, from the flow that the legend names.",
    "vorticity_histograms": "How much of the velocity gradient is vorticity, pixel by pixel.",
    "continuity_terms": "The sizes of the four terms of the continuity equation.",
}
_CAPTIONS = _OF_RESULT | {
    "fourier_comparison": "The same plane from the Fourier solver.",
    "matrices": "The diagonals of the paper's matrix and of its normal matrix.",
    "iterations": "Distance to the truth during steepest descent. The best iteration uses the truth.",
    "cutoff": "Agreement against the filter's cutoff. The best cutoff uses the truth.",
    "vertical_step": "Agreement against the step of the height derivative.",
    "cost": "Dense against compact storage.",
    "tukey": "The Fourier solver on a cut-out, against its window's taper.",
    "solvers": "The solvers side by side.",
}


def write_report(
    result: ResultLike,
    path: str | os.PathLike[str],
    atmosphere: xr.Dataset | None = None,
    *,
    snapshot: int | None = None,
    height_km: float | None = None,
    background: Any = None,
    overwrite: bool = False,
) -> None:
    """Write what was run, the headline numbers, the figures that apply and the flagged planes as one page.

    `result` is a store or a Dataset. Maps show one plane, over `background` (a (y, x) image) or uz, and take
    the truth from `atmosphere` or from the input files that the result names.
    """
    with new_file(path, overwrite) as temporary:
        result, atmosphere = result_with_input(result, atmosphere)
        result = with_reductions_loaded(result)
        figures = result_figures(result, atmosphere, snapshot, height_km, background)
        temporary.write_text(page(result, {name: as_png(f) for name, f in figures}), encoding="utf-8")


def with_reductions_loaded(result: xr.Dataset) -> xr.Dataset:
    """So that a lazy result is solved once, not once for each figure."""
    return result.assign(result.drop_dims(["x", "y"]).compute().data_vars)


def result_figures(
    result: xr.Dataset,
    atmosphere: xr.Dataset | None,
    snapshot: int | None,
    height_km: float | None,
    background: Any,
) -> Iterator[tuple[str, Figure]]:
    """The figures that apply, by the names of their functions."""
    good = result["status"] == Status.GOOD
    if not good.any():
        return
    # Unless the user chose the plane, show a good one.
    level = at_height(result if height_km is not None else result.sel(height=good.any("snapshot")), height_km)
    usable = level["status"] == Status.GOOD
    level = at_snapshot(level.sel(snapshot=usable) if snapshot is None and usable.any() else level, snapshot)
    where: dict[str, Any] = {"snapshot": int(level["snapshot"]), "height_km": float(level["height"]) / 1e3}
    applies = {
        "correlation": "r" in result,
        "uncertainty": "uncertainty" in result,
        "uncertainty_map": "uncertainty" in result,
        "differences": atmosphere is not None and "r" in result,
        "filter_effect": atmosphere is not None and bool(np.isfinite(level["filter_cutoff"])),
    }
    for name in _OF_RESULT:
        if not applies.get(name, True):
            continue
        if name in ("flow", "differences", "arrows"):
            yield name, getattr(plots, name)(result, atmosphere, background=background, **where)
        elif name in ("uncertainty_map", "speed_and_direction", "filter_effect"):
            yield name, getattr(plots, name)(result, atmosphere, **where)
        else:
            yield name, getattr(plots, name)(result)


def page(result: xr.Dataset, pictures: Mapping[str, bytes]) -> str:
    """The HTML, with PNG `pictures` by the names of their functions. All text from the result is escaped."""
    template = jinja2.Template((files(__package__) / "report.html").read_text("utf-8"), autoescape=True)
    flagged = summary.flagged_planes(result)
    return template.render(
        facts=_facts(result),
        counts=summary.plane_counts(result),
        cautions=summary.cautions(result),
        table=summary.height_table(result),
        has_truth="r" in result,
        pictures={_CAPTIONS[name]: base64.b64encode(png).decode() for name, png in pictures.items()},
        flagged=flagged[:_MOST_FLAGGED],
        unlisted=max(len(flagged) - _MOST_FLAGGED, 0),
        settings=json.loads(result.attrs["settings"]),
    )


def _facts(result: xr.Dataset) -> dict[str, str]:
    attrs, labels, heights = result.attrs, result["snapshot"].to_numpy(), result["height"].to_numpy() / 1e3
    inputs = json.loads(attrs.get("inputs", "[]"))
    dx, dy = (float(result[axis][1] - result[axis][0]) / 1e3 for axis in "xy")
    facts = {
        "Input": ", ".join(inputs[:3]) + (f" and {len(inputs) - 3} more" if len(inputs) > 3 else ""),
        "Source": attrs.get("source", ""),
        "Read as": attrs.get("source_notes", ""),
        "Snapshots": f"{labels.size}, from {labels[0]} to {labels[-1]}",
        "Heights": f"{heights.size}, from {heights[0]:g} to {heights[-1]:g} km",
        "Field": f"{result.sizes['x']} × {result.sizes['y']} pixels of {dx:.4g} × {dy:.4g} km",
        "Method": f"solver {attrs['solver']}, closure {attrs['closure']} (constraints: "
        f"{attrs['closure_constraints']}), boundary {attrs['boundary']}",
        "Version": f"horvel-dask {attrs['horvel_version']}",
    }
    return {name: text for name, text in facts.items() if text}

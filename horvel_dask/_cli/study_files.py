"""`horvel study` and `paper`."""

from __future__ import annotations

import dataclasses
from argparse import Namespace
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from .. import plots, studies
from .._cluster.connection import connect, watched
from .._cluster.options import ClusterOptions
from .._errors import InputError, warn
from .._output import new_file
from .._pages.report import page, result_figures
from .._planning.plan import Plan
from .._plots.common import as_png
from .._progress import log
from .._runner import run_and_update as runs
from .._runner.run_arguments import RunArguments
from .._settings import Settings
from .._store.layout import open_quietly, read_attributes
from .._studies.common import truth_plan
from .config import Config, PaperOptions
from .job import checked_cluster, request_of
from .shown_inputs import read_background
from .tables import print_summary

_SOLVER_SETTINGS = ("solver", "tolerance", "max_iterations", "stop", "stop_window", "tukey")
_CUTOFF_FILE = "cutoffs.json"


def study(arguments: Namespace) -> None:
    config = Config(arguments)
    request, name = request_of(config), arguments.name
    plan = request.plan()
    runs.warn_of_physics(plan)
    with (
        new_file(config.output / f"{name}.nc", arguments.overwrite) as data,
        new_file(config.output / f"{name}.png", arguments.overwrite) as picture,
    ):
        found = _compute(name, plan.atmosphere, request.settings.stated(), checked_cluster(config))
        found.to_netcdf(data, engine="h5netcdf")
        picture.write_bytes(as_png(_figure(name, found)))
        if name == "cutoff":
            with new_file(config.output / _CUTOFF_FILE, arguments.overwrite) as table:
                studies.save_cutoffs(found, table)
    tuned = " Its best values were chosen against the truth." * int(found.attrs.get("tuned_against_truth", 0))
    print(f"Wrote the {name} study to {config.output}.{tuned}")


def _compute(
    name: str, atmosphere: xr.Dataset, settings: Mapping[str, Any], cluster: ClusterOptions
) -> xr.Dataset:
    if name != "cost":
        truth_plan(atmosphere, settings)  # fail before a cluster is started
    log(f"Running the {name} study")
    with connect(cluster) as connection:
        return watched(connection, lambda: getattr(studies, name.replace("-", "_"))(atmosphere, **settings))


def _figure(name: str, found: xr.Dataset) -> Figure:
    return getattr(plots, name.replace("-", "_"))(found)


def paper(arguments: Namespace) -> None:
    config = Config(arguments)
    folder, cluster = config.output, checked_cluster(config)
    request, background = request_of(config, folder / "flow.zarr"), read_background(arguments.background)
    stated = request.settings.stated()
    plan = truth_plan(request.open(), stated)
    if not arguments.overwrite and not (folder / "cutoff.nc").exists() and any(folder.glob("*")):
        raise InputError(f"{folder} holds other files. Choose a new folder, or pass --overwrite.")
    runs.warn_of_physics(plan)

    found: dict[str, xr.Dataset] = {}
    for name, settings in _paper_studies(plan, config.group(PaperOptions)):
        path = folder / f"{name}.nc"
        stamp = f"{int(np.bitwise_xor.reduce(request.fingerprints(plan)))} {settings}"
        if not path.exists() or (
            found.setdefault(name, xr.load_dataset(path)).attrs.get("made_from") != stamp
        ):
            if path.exists() and not arguments.overwrite:
                raise InputError(
                    f"{path} came from other settings or input. Choose a new folder, or pass --overwrite."
                )
            found[name] = _compute(name, plan.atmosphere, settings, cluster).assign_attrs(made_from=stamp)
            with new_file(path, overwrite=True) as temporary:
                found[name].to_netcdf(temporary, engine="h5netcdf")
    studies.save_cutoffs(found["cutoff"], folder / _CUTOFF_FILE)
    if "cutoff" not in stated:  # as the paper does: each height's mean best cutoff
        tuned = Settings.from_keywords(stated | {"cutoff": folder / _CUTOFF_FILE})
        request = dataclasses.replace(request, settings=tuned)
    _run_if_needed(request, plan.atmosphere, cluster, arguments.overwrite)

    log("Drawing the figures")
    result, first = open_quietly(request.output), int(plan.labels[0])
    pictures = {
        name: as_png(figure)
        for name, figure in result_figures(result, plan.atmosphere, first, None, background)
    }
    pictures["fourier_comparison"] = as_png(plots.fourier_comparison(result, plan.atmosphere, snapshot=first))
    pictures["matrices"] = as_png(plots.matrices())
    pictures |= {name.replace("-", "_"): as_png(_figure(name, dataset)) for name, dataset in found.items()}
    (folder / "figures").mkdir(exist_ok=True)
    for name, png in pictures.items():
        (folder / "figures" / f"{name}.png").write_bytes(png)
    (folder / "report.html").write_text(page(result, pictures), "utf-8")
    print(f"Wrote the result, the studies, figures/ and report.html to {folder}.")
    print_summary(request.output)


def _paper_studies(plan: Plan, options: PaperOptions) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each study with its settings. Like the paper, the smaller ones take the first snapshot."""
    stated = plan.settings.stated()
    yield "cutoff", _without(stated, "cutoff")
    shared = _without(stated, *_SOLVER_SETTINGS)
    snapshots = options.iteration_snapshots or plan.settings.snapshots
    yield (
        "iterations",
        _without(shared, "closure") | {"snapshots": snapshots, "max_iterations": options.study_iterations},
    )
    first = {"snapshots": int(plan.labels[0])}
    native = plan.atmosphere["height"].to_numpy() / 1e3
    if native[0] <= 0 and native[-1] >= 600:
        yield "vertical-step", _without(stated, "heights_km", "vertical_step_km") | first
    else:
        warn("The vertical-step study is left out: it needs input from 0 to 600 km.")
    some_heights = {"heights_km": (plan.heights[:: -(-plan.heights.size // 8)] / 1e3).tolist()}
    smallest = min(plan.recipe.geometry.ny, plan.recipe.geometry.nx)
    yield (
        "cost",
        first
        | some_heights
        | {"sizes": [size for size in (16, 24, 32, 40) if size <= smallest] or [smallest]},
    )
    cut_out = (
        {} if plan.recipe.geometry.boundary == "open" else {"crop": max(smallest // 2, 5), "boundary": "auto"}
    )
    yield "tukey", shared | first | some_heights | cut_out
    yield "solvers", shared | first | some_heights


def _without(settings: Mapping[str, Any], *names: str) -> dict[str, Any]:
    return {name: value for name, value in settings.items() if name not in names}


def _run_if_needed(
    request: RunArguments, atmosphere: xr.Dataset, cluster: ClusterOptions, overwrite: bool
) -> None:
    plan, attrs = request.plan(atmosphere), read_attributes(request.output)
    finished = attrs is not None and attrs.get("complete")
    if not (
        finished
        and np.array_equal(open_quietly(request.output)["input_fingerprint"], request.fingerprints(plan))
    ):
        runs.run_once(request, plan, cluster, overwrite)

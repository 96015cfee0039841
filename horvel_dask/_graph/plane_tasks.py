"""The Dask graph: read → level (regrid and check, once each) → one task for each plane → variables."""

from __future__ import annotations

import uuid
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.highlevelgraph import HighLevelGraph, Layer
from dask.task_spec import Task, TaskRef

from .._kernels.plane import Array, Plane
from .._kernels.statistics import Vector
from .._planning.geometry import PLANE_DIMS
from .._planning.plan import Plan
from .._planning.recipe import Recipe, Stencil
from .._planning.schema import Output
from .generated_layer import GeneratedLayer, Key
from .level_tasks import LevelLayers

PlaneFunction = Callable[[Recipe, Stencil, Plane | None, Vector | None], Mapping[str, Any]]


def _plane_task(plan: Plan, function: PlaneFunction, names: Mapping[str, str], key: Key) -> Task:
    stencil = plan.stencil(key[1], key[2])
    levels = [TaskRef((names[name], *place)) for name, *place in plan.recipe.addresses(stencil)]
    return Task(key, _apply, function, plan.recipe, stencil, *levels)


def _apply(function: PlaneFunction, recipe: Recipe, stencil: Stencil, *levels: Array | None) -> Any:
    by_address = dict(zip(recipe.addresses(stencil), levels, strict=True))
    return function(recipe, stencil, *recipe.gather(stencil, by_address))


def plane_graph(plan: Plan, function: PlaneFunction, label: str) -> tuple[str, HighLevelGraph]:
    """The graph in which key (name, row, column) holds what `function` gives for that plane."""
    token = uuid.uuid4().hex  # hashing would read arrays in memory, and miss changed files
    layers: dict[str, Layer] = {}
    dependencies: dict[str, set[str]] = {}
    names = {}
    for variable in plan.recipe.variables:
        levels = LevelLayers(plan.atmosphere[variable], plan.levels, plan.window, token)
        levels.add_to(layers, dependencies)
        names[variable] = levels.name
    name = f"{label}-{token}"
    make = partial(_plane_task, plan, function, names)
    layers[name] = GeneratedLayer(name, tuple(map(range, plan.shape)), make)
    dependencies[name] = set(names.values())
    return name, HighLevelGraph(layers, dependencies)


def _pick_task(source: str, variable: str, shape: tuple[int, ...], dtype: str, fill: Any, key: Key) -> Task:
    return Task(key, _pick, TaskRef((source, *key[1:3])), variable, shape, dtype, fill)


def _pick(found: Mapping[str, Any], variable: str, shape: tuple[int, ...], dtype: str, fill: Any) -> Array:
    if variable not in found:
        return np.full((1, 1, *shape), fill, dtype)
    return np.asarray(found[variable], dtype).reshape(1, 1, *shape)


def map_planes(
    plan: Plan,
    function: PlaneFunction,
    outputs: Mapping[str, Output],
    label: str,
    coords: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """Lazily call `function` on every plane. Each of `outputs` becomes a variable with one chunk a plane."""
    source, graph = plane_graph(plan, function, label)
    dataset = xr.Dataset(coords={**plan.coordinates(), **(coords or {})}, attrs=plan.attributes())
    variables = {}
    for variable, output in outputs.items():
        shape = tuple(dataset.sizes[dim] for dim in output.dims)
        name = f"{variable}-{source.rsplit('-', 1)[1]}"
        axes = (*map(range, plan.shape), *[range(1)] * len(shape))
        layer = GeneratedLayer(
            name, axes, partial(_pick_task, source, variable, shape, output.dtype, output.fill)
        )
        full = HighLevelGraph({**graph.layers, name: layer}, {**graph.dependencies, name: {source}})
        chunks = (*((1,) * size for size in plan.shape), *((size,) for size in shape))
        array = da.Array(full, name, chunks, meta=np.empty((0,) * len(chunks), output.dtype))
        variables[variable] = ((*PLANE_DIMS, *output.dims), array, output.attrs)
    return dataset.assign(variables)

"""Put an input on the snapshots, levels and pixels of a flow, to compare, combine or plot them together."""

from __future__ import annotations

import uuid
from functools import partial

import dask.array as da
import numpy as np
import xarray as xr
from dask.highlevelgraph import HighLevelGraph, Layer
from dask.task_spec import Task, TaskRef

from .._errors import InputError
from .._graph.generated_layer import GeneratedLayer, Key
from .._graph.level_tasks import LevelLayers
from .._kernels.plane import Array
from .._kernels.spline import Level, spline_level
from .._planning.geometry import plane_dims
from .._planning.schema import MAP
from .._readers import conform
from .levels import HEIGHT, vertical_of

_FLOW = ("ux", "uy")
_ADVICE = "Give the atmosphere that the flow came from."


def conform_flow(dataset: xr.Dataset) -> xr.Dataset:
    """On heights if it has any, and else on optical depth."""
    if vertical_of(dataset) is HEIGHT:
        return conform(dataset, required=_FLOW)
    return _on_log_tau(dataset)


def _on_log_tau(dataset: xr.Dataset) -> xr.Dataset:  # INTERIM
    from .levels import with_plane_dims

    if "snapshot" not in dataset.coords:
        dataset = dataset.assign_coords(snapshot=0, time=0.0)
    dataset = with_plane_dims(dataset[[n for n in dataset if "x" in dataset[n].dims]])
    return dataset.sortby(["log_tau", "y", "x"]).transpose("snapshot", "log_tau", "y", "x")


def conform_like(source: xr.Dataset, flow: xr.Dataset, required: tuple[str, ...] = ()) -> xr.Dataset:
    """An atmosphere, an observation or a truth alone, conformed on the kind of levels that `flow` has."""
    if vertical_of(flow) is HEIGHT:
        return conform(source, required=required)
    return _on_log_tau(source)


def on_grid_of(source: xr.Dataset, flow: xr.Dataset, strict: bool = True) -> xr.Dataset:
    """A conforming `source`, lazily, with the dimensions of `flow`. Bad values are NaN; a map serves all levels.

    Unless `strict`, an observation's variables that do not reach the flow's levels are left out, not refused.
    """
    vertical, dims = vertical_of(flow), (*plane_dims(flow), *MAP)
    rows = _positions(source, flow, "snapshot", 0)
    y, x = (_positions(source, flow, axis, 0.01 * abs(float(np.diff(flow[axis][:2])[0]))) for axis in "yx")
    shape = (rows.size, flow[vertical.dim].size, y.size, x.size)
    levels: list[Level] = []
    if vertical.dim in source.dims:
        try:
            levels = _levels(source, flow)
        except InputError:
            if strict or vertical is HEIGHT:
                raise
    variables = {}
    for name, array in source.data_vars.items():
        if array.dims == dims and levels:
            variables[name] = (dims, _interpolated(array, levels, rows, y, x), array.attrs)
        elif array.dims == ("snapshot", *MAP):
            maps = array.variable.chunk({"snapshot": 1, "y": -1, "x": -1})[rows, y, x].data
            spread = da.broadcast_to(maps[:, None], shape, chunks=(1, 1, *shape[2:]))
            variables[name] = (dims, spread, array.attrs)
    matched = xr.Dataset(variables)
    matched = matched.squeeze([dim for dim in matched.dims if dim not in flow.dims])
    return matched.assign_coords({name: flow[name] for name in (*dims, "time") if name in flow.coords})


def _levels(source: xr.Dataset, flow: xr.Dataset) -> list[Level]:
    vertical = vertical_of(flow)
    native, wanted = vertical.values(source), vertical.values(flow)
    if wanted.min() < native[0] - 1e-3 or wanted.max() > native[-1] + 1e-3:
        raise InputError(
            f"The flow spans {vertical.span(flow)}, and the atmosphere only {vertical.span(source)}. {_ADVICE}"
        )
    return [spline_level(native, level) if native.size > 1 else Level(0, (1.0,)) for level in wanted]


def _interpolated(array: xr.DataArray, levels: list[Level], rows: Array, y: Array, x: Array) -> da.Array:
    token = uuid.uuid4().hex
    source = LevelLayers(array, levels, (slice(y[0], y[-1] + 1), slice(x[0], x[-1] + 1)), token)
    layers: dict[str, Layer] = {}
    dependencies = {(name := f"matched-{array.name}-{token}"): {source.name}}
    source.add_to(layers, dependencies)
    make = partial(_task, source.name, rows.tolist(), y - y[0], x - x[0])
    layers[name] = GeneratedLayer(name, (range(rows.size), range(len(levels)), range(1), range(1)), make)
    chunks = ((1,) * rows.size, (1,) * len(levels), (y.size,), (x.size,))
    return da.Array(HighLevelGraph(layers, dependencies), name, chunks, meta=np.empty((0,) * 4, np.float32))


def _positions(source: xr.Dataset, flow: xr.Dataset, axis: str, tolerance: float) -> Array:
    known, wanted = source[axis].to_numpy(), np.atleast_1d(flow[axis])
    nearest = np.array([np.abs(known - value).argmin() for value in wanted])
    if (lacking := wanted[np.abs(known[nearest] - wanted) > tolerance]).size:
        raise InputError(f"The flow has {axis} = {lacking[0]:g}, and the atmosphere does not. {_ADVICE}")
    return nearest


def _task(source: str, rows: list[int], y: Array, x: Array, key: Key) -> Task:
    return Task(key, _chunk, TaskRef((source, rows[key[1]], int(key[2]))), y, x)


def _chunk(level: Array, y: Array, x: Array) -> Array:
    return level[np.ix_(y, x)].astype(np.float32)[None, None]

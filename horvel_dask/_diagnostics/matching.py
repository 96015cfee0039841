"""Put an atmosphere on the snapshots, heights and pixels of a result, to compare or to plot them together."""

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
from .._kernels.spline import spline_level
from .._names import DIMS
from .._planning.geometry import PLANE_DIMS


def on_grid_of(atmosphere: xr.Dataset, flow: xr.Dataset) -> xr.Dataset:
    """A conforming `atmosphere`, lazily, with the dimensions of `flow`. Planes with bad values are NaN."""
    rows = _positions(atmosphere, flow, "snapshot", 0)
    y, x = (
        _positions(atmosphere, flow, axis, 0.01 * abs(float(np.diff(flow[axis][:2])[0]))) for axis in "yx"
    )
    window = (slice(y[0], y[-1] + 1), slice(x[0], x[-1] + 1))
    native, heights = atmosphere["height"].to_numpy(), np.atleast_1d(flow["height"])
    if heights.min() < native[0] - 1 or heights.max() > native[-1] + 1:
        raise InputError(
            f"The flow spans {heights.min() / 1e3:g} to {heights.max() / 1e3:g} km, and the atmosphere only "
            f"{native[0] / 1e3:g} to {native[-1] / 1e3:g} km. Give the atmosphere that the flow came from."
        )
    levels = [spline_level(native, height) for height in heights]
    token, variables = uuid.uuid4().hex, {}
    for variable, array in atmosphere.data_vars.items():
        if array.dims != DIMS:
            continue
        source = LevelLayers(array, levels, window, token)
        layers: dict[str, Layer] = {}
        dependencies = {(name := f"matched-{variable}-{token}"): {source.name}}
        source.add_to(layers, dependencies)
        make = partial(_task, source.name, rows.tolist(), y - y[0], x - x[0])
        layers[name] = GeneratedLayer(name, (range(rows.size), range(heights.size), range(1), range(1)), make)
        chunks = ((1,) * rows.size, (1,) * heights.size, (y.size,), (x.size,))
        data = da.Array(
            HighLevelGraph(layers, dependencies), name, chunks, meta=np.empty((0,) * 4, np.float32)
        )
        variables[variable] = (DIMS, data, array.attrs)
    matched = xr.Dataset(variables).squeeze([dim for dim in PLANE_DIMS if dim not in flow.dims])
    return matched.assign_coords({name: flow[name] for name in (*DIMS, "time") if name in flow.coords})


def _positions(atmosphere: xr.Dataset, flow: xr.Dataset, axis: str, tolerance: float) -> Array:
    known, wanted = atmosphere[axis].to_numpy(), np.atleast_1d(flow[axis])
    nearest = np.array([np.abs(known - value).argmin() for value in wanted])
    if (lacking := wanted[np.abs(known[nearest] - wanted) > tolerance]).size:
        raise InputError(
            f"The flow has {axis} = {lacking[0]:g}, and the atmosphere does not. Give the atmosphere that the "
            "flow came from."
        )
    return nearest


def _task(source: str, rows: list[int], y: Array, x: Array, key: Key) -> Task:
    return Task(key, _chunk, TaskRef((source, rows[key[1]], int(key[2]))), y, x)


def _chunk(level: Array | None, y: Array, x: Array) -> Array:
    if level is None:
        return np.full((1, 1, y.size, x.size), np.nan, np.float32)
    return level[np.ix_(y, x)].astype(np.float32)[None, None]

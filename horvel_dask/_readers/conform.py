"""Bring a Dataset that the user opened or built, or bare arrays, to the form of an atmosphere."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from .._errors import InputError
from .._names import DIMS, RESULT_MARK
from .._read_options import COORDINATES, REQUIRED, VARIABLES, ReadOptions
from . import grid, times
from .assembly import assemble
from .formats.containers import periodic_flag, pieces_of
from .layout import Entry, Layout, Placed, find_variables, fit_axes, interpret
from .meanings import conversions, missing_variable
from .records import Context, Meaning
from .series import gather
from .storage import Box
from .units import Conversion
from .volumes import float_type

_WHERE = "the Dataset"
_NAMES = dict(zip("tzyx", DIMS, strict=True))
_PACKING = ("_FillValue", "missing_value", "scale_factor", "add_offset")


def conform(
    dataset: xr.Dataset, options: ReadOptions | None = None, required: tuple[str, ...] = REQUIRED
) -> xr.Dataset:
    """The atmosphere in a Dataset: SI, z and uz upward, on ascending (snapshot, height, y, x) axes.

    Only coordinates are read, and arrays that need no change are passed on as they are. A quantity that has
    its contract name and no `units` attribute is taken as SI, unless another quantity is in other units.
    """
    if not isinstance(dataset, xr.Dataset):
        raise InputError(
            f"The atmosphere is a {type(dataset).__name__}; expected an xarray.Dataset. "
            "Open files with open_atmosphere, and wrap bare arrays with from_arrays."
        )
    context = Context(options or ReadOptions())
    if empty := [str(dim) for dim, length in dataset.sizes.items() if length == 0]:
        raise InputError(
            f"The Dataset is empty along {', '.join(empty)}. Check the selection: coordinates of an atmosphere "
            "are in metres and ascending."
        )
    if any(key in variable.attrs for variable in dataset.variables.values() for key in _PACKING):
        dataset = xr.decode_cf(dataset, decode_times=False, decode_timedelta=False)
    entries = {str(name): _entry(variable) for name, variable in dataset.variables.items()}
    names, stated = find_variables(entries, context.options, _WHERE), context.options.names or {}
    for name in VARIABLES:
        if name not in names and (name in required or name in stated):
            where = (
                "The Dataset, a result of this package," if RESULT_MARK in dataset.attrs else "The Dataset"
            )
            raise missing_variable(name, where, stated.get(name), list(map(str, dataset.data_vars)))
        if name in names and dataset[names[name]].dtype.kind not in "iuf":
            raise InputError(
                f"'{names[name]}' holds {dataset[names[name]].dtype} values; expected real numbers."
            )
    layout = interpret(entries, names, context.options, _WHERE)
    if layout.columns or ("height" in layout.axes and layout.axes["height"].values.ndim > 1):
        return _on_common_grid(dataset, entries, layout, context)
    if context.options.offset_map_km:
        raise InputError(
            "offset_map_km aligns columns that each have their own heights; the Dataset has none."
        )
    return _relabelled(dataset, layout, context)


@dataclasses.dataclass(frozen=True)
class _HeldArray:
    """A variable of a Dataset, in the guise of an array on disk."""

    variable: xr.Variable
    path = _WHERE

    @property
    def shape(self) -> tuple[int, ...]:
        return self.variable.shape

    @property
    def dtype(self) -> str:
        return self.variable.dtype.str

    def read(self, box: Box) -> np.ndarray:
        return np.array(self.variable[box].compute(scheduler="synchronous").values)

    def run_length(self, axis: int, others: tuple[int, ...]) -> int:
        return self.shape[axis]


def _entry(variable: xr.Variable) -> Entry:
    dims = tuple(map(str, variable.dims))
    held = _HeldArray(variable.to_base_variable())
    return Entry(variable.shape, dims, variable.attrs, lambda: held.read(()), held)


def _on_common_grid(
    dataset: xr.Dataset, entries: Mapping[str, Entry], layout: Layout, context: Context
) -> xr.Dataset:
    pieces = pieces_of(Path(_WHERE), entries, layout, dataset.attrs, context)
    return assemble(gather(pieces, context), "dataset", context, in_memory=True)


def _relabelled(dataset: xr.Dataset, layout: Layout, context: Context) -> xr.Dataset:
    options, sizes = context.options, layout.sizes
    meanings: dict[str, Meaning] = {name: part.meaning for name, part in layout.variables.items()}
    meanings |= {name: axis.meaning for name, axis in layout.axes.items()}
    if layout.times:
        meanings["time"] = layout.times[0].meaning
    grid.require_coordinates(meanings, sizes["t"], options, "The Dataset")
    found = conversions(grid.still_needed(meanings, options, False), context, "The Dataset", in_memory=True)
    height = grid.vertical(layout.axes.get("height"), sizes["z"], found.get("height"), context, _WHERE)
    lines = {"height": height._replace(values=grid.from_zero_height(height.values, context))}
    lines |= {
        n: grid.horizontal(n, layout.axes.get(n), sizes[n], found.get(n), context, _WHERE) for n in "yx"
    }
    attrs = {key: value for key, value in dataset.attrs.items() if key != "periodic"} | periodic_flag(
        dataset.attrs
    )

    order, labels, seconds = _snapshots(layout, found.get("time", Conversion()), context)
    if layout.times and layout.times[0].dated and options.cadence_s is None:
        seconds, attrs["time_origin"] = times.from_first_date(seconds, context)
    picks: dict[str, Any] = {name: slice(None, None, -1) for name, line in lines.items() if line.reversed}
    if np.any(np.diff(order) < 0):
        picks["snapshot"] = order

    variables = {
        name: _variable(dataset.variables[placed.name], name, placed, picks, found[name])
        for name, placed in layout.variables.items()
        if name in found
    }
    coords: dict[str, Any] = {"snapshot": labels, "time": ("snapshot", seconds, grid.labels("time"))}
    coords |= {name: (name, line.values, grid.labels(name)) for name, line in lines.items()}
    attrs.setdefault("source_notes", "\n".join(context.notes))
    return xr.Dataset(variables, coords, attrs)


def _snapshots(
    layout: Layout, to_seconds: Conversion, context: Context
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The order of the snapshots, then their numbers and times in that order."""
    count = layout.sizes["t"]
    names = [f"snapshot {label}" for label in layout.labels or range(count)]
    labels = layout.labels if len(set(layout.labels or ())) == count else None
    stored = [time.value * to_seconds.factor for time in layout.times] if layout.times else None
    order, seconds = times.arrange(stored, labels, names, context)
    if labels is None:
        return order, np.arange(count), seconds
    return order, times.ascending_labels([labels[n] for n in order], [names[n] for n in order]), seconds


def _variable(
    stored: xr.Variable, name: str, placed: Placed, picks: Mapping[str, Any], conversion: Conversion
) -> xr.Variable:
    variable = stored.to_base_variable()
    dims = tuple(_NAMES.get(letter, f"extra{n}") for n, letter in enumerate(placed.axes))
    changes = not conversion.is_identity or variable.dtype != float_type(variable.dtype)
    if variable.chunks is None and (changes or picks or dims != DIMS):
        # Arithmetic would load or copy a whole array; as dask chunks it waits until planes are needed.
        variable = variable.chunk(
            {
                dim: 1 if k in "tz" and placed.axes[-1] != k else -1
                for dim, k in zip(variable.dims, placed.axes, strict=True)
            }
        )
    variable.dims = dims
    if dims != DIMS:
        variable = variable.isel({dim: 0 for dim in dims if dim not in DIMS})
        variable = variable.set_dims([*(dim for dim in DIMS if dim not in dims), *variable.dims]).transpose(
            *DIMS
        )
    if picks:
        variable = variable.isel(picks)
    if changes:
        variable = xr.Variable(DIMS, conversion.apply(variable.data.astype(float_type(variable.dtype))))
    variable.attrs = grid.labels(name)
    # The shape on disk shows whether the field was cropped; the packing on disk no longer applies.
    remembered = stored.encoding.get("original_shape") if dims == DIMS else None
    variable.encoding = {"original_shape": remembered} if remembered else {}
    return variable


def from_arrays(*, axes: str = "t,z,y,x", periodic: bool | None = None, **given: Any) -> xr.Dataset:
    """An atmosphere from bare NumPy or dask arrays.

    Parameters
    ----------
    axes
        The axes of the variables, slowest first. Without t, they are one snapshot.
    periodic
        Whether the field wraps around in x and y, if known.
    **given
        The variables `rho` and `uz`, and perhaps `ux`, `uy`, `temperature`, `bx`, `by`, `bz`; the 1-D
        coordinates `time`, `height`, `y`, `x` and `snapshot`; and options of `open_atmosphere`, such as
        `pixel_km` and `cadence_s` in place of coordinates. Values are in SI, with uz positive upward,
        unless they are astropy quantities or `units` and `uz_positive` say otherwise.

    Examples
    --------
    >>> cubes = np.ones((5, 6, 16, 20))
    >>> dict(from_arrays(rho=3e-4 * cubes, uz=cubes, height=np.arange(6) * 2e4, pixel_km=48, cadence_s=10).sizes)
    {'snapshot': 5, 'height': 6, 'y': 16, 'x': 20}
    """
    arrays = {name: given.pop(name, None) for name in (*VARIABLES, *COORDINATES, "snapshot")}
    options = ReadOptions.from_keywords(given | {"axes": axes})
    options = dataclasses.replace(options, units={"default": "si"} | (options.units or {}))
    variables = {}
    try:
        for name, values in arrays.items():
            if values is None:
                continue
            attrs = (
                {"units": str(values.unit)} if hasattr(values, "unit") and hasattr(values, "value") else {}
            )
            values = values.value if attrs else values
            values = values.data if isinstance(values, xr.DataArray) else values
            values = values if hasattr(values, "ndim") else np.asarray(values)
            if name in VARIABLES or values.ndim > 2:
                letters = fit_axes(str(options.axes), values.shape, name)
                dims = [_NAMES.get(letter, letter) for letter in letters]
            else:
                dims = ["snapshot" if name == "time" else name][: values.ndim]
            variables["z" if name == "height" and values.ndim > 2 else name] = xr.Variable(
                dims, values, attrs
            )
        dataset = xr.Dataset(variables, attrs={} if periodic is None else {"periodic": int(periodic)})
    except InputError:
        raise
    except (ValueError, TypeError) as error:
        raise InputError(f"The arrays do not fit the axes {options.axes}: {error}") from error
    return conform(dataset, options)

"""What all files of named arrays share: CF packing, and the step from a layout to pieces."""

from __future__ import annotations

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..._errors import InputError
from ..layout import Entry, Layout, Placed, find_variables, interpret
from ..meanings import missing_variable
from ..naming import attribute
from ..records import RESULT_MARK, Axis, Columns, Context, Field, Instant, Meaning, Piece
from ..storage import Box, Stored, box_shape, whole
from ..times import decimals, instants
from ..volumes import Packing, Section

_NETCDF_FILL = 9.969209968386869e36  # What netCDF leaves in floats that were never written.


def plain_value(value: Any) -> Any:
    """An attribute as a Python value: text for bytes, a scalar for an array of one."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.item() if value.size == 1 else value.tolist()
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def stored_entry(
    array: Stored, dims: tuple[str, ...] | None, attrs: Mapping[str, Any], load: Any = None
) -> Entry:
    """An array with CF attributes. `load` may give its stored values more quickly than opening it again."""
    packing = _packing(attrs, np.dtype(array.dtype))

    def values() -> np.ndarray:
        stored = np.asarray(load() if load else array.read(whole(array.shape)))
        if packing is None or (stored.dtype.kind in "iu" and (packing.scale, packing.offset) == (1, 0)):
            return stored
        return packing.unpack(np.atleast_1d(stored).copy()).reshape(stored.shape)

    return Entry(array.shape, dims, attrs, values, array, packing)


def _packing(attrs: Mapping[str, Any], dtype: np.dtype) -> Packing | None:
    if dtype.kind not in "iuf":
        return None
    fills = [float(fill) for key in ("_FillValue", "missing_value") for fill in np.ravel(attrs.get(key, []))]
    if dtype.kind == "f" and dtype.itemsize >= 4 and "_FillValue" not in attrs:
        fills.append(_NETCDF_FILL)
    low, high = attrs.get(
        "valid_range", (attrs.get("valid_min", -math.inf), attrs.get("valid_max", math.inf))
    )
    scale, offset = float(attrs.get("scale_factor", 1)), float(attrs.get("add_offset", 0))
    # CF states the valid range in stored values, but writers of packed data often state it unpacked.
    limited = (low, high) != (-math.inf, math.inf) and (scale, offset) == (1, 0)
    valid = (float(low), float(high)) if limited else None
    packing = Packing(tuple(fill for fill in fills if not math.isnan(fill)), scale, offset, valid)
    return None if packing == Packing() else packing


def periodic_flag(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """{"periodic": 0 or 1} if the attributes say so clearly."""
    word = attribute(attrs, "periodic").lower()
    known = {"1": 1, "1.0": 1, "true": 1, "yes": 1, "0": 0, "0.0": 0, "false": 0, "no": 0}
    return {"periodic": known[word]} if word in known else {}


def describe_arrays(
    path: Path, entries: Mapping[str, Entry], attrs: Mapping[str, Any], context: Context
) -> list[Piece]:
    """The pieces in a file of named arrays."""
    if RESULT_MARK in attrs:
        context.passed_over[path] = own_result(path)
        return []
    names = find_variables(entries, context.options, path)
    if not names:
        stated = (context.options.names or {}).get("rho")
        context.passed_over[path] = missing_variable("rho", path, stated, list(entries))
        return []
    layout = interpret(entries, names, context.options, path)
    if layout.times is None and layout.sizes["t"] == 1 and isinstance(attrs.get("time"), int | float):
        meaning = Meaning("the attribute time", attribute(attrs, "time_units", "time_unit") or None)
        layout.times = instants(np.array([attrs["time"]]), meaning, path)
    return pieces_of(path, entries, layout, attrs, context)


def own_result(path: Path) -> InputError:
    return InputError(f"{path} is a result of this package; expected an atmosphere, with rho and uz.")


class _Levels:
    """Heights that all pixels of one snapshot share, as a volume."""

    dtype = np.dtype(np.float64)

    def __init__(self, values: np.ndarray) -> None:
        self.values = decimals(values)

    def read(self, box: Box) -> np.ndarray:
        return np.broadcast_to(self.values[box[0], None, None], box_shape(box)).copy()


def pieces_of(
    path: Path, entries: Mapping[str, Entry], layout: Layout, attrs: Mapping[Any, Any], context: Context
) -> list[Piece]:
    """One piece for each snapshot of a layout."""

    def section(placed: Placed, index: int) -> Section:
        entry = entries[placed.name]
        if entry.array is None or np.dtype(entry.array.dtype).kind not in "iuf":
            raise InputError(f"'{placed.name}' in {path} does not hold real numbers.")
        if "z" not in placed.axes:
            raise InputError(f"'{placed.name}' in {path} has one height; ∂(ρ uz)/∂z needs several.")
        return Section.of(entry.array, placed.axes, entry.packing, t=index)

    def height(index: int) -> Axis | Columns | None:
        if layout.columns:
            log_tau = section(layout.log_tau, index) if layout.log_tau else None
            return Columns(section(layout.columns, index), layout.columns.meaning, log_tau)
        axis = layout.axes.get("height")
        return Columns(_Levels(axis.values[index]), axis.meaning) if axis and axis.values.ndim > 1 else axis

    first = next(iter(layout.variables.values()))
    context.note(f"Stored axes, slowest first: {', '.join(first.axes.replace('-', ''))}.")
    carried = {key: attrs[key] for key in ("title", "source") if isinstance(attrs.get(key), str)}
    carried |= {
        k: attrs[k] for k in ("whole_extent_x", "whole_extent_y") if isinstance(attrs.get(k), int | float)
    }
    carried |= periodic_flag(attrs) | {"arrays": list(entries)}
    count = layout.sizes["t"]
    times: list[Instant] | list[None] = layout.times or [None] * count
    return [
        Piece(
            path,
            tuple(layout.sizes[letter] for letter in "zyx"),
            {
                name: Field(section(placed, index), placed.meaning)
                for name, placed in layout.variables.items()
            },
            height(index),
            layout.axes.get("y"),
            layout.axes.get("x"),
            times[index],
            label=layout.labels[index] if layout.labels else None,
            index=index if count > 1 else None,
            thickness=section(first, index).thickness,
            attrs=carried,
        )
        for index in range(count)
    ]

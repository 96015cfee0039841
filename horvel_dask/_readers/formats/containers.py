"""What all files of named arrays share: CF packing, and the step from a layout to pieces."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..._errors import InputError
from ..._names import RESULT_MARK
from ..._read_options import REQUIRED
from ..guards import grid_sizes
from ..layout import Entry, Layout, Placed, find_variables, fit_axes, interpret
from ..meanings import missing_variable
from ..naming import attribute
from ..records import Axis, Columns, Context, Field, Instant, Meaning, Piece
from ..storage import Box, Stored, box_shape, whole
from ..times import decimals, instants
from ..volumes import Packing, Section, Volume

_NETCDF_FILL = 9.969209968386869e36  # What netCDF leaves in floats that were never written.


def plain_value(value: Any) -> Any:
    """An attribute as a Python value: text for bytes, a scalar for an array of one."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.item() if value.size == 1 else value.tolist()
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def stored_entry(
    array: Stored,
    dims: tuple[str, ...] | None,
    attrs: Mapping[str, Any],
    load: Callable[[], Any] | None = None,
    *,
    packing: Packing | None = None,
    netcdf: bool = True,
) -> Entry:
    """An array that `netcdf` attributes or `packing` describe. `load` may be quicker than opening it again."""
    packing = _packing(attrs, np.dtype(array.dtype)) if netcdf else packing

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


def relabelled(path: Path, name: str, entry: Entry, choices: Sequence[tuple[str, ...]], unit: str) -> Entry:
    """An array of a format that fixes axes by position, with the format's unit if it states none."""
    for dims in choices:
        if len(dims) == len(entry.shape):
            return dataclasses.replace(
                entry, dims=dims, attrs={"units": attribute(entry.attrs, "units") or unit}
            )
    raise InputError(
        f"'{name}' in {path} has shape {entry.shape}; expected the axes ({', '.join(choices[-1])})."
    )


@dataclasses.dataclass(frozen=True, slots=True)
class _Slot:
    """One variable of an array that has an axis of variables."""

    array: Stored
    axis: int
    slot: int

    @property
    def path(self) -> str:
        return self.array.path

    @property
    def dtype(self) -> str:
        return self.array.dtype

    @property
    def shape(self) -> tuple[int, ...]:
        return self.array.shape[: self.axis] + self.array.shape[self.axis + 1 :]

    def read(self, box: Box) -> np.ndarray:
        part = slice(self.slot, self.slot + 1)
        return self.array.read((*box[: self.axis], part, *box[self.axis :])).squeeze(self.axis)

    def run_length(self, axis: int, others: tuple[int, ...]) -> int:
        first, *rest = (n + (n >= self.axis) for n in (axis, *others))
        return self.array.run_length(first, tuple(rest))


def _with_slots(path: Path, entries: Mapping[str, Entry], axes: str) -> dict[str, Entry]:
    """The entries, with the one that has an axis of variables split into entries "0", "1" and so on."""
    packed = [name for name, entry in entries.items() if len(entry.shape) >= 4]
    if len(packed) > 1:
        raise InputError(
            f"axes has an axis v of variables, but {path} has several cubes: {', '.join(packed)}."
        )
    split = {name: entry for name, entry in entries.items() if name not in packed}
    for entry in (entries[name] for name in packed):
        axis = fit_axes(axes, entry.shape, str(path)).index("v")
        assert entry.array is not None
        for slot in range(*grid_sizes(path, [entry.shape[axis]])):
            array = _Slot(entry.array, axis, slot)
            split[str(slot)] = stored_entry(array, None, {}, packing=entry.packing, netcdf=False)
    return split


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
    if "v" in (context.options.axes or ""):
        entries = _with_slots(path, entries, str(context.options.axes))
    names = find_variables(entries, context.options, path)
    if not names:
        stated = (context.options.names or {}).get("rho")
        error = missing_variable("rho", path, stated, list(entries))
        if any(entry.dims is None and len(entry.shape) >= 4 for entry in entries.values()):
            error = InputError(
                f"{error} If one array holds several variables, state its axes and slots, as in --axes y,x,z,v "
                "--names rho=0 --names uz=1, or --format sir for the 11 columns of SIR and DeSIRe."
            )
        context.passed_over[path] = error
        return []
    try:
        layout = interpret(entries, names, context.options, path)
    except InputError as error:
        if any(name in REQUIRED and len(entries[names[name]].shape) > 2 for name in names):
            raise
        context.passed_over[path] = error  # Such as maps of a tracked flow, kept beside the cubes.
        context.note(
            f"{path.name} is not used: its {', '.join(names.values())} are not cubes with known axes."
        )
        return []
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
            log_tau: Volume | None = None
            if layout.log_tau is not None:
                log_tau = (
                    _Levels(layout.log_tau.values)
                    if isinstance(layout.log_tau, Axis)
                    else section(layout.log_tau, index)
                )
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

"""Coordinates in metres and ascending, from what a file stores or the options state."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError
from .._read_options import ReadOptions, spelled
from .records import Axis, Context, Meaning
from .times import decimals
from .units import SI, Conversion

_SINGLE = 4 * float(np.finfo(np.float32).eps)
_ROUNDED_PIXEL = 0.02  # Coordinates printed with few digits miss an even grid by this part of a pixel.
_LONG_NAMES = {
    "rho": "mass density",
    "uz": "vertical velocity, positive upward",
    "ux": "velocity along x",
    "uy": "velocity along y",
    "temperature": "temperature",
    "bx": "magnetic field along x",
    "by": "magnetic field along y",
    "bz": "vertical magnetic field, positive upward",
}


class Line(NamedTuple):
    """One coordinate in m, ascending, and whether the input stores it the other way round."""

    values: np.ndarray
    reversed: bool

    def matches(self, other: Line) -> bool:
        if self.values.shape != other.values.shape:
            return False
        step = np.diff(self.values).min() if self.values.size > 1 else 0.0
        slack = _SINGLE * np.abs(self.values).max() + 1e-3 * step
        return bool(np.all(np.abs(self.values - other.values) <= slack))

    def __str__(self) -> str:
        return f"{self.values.size} points from {self.values[0] / 1e3:.7g} to {self.values[-1] / 1e3:.7g} km"


def labels(quantity: str) -> dict[str, Any]:
    """The attributes of a quantity in an atmosphere."""
    attrs = {"units": SI[quantity]}
    if quantity in _LONG_NAMES:
        attrs["long_name"] = _LONG_NAMES[quantity]
    return attrs | ({"positive": "up"} if quantity == "height" else {})


def still_needed(meanings: Mapping[str, Meaning], options: ReadOptions, columns: bool) -> dict[str, Meaning]:
    """`meanings` without the coordinates that the options replace."""
    replaced = {
        "x": options.pixel_km,
        "y": options.pixel_km,
        "time": options.cadence_s,
        "height": None if columns else options.levels_km,
    }
    return {quantity: meaning for quantity, meaning in meanings.items() if replaced.get(quantity) is None}


def require_coordinates(
    present: Mapping[str, Meaning], snapshots: int, options: ReadOptions, where: object
) -> None:
    """One message for everything that neither the input nor the options give."""
    lacking = {}
    if not ("x" in present and "y" in present) and options.pixel_km is None:
        lacking["pixel size"] = spelled("pixel_km", "48")
    if "height" not in present and options.levels_km is None:
        lacking["heights"] = spelled("levels_km", "0:640:32")
    if "time" not in present and snapshots > 1 and options.cadence_s is None:
        lacking["times"] = spelled("cadence_s", "10")
    if lacking:
        raise InputError(
            f"{where} gives no {' and no '.join(lacking)}. State your own values, as in "
            f"{' and '.join(lacking.values())}."
        )


def horizontal(
    name: str, axis: Axis | None, length: int, conversion: Conversion | None, context: Context, where: object
) -> Line:
    """The evenly spaced x or y."""
    if (pixel := context.options.pixel_km) is not None:
        step = pixel["xy".index(name)] if isinstance(pixel, tuple) else pixel
        context.note(f"{name}: pixels of {step:g} km, as stated.")
        backward = axis is not None and bool(np.all(axis.values[1:] < axis.values[:-1])) and length > 1
        return Line(np.arange(length) * (step * 1e3), backward)
    assert axis is not None and conversion is not None
    advice = f"Resample it, or give the pixel size, as in {spelled('pixel_km', '48')}."
    line = _ascending(name, _metres(axis.values, conversion), context, where, advice)
    even = _evened(line.values, _ROUNDED_PIXEL)
    if even is None:
        steps = np.diff(line.values) / 1e3
        raise InputError(
            f"{name} in {where} has steps from {steps.min():.6g} to {steps.max():.6g} km; expected an even "
            f"grid. {advice}"
        )
    return line._replace(values=even)


def vertical(
    axis: Axis | None, length: int, conversion: Conversion | None, context: Context, where: object
) -> Line:
    """The heights of levels that all pixels share, before `zero_height_km` is taken off."""
    if (levels := context.options.levels_km) is not None:
        if len(levels) != length:
            raise InputError(f"levels_km gives {len(levels)} heights, but {where} has {length} levels.")
        context.note("height: as stated by levels_km.")
        values = np.array(levels) * 1e3
    else:
        assert axis is not None and conversion is not None
        values = _metres(axis.values, conversion)
    advice = f"Give the heights in stored order, as in {spelled('levels_km', '0:640:32')}."
    line = _ascending("height", values, context, where, advice)
    return line._replace(values=tidied(line.values))


def tidied(heights: np.ndarray) -> np.ndarray:
    """Ascending heights as float64, exactly even if they are so within single precision."""
    heights = decimals(heights) + 0.0
    even = _evened(heights, 0.0)
    return heights if even is None else even


def from_zero_height(heights: np.ndarray, context: Context) -> np.ndarray:
    if (zero := context.options.zero_height_km) is None:
        return heights
    context.note(f"height: 0 is the stored height {zero:g} km, as stated.")
    return heights - zero * 1e3


def _metres(values: np.ndarray, conversion: Conversion) -> np.ndarray:
    if conversion.is_identity:
        return decimals(values)
    with np.errstate(all="ignore"):
        return np.round(conversion.apply(decimals(values)), 6) + 0.0  # Adding 0 turns -0.0 into 0.0.


def _ascending(name: str, values: np.ndarray, context: Context, where: object, advice: str) -> Line:
    if np.all(np.abs(values) < 1e30):
        if np.all(values[1:] > values[:-1]):
            return Line(values, False)
        if np.all(values[1:] < values[:-1]):
            context.note(f"{name}: stored {'top first' if name == 'height' else 'descending'}, so reversed.")
            return Line(values[::-1].copy(), True)
    raise InputError(
        f"{name} in {where} is {np.array2string(values, threshold=6, precision=6)} m; expected finite values "
        f"that only rise or only fall. {advice}"
    )


def _evened(values: np.ndarray, slack_in_steps: float) -> np.ndarray | None:
    """The even grid that `values` stand for within single precision, or None."""
    if values.size < 3:
        return values
    even = np.linspace(values[0], values[-1], values.size)
    step, miss = even[1] - even[0], np.abs(values - even).max()
    if miss <= 1e-9 * step:
        return values
    slack = min(_SINGLE * np.abs(values).max(), 0.25 * step) + slack_in_steps * step
    return even if miss <= slack else None

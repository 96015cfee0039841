"""Which array of a file or Dataset is which quantity, and which of its axes is which."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError, suggestion
from .._read_options import VARIABLES, ReadOptions, spelled
from . import naming
from .guards import grid_sizes, snapshot_count
from .records import Axis, Instant, Meaning
from .storage import Stored
from .times import instants
from .volumes import Packing


@dataclasses.dataclass(frozen=True)
class Entry:
    """A named array. `dims` is None where the container does not name axes."""

    shape: tuple[int, ...]
    dims: tuple[str, ...] | None
    attrs: Mapping[Any, Any]
    load: Callable[[], np.ndarray]
    """The unpacked values; called for coordinates only."""
    array: Stored | None = None
    packing: Packing | None = None


class Placed(NamedTuple):
    """An array with a letter of "tzyx" for each axis, or "-" for an extra axis of length 1."""

    name: str
    axes: str
    meaning: Meaning


@dataclasses.dataclass
class Layout:
    variables: dict[str, Placed]
    sizes: dict[str, int]
    axes: dict[str, Axis]
    """The coordinates height, y and x, where the input has them. Height may be (snapshot, level)."""
    columns: Placed | None
    """Heights that differ between pixels."""
    log_tau: Placed | Axis | None
    times: list[Instant] | None
    labels: list[int] | None


def find_variables(entries: Mapping[str, Entry], options: ReadOptions, where: object) -> dict[str, str]:
    """The stored name of each variable of the atmosphere that is present."""
    found = {quantity: _find(quantity, entries, options, where) for quantity in VARIABLES}
    return {quantity: name for quantity, name in found.items() if name is not None}


def interpret(
    entries: Mapping[str, Entry], names: Mapping[str, str], options: ReadOptions, where: object
) -> Layout:
    """Work out the axes and coordinates of the variables that `find_variables` named."""
    found = {quantity: _find(quantity, entries, options, where) for quantity in (*naming.LETTERS, "log_tau")}
    coordinates = {quantity: name for quantity, name in found.items() if name is not None}
    for quantity, name in (options.names or {}).items():
        if quantity in found and quantity not in coordinates:
            raise InputError(f"{where} has no '{name}' to use as {quantity}. {suggestion(name, entries)}")
    axes = _Axes(entries, next(iter(names.values())), coordinates, options, where)
    layout = Layout(
        {q: axes.place(q, name) for q, name in names.items()}, axes.sizes, {}, None, None, None, None
    )
    for quantity in ("height", "y", "x"):
        if (name := coordinates.get(quantity, "")) in entries:
            if quantity == "height" and len(entries[name].shape) >= 3:
                layout.columns = axes.place(quantity, name)
            else:
                layout.axes[quantity] = axes.coordinate(quantity, name)
    if name := coordinates.get("log_tau", ""):
        if layout.columns:
            shared = len(entries[name].shape) == 1
            layout.log_tau = axes.coordinate("height", name) if shared else axes.place("log_tau", name)
        elif "height" not in coordinates and options.levels_km is None:
            raise InputError(
                f"{where} has optical depths ('{name}') but no geometric heights, which the continuity equation "
                f"needs. Add them or, if they are there, name them, as in {spelled('names', 'height=NAME')}."
            )
    if "snapshot" in coordinates:
        values = axes.series(coordinates["snapshot"])
        if values.dtype.kind in "iuf" and np.all(np.abs(values) < 2**53) and np.all(values % 1 == 0):
            layout.labels = [int(value) for value in values]
        elif values.dtype.kind in "mM":
            coordinates.setdefault("time", coordinates["snapshot"])
    if "time" in coordinates:
        name = coordinates["time"]
        layout.times = instants(
            axes.series(name), naming.meaning_of("time", name, entries[name].attrs), where
        )
    return layout


def _find(quantity: str, entries: Mapping[str, Entry], options: ReadOptions, where: object) -> str | None:
    stated = options.names or {}
    if quantity in stated:
        wanted = stated[quantity].strip("/")
        if wanted in entries:
            return wanted
        matches = [name for name in entries if naming.plain(name) == naming.plain(wanted)]
    else:
        free = {n: e for n, e in entries.items() if n not in stated.values() and _has_rank(quantity, e)}
        if quantity in free:
            return quantity
        matches = _recognised(quantity, free)
    if len(matches) > 1:
        raise InputError(
            f"{where} has several arrays that could be {quantity}: {', '.join(matches)}. "
            f"Choose one, as in {spelled('names', f'{quantity}={matches[0]}')}."
        )
    return matches[0] if matches else None


def _has_rank(quantity: str, entry: Entry) -> bool:
    if quantity in ("time", "snapshot"):
        return len(entry.shape) <= 1
    if quantity in naming.LETTERS or quantity == "log_tau":
        return True
    # A plane or a column left by a selection has named dimensions; then the axes are what is reported.
    return len(entry.shape) >= (3 if entry.dims is None else 2)


def _recognised(quantity: str, entries: Mapping[str, Entry]) -> list[str]:
    aliases = naming.ALIASES[quantity]
    matches = [name for name in entries if naming.plain(name) in aliases]
    if matches:
        best = min(aliases.index(naming.plain(name)) for name in matches)
        if best == 0 or quantity not in ("rho", "uz"):
            return [name for name in matches if naming.plain(name) == aliases[best]]
        return matches
    standard = naming.STANDARD_NAMES.get(quantity, ())
    letter = naming.LETTERS.get(quantity) if quantity != "snapshot" else None
    return [
        name
        for name, entry in entries.items()
        if naming.attribute(entry.attrs, "standard_name").lower() in standard
        or naming.attribute(entry.attrs, "axis").lower() == letter
    ]


class _Axes:
    """The axes of the first variable, by which all other arrays are placed."""

    def __init__(
        self,
        entries: Mapping[str, Entry],
        first: str,
        coordinates: dict[str, str],
        options: ReadOptions,
        where: object,
    ) -> None:
        self.entries, self.first, self.where = entries, first, where
        entry = entries[first]
        if options.axes:
            self.letters = fit_axes(options.axes.replace("v", ""), entry.shape, f"'{first}' in {where}")
        elif entry.dims is None:
            self.letters = self._by_length(coordinates)
        else:
            self.letters = self._by_name(entry.dims, coordinates)
        named = self.letters.replace("-", "")
        lone_plane = "height" in coordinates and entries[coordinates["height"]].shape == ()
        extra = [n for letter, n in zip(self.letters, entry.shape, strict=True) if letter not in "tzyx"]
        if (
            len(set(named)) < len(named)
            or not set("yx" if lone_plane else "zyx") <= set(named)
            or set(extra) - {1}
        ):
            raise InputError(
                f"The axes of '{first}' in {where} are not clear: it has {self._described(first)}; expected x, y, "
                f"height and perhaps time. State them, slowest first, as in {spelled('axes', 't,z,y,x')}."
            )
        self.sizes = {"t": 1, "z": 1} | dict(zip(self.letters, entry.shape, strict=True))
        grid_sizes(where, (self.sizes[letter] for letter in "zyx"))
        snapshot_count(where, self.sizes["t"])

    def _described(self, name: str) -> str:
        entry = self.entries[name]
        return f"shape {entry.shape}" + (f" and dimensions ({', '.join(entry.dims)})" if entry.dims else "")

    def _by_name(self, dims: tuple[str, ...], coordinates: dict[str, str]) -> str:
        letters = {dim: naming.dimension_letter(dim) for dim in dims}
        for quantity, letter in naming.LETTERS.items():
            along = self.entries[coordinates[quantity]].dims if quantity in coordinates else None
            if along and len(along) == 1:
                letters[along[0]] = letter
        return "".join(letters[dim] or "-" for dim in dims)

    def _by_length(self, coordinates: dict[str, str]) -> str:
        """Unnamed axes are known only where the lengths of the coordinates leave no choice."""
        lengths = {
            letter: self.entries[coordinates[quantity]].shape
            for quantity, letter in naming.LETTERS.items()
            if quantity in coordinates
        }
        fitting = (
            [k for k, shape in lengths.items() if shape == (n,)] for n in self.entries[self.first].shape
        )
        return "".join(letters[0] if len(letters) == 1 else "-" for letters in fitting)

    def _letters_of(self, name: str) -> str:
        entry, first = self.entries[name], self.entries[self.first]
        if entry.dims is not None and first.dims is not None:
            known = dict(zip(first.dims, self.letters, strict=True))
            return "".join(known.get(dim, "-") for dim in entry.dims)
        return self.letters if len(entry.shape) == len(first.shape) else self.letters.replace("t", "")

    def _mismatch(self, name: str, advice: str) -> InputError:
        return InputError(
            f"'{name}' in {self.where} has {self._described(name)}, which does not fit '{self.first}' with "
            f"{self._described(self.first)}. {advice}"
        )

    def place(self, quantity: str, name: str) -> Placed:
        entry, letters = self.entries[name], self._letters_of(name)
        needed = (
            set(self.letters)
            - {"-"}
            - ({"t"} if quantity in ("height", "log_tau") or self.sizes["t"] == 1 else set())
        )
        if not needed <= set(letters) or entry.shape != tuple(self.sizes.get(k, 1) for k in letters):
            raise self._mismatch(name, "All variables must share one grid; centre staggered ones first.")
        return Placed(name, letters, naming.meaning_of(quantity, name, entry.attrs))

    def coordinate(self, quantity: str, name: str) -> Axis:
        entry, length = self.entries[name], self.sizes[naming.LETTERS[quantity]]
        shapes: list[tuple[int, ...]] = [(length,), (1, length)] + ([()] if length == 1 else [])
        by_snapshot = quantity == "height" and len(entry.shape) == 2
        turned = by_snapshot and entry.dims is not None and self._letters_of(name) == "zt"
        if by_snapshot:
            shapes.append((length, self.sizes["t"]) if turned else (self.sizes["t"], length))
        if entry.shape not in shapes or (values := entry.load()).dtype.kind not in "iuf":
            raise self._mismatch(name, f"Expected {length} numbers, one for each point along {quantity}.")
        values = (values.T if turned else values).reshape(-1, length)
        same = np.array_equal(values, np.broadcast_to(values[0], values.shape), equal_nan=True)
        return Axis(values[0] if same else values, naming.meaning_of(quantity, name, entry.attrs))

    def series(self, name: str) -> np.ndarray:
        if int(np.prod(self.entries[name].shape)) != self.sizes["t"]:
            raise self._mismatch(name, f"Expected {self.sizes['t']} values, one for each snapshot.")
        return self.entries[name].load().reshape(-1)


def fit_axes(axes: str, shape: tuple[int, ...], what: str) -> str:
    """The letters of the `axes` option for an array, which may lack the time axis."""
    letters = axes.replace(",", "")
    letters = letters if len(letters) == len(shape) else letters.replace("t", "")
    if len(letters) != len(shape):
        raise InputError(f"{what} has shape {shape}, but axes is {axes}. Give one letter for each axis.")
    return letters

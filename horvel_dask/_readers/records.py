"""What a format reports about a file, before any unit, sign or direction is settled."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from .._errors import InputError, warn
from .._read_options import ReadOptions

if TYPE_CHECKING:
    from .volumes import Volume

T = TypeVar("T")


class Meaning(NamedTuple):
    """What the input says of a stored quantity; None where it is silent."""

    name: str
    unit: str | None = None
    log: str | None = None
    """Either "log10" or "ln", if the name implies a logarithm."""
    negated: bool | None = None
    """True if positive values point down, or against the axis."""


class Field(NamedTuple):
    volume: Volume
    meaning: Meaning


class Axis(NamedTuple):
    """Coordinate values in stored order."""

    values: np.ndarray
    meaning: Meaning


class Columns(NamedTuple):
    """Heights that differ between pixels. With `log_tau`, columns are aligned at optical depth 1."""

    volume: Volume
    meaning: Meaning
    log_tau: Volume | None = None
    floating: bool = False
    """True if each column's zero point is known to be arbitrary, even where all columns look alike."""


class Instant(NamedTuple):
    value: float
    meaning: Meaning
    dated: bool = False
    """True if the value counts seconds from 1970."""


@dataclasses.dataclass(slots=True)
class Piece:
    """Some or all variables of one snapshot, on (z, y, x) axes in stored direction."""

    path: Path
    shape: tuple[int, ...]
    fields: dict[str, Field]
    height: Axis | Columns | None = None
    y: Axis | None = None
    x: Axis | None = None
    time: Instant | None = None
    label: int | None = None
    """The snapshot's number, if the format defines one."""
    index: int | None = None
    """The position in a file of several snapshots."""
    thickness: int = 1
    attrs: dict[str, Any] = dataclasses.field(default_factory=dict)
    number: int | None = None
    """The number in the file's name that counts snapshots."""
    files: dict[str, tuple[Path, ...]] = dataclasses.field(default_factory=dict)
    """What each variable depends on besides `path`."""

    def meanings(self) -> dict[str, Meaning]:
        parts = {**self.fields, "height": self.height, "y": self.y, "x": self.x, "time": self.time}
        return {name: part.meaning for name, part in parts.items() if part is not None}

    def sources(self, variable: str) -> tuple[Path, ...]:
        return (self.path, *self.files.get(variable, ()))


@dataclasses.dataclass
class Context:
    """What the files of one opening share: the options, the notes for the user, and work done once."""

    options: ReadOptions
    notes: dict[str, None] = dataclasses.field(default_factory=dict)
    passed_over: dict[Path, InputError] = dataclasses.field(default_factory=dict)
    """Why a readable file is not input; raised only if no other file is."""
    _memo: dict[Hashable, Any] = dataclasses.field(default_factory=dict)

    def note(self, line: str) -> None:
        self.notes[line] = None

    def warn(self, line: str) -> None:
        if line not in self.notes:
            self.note(line)
            warn(line)

    def once(self, key: Hashable, work: Callable[[], T]) -> T:
        if key not in self._memo:
            self._memo[key] = work()
        return self._memo[key]

"""One variable of one snapshot, as bare (z, y, x) arrays: small picklable steps that wrap one another."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np

from .storage import Box, Stored, box_shape
from .units import Conversion


class Volume(Protocol):
    @property
    def dtype(self) -> np.dtype:
        """float32 or float64, in native byte order."""

    def read(self, box: Box) -> np.ndarray:
        """A new (z, y, x) array that the caller may overwrite."""


def float_type(stored: np.dtype | str) -> np.dtype:
    """The narrowest of float32 and float64 that loses nothing."""
    return np.dtype(np.float32 if np.can_cast(stored, np.float32) else np.float64)


@dataclasses.dataclass(frozen=True, slots=True)
class Packing:
    """value = stored × scale + offset, and NaN where the stored number is one of `fills`."""

    fills: tuple[float, ...] = ()
    scale: float = 1.0
    offset: float = 0.0
    valid: tuple[float, float] | None = None

    def dtype(self, stored: np.dtype | str) -> np.dtype:
        return float_type(stored) if (self.scale, self.offset) == (1, 0) else np.dtype(np.float64)

    def unpack(self, stored: np.ndarray) -> np.ndarray:
        """May overwrite `stored`."""
        with np.errstate(all="ignore"):
            masks = [stored == fill for fill in self.fills]
            if self.valid:
                masks.append((stored < self.valid[0]) | (stored > self.valid[1]))
            values = stored.astype(self.dtype(stored.dtype), copy=False)
            if (self.scale, self.offset) != (1, 0):
                values *= self.scale
                values += self.offset
        for mask in masks:
            values[mask] = np.nan
        return values


@dataclasses.dataclass(frozen=True, slots=True)
class Section:
    """Three axes of a stored array. `index` has "z", "y", "x" or a fixed position for each stored axis."""

    array: Stored
    index: tuple[str | int, ...]
    packing: Packing | None = None

    @classmethod
    def of(cls, array: Stored, axes: Sequence[str], packing: Packing | None = None, **fixed: int) -> Section:
        """From the letters of the stored axes; those not in "zyx" are at 0 unless `fixed`."""
        return cls(array, tuple(a if a in ("z", "y", "x") else fixed.get(a, 0) for a in axes), packing)

    @property
    def dtype(self) -> np.dtype:
        return (self.packing or Packing()).dtype(self.array.dtype)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.array.shape[self.index.index(axis)] for axis in "zyx")

    @property
    def thickness(self) -> int:
        """How many heights are best read at once."""
        z, y, x = (self.index.index(axis) for axis in "zyx")
        return self.array.run_length(z, (y, x))

    def read(self, box: Box) -> np.ndarray:
        parts: Mapping[str, slice] = dict(zip("zyx", box, strict=True))
        stored = self.array.read(
            tuple(parts[i] if isinstance(i, str) else slice(i, i + 1) for i in self.index)
        )
        stored = stored[tuple(slice(None) if isinstance(i, str) else 0 for i in self.index)]
        letters = [i for i in self.index if isinstance(i, str)]
        return (self.packing or Packing()).unpack(stored.transpose([letters.index(axis) for axis in "zyx"]))


@dataclasses.dataclass(frozen=True, slots=True)
class Reversed:
    """`lengths` has the length of each axis that is reversed, and 0 for the others."""

    volume: Volume
    lengths: tuple[int, ...]

    @property
    def dtype(self) -> np.dtype:
        return self.volume.dtype

    def read(self, box: Box) -> np.ndarray:
        mirrored = (
            slice(n - s.stop, n - s.start) if n else s for s, n in zip(box, self.lengths, strict=True)
        )
        return np.flip(self.volume.read(tuple(mirrored)), tuple(np.flatnonzero(self.lengths)))


@dataclasses.dataclass(frozen=True, slots=True)
class Converted:
    volume: Volume
    conversion: Conversion

    @property
    def dtype(self) -> np.dtype:
        return self.conversion.dtype(self.volume.dtype)

    def read(self, box: Box) -> np.ndarray:
        return self.conversion.apply(self.volume.read(box), overwrite=True)


@dataclasses.dataclass(frozen=True, slots=True)
class Quotient:
    """Velocity from momentum density and density."""

    numerator: Volume
    denominator: Volume

    @property
    def dtype(self) -> np.dtype:
        return np.result_type(self.numerator.dtype, self.denominator.dtype)

    def read(self, box: Box) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self.numerator.read(box) / self.denominator.read(box)


@dataclasses.dataclass(frozen=True, slots=True)
class Absent:
    """A variable that one snapshot lacks."""

    dtype: np.dtype

    def read(self, box: Box) -> np.ndarray:
        return np.full(box_shape(box), np.nan, self.dtype)

"""The magnetic field of an inversion, from the line of sight and the plane of the sky to (x, y, z)."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping

import numpy as np

from ..._read_options import spelled
from ..records import Context, Field, Meaning
from ..storage import Box
from ..volumes import Volume

PARTS = (
    "strength",
    "inclination",
    "azimuth",
    "longitudinal",
    "transverse",
    "along_azimuth_0",
    "along_azimuth_90",
)
_RIGHT_ANGLE = math.pi / 2


@dataclasses.dataclass(frozen=True, slots=True)
class _Projected:
    """length × cos(radians × angle + phase)."""

    length: Volume
    angle: Volume
    radians: float
    phase: float = 0.0

    @property
    def dtype(self) -> np.dtype:
        return self.length.dtype

    def read(self, box: Box) -> np.ndarray:
        with np.errstate(all="ignore"):
            cosine = np.cos(self.radians * self.angle.read(box) + self.phase)
            return (self.length.read(box) * cosine).astype(self.dtype)


@dataclasses.dataclass(frozen=True, slots=True)
class _Rotated:
    """The x component of the vector (first, second) once it is turned anticlockwise by `angle` radians."""

    first: Volume
    second: Volume
    angle: float

    @property
    def dtype(self) -> np.dtype:
        return self.first.dtype

    def read(self, box: Box) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self.first.read(box) * math.cos(self.angle) - self.second.read(box) * math.sin(self.angle)


def magnetic_fields(parts: Mapping[str, Volume], radians: float, context: Context) -> dict[str, Field]:
    """bz, taken as towards the observer; and bx and by once the user has said where the azimuth starts.

    `parts` are by the names in `PARTS`, in gauss and in angles of `radians` each.
    """
    parts, found = dict(parts), {}
    if "strength" in parts and "inclination" in parts:
        parts["longitudinal"] = _Projected(parts["strength"], parts["inclination"], radians)
        parts["transverse"] = _Projected(parts["strength"], parts["inclination"], radians, -_RIGHT_ANGLE)
    if "longitudinal" not in parts:
        return {}
    found["bz"] = Field(parts["longitudinal"], Meaning("line-of-sight field", "G", negated=False))
    if (zero := context.options.azimuth_zero_deg) is None:
        context.note(
            "bx and by are not read, as a model does not record where its azimuth starts. If you have resolved "
            f"the 180° ambiguity, state that direction, as in {spelled('azimuth_zero_deg', '0')}."
        )
        return found
    meaning = Meaning(f"transverse field, with azimuth 0 at {zero:g}° anticlockwise from +x", "G")
    for name, phase in (("bx", math.radians(zero)), ("by", math.radians(zero) - _RIGHT_ANGLE)):
        if "transverse" in parts and "azimuth" in parts:
            found[name] = Field(_Projected(parts["transverse"], parts["azimuth"], radians, phase), meaning)
        elif "along_azimuth_0" in parts:
            found[name] = Field(_Rotated(parts["along_azimuth_0"], parts["along_azimuth_90"], phase), meaning)
    return found

"""Unit strings as files spell them, turned into conversions to SI by astropy."""

from __future__ import annotations

import functools
import math
import re
from typing import Any, NamedTuple

import numpy as np

from .._units import factor_between

SI = {
    "rho": "kg m-3",
    **dict.fromkeys(("uz", "ux", "uy"), "m s-1"),
    "temperature": "K",
    **dict.fromkeys(("bx", "by", "bz"), "T"),
    "time": "s",
    **dict.fromkeys(("height", "y", "x"), "m"),
}
CGS = {"kg m-3": "g cm-3", "m s-1": "cm s-1", "K": "K", "T": "G", "s": "s", "m": "cm"}

_LOGARITHM = re.compile(r"(log_?10|log|lg|dex|ln)\s*(?:[(\[](.*)[)\]]|\s(.*))", re.IGNORECASE)


class Conversion(NamedTuple):
    """SI value = factor × stored, or factor × exp(rate × stored) for a logarithm."""

    factor: float = 1.0
    rate: float = 0.0

    @property
    def is_identity(self) -> bool:
        return self == (1.0, 0.0)

    def dtype(self, stored: np.dtype) -> np.dtype:
        return np.dtype(np.float64) if self.rate else stored

    def apply(self, values: Any, overwrite: bool = False) -> Any:
        """Convert floating-point values, as a NumPy array or, without `overwrite`, any lazy array."""
        if not overwrite:
            values = np.exp(values.astype(np.float64) * self.rate) if self.rate else values
            return values if self.factor == 1 else values * self.factor
        with np.errstate(all="ignore"):
            if self.rate:
                values = values.astype(np.float64, copy=False)
                values *= self.rate
                np.exp(values, out=values)
            if self.factor != 1:
                values *= self.factor
        return values


def split_logarithm(unit: str) -> tuple[str | None, str]:
    """("log10", "kg/m^3") from "lg(kg/m^3)". As in the FITS standard, "log" has base 10."""
    unit = unit.strip()
    if unit.startswith("[") and unit.endswith("]"):
        unit = unit[1:-1].strip()
    if match := _LOGARITHM.fullmatch(unit):
        return "ln" if match[1].lower() == "ln" else "log10", (match[2] or match[3] or "").strip()
    return None, unit


@functools.lru_cache(maxsize=256)
def to_si(unit: str, quantity: str, log: str | None = None) -> Conversion:
    """The conversion of `quantity` from `unit`. Raises ValueError, with a phrase, if there is none.

    `log` is the logarithm that applies if `unit` names none itself.
    """
    stated, linear = split_logarithm(unit)
    rate = {None: 0.0, "ln": 1.0, "log10": math.log(10)}[stated or log]
    return Conversion(1.0 if linear == SI[quantity] else factor_between(linear, SI[quantity]), rate)

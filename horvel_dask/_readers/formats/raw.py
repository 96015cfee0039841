"""Cubes of float32 without a header, as MURaM and Bifrost write them."""

from __future__ import annotations

import numpy as np

from ..records import Context
from ..storage import Bytes, RawArray

_SAMPLES = 256


def float_order(source: Bytes, offset: int, count: int, context: Context) -> str:
    """The dtype of `count` densities: little-endian, unless only the other order makes them all positive."""
    count = min(count, _SAMPLES)
    values = RawArray(source, offset, (count,), "<f4").read((slice(0, count),))

    def plausible(density: np.ndarray) -> bool:
        with np.errstate(invalid="ignore"):
            return bool(np.all((density > 1e-25) & (density < 1e12)))

    if not plausible(values) and plausible(values.byteswap()):
        context.note("Values are big-endian: only then is the density positive and finite.")
        return ">f4"
    return "<f4"

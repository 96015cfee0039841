"""Tell a whole periodic field from a cut-out by how smoothly its opposite edges join."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from .plane import Array

_STRIP = 12  # pixels on each side of the seam that set the standard of smoothness
_ALLOWANCE = 1.5


def joins_smoothly(fields: Iterable[Array], expected: bool) -> bool:
    """Whether every (y, x) field wraps around, in both directions, as smoothly as it runs near its edges.

    Third differences are the keener test on smooth data; first differences still work under noise. Both can
    miss the loss of a few pixels. Unless periodicity is `expected`, a field too rough for a seam to show
    counts as a cut-out.
    """
    return all(_joins(lines, expected) for field in fields for lines in (field, field.T))


def _joins(lines: Array, expected: bool) -> bool:
    strip = min(_STRIP, len(lines) - 1)
    joined = np.concatenate([lines[-strip:], lines[:strip]], dtype=np.float64)
    rounding = 1e-6 * np.abs(joined).mean()
    for order in (3, 1):
        roughness = np.abs(np.diff(joined, order, axis=0)).mean(axis=1)
        interior = np.delete(roughness, np.s_[strip - order : strip]).max() + rounding
        if roughness[strip - order : strip].mean() > _ALLOWANCE * interior:
            return False
    return expected or np.abs(joined - joined.mean(axis=0)).mean() + rounding >= 0.8 * roughness.mean()

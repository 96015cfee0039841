"""The separable low-pass filter: a sinc with a Lanczos window."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np
from scipy import sparse

from .plane import Array

_LOBES = 3


def lanczos_weights(cutoff: float) -> Array:
    """w[k] ∝ sinc(2 f k) sinc(2 f k / 3) for |k| < 3 / (2 f), summing to 1; f is in cycles per pixel."""
    half_width = math.ceil(_LOBES / (2 * cutoff)) - 1
    phase = 2 * cutoff * np.arange(-half_width, half_width + 1)
    weights = np.sinc(phase) * np.sinc(phase / _LOBES)
    return weights / weights.sum()


@lru_cache(maxsize=256)
def _filter_matrix(size: int, cutoff: float, periodic: bool) -> sparse.csr_array:
    weights = lanczos_weights(cutoff)
    rows = np.repeat(np.arange(size), weights.size)
    source = np.pad(np.arange(size), weights.size // 2, mode="wrap" if periodic else "symmetric")
    columns = np.lib.stride_tricks.sliding_window_view(source, weights.size).ravel()
    return sparse.csr_array((np.tile(weights, size).astype(np.float32), (rows, columns)), shape=(size, size))


def lanczos_filter(values: Array, cutoff: float | None, periodic: bool) -> Array:
    """Filter a (y, x) array along rows, then columns. Open edges are mirrored; None filters nothing."""
    if cutoff is None:
        return values
    ny, nx = values.shape
    rows_done = _filter_matrix(nx, cutoff, periodic) @ values.T
    return _filter_matrix(ny, cutoff, periodic) @ rows_done.T

"""Separable smoothing of (y, x) arrays, as sparse matrices that are built once per process."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy import sparse

from .plane import Array

Kernel = Callable[[float], Array]


@lru_cache(maxsize=256)
def _matrix(kernel: Kernel, parameter: float, size: int, periodic: bool) -> sparse.csr_array:
    weights = kernel(parameter)
    rows = np.repeat(np.arange(size), weights.size)
    source = np.pad(np.arange(size), weights.size // 2, mode="wrap" if periodic else "symmetric")
    columns = np.lib.stride_tricks.sliding_window_view(source, weights.size).ravel()
    return sparse.csr_array((np.tile(weights, size).astype(np.float32), (rows, columns)), shape=(size, size))


def convolve(values: Array, kernel: Kernel, parameter: float, periodic: bool) -> Array:
    """Apply the weights `kernel(parameter)` along rows, then columns. Open edges are mirrored."""
    ny, nx = values.shape
    rows_done = _matrix(kernel, parameter, nx, periodic) @ values.T
    return _matrix(kernel, parameter, ny, periodic) @ rows_done.T


def gaussian_weights(width: float) -> Array:
    reach = math.ceil(2.5 * width)
    weights = np.exp(-0.5 * (np.arange(-reach, reach + 1) / width) ** 2)
    return weights / weights.sum()


def blur(values: Array, width: float, periodic: bool = True) -> Array:
    """Smooth with a Gaussian whose standard deviation is `width` pixels."""
    return convolve(values, gaussian_weights, width, periodic) if width else values

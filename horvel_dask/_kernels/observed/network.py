"""The learned correction: a small U-shaped convolutional network, applied with matrix products.

Its kernels commute with the eight symmetries of the square, so a mirrored Sun gives the mirrored flow.
Conditions (which inputs exist, the cadence, the pixel) enter as biases. Activations are (y, x, channel).
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..plane import Array
from .features import CONDITIONS, SCALARS, VECTORS

WIDTHS = (32, 48, 64)  # channels at full, half and quarter resolution
BLOCKS = (0, 2, 2)  # residual blocks at each; half of them act before the next coarser scale, and half after
HEAD = 64  # channels from which the flow and its error are read
STATE = 32  # numbers that the conditions are encoded in
MULTIPLE = 2 ** (len(WIDTHS) - 1)
_STRIP = 1024  # pixels in one matrix product, so that its operands stay in the cache


def weight_shapes(levels: int) -> dict[str, tuple[int, int]]:
    """Every matrix, as (outputs, inputs). The last column of `embed` and of a bias is a constant."""
    top = WIDTHS[0]
    shapes = {
        "embed": (STATE, CONDITIONS + 1),
        "stem": (top, 9 * (SCALARS + 2 * VECTORS)),
        "last": (top, 9 * top),
        "direct": (WIDTHS[1], 4 * (SCALARS + 2 * VECTORS)),
        "mix": (HEAD, top),
        "flow": (2 * levels, HEAD),
        "error": (levels, HEAD),
    }
    for scale in range(1, len(WIDTHS)):
        width, finer = WIDTHS[scale], WIDTHS[scale - 1]
        shapes |= {f"down{scale}": (width, 4 * finer), f"up{scale}": (4 * finer, width)}
        for n in range(BLOCKS[scale]):
            shapes |= {f"open{scale}{n}": (width, 9 * width), f"close{scale}{n}": (width, 9 * width // 2)}
    biased = [name for name in shapes if name.startswith(("stem", "last", "mix", "error", "open", "close"))]
    return shapes | {f"{name}_bias": (shapes[name][0], STATE + 1) for name in biased}


def _convolve(x: Array, kernel: Array) -> Array:
    """A 3 × 3 convolution with zeros outside. The kernel's inputs are ordered (row, column, channel)."""
    ny, nx, width = x.shape
    padded = np.zeros((ny + 2, nx + 2, width), np.float32)
    padded[1:-1, 1:-1] = x
    patches = sliding_window_view(padded.reshape(ny + 2, -1), (3, 3 * width))[:, ::width]
    result = np.empty((ny, nx, len(kernel)), np.float32)
    rows = math.ceil(_STRIP / nx)
    for top in range(0, ny, rows):
        strip = patches[top : top + rows].reshape(-1, 9 * width)
        np.matmul(strip, kernel.T, out=result[top : top + rows].reshape(len(strip), -1))
    return result


def _halve(x: Array, kernel: Array) -> Array:
    """A 2 × 2 convolution with a stride of 2."""
    ny, nx = x.shape[0] // 2, x.shape[1] // 2
    return (x.reshape(ny, 2, nx, -1).swapaxes(1, 2).reshape(ny * nx, -1) @ kernel.T).reshape(ny, nx, -1)


def _rectified(x: Array, bias: Array) -> Array:
    x += bias
    return np.maximum(x, 0, out=x)


def apply_network(weights: Mapping[str, Array], maps: Array, conditions: Array) -> tuple[Array, Array]:
    """The (level, component, y, x) correction, and the log of the (level, y, x) RMS error that is left."""
    one = np.ones(1, np.float32)
    state = np.concatenate([np.maximum(weights["embed"] @ np.concatenate([conditions, one]), 0), one])

    def bias(name: str) -> Array:
        return weights[f"{name}_bias"] @ state

    def block(name: str, x: Array) -> Array:
        y = _convolve(_rectified(x.copy(), bias(f"close{name}")), weights[f"open{name}"])
        y += bias(f"open{name}")
        half = y.shape[-1] // 2
        gated = np.tanh(0.5 * y[..., half:])
        gated += 1
        gated *= y[..., :half]
        return x + _convolve(gated, weights[f"close{name}"])

    def descend(x: Array, scale: int) -> Array:
        if scale == len(WIDTHS):
            return x
        ny, nx = x.shape[0] // 2, x.shape[1] // 2
        cells = x.reshape(ny, 2, nx, -1).swapaxes(1, 2)
        y = _halve(x, weights[f"down{scale}"])
        if scale == 1:
            y += _halve(inputs, weights["direct"])
        for n in range(BLOCKS[scale]):
            y = block(f"{scale}{n}", descend(y, scale + 1) if n == BLOCKS[scale] // 2 else y)
        cells += (y.reshape(ny * nx, -1) @ weights[f"up{scale}"].T).reshape(cells.shape)
        return x

    spare = [-size % MULTIPLE for size in maps.shape[1:]]
    margins = [(count // 2, count - count // 2) for count in spare]
    inputs = np.ascontiguousarray(
        (np.pad(maps, [(0, 0), *margins]) if any(spare) else maps).transpose(1, 2, 0)
    )
    x = descend(_rectified(_convolve(inputs, weights["stem"]), bias("stem")), 1)
    x = _rectified(_convolve(x, weights["last"]), bias("last"))
    heads = np.concatenate([weights["flow"], weights["error"]])
    mixed = _rectified(x.reshape(-1, x.shape[-1]) @ weights["mix"].T, bias("mix"))
    outputs = (heads @ mixed.T).reshape(-1, *x.shape[:2])
    (top, _), (left, _), levels = *margins, len(weights["error"])
    outputs = outputs[:, top : top + maps.shape[1], left : left + maps.shape[2]]
    return outputs[:-levels].reshape(levels, 2, *maps.shape[1:]), outputs[-levels:] + bias("error")[
        :, None, None
    ]

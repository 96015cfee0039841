"""Drift, supergranules and moat flows, from the motion of the pattern between frames.

A small box teaches nothing about these, so they are measured: U is the smooth flow for which the neighbours, moved
back by U Δt, best match the solved frame. This is Lucas and Kanade's iteration under a Gaussian window.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import fft

from ..plane import Array
from .channels import BRIGHTNESS, DOPPLER, FIELD
from .features import Scene, known
from .filters import blur, cubic_weights, gradient

WINDOW = 2.5e6  # m: σ of the window. Smaller flows come from the calibration.
_FASTEST = 6e3  # m/s
_LEAST_CORRELATION = 0.1  # frames that are less alike show no motion
_ROUNDS = 6
_STRIP = 32  # rows moved at a time, which stay in the cache
_SETTLED = 50.0  # m/s: the RMS change in a round
_PULL = 0.03  # towards the field's mean drift, relative to the weight of a typical window


def _moved(images: Array, shift: Array, axis: int) -> Array:
    """The images at `shift` pixels further along the axis, by cubic interpolation. Edges are extended."""
    result, (ny, nx) = np.zeros_like(images), shift.shape
    for top in range(0, ny, _STRIP):
        rows = slice(top, min(top + _STRIP, ny))
        low, high = math.floor(shift[rows].min()) - 1, math.ceil(shift[rows].max()) + 1
        start, size = (0, nx) if axis == -1 else (top, rows.stop - top)
        source = images[:, rows] if axis == -1 else images
        extended = source.take(np.arange(start + low, start + size + high), axis=axis, mode="clip")
        for n in range(high - low + 1):
            part = extended[..., n : n + size] if axis == -1 else extended[:, n : n + size]
            result[:, rows] += cubic_weights(shift[rows] - (low + n)) * part
    return result


def moved_back(images: Array, shift: Array) -> Array:
    """(channel, y, x) images at x + `shift`, a smooth (x, y) field in pixels. NaN where that is not known."""
    missing = np.isnan(images)
    gaps = missing.any()
    stack = np.concatenate([known(images), missing.max(axis=0, keepdims=True)]) if gaps else images
    stack = _moved(_moved(stack, shift[0], -1), shift[1], -2)
    ny, nx = shift.shape[1:]
    y, x = np.arange(ny, dtype=np.float32)[:, None] + shift[1], np.arange(nx, dtype=np.float32) + shift[0]
    lost = (x < -0.6) | (x > nx - 0.4) | (y < -0.6) | (y > ny - 0.4)
    if gaps:
        lost |= np.abs(stack[-1]) > 0.03
    result = stack[: len(images)]
    result[:, lost] = np.nan
    return result


def _softened(images: Array) -> Array:
    """Less of the finest structure, which interpolation moves too slowly. Edges and NaN keep their places."""
    result = images.copy()
    for lines in (result, result.swapaxes(-1, -2)):
        lines[..., 1:-1] += np.float32(0.25) * known(lines[..., 2:] - 2 * lines[..., 1:-1] + lines[..., :-2])
    return result


def _best_shift(now: Array, other: Array, reach: float) -> tuple[Array, float]:
    """The whole (x, y) pixels, within `reach`, by which the pattern has moved, and the correlation there."""
    now, other = known(now), known(other)
    norm = math.sqrt(float(np.vdot(now, now)) * float(np.vdot(other, other))) + 1e-30
    if reach < 2:
        return np.zeros(2), float(np.vdot(now, other)) / norm
    ry, rx = (min(math.ceil(reach), size // 3) for size in now.shape)
    shape = [
        fft.next_fast_len(size + more, real=True) for size, more in zip(now.shape, (ry, rx), strict=True)
    ]
    match = fft.irfft2(fft.rfft2(other, shape) * fft.rfft2(now, shape).conj(), shape) / norm
    match = np.roll(match, (ry, rx), (0, 1))[: 2 * ry + 1, : 2 * rx + 1]
    y, x = np.unravel_index(match.argmax(), match.shape)
    return np.array([x - rx, y - ry], float), float(match[y, x])


def large_flow(scene: Scene) -> Array | None:
    """The (component, y, x) flow in m/s on scales above the window, or None if the frames show no motion."""
    chosen = sorted({0} | {n for n, slot in enumerate(scene.slots) if slot in (BRIGHTNESS, DOPPLER, FIELD)})
    now, pixel = _softened(scene.now[chosen]), scene.pixel
    # Unrelated patterns of granules, about one to the square megametre, match this well by chance.
    chance = 2.5 / math.sqrt(max(int(scene.valid.sum()), 1) * min(pixel / 0.7e6, 1) ** 2)
    pairs, guesses = [], []
    for n in scene.adjacent:
        image, lag = _softened(scene.images[n, chosen]), scene.lags[n]
        shift, correlation = _best_shift(now[0], image[0], _FASTEST * abs(lag) / pixel)
        if correlation > np.clip(chance, _LEAST_CORRELATION, 0.5):
            pairs.append((image, lag / pixel))
            guesses.append(shift * pixel / lag)
    if not pairs:
        return None
    flow = np.broadcast_to(np.mean(guesses, axis=0)[:, None, None], (2, *now.shape[1:])).astype(np.float32)
    slopes = gradient(now)
    for _ in range(_ROUNDS):
        previous, flow = flow, _improved(flow, now, slopes, pairs, WINDOW / pixel)
        if np.sqrt(np.mean((flow - previous) ** 2)) < _SETTLED:
            break
    return flow


def _improved(
    flow: Array, now: Array, slopes: tuple[Array, Array], pairs: list[tuple[Array, float]], sigma: float
) -> Array:
    """One Newton step on Σ (f(x + U Δt, Δt) - f(x, 0))² in each window. A pair's lag is in seconds per metre."""
    sums = np.zeros((5, *flow.shape[1:]), np.float32)
    shared = total = 0.0
    for image, lag in pairs:
        other = moved_back(image, flow * np.float32(lag)) if flow.any() else image
        later = gradient(other)
        gx, gy, change = (
            0.5 * (slopes[0] + later[0]),
            0.5 * (slopes[1] + later[1]),
            (now - other) / np.float32(lag),
        )
        lost = np.isnan(gx + gy + change)
        gx[lost] = gy[lost] = change[lost] = 0
        for n, (a, b) in enumerate([(gx, gx), (gx, gy), (gy, gy), (gx, change), (gy, change)]):
            sums[n] += np.einsum("cyx,cyx->yx", a, b)
        apart = np.where(lost, np.float32(0), gx - slopes[0])
        total += float(np.vdot(gx, gx))
        shared += float(np.vdot(gx, gx) - np.vdot(apart, apart))
    # Only the part of the pattern that both frames share gives the match its curvature.
    sums[:3] *= max(shared / (total + 1e-30), 0.3)
    sums[3] += sums[0] * flow[0] + sums[1] * flow[1]
    sums[4] += sums[1] * flow[0] + sums[2] * flow[1]
    xx, xy, yy, bx, by = sums.mean(axis=(1, 2), dtype=float)
    if not xx + yy > 0:
        return flow
    drift = np.linalg.solve(np.array([[xx, xy], [xy, yy]]) + 1e-4 * (xx + yy) * np.eye(2), [bx, by])
    xx, xy, yy, bx, by = blur(sums, sigma) / np.float32((xx + yy) / 2)
    xx, yy, bx, by = xx + _PULL, yy + _PULL, bx + _PULL * float(drift[0]), by + _PULL * float(drift[1])
    return np.clip(
        np.array([yy * bx - xy * by, xx * by - xy * bx]) / (xx * yy - xy * xy), -_FASTEST, _FASTEST
    )

"""Find pores and sunspots, judging darkness against the granulation's own contrast and never by counts."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import ndimage

from ..plane import Array
from .filters import local_mean

_CELL = 200e3  # m: finer images are binned to about this
_BLOCK = 4e6  # m: holds enough granules for a median
_SURROUNDINGS = 100e6  # m: wider than a sunspot, narrower than limb darkening
# For each σ of smoothing in m, the standard deviations by which a spot's core is darker than granulation smoothed
# alike. Smoothing weakens lanes, which are thin, more than pores. A spot ends at its rim.
_CORES, _RIM = {150e3: 3.5, 400e3: 4.6}, 2.5
_DOUBT = 3.0
_UMBRAL_FIELD, _UMBRAL_SIZE = 0.13, 1e6  # T, and σ in m: no plage is this strong over such an area
_ROWS = 512  # read at a time


def _binned(image: Any, factors: tuple[int, int]) -> Array:
    """Means over cells of `factors` pixels, skipping those that are missing."""
    (ny, nx), (fy, fx) = image.shape, factors
    rows, strips = fy * math.ceil(_ROWS / fy), []
    for top in range(0, ny, rows):
        strip = np.asarray(image[top : min(top + rows, ny), 0:nx], np.float32)
        valid = np.isfinite(strip)
        sums = np.array([np.where(valid, strip, np.float32(0)), valid], np.float32)
        for axis, factor in ((1, fy), (2, fx)):
            if factor > 1:
                sums = np.add.reduceat(sums, np.arange(0, sums.shape[axis], factor), axis)
        strips.append(sums[0] / np.where(sums[1] > 0, sums[1], np.float32(np.nan)))
    return np.concatenate(strips)


def _quiet_level(image: Array, pixel: float) -> Array:
    """The brightness of the granulation around each pixel: the upper quartile of the nearby blocks' medians."""
    counts = [max(round(size * pixel / _BLOCK), 1) for size in image.shape]
    y, x = (
        np.linspace(0, size - 1, 10 * n).round().astype(int)
        for size, n in zip(image.shape, counts, strict=True)
    )
    blocks = np.sort(
        image[np.ix_(y, x)].reshape(counts[0], 10, counts[1], 10).swapaxes(1, 2).reshape(*counts, -1)
    )
    medians = np.take_along_axis(blocks, np.isfinite(blocks).sum(axis=-1, keepdims=True) // 2, -1)[..., 0]
    if np.isnan(medians).all():
        return np.nanmedian(image)
    nearest = ndimage.distance_transform_edt(np.isnan(medians), return_distances=False, return_indices=True)
    window = [min(round(_SURROUNDINGS / _BLOCK), 2 * count) for count in counts]
    level = ndimage.percentile_filter(medians[tuple(nearest)], 75, window)
    return local_mean(level, np.ones(level.shape, bool), 1.0)[
        np.ix_(*(np.arange(size) * n // size for size, n in zip(image.shape, counts, strict=True)))
    ]


def _granulation(excess: Array, valid: Array, sigma: float) -> tuple[float, float]:
    """The mean and standard deviation of what lies clear of all dark patches.

    Spots spoil only the dark side of the distribution, so the search starts from the bright side and widens.
    The deviation is raised where there are too few independent patches to measure it.
    """
    stride = max(valid.size // 100_000, 1)
    darkest_near = ndimage.minimum_filter(excess, 2 * round(sigma) + 1)[valid][::stride]
    sample = excess[valid][::stride].astype(float)
    quiet = sample[sample >= np.percentile(sample, 55)]
    for _ in range(12):
        wider = sample[
            (darkest_near >= quiet.mean() - 3.3 * quiet.std()) | (sample >= quiet.mean() - 2.3 * quiet.std())
        ]
        quiet = wider[wider <= quiet.mean() + 6 * quiet.std()]
    patches = quiet.size * stride / (4 * math.pi * max(sigma, 1) ** 2)
    return float(quiet.mean()), float(quiet.std()) * (1 + _DOUBT / patches)


def _dark(image: Array, pixel: float) -> Array:
    valid, mask = np.isfinite(image), np.zeros(image.shape, bool)
    if not valid.any():
        return mask
    level = _quiet_level(image, pixel)
    difference = np.where(valid, image - level, np.float32(0))
    for length, core in _CORES.items():
        if length < 0.55 * pixel and length < max(_CORES):
            continue
        sigma = length / pixel
        excess = ndimage.gaussian_filter(difference, sigma, truncate=3)
        if not valid.all():
            excess /= np.maximum(ndimage.gaussian_filter(valid.astype(np.float32), sigma, truncate=3), 0.5)
        centre, spread = _granulation(excess, valid, sigma)
        if spread > 1e-6 * np.abs(level).max():
            labels, count = ndimage.label(excess < centre - _RIM * spread)
            has_core = np.zeros(count + 1, bool)
            has_core[labels[excess < centre - core * spread]] = True
            mask |= has_core[labels]
    return mask


class Spots:
    """Where a frame has pores or sunspots. Index it with two slices of the frame's pixels."""

    def __init__(self, brightness: Any, field: Any | None, dy: float, dx: float) -> None:
        self._factors = (max(round(_CELL / dy), 1), max(round(_CELL / dx), 1))
        pixel = math.sqrt(self._factors[0] * dy * self._factors[1] * dx)
        mask = _dark(_binned(brightness, self._factors), pixel)
        if field is not None:  # which also tells a field of view that lies wholly inside a spot
            strength = np.abs(_binned(field, self._factors))
            if (strength > _UMBRAL_FIELD).any():
                mask |= local_mean(strength, np.isfinite(strength), _UMBRAL_SIZE / pixel) > _UMBRAL_FIELD
        self._mask = ndimage.binary_fill_holes(mask) if mask.any() else mask

    def __getitem__(self, window: tuple[slice, slice]) -> Array:
        y, x = (np.arange(part.start, part.stop) // n for part, n in zip(window, self._factors, strict=True))
        return self._mask[y][:, x]

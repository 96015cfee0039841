"""From images to the dimensionless maps that the estimator works on. Training and use share every line."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..plane import Array
from .channels import BEST_LAG, FIELD, SLOTS
from .filters import gradient, local_mean

_BACKGROUND = (
    1.5e6  # m: σ of the mean that takes away offsets, rotation, limb darkening and most of the waves
)
_CONTRAST = 3e6  # m: σ of the window over which the contrast is measured
_WEAK_FIELD = 4e-3  # T: fields well below this count as noise
_LARGEST = 4.0  # standard deviations; failed pixels of an inversion are cut here
LONGEST_LAG = 200.0  # s: over longer lags granules change too much to give a time derivative
_TIME_UNIT = 100.0  # s
PIXEL_UNIT = 96e3  # m

SCALARS = 3 * len(SLOTS) + 1
VECTORS = len(SLOTS) + 1
CONDITIONS = len(SLOTS) + 6


@dataclass(frozen=True)
class Scene:
    """Standardised images of one field, on square pixels of `pixel` metres.

    `images` is (time, slot, y, x) with NaN where nothing is known, `lags` are the times in seconds from the
    solved frame, at most one on each side of it, and `slots` are positions in `SLOTS`.
    """

    images: Array
    lags: tuple[float, ...]
    slots: tuple[int, ...]
    pixel: float
    inversion: bool

    @property
    def now(self) -> Array:
        return self.images[self.lags.index(0)]

    @property
    def valid(self) -> Array:
        return np.isfinite(self.now).all(axis=0)


def standardise(images: Array, slots: tuple[int, ...], pixel: float) -> Array:
    """Free (time, slot, y, x) images of their units, zero points, contrast and magnetic polarity.

    Brightness, temperature and uz become their departure from the local mean, in units of its local standard
    deviation. The field becomes ½ ln(1 + (Bz / 40 G)²).
    """
    valid = np.isfinite(images)
    excess = images - local_mean(images, valid, _BACKGROUND / pixel)
    spread = 1.25 * local_mean(np.abs(excess), valid, _CONTRAST / pixel)
    result = np.clip(excess / np.maximum(spread, np.float32(1e-20)), -_LARGEST, _LARGEST)
    if FIELD in slots:
        field = images[:, slots.index(FIELD)]
        result[:, slots.index(FIELD)] = 0.5 * np.log1p(np.square(field / np.float32(_WEAK_FIELD)))
    return result


def known(values: Array) -> Array:
    """`values` with 0 for NaN."""
    missing = np.isnan(values)
    return np.where(missing, np.float32(0), values) if missing.any() else values


def rates(images: Array, lags: tuple[float, ...]) -> list[Array]:
    """The change per second towards each neighbour that is near enough in time."""
    now = images[lags.index(0)]
    return [(image - now) / np.float32(lag) for image, lag in zip(images, lags, strict=True) if _near(lag)]


def _near(lag: float) -> bool:
    return 0 < abs(lag) <= LONGEST_LAG


def mean_rate(sides: list[Array]) -> Array:
    """The centred rate, one-sided where a neighbour is missing, and NaN where both are."""
    return sides[0] if len(sides) == 1 else 0.5 * (np.fmin(*sides) + np.fmax(*sides))


def network_inputs(scene: Scene, linear_flow: Array) -> tuple[Array, Array]:
    """The network's (channel, y, x) maps, scalars first and then (x, y) pairs, and its conditions.

    Each slot gives its image f, ∂f/∂t, ∂²f/∂t², and the motion across its contours, -∂f/∂t ∇f / (|∇f|² + ε).
    `linear_flow` is the (x, y) flow from continuity, in units of the typical speed.
    """
    count, slots, valid = len(SLOTS), list(scene.slots), scene.valid
    maps = np.zeros((SCALARS + 2 * VECTORS, *valid.shape), np.float32)
    value, rate, curvature = maps[: 3 * count].reshape(3, count, *valid.shape)
    motion = maps[SCALARS:-2].reshape(count, 2, *valid.shape)
    value[slots] = known(scene.now)
    maps[3 * count] = 1
    maps[-2:] = linear_flow
    near = [lag for lag in scene.lags if _near(lag)]
    if near:
        sides = rates(scene.images, scene.lags)
        change = known(mean_rate(sides)) * np.float32(_TIME_UNIT)
        rate[slots] = np.clip(change, -2 * _LARGEST, 2 * _LARGEST)
        if len(sides) == 2:
            bend = known(sides[1] - sides[0]) * np.float32(0.5 * _TIME_UNIT)
            curvature[slots] = np.clip(bend, -_LARGEST, _LARGEST)
        along_x, along_y = (known(slope) for slope in gradient(scene.now))
        change *= np.float32(-0.5 * scene.pixel / PIXEL_UNIT)
        change /= along_x**2 + along_y**2 + np.float32(0.1 * (scene.pixel / PIXEL_UNIT) ** 2)
        motion[slots, 0], motion[slots, 1] = change * along_x, change * along_y
        np.clip(motion, -_LARGEST, _LARGEST, out=motion)
    maps *= valid

    conditions = np.zeros(CONDITIONS, np.float32)
    conditions[slots] = 1
    lag = max(float(np.mean(np.abs(near))), 0.7 * BEST_LAG) if near else BEST_LAG
    conditions[count:] = (
        scene.inversion,
        not near,
        len(near) == 1 and near[0] < 0,
        len(near) == 1 and near[0] > 0,
        math.log(lag / BEST_LAG),
        math.log(scene.pixel / PIXEL_UNIT),
    )
    return maps, conditions

"""From images to the dimensionless maps that the estimator works on. Training and use share every line.

Stored calibrations depend on all that is here: a change needs a new version of their format.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..plane import Array
from .channels import FIELDS, LONGEST_LAG, SLOTS
from .filters import gradient, local_mean

_BACKGROUND = (
    1.5e6  # m: σ of the mean that takes away offsets, rotation, limb darkening and most of the waves
)
_CONTRAST = 3e6  # m: σ of the window over which the contrast is measured
_WEAK_FIELD = 4e-3  # T: fields well below this count as noise
_LARGEST = 4.0  # standard deviations; failed pixels of an inversion are cut here
_TIME_UNIT, _LAG_UNIT = 100.0, 33.0  # s
_PIXEL_UNIT = 96e3  # m

_FOLLOWED = (0, 4, 5, 6)  # the slots that the outer neighbours are read for
SCALARS = 3 * len(SLOTS) + 2 * len(_FOLLOWED) + 1
VECTORS = len(SLOTS) + 1
CONDITIONS = len(SLOTS) + 8


@dataclass(frozen=True)
class Scene:
    """Standardised images of one field, on square pixels of `pixel` metres.

    `images` is (time, slot, y, x) with NaN where nothing is known, `lags` are the times in seconds from the
    solved frame, ascending and at most two on each side, and `slots` are positions in `SLOTS`.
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
    def adjacent(self) -> list[int]:
        """Positions of the next frame on each side."""
        centre = self.lags.index(0)
        return [n for n in (centre - 1, centre + 1) if 0 <= n < len(self.lags)]

    @property
    def valid(self) -> Array:
        return np.asarray(np.isfinite(self.now).all(axis=0))


def standardise(images: Array, slots: tuple[int, ...], pixel: float) -> Array:
    """Free (time, slot, y, x) images of their units, zero points, contrast and magnetic polarity.

    Brightness, temperature and uz become their departure from the local mean, in units of its local standard
    deviation. The field becomes ½ ln(1 + (Bz / 40 G)²).
    """
    result = np.empty_like(images)
    for n, slot in enumerate(slots):
        series = images[:, n]
        if slot in FIELDS:
            result[:, n] = 0.5 * np.log1p(np.square(series / np.float32(_WEAK_FIELD)))
            continue
        valid = np.isfinite(series)
        excess = series - local_mean(series, valid, _BACKGROUND / pixel)
        spread = 1.25 * local_mean(np.abs(excess), valid, _CONTRAST / pixel)
        result[:, n] = np.clip(excess / np.maximum(spread, np.float32(1e-20)), -_LARGEST, _LARGEST)
    return result


def known(values: Array) -> Array:
    """`values` with 0 for NaN."""
    missing = np.isnan(values)
    return np.where(missing, np.float32(0), values) if missing.any() else values


def rates(scene: Scene, images: Array) -> list[Array]:
    """The change per second of `images`, at the scene's times, towards each adjacent frame that is near enough."""
    now = images[scene.lags.index(0)]
    return [(images[n] - now) / np.float32(scene.lags[n]) for n in _near(scene)]


def _near(scene: Scene) -> list[int]:
    return [n for n in scene.adjacent if abs(scene.lags[n]) <= LONGEST_LAG]


def mean_rate(sides: list[Array]) -> Array:
    """The centred rate, one-sided where a neighbour is missing, and NaN where both are."""
    return sides[0] if len(sides) == 1 else 0.5 * (np.fmin(*sides) + np.fmax(*sides))


def _outer_rates(scene: Scene, out: Array) -> list[bool]:
    """Fill `out` with the rates between the two earlier frames and between the two later, and say which exist."""
    centre, lags, found = scene.lags.index(0), scene.lags, []
    for side, step in zip(out, (-1, 1), strict=True):
        inner, outer = centre + step, centre + 2 * step
        found.append(0 <= outer < len(lags) and abs(lags[outer]) <= LONGEST_LAG)
        for target, slot in zip(side, _FOLLOWED, strict=True):
            if found[-1] and slot in scene.slots:
                images = scene.images[:, scene.slots.index(slot)]
                change = known(images[outer] - images[inner]) * np.float32(
                    0.7 * _TIME_UNIT / (lags[outer] - lags[inner])
                )
                np.clip(change, -1.5 * _LARGEST, 1.5 * _LARGEST, out=target)
    return found


def network_inputs(scene: Scene, linear_flow: Array) -> tuple[Array, Array]:
    """The network's (channel, y, x) maps, scalars first and then (x, y) pairs, and its conditions.

    Each slot gives its image f, ∂f/∂t, ∂²f/∂t², and the motion across its contours, -∂f/∂t ∇f / (|∇f|² + ε).
    Some also give ∂f/∂t as it was earlier and later.
    `linear_flow` is the (x, y) flow from continuity, in units of the typical speed.
    """
    count, slots, valid = len(SLOTS), list(scene.slots), scene.valid
    maps = np.zeros((SCALARS + 2 * VECTORS, *valid.shape), np.float32)
    value, rate, curvature = maps[: 3 * count].reshape(3, count, *valid.shape)
    motion = maps[SCALARS:-2].reshape(count, 2, *valid.shape)
    value[slots] = known(scene.now)
    outer = maps[3 * count : SCALARS - 1].reshape(2, len(_FOLLOWED), *valid.shape)
    maps[SCALARS - 1] = 1
    maps[-2:] = linear_flow
    near = [scene.lags[n] for n in _near(scene)]
    if near:
        sides = rates(scene, scene.images)
        change = known(mean_rate(sides)) * np.float32(_TIME_UNIT)
        rate[slots] = np.clip(change, -2 * _LARGEST, 2 * _LARGEST)
        if len(sides) == 2:
            bend = known(sides[1] - sides[0]) * np.float32(0.5 * _TIME_UNIT)
            curvature[slots] = np.clip(bend, -_LARGEST, _LARGEST)
        along_x, along_y = (known(slope) for slope in gradient(scene.now))
        change *= np.float32(-0.5 * scene.pixel / _PIXEL_UNIT)
        change /= along_x**2 + along_y**2 + np.float32(0.1 * (scene.pixel / _PIXEL_UNIT) ** 2)
        motion[slots, 0], motion[slots, 1] = change * along_x, change * along_y
        np.clip(motion, -_LARGEST, _LARGEST, out=motion)
    has_outer = _outer_rates(scene, outer)
    maps *= valid

    conditions = np.zeros(CONDITIONS, np.float32)
    conditions[slots] = 1
    lag = max(float(np.mean(np.abs(near))), 0.7 * _LAG_UNIT) if near else _LAG_UNIT
    conditions[count:] = (
        scene.inversion,
        *has_outer,
        not near,
        len(near) == 1 and near[0] < 0,
        len(near) == 1 and near[0] > 0,
        math.log(lag / _LAG_UNIT),
        math.log(scene.pixel / _PIXEL_UNIT),
    )
    return maps, conditions

"""Training examples: a simulation as another instrument might have seen it, on a slightly different Sun."""

from __future__ import annotations

import math

import numpy as np
import torch
from numpy.random import Generator

from .._kernels.observed.channels import (
    BRIGHTNESS,
    DOPPLER,
    FIELD,
    FIELDS,
    LONGEST_LAG,
    SLOTS,
    frames_to_read,
)
from .._kernels.observed.features import Scene, standardise
from .._kernels.plane import Array
from .runs import Run

LONGEST_STRIDE = 5
_ZOOM = 0.12  # the unit of the log of the change of scale
_DRIFT = 200.0  # m/s: what tracking leaves of a drift


def draw(run: Run, size: int, pixel: float, random: Generator, plain: bool = False) -> tuple[Scene, Array]:
    """A random scene of `size`² pixels of `pixel` metres, and its (level, component, y, x) flow in m/s.

    A `plain` one keeps every input, and suffers only the change of pixel.
    """
    index = int(random.integers(len(run.times)))
    slots = run.slots if plain else _some_slots(run, random)
    frames = [index] if plain else _some_frames(run, index, random)
    # Lengths grow by `zoom` and speeds by `haste`. The long tail is for the Sun's larger granules.
    zoom = 1.0 if plain else math.exp(_ZOOM * (random.normal(-1.2, 1.1) + random.exponential(0.7)))
    haste = 1.0 if plain else math.exp(random.normal(0, 0.05))
    lags = (run.times[frames] - run.times[index]) * zoom / haste
    drift = random.normal(0, _DRIFT, 2) * (len(frames) > 1)
    turn = np.eye(2) if plain else _rotation(random)
    step = pixel / zoom / run.pixel
    seeing = 0.0 if plain or random.random() < 0.8 else random.uniform(0.3, 1.0) * max(step, 1.0)
    view = _View(run, size, step, turn, math.hypot(seeing, 0.33 * math.sqrt(max(step**2 - 1, 0))), random)

    chosen = [run.slots.index(slot) for slot in slots]
    images = np.array(
        [
            view.of(run.images[frame, chosen], drift * lag / pixel)
            for frame, lag in zip(frames, lags, strict=True)
        ]
    )
    flow = view.of(run.flow[index].reshape(-1, *run.flow.shape[-2:]), np.zeros(2)).reshape(-1, 2, size, size)
    flow = np.matmul(haste * turn.T, flow.reshape(-1, 2, size * size), dtype=np.float32).reshape(flow.shape)
    flow += drift[:, None, None].astype(np.float32)
    if not plain:
        _spoil(images, slots, lags, pixel, random)
    scene = Scene(standardise(images, slots, pixel), tuple(lags.tolist()), slots, pixel, run.inversion)
    return scene, flow


def _rotation(random: Generator) -> Array:
    angle = random.uniform(0, 2 * math.pi) if random.random() < 0.7 else 0.0
    return np.array([[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]])


def _some_slots(run: Run, random: Generator) -> tuple[int, ...]:
    chance = random.random()
    if not run.inversion:
        dropped = {DOPPLER, FIELD} if chance < 0.36 else {FIELD} if chance < 0.44 else set()
        dropped = {DOPPLER} if chance > 0.94 else dropped
    else:
        dropped = set(FIELDS) if random.random() < 0.12 else set()
        if chance < 0.12:
            depths = random.choice([0.0, -1.0, -2.0], random.integers(1, 3), replace=False)
            dropped |= {n for n, slot in enumerate(SLOTS) if slot.log_tau in depths}
            dropped -= {FIELD} if -2 in depths and random.random() < 0.9 else set()
        elif chance < 0.14:
            dropped |= {n for n, slot in enumerate(SLOTS) if slot.variable == "uz"}
    kept = tuple(slot for slot in run.slots if slot not in dropped)
    return kept if kept and SLOTS[kept[0]].variable == SLOTS[BRIGHTNESS].variable else run.slots


def _some_frames(run: Run, index: int, random: Generator) -> list[int]:
    """Mostly the frames that the estimator would read; else a single one, one side, three, or a slower series."""
    offsets = np.array(frames_to_read(run.times, index)) - index
    chance = random.random()
    if chance < 0.13:
        return [index]
    if chance > 0.92:
        offsets = offsets[offsets * random.choice([-1, 1]) >= 0]
    if random.random() < 0.15:
        strides = random.integers(1, LONGEST_STRIDE + 1, 2)
        offsets *= np.where(offsets < 0, *strides) if random.random() < 0.3 else strides.max()
    frames = [index + int(offset) for offset in offsets if 0 <= index + offset < len(run.times)]
    frames = [n for n in frames if abs(run.times[n] - run.times[index]) <= LONGEST_LAG]
    centre = frames.index(index)
    return frames[max(centre - 1, 0) : centre + 2] if random.random() < 0.07 else frames


class _View:
    """A turned and blurred square of a run, whose pixels are `step` of the run's."""

    def __init__(
        self, run: Run, size: int, step: float, turn: Array, sigma: float, random: Generator
    ) -> None:
        self.turn = turn
        self.step, self.periodic = step, run.periodic
        axis = (np.arange(size) - (size - 1) / 2) * step
        reach = axis[-1] * np.abs(turn).sum(axis=1).max()
        self.extent = np.array(run.images.shape[:-3:-1])  # x, y
        slack = self.extent / 2 if run.periodic else np.maximum((self.extent - 1) / 2 - reach, 0)
        centre = (self.extent - 1) / 2 + random.uniform(-slack, slack)
        self.points = (np.stack(np.meshgrid(axis, axis), axis=-1) @ self.turn.T + centre).astype(np.float32)
        # Only a window around the square is blurred: the whole period, if that is smaller.
        self.wraps = run.periodic and 2 * reach + 8 > self.extent.min()
        self.first = np.full(2, -2) if self.wraps else np.floor(centre - reach).astype(int) - 4
        self.counts = self.extent + 5 if self.wraps else np.full(2, math.ceil(2 * reach) + 10)
        self.across, self.down = (self._window(axis, sigma) for axis in (0, 1))

    def _window(self, axis: int, sigma: float) -> tuple[Array, Array]:
        """The pixels to take along one axis, and the matrix that blurs them into the window."""
        wanted = self.first[axis] + np.arange(self.counts[axis])
        margin = math.ceil(3 * sigma)
        taken = np.arange(wanted[0] - margin, wanted[-1] + margin + 1)
        distance = np.abs(wanted[:, None] - taken)
        weights = np.exp(-0.5 * (np.minimum(distance, margin) / max(sigma, 1e-3)) ** 2) * (distance <= margin)
        weights /= weights.sum(axis=1, keepdims=True)
        size = self.extent[axis]
        return taken % size if self.periodic else np.clip(taken, 0, size - 1), weights.astype(np.float32)

    def of(self, fields: Array, shift: Array) -> Array:
        """(channel, y, x) fields in this view, moved by `shift` (x, y) of its pixels. NaN outside the run."""
        window = fields.take(self.down[0], axis=1).take(self.across[0], axis=2)
        missing = np.isnan(window)
        if gaps := missing.any():
            window = np.concatenate(
                [np.where(missing, np.float32(0), window), missing.max(axis=0, keepdims=True)]
            )
        if self.down[1].shape[0] != self.down[1].shape[1]:
            window = self.down[1] @ window @ self.across[1].T
        points = self.points - (self.turn @ shift * self.step).astype(np.float32)
        within = (points % self.extent.astype(np.float32) if self.wraps else points) - self.first
        grid = torch.from_numpy((within * (2 / (self.counts - 1)) - 1).astype(np.float32))
        seen = torch.nn.functional.grid_sample(
            torch.from_numpy(window)[None], grid[None], "bicubic", "border", align_corners=True
        )[0].numpy()
        if gaps:
            seen = np.where(np.abs(seen[-1]) > 1e-3, np.float32(np.nan), seen[:-1])
        if not self.periodic:
            seen[:, ((points < -0.5) | (points > self.extent - 0.5)).any(axis=-1)] = np.nan
        return seen


def _spoil(images: Array, slots: tuple[int, ...], lags: Array, pixel: float, random: Generator) -> None:
    """Add, in place, waves and gradients to uz, an error of scale to Bz, noise to everything, and holes."""
    size = images.shape[-1]
    y, x = np.ogrid[:size, :size]
    velocities = [n for n, slot in enumerate(slots) if SLOTS[slot].variable == "uz"]
    if velocities and random.random() < 0.5:
        for _ in range(3):
            k, heading = 2 * math.pi * pixel / (2.5e6 * 12 ** random.random()), random.uniform(0, 2 * math.pi)
            phase = k * (x * math.cos(heading) + y * math.sin(heading)) + random.uniform(0, 2 * math.pi)
            phase = (phase + 2 * math.pi / random.uniform(200, 400) * lags[:, None, None]).astype(np.float32)
            images[:, velocities] += np.float32(random.uniform(0, 0.4)) * np.sin(phase)[:, None]
    noisy, scale = random.random() < 0.25, math.exp(random.normal(-0.1, 0.25))
    for n, slot in enumerate(slots):
        if slot in FIELDS:
            images[:, n] *= scale
        if noisy:
            spread = 0.01 if slot in FIELDS else 96e3 / max(pixel, 96e3)
            level = spread * 0.01 * 20 ** random.random()
            images[:, n] += np.float32(level) * random.standard_normal(images[:, n].shape, np.float32)
    if random.random() < 0.12:
        centre, radii = random.uniform(0, size, 2), size * 0.04 * 8 ** random.random(2)
        hole = ((y - centre[0]) / radii[0]) ** 2 + ((x - centre[1]) / radii[1]) ** 2 < 1
        (images if random.random() < 0.7 else images[random.integers(len(lags))])[..., hole] = np.nan

"""One frame of any size: read it in tiles, bring each to the working grid, solve, and blend the results."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._errors import InputError
from ..gaps import bridge, too_wide
from ..plane import Array
from .calibration import Calibration
from .channels import FIELDS, Frames, frames_to_read, kind_of, slot_of
from .features import Scene
from .filters import resample
from .induction import Fit
from .network import MULTIPLE
from .spots import Spots
from .steps import STEPS, TileFlow, solve_tile

TILE = 704  # working pixels a side, at most
_OVERLAP = 96  # working pixels that neighbouring tiles share; they are blended over the middle half
SMALLEST = 8  # pixels a side
_WILD = 8.0  # robust standard deviations, beyond which a value is cut before it can spoil a local mean
_STRONGEST = 0.6  # T


@dataclass(frozen=True)
class Estimate:
    """`ux`, `uy` and `uncertainty`, the RMS length of the error, are (level, y, x) in m/s, NaN where there is no flow.

    `missing_fraction` counts pixels that lack input in the solved frame, bridged or not, and `masked_fraction`
    those in pores and sunspots, kept or not. `iterations`, `residual` and `converged` describe each level's
    induction fit, in the worst tile. `steps` names those of tracking, learned and induction that had their input.
    """

    ux: Array
    uy: Array
    uncertainty: Array
    missing_fraction: float
    masked_fraction: float
    iterations: tuple[int, ...]
    residual: tuple[float, ...]
    converged: tuple[bool, ...]
    steps: tuple[str, ...]


def working_pixel(dy: float, dx: float, finest: float) -> float:
    """Square pixels are kept unless they are much finer than the calibration's."""
    pixel = min(dy, dx)
    return pixel if pixel > 0.85 * finest else finest


def estimate(
    frames: Frames,
    calibration: Calibration,
    log_tau: Sequence[float],
    closure: str = "auto",
    keep_spots: bool = False,
) -> Estimate:
    """The horizontal flow at the time 0 of `frames`, on each surface `log_tau`. The field never wraps around."""
    if closure not in STEPS:
        raise InputError(f"An observation has no closure '{closure}'. Expected one of: {', '.join(STEPS)}.")
    reader = _Reader(frames, closure, working_pixel(frames.dy, frames.dx, calibration.basis.pixels[0]))
    shape = reader.shape
    spots = Spots(reader.now[0], reader.now[-1] if reader.slots[-1] in FIELDS else None, frames.dy, frames.dx)
    ux, uy, uncertainty = (np.zeros((len(log_tau), *shape), np.float32) for _ in range(3))
    fits, steps, missing, masked = [[Fit()] * len(log_tau)], set(), 0.0, 0.0
    along = [list(_tiles(size, reader.pixel / step)) for size, step in zip(shape, reader.steps, strict=True)]
    for (ys, weight_y), (xs, weight_x) in itertools.product(*along):
        window, weight = (ys, xs), weight_y[:, None] * weight_x
        scene, absent, empty = reader.scene(window)
        dark = spots[window] & ~empty
        missing += float(weight.sum(where=absent, dtype=float))
        masked += float(weight.sum(where=dark, dtype=float))
        tile = _solve_around_spots(scene, dark, keep_spots, calibration, log_tau, closure)
        weight[(weight > 0) & (empty if keep_spots else empty | dark)] = np.nan
        fits.append(tile.fits)
        steps |= tile.steps
        for n in range(len(log_tau)):
            ux[n][window] += weight * resample(tile.flow[n, 0], weight.shape)
            uy[n][window] += weight * resample(tile.flow[n, 1], weight.shape)
            uncertainty[n][window] += weight * np.exp(resample(np.log(tile.error[n]), weight.shape))
    by_level = list(zip(*fits, strict=True))
    return Estimate(
        ux,
        uy,
        uncertainty,
        min(missing / math.prod(shape), 1.0),
        min(masked / math.prod(shape), 1.0),
        tuple(max(fit.iterations for fit in level) for level in by_level),
        tuple(max(fit.residual for fit in level) for level in by_level),
        tuple(all(fit.converged for fit in level) for level in by_level),
        tuple(step for step in STEPS[closure] if step in steps),
    )


def _solve_around_spots(
    scene: Scene,
    dark: Array,
    keep_spots: bool,
    calibration: Calibration,
    log_tau: Sequence[float],
    closure: str,
) -> TileFlow:
    """Spots are holes to the flow around them. If they are kept, a second pass fills them."""
    if not dark.any():
        return solve_tile(scene, calibration, log_tau, closure)
    inside = resample(dark.astype(np.float32), scene.images.shape[-2:]) > 0.5
    whole = solve_tile(scene, calibration, log_tau, closure) if keep_spots else None
    scene.images[..., inside] = np.nan
    tile = solve_tile(scene, calibration, log_tau, closure)
    if whole is not None:
        tile.flow[..., inside] = whole.flow[..., inside]
        tile.error[..., inside] = np.maximum(whole.error[..., inside], math.sqrt(2) * calibration.basis.speed)
    return tile


def _tiles(size: int, stretch: float) -> Iterator[tuple[slice, Array]]:
    """Windows along an axis of which `stretch` pixels make a working one, with weights that add up to 1."""
    longest, overlap = int(TILE * stretch), math.ceil(_OVERLAP * stretch)
    count = max(math.ceil((size - overlap) / (longest - overlap)), 1)
    # Tiles that start on the network's coarsest grid agree best where they overlap.
    starts = [MULTIPLE * round(n * (size - overlap) / count / MULTIPLE) for n in range(count)] + [
        size - overlap
    ]
    ramp = np.sin(np.pi / 2 * np.clip(2 * (np.arange(overlap) + 0.5) / overlap - 0.5, 0, 1)) ** 2
    for n in range(count):
        weight = np.ones(starts[n + 1] + overlap - starts[n], np.float32)
        if n > 0:
            weight[:overlap] *= ramp
        if n < count - 1:
            weight[-overlap:] *= ramp[::-1]
        yield slice(starts[n], starts[n] + len(weight)), weight


def cleaned(image: Any, slot: int) -> tuple[Array, Array]:
    """A float32 copy with wild values cut and small holes bridged, and where it was missing."""
    with np.errstate(over="ignore"):
        values = np.array(image, np.float32)
    missing = ~np.isfinite(values)
    values[missing] = np.nan
    sample = values.ravel()[:: values.size // 5000 | 1]
    sample = sample[~np.isnan(sample)]
    if slot in FIELDS:
        np.clip(values, -_STRONGEST, _STRONGEST, out=values)
    elif sample.size:
        low, middle, high = np.percentile(sample, [10, 50, 90]).tolist()
        if high == low:  # a blank image holds no pattern
            return np.full_like(values, np.nan), np.ones_like(missing)
        spread = (high - low) / 2.56
        values = np.clip(values - middle, -_WILD * spread, _WILD * spread) / spread
    if missing.any():
        bridge(values, missing & ~too_wide(missing))
    return values, missing


class _Reader:
    """Windows of the frames, on the working grid."""

    def __init__(self, frames: Frames, closure: str, pixel: float) -> None:
        times = [float(time) for time in frames.times]
        if times.count(0) != 1 or sorted(set(times)) != times:
            raise InputError(f"The frames' times must ascend and include 0; found {times}.")
        chosen = frames_to_read(times, times.index(0), closure)
        channels = sorted(frames.channels, key=slot_of)
        self.lags = tuple(times[n] for n in chosen)
        self.slots, self.inversion = tuple(map(slot_of, channels)), kind_of(channels) == "inversion"
        self.images = [[frames.channels[channel][n] for channel in channels] for n in chosen]
        self.now = self.images[self.lags.index(0)]
        self.shape, self.steps, self.pixel = tuple(self.now[0].shape), (frames.dy, frames.dx), pixel
        check_size(self.shape, frames.dy, frames.dx, pixel)

    def scene(self, window: tuple[slice, slice]) -> tuple[Scene, Array, Array]:
        """The scene in SI, and which of the window's own pixels were missing, and still are."""
        native = [part.stop - part.start for part in window]
        ny, nx = (round(size * step / self.pixel) for size, step in zip(native, self.steps, strict=True))
        images = np.empty((len(self.lags), len(self.slots), ny, nx), np.float32)
        absent, empty = np.zeros(native, bool), np.zeros(native, bool)
        for (t, lag), (n, slot) in itertools.product(enumerate(self.lags), enumerate(self.slots)):
            values, missing = cleaned(self.images[t][n][window], slot)
            images[t, n] = resample(values, (ny, nx))
            if lag == 0 and (n == 0 or not missing.all()):
                absent |= missing
                empty |= np.isnan(values)
        # What is wholly missing here is done without: a quantity, or a neighbour.
        present = np.isfinite(images).max(axis=(2, 3))
        slots = [n for n in range(len(self.slots)) if n == 0 or present[self.lags.index(0), n]]
        times = [t for t, lag in enumerate(self.lags) if lag == 0 or present[t, slots].all()]
        lags, kept = tuple(self.lags[t] for t in times), tuple(self.slots[n] for n in slots)
        return Scene(images[np.ix_(times, slots)], lags, kept, self.pixel, self.inversion), absent, empty


def check_size(shape: Sequence[int], dy: float, dx: float, pixel: float) -> None:
    if min(shape) < SMALLEST or min(shape[0] * dy, shape[1] * dx) < (SMALLEST - 0.5) * pixel:
        raise InputError(
            f"The field is {shape[1]} × {shape[0]} pixels, {shape[1] * dx / 1e3:,.0f} × {shape[0] * dy / 1e3:,.0f} km. "
            f"A flow needs at least {SMALLEST} pixels and {SMALLEST * pixel / 1e3:,.0f} km a side. "
            "Give a larger field, or check the size of the pixel."
        )

"""From (observation, truth) pairs to runs, refusing a pair that does not belong together."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from .._errors import InputError
from .._kernels.observed.calibration import hat_weights
from .._kernels.observed.channels import BRIGHTNESS, DOPPLER, Channel, slot_of, usable_channels
from .._kernels.observed.estimator import cleaned
from .._kernels.observed.features import known
from .._kernels.observed.filters import blur, gradient, resample
from .._kernels.plane import Array
from .._kernels.seam import joins_smoothly
from .._read_options import ReadOptions
from .._readers import open_input, open_truth
from .runs import FINEST_PIXEL, Run

_MOST_LEVELS = 9
_DEPTHS = (-4.0, 1.0)  # log τ: the photosphere
_SMALLEST = 16  # working pixels a side
_LEAST_LIKENESS = 0.15  # of brightness and divergence; granulation gives 0.5 or more


def load_runs(pairs: Iterable[Any], options: ReadOptions) -> tuple[list[Run], list[float]]:
    """The runs, and the descending levels of log τ that all their truths share."""
    opened = []
    for number, pair in enumerate(pairs if isinstance(pairs, Iterable) else [pairs], 1):
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise InputError(
                f"Item {number} of the pairs is a {type(pair).__name__}; expected (observation, truth). "
                "Even one pair goes in a list: calibrate([(observation, truth)], path)."
            )
        observation, truth = open_input(pair[0], options, on_log_tau=True), open_truth(pair[1], options)
        name = _name(pair[0], observation, number)
        if "height" in observation.coords:
            raise InputError(f"{name} is an atmosphere on heights; expected maps, or an inversion on log τ.")
        opened.append((name, observation, _matched(name, observation, truth)))
    if not opened:
        raise InputError("There is nothing to calibrate on. Give at least one (observation, truth) pair.")
    levels = _shared_levels([truth for _, _, truth in opened])
    return [_run(*entry, levels) for entry in opened], levels


def _name(given: Any, observation: xr.Dataset, number: int) -> str:
    """The last two parts of its path: the file is shared, and must not tell where its maker keeps data."""
    source = (
        given if isinstance(given, str | Path) else str(observation.attrs.get("source", "")).split("\n")[0]
    )
    return "/".join(Path(source).parts[-2:]).lstrip("/") or f"observation {number}"


def _steps(data: xr.Dataset) -> Array:
    return np.array([np.ptp(data[axis].values) / max(data.sizes[axis] - 1, 1) for axis in ("y", "x")])


def _matched(name: str, observation: xr.Dataset, truth: xr.Dataset) -> xr.Dataset:
    """The truth at the observation's frames."""
    grids = [
        f"{data.sizes['x']} × {data.sizes['y']} pixels of {_steps(data)[1] / 1e3:.4g} km"
        for data in (observation, truth)
    ]
    same_size = all(observation.sizes[axis] == truth.sizes[axis] for axis in ("y", "x"))
    if not same_size or not np.allclose(_steps(observation), _steps(truth), rtol=0.01):
        raise InputError(
            f"{name} has {grids[0]}, but its truth has {grids[1]}. Crop or bin the truth as the observation was."
        )
    absent = np.setdiff1d(observation.snapshot, truth.snapshot)
    if absent.size:
        raise InputError(
            f"The truth of {name} lacks {absent.size} of its {observation.sizes['snapshot']} snapshots, such as "
            f"{absent[0]}. Select the same snapshots in both."
        )
    truth = truth.sel(snapshot=observation.snapshot.values)
    seen, true = np.diff(observation.time.values), np.diff(truth.time.values)
    if not np.allclose(seen, true, rtol=0.05):
        worst = np.abs(seen - true).argmax()
        raise InputError(
            f"Two frames of {name} are {seen[worst]:g} s apart, but {true[worst]:g} s in its truth. "
            "Give the truth of the same run, at the same times."
        )
    return truth


def _shared_levels(truths: list[xr.Dataset]) -> list[float]:
    offered = [set(truth.log_tau.values.astype(float).round(3).tolist()) for truth in truths]
    levels = sorted(
        (level for level in set.intersection(*offered) if _DEPTHS[0] <= level <= _DEPTHS[1]), reverse=True
    )
    if not levels:
        raise InputError(
            f"The truths share no level between log τ = {_DEPTHS[1]:g} and {_DEPTHS[0]:g}; they have "
            f"{' and '.join(str(sorted(some)) for some in offered)}. Interpolate them to the same surfaces."
        )
    stride = -(-(len(levels) - 1) // (_MOST_LEVELS - 1)) or 1
    return sorted({*levels[::stride], levels[-1]}, reverse=True)


def _series(observation: xr.Dataset, channel: Channel) -> Array:
    variable = observation[channel.variable]
    if channel.log_tau is None:
        return variable.values
    weights = hat_weights(np.array([channel.log_tau]), observation.log_tau.values)[0]
    return np.sum(
        [weights[n] * variable.isel(log_tau=n).values for n in np.flatnonzero(weights > 1e-6)], axis=0
    )


def _run(name: str, observation: xr.Dataset, truth: xr.Dataset, levels: list[float]) -> Run:
    inversion = "intensity" not in observation
    depths = (float(observation.log_tau.min()), float(observation.log_tau.max())) if inversion else None
    channels = usable_channels([str(variable) for variable in observation.data_vars], depths)
    steps = _steps(observation)
    pixel = float(steps.min()) if steps.min() > 0.85 * FINEST_PIXEL else FINEST_PIXEL
    ny, nx = (round(observation.sizes[axis] * step / pixel) for axis, step in zip("yx", steps, strict=True))
    if min(ny, nx) < _SMALLEST:
        raise InputError(
            f"{name} is too small: a calibration needs at least {_SMALLEST} pixels and "
            f"{_SMALLEST * FINEST_PIXEL / 1e3:,.0f} km a side, and is best with 6 Mm or more."
        )
    slots = tuple(map(slot_of, channels))
    images = np.stack(
        [
            [resample(cleaned(image, slot)[0], (ny, nx)) for image in _series(observation, channel)]
            for channel, slot in zip(channels, slots, strict=True)
        ],
        axis=1,
    )
    flow = np.empty((len(images), len(levels), 2, ny, nx), np.float32)
    for n, level in enumerate(levels):
        surface = truth.sel(log_tau=level, method="nearest")
        for component, variable in enumerate((surface.ux, surface.uy)):
            flow[:, n, component] = [
                resample(image.astype(np.float32), (ny, nx)) for image in variable.values
            ]
    flow[np.isinf(flow)] = np.nan
    _check_likeness(name, images, slots, flow[:, np.abs(np.add(levels, 1)).argmin()], pixel)
    periodic = bool(np.isfinite(flow[0]).all()) and joins_smoothly([*flow[0, 0], images[0, 0]], expected=True)
    simulation = hashlib.sha256(flow[0].tobytes()).hexdigest()
    return Run(name, simulation, images, flow, observation.time.values, slots, pixel, inversion, periodic)


def _check_likeness(name: str, images: Array, slots: tuple[int, ...], flow: Array, pixel: float) -> None:
    """Bright, rising gas spreads, along x and along y. If it does not, the pair is mismatched."""
    if not np.isfinite(images).any(axis=(0, 2, 3)).all() or not known(flow).any():
        raise InputError(
            f"{name} or its truth has a quantity that is blank in every frame. Leave it out, or mend it."
        )
    spreading = [blur(known(gradient(flow[:, n])[n]), max(150e3 / pixel, 0.7)) for n in (0, 1)]
    for slot in sorted({BRIGHTNESS, DOPPLER} & set(slots)):
        image = known(images[:, slots.index(slot)]).ravel()
        likeness = min(float(np.corrcoef(image, part.ravel())[0, 1]) for part in spreading)
        if not likeness > _LEAST_LIKENESS:
            what = "brightness" if slot == BRIGHTNESS else "upflow"
            raise InputError(
                f"The truth does not match {name}: its divergence correlates with the {what} at {likeness:.2f}, where "
                "granulation gives 0.3 or more. Check that both come from one run, and the axes and signs of ux, uy"
                + (" and the Doppler velocity." if slot == DOPPLER else ".")
            )

"""The estimator on one tile of the working grid: tracking, continuity, the learned correction and induction."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import numpy as np

from ..plane import Array
from .calibration import Calibration
from .channels import FIELD
from .continuity import linear_flow
from .features import LONGEST_LAG, Scene, mean_rate, network_inputs, rates, standardise
from .filters import local_mean
from .induction import Fit, induction_correction
from .network import apply_network
from .tracking import WINDOW, large_flow, moved_back

_OPT = {"track": True, "highpass": True, "induction": True}
STEPS = {
    "irrotational": (),
    "induction": ("tracking", "induction"),
    "auto": ("tracking", "learned", "induction"),
}


class TileFlow(NamedTuple):
    """`flow` is (level, component, y, x) and `error` (level, y, x), in m/s; `steps` are those that had their input."""

    flow: Array
    error: Array
    fits: list[Fit]
    steps: set[str]


def solve_tile(raw: Scene, calibration: Calibration, levels: Array, closure: str) -> TileFlow:
    """The flow of a scene whose images are still in SI. `levels` interpolates from the calibrated levels."""
    steps, speed, pixel = set(STEPS[closure]), np.float32(calibration.basis.speed), raw.pixel
    scene = dataclasses.replace(raw, images=standardise(raw.images, raw.slots, pixel))
    field = raw.images[:, [raw.slots.index(FIELD)]] if FIELD in raw.slots else None

    # What follows sees the neighbours from a frame that moves with the large flow, which is added at the end.
    large = large_flow(scene) if "tracking" in steps and _OPT["track"] else None
    if large is None:
        steps.discard("tracking")
    else:
        for n, lag in enumerate(scene.lags):
            if 0 < abs(lag) <= LONGEST_LAG:
                shift = large * np.float32(lag / pixel)
                scene.images[n] = moved_back(scene.images[n], shift)
                if field is not None:
                    field[n] = moved_back(field[n], shift)

    weights, linear_error = calibration.continuity(scene.inversion, scene.slots, pixel)
    flow = linear_flow(scene, np.concatenate([np.tensordot(levels, weights, 1), weights.mean(axis=0)[None]]))
    flow, typical = flow[:-1], flow[-1]
    if "learned" in steps:
        seen = (
            scene
            if calibration.basis.lags
            else dataclasses.replace(scene, images=scene.now[None], lags=(0.0,))
        )
        correction, log_error = apply_network(calibration.arrays, *network_inputs(seen, typical))
        flow += np.tensordot(levels, correction, 1)
        scaled = levels * calibration.arrays["error_scale"] * speed
        error = np.tensordot(scaled, np.exp(np.clip(log_error, -5, 1.5)), 1)
    else:
        error = (levels @ linear_error * speed)[:, None, None] * np.ones_like(flow[:, 0])
    flow *= speed
    if large is not None and _OPT["highpass"]:
        flow -= local_mean(flow, scene.valid, WINDOW / pixel)

    fits = [Fit()] * len(flow)
    sides = (
        rates(field, scene.lags) if field is not None and "induction" in steps and _OPT["induction"] else []
    )
    if field is not None and sides:
        now, rate = (
            np.where(scene.valid, field[scene.lags.index(0), 0], np.float32(np.nan)),
            mean_rate(sides)[0],
        )
        for n in range(len(flow)):
            change, fits[n] = induction_correction(flow[n], error[n], now, rate, pixel)
            flow[n] += change
    else:
        steps.discard("induction")
    return TileFlow(flow if large is None else flow + large, error, fits, steps)

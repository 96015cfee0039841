"""The estimator on one tile of the working grid: tracking, continuity, the learned correction and induction."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..plane import Array
from .calibration import Calibration, hat_weights
from .channels import LONGEST_LAG, SLOTS, field_positions
from .continuity import linear_flow
from .features import Scene, mean_rate, network_inputs, rates, standardise
from .filters import local_mean
from .induction import Fit, freedom_share, induction_correction
from .network import apply_network
from .tracking import WINDOW, large_flow, moved_back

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


def solve_tile(raw: Scene, calibration: Calibration, log_tau: Sequence[float], closure: str) -> TileFlow:
    """The flow of a scene whose images are still in SI."""
    steps, speed, pixel = set(STEPS[closure]), np.float32(calibration.basis.speed), raw.pixel
    levels = calibration.level_weights(log_tau)
    scene = dataclasses.replace(raw, images=standardise(raw.images, raw.slots, pixel))
    magnetic = field_positions(raw.slots)
    field = raw.images[:, magnetic]

    # What follows sees the neighbours from a frame that moves with the large flow, which is added at the end.
    large = large_flow(scene) if "tracking" in steps else None
    if large is None:
        steps.discard("tracking")
    else:
        for n, lag in enumerate(scene.lags):
            if 0 < abs(lag) <= LONGEST_LAG:
                shift = large * np.float32(lag / pixel)
                fields = field[n] if n in scene.adjacent else field[n, :0]
                moved = moved_back(np.concatenate([scene.images[n], fields]), shift)
                scene.images[n], fields[:] = np.split(moved, [len(scene.slots)])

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
    if large is not None:  # tracking answers for these scales
        flow -= local_mean(flow, scene.valid, WINDOW / pixel)

    fits = [Fit()] * len(flow)
    sides = rates(scene, field) if magnetic and "induction" in steps else []
    if sides:
        tracers = np.where(scene.valid, [field[scene.lags.index(0)], mean_rate(sides)], np.float32(np.nan))
        heights = np.negative([SLOTS[raw.slots[n]].log_tau or 0.0 for n in magnetic])
        shares = hat_weights(np.negative(log_tau), heights).astype(np.float32)
        for n, depth in enumerate(log_tau):  # each level carries the field nearest to its own
            now, rate = np.einsum("s,tsyx->tyx", shares[n], tracers)
            freedom = freedom_share(depth, "learned" in steps) * error[n]
            change, fits[n] = induction_correction(flow[n], freedom, now, rate, pixel)
            flow[n] += change
    else:
        steps.discard("induction")
    return TileFlow(flow if large is None else flow + large, error, fits, steps)

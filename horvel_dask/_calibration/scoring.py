"""Score a calibration on the frames that it left out, and scale its uncertainty to the errors there."""

from __future__ import annotations

import numpy as np

from .._kernels.observed import Calibration, Channel, Frames, estimate, frames_to_read
from .._kernels.observed.calibration import KINDS
from .._kernels.observed.channels import SLOTS
from .._kernels.plane import Array
from .._kernels.statistics import agreement
from .runs import Run


def frames_of(run: Run, index: int, slots: tuple[int, ...]) -> Frames:
    chosen = list(frames_to_read(run.times, index))
    channels = {}
    for slot in slots:
        name = SLOTS[slot].variable
        channel = (
            SLOTS[slot] if run.inversion else Channel("intensity" if name == "temperature" else name, None)
        )
        channels[channel] = list(run.images[chosen, run.slots.index(slot)])
    return Frames(run.pixel, run.pixel, run.times[chosen] - run.times[index], channels)


def scored(calibration: Calibration, left_out: list[Run]) -> tuple[dict[str, list[float]], str, Array]:
    """r at each level for each kind of input, which frames that is on, and the real error over the predicted one."""
    levels = calibration.basis.log_tau
    found: dict[str, list[list[float]]] = {}
    ratios, count = [], 0
    for run in left_out:
        # The first frames left out still resemble the last ones fitted, and the very last lacks a neighbour.
        frames = (
            range(len(run.times))[len(run.times) // 2 - 1 : -1]
            if len(run.times) > 2
            else range(len(run.times))
        )
        count = max(count, len(frames))
        inputs = {KINDS[run.inversion]: run.slots} | (
            {} if run.inversion else {"intensity alone": run.slots[:1]}
        )
        for kind, slots in inputs.items():
            for index in frames:
                flow = estimate(frames_of(run, index, slots), calibration, levels, keep_spots=True)
                true = run.flow[index]
                used = np.isfinite(flow.ux[0]) & np.isfinite(true).all(axis=(0, 1))
                if used.sum() < 2:
                    continue
                pairs = zip(flow.ux[:, used], flow.uy[:, used], true[..., used], strict=True)
                scores = [agreement((ux, uy), (level[0], level[1])) for ux, uy, level in pairs]
                found.setdefault(kind, []).append([score["r"] for score in scores])
                errors = np.array([score["rms_error"] for score in scores])
                ratios.append(errors**2 / np.mean(flow.uncertainty[:, used] ** 2, axis=1))
    scale = np.sqrt(np.mean(ratios, axis=0)) if ratios else np.ones(len(levels))
    means = {kind: np.mean(rows, axis=0).round(3).tolist() for kind, rows in found.items()}
    return (
        means,
        f"{count} of the last frames of {left_out[0].name}, which were left out",
        scale.astype(np.float32),
    )

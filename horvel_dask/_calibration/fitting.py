"""Fit a calibration to runs: continuity by regression, then the network, then the scale of its errors."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from .._errors import HorvelError, InputError
from .._kernels.observed.calibration import KINDS, Basis, Calibration
from .._kernels.observed.channels import FIELD, LONGEST_LAG
from .._kernels.observed.continuity import TERMS, basis_flows, linear_flow, terms_of
from .._kernels.observed.features import network_inputs
from .._kernels.plane import Array
from .examples import LONGEST_STRIDE, draw
from .model import Network
from .runs import Run, split
from .scoring import scored

_ERROR_WEIGHT = 0.2  # of the uncertainty's loss beside the flow's
_DECAY = 7.0  # of the weights; over the root of the number of steps
_POOL = 300  # examples kept of each sort, so that each serves in two or three steps
_COARSEST = 400e3  # m: the largest pixel that resolves granules at all


class _Batch(NamedTuple):
    share: float  # of the steps
    size: int  # pixels a side
    examples: int
    fresh: int  # new ones made for each step
    coarse: bool  # whether its pixels are larger than the runs'


_BATCHES = (_Batch(0.7, 40, 8, 3, False), _Batch(0.15, 64, 4, 2, False), _Batch(0.15, 32, 10, 3, True))


def fit(
    runs: list[Run], log_tau: Sequence[float], steps: int, seed: int, report: Callable[[int], None]
) -> Calibration:
    """The calibration for `runs`, whose flows lie at `log_tau`. `report` hears how many steps are done."""
    fitted, left_out = split(runs)
    random = np.random.default_rng(seed)
    basis = _basis(fitted, log_tau, steps, seed)
    moments = _moments(fitted, basis, random, min(10 + steps // 20, 120))
    unscaled = {"error_scale": np.ones(len(log_tau), np.float32)}
    with torch.random.fork_rng([]):
        torch.manual_seed(seed)
        weights = _train(fitted, Calibration(basis, moments), random, report)
    single = {name: matrix.astype(np.float32) for name, matrix in weights.items()}
    scores, frames, error_scale = scored(Calibration(basis, moments | single | unscaled), left_out)
    basis = dataclasses.replace(basis, scores=scores, left_out=frames)
    return Calibration(basis, moments | weights | {"error_scale": error_scale})


def _basis(runs: list[Run], log_tau: Sequence[float], steps: int, seed: int) -> Basis:
    finest = float(np.median([run.pixel for run in runs]))
    cadences = [float(np.median(np.diff(run.times))) for run in runs if len(run.times) > 1]
    cadences = [cadence for cadence in cadences if cadence <= LONGEST_LAG]
    slots: dict[str, set[int]] = {}
    for run in runs:
        slots.setdefault(KINDS[run.inversion], set()).update(run.slots)
    fields = [np.nanmean(np.abs(run.images[:, run.slots.index(FIELD)])) for run in runs if FIELD in run.slots]
    return Basis(
        fitted_on=[
            f"{run.name} ({KINDS[run.inversion]}, {len(run.times)} frames, {run.pixel / 1e3:.0f} km)"
            for run in runs
        ],
        log_tau=[float(level) for level in log_tau],
        slots={kind: sorted(used) for kind, used in slots.items()},
        pixels=[finest * 2**n for n in range(4) if n == 0 or finest * 2**n <= _COARSEST],
        lags=[min(cadences), min(LONGEST_STRIDE * max(cadences), LONGEST_LAG)] if cadences else [],
        mean_field=float(max(fields, default=0)),
        speed=math.sqrt(np.mean([np.nanmean(np.square(run.flow)) for run in runs])),
        steps=steps,
        seed=seed,
        left_out="",
        scores={},
    )


def _choose(runs: list[Run], random: Generator) -> Run:
    """Long runs count for less than their frames, which are alike; maps for more, as they serve two kinds of input."""
    chances = np.array([len(run.times) ** 0.75 * (0.75 if run.inversion else 1) for run in runs])
    return runs[random.choice(len(runs), p=chances / chances.sum())]


def _moments(runs: list[Run], basis: Basis, random: Generator, count: int) -> dict[str, Array]:
    """The normal equations of continuity for each kind of input and pixel, from `count` scenes each."""
    groups, levels = (len(KINDS), len(basis.pixels)), len(basis.log_tau)
    gram, moments = np.zeros((*groups, TERMS, TERMS)), np.zeros((*groups, TERMS, levels))
    power = np.zeros((*groups, levels))
    for group in np.ndindex(groups):
        fullest = tuple(basis.slots.get(KINDS[group[0]], ()))
        alike = [run for run in runs if run.inversion == group[0] and run.slots == fullest]
        if fullest and not alike:
            raise InputError(
                f"No observation of the kind '{KINDS[group[0]]}' holds all the quantities and depths that the "
                "others hold. Give one that does, or the same ones in all."
            )
        for _ in range(count if alike else 0):
            scene, flow = draw(_choose(alike, random), 48, basis.pixels[group[1]], random, plain=True)
            used = scene.valid & np.isfinite(flow).all(axis=(0, 1))
            terms, share = terms_of(scene.slots), 1 / (count * max(used.sum(), 1))
            found = basis_flows(scene)[..., used].reshape(len(terms), -1)
            true = flow[..., used].reshape(levels, -1) / basis.speed
            gram[group][np.ix_(terms, terms)] += share * (found @ found.T)
            moments[group][terms] += share * (found @ true.T)
            power[group] += share * np.square(true).sum(axis=1)
    return {
        "gram": gram.astype(np.float32),
        "moments": moments.astype(np.float32),
        "power": power.astype(np.float32),
    }


def _example(run: Run, size: int, pixel: float, linear: Calibration, random: Generator) -> list[Tensor]:
    """The network's maps and conditions, what the linear flow leaves of the truth, and the pixels that count."""
    scene, flow = draw(run, size, pixel, random)
    first = linear_flow(scene, linear.continuity(scene.inversion, scene.slots, pixel)[0])
    maps, conditions = network_inputs(scene, first.mean(axis=0))
    rest = (flow / np.float32(linear.basis.speed) - first).reshape(-1, size, size)
    used = scene.valid & np.isfinite(rest).all(axis=0)
    arrays = maps.transpose(1, 2, 0), conditions, np.where(used, rest, 0).transpose(1, 2, 0), used[..., None]
    return [torch.from_numpy(np.ascontiguousarray(array, np.float32)) for array in arrays]


def _loss(found: Tensor, log_error: Tensor, true: Tensor, used: Tensor) -> Tensor:
    """The RMS error of each example and level, so that poor input does not drown good, and the errors' likelihood."""
    levels = log_error.shape[-1]
    squared = (found - true).square() * used
    per_level = squared.sum((1, 2)).view(-1, levels, 2).sum(-1) / (used.sum((1, 2)) + 1)
    squared = squared.detach()
    surprise = (squared[..., ::2] + squared[..., 1::2]) * torch.exp(
        -2 * log_error.clamp(min=-5)
    ) + 2 * log_error * used
    return (per_level + 1e-4).sqrt().mean() + _ERROR_WEIGHT * surprise.mean()


def _train(
    runs: list[Run], linear: Calibration, random: Generator, report: Callable[[int], None]
) -> dict[str, Array]:
    steps, pixels = linear.basis.steps, linear.basis.pixels
    network = Network(len(linear.basis.log_tau))
    inner = [kernel.free for name, kernel in network.kernels.items() if name not in ("flow", "error")]
    others = [parameter for parameter in network.parameters() if all(parameter is not free for free in inner)]
    optimisers = [
        torch.optim.Muon(inner, lr=0.02, weight_decay=min(_DECAY / math.sqrt(steps), 0.3), momentum=0.9),
        torch.optim.AdamW(others, lr=3e-3, weight_decay=0.0, fused=True),
    ]
    schedules = [
        torch.optim.lr_scheduler.LambdaLR(optimiser, lambda n: min(1, (n + 1) / 20, (1 - n / steps) / 0.7))
        for optimiser in optimisers
    ]
    half = bool(torch.cpu.get_capabilities().get("avx512_bf16"))  # twice as fast where the processor has it
    pools: list[list[list[Tensor]]] = [[] for _ in _BATCHES]
    for step in range(steps):
        sort = random.choice(len(_BATCHES), p=[batch.share for batch in _BATCHES])
        batch, pool = _BATCHES[sort], pools[sort]
        for _ in range(max(batch.fresh, batch.examples - len(pool))):
            pixel = pixels[0] * (pixels[-1] / pixels[0]) ** (
                int(random.integers(2, 9)) / 8 if batch.coarse else 0
            )
            pool.append(_example(_choose(runs, random), batch.size, pixel, linear, random))
        del pool[:-_POOL]
        chosen = [pool[n] for n in random.choice(len(pool), batch.examples, replace=False)]
        maps, conditions, true, used = (torch.stack(part) for part in zip(*chosen, strict=True))
        with torch.autocast("cpu", torch.bfloat16, enabled=half):
            found, log_error = network(maps, conditions)
        loss = _loss(found, log_error, true, used)
        if not math.isfinite(loss.item()):
            raise HorvelError(
                f"The fit diverged at step {step}. Check the truth for wild values, or try another seed."
            )
        loss.backward()
        for optimiser, schedule in zip(optimisers, schedules, strict=True):
            optimiser.step()
            optimiser.zero_grad()
            schedule.step()
        report(step + 1)
    return network.exported()

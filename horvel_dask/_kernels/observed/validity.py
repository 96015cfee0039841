"""Warnings, in plain words, for input that a calibration does not cover."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .calibration import Calibration
from .channels import LONGEST_LAG
from .estimator import check_size, working_pixel

_LEAST_MU = 0.9
_COARSE = 250e3  # m: a granule is four or five such pixels across
_SMALL_FIELD = 2.5e6  # m
_SHORTEST_SERIES = 10.0  # s
_LONGEST_TRACKED = 1000.0  # s


def cautions(
    calibration: Calibration,
    *,
    dy: float,
    dx: float,
    shape: Sequence[int],
    times: Sequence[float],
    closure: str = "auto",
    mu: float | None = None,
    mean_field: float | None = None,
) -> list[str]:
    """What to expect from a series at `times` (s) with `shape` pixels of `dy` by `dx` (m).

    `mu` is the cosine of the heliocentric angle and `mean_field` the mean |Bz| in T, where they are known.
    A field too small to solve is an error.
    """
    basis, found = calibration.basis, []
    check_size(shape, dy, dx, working_pixel(dy, dx, basis.pixels[0]))
    finest, coarsest = calibration.pixel_range
    span = f"the calibration's {finest / 1e3:,.0f} to {coarsest / 1e3:,.0f} km"
    if max(dy, dx) > coarsest:
        found.append(
            f"Pixels of {max(dy, dx) / 1e3:,.0f} km are outside {span}. Granules are not resolved, so expect "
            "little from the flow on their scale, and too small an uncertainty. Trust only averages over many Mm."
        )
    elif max(dy, dx) > _COARSE:
        found.append(
            f"Pixels of {max(dy, dx) / 1e3:,.0f} km barely resolve granules, at the edge of the calibration. "
            "Expect the flow averaged over a pixel or two, which is slower than the Sun's, with a lower correlation."
        )
    if min(dy, dx) < finest:
        found.append(
            f"Pixels of {min(dy, dx) / 1e3:.3g} km are outside {span}. Check their unit. The images are averaged "
            f"to {basis.pixels[0] / 1e3:.0f} km, so expect no finer detail in the flow."
        )
    if (side := min(shape[0] * dy, shape[1] * dx)) < _SMALL_FIELD:
        found.append(
            f"The field is only {side / 1e3:,.0f} km across, a granule or two. Expect a lower correlation than "
            "the calibration's, and a mean flow that is uncertain by 500 m/s or more."
        )
    cadence = float(np.median(np.diff(times))) if len(times) > 1 else 0.0
    if closure != "irrotational" and cadence > (basis.lags[1] if basis.lags else 0):
        found.append(_slow_series(cadence, basis.lags))
    if closure != "irrotational" and 0 < (duration := float(np.ptp(times))) < _SHORTEST_SERIES:
        found.append(
            f"The series lasts only {duration:.3g} s. Check the unit of time. Granules barely move in that while, "
            "so expect noise and jitter to pass for fast flows; single frames (neglect_time_derivative) are safer."
        )
    if mu is not None and mu < _LEAST_MU:
        found.append(
            f"The field lies {math.degrees(math.acos(max(mu, 0))):.0f}° from disc centre (μ = {mu:.2f}), and the "
            f"calibration holds for μ above {_LEAST_MU}. Up to {math.sqrt(1 - max(mu, 0) ** 2):.0%} of the horizontal "
            "flow enters the Doppler velocity, and foreshortening is not undone: expect a distorted flow, and "
            "errors larger than the uncertainty says."
        )
    if mean_field is not None and basis.mean_field and mean_field > 1.5 * basis.mean_field:
        found.append(
            f"The mean |Bz| is {mean_field * 1e4:,.0f} G, and the calibration saw at most "
            f"{basis.mean_field * 1e4:,.0f} G. Check its unit. Strong fields slow convection: expect too fast a flow."
        )
    return found


def _slow_series(cadence: float, lags: Sequence[float]) -> str:
    start = f"Frames are {cadence:,.0f} s apart, and the calibration " + (
        f"covers cadences up to {lags[1]:.0f} s. " if lags else "saw only single frames. "
    )
    if lags and cadence <= LONGEST_LAG:
        return start + "Expect about the accuracy of single frames, and too small an uncertainty."
    large = (
        "Larger flows come from tracking, which is noisy in one frame: average over time."
        if cadence <= _LONGEST_TRACKED
        else "Granules do not last that long, so drift and larger flows will mostly be missing."
    )
    return start + "Expect the accuracy of single frames on the scale of granules. " + large

"""The work on one frame of an observation: estimate the flow on all levels at once, then reduce each."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._kernels import gaps
from .._kernels.lanczos import lanczos_filter
from .._kernels.observed import Calibration, Channel, Estimate, Frames, estimate
from .._kernels.plane import Array, Solution
from .level_reader import held
from .levels import MOSTLY_MISSING, Address, Levels, values_of
from .plane_reports import energy_report, flow_report, solver_report
from .schema import FIELD, SPOTS, TRUTH, Output, Status, result_outputs
from .stages import Cost, Site, Stages, Stencil

NO_LEVEL = -1
"""The level of a plane that lies beyond the input's optical depths."""


@dataclass(frozen=True)
class ObservationRecipe(Stages):
    """A site's `levels` are those of the `channels`, in their order.

    Attributes
    ----------
    maps
        The variables without optical depths. They have only level 0.
    calibration
        None for the built-in one, which each worker has and so need not be sent.
    """

    channels: tuple[Channel, ...]
    maps: frozenset[str]
    log_tau: tuple[float, ...]
    closure: str
    keep_spots: bool
    calibration: Calibration | None

    @property
    def seen(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(channel.variable for channel in self.channels))

    @property
    def bridged(self) -> tuple[str, ...]:
        return ()  # the estimator bridges holes itself, tile by tile

    @property
    def shares_drafts(self) -> bool:
        return True

    @property
    def outputs(self) -> dict[str, Output]:
        return result_outputs(self.has_truth, True, self.has_field, has_density=False) | SPOTS

    @property
    def cost(self) -> Cost:
        return Cost(
            microseconds=0.3 if self.closure == "irrotational" else 2.0, working_bytes=30, draft_bytes=0
        )

    def needs(self, site: Site) -> list[Address]:
        return [key for images in self._images(site).values() for key in images]

    def _images(self, site: Site) -> dict[Channel, list[Address]]:
        pairs = zip(self.channels, site.levels, strict=True)
        return {channel: [(channel.variable, t, level) for t in site.snapshots] for channel, level in pairs}

    def references(self, stencil: Stencil) -> list[Address]:
        levels = {name: 0 if name in self.maps else stencil.level for name in self.referred}
        return [(name, stencil.site.snapshot, level) for name, level in levels.items() if level != NO_LEVEL]

    def draft(self, site: Site, levels: Levels) -> Estimate:
        ny, nx, dy, dx, _ = self.geometry
        whole = (slice(0, ny), slice(0, nx))
        images = {
            channel: [held(levels, key, whole) for key in keys]
            for channel, keys in self._images(site).items()
        }
        calibration = self.calibration or Calibration.load()
        return estimate(
            Frames(dy, dx, site.times, images), calibration, self.log_tau, self.closure, self.keep_spots
        )

    def result(self, stencil: Stencil, drafts: Mapping[Site, Estimate], levels: Levels) -> dict[str, Any]:
        frame, k, grid = drafts[stencil.site], stencil.column, self.geometry.grid()
        found = {"missing_fraction": frame.missing_fraction, "spot_fraction": frame.masked_fraction}
        unfiltered = frame.ux[k], frame.uy[k]
        outside = np.isnan(unfiltered[0])
        if frame.missing_fraction > MOSTLY_MISSING or outside.all():
            return found | {"status": Status.BAD_INPUT}
        found |= solver_report(
            Solution(*unfiltered, frame.iterations[k], frame.residual[k], frame.converged[k]), grid
        )
        if not frame.converged[k]:
            return found  # neither the field nor its scores may pass as good

        ux, uy = (_filtered(values, stencil.cutoff, outside) for values in unfiltered)
        here = {key[0]: key for key in self.references(stencil)}
        truth = None
        if here.keys() >= {*TRUTH}:
            true_x, true_y = (np.where(outside, np.nan, values_of(levels[here[name]])) for name in TRUTH)
            truth = true_x, true_y
        found |= flow_report((ux, uy), unfiltered, frame.uncertainty[k], truth, grid)
        if here.keys() >= {"uz", *FIELD}:
            found |= energy_report(
                (ux, uy), truth, *(values_of(levels[here[name]]) for name in ("uz", *FIELD))
            )
        return found


def _filtered(values: Array, cutoff: float | None, outside: Array) -> Array:
    """The filter would spread NaN, so it runs over stand-ins."""
    if cutoff is None or not outside.any():
        return lanczos_filter(values, cutoff, periodic=False)
    return np.where(
        outside, np.nan, lanczos_filter(gaps.StandIns(outside).filled(values), cutoff, periodic=False)
    )

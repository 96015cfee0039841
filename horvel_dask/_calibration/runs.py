"""A synthetic observation with its true flow, as bare arrays."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

from .._errors import InputError
from .._kernels.plane import Array

FINEST_PIXEL = 64e3  # m: finer observations are resampled, or the network would see less than a granule
_LEFT_OUT, _MOST_LEFT_OUT = 0.12, 8  # share and number of the longest simulation's frames


@dataclass(frozen=True)
class Run:
    """`images` is (frame, slot, y, x), on square pixels of `pixel` metres; `flow` is (frame, level, component, y, x).

    Bz is in T and the flow in m/s; other images are in units of their own spread. Runs with the same `simulation`
    are different observations of one flow.
    """

    name: str
    simulation: str
    images: Array
    flow: Array
    times: Array
    slots: tuple[int, ...]
    pixel: float
    inversion: bool
    periodic: bool

    def cut(self, frames: slice) -> Run:
        return dataclasses.replace(
            self, images=self.images[frames], flow=self.flow[frames], times=self.times[frames]
        )


def split(runs: list[Run]) -> tuple[list[Run], list[Run]]:
    """What to fit on, and what to leave out: the end of the longest simulation, in all its observations."""
    longest = max(runs, key=lambda run: len(run.times))
    count = min(max(round(_LEFT_OUT * len(longest.times)), 1), _MOST_LEFT_OUT)
    fitted, left_out = [], []
    for run in runs:
        kept = (
            int((run.times < longest.times[-count]).sum()) if run.simulation == longest.simulation else None
        )
        if kept != 0:
            fitted.append(run.cut(slice(kept)))
        if kept is not None and kept < len(run.times):
            left_out.append(run.cut(slice(kept, None)))
    if not fitted or not {run.inversion for run in left_out} <= {run.inversion for run in fitted}:
        raise InputError(
            "There is only one frame of this kind of input. A calibration needs at least two, as it is scored on "
            "frames that it left out; give it 30 or more if you can."
        )
    return fitted, left_out

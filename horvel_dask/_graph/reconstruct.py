"""The lazy reconstruction."""

from __future__ import annotations

from typing import Unpack

import numpy as np
import xarray as xr

from .._keywords import Boundary, Closure, Cutoff, FurtherSettings, Solver
from .._planning.plan import Plan, make_plan
from .._planning.schema import BINS
from .._settings import DEFAULT_CUTOFF, Settings
from .plane_tasks import as_dataset, plane_graph


def reconstruct(
    atmosphere: xr.Dataset,
    solver: Solver = "cg",
    closure: Closure | None = None,
    boundary: Boundary = "auto",
    cutoff: Cutoff = DEFAULT_CUTOFF,
    **settings: Unpack[FurtherSettings],
) -> xr.Dataset:
    """Recover the horizontal velocity from the continuity equation, lazily and plane by plane.

    Solves ∂(ρ ux)/∂x + ∂(ρ uy)/∂y = -∂ρ/∂t - ∂(ρ uz)/∂z in a right-handed frame with z, and uz, upward.

    Parameters
    ----------
    atmosphere
        `rho` and `uz` over (snapshot, height, y, x), with `time` on `snapshot`. Other units, axis orders
        and axis directions are honoured. True `ux` and `uy`, if present, only score the result.
    solver
        "cg", the paper's "steepest-descent", or its appendix's "fourier".
    closure
        "irrotational" sets the vertical vorticity to zero. "entropy" (needs `temperature`), "induction"
        (needs `bx`, `by`, `bz`) and "auto" (all that is there) recover the vortical flow too.
    boundary
        "periodic", "open", or "auto", which is periodic only for a whole periodic field.
    cutoff
        The filter's cutoff in cycles per pixel, or None for no filter. For one at each height: a sequence,
        a mapping from height in km, a DataArray over `height`, or the .json file of the cutoff study.
    snapshots, heights_km
        What to solve: one value, a list, or a range with both ends ("20:980:10" or a slice). The neighbours
        that stencils need are read besides. By default, all that has its neighbours.
    crop
        Solve the central `crop` × `crop` pixels.
    **settings
        `vertical_step_km`, `neglect_time_derivative`, `noise`, `smooth`, `tolerance`, `max_iterations`,
        `stop`, `stop_window` and `tukey`, as `horvel run --help` describes them.

    Returns
    -------
    xarray.Dataset
        `ux` and `uy` (float32, m s-1), and the diagnostics and reductions of each plane, all with one chunk
        for each plane. A plane with bad input or without convergence is NaN, and its `status` says why.
    """
    keywords = {**settings, "solver": solver, "closure": closure, "boundary": boundary, "cutoff": cutoff}
    return lazy_result(make_plan(atmosphere, Settings.from_keywords(keywords)))


def lazy_result(plan: Plan) -> xr.Dataset:
    cutoffs = np.array(plan.cutoffs, dtype=float)
    attrs = {"long_name": "filter cutoff in cycles per pixel; NaN for no filter", "units": "1"}
    coords = {**BINS, "filter_cutoff": (plan.vertical, cutoffs, attrs)}
    return as_dataset(plan, *plane_graph(plan), plan.outputs, coords)

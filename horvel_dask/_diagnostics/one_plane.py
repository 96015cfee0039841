"""Pick one plane of a result, and load it with the truth and the backgrounds that go with it."""

from __future__ import annotations

import numpy as np
import xarray as xr

from .._errors import InputError
from .._readers import conform
from .flow import horizontal_flow
from .matching import on_grid_of

_SHOWN_HEIGHT = 160e3  # m: where the method does best, and where the paper shows its maps


def at_height(dataset: xr.Dataset, height_km: float | None) -> xr.Dataset:
    """The height nearest to `height_km`, which must lie in the dataset's range; by default, to 160 km."""
    heights = np.atleast_1d(dataset["height"])
    wanted = _SHOWN_HEIGHT if height_km is None else 1e3 * height_km
    slack = np.abs(np.diff(heights)).min() / 2 if heights.size > 1 else 500
    if height_km is not None and not heights.min() - slack <= wanted <= heights.max() + slack:
        raise InputError(
            f"There is no height {height_km:g} km. Choose one from {heights.min() / 1e3:g} to "
            f"{heights.max() / 1e3:g} km."
        )
    return dataset.isel(height=np.abs(heights - wanted).argmin(), missing_dims="ignore")


def at_snapshot(dataset: xr.Dataset, snapshot: int | None) -> xr.Dataset:
    """The snapshot with that number; by default, the middle one."""
    labels = np.atleast_1d(dataset["snapshot"]).tolist() if "snapshot" in dataset.coords else []
    if snapshot is not None and snapshot not in labels:
        known = f"Choose one from {labels[0]} to {labels[-1]}." if labels else "This is a time average."
        raise InputError(f"There is no snapshot {snapshot}. {known}")
    position = len(labels) // 2 if snapshot is None else labels.index(snapshot)
    return dataset.isel(snapshot=position, missing_dims="ignore")


def load_plane(
    result: xr.Dataset, atmosphere: xr.Dataset | None, snapshot: int | None, height_km: float | None
) -> xr.Dataset:
    """One plane in memory, over (y, x). The atmosphere's ux and uy become `ux_true` and `uy_true`."""
    flow = horizontal_flow(result)
    flow = flow.assign({name: result[name] for name in ("uncertainty", "filter_cutoff") if name in result})
    plane = at_snapshot(at_height(flow, height_km), snapshot)
    if atmosphere is not None:
        if "snapshot" not in plane.coords:
            raise InputError("A time average has no snapshot to match with an atmosphere. Plot it alone.")
        matched = on_grid_of(conform(atmosphere).drop_vars(["rho", "bx", "by"], errors="ignore"), plane)
        plane = plane.assign({f"{name}_true" if name in plane else name: v for name, v in matched.items()})
    return plane.compute().transpose("y", "x")


def plane_label(plane: xr.Dataset) -> str:
    when = f"snapshot {int(plane['snapshot'])}" if "snapshot" in plane.coords else "time average"
    return f"{when}, {float(plane['height']) / 1e3:g} km"

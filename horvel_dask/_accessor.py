"""`dataset.horvel`. This is imported as soon as xarray is, so its own imports wait until a method is called."""

from __future__ import annotations

import functools
import importlib
from typing import Any

import xarray as xr


def _module(name: str) -> Any:
    return importlib.import_module(f"horvel_dask.{name}")


@xr.register_dataset_accessor("horvel")
class HorvelAccessor:
    """Methods of atmospheres and results. All but the plots are lazy, and keep units and coordinates.

    On an atmosphere, the methods about the flow use its true `ux` and `uy`.
    """

    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset

    def reconstruct(self, **settings: Any) -> xr.Dataset:
        """`horvel_dask.reconstruct` of this atmosphere."""
        return _module("_graph.reconstruct").reconstruct(self._dataset, **settings)

    def score(self, truth: xr.Dataset) -> xr.Dataset:
        """`horvel_dask.score` of this flow against the `ux` and `uy` of `truth`."""
        return _module("_diagnostics.reductions").score(self._dataset, truth)

    def divergence(self) -> xr.DataArray:
        """∂ux/∂x + ∂uy/∂y in s-1, positive for outflow."""
        return _module("_diagnostics.flow").derivative(self._dataset, "divergence")

    def vorticity(self) -> xr.DataArray:
        """∂uy/∂x - ∂ux/∂y in s-1, positive anticlockwise seen from above. An irrotational result has none."""
        return _module("_diagnostics.flow").derivative(self._dataset, "vorticity")

    def speed(self) -> xr.DataArray:
        """√(ux² + uy²) in m s-1."""
        return _module("_diagnostics.flow").speed(self._dataset)

    def direction(self) -> xr.DataArray:
        """Where the flow goes, in degrees anticlockwise from +x, from -180 to 180."""
        return _module("_diagnostics.flow").direction(self._dataset)

    def time_average(self) -> xr.Dataset:
        """`ux` and `uy` averaged over time, weighted for uneven cadence, without the flagged planes."""
        return _module("_diagnostics.flow").time_average(self._dataset)

    def corks(
        self, height_km: float | None = None, *, x: Any = None, y: Any = None, spacing: int = 4
    ) -> xr.Dataset:
        """Tracks `cork_x` and `cork_y` (snapshot, cork; m) of passive tracers at the nearest height.

        They start at `x` and `y` (m), or at every `spacing`-th pixel. They wrap around a periodic field, and
        are NaN after leaving an open one. At a flagged plane they are NaN, and go on from the next good one.
        The default height is the one nearest to 160 km.
        """
        return _module("_diagnostics.corks").corks(self._dataset, height_km, x, y, spacing)

    def view(self, atmosphere: xr.Dataset | None = None) -> Any:
        """`horvel_dask.view` of this result."""
        return _module("_pages.viewer").view(self._dataset, atmosphere)

    @property
    def plot(self) -> _Plots:
        """The functions of `horvel_dask.plots`, with this dataset as their first argument."""
        return _Plots(self._dataset)


class _Plots:
    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        return self.flow(*arguments, **options)

    def __dir__(self) -> list[str]:
        return [name for name in _module("plots").__all__ if name != "matrices"]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in dir(self):
            raise AttributeError(f"There is no plot '{name}'. Expected one of: {', '.join(dir(self))}.")
        function = getattr(_module("plots"), name)
        return functools.update_wrapper(functools.partial(function, self._dataset), function, ("__doc__",))

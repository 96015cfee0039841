"""Draw one plane on one pair of axes."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.colors import Normalize

from .._errors import InputError
from .._kernels.plane import Array

DIRECTION_COLOURS = "twilight_shifted"
_DIRECTION_RANGE = Normalize(-180, 180)
KEY_SPEED = 5.0  # km/s


class Background(NamedTuple):
    """An image in display units. `signed` ones get a colour scale that is symmetric about zero."""

    values: Array
    label: str
    signed: bool = False

    @property
    def limits(self) -> tuple[float, float]:
        finite = self.values[np.isfinite(self.values)]
        low, high = np.percentile(finite, [0.5, 99.5]) if finite.size else (0.0, 0.0)
        low, high = (-max(-low, high), max(-low, high)) if self.signed else (low, high)
        return float(low), float(high if high > low else low + 1)


def components(plane: xr.Dataset, suffix: str = "") -> tuple[Array, Array]:
    """ux and uy in km/s."""
    return plane[f"ux{suffix}"].to_numpy() / 1e3, plane[f"uy{suffix}"].to_numpy() / 1e3


def speed_of(plane: xr.Dataset, suffix: str = "") -> Background:
    return Background(np.hypot(*components(plane, suffix)), "Horizontal speed (km/s)")


def background_of(plane: xr.Dataset, image: Any = None) -> Background:
    """The user's (y, x) image, else uz, else the reconstructed speed."""
    if image is None:
        return (
            Background(plane["uz"].to_numpy() / 1e3, "uz (km/s)", True) if "uz" in plane else speed_of(plane)
        )
    if isinstance(image, xr.DataArray) and set(image.dims) == {"y", "x"}:
        image = image.transpose("y", "x")
        if "x" in image.coords and "y" in image.coords:
            image = image.sortby(["y", "x"])
    values, shape = np.asarray(image, dtype=float), plane["ux"].shape
    if values.shape != shape:
        raise InputError(
            f"The background image has shape {values.shape}, and the result's (y, x) is {shape}. Cut it to "
            "the same pixels, with y first and both axes ascending."
        )
    return Background(values, "Intensity")


def extent(plane: xr.Dataset) -> tuple[float, float, float, float]:
    """The field's edges in Mm."""
    x, y = plane["x"].to_numpy() / 1e6, plane["y"].to_numpy() / 1e6
    return (3 * x[0] - x[1]) / 2, (3 * x[-1] - x[-2]) / 2, (3 * y[0] - y[1]) / 2, (3 * y[-1] - y[-2]) / 2


def draw_image(axes: Any, plane: xr.Dataset, image: Background, colours: str, limits: Any = None) -> Any:
    low, high = limits or image.limits
    axes.set(xlabel="x (Mm)", ylabel="y (Mm)")
    return axes.imshow(image.values, colours, vmin=low, vmax=high, origin="lower", extent=extent(plane))


def draw_direction(axes: Any, plane: xr.Dataset, suffix: str = "") -> Any:
    ux, uy = components(plane, suffix)
    drawn = draw_image(
        axes, plane, Background(np.degrees(np.arctan2(uy, ux)), ""), DIRECTION_COLOURS, (-180, 180)
    )
    drawn.set_interpolation("nearest")  # an average of -179° and 179° would point the other way
    return drawn


def arrow_grid(
    plane: xr.Dataset, suffix: str = "", across: int = 26
) -> tuple[Array, Array, Array, Array, float]:
    """x, y (Mm), ux, uy (km/s) of thinned arrows, and the length in Mm that stands for 1 km/s."""
    stride = max(round(max(plane["ux"].shape) / across), 1)
    thinned = plane.isel(x=slice(stride // 2, None, stride), y=slice(stride // 2, None, stride))
    x, y = np.meshgrid(thinned["x"] / 1e6, thinned["y"] / 1e6)
    spacing = stride * float(plane["x"][1] - plane["x"][0]) / 1e6
    return x, y, *components(thinned, suffix), 1.5 * spacing / KEY_SPEED


def draw_arrows(axes: Any, plane: xr.Dataset, suffix: str = "", coloured: bool = True) -> Any:
    x, y, ux, uy, length = arrow_grid(plane, suffix, 11) if coloured else arrow_grid(plane, suffix)
    style = {"angles": "xy", "scale_units": "xy", "scale": 1 / length, "pivot": "middle", "width": 0.013}
    if not coloured:
        return axes.quiver(x, y, ux, uy, color="black", **style | {"width": 0.004})
    angle = np.degrees(np.arctan2(uy, ux))
    return axes.quiver(
        x, y, ux, uy, angle, cmap=DIRECTION_COLOURS, norm=_DIRECTION_RANGE, ec="k", lw=0.3, **style
    )


def draw_key(axes: Any, arrows: Any) -> None:
    axes.quiverkey(arrows, 0.75, -0.11, KEY_SPEED, f"{KEY_SPEED:g} km/s", labelpos="E", color="black")


def draw_colour_wheel(axes: Any) -> None:
    x, y = np.meshgrid(*[np.linspace(-1, 1, 201)] * 2)
    angle = np.where((np.hypot(x, y) <= 1) & (np.hypot(x, y) >= 0.45), np.degrees(np.arctan2(y, x)), np.nan)
    axes.imshow(
        angle,
        DIRECTION_COLOURS,
        _DIRECTION_RANGE,
        origin="lower",
        extent=(-1, 1, -1, 1),
        interpolation="nearest",
    )
    for label, where in (("+x", (1.3, 0)), ("+y", (0, 1.25)), ("−x", (-1.3, 0)), ("−y", (0, -1.25))):
        axes.text(*where, label, ha="center", va="center")
    axes.set(xlim=(-1.6, 1.6), ylim=(-1.6, 1.6), title="Direction")
    axes.set_axis_off()

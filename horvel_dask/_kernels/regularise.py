"""Spatial regularisation of noisy input, before any solver sees it."""

from __future__ import annotations

from dataclasses import replace

from scipy import ndimage

from .plane import Array, Controls, Plane


def regularise(plane: Plane, smooth: float | None, controls: Controls) -> Plane:
    """Smooth every variable with a Gaussian of standard deviation `smooth`, in pixels."""
    if not smooth:
        return plane

    def blur(values: Array) -> Array:
        return ndimage.gaussian_filter(values, smooth, mode="wrap" if plane.grid.periodic else "reflect")

    return replace(
        plane,
        here={name: blur(values) for name, values in plane.here.items()},
        in_time={name: list(map(blur, series)) for name, series in plane.in_time.items()},
        in_height={name: list(map(blur, column)) for name, column in plane.in_height.items()},
    )

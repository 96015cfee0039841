"""The electric field and the Poynting flux, from a flow and the magnetic field of its input."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial

import xarray as xr

from .._errors import InputError, warn
from .._kernels import electromagnetic
from .._kernels.plane import Array
from .._planning.schema import MAP, Output
from .flow import horizontal_flow, is_irrotational, per_plane
from .levels import LOG_TAU, vertical_of
from .matching import conform_like, on_grid_of

_NEEDED = ("uz", "bx", "by", "bz")
_FLUX = {
    "shear": Output("upward Poynting flux from horizontal motion, -Bz (ux Bx + uy By) / mu0", "W m-2", MAP),
    "emergence": Output("upward Poynting flux from vertical motion, uz (Bx^2 + By^2) / mu0", "W m-2", MAP),
    "total": Output("upward Poynting flux, shear + emergence", "W m-2", MAP),
}
_ELECTRIC = {f"e{axis}": Output(f"electric field -u x B along {axis}", "V m-1", MAP) for axis in "xyz"}

_Kernel = Callable[[electromagnetic.Vector3, electromagnetic.Vector3], Mapping[str, Array]]


def poynting_flux(flow: xr.Dataset, source: xr.Dataset, azimuth_resolved: bool) -> xr.Dataset:
    flux = _maps(electromagnetic.poynting_flux, _FLUX, flow, source, azimuth_resolved)
    if is_irrotational(flow):
        warn(
            "This flow is irrotational, so it misses much of the shear flux. Reconstruct with closure='auto'."
        )
    return flux


def electric_field(flow: xr.Dataset, source: xr.Dataset, azimuth_resolved: bool) -> xr.Dataset:
    return _maps(electromagnetic.electric_field, _ELECTRIC, flow, source, azimuth_resolved)


def _maps(
    kernel: _Kernel,
    outputs: Mapping[str, Output],
    flow: xr.Dataset,
    source: xr.Dataset,
    azimuth_resolved: bool,
) -> xr.Dataset:
    resolved = 1 in (azimuth_resolved, flow.attrs.get("azimuth_resolved"))  # text, such as "no", is no yes
    flow = horizontal_flow(flow)
    if "snapshot" not in flow.coords:
        raise InputError(
            "A time average has no snapshot to match with a magnetic field. Compute this from the series, "
            "then average it."
        )
    source = conform_like(source, flow, _NEEDED)
    if lacking := [name for name in _NEEDED if name not in source]:
        raise InputError(
            f"The input lacks {', '.join(lacking)}. The electric field and the Poynting flux need uz and the "
            "whole magnetic vector: bx, by and bz."
        )
    if vertical_of(flow) is LOG_TAU and not resolved:
        raise InputError(
            "An observed transverse field is ambiguous by 180°, and a wrong choice reverses the shear flux and "
            "the electric field. If the ambiguity of bx and by has been resolved, pass azimuth_resolved=True."
        )
    known = on_grid_of(source[list(_NEEDED)], flow)
    fields = (flow["ux"], flow["uy"], *(known[name] for name in _NEEDED))
    return per_plane(partial(_of_planes, kernel), outputs, *fields)


def _of_planes(kernel: _Kernel, *planes: Array) -> Mapping[str, Array]:
    ux, uy, uz, bx, by, bz = planes
    return kernel((ux, uy, uz), (bx, by, bz))

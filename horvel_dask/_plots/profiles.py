"""A result's reductions against height."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from .._diagnostics.reductions import aggregate
from .._kernels.statistics import BIN_WIDTH
from .._planning.geometry import PLANE_DIMS
from .common import HEIGHT_LABEL, R_LABEL, km, panels, require, some_heights

_TERMS = {"t": "∂ρ/∂t", "x": "∂(ρ ux)/∂x", "y": "∂(ρ uy)/∂y", "z": "∂(ρ uz)/∂z"}
_DOTS = {"marker": "o", "markersize": 2.5}
_MOST_CURVES = 200


def _reductions(result: xr.Dataset, *prefixes: str) -> xr.Dataset:
    """The per-plane variables that start with one of `prefixes`, in memory, with their means."""
    names = [name for name in map(str, result) if name.startswith(prefixes) and not name.endswith("_mean")]
    chosen = result[names].expand_dims([dim for dim in PLANE_DIMS if dim not in result[names].dims]).compute()
    return chosen.assign(aggregate(chosen).data_vars)


def _origins(dataset: xr.Dataset, name: str) -> list[str]:
    origins = [origin for origin in ("true", "reconstructed") if f"{name}_{origin}" in dataset]
    if not origins:
        require(dataset, f"{name}_reconstructed", "Give a whole result.")
    return origins


def _each_and_mean(axes: Any, data: xr.Dataset, name: str) -> None:
    every = data[name].transpose("height", "snapshot")[:, :: -(-data.sizes["snapshot"] // _MOST_CURVES)]
    axes.plot(km(data), every, color="0.75", linewidth=0.7)[0].set_label("each snapshot")
    axes.plot(km(data), data[f"{name}_mean"], color="C0", label="mean", **_DOTS)


def correlation(result: xr.Dataset) -> Figure:
    """Pearson r against the truth by height: each snapshot, their mean, and the mean before the filter."""
    require(result, "r", "Only a result whose input had true ux and uy is scored.")
    data = _reductions(result[[name for name in ("r", "r_unfiltered") if name in result]], "r")
    figure, [[axes]] = panels()
    _each_and_mean(axes, data, "r")
    if "r_unfiltered" in data:
        axes.plot(km(data), data["r_unfiltered_mean"], "--", color="C1", label="mean before the filter")
    axes.set(xlabel=HEIGHT_LABEL, ylabel=R_LABEL, ylim=(None, 1))
    axes.legend()
    return figure


def uncertainty(result: xr.Dataset) -> Figure:
    """The estimated error over the speed by height, which needs no truth."""
    require(result, "relative_uncertainty", "Only the entropy, induction and auto closures estimate it.")
    figure, [[axes]] = panels()
    _each_and_mean(axes, _reductions(result, "relative_uncertainty"), "relative_uncertainty")
    axes.set(xlabel=HEIGHT_LABEL, ylabel="Estimated RMS error / RMS speed", ylim=(0, None))
    axes.legend()
    return figure


def vorticity(result: xr.Dataset) -> Figure:
    """Mean |ωz|, and RMS(ωz) over the RMS norm of the velocity gradient, by height."""
    data = _reductions(result, "vorticity_magnitude", "vorticity_ratio")
    figure, [[left, right]] = panels(1, 2)
    for origin in _origins(data, "vorticity_ratio"):
        left.plot(km(data), data[f"vorticity_magnitude_{origin}_mean"], label=f"{origin} flow", **_DOTS)
        right.plot(km(data), data[f"vorticity_ratio_{origin}_mean"], **_DOTS)
    left.set(xlabel=HEIGHT_LABEL, ylabel="Mean |ωz| (s⁻¹)", ylim=(0, None))
    right.set(xlabel=HEIGHT_LABEL, ylabel=r"RMS(ωz) / RMS($\|\nabla_h u\|_F$)", ylim=(0, None))
    left.legend()
    return figure


def vorticity_histograms(result: xr.Dataset) -> Figure:
    """The distribution of |ωz| over the norm of the velocity gradient, at several heights."""
    data = _reductions(result, "vorticity_histogram")
    origins = _origins(data, "vorticity_histogram")
    figure, [row] = panels(1, len(origins))
    edges = BIN_WIDTH * np.arange(data.sizes["vorticity_bin"] + 1)
    for axes, origin in zip(row, origins, strict=True):
        for level, style in some_heights(data):
            axes.stairs(level[f"vorticity_histogram_{origin}_mean"].fillna(0), edges, linewidth=1.4, **style)
        axes.set(
            xlabel=r"|ωz| / $\|\nabla_h u\|_F$",
            ylabel="Fraction of pixels",
            title=f"{origin.capitalize()} flow",
        )
    row[0].legend()
    return figure


def continuity_terms(result: xr.Dataset) -> Figure:
    """The RMS of the four terms of the continuity equation by height; the horizontal ones true if known."""
    data = _reductions(result, "continuity_")
    origin = _origins(data, "continuity_x")[0]
    figure, [[axes]] = panels()
    for term, label in _TERMS.items():
        name, label = (f"{term}_{origin}", f"{label}, {origin} flow") if term in "xy" else (term, label)
        values = data[f"continuity_{name}_mean"]
        axes.plot(
            km(data), values.where(values > 0), label=label, linestyle="--" if term == "y" else "-", **_DOTS
        )
    axes.set(xlabel=HEIGHT_LABEL, ylabel="RMS (kg m⁻³ s⁻¹)", yscale="log")
    axes.legend()
    return figure

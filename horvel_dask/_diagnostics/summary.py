"""The headline numbers of a result, in words and as a short table, for the terminal and the report."""

from __future__ import annotations

import numpy as np
import xarray as xr

from .._kernels.closures import constraints_for
from .._planning.schema import Status
from .reductions import aggregate

_ROWS = 12
_COLUMNS = {
    "r": ("r", "{:.3f}", 1),
    "r_unfiltered": ("r unfiltered", "{:.3f}", 1),
    "slope": ("slope", "{:.2f}", 1),
    "rms_error": ("RMS error (km/s)", "{:.2f}", 1e-3),
    "relative_uncertainty": ("estimated error / speed", "{:.2f}", 1),
}
_WITHOUT_TRUTH = {"continuity_z": ("RMS d(rho uz)/dz (kg/m3/s)", "{:.2e}", 1)}
REASONS = {
    Status.BAD_INPUT: "NaN, fill values or a non-positive density within the stencil",
    Status.NOT_CONVERGED: "the solver did not converge",
    Status.PENDING: "not solved yet",
}


def height_table(result: xr.Dataset) -> list[list[str]]:
    """A header, then means over the good snapshots at up to twelve evenly chosen heights."""
    columns = {
        name: how
        for name, how in (_COLUMNS | ({} if "r" in result else _WITHOUT_TRUTH)).items()
        if name in result
    }
    shown = result[[*columns, "status"]].isel(height=slice(None, None, -(-result.sizes["height"] // _ROWS)))
    means = aggregate(shown.compute())
    table = [["height (km)", *(title for title, _, _ in columns.values()), "good planes"]]
    for index in range(means.sizes["height"]):
        level = means.isel(height=index)
        values = [(float(level[f"{name}_mean"]) * scale, form) for name, (_, form, scale) in columns.items()]
        cells = [form.format(value) if np.isfinite(value) else "-" for value, form in values]
        table.append([f"{float(level['height']) / 1e3:g}", *cells, str(int(level["good_planes"]))])
    return table


def flagged_planes(result: xr.Dataset) -> list[tuple[int, float, str]]:
    """Snapshot, height in km and reason."""
    status = result["status"].transpose("snapshot", "height").to_numpy()
    labels, heights = result["snapshot"].to_numpy(), result["height"].to_numpy() / 1e3
    flagged = np.argwhere((status != Status.GOOD) & (status != Status.PENDING))
    return [
        (int(labels[row]), float(heights[column]), REASONS[status[row, column]]) for row, column in flagged
    ]


def plane_counts(result: xr.Dataset) -> str:
    status = result["status"].to_numpy()
    counts = [
        f"{count} ({reason})" for state, reason in REASONS.items() if (count := (status == state).sum())
    ]
    good = f"{(status == Status.GOOD).sum()} of {status.size} planes are good"
    return f"{good}. Flagged and NaN: {'; '.join(counts)}." if counts else f"{good}; none is flagged."


def cautions(result: xr.Dataset) -> list[str]:
    """What a reader of these numbers must know."""
    attrs, notes = result.attrs, []
    if not attrs.get("complete", 1):
        notes.append("This result is unfinished. Repeat the command that started it to resume.")
    if attrs["closure_constraints"] == "none":
        notes.append("This flow is irrotational: it holds no vortices, so do not look for any in it.")
        if constraints_for("auto", attrs["input_variables"].split()) and attrs["time_derivative_order"]:
            notes.append(
                "The input allows better: --closure auto also uses its temperature or magnetic field."
            )
    if (order := attrs["time_derivative_order"]) < 4:
        notes.append(f"The time derivative is {f'of order {order} only' if order else 'neglected'}.")
    if attrs["tuned_against_truth"]:
        notes.append("The filter's cutoffs were tuned against a true flow.")
    periodic = result["is_periodic"].to_numpy()[result["status"].to_numpy() == Status.GOOD]
    if periodic.any() and not periodic.all():
        notes.append(
            f"Only {periodic.sum()} of {periodic.size} planes passed as periodic, and the others were solved "
            "as open. State which holds with --boundary."
        )
    return notes

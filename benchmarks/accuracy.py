"""Each closure against the true flow: r, the correlation of ωz, and how well `uncertainty` ranks the error.

With --independent, on the run that no constant was tuned on.
"""

import sys

import numpy as np
import xarray as xr
from inputs import data_folder, load_granulation
from scipy.stats import spearmanr

import horvel_dask as hv

CLOSURES = ("irrotational", "entropy", "induction", "auto")
HEIGHTS = np.array([64, 160, 256, 352, 544, 736, 928])


def show(label, values):
    print(f"{label:34}", *(f"{value:6.3f}" for value in np.ravel(values)))


def main():
    data = load_granulation()
    truth = data.sel(snapshot=4)
    flows = {name: hv.reconstruct(data, closure=name, snapshots=4).squeeze().compute() for name in CLOSURES}
    chosen = {"height": HEIGHTS * 1e3}
    print(f"{'granulation-48km, snapshot 4; km':34}", *(f"{height:6}" for height in HEIGHTS))
    options = {"snapshots": 4, "heights_km": HEIGHTS}
    show("r, the paper's method", hv.reconstruct(data, "steepest-descent", cutoff=0.14, **options).r)
    for name, flow in flows.items():
        show(f"r, {name}", flow.r.sel(chosen))
    for name in CLOSURES[1:]:
        show(
            f"r of vorticity, {name}",
            xr.corr(flows[name].horvel.vorticity(), truth.horvel.vorticity(), ["y", "x"]).sel(chosen),
        )
    ratio = (
        flows["irrotational"].vorticity_magnitude_reconstructed
        / flows["irrotational"].vorticity_magnitude_true
    )
    print(f"irrotational: |vorticity| is at most {float(ratio.max()):.0e} of the true one")
    print(
        "least gain over irrotational:",
        {n: round(float((flows[n].r - flows["irrotational"].r).min()), 3) for n in CLOSURES[1:]},
    )
    alone = hv.reconstruct(data.sel(snapshot=slice(2, 6)), closure="auto", **options)
    show("r, auto, no earlier snapshot", alone.r)
    halves = slice(64), slice(64, None)
    for name in ("irrotational", "auto"):
        quadrants = [
            hv.reconstruct(data.isel(y=y, x=x), closure=name, **options).r for y in halves for x in halves
        ]
        show(f"r, quadrants, {name}", np.mean(quadrants, axis=0))
    for name in ("irrotational", "auto"):
        show(
            f"r, 96 km sample, {name}",
            hv.reconstruct(hv.open_sample(), closure=name, snapshots=3, heights_km=HEIGHTS[:5]).r,
        )
    for cutoff in (None, 0.4, 0.14):
        show(
            f"r, 96 km sample, cutoff {cutoff}",
            hv.reconstruct(hv.open_sample(), cutoff=cutoff, snapshots=3, heights_km=HEIGHTS[:5]).r,
        )

    for name in CLOSURES[1:]:
        show_trust(name, flows[name], truth)


def show_trust(name, flow, truth):
    error = np.hypot(flow.ux - truth.ux, flow.uy - truth.uy)
    real = flow.rms_error / np.sqrt((flow.ux**2 + flow.uy**2).mean(["y", "x"]))
    planes = spearmanr(flow.relative_uncertainty, real)[0]
    pairs = zip(flow.uncertainty.values, error.values, strict=True)
    pixels = np.median([spearmanr(a.ravel(), b.ravel())[0] for a, b in pairs])
    low, high = flow.uncertainty.quantile([0.2, 0.8], ["y", "x"])
    top, bottom = (error.where(c).mean(["y", "x"]) for c in (flow.uncertainty > high, flow.uncertainty < low))
    scale = (real / flow.relative_uncertainty).values
    print(
        f"trust, {name}: Spearman over {real.size} planes {planes:.2f}, over pixels {pixels:.2f}; "
        f"error in the top fifth over the bottom fifth {np.median(top / bottom):.1f}; "
        f"real over estimated {scale.min():.1f} to {scale.max():.1f}"
    )


def independent_test():
    """network-48km, on which nothing is tuned."""
    data = hv.open_atmosphere(data_folder() / "network-48km").load()
    heights = [0, 64, 160, 352, 544, 736]
    print(f"{'network-48km, snapshot 3; km':34}", *(f"{height:6}" for height in heights))
    for name in CLOSURES:
        flow = hv.reconstruct(data, closure=name, snapshots=3).squeeze().compute()
        show(f"r, {name}", flow.r.sel(height=np.array(heights) * 1e3))
        if name != "irrotational":
            show_trust(name, flow, data.sel(snapshot=3, height=flow.height))


if __name__ == "__main__":
    independent_test() if "--independent" in sys.argv else main()

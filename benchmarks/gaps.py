"""What missing pixels cost: 0.5% of each plane, and two empty edges that drift by a pixel and half a pixel a frame.

The clean and the holed field are solved alike, as periodic and as open, and scored on the pixels that have a flow
in both. The interior is what no frame's edge reaches.

Usage: python benchmarks/gaps.py
"""

import sys
import time
from pathlib import Path

import dask
import numpy as np
import xarray as xr
from inputs import data_folder

import horvel_dask as hv

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from helpers import with_gaps

CASES = [
    ("periodic, own heights", {"heights_km": [0, 160, 352, 544]}),
    ("open, own heights", {"heights_km": [0, 160, 352, 544], "boundary": "open"}),
    ("open, regridded", {"heights_km": [16, 176, 368, 560], "boundary": "open"}),
]


def solved(atmosphere, **settings):
    """The flow, and the processor time that it took."""
    start = time.process_time()
    flow = hv.reconstruct(atmosphere, **settings)[["ux", "uy", "missing_fraction"]].compute()
    return flow, time.process_time() - start


def compare(atmosphere, holed, **settings):
    (clean, clean_seconds), (flow, seconds) = solved(atmosphere, **settings), solved(holed, **settings)
    edge = atmosphere.sizes["snapshot"] - 1
    covered = flow.ux[..., edge // 2 :, edge:].notnull().mean(["y", "x"])
    clean[["ux", "uy"]] = clean[["ux", "uy"]].where(flow.ux.notnull())
    r, clean_r = (hv.score(found, atmosphere).r.values.ravel() for found in (flow, clean))
    return (
        f"interior with a flow {float(covered.min()):.1%}; r {np.round(r, 3)}, at worst {(r - clean_r).min():+.4f} "
        f"from clean; missing_fraction {float(flow.missing_fraction.mean()):.3f}; "
        f"{seconds / clean_seconds:.1f} × the time"
    )


def main():
    dask.config.set(scheduler="sync")
    for run in ("granulation-48km", "network-48km"):
        paths = sorted((data_folder() / run).glob("*.nc"))
        atmosphere = xr.concat([xr.load_dataset(path, engine="h5netcdf") for path in paths], "snapshot")
        for closure in ("irrotational", "auto"):
            solved(with_gaps(atmosphere), closure=closure, snapshots=3, heights_km=16)  # compile and warm up
            for fixed in (False, True):
                holed = with_gaps(atmosphere, fixed=fixed)
                for case, settings in CASES:
                    found = compare(atmosphere, holed, closure=closure, snapshots=3, **settings)
                    print(f"{run}, {closure}, {'dead' if fixed else 'random'} pixels, {case}: {found}")


if __name__ == "__main__":
    main()

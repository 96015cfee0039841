"""A user's script, which must pass `mypy --strict`."""

from pathlib import Path
from typing import assert_type

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

import horvel_dask as hv
from horvel_dask import InputError, plots, reconstruct


def simulation(folder: Path) -> None:
    atmosphere = hv.open_atmosphere(sorted(folder.glob("*.nc")), units={"rho": "g/cm3"}, pixel_km=(48, 48.0))
    flow = reconstruct(
        atmosphere, "cg", closure="auto", cutoff=None, snapshots=range(2, 5), heights_km="64:320"
    )
    assert_type(flow, xr.Dataset)
    hv.reconstruct(atmosphere, cutoff={100: 0.2, 300: 0.1}, heights_km=np.arange(3.0), noise={"bz": "15G"})
    hv.reconstruct(atmosphere, cutoff=np.float32(0.1), snapshots=np.int64(3), crop=32, smooth="auto")
    try:
        result = hv.run(
            folder, "flow.zarr", input_options={"cadence_s": 10}, max_flagged=0.1, heights_km=[64, 96]
        )
    except InputError:
        result = hv.open_result("flow.zarr")
    assert_type(hv.aggregate(hv.score(result, atmosphere)), xr.Dataset)
    assert_type(hv.export(result, folder / "flow.fits", overwrite=True), Path)
    assert_type(plots.flow(result, atmosphere, height_km=160, background=np.ones((4, 5))), Figure)
    assert_type(hv.HorvelAccessor(result).vorticity(), xr.DataArray)
    study = hv.studies.cutoff(hv.open_sample(), [0.1, 0.2], checkpoint="cutoff.kept", solver="fourier")
    hv.plots.cutoff(study).savefig("cutoff.png")
    hv.write_report(result, "report.html", atmosphere)


def arrays() -> xr.Dataset:
    cubes = np.ones((5, 6, 16, 20))
    return hv.from_arrays(rho=cubes, uz=cubes, height=np.arange(6) * 2e4, pixel_km=48, cadence_s=10)

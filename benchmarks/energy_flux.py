"""The shear term of the Poynting flux from each closure, against that of the true flow.

On snapshot 3 of network-48km, which no constant was tuned on. The targets are for `auto` at 160 km.
"""

import warnings

import numpy as np
import xarray as xr
from inputs import data_folder

import horvel_dask as hv

HEIGHTS_KM = [0, 64, 160, 352, 544]
MAP = ["y", "x"]
TARGETS = {"RMS error / RMS of the truth": 0.30, "error of the mean / true mean": 0.10}


def show(label, values, form="8.3f"):
    print(f"{label:46}", *(f"{value:{form}}" for value in np.ravel(values)))


def main():
    warnings.filterwarnings("ignore", "This flow is irrotational")  # which is here for comparison
    paths = sorted((data_folder() / "network-48km").glob("*.nc"))
    data = xr.concat([xr.load_dataset(path, engine="h5netcdf") for path in paths], "snapshot")
    truth = data.sel(snapshot=[3], height=1e3 * np.array(HEIGHTS_KM))
    true = truth.horvel.poynting_flux(data).compute()
    show("network-48km, snapshot 3; km", HEIGHTS_KM, "8")
    for term in true:
        show(f"true mean {term}, kW m-2", true[term].mean(MAP) / 1e3, "8.0f")
    for closure in ("irrotational", "auto"):
        flow = hv.reconstruct(data, closure=closure, snapshots=3, heights_km=HEIGHTS_KM)
        shear = flow.horvel.poynting_flux(data).shear.compute()
        error = shear - true.shear
        errors = (
            np.sqrt((error**2).mean(MAP) / (true.shear**2).mean(MAP)),
            error.mean(MAP) / true.shear.mean(MAP),
        )
        for label, values in zip(TARGETS, errors, strict=True):
            show(f"{closure}: {label}", values)
        show(f"{closure}: r of the shear flux", xr.corr(shear, true.shear, MAP))
    for (label, target), values in zip(TARGETS.items(), errors, strict=True):
        found = abs(values.sel(height=160e3).item())
        print(
            f"auto at 160 km, {label}: {found:.3f}; target {target}, {'met' if found <= target else 'MISSED'}"
        )


if __name__ == "__main__":
    main()

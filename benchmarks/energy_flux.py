"""The shear term of the Poynting flux from each closure, against that of the true flow.

On snapshot 3 of network-48km, which no constant was tuned on. The targets are for `auto` at 160 km.
Then on synthetic observations of that run, with the true field, so that only the flow's error counts.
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


def compare(name, shear, true):
    error = (shear := shear.compute()) - true
    errors = (np.sqrt((error**2).mean(MAP) / (true**2).mean(MAP)), error.mean(MAP) / true.mean(MAP))
    for label, values in zip(TARGETS, errors, strict=True):
        show(f"{name}: {label}", values)
    show(f"{name}: r of the shear flux", xr.corr(shear, true, MAP))
    return errors


def simulation():
    paths = sorted((data_folder() / "network-48km").glob("*.nc"))
    data = xr.concat([xr.load_dataset(path, engine="h5netcdf") for path in paths], "snapshot")
    true = data.sel(snapshot=[3], height=1e3 * np.array(HEIGHTS_KM)).horvel.poynting_flux(data).compute()
    show("network-48km, snapshot 3; km", HEIGHTS_KM, "8")
    for term in true:
        show(f"true mean {term}, kW m-2", true[term].mean(MAP) / 1e3, "8.0f")
    for closure in ("irrotational", "auto"):
        flow = hv.reconstruct(data, closure=closure, snapshots=3, heights_km=HEIGHTS_KM)
        errors = compare(closure, flow.horvel.poynting_flux(data).shear, true.shear)
    for (label, target), values in zip(TARGETS.items(), errors, strict=True):
        found = abs(values.sel(height=160e3).item())
        verdict = "met" if found <= target else "MISSED"
        print(f"auto at 160 km, {label}: {found:.3f}; target {target}, {verdict}")


def observation():
    """Not an independent test: the built-in calibration was fitted on this run too."""
    folder = data_folder() / "observed" / "network"
    truth = xr.load_dataset(folder / "truth.nc")
    flow = hv.reconstruct(hv.open_observation(folder / "inversion.nc"), snapshots=3)
    true, found = (
        source.horvel.poynting_flux(truth, azimuth_resolved=True).shear.compute()
        for source in (truth.sel(snapshot=[3], log_tau=flow.log_tau.values), flow)
    )
    show("\nobserved/network, frame 3; log tau".ljust(47), flow.log_tau, "8g")
    show("true mean shear, kW m-2", true.mean(MAP) / 1e3, "8.0f")
    compare("inversion", found, true)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "This flow is irrotational")  # which is here for comparison
    simulation()
    observation()

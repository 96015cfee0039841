"""Cut the built-in observation from the synthetic observations of the `network` run.

    python workflows/build_observed_sample.py DATA/observed/network horvel_dask/_data/network-maps.nc

Nothing here is random, so the same input always gives the same values.
"""

import argparse
from pathlib import Path

import xarray as xr

LEVELS = [0.0, -1.0, -2.0]
TRUTH_STEP = 4.0  # m/s; rounding to a power of two lets the values compress
SOURCE = (
    "Synthetic observations of a short test run of the public MURaM code (Voegler et al. 2005; Rempel 2014, "
    "2017), not of the Sun: Fe I 617.3 nm at disc centre, synthesised with SIR (Ruiz Cobo and del Toro Iniesta "
    "1992), then blurred and given noise. ux and uy are the simulation's. The built-in calibration was fitted on "
    "this run too, so its score here is not independent."
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="holds maps.nc and truth.nc")
    parser.add_argument("output", type=Path)
    arguments = parser.parse_args()
    maps = xr.load_dataset(arguments.folder / "maps.nc")
    truth = xr.load_dataset(arguments.folder / "truth.nc")[["ux", "uy"]].sel(log_tau=LEVELS)
    for name in ("ux", "uy"):
        maps[name] = truth[name].copy(data=(truth[name] / TRUTH_STEP).round() * TRUTH_STEP)
    sample = maps.drop_encoding().assign_attrs(source=SOURCE)
    encoding = {name: {"zlib": True, "complevel": 9, "shuffle": True} for name in sample}
    sample.to_netcdf(arguments.output, engine="h5netcdf", encoding=encoding)
    print(f"Wrote {arguments.output}: {arguments.output.stat().st_size / 1e3:.0f} kB.")


if __name__ == "__main__":
    main()

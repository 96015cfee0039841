import os
from importlib.resources import files
from pathlib import Path

import pytest
import xarray as xr
from hypothesis import settings

os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_folder():
    """The reference simulations and real format samples, which are not part of the project."""
    if not os.environ.get("HORVEL_TEST_DATA"):
        pytest.skip("needs the reference data: set HORVEL_TEST_DATA to the folder that holds it")
    folder = Path(os.environ["HORVEL_TEST_DATA"]).resolve()
    return folder / "data" if (folder / "data").is_dir() else folder


@pytest.fixture(scope="session")
def granulation(data_folder):
    """granulation-48km, in memory. Do not modify."""
    paths = sorted((data_folder / "granulation-48km").glob("*.nc"))
    return xr.concat([xr.load_dataset(path, engine="h5netcdf") for path in paths], "snapshot")


@pytest.fixture(scope="session")
def sample_path():
    return Path(str(files("horvel_dask") / "_data" / "granulation-96km.nc"))


@pytest.fixture(scope="session")
def sample(sample_path):
    """The built-in sample (7 × 23 × 64 × 64), in memory. Do not modify."""
    return xr.load_dataset(sample_path, engine="h5netcdf")

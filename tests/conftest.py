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


@pytest.fixture(scope="session")
def small(sample):
    """6 × 12 × 20 × 28 of the sample, so that no two axes can be swapped unseen. Do not modify."""
    part = sample.isel(snapshot=slice(6), height=slice(12), y=slice(20), x=slice(28))
    return part.drop_encoding().drop_attrs(deep=False)


@pytest.fixture(scope="session")
def tiny(small):
    return small.isel(height=slice(6), y=slice(7), x=slice(9))


@pytest.fixture(scope="module")
def client():
    """Two real worker processes."""
    from distributed import Client

    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with Client(set_as_default=False, **options) as client:
        yield client


@pytest.fixture
def cli(capsys):
    """Call the command in this process. Returns the exit status and all that it printed."""
    from horvel_dask._cli.main import main

    def call(*arguments):
        try:
            status = main(list(map(str, arguments)))
        except SystemExit as stop:
            status = stop.code
        return status, "".join(capsys.readouterr())

    return call


@pytest.fixture
def in_threads(monkeypatch):
    """Commands compute on threads, which start sooner than processes."""
    from horvel_dask._cluster import connection as cluster

    start = cluster._local_cluster
    monkeypatch.setattr(
        cluster, "_local_cluster", lambda **_: start(n_workers=2, threads_per_worker=1, processes=False)
    )


@pytest.fixture(scope="session")
def stored(sample_path, tmp_path_factory):
    """The sample's result on disk. Do not modify."""
    import horvel_dask as hv

    path = tmp_path_factory.mktemp("stored") / "flow.zarr"
    hv.run(sample_path, path, progress=False)
    return path

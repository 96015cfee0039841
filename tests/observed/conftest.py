from importlib.resources import files

import pytest

import horvel_dask as hv


@pytest.fixture(scope="session")
def network():
    """The built-in observation with its truth (7 × 64 × 64, 96 km, 20 s). Do not modify."""
    return hv.open_observation(str(files("horvel_dask") / "_data" / "network-maps.nc")).load()

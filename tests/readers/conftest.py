import numpy as np
import pytest
import xarray as xr


@pytest.fixture(scope="session")
def assert_same():
    """Compare values and grid spacings; formats differ in their origins."""

    def compare(found, expected, names=None, tolerance=2e-6):
        for name in ("time", "height", "y", "x"):
            np.testing.assert_allclose(np.diff(found[name]), np.diff(expected[name]), rtol=1e-5, err_msg=name)
        for name in names or expected.data_vars:
            values, wanted = found[name].compute(scheduler="synchronous").values, expected[name].values
            assert values.shape == wanted.shape
            scale = np.abs(wanted).max(axis=(2, 3), keepdims=True)
            assert np.abs((values - wanted) / scale).max() <= tolerance, name

    return compare


@pytest.fixture
def netcdf(tmp_path):
    def write(dataset: xr.Dataset, name="atmosphere.nc", **keywords):
        dataset.to_netcdf(tmp_path / name, **({"engine": "h5netcdf"} | keywords))
        return tmp_path / name

    return write

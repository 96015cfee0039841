import numpy as np
import pytest
import xarray as xr
from helpers import DIMS


def _linear_flow(gradient, mean=(0, 0), times=(0, 10, 20), periodic=0):
    """u = mean + gradient · (x, y), on an oblong grid that is centred on the origin."""
    x, y = np.arange(-20, 21) * 5e4, np.arange(-12, 13) * 8e4
    shape = (len(times), 1, y.size, x.size)
    parts = [
        np.broadcast_to(u + a * x + b * y[:, None], shape).copy()
        for u, (a, b) in zip(mean, gradient, strict=True)
    ]
    coords = {
        "snapshot": range(len(times)),
        "time": ("snapshot", np.array(times, float)),
        "height": [1e5],
        "y": y,
        "x": x,
    }
    return xr.Dataset({"ux": (DIMS, parts[0]), "uy": (DIMS, parts[1])}, coords, {"periodic": periodic})


@pytest.fixture
def linear_flow():
    return _linear_flow

"""Atmospheres with known answers, and the command as a real process."""

import os
import subprocess
import sys
import time

import numpy as np
import xarray as xr

DIMS = ("snapshot", "height", "y", "x")
HORVEL = [sys.executable, "-m", "horvel_dask"]
UNITS = {"rho": "kg m-3", "time": "s", **dict.fromkeys(("ux", "uy", "uz"), "m s-1")}


def manufactured(ny=24, nx=32, times=range(0, 50, 10), heights=range(0, 140_000, 20_000)):
    """An exact solution of continuity with an irrotational, periodic flow, on a 3 × 2 Mm field.

    ρ = f(x, y) g(t) exp(-z/H) and u = ∇φ are chosen; uz is what then balances the equation.
    """
    x, y = (np.arange(nx) + 0.5) * 3e6 / nx, (np.arange(ny) + 0.5) * 2e6 / ny
    t, z, yy, xx = np.meshgrid(np.array(times, float), np.array(heights, float), y, x, indexing="ij")
    kx, ky, scale_height, omega = 2 * np.pi / 3e6, 2 * np.pi / 2e6, 1.5e5, 2 * np.pi / 200
    a, b = kx * xx + 0.3, ky * yy - 0.5
    rho = 3e-4 * np.exp(
        0.6 * np.sin(a) + 0.4 * np.cos(a + b) + 0.3 * np.sin(omega * t) * np.cos(b) - z / scale_height
    )
    dlog_dx = kx * (0.6 * np.cos(a) - 0.4 * np.sin(a + b))
    dlog_dy = ky * (-0.4 * np.sin(a + b) - 0.3 * np.sin(omega * t) * np.sin(b))
    dlog_dt = 0.3 * omega * np.cos(omega * t) * np.cos(b)
    amplitude = 6e8
    ux = amplitude * kx * (np.cos(a) * np.cos(b) + 0.5 * np.cos(a - b))
    uy = amplitude * ky * (-np.sin(a) * np.sin(b) - 0.5 * np.cos(a - b))
    divergence = -amplitude * (kx**2 + ky**2) * (np.sin(a) * np.cos(b) + 0.5 * np.sin(a - b))
    uz = scale_height * (dlog_dt + ux * dlog_dx + uy * dlog_dy + divergence)
    variables = {"rho": rho, "uz": uz, "ux": ux, "uy": uy}
    coords = {
        "snapshot": np.arange(len(t)),
        "time": ("snapshot", t[:, 0, 0, 0]),
        "height": z[0, :, 0, 0],
        "y": y,
        "x": x,
    }
    dataset = xr.Dataset(
        {name: (DIMS, values) for name, values in variables.items()}, coords, {"periodic": 1}
    )
    for name in (*variables, "time", "height", "y", "x"):
        dataset[name].attrs["units"] = UNITS.get(name, "m")
    return dataset


def with_gaps(atmosphere, share=0.005, fixed=False, drift=1, seed=0):
    """A copy with a `share` of its pixels NaN, and empty left and bottom edges that grow by `drift` a frame.

    The pixels are drawn for each plane of each variable or, if `fixed`, once for all. The truth stays whole.
    """
    rng, holed = np.random.default_rng(seed), atmosphere.copy(deep=True)
    dead = rng.random((holed.sizes["y"], holed.sizes["x"])) < share
    for name in sorted(set(holed.data_vars) - {"ux", "uy"}):
        values = holed[name].values
        values[..., dead if fixed else rng.random(values.shape) < share] = np.nan
        for index, frame in enumerate(values):
            frame[..., : drift * index] = frame[..., : drift * index // 2, :] = np.nan
    return holed


def relative_error(flow, truth):
    truth = truth.sel(snapshot=flow.snapshot).sel(height=flow.height, method="nearest")
    error = sum(((flow[name].values - truth[name].values) ** 2).mean() for name in ("ux", "uy"))
    return float(np.sqrt(error / (truth.ux**2 + truth.uy**2).mean()))


def write_series(atmosphere, folder, age=3600):
    """One netCDF file for each snapshot, dated `age` seconds back."""
    folder.mkdir(exist_ok=True)
    for label in atmosphere.snapshot.values:
        path = folder / f"snapshot_{label:04d}.nc"
        atmosphere.sel(snapshot=[label]).to_netcdf(path, engine="h5netcdf")
        os.utime(path, (time.time() - age,) * 2)
    return folder


def horvel(*arguments, **options):
    done = subprocess.run(
        [*HORVEL, *map(str, arguments)], capture_output=True, text=True, timeout=300, **options
    )
    assert "Traceback" not in done.stderr, done.stderr
    return done


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return found


def assert_same_result(store, expected):
    """Every stored value is equal, to the bit."""
    found, expected = (xr.open_zarr(path).drop_vars("input_fingerprint").load() for path in (store, expected))
    assert found.attrs["complete"] == 1
    xr.testing.assert_equal(found, expected)


def no_computing(*arguments, **options):
    """A Dask scheduler for proving that something is lazy."""
    raise AssertionError("something was computed")

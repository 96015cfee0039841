import shutil

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

import horvel_dask as hv

OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
]


@pytest.fixture
def page():
    """A page in a real Chromium. The test fails on a script error, or on a request beyond this machine."""
    if not (
        browser := next(
            filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
        )
    ):
        pytest.skip("needs Chromium on the PATH")
    faults = []

    def stay_local(route):
        if route.request.url.startswith(("http://127.0.0.1:", "file:")):
            route.continue_()
        else:
            faults.append(route.request.url)
            route.abort()

    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=browser, args=OFFLINE).new_page(
            viewport={"width": 1300, "height": 1000}
        )
        page.route("**/*", stay_local)
        page.on("pageerror", lambda error: faults.append(str(error)))
        yield page
    assert not faults


@pytest.fixture(scope="session")
def observed(tmp_path_factory):
    """The stored result of the sample's maps, with a hole and a missing edge. Do not modify."""
    folder, maps = tmp_path_factory.mktemp("observed"), hv.open_sample("observation").isel(y=slice(48))
    hole = np.hypot(maps.x - 4e6, maps.y - 2e6) < 7e5
    maps["intensity"] = maps.intensity.where(~hole & (maps.x > 4e5))
    maps.to_netcdf(folder / "maps.nc", engine="h5netcdf")
    hv.run(folder / "maps.nc", folder / "flow.zarr", snapshots="2:4", progress=False)
    return folder / "flow.zarr"

import shutil

import pytest
from playwright.sync_api import sync_playwright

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

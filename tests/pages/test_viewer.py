import re
import subprocess

import numpy as np
import psutil
from dask.callbacks import Callback
from helpers import HORVEL, wait_until
from playwright.sync_api import expect

import horvel_dask as hv


def test_sliders_change_the_picture(stored, page, tmp_path):
    r = hv.open_result(stored).r.compute()
    with subprocess.Popen(
        [*HORVEL, "view", stored, "--no-browser"], stdout=subprocess.PIPE, text=True
    ) as server:
        try:
            address = re.search(r"http://\S+", server.stdout.readline())[0]
            sockets = psutil.Process(server.pid).net_connections()
            assert {socket.laddr.ip for socket in sockets} == {"127.0.0.1"}
            page.goto(address)

            def picture(snapshot, height):
                caption = f"snapshot {snapshot}, {height} km: r = {r.sel(snapshot=snapshot, height=1e3 * height):.3f}"
                expect(page.get_by_text(caption)).to_be_visible(timeout=60_000)
                page.wait_for_timeout(500)
                return page.locator(".bk-Figure").nth(1).screenshot()

            seen = [picture(3, 160)]
            page.screenshot(path=tmp_path / "viewer.png")
            for slider, state in ((0, (4, 160)), (1, (4, 192))):
                page.locator(".noUi-handle").nth(slider).press("ArrowRight")
                seen.append(wait_until(lambda state=state: (new := picture(*state)) not in seen and new, 30))
            page.locator("select").select_option("divergence")
            wait_until(lambda: picture(4, 192) not in seen, 30)
            page.screenshot(path=tmp_path / "viewer-changed.png")
        finally:
            server.terminate()
    assert server.returncode == 0


def test_a_lazy_result_is_solved_one_plane_at_a_time(sample):
    tasks = []
    with Callback(pretask=lambda key, *_: tasks.append(str(key))):
        viewer = hv.reconstruct(sample).horvel.view(sample)
        viewer[0][1].value = 320
    assert sum("solve-" in task for task in tasks) == 2
    assert "320 km" in viewer[1].object


def test_an_observation_is_shown_over_its_intensity_with_its_gaps(observed):
    result = hv.open_result(observed)
    (_, level, background), caption, (_, shown, _) = hv.view(observed)
    assert (level.values, level.value, background.value) == ([0, -1, -2], -1, "intensity")
    level.value, background.value = -2, "uncertainty"
    plane = result.sel(snapshot=3, log_tau=-2).compute()
    gaps = plane.ux.isnull().mean()
    assert caption.object.startswith(f"snapshot 3, log τ = -2: r = {plane.r:.3f}; no flow in {gaps:.1%}")
    image, veil, _ = (renderer.data_source.data for renderer in shown.object.renderers)
    np.testing.assert_allclose(image["image"][0], plane.uncertainty / 1e3)
    np.testing.assert_array_equal(np.isfinite(veil["image"][0]), plane.ux.isnull())

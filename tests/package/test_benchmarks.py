import importlib
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("shape", [(32, 48), (48, 32)])
def test_tracking_is_as_good_on_a_field_that_is_not_square(shape, monkeypatch):
    pytest.importorskip("pyflct", reason="needs the benchmark extra")
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    first = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=shape), 1.5, mode="wrap")
    second = ndimage.shift(first, (0.3, -0.2), mode="grid-wrap")
    vx, vy = importlib.import_module("flct").square_flct(first, second, 1, 1, 4, biascor=True)
    assert vx.shape == vy.shape == shape
    assert (np.median(vx), np.median(vy)) == pytest.approx((-0.2, 0.3), rel=0.3)


def test_nothing_calls_pyflct_past_that_guard():
    scripts = [path for folder in ("benchmarks", "workflows") for path in (ROOT / folder).glob("*.py")]
    users = [path.name for path in scripts if re.search(r"(import|from) pyflct", path.read_text("utf-8"))]
    assert users == ["flct.py"]
    assert (ROOT / "benchmarks/flct.py").read_text("utf-8").count("pyflct.flct(") == 1

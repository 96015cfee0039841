"""The package works away from its checkout. Dependencies come from the current environment."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
pytestmark = pytest.mark.skipif(
    not os.environ.get("HORVEL_TEST_INSTALL"), reason="needs a package index: set HORVEL_TEST_INSTALL=1"
)


def pip(*arguments):
    subprocess.run([sys.executable, "-m", "pip", *arguments, "--quiet", "--no-deps"], check=True)


@pytest.mark.parametrize("way", ["wheel", "git"])
def test_the_demo_runs_when_installed(way, tmp_path):
    if way == "wheel":
        pip("wheel", ROOT, "--wheel-dir", tmp_path)
        source = next(tmp_path.glob("*.whl"))
    elif shutil.which("git") and (ROOT / ".git").exists():
        source = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("needs a git checkout")
    pip("install", source, "--target", tmp_path / "site")
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(tmp_path / "site")}, "text": True}
    where = subprocess.check_output(
        [sys.executable, "-c", "import horvel_dask as hv; print(hv.__file__)"], **options
    )
    assert where.startswith(str(tmp_path))
    assert "57 of 57" in subprocess.check_output([tmp_path / "site/bin/horvel", "demo"], **options)
    assert (tmp_path / "site/horvel_dask/_pages/report.html").exists()

"""The tutorial, and every Python or console example in the manual, on the built-in sample."""

import re
import shlex
import shutil
from pathlib import Path

import nbclient
import nbformat
import pytest
from helpers import write_series

import horvel_dask as hv

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"^```(python|console)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def test_the_tutorial(tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    notebook = nbformat.read(ROOT / "workflows/tutorial.ipynb", as_version=4)
    nbclient.execute(notebook, cwd=tmp_path, timeout=300)
    nbformat.write(notebook, tmp_path / "executed.ipynb")
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 8
    assert all(name in outputs[-1].data["text/plain"] for name in ("report.html", "observed.html"))


@pytest.mark.parametrize(
    "page", [page for page in PAGES if EXAMPLE.search(page.read_text("utf-8"))], ids=lambda page: page.name
)
def test_examples(page, sample, tmp_path, monkeypatch, cli, in_threads):
    if page.name == "calibration.md":
        pytest.importorskip("torch", reason="needs the calibrate extra")
    write_series(sample, tmp_path / "snapshots")
    hv.open_sample("observation").to_netcdf(tmp_path / "maps.nc", engine="h5netcdf")
    for folder in ("cluster", "workflows"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in EXAMPLE.findall(page.read_text("utf-8")):
        if language == "python":
            exec(code, names)
            continue
        for line in code.splitlines():
            prompt, command, *arguments = shlex.split(line, comments=True)
            status, text = cli(*arguments)
            assert (prompt, command, status) == ("$", "horvel", 0), text


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_api_page_names_everything_public():
    text = (ROOT / "docs/api.md").read_text("utf-8")
    accessor = [name for name in dir(type(hv.open_sample().horvel)) if not name.startswith("_")]
    public = [*hv.__all__, *hv.plots.__all__, *hv.studies.__all__, *accessor]
    assert [name for name in public if not re.search(rf"`{name}\b", text)] == []

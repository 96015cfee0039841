import json

import numpy as np
import pytest
from helpers import manufactured, write_series

import horvel_dask as hv

pytestmark = pytest.mark.slow


def series(bad_snapshots):
    """Ten solvable snapshots. A bad first one spoils one of them, and a bad fifth and tenth spoil all."""
    atmosphere = manufactured(8, 10, range(0, 140, 10))[["rho", "uz"]]
    atmosphere.uz[bad_snapshots] = atmosphere.rho[bad_snapshots] = np.nan
    return atmosphere


def last_record(folder):
    return json.loads((folder / "out.runs.jsonl").read_text().splitlines()[-1])


def test_a_result_without_a_good_plane_is_never_a_success(tmp_path, cli, in_threads):
    job = [write_series(series([4, 9]), tmp_path / "in"), "-o", tmp_path / "out"]
    status, text = cli("run", *job)
    assert (status, "No plane" in text, "0 of 30 planes are good" in text) == (2, True, True)
    assert (last_record(tmp_path)["outcome"], last_record(tmp_path)["planes"]["bad_input"]) == ("failed", 30)
    assert hv.open_result(tmp_path / "out").attrs["complete"]
    for flags in ([], ["--max-flagged", 1], ["--settle-seconds", 1e6]):  # up to date, or waiting
        status, text = cli("update", *job, *flags)
        assert (status, "No plane" in text, last_record(tmp_path)["planes_solved"]) == (2, True, 0)
    write_series(series([]), tmp_path / "in", age=999)
    assert cli("update", *job)[0] == 0


def test_a_limit_on_flagged_planes(tmp_path, cli, in_threads):
    job = [write_series(series([0]), tmp_path / "in"), "-o", tmp_path / "out"]
    status, text = cli("run", *job, "--max-flagged", 0.05)
    assert (status, "fraction 0.1 of" in text) == (2, True)
    (tmp_path / "strict.toml").write_text("max_flagged = 0")
    assert cli("update", *job, "--config", tmp_path / "strict.toml")[0] == 2
    for flags in ([], ["--max-flagged", 0.1]):  # the limit is no setting, so nothing is solved again
        assert (cli("update", *job, *flags)[0], last_record(tmp_path)["outcome"]) == (0, "up to date")
    status, text = cli("update", *job, "--max-flagged", 5)
    assert (status, "0.05 for 5%" in text) == (2, True)


def test_python_raises_only_when_given_a_limit(tmp_path):
    with pytest.warns(hv.HorvelWarning, match="No plane"):
        assert hv.run(series([4]), tmp_path / "a", snapshots=4, progress=False).ux.isnull().all()
    with pytest.raises(hv.InputError, match=r"max_flagged allows 0\.4"):
        hv.run(series([0]), tmp_path / "b", snapshots="2:3", progress=False, max_flagged=0.4)
    with pytest.raises(hv.InputError, match="from 0 to 1"):
        hv.run(series([]), tmp_path / "c", max_flagged=-1)
    assert not (tmp_path / "c").exists()

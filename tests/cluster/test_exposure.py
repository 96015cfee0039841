"""Nothing listens beyond loopback without TLS, unless the cluster file says so."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import dask
import pytest

from horvel_dask._cluster.batch_queue import BatchQueue

LOGIN, COMPUTE = "192.0.2.1", "192.0.2.2"
FABRIC = {"interface": "fabric"}
# The cluster file, the interface in Dask's configuration and where the job runs; then what is exposed.
CASES = {
    "nothing said": ({"file": {}}, {}),
    "a loopback host with an interface": (
        {"file": FABRIC | {"host": "127.0.0.1"}, "node": "login"},
        {LOGIN: "tls"},
    ),
    "an interface from Dask's configuration": (
        {"file": {}, "configured": "fabric", "node": "compute"},
        {LOGIN: "tls", COMPUTE: "tls"},
    ),
    "the file overrides that": ({"file": {"interface": "lo"}, "configured": "fabric"}, {}),
    "every address": ({"file": {"host": "0.0.0.0"}}, {"0.0.0.0": "tls"}),
    "a host that asks for tcp": ({"file": {"host": f"tcp://{LOGIN}"}}, {LOGIN: "tls"}),
    "waived": ({"file": FABRIC | {"tls": False}}, {LOGIN: "plain"}),
    "waived for loopback only": ({"file": {"tls": False}, "configured": "fabric"}, {"refused": {}}),
    "bound elsewhere than foreseen": ({"file": FABRIC, "deceived": True}, {"refused": {}}),
}


@pytest.fixture(autouse=True)
def defaults():
    """Those of dask-jobqueue must be loaded before a test sets one."""
    BatchQueue().job_script()


@pytest.fixture(scope="module")
def observed(tmp_path_factory):
    tools = all(map(shutil.which, ("unshare", "nsenter", "ip", "ss")))
    if not tools or subprocess.run(["unshare", "--net", "true"], capture_output=True).returncode:
        pytest.skip("needs iproute2, and the right to make network namespaces")
    cases = json.dumps({name: case for name, (case, _) in CASES.items()})
    command = ["unshare", "--net", sys.executable, Path(__file__).with_name("two_nodes.py"), cases]
    done = subprocess.run(command, cwd=tmp_path_factory.mktemp("nodes"), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_what_listens_on_a_real_network(observed):
    assert observed == {name: expected for name, (_, expected) in CASES.items()}


@pytest.mark.parametrize(
    ("file", "configured", "tls"),
    [
        ({}, None, False),
        ({"host": "localhost"}, None, False),
        ({"host": "127.0.0.2:8786"}, None, False),
        ({"host": "tcp://127.0.0.1"}, None, False),
        ({"host": "::1"}, None, False),
        ({"host": ":8786"}, None, True),
        ({"host": "::"}, None, True),
        ({"host": "localhost", "interface": "ib9"}, None, True),
        ({"host": "localhost"}, "ib9", True),
        ({}, "ib9", True),
    ],
)
def test_the_job_script_follows_the_addresses(file, configured, tls):
    with dask.config.set({"jobqueue.slurm.interface": configured}):
        script = BatchQueue(**file).job_script()
    assert ("tls://" in script, script.count("--interface ib9")) == (
        tls,
        "ib9" in (configured, *file.values()),
    )


def test_a_waiver_must_name_its_network(sample_path, tmp_path, cli):
    command = ["run", sample_path, "-o", tmp_path / "out", "--cluster", tmp_path / "slurm.toml", "--dry-run"]
    (tmp_path / "slurm.toml").write_text("tls = false")
    with dask.config.set({"jobqueue.slurm.interface": "ib9"}):
        status, text = cli(*command)
    assert (status, "Dask's configuration sets the interface ib9" in text) == (2, True)
    (tmp_path / "slurm.toml").write_text('tls = false\ninterface = "ib9"')
    status, text = cli(*command)
    assert (status, text.count("can run code as you")) == (0, 1)

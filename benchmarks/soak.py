"""Kill workers and clients at random moments, inject passing read errors, and compare with an undisturbed run.

    python benchmarks/soak.py [--runs 50] [--seed 0] [--first 0]

Each run is the command on a cut of the built-in sample, repeated until it succeeds. It joins a scheduler on loopback
with two workers, which outlive a killed client and may meet its successor. Clients and workers are real processes,
forked from one that has done their imports. The seed fixes who is killed at which stage and which of a process's reads
fail; the exact instant depends on the machine. Exits with 1 if any run fails by itself or ends with another result.
"""

import argparse
import asyncio
import collections
import errno
import itertools
import logging
import multiprocessing
import os
import random
import shutil
import sys
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np
import xarray as xr
from distributed import LocalCluster, Worker

import horvel_dask as hv
from horvel_dask._cli.main import main as horvel

SNAPSHOTS, SOLVED = 12, 8
HEIGHTS = "96:160"
LIMIT_SECONDS = 300
VICTIMS = ("a worker", "a worker", "the client", "the client, by SIGTERM", "all")
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
PRELOADED = ["_cli.job", "_cli.tables", "_cluster.connection", "_runner.run_and_update"]
PROCESSES = multiprocessing.get_context("forkserver")


def spoil_reads(root, role, seed):
    """Make some of this process's attempts to open an input file fail, through Python or through HDF5."""
    chance, opens, open_hdf5 = random.Random(seed), itertools.count(), h5py.File.__init__
    early = set(chance.sample(range(30), chance.randint(0, 2)))

    def attempt(path):
        if not str(path).startswith(str(root / "in" / "snapshot")):
            return
        time.sleep(0.01 * (role == "worker"))  # a slow disk, so that kills land inside the work
        if next(opens) in early or (role == "worker" and chance.random() < 0.03):
            code = chance.choice([errno.EIO, errno.ESTALE, errno.ETIMEDOUT])
            with (root / "faults").open("a") as log:
                print(f"read errors in a {role}", file=log)
            raise OSError(code, os.strerror(code), str(path))

    def opened(file, name, *more, **options):
        attempt(name)
        open_hdf5(file, name, *more, **options)

    sys.addaudithook(lambda event, arguments: event == "open" and attempt(arguments[0]))
    h5py.File.__init__ = opened


def be_client(root, seed, arguments, log):
    spoil_reads(root, "client", seed)
    with log.open("a", buffering=1) as sys.stdout:
        sys.stderr = sys.stdout
        status = horvel(arguments)
    os._exit(status)


def be_worker(root, seed, address):
    async def work():
        async with Worker(address, nthreads=1, dashboard=False, local_directory=root, **LOOPBACK) as worker:
            await worker.finished()

    logging.disable()
    spoil_reads(root, "worker", seed)
    asyncio.run(work())


def start(role, root, chance, *more):
    process = PROCESSES.Process(target=role, args=(root, chance.random(), *more), daemon=True)
    process.start()
    return process


class Workers:
    def __init__(self, root, address, chance):
        self.address, self.start = address, lambda chance: start(be_worker, root, chance, address)
        self.processes = [self.start(chance), self.start(chance)]

    def replace(self, index, chance):
        self.processes[index].kill()
        self.processes[index].join()
        self.processes[index] = self.start(chance)


def write_input(folder):
    sample = hv.open_sample()[["rho", "uz"]].isel(height=slice(10), y=slice(20), x=slice(28)).compute()
    folder.mkdir()
    for label in range(SNAPSHOTS):
        frame = sample.isel(snapshot=[label % 7]).drop_encoding().drop_attrs(deep=False)
        frame = frame.assign_coords(snapshot=[label], time=("snapshot", [10.0 * label], {"units": "s"}))
        frame.to_netcdf(folder / f"snapshot_{label:02d}.nc", engine="h5netcdf")


def finished(store):
    """The result, if the store says that it is whole."""
    if not (store / "zarr.json").exists():
        return None
    result = xr.open_zarr(store)
    return result.load() if result.attrs["complete"] else None


def stage(folder):
    """0 before the lock is taken, 1 with it, 2 once the store is laid out, and one more for each stored snapshot."""
    try:
        journals = list(folder.glob("*/_journal"))
        stored = sum(len(list(journal.glob("*.npz"))) for journal in journals)
    except OSError:  # moved away meanwhile
        return 0
    return any(folder.glob("*.claim")) + bool(journals) + stored


def soak(folder, chance, workers, results):
    """One run with up to three blows. Returns its command and their victims; AssertionError if it goes wrong."""
    folder.mkdir()
    root, store = folder.parent, folder / "flow.zarr"
    kind = chance.choice(["run", "run", "run --overwrite", "update"])
    if kind != "run":
        shutil.copytree(root / "earlier.zarr", store)
    command = [*kind.split(), str(root / "in"), "-o", str(store), "--heights", HEIGHTS]
    command += ["--scheduler", workers.address, *["--settle-seconds", "0"] * (kind == "update")]
    blows = sorted(
        (chance.randint(1, SOLVED + 2), chance.uniform(0, 0.2), chance.choice(VICTIMS))
        for _ in range(chance.randint(1, 3))
    )
    victims = []
    while True:
        left_over = set(folder.glob("*.claim"))
        client = start(be_client, root, chance, command, folder / "log")
        try:
            killed = disturb(client, folder, left_over, blows, workers, chance, victims)
        finally:
            client.kill()
        found = finished(store)
        assert found is None or any(map(found.equals, results)), "a store that looks whole has other values"
        assert killed or client.exitcode == 0, f"exit status {client.exitcode} after {victims}"
        # After a blow that came once the result was whole, a plain `run` would be refused.
        if not killed or (kind == "run" and found is not None):
            assert found is not None and found.equals(results[-1]), "it differs from the undisturbed result"
            return kind, victims


def disturb(client, folder, left_over, blows, workers, chance, victims):
    """Deal the blows that fall due until the client ends. Returns whether one of them was for it."""
    deadline, killed = time.monotonic() + LIMIT_SECONDS, False
    while client.is_alive():
        assert time.monotonic() < deadline, f"no end after {victims}"
        client.join(0.02)
        if killed or not blows or set(folder.glob("*.claim")) <= left_over or stage(folder) < blows[0][0]:
            continue
        client.join(blows[0][1])
        if client.is_alive():
            victims.append(victim := blows.pop(0)[2])
            if killed := victim != "a worker":
                client.terminate() if "SIGTERM" in victim else client.kill()
            for index in {"a worker": [chance.randrange(2)], "all": [0, 1]}.get(victim, []):
                workers.replace(index, chance)
    return killed


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--first", type=int, default=0, help="number of the first run, to repeat one")
    arguments = parser.parse_args()
    root = Path(tempfile.mkdtemp(prefix="horvel-soak-")).resolve()
    PROCESSES.set_forkserver_preload(["h5netcdf", *(f"horvel_dask.{name}" for name in PRELOADED)])
    (root / "faults").touch()
    write_input(root / "in")
    results = [
        hv.run(root / "in", root / name, heights_km=HEIGHTS, snapshots=snapshots, progress=False).load()
        for name, snapshots in (("earlier.zarr", "2:4"), ("undisturbed.zarr", None))
    ]
    assert np.isfinite(results[-1].ux).all() and results[-1].sizes["snapshot"] == SOLVED

    tally, failures = collections.Counter(), 0
    with LocalCluster(
        n_workers=0, scheduler_kwargs={"dashboard": False}, silence_logs=logging.CRITICAL, **LOOPBACK
    ) as cluster:
        workers = Workers(root, cluster.scheduler_address, random.Random(arguments.seed))
        for number in range(arguments.first, arguments.first + arguments.runs):
            folder, chance = root / f"run-{number}", random.Random(f"{arguments.seed} {number}")
            try:
                kind, victims = soak(folder, chance, workers, results)
            except AssertionError as error:
                outcome, failures = f"FAILED: {error}; see {folder}", failures + 1
            else:
                outcome = f"equal; {kind}; killed: {'; '.join(victims) or 'none in time'}"
                tally.update(
                    [f"kills of {victim}" for victim in victims] or ["runs that ended before their blow"]
                )
                shutil.rmtree(folder)
            print(f"run {number}: {outcome}", flush=True)
        for process in workers.processes:
            process.kill()
    tally.update((root / "faults").read_text().splitlines())
    print(f"{arguments.runs - failures} of {arguments.runs} runs ended equal to the undisturbed one")
    print(*(f"{count:5} {name}" for name, count in sorted(tally.items())), sep="\n")
    if failures:
        sys.exit(1)
    shutil.rmtree(root)


if __name__ == "__main__":
    main()

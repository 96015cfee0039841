"""The paper's 13,580 planes, from FITS files to a finished store with all reductions, on two workers.

Usage: python benchmarks/full_run.py SCRATCH_FOLDER   (about 27 GB; the input is kept for another time)
"""

import contextlib
import shutil
import subprocess
import sys
import time
from pathlib import Path

import psutil
from baseline import baseline_seconds
from inputs import planes_252
from sdc_series import write_series

import horvel_dask as hv
from horvel_dask._cluster.connection import PlaneWorker
from horvel_dask._graph.plane_tasks import map_planes
from horvel_dask._planning.plan import make_plan
from horvel_dask._planning.schema import Output
from horvel_dask._runner.work_split import estimate
from horvel_dask._settings import Settings

SETTINGS = Path(__file__).parents[1] / "workflows/paper-fast.toml"


def plan_of(source, snapshots):
    settings = Settings(snapshots=snapshots, heights_km="20:980:10", vertical_step_km=10, crop=252)
    return make_plan(hv.open_atmosphere(source), settings)


def bare_seconds(source):
    """Mean CPU time to solve, filter and reduce a plane that is in memory, over all heights."""

    def timed(recipe, stencil, plane, truth):
        start = time.thread_time()
        recipe.solve(plane)
        return {"seconds": time.thread_time() - start}

    planes = map_planes(plan_of(source, (404, 408, 412)), timed, {"seconds": Output("")}, "bare")
    return float(planes.seconds.compute(scheduler="sync").mean())


def timed_run(source, output, snapshots):
    """Wall seconds, the largest peak memory of a worker, and the bytes that workers read."""
    shutil.rmtree(output, ignore_errors=True)
    command = [sys.executable, "-m", "horvel_dask", "run", source, "-o", output, "--config", SETTINGS]
    start, peak, read = time.monotonic(), 0, {}
    with subprocess.Popen(
        [*command, "--snapshots", snapshots, "--workers", "2"], stdout=subprocess.DEVNULL
    ) as run:
        while run.poll() is None:
            with contextlib.suppress(psutil.Error, OSError, IndexError):
                for worker in psutil.Process(run.pid).children():
                    status = Path(f"/proc/{worker.pid}/status").read_text()
                    peak = max(peak, 1024 * int(status.split("VmHWM:")[1].split()[0]))
                    read[worker.pid] = worker.io_counters().read_chars
            time.sleep(0.25)
    if run.returncode:
        sys.exit("The run failed.")
    return time.monotonic() - start, peak, sum(read.values())


def main(scratch):
    source, output = write_series(scratch / "sdc", range(389, 533)), scratch / "flow.zarr"
    PlaneWorker().setup()  # the same allocator and BLAS settings as the workers have
    baseline, bare = sum(baseline_seconds(next(planes_252([160])))), bare_seconds(source)
    print(f"a plane: baseline {baseline:.2f} s, bare work {1e3 * bare:.1f} ms")
    for snapshots in ("391:404", "391:530"):
        wall, peak, read = timed_run(source, output, snapshots)
        status = hv.open_result(output).status.compute()
        print(
            f"{status.size} planes ({int((status == 0).sum())} good) in {wall:.0f} s: "
            f"{wall / (bare * status.size / 2):.2f} × bare time / 2, {baseline * status.size / 2 / wall:.0f} × faster "
            f"than the baseline on 2 cores; peak {peak / 1e9:.2f} GB a worker; "
            f"read {read / estimate(plan_of(source, snapshots)).read_bytes:.2f} × the needed bytes; "
            f"{sum(path.is_file() for path in output.rglob('*'))} files"
        )


if __name__ == "__main__":
    main(Path(sys.argv[1]))

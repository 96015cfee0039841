"""`horvel run`, `update` and `demo`."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path

from dask.utils import format_bytes

from .._cluster.options import ClusterOptions
from .._diagnostics import summary
from .._output import new_file
from .._planning.plan import Plan
from .._progress import log
from .._read_options import ReadOptions
from .._runner import run_and_update as runs
from .._runner.run_arguments import RunArguments
from .._runner.work_split import estimate
from .._sample import SAMPLE_PATH
from .._settings import Settings
from .._store.layout import open_quietly, read_attributes
from .config import Config, UpdateOptions


def request_of(config: Config, output: Path | None = None) -> RunArguments:
    return RunArguments.of(
        config.inputs, output or config.output, config.group(Settings), config.group(ReadOptions)
    )


def checked_cluster(config: Config) -> ClusterOptions:
    """A faulty cluster file is found before anything is written."""
    cluster = config.group(ClusterOptions)
    if cluster.cluster is not None:
        from .._cluster.batch_queue import BatchQueue

        BatchQueue.from_file(Path(cluster.cluster))
    return cluster


def run(arguments: Namespace) -> None:
    config = Config(arguments)
    request, cluster = request_of(config), checked_cluster(config)
    plan = request.plan()
    if arguments.dry_run:
        _dry_run(plan, cluster)
        return
    record = runs.run_once(request, plan, cluster, arguments.overwrite)
    print(f"Wrote {config.output} in {record['seconds']:.1f} s.")
    print_summary(request.output)


def _dry_run(plan: Plan, cluster: ClusterOptions) -> None:
    sizes, geometry = estimate(plan), plan.recipe.geometry
    print(
        f"Would solve {plan.shape[0]} snapshots × {plan.shape[1]} heights of {geometry.nx} × {geometry.ny} pixels."
    )
    print(f"Estimated reads:  {format_bytes(int(sizes.read_bytes))}, counting each needed plane once")
    print(f"Estimated output: {format_bytes(int(sizes.output_bytes))}")
    print(f"Estimated memory: {format_bytes(int(sizes.worker_bytes))} for each worker thread")
    if cluster.cluster is not None:
        from .._cluster.batch_queue import BatchQueue

        queue = BatchQueue.from_file(Path(cluster.cluster))
        print(f"\nJob script, for {queue.min_jobs} to {queue.max_jobs} jobs:\n\n{queue.job_script()}")


def update(arguments: Namespace) -> None:
    config = Config(arguments)
    request, options = request_of(config), config.group(UpdateOptions)
    record = runs.update(request, checked_cluster(config), options.settle_seconds, options.drop_missing)
    for line in record["waiting"]:
        log(f"Left for next time: {line}")
    if record["outcome"] == "finished":
        print(
            f"Updated {request.output}: {record['planes_solved']} planes solved, {record['planes_kept']} kept."
        )
        print_summary(request.output)
    else:
        print(
            f"{request.output} is {'waiting for input' if record['outcome'] == 'waiting' else 'up to date'}."
        )


def demo(arguments: Namespace) -> None:
    from .. import plots
    from .._plots.common import as_png

    folder = Path(arguments.output).expanduser()
    request = RunArguments.of(SAMPLE_PATH, folder / "flow.zarr", Settings(), ReadOptions())
    # The demo may replace its own earlier output, and nothing else, unasked.
    earlier = read_attributes(request.output)
    overwrite = arguments.overwrite or (earlier is not None and not request.differences(earlier))
    plan = request.plan()
    with new_file(folder / "flow.png", overwrite) as picture:
        runs.run_once(request, plan, ClusterOptions(workers=2), overwrite)
        picture.write_bytes(as_png(plots.flow(open_quietly(request.output), plan.atmosphere)))
    print(
        f"Wrote {folder / 'flow.zarr'} and {folder / 'flow.png'}, from a short MURaM run with 96 km pixels."
    )
    print_summary(request.output)


def print_summary(store: Path) -> None:
    result = open_quietly(store)
    print(summary.plane_counts(result), *summary.cautions(result), "", sep="\n")
    table = summary.height_table(result)
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for row in table:
        print("  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)))

"""`horvel demo`."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path

from ..._cluster.options import ClusterOptions
from ..._read_options import ReadOptions
from ..._settings import Settings
from .. import flags

SUMMARY = "solve the built-in sample, and draw the result beside the truth"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("-o", "--output", default="horvel-demo", metavar="DIR", help="default: horvel-demo")
    flags.add_overwrite(parser, "result and picture")


def execute(arguments: Namespace) -> None:
    from ... import plots
    from ..._output import new_file
    from ..._plots.common import as_png
    from ..._runner import run_and_update as runs
    from ..._runner.run_arguments import RunArguments
    from ..._sample import SAMPLE_PATH
    from ..._store.layout import open_quietly, read_attributes
    from ..tables import print_summary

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

"""The commands and their flags."""

from __future__ import annotations

import argparse
import dataclasses
import re
from typing import Any, NoReturn

from .._cluster.options import ClusterOptions
from .._errors import suggestion
from .._options import Options, switch, typed_name
from .._read_options import ReadOptions
from .._settings import Settings
from .._version import __version__
from .config import PaperOptions, UpdateOptions

STUDIES = ("iterations", "cutoff", "vertical-step", "cost", "tukey", "solvers", "degradation")
_INPUT_HELP = "files, folders or globs; the format is detected"


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)  # an abbreviation would break when a flag is added
        self._negative_number_matcher = re.compile(r"^-\.?\d")  # so that `--heights -64:128` is a value

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        arguments, unknown = super().parse_known_args(args, namespace)
        if flags := [word.split("=")[0] for word in unknown if word.startswith("-")]:
            self.error(f"there is no option {flags[0]}. {suggestion(flags[0], self._option_string_actions)}")
        return arguments, unknown

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"Error: {message}\nSee `{self.prog} --help`.\n")


def _add_options(parser: argparse.ArgumentParser, title: str, options: type[Options]) -> None:
    """Flags hold text, and exist only if given, so that they can override a settings file."""
    group = parser.add_argument_group(title)
    for field in dataclasses.fields(options):
        about = field.metadata
        how: dict[str, Any] = {
            "action": "append" if about.get("repeat") else "store",
            "metavar": about["metavar"],
        }
        group.add_argument(
            f"--{typed_name(field).replace('_', '-')}",
            dest=field.name,
            default=argparse.SUPPRESS,
            help=about["help"].replace("%", "%%"),
            **({"action": "store_true"} if about["parse"] is switch else how),
        )


def _add_job(parser: argparse.ArgumentParser, output: str | None, output_help: str = "") -> None:
    """The flags of a command that reads an atmosphere and, if it has an `output`, computes."""
    parser.add_argument("inputs", nargs="*", metavar="INPUT", help=_INPUT_HELP)
    if output:
        parser.add_argument("-o", "--output", metavar=output, help=output_help)
    parser.add_argument("--config", metavar="FILE.toml", help="a settings file; flags override it")
    _add_options(parser, "what to solve, and how", Settings)
    if output:
        _add_options(parser, "where to compute", ClusterOptions)
    _add_options(parser, "how to read the input, where the files do not say", ReadOptions)


def _add_overwrite(parser: argparse.ArgumentParser, what: str = "file") -> None:
    parser.add_argument("--overwrite", action="store_true", help=f"replace an existing {what}")


def _add_result(parser: argparse.ArgumentParser, with_input: bool = False) -> None:
    parser.add_argument("result", metavar="RESULT.zarr", help="what `horvel run` wrote")
    if with_input:
        about = "the atmosphere, for the truth and uz, if it has moved since the run"
        parser.add_argument("--input", nargs="+", metavar="INPUT", help=about)


def _add_height(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--height", type=float, metavar="KM", help="height to show (default: nearest to 160)")


def _add_background(parser: argparse.ArgumentParser) -> None:
    about = "a (y, x) intensity map on the result's pixels, as FITS or .npy, to show in place of uz"
    parser.add_argument("--background", metavar="FILE", help=about)


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="horvel",
        description="Recover horizontal velocities in the solar atmosphere from density and vertical velocity.",
        epilog="Start with `horvel demo`. Exit status: 0 done, 2 bad input or usage, 1 anything else.",
    )
    parser.add_argument("--version", action="version", version=f"horvel-dask {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, module: str, about: str, more: str = "", usage: str | None = None) -> Any:
        description = f"{about[0].upper()}{about[1:]}. {more}"
        added = commands.add_parser(
            name, help=about, description=description, usage=usage and f"%(prog)s {usage}"
        )
        added.set_defaults(handler=f"{module}.{name}")
        return added

    demo = command("demo", "solving", "solve the built-in sample, and draw the result beside the truth")
    demo.add_argument("-o", "--output", default="horvel-demo", metavar="DIR", help="default: horvel-demo")
    _add_overwrite(demo, "result and picture")

    about = "show how an input is understood, and what can be solved"
    _add_job(command("inspect", "describing", about, usage="INPUT... [options]"), None)

    more = (
        "Ranges include both ends and name what is solved. After an interruption, the same command resumes."
    )
    run = command(
        "run", "solving", "reconstruct the flow into a Zarr store", more, "INPUT... -o OUT.zarr [options]"
    )
    _add_job(run, "OUT.zarr", "the result")
    _add_overwrite(run, "result, once the new one is whole")
    run.add_argument(
        "--dry-run", action="store_true", help="print estimates and the job script; solve nothing"
    )

    more = (
        "Solves new snapshots and redoes changed ones. Safe to repeat from cron, scrontab or a systemd timer."
    )
    update = command(
        "update", "solving", "bring a result up to date with its input", more, "--config FILE.toml [options]"
    )
    _add_job(update, "OUT.zarr", "the result")
    _add_options(update, "updating", UpdateOptions)

    status = command("status", "describing", "show the state of a result")
    _add_result(status)
    status.add_argument("--json", action="store_true", help="print it for a program to read")

    report = command("report", "showing", "write one self-contained HTML page about a result")
    _add_result(report, with_input=True)
    report.add_argument("-o", "--output", required=True, metavar="REPORT.html", help="the page")
    report.add_argument(
        "--snapshot", type=int, metavar="N", help="snapshot to show (default: the middle one)"
    )
    _add_height(report)
    _add_background(report)
    _add_overwrite(report)

    view = command("view", "showing", "explore a result in a browser, served on loopback")
    _add_result(view, with_input=True)
    view.add_argument("--port", type=int, default=0, metavar="N", help="default: any free port")
    view.add_argument("--no-browser", action="store_true", help="only print the address")

    movie = command("movie", "showing", "write a movie of the flow at one height")
    _add_result(movie, with_input=True)
    movie.add_argument("-o", "--output", required=True, metavar="FILE", help="a .gif or .mp4 file")
    _add_height(movie)
    movie.add_argument("--fps", type=float, default=5, metavar="N", help="frames per second (default 5)")
    _add_overwrite(movie)

    export = command("export", "transferring", "write a result as netCDF or FITS")
    _add_result(export)
    export.add_argument("-o", "--output", required=True, metavar="FILE", help="a .nc or .fits file")
    _add_overwrite(export)

    fetch = command("fetch", "transferring", "download the needed heights of a Hinode SDC series")
    fetch.add_argument(
        "series", metavar="RUN", help="a run's name, such as en024048_hion, or its folder's URL"
    )
    fetch.add_argument(
        "-o", "--output", required=True, metavar="DIR", help="the cache, which `horvel run` reads"
    )
    fetch.add_argument(
        "--snapshots", required=True, metavar="FIRST:LAST", help="snapshots that will be solved"
    )
    fetch.add_argument(
        "--heights", required=True, metavar="LOW:HIGH", help="heights that will be solved, in km"
    )
    fetch.add_argument("--variables", default="lgr,uz,ux,uy", metavar="A,B", help="default: lgr,uz,ux,uy")

    more = "Writes NAME.nc and NAME.png; the cutoff study also writes cutoffs.json, for --cutoff."
    study = command(
        "study", "studying", "run one study against a true flow", more, "NAME INPUT... -o DIR [options]"
    )
    study.add_argument("name", choices=STUDIES, metavar="NAME", help=", ".join(STUDIES))
    _add_job(study, "DIR", "the folder for the study's files")
    _add_overwrite(study)

    more = "Runs every study and draws every figure. Finished parts are kept when the command is repeated."
    paper = command("paper", "studying", "reproduce the whole paper", more, "INPUT... -o DIR [options]")
    _add_job(paper, "DIR", "the folder for results, figures and the report")
    _add_options(paper, "the paper's studies", PaperOptions)
    _add_background(paper)
    _add_overwrite(paper, "reproduction that had other settings or input")
    return parser

"""`horvel study`."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace

from .. import flags
from ..config import Config

_STUDIES = ("iterations", "cutoff", "vertical-step", "cost", "tukey", "solvers", "degradation")

SUMMARY = "run one study against a true flow"
DETAILS = (
    "Writes NAME.nc and NAME.png; the cutoff study also writes cutoffs.json, for --cutoff. After an "
    "interruption, the same command resumes."
)
USAGE = "NAME INPUT... -o DIR [options]"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("name", choices=_STUDIES, metavar="NAME", help=", ".join(_STUDIES))
    flags.add_job(parser, "DIR", "the folder for the study's files")
    flags.add_overwrite(parser)


def execute(arguments: Namespace) -> None:
    from ..single_study import run_study

    run_study(arguments.name, Config(arguments), arguments.overwrite)

"""`horvel study`."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace

from .. import flags

_STUDIES = ("iterations", "cutoff", "vertical-step", "cost", "tukey", "solvers", "degradation")

SUMMARY = "run one study against a true flow"
DETAILS = "Writes NAME.nc and NAME.png; the cutoff study also writes cutoffs.json, for --cutoff."
USAGE = "NAME INPUT... -o DIR [options]"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("name", choices=_STUDIES, metavar="NAME", help=", ".join(_STUDIES))
    flags.add_job(parser, "DIR", "the folder for the study's files")
    flags.add_overwrite(parser)


def execute(arguments: Namespace) -> None:
    from ..study_files import study

    study(arguments)

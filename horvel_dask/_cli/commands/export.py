"""`horvel export`."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace

from .. import flags

SUMMARY = "write a result as netCDF or FITS"


def add_arguments(parser: ArgumentParser) -> None:
    flags.add_result(parser)
    parser.add_argument("-o", "--output", required=True, metavar="FILE", help="a .nc or .fits file")
    flags.add_overwrite(parser)


def execute(arguments: Namespace) -> None:
    from ..._export import export
    from ..._store.layout import open_result

    export(open_result(arguments.result), arguments.output, overwrite=arguments.overwrite)
    print(f"Wrote {arguments.output}.")

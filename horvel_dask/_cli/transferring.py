"""`horvel export` and `fetch`."""

from __future__ import annotations

import contextlib
import shlex
from argparse import Namespace

from .._errors import InputError
from .._export import export as export_result
from .._progress import Progress
from .._readers.fetch import fetch_sdc
from .._settings import split_range
from .._store.layout import open_result


def export(arguments: Namespace) -> None:
    export_result(open_result(arguments.result), arguments.output, overwrite=arguments.overwrite)
    print(f"Wrote {arguments.output}.")


def _ends(flag: str, text: str) -> tuple[float, float]:
    with contextlib.suppress(ValueError):
        first, last, _ = split_range(text if ":" in text else f"{text}:{text}")
        if first is not None and last is not None:
            return first, last
    raise InputError(f"{flag} is {text!r}: expected both ends of a range, the lower first, such as 20:980.")


def fetch(arguments: Namespace) -> None:
    with Progress(0, "MB") as progress:

        def show(done: int, total: int) -> None:
            progress.total = round(total / 1e6)
            progress.update(round(done / 1e6))

        fetch_sdc(
            arguments.series,
            arguments.output,
            snapshots=_ends("--snapshots", arguments.snapshots),
            heights_km=_ends("--heights", arguments.heights),
            variables=arguments.variables,
            progress=show,
        )
    selection = ["--snapshots", arguments.snapshots, "--heights", arguments.heights]
    print(f"Fetched. Next: {shlex.join(['horvel', 'run', arguments.output, '-o', 'flow.zarr', *selection])}")

"""`horvel report`, `view` and `movie`."""

from __future__ import annotations

import contextlib
import json
import os
import sys
import webbrowser
from argparse import Namespace

import numpy as np
import xarray as xr

from .._errors import InputError
from .._kernels.plane import Array
from .._pages import viewer
from .._pages.report import write_report
from .._pages.source import result_with_input
from .._plots.movie import write_movie
from .._readers import open_atmosphere
from .._store.layout import open_result


def _opened(arguments: Namespace) -> tuple[xr.Dataset, xr.Dataset | None]:
    result, atmosphere = open_result(arguments.result), None
    if arguments.input:
        atmosphere = open_atmosphere(arguments.input, **json.loads(result.attrs.get("input_options", "{}")))
    return result, atmosphere


def read_background(path: str | None) -> Array | None:
    if path is None:
        return None
    from astropy.io import fits

    try:
        image = np.load(path, allow_pickle=False) if path.lower().endswith(".npy") else fits.getdata(path)
        return np.squeeze(image).astype(float)
    except (OSError, ValueError, TypeError, IndexError, EOFError) as error:
        raise InputError(f"Cannot read the background {path} ({error}). Give a FITS or .npy image.") from None


def report(arguments: Namespace) -> None:
    result, atmosphere = _opened(arguments)
    where = {"snapshot": arguments.snapshot, "height_km": arguments.height, "overwrite": arguments.overwrite}
    background = read_background(arguments.background)
    write_report(result, arguments.output, atmosphere, background=background, **where)
    print(f"Wrote {arguments.output}.")


def view(arguments: Namespace) -> None:
    def announce(address: str) -> None:
        print(f"Serving {address} until Ctrl-C.", flush=True)
        has_screen = sys.platform != "linux" or "DISPLAY" in os.environ or "WAYLAND_DISPLAY" in os.environ
        if has_screen and not arguments.no_browser:
            webbrowser.open(address)

    with contextlib.suppress(KeyboardInterrupt):
        viewer.serve(*_opened(arguments), arguments.port, announce)


def movie(arguments: Namespace) -> None:
    result, atmosphere = result_with_input(*_opened(arguments))
    options = {
        "height_km": arguments.height,
        "frames_per_second": arguments.fps,
        "overwrite": arguments.overwrite,
    }
    write_movie(result, arguments.output, atmosphere, **options)
    print(f"Wrote {arguments.output}.")

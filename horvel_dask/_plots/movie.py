"""A movie of a series at one height."""

from __future__ import annotations

import os
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from PIL import Image

from .._diagnostics.one_plane import load_plane
from .._errors import InputError, import_extra
from .._output import new_file
from .drawing import background_of
from .maps import flow_figure


def write_movie(
    result: xr.Dataset,
    path: str | os.PathLike[str],
    atmosphere: xr.Dataset | None = None,
    *,
    height_km: float | None = None,
    frames_per_second: float = 5,
    overwrite: bool = False,
) -> None:
    """Write the flow at one height, a frame for each snapshot, as .gif or (with the `movie` extra) .mp4.

    With an `atmosphere`, uz is the background and the truth stands beside the reconstruction.
    """
    suffix = Path(path).suffix.lower()
    if suffix not in (".gif", ".mp4"):
        raise InputError(f"The movie's name is {path}, and it must end in .gif or .mp4.")
    if not 0 < frames_per_second <= 100:
        raise InputError(f"The frame rate is {frames_per_second}: expected more than 0 and at most 100.")
    ffmpeg = import_extra("imageio_ffmpeg", "movie", "An MP4 movie") if suffix == ".mp4" else None
    with new_file(path, overwrite) as temporary:
        frames = _frames(result, atmosphere, height_km)
        first = next(frames)
        if ffmpeg is None:
            first.save(
                temporary, save_all=True, append_images=frames, duration=1e3 / frames_per_second, loop=0
            )
            return
        writer = ffmpeg.write_frames(str(temporary), first.size, fps=frames_per_second, macro_block_size=2)
        writer.send(None)
        for frame in chain([first], frames):
            writer.send(frame.tobytes())
        writer.close()


def _frames(
    result: xr.Dataset, atmosphere: xr.Dataset | None, height_km: float | None
) -> Iterator[Image.Image]:
    limits = background_of(load_plane(result, atmosphere, None, height_km)).limits  # one scale for all
    for label in np.atleast_1d(result["snapshot"]).tolist():
        plane = load_plane(result, atmosphere, label, height_km)
        figure = flow_figure(plane, background_of(plane), limits)
        pixels, size = figure.canvas.print_to_buffer()  # type: ignore[attr-defined]
        plt.close(figure)
        yield Image.frombytes("RGBA", size, pixels).convert("RGB")

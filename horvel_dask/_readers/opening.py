"""Open files as an atmosphere."""

from __future__ import annotations

from typing import Any

import xarray as xr

from .._errors import InputError
from .._read_options import ReadOptions
from .assembly import assemble
from .conform import conform
from .formats import FORMATS
from .paths import Source
from .records import Context
from .series import gather
from .survey import Survey, survey


def open_atmosphere(source: Source | xr.Dataset, **options: Any) -> xr.Dataset:
    """Open a simulation or an inversion lazily, in whatever format its content shows.

    Parameters
    ----------
    source
        A file, a glob, a folder or a list of these; or a Dataset that the options describe.
    **options
        What the input does not say itself: `format`, `names`, `units`, `axes`, `uz_positive`, `pixel_km`,
        `cadence_s`, `levels_km`, `zero_height_km`, `offset_map_km` and `azimuth_zero_deg`.
        See docs/formats.md.

    Returns
    -------
    xarray.Dataset
        Dask-backed, on ascending (snapshot, height, y, x) axes in m, with `time` in s. It has `rho` (kg m-3)
        and `uz` (m s-1, positive upward) and, where the input has them, `ux`, `uy`, `temperature` (K) and
        `bx`, `by`, `bz` (T). The attribute `source_notes` says how the input was understood.

    Raises
    ------
    InputError
        If a file is damaged, or if a variable, a unit or an axis is missing or unclear.
    """
    context = Context(ReadOptions.from_keywords(options))
    if isinstance(source, xr.Dataset):
        return conform(source, context.options)
    found = survey(source, context)
    if found.damaged:
        first, *others = found.damaged
        more = f" Also unreadable: {', '.join(path.name for path in others[:5])}" if others else ""
        more += f" and {len(others) - 5} more." if len(others) > 5 else "." * bool(others)
        raise InputError(f"{found.damaged[first]}{more}") from found.damaged[first].__cause__
    if found.format is None:
        raise nothing_to_read(source, found, context)
    if passed := [file.path.name for file in found.unrelated if file.named]:
        context.note(f"Not used: {', '.join(passed[:10])}{', ...' if len(passed) > 10 else ''}.")
    return assemble(gather(found.pieces, context), found.format, context)


def nothing_to_read(source: object, found: Survey, context: Context) -> InputError:
    for file in found.unrelated:
        if file.path in context.passed_over:
            return context.passed_over[file.path]
    where = found.unrelated[0].path if len(found.unrelated) == 1 and found.unrelated[0].named else source
    expected = (
        f"the format {context.options.format}" if context.options.format else f"one of {', '.join(FORMATS)}"
    )
    return InputError(f"No atmosphere was found in {where}. Expected {expected}; see docs/formats.md.")

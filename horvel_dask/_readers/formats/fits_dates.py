"""The time of a FITS image, from whichever card its instrument uses."""

from __future__ import annotations

import re

import numpy as np
import xarray as xr

from ..._errors import InputError
from ..._read_options import spelled
from ..meaning.times import ATOMIC, atomic_seconds
from . import stored
from .fits_hdus import Hdu

# The middle of the exposure comes first. Beside a date without a time of day stands the card that has it.
_DATES = {
    "DATE-AVG": None,
    "MJD-AVG": None,
    "T_OBS": None,
    "DATE-OBS": "TIME-OBS",
    "DATE_OBS": "TIME_OBS",
    "DATE-BEG": "TIME-BEG",
    "DATE_BEG": None,
    "MJD-OBS": None,
    "MJD-BEG": None,
    "MJD": None,
    "JD": None,
    "TSTART": None,
    "STARTOBS": None,
    "T_REC": None,
    "DATE-END": "TIME-END",
    "MJD-END": None,
}
_CLOCK = re.compile(r"\d:\d\d|T\d{6}")


def instant(hdu: Hdu, required: bool = False) -> xr.Variable | None:
    """None if no card gives a time. If `required`, a card that is not understood is an error."""
    if (seconds := hdu.number("ELAPSED")) is not None:
        return stored.variable((), np.array(seconds), "s", "ELAPSED")
    for key, companion in _DATES.items():
        if (value := hdu.get(key)) is None or str(value).upper().startswith(("MISSING", "NAN", "-4712")):
            continue
        try:
            if "JD" in key:
                value = float(value) - 2400000.5 * (key == "JD")
            elif not _CLOCK.search(str(value)):
                clock = next(
                    filter(None, map(hdu.get, (companion, "TIME-OBS", "UT", "UTC") if companion else ())), ""
                )
                if not _CLOCK.search(str(clock)):
                    continue
                value = f"{value} {clock}"
            seconds = atomic_seconds(value, str(hdu.get("TIMESYS", "UTC")))
        except (ValueError, OverflowError) as error:
            if required:
                raise InputError(
                    f"The card {key} of {hdu.where} is {value!r}; expected a date such as 2024-01-31T12:00:30. Mend "
                    f"it, or give {spelled('cadence_s', '10')}."
                ) from error
            continue
        return stored.variable((), np.array(seconds), called=key, **ATOMIC)
    return None

"""From a FITS image's world coordinates to x and y on the Sun.

x and y follow the pixel axes, however the image is rolled. A mirrored image gets a descending coordinate, so
that the pipeline reverses that axis and the frame is right-handed.
"""

from __future__ import annotations

import math
import re
from typing import Any

import numpy as np
import xarray as xr

from ..._errors import InputError
from ..._read_options import spelled
from ..._units import factor_between
from ..context import Context
from ..meaning.sky import SOLAR_RADIUS, radians_in
from . import fits_dates, stored
from .fits_hdus import Hdu

_OBSERVER = ("DSUN_OBS", "RSUN_REF", "RSUN_OBS", "HGLN_OBS", "HGLT_OBS", "CRLN_OBS", "CRLT_OBS")
_NEAR_EARTH = (
    "HINODE|SOLAR-B|SDO|SOHO|IRIS|SUNRISE|GONG|SST|CRISP|CHROMIS|GREGOR|DKIST|DST|GST|BBSO|VTT|THEMIS|NVST"
)
_SKEW = math.sin(math.radians(1))


def horizontal(
    hdu: Hdu,
    cards: dict[str, Any],
    numbers: list[int],
    lines: list[np.ndarray],
    usual_unit: str | None,
    context: Context,
) -> tuple[dict[str, xr.Variable], dict[str, Any]]:
    """`numbers` are the FITS axes of x and y, and `lines` the two world coordinates along each."""
    kind = str(hdu.get(f"CTYPE{numbers[0]}", "")).upper()
    if kind.startswith(("HPLN", "SOL", "ARCSEC")) or "XSCALE" in hdu.header:
        usual_unit = "deg" if kind.startswith("HPLN") and not _near_earth(hdu) else "arcsec"
    elif kind.startswith(("CRLN", "HGLN")):
        usual_unit = "deg"
    unit, y_unit = (str(hdu.get(f"CUNIT{n}", usual_unit or "")) or None for n in numbers)
    angular, names = radians_in(unit), [f"CDELT{n}" for n in numbers]
    upright = {k: stored.variable(k, lines[n][n], (unit, y_unit)[n], names[n]) for n, k in enumerate("xy")}
    if min(line.shape[1] for line in lines) < 2:
        return upright, {}
    if unit and y_unit and unit != y_unit:
        try:
            lines = [line * [[1], [factor_between(y_unit, unit)]] for line in lines]
        except ValueError:
            return upright, {}  # The pipeline names the unit at fault.
    matrix = np.array([(line[:, -1] - line[:, 0]) / (line.shape[1] - 1) for line in lines]).T
    steps = np.hypot(*matrix)
    half_turn = np.all(np.diag(matrix) < 0) and not all(cards.get(name, 1) < 0 for name in names)
    turned = half_turn or abs(matrix[0, 1]) + abs(matrix[1, 0]) > 1e-9 * steps.max()
    if not (turned or angular):
        return upright, {}
    if not abs(matrix[:, 0] @ matrix[:, 1]) < _SKEW * steps.prod():
        raise InputError(
            f"By its WCS, the pixel axes of {hdu.where} are not at right angles. Resample it to a rectangular grid."
        )
    along = [np.hypot(*(line - line[:, :1])) for line in lines]
    if np.linalg.det(matrix) < 0:
        mirrored = int(matrix[0, 0] / steps[0] > matrix[1, 1] / steps[1])
        along[mirrored] = along[mirrored][-1] - along[mirrored]
    if turned:
        context.note("The image is rolled. x and y, and all vectors, follow its pixel axes.")
    record, attrs = _record(hdu, cards, numbers, matrix, lines[0][:, 0], unit), {}
    if angular and kind.startswith(("CRLN", "HGLN")):
        radius, north = (
            record.get("RSUN_REF", SOLAR_RADIUS),
            angular * (lines[1][1].mean() - record["CRVAL2"]),
        )
        along, unit = (
            [a * angular * radius * s for a, s in zip(along, _stretch(kind, north), strict=True)],
            "m",
        )
        context.note(
            "x and y: heliographic degrees, as lengths on the Sun's surface at the centre of the field."
        )
    elif angular and context.options.pixel_km is None and (distance := _distance(hdu, context)):
        attrs["dsun_obs"] = record["DSUN_OBS"] = distance
    return {k: stored.variable(k, along[n], unit, names[n]) for n, k in enumerate("xy")}, attrs | {
        "wcs": record
    }


def _record(
    hdu: Hdu,
    cards: dict[str, Any],
    numbers: list[int],
    matrix: np.ndarray,
    corner: np.ndarray,
    unit: str | None,
) -> dict[str, Any]:
    """The horizontal WCS as that of an image with x as axis 1 and y as axis 2."""
    record: dict[str, Any] = {key: value for key in _OBSERVER if (value := hdu.number(key)) is not None}
    if radians := radians_in(unit):  # in the spelling that the standard knows
        unit = next((name for name in ("deg", "arcsec") if radians == radians_in(name)), unit)
    for row, (n, usual) in enumerate(zip(numbers, ("HPLN-TAN", "HPLT-TAN"), strict=True), 1):
        kind = str(hdu.get(f"CTYPE{n}", "xy"[row - 1]))
        standard = re.fullmatch(r"(HP|HG|CR)L[NT]-(?!TAB)\w{3}", kind)
        record[f"CTYPE{row}"] = usual if radians and not standard else kind.removesuffix("-TAB")
        record[f"CUNIT{row}"] = unit or ""
        record[f"CRPIX{row}"] = 1.0 if kind.endswith("-TAB") else cards.get(f"CRPIX{n}", 1.0)
        record |= {f"CD{row}_{m}": float(f"{value:.12g}") for m, value in enumerate(matrix[row - 1], 1)}
    reference = corner + matrix @ [record["CRPIX1"] - 1, record["CRPIX2"] - 1]
    return record | {f"CRVAL{row}": round(float(value), 9) + 0.0 for row, value in enumerate(reference, 1)}


def _stretch(kind: str, north: float) -> tuple[float, float]:
    """True lengths over those on a cylindrical map, `north` radians from the map's own equator."""
    if kind.endswith("CEA"):
        cosine = math.sqrt(max(1 - north**2, 1e-6))
        return cosine, 1 / cosine
    return math.cos(north), 1.0


def _near_earth(hdu: Hdu) -> bool:
    return any(
        re.search(_NEAR_EARTH, str(hdu.get(key)).upper()) for key in ("TELESCOP", "OBSRVTRY", "INSTRUME")
    )


def _distance(hdu: Hdu, context: Context) -> float | None:
    """From the observer to the Sun's centre, in m."""
    if distance := hdu.number("DSUN_OBS"):
        if not 2 * SOLAR_RADIUS < distance < 1e13:
            raise InputError(
                f"DSUN_OBS of {hdu.where} is {distance:g}; expected metres, about 1.5e11. Mend it, or give the pixel "
                f"size on the Sun, as in {spelled('pixel_km', '48')}."
            )
        return distance
    for arcsec in map(hdu.number, ("RSUN_OBS", "RSUN_ARC")):
        if arcsec and 200 < arcsec < 20_000:
            return (hdu.number("RSUN_REF") or SOLAR_RADIUS) / math.sin(math.radians(arcsec / 3600))
    if not _near_earth(hdu) or (when := fits_dates.instant(hdu)) is None or "clock" not in when.attrs:
        return None
    import erfa

    context.note("The header has no distance to the Sun, so the Earth's on that date is taken.")
    return float(np.linalg.norm(erfa.epv00(2440587.5, float(when) / 86400)[0]["p"]) * erfa.DAU)

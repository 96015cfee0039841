"""The names and CF attributes by which quantities are recognised, and the numbers in file names."""

from __future__ import annotations

import datetime
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .records import Meaning

_LOG10 = {"rho": "lgr lgrho logrho log10rho logdensity log10density", "temperature": "lgtg logt logtemp"}
_LN = {"rho": "lnrho lndensity", "temperature": "lntt lnt"}
_LINE_OF_SIGHT = "vlos losvelocity velocitylos dopplervelocity"

# Compared in lower case, without separators. For coordinates, an earlier name wins.
ALIASES = {
    quantity: f"{names} {_LOG10.get(quantity, '')} {_LN.get(quantity, '')}".split()
    for quantity, names in {
        "rho": "rho density dens massdensity gasdensity",
        "uz": f"uz vz w velz velocityz zvelocity verticalvelocity {_LINE_OF_SIGHT}",
        "ux": "ux vx u velx velocityx xvelocity",
        "uy": "uy vy v vely velocityy yvelocity",
        "temperature": "temperature temp tg t",
        "bx": "bx magneticfieldx",
        "by": "by magneticfieldy",
        "bz": "bz magneticfieldz",
        "log_tau": "logtau logtau500 ltau ltau500 lgtau",
        "time": "time t times elapsed tcoordinate",
        "snapshot": "snapshot snapshotnumber snapshots snap frame iteration",
        "height": "height z heights altitude alt zc zcoordinate depth",
        "y": "y yc ycoordinate",
        "x": "x xc xcoordinate",
    }.items()
}
STANDARD_NAMES = {
    "rho": ("air_density", "density", "mass_density"),
    "uz": ("upward_air_velocity", "upward_velocity", "downward_air_velocity", "downward_velocity"),
    "ux": ("x_wind", "eastward_wind"),
    "uy": ("y_wind", "northward_wind"),
    "temperature": ("air_temperature",),
    "time": ("time",),
    "height": ("height", "altitude", "depth"),
    "y": ("projection_y_coordinate",),
    "x": ("projection_x_coordinate",),
}
LETTERS = {"snapshot": "t", "time": "t", "height": "z", "y": "y", "x": "x"}
_DIMENSIONS = {
    **{name: letter for quantity, letter in LETTERS.items() for name in ALIASES[quantity]},
    **dict.fromkeys(ALIASES["log_tau"], "z"),
    **{"nt": "t", "nz": "z", "ny": "y", "nx": "x", "ndep": "z", "level": "z", "lev": "z"},
}
_STAMP = re.compile(r"(?<!\d)((?:19|20)\d\d)[-.]?(\d\d)[-.]?(\d\d)[T_-]?(\d\d)[-:_]?(\d\d)[-:_]?(\d\d)(?!\d)")
_SUFFIXES = re.compile(r"(\.[A-Za-z][A-Za-z0-9]{0,4})+$")


def plain(name: object) -> str:
    return re.sub(r"[^a-z0-9]", "", str(name).rsplit("/", 1)[-1].lower())


def dimension_letter(name: object) -> str | None:
    return _DIMENSIONS.get(plain(name))


def is_line_of_sight(name: str) -> bool:
    return plain(name) in _LINE_OF_SIGHT.split()


def attribute(attrs: Mapping[Any, Any], *keys: str) -> str:
    """The first of `keys` that is present in any letter case, as text, or else ""."""
    lowered = {str(key).lower(): value for key, value in attrs.items()}
    return next((str(lowered[key]).strip() for key in keys if lowered.get(key) is not None), "")


def meaning_of(quantity: str, name: str, attrs: Mapping[Any, Any]) -> Meaning:
    word = plain(name)
    log = "log10" if word in _LOG10.get(quantity, "").split() else None
    log = "ln" if word in _LN.get(quantity, "").split() else log
    negated = None
    if quantity in ("uz", "bz", "height"):
        positive = attribute(attrs, "positive").lower()
        words = f"{attribute(attrs, 'standard_name')} {attribute(attrs, 'long_name')}".lower()
        if positive.startswith(("up", "down")):
            negated = positive.startswith("down")
        elif quantity == "height":
            negated = word == "depth" or attribute(attrs, "standard_name") == "depth"
        elif said := re.search(r"positive\W+(?:is\W+|for\W+)?(up|down)|^\s*(up|down)ward", words):
            negated = "down" in said.groups()
    return Meaning(name, attribute(attrs, "units", "unit", "bunit") or None, log, negated)


def stem(path: Path) -> str:
    return _SUFFIXES.sub("", path.name)


def file_date(path: Path) -> float | None:
    """Seconds from 1970, if the name holds a date and time such as 20240131_120030."""
    if not (match := _STAMP.search(path.name)):
        return None
    try:
        return datetime.datetime.fromisoformat("{}-{}-{}T{}:{}:{}+00:00".format(*match.groups())).timestamp()
    except ValueError:
        return None


def file_number(path: Path, position: int = -1) -> int | None:
    """One of the numbers in a file's name, counted from the end. The last usually counts snapshots."""
    numbers = re.findall(r"[0-9]+", stem(path))
    return int(numbers[position]) if len(numbers) >= -position and len(numbers[position]) < 16 else None


def natural_order(path: Path) -> list[str | int]:
    """A sort key that puts 999 before 1000."""
    return [int(part) if n % 2 else part for n, part in enumerate(re.split(r"(\d+)", str(path)))]

"""NumPy and FITS cubes of no particular code: one file for each variable, or several variables in one."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import numpy as np

from ..._errors import InputError
from ..._names import RESULT_CARD
from ..._read_options import VARIABLES
from ..guards import reading
from ..layout import Entry, fit_axes
from ..naming import ALIASES, dimension_letter, plain, stem
from ..paths import Candidate
from ..records import Context, Piece
from ..storage import Stored
from ..volumes import Packing
from . import numpy_file
from .containers import describe_arrays, own_result, stored_entry
from .fits_file import Header, byte_source, first_block, headers

_QUANTITIES = {"t": "time", "z": "height", "y": "y", "x": "x"}


def is_fits(file: Candidate) -> bool:
    return bool(first_block(file))


def is_either(file: Candidate) -> bool:
    return is_fits(file) or numpy_file.recognises(file)


def images(path: Path) -> list[tuple[Stored, Packing | None]]:
    """Every array of a NumPy or FITS file."""
    with reading(path):
        file = Candidate(path)
        if is_fits(file):
            source = byte_source(path)
            return [(header.array(source), header.packing) for header in headers(source) if header.is_image]
        if numpy_file.recognises(file):
            return [(array, None) for array in numpy_file.arrays(path).values()]
    return []


def open_image(path: Path) -> tuple[Stored, Packing | None]:
    if not path.is_file() or len(found := images(path)) != 1:
        raise InputError(
            f"{path} is not a .npy or FITS file with exactly one array of numbers. Check the path."
        )
    return found[0]


def _name_in(path: Path, context: Context) -> str | None:
    """The part of a file's name that names a variable, such as log_rho in run_log_rho_012.npy."""
    stated = {plain(name): name for name in (context.options.names or {}).values() if not name.isdigit()}
    known = {alias: alias for quantity in VARIABLES for alias in ALIASES[quantity]}
    for names, pattern in ((stated, r"[A-Za-z0-9]+"), (stated, r"[A-Za-z]+"), (known, r"log10|[A-Za-z]+")):
        words = re.findall(pattern, stem(path))
        for length in range(len(words), 0, -1):
            for first in range(len(words) - length + 1):
                word = plain("".join(words[first : first + length]))
                # A lone letter among other words, as in cube_t001, seldom names a variable.
                if word in names and (len(word) > 1 or len(words) == 1 or names is stated):
                    return names[word]
    return None


def describe_numpy(path: Path, context: Context) -> list[Piece]:
    entries = {
        name or _name_in(path, context) or stem(path): stored_entry(array, None, {}, netcdf=False)
        for name, array in numpy_file.arrays(path).items()
    }
    return describe_arrays(path, entries, {}, context)


def describe_fits(path: Path, context: Context) -> list[Piece]:
    source = byte_source(path)
    units = list(headers(source))
    if units[0].get(RESULT_CARD) is not None:
        context.passed_over[path] = own_result(path)
        return []
    pictures = [header for header in units if header.is_image]
    cubes = [header for header in pictures if len(header.shape) >= 3]
    entries: dict[str, Entry] = {}
    for number, header in enumerate(pictures):
        name = _name_in(path, context) if cubes == [header] else None
        name = name or str(header.get("EXTNAME") or header.get("BTYPE") or f"HDU{number}")
        unit = header.get("BUNIT")  # Tesla without quotes is read as the logical T.
        attrs = {"units": "T" if unit is True else unit}
        entry = stored_entry(header.array(source), _dims(header), attrs, packing=header.packing, netcdf=False)
        entries.setdefault(name, entry)
    if cubes:
        entries |= _coordinates(cubes[0], units[0], entries, context)
    return describe_arrays(path, entries, {}, context)


def _dims(header: Header) -> tuple[str, ...] | None:
    """The axes, if CTYPE names all of them."""
    kinds = (
        plain(header.get(f"CTYPE{n}", "")).removeprefix("solar") for n in range(len(header.shape), 0, -1)
    )
    letters = [
        {"hplntan": "x", "hplttan": "y", "utc": "t"}.get(kind) or dimension_letter(kind) for kind in kinds
    ]
    return tuple(map(str, letters)) if len(letters) >= 3 and all(letters) else None


def _constant(values: Any, attrs: dict[str, Any]) -> Entry:
    return Entry(np.shape(values), None, attrs, lambda: np.asarray(values))


def _coordinates(
    cube: Header, primary: Header, entries: dict[str, Entry], context: Context
) -> dict[str, Entry]:
    """What the header's cards give, where no extension does."""
    letters: Any = _dims(cube) or ()
    if context.options.axes:
        letters = fit_axes(context.options.axes, cube.shape, cube.where)
    found = {}
    for number, letter in enumerate(reversed(letters), 1):
        if letter in _QUANTITIES and (values := cube.linear_axis(number)) is not None:
            attrs = {"units": cube.get(f"CUNIT{number}")}
            attrs |= {"positive": "down"} if plain(cube.get(f"CTYPE{number}")) == "depth" else {}
            found[_QUANTITIES[letter]] = _constant(values, attrs)
    if dict(zip(letters, cube.shape, strict=False)).get("t", 1) == 1:
        for key in ("DATE-OBS", "DATE-AVG", "ELAPSED"):  # The last that is there wins.
            value = cube.get(key, primary.get(key))
            if value is not None and (key == "ELAPSED" or "T" in str(value)):
                found["time"] = _constant(value, {"units": "s"})
    names = {plain(name) for name in entries}
    return {quantity: entry for quantity, entry in found.items() if not names & set(ALIASES[quantity])}

"""FITS files of the Hinode Science Data Centre: one variable each, of one snapshot or of a stack.

They are in SI, centred and right-handed with z up, so nothing is flipped. The name decides the variable.
"""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..._errors import InputError
from ..._names import RESULT_CARD
from ..guards import DamagedFile, grid_sizes, snapshot_count
from ..paths import Candidate
from ..records import Axis, Context, Field, Instant, Meaning, Piece
from ..storage import Bytes
from ..times import decimals
from ..units import SI, split_logarithm, to_si
from ..volumes import Section
from .fits_file import Header, byte_source, first_block, headers

VARIABLES = {"lgr": "rho", "lgtg": "temperature"} | {
    name: name for name in ("uz", "ux", "uy", "bx", "by", "bz")
}
FILE_NAME = re.compile(
    r"(?P<run>.+)_(?P<variable>[a-z][a-z0-9]*)_(?P<number>\d+|im)\.fits(\.gz)?", re.IGNORECASE
)
_CODES = ("bifrost", "muram")
_SMALL_GZIP = 2**24


def recognises(file: Candidate) -> bool:
    block = first_block(file)
    header = Header(str(file.path), block, 0)
    if not block or not (match := FILE_NAME.fullmatch(file.path.name)) or header.get(RESULT_CARD) is not None:
        return False
    return match["run"].lower().startswith(_CODES) or str(header.get("INSTRUME")).lower() in _CODES


def accepts(file: Candidate) -> bool:
    return bool(first_block(file) and FILE_NAME.fullmatch(file.path.name))


def describe(path: Path, context: Context) -> list[Piece]:
    match = FILE_NAME.fullmatch(path.name)
    assert match is not None
    if (variable := match["variable"].lower()) not in VARIABLES:
        return []
    run, other = context.once("run", lambda: (match["run"], path))
    if match["run"] != run:
        raise InputError(f"{path} and {other} belong to different runs. Give the files of one, with a glob.")
    source, stacked = byte_source(path), match["number"].lower() == "im"
    with contextlib.closing(headers(source)) as units:
        cube = next(units)
        if len(cube.shape) != 3 + stacked:
            raise DamagedFile(
                f"{path} has {len(cube.shape)} axes; an SDC file of this name has {3 + stacked}."
            )
        shape = grid_sizes(path, cube.shape[-3:])
        height = _heights(cube, units, source, context)
        times = _stack_times(cube, units, source) if stacked else [_elapsed(cube)]
    if stacked:
        context.note("Stacked cubes do not record snapshot numbers, so snapshots are numbered from 0.")
    context.note("Stored axes, slowest first: z, y, x; heights from the first extension.")
    if surface := context.once("surface", lambda: cube.get("ZTAU51")):
        context.note(
            f"Mean optical depth 1 is at the stored height {surface} Mm (ZTAU51); it is not subtracted."
        )
    quantity, array = VARIABLES[variable], cube.array(source)
    meaning = _meaning(variable, quantity, cube, context)
    y, x = (_horizontal(cube, number) for number in (2, 1))
    flags = [cube.get(f"PERIOD_{axis}") for axis in "XY"]
    attrs = {"periodic": int(all(flags))} if all(flag in (0, 1) for flag in flags) else {}
    sections = [Section.of(array, "tzyx"[-len(cube.shape) :], cube.packing, t=n) for n in range(len(times))]
    label = None if stacked else int(match["number"])
    return [
        Piece(path, shape, {quantity: Field(section, meaning)}, height, y, x, time, label,
              n if stacked else None, section.thickness, attrs)
        for n, (section, time) in enumerate(zip(sections, times, strict=True))
    ]  # fmt: skip


def _meaning(variable: str, quantity: str, cube: Header, context: Context) -> Meaning:
    """SI by the archive's convention, unless BUNIT clearly names another unit of the same kind."""
    log, unit = "log10" if variable.startswith("lg") else None, cube.get("BUNIT")
    if isinstance(unit, str):
        try:
            if to_si(linear := split_logarithm(unit)[1], quantity).factor != 1:
                context.warn(
                    f"BUNIT of {variable} is '{unit}', not SI as usual in SDC files; BUNIT is followed."
                )
                return Meaning(variable, linear, log, False)
        except ValueError:
            context.note(f"BUNIT of {variable}, '{unit}', is not understood; SDC files are in SI.")
    return Meaning(variable, SI[quantity], log, False)


def _horizontal(cube: Header, number: int) -> Axis | None:
    values = cube.linear_axis(number)
    meaning = Meaning(f"CDELT{number}", str(cube.get(f"CUNIT{number}", "Mm")))
    return None if values is None else Axis(values, meaning)


def _elapsed(cube: Header) -> Instant | None:
    seconds = cube.number("ELAPSED")
    return None if seconds is None else Instant(seconds, Meaning("ELAPSED", "s"))


def _extension(units: Iterator[Header], source: Bytes, length: int, what: str) -> tuple[np.ndarray, Header]:
    header = next(units, None)
    if header is None:
        raise DamagedFile(
            f"{source.path} ends before the extension that holds its {what}, so it was probably cut short. "
            "Download it again."
        )
    if not header.is_image or np.prod(header.shape) != length:
        raise DamagedFile(
            f"The extension of {source.path} has shape {header.shape}; expected {length} {what}."
        )
    return header.values(source).reshape(-1), header


def _heights(cube: Header, units: Iterator[Header], source: Bytes, context: Context) -> Axis:
    def read() -> Axis:
        values, header = _extension(units, source, cube.shape[-3], "heights")
        return Axis(values, Meaning("z extension", str(header.get("BUNIT", "Mm")), negated=False))

    if source.seekable or cube.end < _SMALL_GZIP or len(cube.shape) > 3:
        return read()
    # The heights follow the cube, so reaching them unpacks the whole file. A gzip file ends in its unpacked
    # length; where that and the grid cards equal those of a file that was read through, so do the heights.
    with Path(source.path).open("rb") as file:
        file.seek(-4, 2)
        tail = (int.from_bytes(file.read(4), "little") - cube.start) % 2**32
    context.note("Of large gzipped files with the same grid cards and length, one gives the heights of all.")
    return context.once(
        ("heights", cube.shape, cube.dtype, cube.get("CRVAL3"), cube.get("CDELT3"), tail), read
    )


def _stack_times(cube: Header, units: Iterator[Header], source: Bytes) -> list[Instant | None]:
    values, header = _extension(units, source, snapshot_count(source.path, cube.shape[0]), "times")
    meaning = Meaning("time extension", str(header.get("BUNIT", "s")))
    return [Instant(float(value), meaning) for value in decimals(values)]

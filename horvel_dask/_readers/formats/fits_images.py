"""FITS images and cubes of any instrument or code: one file, extension or cube for each quantity."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from ..._errors import InputError
from ..._names import RESULT_CARD, RESULT_MARK
from ..context import Context
from ..meaning import names
from ..meaning.identify import fit_axes
from ..storage.paths import Candidate
from . import fits_dates, fits_world, stored
from .fits_hdus import Hdu, first_block, hdus
from .inversions import line_of_sight_field

_SUFFIX = re.compile(r"\.(fits?|fts)(\.gz|\.fz)?$", re.IGNORECASE)
_OTHER = re.compile(
    r"(?i)(?<![a-z])(err|error|sigma|uncertainty|width|depth|strength|inclination|azimuth)(?![a-z])"
)
"""Words that make "Br_err" or "Doppler width" another quantity than the one that they name."""


def recognises(file: Candidate) -> bool:
    return bool(first_block(file))


def name_of(hdu: Hdu, file_name: str | None, context: Context) -> str | None:
    """What an image holds, by its cards or, if it is its file's only one, by the file's name."""
    label = str(hdu.get("EXTNAME") or hdu.get("BTYPE") or "")
    by_cards = [label if names.names_a_variable(label, context.options) else None]
    if file_name is not None:
        titles = [str(hdu.get(key, "")) for key in ("BTYPE", "CONTENT")]
        by_cards += [
            names.variable_in(title, context.options) for title in titles if not _OTHER.search(title)
        ]
        if len(hdu.shape) > 2 or not _OTHER.search(file_name):
            by_file = names.variable_in(_SUFFIX.sub("", file_name), context.options)
            by_cards.insert(0 if len(hdu.shape) > 2 else len(by_cards), by_file)
    return next(filter(None, by_cards), label or None)


def describe(path: Path, context: Context) -> list[xr.Dataset]:
    """One Dataset for each group of images that share their date and WCS."""
    primary, *_ = units = list(hdus(path))
    if primary.get(RESULT_CARD) is not None:
        return [stored.dataset({}, {RESULT_MARK: True})]
    images = [hdu for hdu in units if hdu.is_image]
    cubes = [hdu for hdu in images if len(hdu.shape) > 2] or [hdu for hdu in images if len(hdu.shape) == 2]
    groups: dict[Any, dict[str, Hdu]] = {}
    others: dict[str, Hdu] = {}
    for number, hdu in enumerate(images):
        lone = len(cubes) == 1 and cubes[0] is hdu
        name = name_of(hdu, path.name if lone else None, context) or f"HDU{number}"
        if len(hdu.shape) < 2 or not (lone or names.names_a_variable(name, context.options)):
            others.setdefault(name, hdu)
            continue
        chain = [hdu, primary, *cubes[:1]]
        when = _instant(chain, required=False)
        key = (
            fits_world.geometry(next(filter(fits_world.has_axes, chain), hdu)),
            when is not None and float(when),
        )
        if groups.setdefault(key, {}).setdefault(name, hdu) is not hdu:
            raise InputError(
                f"{path} has several images of {name}, and no card gives each its own time. Add DATE-OBS to each."
            )
    datasets = []
    for group in groups.values() or [{}]:
        first = max((group or others).values(), key=lambda hdu: len(hdu.shape), default=primary)
        chain = [first, primary, *cubes[:1]]
        variables = {name: hdu.variable(None) for name, hdu in (group | others).items()}
        datasets.append(labelled(variables | line_of_sight_field(variables), first.shape, chain, context))
    return datasets


def _instant(chain: Sequence[Hdu], required: bool) -> xr.Variable | None:
    return next((time for hdu in chain if (time := fits_dates.instant(hdu, required)) is not None), None)


def labelled(
    variables: dict[str, xr.Variable], shape: tuple[int, ...], chain: Sequence[Hdu], context: Context
) -> xr.Dataset:
    """The arrays, with the axes, coordinates and time that the first header of `chain` to have them gives."""
    options, hdu = context.options, next(filter(fits_world.has_axes, chain), chain[0])
    if len(shape) < 2:
        return stored.dataset(variables)
    letters = fits_world.axis_letters(hdu, shape)
    if options.axes and len(options.axes.split(",")) - len(shape) in (0, int("t" in options.axes)):
        letters = fit_axes(options.axes, shape, hdu.where)
    elif letters and len(set(letters) - {"-"}) == len(letters.replace("-", "")):
        for variable in variables.values():
            if variable.shape == shape:
                variable.dims = [f"axis {len(shape) - n}" if k == "-" else k for n, k in enumerate(letters)]
    found, attrs = fits_world.coordinates(hdu, shape, letters, context) if letters else ({}, {})
    if dict(zip(letters or "", shape, strict=False)).get("t", 1) == 1:
        if (when := _instant(chain, required=options.cadence_s is None)) is not None:
            found["time"] = when
            if (card := when.encoding["called"]) != context.once("time card", lambda: card):
                context.warn(
                    "The files give their times in different cards, which may mark different moments of an exposure."
                )
    elif (when := fits_dates.instant(chain[0])) is not None and "clock" in when.attrs:
        attrs["starts_at"] = float(when)
    held = {names.plain(name) for name in variables}  # An extension overrides the cards.
    return stored.dataset(
        variables | {q: line for q, line in found.items() if not held & set(names.COORDINATES[q])}, attrs
    )

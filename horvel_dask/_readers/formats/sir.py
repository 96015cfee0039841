"""SIR and DeSIRe models gathered in a NumPy or FITS cube, with the 11 columns of a .mod file on one axis.

No such cube is standard, so the user names the format and its axes.
"""

from __future__ import annotations

import math
from pathlib import Path

from ..._errors import InputError
from ..._read_options import spelled
from ..guards import grid_sizes, snapshot_count
from ..layout import fit_axes
from ..records import Context, Piece
from ..volumes import Section
from .cubes import images
from .inversions import inversion_piece

_SLOTS = {"log_tau": 0, "temperature": 1, "uz": 5, "height": 8, "rho": 10}
_SLOTS |= {"strength": 4, "inclination": 6, "azimuth": 7}
_WITHOUT_DENSITY = {8: "an eight-column model", 12: "the layout of MPySIR"}


def describe(path: Path, context: Context) -> list[Piece]:
    cubes = [(array, packing) for array, packing in images(path) if len(array.shape) >= 4]
    if not cubes:
        return []
    (array, packing), options = cubes[0], context.options
    if "v" not in (options.axes or ""):
        raise InputError(
            f"{path} has shape {array.shape}. State its axes, slowest first, with v for the model's columns, as in "
            f"{spelled('axes', 'y,x,z,v')}."
        )
    letters = fit_axes(str(options.axes), array.shape, str(path))
    sizes = {"t": 1} | dict(zip(letters, array.shape, strict=True))
    grid_sizes(path, (sizes[letter] for letter in "zyx"))
    stated = {name: slot for name, slot in (options.names or {}).items() if name in _SLOTS}
    if sizes["v"] != 11 and not {"rho", "uz", "height"} <= set(stated):
        known = (
            f", as in {_WITHOUT_DENSITY[sizes['v']]}, which has no z and no density"
            if sizes["v"] in _WITHOUT_DENSITY
            else ""
        )
        raise InputError(
            f"Axis v of {path} has {sizes['v']} entries{known}; expected the 11 columns of a .mod file. For another "
            "layout, state the slots from 0, as in --names rho=10 --names uz=5 --names height=8 --names log_tau=0."
        )
    if bad := [slot for slot in stated.values() if not (slot.isdecimal() and int(slot) < sizes["v"])]:
        raise InputError(f"names has '{bad[0]}'; expected a slot of {path}, from 0 to {sizes['v'] - 1}.")
    slots = (_SLOTS if sizes["v"] == 11 else {}) | {name: int(slot) for name, slot in stated.items()}
    context.note(f"Stored axes, slowest first: {', '.join(letters)}.")
    pieces = []
    for index in range(snapshot_count(path, sizes["t"])):
        sections = {
            name: (f"slot {n}", Section.of(array, letters, packing, t=index, v=n))
            for name, n in slots.items()
        }
        position = index if sizes["t"] > 1 else None
        pieces.append(inversion_piece(path, sections, "km", context, index=position, radians=math.radians(1)))
    return pieces

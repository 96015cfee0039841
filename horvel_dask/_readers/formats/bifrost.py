"""Native Bifrost: staggered momenta and fields in code units, with z as depth.

Vectors are centred first. Then z and y are reversed and the z and y components negated, which gives the
right-handed frame of the SDC files.
"""

from __future__ import annotations

import dataclasses
import re
from pathlib import Path

import numpy as np

from ..._errors import InputError
from ..guards import DamagedFile, grid_sizes, reading
from ..paths import Candidate
from ..records import Axis, Context, Field, Instant, Meaning, Piece
from ..storage import Box, Bytes, RawArray
from ..volumes import Quotient, Section, Volume
from .raw import float_order
from .text import decode, fortran_number, read_numbers, read_text

_ASSIGNMENT = re.compile(r"""\s*(\w+)\s*=\s*(?:"([^"]*)"|'([^']*)'|([^;]*))""")
_LOGICALS = {"t": 1.0, "true": 1.0, "f": 0.0, "false": 0.0}
_USUAL_UNITS = {"u_l": 1e8, "u_t": 1e2, "u_r": 1e-7}
_WEIGHTS = np.array([3, -25, 150, 150, -25, 3]) / 256


def recognises(file: Candidate) -> bool:
    if file.path.suffix == ".idl":
        return file.path.with_suffix(".snap").exists() or bool(
            re.search(r"(?im)^\s*mx\s*=", decode(file.head))
        )
    return file.path.suffix == ".snap" and not re.search(r"\.(hion|helium)[_\d]*$", file.path.stem)


def leads(paths: list[Path], context: Context) -> list[Path]:
    return [path.with_suffix(".idl") for path in paths]


class Parameters:
    """The `name = value` lines of an .idl file."""

    def __init__(self, path: Path) -> None:
        self.path = path
        matches = (_ASSIGNMENT.match(line) for line in read_text(path).splitlines())
        self.values = {m[1].lower(): (m[2] or m[3] or m[4] or "").strip() for m in matches if m}

    def number(self, name: str, default: float | None = None) -> float:
        if name not in self.values:
            if default is None:
                raise DamagedFile(
                    f"{self.path} has no line '{name} = ...'. If it is cut short, copy it again."
                )
            return default
        word = self.values[name]
        if (value := _LOGICALS.get(word.lower().strip("."), fortran_number(word))) is None:
            raise DamagedFile(
                f"{name} in {self.path} is {word[:30]!r}; expected a number, with a point as the decimal mark."
            )
        return value

    def unit(self, name: str, context: Context) -> float:
        if name not in self.values:
            context.note(f"{name} is not in the .idl file; the usual {_USUAL_UNITS[name]:g} is assumed.")
        if not 1e-30 < (value := self.number(name, _USUAL_UNITS.get(name))) < 1e30:
            raise DamagedFile(f"{name} in {self.path} is {value:g}; expected a positive unit in cgs.")
        return value


@dataclasses.dataclass(frozen=True, slots=True)
class Centred:
    """Values on the low faces along `axis`, moved to cell centres by Bifrost's six-point formula."""

    volume: Volume
    axis: int
    length: int
    periodic: bool

    @property
    def dtype(self) -> np.dtype:
        return self.volume.dtype

    def read(self, box: Box) -> np.ndarray:
        if self.length < len(_WEIGHTS):
            return self.volume.read(box)
        part = box[self.axis]
        faces = np.pad(np.arange(self.length), (2, 3), "wrap" if self.periodic else "reflect")
        faces = faces[part.start : part.stop + 5]
        low, high = int(faces.min()), int(faces.max()) + 1
        stored = self.volume.read((*box[: self.axis], slice(low, high), *box[self.axis + 1 :]))
        count = part.stop - part.start
        with np.errstate(all="ignore"):
            terms = (w * stored.take(faces[n : n + count] - low, self.axis) for n, w in enumerate(_WEIGHTS))
            return np.asarray(sum(terms), self.dtype)


def describe(path: Path, context: Context) -> list[Piece]:
    snap, parameters = path.with_suffix(".snap"), Parameters(path)
    root = parameters.values.get("snapname", "")
    if path.stem == root and not snap.exists() and any(path.parent.glob("*.snap")):
        return []  # The settings that the run started from.
    if root != context.once("bifrost run", lambda: root) and root:
        raise InputError(
            f"{path} belongs to the run '{root}', unlike the files before it. Give one run at a time."
        )
    shape = grid_sizes(path, (parameters.number(name) for name in ("mz", "my", "mx")))
    length, time, density = (parameters.unit(name, context) for name in _USUAL_UNITS)
    instant = Instant(parameters.number("t"), Meaning("t", f"{time:.12g} s"))
    mesh_files, (z, y, x) = _mesh(parameters, shape, context)
    magnetic = bool(parameters.number("do_mhd", 1))
    cubes = _cubes(snap, 8 if magnetic else 5, shape, parameters, context)
    periodic = [bool(parameters.number(f"periodic_{k}", k != "z")) for k in "zyx"]

    def centred(first: int, letter: str) -> Centred:
        axis = "zyx".index(letter)
        return Centred(cubes[first + 2 - axis], axis, shape[axis], periodic[axis])

    fields = {"rho": Field(cubes[0], Meaning("r", f"{density:.12g} g/cm3"))}
    for k in "xyz":
        meaning = Meaning(f"centred p{k} / r", f"{length / time:.12g} cm/s", negated=k != "x")
        fields[f"u{k}"] = Field(Quotient(centred(1, k), cubes[0]), meaning)
        if magnetic:
            unit = f"{parameters.unit('u_b', context):.12g} G" if "u_b" in parameters.values else None
            fields[f"b{k}"] = Field(centred(5, k), Meaning(f"centred b{k}", unit, negated=k != "x"))
    files = dict.fromkeys(fields, (snap, *mesh_files))
    extras, aux = parameters.values.get("aux", "").split(), path.with_suffix(".aux")
    if "tg" in extras and aux.exists():
        try:
            temperature = _cubes(aux, len(extras), shape, parameters, context)[extras.index("tg")]
        except DamagedFile:
            context.note("An .aux file does not hold one cube for each name in 'aux', so its tg is not read.")
        else:
            fields["temperature"], files["temperature"] = (
                Field(temperature, Meaning("tg", "K")),
                (aux, *mesh_files),
            )

    context.note(
        "Stored axes, slowest first: z, y, x. Vectors are centred, then z and y reversed, as in SDC files."
    )
    meaning = Meaning("mesh", f"{length:.12g} cm")
    axes = Axis(z, meaning._replace(negated=True)), Axis(y[0] + y[-1] - y, meaning), Axis(x, meaning)
    stated = "periodic_x" in parameters.values and "periodic_y" in parameters.values
    attrs = {"periodic": int(periodic[1] and periodic[2])} if stated else {}
    return [Piece(path, shape, fields, *axes, instant, _label(path, root), attrs=attrs, files=files)]


def _label(path: Path, root: str) -> int:
    """The root may end in digits itself, and snapshot 0 may have no number."""
    number = re.search(r"\d{3,15}$", path.stem.removeprefix(root))
    return int(number[0]) if number else 0


def _cubes(
    path: Path, count: int, shape: tuple[int, ...], parameters: Parameters, context: Context
) -> list[Section]:
    """The cubes that follow one another in a file, without ghost planes."""
    with reading(path):
        source = Bytes(str(path), path.stat().st_size)
    plane, layers = 4 * shape[1] * shape[2], int(min(max(parameters.number("mb", 5), 0), 100))
    sizes = {count * plane * (shape[0] + 2 * ghosts): ghosts for ghosts in (0, layers)}
    if source.size not in sizes:
        raise DamagedFile(
            f"{path} has {source.size:,} bytes; {count} float32 cubes of {' × '.join(map(str, shape[::-1]))} need "
            f"{min(sizes):,}, or {max(sizes):,} with ghost planes in z. If it is cut short, copy it again."
        )
    if first := sizes[source.size] * plane:
        context.note(f"{layers} ghost planes at each end are dropped.")
    dtype = context.once("bifrost dtype", lambda: float_order(source, first, shape[0] * plane // 4, context))
    return [
        Section.of(RawArray(source, first + n * source.size // count, shape, dtype), "zyx")
        for n in range(count)
    ]


def _mesh(
    parameters: Parameters, shape: tuple[int, ...], context: Context
) -> tuple[tuple[Path, ...], list[np.ndarray]]:
    """The mesh file, if any, and the cell centres along z, y and x in code units."""
    name = parameters.values.get("meshfile", "")
    if not name:
        context.note("No mesh file is named, so the grid is even, from dx, dy and dz, and starts at 0.")
        steps = [parameters.number(f"d{k}") for k in "zyx"]  # A negative step is the length of the box.
        return (), [np.arange(n) * (d if d > 0 else -d / n) for n, d in zip(shape, steps, strict=True)]
    path = parameters.path.parent / name
    if not path.is_file():
        path = parameters.path.with_name(Path(name).name)
    if not path.is_file():
        raise DamagedFile(f"{parameters.path} names the mesh file {path}, which is missing. Copy it there.")
    return (path,), context.once(("bifrost mesh", path, shape), lambda: _centres(path, shape))


def _centres(path: Path, shape: tuple[int, ...]) -> list[np.ndarray]:
    numbers, centres = read_numbers(path), []
    for letter, length in zip("xyz", shape[::-1], strict=True):
        if len(numbers) < 1 + 4 * length or numbers[0] != length:
            found = f"{len(numbers) - 1} numbers for {numbers[0]:g} points" if numbers else "nothing"
            raise DamagedFile(
                f"{path} has {found} from its {letter} block on; expected the count {length} and four lists of "
                "that length. Is it cut short, or the mesh of another run?"
            )
        centres.append(np.array(numbers[1 : 1 + length]))
        numbers = numbers[1 + 4 * length :]
    return centres[::-1]

"""A range of heights of a remote SDC file, saved as a smaller SDC file that has only those heights."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError
from .formats.fits_file import BLOCK, CARD, Header, byte_source, headers, padded, read_header
from .guards import DamagedFile, grid_sizes, reading
from .remote import RemoteFile
from .times import decimals
from .units import to_si
from .volumes import Packing

_READ_AHEAD = 8 * BLOCK


class Slab(NamedTuple):
    """What a cached file holds."""

    levels: range
    origin: str
    """Identifies the version of the remote file."""
    start: int


class RemoteCube:
    """The headers and heights of a remote file."""

    def __init__(self, file: RemoteFile) -> None:
        self.file = file
        self._held = (0, b"")
        cube = read_header(self._read, 0, file.url)
        if cube is None or len(cube.shape) != 3:
            raise DamagedFile(f"{file.url} is not a FITS cube with three axes. Check the address.")
        self.cube, self.shape = cube, grid_sizes(file.url, cube.shape)
        self.plane_bytes = np.dtype(cube.dtype).itemsize * math.prod(self.shape[1:])
        axis = read_header(self._read, padded(cube.end), file.url)
        if axis is None or axis.shape != self.shape[:1]:
            raise DamagedFile(
                f"{file.url} lacks the extension with its {self.shape[0]} heights. Tell the archive."
            )
        self.axis, self._axis_data = axis, self._read(axis.start, axis.end - axis.start)
        if len(self._axis_data) < axis.end - axis.start:
            raise DamagedFile(f"{file.url} is cut short on the server, inside its heights. Tell the archive.")
        self.origin = hashlib.blake2b(repr(file.version).encode() + cube.raw, digest_size=8).hexdigest()

    def _read(self, offset: int, size: int) -> bytes:
        start, held = self._held
        if not start <= offset <= offset + size <= start + len(held):
            start, held = self._held = offset, self.file.read(offset, max(size, _READ_AHEAD))
        return held[offset - start : offset - start + size]

    def heights_km(self) -> np.ndarray:
        values = (self.axis.packing or Packing()).unpack(
            np.frombuffer(self._axis_data, self.axis.dtype).copy()
        )
        with reading(self.file.url):
            heights = decimals(values) * to_si(str(self.axis.get("BUNIT", "Mm")), "height").factor / 1e3
        if heights.size < 2 or not np.all(np.diff(heights) > 0):
            raise DamagedFile(f"The heights of {self.file.url} do not rise, as they do in SDC files.")
        return heights

    def save(self, path: Path, levels: range, advance: Callable[[int], None]) -> None:
        """Write `levels` to `path`, reusing an unfinished download and the planes that `path` has already."""
        cards = {"NAXIS3": len(levels), "CRPIX3": (self.cube.number("CRPIX3") or 1.0) - levels.start}
        head = _rewritten(self.cube, cards | {"HVLEVEL0": levels.start, "HVORIGIN": self.origin})
        partial, size = path.with_name(f"{path.name}.part"), len(levels) * self.plane_bytes
        with partial.open("a+b") as out:
            out.seek(0)
            if out.read(len(head)) != head:
                out.truncate(0)
                out.write(head)
                out.flush()
            done = min(partial.stat().st_size - len(head), size)
            out.truncate(len(head) + done)
            advance(done)
            for piece in self._planes(
                levels.start * self.plane_bytes + done, levels.stop * self.plane_bytes, path
            ):
                out.write(piece)
                done += len(piece)
                advance(len(piece))
            if done != size:
                raise DamagedFile(f"{self.file.url} is cut short on the server. Tell the archive.")
            width = np.dtype(self.axis.dtype).itemsize
            heights = self._axis_data[levels.start * width : levels.stop * width]
            out.write(bytes(padded(size) - size) + _rewritten(self.axis, {"NAXIS1": len(levels)}))
            out.write(heights.ljust(padded(len(heights)), b"\0"))
        partial.replace(path)

    def _planes(self, start: int, stop: int, old: Path) -> Iterator[bytes]:
        """Bytes of the cube's data, from the narrower slab in `old` where it has them."""
        slab, base = cached_slab(old), self.cube.start
        if slab is not None and slab.origin == self.origin:
            first, last = slab.levels.start * self.plane_bytes, slab.levels.stop * self.plane_bytes
            if (low := max(start, first)) < (high := min(stop, last)):
                yield from self.file.stream(base + start, base + low)
                with old.open("rb") as file:
                    file.seek(slab.start + low - first)
                    for at in range(low, high, self.plane_bytes):
                        yield file.read(min(self.plane_bytes, high - at))
                start = high
        yield from self.file.stream(base + start, base + stop)


def cached_slab(path: Path) -> Slab | None:
    """The slab in a cached file; None if it is absent or damaged, and so to be fetched."""
    try:
        with reading(path):
            cube, *extensions = headers(byte_source(path))
    except DamagedFile:
        return None
    if not isinstance(first := cube.get("HVLEVEL0"), int):
        raise InputError(f"{path} was not written by `horvel fetch`. Choose an empty folder for the cache.")
    return Slab(range(first, first + cube.shape[0]), cube.get("HVORIGIN"), cube.start) if extensions else None


def _rewritten(header: Header, changes: dict[str, Any]) -> bytes:
    """The header with some cards set. Others stay byte for byte, as the archive's are not all standard."""
    from astropy.io import fits

    new = {key.encode(): fits.Card(key, value).image.encode() for key, value in changes.items()}
    cards = []
    for at in range(0, len(header.raw), CARD):
        card = header.raw[at : at + CARD]
        if (key := card[:8].strip()) == b"END":
            break
        if key not in (b"CHECKSUM", b"DATASUM"):
            cards.append(new.pop(key, card))
    raw = b"".join([*cards, *new.values(), b"END"])
    return raw.ljust(padded(len(raw)))

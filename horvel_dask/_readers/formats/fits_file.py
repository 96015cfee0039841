"""Where the images of a FITS file lie. astropy parses a card only when it is asked for.

A series has thousands of headers with hundreds of cards each, of which a dozen matter.
"""

from __future__ import annotations

import dataclasses
import functools
import gzip
import math
import warnings
import zlib
from collections.abc import Callable, Generator
from pathlib import Path
from typing import Any

import numpy as np

from ..guards import AnyPath, DamagedFile, cut_short
from ..paths import Candidate
from ..storage import Bytes, GzipBytes, RawArray, whole
from ..volumes import Packing

BLOCK = 2880
CARD = 80
_MAX_HEADER_BLOCKS = 1000
_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
_GZIP = b"\x1f\x8b"


def padded(size: int) -> int:
    return -(-size // BLOCK) * BLOCK


def first_block(file: Candidate) -> bytes:
    """The start of a FITS file, gzipped or not; nothing for any other file."""
    head = file.head
    if head.startswith(_GZIP):
        try:
            head = zlib.decompressobj(wbits=31).decompress(head, BLOCK)
        except zlib.error:
            return b""
    return head if head.startswith(b"SIMPLE  =") else b""


@functools.lru_cache(maxsize=4096)
def _value(card: bytes) -> Any:
    from astropy.io import fits

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            value = fits.Card.fromstring(card.decode("ascii", errors="replace")).value
    except (fits.VerifyError, ValueError):
        return card[10:].split(b" /")[0].decode("ascii", errors="replace").strip()  # Text without quotes.
    return value.strip() if isinstance(value, str) else value if isinstance(value, int | float) else None


@dataclasses.dataclass(frozen=True)
class Header:
    """The header of one HDU, and the offset of its data."""

    where: str
    raw: bytes
    start: int

    def get(self, key: str, default: Any = None) -> Any:
        needle, at = f"{key:<8}=".encode(), -1
        while (at := self.raw.find(needle, at + 1)) >= 0:
            if at % CARD == 0:
                value = _value(self.raw[at : at + CARD])
                return default if value is None or value == "" else value
        return default

    def number(self, key: str, default: float | None = None) -> float | None:
        value = self.get(key, default)
        try:
            if value is None or (not isinstance(value, bool) and math.isfinite(float(value))):
                return None if value is None else float(value)
        except ValueError:
            pass
        raise DamagedFile(f"The card {key} of {self.where} is {value!r}; expected a number.")

    def _count(self, key: str, limit: int, default: int | None = None) -> int:
        value = self.get(key, default)
        if type(value) is not int or not 0 <= value <= limit:
            raise DamagedFile(f"The card {key} of {self.where} is {value!r}; expected 0 to {limit:,}.")
        return value

    @functools.cached_property
    def shape(self) -> tuple[int, ...]:
        """As NumPy sees it: the last FITS axis first."""
        return tuple(self._count(f"NAXIS{n}", 2**31) for n in range(self._count("NAXIS", 9), 0, -1))

    @functools.cached_property
    def dtype(self) -> str:
        if (bits := self.get("BITPIX")) not in _TYPES:
            raise DamagedFile(f"The card BITPIX of {self.where} is {bits!r}; expected one of {list(_TYPES)}.")
        return _TYPES[bits]

    @property
    def end(self) -> int:
        """The offset just after the data, without padding."""
        values = math.prod(self.shape) if self.shape else 0
        return self.start + values * np.dtype(self.dtype).itemsize + self._count("PCOUNT", 2**50, 0)

    @property
    def is_image(self) -> bool:
        return self.get("XTENSION", "IMAGE") == "IMAGE" and bool(self.shape) and all(self.shape)

    @property
    def packing(self) -> Packing | None:
        blank = None if "f" in self.dtype else self.number("BLANK")
        packing = Packing(
            () if blank is None else (blank,), self.number("BSCALE") or 1.0, self.number("BZERO") or 0.0
        )
        return None if packing == Packing() else packing

    def array(self, source: Bytes) -> RawArray:
        return RawArray(source, self.start, self.shape, self.dtype)

    def values(self, source: Bytes) -> np.ndarray:
        return (self.packing or Packing()).unpack(self.array(source).read(whole(self.shape)))

    def linear_axis(self, number: int) -> np.ndarray | None:
        """The world coordinates along a FITS axis, counted from 1, in its CUNIT."""
        step = self.number(f"CD{number}_{number}") or self.number(f"CDELT{number}")
        if not step:
            return None
        step *= self.number(f"PC{number}_{number}") or 1.0
        reference = self.number(f"CRPIX{number}")
        pixels = np.arange(1, self.shape[-number] + 1) - (1.0 if reference is None else reference)
        return (self.number(f"CRVAL{number}") or 0.0) + pixels * step


def read_header(read: Callable[[int, int], bytes], offset: int, where: AnyPath) -> Header | None:
    """The header at `offset`, or None at the end of the file. `read(offset, size)` may return fewer bytes."""
    raw = b""
    for _ in range(_MAX_HEADER_BLOCKS):
        block = read(offset + len(raw), BLOCK)
        if not raw and offset and not block.strip(b"\0 "):
            return None
        if len(block) < BLOCK:
            raise DamagedFile(f"{where} is cut short inside a header. Copy it again.")
        if not raw and not block.startswith(b"XTENSION=" if offset else b"SIMPLE  ="):
            raise DamagedFile(f"{where} has no FITS header at byte {offset:,}. Copy it again.")
        raw += block
        if any(block.startswith(b"END     ", at) for at in range(0, BLOCK, CARD)):
            return Header(str(where), raw, offset + len(raw))
    raise DamagedFile(f"{where} has a header without an END card. Copy it again.")


def byte_source(path: Path) -> Bytes:
    with path.open("rb") as file:
        kind = GzipBytes if file.read(2) == _GZIP else Bytes
    return kind(str(path), path.stat().st_size)


def headers(source: Bytes) -> Generator[Header, None, None]:
    """Each HDU in turn. In a plain file, its data are known to be there before it is yielded."""
    with Path(source.path).open("rb") if source.seekable else gzip.open(source.path) as stream:

        def read(offset: int, size: int) -> bytes:
            stream.seek(offset)
            return stream.read(size)

        offset = 0
        while header := read_header(read, offset, source.path):
            if source.seekable and header.end > source.size:
                raise cut_short(source.path, source.size, header.end)
            yield header
            if not source.seekable and header.end > header.start and not read(header.end - 1, 1):
                raise cut_short(source.path, stream.tell(), header.end)
            offset = padded(header.end)

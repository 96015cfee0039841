"""The header and data units of a FITS file. astropy parses each header, and says where the next one lies."""

from __future__ import annotations

import dataclasses
import functools
import gzip
import math
import re
import warnings
import zlib
from collections.abc import Generator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from ..storage.binary import Bytes, GzipBytes
from ..storage.faults import DamagedFile, cut_short
from ..storage.libraries import LibraryArray, from_fits_tiles
from ..storage.paths import Candidate
from . import stored

if TYPE_CHECKING:
    from astropy.io import fits

BLOCK = 2880
_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
_OF_THE_FILE = re.compile(r"(DSUN|RSUN|[HC][GR]L[NT])_\w+|TELESCOP|INSTRUME|OBSRVTRY|TIMESYS|(DATE|MJD)REF")
"""Cards that an extension takes from the primary header if it lacks them."""
_GZIP = b"\x1f\x8b"


def first_block(file: Candidate) -> bytes:
    """The start of a FITS file, gzipped or not; nothing for any other file."""
    head = file.head
    if head.startswith(_GZIP):
        try:
            head = zlib.decompressobj(wbits=31).decompress(head, BLOCK)
        except zlib.error:
            return b""
    return head if head.startswith(b"SIMPLE  =") else b""


@dataclasses.dataclass(frozen=True)
class Hdu:
    header: fits.Header
    """That of the image, also where it is tile-compressed."""
    where: str
    start: int = 0
    size: int = 0
    source: Bytes | None = None
    compressed_number: int | None = None
    primary: Hdu | None = None

    def get(self, key: str, default: Any = None) -> Any:
        """A card's text or number. Archives do write text without quotes, which astropy mends."""
        if key not in self.header:
            return self.primary.get(key, default) if self.primary and _OF_THE_FILE.fullmatch(key) else default
        from astropy.io import fits

        card = self.header.cards[key]
        try:
            value = card.value
        except fits.VerifyError:
            card.verify("silentfix+ignore")
            value = card.value
        value = value.strip() if isinstance(value, str) else value
        return value if isinstance(value, str | int | float) and value != "" else default

    def number(self, key: str, default: float | None = None) -> float | None:
        """None also for the NaN that JSOC writes where it has no value."""
        if (value := self.get(key, default)) is None or str(value).lower().lstrip("-") in ("nan", "missing"):
            return default
        try:
            if not isinstance(value, bool) and math.isfinite(float(value)):
                return float(value)
        except ValueError:
            pass
        raise DamagedFile(f"The card {key} of {self.where} is {value!r}; expected a number.")

    @functools.cached_property
    def shape(self) -> tuple[int, ...]:
        """As NumPy sees it: the last FITS axis first."""
        return tuple(self.header[f"NAXIS{n}"] for n in range(self.header["NAXIS"], 0, -1))

    @functools.cached_property
    def dtype(self) -> np.dtype:
        if (bits := self.get("BITPIX")) not in _TYPES:
            raise DamagedFile(f"The card BITPIX of {self.where} is {bits!r}; expected one of {list(_TYPES)}.")
        return np.dtype(_TYPES[bits])

    @property
    def is_image(self) -> bool:
        return self.get("XTENSION", "IMAGE") == "IMAGE" and min(self.shape, default=0) > 0

    @property
    def unit(self) -> str | None:
        unit = self.get("BUNIT", self.get("UNITS", self.get("UNIT")))
        return "T" if unit is True else unit and str(unit)  # Tesla without quotes is read as the logical T.

    @property
    def packing(self) -> dict[str, float]:
        """BSCALE, BZERO and BLANK by their CF names."""
        blank = self.number("BLANK") if self.dtype.kind != "f" else None
        found = {"scale_factor": self.number("BSCALE") or 1.0, "add_offset": self.number("BZERO") or 0.0}
        return (found if list(found.values()) != [1, 0] else {}) | (
            {} if blank is None else {"missing_value": blank}
        )

    def variable(self, dims: Sequence[str] | None) -> xr.Variable:
        assert self.source is not None
        if self.compressed_number is None:
            data: Any = self.source.array(self.start, self.shape, self.dtype)
        else:
            data = LibraryArray.of(Path(self.source.path), self.compressed_number, self, from_fits_tiles)
        return stored.variable(dims, data, self.unit, **self.packing)  # type: ignore[arg-type]


def read_hdu(stream: Any, offset: int, where: str) -> Hdu | None:
    """The unit at `offset` of a stream with `seek`, `read` and `tell`; None at the end of the file."""
    from astropy.io import fits

    stream.seek(offset)
    if not (mark := stream.read(9)).strip(b"\0 ") and offset:
        return None
    if mark != (b"XTENSION=" if offset else b"SIMPLE  ="):
        raise DamagedFile(f"{where} has no FITS header at byte {offset:,}. Copy it again.")
    stream.seek(offset)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            header = fits.Header.fromfile(stream)
        if (size := header.data_size) < 0 or not isinstance(size, int):
            raise ValueError(f"it claims {size} bytes of data")
    except (ValueError, TypeError, KeyError, EOFError, fits.VerifyError, OSError) as error:
        if getattr(error, "errno", None):
            raise
        raise DamagedFile(
            f"{where} is cut short or damaged inside a header ({error}). Copy it again."
        ) from error
    return Hdu(header, where, stream.tell(), size)


def after(hdu: Hdu) -> int:
    return hdu.start + math.ceil(hdu.size / BLOCK) * BLOCK


def hdus(path: Path) -> Generator[Hdu, None, None]:
    """Each unit in turn, so that a gzipped cube is unpacked only by asking for what follows it."""
    from astropy.io import fits

    source = (GzipBytes if Candidate(path).head.startswith(_GZIP) else Bytes).of(path)
    with path.open("rb") if source.seekable else gzip.open(path) as stream:
        offset, number, primary = 0, 0, None
        while hdu := read_hdu(stream, offset, str(path)):
            offset, end = after(hdu), hdu.start + hdu.size
            if source.seekable and end > source.size:
                raise cut_short(path, source.size, end)
            if hdu.get("ZIMAGE") is True:
                with (
                    warnings.catch_warnings(action="ignore"),
                    fits.open(path, do_not_scale_image_data=True) as file,
                ):
                    hdu = dataclasses.replace(
                        hdu, header=file[number].header.copy(), compressed_number=number
                    )
            yield dataclasses.replace(hdu, source=source, primary=primary)
            if not source.seekable and hdu.size and (stream.seek(end - 1), stream.read(1))[1] == b"":
                raise cut_short(path, stream.tell(), end)
            number, primary = number + 1, primary or hdu

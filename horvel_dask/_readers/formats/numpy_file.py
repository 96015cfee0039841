"""Where the arrays of .npy and .npz files lie. Only headers are parsed, so no pickle is ever loaded."""

from __future__ import annotations

import contextlib
import dataclasses
import math
import struct
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import numpy as np

from ..guards import DamagedFile, cut_short
from ..paths import Candidate
from ..storage import Bytes, RawArray

_ZIP_HEADER = struct.Struct("<26xHH")  # A member's header ends in the lengths of two more fields.


def recognises(file: Candidate) -> bool:
    return file.head.startswith(b"\x93NUMPY") or (
        file.head.startswith(b"PK\x03\x04") and b".npy" in file.head[:300]
    )


@dataclasses.dataclass(frozen=True, slots=True)
class _Member(Bytes):
    """A compressed member of a zip file."""

    name: str

    @property
    def seekable(self) -> bool:
        return False

    @contextlib.contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        with zipfile.ZipFile(self.path) as archive, archive.open(self.name) as member:
            yield member


def arrays(path: Path) -> dict[str, RawArray]:
    """The numeric arrays by name. That of a .npy file has the name ""."""
    source = Bytes(str(path), path.stat().st_size)
    with path.open("rb") as file:
        if file.read(2) != b"PK":
            file.seek(0)
            found = {"": _array(file, source, 0, source.size)}
        else:
            with zipfile.ZipFile(file) as archive:
                members = [info for info in archive.infolist() if info.filename.endswith(".npy")]
                found = {info.filename[:-4]: _member(archive, file, info, source) for info in members}
    return {name: array for name, array in found.items() if array is not None}


def _member(
    archive: zipfile.ZipFile, file: IO[bytes], info: zipfile.ZipInfo, source: Bytes
) -> RawArray | None:
    start = 0
    if info.compress_type == zipfile.ZIP_STORED:
        file.seek(info.header_offset)
        start = info.header_offset + _ZIP_HEADER.size + sum(_ZIP_HEADER.unpack(file.read(_ZIP_HEADER.size)))
    else:
        source = _Member(source.path, source.size, info.filename)
    with archive.open(info) as member:
        return _array(member, source, start, info.file_size)


def _array(file: IO[bytes], source: Bytes, start: int, size: int) -> RawArray | None:
    first_version = np.lib.format.read_magic(file) == (1, 0)
    parse = np.lib.format.read_array_header_1_0 if first_version else np.lib.format.read_array_header_2_0
    shape, fortran_order, dtype = parse(file)
    if min(shape, default=1) < 0:
        raise DamagedFile(f"{source.path} claims the shape {shape}. Its header is damaged.")
    if dtype.kind not in "iufMm" or 0 in shape:
        return None
    if (needed := file.tell() + math.prod(shape) * dtype.itemsize) > size:
        raise cut_short(source.path, size, needed)
    strides = (
        tuple(dtype.itemsize * math.prod(shape[:n]) for n in range(len(shape))) if fortran_order else None
    )
    return RawArray(source, start + file.tell(), shape, dtype.str, strides)

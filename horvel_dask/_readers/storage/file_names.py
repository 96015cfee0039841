"""The numbers and dates in file names."""

from __future__ import annotations

import datetime
import re
from pathlib import Path

_STAMP = re.compile(r"(?<!\d)((?:19|20)\d\d)[-.]?(\d\d)[-.]?(\d\d)[T_-]?(\d\d)[-:_]?(\d\d)[-:_]?(\d\d)(?!\d)")
_SUFFIXES = re.compile(r"(\.[A-Za-z][A-Za-z0-9]{0,4})+$")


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

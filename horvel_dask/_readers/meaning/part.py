"""One file or Dataset on its way through the pipeline."""

from __future__ import annotations

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

from ..storage.lazy import Array
from .names import Meaning
from .times import Times


@dataclasses.dataclass
class Part:
    """Some or all variables of some or all snapshots. `identify` makes it, and `normalise` brings it to SI."""

    where: Path | str
    sizes: dict[str, int]
    """By the letters t, z, y and x."""
    arrays: dict[str, Array]
    """On the kind's axes. With the variables stand `height` and `log_tau`, where they differ between columns."""
    coordinates: dict[str, np.ndarray]
    """Those of y, x and the vertical that are one line of numbers."""
    meanings: dict[str, Meaning]
    attrs: dict[Any, Any]
    times: Times | None = None
    labels: list[int] | None = None
    """The snapshots' numbers, if the input defines them."""

"""Is this the Sun? Checks on a few planes that show a wrong unit, axis or sign. They change nothing."""

from __future__ import annotations

import xarray as xr

from . import atmosphere, observation
from .common import Check


def physical_checks(dataset: xr.Dataset) -> list[Check]:
    """Check an opened input on the centre of a few planes of its middle snapshot."""
    return atmosphere.checks(dataset) if "height" in dataset.coords else observation.checks(dataset)

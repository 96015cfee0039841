"""The built-in sample."""

from __future__ import annotations

from pathlib import Path

import xarray as xr

from ._readers import open_atmosphere

SAMPLE_PATH = Path(__file__).with_name("_data") / "granulation-96km.nc"


def open_sample() -> xr.Dataset:
    """Solar granulation with true velocities: 7 snapshots × 23 heights × 64 × 64 pixels of 96 km.

    A short test run of the public MURaM code (Vögler et al. 2005; Rempel 2014, 2017), not a science run.
    """
    return open_atmosphere(SAMPLE_PATH)

"""A stand-in for en024048_hion, for timing only: sparse 504 × 504 × 496 FITS files of tiled granulation."""

import shutil
import sys
from pathlib import Path

import numpy as np
from astropy.io import fits
from inputs import load_granulation, tile
from scipy.interpolate import CubicSpline

SIZE, ROWS = 504, slice(126, 378)
# In Mm: about 19 km apart in the photosphere, and up to 100 km in the corona.
HEIGHTS = -2.44 + np.cumsum(0.0191 + 0.08 * np.linspace(0, 1, 496) ** 5)
USED = np.flatnonzero((HEIGHTS > -0.1) & (HEIGHTS < 1.1))
NAMES = {"lgr": "rho", "uz": "uz", "ux": "ux", "uy": "uy"}


def write_series(folder: Path, labels: range, variables=tuple(NAMES), filled=True) -> Path:
    """Only the heights and rows that the paper uses hold data; with `filled` false, none do."""
    if folder.exists():
        return folder
    needed = filled * len(labels) * len(variables) * USED.size * 252 * SIZE * 4
    folder.parent.mkdir(parents=True, exist_ok=True)
    if shutil.disk_usage(folder.parent).free < 1.5 * needed:
        sys.exit(f"The input and the result need {1.5 * needed / 1e9:.0f} GB in {folder.parent}.")
    partial = folder.with_suffix(".partial")
    partial.mkdir(exist_ok=True)
    data = load_granulation()
    for variable in variables:
        slabs = [_slab(data.isel(snapshot=n), NAMES[variable]) for n in range(9 * filled)]
        for label in labels:
            slab = slabs[abs(label % 16 - 8)] if filled else []  # back and forth through the nine
            _write(partial / f"BIFROST_tiled_{variable}_{label:03d}.fits", 10.0 * label, slab)
    return partial.rename(folder)


def _slab(snapshot, name):
    values = np.log10(snapshot[name].values) if name == "rho" else snapshot[name].values
    heights = np.clip(1e6 * HEIGHTS[USED], *snapshot.height.values[[0, -1]])
    return tile(CubicSpline(snapshot.height, values)(heights), SIZE)[:, ROWS].astype(">f4")


def _write(path, seconds, slab):
    header = fits.Header([("SIMPLE", True), ("BITPIX", -32), ("NAXIS", 3)])
    header.update(NAXIS1=SIZE, NAXIS2=SIZE, NAXIS3=HEIGHTS.size, EXTEND=True, ELAPSED=seconds)
    header.update(CDELT1=24 / SIZE, CDELT2=24 / SIZE, CUNIT1="Mm", CUNIT2="Mm", PERIOD_X=1, PERIOD_Y=1)
    plane, heights = 4 * SIZE * SIZE, fits.ImageHDU(HEIGHTS.astype(">f4"))
    with path.open("wb") as file:
        start = file.write(header.tostring().encode())
        for level, rows in zip(USED, slab, strict=False):
            file.seek(start + level * plane + 4 * SIZE * ROWS.start)
            file.write(rows.tobytes())
        file.seek(start + -(-plane * HEIGHTS.size // 2880) * 2880)
        file.write(heights.header.tostring().encode() + heights.data.tobytes().ljust(2880, b"\0"))

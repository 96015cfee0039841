"""The FITS export over its input, in SunPy."""

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS

import horvel_dask as hv

sunpy_map = pytest.importorskip("sunpy.map")
SHAPE = (40, 56)


def write_maps(folder, intensity, roll, flipped):
    """A series whose pointing drifts. Returns SunPy's view of each file."""
    cos, sin = np.cos(np.radians(roll)), np.sin(np.radians(roll))
    for number, image in enumerate(intensity):
        header = {
            **{"BTYPE": "intensity", "DATE-OBS": f"2021-03-04T10:{number:02}:00"},
            **{"CTYPE1": "HPLN-TAN", "CUNIT1": "arcsec", "CRPIX1": 12.0, "CRVAL1": 40 + 0.01 * number},
            **{"CTYPE2": "HPLT-TAN", "CUNIT2": "arcsec", "CRPIX2": 31.0, "CRVAL2": -25.0},
            **{"CDELT1": -0.13 if flipped else 0.13, "CDELT2": 0.13},
            **{"PC1_1": cos, "PC1_2": -sin, "PC2_1": sin, "PC2_2": cos},
            **{"DSUN_OBS": 1.48e11, "HGLN_OBS": 0.0, "HGLT_OBS": -7.2, "RSUN_REF": 6.957e8},
        }
        fits.writeto(folder / f"map_{number}.fits", image, fits.Header(header))
    return [sunpy_map.Map(path) for path in sorted(folder.glob("map_*.fits"))]


@pytest.mark.filterwarnings("ignore:.datfix")
@pytest.mark.parametrize(("roll", "flipped", "crop"), [(35, False, 30), (180, False, None), (-70, True, 30)])
def test_the_export_overlays_its_input(roll, flipped, crop, tmp_path):
    intensity = hv.open_sample("observation").intensity[:3, : SHAPE[0], : SHAPE[1]].values
    images = write_maps(tmp_path, intensity, roll, flipped)
    observation = hv.open_observation(tmp_path / "map_*.fits")
    flow = hv.reconstruct(observation, closure="irrotational", log_tau=(0, -1), crop=crop)
    flow = flow.isel(x=slice(3, None), y=slice(None, -5))
    # The input rides along as a variable, so its pixels can be looked for on the sky.
    flow["seen"] = observation.intensity.sel(x=flow.x, y=flow.y).broadcast_like(flow.ux)
    with fits.open(hv.export(flow, tmp_path / "flow.fits")) as units:
        units.verify("exception")
        first = sunpy_map.Map(units["seen"].data[0, 1], units["seen"].header)
        last = sunpy_map.Map(units["seen"].data[2, 1], fits.Header.fromstring(units["sky"].data["header"][2]))
        for exported, image in ((first, images[0]), (last, images[2])):
            x, y = image.wcs.world_to_pixel(sunpy_map.all_coordinates_from_map(exported))
            np.testing.assert_allclose([x, y], np.round([x, y]), atol=1e-3)
            under = image.data[y.round().astype(int), x.round().astype(int)]
            np.testing.assert_allclose(exported.data, under, rtol=1e-6)
            assert exported.date == image.date
        header = units["ux"].header
        assert WCS(header).sub([3]).pixel_to_world_values([0, 1]) == pytest.approx([0, -1])
    origin = first.pixel_to_world(0 * u.pix, 0 * u.pix)
    for name, step in (("UX", (1, 0)), ("UY", (0, 1))):
        ahead = first.pixel_to_world(*step * u.pix)
        angle = np.arctan2(ahead.Ty - origin.Ty, ahead.Tx - origin.Tx)
        assert np.cos(angle - header[f"{name}ANGLE"] * u.deg).value == pytest.approx(1)
    assert (header["UXAXIS"], header["UYAXIS"]) == (1, 2)

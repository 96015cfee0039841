"""The physical checks see each common mistake, and stay quiet on real data."""

import numpy as np
import pytest

import horvel_dask as hv
from horvel_dask._readers.checks import physical_checks


def alarms(atmosphere):
    return {check.name: check.message for check in physical_checks(atmosphere) if not check.ok}


def assert_quiet_in_every_slab(atmosphere, stride):
    for bottom in range(0, atmosphere.sizes["height"] - 4, stride):
        for top in (bottom + 5, None):
            assert alarms(atmosphere.isel(height=slice(bottom, top))) == {}, (bottom, top)


def test_quiet_on_the_sample(sample, small):
    assert_quiet_in_every_slab(sample, 1)
    assert alarms(small) == {}


def test_quiet_on_real_data(granulation, data_folder):
    muram = hv.open_atmosphere(data_folder / "muram-native")
    assert alarms(muram) == {}
    assert_quiet_in_every_slab(muram.compute(), 2)
    assert_quiet_in_every_slab(granulation, 1)
    assert list(alarms(hv.open_atmosphere(data_folder / "muram-native", uz_positive="down"))) == ["uz sign"]


@pytest.mark.parametrize(
    ("mistake", "name", "advice"),
    [
        (lambda a: a.assign(uz=-a.uz), "uz sign", "--uz-positive down"),
        (lambda a: a.assign(uz=-a.uz).sel(height=slice(20e3, None)), "uz sign", "--uz-positive down"),
        (lambda a: a.assign(rho=a.rho / 1e3), "density", "--units rho=g/cm3"),
        (lambda a: a.assign(rho=a.rho * 1e4).isel(height=slice(10)), "density", "--units rho="),
        (lambda a: a.assign(rho=a.rho * 1e3), "density", "--units rho="),
        (lambda a: a.assign(rho=np.log10(a.rho)), "density", "log10"),
        (lambda a: a.assign(uz=a.uz / 1e3), "uz size", "--units uz=km/s"),
        (lambda a: a.assign(uz=a.uz * 100), "uz size", "--units uz=cm/s"),
        (lambda a: a.assign(rho=a.rho.copy(data=a.rho.values[:, ::-1])), "stratification", "top first"),
        (lambda a: a.rename(x="height", height="x").transpose(*a.rho.dims), "stratification", "--axes"),
        (lambda a: a.assign_coords(x=a.x / 1e3), "pixel size", "--pixel-km"),
        (lambda a: a.assign_coords(height=a.height / 1e3), "height step", "--units height=km"),
        (lambda a: a.assign_coords(time=a.time * 100), "cadence", "--cadence-s"),
    ],
)
def test_mistakes_are_named(mistake, name, advice, sample):
    assert advice in alarms(mistake(sample))[name]


def test_bad_planes_do_not_break_the_checks(sample):
    assert "density" in alarms(sample.assign(rho=sample.rho * np.nan))
    assert alarms(sample.where(sample.x > 1e6)) == {}
    assert alarms(sample.isel(snapshot=[0], height=[3])) == {}

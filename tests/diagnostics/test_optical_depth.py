"""The accessor on flows that lie on log τ."""

import dask
import numpy as np
import pytest
import xarray as xr
from helpers import no_computing

import horvel_dask as hv

MU_0 = 4e-7 * np.pi


@pytest.fixture
def sheared(linear_flow):
    """A flow that doubles from log τ = 0 to -1, and triples by -2."""
    flow = linear_flow([[0.002, -0.01], [0.02, 0.003]], mean=(400, 0)).squeeze("height", drop=True)
    factor = xr.DataArray([1.0, 2, 3], coords={"log_tau": [0.0, -1, -2]})
    return (flow * factor).transpose("snapshot", "log_tau", "y", "x").assign_attrs(periodic=0)


def test_each_level_keeps_its_label_and_its_place(sheared):
    for flow in (sheared, sheared.sortby("log_tau")):
        vorticity = flow.horvel.vorticity()
        np.testing.assert_array_equal(vorticity.log_tau, flow.log_tau)
        np.testing.assert_allclose(
            vorticity.mean(["snapshot", "y", "x"]), 0.03 * (1 - flow.log_tau), rtol=1e-4
        )
    np.testing.assert_allclose(sheared.sel(log_tau=-2).isel(snapshot=1).horvel.divergence(), 0.015, rtol=1e-4)
    np.testing.assert_allclose(sheared.horvel.time_average().horvel.speed().sel(x=0, y=0), [400, 800, 1200])


def test_corks_take_log_tau_and_refuse_heights(sheared, linear_flow):
    drift = sheared.assign(ux=sheared.ux.sel(x=0, y=0, drop=True) + 0 * sheared.ux, uy=0 * sheared.uy)
    np.testing.assert_allclose(drift.horvel.corks(x=0, y=0).cork_x[-1], 800 * 20)
    np.testing.assert_allclose(drift.horvel.corks(log_tau=-2, x=0, y=0).cork_x[-1], 1200 * 20)
    with pytest.raises(hv.InputError, match="log_tau"):
        drift.horvel.corks(160)
    with pytest.raises(hv.InputError, match="from log τ = -2 to 0"):
        drift.horvel.corks(log_tau=1)
    with pytest.raises(hv.InputError, match="height_km"):
        linear_flow([[0, 0], [0, 0]]).horvel.corks(log_tau=-1)


def test_a_separate_truth_is_interpolated_and_converted(sheared):
    truth = sheared.assign({name: (v / 1e3).assign_attrs(units="km/s") for name, v in sheared.items()})
    truth = truth.assign_coords({axis: truth[axis].assign_attrs(units="m") for axis in "xy"})
    truth.time.attrs["units"] = "s"
    flow = 0.5 * sheared.interp(log_tau=[-0.25, -1.5]).isel(x=slice(4, 30), snapshot=[1])
    found = hv.score(flow, truth)
    assert found.r.dims == ("snapshot", "log_tau")
    np.testing.assert_allclose([found.r, 2 * found.slope], 1, rtol=1e-5)
    with pytest.raises(hv.InputError, match="only log τ = -1 to 0"):
        hv.score(flow, truth.sel(log_tau=[0, -1]))


def test_a_truth_on_the_other_kind_of_levels_is_refused(sheared, linear_flow):
    on_heights = linear_flow([[0, 1], [0, 0]])
    for flow, truth in ((sheared, on_heights), (on_heights, sheared)):
        with pytest.raises(hv.InputError, match="height"):
            hv.score(flow, truth)


def test_an_observed_field_needs_the_word_that_its_azimuth_is_resolved(sheared):
    one = xr.ones_like(sheared.ux)
    inversion = xr.Dataset(
        {"temperature": 6e3 * one, "vlos": -300 * one, "bx": 0.02 * one, "by": 0 * one, "bz": -0.1 * one}
    )
    maps = inversion.isel(log_tau=0, drop=True).rename(temperature="intensity")
    for observation in (inversion, maps):
        for method in (sheared.horvel.poynting_flux, sheared.horvel.electric_field):
            with pytest.raises(hv.InputError, match="azimuth_resolved=True"):
                method(observation)
        flux = sheared.horvel.poynting_flux(observation, azimuth_resolved=True)
        np.testing.assert_allclose(flux.shear, 0.1 * 0.02 * sheared.ux / MU_0, rtol=1e-5, atol=1)
        np.testing.assert_allclose(flux.emergence, 300 * 0.02**2 / MU_0, rtol=1e-5)


def test_a_result_is_explored_lazily_and_scored_as_its_run_scores_it():
    observation = hv.open_sample("observation")
    with dask.config.set(scheduler=no_computing):
        flow = observation.horvel.reconstruct(closure="irrotational", snapshots="2:3", crop=40)
        maps = [getattr(flow.horvel, name)() for name in ("divergence", "vorticity", "speed", "direction")]
        found = flow.horvel.score(observation[["ux", "uy"]])
        others = [flow.horvel.time_average(), flow.horvel.corks(), hv.vorticity_statistics(flow)]
    for values in maps:
        xr.align(values, flow.ux, join="exact")
    assert all("log_tau" in other.coords for other in others)
    xr.testing.assert_allclose(found.r, flow.r.drop_vars("filter_cutoff"), rtol=1e-4)

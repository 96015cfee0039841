import numpy as np
import pytest
import xarray as xr
from helpers import manufactured, relative_error

import horvel_dask as hv

EXACT = {"cutoff": None, "tolerance": 1e-8}


def test_fourth_order_convergence_in_space_and_time():
    errors = []
    for n in (1, 2, 4):
        atmosphere = manufactured(12 * n, 16 * n, 20 + np.arange(-2, 3) * 16 / n, np.arange(-2, 3) * 8e4 / n)
        errors.append(relative_error(hv.reconstruct(atmosphere, **EXACT).compute(), atmosphere))
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx([4, 4], abs=0.2)
    assert errors[-1] < 1e-4


@pytest.mark.parametrize(
    ("settings", "limit"),
    [
        ({}, 0.01),
        ({"solver": "fourier"}, 0.02),
        (
            {"solver": "steepest-descent", "max_iterations": 6000},
            0.15,
        ),  # its equations leave a mean drift free
    ],
)
def test_every_solver_finds_the_known_flow_on_an_odd_oblong_grid(settings, limit):
    atmosphere = manufactured(17, 21)
    flow = hv.reconstruct(atmosphere, heights_km=60, **settings).compute()
    assert flow.r > 0.999
    assert relative_error(flow, atmosphere) < limit


def test_uneven_heights_are_regridded():
    heights = np.cumsum(np.linspace(1e4, 3e4, 14))
    flow = hv.reconstruct(manufactured(heights=heights), heights_km="60:200:10", **EXACT).compute()
    np.testing.assert_allclose(flow.height, np.arange(60e3, 201e3, 10e3))
    assert relative_error(flow, manufactured(heights=flow.height.values)) < 1e-3
    assert flow.r.min() > 0.9999
    default = hv.reconstruct(manufactured(heights=heights)).height
    assert np.ptp(np.diff(default)) < 1e-6


def test_a_gap_uses_the_real_times_and_is_named():
    atmosphere = manufactured(times=range(0, 80, 10)).drop_sel(snapshot=3)
    with pytest.warns(hv.HorvelWarning, match="snapshot 3 is missing"):
        flow = hv.reconstruct(atmosphere, **EXACT).compute()
    assert relative_error(flow, atmosphere) < 2e-3
    as_if_even = atmosphere.assign_coords(time=atmosphere.time.copy(data=np.arange(7) * 10.0))
    assert relative_error(hv.reconstruct(as_if_even, **EXACT).compute(), atmosphere) > 0.05


@pytest.mark.parametrize(("count", "limit"), [(2, 0.1), (3, 0.04), (4, 0.01)])
def test_a_short_series_has_a_lower_order_and_a_warning(count, limit):
    atmosphere = manufactured(times=range(0, 10 * count, 10))
    with pytest.warns(hv.HorvelWarning, match=f"order {count - 1}"):
        flow = hv.reconstruct(atmosphere, **EXACT).compute()
    assert (flow.sizes["snapshot"], flow.attrs["time_derivative_order"]) == (count, count - 1)
    assert relative_error(flow, atmosphere) < limit


def test_one_snapshot_runs_only_when_asked():
    steady = manufactured(times=[50])  # the density is at its turning point
    with pytest.raises(hv.InputError, match="neglect-time-derivative"):
        hv.reconstruct(steady)
    flow = hv.reconstruct(steady.isel(snapshot=0), neglect_time_derivative=True, **EXACT).compute()
    assert relative_error(flow, steady) < 1e-3


@pytest.mark.parametrize("solver", ["cg", "fourier", "steepest-descent"])
@pytest.mark.parametrize("width", [64, 37])
def test_transposing_and_mirroring(sample, solver, width):
    atmosphere = sample[["rho", "uz"]].isel(x=slice(width))
    atmosphere = atmosphere.assign_coords(y=atmosphere.y.copy(data=1.25 * atmosphere.y.values))
    fixed = {"max_iterations": 50} if solver == "steepest-descent" else {}

    def solve(dataset):
        flow = hv.reconstruct(dataset, solver, snapshots=3, heights_km=160, **fixed)
        return flow.ux.values[0, 0], flow.uy.values[0, 0]

    ux, uy = solve(atmosphere)
    assert ux.std() > 300
    np.testing.assert_allclose(solve(atmosphere.rename(x="y", y="x")), (uy.T, ux.T), atol=0.5)
    mirrored = atmosphere.isel(x=slice(None, None, -1)).assign_coords(x=atmosphere.x)
    np.testing.assert_allclose(solve(mirrored), (-ux[:, ::-1], uy[:, ::-1]), atol=0.5)


def test_the_solver_never_sees_the_truth(sample):
    flows = [
        hv.reconstruct(d, closure="auto", snapshots=3, heights_km=160)
        for d in (sample, sample.drop_vars(["ux", "uy"]))
    ]
    xr.testing.assert_equal(flows[0].ux, flows[1].ux)
    assert "r" not in flows[1]


def test_accuracy_on_granulation(granulation):
    settings = {"snapshots": 4, "heights_km": [64, 160, 256]}
    assert (hv.reconstruct(granulation, **settings).r.values >= [0.85, 0.865, 0.80]).all()
    assert (quadrant_r(granulation, **settings) >= [0.80, 0.78, 0.71]).all()


def test_the_papers_solver_gives_the_reference_figures(granulation):
    heights = [64, 160, 256, 352, 448, 544, 736, 928]
    settings = {"solver": "steepest-descent", "cutoff": 0.14, "snapshots": 4, "heights_km": heights}
    whole = hv.reconstruct(granulation, **settings).r.values[0]
    assert whole == pytest.approx([0.851, 0.869, 0.804, 0.650, 0.538, 0.497, 0.433, 0.333], abs=0.01)
    quadrants = [0.769, 0.747, 0.675, 0.542, 0.488, 0.451, 0.383, 0.309]
    assert quadrant_r(granulation, **settings) == pytest.approx(quadrants, abs=0.01)


def quadrant_r(atmosphere, **settings):
    halves = (slice(0, 64), slice(64, 128))
    return np.mean(
        [hv.reconstruct(atmosphere.isel(x=x, y=y), **settings).r.values[0] for x in halves for y in halves], 0
    )


@pytest.mark.parametrize(
    ("heights", "step"), [("100:200:10", 30), ("-20:200:10", 20), ("0:128:64", 32), ("0:100:50", 25)]
)
def test_the_vertical_step_stays_near_the_inputs(sample, heights, step):
    assert hv.reconstruct(sample, heights_km=heights).attrs["vertical_step_km"] == step

"""Flows from synthetic observations, each run scored by a calibration that never saw it.

    python benchmarks/observations.py FOLDER [accuracy robustness uncertainty hmi speed memory]

FOLDER keeps the four calibrations; one that is missing is fitted first, in about five minutes.
Needs HORVEL_TEST_DATA and the extras `benchmark` and `calibrate`.
"""

import argparse
import functools
import itertools
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import dask
import numpy as np
import xarray as xr
from flct import square_flct
from inputs import data_folder
from scipy import fft, ndimage, stats

import horvel_dask as hv

RUNS = ("quiet", "network", "active", "bipolar")
LEVELS = [0.0, -1.0, -2.0]
BUILDER = Path(__file__).parents[1] / "workflows" / "build_calibration.py"


@functools.cache
def load(run):
    """The three kinds of input, and the truth."""
    folder = data_folder() / "observed" / run
    maps, inversion = (hv.open_observation(folder / f"{kind}.nc").load() for kind in ("maps", "inversion"))
    inputs = {"inversion": inversion, "maps": maps, "intensity alone": maps[["intensity"]]}
    return inputs, xr.load_dataset(folder / "truth.nc")[["ux", "uy"]].sel(log_tau=LEVELS)


def frames_of(run):
    """Frames 2 to 4 of network; of the others, up to twelve that have two neighbours on each side."""
    count = load(run)[1].sizes["snapshot"]
    return list(range(2, count - 2, max(count // 10, 1) if count > 16 else 1))[:12]


def without(run, folder):
    path = folder / f"without-{run}.npz"
    if not path.exists():
        command = [sys.executable, BUILDER, data_folder() / "observed", "--leave-out", run, "-o", path]
        subprocess.run(command, check=True)
    return path


def solve(observation, frames, calibration, **settings):
    return hv.reconstruct(
        observation, log_tau=LEVELS, snapshots=frames, calibration=calibration, **settings
    ).compute()


def correlation(flow, truth):
    """r at each level: the mean over frames and components of Pearson's coefficient."""
    truth = truth.sel(snapshot=flow.snapshot).assign_coords(y=flow.y, x=flow.x)
    return np.mean([xr.corr(flow[u], truth[u], ("y", "x")).mean("snapshot") for u in ("ux", "uy")], axis=0)


def row(*cells):
    shown = [
        cell if isinstance(cell, str) else ", ".join(f"{n:.3f}" for n in np.atleast_1d(cell))
        for cell in cells
    ]
    print("|", " | ".join(shown), "|", flush=True)


def best_tracking(run):
    """pyflct's r at each level, with the tracer and window that suit that level best."""
    inputs, truth = load(run)
    maps, found = inputs["maps"], []
    pixel = float(maps.x[1] - maps.x[0])
    for name, sigma in itertools.product(("intensity", "uz", "bz"), (2, 3, 5, 8)):
        images, flows = (maps[name] - maps[name].mean()) / maps[name].std(), []
        for n in frames_of(run):
            seconds = float(maps.time[n + 1] - maps.time[n - 1])
            flows.append(square_flct(images[n - 1].values, images[n + 1].values, seconds, pixel, sigma))
        flow = truth.sel(snapshot=frames_of(run)).copy(deep=True)
        flow.ux[:], flow.uy[:] = np.nan_to_num(flows).swapaxes(0, 1)[:, :, None]
        found.append(correlation(flow, truth))
    return np.max(found, axis=0)


def accuracy(folder):
    row("Run left out", "Closure", "Inversion", "Maps", "Intensity alone", "pyflct")
    for run in RUNS:
        inputs, truth = load(run)
        for closure in ("auto", "induction", "irrotational") if run == "network" else ("auto",):
            scores = [
                correlation(solve(data, frames_of(run), without(run, folder), closure=closure), truth)
                if closure != "induction" or "bz" in data
                else ""
                for data in inputs.values()
            ]
            row(run, closure, *scores, best_tracking(run) if closure == "auto" else "")


def changed(data, **functions):
    return data.assign({name: function(data[name]) for name, function in functions.items() if name in data})


def halved(image):
    return (image + image.mean(("y", "x"))) / 2


def with_waves(uz):
    """An offset of 700 m/s, a gradient, and five-minute waves of 400 m/s RMS, 4 and 6 Mm long."""
    phase = 2 * np.pi * uz.time / 300
    waves = np.sin(2 * np.pi * uz.x / 6e6 - phase) + np.sin(
        2 * np.pi * (0.6 * uz.x + 0.8 * uz.y) / 4e6 + phase
    )
    return uz + 700 + 2e-5 * uz.x + 400 * waves


def drifting(data, speed):
    """The periodic fields carried along x at `speed` m/s."""
    k = 2 * np.pi * fft.rfftfreq(data.sizes["x"], float(data.x[1] - data.x[0]))

    def carry(variable):
        shift = (speed * data.time.values).reshape(-1, *[1] * (variable.ndim - 1))
        return variable.copy(
            data=fft.irfft(fft.rfft(variable.values) * np.exp(-1j * k * shift), data.sizes["x"])
        )

    return data.map(carry, keep_attrs=True)


def robustness(folder):
    inputs, truth = load("network")
    frames, calibration, random = frames_of("network"), without("network", folder), np.random.default_rng(0)

    def noisy(image):
        return image + 0.1 * image.std(("y", "x")) * image.copy(data=random.standard_normal(image.shape))

    def holed(image):
        return image.where(random.random(image.shape) > 0.05)

    def blurred(image):
        return image.copy(data=ndimage.gaussian_filter(image.values, 1.0, mode="wrap", axes=(-2, -1)))

    def everything(function):
        return lambda data: changed(data, intensity=function, temperature=function, uz=function, bz=function)

    both = {  # done to the truth too
        "Cut-out of 40 × 48 pixels": lambda data: data.isel(y=slice(10, 50), x=slice(7, 55)),
        "Pixels of 192 km": lambda data: data.coarsen(y=2, x=2).mean(),
        "Pixels of 384 km": lambda data: data.coarsen(y=4, x=4).mean(),
        "Pixels of 96 × 192 km": lambda data: data.coarsen(x=2).mean(),
        "Lengths and times × 1.4": lambda data: data.assign_coords(
            {n: 1.4 * data[n] for n in ("time", "y", "x")}
        ),
        "Drift of 1 km/s": lambda data: drifting(data, 1e3),
    }
    cases = {
        "Unchanged": lambda data: data,
        "Contrast halved": lambda data: changed(data, intensity=halved, temperature=halved),
        "Doppler offset, gradient and waves": lambda data: changed(data, uz=with_waves),
        "Polarity reversed": lambda data: changed(data, bz=np.negative),
        "No magnetic field": lambda data: data.drop_vars("bz", errors="ignore"),
        "Noise of 10% of each RMS": everything(noisy),
        "Further blur of σ = 96 km": everything(blurred),
        "5% of pixels missing": everything(holed),
        **both,
    }
    row("Case", *inputs)
    for label, change in cases.items():
        true = change(truth) if label in both else truth
        row(label, *(correlation(solve(change(data), frames, calibration), true) for data in inputs.values()))
    for label, offsets in {
        "Cadence of 40 s": (-2, 0, 2),
        "End of a series": (-1, 0),
        "Single frame": (0,),
    }.items():
        scores = [
            [
                correlation(solve(data.sel(snapshot=np.add(n, offsets)), [n], calibration), truth)
                for n in frames
            ]
            for data in inputs.values()
        ]
        row(label, *np.mean(scores, axis=1))
    for speed in (1e3, 3e3):
        means = [
            [
                solve(drifting(data, v), frames, calibration).ux.mean(("snapshot", "y", "x"))
                for v in (0, speed)
            ]
            for data in inputs.values()
        ]
        row(
            f"Share recovered of a drift of {speed / 1e3:g} km/s",
            *((moved - still) / speed for still, moved in means),
        )


def uncertainty(folder):
    row("Run left out", "Input", "RMS uncertainty / RMS error", "Spearman", "RMS error, km/s", "Slope")
    for run in RUNS:
        inputs, truth = load(run)
        for kind, data in inputs.items():
            flow = solve(data, frames_of(run), without(run, folder))
            found, true = (
                np.array([part.ux, part.uy]).transpose(2, 0, 1, 3, 4).reshape(len(LEVELS), 2, -1)
                for part in (flow, truth.sel(snapshot=flow.snapshot))
            )
            error = np.linalg.norm(found - true, axis=1)
            expected = flow.uncertainty.values.swapaxes(0, 1).reshape(len(LEVELS), -1)
            real = np.sqrt(np.nanmean(error**2, axis=1))
            ranks = [
                stats.spearmanr(*pair, nan_policy="omit")[0] for pair in zip(error, expected, strict=True)
            ]
            slope = np.nansum(found * true, axis=(1, 2)) / np.sum(true**2, axis=(1, 2))
            row(run, kind, np.sqrt(np.nanmean(expected**2, axis=1)) / real, ranks, real / 1e3, slope)


def hmi(_folder):
    """The time average around a real sunspot, with the built-in calibration."""
    cube = data_folder() / "hmi" / "cube_sunspot.fits"
    data = hv.open_observation(cube, quantity="intensity", axes="t,y,x", pixel_km=365, cadence_s=720).load()
    flow = hv.reconstruct(data, log_tau=0).compute().squeeze("log_tau")
    image = data.intensity.mean("snapshot") / data.intensity.median()
    darkness = (0.9 - image).clip(min=0)
    x, y = (data[axis] - data[axis].weighted(darkness.sum(other)).mean() for axis, other in ("xy", "yx"))
    radius = np.hypot(x, y)
    outward = (flow.ux.mean("snapshot") * x + flow.uy.mean("snapshot") * y) / radius
    empty = flow.ux.isnull()
    print(
        f"Empty: {float(empty.where(image < 0.5).mean()):.1%} of the umbra, {float(empty.mean()):.1%} of the field"
    )
    row("Mm from the centre", "Mean outward flow, km/s", "Share of pixels that flow outward")
    for inner in range(10, 30, 4):
        ring = outward.where((radius >= inner * 1e6) & (radius < (inner + 4) * 1e6))
        row(f"{inner} to {inner + 4}", ring.mean() / 1e3, (ring > 0).sum() / ring.count())


def tiled(data, size):
    """The five frames that frame 3 is solved from, repeated to size²."""
    data = data.isel(snapshot=[0, 1, 3, 5, 6]).drop_vars(["bx", "by"], errors="ignore")
    data = data.sel(log_tau=LEVELS[::-1]) if "log_tau" in data.dims else data
    index, axes = (
        np.arange(size) % data.sizes["x"],
        {n: (n, np.arange(size) * 96e3, {"units": "m"}) for n in "yx"},
    )
    return data.isel(y=index, x=index).assign_coords(axes).drop_encoding()


def speed(_folder):
    def seconds(function, *arguments):
        times = []
        for _ in range(3):
            start = time.process_time()
            function(*arguments)
            times.append(time.process_time() - start)
        return min(times)

    inputs = {kind: tiled(data, 512) for kind, data in load("network")[0].items()}
    first, last = inputs["maps"].intensity.values[:2]
    tracking = seconds(square_flct, first, last, 20.0, 96e3, 5)
    row("512², CPU time", "s", f"over pyflct's {tracking:.2f} s")
    for kind, data in inputs.items():
        taken = seconds(solve, data, [3], None)
        row(kind, taken, taken / tracking)


def memory(_folder):
    """The peak of a whole process that reads a 4,096² inversion from a file and solves one frame."""
    solving = (
        "import sys, dask, horvel_dask as hv; flow = hv.reconstruct(hv.open_observation(sys.argv[1]), snapshots=3);"
        "dask.compute(flow.ux.mean(), flow.uy.mean(), flow.uncertainty.mean(), scheduler='sync');"
        "print(*[line for line in open('/proc/self/status') if 'VmHWM' in line], end='')"
    )
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / "large.nc"
        tiled(load("network")[0]["inversion"], 4096).to_netcdf(path, engine="h5netcdf")
        subprocess.run([sys.executable, "-c", solving, path], check=True)
    print(f"CPU time: {sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]):.0f} s")


def main():
    parts = {part.__name__: part for part in (accuracy, robustness, uncertainty, hmi, speed, memory)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; default: all")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    warnings.simplefilter("ignore", hv.HorvelWarning)
    dask.config.set(scheduler="sync")
    for name in arguments.parts or parts:
        print(f"\n{name}")
        parts[name](arguments.folder)


if __name__ == "__main__":
    main()

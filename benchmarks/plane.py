"""Speed of the cg solver, and of the closure auto, on 252 × 252 planes from 20 to 980 km, as a ratio to the baseline."""

import time

import numpy as np
from baseline import time_baseline
from inputs import planes_252

from horvel_dask._kernels import cg, closures
from horvel_dask._kernels.plane import Controls
from horvel_dask._kernels.regularise import smoothing_width
from horvel_dask._kernels.statistics import rms
from horvel_dask._runner.cluster import PlaneWorker


def measure(plane):
    """Median CPU seconds of 15 solves, iterations, and the relative distance to the converged flow."""
    exact = cg.solve(plane, Controls(tolerance=1e-9))
    seconds = []
    for _ in range(15):
        start = time.process_time()
        flow = cg.solve(plane, Controls())
        seconds.append(time.process_time() - start)
    error = rms(flow.ux - exact.ux, flow.uy - exact.uy) / rms(exact.ux, exact.uy)
    return np.median(seconds), flow.iterations, error


def measure_closure(plane):
    """Median CPU seconds of 3 solves with all constraints."""
    seconds = []
    for _ in range(3):
        start = time.process_time()
        smoothing_width(plane, {}, estimate=True)
        closures.correct(plane, cg.solve(plane, Controls()), list(closures.CONSTRAINTS), Controls())
        seconds.append(time.process_time() - start)
    return np.median(seconds)


def main():
    PlaneWorker().setup()  # one BLAS thread and reused memory, as on a worker
    baseline = time_baseline(next(planes_252([160])))
    print(f"baseline: {baseline:.2f} s a plane")
    heights = np.arange(20, 981, 10)
    for periodic in (True, False):
        seconds, iterations, error = np.transpose(
            [measure(p) for p in planes_252(heights, periodic=periodic)]
        )
        ratio = baseline / seconds
        print(
            f"{'periodic' if periodic else 'open'}: {1e3 * np.median(seconds):.1f} ms; times faster: "
            f"least {ratio.min():.0f} (at {heights[ratio.argmin()]} km), median {np.median(ratio):.0f}, "
            f"most {ratio.max():.0f}; {iterations.min():.0f} to {iterations.max():.0f} iterations; "
            f"largest error {error.max():.2%}"
        )
        planes = planes_252(heights[::12], ("rho", "uz", "temperature", "bx", "by", "bz"), periodic)
        seconds = np.array([measure_closure(plane) for plane in planes])
        ratio = baseline / seconds
        print(
            f"  with auto: {1e3 * np.median(seconds):.0f} ms; least {ratio.min():.0f}, median {np.median(ratio):.0f}"
        )


if __name__ == "__main__":
    main()

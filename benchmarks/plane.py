"""Speed on 252 × 252 planes from 20 to 980 km, as a ratio to the baseline: the cg solver, and the closure auto."""

import time

import numpy as np
from baseline import time_baseline
from inputs import planes_252

from horvel_dask._kernels import cg, closures
from horvel_dask._kernels.plane import Controls
from horvel_dask._kernels.statistics import rms
from horvel_dask._runner.cluster import PlaneWorker

HEIGHTS = np.arange(20, 981, 10)


def irrotational(plane):
    return cg.solve(plane, Controls())


def with_closure(plane):
    return closures.correct(plane, irrotational(plane), list(closures.CONSTRAINTS), Controls())


def median_seconds(solve, planes, passes):
    """CPU time of each plane, from its source term on, like the baseline's. A slow spell spoils only one pass."""
    seconds = np.empty((passes, len(planes)))
    for index in np.ndindex(seconds.shape):
        start = time.process_time()
        solve(planes[index[1]])
        seconds[index] = time.process_time() - start
    return np.median(seconds, axis=0)


def error(plane):
    """The relative distance to the converged flow."""
    flow, exact = irrotational(plane), cg.solve(plane, Controls(tolerance=1e-9))
    return rms(flow.ux - exact.ux, flow.uy - exact.uy) / rms(exact.ux, exact.uy)


def show(label, seconds, baseline):
    ratio = baseline / seconds
    print(
        f"{label}: {1e3 * np.median(seconds):.1f} ms; "
        f"times faster: least {ratio.min():.0f}, median {np.median(ratio):.0f}"
    )


def main():
    PlaneWorker().setup()  # one BLAS thread and reused memory, as on a worker
    baseline = time_baseline(next(planes_252([160])))
    print(f"baseline: {baseline:.2f} s a plane")
    for boundary in ("periodic", "open"):
        planes = list(planes_252(HEIGHTS, periodic=boundary == "periodic"))
        show(f"cg, {boundary}", median_seconds(irrotational, planes, 7), baseline)
        counts = np.bincount([irrotational(plane).iterations for plane in planes])
        print(f"  planes by iteration count {counts}; largest error {max(map(error, planes)):.2%}")
        names = ("rho", "uz", "temperature", "bx", "by", "bz")
        planes = list(planes_252(HEIGHTS[::12], names, boundary == "periodic"))
        show(f"auto, {boundary}", median_seconds(with_closure, planes, 3), baseline)


if __name__ == "__main__":
    main()

"""Speed on 252 × 252 planes from 20 to 980 km, as a ratio to the baseline: the cg solver, and the closure auto."""

import time

import numpy as np
from baseline import baseline_seconds
from inputs import planes_252

from horvel_dask._cluster.connection import PlaneWorker
from horvel_dask._kernels import cg, closures
from horvel_dask._kernels.plane import Controls
from horvel_dask._kernels.statistics import rms

HEIGHTS = np.arange(20, 981, 10)


def irrotational(plane):
    return cg.solve(plane, Controls())


def with_closure(plane):
    return closures.correct(plane, irrotational(plane), list(closures.CONSTRAINTS), Controls())


def compare(label, solve, planes, passes):
    """Each plane's median CPU time, from its source term on like the baseline's. Their passes alternate."""
    baseline, seconds = 0.0, np.empty((passes, len(planes)))
    for row, part in zip(seconds, baseline_seconds(next(planes_252([160])), passes), strict=True):
        baseline += part
        for index, plane in enumerate(planes):
            start = time.process_time()
            solve(plane)
            row[index] = time.process_time() - start
    ratio = baseline / np.median(seconds, axis=0)
    print(
        f"{label}: {1e3 * baseline / np.median(ratio):.1f} ms against {baseline:.1f} s; "
        f"times faster: least {ratio.min():.0f}, median {np.median(ratio):.0f}"
    )


def error(plane):
    """The relative distance to the converged flow."""
    flow, exact = irrotational(plane), cg.solve(plane, Controls(tolerance=1e-9))
    return rms(flow.ux - exact.ux, flow.uy - exact.uy) / rms(exact.ux, exact.uy)


def main():
    PlaneWorker().setup()  # one BLAS thread and reused memory, as on a worker
    for boundary in ("periodic", "open"):
        planes = list(planes_252(HEIGHTS, periodic=boundary == "periodic"))
        compare(f"cg, {boundary}", irrotational, planes, 15)
        counts = np.bincount([irrotational(plane).iterations for plane in planes])
        print(f"  planes by iteration count {counts}; largest error {max(map(error, planes)):.2%}")
        names = ("rho", "uz", "temperature", "bx", "by", "bz")
        planes = list(planes_252(HEIGHTS[::12], names, boundary == "periodic"))
        compare(f"auto, {boundary}", with_closure, planes, 3)


if __name__ == "__main__":
    main()

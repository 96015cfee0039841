"""The yardstick for speed: the paper's algorithm written plainly with SciPy.

AᵀA is formed as CSR in float64, then 3,000 steepest-descent steps are taken.
"""

import time

import numpy as np
from scipy import sparse

from horvel_dask._kernels.operators import difference_matrices


def time_baseline(plane, steps=3000) -> float:
    """CPU seconds for one plane."""
    grid = plane.grid
    mean = plane.rho.mean()
    rho, source = plane.rho.ravel() / mean, plane.source.ravel() / mean
    d_dx, d_dy = difference_matrices(grid.ny, grid.nx, grid.dy, grid.dx)
    start = time.process_time()
    continuity = [sparse.diags_array(rho) @ d + sparse.diags_array(d @ rho) for d in (d_dx, d_dy)]
    matrix = sparse.block_array([continuity, [-d_dy, d_dx]], format="csr")
    normal = (matrix.T @ matrix).tocsr()
    # 32-bit indices, so that the yardstick is not slowed by needless memory traffic.
    normal.indices, normal.indptr = normal.indices.astype(np.int32), normal.indptr.astype(np.int32)
    residual = matrix.T @ np.concatenate([source, np.zeros_like(source)])
    unknowns = np.zeros_like(residual)
    for _ in range(steps):
        image = normal @ residual
        step = (residual @ residual) / (residual @ image)
        unknowns += step * residual
        residual -= step * image
    return time.process_time() - start

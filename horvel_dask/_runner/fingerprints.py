"""A hash for each solved snapshot of everything that its planes depend on, to tell what must be redone."""

from __future__ import annotations

import hashlib
from functools import cache
from pathlib import Path

import numpy as np
from dask.base import tokenize

from .._kernels.plane import Array
from .._planning.plan import Plan
from .._readers import cube_of


def fingerprints(plan: Plan, context: object) -> Array:
    """Covers `context`, the settings, the grid, the stencil's times, and its files' names, sizes and dates."""
    recipe, coordinates = plan.recipe, plan.coordinates()
    grid = [coordinates[axis][1].tolist() for axis in ("height", "y", "x")]
    common = _hash(context, recipe, grid, plan.window, plan.levels, plan.cutoffs)
    cubes = {name: cube_of(plan.atmosphere[name]) for name in recipe.variables}
    # A variable that was changed or built in Python has no files to go by, and is hashed as a whole.
    tokens = {name: tokenize(plan.atmosphere[name].data) for name, cube in cubes.items() if cube is None}
    stamp = cache(_stamp)
    hashes = []
    for row, label in enumerate(plan.labels.tolist()):
        stencil = plan.stencil(row, 0)
        sources = []
        for name, snapshot in sorted({address[:2] for address in recipe.addresses(stencil)}):
            cube = cubes[name]
            sources.append(
                (tokens[name], snapshot) if cube is None else list(map(stamp, cube.files(snapshot)))
            )
        hashes.append(_hash(common, label, stencil.times, sources))
    return np.array(hashes, dtype=np.int64)


def _stamp(name: str) -> int:
    path = Path(name)
    files = sorted(file for file in path.rglob("*") if file.is_file()) if path.is_dir() else [path]
    return _hash([(str(file), (stat := file.stat()).st_size, stat.st_mtime_ns) for file in files])


def _hash(*parts: object) -> int:
    """52 bits, so that the value survives any trip through floating point."""
    return int(hashlib.sha256(repr(parts).encode()).hexdigest()[:13], 16)

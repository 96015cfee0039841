"""Compile loops over pixels to machine code, once for each installation.

The cache notices a change only in a function's own file. After editing one that others call, delete the *.nbi files.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba

# Casts for compiled code, whose types numba checks. Indices are unsigned, which spares the test for negative ones.
uint64: Any = numba.uint64
float32: Any = numba.float32

# Sums may be reordered, so that they vectorise. That folds np.isfinite to True: test abs(x) < inf instead.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
}


def compiled(function: Callable[..., Any]) -> Any:
    """Cache the code beside the package or else in the user's cache; if both are read-only, do without."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """For a formula inside a compiled loop."""
    return numba.njit(forceinline=True, **_OPTIONS)(function)

"""Horizontal velocities in the solar atmosphere from the continuity equation.

Names are imported on first use, so that the command line starts without dask or xarray.
"""

import importlib as _importlib
import typing as _typing

import wrapt as _wrapt

from ._errors import HorvelError, HorvelWarning, InputError
from ._version import __version__

_HOMES = {
    "open_atmosphere": "_readers",
    "from_arrays": "_readers",
    "open_sample": "_sample",
    "fetch_sdc": "_readers.fetch",
    "reconstruct": "_graph.reconstruct",
    "score": "_diagnostics.reductions",
    "vorticity_statistics": "_diagnostics.reductions",
    "continuity_terms": "_diagnostics.reductions",
    "aggregate": "_diagnostics.reductions",
    "run": "_runner.run_and_update",
    "open_result": "_store.layout",
    "export": "_export",
    "write_report": "_pages.report",
    "write_movie": "_plots.movie",
    "view": "_pages.viewer",
}
_MODULES = ("plots", "studies")

__all__ = ["HorvelError", "HorvelWarning", "InputError", "__version__", *_HOMES, *_MODULES]


def __getattr__(name: str) -> _typing.Any:
    if name in _MODULES:
        return _importlib.import_module(f"{__name__}.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(_importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__


# `dataset.horvel` exists whether xarray is imported before this package or after it.
_wrapt.register_post_import_hook(lambda _: _importlib.import_module(f"{__name__}._accessor"), "xarray")

"""Write a result as netCDF, or as FITS in the convention of the SDC's stacked cubes."""

from __future__ import annotations

import dataclasses
import io
import json
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import dask
import dask.array as da
import numpy as np
import xarray as xr
from astropy.io import fits

from ._errors import HorvelError, InputError
from ._names import DIMS, RESULT_CARD, RESULT_MARK
from ._output import new_file
from ._readers.formats.fits_file import padded

_SUFFIXES = {".nc": "netcdf", ".nc4": "netcdf", ".fits": "fits", ".fts": "fits", ".fit": "fits"}
_SETTING_CARDS = {
    "SOLVER": "solver",
    "CLOSURE": "closure",
    "BOUNDARY": "boundary",
    "CUTOFF": "cutoff",
    "COMPLETE": "complete",
    "VERSION": "horvel_version",
}
# FITS axes 1 to 4: the coordinate, CTYPE, CUNIT, and that unit in SI.
_WORLD = (("x", "x", "Mm", 1e6), ("y", "y", "Mm", 1e6), ("height", "z", "Mm", 1e6), ("time", "t", "s", 1.0))


def export(
    result: xr.Dataset, path: str | os.PathLike[str], format: str | None = None, overwrite: bool = False
) -> Path:
    """Write a result, with its flags, reductions and settings, to one netCDF-4 or FITS file.

    Planes pass through memory a few at a time, and a lazy result is solved once. The file gets its name only
    when it is whole.

    Parameters
    ----------
    result
        From `reconstruct` or `open_result`, or a selection of one.
    path
        The file to write; it is returned.
    format
        "netcdf" or "fits". By default the suffix decides. In FITS, HDU 0 is ux (m/s) as (t, z, y, x), HDU 1 the
        heights (Mm, upward), HDU 2 the times (s) and HDU 3 uy; other variables follow under their names.
    overwrite
        Whether to replace an existing file.
    """
    target = Path(path).expanduser().absolute()
    writers = {"netcdf": _write_netcdf, "fits": _write_fits}
    format = _SUFFIXES.get(target.suffix.lower()) if format is None else str(format).lower()
    if format not in writers:
        raise InputError(
            f"Cannot export to {target.name}: expected a .nc or .fits file, or format netcdf or fits."
        )
    result = _in_planes(result)
    try:
        with new_file(target, overwrite) as temporary:
            writers[format](result, temporary)
    except OSError as error:
        raise HorvelError(f"Cannot write {target} ({error}). Check the folder and the free space.") from error
    return target


def _in_planes(result: xr.Dataset) -> xr.Dataset:
    """The result with all four axes in their order, also after a selection, and lazy maps."""
    if not isinstance(result, xr.Dataset) or not {"ux", "uy", "time", *DIMS} <= set(result.variables):
        raise InputError(
            "Export needs a result from reconstruct or open_result: a Dataset with ux and uy, and the coordinates "
            "snapshot, time, height, y and x."
        )
    for dim in DIMS[:2]:
        if dim not in result.dims:
            time = result["time"].variable
            result = result.expand_dims(dim)
            result = result.assign_coords(time=time.set_dims("snapshot")) if dim == "snapshot" else result
    if set(result["ux"].dims) != set(DIMS) or 0 in result["ux"].shape:
        raise InputError(
            f"ux has the sizes {dict(result['ux'].sizes)}; expected whole planes over {', '.join(DIMS)}."
        )
    result = result.transpose(*DIMS, ...).drop_encoding()
    planes = {"snapshot": 1, "height": 1, "y": -1, "x": -1}
    return result.assign({n: v.variable.chunk(planes) for n, v in result.data_vars.items() if v.dims == DIMS})


def _as_json(value: Any) -> str:
    return json.dumps(value, default=lambda item: item.tolist() if hasattr(item, "tolist") else str(item))


def _netcdf_attributes(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """netCDF holds text and numbers; anything else becomes JSON."""

    def storable(value: Any) -> Any:
        items = np.ravel(value).tolist() if isinstance(value, np.ndarray | np.generic) else value
        items = items if isinstance(items, list | tuple) else [items]
        if items and all(isinstance(item, int | float) for item in items):
            return np.asarray(value) + 0  # Adding 0 turns booleans into integers.
        return value if isinstance(value, str) else _as_json(value)

    return {str(key): storable(value) for key, value in attrs.items()}


def _write_netcdf(result: xr.Dataset, path: Path) -> None:
    result = result.copy()
    result.attrs = _netcdf_attributes(result.attrs)
    for name, variable in result.variables.items():
        variable.attrs = _netcdf_attributes(variable.attrs)
        if "flag_values" in variable.attrs:
            variable.attrs["flag_values"] = variable.attrs["flag_values"].astype(variable.dtype)
        if variable.dims == DIMS:
            variable.encoding = {"chunksizes": (1, 1, *variable.shape[2:])}
        elif name in result.coords:
            variable.encoding = {"_FillValue": None}
    result.to_netcdf(path, engine="h5netcdf")


@dataclasses.dataclass(frozen=True)
class _Planes:
    """The data of one FITS cube, which any thread or process fills plane by plane."""

    path: Path
    start: int
    shape: tuple[int, ...]

    def __setitem__(self, key: tuple[slice, ...], plane: np.ndarray) -> None:
        with self.path.open("r+b") as file:
            file.seek(self.start + 4 * plane.size * (key[0].start * self.shape[1] + key[1].start))
            file.write(plane.astype(">f4").tobytes())


def _write_fits(result: xr.Dataset, path: Path) -> None:
    names = list(
        dict.fromkeys(["ux", "uy", *(str(n) for n, v in result.data_vars.items() if v.dims == DIMS)])
    )
    heights, times = result["height"].to_numpy() / 1e6, result["time"].to_numpy()
    axes = [_image("z-coordinate", heights, {"units": "Mm"}), _image("t-coordinate", times, {"units": "s"})]
    axes[0].header["BTYPE"], axes[1].header["BTYPE"] = "z", "t"
    targets = []
    with path.open("wb") as file:
        for name in names:
            file.write(_cube_header(result, name).tostring().encode())
            targets.append(_Planes(path, file.tell(), result[name].shape))
            file.seek(padded(4 * result[name].size), os.SEEK_CUR)
            file.write(_extensions(axes) if name == "ux" else b"")
        file.truncate()
    rest = {str(n): v for n, v in result.variables.items() if n not in (*names, "height", "time")}
    cubes = da.store([result[name].data for name in names], targets, lock=False, compute=False)  # type: ignore[arg-type]
    _, values = dask.compute(
        cubes, {name: variable.data for name, variable in rest.items()}, optimize_graph=False
    )
    numeric = {name: np.asarray(value) for name, value in values.items() if value.dtype.kind in "biuf"}
    images = [_image(name, value, rest[name].attrs, rest[name].dims) for name, value in numeric.items()]
    others = {name: value for name, value in values.items() if name not in numeric}
    with path.open("ab") as file:
        file.write(_extensions([*images, _attribute_table(result.attrs | others)]))


def _ascii(value: Any) -> str:
    return json.dumps(str(value))[1:-1]


def _label(header: fits.Header, name: str, attrs: Mapping[Any, Any]) -> None:
    header["EXTNAME"] = header["BTYPE"] = _ascii(name)
    if attrs.get("units", "1") != "1":
        header["BUNIT"] = _ascii(attrs["units"])
    if "long_name" in attrs:
        header.add_comment(_ascii(attrs["long_name"]))
    for flag, meaning in zip(
        attrs.get("flag_values", ()), attrs.get("flag_meanings", "").split(), strict=False
    ):
        header[f"FLAG{flag}"] = _ascii(meaning)


def _image(
    name: str, values: np.ndarray, attrs: Mapping[Any, Any], dims: tuple[Any, ...] = ()
) -> fits.ImageHDU:
    """FITS has neither booleans nor signed bytes."""
    image = fits.ImageHDU(np.atleast_1d(values.astype(np.int16) if values.itemsize == 1 else values))
    _label(image.header, name, attrs)
    for number, dim in enumerate(reversed(dims), 1):
        image.header[f"CNAME{number}"] = _ascii(dim)
    return image


def _attribute_table(attrs: Mapping[Any, Any]) -> fits.BinTableHDU:
    rows = np.rec.fromarrays(
        [[_ascii(key) for key in attrs] or [""], [*map(_as_json, attrs.values())] or [""]]
    )
    rows.dtype.names = ("NAME", "JSON")
    return fits.BinTableHDU(rows, name="ATTRIBUTES")


def _extensions(units: list[Any]) -> bytes:
    buffer, primary = io.BytesIO(), fits.PrimaryHDU()
    fits.HDUList([primary, *units]).writeto(buffer)
    return buffer.getvalue()[len(primary.header.tostring()) :]


def _cube_header(result: xr.Dataset, name: str) -> fits.Header:
    sizes = [(f"NAXIS{number}", n) for number, n in enumerate(result[name].shape[::-1], 1)]
    shape: list[tuple[str, Any]] = [("BITPIX", -32), ("NAXIS", 4), *sizes]
    if name == "ux":
        cards: list[tuple[str, Any]] = [("SIMPLE", True), *shape, ("EXTEND", True)]
    else:
        cards = [("XTENSION", "IMAGE"), *shape, ("PCOUNT", 0), ("GCOUNT", 1)]
    header = fits.Header(cards)
    header[RESULT_CARD] = (result.attrs.get(RESULT_MARK, 0), "format version of a horvel-dask result")
    _label(header, name, result[name].attrs)
    header["ORIGIN"], header["DATA_LEV"] = "horvel-dask", 3
    for number, (coordinate, kind, unit, size) in enumerate(_WORLD, 1):
        header.extend(_world_cards(number, result[coordinate].to_numpy() / size, kind, unit))
    for card, key in _SETTING_CARDS.items():
        if isinstance(value := result.attrs.get(key), str | int | float | np.number):
            header[card] = _ascii(value) if isinstance(value, str) or not math.isfinite(value) else value
    header.add_comment("Right-handed frame, z up. Heights are in HDU 1 and times in HDU 2.")
    header.add_comment("Use only planes whose STATUS is 0. ATTRIBUTES holds every setting.")
    return header


def _world_cards(number: int, values: np.ndarray, kind: str, unit: str) -> list[tuple[str, Any]]:
    """A linear axis. An uneven one gives its index instead, as any single step would misplace planes."""
    step = (values[-1] - values[0]) / (values.size - 1) if values.size > 1 else 1.0
    even = step != 0 and np.abs(values - values[0] - step * np.arange(values.size)).max() <= 1e-2 * abs(step)
    world = (kind, unit, 1.0, float(values[0]), float(step)) if even else (f"{kind}_index", "", 1.0, 0.0, 1.0)
    return [
        (f"{key}{number}", v)
        for key, v in zip(("CTYPE", "CUNIT", "CRPIX", "CRVAL", "CDELT"), world, strict=True)
    ]

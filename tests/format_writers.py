"""Write an atmosphere as each code would. Nothing here comes from the package, so a shared mistake cannot hide.

Every writer takes a conforming Dataset in memory and a folder, which it makes and returns.
"""

import struct

import h5py
import netCDF4
import numpy as np
from astropy.io import fits
from scipy.interpolate import CubicSpline


def _made(folder):
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def _snapshots(atmosphere):
    return [atmosphere.isel(snapshot=n) for n in range(atmosphere.sizes["snapshot"])]


def _step(coordinate):
    return float(coordinate[1] - coordinate[0])


def at_heights(atmosphere, heights):
    """The atmosphere on other heights (m), by splines; density through its logarithm."""
    result = atmosphere.isel(height=[0] * len(heights)).assign_coords(
        height=("height", heights, {"units": "m"})
    )
    for name, variable in atmosphere.data_vars.items():
        values = np.log(variable.values.astype(float)) if name == "rho" else variable.values
        values = CubicSpline(atmosphere.height.values, values, axis=1)(heights)
        result[name] = result[name].copy(data=np.exp(values) if name == "rho" else values)
    return result


SDC_NAMES = {"rho": "lgr", "temperature": "lgtg"}


def _sdc_cube(atmosphere, name, cards):
    values = atmosphere[name].values.astype(float)
    cube = fits.PrimaryHDU((np.log10(values) if name in SDC_NAMES else values).astype(">f4"))
    for number, axis in enumerate(("x", "y", "height"), 1):
        points = atmosphere[axis].values / 1e6
        cube.header[f"CTYPE{number}"], cube.header[f"CUNIT{number}"] = "xyz"[number - 1], "Mm"
        cube.header[f"CRPIX{number}"], cube.header[f"CRVAL{number}"] = 1, points[0]
        cube.header[f"CDELT{number}"] = (points[-1] - points[0]) / (points.size - 1)
    units = {"rho": "kg m^(-3)", "temperature": "K", "bx": True, "by": True, "bz": True}
    cube.header["BUNIT"] = units.get(name, "m s^(-1)")
    cube.header["T"], cube.header["DX"], cube.header["DTSNAP"] = (
        38.5,
        0.05,
        0.1,
    )  # In code units: not to be used.
    if "periodic" in atmosphere.attrs:
        cube.header["PERIOD_X"] = cube.header["PERIOD_Y"] = int(atmosphere.attrs["periodic"])
    for key, value in (cards or {}).items():
        if value is None:
            cube.header.remove(key, ignore_missing=True)
        else:
            cube.header[key] = value
    return cube, fits.ImageHDU((atmosphere.height.values / 1e6).astype(">f4"), name=" z-coordinate")


def write_sdc_fits(atmosphere, folder, *, run="en024048_test", code="BIFROST", suffix=".fits", cards=None):
    """One file for each variable and snapshot. `cards` sets header cards, or with None removes them."""
    digits = 3 if code == "BIFROST" else 6
    for snapshot in _snapshots(atmosphere):
        for name in snapshot.data_vars:
            units = _sdc_cube(snapshot, name, {"ELAPSED": float(snapshot.time)} | (cards or {}))
            file = f"{code}_{run}_{SDC_NAMES.get(name, name)}_{int(snapshot.snapshot):0{digits}d}{suffix}"
            fits.HDUList(list(units)).writeto(_made(folder) / file, overwrite=True)
    return folder


def write_sdc_stack(atmosphere, folder, *, scaled=False):
    for name in atmosphere.data_vars:
        cube, heights = _sdc_cube(atmosphere, name, {"DATA_LEV": 3})
        if scaled:
            cube.data = cube.data.astype(float)
            cube.scale("int32", bscale=np.ptp(cube.data) / 2**30, bzero=cube.data.mean())
        times = fits.ImageHDU(atmosphere.time.values.astype(">f4"), name="t-coordinate")
        file = _made(folder) / f"BIFROST_en024048_test_{SDC_NAMES.get(name, name)}_im.fits"
        fits.HDUList([cube, heights, times]).writeto(file)
    return folder


def write_muram(atmosphere, folder, *, order="zxy", conservative=False, dtype="<f4", subfolders=False):
    """`order` gives the file axes 0, 1 and 2: "zxy" for the current code, "xzy" for older runs."""
    dims = ["height" if letter == "z" else letter for letter in order]
    prefix = "result_" if conservative else "result_prim_"
    for snapshot in _snapshots(atmosphere):
        rho = snapshot.rho.astype(float) / 1e3
        cubes = {f"{prefix}0": rho, "eosT": snapshot.temperature}
        for axis, letter in enumerate(order):
            cubes[f"{prefix}{1 + axis}"] = snapshot[f"u{letter}"] * 100 * (rho if conservative else 1)
            cubes[f"{prefix}{5 + axis}"] = snapshot[f"b{letter}"] * 1e4 / np.sqrt(4 * np.pi)
        numbers = [
            *(snapshot.sizes[d] for d in dims),
            *(_step(snapshot[d]) * 100 for d in dims),
            float(snapshot.time),
        ]
        files = {
            name: cube.transpose(*dims).values.astype(dtype).tobytes("F") for name, cube in cubes.items()
        }
        files["Header"] = "  ".join(map(str, [*numbers, 0.13, 2.8e7])).encode()
        for name, content in files.items():
            home = _made(folder / name.lower() if subfolders else folder)
            (home / f"{name}.{int(snapshot.snapshot):06d}").write_bytes(content)
    return folder


def bifrost_faces(snapshot):
    """The cubes of a .snap file in code units: z is depth, y runs the other way, vectors are on low faces."""

    def native(values):
        return values[::-1, ::-1].astype(float)

    def on_faces(values, axis):
        length = values.shape[axis]
        if axis == 0:
            return CubicSpline(np.arange(length), values)(np.arange(length) - 0.5)
        shift = np.exp(-1j * np.pi * np.fft.rfftfreq(length)).reshape(-1, *[1] * (2 - axis))
        return np.fft.irfft(np.fft.rfft(values, axis=axis) * shift, length, axis=axis)

    r = native(snapshot.rho.values) / 1e-4
    components = (("x", 2, 1), ("y", 1, -1), ("z", 0, -1))
    momenta = [
        on_faces(sign * r * native(snapshot[f"u{k}"].values) / 1e4, axis) for k, axis, sign in components
    ]
    field = [on_faces(sign * native(snapshot[f"b{k}"].values) / 0.1121, axis) for k, axis, sign in components]
    return [r, *momenta, np.ones_like(r), *field]


def write_bifrost(atmosphere, folder, *, ghosts="", aux=" p tg ", faces=bifrost_faces):
    """`ghosts` holds the letters of the axes that have ghost cells."""
    mesh = ""
    for centres in (
        atmosphere.x.values / 1e6,
        atmosphere.y.values / 1e6,
        -atmosphere.height.values[::-1] / 1e6,
    ):
        steps = np.gradient(centres)
        rows = (centres, centres - steps / 2, 1 / steps, 1 / steps)
        mesh += f"{centres.size}\n" + "".join(
            " ".join(f"{value:.6e}" for value in row) + "\n" for row in rows
        )
    (_made(folder) / "cb24.mesh").write_text(mesh)
    padding = [(5 * (k in ghosts),) * 2 for k in "zyx"]
    for snapshot in _snapshots(atmosphere):
        root = folder / f"cb24_{int(snapshot.snapshot):03d}"
        nz, ny, nx = snapshot.rho.shape
        root.with_suffix(".idl").write_text(
            f"; From params\n mx = {nx:04d}\n my = {ny}\n mz = {nz}\n mb = 5\n periodic_x = 1\n periodic_y = T\n"
            " periodic_z = .false.\n u_l = 1.000E+08\n u_t = 1.000E+02\n u_r = 1.000E-07\n u_B = 1.121E+03\n"
            f' meshfile = " cb24.mesh "\n dx = 1.0E-01\n niter = [ 2, 5 ]\n '
            f"t = {float(snapshot.time) / 100:.8E} ; now\n"
            f" do_mhd = 1\n snapname = 'cb24'\n aux = \"{aux}\"\n boundarychk = {int('z' in ghosts)}\n"
            f" boundarychkx = {int('x' in ghosts)}\n boundarychky = {int('y' in ghosts)}\n"
        )
        temperature = snapshot.temperature.values[::-1, ::-1]
        for suffix, cubes in ((".snap", faces(snapshot)), (".aux", [0 * temperature, temperature])):
            padded = [np.pad(cube, padding, constant_values=1e30) for cube in cubes]
            np.array(padded, "<f4").tofile(root.with_suffix(suffix))
    return folder


def write_rh(atmosphere, folder, *, levels=6, z_cube=False, density=False, y_down=False):
    """Without dimension names, which RH does not need. With `y_down`, y falls with index, as helita writes it."""
    top_first = atmosphere.isel(height=slice(None, None, -1), y=slice(None, None, -1 if y_down else 1))
    top_first = top_first.transpose("snapshot", "x", "y", "height")
    names = {"temperature": "temperature", "bx": "B_x", "by": "B_y", "bz": "B_z"}
    names |= {f"u{k}": f"velocity_{k}" for k in "xyz"} | ({"rho": "density"} if density else {})
    shape = top_first.rho.shape
    shares = np.random.default_rng(0).uniform(0.1, 1, (shape[0], levels, *shape[1:]))
    with h5py.File(_made(folder) / "atmos.hdf5", "w") as file:
        for name, stored in names.items():
            file[stored] = top_first[name].values
        total = top_first.rho.values.astype(float)[:, None] / 2.3544e-27
        file["hydrogen_populations"] = total * shares / shares.sum(axis=1, keepdims=True)
        file["hydrogen_populations"].attrs["units"] = "1 / m3"
        file["z"] = np.broadcast_to(top_first.height.values, shape if z_cube else shape[::3]).astype("f4")
        file["x"], file["y"] = top_first.x.values.astype("f4"), top_first.y.values.astype("f4")
        file["snapshot_number"] = atmosphere.snapshot.values.astype("i4")
        file.attrs.update(has_B=1, nt=1)
    return folder


AZIMUTH_ZERO = 30


def inverted(atmosphere, surface=0.0):
    """What an inversion gives, in cgs on (t, y, x, z), bottom first.

    `surface` is the true height (m) of optical depth 1 in each pixel, which becomes the column's zero.
    """
    columns = atmosphere.transpose("snapshot", "y", "x", "height")
    z = np.broadcast_to(atmosphere.height.values - np.asarray(surface)[..., None], columns.rho.shape)
    bx, by, bz = (1e4 * columns[name].values.astype(float) for name in ("bx", "by", "bz"))
    return {
        "blong": bz,
        "bhor": np.hypot(bx, by),
        "azi": np.arctan2(by, bx) - np.radians(AZIMUTH_ZERO),
        "z": z * 100,
        "log_tau": -z / 150e3,
        "rho": columns.rho.values.astype(float) / 1e3,
        "vlos": -100.0 * columns.uz.values,
        "temperature": columns.temperature.values,
    }


def write_stic(atmosphere, folder, *, surface=0.0):
    model = {name: values[..., ::-1] for name, values in inverted(atmosphere, surface).items()}
    model["z"] = model["z"] - model["z"][..., :1]
    stored = {"log_tau": "ltau500", "temperature": "temp"}
    with netCDF4.Dataset(_made(folder) / "atmosout.nc", "w") as file:
        dims = ("time", "y", "x", "ndep")
        for dim, length in zip(dims, model["z"].shape, strict=True):
            file.createDimension(dim, None if dim == "time" else length)
        for name, values in model.items():
            file.createVariable(stored.get(name, name), "f4", dims)[:] = values
    return folder


def write_nicole(atmosphere, folder, *, surface=0.0, signature=b"nicole1804m"):
    model = inverted(atmosphere, surface)
    _, ny, nx, nz = model["z"].shape
    length = {b"nicole2.3bm": 17 * nz + 3, b"nicole2.6bm": 22 * nz + 103, b"nicole1804m": 22 * nz + 105}[
        signature
    ]
    blocks = {
        0: model["z"] / 1e5,
        1: model["log_tau"],
        2: model["temperature"],
        4: model["rho"],
        6: model["vlos"],
        8: model["blong"],
        9: model["bhor"] * np.cos(model["azi"]),
        10: model["bhor"] * np.sin(model["azi"]),
    }
    for n, label in enumerate(atmosphere.snapshot.values):
        records = np.full((nx, ny, length), 7.0, "<f8")
        for block, values in blocks.items():
            records[:, :, block * nz : (block + 1) * nz] = values[n].transpose(1, 0, 2)[..., ::-1]
        header = (signature.ljust(16) + struct.pack("<iiq", nx, ny, nz)).ljust(8 * length, b"\0")
        (_made(folder) / f"frame{label}_cycle2.mod").write_bytes(header + records.tobytes())
    return folder


def write_sir(atmosphere, folder, *, surface=0.0, as_fits=False):
    """One (y, x, z, 11) cube for each snapshot."""
    model = inverted(atmosphere, surface)
    cube = np.full((*model["z"].shape, 11), 7.0, "f4")
    columns = {
        1: model["log_tau"],
        2: model["temperature"],
        6: model["vlos"],
        5: np.hypot(model["blong"], model["bhor"]),
        7: np.degrees(np.arctan2(model["bhor"], model["blong"])),
        8: np.degrees(model["azi"]),
        9: model["z"] / 1e5,
        11: model["rho"],
    }
    for column, values in columns.items():
        cube[..., column - 1] = values
    for label, values in zip(atmosphere.snapshot.values, cube, strict=True):
        if as_fits:
            fits.writeto(_made(folder) / f"model_{label}.fits", values)
        else:
            np.save(_made(folder) / f"model_{label}.npy", values)
    return folder


def write_firtez(atmosphere, folder, *, record_values=10_007):
    model = inverted(atmosphere)
    slots = {
        0: model["temperature"],
        2: model["rho"],
        6: model["vlos"],
        9: model["log_tau"],
        12: model["z"] / 1e5,
    }
    slots |= {3 + n: 1e4 * atmosphere[f"b{k}"].values.transpose(0, 2, 3, 1) for n, k in enumerate("xyz")}
    _, ny, nx, nz = model["z"].shape
    for n, label in enumerate(atmosphere.snapshot.values):
        cube = np.zeros((13, nx, ny, nz), "<f4")
        for slot, values in slots.items():
            cube[slot] = values[n].transpose(1, 0, 2)
        records = np.split(cube.ravel(), range(record_values, cube.size, record_values))
        header = np.array([3003, 2997, 130904, len(records) + 1, 4, 13, nx, ny, nz], "<f4")
        with (_made(folder) / f"out_model_{label}.bin").open("wb") as file:
            for record in (header, *records):
                marker = struct.pack("<i", record.nbytes)
                file.write(marker + record.tobytes() + marker)
    return folder

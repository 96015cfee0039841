"""A calibration and its file: plain arrays in an .npz, with a description in JSON."""

from __future__ import annotations

import functools
import hashlib
import json
import math
import os
import zipfile
import zlib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..._errors import InputError
from ..plane import Array
from .channels import Channel, kind_of, slot_of, usable_channels
from .continuity import TERMS, coefficients
from .network import weight_shapes

FORMAT, FORMAT_VERSION = "horvel-calibration", 1
BUILT_IN = Path(__file__).parents[2] / "_data" / "calibration.npz"
KINDS = ("maps", "inversion")
_LARGEST_FILE = 200e6  # bytes once unpacked


@dataclass(frozen=True)
class Basis:
    """What a calibration was fitted on, and for which input it holds. Lengths are in m, times in s."""

    fitted_on: list[str]
    log_tau: list[float]  # descending
    slots: dict[str, list[int]]  # for each kind of input that it knows, positions in `SLOTS`
    pixels: list[
        float
    ]  # ascending sizes at which continuity was fitted; finer input is resampled to the first
    lags: list[float]  # the shortest and longest that the network saw; empty if it saw only single frames
    mean_field: float  # T: the largest mean |Bz| of a run
    speed: float  # m/s: the unit of the linear and the learned flow
    steps: int
    seed: int
    left_out: str  # the frames behind `scores`
    scores: dict[str, list[float]]  # r at each level, for each kind of input


@dataclass(frozen=True, eq=False)
class Calibration:
    """The coefficients of continuity, the network's weights, and the scale of its errors.

    `arrays` holds `gram`, `moments` and `power`, the mean products of basis flows and true flows for each kind of
    input and pixel; `error_scale` for each level; and the matrices of `network.weight_shapes`.
    """

    basis: Basis
    arrays: Mapping[str, Array]

    @classmethod
    def load(cls, path: str | os.PathLike[str] | None = None) -> Calibration:
        """Read a calibration, by default the built-in one."""
        file = BUILT_IN if path is None else Path(path).expanduser()
        try:
            status = file.stat()
            return _read(file, (status.st_mtime_ns, status.st_size, status.st_ino))
        except OSError as error:
            raise InputError(
                f"Cannot read the calibration {file} ({error.strerror or error}). "
                "Give a file that `horvel calibrate` wrote, or none for the built-in one."
            ) from None

    def save(self, path: str | os.PathLike[str]) -> None:
        about = json.dumps({"format": FORMAT, "version": FORMAT_VERSION, **asdict(self.basis)})
        contents: dict[str, Any] = {"about": np.array(about), **self.arrays}
        with Path(path).open("wb") as file:
            np.savez_compressed(file, **contents)

    @functools.cached_property
    def content_hash(self) -> str:
        digest = hashlib.sha256(json.dumps(asdict(self.basis), sort_keys=True).encode())
        for name in sorted(self.arrays):
            digest.update(name.encode() + self.arrays[name].astype("<f4").tobytes())
        return digest.hexdigest()[:16]

    def __dask_tokenize__(self) -> str:
        return self.content_hash

    def describe(self) -> str:
        """What it rests on, in a few plain lines."""
        basis = self.basis
        low, high = self.pixel_range
        lags = f"frames up to {basis.lags[1]:.0f} s apart, or single" if basis.lags else "single frames"
        scores = "; ".join(
            f"{kind} {', '.join(f'{r:.2f}' for r in row)}" for kind, row in basis.scores.items()
        )
        return (
            f"Fitted on: {'; '.join(basis.fitted_on)}.\n"
            f"Holds for granulation and plage at disc centre, log τ from {basis.log_tau[0]:g} to "
            f"{basis.log_tau[-1]:g}, pixels of {low / 1e3:.0f} to {high / 1e3:.0f} km, and {lags}.\n"
            f"r at log τ = {', '.join(f'{level:g}' for level in basis.log_tau)} on {basis.left_out}: {scores}.\n"
            "Frames of one run are alike, so expect less on other data."
        )

    @property
    def pixel_range(self) -> tuple[float, float]:
        return self.basis.pixels[0] / 8, self.basis.pixels[-1] * 1.1

    def channels(self, variables: Collection[str], depths: tuple[float, float] | None) -> tuple[Channel, ...]:
        """What to read, of `variables` that span the range `depths` of log τ, or are maps if that is None."""
        offered = usable_channels(variables, depths)
        kind = kind_of(offered)
        if kind not in self.basis.slots:
            raise InputError(
                f"The input is of the kind '{kind}', but the calibration was fitted on "
                f"'{next(iter(self.basis.slots))}' alone. Calibrate on such input, or use the built-in calibration."
            )
        wanted = tuple(channel for channel in offered if slot_of(channel) in self.basis.slots[kind])
        if not wanted or wanted[0].variable not in ("intensity", "temperature"):
            raise InputError(
                "The inversion has no temperature at the depths that the calibration was fitted on. "
                "Calibrate on such input, or use the built-in calibration."
            )
        return wanted

    def level_weights(self, log_tau: Sequence[float]) -> Array:
        """The matrix that interpolates linearly from the calibrated levels to `log_tau`."""
        levels = np.array(self.basis.log_tau)
        outside = [level for level in log_tau if not levels[-1] - 1e-6 <= level <= levels[0] + 1e-6]
        if outside:
            raise InputError(
                f"log τ = {outside[0]:g} is outside the calibration, which covers {levels[0]:g} to {levels[-1]:g}. "
                "Choose levels in that range, or fit a calibration with `horvel calibrate`."
            )
        return hat_weights(-np.asarray(log_tau, float), -levels).astype(np.float32)

    def continuity(self, inversion: bool, slots: tuple[int, ...], pixel: float) -> tuple[Array, Array]:
        """The linear flow's (level, slot, node) weights, and the RMS of its error at each level, in units of speed."""
        blend = hat_weights(np.log([pixel]), np.log(self.basis.pixels))[0]
        gram, moments, power = (
            np.tensordot(blend, self.arrays[name][int(inversion)], 1) for name in ("gram", "moments", "power")
        )
        weights, explained = coefficients(gram, moments, slots)
        return weights, np.sqrt(np.maximum(power - explained, 1e-3 * power)).astype(np.float32)


def hat_weights(points: Array, nodes: Array) -> Array:
    """The (point, node) weights of linear interpolation between ascending nodes, constant beyond them."""
    return np.array([np.interp(points, nodes, row) for row in np.eye(len(nodes))]).T


@functools.lru_cache(maxsize=4)
def _read(file: Path, _stamp: tuple[int, ...]) -> Calibration:
    def refusal(problem: str) -> InputError:
        return InputError(f"{file} {problem}. Give a file that `horvel calibrate` wrote, or fit it again.")

    try:
        with file.open("rb") as stream:
            if stream.read(2) != b"PK":
                raise refusal("is not a calibration: it is not an .npz file")
            stream.seek(0)
            with np.load(stream, allow_pickle=False) as stored:
                small = sum(member.file_size for member in stored.zip.infolist()) < _LARGEST_FILE
                about = json.loads(str(stored["about"])) if small and "about" in stored else None
                if not isinstance(about, dict) or about.pop("format", None) != FORMAT:
                    raise refusal("is not a calibration: it does not describe itself as one")
                if (version := about.pop("version")) > FORMAT_VERSION:
                    raise InputError(
                        f"{file} is a calibration of version {version}, and this release reads up to "
                        f"{FORMAT_VERSION}. Upgrade horvel-dask."
                    )
                arrays = {name: stored[name].astype(np.float32) for name in stored if name != "about"}
        calibration = Calibration(Basis(**about), arrays)
        _check(calibration)
    except InputError:
        raise
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        RuntimeError,
    ) as error:
        raise refusal(f"is a damaged calibration ({error})") from None
    return calibration


def _check(calibration: Calibration) -> None:
    basis = calibration.basis
    levels, groups = len(basis.log_tau), (len(KINDS), len(basis.pixels))
    expected = weight_shapes(levels) | {
        "gram": (*groups, TERMS, TERMS),
        "moments": (*groups, TERMS, levels),
        "power": (*groups, levels),
        "error_scale": (levels,),
    }
    for name, shape in expected.items():
        array = calibration.arrays.get(name)
        if array is None or array.shape != shape or not np.isfinite(array).all():
            raise ValueError(f"`{name}` should be finite and of shape {shape}")
    ordered = (np.diff(basis.log_tau) < 0).all() and (np.diff([0, *basis.pixels]) > 0).all()
    if not (ordered and 0 < basis.speed < math.inf and basis.slots and set(basis.slots) <= set(KINDS)):
        raise ValueError("its levels, pixels, speed or kinds of input are impossible")
    calibration.describe()

"""Times as numbers, dates or durations; the order of snapshots; times from a cadence."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._errors import InputError
from .._read_options import spelled
from .records import Context, Instant, Meaning
from .units import to_si

_EPOCH = pd.Timestamp("1970-01-01", tz="UTC")


def instants(values: np.ndarray, meaning: Meaning, where: object) -> list[Instant]:
    """Stored times as numbers. Dates, also in the CF form "days since ...", become seconds from 1970."""
    in_seconds = meaning._replace(unit="s")
    try:
        if values.dtype.kind == "m":
            return [Instant(float(value), in_seconds) for value in values / np.timedelta64(1, "s")]
        if values.dtype.kind not in "iuf":
            return [Instant(_seconds(value), in_seconds, dated=True) for value in values]
        numbers = decimals(values)
        if since := re.fullmatch(r"(.+?)\s+since\s+(.+)", meaning.unit or "", re.IGNORECASE):
            factor = to_si(since[1], "time").factor
            if not re.match(r"\d{4}-\d", since[2]) or not 1700 < int(since[2][:4]) < 2200:
                return [Instant(float(value), meaning._replace(unit=since[1])) for value in numbers]
            origin = _seconds(since[2])
            return [Instant(float(origin + value * factor), in_seconds, dated=True) for value in numbers]
    except (ValueError, TypeError, OverflowError) as error:
        raise InputError(
            f"The times in '{meaning.name}' of {where} (such as {values[0]} {meaning.unit or ''}) are not "
            "understood. Expected numbers with a unit of time, or ISO dates such as 2024-01-31T12:00:30."
        ) from error
    return [Instant(float(value), meaning) for value in numbers]


def _seconds(date: object) -> float:
    written = date.decode() if isinstance(date, bytes) else str(date)
    if written == "NaT":
        return np.nan
    if not re.match(r"\s*\d{4}", written):  # 01/02/2024 could be either of two days.
        raise ValueError(written)
    return (pd.to_datetime(written, utc=True) - _EPOCH) / pd.Timedelta(1, "s")


def decimals(values: np.ndarray) -> np.ndarray:
    """As float64; a float32 becomes the shortest decimal that it stands for, so 0.048 stays 0.048."""
    single = values.dtype.kind == "f" and values.dtype.itemsize == 4
    return (values.astype(str) if single else values).astype(np.float64)


def arrange(
    times: Sequence[float] | None, labels: Sequence[int] | None, names: Sequence[str], context: Context
) -> tuple[np.ndarray, np.ndarray]:
    """The order that sorts the snapshots, and their times in s in that order. `names` are for messages."""
    cadence = context.options.cadence_s
    if cadence and times is not None and (len(set(times)) < len(times) or not np.isfinite(times).all()):
        times = None  # Placeholders, which the stated cadence replaces.
    if times is None and cadence is None and len(names) > 1:
        raise InputError(
            f"The input has {len(names)} snapshots but no times. Give the seconds between them, as in "
            f"{spelled('cadence_s', '10')}."
        )
    keys = np.array(
        times if times is not None else labels if labels is not None else range(len(names)), float
    )
    if not np.isfinite(keys).all():
        raise InputError(
            f"The time of {names[int(np.argmin(np.isfinite(keys)))]} is missing or not finite. "
            f"Leave it out, or give {spelled('cadence_s', '10')}."
        )
    order = np.argsort(keys, kind="stable")
    keys, ordered = keys[order], [names[index] for index in order]
    if (repeats := np.flatnonzero(np.diff(keys) == 0)).size:
        first = int(repeats[0])
        what = f"time, {keys[first]:.10g} s" if times is not None else "number"
        raise InputError(
            f"Two snapshots have the same {what}: {ordered[first]} and {ordered[first + 1]}. Leave one out."
        )
    if cadence and len(keys) > 1:
        context.note(f"time: {cadence:g} s from one snapshot to the next, as stated.")
        return order, _count_steps(keys, ordered) * cadence
    return order, keys if times is not None else np.zeros(1)


def _count_steps(keys: np.ndarray, names: Sequence[str]) -> np.ndarray:
    """How many cadences each snapshot lies after the first, so that a missing one leaves a gap."""
    ratios = np.diff(keys) / np.diff(keys).min()
    if (odd := np.flatnonzero(np.abs(ratios - np.round(ratios)) > 0.25)).size:
        raise InputError(
            f"The step from {names[odd[0]]} to {names[odd[0] + 1]} is {ratios[odd[0]]:.3g} times the shortest "
            "step, so one cadence cannot describe the series. Number the snapshots evenly, or store their times."
        )
    return np.concatenate([[0], np.cumsum(np.round(ratios))])


def ascending_labels(labels: Sequence[int], names: Sequence[str]) -> np.ndarray:
    """Snapshot numbers in order of time, which must be their own order too."""
    numbers = np.array(labels, np.int64)
    if (back := np.flatnonzero(np.diff(numbers) <= 0)).size:
        raise InputError(
            f"Snapshot numbers must grow with time, but {names[back[0] + 1]} is later than {names[back[0]]}. "
            "Are two runs mixed, or was the clock reset? Give one run at a time."
        )
    return numbers


def from_first_date(seconds: np.ndarray, context: Context) -> tuple[np.ndarray, str]:
    """Seconds from 1970 as seconds from the first, to the microsecond, and that first date."""
    origin = (_EPOCH + pd.Timedelta(round(seconds[0] * 1e6), "us")).tz_localize(None).isoformat()
    context.note(f"time: seconds since {origin}.")
    return np.round(seconds - seconds[0], 6), origin

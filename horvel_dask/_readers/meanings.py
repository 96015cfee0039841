"""Settle the unit and sign of each quantity from the options and from what the input says."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from .._errors import InputError
from .._read_options import COORDINATES, REQUIRED, spelled
from .naming import is_line_of_sight
from .records import Context, Meaning
from .units import CGS, SI, Conversion, split_logarithm, to_si

_FAMILIES = (("uz", "ux", "uy"), ("bz", "bx", "by"), ("x", "y"))
_EXAMPLES = {"rho": "g/cm3", "uz": "km/s", "time": "s", "height": "km", "y": "km", "x": "km"}


def conversions(
    meanings: Mapping[str, Meaning], context: Context, where: object, *, in_memory: bool = False
) -> dict[str, Conversion]:
    """The conversion to SI, with z up, of each quantity. An optional one of unknown unit is left out.

    With `in_memory`, a quantity that has its contract name and no unit is in SI, unless another is not.
    """
    units = {quantity: _unit(quantity, meanings, context) for quantity in meanings}
    found = {}
    for quantity, unit in units.items():
        if unit is not None and (conversion := _parse(quantity, unit, meanings[quantity], context, where)):
            found[quantity] = conversion
    unknown = [quantity for quantity, unit in units.items() if unit is None]
    if in_memory and all(conversion.is_identity for conversion in found.values()):
        assumed = [quantity for quantity in unknown if meanings[quantity].name == quantity]
        found |= dict.fromkeys(assumed, Conversion())
        units |= {quantity: SI[quantity] for quantity in assumed}
        unknown = [quantity for quantity in unknown if quantity not in assumed]
        _warn_of_lost_units(assumed, meanings, context)
    _refuse_unknown(unknown, meanings, context, where, in_memory)
    negated = _negated(meanings, context, where)
    for quantity in SI:
        if quantity in found:
            context.note(_sentence(quantity, meanings[quantity], str(units[quantity]), quantity in negated))
    return {q: c._replace(factor=-c.factor) if q in negated else c for q, c in found.items()}


def missing_variable(name: str, where: object, stated: str | None, held: Sequence[str]) -> InputError:
    what = {"rho": "density", "uz": "vertical velocity", "ux": "horizontal flow"}.get(name, name)
    called = f"called '{stated}'" if stated else f"({name})"
    holds = f" It holds: {', '.join(held[:30])}." if held else ""
    return InputError(
        f"{where} has no {what} {called}.{holds} Add the files that have it or, if it has another name, "
        f"state that, as in {spelled('names', f'{name}=NAME')}."
    )


def _unit(quantity: str, meanings: Mapping[str, Meaning], context: Context) -> str | None:
    stated = context.options.units or {}
    if unit := stated.get(quantity):
        log = split_logarithm(meanings[quantity].unit or "")[0]
        return f"{log}({unit})" if log and not split_logarithm(unit)[0] else unit
    family = next((family for family in _FAMILIES if quantity in family), ())
    for relative in family:  # Components that the input labels alike share a stated unit.
        if relative in stated and relative in meanings and meanings[relative].unit == meanings[quantity].unit:
            return stated[relative]
    if meanings[quantity].unit:
        return meanings[quantity].unit
    if "default" in stated or quantity == "temperature":
        return CGS[SI[quantity]] if stated.get("default") == "cgs" else SI[quantity]
    return None


def _parse(quantity: str, unit: str, meaning: Meaning, context: Context, where: object) -> Conversion | None:
    try:
        return to_si(unit, quantity, meaning.log)
    except ValueError as error:
        problem = f"The unit '{unit}' of '{meaning.name}' {error}"
    advice = f"State it, as in {spelled('units', f'{quantity}={_EXAMPLES.get(quantity, SI[quantity])}')}."
    if quantity in ("x", "y"):
        advice += f" Or give the pixel size on the Sun, as in {spelled('pixel_km', '48')}."
    if quantity in REQUIRED + COORDINATES or quantity in (context.options.units or {}):
        raise InputError(f"{where}: {problem}; expected a unit such as '{SI[quantity]}'. {advice}")
    context.warn(f"{problem}, so {quantity} is left out. {advice}")
    return None


def _warn_of_lost_units(assumed: list[str], meanings: Mapping[str, Meaning], context: Context) -> None:
    if any(meanings[quantity].unit for quantity in REQUIRED if quantity in meanings):
        for quantity in set(assumed) & set(REQUIRED):
            context.warn(
                f"'{quantity}' has no unit, though other variables have; it is taken as {SI[quantity]}. "
                f"If it is in {CGS[SI[quantity]]} or another unit, set its 'units' attribute."
            )


def _refuse_unknown(
    unknown: list[str], meanings: Mapping[str, Meaning], context: Context, where: object, in_memory: bool
) -> None:
    if needed := [quantity for quantity in SI if quantity in unknown and quantity in REQUIRED + COORDINATES]:
        names = ", ".join(q if meanings[q].name == q else f"{q} ('{meanings[q].name}')" for q in needed)
        message = f"{where} gives no unit for {names}, and a wrong guess would scale the result. "
        if "rho" in needed:
            message += "Most codes write density in g/cm3 (3e-7 at the surface), some in kg/m3 (3e-4). "
        example = spelled("units", f"{needed[0]}={_EXAMPLES[needed[0]]}")
        message += "Set each 'units' attribute, or state" if in_memory else "State"
        message += f" each unit, as in {example}, or all at once with --units si or --units cgs."
        if "time" in needed:
            message += f" If time only counts snapshots, give {spelled('cadence_s', '10')}."
        raise InputError(message)
    for quantity in unknown:
        context.note(
            f"{quantity}: '{meanings[quantity].name}' is left out, as its unit is not known. "
            f"To read it, state the unit, as in --units {quantity}={CGS[SI[quantity]].replace(' s-1', '/s')}."
        )


def _negated(meanings: Mapping[str, Meaning], context: Context, where: object) -> set[str]:
    negated = {quantity for quantity, meaning in meanings.items() if meaning.negated}
    if "uz" not in meanings:
        return negated
    uz, option = meanings["uz"], spelled("uz_positive", "down")
    if context.options.uz_positive:
        negated.discard("uz")
        negated |= {"uz"} if context.options.uz_positive == "down" else set()
    elif uz.negated is None and is_line_of_sight(uz.name):
        raise InputError(
            f"{where} does not say which way '{uz.name}' points. A line-of-sight velocity is usually "
            f"positive for a downflow (redshift): state {option}, or up."
        )
    elif uz.negated is None and "height" in negated:
        context.warn(
            f"The vertical coordinate is a depth, and '{uz.name}' does not say which way it points; it is "
            f"taken as positive upward. If it is positive downward, state {option}."
        )
    if {"height", "uz"} <= negated and "bz" in meanings and meanings["bz"].negated is None:
        negated.add("bz")  # The z axis itself points down.
    return negated


def _sentence(quantity: str, meaning: Meaning, unit: str, negated: bool) -> str:
    if meaning.log and not split_logarithm(unit)[0]:
        unit = f"{meaning.log}({unit})"
    sign = ", negated" if negated else ""
    if quantity in ("uz", "bz", "height"):
        sign = ", positive downward, so negated" if negated else ", positive upward"
    return f"{quantity}: '{meaning.name}' in {unit}{sign}."

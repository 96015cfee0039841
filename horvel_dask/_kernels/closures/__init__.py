"""Closures: further physics that recovers the vortical flow, which continuity alone cannot see.

A constraint is one module with a `REACH` and a `balance`, and one line in `CONSTRAINTS`.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple

from ..._errors import InputError
from ..plane import Controls, Plane, Reach, Solution
from . import entropy, induction, momentum
from .balance import Balance, Fields
from .coupling import Draft, finish
from .fit import fit

__all__ = ["CONSTRAINTS", "Draft", "constraints_for", "correct", "draft", "finish"]


class Constraint(NamedTuple):
    reach: Mapping[str, Reach]
    balance: Callable[[Fields], Balance]
    optional: tuple[str, ...] = ()  # variables of `reach` that it can do without


CONSTRAINTS = {
    "entropy": Constraint(entropy.REACH, entropy.balance),
    "induction": Constraint(induction.REACH, induction.balance),
    "momentum": Constraint(momentum.REACH, momentum.balance, momentum.OPTIONAL),
}


def constraints_for(closure: str, available: Collection[str]) -> tuple[str, ...]:
    """The names of the constraints that `closure` uses on input with the `available` variables."""
    if closure == "irrotational":
        return ()
    missing = {
        name: [variable for variable in piece.reach if variable not in (*available, *piece.optional)]
        for name, piece in CONSTRAINTS.items()
    }
    if closure == "auto":
        return tuple(name for name in CONSTRAINTS if not missing[name])
    if missing[closure]:
        raise InputError(
            f"The {closure} closure needs {', '.join(missing[closure])}, which the input lacks. If it has "
            "another name there, state that with --names; else choose the closure auto or irrotational."
        )
    return (closure,)


def correct(plane: Plane, start: Solution, constraints: Sequence[str], controls: Controls) -> Solution:
    """Add to the irrotational flow `start` the vortical flow that best satisfies the constraints."""
    fields = Fields(plane, start, controls.noise)
    return fit(fields, [CONSTRAINTS[name].balance(fields) for name in constraints])


def draft(
    plane: Plane,
    start: Solution,
    constraints: Sequence[str],
    controls: Controls,
    origin: tuple[int, int] = (0, 0),
) -> Draft:
    """The first stage, from this plane's stencil alone; `finish` is the second."""
    return Draft(correct(plane, start, constraints, controls) if start.converged else start, origin)

"""Finish a plane's flow from its own draft and those of its neighbours, whose errors are partly independent."""

from __future__ import annotations

from typing import NamedTuple

from ..plane import Solution


class Draft(NamedTuple):
    """A plane's flow from its own stencil alone. `origin` is its first (row, column) in the run's field."""

    solution: Solution
    origin: tuple[int, int]


def finish(
    own: Draft, earlier: Draft | None = None, below: Draft | None = None, above: Draft | None = None
) -> Solution:
    """Average the flow with what the neighbours in height predict of it."""
    flow = own.solution
    pair = [
        draft.solution
        for draft in (below, above)
        if draft and draft.solution.converged and draft.origin == own.origin
        if draft.solution.ux.shape == flow.ux.shape
    ]
    if len(pair) < 2 or not flow.converged:
        return flow
    return flow._replace(
        ux=flow.ux / 2 + (pair[0].ux + pair[1].ux) / 4, uy=flow.uy / 2 + (pair[0].uy + pair[1].uy) / 4
    )

"""The penalty on vorticity: what is assumed of the vortical flow where the constraints say little."""

from __future__ import annotations

import numpy as np

from ..plane import Array
from ..smoothing import blur
from ..statistics import Vector
from .domain import Domain

SMOOTHNESS = 2.5  # pixels²: the weight of |∇ωz|² beside ωz²
_GAIN = 8.0
_WINDOW = 1.3  # pixels


class VorticityPrior:
    """½ Σ (v² + SMOOTHNESS |∇v|²), with v = ωz / its expected size.

    The expected variance starts from `typical`², is larger in thin gas, and grows where the flow so far has
    found vorticity. A penalised fit always finds less than there is, so that gain is well above 1.
    """

    def __init__(self, domain: Domain, typical: float, flow: Vector) -> None:
        self._operators = domain.operators
        self.variance = domain.volume * (typical**2 / float(domain.volume[domain.field].mean()))
        self.variance += _GAIN * blur(self._vorticity(flow) ** 2, _WINDOW)
        self._inverse_size = self.variance**-0.5

    def _vorticity(self, flow: Vector) -> Array:
        vorticity = self._operators.d_dx(flow[1])
        vorticity -= self._operators.d_dy(flow[0])
        return vorticity

    def gradient(self, flow: Vector) -> Vector:
        """The penalty's derivative with respect to the flow; linear in it."""
        scaled = self._vorticity(flow)
        scaled *= self._inverse_size
        pull = _neighbour_sum(scaled)
        pull *= -SMOOTHNESS
        scaled *= 1 + 4 * SMOOTHNESS
        pull += scaled
        pull *= self._inverse_size
        return self._operators.d_dy(pull), self._operators.d_dx(np.negative(pull, out=scaled))


def _neighbour_sum(values: Array) -> Array:
    total = np.roll(values, 1, 0)
    for shift, axis in ((-1, 0), (1, 1), (-1, 1)):
        total += np.roll(values, shift, axis)
    return total

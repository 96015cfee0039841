"""The equation of state: an ideal gas of solar composition, whose hydrogen ionises as Saha's equation says."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..plane import Array

PERMEABILITY = 4e-7 * math.pi
_GAS_CONSTANT = 8314 / 1.26  # J kg-1 K-1, of the neutral gas
_HYDROGEN = 0.92  # its share of the nuclei
_MASS_PER_HYDROGEN = 2.3e-27  # kg
_IONISATION = 157_800.0  # K: 13.6 eV
_SAHA = 2.415e21  # m-3 K-3/2: (2π mₑ k / h²)^(3/2)


class State(NamedTuple):
    """`entropy` is per nucleus, in units of k and up to a constant; `ionised` is a share of the hydrogen."""

    entropy: Array
    pressure_per_density: Array
    ionised: Array


def state(log_density: Array, unit: float, temperature: Array) -> State:
    """The gas at the density unit × exp(log_density), in kg m-3, and a temperature in K.

    The ionised share x of the hydrogen obeys x² / (1 - x) = K, and adds x (5/2 + χ/kT) - ln(1 - x) to its entropy.
    """
    neutral = 1.5 * np.log(temperature * np.float32(1 / 5000)) - log_density
    binding = _IONISATION / temperature
    log_saha = neutral - binding + math.log(_SAHA * 5000**1.5 * _MASS_PER_HYDROGEN / unit)
    root = np.exp(0.5 * np.clip(log_saha, -40, 40))  # √K
    ratio = 0.5 * (root + np.sqrt(root * root + 4))  # √K / x, which is also 1 / √(1 - x)
    ionised = root / ratio
    entropy = neutral + _HYDROGEN * (ionised * (2.5 + binding) + 2 * np.log(ratio))
    return State(entropy, (_GAS_CONSTANT + _GAS_CONSTANT * _HYDROGEN * ionised) * temperature, ionised)

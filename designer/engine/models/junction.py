"""The current and depletion charge of a p-n junction, as in SPICE (Massobrio and Antognetti, 1993)."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from designer.engine.models.base import BOLTZMANN, CHARGE, Branch, Control, Device
from instrument.common.arrays import Reals

_REFERENCE_K = 300.15
_LARGEST_EXPONENT = 150.0
_KNEE_SIEMENS, _KNEE_RAD_PER_S = 0.02, 1e10  # heuristic: where a junction starts to load a 50 Ω circuit
_EXPANSION_PER_K = 4e-4  # of a junction's capacitance, with its potential held


def exponential(v: Reals, saturation_a: Any, scale_v: Any) -> tuple[Reals, Reals]:
    """An ideal junction's current and conductance."""
    grown = saturation_a * np.exp(np.minimum(v / scale_v, _LARGEST_EXPONENT))
    return grown - saturation_a, grown / scale_v


def junction_control(
    branch: Branch, saturation_a: float, scale_v: float, on: bool = False, transit_s: float = 0.0
) -> Control:
    """Stored charge makes a junction conduct long before its DC current does, and so lowers the knee."""
    if saturation_a <= 0:
        return Control(branch)
    knee = scale_v * math.log(_KNEE_SIEMENS * scale_v / saturation_a / (1 + _KNEE_RAD_PER_S * transit_s))
    return Control(branch, knee_v=knee, scale_v=scale_v, start_v=knee if on else 0.0)


@dataclass(frozen=True)
class Depletion:
    """Capacitance by the power law up to a knee, and along its tangent beyond.

    The fields are numbers, or columns that hold several junctions.
    """

    farads: Any
    potential_v: Any
    grading: Any
    knee_v: Any

    @classmethod
    def stack(cls, junctions: list["Depletion"]) -> "Depletion":
        table = np.array([[j.farads, j.potential_v, j.grading, j.knee_v] for j in junctions])
        return cls(*table.T[:, :, None])

    def charge(self, v: Reals) -> tuple[Reals, Reals]:
        """The charge and the capacitance."""
        below = np.minimum(v, self.knee_v)
        beyond, room = v - below, self.potential_v - below
        capacitance = self.farads * (room / self.potential_v) ** -self.grading
        rise = capacitance * beyond * self.grading / room
        stored = (self.farads * self.potential_v - capacitance * room) / (1 - self.grading)
        return stored + beyond * (capacitance + 0.5 * rise), capacitance + rise


def _potential_shift(kelvin: float) -> float:
    gap = 1.16 - 7.02e-4 * kelvin**2 / (kelvin + 1108)  # silicon's, by Varshni's law
    ratio = kelvin / _REFERENCE_K
    return gap - 1.1150877 * ratio - 3 * BOLTZMANN * kelvin / CHARGE * math.log(ratio)


def depletion(
    device: Device, farads: float, potential_v: float, grading: float, knee: float, nominal_k: float
) -> Depletion:
    """A junction measured at `nominal_k`, moved to the device's temperature. `knee` is SPICE's FC."""
    kelvin = device.conditions.kelvin
    if farads == 0:
        return Depletion(0.0, 1.0, 0.0, 0.0)
    if potential_v <= 0:
        raise ValueError("a junction potential must be above zero")
    reference_v = (potential_v - _potential_shift(nominal_k)) * _REFERENCE_K / nominal_k
    moved_v = _potential_shift(kelvin) + reference_v * kelvin / _REFERENCE_K
    if min(reference_v, moved_v) <= 0:
        device.warnings.append(
            f"{device.name}: a junction potential of {potential_v:g} V would fall below zero at "
            f"{device.conditions.temperature_c:g} °C, so that junction keeps its nominal capacitance."
        )
        return Depletion(farads, potential_v, grading, knee * potential_v)

    def growth(at_k: float, volts: float) -> float:
        return 1 + grading * (_EXPANSION_PER_K * (at_k - _REFERENCE_K) - volts / reference_v + 1)

    farads *= growth(kelvin, moved_v) / growth(nominal_k, potential_v)
    return Depletion(farads, moved_v, grading, knee * moved_v)

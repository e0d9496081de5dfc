"""The current and depletion charge of a p-n junction, as in SPICE (Massobrio and Antognetti, 1993)."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from designer.engine.expression import Value, at_temperature, log, minimum, power
from designer.engine.models.base import BOLTZMANN, CHARGE, KNEE_SIEMENS, Branch, Control, Device
from instrument.common.arrays import Reals

MOST_KNEE = 0.9999
_REFERENCE_K = 300.15
_LARGEST_EXPONENT = 150.0
_KNEE_RAD_PER_S = 1e10  # heuristic: the frequency at which a stored charge is judged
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
    knee = scale_v * math.log(KNEE_SIEMENS * scale_v / saturation_a / (1 + _KNEE_RAD_PER_S * transit_s))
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

    def formula(self, v: Value) -> Value:
        """The charge alone, for any grading."""
        below = minimum(v, self.knee_v)
        beyond, room = v - below, 1 - below / self.potential_v
        stored = -log(room) if self.grading == 1 else (1 - power(room, 1 - self.grading)) / (1 - self.grading)
        at_knee = 1 - self.knee_v / self.potential_v
        along = (
            power(at_knee, -self.grading)
            * beyond
            * (1 + self.grading / (2 * self.potential_v * at_knee) * beyond)
        )
        return self.farads * (self.potential_v * stored + along)


def band_gap_v(kelvin: Value) -> Value:
    """Silicon's, by Varshni's law."""
    return 1.16 - 7.02e-4 * kelvin * kelvin / (kelvin + 1108)


def moved_potential_v(volts: float, from_k: float, to_k: Value) -> Value:
    def shift(kelvin: Value) -> Value:
        ratio = kelvin / _REFERENCE_K
        return band_gap_v(kelvin) - 1.1150877 * ratio - 3 * BOLTZMANN / CHARGE * kelvin * log(ratio)

    return shift(to_k) + (volts - shift(from_k)) * to_k / from_k


def depletion(
    device: Device,
    farads: float,
    potential_v: float,
    grading: float,
    knee: float,
    nominal_k: float,
    kelvin: Value,
) -> Depletion:
    """A junction measured at `nominal_k`, moved to `kelvin`. `knee` is SPICE's FC."""
    if farads == 0:
        return Depletion(0.0, 1.0, 0.0, 0.0)
    if potential_v <= 0:
        raise ValueError("a junction potential must be above zero")
    if knee > MOST_KNEE:
        device.warnings.append(
            f"{device.name}: FC is {knee:g}, where the capacitance is infinite. {MOST_KNEE} is used."
        )
        knee = MOST_KNEE
    reference_v, moved_v = (
        moved_potential_v(potential_v, nominal_k, to_k) for to_k in (_REFERENCE_K, kelvin)
    )

    def growth(at_k: Value, volts: Value) -> Value:
        return 1 + grading * (_EXPANSION_PER_K * (at_k - _REFERENCE_K) - volts / reference_v + 1)

    celsius = device.conditions.temperature_c
    scale = growth(kelvin, moved_v) / growth(nominal_k, potential_v) if reference_v > 0 else 0.0
    if min(at_temperature(moved_v, celsius), at_temperature(scale, celsius)) <= 0:
        device.warnings.append(
            f"{device.name}: a junction with a potential of {potential_v:g} V is beyond SPICE's "
            f"temperature law at {celsius:g} °C, so it keeps its nominal capacitance."
        )
        return Depletion(farads, potential_v, grading, knee * potential_v)
    return Depletion(farads * scale, moved_v, grading, knee * moved_v)

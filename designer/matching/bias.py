"""How the device gets its bias: two set voltages, or one supply and resistors."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any

import numpy as np

from designer.circuit import eseries
from designer.device.load import Device
from designer.matching.network import Branch, Network, series, shunt
from designer.matching.parts import Component, Kit
from designer.scenario.model import Scenario
from instrument.common.arrays import Reals
from instrument.errors import InputError
from instrument.interface.bench import Side
from instrument.interface.limits import DeviceType, Range
from instrument.interface.readings import Bias

BIAS = "bias"
BIAS_RESISTORS = ("input_ohm", "output_ohm", "common_ohm", "upper_ohm", "lower_ohm")  # of a Biasing
_LEAST_OHM = 1.0
_LEAST_DIVIDER_A = 1e-4


class Scheme(StrEnum):
    TWO_SUPPLIES = "two supplies"
    FEEDBACK = "a divider from the output's feed"  # more current lowers the input's voltage
    DIVIDER = "a divider from the supply"
    SELF = "self-bias"  # a depletion FET, with a resistor under its source
    LIFTED = "a divider on the common pin"  # common base or gate, with a resistor under the input


@dataclass(frozen=True)
class Biasing:
    """The DC circuit. `upper_ohm` and `lower_ohm` are the divider's; resistances of zero are left out."""

    scheme: Scheme
    output_v: float  # the output's supply, or the only one
    input_v: float = 0.0
    input_ohm: float = 0.0
    output_ohm: float = 0.0
    common_ohm: float = 0.0
    upper_ohm: float = 0.0
    lower_ohm: float = 0.0

    def thevenin(self) -> tuple[Reals, Reals, float]:
        """Open-circuit volts and 2×2 resistance at the feeds, and the resistance under the common pin."""
        volts, ohms = np.array([self.input_v, self.output_v]), np.diag([self.input_ohm, self.output_ohm])
        if self.scheme in (Scheme.TWO_SUPPLIES, Scheme.SELF):
            return volts, ohms, self.common_ohm
        shared = self.output_ohm if self.scheme is Scheme.FEEDBACK else 0.0
        chain = shared + self.upper_ohm + self.lower_ohm
        tap_v = self.output_v * self.lower_ohm / chain
        tap_ohm = (shared + self.upper_ohm) * self.lower_ohm / chain
        if self.scheme is Scheme.LIFTED:
            return volts - tap_v, ohms, tap_ohm
        mutual = shared * self.lower_ohm / chain
        ohms = ohms + np.array([[tap_ohm, mutual], [mutual, -(shared**2) / chain]])
        return np.array([tap_v, self.output_v * (1 - shared / chain)]), ohms, 0.0

    def feed_ohm(self) -> Reals:
        """As the device's own pins see it."""
        _, ohms, common = self.thevenin()
        return ohms + common

    def power_w(self, input_a: Any, output_a: Any) -> Any:
        """Drawn from the supplies, for these currents into the device."""
        if not self.lower_ohm:
            return self.input_v * input_a + self.output_v * output_a
        tapped = -(input_a + output_a) if self.scheme is Scheme.LIFTED else input_a
        shared = self.output_ohm if self.scheme is Scheme.FEEDBACK else 0.0
        chain = shared + self.upper_ohm + self.lower_ohm
        divider_a = (self.output_v - shared * output_a + self.lower_ohm * tapped) / chain
        return self.output_v * (output_a + divider_a)

    def feed_rungs(self, side: Side) -> tuple[Branch, ...]:
        """The resistors at the far end of one side's feed."""
        if side is Side.INPUT and self.scheme in (Scheme.FEEDBACK, Scheme.DIVIDER):
            return shunt(_resistor(self.lower_ohm)), series(_resistor(self.upper_ohm))
        ohms = self.input_ohm if side is Side.INPUT else self.output_ohm
        return (series(_resistor(ohms)),) if ohms else ()

    def damps(self, side: Side) -> bool:
        """Whether those resistors already load the feed at low frequencies."""
        rungs = self.feed_rungs(side)
        return bool(rungs) and rungs[-1].parts[0].value >= 10

    def attached(self, network: Network, side: Side) -> Network:
        ladder = network.feed.ladder if network.feed else ()
        return network.with_feed([*(r for r in ladder if r.parts[0].role != BIAS), *self.feed_rungs(side)])

    def common_parts(self, kit: Kit) -> tuple[Component, ...]:
        """Side by side from the common pin to ground; a lifted pin's first goes to the supply instead."""
        lifted = self.scheme is Scheme.LIFTED
        ohms = (self.upper_ohm, self.lower_ohm) if lifted else (self.common_ohm,) if self.common_ohm else ()
        # At its own resonance a capacitor adds least to the common lead. Two halve what is left.
        farads = min(1 / (kit.omega**2 * kit.package.lead_h), 2 / kit.omega)
        bypass = kit.fixed("capacitor", farads, "bypass")
        return (*map(_resistor, ohms), bypass, bypass) if ohms else ()


def _resistor(ohms: float) -> Component:
    return Component("resistor", ohms, BIAS)


def scheme_for(scenario: Scenario, device: Device, bias: Bias) -> Scheme:
    if scenario.matching.supply is None or device.bias_plan is None:
        return Scheme.TWO_SUPPLIES
    carries = device.bias_plan.input_carries_output_current
    opposed = _input_pin_v(scenario, device, bias) * bias.output_voltage_v < 0
    if carries:
        return Scheme.LIFTED if opposed else Scheme.SELF
    if opposed:
        return Scheme.SELF
    return Scheme.FEEDBACK if abs(bias.output_voltage_v) > abs(bias.input_voltage_v) + 0.2 else Scheme.DIVIDER


def _input_pin_v(scenario: Scenario, device: Device, bias: Bias) -> float:
    leaving = device.bias_plan is not None and device.bias_plan.input_carries_output_current
    amps = np.copysign(bias.input_current_a, bias.output_voltage_v) * (-1 if leaving else 1)
    return float(bias.input_voltage_v - scenario.device.input_feed_ohm * amps)


def design_bias(
    scenario: Scenario,
    device: Device,
    bias: Bias,
    values: str | None = None,
    scheme: Scheme | None = None,
    network_ohm: tuple[float, float] = (0.0, 0.0),
) -> Biasing:
    """The circuit that sets `bias`, with resistors from the series `values`, or exact ones.

    One supply's resistors allow for `network_ohm`, which the two networks put in the bias's path.
    """

    def stock(ohms: float) -> float:
        return eseries.nearest(values, max(ohms, _LEAST_OHM)) if values else max(ohms, _LEAST_OHM)

    scheme, feed_ohm = scheme or scheme_for(scenario, device, bias), scenario.device.input_feed_ohm
    supply = scenario.matching.supply
    if scheme is Scheme.TWO_SUPPLIES or supply is None:
        return Biasing(scheme, bias.output_voltage_v, bias.input_voltage_v, feed_ohm and stock(feed_ohm))

    amps, input_a = max(bias.quiescent_current_a, 1e-6), bias.input_current_a
    pin_v = abs(_input_pin_v(scenario, device, bias))
    spare_v = abs(supply) - abs(bias.output_voltage_v) - network_ohm[1] * amps
    if scheme is Scheme.SELF:
        if device.bias_plan and device.bias_plan.input_carries_output_current:
            under = stock(pin_v / amps - network_ohm[0])
            return Biasing(scheme, supply, input_ohm=under, output_ohm=stock((spare_v - pin_v) / amps))
        under, gate_ohm = stock(pin_v / amps), feed_ohm and stock(feed_ohm)
        return Biasing(scheme, supply, 0.0, gate_ohm, stock(spare_v / amps - under), under)
    if scheme is Scheme.LIFTED:
        leaving_a, base_a = max(input_a, amps), max(input_a - amps, 0.0)
        under = stock(max(spare_v - pin_v, 0.2) / leaving_a)
        tap_v = min((under + network_ohm[0]) * leaving_a + pin_v, 0.95 * abs(supply))
        upper, lower = _divider(abs(supply), 0.0, tap_v, base_a, 10.0, values)
        return Biasing(scheme, supply, input_ohm=under, upper_ohm=upper, lower_ohm=lower)

    shared, tap_v = scheme is Scheme.FEEDBACK, pin_v + network_ohm[0] * input_a
    drop = stock(spare_v / (amps + shared * (input_a + max(2 * input_a, _LEAST_DIVIDER_A))))
    top_v = max(abs(supply) - shared * drop * amps, tap_v + 0.05)
    upper, lower = _divider(top_v, shared * drop, tap_v, input_a, 2.0, values)
    return Biasing(scheme, supply, output_ohm=drop, upper_ohm=upper, lower_ohm=lower)


def _divider(
    top_v: float, top_ohm: float, tap_v: float, tap_a: float, stiffness: float, values: str | None
) -> tuple[float, float]:
    """The upper and lower resistor. The lower one carries about `stiffness` times the tap's current."""
    ideal = max(tap_v, 0.01) / max(stiffness * tap_a, _LEAST_DIVIDER_A)
    lowers = eseries.between(values, ideal / 1.8, ideal * 1.8) if values else np.array([ideal])
    uppers = np.maximum((top_v - tap_v) / (tap_a + tap_v / lowers) - top_ohm, _LEAST_OHM)
    stocked = np.array([eseries.nearest(values, upper) for upper in uppers]) if values else uppers
    best = int(np.abs(np.log(stocked / uppers)).argmin())
    return float(stocked[best]), float(lowers[best])


def within_supply(scenario: Scenario) -> Scenario:
    """The scenario, with its output voltages held to what one supply can give through a resistor."""
    supply, span = scenario.matching.supply, scenario.search.output_voltage_v
    if supply is None or span is None:
        return scenario
    least, most = sorted(np.copysign(1, supply) * np.array([span.min, span.max]))
    if not 0 < least <= abs(supply):
        raise InputError(
            f"A supply of {supply:g} V cannot give an output voltage of {span.min:g} V to {span.max:g} V. "
            "It must have their sign, and be at least as large as the smallest.",
            scenario.path,
            "matching.supply",
        )
    most = max(least, min(most, abs(supply) - max(0.3, 0.08 * abs(supply))))
    ends = sorted(float(np.copysign(volts, supply)) for volts in (least, most))
    return replace(scenario, search=replace(scenario.search, output_voltage_v=Range(*ends)))


def bench_feed(scenario: Scenario, device: Device) -> Callable[[Bias], Reals] | None:
    """The finished circuit's DC resistances for each bias, so that the bench can act the same under drive."""
    supply = scenario.matching.supply
    if supply is None or device.bias_plan is None:
        return None
    within_supply(scenario)
    if (device.type is DeviceType.NPN and supply < 0) or (device.type is DeviceType.PNP and supply > 0):
        needed = "positive" if device.type is DeviceType.NPN else "negative"
        raise InputError(
            f"An {device.type} stage takes one {needed} supply, with its collector as the output.",
            scenario.path,
            "matching.supply",
        )
    return lambda bias: design_bias(scenario, device, bias).feed_ohm()

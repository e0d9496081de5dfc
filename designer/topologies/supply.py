"""What one supply means for the bench: the voltages that it leaves, and the resistances that it brings."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from designer.device.load import Device
from designer.scenario.model import Scenario
from instrument.common.arrays import Reals
from instrument.common.units import from_dbm
from instrument.errors import InputError
from instrument.interface.limits import DeviceType, Range
from instrument.interface.readings import Bias

_LEAST_DROP_V, _LEAST_DROP_SHARE = 0.3, 0.08
_NEAR_SUPPLY = 1.08
_CLASS_A_SHARE = 0.35  # of the DC power at rest, the most that comes out without the current rising
_LEAST_DROP_A = 1e-3  # in class C there is no current at rest to size a drop resistor by
_MIRROR_OHM = 10.0  # about what a stiff mirror puts behind the input
_BLEED, _LEAST_DIVIDER_A = 2.0, 5e-5


def expects_class_ab(scenario: Scenario) -> bool:
    """Whether the spec asks for a current that rises under drive, which a drop resistor would prevent."""
    search, power = scenario.search, scenario.line("output_power")
    if (
        scenario.kind != "amplifier"
        or scenario.matching.bias == "resistors"
        or search.output_voltage_v is None
    ):
        return False
    asked = {search.maximise, *(line.name for line in scenario.spec)}
    if asked & {"efficiency", "dc_efficiency"} or search.quiescent_current_a is None:
        return True
    most_w = abs(search.output_voltage_v.middle) * search.quiescent_current_a.max
    return power is not None and power.min is not None and from_dbm(power.min) > _CLASS_A_SHARE * most_w


def is_near_supply(scenario: Scenario) -> bool:
    """Whether the supply is so little above the output's range that a class AB stage may rest at the
    supply.
    """
    supply, span = scenario.matching.supply, scenario.search.output_voltage_v
    return (
        supply is not None
        and span is not None
        and abs(supply) <= _NEAR_SUPPLY * max(abs(span.min), abs(span.max))
    )


def within_supply(scenario: Scenario) -> Scenario:
    """The scenario, with its output voltages held to what its one supply can give."""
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
    drop_v = 0.0 if expects_class_ab(scenario) else max(_LEAST_DROP_V, _LEAST_DROP_SHARE * abs(supply))
    most = max(least, min(most, abs(supply) - drop_v))
    ends = sorted(float(np.copysign(volts, supply)) for volts in (least, most))
    return replace(scenario, search=replace(scenario.search, output_voltage_v=Range(*ends)))


def bench_feed(scenario: Scenario, device: Device) -> Callable[[Bias], Reals] | None:
    """For each bias, about the DC resistances that the finished circuit will put behind the device's pins,
    so that the bench can act the same under drive.
    """
    supply, plan = scenario.matching.supply, device.bias_plan
    if supply is None or plan is None:
        return None
    within_supply(scenario)
    if (device.type is DeviceType.NPN and supply < 0) or (device.type is DeviceType.PNP and supply > 0):
        needed = "positive" if device.type is DeviceType.NPN else "negative"
        raise InputError(
            f"An {device.type} stage takes one {needed} supply, with its collector as the output.",
            scenario.path,
            "matching.supply",
        )

    def ohms(bias: Bias) -> Reals:
        amps, input_a, common_base = (
            max(bias.quiescent_current_a, 1e-6),
            bias.input_current_a,
            plan.input_carries_output_current,
        )
        fed_v = scenario.device.input_feed_ohm * np.copysign(input_a, bias.output_voltage_v)
        pin_v = bias.input_voltage_v + fed_v * (1 if common_base else -1)
        spare_v, opposed = abs(supply) - abs(bias.output_voltage_v), pin_v * bias.output_voltage_v < 0
        if common_base:
            return (
                np.diag(
                    [max(spare_v - abs(pin_v), 0.2), 0.0]
                    if opposed
                    else [abs(pin_v), max(spare_v - abs(pin_v), 0.0)]
                )
                / amps
            )
        if opposed:
            return (abs(pin_v) + np.diag([0.0, max(spare_v - abs(pin_v), 0.0)])) / amps
        drop = max(spare_v, 0.0) / amps
        if expects_class_ab(scenario):
            return np.diag(
                [
                    _MIRROR_OHM,
                    0.0 if is_near_supply(scenario) or bias.quiescent_current_a < _LEAST_DROP_A else drop,
                ]
            )
        lower_a = max(_BLEED * input_a, _LEAST_DIVIDER_A)
        lower = max(abs(pin_v), 0.01) / lower_a
        above = drop + max(abs(bias.output_voltage_v) - abs(pin_v), 0.05) / (input_a + lower_a)
        return np.array([[above * lower, drop * lower], [drop * lower, drop * (above + lower - drop)]]) / (
            above + lower
        )

    return ohms

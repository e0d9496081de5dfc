"""The input voltage that holds a transistor off, and which way it turns on."""

from designer.device.pins import Wiring
from designer.engine.spice.terminals import Electrode
from designer.scenario.load import blame
from designer.scenario.model import Scenario
from instrument.interface.limits import BiasPlan, DeviceType

_PAST_PINCH_OFF_V, _PAST_PINCH_OFF_SHARE = 0.3, 0.2  # heuristic: the larger of the two covers a part's spread
# Heuristic: gate-source volts at which any FET of the type conducts. Power MOSFETs' thresholds reach 5 V.
_SURELY_ON_V = {DeviceType.DEPLETION_FET: 0.5, DeviceType.ENHANCEMENT_FET: 6.5}


def bias_plan(scenario: Scenario, wiring: Wiring) -> BiasPlan:
    common_base = wiring.common is Electrode.BASE
    direction = -wiring.polarity if common_base else wiring.polarity
    _check_output_sign(scenario, wiring)
    off, threshold = _off_and_threshold(scenario, wiring)
    within_v = None
    if wiring.type in _SURELY_ON_V and wiring.common is not Electrode.COLLECTOR:
        within_v = max(_SURELY_ON_V[wiring.type], threshold + _SURELY_ON_V[DeviceType.DEPLETION_FET]) - off
    off, threshold = direction * off + 0.0, direction * threshold
    if wiring.common is Electrode.COLLECTOR and (volts := scenario.search.output_voltage_v):
        furthest = max(volts.min, volts.max, key=abs)  # the emitter sits at the output supply
        off, threshold = off + furthest, threshold + furthest
    allowed = scenario.limits.input_voltage
    if allowed and off not in allowed and wiring.type is DeviceType.DEPLETION_FET:
        nearest = min(max(off, allowed.min), allowed.max)
        if scenario.device.pinch_off_v is not None or (nearest - threshold) * direction > 0:
            cause = f"it leaves out {off:.3g} V, which holds the device off while its supply comes up."
            raise blame(scenario, "limits.input_voltage", cause)
        off = nearest
    _check_input_sign(scenario, wiring, off, direction)
    feed_ohm = scenario.device.input_feed_ohm
    return BiasPlan(off, direction, wiring.bipolar, feed_ohm, common_base, conducts_within_v=within_v)


def _off_and_threshold(scenario: Scenario, wiring: Wiring) -> tuple[float, float]:
    """Gate-source volts, as for an n-channel."""
    given, threshold = scenario.device.pinch_off_v, wiring.threshold_v
    if wiring.bipolar:
        if given is not None:
            raise blame(scenario, "device.pinch_off", f"it is for FETs, and this device is {wiring.type}.")
        return 0.0, 0.0
    if given is None:
        threshold = threshold or 0.0
        margin_v = max(_PAST_PINCH_OFF_V, _PAST_PINCH_OFF_SHARE * abs(threshold))
        return (round(threshold - margin_v, 2) if threshold < 0 else 0.0), threshold
    off = given * wiring.polarity
    if threshold is not None and off > threshold:
        cause = (
            f"{given:g} V does not hold it off: its card conducts from {threshold * wiring.polarity:.3g} V."
        )
        raise blame(scenario, "device.pinch_off", cause)
    if off >= 0 and wiring.type is DeviceType.DEPLETION_FET:
        raise blame(
            scenario, "device.pinch_off", "it is signed, and an n-channel depletion FET's is negative."
        )
    return off, off if threshold is None else threshold


def _check_output_sign(scenario: Scenario, wiring: Wiring) -> None:
    volts = scenario.search.output_voltage_v
    sign = -wiring.polarity if wiring.common is Electrode.COLLECTOR else wiring.polarity
    if volts is None:
        return
    least, most = sorted((sign * volts.min, sign * volts.max))
    # A grounded base works with its collector at ground too.
    if least < 0 or (most == 0 and wiring.common is not Electrode.BASE):
        side = "above" if sign > 0 else "below"
        cause = f"voltages are signed, against ground, and this {wiring.type} needs its output {side} 0 V."
        raise blame(scenario, "search.output_voltage", cause)


def _check_input_sign(scenario: Scenario, wiring: Wiring, off: float, direction: int) -> None:
    """Class C may sit at the off voltage or beyond it; a window wholly there with a DC target cannot work."""
    side = "above" if direction > 0 else "below"
    cause = f"voltages are signed, and this {wiring.type} conducts only with its input {side} {off:g} V."
    asked, allowed = scenario.search.input_voltage_v, scenario.limits.input_voltage
    if asked and wiring.bipolar and max(direction * (v - off) for v in (asked.min, asked.max)) < -0.5:
        raise blame(scenario, "search.input_voltage", cause)
    if allowed and not asked and max(direction * (v - off) for v in (allowed.min, allowed.max)) <= 0:
        raise blame(scenario, "limits.input_voltage", cause)

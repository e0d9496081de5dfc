"""Which description of the transistor a design uses, and what is known of its bias."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from designer.device.load import Device
from designer.device.stated_bias import stated_bias
from designer.device.transistor import (
    BenchReadings,
    CardTransistor,
    MeasuredTransistor,
    Transistor,
    typical_card,
)
from designer.engine.measured import MeasuredStage
from designer.engine.stage import Stage
from designer.scenario.model import Scenario
from instrument.common.arrays import Complexes, Reals
from instrument.common.quantities import format_quantity
from instrument.common.units import from_db
from instrument.interface.limits import DeviceType, Range
from instrument.interface.readings import Bias
from instrument.rf.touchstone import NetworkData

# The frequencies, adequate S, the source, the figures and the bias.
Read = tuple[Reals, Complexes | None, Complexes, Mapping[str, Reals], Bias | None]
_TYPICAL_BASE_V, _TYPICAL_GAIN, _TYPICAL_GATE_V = 0.8, 120.0, 0.5
_BIPOLAR = (DeviceType.NPN, DeviceType.PNP)


def transistor_for(
    scenario: Scenario, device: Device, read: Read | None
) -> tuple[Scenario, Transistor, list[str]]:
    """Measured data holds one bias, so the scenario comes back with its search fixed there."""
    if isinstance(device.model, Stage):
        return scenario, CardTransistor(device.model), []
    data = device.model.data if isinstance(device.model, MeasuredStage) else None
    readings, notes = None, list[str]()
    kind, bias = device.type, None
    if read is not None and read[1] is not None and (data is None or device.bias_plan is not None):
        noise_db = read[3].get("noise_figure_db")
        readings = BenchReadings(read[0], read[1], read[2], None if noise_db is None else from_db(noise_db))
        bias = read[4]
    elif data is not None:
        kind, bias, notes = _stated(scenario, data)
    if kind is None or bias is None:
        search = replace(
            scenario.search, output_voltage_v=None, quiescent_current_a=None, input_voltage_v=None
        )
        return replace(scenario, search=search), MeasuredTransistor(data, readings, None), notes
    volts, amps = bias.output_voltage_v, max(bias.quiescent_current_a, 1e-6)
    search = replace(
        scenario.search,
        output_voltage_v=Range(volts, volts),
        quiescent_current_a=Range(amps, amps),
        input_voltage_v=None,
    )
    common_base = bool(device.bias_plan and device.bias_plan.input_carries_output_current)
    pin_v = bias.input_voltage_v - np.copysign(
        bias.input_current_a, bias.input_voltage_v
    ) * scenario.device.input_feed_ohm * bool(readings)
    card = typical_card(kind, replace(bias, input_voltage_v=pin_v), common_base)
    return replace(scenario, search=search), MeasuredTransistor(data, readings, card), notes


def _stated(scenario: Scenario, data: NetworkData) -> tuple[DeviceType | None, Bias | None, list[str]]:
    """From the file's header, or from a scenario that fixes the bias."""
    header, search = stated_bias(data), scenario.search

    def given(span: Range | None, stated: float | None) -> float | None:
        return span.middle if span and (span.fixed or stated is None) else stated

    volts = given(search.output_voltage_v, header.output_voltage_v if header else None)
    amps = given(search.quiescent_current_a, header.quiescent_current_a if header else None)
    input_v = given(search.input_voltage_v, header.input_voltage_v if header else None)
    if volts is None or amps is None:
        return (
            None,
            None,
            ["No bias circuit is designed: give search.output_voltage and search.quiescent_current."],
        )
    kind = scenario.device.type or (header.type if header else None)
    if kind is None and header and header.bipolar is False and input_v is not None:
        kind = DeviceType.DEPLETION_FET if input_v * volts < 0 else DeviceType.ENHANCEMENT_FET
    if kind is None:
        return (
            None,
            None,
            ["No bias circuit is designed: the file does not tell the kind of transistor. Give device.type."],
        )
    sign, pinch_off = float(np.sign(volts)), scenario.device.pinch_off_v
    at = f"{format_quantity(volts, 'V')} and {format_quantity(amps, 'A')}"
    notes = []
    if header and not np.allclose(
        (volts, amps), (header.output_voltage_v, header.quiescent_current_a), rtol=0.1
    ):
        notes.append(
            f"The bias circuit gives {at}, but the file was measured at another bias: {header.source}."
        )
    if kind in _BIPOLAR:
        bias = Bias(sign * _TYPICAL_BASE_V, volts, amps, amps / _TYPICAL_GAIN)
        assumed = f"{_TYPICAL_BASE_V:g} V at the base and a current gain of {_TYPICAL_GAIN:g}"
    else:
        usual_v = sign * _TYPICAL_GATE_V * (-1 if kind is DeviceType.DEPLETION_FET else 1)
        gate_v = (
            input_v if input_v is not None else pinch_off / 2 if pinch_off and usual_v * sign < 0 else usual_v
        )
        bias, assumed = Bias(gate_v, volts, amps, 0.0), f"{gate_v:g} V at the gate"
    notes.append(
        f"The bias circuit is for {at}. The file has no DC model, so it assumes {assumed}: "
        "measure the current on the first board."
    )
    return kind, bias, notes

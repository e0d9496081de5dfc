"""The bias at which a card is compared: as given, as the file states it, or the scenario's."""

import numpy as np

from designer.device.load import Device
from designer.device.stated_bias import stated_bias
from designer.jobs.default_point import middle_bias
from designer.scenario.model import Scenario, SearchTable
from instrument.common.option_table import at_key
from instrument.common.quantities import parse_quantity
from instrument.errors import InputError
from instrument.interface.readings import BiasRequest
from instrument.rf.touchstone import NetworkData


def choose_bias(
    scenario: Scenario, device: Device, data: NetworkData, volts: float | str | None, amps: float | str | None
) -> tuple[BiasRequest, list[str]]:
    assert device.bias_plan is not None
    stated = stated_bias(data)
    notes: list[str] = []
    if stated is None and volts is None and amps is None and scenario.search != SearchTable():
        request, notes = middle_bias(scenario, device)
        assert request is not None
        notes.insert(0, "The file states no bias, so the scenario's is used. It may not be the file's.")
        return request, notes
    if volts is None or amps is None:
        if stated is None:
            raise InputError("it states no bias. Give the output's voltage and current.", data.path)
        taken = {(True, True): "bias", (True, False): "voltage"}.get((volts is None, amps is None), "current")
        notes.append(f"The {taken} is the one that the file states.")
        volts = stated.output_voltage_v if volts is None else volts
        amps = f"{stated.quiescent_current_a!r} A" if amps is None else amps
    with at_key(None, "voltage"):
        size_v = abs(parse_quantity(volts, "V"))
    with at_key(None, "current"):
        size_a = abs(parse_quantity(amps, "A"))
    if not size_v or not size_a:
        raise InputError("the voltage and the current must be above zero.", place="bias")
    span = scenario.search.output_voltage_v
    return BiasRequest(
        float(np.copysign(size_v, span.middle if span else device.bias_plan.direction)), size_a
    ), notes

"""Simulates a card at the bias and frequencies of a measured file."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from designer.device.load import load_device
from designer.engine.spice.library import list_parts
from designer.engine.stage import Stage
from designer.jobs.compare.agreement import Comparison
from designer.jobs.compare.bias import choose_bias
from designer.jobs.simulate import operating_point
from designer.scenario import builtin
from designer.scenario.load import as_scenario, from_document
from designer.scenario.model import Scenario
from instrument.common.arrays import Reals
from instrument.errors import InputError, advised
from instrument.rf.noise import NoiseParameters
from instrument.rf.touchstone import NetworkData, is_touchstone, read_touchstone

MOST_FREQUENCIES = 500  # a denser file is thinned evenly


@advised()
def compare_card(
    scenario: Scenario | str | Path,
    measured: NetworkData | str | Path,
    *,
    output_voltage: float | str | None = None,
    current: float | str | None = None,
) -> Comparison:
    """The card of a scenario against a measured Touchstone file.

    The bias is the one given, or else the one that the file states, or else the scenario's.
    """
    scenario = as_scenario(scenario)
    data = measured if isinstance(measured, NetworkData) else read_touchstone(measured, ports=2)
    if scenario.device.file is None or is_touchstone(scenario.device.file):
        raise InputError("a comparison needs a SPICE card.", scenario.path, "device.file")
    device = load_device(scenario)
    stage = device.model
    assert isinstance(stage, Stage)
    request, notes = choose_bias(scenario, device, data, output_voltage, current)
    if scenario.device.common_lead_h or (device.bias_plan and device.bias_plan.input_carries_output_current):
        notes.append(
            "The card has the scenario's pins and common lead, which the measurement may not have had."
        )
    resting = operating_point(stage, request, scenario)
    data = _thinned(data)
    noise = stage.noise(resting, data.noise_hz) if data.has_noise else None
    s = stage.s(resting, data.frequencies_hz, pure_delay=True)
    card = NetworkData(data.frequencies_hz, s, data.noise_hz, noise)
    volts, amps = request.output_voltage_v, abs(float(resting.current_a[1]))
    return Comparison(stage.part.name, volts, amps, card, data, tuple(notes), device.warnings + data.warnings)


def scenario_of_card(card: str | Path, measured: str | Path, overrides: dict[str, Any]) -> Scenario:
    """The least scenario around a SPICE file. Of several parts, the one that `measured` is named after."""
    path = Path(card)
    words = re.split(r"[^a-z0-9]", Path(measured).stem.lower())
    named = [name for name in list_parts(path) if name.lower() in words]
    device = {"file": path.name, "part": named[0] if len(named) == 1 else None}
    return from_document({"spec": {"frequency": "1 GHz"}, "device": device}, path.parent, overrides=overrides)


def is_scenario(source: str) -> bool:
    return source.lower().endswith(".toml") or (
        source.lower() in builtin.names() and not Path(source).is_file()
    )


def _thinned(data: NetworkData) -> NetworkData:
    """Without DC, which the bias tees block."""

    def kept(hertz: Reals) -> Any:
        above = np.flatnonzero(hertz > 0)
        return above[:: -(-len(above) // MOST_FREQUENCIES) or 1]

    rows, noise_rows = kept(data.frequencies_hz), kept(data.noise_hz)
    if not len(rows):
        raise InputError("it holds no data above 0 Hz.", data.path)
    noise: NoiseParameters | None = data.noise_at(data.noise_hz[noise_rows]) if len(noise_rows) else None
    hertz, noise_hz = data.frequencies_hz[rows], data.noise_hz[noise_rows]
    return replace(data, frequencies_hz=hertz, s=data.s[rows], noise_hz=noise_hz, noise=noise)

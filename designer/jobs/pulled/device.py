"""A scenario's load-pull file, checked against what the scenario asks of it."""

from dataclasses import dataclass

import numpy as np

from designer.device.pull_surface import PulledDevice
from designer.device.stated_bias import stated_bias
from designer.scenario.figures import FIGURES
from designer.scenario.load import blame
from designer.scenario.model import Scenario
from instrument.common.names import listed
from instrument.errors import InputError
from instrument.interface.limits import LIMITED_FIGURES
from instrument.rf.load_pull.data import LoadPull
from instrument.rf.load_pull.read import read_load_pull
from instrument.rf.touchstone import NetworkData, read_touchstone

_SAME_SUPPLY, _LEAST_POINTS = 0.15, 5


@dataclass(frozen=True)
class Pulled:
    pull: LoadPull
    devices: list[PulledDevice]  # one for each of the spec's frequencies
    drives: list[list[float]]
    warnings: list[str]
    small_signal: NetworkData | None = None  # of the same device at the same bias


def open_pulled(scenario: Scenario, real_bench: bool = False, for_design: bool = True) -> Pulled:
    assert scenario.device.file is not None
    name, search = scenario.device.file.name, scenario.search
    if real_bench:
        raise blame(
            scenario, "device.file", "a load-pull file stands in place of a bench, so none can be given."
        )
    if scenario.kind != "amplifier":
        raise blame(scenario, "kind", f"{name} is a load-pull, which describes an amplifier.")
    small_signal = _small_signal(scenario)
    pull = read_load_pull(scenario.device.file)
    asked = {search.maximise: "search.maximise", search.minimise: "search.minimise"}
    asked |= {line.name: f"spec.{line.name}" for line in scenario.spec}
    told = [key for key, figure in FIGURES.items() if figure.key in pull.figures]
    for line, key in asked.items():
        if line == "stability" and small_signal:
            continue
        if line == "stability":
            raise blame(scenario, key, f"{name} cannot tell it. Add the device's .s2p as device.measured.")
        if line and line not in told:
            raise blame(scenario, key, f"{name} cannot tell it. It tells {listed(told)}.")
    if scenario.temperature_c is not None:
        raise blame(scenario, "spec.temperature", f"{name} was measured at one temperature.")
    if for_design and not any(name and name != "stability" for name in asked):
        raise blame(
            scenario, "spec", 'there is nothing to meet. Add a line such as gain = { min = "15 dB" }.'
        )
    unstated = bool(np.isnan(pull.hertz).any())
    if unstated and len(scenario.frequencies_hz) > 1:
        raise blame(scenario, "spec.frequency", f"{name} states no frequency, so it can serve only one.")
    try:
        devices = [PulledDevice.at(pull, hertz) for hertz in scenario.frequencies_hz]
    except InputError as error:
        raise blame(
            scenario, "spec.frequency", f"{error.cause} Ask for frequencies that were measured."
        ) from None
    try:
        drives = [device.drives(search.drive_dbm) for device in devices]
    except InputError as error:
        raise blame(scenario, "search.drive", error.cause) from None
    warnings = ["The file states no frequency, and is taken to be at the spec's."] * unstated
    limits = LIMITED_FIGURES | {"input_voltage": ""}
    if blind := [n for n, key in limits.items() if getattr(scenario.limits, n) and key not in pull.figures]:
        warnings.append(f"The file cannot tell the limits of {listed(blind)}, so they are not checked.")
    if search.output_voltage_v or search.quiescent_current_a or search.input_voltage_v:
        warnings.append("The file is at its own bias, so the bias in [search] is not used.")
    volts, stated = pull.figures.get("output_voltage_v"), small_signal and stated_bias(small_signal)
    if (
        volts is not None
        and stated
        and abs(abs(stated.output_voltage_v / np.median(volts)) - 1) > _SAME_SUPPLY
    ):
        warnings.append(
            f"The .s2p is at {stated.output_voltage_v:g} V and the load-pull at {np.median(volts):.3g} V, so "
            "its stability may not hold."
        )
    return Pulled(pull, devices, drives, warnings, small_signal)


def _small_signal(scenario: Scenario) -> NetworkData | None:
    if not (files := scenario.device.measured):
        return None
    if len(files) > 1:
        raise blame(scenario, "device.measured", "beside a load-pull, give one .s2p, at the same bias.")
    data = read_touchstone(files[0], ports=2)
    if not data.covers(np.array(scenario.frequencies_hz)).all() or len(data.frequencies_hz) < _LEAST_POINTS:
        raise blame(scenario, "device.measured", f"{files[0].name} must sweep well beyond the spec's band.")
    if not data.s[:, 0, 1].any() or np.abs(data.s[:, 0, 1]).max() > np.abs(data.s[:, 1, 0]).max():
        raise blame(scenario, "device.measured", f"{files[0].name} lacks S12, or its ports are swapped.")
    return data

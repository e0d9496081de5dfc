"""A scenario's load-pull file, checked against what the scenario asks of it."""

from dataclasses import dataclass

import numpy as np

from designer.device.pull_surface import PulledDevice
from designer.scenario.figures import FIGURES
from designer.scenario.load import blame
from designer.scenario.model import Scenario
from instrument.common.names import listed
from instrument.errors import InputError
from instrument.interface.limits import LIMITED_FIGURES
from instrument.rf.load_pull.data import LoadPull
from instrument.rf.load_pull.read import read_load_pull


@dataclass(frozen=True)
class Pulled:
    pull: LoadPull
    devices: list[PulledDevice]  # one for each of the spec's frequencies
    drives: list[list[float]]
    warnings: list[str]


def open_pulled(scenario: Scenario, real_bench: bool = False, for_design: bool = True) -> Pulled:
    assert scenario.device.file is not None
    name, search = scenario.device.file.name, scenario.search
    if real_bench:
        raise blame(
            scenario, "device.file", "a load-pull file stands in place of a bench, so none can be given."
        )
    if scenario.kind != "amplifier":
        raise blame(scenario, "kind", f"{name} is a load-pull, which describes an amplifier.")
    if scenario.device.measured:
        raise blame(scenario, "device.measured", "these correct a SPICE card, and device.file is none.")
    pull = read_load_pull(scenario.device.file)
    asked = {search.maximise: "search.maximise", search.minimise: "search.minimise"}
    asked |= {line.name: f"spec.{line.name}" for line in scenario.spec}
    told = [key for key, figure in FIGURES.items() if figure.key in pull.figures]
    for line, key in asked.items():
        if line and line not in told:
            raise blame(scenario, key, f"{name} cannot tell it. It tells {listed(told)}.")
    if scenario.temperature_c is not None:
        raise blame(scenario, "spec.temperature", f"{name} was measured at one temperature.")
    if for_design and not any(asked):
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
    return Pulled(pull, devices, drives, warnings)

"""What a job needs of a scenario beyond its being well formed. All of it is checked before power is on."""

from dataclasses import replace

from designer.scenario.figures import FIGURES
from designer.scenario.load import blame
from designer.scenario.model import Scenario
from instrument.common.quantities import format_quantity
from instrument.errors import InputError
from instrument.rf.touchstone import is_touchstone, read_touchstone


def is_linear(scenario: Scenario) -> bool:
    """Whether the device is measured data at one bias, which takes no bias keys."""
    return scenario.device.file is not None and is_touchstone(scenario.device.file)


def without_idle_bias(scenario: Scenario, real_bench: bool) -> Scenario:
    """What there is to search. Measured data takes a bias only where a real transistor stands for it."""
    if real_bench or not is_linear(scenario):
        return scenario
    search = replace(scenario.search, output_voltage_v=None, quiescent_current_a=None, input_voltage_v=None)
    return replace(scenario, search=search)


def check_bias(scenario: Scenario) -> None:
    """That `[search]` gives a bias, and that some of it lies within `[limits]`."""
    search, limits = scenario.search, scenario.limits
    volts, current = search.output_voltage_v, search.quiescent_current_a
    if is_linear(scenario) and volts is None:
        return
    if volts is None:
        raise blame(
            scenario, "search.output_voltage", 'it is missing. Give a value such as "3 V", or a range.'
        )
    if current is None and search.input_voltage_v is None:
        raise blame(scenario, "search.quiescent_current", "it is missing. Give it, or input_voltage instead.")
    least_v, least_a = min(abs(volts.min), abs(volts.max)), current.min if current else 0.0
    for key, least, what, name, unit in (
        ("quiescent_current", least_a, "it", "output_current", "A"),
        ("quiescent_current", least_a * least_v, "the DC power", "dissipation", "W"),
        ("output_voltage", least_v, "it", "peak_output_voltage", "V"),
    ):
        if (limit := getattr(limits, name)) is not None and least > limit:
            cause = f"{what} is at least {format_quantity(least, unit)}, above limits.{name}"
            raise blame(scenario, f"search.{key}", f"{cause} ({format_quantity(limit, unit)}).")
    asked, allowed = search.input_voltage_v, limits.input_voltage
    if asked and allowed and (asked.min > allowed.max or asked.max < allowed.min):
        raise blame(scenario, "search.input_voltage", "it lies wholly outside limits.input_voltage.")


def check_for_design(scenario: Scenario, real_bench: bool = False) -> None:
    search = scenario.search
    if is_linear(scenario) and not real_bench:
        _check_data_holds_spec(scenario)
    if not scenario.spec and not (search.maximise or search.minimise):
        raise blame(
            scenario, "spec", 'there is nothing to meet. Add a line such as gain = { min = "15 dB" }.'
        )
    if scenario.kind == "oscillator":
        window = scenario.line("frequency")
        if scenario.varactor and (scenario.device.file is None or is_linear(scenario)):
            raise blame(scenario, "device.file", "a VCO is tuned by simulation, so it needs a SPICE card.")
        if not scenario.varactor and (window is None or window.min == window.max):
            raise blame(scenario, "spec.frequency", "an oscillator needs a window: { min = ..., max = ... }.")
    elif search.drive_dbm is None:
        raise blame(scenario, "search.drive", 'it is missing. Give a value such as "-20 dBm", or a range.')
    if scenario.line("gain_flatness") and len(scenario.frequencies_hz) < 2:
        raise blame(scenario, "spec.gain_flatness", "it needs a band, and spec.frequency is one frequency.")
    check_bias(without_idle_bias(scenario, real_bench))


def _check_data_holds_spec(scenario: Scenario) -> None:
    assert scenario.device.file is not None
    file, search = scenario.device.file, scenario.search
    lack = f"needs large-signal behaviour, and {file.name} is linear. Use a SPICE card or a real bench."
    if scenario.kind == "oscillator":
        raise blame(scenario, "kind", f"an oscillator {lack}")
    asked = {line.name: f"spec.{line.name}" for line in scenario.spec}
    goals = {
        search.maximise or search.maximise_in_circuit: "search.maximise",
        search.minimise: "search.minimise",
    }
    for name, key in (goals | asked).items():
        if name and FIGURES[name].needs_card:
            raise blame(scenario, key, f"{name} {lack}")
        if name == "noise_figure":
            data = read_touchstone(file, ports=2)
            try:
                if data.covers(scenario.frequencies_hz).all():  # else the frequency is what is wrong
                    data.noise_at(scenario.frequencies_hz)
            except InputError as error:
                raise blame(
                    scenario, key, " ".join((f"{file.name}: {error.cause}", *data.warnings))
                ) from None

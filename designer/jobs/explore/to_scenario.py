"""From one point of an exploration to a scenario that `design` can take."""

import math

from designer.jobs.explore.front import BETTER
from designer.runs.exploration import Exploration
from designer.scenario.load import from_document, portable
from designer.scenario.model import Scenario
from designer.scenario.spec import FIGURES
from instrument.errors import InputError

_ALLOWANCE = 1.2  # times a figure's headroom: what networks and damping take of the bare device's figure


def scenario_at(scenario: Scenario, exploration: Exploration, point: int) -> Scenario:
    """The scenario with this point's figures as its spec, less what networks will lose.

    Of a trade-off, the traded figures are taken. Of a pull or sweep, all of the spec's are, and the bias.
    """
    if not 0 <= point < len(exploration.readings):
        raise InputError(f"There is no point {point}: they run from 0 to {len(exploration.readings) - 1}.")
    reading = exploration.readings[point]
    if reading.rejected or "output_power_dbm" not in reading.figures:
        raise InputError(f"Point {point} has no figures. {reading.detail}".strip())
    document = portable(scenario)
    document["name"] = f"{scenario.name}, {exploration.kind} point {point}"
    if exploration.kind == "trade-off":
        names = [name for name in BETTER if FIGURES[name].key in exploration.axes]
    else:
        names = [line.name for line in scenario.spec if line.name in BETTER] or ["gain"]
        if bias := reading.setting.bias:
            document["search"]["output_voltage"] = f"{bias.output_voltage_v:.6g} V"
            if bias.quiescent_current_a is not None:
                document["search"]["quiescent_current"] = f"{bias.quiescent_current_a:.6g} A"
            else:
                document["search"]["input_voltage"] = f"{bias.input_voltage_v:.6g} V"
    if exploration.kind == "frequency":
        document["spec"]["frequency"] = f"{reading.setting.frequency_hz:.12g} Hz"
        document["spec"].pop("gain_flatness", None)
    for name in names:
        figure, better = FIGURES[name], BETTER[name]
        if figure.key in reading.figures:
            allowance = _ALLOWANCE * figure.headroom
            limit = better * math.floor(100 * (better * reading.figures[figure.key] - allowance)) / 100
            document["spec"][name] = {"min" if better > 0 else "max": f"{limit:g} {figure.unit}"}
            if (line := scenario.line(name)) and line.spacing_hz:
                document["spec"][name]["spacing"] = f"{line.spacing_hz:.12g} Hz"
    return from_document(document, ".")

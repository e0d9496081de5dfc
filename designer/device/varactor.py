"""A VCO's tuning diode, from the scenario's `[varactor]` table."""

from designer.engine.netlist import Part, Semiconductor
from designer.engine.spice.library import Library
from designer.engine.spice.terminals import pin_nearest, transistors
from designer.engine.stage import Stage
from designer.scenario.load import blame
from designer.scenario.model import Scenario
from instrument.errors import InputError


def load_varactor(scenario: Scenario) -> Stage | None:
    """Its input is its anode and its output its cathode. Any other pin stays open."""
    if (table := scenario.varactor) is None:
        return None
    try:
        part = Library(table.file, scenario.device.confined, diodes=True).part(table.part)
    except InputError as error:
        if error.place is None and error.cause.startswith(("there is no part", "it holds")):
            raise blame(scenario, "varactor.part", f"{table.file.name}: {error.cause}") from None
        raise
    diode = _tuning_diode(scenario, part)
    anode, cathode = (pin_nearest(part, node) for node in diode.nodes)
    if anode is None or cathode is None or anode == cathode:
        raise blame(scenario, "varactor.part", f"no two pins of {part.name} lead to its diode's two ends.")
    if table.voltage_v.max >= (abs(diode.model.parameters.get("bv", 0.0)) or float("inf")):
        raise blame(
            scenario,
            "varactor.voltage",
            f"{part.name} breaks down at {abs(diode.model.parameters['bv']):g} V.",
        )
    roles = [{anode: "input", cathode: "output"}.get(pin, "open") for pin in part.pins]
    return Stage(part, roles, temperature_c=scenario.device.temperature_c)


def _tuning_diode(scenario: Scenario, part: Part) -> Semiconductor:
    diodes = [each for each in part.elements if isinstance(each, Semiconductor)]
    if transistors(part) or not any(each.model.parameters.get("cjo") for each in diodes):
        raise blame(
            scenario,
            "varactor.part",
            f"{part.name} is no tuning diode: it needs a diode with CJO, and no transistor.",
        )
    return max(diodes, key=lambda each: each.model.parameters.get("cjo", 0.0) * each.area)

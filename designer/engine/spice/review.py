"""Looks a part over for slips. It warns; it never repairs."""

from collections import defaultdict
from collections.abc import Iterator

from designer.engine import netlist
from designer.engine.netlist import GROUND, Model, Part
from instrument.common.quantities import format_quantity

# What an RF transistor's card can hold, generously, as (least, most). Zero is always plausible.
_PLAUSIBLE = {
    "is": (1e-32, 1e-5),
    "bf": (2, 2e4),
    "nf": (0.5, 3),
    "nr": (0.5, 3),
    "n": (0.5, 10),
    "vaf": (1, 1e12),
    "ikf": (1e-5, 1e12),
    "rb": (0, 1e4),
    "re": (0, 500),
    "rc": (0, 2e3),
    "tf": (5e-14, 1e-7),
    "tr": (0, 1e-3),
    "ptf": (0, 180),
    "eg": (0.3, 4),
    "xcjc": (0, 1),
    "fc": (0, 0.9999),
    "tnom": (-60, 150),
    "vto": (-30, 15),
    **dict.fromkeys(("cje", "cjc", "cjs", "cgd", "cds", "cgs0", "cgd0"), (0, 1e-9)),
    **dict.fromkeys(("cjo", "cgs", "cgdmax", "cgdmin", "cbd", "cbs"), (0, 1e-7)),
    **dict.fromkeys(("vje", "vjc", "vjs", "vj", "pb"), (0, 10)),
    **dict.fromkeys(("lg", "ld", "ls"), (0, 1e-7)),
}
_CLAMP_A = 1e-3  # the IS of a diode that serves as an ideal switch


def review(part: Part) -> tuple[str, ...]:
    models = {id(e.model): e.model for e in part.elements if isinstance(e, netlist.Semiconductor)}
    from_cards = [warning for model in models.values() for warning in _odd_parameters(model)]
    return tuple(dict.fromkeys([*_loose_ends(part), *_odd_values(part), *from_cards]))


def _loose_ends(part: Part) -> Iterator[str]:
    users = defaultdict(list)
    for element in part.elements:
        if not isinstance(element, netlist.Coupling):
            for node in (node for node in element.nodes if " " not in node):  # the engine's own
                users[node].append(element)
    for pin in part.pins:
        if pin not in users:
            yield f"Pin {pin} connects to nothing."
    for node, (element, *others) in users.items():
        is_open_stub = isinstance(element, netlist.Line | netlist.Source)
        if not others and node != GROUND and node not in part.pins and not is_open_stub:
            yield (
                f"Node {node} is dangling: only {element.name.upper()} touches it, so that carries no "
                "current. If the node's name is a slip, the results are wrong."
            )


def _odd_values(part: Part) -> Iterator[str]:
    # A capacitor to ground beside formulas may hold heat.
    has_formulas = any(isinstance(element, netlist.Source) for element in part.elements)
    for element in part.elements:
        match element:
            case netlist.Inductor():
                value, unit, most = element.henries, "H", 1e-6
            case netlist.Capacitor():
                value, unit, most = element.farads, "F", 1e3 if has_formulas else 1e-7
            case netlist.Line():
                value, unit, most = element.delay_s, "s", 1e-8
            case netlist.Resistor():
                value, unit, most = element.ohms, "ohm", 1e15
            case _:
                continue
        if not 0 <= value <= most:
            advice = "Check its sign." if value < 0 else "Is a scale such as n or p missing?"
            yield f"{element.name.upper()} is {format_quantity(value, unit)}, which is implausible. {advice}"


def _odd_parameters(model: Model) -> Iterator[str]:
    for name, value in model.parameters.items():
        if model.kind == "d" and name in ("n", "vj"):  # vendors bend a diode to fit any capacitance
            continue
        if (model.kind, name) == ("d", "is") and value <= _CLAMP_A:
            continue
        least, most = _PLAUSIBLE.get(name, (value, value))
        if value and not least <= value <= most:
            yield f"The model {model.name.upper()} has {name.upper()} = {value:g}, which is implausible."

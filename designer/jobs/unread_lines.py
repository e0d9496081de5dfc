"""IP3 and P1dB on a bench that cannot read them: they are left to the prototype, where there is a card."""

from dataclasses import replace

from designer.scenario.figures import FIGURES, LINEARITY
from designer.scenario.model import Scenario
from instrument.analyzer.rigs.linearity import lack_for
from instrument.common.names import listed
from instrument.interface.bench import BenchInfo


def linearity_asked(scenario: Scenario) -> list[str]:
    asked = (*(line.name for line in scenario.spec), scenario.search.maximise_in_circuit)
    return list(dict.fromkeys(name for name in asked if name and name in LINEARITY))


def unread(scenario: Scenario, info: BenchInfo) -> dict[str, str]:
    """What the bench lacks, by the name of each figure that is asked for and that it cannot read."""
    return {name: lack for name in linearity_asked(scenario) if (lack := lack_for(info, FIGURES[name].key))}


def unread_warnings(scenario: Scenario, info: BenchInfo) -> list[str]:
    lacks = unread(scenario, info)
    return [
        f"This bench has {lack}, so it cannot read "
        f"{listed([FIGURES[name].label for name in lacks if lacks[name] == lack])}. "
        "Only a prototype is held to that, by simulation from the card."
        for lack in dict.fromkeys(lacks.values())
    ]


def as_read(scenario: Scenario, info: BenchInfo) -> Scenario:
    """Without what this bench cannot read."""
    lacks, search = unread(scenario, info), scenario.search
    if search.maximise_in_circuit in lacks:
        search = replace(search, maximise_in_circuit=None)
    return replace(
        scenario, search=search, spec=tuple(line for line in scenario.spec if line.name not in lacks)
    )

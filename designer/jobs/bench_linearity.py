"""IP3 and P1dB between bench and card: what a bench must leave to the card, and where the two disagree."""

from collections.abc import Sequence
from dataclasses import replace

from designer.device.load import Device
from designer.engine.stage import Stage
from designer.jobs.explore.ideal import IdealRig
from designer.scenario.figures import FIGURES, LINEARITY
from designer.scenario.model import Scenario
from designer.topologies.supply import bench_feed
from instrument.analyzer.rigs.linearity import lack_for
from instrument.common.names import listed
from instrument.interface.bench import BenchInfo
from instrument.interface.limits import Limits
from instrument.interface.readings import Reading

# Heuristic: about what a bench's own loads at the harmonics and at the tones' difference can account for.
_MOST_GAP_DB = {"oip3": 2.0, "output_p1db": 1.0}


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


def card_misfits(scenario: Scenario, device: Device, readings: Sequence[Reading]) -> list[str]:
    """The prototype's figures rest on the card, so it is held against the bench in the same states."""
    if not isinstance(device.model, Stage):
        return []
    rig = IdealRig(device.model, Limits(), scenario.device.input_feed_ohm, bench_feed(scenario, device))
    rig.spacing_hz, said = scenario.tone_spacing_hz, []
    for name, most_db in _MOST_GAP_DB.items():
        key, gaps_db = FIGURES[name].key, []
        for reading in (each for each in readings if key in each.figures):
            card = rig.read(replace(reading.setting, source=reading.source, load=reading.load), [key]).figures
            gaps_db += [card[key] - reading.figures[key]] if key in card else []
        if (gap_db := max(gaps_db, default=0.0)) > most_db:
            said.append(
                f"The card's {FIGURES[name].label} is {gap_db:.1f} dB above what the bench read in the same "
                "state. The prototype's comes from the card, so a board may fall short by as much."
            )
    return said


def as_read(scenario: Scenario, info: BenchInfo) -> Scenario:
    """Without what this bench cannot read."""
    lacks, search = unread(scenario, info), scenario.search
    if search.maximise_in_circuit in lacks:
        search = replace(search, maximise_in_circuit=None)
    return replace(
        scenario, search=search, spec=tuple(line for line in scenario.spec if line.name not in lacks)
    )

"""One circuit of every topology, with starting values and no fit."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from designer.analysis.rest import Rest
from designer.board.extraction import on_board
from designer.board.layout import buildable
from designer.board.plan import board_plan
from designer.circuit.graph import Circuit, Component, Place, Role, Supply
from designer.device.load import load_device
from designer.export.files import Export
from designer.scenario.load import load_scenario
from designer.synthesis.problem import DesignProblem
from designer.topologies.amplifier import Arrangement, Design
from designer.topologies.bias import Scheme

CARDS = str(Path(__file__).parents[1] / "circuit" / "parts.lib")
FIVE_VOLTS = {"matching.supply": "5 V"}
FET = {"device.file": CARDS, "device.part": "statz"}
NEGATIVE = {"search.output_voltage": "-2.5 V"}
STUBS = {"matching.technology": "microstrip"}
COMMON_BASE = {"device.pins": ["output", "common", "input", "input"]}
REJECTING = {
    "spec.rejection": [{"frequency": "900 MHz", "min": "20 dB"}],
    "spec.harmonics": {"max": "-30 dBc"},
}
RICH = [
    "degeneration L: inductor",
    "degeneration R: R∥C",
    "feedback: R+L+C",
    "input series: series R∥L",
    "output shunt: shunt R+L+C",
    "output across: choke",
    "output bypass: behind bypass",
    "input feed: feed",
]
FILTERS = [
    "harmonic filter: low-pass",
    "input rejection 9e+08: series trap",
    "output rejection 9e+08: shunt trap",
]
LADDERS = ("KLcB", "FCl")
# The scenario's overrides, the bias, the ladders, the additions, and the arrangement.
CASES = {
    "common emitter": ({}, Scheme.TWO_SUPPLIES, LADDERS, []),
    "common base": (COMMON_BASE, Scheme.TWO_SUPPLIES, LADDERS, []),
    "common collector": (
        {"device.pins": ["common", "input", "output", "output"], **NEGATIVE},
        Scheme.TWO_SUPPLIES,
        LADDERS,
        [],
    ),
    "self-biased FET": (FET | FIVE_VOLTS, Scheme.SELF, LADDERS, []),
    "common gate": (
        FET | FIVE_VOLTS | {"device.pins": ["output", "common", "input"]},
        Scheme.SELF,
        LADDERS,
        [],
    ),
    "pnp with a divider": (
        {"device.file": CARDS, "device.part": "pnp", "matching.supply": "-5 V", **NEGATIVE},
        Scheme.DIVIDER,
        LADDERS,
        [],
    ),
    "divider from the feed": (FIVE_VOLTS, Scheme.FEEDBACK, ("RLcB", "FCl"), ["degeneration L: track"]),
    "lifted base": (COMMON_BASE | FIVE_VOLTS, Scheme.LIFTED, LADDERS, []),
    "mirror": (FIVE_VOLTS, Scheme.MIRROR, LADDERS, ["feedback: R+C"]),
    "stiff mirror": (FIVE_VOLTS, Scheme.STIFF_MIRROR, LADDERS, []),
    "every addition": (
        FIVE_VOLTS | REJECTING | {"spec.frequency": "433 MHz"},
        Scheme.FEEDBACK,
        LADDERS,
        RICH + FILTERS,
    ),
    "stubs": (FIVE_VOLTS | STUBS | REJECTING, Scheme.FEEDBACK, ("TOTKB", "TFCTO"), FILTERS[:1]),
    "stubs and feedback": (
        STUBS,
        Scheme.TWO_SUPPLIES,
        ("KTOB", "TWOB"),
        ["feedback: R+C", "output across: choke"],
    ),
    "two stages": (FIVE_VOLTS, Scheme.FEEDBACK, (*LADDERS, "KLcB"), ["feedback: R+C"], Arrangement.CASCADE),
    "two mirrors": (
        FIVE_VOLTS,
        Scheme.MIRROR,
        (*LADDERS, "FC"),
        ["degeneration L: track"],
        Arrangement.CASCADE,
    ),
    "cascode": (FIVE_VOLTS, Scheme.FEEDBACK, LADDERS, ["upper base: series R"], Arrangement.CASCODE),
    "cascode with feedback": (FIVE_VOLTS, Scheme.MIRROR, LADDERS, ["feedback: R+C"], Arrangement.CASCODE),
}
DUAL_GATE = {
    "device.file": str(Path(CARDS).with_name("families.lib")),
    "device.part": "dual_gate",
    "spec.frequency": "145 MHz",
    "search.output_voltage": {"min": "6 V", "max": "8 V"},
    "search.quiescent_current": "1 mA",
    "limits.peak_output_voltage": "20 V",
    "matching.supply": "12 V",
}
ON_A_CHIP = DUAL_GATE | {"device.part": "two_held", "device.pins": "output input common 2 V 12 V"}
MORE_CURRENT = {"search.quiescent_current": "15 mA"}
HELD_CASES = {
    "self-biased dual gate": (DUAL_GATE, Scheme.SELF, LADDERS, ["held pin: series R"]),
    "dual gate on two supplies": (DUAL_GATE | MORE_CURRENT, Scheme.TWO_SUPPLIES, LADDERS, []),
    "dual gate with a mirror": (DUAL_GATE | MORE_CURRENT, Scheme.MIRROR, LADDERS, ["feedback: R+C"]),
    "two dual gates": (DUAL_GATE, Scheme.SELF, (*LADDERS, "KLcB"), [], Arrangement.CASCADE),
    "dual gates in cascode": (DUAL_GATE, Scheme.SELF, LADDERS, [], Arrangement.CASCODE),
    "grounded first gate": (DUAL_GATE | {"device.pins": "input output 4 V common"}, Scheme.SELF, LADDERS, []),
    "two held pins": (ON_A_CHIP | MORE_CURRENT, Scheme.FEEDBACK, LADDERS, []),
}
NAMES = [*CASES, "networks alone", "buffered Colpitts"]


@cache
def problem_and_circuit(name, **more):
    overrides, scheme, layouts, added, *arrangement = (CASES | HELD_CASES)[name]
    scenario = load_scenario(
        "lna", overrides | {key.replace("__", "."): value for key, value in more.items()}
    )
    with np.errstate(all="ignore"):
        problem = DesignProblem(scenario, load_device(scenario), None)
        problem.powering.driven_a = 0.03 * (scheme is Scheme.STIFF_MIRROR)
        sites = dict(zip(("input", "output", "interstage"), layouts, strict=False))
        design = Design(sites, (problem.request,) * (len(layouts) - 1), scheme, *arrangement)
        choices = [each for each in problem.topology.choices(design) if ": ".join(each[1:]) in added]
        assert {": ".join(each[1:]) for each in choices} == set(added)
        return problem, problem.topology.circuit(replace(design, choices=frozenset(choices))).named()


def _colpitts(package):
    def part(kind, value, nets, role=Role.MATCHING, connection=""):
        return Component(
            kind,
            value,
            role,
            None,
            package,
            nets=tuple(nets.split()),
            key=nets + kind,
            place=Place("input" if "tank" in nets else "stage", connection),
        )

    parts = (
        part("transistor", 0, "base collector emitter", Role.AMPLIFYING),
        part("capacitor", 3e-12, "tank base", connection="series"),
        part("inductor", 8e-9, "tank 0"),
        part("capacitor", 5e-12, "tank tuned"),
        part("capacitor", 4e-12, "tuned 0"),
        part("resistor", 1e4, "tuned tune", Role.BIAS),
        part("capacitor", 4e-12, "base emitter", Role.FEEDBACK),
        part("capacitor", 4e-12, "emitter 0", Role.FEEDBACK),
        part("resistor", 220, "emitter 0", Role.BIAS),
        part("resistor", 4700, "base supply", Role.BIAS),
        part("resistor", 4700, "base 0", Role.BIAS),
        part("resistor", 47, "collector supply", Role.BIAS),
        part("capacitor", 2e-12, "collector follower", Role.BLOCK, "series"),
        part("resistor", 22e3, "follower supply", Role.BIAS),
        part("transistor", 0, "follower supply followed", Role.AMPLIFYING),
        part("resistor", 330, "followed 0", Role.BIAS),
        part("capacitor", 47e-12, "followed out", Role.BLOCK, "series"),
        part("capacitor", 1e-9, "supply 0", Role.BYPASS),
    )  # fmt: skip
    return Circuit(parts, (Supply("supply", 5.0), Supply("tune", 2.0))).named()


def export_of(name):
    problem, circuit = problem_and_circuit(name if name in CASES | HELD_CASES else "common emitter")
    if name == "networks alone":
        networks = tuple(part for part in circuit.parts if part.place.group in ("input", "output"))
        return Export(replace(circuit, parts=networks), problem.library, name, problem.hertz)
    if name == "buffered Colpitts":
        return Export(_colpitts("0402"), problem.library, name, problem.hertz, problem.device, "NPN")
    rest = Rest(problem, circuit)
    amps = {part.name: float(a) for part, a in zip(circuit.transistors, rest.pin_a[0, :, 1], strict=True)}
    device_name = problem.transistor.name
    return Export(
        circuit, problem.library, name, problem.hertz, problem.device, device_name, rest.net_v, amps
    )


PINOUTS = {
    "SOT-23": "base emitter collector",
    "SOT-323": "base emitter collector",
    "SOT-143": "collector emitter base emitter",
    "SOT-143R": "collector emitter base emitter",
    "SOT-343": "base emitter collector emitter",
    "SOT-343R": "emitter base emitter collector",
    "SOT-89": "base emitter collector",
    "SOT-223": "emitter base emitter collector",
    "TO-92": "emitter base collector",
    "TO-220": "base collector emitter",
}


def board_export(name, package="SOT-343", pads=None):
    """With the board's copper in its circuit, and no trimming. `package` may be a footprint's file."""
    export, pads = export_of(name), pads or PINOUTS[package]
    if export.device.type not in ("npn", "pnp"):
        pads = pads.replace("base", "gate").replace("emitter", "source").replace("collector", "drain")
    scenario = load_scenario("lna", {"board.package": package, "board.pads": pads})
    plan = board_plan(scenario, export.device, export.library)
    return replace(export, circuit=on_board(buildable(export.circuit, plan), plan).named(), plan=plan)

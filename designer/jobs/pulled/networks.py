"""Networks for a load-pull's targets, judged by the file at the load that they really present."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from designer.analysis.networks import described
from designer.analysis.stability import StabilityReport
from designer.circuit.graph import SUPPLY, Circuit
from designer.circuit.parts import PartLibrary
from designer.device.pull_surface import PullSurface
from designer.export.files import Export, sweep_hz
from designer.jobs.pulled.damping import Damper, Networks
from designer.jobs.pulled.device import Pulled
from designer.jobs.pulled.target import Target, merit
from designer.scenario.model import Scenario
from designer.scenario.spec import Verdict, judge
from designer.synthesis.networks import Matcher, NetworkFit
from designer.synthesis.problem import impedance_level
from designer.synthesis.select import MOST_CANDIDATES
from designer.topologies.ladders import LadderFactory
from designer.topologies.networks import Side
from instrument.common.arrays import Complexes, Reals
from instrument.common.units import from_dbm, impedance, reflection
from instrument.rf.touchstone import NetworkData
from instrument.rf.twoport import renormalise

_SOURCE_MISMATCH = 0.05  # beyond this, the file's gain may not hold
_DROP = 0.01  # of the supply's voltage, that the feed may take


@dataclass(frozen=True)
class Judged:
    networks: Networks
    merit: float  # the least, over the frequencies
    points: list[dict[str, Any]]
    stability: StabilityReport | None

    @property
    def holds(self) -> bool:
        """Whether the file's figures apply to it, and meet the spec."""
        return self.merit >= 0 and self.networks.fits["input"].mismatch <= _SOURCE_MISMATCH


def networks_for(
    scenario: Scenario,
    pulled: Pulled,
    targets: Sequence[Target],
    surfaces: Sequence[Sequence[PullSurface]],
    supply_v: float | None,
    seed: int,
) -> tuple[Export, dict[str, Any]]:
    """The files, and the result object's `prototype`."""
    hertz, options = np.array(scenario.frequencies_hz), scenario.matching
    library = PartLibrary(options, (float(hertz[0]), float(hertz[-1])))
    sources = np.array([device.source or 0j for device in pulled.devices])
    loads = np.array([each.load for each in targets])
    amps = max(each.figures.get("output_current_a", 0.0) for each in targets)
    dc_ohm = abs(supply_v) / amps if supply_v and amps > 0 else None
    feed = (_DROP * dc_ohm, amps, dc_ohm) if dc_ohm else ()
    ladders: dict[Side, LadderFactory] = {
        "input": LadderFactory(library, impedance_level(sources)),
        "output": LadderFactory(library, impedance_level(loads), *feed),
    }
    damper = Damper(scenario, pulled.small_signal, sources, seed) if pulled.small_signal else None

    def judged(networks: Networks) -> Judged:
        found = [
            _point(scenario, own, networks.fits["input"], networks.fits["output"], n)
            for n, own in enumerate(surfaces)
        ]
        stability = damper.stability(networks) if damper else None
        return Judged(networks, min(value for value, _ in found), [point for _, point in found], stability)

    first = Matcher(ladders["input"], "input", hertz, sources, seed).ranked(MOST_CANDIDATES)[0]
    lasts = Matcher(ladders["output"], "output", hertz, loads, seed).ranked(MOST_CANDIDATES)
    plain = [judged(Networks(ladders, {"input": first, "output": last})) for last in lasts]
    best, notes = options.chosen(sorted(plain, key=lambda each: -each.merit)), list[str]()
    if damper and best.stability and not best.stability.unconditional:
        best, notes = _damped(scenario, best, list(map(judged, damper.damped(best.networks))))
    circuit = best.networks.circuit.named()
    supplies = (replace(x, volts=supply_v or 0.0) if x.net == SUPPLY else x for x in circuit.supplies)
    circuit = replace(circuit, supplies=tuple(supplies))
    response = None
    if damper and (found := best.stability):
        swept = sweep_hz(hertz)
        swept = swept[(swept >= found.from_hz) & (swept <= found.to_hz)]
        s = damper.rest(circuit).small_signal(swept).s[0]
        response = NetworkData(swept, renormalise(s, circuit.port_ohms, 50.0))
    name = scenario.device.part or pulled.pull.path.stem
    export = Export(circuit, library, scenario.name, hertz.tolist(), device_name=name, response=response)
    return export, _described(scenario, best, export, notes)


def _damped(scenario: Scenario, plain: Judged, damped: list[Judged]) -> tuple[Judged, list[str]]:
    """Stability with any load is given up only where the spec does not ask for it and cannot pay for it."""
    asked = scenario.line("stability") is not None

    def rank(each: Judged) -> tuple[bool, bool, bool, bool]:
        assert each.stability is not None
        unconditional = each.stability.unconditional
        return not each.stability.stable, asked and not unconditional, not each.holds, not unconditional

    best = min([plain, *damped], key=rank)
    safe = next((each for each in damped if each.stability and each.stability.unconditional), None)
    shown = safe if best is plain else best
    if shown is None:
        return best, ["No damping at the input was found that makes it stable with any load."]
    cost_db = shown.networks.fits["input"].loss_db - plain.networks.fits["input"].loss_db
    if best is plain:
        return best, [f"Damping for any load would cost {cost_db:.1f} dB of gain, and miss the spec."]
    return best, [
        f"The damping at the input costs {cost_db:.1f} dB of gain, which the drive makes up. Any resistor of "
        "it that is in the bias's path drops the input's DC current."
    ]


def _described(scenario: Scenario, best: Judged, export: Export, notes: list[str]) -> dict[str, Any]:
    (first, last), found, options = best.networks.fits.values(), best.stability, scenario.matching
    verdicts = judge([line for line in scenario.spec if line.name != "stability"], best.points)
    explanation = []
    if best.merit == -np.inf:
        explanation.append("The output network's load lies outside the measured region, so it is not judged.")
    elif best.merit < 0:
        explanation.append(
            f"With stock values, and {first.loss_db:.2f} and {last.loss_db:.2f} dB lost in the networks, a "
            "line or a limit is missed. Parts of higher Q, or a finer matching.series, may help."
        )
    if first.mismatch > _SOURCE_MISMATCH:
        explanation.append(
            f"The input network has a mismatch of {first.mismatch:.2f} to the file's source, so the file's "
            "figures may not hold for it."
        )
    if found and (line := scenario.line("stability")):
        verdicts.append(Verdict(line, None, round(found.least_mu, 6)))
        explanation += ["It is not stable with any load."] * (found.stable and not found.unconditional)
    if found and not found.stable:
        explanation.append("By the device's small-signal S, it oscillates between its own ports.")
    unused = ["matching.supply is not used: the feeds take the file's own bias."] * bool(options.supply)
    unused += ["[board] is not used: a load-pull does not tell the device's package."] * scenario.board.asked
    unknown = "stability under drive and beyond the .s2p's band" if found else "stability"
    return {
        "status": "not_met" if explanation else "met",
        "basis": "load-pull",
        "technology": options.technology,
        "connector_ohm": export.circuit.port_ohms,
        "bias": None,
        "networks": {side: described(export.circuit, side) for side in best.networks.fits},
        "parts": export.rows,
        "files": export.files,
        "spec": [each.to_dict() for each in verdicts],
        "points": best.points,
        "stability": found and vars(found) | {"stable": found.stable, "unconditional": found.unconditional},
        "explanation": explanation,
        "warnings": [*notes, *unused],
        "not_shown": [f"{unknown}, noise, return losses, yield, and what other loads at the harmonics do."],
    }


def amplifier_netlist(circuit: Circuit) -> str:
    """Goes on from the networks' own netlist. The user supplies the transistor's model and its bias."""
    pins: dict[Side, str] = {"input": "in device_in", "output": "out device_out"}
    feeds = {side: [each.net for each in circuit.section(side).supplies] for side in pins}
    lines = [
        "* The whole amplifier. Define `.subckt transistor output input common` with your model of it, and",
        "* bias the last pins as the device was biased when its load was pulled.",
        f".subckt amplifier in out {' '.join([*feeds['input'], *feeds['output']])}",
        *(f"X{side} {' '.join([pins[side], *feeds[side]])} {side}_network" for side in pins),
        "Xdevice device_out device_in 0 transistor",
    ]
    return "\n".join([*lines, ".ends amplifier", ""])


def _point(
    scenario: Scenario, surfaces: Sequence[PullSurface], first: NetworkFit, last: NetworkFit, n: int
) -> tuple[float, dict[str, Any]]:
    """Its merit and its figures at the connectors, at the best drive. Each network has its greatest loss."""
    load, z0 = last.reflections[n : n + 1], scenario.measurement.z0
    point: dict[str, Any] = {"frequency_hz": scenario.frequencies_hz[n]}
    point |= dict.fromkeys(("drive_dbm", "noise_figure_db", "efficiency_pct", "output_power_dbm", "gain_db"))
    for side, fit in (("source", first), ("load", last)):
        point[f"{side}_reflection"] = complex(reflection(impedance(fit.reflections[n]), z0))
    point |= {"input_loss_db": first.loss_db, "output_loss_db": last.loss_db}
    tried = [
        _at_connectors(each, load, first.loss_db, last.loss_db) for each in surfaces if each.covers(load)[0]
    ]
    if not tried:
        return -np.inf, {key: value for key, value in point.items() if value is not None}
    best = max(tried, key=lambda figures: float(merit(scenario, figures)[0]))
    return float(merit(scenario, best)[0]), point | {key: float(values[0]) for key, values in best.items()}


def _at_connectors(
    surface: PullSurface, load: Complexes, input_db: float, output_db: float
) -> dict[str, Reals]:
    own = surface.at(load)
    drive, output = np.array([surface.drive_dbm + input_db]), own["output_power_dbm"] - output_db
    found = own | {"drive_dbm": drive, "output_power_dbm": output, "gain_db": output - drive}
    if "dc_efficiency_pct" in own:
        per_watt = own["dc_efficiency_pct"] / from_dbm(own["output_power_dbm"])
        found["dc_efficiency_pct"] = per_watt * from_dbm(output)
        found["efficiency_pct"] = per_watt * (from_dbm(output) - from_dbm(drive))
    return found

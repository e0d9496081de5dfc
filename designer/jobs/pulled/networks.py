"""Networks for a load-pull's targets, judged by the file at the load that they really present."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from designer.analysis.networks import described
from designer.circuit.parts import PartLibrary
from designer.device.pull_surface import PullSurface
from designer.export.files import Export
from designer.jobs.pulled.target import Target, merit
from designer.scenario.model import Scenario
from designer.scenario.spec import judge
from designer.synthesis.networks import Matcher, NetworkFit
from designer.synthesis.problem import impedance_level
from designer.synthesis.select import MOST_CANDIDATES
from designer.topologies.ladders import LadderFactory
from designer.topologies.networks import Side, lone_networks
from instrument.common.arrays import Complexes, Reals
from instrument.common.units import from_dbm, impedance, reflection

_SOURCE_MISMATCH = 0.05  # beyond this, the file's gain may not hold
_DROP = 0.01  # of the supply's voltage, that the feed may take


def networks_for(
    scenario: Scenario,
    sources: Complexes,
    targets: Sequence[Target],
    surfaces: Sequence[Sequence[PullSurface]],
    supply_v: float | None,
    seed: int,
) -> tuple[Export, dict[str, Any]]:
    """The files, and the result object's `prototype`."""
    hertz, options = np.array(scenario.frequencies_hz), scenario.matching
    library = PartLibrary(options, (float(hertz[0]), float(hertz[-1])))
    loads = np.array([each.load for each in targets])
    amps = max(each.figures.get("output_current_a", 0.0) for each in targets)
    dc_ohm = abs(supply_v) / amps if supply_v and amps > 0 else None
    feed = (_DROP * dc_ohm, amps, dc_ohm) if dc_ohm else ()
    ladders: dict[Side, LadderFactory] = {
        "input": LadderFactory(library, impedance_level(sources)),
        "output": LadderFactory(library, impedance_level(loads), *feed),
    }
    first = Matcher(ladders["input"], "input", hertz, sources, seed).ranked(MOST_CANDIDATES)[0]
    fits = Matcher(ladders["output"], "output", hertz, loads, seed).ranked(MOST_CANDIDATES)
    judged = [(fit, [_point(scenario, own, first, fit, n) for n, own in enumerate(surfaces)]) for fit in fits]
    judged.sort(key=lambda pair: -min(value for value, _ in pair[1]))
    last, found = options.chosen(judged)
    chosen: dict[Side, NetworkFit] = {"input": first, "output": last}
    circuit = lone_networks(
        {side: (ladders[side], fit.layout) for side, fit in chosen.items()},
        {part.key: (part.value, part.width_m) for fit in chosen.values() for part in fit.network.parts},
    ).named()
    export, points = Export(circuit, library, scenario.name, hertz.tolist()), [point for _, point in found]
    verdicts, worst = judge(scenario.spec, points), min(value for value, _ in found)
    explanation = []
    if worst == -np.inf:
        explanation.append("The output network's load lies outside the measured region, so it is not judged.")
    elif worst < 0:
        explanation.append(
            f"With stock values, and {first.loss_db:.2f} and {last.loss_db:.2f} dB lost in the networks, a "
            "line or a limit is missed. Parts of higher Q, or a finer matching.series, may help."
        )
    if first.mismatch > _SOURCE_MISMATCH:
        explanation.append(
            f"The input network has a mismatch of {first.mismatch:.2f} to the file's source, so the file's "
            "figures may not hold for it."
        )
    return export, {
        "status": "not_met" if explanation else "met",
        "basis": "load-pull",
        "technology": options.technology,
        "connector_ohm": circuit.port_ohms,
        "bias": None,
        "networks": {side: described(fit.network, side) for side, fit in chosen.items()},
        "parts": export.rows,
        "files": export.files,
        "spec": [each.to_dict() for each in verdicts],
        "points": points,
        "explanation": explanation,
        "warnings": ["matching.supply is not used: the feeds take the file's own bias."]
        * bool(options.supply),
        "not_shown": [
            "stability, noise, return losses, yield, and the effect of other loads at the harmonics."
        ],
    }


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

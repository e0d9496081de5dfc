"""An amplifier's prototype: the chosen candidate, as the result object and as files."""

from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from designer.analysis.corners import corners
from designer.analysis.curves import curves
from designer.analysis.linearity import Linearity, conducts
from designer.analysis.networks import described, network_of, presented
from designer.analysis.simulation import stresses
from designer.analysis.targets import BenchTargets
from designer.analysis.tolerance import BUILDS
from designer.circuit.admittances import Sweep
from designer.device.load import Device
from designer.export.circuit_file import write_circuit
from designer.progress import Progress, silent
from designer.scenario.figures import LINEARITY
from designer.scenario.model import Scenario
from designer.synthesis import explain, warnings
from designer.synthesis.amplifier import amplifier_candidates
from designer.synthesis.candidate import Candidate
from designer.synthesis.problem import DesignProblem
from designer.synthesis.prototype import circuit_summary, export_of, missing_candidate
from designer.topologies.bias import Scheme
from designer.topologies.supply import within_supply
from instrument.common.arrays import Complexes
from instrument.common.units import impedance, reflection

_ALWAYS_PRESENT = (
    "drive_dbm",
    "gain_db",
    "output_power_dbm",
    "noise_figure_db",
    "efficiency_pct",
    "supply_current_a",
    "oip3_dbm",
    "iip3_dbm",
    "output_p1db_dbm",
    "input_p1db_dbm",
)
_SIDES = {"source": "input", "load": "output"}
_SPARE = 0.15  # asked of the bench beyond a shortfall, in weighed decibels


def build_amplifier(
    scenario: Scenario,
    device: Device,
    targets: BenchTargets | None,
    seed: int = 0,
    progress: Progress = silent,
) -> "AmplifierPrototype":
    """Raises `SolveError` if no circuit at all could be simulated."""
    # A fit's wilder trials overflow; it treats what is not finite as far off.
    with np.errstate(all="ignore"):
        return AmplifierPrototype(
            amplifier_candidates(DesignProblem(within_supply(scenario), device, targets), seed, progress)
        )


class AmplifierPrototype:
    def __init__(self, ranked: list[Candidate]) -> None:
        self.ranked, self.problem = ranked, ranked[0].problem
        self.chosen = self.problem.library.options.chosen(ranked)
        self.rest = self.chosen.simulated[0].rest
        self.export = export_of(
            self.rest, stresses(self.chosen.simulated[0].rest, self.chosen.simulated[0].running)
        )

    @property
    def met(self) -> bool:
        return self.chosen.met

    @property
    def margins_wanted(self) -> dict[str, float]:
        """Of the best candidate: a user's pick must not send the search on. Damping is paid for in gain."""
        best = self.ranked[0]
        lacking = {
            each.line.name: _SPARE * each.line.scale - each.margin for each in best.worst if not each.met
        }
        damped = lacking.pop("stability", None) is not None or best.stable is False
        if damped and best.stability is not None and self.problem.scenario.line("gain"):
            lacking["gain"] = lacking.get("gain", 0.0) + 1.0
        lacking.pop("gain_flatness", None)
        if "load_vswr" in lacking:  # no bench reading bears on it, so a return would only cost time
            return {}
        return {name: float(more) for name, more in lacking.items() if np.isfinite(more)}

    @property
    def stage_parts(self) -> list[str]:
        return [
            row["name"]
            for row in self.export.rows
            if row["network"] == "stage" and self.chosen.design.has_stage
        ]

    def write(self, folder: Path) -> None:
        self.export.write(folder)
        write_circuit(self.export.circuit, self.export.card.pins if self.export.card else None, folder)

    def to_dict(self) -> dict[str, Any]:
        with np.errstate(all="ignore"):
            return self._described

    def networks_at(self, hertz: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """For the input's network and the output's: what it presents, and what it loses in dB."""
        sweep = Sweep(self.problem.library, hertz, "netlist")
        found = (presented(network_of(self.chosen.circuit, side), sweep) for side in ("input", "output"))
        return [(gammas[0], loss_db[0]) for gammas, loss_db in found]

    @cached_property
    def _described(self) -> dict[str, Any]:
        problem, chosen, options = self.problem, self.chosen, self.problem.library.options
        at_corners, found = corners(chosen.simulated[0], problem.span_hz), chosen.stability
        losses = [float(loss_db.max()) for _, loss_db in self.networks_at(problem.checked_hz)]
        rows = [
            each.to_dict() for line in problem.scenario.spec for each in chosen.judged(line, chosen.points)
        ]
        celsius = [corner.celsius for corner in problem.held_corners]
        worst = [
            each.to_dict() | ({"temperature_c": celsius[n]} if n else {}) for each, n in chosen.worst_corners
        ]
        return circuit_summary(self.rest, self.export, chosen.design.scheme, self.met) | {
            "topology": explain.topology(chosen),
            "reasons": explain.reasons(chosen),
            "spec": rows + [row for row in worst if not row["met"] and row not in rows],
            "worst": worst,
            "points": self._points(),
            "harmonic_targets": self._harmonic_targets(),
            "limits": chosen.limits,
            "candidates": [self._summary(rank, each) for rank, each in enumerate(self.ranked, 1)],
            "stability": found
            and vars(found) | {"stable": found.stable, "unconditional": found.unconditional},
            "mismatch": chosen.mismatch and asdict(chosen.mismatch),
            "yield": vars(chosen.yield_) | {"builds": BUILDS, "tolerance_pct": options.tolerance},
            "corners": at_corners,
            "highlights": self._highlights(losses),
            "explanation": explain.shortfall(chosen, losses),
            "warnings": [
                *warnings.warnings(chosen, at_corners),
                *missing_candidate(options.candidate, self.ranked),
            ],
            "not_shown": warnings.not_shown(chosen),
            "curves": curves(chosen.simulated[0], found),
        }

    def _points(self) -> list[dict[str, Any]]:
        z0 = self.problem.scenario.measurement.z0
        points: list[dict[str, Any]] = [
            dict.fromkeys(_ALWAYS_PRESENT) | point for point in self.chosen.points
        ]
        hertz, unasked = self.problem.hertz, LINEARITY - self.problem.linearity_lines
        found = Linearity(self.rest, hertz, self.rest.small_signal(hertz).s21, unasked, None).figures
        for key, values in found.items() if self.chosen.stable is not False else ():
            for point, value in zip(points, values[0].tolist(), strict=True):
                point[key] = value
        for (target, side), (gammas, loss_db) in zip(
            _SIDES.items(), self.networks_at(self.problem.hertz), strict=True
        ):
            for point, gamma, loss in zip(
                points, reflection(impedance(gammas), z0).tolist(), loss_db.tolist(), strict=True
            ):
                point |= {f"{target}_reflection": [gamma.real, gamma.imag], f"{side}_loss_db": loss}
        return points

    def _presented(self, order: int) -> dict[str, Complexes]:
        """By side, at this multiple of the spec's frequencies and against the result's impedance."""
        found, z0 = self.networks_at(order * self.problem.hertz), self.problem.scenario.measurement.z0
        return {side: reflection(impedance(each[0]), z0) for side, each in zip(_SIDES, found, strict=True)}

    def _harmonic_targets(self) -> list[dict[str, Any]] | None:
        """With the carrier's own, since other harmonic terminations want another load."""
        if not self.chosen.harmonics_matter:
            return None
        found = {
            f"{side}{order if order > 1 else ''}_reflection": gammas
            for order in (1, 2, 3)
            for side, gammas in self._presented(order).items()
        }
        return [
            {"frequency_hz": hertz} | {key: [each[n].real, each[n].imag] for key, each in found.items()}
            for n, hertz in enumerate(self.problem.hertz.tolist())
        ]

    def _summary(self, rank: int, candidate: Candidate) -> dict[str, Any]:
        tightest = candidate.tightest if candidate.tightest and candidate.tightest.value is not None else None
        unit = tightest.line.figure.unit if tightest else None
        return {
            "rank": rank,
            "chosen": candidate is self.chosen,
            "met": candidate.met,
            "stable": candidate.stable,
            "input": described(candidate.circuit, "input"),
            "stage": explain.topology(candidate),
            "output": described(candidate.circuit, "output"),
            "part_count": len(candidate.circuit.bought),
            "margin": tightest.margin if tightest else None,
            "margin_unit": unit,
            "margin_db": tightest.margin if tightest and unit and unit.startswith("dB") else None,
            "limiting": candidate.tightest.line.name if candidate.tightest else None,
            "yield_pct": candidate.yield_.pct,
        }

    def _highlights(self, losses: list[float]) -> list[tuple[str, str]]:
        chosen = self.chosen
        said = [("Network loss", f"{losses[0]:.2f} dB at the input, {losses[1]:.2f} dB at the output")]
        if len(chosen.checked) > 1:
            said.append(("Checked at", f"{len(chosen.checked)} frequencies across the band"))
        if chosen.mismatch and chosen.mismatch.phases:
            said.append(("Load mismatch", explain.mismatch_text(chosen.mismatch)))
        if chosen.harmonics_matter:
            middle = len(self.problem.hertz) // 2
            second, third = (self._presented(order)["load"][middle] for order in (2, 3))
            polar = (f"{abs(each):.2f} ∠ {np.angle(each, deg=True):.0f}°" for each in (second, third))
            said.append(("Harmonic loads", "Γ = {} at the second, {} at the third".format(*polar)))
        if conducts(self.rest):
            spacing = explain.hertz_text(self.problem.scenario.tone_spacing_hz)
            said.append(("Intercepts", f"for two weak tones {spacing} apart, on the worse sideband"))
        elif self.problem.has_card:
            said.append(("IP3 and P1dB", "none: the transistor is off at rest, so it has no linear range"))
        if chosen.design.scheme is not Scheme.TWO_SUPPLIES:
            said.append(("Bias circuit", str(chosen.design.scheme)))
        if len(self.ranked) > 1:
            rank = self.ranked.index(chosen) + 1
            said.append(("Candidate", f"{rank} of {len(self.ranked)}; matching.candidate picks another"))
        return said

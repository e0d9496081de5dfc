"""From an oscillation on the bench to a circuit: the result object's `prototype`, and its files."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from designer.device.load import Device
from designer.progress import Event, Progress, silent
from designer.prototype.board import Board
from designer.prototype.brief import Brief
from designer.prototype.exports import board_files, write_board
from designer.prototype.oscillator import behaviour, remarks
from designer.prototype.oscillator.candidate import Candidate
from designer.prototype.oscillator.contest import ranked_candidates
from designer.prototype.oscillator.networks import TRIMMER, close_sweep, loaded_quality
from designer.prototype.oscillator.predicted import Predictor
from designer.prototype.oscillator.simulated import Simulator
from designer.prototype.parts_list import part_rows
from designer.prototype.task import Task
from designer.scenario.model import Scenario
from designer.scenario.spec import judge
from instrument.common.units import impedance, reflection
from instrument.interface.readings import Reading, SMeasurement

_ALWAYS_PRESENT = (
    *("drive_dbm", "gain_db", "noise_figure_db"),
    *("output_power_dbm", "phase_noise_dbc_hz", "harmonics_dbc", "efficiency_pct"),
)
_SPARE = 0.3  # asked of the bench beyond a shortfall, in decibels or their like


def build_oscillator(
    scenario: Scenario,
    device: Device,
    measured: Sequence[SMeasurement],
    searched: Sequence[Reading] = (),
    seed: int = 0,
    progress: Progress = silent,
) -> "OscillatorPrototype | NoOscillator":
    task = Task(scenario, device, Brief.of(measured, searched))
    if task.stage is None and not np.isfinite(measured[0].s).all():
        return NoOscillator(
            task, "With no card and no measured S, there is nothing to predict a circuit from."
        )
    with np.errstate(all="ignore"):
        tester = Simulator(task) if task.stage else Predictor(task, measured[0])
        ranked = ranked_candidates(tester, seed, progress)
        if not ranked:
            return NoOscillator(task, remarks.NOTHING_RUNS)
        progress(Event("prototype", "Checking tuning, pushing, pulling and yield"))
        return OscillatorPrototype(ranked, seed)


def _common(task: Task, met: bool) -> dict[str, Any]:
    return {
        "status": "met" if met else "not_met",
        "basis": "model" if task.stage else "measured",
        "technology": task.kit.options.technology,
    }


class NoOscillator:
    stage_parts = ()
    met = False

    def __init__(self, task: Task, reason: str) -> None:
        self._task, self._reason = task, reason
        self.margins_wanted: dict[str, float] = {}

    def to_dict(self) -> dict[str, Any]:
        spec = [verdict.to_dict() for verdict in judge(self._task.scenario.spec, [{}])]
        return _common(self._task, False) | {"spec": spec, "points": [], "explanation": [self._reason]}

    def write(self, folder: Path) -> None:
        """There is no circuit to write."""


class OscillatorPrototype:
    stage_parts = ()

    def __init__(self, ranked: Sequence[Candidate], seed: int) -> None:
        self.ranked, self.task, self._seed = ranked, ranked[0].tester.task, seed
        self.chosen = self.task.kit.options.chosen(ranked)
        self.board = self._board(self.chosen)

    def _board(self, candidate: Candidate) -> Board:
        return Board.of(self.task.kit, *candidate.circuit.networks, candidate.circuit.biasing)

    @property
    def met(self) -> bool:
        return self.chosen.met

    @property
    def margins_wanted(self) -> dict[str, float]:
        """Of the best candidate, so that a user's pick does not change the ranking."""
        return {
            verdict.line.name: _SPARE * verdict.line.scale - verdict.margin
            for verdict in self.ranked[0].verdicts
            if -np.inf < verdict.margin < 0 and verdict.line.name != "frequency"
        }

    def write(self, folder: Path) -> None:
        write_board(self.board, self.task.device, folder, [self.task.kit.hertz], self.task.scenario.name)

    def to_dict(self) -> dict[str, Any]:
        with np.errstate(all="ignore"):
            return self._described

    @cached_property
    def _described(self) -> dict[str, Any]:
        chosen, parts = self.chosen, part_rows(self.board)
        trimmer = next(row for row in parts if TRIMMER in row["role"])
        tuned = behaviour.tuning(chosen)
        farads, hertz = [each.circuit.trimmer_f for each in tuned], [each.frequency_hz for each in tuned]
        powers = [each.figures["output_power_dbm"] if each.state else None for each in tuned]
        side = chosen.circuit.resonator
        quality = loaded_quality(close_sweep(self.task.kit).response(chosen.circuit.networks[side]))
        described = _common(self.task, self.met) | {
            "spec": [verdict.to_dict() for verdict in chosen.verdicts],
            "points": [self._point()],
            "bias": self._bias(),
            "limits": chosen.limits,
            "networks": {side: network.describe() for side, network in self.board.networks.items()},
            "parts": parts,
            "candidates": [self._summary(rank, each) for rank, each in enumerate(self.ranked, 1)],
            "resonator": {"side": side.name.lower(), "loaded_q": quality.item()},
            "trimmer": {
                "name": trimmer["name"],
                "value_f": trimmer["value"],
                "range_f": [farads[0], farads[-1]],
                "range_hz": [min(hertz), max(hertz)],
            },
            "start_up": behaviour.start_up(chosen),
            "pushing_hz_per_v": behaviour.pushing_hz_per_v(chosen),
            "pulling": behaviour.pulling(chosen),
            "yield": behaviour.trimmed_yield(chosen, self._seed),
            "files": board_files(self.board, self.task.device),
            "curves": {
                "phase_noise": behaviour.phase_noise(chosen.running),
                "tuning": {"part": trimmer["name"], "unit": "pF", "value": [1e12 * each for each in farads]}
                | {"frequency_hz": hertz, "output_power_dbm": powers},
            },
        }
        warnings = list(remarks.warnings(chosen, described))
        if (asked := self.task.kit.options.candidate) > len(self.ranked):
            warnings.append(f"There is no candidate {asked}, so the last of {len(self.ranked)} is used.")
        return described | {
            "highlights": list(remarks.highlights(described)),
            "explanation": list(remarks.explanation(chosen)),
            "warnings": warnings,
            "not_shown": remarks.not_shown(chosen),
        }

    def _point(self) -> dict[str, Any]:
        chosen, tester, z0 = self.chosen, self.chosen.tester, self.task.scenario.measurement.z0
        point: dict[str, Any] = dict.fromkeys(_ALWAYS_PRESENT) | dict(chosen.running.figures)
        if isinstance(tester, Simulator):
            point["phase_noise_offset_hz"] = tester.offset_hz
        presented = tester.terminations(chosen.circuit)(np.array([chosen.running.frequency_hz]))
        for side, gammas in zip(("source", "load"), presented, strict=True):
            gamma = reflection(impedance(gammas), z0).item()
            point[f"{side}_reflection"] = [gamma.real, gamma.imag]
        return point

    def _bias(self) -> dict[str, Any] | None:
        running, biasing = self.chosen.running, self.board.biasing
        if biasing is None:
            return None
        resting = self.task.core(biasing, self.chosen.tester.ohms(running.circuit)).resting()
        return self.board.bias_at(resting)

    def _summary(self, rank: int, candidate: Candidate) -> dict[str, Any]:
        limiting, margin = candidate.tightest
        return {
            "rank": rank,
            "chosen": candidate is self.chosen,
            "met": candidate.met,
            "input": candidate.circuit.input.describe(),
            "output": candidate.circuit.output.describe(),
            "part_count": len(part_rows(self._board(candidate))),
            "margin_db": margin if limiting else None,
            "limiting": limiting,
        }

"""A finished amplifier, judged across the whole band."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from designer.analysis.corners import HOLDING, bias_drift, limits_of
from designer.analysis.mismatch import Mismatch, is_driven, survived
from designer.analysis.rest import Rest
from designer.analysis.simulation import SimulatedCircuit, resistor_heat_w
from designer.analysis.stability import StabilityReport, at_rest, dense_grid, encirclements, examine
from designer.analysis.stage import is_quiet
from designer.analysis.targets import interpolated
from designer.analysis.tolerance import MonteCarlo, Yield
from designer.board.extraction import on_board
from designer.circuit.admittances import Sweep
from designer.circuit.graph import Circuit
from designer.circuit.small_signal import SmallSignal
from designer.scenario.figures import FIGURES
from designer.scenario.spec import FAR_OUT, SpecLine, Verdict, judge, least_margins
from designer.synthesis.local_model import RINGING, StabilityGrid
from designer.synthesis.problem import EFFICIENCIES, DesignProblem
from designer.synthesis.proposal import USUAL_PARTS, Proposal
from designer.synthesis.trim import Aim, Trial, on_stock, trimmed
from designer.topologies.amplifier import Arrangement, Design
from designer.topologies.bias import Scheme
from instrument.common.arrays import Reals
from instrument.interface.limits import LIMITED_FIGURES

_FULL_MARGIN = 0.55  # more than this earns no better rank
_PART_WORTH, _YIELD_WORTH, _WISH_WORTH = 0.04, 0.005, 2.0
_MEASURABLE_WORTH = 0.15
_PASS_OR_FAIL = ("stability", "load_vswr")  # once met, they have no margin to tell
_GOAL_WORTH = 0.5  # for each decibel
_SHAPEABLE_PCT, _THIN_PCT, _HELD_PCT = 30.0, 1.5, 2.5
_BLEEDS = (0.7, 1.5, 3.0, 6.0)
_BUILDS_AT_ONCE = 100
_POINT_KEYS = (*(figure.key for figure in FIGURES.values()), *LIMITED_FIGURES.values())


@dataclass(frozen=True, eq=False)
class Candidate:
    design: Design
    trial: Trial
    simulated: list[SimulatedCircuit]  # at `checked_hz`, for each held corner
    stability: StabilityReport | None  # the worst of the held corners
    seed: int

    @property
    def problem(self) -> DesignProblem:
        return self.trial.problem

    @property
    def circuit(self) -> Circuit:
        return self.trial.circuit

    @property
    def shape(self) -> object:
        return self.design.shape

    def checked_at(self, corner: int) -> list[dict[str, float]]:
        """The figures at each frequency checked."""
        simulated = self.simulated[corner]
        found = {
            key: np.broadcast_to(simulated.figures[key][0], simulated.hertz.shape)
            for key in _POINT_KEYS
            if key in simulated.figures
        }
        found |= {"frequency_hz": simulated.hertz, "drive_dbm": simulated.drive_dbm[0]}
        return [
            {key: float(value[place]) for key, value in found.items()}
            for place in range(len(simulated.hertz))
        ]

    @cached_property
    def checked(self) -> list[dict[str, float]]:
        return self.checked_at(0)

    @cached_property
    def points(self) -> list[dict[str, float]]:
        """Those at the spec's own frequencies."""
        return [point for point in self.checked if point["frequency_hz"] in self.problem.hertz]

    def judged(self, line: SpecLine, points: list[dict[str, float]], corner: int = 0) -> list[Verdict]:
        if line.name == "stability":
            return [Verdict(line, None, self.stability.least_mu if self.stability else None)]
        if line.name == "load_vswr":
            return [Verdict(line, None, self.mismatch.survived_vswr if self.mismatch else None)]
        if line.at_hz is not None or line.name == "supply_current":
            value = self.simulated[corner].judged.get(self.problem.key_of(line))
            return [Verdict(line, line.at_hz, None if value is None else float(value[0, 0]))]
        return judge([line], self.checked_at(corner) if line.name == "gain_flatness" else points)

    @cached_property
    def mismatch(self) -> Mismatch | None:
        """Where it is asked for, or else for a stage that is driven hard."""
        line = self.problem.scenario.line("load_vswr")
        if not self.problem.has_card or not (line or (self.stable and is_driven(self.simulated[0]))):
            return None
        if self.stable is False:
            return Mismatch(1.0, 0, None)
        return survived(self.simulated, line.min) if line else survived(self.simulated[:1])

    @cached_property
    def worst_corners(self) -> list[tuple[Verdict, int]]:
        """Each spec line where it is worst, between the points too, and the held corner at which it is."""
        checked = [self.checked_at(corner) for corner in range(len(self.simulated))]
        return [
            min(
                ((each, n) for n, points in enumerate(checked) for each in self.judged(line, points, n)),
                key=lambda pair: pair[0].margin,
            )
            for line in self.problem.scenario.spec
        ]

    @property
    def worst(self) -> list[Verdict]:
        return [verdict for verdict, _ in self.worst_corners]

    @cached_property
    def limits(self) -> list[dict[str, Any]]:
        by_corner = zip(*map(limits_of, self.simulated), strict=True)
        return [
            max(rows, key=lambda row: (not row["met"], row["value"] * (row["min"] is None)))
            for rows in by_corner
        ]

    @property
    def stable(self) -> bool | None:
        return self.stability.stable if self.stability else None

    @property
    def judged_in_temperature(self) -> bool:
        return self.problem.has_card or self.problem.scenario.temperature_c is None

    @property
    def met(self) -> bool:
        within = all(verdict.met for verdict in self.worst) and all(row["met"] for row in self.limits)
        settled = not (self.stability and self.stability.unsettled)
        return within and self.stable is not False and settled and self.judged_in_temperature

    @property
    def robust(self) -> bool:
        """Unconditionally stable, with the vias off too."""
        return self.stability is None or (
            self.stability.unconditional and self.stability.least_mu_vias_off >= 1
        )

    @cached_property
    def drift(self) -> float:
        """Of the current over the corners, where one supply is meant to hold it."""
        held = (
            self.design.scheme not in (Scheme.TWO_SUPPLIES, Scheme.DIVIDER)
            and self.problem.request is not None
        )
        return bias_drift(Rest(self.problem, self.circuit, warm=self.simulated[0].rest)) if held else 0.0

    @cached_property
    def measurable(self) -> bool:
        """Whether its stage alone is stable in 50 Ω, as it must be to be measured."""
        return not self.design.has_stage or is_quiet(self.simulated[0].rest)

    @property
    def suffices(self) -> bool:
        return (
            self.met
            and self.surplus_parts == 0
            and (self.robust or not self.trial.aim.objective.unconditional)
        )

    @property
    def surplus_parts(self) -> int:
        return max(len(self.circuit.bought) - USUAL_PARTS, 0) * (
            self.design.arrangement is Arrangement.SINGLE
        )

    @cached_property
    def tightest(self) -> Verdict | None:
        """The spec line with least margin for its scale."""
        lines = [
            verdict for verdict in self.worst if verdict.line.name not in _PASS_OR_FAIL or not verdict.met
        ]
        return min(lines, key=lambda verdict: verdict.margin / verdict.line.scale, default=None)

    @property
    def margin(self) -> float:
        """That line's, in weighed decibels."""
        return max(self.tightest.margin / self.tightest.line.scale, -FAR_OUT) if self.tightest else np.inf

    def least(self, name: str) -> float:
        """Of one figure, across the band."""
        return min(point.get(FIGURES[name].key, -FAR_OUT) for point in self.checked)

    @property
    def harmonics_matter(self) -> bool:
        """Whether it is driven so hard that their terminations bear on an efficiency that is asked for."""
        return self.problem.seeks_efficiency and self.least("dc_efficiency") > _SHAPEABLE_PCT

    @property
    def lacks_efficiency(self) -> bool:
        """Whether better harmonic terminations would be worth a search."""
        short = any(each.line.name in EFFICIENCIES and each.margin < _THIN_PCT for each in self.worst)
        return self.harmonics_matter and (short or self.problem.scenario.search.maximise in EFFICIENCIES)

    @cached_property
    def rank(self) -> tuple[bool, bool, bool, float]:
        if not self.met:
            missed = sum(np.clip(-each.margin / each.line.scale, 0, 30) for each in self.worst)
            return (
                True,
                self.stable is False,
                not self.robust and missed > 3,
                missed + sum(not row["met"] for row in self.limits),
            )
        worth = (
            min(self.margin, _FULL_MARGIN) + min(self.yield_.margin_db, _FULL_MARGIN)
        ) / 2 + _YIELD_WORTH * self.yield_.pct
        worth -= (
            _PART_WORTH * (len(self.circuit.bought) + 10 * self.surplus_parts) + _WISH_WORTH * self.trial.cost
        )
        search = self.problem.scenario.search
        if name := search.maximise_in_circuit or (search.maximise if self.problem.seeks_efficiency else None):
            worth += _GOAL_WORTH * self.least(name) / FIGURES[name].scale
        return False, not self.robust, self.drift > HOLDING, -worth - _MEASURABLE_WORTH * self.measurable

    @cached_property
    def yield_(self) -> Yield:
        return MonteCarlo(self.circuit, self.problem.library).estimate(
            self.margins, self._unstable, self.seed
        )

    def _rows(self, values: Reals) -> Reals:
        trial = self.trial
        return np.hstack(
            [trial.scale.variables(values), np.tile(trial.start[values.shape[1] :], (len(values), 1))]
        )

    def margins(self, values: Reals) -> dict[str, Reals]:
        """A line that cannot be judged fails in every build."""
        unknown = {
            each.line.name: np.full(len(values), -FAR_OUT) for each in self.worst if each.value is None
        }
        found = least_margins(self.problem.bounds, self.trial.figures(self._rows(values))[0])
        return {name: np.broadcast_to(margin, len(values)) for name, margin in found.items()} | unknown

    def _unstable(self, values: Reals) -> np.ndarray:
        """A build has other unstable poles than the nominal circuit if its determinant turns otherwise."""
        problem, rest = self.problem, self.simulated[0].rest
        asked = problem.scenario.line("stability") is not None
        if self.stability is None or problem.span_hz is None or not self.stability.stable:
            return np.full(len(values), asked or self.stability is not None)
        if asked or self.robust:
            estimate = self.trial.figures(self._rows(values))[1]
            nominal_h = self.trial.aim.grid.corner >= 0
            return asked & (estimate.linear.rollett_k[:, self.trial.model.wide][:, nominal_h].min(axis=1) < 1)
        hertz = dense_grid(problem, problem.span_hz)[::2]
        sweep, blocks = Sweep(problem.library, hertz, "table"), rest.transistors(hertz, rows=1)[0]
        found = []
        for some in np.array_split(values, max(len(values) // _BUILDS_AT_ONCE, 1)):
            stamps = sweep.stamps(self.circuit, np.vstack([self.circuit.values, some]))
            turns = encirclements(SmallSignal(self.circuit, stamps, blocks)).sum(axis=1)
            found.append(turns[1:] != turns[0])
        return np.concatenate(found)


def holding_bias(problem: DesignProblem, design: Design) -> Design:
    """With the plainest bias circuit that holds the current, and the divider that holds it best."""
    if design.scheme is not Scheme.FEEDBACK:
        return design
    drifts = {
        bleed: bias_drift(Rest(problem, problem.topology.circuit(replace(design, bleed=bleed))))
        for bleed in _BLEEDS
    }
    design = replace(design, bleed=min(drifts, key=drifts.__getitem__))
    return design if drifts[design.bleed] < HOLDING else _mirrored(problem, design) or design


def _mirrored(problem: DesignProblem, design: Design) -> Design | None:
    offered = Scheme.MIRROR in problem.powering.schemes(design.biases[0], one_supply=True)
    return replace(design, scheme=Scheme.MIRROR) if offered and design.scheme is Scheme.FEEDBACK else None


def finished(proposal: Proposal, aim: Aim, steps: int, seed: int) -> Candidate:
    """Trimmed, put on stock values and judged; once more with an active bias if the resistors' does not
    hold.
    """
    problem = aim.objective.problem
    design = holding_bias(problem, proposal.design)
    found = _finished(design, proposal.drive_dbm, aim, steps, seed)
    if (
        found.drift > HOLDING
        and found.margin > -1
        and (active := _mirrored(problem, as_proposed(found).design))
    ):
        return min(
            found,
            _finished(active, found.trial.drive_dbm, found.trial.aim, steps, seed),
            key=lambda each: each.rank,
        )
    return found


def _finished(design: Design, drive_dbm: Reals, aim: Aim, steps: int, seed: int) -> Candidate:
    """Where the judging finds trouble between the frequencies fitted, it is trimmed again."""
    problem = aim.objective.problem
    trial = Trial(aim, _as_built(problem, problem.topology.circuit(design)), drive_dbm)
    for last in (False, True):
        trial = _rebuilt(_stocked(_rebuilt(_rated(trimmed(trial, steps)))))
        candidate = judged(design, trial, seed)
        missed_hz = [
            each.frequency_hz or 0.0
            for each in candidate.worst
            if not each.met and each.frequency_hz in problem.checked_hz
        ]
        steady = candidate.robust if aim.objective.unconditional else candidate.stable is not False
        if last or trial.margin < -0.1 or (candidate.met and steady):
            break
        ringing_hz = np.outer(
            candidate.stability.unstable_hz if candidate.stability else (), (0.93, 1.0, 1.07)
        ).ravel()
        grid = trial.aim.grid.joined(
            StabilityGrid.of(np.clip(ringing_hz, *(problem.span_hz or (0, 0))), 0.0, RINGING)
        )
        trial = trial.aimed(Aim(aim.objective, np.union1d(trial.aim.hertz, missed_hz), grid))
    return candidate


def _stocked(trial: Trial) -> Trial:
    """With a goal lowered to what is reached: one beyond it would draw the values far from the trial's."""
    objective, name = trial.aim.objective, trial.problem.scenario.search.maximise
    if name not in EFFICIENCIES or not trial.problem.seeks_efficiency:
        return on_stock(trial)
    reached = float(trial.simulated[0].figures[FIGURES[name].key][0].min())
    found = on_stock(trial.aimed(replace(trial.aim, objective=replace(objective, goal=reached - _HELD_PCT))))
    return found.aimed(replace(found.aim, objective=objective))


def _as_built(problem: DesignProblem, circuit: Circuit) -> Circuit:
    return on_board(circuit.drawn, problem.board) if problem.board else circuit


def _rebuilt(trial: Trial) -> Trial:
    """A line's new length, or a larger resistor, moves a board's copper."""
    circuit = _as_built(trial.problem, trial.circuit)
    return trial if circuit == trial.circuit else Trial(trial.aim, circuit, trial.drive_dbm, trial)


def _rated(trial: Trial) -> Trial:
    """With each resistor in a package that can bear its heat."""
    simulated, library = trial.simulated[0], trial.problem.library
    heat = resistor_heat_w(simulated.rest, simulated.driven.waveforms if simulated.driven else ())
    parts = tuple(
        library.bearing(part, heat[part.key]) if part.key in heat else part for part in trial.circuit.parts
    )
    return (
        trial
        if parts == trial.circuit.parts
        else Trial(trial.aim, replace(trial.circuit, parts=parts), trial.drive_dbm, trial)
    )


def judged(design: Design, trial: Trial, seed: int = 0) -> Candidate:
    problem, hertz = trial.problem, trial.problem.checked_hz
    drive_dbm = interpolated(hertz, problem.knots_hz, trial.drive_dbm)[None]
    simulated = [
        SimulatedCircuit(
            Rest(problem, trial.circuit, near.rest.corner, warm=near.rest), hertz, drive_dbm, near
        )
        for near in trial.simulated
    ]
    stability = None
    if problem.span_hz is not None:
        reports = [
            examine(simulated[0], problem.span_hz),
            *(at_rest(each.rest, problem.span_hz) for each in simulated[1:]),
        ]
        worst = min(reports, key=lambda each: (each.stable, each.least_mu))
        least_off = min(each.least_mu_vias_off for each in reports)
        stability = replace(
            worst,
            stable_under_drive=reports[0].stable_under_drive,
            unsettled=reports[0].unsettled,
            least_mu_vias_off=least_off,
        )
    return Candidate(design, trial, simulated, stability, seed)


def as_proposed(candidate: Candidate) -> Proposal:
    """Its design with the values and the bias that trimming gave."""
    design, figures = candidate.design.with_values_of(candidate.circuit), candidate.simulated[0].figures
    if candidate.problem.table.varies:
        two = design.scheme is Scheme.TWO_SUPPLIES
        volts = candidate.circuit.values[-1:] if two else figures["output_voltage_v"][0]
        pairs = zip(design.biases, volts.tolist(), figures["quiescent_current_a"][0].tolist(), strict=False)
        design = replace(
            design,
            biases=tuple(replace(each, output_voltage_v=v, quiescent_current_a=a) for each, v, a in pairs),
        )
    return Proposal(design, candidate.trial.drive_dbm, candidate.trial.cost, len(candidate.circuit.bought))

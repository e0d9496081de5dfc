"""A finished oscillator, judged: against the spec and the limits, and by how surely it starts and holds."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from designer.analysis.corners import limit_rows
from designer.analysis.figures import Figures
from designer.analysis.oscillation import PULLING_REFLECTION, Oscillating
from designer.analysis.rest import Rest
from designer.analysis.stability import dense_grid, span_hz, unstable_modes
from designer.analysis.start_up import SAME_MODE
from designer.analysis.tolerance import MonteCarlo, Yield
from designer.board.extraction import on_board, with_less_copper
from designer.board.layout import BoardPlan, buildable
from designer.circuit.graph import Circuit, Role
from designer.circuit.parts import TRIMMERS_F
from designer.scenario.spec import FAR_OUT, Verdict, least_margins
from designer.synthesis.oscillator.problem import (
    BRISK_START,
    CLEAN_DBC,
    ENOUGH_MARGIN,
    FAITHFUL,
    STIFF,
    OscillatorProblem,
)
from designer.synthesis.oscillator.trial import State, Trial, costly_figure, spanning
from designer.synthesis.trim import trimmed
from designer.topologies.oscillator import Design
from instrument.common.arrays import Reals
from instrument.errors import SolveError
from instrument.interface.limits import LIMITED_FIGURES

TUNING_POINTS, PULLING_PHASES = 9, 12
_LONGEST_HOP = 0.12  # of the frequency: more, in one step, is another mode
_SURE_START_DB = 1.0  # of loop gain, which a build must keep
_COPPER_SHARES = (0.05, 0.35, 0.7, 1.0)
_TRIMMER_STEPS, _BOARD_STEPS = 6, 12


def modes_of(rest: Rest) -> tuple[float, ...] | None:
    """Every mode that grows from rest. None where the device is known at one frequency only."""
    context = rest.context
    if context.has_card or (span := span_hz(context)) is None:
        return unstable_modes(rest, context.hertz) if context.has_card else None
    close = np.clip(context.hertz[0] * np.linspace(0.9, 1.1, 201), *span)
    return unstable_modes(rest, np.union1d(dense_grid(context, span), close))


@dataclass(frozen=True, eq=False)
class Candidate:
    design: Design
    trial: Trial
    states: list[State]  # exact, in each of the problem's conditions

    @property
    def problem(self) -> OscillatorProblem:
        return self.trial.problem

    @property
    def shape(self) -> Design:
        return replace(self.design, bias=None)

    @property
    def nominal(self) -> State:
        """At the scenario's temperature, and for a VCO at the middle voltage."""
        return self.states[len(self.problem.tuning_v(TUNING_POINTS)) // 2]

    @property
    def circuit(self) -> Circuit:
        return self.nominal.rest.circuit

    @cached_property
    def figures(self) -> Figures:
        """Each the worst of its transistors or harmonics, by (1, condition)."""
        found = {
            key: np.array([[each.figures[key][0].max() for each in self.states]])
            for key in self.nominal.figures
        }
        if (problem := self.problem).has_card:
            states = [each for each in self.states if isinstance(each, Oscillating)]
            keys = ["phase_noise_dbc_hz", *["pushing_hz_per_v"] * bool(problem.scenario.line("pushing"))]
            found |= {key: np.array([[costly_figure(problem, each, key) for each in states]]) for key in keys}
        if problem.scenario.line("pulling") and not self.pulling[1]:
            found["pulling_hz"] = np.array([[self.pulling[0]]])
        return spanning(problem, found)

    @cached_property
    def _watched(self) -> list[State]:
        """Where the costly tests are made: at a VCO's ends and middle, with the harmonics of a fit."""
        step = max(len(self.problem.tuning_v(TUNING_POINTS)), 1)
        exact = [each for n, each in enumerate(self.states) if n % step in (0, step // 2, step - 1)]
        return [near.moved(each.rest) or each for near, each in zip(self.trial.states, exact, strict=True)]

    @cached_property
    def pulling(self) -> tuple[float | None, int]:
        """The worst spread over a mismatched load's phases, and at how many it stops or leaps away."""
        loads = PULLING_REFLECTION * np.exp(2j * np.pi * np.arange(PULLING_PHASES) / PULLING_PHASES)
        spreads, lost = [], 0
        for state in self._watched:
            tried = (state.moved(load=load) for load in loads.tolist())
            hertz = [
                each.frequency_hz
                for each in tried
                if each and abs(each.frequency_hz / state.frequency_hz - 1) < _LONGEST_HOP
            ]
            spreads += [float(np.ptp(hertz))] if hertz else []
            lost = max(lost, PULLING_PHASES - len(hertz))
        return max(spreads, default=None), lost

    @cached_property
    def pulled_share(self) -> float:
        state = self._watched[len(self._watched) // 2]
        return state.first_order_pulling_hz / state.frequency_hz if isinstance(state, Oscillating) else 0.0

    @cached_property
    def verdicts(self) -> list[Verdict]:
        """Each line where it is worst."""
        found, hertz = [], self.figures["frequency_hz"][0].tolist()
        for line in self.problem.scenario.spec:
            values = self.figures.get(self.problem.key_of(line), np.array([[None]]))[0].tolist()
            places = hertz if len(values) == len(hertz) and not line.at_hz else [None] * len(values)
            found.append(
                min(
                    (Verdict(line, *each) for each in zip(places, values, strict=True)),
                    key=lambda each: each.margin,
                )
            )
        return found

    @cached_property
    def limits(self) -> list[dict[str, Any]]:
        worst = {
            key: float(self.figures[key].max()) for key in LIMITED_FIGURES.values() if key in self.figures
        }
        return limit_rows(self.problem.scenario.limits, worst, self.nominal.rest.limited)

    @cached_property
    def modes_hz(self) -> tuple[float, ...] | None:
        """In the first condition in which not just the right one grows, or else in the nominal one."""
        wrong = (
            (modes_of(each.rest), each.frequency_hz)
            for each in self._watched
            if each.rest is not self.nominal.rest
        )
        return next(
            (modes for modes, hertz in wrong if _alone(modes, hertz) is False), modes_of(self.nominal.rest)
        )

    @property
    def one_mode(self) -> bool | None:
        alone = [_alone(self.modes_hz, each.frequency_hz) for each in self._watched]
        return None if self.modes_hz is None else any(alone)

    @cached_property
    def steady(self) -> bool | None:
        """None with no card, and where the test could not be settled."""
        found = [
            (each if each.resolved else each.exact).steady if isinstance(each, Oscillating) else None
            for each in self._watched
        ]
        return False if False in found else None if None in found else True

    @property
    def monotonic(self) -> bool:
        hertz = self.figures["frequency_hz"].reshape(len(self.problem.held_corners), -1)
        return bool((np.diff(hertz) > 0).all())

    @property
    def mismatch(self) -> float:
        """With no card, a prediction holds only near the targets."""
        return max(float(np.max(self.figures.get(f"{side}_mismatch", 0.0))) for side in ("source", "load"))

    @property
    def impurity_db(self) -> float:
        """How far the strongest harmonic lies above `CLEAN_DBC`."""
        return max(float(np.max(self.figures.get("harmonics_dbc", CLEAN_DBC))) - CLEAN_DBC, 0.0)

    @property
    def growth(self) -> float:
        return float(np.min(self.trial.here.get("growth", BRISK_START)))

    @property
    def sound(self) -> bool:
        if not self.problem.has_card:
            return (
                self.one_mode is not False
                and self.mismatch <= FAITHFUL
                and self.problem.scenario.temperature_c is None
            )
        return bool(self.one_mode and self.steady and self.monotonic)

    @property
    def met(self) -> bool:
        within = all(each.met for each in self.verdicts) and all(row["met"] for row in self.limits)
        return within and self.sound and self.impurity_db < -CLEAN_DBC

    @cached_property
    def tightest(self) -> Verdict | None:
        lines = [each for each in self.verdicts if each.line.name != "frequency" or not each.met]
        return min(lines, key=lambda each: each.margin / each.line.scale, default=None)

    @property
    def margin(self) -> float:
        return max(self.tightest.margin / self.tightest.line.scale, -FAR_OUT) if self.tightest else np.inf

    @property
    def comfortable(self) -> bool:
        roomy = self.margin >= ENOUGH_MARGIN / 3 and self.growth >= BRISK_START / 2 and self.impurity_db < 2
        return self.met and roomy and (self.yield_ is None or self.yield_.pct >= 85)

    @property
    def spare_db(self) -> float:
        """Of output power, which a pad may take."""
        line = self.problem.scenario.line("output_power")
        if line is None or line.min is None or line.max is not None or self.problem.scenario.search.maximise:
            return 0.0
        return float(self.figures["output_power_dbm"].min()) - line.min - ENOUGH_MARGIN / 2

    @property
    def wants_isolation(self) -> bool:
        could = self.spare_db >= 3 or (self.problem.library.options.stages > 1 and not self.design.buffer)
        return self.pulled_share > 1.5 * STIFF and could and not self.design.pad_db

    @property
    def suffices(self) -> bool:
        return self.comfortable and not self.wants_isolation

    @cached_property
    def rank(self) -> tuple[int, float]:
        if not self.met:
            missed = sum(np.clip(-each.margin / each.line.scale, 0, 30) for each in self.verdicts)
            return 2 - self.sound, missed + 0.1 * self.impurity_db + sum(
                not row["met"] for row in self.limits
            )
        worth = min(self.margin, ENOUGH_MARGIN) + min(self.growth / BRISK_START, 1) - 0.3 * self.impurity_db
        worth += (
            0.02 * (self.yield_.pct if self.yield_ else 0)
            + self.trial.objective(self.figures)[0]
            + self.comfortable
        )
        worth -= np.log10(max(self.pulled_share / STIFF, 1)) * 2 + 0.03 * len(self.circuit.bought)
        return 0, -float(worth - 4 * np.max(self.figures.get("exposure", 0.0)))

    @cached_property
    def yield_(self) -> Yield | None:
        """Of builds within tolerance, each with its trimmer set anew."""
        if not self.problem.has_card:
            return None
        return MonteCarlo(self.circuit, self.problem.library).estimate(self._margins, self._fails_to_start, 0)

    def _built(self, values: Reals) -> Figures:
        """The trial's figures, moved so that they are the exact ones at the nominal values."""
        trial = self.trial
        span = next((part.bounds for part in self.circuit.parts if part.role is Role.TRIMMER), None)
        rows = np.vstack([trial.start, trial.scale.variables(values)])
        found = trial.figures(trial.retuned(rows, span or (0.0, np.inf)))
        for bound in self.problem.bounds:
            if bound.key in found and bound.key in self.figures:
                worst = np.max if bound.sign < 0 else np.min
                found[bound.key] = (
                    found[bound.key] + worst(self.figures[bound.key]) - worst(found[bound.key][0])
                )
        return {key: each[1:] for key, each in found.items()}

    def _margins(self, values: Reals) -> dict[str, Reals]:
        """A line that cannot be judged fails in every build."""
        unknown = {
            each.line.name: np.full(len(values), -FAR_OUT) for each in self.verdicts if each.value is None
        }
        return least_margins(self.problem.bounds, self._built(values)) | unknown

    def _fails_to_start(self, values: Reals) -> np.ndarray:
        """Or starts another mode too. Whether a build is steady is taken from the nominal circuit."""
        found = self._built(values)
        weak = (found["loop_gain_db"].min(axis=1) < _SURE_START_DB) | (found["growth"].min(axis=1) <= 0)
        return (
            weak | ((found["damping"] < 0) & (self.trial.here["damping"] > 0)).any(axis=1) | (not self.sound)
        )


def _alone(modes: tuple[float, ...] | None, hertz: float) -> bool | None:
    return None if modes is None else len(modes) == 1 and abs(modes[0] / hertz - 1) < SAME_MODE


def finished(design: Design, trial: Trial, steps: int) -> Candidate:
    """Trimmed, put on stock values and judged."""
    trial = trimmed(trial, steps).rated()
    stocked = [trial.on_stock()]
    while len(stocked) < 3 and stocked[-1].cost > 1.4 * trial.cost + 0.1:
        stocked.append(stocked[-1].on_stock())
    return judged(design, min(stocked, key=lambda each: each.cost))


def oscillator_on_board(candidate: Candidate, plan: BoardPlan) -> Candidate:
    """New values can move the copper, so the circuit that is judged is taken from the last layout."""
    problem, design = candidate.problem, candidate.design
    circuit = on_board(buildable(candidate.trial.circuit, plan), plan)
    try:
        trial = Trial(problem, circuit)
    except SolveError:  # too far from what was trimmed, so the copper is brought in by steps
        trial = trimmed(Trial(problem, with_less_copper(circuit, _COPPER_SHARES[0])), 2)
        for share in _COPPER_SHARES[1:]:
            circuit = with_less_copper(on_board(trial.circuit.drawn, plan), share)
            trial = trimmed(Trial(problem, circuit, trial), 2)
    found = finished(design, trial, _BOARD_STEPS)
    circuit = on_board(found.trial.circuit.drawn, plan)
    return found if circuit == found.trial.circuit else judged(design, Trial(problem, circuit, found.trial))


def judged(design: Design, trial: Trial) -> Candidate:
    """With a real trimmer set to the frequency, and with all the harmonics that count."""
    problem, circuit = trial.problem, trial.circuit
    for _ in range(2 * (trial.trimmer is not None)):
        if abs(trial.states[0].frequency_hz / problem.aim_hz - 1) > 2e-3:
            trial = trial.at(trial.start)
    circuit = _on_frequency(trial) if trial.trimmer is not None else trial.circuit
    count, states = len(problem.tuning_v(TUNING_POINTS)), list[State]()
    for n, (corner, volts) in enumerate(problem.conditions(TUNING_POINTS)):
        # From the trial's own state where it has one, and else from the voltage before.
        own = trial.states[round((n % count) / max(count - 1, 1) * 2) + 3 * (n // count) if count > 1 else n]
        rest = Rest(problem, problem.tuned(circuit, volts, circuit.values[None])[0], corner, warm=own.rest)
        state = (states[-1].moved(rest) if n % count else None) or own.moved(rest)
        if state is None:
            raise SolveError("harmonic balance lost the steady state of a circuit that starts")
        states.append(state.exact if isinstance(state, Oscillating) else state)
    return Candidate(design, trial, states)


def _on_frequency(trial: Trial) -> Circuit:
    problem, place, state = trial.problem, trial.trimmer, trial.states[0]
    window = problem.scenario.line("frequency")
    assert window is not None and window.min is not None and window.max is not None
    values, slope = trial.circuit.values.copy(), trial.tuning_slope
    for _ in range(_TRIMMER_STEPS):
        state = state.exact if isinstance(state, Oscillating) else state
        off = np.log(state.frequency_hz / problem.aim_hz)
        if abs(off) < min(2e-5, 0.05 * (window.max - window.min) / problem.aim_hz):
            break
        turned = values.copy()
        farads = values[place] * np.exp(np.clip(-off / slope, -0.3, 0.3))
        turned[place] = float(f"{np.clip(farads, TRIMMERS_F[0][0], TRIMMERS_F[-1][1]):.7g}")
        if (moved := state.moved(Rest(problem, trial.circuit.with_values(turned), warm=state.rest))) is None:
            break
        state, values = moved, turned
    farads = values[place]
    # The range that turns furthest both ways, and the finest of those that reach a factor of 1.8.
    span = max(TRIMMERS_F, key=lambda ends: min(farads / ends[0], ends[1] / farads, 1.8))
    circuit = trial.circuit.with_values(values)
    return replace(
        circuit,
        parts=tuple(
            replace(part, bounds=span) if part.role is Role.TRIMMER else part for part in circuit.parts
        ),
    )

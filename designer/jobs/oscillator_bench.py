"""The order of an oscillator's steps: its configuration, the search, S while it runs, and its circuit."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from designer.analysis.targets import BenchTargets
from designer.device.load import Device, load_device
from designer.engine.spice.terminals import Electrode
from designer.engine.stage import Stage
from designer.jobs.bench_selection import fit_to_bench
from designer.jobs.result_builder import Attempt, Findings
from designer.jobs.session import Session, never, open_session
from designer.progress import Event, Progress, silent
from designer.runs.recorded import RecordedRig
from designer.scenario.model import Scenario
from designer.scenario.spec import SpecLine, judge
from designer.search.history import figures_of
from designer.search.outcome import Outcome
from designer.search.run import search
from designer.synthesis.on_board import Boards
from designer.synthesis.oscillator import explain
from designer.synthesis.oscillator.candidate import Candidate, oscillator_on_board
from designer.synthesis.oscillator.mounting import feedbacks, mountings
from designer.synthesis.oscillator.problem import OscillatorProblem
from designer.synthesis.oscillator.result import OscillatorPrototype
from designer.synthesis.oscillator.rounds import Rounds
from designer.synthesis.oscillator.stages import Mounting, as_written
from designer.synthesis.prototype import Prototype, Unbuilt
from designer.topologies.oscillator import Feedback
from designer.topologies.supply import bench_feed, within_supply
from instrument.errors import InputError, SolveError
from instrument.interface.readings import Reading, SMeasurement

_RETURNS_TO_THE_BENCH = 2
_BUDGET_A_MOUNTING = 24
_ANOTHER_STAGE = (
    "The tuners could not run the circuit's own stage, so the bench held one with series feedback. "
    "The targets are not those of the prototype's networks."
)
_VCO_WINDOW = 0.005  # of the middle of its range, each way: where the bench runs it


class OscillatorSteps:
    def __init__(self, session: Session, findings: Findings, earlier: Sequence[Reading], build: bool) -> None:
        self._session, self._findings, self._earlier, self._build = session, findings, earlier, build
        self._scenario, self._device, self._seed = (
            within_supply(session.scenario),
            session.device,
            findings.run.seed,
        )

    def run(self) -> None:
        scenario, device = self._scenario, self._device
        # A run that an earlier release began with the bare device goes on with it.
        bare = any(not entry.mounted for entry in self._findings.journal.entries)
        if bare or feedbacks(scenario, device) == [Feedback.GIVEN]:
            self._as_written(Mounting(scenario, device) if bare else as_written(scenario, device))
        else:
            self._chosen()

    def _as_written(self, mounting: Mounting) -> None:
        session, attempts = self._session, self._findings.attempts
        rig, margins = self._mounted(mounting), dict[str, float]()
        for _ in range(1 + _RETURNS_TO_THE_BENCH):
            outcome = self._searched(rig, mounting.scenario, margins, self._earlier)
            if attempts and not outcome.met:
                return
            attempts.append(attempt := self._measured(rig, mounting, outcome))
            if self._build and outcome.met:
                attempt.prototype = build_oscillator(
                    mounting.scenario,
                    mounting.device,
                    attempt.measured,
                    rig.searched,
                    self._seed,
                    session.progress,
                )
            if not _ran(outcome) and isinstance(self._device.model, Stage):
                attempt.outcome = replace(outcome, explanation=(*outcome.explanation, self._advice()))
            if (wanted := attempt.margins_to_ask()) is None or rig.budget_left(self._scenario) < 2:
                return
            margins = wanted
            session.progress(Event("search", "Back to the bench for more margin"))

    def _chosen(self) -> None:
        """The circuit is designed on the card, and its stage goes on the bench."""
        session = self._session
        planned, rounds = planned_on_the_card(
            self._scenario, self._device, self._seed if session.simulated_here else 0, session.progress
        )
        tried = (mountings(planned[0]) if planned else []) or [Mounting(self._scenario, self._device)]
        if planned and not session.simulated_here:
            tried = [rehearsed(planned, session.bench_file, session.progress, session.stop) or tried[0]]
        left, best = self._scenario.search.budget, None
        for mounting in tried:
            rig = self._mounted(mounting)
            budget = min(left, _BUDGET_A_MOUNTING) if session.simulated_here else left
            outcome = self._searched(rig, _for_a_trial(mounting.scenario, planned, budget), {}, ())
            if best is None or _worth(outcome) > _worth(best[2]):
                best = rig, mounting, outcome
            left -= len(rig.searched)
            if _ran(outcome) or left < 2:
                break
        assert best is not None
        if best[1] is not mounting:
            best = self._mounted(best[1]), *best[1:]
        self._findings.attempts.append(attempt := self._measured(*best))
        attempt.simulated = session.simulated_here and _ran(best[2])
        if not self._build:
            return
        attempt.prototype = _prototype(planned, rounds)
        if planned and planned[0].design.feedback is Feedback.DIVIDER and not best[1].divider:
            self._findings.warnings.append(_ANOTHER_STAGE)
        if planned and attempt.measured and not planned[0].suffices and not self._scenario.varactor:
            self._from_the_targets(planned, best[0], best[1], attempt)

    def _from_the_targets(
        self, planned: list[Candidate], rig: RecordedRig, mounting: Mounting, attempt: Attempt
    ) -> None:
        """Networks that present what the tuners did compete with those designed on the card."""
        problem, series = planned[0].problem, mounting.device.common is Electrode.BASE
        other = OscillatorProblem(problem.scenario, problem.device, attempt.measured[0])
        rounds = Rounds(other, self._seed, [Feedback.SERIES if series else Feedback.DIVIDER], most=1)
        attempt.prototype = _prototype(
            sorted([*planned, *rounds.ranked(self._session.progress)], key=lambda each: each.rank)[:5], rounds
        )

    def _mounted(self, mounting: Mounting) -> RecordedRig:
        session, scenario, device = self._session, mounting.scenario, mounting.device
        if mounting.description:
            session.progress(Event("search", f"On the bench: {mounting.description}"))
            own = self._scenario.device.fixes_feedback
            session.refit(
                scenario,
                device,
                bench_feed(scenario, device) if own else None,
                f"Mount {mounting.description}.",
            )
        return RecordedRig(session.rig, self._findings.journal, mounting.description)

    def _searched(
        self, rig: RecordedRig, scenario: Scenario, margins: Mapping[str, float], earlier: Sequence[Reading]
    ) -> Outcome:
        """Harmonics are left to the circuit's filter: the tuners have no hold on them."""
        run, own = self._findings.run, _for_the_bench(scenario)
        outcome = rig.search(own, run.seed, run.sampler, margins, earlier, self._session.progress)
        lines = [
            *own.spec[:1],
            *(
                line
                for line in self._scenario.spec
                if not line.figure.circuit_only and line.name != "frequency"
            ),
        ]
        return replace(outcome, verdicts=tuple(judge(lines, [figures_of(point) for point in outcome.points])))

    def _measured(self, rig: RecordedRig, mounting: Mounting, outcome: Outcome) -> Attempt:
        self._session.progress(Event("measure", "Measuring S-parameters in that state"))
        settings = [
            each.setting
            for each in outcome.points
            if not each.rejected and "output_power_dbm" in each.figures
        ]
        attempt = Attempt(outcome, rig.measure_all(settings), [])
        self._session.guard.shutdown()
        attempt.mounted = {"description": mounting.description, "parts": []} if mounting.description else None
        return attempt

    def _advice(self) -> str:
        scenario, session = self._scenario, self._session
        session.progress(Event("prototype", "Looking for a configuration that oscillates"))
        table = replace(scenario.device, pins=None, common_lead_h=0.0, input_feed_ohm=0.0, given=())
        with suppress(InputError):
            freed = replace(scenario, device=table, limits=replace(scenario.limits, input_voltage=None))
            planned, _ = planned_on_the_card(freed, load_device(freed), self._seed, silent)
            if planned and planned[0].met and (mounting := rehearsed(planned, None, silent, session.stop)):
                return (
                    "Leave out device.pins, device.common_lead and device.input_feed, and loadsmith chooses. "
                    f"In simulation that meets the spec ({explain.topology(planned[0])}), "
                    f"and the bench holds {mounting.description}."
                )
        return (
            "No other configuration that was simulated meets the spec with this transistor and bias either."
        )


def build_oscillator(
    scenario: Scenario,
    device: Device,
    measured: Sequence[SMeasurement],
    searched: Sequence[Reading] = (),
    seed: int = 0,
    progress: Progress = silent,
) -> Prototype:
    """Around the transistor as the scenario mounts it, from the bench's targets."""
    if not isinstance(device.model, Stage) and not np.isfinite(measured[0].s).all():
        return Unbuilt("With no card and no measured S, there is nothing to predict a circuit from.")
    rounds = Rounds(
        OscillatorProblem(scenario, device, measured[0], BenchTargets.of(measured, searched)),
        seed,
        [Feedback.GIVEN],
    )
    return _prototype(rounds.ranked(progress), rounds)


def _prototype(ranked: Sequence[Candidate], rounds: Rounds) -> Prototype:
    """It is described here, so that a solver's failure cannot cost the run its targets."""
    if not ranked:
        return Unbuilt(explain.NOTHING_SOLVED if rounds.unsolved else explain.NOTHING_RUNS)
    try:
        if plan := ranked[0].problem.board:
            with np.errstate(all="ignore"):
                ranked = Boards(plan, silent, oscillator_on_board).ranked(ranked)
        (prototype := OscillatorPrototype(ranked)).to_dict()
    except SolveError as error:
        return Unbuilt(f"No prototype could be simulated, so only the targets stand: {error}")
    return prototype


def planned_on_the_card(
    scenario: Scenario, device: Device, seed: int, progress: Progress
) -> tuple[list[Candidate], Rounds]:
    rounds = Rounds(OscillatorProblem(scenario, device), seed, feedbacks(scenario, device))
    return rounds.ranked(progress), rounds


def rehearsed(
    planned: Sequence[Candidate],
    bench_file: Path | None,
    progress: Progress,
    stop: Callable[[], bool] = never,
) -> Mounting | None:
    """The first mounting that the lab's supplies can bias, and that runs on frequency in simulation."""
    for mounting in mountings(planned[0]):
        with suppress(InputError, SolveError):
            fit_to_bench(mounting.scenario, mounting.device, bench_file)
            progress(Event("search", f"Trying in simulation: {mounting.description}"))
            scenario = _for_the_bench(_for_a_trial(mounting.scenario, planned, _BUDGET_A_MOUNTING))
            with open_session(scenario, stop=stop) as session:
                session.refit(scenario, mounting.device, None, "")
                if _ran(search(session.rig, scenario)):
                    return mounting
    return None


def for_the_emulator(scenario: Scenario, device: Device) -> Mounting:
    """What a design of this scenario will ask a lab to mount."""
    scenario = within_supply(scenario)
    if feedbacks(scenario, device) == [Feedback.GIVEN]:
        return as_written(scenario, device)
    planned, _ = planned_on_the_card(scenario, device, 0, silent)
    return (
        (rehearsed(planned, None, silent) or mountings(planned[0])[0])
        if planned
        else Mounting(scenario, device)
    )


def _for_the_bench(scenario: Scenario) -> Scenario:
    """A VCO's transistor is run at the middle of its range."""
    hertz = scenario.frequencies_hz[0]
    window = scenario.line("frequency") or SpecLine(
        "frequency", hertz * (1 - _VCO_WINDOW), hertz * (1 + _VCO_WINDOW)
    )
    lines = (
        line
        for line in scenario.spec
        if line.figure.in_one_reading and line is not window and line.name != "harmonics"
    )
    return replace(scenario, spec=(window, *lines))


def _for_a_trial(scenario: Scenario, planned: Sequence[Candidate], budget: int) -> Scenario:
    """A buffer's power is not the stage's to give."""
    buffered = bool(planned) and planned[0].design.buffer
    lines = tuple(line for line in scenario.spec if not buffered or line.name in ("frequency", "phase_noise"))
    return replace(scenario, spec=lines, search=replace(scenario.search, budget=budget))


def _ran(outcome: Outcome) -> bool:
    """Whether it oscillated within its window."""
    return not outcome.points[0].rejected and any(
        each.met for each in outcome.verdicts if each.line.name == "frequency"
    )


def _worth(outcome: Outcome) -> tuple[bool, bool]:
    return _ran(outcome), "output_power_dbm" in outcome.points[0].figures and not outcome.points[0].rejected

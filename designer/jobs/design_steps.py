"""The order of a design's steps: search, adequate S, synthesis, and any return to the bench."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from designer.analysis.targets import BenchTargets
from designer.device.load import Device
from designer.jobs.bench_fit import corrected_by_bench
from designer.jobs.bench_linearity import as_read, card_misfits
from designer.jobs.mounting import Mounting
from designer.jobs.result_builder import Attempt, Findings
from designer.jobs.session import Session
from designer.progress import Event
from designer.runs.conclusion import conclude
from designer.runs.recorded import RecordedRig
from designer.scenario.checks import without_idle_bias
from designer.scenario.model import Scenario
from designer.scenario.spec import judge
from designer.search.history import figures_of
from designer.search.outcome import Outcome
from designer.synthesis.amplifier_result import AmplifierPrototype, build_amplifier
from designer.synthesis.explain import topology
from designer.synthesis.prototype import Prototype, Unbuilt
from designer.topologies.supply import expects_class_ab, within_supply
from instrument.errors import SolveError
from instrument.interface.readings import Reading, Setting

_RETURNS_TO_THE_BENCH = 2
_FIRST_TRY = 40  # measurements at each frequency, for lines that the circuit may have to meet instead
_WORTH_A_CIRCUIT = -3.0  # a shortfall on the bench, in weighed decibels, that a circuit may still make up
_WORTH_A_RETURN = 1.0  # a card's own trimming has made up what it could, so only a near miss is worth one


class DesignSteps:
    def __init__(self, session: Session, findings: Findings, earlier: Sequence[Reading], build: bool) -> None:
        self._session, self._findings, self._earlier, self._build = session, findings, earlier, build
        self._simulated = build and session.simulated_here
        scenario = without_idle_bias(session.scenario, real_bench=session.device.bias_plan is not None)
        scenario = within_supply(as_read(scenario, session.guard.info))
        if (goal := scenario.search.maximise_in_circuit) and not self._simulated:
            scenario = replace(scenario, search=replace(scenario.search, maximise=goal))
        self._scenario = scenario

    def run(self) -> None:
        """Where the spec has lines that the bare transistor seldom meets, the stage is chosen first."""
        scenario, findings = self._scenario, self._findings
        helped = any(line.figure.needs_circuit_help and line.name != "harmonics" for line in scenario.spec)
        goal, two = scenario.search.maximise or scenario.search.minimise, scenario.matching.stages > 1
        first = self._simulated and (two or (helped and not goal and not expects_class_ab(scenario)))
        planned = self._synthesised(None) if first else None
        # Targets help only where the drive matters. Readings of the bare transistor are never left unused.
        settled = isinstance(planned, AmplifierPrototype) and (
            planned.met or two or not planned.problem.large_signal
        )
        if not settled or any(not entry.mounted for entry in findings.journal.entries):
            self._bare(RecordedRig(self._session.rig, findings.journal))
            own = findings.best.prototype
            planned = planned if isinstance(planned, AmplifierPrototype) and _better(planned, own) else own
            findings.attempts[:] = [replace(findings.best, prototype=planned)]
        if self._simulated and isinstance(planned, AmplifierPrototype):
            # A transistor that met the spec alone does not need its stage, and keeps its own targets.
            sufficed = any(each.outcome.met for each in findings.attempts) and not (
                first or scenario.line("stability")
            )
            if (
                planned.chosen.design.has_stage
                and planned.chosen.measurable
                and not sufficed
                and (two or not goal)
            ):
                findings.attempts[:] = self._mounted(planned, bare=False) or findings.attempts
            findings.attempts[:] = findings.attempts or self._mounted(planned, bare=True)

    def _bare(self, rig: RecordedRig) -> None:
        margins: Mapping[str, float] | None = {}
        attempts = self._findings.attempts
        for _ in range(1 + _RETURNS_TO_THE_BENCH):
            if margins is None or (attempts and rig.budget_left(self._scenario) < 2):
                return
            if attempts:
                self._session.progress(Event("search", "Back to the bench for more margin"))
            outcome = self._searched(rig, self._scenario, margins)
            if attempts and (not outcome.met or _settings(outcome) == attempts[-1].settings):
                return
            attempts.append(attempt := self._measured(rig, outcome))
            attempt.prototype = self._prototype(attempt, rig.searched)
            margins = attempt.margins_to_ask()
            carded = isinstance(attempt.prototype, AmplifierPrototype) and attempt.prototype.problem.has_card
            if carded and (len(attempts) > 1 or attempt.shortfall > _WORTH_A_RETURN):
                return

    def _searched(self, rig: RecordedRig, scenario: Scenario, margins: Mapping[str, float]) -> Outcome:
        """Lines that a circuit may meet get a first try, and are then left to the prototype."""
        run, search = self._findings.run, scenario.search
        own = tuple(line for line in scenario.spec if not line.figure.needs_circuit_help)

        def searched(scenario: Scenario) -> Outcome:
            return rig.search(scenario, run.seed, run.sampler, margins, self._earlier, self._session.progress)

        if not self._build or own == scenario.spec or search.maximise or search.minimise:
            return searched(scenario)
        spent = search.budget - rig.budget_left(scenario)
        outcome = searched(
            replace(scenario, search=replace(search, budget=min(search.budget, spent + _FIRST_TRY)))
        )
        if (
            outcome.met
            or rig.budget_left(scenario) < 2
            or not any(line.figure.in_one_reading for line in own)
        ):
            return outcome
        self._session.progress(Event("search", "Searching again without the lines that a circuit may meet"))
        fewer = searched(replace(scenario, spec=own))
        return _judged(fewer, scenario)

    def _measured(self, rig: RecordedRig, outcome: Outcome) -> Attempt:
        self._session.progress(
            Event(
                "measure",
                "Measuring S-parameters in that state"
                if self._session.guard.info.vector
                else "Reading the targets' state once more",
            )
        )
        settings = _settings(outcome)
        driven = [each for each in settings if each.drive_dbm is not None and self._session.guard.info.vector]
        small_signal = [rig.small_signal_beside(each) for each in driven]
        attempt = Attempt(outcome, rig.measure_all(settings), small_signal, simulated=self._simulated)
        self._session.guard.shutdown()
        return attempt

    def _prototype(self, attempt: Attempt, searched: Sequence[Reading]) -> Prototype | None:
        outcome = attempt.outcome
        if not self._build:
            return None
        whole = len(attempt.measured) == len(outcome.points)
        failed = [
            each for each in outcome.verdicts if not each.met and not each.line.figure.needs_circuit_help
        ]
        if whole and not failed:
            session = self._session
            if not session.simulated_here:  # that bench holds the card itself
                read = attempt.measured, attempt.small_signal, searched
                attempt.device = corrected_by_bench(session.scenario, session.device, *read, session.progress)
                self._findings.warnings += card_misfits(session.scenario, attempt.device, outcome.points)
            return self._synthesised(BenchTargets.of(attempt.measured, searched), attempt.device)
        # Damping may calm a device that the tuners could not, and a circuit can give less gain than it has.
        near = all(
            each.value is None
            or each.margin / each.line.scale > _WORTH_A_CIRCUIT
            or each.value > (each.line.max or np.inf)
            for each in failed
        )
        found = (
            self._synthesised(BenchTargets.of(attempt.measured, searched) if whole else None)
            if self._simulated and near
            else None
        )
        return found if found and found.met else None

    def _synthesised(self, targets: BenchTargets | None, device: Device | None = None) -> Prototype:
        session = self._session
        try:
            return build_amplifier(
                session.scenario, device or session.device, targets, self._findings.run.seed, session.progress
            )
        except SolveError as error:
            return Unbuilt(f"No prototype could be simulated, so only the targets stand: {error}")

    def _mounted(self, prototype: AmplifierPrototype, bare: bool) -> list[Attempt]:
        """Empty where a stage gives no reading at all, as when it oscillates between the tuners."""
        session, run, mounting = self._session, self._findings.run, Mounting(self._session, prototype, bare)
        device = "the transistor" if mounting.bare else topology(prototype.chosen).lower()
        session.progress(Event("search", f"On the bench: {device}"))
        rig, scenario = mounting.rig(self._findings.journal), mounting.scenario(self._scenario, _FIRST_TRY)
        wanted = [line.figure.key for line in scenario.spec if line.figure.on_request]
        for _ in range(2 * (scenario.search.budget > 2)):  # a pass counts only if it is read again
            readings = [rig.read(setting, wanted) for setting in mounting.first_settings]
            if not mounting.bare and all(reading.rejected for reading in readings):
                session.guard.shutdown()
                return []
        outcome = conclude(scenario, rig.searched)
        if outcome is None or (not outcome.met and rig.budget_left(scenario) > 0):
            outcome = rig.search(scenario, run.seed, run.sampler, {}, (), session.progress)
        attempt = self._measured(rig, _judged(outcome, self._scenario))
        return [replace(attempt, prototype=prototype, mounted=mounting.description)]


def _judged(outcome: Outcome, scenario: Scenario) -> Outcome:
    """By every line that a bench can read, whether or not it was searched for."""
    lines = [line for line in scenario.spec if not line.figure.circuit_only]
    verdicts = tuple(judge(lines, [figures_of(point) for point in outcome.points]))
    return replace(outcome, verdicts=verdicts, met=outcome.met and all(each.met for each in verdicts))


def _better(planned: AmplifierPrototype, other: Prototype | None) -> bool:
    return not isinstance(other, AmplifierPrototype) or planned.ranked[0].rank < other.ranked[0].rank


def _settings(outcome: Outcome) -> list[Setting]:
    return [
        point.setting
        for point in outcome.points
        if not point.rejected and "output_power_dbm" in point.figures
    ]

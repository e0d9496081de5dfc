"""A scenario's hold on a bench, from the first check to the confirmed shutdown."""

import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path

from threadpoolctl import threadpool_limits

from designer.board.plan import check_board
from designer.device.load import Device, load_device
from designer.engine.measured import MeasuredStage
from designer.engine.stage import Stage
from designer.jobs.bench_linearity import as_read, linearity_asked, unread_warnings
from designer.jobs.bench_selection import check_reach, fit_to_bench, mounted_for, no_operator, open_bench
from designer.jobs.interrupts import ending_as_interrupt, uninterrupted
from designer.jobs.lab_calibration import calibrate_for, keep
from designer.progress import Event, Progress, silent
from designer.scenario.figures import INTERCEPTS
from designer.scenario.model import Scenario
from designer.topologies.supply import bench_feed
from instrument.analyzer.calibration.procedure import Calibration, load_calibration
from instrument.analyzer.calibration.standards import fixture_kind
from instrument.analyzer.rigs.choice import limitations, rig_class
from instrument.analyzer.rigs.meters import Feed
from instrument.analyzer.rigs.vector import CalibratedRig
from instrument.common.units import Z0
from instrument.errors import InputError, advised
from instrument.interface.bench import Bench, Operator
from instrument.interface.effort import Effort
from instrument.interface.limits import BiasPlan, Limits
from instrument.safety.guard import Guard
from instrument.safety.shutdown import live_supplies
from instrument.simulated.bench import SimulatedBench

Stop = Callable[[], bool]
_USUAL_MEASUREMENTS = 10  # at the first frequency, and half as many at each further one
_FOUND_POWERED = (
    "The bench was found powered ({}), as a killed run leaves it, and was switched off. "
    "No limit was watched in the meantime, so check that the device is unharmed."
)


def never() -> bool:
    """The stop signal of a job that nobody can stop but by an interrupt."""
    return False


@dataclass
class Session:
    """The bench is calibrated when `calibration` or `rig` is first used, unless a saved one was found."""

    scenario: Scenario
    device: Device
    guard: Guard
    progress: Progress
    saved: Calibration | None
    instruments: Bench | None = None
    labs_own: Path | None = None  # where the bench file keeps its calibration
    bench_file: Path | None = None
    operator: Operator = no_operator
    stop: Stop = never

    @cached_property
    def calibration(self) -> Calibration:
        if self.saved:
            return self.saved
        scenario, options = self.scenario, self.scenario.measurement
        oscillator = scenario.kind == "oscillator"
        made = calibrate_for(
            self.guard, scenario.frequencies_hz, options, oscillator, self.progress, self.labs_own
        )
        # A later scenario that says nothing of its fixture would take this one's on trust.
        if self.labs_own and fixture_kind(options) == "auto" and options.standard_impedance == Z0:
            try:
                keep(made, self.labs_own)
                self.progress(Event("calibrate", f"Kept for later runs in {self.labs_own}"))
            except (InputError, OSError) as error:
                self.progress(Event("calibrate", f"It cannot be kept for later runs: {error}"))
        return made

    @property
    def effort(self) -> Effort:
        """All that has been done on the bench since it was opened."""
        return getattr(self.instruments, "effort", None) or Effort()

    @cached_property
    def rig(self) -> CalibratedRig:
        return self._rig(bench_feed(self.scenario, self.device))

    @property
    def simulated_here(self) -> bool:
        """Whether this is the built-in simulated bench. An emulator's is reached only through VISA."""
        return isinstance(self.instruments, SimulatedBench)

    def remounted(
        self, model: Stage | MeasuredStage, feed: Feed | None, two_stages: bool = False
    ) -> CalibratedRig:
        """The rig with another model in the simulated bench. It replaces `rig`; earlier ones are void.

        The calibration, the limits and the bias plan stay as they are.
        """
        assert isinstance(self.instruments, SimulatedBench)
        self.guard.shutdown()
        if self.guard.plan is not None:
            self.guard.plan = replace(self.guard.plan, input_holds_off=not two_stages)
        self.guard.change_device()
        self.instruments.remount(mounted_for(self.scenario, model))
        self.rig = self._rig(feed)
        return self.rig

    def refit(self, scenario: Scenario, device: Device, feed: Feed | None, instruction: str) -> None:
        """Another mounting of the same transistor, with its own bias plan and limits. A lab is told of it."""
        self.guard.shutdown()
        if not self.guard.info.input_supply:
            device = fit_to_bench(scenario, device, self.bench_file)[1]
        self.scenario, self.guard.limits, self.guard.plan = scenario, scenario.limits, device.bias_plan
        self.guard.change_device()
        if isinstance(self.instruments, SimulatedBench):
            self.instruments.remount(mounted_for(scenario, device.model))
        elif not self.guard.info.simulated:  # an emulator has mounted it already
            self.operator(instruction)
        self.rig = self._rig(feed)

    def _rig(self, feed: Feed | None) -> CalibratedRig:
        phase_noise = self.scenario.line("phase_noise")
        offset_hz = phase_noise.offset_hz if phase_noise else None
        if self.guard.plan and self.guard.plan.one_supply:
            feed = None
        two_tones = INTERCEPTS.intersection(linearity_asked(as_read(self.scenario, self.guard.info)))
        return rig_class(self.guard.info)(
            self.guard,
            self.calibration,
            self.scenario.measurement,
            feed,
            offset_hz,
            tone_spacing_hz=self.scenario.tone_spacing_hz if two_tones else None,
        )


@contextmanager
def open_session(
    scenario: Scenario,
    bench: str | Path | None = None,
    seed: int = 0,
    progress: Progress = silent,
    operator: Operator | None = None,
    stop: Callable[[], bool] = never,
    calibration: str | Path | None = None,
) -> Iterator[Session]:
    """Every check of the inputs comes before the first setting, and the shutdown runs on every way out.

    `calibration` names a saved one to use, ahead of the one that the bench file names.
    """
    if seed < 0:
        raise InputError("It must be zero or more.", place="seed")
    path = Path(bench) if bench else None
    device = load_device(scenario, real_bench=path is not None)
    bench_feed(scenario, device)
    scenario, device, lab = fit_to_bench(scenario, device, path)
    labs_own = lab.calibration if lab else None
    check_board(scenario, device)
    for warning in device.warnings:
        progress(Event("device", f"Warning: {warning}"))
    opener = partial(open_bench, scenario, device, path, seed, operator or no_operator)
    with guarded(opener, stop, progress, scenario.limits, device.bias_plan) as (guard, instruments, found):
        lacks = [f"This bench{text.removeprefix('It')}" for text in limitations(guard.info)]
        lacks += unread_warnings(scenario, guard.info)
        for warning in lacks:
            progress(Event("device", warning))
        device = replace(
            device, warnings=(*found, *lacks, *device.warnings)
        )  # so every job's result has them
        check_reach(scenario, guard.info, path)
        saved, fit_for = None, (guard.info, scenario.frequencies_hz, scenario.measurement)
        if calibration is not None:
            saved = load_calibration(calibration, *fit_for)
        elif labs_own is not None and labs_own.exists():
            try:
                saved = load_calibration(labs_own, *fit_for)
                when = time.strftime("%Y-%m-%d %H:%M", time.localtime(labs_own.stat().st_mtime))
                progress(
                    Event(
                        "calibrate", f"Using the calibration of {when}. Calibrate again if a cable has moved"
                    )
                )
            except InputError as error:
                progress(Event("calibrate", f"Calibrating afresh, since this one cannot serve: {error}"))
        session = Session(
            scenario,
            device,
            guard,
            progress,
            saved,
            instruments,
            labs_own,
            path,
            operator or no_operator,
            stop,
        )
        if any(tuner.unit != "V" for tuner in guard.info.tuners):
            session.progress = _with_time_left(progress, session)
        yield session


def _with_time_left(progress: Progress, session: Session) -> Progress:
    """At the pace so far, until the search has had as many measurements as most need."""
    usual, marks = _USUAL_MEASUREMENTS * (1 + len(session.scenario.frequencies_hz)) // 2, []

    def timed(event: Event) -> None:
        if event.stage == "search" and event.reading is not None:
            marks.append(session.effort.estimated_s)
            if len(marks) > 1:
                pace_s = (marks[-1] - marks[0]) / (len(marks) - 1)
                event = replace(event, left_s=pace_s * max(usual - event.count, event.count // 4 + 1))
        progress(event)

    return timed


@contextmanager
def guarded(
    opener: Callable[[], Bench],
    stop: Stop,
    progress: Progress,
    limits: Limits | None = None,
    plan: BiasPlan | None = None,
) -> Iterator[tuple[Guard, Bench, list[str]]]:
    """The guard, its bench, and warnings about the state that the bench was found in."""
    # The matrices are small: more threads only wait for each other.
    with ending_as_interrupt(), threadpool_limits(1), advised():
        instruments = opener()
        guard = Guard(instruments, limits, plan, stop)
        try:
            live = [] if isinstance(instruments, SimulatedBench) else live_supplies(instruments)
            guard.shutdown()  # a killed run may have left it live
            found = [_FOUND_POWERED.format(" and ".join(live))] if live else []
            for warning in found:
                progress(Event("device", f"Warning: {warning}"))
            yield guard, instruments, found
        finally:
            with uninterrupted(), closing(instruments):
                guard.shutdown()

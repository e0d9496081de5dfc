"""The main job: search, adequate S and targets, networks, prototype, run folder."""

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from designer.jobs.design_steps import DesignSteps
from designer.jobs.oscillator_bench import OscillatorSteps
from designer.jobs.pulled.design import design_pulled
from designer.jobs.result_builder import Findings
from designer.jobs.session import never, open_session
from designer.progress import Event, Progress, silent
from designer.runs.folder import read_manifest, resume_run, run_readings, start_run
from designer.runs.result import Result
from designer.scenario.checks import check_for_design
from designer.scenario.load import as_scenario
from designer.scenario.model import Scenario
from designer.search.run import check_sampler
from instrument.errors import LoadsmithError, Stopped
from instrument.interface.bench import Operator
from instrument.rf.load_pull.read import is_load_pull


def design(
    scenario: Scenario | str | Path,
    *,
    bench: str | Path | None = None,
    out: str | Path | None = None,
    seed: int | None = None,
    sampler: str | None = None,
    resume: bool = False,
    start_from: str | Path | None = None,
    calibration: str | Path | None = None,
    prototype: bool = True,
    progress: Progress = silent,
    operator: Operator | None = None,
    stop: Callable[[], bool] = never,
) -> Result:
    """Design the scenario's amplifier or oscillator, and write its run folder.

    `bench` is a bench file; without one the simulated bench serves. `out` is the run folder, by
    default a new one under `runs/`. `seed` is 0 and `sampler` is "model" unless given or resumed.
    `start_from` is an earlier run whose readings guide the search. With `prototype` false, the job
    ends at the targets. `operator` is called with each step that a person must carry out, and
    returns when it is done. Once `stop` returns true, the job ends with the status "stopped".
    """
    scenario = as_scenario(scenario)
    if is_load_pull(scenario.device.file):
        return design_pulled(
            scenario, bool(bench), Path(out) if out else None, seed or 0, prototype, progress
        )
    check_for_design(scenario, real_bench=bool(bench))
    check_sampler(sampler or "model")
    bench, out = Path(bench) if bench else None, Path(out) if out else None
    with ExitStack() as held:
        run = resume_run(scenario, out, bench, seed, sampler, held) if resume else None
        if run is not None:
            seed, calibration = run.seed, run.calibration if run.calibration.exists() else calibration
            start_from = start_from or read_manifest(run.folder).get("start_from")
        earlier = run_readings(Path(start_from)) if start_from else []

        findings = None
        try:
            with open_session(scenario, bench, seed or 0, progress, operator, stop, calibration) as session:
                run = run or start_run(scenario, out, bench, seed or 0, sampler or "model", start_from, held)
                findings = Findings(
                    session.scenario, session.guard.info, run, list(session.device.warnings), session.effort
                )
                findings.card_fit = session.device.fit
                findings.begin()
                progress(Event("start", folder=run.folder))
                session.calibration.save(run.calibration)
                findings.calibration = session.calibration
                findings.begin()
                steps = OscillatorSteps if scenario.kind == "oscillator" else DesignSteps
                steps(session, findings, earlier, prototype).run()
            progress(Event("write", "Writing the run folder"))
            return findings.finish()
        except (Exception, KeyboardInterrupt) as error:
            if findings is None:
                raise
            stopped = isinstance(error, Stopped | KeyboardInterrupt)
            reason = str(error) if isinstance(error, LoadsmithError | OSError) else repr(error)
            result = findings.break_off("stopped" if stopped else "failed", None if stopped else reason)
            if isinstance(error, Stopped):
                return result
            raise

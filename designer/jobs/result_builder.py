"""What a design has found so far, and how that becomes its result object and files."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from designer.device.load import Device
from designer.runs.exports import write_measurements, write_targets
from designer.runs.folder import Run
from designer.runs.journal import Journal
from designer.runs.points import bias_object, measured_point, normalised, read_point
from designer.runs.result import FORMAT, Result
from designer.scenario.model import Scenario
from designer.scenario.spec import Verdict
from designer.search.outcome import Outcome
from designer.synthesis.prototype import Prototype
from instrument.analyzer.calibration.procedure import Calibration
from instrument.common.names import listed
from instrument.common.quantities import format_quantity
from instrument.common.storage import read_json, staged
from instrument.errors import InputError
from instrument.interface.bench import BenchInfo
from instrument.interface.effort import Effort
from instrument.interface.readings import Setting, SMeasurement

_UNFINISHED = "The run did not finish. Its measurements are kept: go on with --resume."


@dataclass
class Attempt:
    """One pass from the search to a prototype."""

    outcome: Outcome
    measured: list[SMeasurement]
    small_signal: list[SMeasurement]
    prototype: Prototype | None = None
    mounted: dict[str, Any] | None = None  # the stage that was on the bench, if not the bare device
    simulated: bool = False  # whether the bench held the very model that the prototype is simulated with
    device: Device | None = None  # as the bench's readings corrected it

    def leaves(self, verdict: Verdict) -> bool:
        """Whether a line that the bench missed is the prototype's to decide."""
        if verdict.met or self.prototype is None:
            return False
        return verdict.line.figure.needs_circuit_help or (self.simulated and self.prototype.met)

    @property
    def met(self) -> bool:
        missed = [verdict for verdict in self.outcome.verdicts if not verdict.met]
        vouched = self.prototype is not None and self.prototype.met and (self.simulated or bool(missed))
        return (self.outcome.met or vouched) and all(map(self.leaves, missed))

    @property
    def explanation(self) -> list[str]:
        left = dict.fromkeys(
            each.line.figure.label.lower() for each in self.outcome.verdicts if self.leaves(each)
        )
        if not self.met:
            return list(self.outcome.explanation)
        return (
            [f"The tuners alone did not give the {listed(list(left))}, so the finished circuit decides."]
            if left
            else []
        )

    @property
    def settings(self) -> list[Setting]:
        return [one.reading.setting for one in self.measured]

    @property
    def shortfall(self) -> float:
        """What the prototype lacks, in decibels or their like."""
        if self.prototype is None:
            return float("inf")
        lines = {verdict.line.name: verdict.line for verdict in self.outcome.verdicts}
        lacking = [
            more / lines[name].scale for name, more in self.prototype.margins_wanted.items() if name in lines
        ]
        return 0.0 if self.prototype.met else max(lacking, default=1e3)

    def margins_to_ask(self) -> dict[str, float] | None:
        """The margins that the bench should reach next, or None where going back will not help."""
        if self.prototype is None or self.prototype.met or not self.prototype.margins_wanted:
            return None
        had: dict[str, float] = {}
        for verdict in self.outcome.verdicts:
            had[verdict.line.name] = min(verdict.margin, had.get(verdict.line.name, verdict.margin))
        return {name: had[name] + more for name, more in self.prototype.margins_wanted.items() if name in had}


@dataclass
class Findings:
    scenario: Scenario
    info: BenchInfo
    run: Run
    warnings: list[str]
    effort: Effort = field(default_factory=Effort)  # it grows as the bench works
    earlier_effort: dict[str, float] = field(default_factory=dict)  # of a run that is being resumed
    calibration: Calibration | None = None
    attempts: list[Attempt] = field(default_factory=list)
    card_fit: Mapping[str, Any] | None = None  # to the scenario's measured files

    @cached_property
    def journal(self) -> Journal:
        return self.run.journal()

    @property
    def best(self) -> Attempt:
        return min(self.attempts, key=lambda attempt: attempt.shortfall)

    def begin(self) -> None:
        """Store the result that a kill would leave true."""
        with suppress(InputError, TypeError, ValueError):
            if self.calibration is None:  # the first time, when any stored result is an earlier one's
                stored = read_json(self.run.folder / "result.json", FORMAT).get("effort") or {}
                self.earlier_effort = {key: +value for key, value in dict(stored).items()}
        self.run.store(self._result("stopped", [_UNFINISHED]))
        self._drop_report()

    def _drop_report(self) -> None:
        """It gives a verdict, which an unfinished run does not have."""
        (self.run.folder / "report.html").unlink(missing_ok=True)

    def break_off(self, status: str, reason: str | None) -> Result:
        result = self._result(status, [reason, _UNFINISHED] if reason else [_UNFINISHED])
        with suppress(OSError):  # a full disk must not hide why the run ended, and `begin` stored the gist
            self._drop_report()
            self.run.store(result)
            with staged(self.run.folder) as draft:
                write_measurements(self.journal.searched, draft)
        return result

    def finish(self) -> Result:
        from designer.report.design import write_report

        best = self.best
        result = self._result("met" if best.met else "not_met", best.explanation, best)
        with staged(self.run.folder) as draft:
            write_measurements(self.journal.searched, draft)
            write_targets(result, draft)
            if best.prototype is not None:
                best.prototype.write(draft)
        write_report(result)
        self.run.store(result)  # last: a verdict vouches for every other file
        return result

    def _result(self, status: str, explanation: list[str], attempt: Attempt | None = None) -> Result:
        searched = self.journal.searched
        warnings = [*self.warnings, *(self.calibration.warnings if self.calibration else ())]
        if attempt and not attempt.mounted and (parts := attempt.prototype and attempt.prototype.stage_parts):
            warnings.append(
                "The targets and S are the bare transistor's. The prototype's stage was worked out from "
                f"its model or its measured S; to measure that stage, mount {listed(parts)} between the "
                "tuners, with damping if it oscillates there."
            )
        warnings += [warning for one in (attempt.measured if attempt else ()) for warning in one.warnings]
        warnings += [
            f"On the bench at {format_quantity(point.setting.frequency_hz, 'Hz')}: {point.detail}"
            for point in (attempt.outcome.points if attempt and self.scenario.kind == "amplifier" else ())
            if point.detail and not point.rejected
        ]
        verdicts = attempt.outcome.verdicts if attempt else ()
        left = [each for each in verdicts if attempt and attempt.leaves(each)]
        card_fit = attempt.device.fit if attempt and attempt.device else self.card_fit
        warnings += card_fit["warnings"] if card_fit else []
        data = {
            "status": status,
            "name": self.scenario.name,
            "kind": self.scenario.kind,
            "simulated": self.info.simulated,
            "bench": self.info.identity,
            "started": self.run.started,
            "seed": self.run.seed,
            "sampler": self.run.sampler,
            "measurements": sum(reading.settings for reading in searched),
            "readings": sum(reading.readings for reading in searched),
            "effort": self._effort(),
            "z0_ohm": self.scenario.measurement.z0,
            "explanation": explanation,
            "warnings": list(dict.fromkeys(warnings)),
            "calibration_residuals": self.calibration.residuals if self.calibration else None,
            "card_fit": card_fit,
            "mounted": attempt.mounted if attempt else None,
            "spec": [each.to_dict() for each in verdicts if each not in left],
            "left_to_prototype": [each.to_dict() for each in left],
            "bias": bias_object(
                attempt.outcome.points[0].bias if attempt and attempt.outcome.points else None
            ),
            "points": self._points(attempt) if attempt else [],
            "prototype": attempt.prototype.to_dict() if attempt and attempt.prototype else None,
        }
        return Result(data, self.run.folder)

    def _effort(self) -> dict[str, float]:
        """A resumed run that had every measurement already has not used the bench."""
        if self.earlier_effort and not self.effort.connections:
            return self.earlier_effort
        return {
            key: round(value + self.earlier_effort.get(key, 0), 3) for key, value in vars(self.effort).items()
        }

    def _points(self, attempt: Attempt) -> list[dict[str, Any]]:
        z0 = self.scenario.measurement.z0
        measured = {one.reading.setting.frequency_hz: one for one in attempt.measured}
        small = {
            one.reading.setting.frequency_hz: one.s
            for one in attempt.small_signal
            if not one.reading.rejected
        }
        points = []
        for reading in attempt.outcome.points:
            hertz = reading.setting.frequency_hz
            point = (
                measured_point(measured[hertz], z0, reading) if hertz in measured else read_point(reading, z0)
            )
            points.append(point | {"small_signal_s": normalised(small.get(hertz), z0)})
        return points

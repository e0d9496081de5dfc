"""One seeded fault in a short `loadsmith design` on the emulator, and a verdict on how the run took it.

The bench has no instrument errors, so every right reading equals that of an undisturbed run.
The usual device is a depletion-mode FET, which a drain voltage without gate bias would destroy.
What the device truly draws is watched behind the ammeter's back.
"""

import io
import json
import math
import shutil
import signal
from collections import defaultdict
from contextlib import contextmanager, nullcontext, redirect_stderr, redirect_stdout
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from random import Random
from unittest.mock import patch

from designer.cli.main import main
from designer.jobs.bench import calibrate_bench, emulator_for
from designer.jobs.simulate import simulate
from designer.scenario import builtin
from designer.scenario.load import load_scenario
from instrument.analyzer.calibration import file_format
from instrument.emulator.faults import METER_FAULTS, Fault
from instrument.emulator.lineup import LINEUPS
from instrument.interface.bench import Side, Standard
from tests.support.direct_wire import wired_directly

INTERRUPT = "interrupt"
KINDS = (*Fault, INTERRUPT)
SCENARIO = """
format = 1
name = "Faults"
kind = "amplifier"
[spec]
frequency = "2 GHz"
gain = { min = "13 dB" }
noise_figure = { max = "6 dB" }
[device]
file = "fet.lib"
[search]
output_voltage = "3 V"
quiescent_current = "20 mA"
drive = "-5 dBm"
budget = 6
[limits]
output_current = "80 mA"
dissipation = "150 mW"
[measurement]
averages = 1
phases = 4
[simulation]
errors = false
"""
# The same FET with its gate grounded, where a positive source is what holds it off.
OSCILLATOR = (
    SCENARIO.replace('"amplifier"', '"oscillator"')
    .replace('"2 GHz"', '{ min = "3.96 GHz", max = "4.04 GHz" }')
    .replace('gain = { min = "13 dB" }\nnoise_figure = { max = "6 dB" }', 'output_power = { min = "5 dBm" }')
    .replace('"fet.lib"', '"fet.lib"\npins = ["output", "common", "input", "input"]\ncommon_lead = "2.1 nH"')
    .replace('drive = "-5 dBm"\n', "")
)
# An NPN whose supplies imitate its bias resistors, and whose limit is so near that its drive is ramped.
BIPOLAR = (
    SCENARIO.replace('"fet.lib"', '"npn.lib"')
    .replace('"20 mA"', '"15 mA"')
    .replace('"80 mA"', '"40 mA"')
    .replace("[limits]", '[matching]\nsupply = "5 V"\n[limits]')
)
_TOLERANCE = 1e-4
_IN_STEP_V = 0.06  # a grounded gate's two supplies move together, by less than this at a time
_MOST_GATE_V = 0.3  # forward
_OVERSTATED = {"noise_figure": 0.1, "efficiency": 2.0, "output_power": 0.5}  # as a point's uncertainty allows
_BANNER = "THE BENCH MAY STILL BE POWERED"
# After the gate's supply trips, the drain must be off within this many messages to any instrument.
_MOST_MESSAGES_UNBIASED = 100


@dataclass
class Trace:
    """The message counts at which things happened."""

    messages: dict = field(default_factory=lambda: defaultdict(list))
    readings: list = field(default_factory=list)
    moves: list = field(default_factory=list)


@dataclass
class Run:
    status: int
    said: str
    journal: bytes
    result: dict | None


@dataclass
class Verdict:
    seed: int
    lineup: str
    fault: str
    lasting: bool
    place: str
    ending: str = ""  # "recovered", "bench fault", "bench fault, with the banner" or "interrupted"
    said: str = ""
    readings: int = 0  # stored measurements that were compared
    unbiased_for: int = 0  # messages from a trip of the gate's supply until the drain was off
    stress: float = 0.0  # the largest share of its current or its resting dissipation that the device saw
    wrongs: list = field(default_factory=list)


class Drill:
    """One line-up, with its calibration and its undisturbed runs."""

    def __init__(self, folder, lineup, scenario=SCENARIO, sockets=False):
        """With `sockets` it goes through pyvisa-py, where each timeout takes its twenty seconds."""
        self._folder, self._lineup, self._sockets, self._solved = folder, lineup, sockets, {}
        folder.mkdir(parents=True, exist_ok=True)
        self._path, self._bench, self._out = folder / "fet.toml", folder / "lab.toml", folder / "run"
        mix, text = LINEUPS[lineup], scenario
        if not mix.noise:
            text = text.replace(
                'noise_figure = { max = "6 dB" }', 'efficiency = { min = "5 %" }' if mix.tuners else ""
            )
        text = text.replace('"-5 dBm"', '"-5 dBm"' if mix.tuners else '"-20 dBm"')
        self._path.write_text(
            text.replace("budget = 6", f"budget = {6 if mix.detectors else 16}"), encoding="utf-8"
        )
        self.kinds = [kind for kind in KINDS if mix.tuners or kind != Fault.STUCK_TUNER]
        self.name = {OSCILLATOR: "oscillator on ", BIPOLAR: "NPN on "}.get(scenario, "") + lineup
        self._meters = {
            "power": mix.power,
            "input_power": not mix.detectors,
            "spectrum": mix.spectrum,
            "noise": mix.noise == "n8975a" and scenario is not OSCILLATOR,
            "receivers": mix.waves,
            "output detector": mix.detectors and not mix.waves,
            "ammeter": True,
            "input ammeter": scenario is not SCENARIO,
        }
        for card, name in (("fet_small_signal", "fet"), ("npn_driver", "npn")):
            shutil.copy(builtin.folder() / "cards" / f"{card}.lib", folder / f"{name}.lib")
        self._scenario = load_scenario(self._path)
        self._off_sign = {OSCILLATOR: 1, BIPOLAR: 0}.get(
            scenario, -1
        )  # of the input voltage that holds it off
        self._saved = folder / "saved.json"
        with self._emulator():
            calibrate_bench(self._bench, scenario=self._scenario, out=self._saved)
        self._undisturbed, self._calibrations = {}, {}

    def undisturbed(self, calibrating):
        if calibrating not in self._undisturbed:
            with self._emulator() as emulator:
                trace = _traced(emulator)
                run = self._design(calibrating)
            assert run.status in (0, 1), run.said
            self._undisturbed[calibrating] = run, trace, emulator.supply_log
        return self._undisturbed[calibrating]

    def trial(self, seed, fault, lasting, calibrating=False, meter=None, at=None):
        """A lasting fault never ends by itself. With `calibrating`, the run starts from no calibration."""
        chance = Random(seed)
        right, trace, supply_log = self.undisturbed(calibrating)
        side, ending_signal = chance.choice(list(Side)), chance.choice([signal.SIGINT, signal.SIGTERM])
        name, at = _moment(fault, side, trace, supply_log, chance) if at is None else (None, at)
        place = {INTERRUPT: ending_signal.name, Fault.TRIPPED_SUPPLY: side.name.lower()}.get(fault, name)
        meter = meter or chance.choice([name for name, fitted in self._meters.items() if fitted])
        # A meter that is a little off cannot be told from a sound one, so only the verdict must be true.
        subtle = fault in METER_FAULTS or (fault == Fault.STUCK_TUNER and self._lineup == "manual")
        place = meter if fault in METER_FAULTS else place
        verdict = Verdict(seed, self.name, str(fault), lasting, f"{place or 'the bench'}, message {at}")
        stored = []
        with self._emulator() as emulator:
            drawn, states = _watched(emulator)
            emulator.at(at, lambda: stored.append(self._journal()))
            if fault == INTERRUPT:
                emulator.at(at, partial(signal.raise_signal, ending_signal))
                if lasting:  # an impatient second one, in the midst of the shutdown
                    emulator.at(at + chance.randint(1, 12), partial(signal.raise_signal, ending_signal))
            else:
                emulator.inject(fault, at, name, math.inf if lasting else 1, seed, side, meter)
            run = self._design(calibrating, report=subtle)
            struck = stored and (fault == INTERRUPT or emulator.committed)
            verdict.wrongs += [] if struck else ["the fault never struck"]
            _judge_ending(verdict, run, right, name, subtle)
            _judge_power(verdict, emulator, _BANNER in run.said, self._off_sign)
            if run.status not in (0, 1):
                stored.append(run.journal)
                verdict.wrongs += [] if subtle else _wrong_readings(run.journal, right.journal)
                emulator.mend()
                run = self._design(calibrating, resume=run.result is not None, report=subtle)
                _judge_power(verdict, emulator, False, self._off_sign)
            self._judge_stress(verdict, emulator, drawn)
        if subtle:
            verdict.wrongs += self._false_claims(run, states)
        elif (run.status, run.journal.count(b"\n")) != (right.status, right.journal.count(b"\n")):
            verdict.wrongs.append(f"it did not finish as the undisturbed run did: {run.said[-300:]}")
        elif not _alike(run.result["points"], right.result["points"]):
            verdict.wrongs.append("its result differs")
        if not all(run.journal.startswith(earlier) for earlier in stored):
            verdict.wrongs.append("a stored measurement was lost")
        verdict.wrongs += [] if subtle else _wrong_readings(run.journal, right.journal)
        verdict.readings = run.journal.count(b"\n")
        return verdict

    def _judge_stress(self, verdict, emulator, drawn):
        """The supply holds the current to its limit, so getting there at all counts."""
        limits = self._scenario.limits
        verdict.stress = max(
            (max(amps / limits.output_current, volts * amps / limits.dissipation) for volts, amps in drawn),
            default=0.0,
        )
        if verdict.stress > 0.999:
            verdict.wrongs.append(f"the device was taken to {verdict.stress:.2f} of a limit")
        if (
            self._off_sign
            and min(self._off_sign * one.input_v for one in emulator.supply_log) < -_MOST_GATE_V
        ):
            verdict.wrongs.append("the gate was driven forward")

    def _false_claims(self, run, states):
        """A figure that is better than the truth counts, since a spec might have been set just there."""
        if run.status != 0:
            return [] if run.status == 1 else [f"it did not resume: {_last_words(run)}"]
        point = run.result["points"][0]
        if self._scenario.kind == "oscillator":
            true = min(states, key=lambda one: abs(one.get("frequency_hz", 0) - point["frequency_hz"]))
            if abs(true["frequency_hz"] / point["frequency_hz"] - 1) > _TOLERANCE:
                return ["it never ran at the frequency that is claimed"]
        else:
            source, load = (complex(*point[f"{side}_reflection"]) for side in ("source", "load"))
            true = simulate(self._scenario, source=source, load=load)["points"][0]
            if self._scenario.matching.supply:  # `simulate` has stiff supplies
                same = min(
                    states, key=lambda one: abs(one.get("output_power_dbm", -99) - true["output_power_dbm"])
                )
                true = true | {"efficiency_pct": same["efficiency_pct"]}
        slack = _OVERSTATED | {"gain": (point["uncertainty"] or {}).get("gain_db") or 0.5}
        return [
            f"its {line.name} is claimed as {point[key]:.2f}, and is {true[key]:.2f}"
            for line in self._scenario.spec
            if (key := line.figure.key) != "frequency_hz"
            and line.figure.better * (point[key] - true[key]) > slack[line.name]
        ]

    @contextmanager
    def _emulator(self):
        with (
            emulator_for(self._scenario, self._bench, LINEUPS[self._lineup], 0) as emulator,
            nullcontext() if self._sockets else wired_directly(emulator),
        ):
            if self._scenario.kind == "amplifier":  # an oscillation also depends on what came before
                state = emulator.bench._state
                state._solve = partial(self._solve_once, state, state._solve)
            yield emulator

    def _solve_once(self, state, solve):
        """Most of a run's states were those of the runs before it."""
        parts = state.connection, state.supplies, state.generators.hertz, state.generators.stimuli()
        if (key := repr((*parts, [tuning.controls for tuning in state.tunings]))) not in self._solved:
            self._solved[key] = solve()
        return self._solved[key]

    def _design(self, calibrating, resume=False, report=False):
        """Only a result that may differ from the undisturbed run's is worth its report."""
        if not resume:
            shutil.rmtree(self._out, ignore_errors=True)
            for kept in self._folder.glob("lab.cal.json*"):
                kept.unlink()
        words = ["design", self._path, "--bench", self._bench, "--out", self._out, "--no-prototype"]
        words += ["--resume"] * resume + ([] if calibrating else ["--calibration", self._saved])
        with (
            patch.object(file_format, "read", self._read_once),
            nullcontext() if report else patch("designer.report.design.write_report"),
            patch("sys.stdin", io.StringIO()),
            redirect_stdout(io.StringIO()),
            redirect_stderr(io.StringIO()) as said,
        ):
            status = main(list(map(str, words)))
        stored = self._out / "result.json"
        result = json.loads(stored.read_text(encoding="utf-8")) if stored.exists() else None
        return Run(status, said.getvalue(), self._journal(), result)

    def _read_once(self, path, read=file_format.read):
        """Equal calibration files share one object, whose tuner tables cost a third of a run."""
        if (content := path.read_bytes()) not in self._calibrations:
            self._calibrations[content] = read(path)
        return self._calibrations[content]

    def _journal(self):
        path = self._out / "journal.jsonl"
        return path.read_bytes() if path.exists() else b""


def _traced(emulator):
    trace, lab = Trace(), emulator.lab

    def noting(method, moments):
        def call(*arguments):
            moments.append(emulator.messages - 1)
            return method(*arguments)

        return call

    for name, instrument in emulator.rack.instruments.items():
        instrument.answer = noting(instrument.answer, trace.messages[name])
    lab.overloaded = noting(lab.overloaded, trace.readings)
    lab.tuner_sticks = noting(lab.tuner_sticks, trace.moves)
    return trace


def _watched(emulator):
    """Two lists that grow: true volts and amperes at the output, and true figures at each power reading."""
    bench, drawn, states = emulator.bench, [], []
    read_supply, read_power = bench.read_supply, bench.read_power

    def supply(side):
        found = read_supply(side)
        if side is Side.OUTPUT and emulator.lab.bias[Side.INPUT].on:  # a trip is judged by its length
            resting = not (bench.source_is_on(Side.INPUT) or bench.truth.oscillation_hz())
            drawn.append((abs(found.volts) * resting, abs(found.amps)))
        return found

    def power():
        watts = read_power()
        if bench.connection.standard is Standard.DEVICE:
            states.append(bench.truth.figures())
        return watts

    bench.read_supply, bench.read_power = supply, power
    return drawn, states


def _moment(fault, side, trace, supply_log, chance):
    """An instrument and a message count at which the fault has something to spoil.

    The instrument is drawn first, or the detectors' chatter would leave few faults for the supplies.
    """
    if fault == Fault.OVERLOAD:
        return None, chance.choice(trace.readings)
    if fault == Fault.STUCK_TUNER:
        return None, chance.choice(trace.moves)
    name = chance.choice(sorted(trace.messages))
    if fault == Fault.TRIPPED_SUPPLY:
        spans = [
            range(moment.message, later.message)
            for moment, later in pairwise(supply_log)
            if (moment.input_on, moment.output_on)[side] and later.message > moment.message
        ]
        return None, chance.choice(chance.choice([chance.choice(spans), [n for span in spans for n in span]]))
    if fault in METER_FAULTS:  # while there is still something to read
        return None, chance.randrange(trace.readings[-1])
    return None if fault == INTERRUPT else name, chance.choice(trace.messages[name])


def _last_words(run):
    lines = run.said.replace("that is done. ", "\n").splitlines()  # a terminal would echo the Enter
    return " ".join(line for line in lines if line.startswith(("loadsmith: ", _BANNER, "Cause: ")))


def _judge_ending(verdict, run, right, name, subtle):
    verdict.said = _last_words(run)
    stored = run.result and run.result["status"]
    if verdict.fault == INTERRUPT:
        verdict.ending, proper = "interrupted", run.status == 130 and stored in (None, "stopped")
    elif run.status == right.status:
        verdict.ending, proper = "recovered", True
    elif subtle and run.status == 1:
        verdict.ending, proper = "not met", True
    else:
        verdict.ending = "bench fault" + ", with the banner" * (_BANNER in run.said)
        cause = {Fault.TRIPPED_SUPPLY: "supply|tripped", Fault.STUCK_TUNER: "stuck"}
        cause[Fault.OVERLOAD] = "verload|saturated|no trace"
        named = any(words in verdict.said for words in cause.get(verdict.fault, f'"{name}"').split("|"))
        proper = run.status == 3 and stored in (None, "failed") and (named or subtle)
    if not proper:
        verdict.wrongs.append(f"exit status {run.status}, stored as {stored}: {run.said[-300:]}")


def _judge_power(verdict, emulator, warned, off_sign):
    log = emulator.supply_log
    trips = [at for at, _, fault in emulator.committed if fault == Fault.TRIPPED_SUPPLY]
    unbiased_since = None
    for moment in log:
        powered = off_sign and abs(moment.output_v) > _IN_STEP_V * (off_sign > 0)
        unbiased = powered and off_sign * moment.input_v <= 0
        if unbiased and unbiased_since is None:
            unbiased_since = moment.message
            if not any(0 <= moment.message - at <= _MOST_MESSAGES_UNBIASED for at in trips):
                verdict.wrongs.append(f"the drain was powered without gate bias: {moment}")
        elif not unbiased and unbiased_since is not None:
            verdict.unbiased_for, unbiased_since = moment.message - unbiased_since, None
    if unbiased_since is not None or verdict.unbiased_for > _MOST_MESSAGES_UNBIASED:
        verdict.wrongs.append("the drain was left powered without gate bias")
    if not warned and (log[-1].input_on or log[-1].output_on or any(one.on for one in emulator.lab.sources)):
        verdict.wrongs.append("the bench was left on, and the operator was not told")


def _wrong_readings(journal, right):
    pairs = enumerate(zip(journal.splitlines(), right.splitlines(), strict=False), 1)
    return [f"measurement {n} is wrong" for n, lines in pairs if not _alike(*map(json.loads, lines))]


def _alike(one, other):
    """Equal but for rounding, the time, and the count of instrument readings, which a retry raises."""
    if isinstance(one, dict) and isinstance(other, dict):
        keys = (one.keys() | other.keys()) - {"time", "readings"}
        return all(_alike(one.get(key), other.get(key)) for key in keys)
    if isinstance(one, list) and isinstance(other, list):
        return len(one) == len(other) and all(map(_alike, one, other))
    if isinstance(one, float) and isinstance(other, float):
        return math.isclose(one, other, rel_tol=_TOLERANCE, abs_tol=_TOLERANCE)
    return one == other

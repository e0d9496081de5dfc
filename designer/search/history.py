"""Takes the search's measurements, counts them against the budget, and records them in an Optuna study."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, FloatDistribution

from designer.progress import Event, Progress
from designer.scenario.figures import ON_REQUEST
from designer.scenario.model import Scenario
from designer.scenario.spec import FIGURES, SpecLine, Verdict, judge
from instrument.interface.bench import Side
from instrument.interface.readings import Reading, Rig, Setting, SMeasurement

FAR_OUT = 1000.0  # the constraint value of a line with no figure


def new_study(sampler: optuna.samplers.BaseSampler | None = None) -> optuna.Study:
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    return optuna.create_study(sampler=sampler or optuna.samplers.RandomSampler(0), study_name="loadsmith")


def figures_of(reading: Reading) -> dict[str, float]:
    """A reading as a point to judge. An oscillator's frequency is the one that was read, if any."""
    driven = {} if reading.setting.drive_dbm is None else {"frequency_hz": reading.setting.frequency_hz}
    return driven | ({} if reading.rejected else reading.figures)


def verdicts_of(lines: Sequence[SpecLine], reading: Reading) -> tuple[Verdict, ...]:
    """One reading against the lines that one reading can answer."""
    return tuple(judge([line for line in lines if line.figure.in_one_reading], [figures_of(reading)]))


def constraints_of(verdicts: Sequence[Verdict]) -> dict[str, float]:
    """In Optuna's sense: zero or less is feasible."""
    return {v.line.name: float(np.clip(-v.margin / v.line.scale, -FAR_OUT, FAR_OUT)) for v in verdicts}


def _parameters(setting: Setting) -> Mapping[str, float]:
    values = {
        "frequency_hz": setting.frequency_hz,
        "drive_dbm": setting.drive_dbm,
        **(vars(setting.bias) if setting.bias else {}),
        "source_re": setting.source.real,
        "source_im": setting.source.imag,
        "load_re": setting.load.real,
        "load_im": setting.load.imag,
    }
    return {name: float(value) for name, value in values.items() if value is not None}


class Logbook:
    def __init__(self, rig: Rig, scenario: Scenario, progress: Progress, earlier: Sequence[Reading]) -> None:
        self.rig, self.scenario, self._progress = rig, scenario, progress
        self.study = new_study()
        self.taken: list[Reading] = []  # every measurement of this search, in order
        self.small_signals: list[SMeasurement] = []
        self.small_signals_tried: Counter[float] = Counter()
        self._spent: Counter[float] = Counter()
        self._by_frequency: dict[float, list[Reading]] = {}
        biased, driven = scenario.search.output_voltage_v is not None, scenario.kind == "amplifier"
        self.earlier = [
            r
            for r in earlier
            if (r.setting.bias is not None) == biased and not (driven and r.setting.drive_dbm is None)
        ]
        for reading in self.earlier:
            self.learn(reading)

    def forget_earlier(self) -> None:
        self.earlier, self._by_frequency = [], {}
        for reading in self.taken:
            self.learn(reading)
        self._progress(
            Event("search", "The earlier run's readings do not fit this device, and are set aside")
        )

    def learn(self, reading: Reading) -> None:
        self._by_frequency.setdefault(reading.setting.frequency_hz, []).append(reading)

    def left(self, frequency_hz: float) -> int:
        return self.scenario.search.budget - self._spent[frequency_hz]

    def at(self, frequency_hz: float) -> list[Reading]:
        """All that is known at one frequency, earlier runs included."""
        return self._by_frequency.get(frequency_hz, [])

    def reachable(self, setting: Setting) -> Setting:
        source = self.rig.nearest(Side.INPUT, setting.frequency_hz, setting.source)
        load = self.rig.nearest(Side.OUTPUT, setting.frequency_hz, setting.load)
        return replace(setting, source=complex(source), load=complex(load))

    def read(self, setting: Setting, keys: frozenset[str]) -> Reading:
        reading = self.rig.read(setting, sorted(keys & ON_REQUEST))
        self.record(reading, verdicts_of(self.scenario.spec, reading))
        return reading

    def small_signal(self, setting: Setting) -> SMeasurement:
        measured = self.rig.small_signal(setting)
        self.small_signals_tried[setting.frequency_hz] += 1
        if not measured.reading.rejected:
            self.small_signals.append(measured)
        # Whatever figures came with it were not taken at the setting's drive.
        self.record(replace(measured.reading, figures={}), ())
        return measured

    def record(self, reading: Reading, verdicts: tuple[Verdict, ...]) -> None:
        self.taken.append(reading)
        self._spent[reading.setting.frequency_hz] += 1
        self.learn(reading)
        self.study.add_trial(self._trial(reading))
        message = reading.detail if reading.rejected else "" if verdicts else "small-signal S"
        self._progress(Event("search", message, reading, verdicts, len(self.taken)))

    def _trial(self, reading: Reading) -> optuna.trial.FrozenTrial:
        """The study minimises the worst line's miss, or the objective where there is one."""
        parameters = dict(_parameters(reading.setting))
        distributions: dict[str, BaseDistribution] = {}
        for name, value in parameters.items():
            low, high = (-1.0, 1.0) if name.endswith(("_re", "_im")) else (value, value)
            if bounds := getattr(self.scenario.search, name, None):
                low, high = bounds.min, bounds.max
            distributions[name] = FloatDistribution(min(low, value), max(high, value))
        constraints = constraints_of(verdicts_of(self.scenario.spec, reading))
        value, table = max(constraints.values(), default=0.0), self.scenario.search
        if name := table.maximise or table.minimise or "":
            figure = figures_of(reading).get(FIGURES[name].key)
            value = FAR_OUT if figure is None else -figure if table.maximise else figure
        return optuna.trial.create_trial(
            params=parameters,
            distributions=distributions,
            value=value,
            constraints=constraints,
            user_attrs={"figures": dict(reading.figures), "rejected": reading.rejected},
        )

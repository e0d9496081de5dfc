"""A rig that writes its measurements to the journal, and replays them when a run resumes.

The search is a pure function of its seed and its readings. Started afresh and fed the stored
readings, it asks for the same settings again, and so arrives where it left off with no bench time.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from designer.runs.journal import Entry, Journal
from instrument.analyzer.rigs.vector import CalibratedRig
from instrument.interface.bench import Controls, Side
from instrument.interface.limits import Range
from instrument.interface.readings import Method, Reading, Setting, SMeasurement


class RecordedRig:
    def __init__(self, rig: CalibratedRig, journal: Journal, mounted: str = "") -> None:
        """`mounted` names what is on the bench. Entries of the journal with another name are left alone."""
        self._rig, self._journal, self._mounted = rig, journal, mounted
        self._stored = [entry for entry in journal.entries if entry.mounted == mounted]
        self.searched: list[Reading] = []  # what the search has been given so far

    def nearest(self, side: Side, frequency_hz: float, gamma: complex) -> complex:
        return self._rig.nearest(side, frequency_hz, gamma)

    def control_ranges(self, side: Side) -> Sequence[Range]:
        return self._rig.control_ranges(side)

    def reflection_at(self, side: Side, frequency_hz: float, controls: Controls) -> complex:
        return self._rig.reflection_at(side, frequency_hz, controls)

    def read(self, setting: Setting, wanted: Collection[str] = ()) -> Reading:
        names = tuple(sorted(wanted))
        entry = self._replay("search", setting, False, names)
        if entry is None:
            entry = self._record(Entry("search", self._rig.read(setting, wanted), wanted=names))
        self.searched.append(entry.reading)
        return entry.reading

    def small_signal(self, setting: Setting) -> SMeasurement:
        measurement = self._small_signal("search", setting)
        self.searched.append(measurement.reading)
        return measurement

    def small_signal_beside(self, setting: Setting) -> SMeasurement:
        """For comparison with the adequate S. It is no part of the search."""
        return self._small_signal("small-signal", setting)

    def measure_all(self, settings: Sequence[Setting]) -> list[SMeasurement]:
        entries = [self._replay("adequate", setting, True) for setting in settings]
        missing = [setting for setting, entry in zip(settings, entries, strict=True) if entry is None]
        taken = self._rig.measure_all(missing, Method.ADEQUATE) if missing else []
        fresh = iter([self._record(Entry("adequate", one.reading, one)) for one in taken])
        return [_measurement(entry or next(fresh)) for entry in entries]

    def _small_signal(self, stage: str, setting: Setting) -> SMeasurement:
        entry = self._replay(stage, setting, True)
        if entry is None:
            taken = self._rig.small_signal(setting)
            entry = self._record(Entry(stage, taken.reading, taken))
        return _measurement(entry)

    def _record(self, entry: Entry) -> Entry:
        self._journal.append(replace(entry, mounted=self._mounted))
        return entry

    def _replay(
        self, stage: str, setting: Setting, with_s: bool, wanted: tuple[str, ...] = ()
    ) -> Entry | None:
        for index, entry in enumerate(self._stored):
            kind = (entry.stage, entry.measurement is not None, entry.wanted)
            if kind == (stage, with_s, wanted) and _same(entry.reading.setting, setting):
                return self._stored.pop(index)
        return None


def _measurement(entry: Entry) -> SMeasurement:
    assert entry.measurement is not None
    return entry.measurement


def _same(one: Setting, other: Setting) -> bool:
    first, second = _numbers(one), _numbers(other)
    return len(first) == len(second) and np.allclose(first, second, rtol=1e-9, atol=1e-9, equal_nan=True)


def _numbers(setting: Setting) -> list[complex]:
    bias = setting.bias
    levels = (bias.output_voltage_v, bias.quiescent_current_a, bias.input_voltage_v) if bias else (None,) * 3
    controls = [value for tuner in setting.controls or () for value in tuner]
    values = (setting.frequency_hz, setting.drive_dbm, setting.source, setting.load, *levels, *controls)
    return [np.nan if value is None else value for value in values]

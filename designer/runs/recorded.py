"""A rig that writes its measurements to the journal, and replays them when a run resumes.

The search is a pure function of its seed and its readings. Started afresh and fed the stored
readings, it asks for the same settings again, and so arrives where it left off with no bench time.
A search that asks for something else, as another release's does, starts again with them as its data.
"""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from designer.progress import Event, Progress
from designer.runs.conclusion import better, conclude
from designer.runs.journal import Entry, Journal
from designer.scenario.model import Scenario
from designer.search.outcome import Outcome
from designer.search.run import search
from instrument.analyzer.rigs.scalar import ScalarRig
from instrument.analyzer.rigs.vector import CalibratedRig
from instrument.errors import InputError
from instrument.interface.bench import Controls, Side
from instrument.interface.limits import Range
from instrument.interface.readings import Method, Reading, RigTraits, Setting, SMeasurement, traits_of


class _SearchChanged(Exception):
    """The search asked for something other than the next stored measurement."""


class RecordedRig:
    def __init__(self, rig: CalibratedRig, journal: Journal, mounted: str = "") -> None:
        """`mounted` names what is on the bench. Entries of the journal with another name are left alone."""
        self._rig, self._journal, self._mounted = rig, journal, mounted
        own = [entry for entry in journal.entries if entry.mounted == mounted]
        self._stored = [entry for entry in own if entry.stage == "search"]  # replayed in order
        self._spare = [entry for entry in own if entry.stage != "search"]  # each answers once, in any order
        self._inherited = 0
        self.searched: list[Reading] = []  # what the searches have been given so far

    def budget_left(self, scenario: Scenario) -> int:
        spent = Counter(
            reading.setting.frequency_hz for reading in self.searched for _ in range(reading.settings)
        )
        return scenario.search.budget - max(spent.values(), default=0)

    def search(
        self,
        scenario: Scenario,
        seed: int,
        sampler: str,
        margins: Mapping[str, float],
        earlier: Sequence[Reading],
        progress: Progress,
    ) -> Outcome:
        """Search with what is left of the budget, and with every reading so far as data."""

        def counted(event: Event) -> None:
            progress(replace(event, count=len(self.searched)) if event.count else event)

        first, stored = not self.searched, None
        if first and isinstance(self._rig, ScalarRig):
            self._rig.prepare(scenario.frequencies_hz, [e.measurement for e in self._stored if e.measurement])
        while (left := self.budget_left(scenario)) > 0 and not (first and stored and stored.met):
            rest = replace(scenario, search=replace(scenario.search, budget=left))
            try:
                found = search(self, rest, seed, sampler, margins, [*earlier, *self.searched], counted)
                return better(found, stored) if stored else found
            except _SearchChanged:
                self._inherit()
                stored = conclude(scenario, self.searched)
                progress(Event("search", f"Going on with {len(self.searched)} stored measurements as data"))
        if stored is None:
            raise InputError("The stored measurements have used it up. Raise it.", place="search.budget")
        return stored

    def _inherit(self) -> None:
        """Up to where an earlier resumption did the same, since what followed that can be replayed."""
        later = [entry.inherited for entry in self._stored if entry.inherited > self._inherited]
        count = min((n for n in later if n > len(self.searched)), default=len(self._stored))
        self._spare += self._stored[self._inherited : count]
        self._inherited, self.searched = count, [entry.reading for entry in self._stored[:count]]

    @property
    def traits(self) -> RigTraits:
        return traits_of(self._rig)

    def nearest(self, side: Side, frequency_hz: float, gamma: complex) -> complex:
        return self._rig.nearest(side, frequency_hz, gamma)

    def control_ranges(self, side: Side) -> Sequence[Range]:
        return self._rig.control_ranges(side)

    def reflection_at(self, side: Side, frequency_hz: float, controls: Controls) -> complex:
        return self._rig.reflection_at(side, frequency_hz, controls)

    def read(self, setting: Setting, wanted: Collection[str] = ()) -> Reading:
        names = tuple(sorted(wanted))
        entry = self._replay("search", setting, False, names)
        return (entry or self._record(Entry("search", self._rig.read(setting, wanted), wanted=names))).reading

    def small_signal(self, setting: Setting) -> SMeasurement:
        return self._small_signal("search", setting)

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
        self._journal.append(replace(entry, mounted=self._mounted, inherited=self._inherited))
        if entry.stage == "search":
            self.searched.append(entry.reading)
        return entry

    def _replay(
        self, stage: str, setting: Setting, with_s: bool, wanted: Collection[str] = ()
    ) -> Entry | None:
        def answers(entry: Entry, any_tuning: bool = False) -> bool:
            stored = entry.reading.setting
            asked = (
                replace(stored, frequency_hz=setting.frequency_hz, bias=setting.bias)
                if any_tuning
                else setting
            )
            alike = (entry.stage, entry.measurement is not None) == (stage, with_s)
            return alike and set(wanted) <= set(entry.wanted) and _same(stored, asked)

        for index, entry in enumerate(self._spare):
            # Small-signal S depends on the bias alone.
            if answers(entry, any_tuning=stage == "search" and with_s and not entry.reading.rejected):
                return self._spare.pop(index)
        if stage != "search" or len(self.searched) >= len(self._stored):
            return None
        if not answers(entry := self._stored[len(self.searched)]):
            raise _SearchChanged
        self.searched.append(entry.reading)
        return entry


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

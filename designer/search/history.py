"""All that a search has read, and what earlier runs read."""

from collections import Counter
from collections.abc import Sequence

from designer.scenario.model import Scenario
from designer.scenario.spec import SpecLine, Verdict, judge, single_reading_lines
from instrument.interface.readings import Reading, SMeasurement


def figures_of(reading: Reading) -> dict[str, float]:
    """A reading as a point to judge. An oscillator's frequency is the one that was read, if any."""
    driven = {} if reading.setting.drive_dbm is None else {"frequency_hz": reading.setting.frequency_hz}
    return driven | ({} if reading.rejected else reading.figures)


def verdicts_of(lines: Sequence[SpecLine], reading: Reading) -> tuple[Verdict, ...]:
    return tuple(judge(single_reading_lines(lines), [figures_of(reading)]))


class History:
    def __init__(self, scenario: Scenario, earlier: Sequence[Reading]) -> None:
        self.scenario = scenario
        self.taken: list[Reading] = []  # every measurement of this search, in order
        self.small_signals: list[SMeasurement] = []
        self.small_signals_tried: Counter[float] = Counter()
        biased, driven = scenario.search.output_voltage_v is not None, scenario.kind == "amplifier"
        self.earlier = [
            r
            for r in earlier
            if (r.setting.bias is not None) == biased and not (driven and r.setting.drive_dbm is None)
        ]

    def at(self, frequency_hz: float) -> list[Reading]:
        """All that is known at one frequency, earlier runs included."""
        return [r for r in (*self.earlier, *self.taken) if r.setting.frequency_hz == frequency_hz]

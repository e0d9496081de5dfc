"""The first look at a device: a bias at which it is alive and quiet, and its S-parameters there."""

import numpy as np

from designer.scenario.model import Scenario
from designer.search.history import Logbook
from designer.search.space import DIMENSIONS, LOAD, OPENING, SOURCE, VOLTS, Space
from instrument.common.arrays import Reals

_ALIVE_AMPS = 2e-3


def _opens_upward(scenario: Scenario) -> bool:
    """Whether a higher input voltage gives more current."""
    volts, pins = scenario.search.output_voltage_v, scenario.device.pins
    common_base = pins is not None and pins[1] == "common"
    return (volts is None or volts.middle > 0) != common_base


def _most_amps(scenario: Scenario, volts: float) -> float:
    limits = scenario.limits
    return min(limits.output_current or np.inf, (limits.dissipation or np.inf) / max(abs(volts), 0.01))


def first_point(space: Space, scenario: Scenario) -> Reals:
    """50 Ω on both sides, and a bias on the high side of its ranges but well within the limits."""
    point = np.full(DIMENSIONS, 0.5)
    volts, amps = space.table.output_voltage_v, space.table.quiescent_current_a
    if volts is None:
        return point
    point[VOLTS] = 0.7 if volts.middle > 0 else 0.3
    if amps is not None:
        for point[OPENING] in np.linspace(0.6, 0, 7):
            bias = space.setting(point).bias
            assert bias is not None and bias.quiescent_current_a is not None
            if bias.quiescent_current_a <= 0.7 * _most_amps(scenario, bias.output_voltage_v):
                break
    return point


def survey(
    book: Logbook, space: Space, start: Reals, random: np.random.Generator, tries: int = 30
) -> Reals | None:
    """Measure S at or near `start`. Gives the point where that worked, or None."""
    scenario, point, found = book.scenario, start.copy(), None
    by_voltage = space.table.input_voltage_v is not None and bool(space.free[OPENING])
    upward = space.table.input_voltage_v is None or _opens_upward(scenario)
    shut, wide = (0.0, 1.0) if upward else (1.0, 0.0)
    known = [r for r in book.at(space.frequency_hz) if r.bias and not r.rejected]
    for attempt in range(min(tries, book.left(space.frequency_hz) - 2)):
        reading = book.small_signal(book.reachable(space.setting(point))).reading
        if reading.rejected in ("oscillation", "unsolved"):
            point[SOURCE], point[LOAD] = random.normal(0.5, min(0.05 + 0.01 * attempt, 0.15), (2, 2))
            if attempt % 3 == 2:
                point[OPENING] = (point[OPENING] + shut) / 2
            continue
        if reading.rejected:
            if not space.free[: OPENING + 1].any() or attempt >= 8:
                break
            wide = point[OPENING]
            if not by_voltage:
                point[VOLTS] = random.uniform()
        elif not by_voltage or reading.bias is None:
            return point
        else:
            amps, most = reading.bias.quiescent_current_a, _most_amps(scenario, reading.bias.output_voltage_v)
            alive = amps >= (most / 15 if np.isfinite(most) else _ALIVE_AMPS)
            if alive or found is None or amps < _ALIVE_AMPS / 4:
                found = point.copy()
            # Two readings are the least that tell how the current follows the voltage.
            if (alive and known) or attempt >= 7 or abs(wide - shut) < 0.2:
                return found
            known.append(reading)
            if alive:
                point[OPENING] += 0.15 * (shut - point[OPENING])
                book.small_signal(book.reachable(space.setting(point)))
                return found
            shut = point[OPENING]
        point[OPENING] = (shut + wide) / 2
    return found

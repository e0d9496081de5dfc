"""The first measurement of a device: its S-parameters, at a bias where it conducts and is stable."""

import numpy as np

from designer.search.runner import Runner
from designer.search.space import BIAS, INPUT_BIAS, LOAD, SOURCE, VOLTAGE, Space
from instrument.common.arrays import Reals
from instrument.interface.readings import traits_of

# Heuristic. A device conducts once it draws this share of the most that its limits allow, or else this much.
_ALIVE_SHARE, _ALIVE_AMPS = 1 / 15, 2e-3
_FIRST_SHARE = 0.7  # of that most, for the first bias
_BISECTIONS = 8


def first_point(space: Space) -> Reals:
    """50 Ω on both sides, and a bias on the high side of its ranges but well within the limits."""
    volts, point = space.table.output_voltage_v, space.middle
    for share in np.linspace(0.6, 0, 7) if space.table.quiescent_current_a else (0.5,):
        point = space.moved(point, BIAS, (0.7 if volts and volts.middle > 0 else 0.3, share))
        bias = space.setting(point).bias
        if not bias or (bias.quiescent_current_a or 0) <= _FIRST_SHARE * space.most_amps(
            bias.output_voltage_v
        ):
            break
    return point


def measure_first_s(
    runner: Runner, space: Space, point: Reals, random: np.random.Generator, tries: int = 30
) -> Reals | None:
    """Measure S at or near a point. Gives the point where that worked, or None."""
    found, opens_downward = None, traits_of(runner.rig).input_direction < 0
    by_voltage = space.table.input_voltage_v is not None and INPUT_BIAS in space.axes
    # The input's bias is bisected between these.
    off, on = (1.0, 0.0) if space.table.input_voltage_v is not None and opens_downward else (0.0, 1.0)
    known = any(r.bias and not r.rejected for r in runner.history.at(space.frequency_hz))

    def biased_at(share: float) -> Reals:
        return space.moved(point, [INPUT_BIAS], [share])

    for attempt in range(min(tries, runner.left(space.frequency_hz) - 2)):
        reading = runner.small_signal(space.setting(point)).reading
        share = float(space.share(point, INPUT_BIAS))
        if reading.rejected in ("oscillation", "unsolved"):
            point = space.moved(point, SOURCE + LOAD, random.normal(0.5, min(0.05 + 0.01 * attempt, 0.15), 4))
            point = biased_at((share + off) / 2) if attempt % 3 == 2 else point
            continue
        if reading.rejected:
            if not set(BIAS) & set(space.axes) or attempt >= _BISECTIONS:
                break
            on, point = share, point if by_voltage else space.moved(point, [VOLTAGE], [random.uniform()])
        elif not by_voltage or reading.bias is None:
            return point
        else:
            amps, most = reading.bias.quiescent_current_a, space.most_amps(reading.bias.output_voltage_v)
            alive = amps >= (_ALIVE_SHARE * most if np.isfinite(most) else _ALIVE_AMPS)
            if alive or found is None or amps < _ALIVE_AMPS / 4:
                found = point
            if (alive and known) or attempt + 1 >= _BISECTIONS or abs(on - off) < 0.2:
                return found
            if alive:  # two readings are the least that tell how the current follows the voltage
                runner.small_signal(space.setting(biased_at(share + 0.15 * (off - share))))
                return found
            known, off = True, share
        point = biased_at((off + on) / 2)
    return found

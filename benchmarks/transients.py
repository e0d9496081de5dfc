"""Harmonic balance against ngspice transients: vendors' parts in compression, and random oscillators.

Usage: python benchmarks/transients.py. It needs ngspice and ../shared, and takes a minute or two.
"""

from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from designer.engine.stage import Stage
from instrument.common.units import db, dbm
from instrument.errors import SolveError
from tests.circuit.test_large_signal import HERTZ, SOFT_OHM, VENDORS_PARTS, compressing
from tests.support import judge, parts
from tests.support.lumped import Branch, Lumped

LIBRARY = Path(__file__).resolve().parents[2] / "shared/data/models/infineon_rf_v2.1.lib"
OSCILLATORS = 40
PERIODIC = 0.99  # of the power, at the harmonics of the frequency that the engine found


def amplifiers() -> None:
    errors = []
    for name in VENDORS_PARTS:
        stage, card = Stage(parts.library(LIBRARY).part(name)), judge.vendor_card(LIBRARY, name)
        for feed_ohm in (0.0, SOFT_OHM):
            point = stage.bias_for_current(0.015, 3.0, feed_ohm)
            for drive_dbm, state in compressing(stage, point, feed_ohm):
                level_dbm = judge.driven(card, point.supply_v, feed_ohm, HERTZ, drive_dbm, 300)[0][0]
                errors.append(abs(dbm(state.output_power_w) - level_dbm))
    print(f"{len(errors)} compressed points: output power at worst {max(errors):.3f} dB from ngspice")


def random_oscillator(seed: int) -> tuple[Lumped, float]:
    """A grounded base with two resonators on each side, and its base lead."""
    rng = np.random.default_rng(seed)

    def branch(*spans: tuple[float, float]) -> Branch:
        values = (np.exp(rng.uniform(*np.log(span))) for span in spans)
        return Branch(*(value * unit for value, unit in zip(values, (1, 1e-9, 1e-12), strict=False)))

    source = (
        branch((60, 400), (10, 60)),
        branch((0.5, 3), (0.3, 2), (0.5, 4)),
        branch((1, 4), (3, 15), (0.3, 8)),
    )
    load = branch((2, 2), (4, 30)), branch((1, 4), (1, 8), (0.2, 1.5)), branch((50, 50), (1, 10), (0.5, 4))
    return Lumped(source, load), rng.uniform(0.7e-9, 5e-9)


def distance(around, stage, point, state, cycles) -> tuple[float, float] | None:
    """From ngspice's end state, as a share of the frequency and in dB. None where that is another state."""
    card, own_hz = parts.card(stage), state.frequency_hz
    time, volts = around.transient(card, point.supply_v, stage.common_lead_h, own_hz, cycles, 1e-5)
    strongest_hz = judge.settled_tone(time, volts)[0]
    hertz = strongest_hz / max(round(strongest_hz / own_hz), 1)
    peaks = np.abs(np.fft.rfft(np.interp(time[0] + np.arange(32 * 64) / (64 * hertz), time, volts))) / 1024
    if abs(hertz / own_hz - 1) > 0.01 or (peaks[::32] ** 2).sum() < PERIODIC * (peaks**2).sum():
        return None
    return abs(hertz / own_hz - 1), abs(2 * db(around.load_volts(state) / peaks[32]))


def oscillators() -> None:
    errors, contested, unstable, wrong = [], 0, 0, []
    for seed in range(OSCILLATORS):
        around, lead_h = random_oscillator(seed)
        stage, point = parts.biased("npn", around.feed_ohm, pins=parts.COMMON_BASE, common_lead_h=lead_h)
        try:
            state = stage.oscillate(point, around)
        except SolveError:
            wrong.append(f"{seed} unsolved")
            continue
        error = distance(around, stage, point, state, 240)
        if error is None and state.stable:  # a second mode may be slow to die
            error = distance(around, stage, point, state, 1200)
        settles = error is not None
        if settles != state.stable:
            wrong.append(
                f"{seed} called {'stable' if state.stable else 'unstable'}, {len(state.modes)} modes"
            )
        elif settles:
            errors.append(error)
            contested += len(state.modes) > 1
        else:
            unstable += 1
    retune, level_db = np.max(errors, axis=0)
    print(f"{OSCILLATORS} random oscillators, each started by a 10 µA kick in ngspice:")
    print(f"  {len(errors)} settle on the engine's state, {contested} of them out of several growing modes,")
    print(f"    at worst {retune:.3%} and {level_db:.2f} dB from it")
    print(f"  {unstable} do not, and the engine calls its state unstable")
    print(f"  {len(wrong)} misjudged {wrong or ''}")


if __name__ == "__main__":
    with threadpool_limits(1):
        amplifiers()
        oscillators()

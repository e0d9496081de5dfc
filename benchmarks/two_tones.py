"""A two-tone point beside ngspice and VACASK, each at the least effort that gives the same accuracy.

Usage: python benchmarks/two_tones.py [ngspice] [vacask] [families]. It needs Linux, ../shared and those
programs. `families` holds harmonic balance to the Volterra series on other kinds of transistor.
"""

import sys
import time
from itertools import product

import numpy as np
import vacask
from engine import HERTZ, LIBRARY, children_s, idle_s
from families import MODELS, STAGES
from threadpoolctl import threadpool_limits

from designer.engine.solvers.periodic_state import Surroundings
from designer.engine.solvers.two_tone import solve_two_tones
from designer.engine.spice.library import read_part
from designer.engine.stage import Stage
from designer.engine.terminations import at_fundamental
from instrument.common.units import dbm, from_dbm, reflection
from instrument.errors import SolveError
from tests.support import families, judge, ngspice

WITHIN_DB = 0.05  # in each tone and each product
SPACINGS_HZ = (1e6, 1e7)
DRIVES_DBM = (-28, -18, -8)  # of each tone
SWEPT_DB = np.linspace(-2, 0, 5)  # up to each of those
SETTLING_CYCLES, REPEATS = 30, 5
TEE = judge.SMALL_TEE  # with a stiff feed: what a transient settles soonest in


class Case:
    def __init__(self, stage, spacing_hz, drive_dbm):
        self.point, self.drive_dbm = stage.bias_for_current(0.02, 3.0), drive_dbm
        self.tones_hz = np.array([HERTZ, HERTZ + spacing_hz])
        self.exact = dbm(self.solved(0.0, order=14).output_w)

    def solved(self, more_db, warm=None, order=None, detuned_hz=0.0):
        around = Surroundings(self.point.network, self.point, judge.tee_reflections(0.0, tee=TEE))
        waves = [judge.tee_wave(hertz, 0.0, self.drive_dbm + more_db, TEE) for hertz in self.tones_hz]
        return solve_two_tones(around, self.tones_hz + detuned_hz, (0, *waves, 0), warm, order)

    def error_db(self, levels_dbm):
        return np.abs(levels_dbm - self.exact).max()


def ours(case):
    """A point from rest at frequencies that no cache holds, a point of a sweep, and the worse error."""
    cold_s = swept_s = np.inf
    for repeat in range(REPEATS):
        start = time.process_time()
        cold = case.solved(0.0, detuned_hz=1e-3 * (repeat + 1) - 1e-5 * case.drive_dbm)
        cold_s, state = min(cold_s, time.process_time() - start), case.solved(SWEPT_DB[0])
        start = time.process_time()
        for more_db in SWEPT_DB[1:]:
            state = case.solved(more_db, state)
        swept_s = min(swept_s, (time.process_time() - start) / (len(SWEPT_DB) - 1))
    return cold_s, swept_s, max(case.error_db(dbm(each.output_w)) for each in (cold, state)), cold.order


def transient(case, card):
    """One beat after settling, at the fewest steps a cycle that will do, less the time to start and bias."""
    low, high = case.tones_hz
    beat_s, volts = 1 / (high - low), np.sqrt(400 * 10 ** (case.drive_dbm / 10 - 3))
    lines_hz, supply_v = low + np.arange(-1, 3) / beat_s, case.point.supply_v
    for steps in (32, 48, 64, 96, 128):
        step, begin = 1 / (HERTZ * steps), SETTLING_CYCLES / HERTZ
        deck = card.deck(
            card.placed(),
            f"Vs s t sin(0 {volts:.9g} {low:.12g})\nVt t 0 sin(0 {volts:.9g} {high:.12g})",
            f"Rs s pi 50\nCi pi i {TEE[0]}\nLi i di {TEE[1]}\nVi di 0 {supply_v[0]:.12g}",
            f"Rl po 0 50\nCo po o {TEE[0]}\nLo o do {TEE[1]}\nVo do 0 {supply_v[1]:.12g}",
            ".save v(po)\n.options trtol=1e9 abstol=1e-6",
            f".tran {step:.12g} {begin + beat_s + 4 * step:.12g} {begin:.12g} {step:.12g}",
        )
        start = children_s()
        plot = ngspice.run(deck)["Transient Analysis"]
        spent_s, count = children_s() - start, round(beat_s / step)
        turns = np.exp(-2j * np.pi * lines_hz[:, None] * plot["time"][:count])
        error_db = case.error_db(dbm(np.abs(2 * turns @ plot["v(po)"][:count] / count) ** 2 / 100))
        if error_db < WITHIN_DB:
            break
    return spent_s - idle_s(card, case.point), f"{steps} steps a cycle, within {error_db:.3f} dB"


def balanced(case, stage):
    """A point of a sweep, at the lowest order and the loosest tolerance that will do.

    The way up to the sweep is taken off. From rest, or with `samplefac=1`, it may not converge.
    """
    circuit = stage.part, case.point.supply_v, 0.0, TEE, case.tones_hz
    drives = [*np.arange(min(DRIVES_DBM), case.drive_dbm - 4, 6), *(case.drive_dbm + SWEPT_DB)]
    lowest = next(
        n for n in range(3, 10) if case.error_db(dbm(case.solved(0.0, order=n).output_w)) < WITHIN_DB
    )
    for order, reltol in product((lowest, lowest + 1), (1e-4, 1e-5)):
        start = children_s()
        levels = vacask.two_tone_sweep(*circuit, drives, order, 5, reltol)
        whole_s = children_s() - start
        if (error_db := case.error_db(levels[-1])) < WITHIN_DB:
            break
    start, points = children_s(), len(SWEPT_DB) - 1
    vacask.two_tone_sweep(*circuit, drives[:-points], order, 5, reltol)
    swept_s = (whole_s - (children_s() - start)) / points
    return swept_s, f"order {order}, reltol {reltol:g}, within {error_db:.3f} dB"


def other_families():
    """Each tone's output is given against the DC power. The bench starts at -20 dB."""
    for family, (file, name, hertz, load_ohm, volts, amps, _) in STAGES.items():
        case = families.case(MODELS / file, name, volts=np.mean(volts), amps=np.mean(amps))
        point, loads = case.point, at_fundamental(hertz, 0j, complex(reflection(load_ohm)))
        weak, row = case.stage.two_tones(point, hertz, hertz / 100, loads), []
        for under_db in (-50, -20, -14):
            drive_dbm = dbm(abs(point.supply_v[1] * point.current_a[1])) + under_db - weak.gain_db.mean()
            wave, start = np.sqrt(from_dbm(drive_dbm)), time.process_time()
            try:
                state = solve_two_tones(
                    Surroundings(point.network, point, loads),
                    hertz * np.array([0.995, 1.005]),
                    (0, wave, wave, 0),
                )
            except SolveError:
                row.append(f"{under_db} dB unsolved")
                continue
            levels = dbm(state.output_w)
            gap_db = np.abs(drive_dbm + (levels[1:3] - levels[::3]) / 2 - weak.iip3_dbm.ravel()).max()
            order = f"{state.order}{'+' * state.too_few_lines}"
            spent = f"{1e3 * (time.process_time() - start):.0f} ms, order {order}"
            row.append(f"{under_db} dB: {spent}, {gap_db:.2f} dB from the series")
        print(family, *row, sep=" | ", flush=True)


def main(peers):
    stage, card = Stage(read_part(LIBRARY, "BFP420")), judge.vendor_card(LIBRARY, "BFP420")
    print("BFP420, 1.8 GHz, 3 V, 20 mA. CPU time a point.")
    for drive_dbm in DRIVES_DBM:
        for spacing_hz in SPACINGS_HZ if "ngspice" in peers else SPACINGS_HZ[-1:]:
            case = Case(stage, spacing_hz, drive_dbm)
            cold_s, swept_s, error_db, order = ours(case)
            print(
                f"{drive_dbm} dBm, {spacing_hz / 1e6:g} MHz apart, products at "
                f"{case.exact[0] - case.exact[1]:.0f} dBc: {1e3 * cold_s:.1f} ms from rest, "
                f"{1e3 * swept_s:.1f} ms in a sweep, order {order}, within {error_db:.3f} dB"
            )
            if "ngspice" in peers:
                theirs_s, how = transient(case, card)
                print(
                    f"  ngspice {1e3 * theirs_s:.0f} ms, {how}: {theirs_s / cold_s:.0f} times ours from rest"
                )
            if "vacask" in peers and spacing_hz == SPACINGS_HZ[-1]:
                theirs_s, how = balanced(case, stage)
                print(f"  VACASK {1e3 * theirs_s:.1f} ms, {how}: {theirs_s / swept_s:.1f} times our sweep")


if __name__ == "__main__":
    with threadpool_limits(1):
        parts = set(sys.argv[1:] or ("ngspice", "vacask", "families"))
        if parts - {"families"}:
            main(parts)
        if "families" in parts:
            other_families()

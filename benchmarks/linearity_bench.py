"""IP3 and P1dB as the simulated bench reads them, and how the search designs for them from those readings.

Usage: python benchmarks/linearity_bench.py [readings] [search]. The truth is the engine's, between the
bench's own tuners. A search's spec is one that about 1 % of random settings meet.
"""

import sys
import time
from collections import Counter
from dataclasses import replace

import numpy as np

from designer.device.linearity import linearity_figures
from designer.jobs.explore.ideal import IdealRig
from designer.jobs.session import open_session
from designer.scenario.load import load_scenario
from designer.scenario.spec import SpecLine
from designer.search.run import search
from instrument.interface.readings import BiasRequest, Setting
from tests.support.calibrated import reflection

NAMES = ("lna", "driver", "gan")
KEYS = ("oip3_dbm", "iip3_dbm", "output_p1db_dbm", "input_p1db_dbm")
STATES, RANDOM_SETTINGS, SEEDS = 30, 300, 2


def _scenario(name):
    scenario = load_scenario(name, {"spec.oip3.min": 0})
    return replace(scenario, frequencies_hz=scenario.frequencies_hz[:1])


def _setting(scenario, random, most):
    table = scenario.search
    spans = table.output_voltage_v, table.quiescent_current_a
    bias = BiasRequest(*(random.uniform(span.min, span.max) for span in spans))
    gammas = reflection(random, most), reflection(random, most)
    return Setting(scenario.frequencies_hz[0], bias, table.drive_dbm.min, *gammas)


def readings(name):
    scenario, random = _scenario(name), np.random.default_rng(0)
    errors, causes, spent, started = [], Counter(), [], time.process_time()
    with open_session(scenario) as session:
        for _ in range(STATES):
            reading = session.rig.read(setting := _setting(scenario, random, 0.6), KEYS)
            if reading.rejected:
                continue
            stage, terminations = session.device.model, session.instruments._state.around.terminations
            point = stage.bias(reading.bias.input_voltage_v, reading.bias.output_voltage_v)
            if feed := session.rig._meters._feed:
                sag = feed(reading.bias)
                point = stage.bias(*(point.supply_v + sag @ point.current_a), point.feed_ohm + sag, point)
            true = linearity_figures(
                stage, point, setting.frequency_hz, scenario.tone_spacing_hz, terminations, KEYS
            )
            errors.append([reading.figures.get(key, np.nan) - true.get(key, np.nan) for key in KEYS])
            causes.update([reading.detail] if reading.detail else [])
            spent.append(reading.readings)
    print(f"{name}: {len(errors)} states, {np.median(spent):.0f} readings each", end=" ")
    print(f"and {1e3 * (time.process_time() - started) / STATES:.0f} ms of CPU")
    for key, column in zip(KEYS, np.transpose(errors), strict=True):
        read = column[np.isfinite(column)]
        rms, worst = np.sqrt(np.mean(read**2)), np.abs(read).max(initial=0)
        print(f"  {key}: read in {len(read)}, mean {read.mean():+.2f}, rms {rms:.2f}, worst {worst:.2f} dB")
    for cause, count in causes.most_common(4):
        print(f"  {count} × {cause}")


def searches(name):
    scenario, random = _scenario(name), np.random.default_rng(1)
    with open_session(scenario) as session:
        ideal = IdealRig(session.device.model, scenario.limits, 0.0, session.rig._meters._feed)
    tried = [ideal.read(_setting(scenario, random, 0.8), KEYS) for _ in range(RANDOM_SETTINGS)]
    tried = [each.figures for each in tried if not each.rejected]
    gain_db = float(np.percentile([each["gain_db"] for each in tried], 70))
    for line in ("oip3", "iip3", "output_p1db"):
        levels = [each.get(f"{line}_dbm", np.nan) for each in tried if each["gain_db"] > gain_db]
        best = float(np.nanpercentile(levels, 97))
        drive = replace(scenario.search.drive_dbm, max=scenario.search.drive_dbm.min)
        table = replace(scenario.search, drive_dbm=drive, budget=60, maximise=None)
        asked = replace(scenario, search=table, spec=(SpecLine("gain", gain_db), SpecLine(line, best)))
        found = []
        for seed in range(SEEDS):
            with open_session(asked, seed=seed) as session:
                outcome = search(session.rig, asked, seed)
            found.append(outcome.measurements if outcome.met else "missed")
        print(f"{name}: gain ≥ {gain_db:.1f} dB and {line} ≥ {best:.1f} dBm:", *found, flush=True)


if __name__ == "__main__":
    for part in sys.argv[1:] or ("readings", "search"):
        for each in NAMES:
            (readings if part == "readings" else searches)(each)

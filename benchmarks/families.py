"""MOSFET, JFET, GaN and VBIC cards beside ngspice: agreement, speed and convergence.

Usage: python benchmarks/families.py [agreement] [speed] [convergence]. It needs Linux, ngspice and ../shared.
Agreement takes about five minutes.
"""

import subprocess
import sys
import time
from collections import Counter
from functools import cache
from unittest.mock import patch

import numpy as np
from engine import REPEATS, SHARED, USUAL_TEE, transient
from threadpoolctl import threadpool_limits

from designer.engine.spice.library import Library
from designer.engine.terminations import at_fundamental
from instrument.common.units import dbm, from_dbm, reflection
from instrument.errors import InputError, SolveError
from tests.support import families, judge

MODELS = SHARED / "data/models"
FILES = (
    *("ltspice_vdmos.lib", "irf_nmos.lib", "philips_nmos.lib", "polyfet.lib", "zetex.lib", "dual_gate.lib"),
    *("jfet.lib", "nxp_BF862.sub", "epc_gan.lib", "gansystems_GS61004B_L3.lib", "infineon_rf_v2.1.lib"),
    "ihp/cornerHBT.lib",
)
VBIC = {"BFP780": {"volts": 3, "amps": 0.05}, "BFQ790": {"volts": 3, "amps": 0.05}}
MOST_ERRORS = np.array([0.1, 1.0, 0.2])  # S21 in dB and degrees, and compressed power in dB
DIALECTS = (
    "SUBTHRES, which",
    "read as PSpice",
    "SUBS=1",
    "would lower",
)  # in the warnings of a card that is read otherwise
# For each family: file, part, frequency, load, and the ranges of volts, amps and drive in dBm.
STAGES = {
    "VDMOS": ("ltspice_vdmos.lib", "IRF510", 7e6, 12, (10, 14), (0.02, 0.3), (10, 27)),
    "MOS 1 and sources": ("irf_nmos.lib", "irf510", 7e6, 12, (10, 14), (0.02, 0.3), (10, 27)),
    "MOS 1 and JFET": ("polyfet.lib", "F1007_PF", 145e6, 25, (20, 28), (0.1, 0.4), (15, 30)),
    "MOS 3, dual gate": ("dual_gate.lib", "BF998", 145e6, 300, (5, 10), (0.003, 0.015), (-30, -5)),
    "MOS 3, switch": ("philips_nmos.lib", "2N7000", 14e6, 100, (8, 14), (0.005, 0.05), (0, 20)),
    "JFET": ("jfet.lib", "J310", 145e6, 300, (6, 12), (0.003, 0.015), (-20, 5)),
    "GaN": ("epc_gan.lib", "EPC2037", 13.56e6, 50, (12, 24), (0.02, 0.2), (0, 17)),
    "VBIC": ("infineon_rf_v2.1.lib", "BFP780", 2.4e9, 50, (3, 5), (0.04, 0.1), (-5, 12)),
}
SETTINGS = 40
NGSPICE_FAILS = RuntimeError, subprocess.TimeoutExpired
library = cache(Library)


def errors(case, card, level_dbm):
    """NaN for what ngspice cannot run."""
    found = np.full(3, np.nan)
    try:
        found[:2] = case.small_signal_errors(card)[1:3]
        found[2] = level_dbm - case.settled_dbm(card)
    except NGSPICE_FAILS:
        pass
    return np.abs(found)


def outcome(path, name):
    options = VBIC.get(name) or ({"volts": 1.2, "amps": 1e-3} if name.startswith("npn13") else {})
    try:
        case = families.case(path, name, **options)
        level_dbm = dbm(case.drive().output_power_w)
    except InputError as error:
        return "refused", error.cause
    except SolveError as error:
        return "unsolved", str(error)
    part = library(path).part(name)
    if path.parent.name == "ihp":
        card = families.placed(f'.lib "{path}" hbt_typ', name, part)
    else:
        card = families.vendor_text(path, name, part)
    found = errors(case, card, level_dbm)
    if (found <= MOST_ERRORS).all():
        return "agrees", ""
    exported = errors(case, case.exported(), level_dbm)
    said = f"{np.round(found, 2)} on the vendor's text, {np.round(exported, 2)} as exported"
    if not (found > MOST_ERRORS).any():
        return "not judged", said
    dialect = any(sign in warning for sign in DIALECTS for warning in case.device.warnings)
    return "dialect" if dialect else "differs", said


def agreement():
    counts = Counter()
    for file in FILES:
        names = library(MODELS / file).names()
        for name in VBIC if file.startswith("infineon") else dict.fromkeys(names):
            verdict, said = outcome(MODELS / file, name)
            counts.update([(file, verdict), ("all", verdict)])
            if said:
                print(f"  {verdict:10} {name}: {said}", flush=True)
    verdicts = ("agrees", "dialect", "differs", "not judged", "unsolved", "refused")
    print(f"{'':28}" + "".join(f"{each:>11}" for each in verdicts))
    for file in (*FILES, "all"):
        print(f"{file:28}" + "".join(f"{counts[file, each]:11}" for each in verdicts))


class Placed(judge.Card):
    """Its text already puts the part between i and o."""

    def placed(self, tag="", common="0"):
        return ""


def swept(stage, point, hertz, settings):
    """The CPU time of each point after the first, in the best of several sweeps, and the last state."""
    best_s, first = np.inf, stage.drive(point, hertz, *settings[0])
    for _ in range(REPEATS):
        start, warm = time.process_time(), first
        for setting in settings[1:]:
            warm = stage.drive(point, hertz, *setting, warm=warm)
        best_s = min(best_s, (time.process_time() - start) / (len(settings) - 1))
    return best_s, warm


def speed():
    print("CPU time for a warm point, each within 0.02 dB. Tees are as in engine.py, scaled.")
    print("Ours is for steps of 0.25 dB in drive, and then for steps of 3 % in the load.")
    for family, (file, name, hertz, load_ohm, volts, amps, drives) in STAGES.items():
        celsius = 25.0 if family == "VBIC" else 27.0  # ngspice 39 has VBIC right only at its TNOM
        stage = families.case(MODELS / file, name, celsius, volts=3).stage
        options = f"\n.options chgtol={0.2 / hertz:g} abstol=1e-9"  # without them its transients stall
        card = Placed(families.vendor_text(MODELS / file, name) + options, name, (), celsius)
        point = stage.bias_for_current(np.mean(amps), np.mean(volts))
        levels, loads_ohm = np.mean(drives) + np.arange(-1, 9) / 4, load_ohm * 1.03 ** np.arange(-9, 1)
        for label, tee in (("small", judge.SMALL_TEE), ("usual", USUAL_TEE)):
            tee = tuple(value * 1.8e9 / hertz for value in tee)
            arounds = [judge.tee_reflections(0.0, ohms, tee) for ohms in loads_ohm]
            waves = [judge.tee_wave(hertz, 0.0, level, tee) for level in levels]
            try:
                drive_s, state = swept(stage, point, hertz, [(arounds[-1], wave) for wave in waves])
                load_s, _ = swept(stage, point, hertz, [(around, waves[-1]) for around in arounds])
            except SolveError:
                print(f"  {family:18} {label} tees: unsolved")
                continue
            try:
                theirs_s, cycles = transient(
                    card, point, 0.0, tee, levels[-1], dbm(state.output_power_w), hertz, load_ohm, 640
                )
                ratios = f"{theirs_s / drive_s:.0f} and {theirs_s / load_s:.0f} times"
                theirs = f"{1e3 * theirs_s:.1f} ms, {cycles:.0f} cycles: {ratios}"
            except NGSPICE_FAILS as error:
                theirs = " ".join(str(error).split())[-60:]
            ours = f"{1e3 * drive_s:6.2f} and {1e3 * load_s:6.2f} ms"
            print(f"  {family:18} {label} tees: {ours}; ngspice {theirs}", flush=True)


def convergence():
    print(f"{SETTINGS} cold starts each, with both reflections up to 0.5 about 50 Ω and the stage's load.")
    for family, (file, name, hertz, load_ohm, *spans) in STAGES.items():
        stage, rng, counts = (
            families.case(MODELS / file, name, volts=3).stage,
            np.random.default_rng(1),
            Counter(),
        )
        for _ in range(SETTINGS):
            volts, amps, drive_dbm = (rng.uniform(*span) for span in spans)
            source, load = 0.5 * np.sqrt(rng.random(2)) * np.exp(2j * np.pi * rng.random(2))
            around = at_fundamental(hertz, source, reflection(load_ohm * (1 + load) / (1 - load)))
            try:
                state = stage.drive(
                    stage.bias_for_current(amps, volts), hertz, around, from_dbm(drive_dbm) ** 0.5
                )
                counts["short of harmonics" if state.too_few_harmonics else "solved"] += 1
            except SolveError:
                counts["unsolved"] += 1
        print(f"  {family:18}", ", ".join(f"{n} {word}" for word, n in counts.items()), flush=True)


if __name__ == "__main__":
    indexed_once = patch("designer.device.load.read_part", lambda path, name, _: library(path).part(name))
    with threadpool_limits(1), indexed_once:
        for job in (agreement, speed, convergence):
            if job.__name__ in sys.argv or not sys.argv[1:]:
                job()

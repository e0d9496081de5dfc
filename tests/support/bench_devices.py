"""A made-up transistor, ready on a simulated bench with no instrument errors."""

from dataclasses import replace

import numpy as np

from designer.device.mounts import mount
from designer.engine.netlist import Inductor, Model, Part, Semiconductor
from designer.engine.stage import Stage
from instrument.interface.bench import Side, Signal
from instrument.interface.simulation_options import SimulationOptions
from instrument.simulated.bench import SimulatedBench
from tests.support.true_tuning import controls_for

F0 = 2e9
EXACT = SimulationOptions(errors=False)
_CARD = {"is": 2e-16, "bf": 100, "vaf": 30, "rb": 8, "re": 0.8, "rc": 3, "tf": 8e-12, "tnom": 27}
_CARD |= {"cje": 0.6e-12, "cjc": 0.2e-12}


def bipolar(pins=None, common_lead_h=0.0):
    chip = Semiconductor("q1", ("c", "b", "inner", "0"), Model("chip", "npn", _CARD))
    part = Part("made-up", ("c", "b", "e"), (chip, Inductor("le", ("inner", "e"), 0.2e-9)))
    return Stage(part, pins, common_lead_h)


def amplifier(source=0.0, load=0.0, **options):
    """Common emitter, at 3 V and 15 mA."""
    return _ready(bipolar(), 0.0, (source, load), replace(EXACT, **options))


def oscillator(**options):
    """Common base, oscillating near F0."""
    stage = bipolar(("output", "common", "input"), 2e-9)
    s = stage.s(stage.bias_for_current(0.015, 3.0, 100.0), F0)
    source = 0.85 * np.exp(-1j * np.angle(s[0, 0]))
    output = s[1, 1] + s[0, 1] * s[1, 0] * source / (1 - s[0, 0] * source)
    load = 0.6 * np.exp(-1j * np.angle(output))
    return _ready(stage, 100.0, (source, load), replace(EXACT, diplexer="narrow", **options))


def _ready(stage, feed_ohm, reflections, options):
    bench = SimulatedBench(mount(stage, feed_ohm), [F0], options)
    point = stage.bias_for_current(0.015, 3.0, feed_ohm)
    for side in Side:
        bench.set_tuner(side, controls_for(bench.truth, side, reflections[side]))
        bench.set_supply(side, point.supply_v[side])
        bench.switch_supply(side, True)
    return bench


def phasor(bench, side, level_dbm=-20.0, modulated=False, offset_hz=0.0):
    """A bridge's output times its reference's conjugate, from four phases."""
    total = 0j
    for degrees in (0, 90, 180, 270):
        bench.set_reference(side, Signal(level_dbm, degrees, modulated, offset_hz))
        turn = np.exp(-1j * bench.info.phase_sign[side] * np.radians(degrees))
        total += bench.read_detector(side, modulated) * turn
    return total / 4

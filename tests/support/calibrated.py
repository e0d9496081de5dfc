"""A calibrated simulated bench, with the truth of any state beside it."""

import cmath
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from designer.device.mounts import mount
from instrument.analyzer.apply_setting import DEVICE, BenchController
from instrument.analyzer.calibration.procedure import calibrate
from instrument.analyzer.rigs.vector import CalibratedRig
from instrument.interface.bench import Side, Standard
from instrument.interface.measurement_options import MeasurementOptions
from instrument.interface.readings import Method, Setting
from instrument.interface.simulation_options import SimulationOptions
from instrument.safety.guard import Guard
from instrument.simulated.bench import SimulatedBench

F0 = 2e9


class Truth(NamedTuple):
    s: np.ndarray
    source: complex
    load: complex
    figures: dict


class Lab:
    """`device` is a stage, or an S matrix that `swap` can replace."""

    bench_class = SimulatedBench

    def __init__(self, device=None, plan=None, limits=None, hertz=(F0,), seed=0, options=None, **simulation):
        self._s, self.hertz, self.options = device, hertz[0], options or MeasurementOptions()
        mounted = (lambda hertz: self._s) if isinstance(device, np.ndarray) else device
        feed_ohm = plan.input_feed_ohm if plan else 0.0
        self.bench = self.bench_class(mount(mounted, feed_ohm), hertz, SimulationOptions(**simulation), seed)
        self.guard = Guard(self.bench, limits, plan)
        oscillator = simulation.get("diplexer") == "narrow"
        self.calibration = calibrate(self.guard, hertz, self.options, oscillator=oscillator)

    def swap(self, s):
        self._s = s
        self.bench._state.device._s_at.cache_clear()
        self.bench._state.changed()

    def rig(self, connection=DEVICE, **options):
        return CalibratedRig(
            self.guard, self.calibration, replace(self.options, **options), connection=connection
        )

    def setting(self, source=0j, load=0j, drive_dbm=-10.0, bias=None):
        return Setting(self.hertz, bias, drive_dbm, source, load)

    def truth(self, setting, connection=DEVICE):
        """It leaves the bench in that state, so a measurement that follows finds the same tuners and bias."""
        controller, truth = BenchController(self.guard, self.calibration, connection), self.bench.truth
        state = controller.enter(controller.plan(setting))
        self.guard.set_source(Side.INPUT, state.drive(setting.drive_dbm))
        sees = truth.reflection if connection.standard is Standard.DEVICE else truth.coaxial_reflection
        found = Truth(truth.s(), sees(Side.INPUT), sees(Side.OUTPUT), truth.figures())
        self.guard.rf_off()
        return found

    def measure(self, setting, method=Method.ADEQUATE, connection=DEVICE, **options):
        """The measurement, and the truth."""
        truth = self.truth(setting, connection)
        return self.rig(connection, **options).measure_all([setting], method)[0], truth


def reflection(random, most=0.8):
    """Evenly over a disc."""
    return cmath.rect(most * math.sqrt(random.uniform()), random.uniform(0, math.tau))


def random_two_port(random, active):
    s = random.normal(size=(2, 2)) + 1j * random.normal(size=(2, 2))
    s *= random.uniform(0.3, 0.95) / np.linalg.norm(s, 2)
    return s * [[1, 0.05], [12, 1]] if active else s

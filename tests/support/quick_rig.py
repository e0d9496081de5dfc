"""A fast rig for testing the search: the device's model between perfect tuners, with meter noise."""

from dataclasses import replace

import numpy as np

from designer.device.load import load_device
from designer.jobs.explore.ideal import IdealRig
from instrument.interface.readings import RigTraits


class QuickRig:
    """`alter` may change each driven reading. `log` keeps every reading, and `driven` those alone."""

    def __init__(self, scenario, seed=0, noise_db=0.02, alter=None):
        device = load_device(scenario)
        self.traits = RigTraits(device.bias_plan.direction if device.bias_plan else 0)
        self._rig = IdealRig(device.model, scenario.limits, scenario.device.input_feed_ohm)
        self._random, self._noise_db, self._alter = np.random.default_rng(seed), noise_db, alter
        self.nearest = self._rig.nearest
        self.log, self.driven = [], []

    def small_signal(self, setting):
        measured = self._rig.small_signal(setting)
        self.log.append(measured.reading)
        return measured

    def read(self, setting, wanted=()):
        reading = self._rig.read(setting, wanted)
        power, noise = self._noise_db * self._random.standard_normal(2)
        errors = {"gain_db": power, "output_power_dbm": power, "noise_figure_db": noise}
        figures = {key: value + errors.get(key, 0.0) for key, value in reading.figures.items()}
        reading = replace(reading, figures=figures, readings=7)
        if self._alter:
            reading = self._alter(reading)
        self.log.append(reading)
        self.driven.append(reading)
        return reading


def shifted(reading, **changes):
    return replace(reading, figures={k: v + changes.get(k, 0.0) for k, v in reading.figures.items()})

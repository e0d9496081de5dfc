"""What measured small-signal S says about where the device will oscillate.

One tuner is the resonator. The other sets the reflection that the device shows it, and oscillation
starts where their product, the loop gain, is above 1: that is the unstable side of the stability
circle. The loop's phase decides the frequency, so it is kept apart from the other coordinates.
"""

from dataclasses import dataclass, replace

import numpy as np

from designer.search.space import DIMENSIONS, LOAD, OPENING, SOURCE, VOLTS, Space, TransferCurve
from instrument.arrays import Complexes, Reals
from instrument.bench import Side
from instrument.readings import Reading, Setting
from instrument.rf.twoport import gamma_in, gamma_out, terminated
from instrument.rf.units import Z0, dbm

# A plan is a row of shares: the bias, the resonator's |Γ|, and the other tuner's place.
SIZE, PLACE, PLAN = 2, slice(3, 5), 5
_SMALLEST_RESONATOR = 0.35  # of the tuner's reach, in hyperbolic measure
# How far a saturated device swings, against its supply voltage and quiescent current.
_VOLTAGE_SWING, _CURRENT_SWING = 0.9, 1.3


@dataclass(frozen=True)
class Loop:
    space: Space
    s: Complexes
    resonator: Side
    curve: TransferCurve

    @property
    def free(self) -> Reals:
        return np.array([*self.space.free[[VOLTS, OPENING]], 1.0, 1.0, 1.0])

    def reflections(self, plans: Reals, phase: float = 0.0) -> tuple[Complexes, Complexes, Reals]:
        """Source, load, and the size of the loop gain."""
        states = self.space.states(self._points(plans), self.curve)
        at_input = self.resonator is Side.INPUT
        other = states.load if at_input else states.source
        shown = gamma_in(self.s, other) if at_input else gamma_out(self.s, other)
        direction = np.exp(1j * (phase - np.angle(shown)))
        share = _SMALLEST_RESONATOR + (1 - _SMALLEST_RESONATOR) * plans[:, SIZE]
        size = np.tanh(share * np.arctanh(self.space.rim(self.resonator, direction)))
        source, load = (size * direction, other) if at_input else (other, size * direction)
        return source, load, size * np.abs(shown)

    def setting(self, plan: Reals, phase: float) -> Setting:
        source, load, _ = self.reflections(plan[None], phase)
        setting = self.space.setting(self._points(plan[None])[0])
        return replace(setting, drive_dbm=None, source=complex(source[0]), load=complex(load[0]))

    def locate(self, reading: Reading) -> tuple[Reals, float]:
        """The plan and the loop phase of a reading."""
        point, setting = self.space.point(reading), reading.setting
        at_input = self.resonator is Side.INPUT
        own = setting.source if at_input else setting.load
        shown = gamma_in(self.s, setting.load) if at_input else gamma_out(self.s, setting.source)
        share = np.arctanh(min(abs(own), 0.999)) / np.arctanh(self.space.rim(self.resonator, np.array(own)))
        size = (share - _SMALLEST_RESONATOR) / (1 - _SMALLEST_RESONATOR)
        plan = [point[VOLTS], point[OPENING], size, *point[LOAD if at_input else SOURCE]]
        return np.array(plan), float(np.angle(own * shown))

    def expected(self, plans: Reals) -> dict[str, Reals]:
        """First guesses: the loop gain, and the power that the supply's swing would put into the load."""
        states = self.space.states(self._points(plans), self.curve)
        source, load, gain = self.reflections(plans)
        by_voltage = (_VOLTAGE_SWING * states.volts) ** 2 / (2 * Z0 * np.abs(1 + load) ** 2)
        by_current = (_CURRENT_SWING * states.amps) ** 2 * Z0 / (2 * np.abs(1 - load) ** 2)
        watts = (1 - np.abs(load) ** 2) / (1 / by_voltage + 1 / by_current)
        if self.resonator is Side.INPUT:  # what the resonator burns must be made too
            ratio = np.abs(terminated(self.s, 0 * load, load)[:, 1, 0] * source) ** 2 * (
                1 - np.abs(load) ** 2
            )
            watts = watts * ratio / (ratio + 1 - np.abs(source) ** 2)
        watts = watts * np.clip(1.5 * (1 - 1 / gain), 0.03, 1)
        efficiency = 100 * watts / (states.volts * states.amps)
        return {
            "loop_gain": gain,
            "output_power_dbm": dbm(watts),
            "efficiency_pct": efficiency,
            "dc_efficiency_pct": efficiency,
        }

    def _points(self, plans: Reals) -> Reals:
        points = np.full((len(plans), DIMENSIONS), 0.5)
        points[:, [VOLTS, OPENING]] = plans[:, [VOLTS, OPENING]]
        points[:, SOURCE] = points[:, LOAD] = plans[:, PLACE]
        return points


def highest_loop_gain(loop: Loop) -> float:
    """Over all that both tuners reach."""
    axis = np.linspace(0, 1, 41)
    plans = np.ones((axis.size**2, PLAN))
    plans[:, PLACE] = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    return float(loop.reflections(plans)[2].max())

"""The DC operating point."""

from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from designer.engine.solvers.reduced_circuit import ReducedCircuit, terminate
from designer.engine.solvers.stability import StabilityTest
from instrument.common.arrays import Reals
from instrument.common.units import Z0
from instrument.errors import SolveError

_DC = np.zeros(1)
_TOLERANCE_V = 1e-7  # of the last step, whose own error is its square
_MOST_STEPS = 60
_TRIAL_INPUTS_V = np.geomspace(0.5, 300, 26)
_BISECTIONS, _MOST_BISECTIONS = 8, 45  # before Newton's method is tried again, and in all


@dataclass(frozen=True, eq=False)
class Feed:
    """Two supplies behind a resistance matrix, seen as a termination: a = launch @ volts + reflection @ b."""

    ohms: Reals
    launch: Reals
    reflection: Reals
    response: Reals  # the network's at DC, terminated

    @classmethod
    def of(cls, network: ReducedCircuit, ohms: Any) -> "Feed":
        ohms = np.array(0.0 if ohms is None else ohms, dtype=float)
        ohms = np.diag([float(ohms), 0.0]) if ohms.ndim == 0 else ohms
        launch = np.linalg.inv(np.eye(2) + ohms / Z0)
        reflection = launch @ (ohms / Z0 - np.eye(2))
        return cls(ohms, launch, reflection, terminate(network.response(_DC), reflection[None] + 0j)[0].real)

    def currents(self, supply_v: Reals, b: Reals) -> Reals:
        return (self.launch @ supply_v + self.reflection @ b - b) / Z0


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    supply_v: Reals
    current_a: Reals  # signed, into the device
    feed: Feed = field(repr=False)
    controls: Reals = field(repr=False)
    slopes: Reals = field(repr=False)  # the small-signal matrix from controls to outputs
    network: ReducedCircuit = field(repr=False)

    @cached_property
    def stability_test(self) -> StabilityTest:
        return StabilityTest(self.network, self.slopes)

    @property
    def feed_ohm(self) -> Reals:
        return self.feed.ohms

    @property
    def port_v(self) -> Reals:
        return self.supply_v - self.feed.ohms @ self.current_a


def solve_bias(
    network: ReducedCircuit, feed: Feed, supply_v: Reals, warm: OperatingPoint | None
) -> OperatingPoint:
    start = network.nonlinear.start[:, 0]
    for guess in (start,) if warm is None else (warm.controls, start):
        if point := _newton(network, feed, supply_v, guess):
            return point
    guess, reached, stride = 0 * start, 0.0, 0.1
    while stride > 1e-4:  # bring the supplies up from zero
        share = min(reached + stride, 1.0)
        if point := _newton(network, feed, share * supply_v, guess):
            if share == 1:
                return point
            guess, reached, stride = point.controls, share, stride * 2
        else:
            stride /= 4
    raise SolveError(
        f"no DC solution with {supply_v[0]:g} V on the input and {supply_v[1]:g} V on the output"
    )


def solve_for_current(
    network: ReducedCircuit, feed: Feed, current_a: float, output_v: float, warm: OperatingPoint | None
) -> OperatingPoint:
    start = network.nonlinear.start[:, 0]
    wanted = float(np.copysign(current_a, output_v))
    for guess in (start,) if warm is None else (warm.controls, start):
        point = _newton(network, feed, np.array([0.0, output_v]), guess, wanted)
        # Far roots exist too, where the input is forced so hard that the output current falls again.
        if point and _is_plausible(point):
            return point
    if ends := _bracket(network, feed, wanted, output_v):
        for count in range(1, _MOST_BISECTIONS):
            middle = solve_bias(network, feed, (ends[0].supply_v + ends[1].supply_v) / 2, ends[0])
            ends[int((middle.current_a[1] < wanted) != (ends[0].current_a[1] < wanted))] = middle
            if abs(middle.current_a[1] - wanted) < 1e-7 * current_a:
                return middle
            if count == _BISECTIONS and (
                point := _newton(network, feed, ends[0].supply_v, ends[0].controls, wanted)
            ):
                return point
    raise SolveError(f"no input voltage gives {1e3 * current_a:g} mA at {output_v:g} V")


def _is_plausible(point: OperatingPoint) -> bool:
    return abs(point.port_v[0]) < 15 and abs(point.current_a[0]) < 1.5 * abs(point.current_a[1])


def _bracket(
    network: ReducedCircuit, feed: Feed, wanted_a: float, output_v: float
) -> list[OperatingPoint] | None:
    """The two biases nearest to 0 V at the input that have the wanted current between them."""
    rest = solve_bias(network, feed, np.array([0.0, output_v]), None)
    last = {1: rest, -1: rest}
    for volts, sign in product(_TRIAL_INPUTS_V, (1, -1)):
        if sign not in last:
            continue
        near = last.pop(sign)  # a side that fails once is not followed further
        with suppress(SolveError):
            point = solve_bias(network, feed, np.array([sign * volts, output_v]), near)
            if (point.current_a[1] < wanted_a) != (rest.current_a[1] < wanted_a):
                return [near, point]
            last[sign] = point
    return None


def _newton(
    network: ReducedCircuit, feed: Feed, supply_v: Reals, guess: Reals, wanted_a: float | None = None
) -> OperatingPoint | None:
    """With `wanted_a`, the input supply is one more unknown, and the output current one more equation."""
    nonlinear, count = network.nonlinear, len(guess)
    driven, z = feed.response[:, :2] @ feed.launch, feed.response[:, 2:]
    leaving = (feed.reflection[1] - (0, 1)) / Z0
    amps_per_volt, amps_per_output = feed.launch[1] / Z0 + leaving @ driven[:2], leaving @ z[:2]
    v, safe, supply_v = guess, guess[:, None], supply_v.copy()
    jacobian, residual, eye = np.eye(count + 1), np.zeros(count + 1), np.eye(count)
    with np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS):
            values, slopes, safe, limited = nonlinear.approach(v[:, None], safe)
            outputs, y = values[:, 0], nonlinear.matrix(slopes[:, 0])
            jacobian[:count, :count] = eye - z[2:] @ y
            residual[:count] = driven[2:] @ supply_v + z[2:] @ outputs - v
            if wanted_a is not None:
                jacobian[:count, count] = -driven[2:, 0]
                jacobian[count, :count], jacobian[count, count] = amps_per_output @ y, amps_per_volt[0]
                amps = amps_per_volt @ supply_v + amps_per_output @ outputs
                # Rising by the logarithm keeps an exponential from overshooting into saturation.
                rising = 0 < amps / wanted_a < 1
                residual[count] = amps * np.log(wanted_a / amps) if rising else wanted_a - amps
            try:
                step = np.linalg.solve(jacobian, residual)
            except np.linalg.LinAlgError:
                return None
            v = v + step[:count]
            supply_v[0] += step[count]
            size = np.abs(step[:count]).max()
            if not np.isfinite(size):
                return None
            if size < _TOLERANCE_V and not limited:
                b = driven[:2] @ supply_v + z[:2] @ (outputs + y @ step[:count])
                y = nonlinear.matrix(nonlinear.evaluate(v[:, None])[1][:, 0]) if size > 1e-11 else y
                return OperatingPoint(supply_v, feed.currents(supply_v, b), feed, v, y, network)
    return None

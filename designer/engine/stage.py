"""A part as a two-port between ideal bias tees: the engine's front door.

Port 0 is the input and port 1 the output. Waves are power waves against 50 Ω, and each side both
reflects and injects: a = g + Γ·b. Whatever does not converge raises `SolveError`.
"""

from collections.abc import Sequence
from copy import copy
from typing import Any

import numpy as np

from designer.engine.models.base import BOLTZMANN, Conditions
from designer.engine.netlist import Part
from designer.engine.solvers.dc import Feed, OperatingPoint, solve_bias, solve_for_current
from designer.engine.solvers.driven import solve_driven
from designer.engine.solvers.oscillator import Oscillation, solve_oscillation
from designer.engine.solvers.periodic_state import Surroundings
from designer.engine.solvers.reduced_circuit import ReducedCircuit, linearise
from designer.engine.solvers.stability import Mode, Stability
from designer.engine.solvers.volterra import TwoTones, mixing_hz, two_tones
from designer.engine.state import SteadyState
from designer.engine.terminations import Terminations
from instrument.common.arrays import Complexes
from instrument.common.units import T0, Z0
from instrument.errors import InputError, SolveError
from instrument.rf.noise import NoiseParameters, noise_parameters
from instrument.rf.twoport import adjoint

HELD = "held"  # a source inside the part holds it, until a circuit gives it parts of its own
ROLES = ("input", "output", "common", "open", HELD)


class Stage:
    def __init__(
        self,
        part: Part,
        pins: Sequence[str] | None = None,
        common_lead_h: float = 0.0,
        temperature_c: float = 27.0,
        beta_scale: float = 1.0,
    ) -> None:
        """`pins` gives each pin's role. `beta_scale` multiplies a bipolar's forward current gain."""
        self.part, self.pins = part, _roles(part, pins)
        self.common_lead_h, self.temperature_c, self.beta_scale = common_lead_h, temperature_c, beta_scale
        self._network = ReducedCircuit(
            part, self.pins, common_lead_h, Conditions(temperature_c, part.gmin, beta_scale)
        )
        self._last_feed: tuple[bytes, Feed] | None = None
        devices = self._network.devices
        self.has_flicker_noise = any(device.has_flicker_noise for device in devices)
        self.warnings = tuple(dict.fromkeys(warning for device in devices for warning in device.warnings))

    def around(self, network: ReducedCircuit) -> "Stage":
        """With a circuit around the same part in its place."""
        other = copy(self)
        other._network, other._last_feed = network, None
        return other

    def varied(self, **changes: float) -> "Stage":
        """The same part with another `common_lead_h`, `temperature_c` or `beta_scale`."""
        kept = {name: getattr(self, name) for name in ("common_lead_h", "temperature_c", "beta_scale")}
        return Stage(self.part, self.pins, **(kept | changes))

    def bias(
        self, input_v: float, output_v: float, feed_ohm: Any = None, warm: OperatingPoint | None = None
    ) -> OperatingPoint:
        """Port volts are the supplies' less `feed_ohm @ currents`. One number is the input's feed."""
        feed = self._feed(feed_ohm)
        return solve_bias(self._network, feed, np.array([input_v, output_v], dtype=float), warm)

    def bias_for_current(
        self, current_a: float, output_v: float, feed_ohm: Any = None, warm: OperatingPoint | None = None
    ) -> OperatingPoint:
        """The point whose output current has this magnitude."""
        return solve_for_current(self._network, self._feed(feed_ohm), current_a, output_v, warm)

    def _feed(self, ohms: Any) -> Feed:
        key = np.asarray(0.0 if ohms is None else ohms, dtype=float).tobytes()
        if self._last_feed is None or self._last_feed[0] != key:
            self._last_feed = key, Feed.of(self._network, ohms)
        return self._last_feed[1]

    def s(self, point: OperatingPoint, frequencies_hz: Any, pure_delay: bool = False) -> Complexes:
        """The limit of `drive` at small signal.

        SPICE takes a bipolar's excess phase as a Bessel filter in a transient, but as a `pure_delay` in
        an AC analysis. Noise always takes the pure delay.
        """
        network, hertz = self._network, np.asarray(frequencies_hz, dtype=float)
        slopes = network.nonlinear.purely_delayed(point.slopes, hertz.ravel()) if pure_delay else point.slopes
        response = linearise(network.response(hertz.ravel()), slopes)
        return response[:, :2, :2].reshape(*hertz.shape, 2, 2)

    def noise(self, point: OperatingPoint, frequencies_hz: Any) -> NoiseParameters:
        network, hertz = self._network, np.asarray(frequencies_hz, dtype=float)
        slopes = network.nonlinear.purely_delayed(point.slopes, hertz.ravel())
        response = linearise(network.response(hertz.ravel(), noise=True), slopes)[:, :2]
        response = response.reshape(*hertz.shape, 2, -1)
        white, flicker = (d[:, 0] for d in network.nonlinear.noise(point.controls[:, None]))
        densities = np.tile(np.concatenate([white, network.resistor_noise]), (*hertz.shape, 1, 1))
        densities[..., : len(white)] += (
            flicker / hertz[..., None, None] ** network.nonlinear.flicker_exponents
        )
        effect = response[..., network.width :]
        waves = (effect * densities) @ adjoint(effect) / (Z0 * BOLTZMANN * T0)
        with np.errstate(all="ignore"):
            found = noise_parameters(response[..., :2], waves)
        if not np.isfinite(found.fmin).all():
            raise SolveError("nothing passes from the input to the output, so there is no noise figure")
        return found

    def drive(
        self,
        point: OperatingPoint,
        frequency_hz: float,
        terminations: Terminations,
        g1: complex,
        g2: complex = 0,
        warm: SteadyState | None = None,
        harmonics: int | None = None,
    ) -> SteadyState:
        """The periodic state under drive. The order rises as far as needed, unless `harmonics` fixes it.

        From a `warm` start it is exact to a millionth. With `harmonics` it is exact enough to be subtracted.
        """
        around = Surroundings(self._network, point, terminations)
        return solve_driven(around, float(frequency_hz), (g1, g2), warm, harmonics)

    def two_tones(
        self, point: OperatingPoint, frequency_hz: float, spacing_hz: float, terminations: Terminations
    ) -> TwoTones:
        """Weak tones, half the spacing to each side of the frequency, and their third-order products."""
        around = Surroundings(self._network, point, terminations)
        response = around.closed(mixing_hz(np.array([frequency_hz]), spacing_hz))[0]
        return two_tones(self._network.nonlinear, point.controls[None], response[None])

    def stability(self, point: OperatingPoint, terminations: Terminations) -> Stability:
        return point.stability_test(terminations)

    def unstable_modes(self, point: OperatingPoint, terminations: Terminations) -> tuple[Mode, ...]:
        return self.stability(point, terminations).modes

    def oscillate(
        self,
        point: OperatingPoint,
        terminations: Terminations,
        warm: Oscillation | None = None,
        quick: bool = False,
    ) -> Oscillation | None:
        """Where the undriven circuit settles after starting from noise. None where it stays at rest.

        `quick` is for an unwanted oscillation: few harmonics, and no check that another mode takes over.
        """
        around = Surroundings(self._network, point, terminations)
        return solve_oscillation(around, self.stability(point, terminations), warm, quick)


def _roles(part: Part, pins: Sequence[str] | None) -> tuple[str, ...]:
    roles = ("output", "input", *["common"] * (len(part.pins) - 2)) if pins is None else tuple(pins)
    place = f"part {part.name}"
    if len(roles) != len(part.pins):
        raise InputError(f"it has {len(part.pins)} pins, but {len(roles)} roles are given", place=place)
    if unknown := [role for role in roles if role not in ROLES]:
        raise InputError(f"a pin's role is one of {', '.join(ROLES)}, not {unknown[0]!r}", place=place)
    if missing := [role for role in ROLES[:2] if role not in roles]:
        raise InputError(f"no pin is the {missing[0]}", place=place)
    return roles

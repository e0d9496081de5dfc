"""A transistor as a circuit sees it, whether from its card, a Touchstone file or a bench's readings.

Its terminals are input, output, common and then any held pins, and its matrices are against ground.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Protocol

import numpy as np

from designer.device.roles import as_mounted, held_pins
from designer.engine.models.base import BOLTZMANN, Conditions
from designer.engine.netlist import Model, Part, Semiconductor
from designer.engine.solvers.reduced_circuit import ReducedCircuit
from designer.engine.stage import Stage
from instrument.common.arrays import Complexes, Reals
from instrument.common.units import T0, Z0
from instrument.errors import SolveError
from instrument.interface.limits import DeviceType
from instrument.interface.readings import Bias
from instrument.rf import twoport
from instrument.rf.noise import NoiseParameters, correlation, noise_factor
from instrument.rf.touchstone import NetworkData

_FROM_COMMON = np.array([[1, 0], [0, 1], [-1, -1]])  # makes a two-port's matrix indefinite
_THERMAL_V = 0.02586
_GAIN_EXPONENT = 0.5  # XTB of a bipolar that has no card (heuristic)
_LEAST_OVERDRIVE_V = 0.2


class Terminals:
    """A card at one temperature and current gain, reduced to its terminals."""

    def __init__(self, card: Stage, conditions: Conditions) -> None:
        self.card, self.conditions = card, conditions
        self.count = 3 + len(held_pins(card))
        self.part, self.places = as_mounted(card)
        roles = list(map(str, self.places))
        self.network = ReducedCircuit(self.part, roles, 0.0, conditions, list(map(str, range(self.count))))
        self._hybrids = lru_cache(maxsize=64)(self._hybrid)

    def hybrid(self, hertz: Reals) -> Complexes:
        """Rows: the terminals' currents, then the controls. Columns: their voltages, the outputs, the
        noise.
        """
        return self._hybrids(hertz.tobytes(), hertz.dtype)

    def _hybrid(self, key: bytes, kind: np.dtype) -> Complexes:
        waves = self.network.response(np.frombuffer(key, kind), noise=True, keep=False)
        n = self.count
        try:
            # V = a + b and I = (a - b) / Z0 give the incident waves for any voltages.
            known = np.concatenate([np.tile(np.eye(n), (len(waves), 1, 1)), -waves[:, :n, n:]], axis=2)
            incident = np.linalg.solve(np.eye(n) + waves[:, :n, :n], known)
        except np.linalg.LinAlgError:
            raise SolveError("the part shorts two of its pins") from None
        amps = (2 * incident - np.eye(n, waves.shape[2])) / Z0
        controls = waves[:, n:, :n] @ incident
        controls[:, :, n:] += waves[:, n:, n:]
        return np.concatenate([amps, controls], axis=1)

    def resting_a(self, volts: Sequence[float], controls: Reals) -> Reals:
        """Into each terminal, at an operating point."""
        outputs = self.network.nonlinear.evaluate(controls[:, None])[0][:, 0]
        hybrid = self.hybrid(np.zeros(1))[0, : self.count, : self.network.width]
        return hybrid.real @ np.concatenate([volts, outputs])

    def closed(self, hertz: Reals, controls: Reals) -> Complexes:
        """`hybrid` without its noise, and with the semiconductors in place at each row of `controls`."""
        nonlinear, hybrid = self.network.nonlinear, self.hybrid(hertz)[..., : self.network.width]
        slopes = np.array([nonlinear.matrix(each) for each in nonlinear.evaluate(controls.T)[1].T])
        n = self.count
        through = hybrid[..., n:] @ slopes[:, None]
        return hybrid + through @ np.linalg.inv(np.eye(controls.shape[1]) - through[:, :, n:]) @ hybrid[:, n:]

    def linearised(self, hertz: Reals, controls: Reals, noise: bool) -> tuple[Complexes, Complexes | None]:
        """At each row of `controls`. Excess phase is a pure delay, as in SPICE's AC analysis."""
        network, nonlinear, hybrid = self.network, self.network.nonlinear, self.hybrid(hertz)
        shape, n = (len(nonlinear.outputs), len(nonlinear.controls)), self.count
        slopes = np.zeros((len(controls), 1, *shape))
        slopes[:, 0, nonlinear.slope_output, nonlinear.slope_control] = nonlinear.evaluate(controls.T)[1].T
        through = hybrid[..., n : network.width] @ (slopes * nonlinear.purely_delayed(np.ones(shape), hertz))
        try:
            closed = through[..., :n, :] @ np.linalg.inv(np.eye(shape[1]) - through[..., n:, :])
        except np.linalg.LinAlgError:
            raise SolveError("the part has a pole exactly at a frequency that was asked for") from None
        admittance = hybrid[:, :n, :n] + closed @ hybrid[:, n:, :n]
        if not noise:
            return admittance, None
        effect = hybrid[:, :n, network.width :] + closed @ hybrid[:, n:, network.width :]
        white, flicker = (each.T[:, None] for each in nonlinear.noise(controls.T))
        own = white + flicker / hertz[:, None] ** nonlinear.flicker_exponents
        resistors = np.broadcast_to(network.resistor_noise, (*own.shape[:2], len(network.resistor_noise)))
        return admittance, (effect * np.concatenate([own, resistors], axis=-1)[:, :, None]) @ twoport.adjoint(
            effect
        )


class Transistor(Protocol):
    name: str
    card: Stage | None  # its own, with which drive, temperature and bias can be simulated
    dc_card: Stage | None  # that, or a typical one through the known bias; None where no bias is known
    band_hz: tuple[float, float] | None  # where it is known beyond the spec's band; None for nowhere

    def terminals(self, celsius: float | None = None, beta_scale: float = 1.0) -> Terminals:
        """Of `dc_card`."""

    def linearised(
        self, hertz: Reals, terminals: Terminals | None, controls: Reals, noise: bool = False
    ) -> tuple[Complexes, Complexes | None]:
        """Admittance and, where asked for and known, noise currents: (sets or 1, frequencies, n, n)."""


class _WithDcCard:
    def __init__(self, dc_card: Stage | None) -> None:
        self.dc_card = dc_card
        self._terminals = lru_cache(maxsize=None)(self._new_terminals)

    def terminals(self, celsius: float | None = None, beta_scale: float = 1.0) -> Terminals:
        assert self.dc_card is not None
        return self._terminals(self.dc_card.temperature_c if celsius is None else celsius, beta_scale)

    def _new_terminals(self, celsius: float, beta_scale: float) -> Terminals:
        assert self.dc_card is not None
        return Terminals(self.dc_card, Conditions(celsius, self.dc_card.part.gmin, beta_scale))


class CardTransistor(_WithDcCard):
    band_hz: tuple[float, float] | None = (0.0, np.inf)

    def __init__(self, card: Stage) -> None:
        super().__init__(card)
        self.name = card.part.name
        self.card: Stage | None = card

    def linearised(
        self, hertz: Reals, terminals: Terminals | None, controls: Reals, noise: bool = False
    ) -> tuple[Complexes, Complexes | None]:
        assert terminals is not None
        return terminals.linearised(hertz, controls, noise)


@dataclass(frozen=True)
class BenchReadings:
    """What a bench read in the working state, over the spec's frequencies."""

    hertz: Reals
    s: Complexes  # adequate
    source: Complexes
    noise_factor: Reals | None


class MeasuredTransistor(_WithDcCard):
    """Linear, at one bias: a file's data, with a bench's readings in their place inside the band."""

    card: Stage | None = None

    def __init__(
        self, data: NetworkData | None, readings: BenchReadings | None, dc_card: Stage | None
    ) -> None:
        super().__init__(dc_card)
        self.data, self.readings = data, readings
        self.name = data.path.stem if data and data.path else "the measured device"
        self.band_hz: tuple[float, float] | None = None
        if data is not None:
            self.band_hz = (
                float(data.frequencies_hz[data.frequencies_hz > 0][0]),
                float(data.frequencies_hz[-1]),
            )

    def linearised(
        self, hertz: Reals, terminals: Terminals | None, controls: Reals, noise: bool = False
    ) -> tuple[Complexes, Complexes | None]:
        s = self.s(hertz)
        admittance = twoport.s_to_y(s)
        indefinite = (_FROM_COMMON @ admittance @ _FROM_COMMON.T)[None]
        if not noise or (parameters := self._noise(hertz)) is None:
            return indefinite, None
        # A noise wave c leaves the shorted ports as the currents (1/Z0 + Y)·√Z0·c.
        shorted = _FROM_COMMON @ (np.eye(2) / Z0 + admittance)
        waves = correlation(s, parameters) * (BOLTZMANN * T0 * Z0)
        return indefinite, (shorted @ waves @ twoport.adjoint(shorted))[None]

    def s(self, hertz: Reals) -> Complexes:
        read = self.readings
        if read is None:
            assert self.data is not None
            return self.data.s_at(hertz)
        own = NetworkData(read.hertz, read.s)
        within = np.clip(hertz, read.hertz[0], read.hertz[-1])
        s = own.s_at(within) if len(read.hertz) > 1 else np.tile(read.s, (len(hertz), 1, 1))
        if self.data is not None and (beyond := ~own.covers(hertz)).any():
            s[beyond] = self.data.s_at(hertz[beyond])
        return s

    def knows_noise_parameters(self, hertz: Reals) -> bool:
        return self.data is not None and bool(self.data.covers_noise(hertz).all())

    def _noise(self, hertz: Reals) -> NoiseParameters | None:
        filed = self.data.noise_at(hertz) if self.data and self.knows_noise_parameters(hertz) else None
        read = self.readings
        if read is None or read.noise_factor is None:
            return filed
        excess = np.interp(hertz, read.hertz, read.noise_factor) - 1
        source = np.interp(hertz, read.hertz, read.source)
        if filed is None:  # the flattest noise circles that a two-port can have, centred on the source read
            return NoiseParameters(
                1 + excess, source, excess * Z0 / 4 * np.abs(1 + source) ** 2 / (1 - np.abs(source) ** 2)
            )
        scale = excess / (noise_factor(filed, source) - 1)
        return replace(filed, fmin=1 + scale * (filed.fmin - 1), rn_ohm=scale * filed.rn_ohm)


def typical_card(kind: DeviceType, bias: Bias, common_base: bool = False) -> Stage:
    """A plain transistor that draws this bias, so that a bias circuit can be designed for measured data."""
    amps, sign = max(bias.quiescent_current_a, 1e-6), np.sign(bias.output_voltage_v)
    on_v = sign * bias.input_voltage_v * (-1 if common_base else 1)
    if kind in (DeviceType.NPN, DeviceType.PNP):
        base_a = max(bias.input_current_a - amps * common_base, amps / 1000)
        parameters = {"is": amps * np.exp(-on_v / _THERMAL_V), "bf": amps / base_a, "xtb": _GAIN_EXPONENT}
        model = Model("typical", str(kind), parameters)
    else:
        overdrive = max(abs(on_v) / 2, _LEAST_OVERDRIVE_V)
        parameters = {
            "vto": on_v - overdrive,
            "beta": amps / overdrive**2,
            "b": 0.0,
            "alpha": 10.0,
            "is": 1e-30,
        }
        model = Model("typical", "nmf" if sign >= 0 else "pmf", parameters)
    nodes = ("c", "b", "e", "e")[: 3 + (model.kind in ("npn", "pnp"))]
    roles = ("output", "common", "input") if common_base else ("output", "input", "common")
    return Stage(Part("typical", nodes[:3], (Semiconductor("q", nodes, model),)), roles)

"""One design job: the amplifier as plain data, and its exact simulation."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from designer.device.load import Device
from designer.engine.measured import MeasuredStage
from designer.engine.solvers.truncation import ORDERS
from designer.engine.stage import Stage
from designer.engine.terminations import Terminations
from designer.matching.bias import BIAS, Biasing, Scheme, design_bias, scheme_for, within_supply
from designer.matching.network import Network
from designer.matching.parts import Kit
from designer.matching.response import LineModel, Sweep
from designer.matching.synthesis import impedance_level, reachable, spread_out
from designer.matching.topologies import Blueprint
from designer.prototype.brief import Brief, interpolated
from designer.prototype.core import Core, Loading
from designer.prototype.figures import Gauge, by_harmonic, harmonic_grid
from designer.prototype.goal import bounds_of
from designer.prototype.measured import FromBench, FromFile
from designer.prototype.modelled import Modelled
from designer.scenario.model import Scenario
from instrument.common.arrays import Complexes, Reals
from instrument.interface.bench import Side
from instrument.interface.readings import Bias, BiasRequest

_DRIVE_KNOTS = 5
_CHECKED_POINTS = 25  # across a band, at least
_SWING_LINES = {"efficiency", "dc_efficiency"}


@dataclass(frozen=True, eq=False)
class Amplifier:
    input: Network
    output: Network
    drive_dbm: Reals  # at the connector, at `Task.knots_hz`
    request: BiasRequest | None
    biasing: Biasing | None = None  # set by `Task.biased`
    additions: tuple[tuple[int, str], ...] = ()  # the damping and filters in it, by side and name

    @property
    def networks(self) -> tuple[Network, Network]:
        return self.input, self.output

    @property
    def part_count(self) -> int:
        return len(self.input.parts) + len(self.output.parts)

    @property
    def shape(self) -> tuple[str, str]:
        return self.input.describe(), self.output.describe()

    def with_network(self, side: int, network: Network) -> "Amplifier":
        return replace(self, output=network) if side else replace(self, input=network)


@dataclass(frozen=True, eq=False)
class Operation:
    """An amplifier at work, simulated exactly."""

    amplifier: Amplifier
    gauge: Gauge
    loading: Loading
    figures: dict[str, Reals]  # each of shape (1, frequencies)


class Task:
    def __init__(self, scenario: Scenario, device: Device, brief: Brief) -> None:
        self.scenario, self.device, self.brief = within_supply(scenario), device, brief
        self.kit = Kit(scenario.matching, float(np.sqrt(brief.hertz[0] * brief.hertz[-1])))
        self.bounds = bounds_of(scenario, brief)
        self.stage = device.model if isinstance(device.model, Stage) else None
        self.knots_hz = brief.hertz[spread_out(len(brief.hertz), _DRIVE_KNOTS)]
        self._bias = self._wanted_bias(brief.request)
        self.scheme = scheme_for(scenario, device, self._bias) if self._bias else Scheme.TWO_SUPPLIES

    @cached_property
    def checked_hz(self) -> Reals:
        """The spec's frequencies, and others between each two."""
        hertz = self.brief.hertz
        steps = max(2, int(np.ceil((_CHECKED_POINTS - 1) / max(len(hertz) - 1, 1))))
        return np.interp(np.arange(steps * (len(hertz) - 1) + 1) / steps, np.arange(len(hertz)), hertz)

    @cached_property
    def fitted_hz(self) -> Reals:
        hertz = self.checked_hz
        return hertz[
            spread_out(
                len(hertz), 5 if hertz[-1] < 1.1 * hertz[0] else 7 if hertz[-1] < 1.5 * hertz[0] else 13
            )
        ]

    def _wanted_bias(self, request: BiasRequest | None) -> Bias | None:
        """On the bench's own feed."""
        if request is None or self.stage is None:
            return self.brief.bias
        volts, feed = request.output_voltage_v, self.scenario.device.input_feed_ohm
        if request.quiescent_current_a is None:
            point = self.stage.bias(request.input_voltage_v or 0.0, volts, feed)
        else:
            point = self.stage.bias_for_current(request.quiescent_current_a, volts, feed)
        return Bias(float(point.supply_v[0]), volts, *map(float, np.abs(point.current_a[::-1])))

    def biasing(self, request: BiasRequest | None, ohms: tuple[float, float], stock: bool) -> Biasing | None:
        """The circuit that sets this bias through networks of these DC resistances."""
        bias = self._wanted_bias(request)
        if bias is None or request is None:
            return None
        if self.scheme is not Scheme.TWO_SUPPLIES:
            values = self.kit.options.series if stock else None
            return design_bias(self.scenario, self.device, bias, values, self.scheme, ohms)
        biasing = design_bias(self.scenario, self.device, bias, self.kit.options.series, self.scheme)
        if (
            stock
            and self.scenario.search.output_voltage_v
            and round(biasing.output_v, 2) in self.scenario.search.output_voltage_v
        ):
            biasing = replace(biasing, output_v=round(biasing.output_v, 2))
        if request.quiescent_current_a is None:
            return biasing
        if self.stage is None:
            volts = biasing.input_v + np.copysign(ohms[0] * bias.input_current_a, biasing.input_v)
        else:
            feed = biasing.feed_ohm() + np.diag(ohms)
            volts = self.stage.bias_for_current(bias.quiescent_current_a, biasing.output_v, feed).supply_v[0]
        return replace(biasing, input_v=round(float(volts), 3) if stock else float(volts))

    def _network_ohm(self, amplifier: Amplifier) -> tuple[float, float]:
        return amplifier.input.dc_ohms(self.kit, [BIAS]), amplifier.output.dc_ohms(self.kit, [BIAS])

    def biased(self, amplifier: Amplifier, stock: bool = False) -> Amplifier:
        """With the supplies and resistors that give the bias it asks for."""
        return with_biasing(amplifier, self.biasing(amplifier.request, self._network_ohm(amplifier), stock))

    def core(self, biasing: Biasing | None, ohms: tuple[float, float], stage: Stage | None = None) -> Core:
        if self.stage is not None and biasing is not None:
            return Modelled(stage or self.stage, self.kit, biasing, ohms)
        data = self.device.model if isinstance(self.device.model, MeasuredStage) else None
        if data is not None and (self.device.bias_plan is None or self.brief.s is None):
            return FromFile(data)
        return FromBench(data, self.brief, biasing)

    def bare_core(self) -> Core:
        """At the bench's bias, with no networks in its path."""
        return self.core(self.biasing(self.brief.request, (0.0, 0.0), stock=False), (0.0, 0.0))

    def drive_at(self, amplifier: Amplifier, hertz: Reals) -> Reals:
        return interpolated(hertz, self.knots_hz, amplifier.drive_dbm)

    def operate(
        self,
        amplifier: Amplifier,
        hertz: Reals,
        warm: Operation | None = None,
        stage: Stage | None = None,
        kit: Kit | None = None,
    ) -> Operation:
        """The circuit that the netlist holds. `stage` and `kit` stand in for the task's own."""
        gauge = Gauge(self.core(amplifier.biasing, self._network_ohm(amplifier), stage), hertz)
        sweep = Sweep(kit or self.kit, harmonic_grid(hertz, ORDERS[-1]), "netlist")
        before, after = (by_harmonic(sweep.response(n), len(hertz), ORDERS[-1]) for n in amplifier.networks)
        drive_dbm = self.drive_at(amplifier, hertz)[None]
        cascade, seen = gauge.look(before, after, drive_dbm)
        loading = gauge.core.load(seen, warm.loading if warm else None)
        return Operation(amplifier, gauge, loading, gauge.figures(cascade, after, drive_dbm, loading.rows))

    def terminations(self, amplifier: Amplifier, lines: LineModel = "netlist") -> Terminations:
        def seen(hertz: Reals) -> tuple[Complexes, Complexes]:
            sweep = Sweep(self.kit, hertz, lines)
            return sweep.response(amplifier.input).inner[0], sweep.response(amplifier.output).inner[0]

        return seen

    @cached_property
    def blueprints(self) -> tuple[Blueprint, Blueprint]:
        biasing = self.biasing(self.brief.request, (0.0, 0.0), stock=False)
        return self._blueprint(Side.INPUT, biasing), self._blueprint(Side.OUTPUT, biasing)

    def _blueprint(self, side: Side, biasing: Biasing | None) -> Blueprint:
        at_input, bias = side is Side.INPUT, self._bias
        ohms = impedance_level(self.targets(self.brief.hertz)[0 if at_input else 1])
        if bias is None or biasing is None:
            # With the currents unknown, resistors are kept to what a small-signal stage can bear.
            return Blueprint(self.kit, ohms, spare_dc_ohm=200.0 if at_input else 20.0)
        resting = bias.input_current_a if at_input else bias.quiescent_current_a
        driven = self.brief.figures.get("input_current_a" if at_input else "output_current_a", [resting])
        amps = max(float(np.max(driven)), resting, 1e-9)
        if at_input:
            # Under drive the current changes, and a resistor would turn that into a shift of the bias.
            spare = min(0.008 / max(amps - resting, 0.2 * amps), 1000.0)
            return Blueprint(self.kit, ohms, spare, amps, decoupled=biasing.damps(side))
        tight = any(line.name in _SWING_LINES for line in self.scenario.spec)
        load_ohm = abs(bias.output_voltage_v) / amps
        spare = (0.015 if tight else 0.07) * load_ohm
        return Blueprint(self.kit, ohms, spare, amps, load_ohm, decoupled=biasing.damps(side))

    def targets(self, hertz: Reals) -> tuple[Complexes, Complexes]:
        brief = self.brief
        return brief.at(hertz, reachable(brief.source)), brief.at(hertz, reachable(brief.load))


def with_biasing(amplifier: Amplifier, biasing: Biasing | None) -> Amplifier:
    if biasing is None:
        return amplifier
    input, output = (
        biasing.attached(amplifier.input, Side.INPUT),
        biasing.attached(amplifier.output, Side.OUTPUT),
    )
    return replace(amplifier, input=input, output=output, biasing=biasing)

"""A load-pull's amplifier with the device's small-signal S: whether it is stable, and damping if not.

Damping goes at the input, where it costs gain but neither power nor efficiency. The input network still
presents the file's source, so the file's figures hold behind it.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from designer.analysis.context import Context
from designer.analysis.networks import network_of, presented
from designer.analysis.rest import Rest
from designer.analysis.stability import StabilityReport, at_rest, log_grid, span_hz
from designer.analysis.targets import mismatch, reachable
from designer.circuit.admittances import Sweep
from designer.circuit.graph import Circuit, Component
from designer.circuit.small_signal import SmallSignal
from designer.device.load import Device
from designer.engine.measured import MeasuredStage
from designer.scenario.model import Scenario
from designer.synthesis import fit
from designer.synthesis.networks import NetworkFit
from designer.synthesis.objective import hinges
from designer.topologies import additions
from designer.topologies.ladders import LadderFactory
from designer.topologies.networks import Side, around_a_transistor, lone_networks
from designer.topologies.wiring import Branch, Values
from instrument.common.arrays import Complexes, Reals
from instrument.rf.touchstone import NetworkData

# Heuristics.
_SPARE_DC_OHM = 50.0  # that the input's bias is taken to bear
_MISMATCH_WEIGHT, _LOSS_WEIGHT, _PART_PRICE = 10.0, 0.25, 0.01
_CLEAR_K, _COMFORTABLE_K = 0.06, 0.15
_STARTS, _WAYS_KEPT, _STOCKED = 3, 3, 4


@dataclass(frozen=True)
class Networks:
    ladders: dict[Side, LadderFactory]
    fits: dict[Side, NetworkFit]
    damping: tuple[Branch, ...] = ()

    @property
    def circuit(self) -> Circuit:
        layouts = {side: (self.ladders[side], each.layout) for side, each in self.fits.items()}
        parts = (part for each in self.fits.values() for part in each.network.parts)
        values: Values = {part.key: (part.value, part.width_m) for part in parts}
        return around_a_transistor(lone_networks(layouts, values, self.damping))


class Damper:
    def __init__(self, scenario: Scenario, data: NetworkData, sources: Complexes, seed: int) -> None:
        bare = replace(scenario, board=type(scenario.board)())
        self._context = Context(bare, Device(MeasuredStage(data), None, None), None)
        span = span_hz(self._context)
        assert span is not None
        self._span, self._sources, self._random = span, sources, np.random.default_rng(seed)
        self._wide_hz = np.union1d(log_grid(*span, 14).clip(*span), self._context.hertz)

    def rest(self, circuit: Circuit) -> Rest:
        return Rest(self._context, circuit, solve=False)

    def stability(self, networks: Networks) -> StabilityReport:
        return at_rest(self.rest(networks.circuit), self._span)

    def damped(self, plain: Networks) -> list[Networks]:
        """On stock values, the least lossy first. The way is chosen first: a ladder hardly changes K."""
        ladders = plain.ladders["input"]
        first = plain.fits["input"].layout
        ways = sorted(self._ways(ladders), key=lambda way: self._fitted(plain, first, way, 0.05)[0])
        layouts = dict.fromkeys([first, *ladders.layouts(min(2, ladders.library.options.max_elements))])
        tried = [self._fitted(plain, layout, way, 1.0) for layout, way in product(layouts, ways[:_WAYS_KEPT])]
        best = [self._on_stock(each) for _, each in sorted(tried, key=lambda pair: pair[0])[:_STOCKED]]
        return sorted(best, key=lambda each: each.fits["input"].loss_db)

    @staticmethod
    def _ways(ladders: LadderFactory) -> Iterator[tuple[Branch, ...]]:
        offered = additions.damping(replace(ladders, spare_dc_ohm=_SPARE_DC_OHM), "input")
        own = [
            each.branches[0].keyed(f"damping {n}")
            for n, each in enumerate(offered)
            if each.site == "terminal"
        ]
        shunts, in_series = ([None, *(x for x in own if x.connection == how)] for how in ("shunt", "series"))
        for pair in product(shunts, in_series):
            if way := tuple(filter(None, pair)):
                yield way

    def _problem(self, networks: Networks, weight: float) -> tuple[fit.Scale, fit.Residuals]:
        """Its variables are the input network's."""
        circuit, library = networks.circuit, networks.ladders["input"].library
        scale = fit.Scale(network_of(circuit, "input"))
        own = [each for each in scale.circuit.dimensions if isinstance(each.owner, Component)]
        columns = [circuit.columns[getattr(each.owner, "key", "")] + each.is_width for each in own]
        band, wide = (Sweep(library, hertz, "table") for hertz in (self._context.hertz, self._wide_hz))
        blocks, aims = self.rest(circuit).transistors(self._wide_hz)[0], reachable(self._sources)

        def residuals(rows: Reals) -> Reals:
            values, whole = scale.values(rows), np.tile(circuit.values, (len(rows), 1))
            whole[:, columns] = values[:, : len(columns)]
            gammas, loss_db = presented(scale.circuit, band, values)
            off = weight * _MISMATCH_WEIGHT * mismatch(gammas, aims)
            in_band = np.hstack([off.real, off.imag, _LOSS_WEIGHT * loss_db]) / np.sqrt(len(aims))
            surplus = np.arcsinh(SmallSignal(circuit, wide.stamps(circuit, whole), blocks).rollett_k - 1)
            return np.hstack([in_band, hinges(surplus, _CLEAR_K, _COMFORTABLE_K)])

        return scale, residuals

    def _with_input(self, networks: Networks, network: Circuit) -> Networks:
        gammas, loss_db = presented(network, Sweep(networks.ladders["input"].library, self._context.hertz))
        off = float(np.abs(mismatch(gammas[0], self._sources)).max())
        found = NetworkFit(networks.fits["input"].layout, network, gammas[0], off, float(loss_db.max()), 0.0)
        return replace(networks, fits=networks.fits | {"input": found})

    def _fitted(
        self, plain: Networks, layout: str, way: tuple[Branch, ...], weight: float
    ) -> tuple[float, Networks]:
        networks = Networks(
            plain.ladders, plain.fits | {"input": replace(plain.fits["input"], layout=layout)}, way
        )
        scale, residuals = self._problem(networks, weight)
        starts = scale.start + self._random.normal(0, 0.7, (_STARTS, len(scale.start)))
        starts[0] = scale.start
        ends, costs = fit.least_squares(residuals, starts, scale.low, scale.high, 14, 0.05)
        network = scale.circuit_at(ends[costs.argmin()])
        return float(costs.min()) + _PART_PRICE * len(network.parts), self._with_input(networks, network)

    def _on_stock(self, networks: Networks) -> Networks:
        scale, residuals = self._problem(networks, 1.0)
        start = fit.least_squares(residuals, scale.start, scale.low, scale.high, 25)[0][0]
        stock = scale.stock(networks.ladders["input"].library)
        end = fit.on_stock(residuals, start, stock, scale.low, scale.high)[0]
        return self._with_input(networks, scale.circuit_at(end))

"""Networks that present given reflections: every layout fitted from many starts, then ranked by mismatch."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from designer.analysis.networks import described, network_of, presented
from designer.analysis.targets import mismatch, reachable, spread_out
from designer.analysis.tolerance import MonteCarlo
from designer.circuit.admittances import Sweep
from designer.circuit.graph import Circuit, Component
from designer.synthesis import fit
from designer.topologies.ladders import LadderFactory
from designer.topologies.networks import Side, lone_networks
from instrument.common.arrays import Complexes, Reals

_STARTS, _FIT_POINTS, _SHORTLIST, _BUILDS = 8, 11, 8, 200
_LOSS_WEIGHT = 0.1  # a loss of 1 dB counts as much as this mismatch
_PART_PRICE = 0.02  # in a fit's cost: a mismatch of about 0.014
_CLOSE, _OUTCLASSED = 0.02, 0.1


@dataclass(frozen=True)
class NetworkFit:
    layout: str
    network: Circuit
    reflections: Complexes  # what it presents at the targets' frequencies
    mismatch: float  # the greatest, to a target
    loss_db: float  # the greatest
    cost: float


class Matcher:
    """Fits one side's networks to its targets."""

    def __init__(
        self, ladders: LadderFactory, side: Side, hertz: Reals, targets: Complexes, seed: int = 0
    ) -> None:
        self.ladders, self._side, self._targets, self._seed = ladders, side, targets, seed
        some = spread_out(len(hertz), _FIT_POINTS)
        self._aims = reachable(targets)[some]
        self._sweep, self._whole = Sweep(ladders.library, hertz[some], "table"), Sweep(ladders.library, hertz)
        self._random = np.random.default_rng(seed)

    def ranked(self, most: int) -> list[NetworkFit]:
        """On stock values, nearest first. Those that lose much, or need many parts, are not shortlisted."""
        fits: dict[str, NetworkFit] = {}
        for count in range(1, self.ladders.library.options.max_elements + 1):
            if count > 2 and sum(each.mismatch < _CLOSE for each in fits.values()) >= 3:
                break
            fits |= {name: self.fitted(name) for name in self.ladders.layouts(count) if name not in fits}
        plain = sorted(fits.values(), key=lambda each: each.cost + _PART_PRICE * len(each.network.parts))
        stocked = sorted(map(self.on_stock, plain[:_SHORTLIST]), key=lambda each: each.mismatch)
        distinct: dict[str, NetworkFit] = {}
        for each in stocked:
            if each.mismatch <= stocked[0].mismatch + _OUTCLASSED:
                distinct.setdefault(described(each.network, self._side), each)
        return list(distinct.values())[:most]

    def fitted(self, layout: str) -> NetworkFit:
        scale = fit.Scale(network_of(lone_networks({self._side: (self.ladders, layout)}, {}), self._side))
        tunes = np.array(
            [isinstance(each.owner, Component) and each.owner.role.tunes for each in scale.circuit.dimensions]
        )
        starts = scale.start + self._random.normal(0, 0.9, (_STARTS, tunes.size)) * tunes
        starts[0] = scale.start
        low, high = (np.where(tunes, ends, scale.start) for ends in (scale.low, scale.high))
        ends, costs = fit.least_squares(self._residuals(scale), starts, low, high, rounds=14, gain=0.05)
        return self._judged(layout, scale.circuit_at(ends[costs.argmin()]), float(costs.min()))

    def on_stock(self, found: NetworkFit) -> NetworkFit:
        """The fit with values that can be bought, chosen together."""
        scale = fit.Scale(found.network)
        residuals = self._residuals(scale)
        start = fit.least_squares(residuals, scale.start, scale.low, scale.high, rounds=30)[0][0]
        end, cost = fit.on_stock(residuals, start, scale.stock(self.ladders.library), scale.low, scale.high)
        return self._judged(found.layout, scale.circuit_at(end), cost)

    def _residuals(self, scale: fit.Scale) -> fit.Residuals:
        def residuals(rows: Reals) -> Reals:
            gammas, loss_db = presented(scale.circuit, self._sweep, scale.values(rows))
            off = mismatch(gammas, self._aims)
            found = 10 * np.hstack([off.real, off.imag, _LOSS_WEIGHT * loss_db]) / np.sqrt(self._aims.size)
            return np.broadcast_to(found, (len(rows), found.shape[1]))

        return residuals

    def _off(self, gammas: Complexes) -> Reals:
        """A target that no passive network can present is wholly mismatched."""
        return np.where(np.abs(self._targets) < 1, np.abs(mismatch(gammas, self._targets)), 1.0).max(axis=-1)

    def _judged(self, layout: str, network: Circuit, cost: float) -> NetworkFit:
        gammas, loss_db = presented(network, self._whole)
        return NetworkFit(layout, network, gammas[0], float(self._off(gammas[0])), float(loss_db.max()), cost)

    def summary(self, found: NetworkFit) -> dict[str, Any]:
        """`distance` is on the 50 Ω chart. The figures `in_builds` are what 95 % of builds stay within."""
        builds = MonteCarlo(found.network, self.ladders.library).builds(self._seed, _BUILDS)
        built = presented(found.network, self._whole, builds)[0]
        return {
            "network": described(found.network, self._side),
            "part_count": len(found.network.parts),
            "mismatch": found.mismatch,
            "mismatch_in_builds": float(np.quantile(self._off(built), 0.95)),
            "distance": float(np.abs(found.reflections - self._targets).max()),
            "distance_in_builds": float(np.quantile(np.abs(built - self._targets).max(axis=1), 0.95)),
            "loss_db": found.loss_db,
            "reflections": found.reflections,
        }

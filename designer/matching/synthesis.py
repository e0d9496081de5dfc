"""Networks that present given reflections: every layout fitted from many starts, then ranked."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from designer.matching import fit
from designer.matching.network import Network
from designer.matching.response import Sweep
from designer.matching.topologies import Blueprint
from instrument.common.arrays import Complexes, Reals
from instrument.common.units import db, impedance

MOST_REFLECTION = 0.985  # beyond this, a network of real parts loses most of the signal
_STARTS = 8
_FIT_POINTS = 11


@dataclass(frozen=True)
class Fit:
    layout: str
    network: Network
    reflections: Complexes  # what it presents at the targets' frequencies
    distance: float  # the greatest |Γ - target|
    loss_db: float  # the greatest
    cost: float


def mismatch(gamma: Any, target: Any) -> Any:
    """The reflection between two impedances: a distance that means the same all over the chart."""
    return (gamma - target) / (1 - np.conj(target) * gamma)


def reachable(targets: Complexes) -> Complexes:
    """The targets, with any that no passive network gives drawn in to the chart's edge."""
    return targets * np.minimum(1, MOST_REFLECTION / np.maximum(np.abs(targets), 1e-12))


def impedance_level(targets: Complexes) -> float:
    return float(np.clip(np.median(np.abs(impedance(reachable(targets)))), 2.0, 150.0))


def spread_out(count: int, most: int) -> list[int]:
    """At most `most` of `count` indices, evenly spaced, with both ends."""
    return sorted({round(place) for place in np.linspace(0, count - 1, min(count, most))})


def random_starts(network: Network, random: np.random.Generator) -> tuple[Reals, Reals, Reals]:
    """Rows of log values for a first fit, and their bounds. Only the matching parts are free."""
    low, high = fit.log_bounds(network)
    start = np.log(network.values)
    tuning = np.array(["matching" in d.part.role for d in network.dimensions])
    starts = start + random.normal(0, 0.9, (_STARTS, start.size)) * tuning
    starts[0] = start
    return starts, np.where(tuning, low, start), np.where(tuning, high, start)


class Matcher:
    """Fits one side's networks to its targets."""

    def __init__(
        self, blueprint: Blueprint, hertz: Reals, targets: Complexes, loss_weight: float = 0.1, seed: int = 0
    ) -> None:
        """A loss of 1 dB counts as much as a mismatch of `loss_weight`."""
        self.blueprint, self.targets, self._loss_weight = blueprint, targets, loss_weight
        some = spread_out(len(hertz), _FIT_POINTS)
        self._aims = reachable(targets)[some]
        self._sweep = Sweep(blueprint.kit, hertz[some], "table")
        self._whole = Sweep(blueprint.kit, hertz)
        self._random = np.random.default_rng(seed)

    def search(self, close_enough: float = 0.02) -> list[Fit]:
        """The best fit of each layout, best first. Ladders grow only while too few come close enough."""
        fits: dict[str, Fit] = {}
        for count in range(1, self.blueprint.kit.options.max_elements + 1):
            if count > 2 and sum(each.distance < close_enough for each in fits.values()) >= 3:
                break
            fits |= {name: self.fitted(name) for name in self.blueprint.layouts(count) if name not in fits}
        return sorted(fits.values(), key=lambda each: each.cost)

    def fitted(self, layout: str) -> Fit:
        network = self.blueprint.network(layout)
        starts, low, high = random_starts(network, self._random)
        ends, costs = fit.least_squares(self._residuals(network), starts, low, high, rounds=14, gain=0.05)
        return self._judged(layout, network.with_values(np.exp(ends[costs.argmin()])))

    def on_stock(self, found: Fit) -> Fit:
        """The fit with values that can be bought, chosen together."""
        network, kit = found.network, self.blueprint.kit
        residuals, bounds = self._residuals(network), fit.log_bounds(network)
        start = fit.least_squares(residuals, np.log(network.values), *bounds, rounds=30)[0][0]
        logs, _ = fit.on_stock(residuals, start, fit.log_stock(kit, network), *bounds)
        return self._judged(found.layout, network.with_values(fit.exact_values(logs)))

    def _residuals(self, network: Network) -> fit.Residuals:
        def residuals(logs: Reals) -> Reals:
            response = self._sweep.response(network, np.exp(logs))
            off = mismatch(response.inner, self._aims)
            rows = np.hstack([off.real, off.imag, self._loss_weight * db(response.efficiency)])
            return 10 * rows / np.sqrt(self._aims.size)

        return residuals

    def _judged(self, layout: str, network: Network) -> Fit:
        response = self._whole.response(network)[0]
        cost = fit.costs(self._residuals(network), np.log(network.values)[None])[0]
        distance = float(np.abs(response.inner - self.targets).max())
        return Fit(layout, network, response.inner, distance, float(-db(response.efficiency.min())), cost)

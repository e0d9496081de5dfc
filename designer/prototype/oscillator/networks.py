"""Networks that present an oscillator's targets: a resonator on one side, and a plain match on the other.

Layouts are spelt as in `designer.matching.topologies`, with V for a series trimmer and v for a shunt one.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from designer.matching import fit
from designer.matching.network import Network
from designer.matching.parts import Component, Kit
from designer.matching.response import Response, Sweep
from designer.matching.synthesis import mismatch, reachable
from designer.matching.topologies import Blueprint
from instrument.common.arrays import Reals
from instrument.common.units import db

TRIMMER = "trimmer"
_RESONATORS = {
    "lumped": ("KLVc", "KLVl", "KClvC", "FvC"),
    "microstrip": ("KVTc", "KVTC", "TKVTc", "KCTvC"),
}
# Shares of the Q that the parts allow. At the output, that share of the power is lost in the resonator.
_LEVELS = {False: (0.8, 0.5, 0.28), True: (0.3, 0.14)}
_NUDGE = 1e-3
_STARTS = 6
_LENGTH_WEIGHT, _USUAL_SPEED = 2.0, 1.8e8  # for each wavelength, at this speed in m/s
_LONGEST_LINE = 1.35  # times a matching line's longest: nearly half a wave
_TRIMMER_ROOM = 2.5  # times the smallest capacitor, so that it can be turned both ways


@dataclass(frozen=True)
class Aim:
    """What one side's network is for."""

    blueprint: Blueprint
    target: complex
    delivers: bool  # the output's network: its loss counts
    quality: float = 0.0  # the least loaded Q
    filters: bool = False  # it must hold harmonics back


@dataclass(frozen=True)
class Shaped:
    aim: Aim
    network: Network
    cost: float


def loaded_quality(response: Response) -> Reals:
    """From three close frequencies: how fast Γ turns, scaled so that a series RLC gives its X/R."""
    below, middle, above = response.inner[:, :3].T
    turning = -((above - below) * middle.conj()).imag / (2 * _NUDGE * np.maximum(np.abs(middle), 1e-9))
    return turning / np.maximum(1 - np.abs(middle) ** 2, 1e-9)


def close_sweep(kit: Kit) -> Sweep:
    """Three frequencies about the carrier, then its second and third harmonics."""
    return Sweep(kit, kit.hertz * np.array([1 - _NUDGE, 1, 1 + _NUDGE, 2, 3]), "table")


def resonators(aim: Aim, random: np.random.Generator) -> list[Shaped]:
    """Each layout at each level of Q, best first."""
    options = aim.blueprint.kit.options
    unloaded = 1 / (1 / options.inductor_q + 1 / options.capacitor_q)
    found = []
    for level in _LEVELS[aim.delivers]:
        asked = replace(aim, quality=level * min(unloaded, 150.0))
        for layout in _RESONATORS[options.technology]:
            found += _variants(asked, _resonator(aim.blueprint, layout), random)
    return _distinct(found)


def matches(aim: Aim, random: np.random.Generator) -> list[Shaped]:
    counts = range(1, min(aim.blueprint.kit.options.max_elements, 3) + 1)
    layouts = dict.fromkeys(layout for count in counts for layout in aim.blueprint.layouts(count))
    return _distinct(
        [s for layout in layouts for s in _variants(aim, lumped(aim.blueprint).network(layout), random)]
    )


def damped(shaped: Shaped, random: np.random.Generator) -> Iterator[Shaped]:
    """With each damper in turn, and the rest fitted again around it."""
    for add in shaped.aim.blueprint.dampers().values():
        if (network := add(shaped.network)) != shaped.network:
            yield _fitted(shaped.aim, network, random, starts=1)


def on_stock(shaped: Shaped) -> Shaped:
    """With values that can be bought, but for the trimmer's."""
    network, residuals = shaped.network, _residuals(shaped.aim, shaped.network)
    stock = stock_of(shaped.aim.blueprint.kit, network)
    logs, cost = fit.on_stock(residuals, np.log(network.values), stock, *fit.log_bounds(network))
    return Shaped(shaped.aim, network.with_values(fit.exact_values(logs)), cost)


def stock_of(kit: Kit, *networks: Network) -> list[Reals | None]:
    dimensions = [dimension for network in networks for dimension in network.dimensions]
    pairs = zip(dimensions, fit.log_stock(kit, *networks), strict=True)
    return [None if TRIMMER in dimension.part.role else values for dimension, values in pairs]


def lumped(blueprint: Blueprint) -> Blueprint:
    """Its feeds are wound. A quarter-wave feed is a resonator too, and would bring modes of its own."""
    options = replace(blueprint.kit.options, technology="lumped")
    return replace(blueprint, kit=replace(blueprint.kit, options=options))


def _resonator(blueprint: Blueprint, layout: str) -> Network:
    plain = lumped(blueprint).network(layout.translate(str.maketrans("Vv", "Cc")))
    least_f = _TRIMMER_ROOM * blueprint.kit.package.least_f

    def change(letter: str) -> Callable[[Component], Component]:
        def changed(part: Component) -> Component:
            assert part.bounds is not None
            low, high = part.bounds
            if letter == "T":
                return replace(part, bounds=(low, _LONGEST_LINE * high))
            low = max(low, least_f)
            return replace(part, role=part.role.replace("matching", TRIMMER), bounds=(low, max(high, low)))

        return changed

    pairs = zip(plain.branches, reversed(layout), strict=True)
    return Network(tuple(b.mapped(change(letter)) if letter in "VvT" else b for b, letter in pairs))


def _variants(aim: Aim, network: Network, random: np.random.Generator) -> list[Shaped]:
    adders = aim.blueprint.filters().values() if aim.filters else ()
    return [_fitted(aim, each, random) for each in (network, *(add(network) for add in adders))]


def _fitted(aim: Aim, network: Network, random: np.random.Generator, starts: int = _STARTS) -> Shaped:
    start, tuning = np.log(network.values), tunes(network)
    rows = start + random.normal(0, 0.9, (starts, start.size)) * tuning
    rows[0] = start
    low, high = (np.where(tuning, bound, start) for bound in fit.log_bounds(network))
    ends, costs = fit.least_squares(_residuals(aim, network), rows, low, high, rounds=20, gain=0.03)
    return Shaped(aim, network.with_values(np.exp(ends[costs.argmin()])), float(costs.min()))


def tunes(network: Network) -> np.ndarray:
    """Which dimensions shape the response near the carrier, as against bias and damping."""
    return np.array(
        [any(w in d.part.role for w in ("matching", TRIMMER, "filter")) for d in network.dimensions]
    )


def _residuals(aim: Aim, network: Network) -> fit.Residuals:
    sweep, target = close_sweep(aim.blueprint.kit), reachable(np.array([aim.target]))[0]
    lengths = np.array([each.kind == "line" and not each.is_width for each in network.dimensions])

    def residuals(logs: Reals) -> Reals:
        response = sweep.response(network, np.exp(logs))
        off = 15 * mismatch(response.inner[:, 1], target)
        rows = [off.real, off.imag]
        if aim.quality:
            rows.append(3 * (loaded_quality(response) / aim.quality - 1))
        if aim.delivers:
            rows.append(db(response.efficiency[:, 1]))
        if lengths.any():  # long lines resonate again, not far above the carrier
            rows.append(_LENGTH_WEIGHT * np.exp(logs[:, lengths]).sum(axis=1) * sweep.hertz[1] / _USUAL_SPEED)
        if aim.filters:
            rows += list(2 * np.abs(response.through[:, 3:] / response.through[:, 1:2]).T)
        return np.stack(rows, axis=1)

    return residuals


def _distinct(found: list[Shaped]) -> list[Shaped]:
    first: dict[tuple[str, float], Shaped] = {}
    for each in sorted(found, key=lambda shaped: shaped.cost + 0.01 * len(shaped.network.parts)):
        first.setdefault((each.network.describe(), each.aim.quality), each)
    return list(first.values())

"""The search among circuits: pairs of networks that start in one mode, trimmed, then refined if need be."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from designer.progress import Event, Progress
from designer.prototype.oscillator import networks
from designer.prototype.oscillator.candidate import Candidate
from designer.prototype.oscillator.circuit import Circuit, Tester, starts_alone
from designer.prototype.oscillator.networks import Aim, Shaped
from designer.prototype.oscillator.refine import refined
from designer.prototype.oscillator.simulated import Simulator
from instrument.common.units import Z0
from instrument.errors import SolveError
from instrument.interface.bench import Side

Pair = tuple[Shaped, Shaped]
RANKED = 5
_RESONATORS, _MATCHES = 9, 9
_MOST_COST = 6.0  # above the best: such a network is too far from its target to try
_TRIMMED_IN_A_ROUND = 8
_SORTED, _DAMPED_PAIRS, _MOST_DOUBLY_DAMPED = 27, 3, 40
_REFINEMENTS = 3
_STRONGER = 0.6  # what is left of the resonator's loss, where the target's own gives no sure start


def ranked_candidates(tester: Tester, seed: int, progress: Progress) -> list[Candidate]:
    """Best first. Empty where nothing that was tried oscillates."""
    random, found, spare = np.random.default_rng(seed), list[Candidate](), list[Pair]()
    search, refinements = tester.task.scenario.search, _REFINEMENTS * isinstance(tester, Simulator)
    ambitious = bool(search.maximise or search.minimise)
    rounds = _Rounds(tester, random)
    for message, pairs in rounds:
        progress(Event("prototype", message))
        spare, fresh = spare or pairs, _ranked(_trimmed(tester, _single_mode(tester, pairs)))
        found = _ranked([*found, *fresh])
        if found and not found[0].clean and not rounds.filtering:
            rounds.filtering = True
            continue
        for candidate in [each for each in fresh if each.sound and each.on_frequency][: min(refinements, 2)]:
            if found[0].comfortable and not ambitious:
                break
            progress(Event("prototype", "Refining the circuit by simulation"))
            found, refinements = _ranked([*found, *filter(None, [refined(candidate)])]), refinements - 1
        if found and (found[0].comfortable or (isinstance(tester, Simulator) and not refinements)):
            break
    shapes: dict[tuple[str, ...], Candidate] = {}
    for candidate in found or _ranked(_trimmed(tester, spare)):
        shapes.setdefault(tuple(network.describe() for network in candidate.circuit.networks), candidate)
    return _ranked(map(_exact, list(shapes.values())[:RANKED]))


def _exact(candidate: Candidate) -> Candidate:
    tester = candidate.tester.exact
    running = tester.trimmed(candidate.circuit, candidate.running)
    return Candidate(tester, running) if running else candidate


def _ranked(candidates: Iterable[Candidate]) -> list[Candidate]:
    return sorted(candidates, key=lambda candidate: candidate.rank)


class _Rounds:
    """Ever less plain pairs of networks, each round with what to tell the user.

    Once `filtering` is set, the round in hand is made again with harmonic filters, and so are the rest.
    """

    def __init__(self, tester: Tester, random: np.random.Generator) -> None:
        self._tester, self._random = tester, random
        self.filtering = tester.task.scenario.line("harmonics") is not None

    def __iter__(self) -> Iterator[tuple[str, list[Pair]]]:
        for message, aims, side in _plans(self._tester):
            before = self.filtering
            yield from self._plain_then_damped(message, aims, side)
            if self.filtering != before:
                yield from self._plain_then_damped("Filtering harmonics", aims, side)

    def _plain_then_damped(
        self, message: str, aims: list[Aim], side: Side
    ) -> Iterator[tuple[str, list[Pair]]]:
        tester, filters = self._tester, self.filtering
        pairs = _pairs(_changed(aims, Side.OUTPUT, filters=filters), side, self._random)
        yield message, pairs
        if filters == self.filtering and any(_other_modes(tester, p) for p in pairs[:_TRIMMED_IN_A_ROUND]):
            yield "Damping other modes", _damped(tester, pairs, self._random)


def _plans(tester: Tester) -> Iterator[tuple[str, list[Aim], Side]]:
    """Each with the side of its resonator."""
    task = tester.task
    source, load = complex(task.brief.source[0]), complex(task.brief.load[0])
    # Chokes are sized for 50 Ω at least: away from its resonance, a resonator should look open.
    input, output = (replace(blueprint, ohms=max(blueprint.ohms, Z0)) for blueprint in task.blueprints)
    aims = [Aim(input, source, delivers=False), Aim(output, load, delivers=True)]
    # The resonator goes where the power is not, unless only the load reflects enough to hold one.
    first = Side.INPUT if abs(source) > min(0.5, abs(load)) else Side.OUTPUT
    yield "Fitting a resonator and a match to the targets", aims, first
    if task.kit.options.technology == "microstrip":
        aims = _changed(aims, first, blueprint=networks.lumped(aims[first].blueprint))
        yield "Trying a wound resonator", aims, first
    if isinstance(tester, Simulator):
        target = aims[first].target
        stronger = target / abs(target) * (1 - _STRONGER * (1 - abs(target)))
        yield "Trying a resonator with less loss", _changed(aims, first, target=stronger), first
    yield "Trying the resonator on the other side", aims, Side(1 - first)


def _changed(aims: Sequence[Aim], side: Side, **changes: Any) -> list[Aim]:
    return [replace(aim, **changes) if place == side else aim for place, aim in enumerate(aims)]


def _pairs(aims: Sequence[Aim], side: Side, random: np.random.Generator) -> list[Pair]:
    """With the resonator on this side. The nearest to the targets come first."""
    own = _stocked(networks.resonators(aims[side], random), _RESONATORS)
    other = _stocked(networks.matches(aims[1 - side], random), _MATCHES)
    # Along diagonals, so that the first few differ on both sides.
    places = sorted(np.ndindex(len(own), len(other)), key=lambda ij: ((ij[1] - ij[0]) % len(other), ij[0]))
    return [(own[i], other[j]) if side is Side.INPUT else (other[j], own[i]) for i, j in places]


def _stocked(shaped: Sequence[Shaped], most: int) -> list[Shaped]:
    return [networks.on_stock(each) for each in shaped[:most] if each.cost < shaped[0].cost + _MOST_COST]


def _damped(tester: Tester, pairs: Sequence[Pair], random: np.random.Generator) -> list[Pair]:
    """The pairs with the fewest modes, with each damper on either side, and then on both."""
    singly, doubly = list[Pair](), list[Pair]()
    for input, output in sorted(pairs[:_SORTED], key=lambda pair: _other_modes(tester, pair))[:_DAMPED_PAIRS]:
        inputs, outputs = ([*map(networks.on_stock, networks.damped(s, random))] for s in (input, output))
        singly += [*((each, output) for each in inputs), *((input, each) for each in outputs)]
        doubly += [(before, after) for before in inputs for after in outputs]
    return [*sorted(singly, key=_cost), *sorted(doubly, key=_cost)[:_MOST_DOUBLY_DAMPED]]


def _bare(pair: Pair) -> Circuit:
    return Circuit(pair[0].network, pair[1].network, None)


def _cost(pair: Pair) -> float:
    return pair[0].cost + pair[1].cost


def _other_modes(tester: Tester, pair: Pair) -> float:
    try:
        start_up = tester.start_up(_bare(pair))
    except SolveError:
        return np.inf
    return 0 if start_up is None else abs(start_up.growing_poles - 2) + 3 * start_up.stable


def _single_mode(tester: Tester, pairs: Iterable[Pair]) -> Iterator[Pair]:
    for pair in sorted(pairs, key=lambda pair: tester.exposure(_bare(pair))):
        try:
            start_up = tester.start_up(_bare(pair))
        except SolveError:
            continue
        if start_up is None or starts_alone(start_up, tester.hertz):
            yield pair


def _trimmed(tester: Tester, pairs: Iterable[Pair]) -> list[Candidate]:
    found: list[Candidate] = []
    for _, (input, output) in zip(range(_TRIMMED_IN_A_ROUND), pairs, strict=False):
        if running := tester.trimmed(tester.biased(input.network, output.network)):
            found.append(Candidate(tester, running))
    return found

"""The best that stored readings show by themselves, with no search and no new measurement."""

from collections.abc import Sequence

from designer.scenario.model import Scenario
from designer.scenario.spec import judge
from designer.search.history import figures_of, verdicts_of
from designer.search.outcome import Outcome
from instrument.interface.readings import Reading

_NOT_MET = (
    "These are the best readings from before the run was resumed, and they did not meet the spec twice. "
    "To search on, raise search.budget and use --resume."
)
_REPEATABILITY_DB = 0.2  # heuristic


def conclude(scenario: Scenario, readings: Sequence[Reading]) -> Outcome | None:
    """As in a search, a setting must pass twice. None unless one bias was read at every frequency."""
    ranked = []
    passed = set()
    for order, reading in enumerate(r for r in readings if r.figures and not r.rejected):
        margin = min((v.margin / v.line.scale for v in verdicts_of(scenario.spec, reading)), default=0.0)
        confirmed = margin >= 0 and reading.setting in passed
        passed |= {reading.setting} if margin >= 0 else set()
        ranked.append(((confirmed, order if confirmed else margin), reading))
    by_bias: dict[object, dict[float, tuple[tuple[bool, float], Reading]]] = {}
    for rank, reading in sorted(ranked, key=lambda pair: pair[0]):
        by_bias.setdefault(reading.setting.bias, {})[reading.setting.frequency_hz] = rank, reading
    whole = [best for best in by_bias.values() if set(best) >= set(scenario.frequencies_hz)]
    if not whole:
        return None
    best = max(whole, key=lambda each: min(rank for rank, _ in each.values()))
    points = tuple(best[hertz][1] for hertz in scenario.frequencies_hz)
    lines = [line for line in scenario.spec if not line.figure.circuit_only]
    verdicts = tuple(judge(lines, [figures_of(point) for point in points]))
    met = all(rank[0] for rank, _ in best.values()) and all(verdict.met for verdict in verdicts)
    return Outcome(met, points, verdicts, () if met else (_NOT_MET,), 0, 0)


def better(found: Outcome, stored: Outcome) -> Outcome:
    """A search with little budget left may end far from the best of the readings that it took over."""
    new, old = (min((v.margin / v.line.scale for v in one.verdicts), default=0) for one in (found, stored))
    return stored if not found.met and old > new + _REPEATABILITY_DB else found

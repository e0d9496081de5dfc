"""Monte Carlo: builds of a circuit with every part off by up to its tolerance, and the share that pass."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from designer.circuit import microstrip
from designer.circuit.graph import Circuit, Component, Dimension
from designer.circuit.parts import PartLibrary
from instrument.common.arrays import Reals
from instrument.interface.limits import LIMITED_FIGURES

BUILDS = 500
_MOST_NAMED = 6
# From rows of values to each line's and limit's margin, in weighed decibels.
Margins = Callable[[Reals], Mapping[str, Reals]]


@dataclass(frozen=True)
class Yield:
    pct: float
    margin_db: float  # on the tightest line, which 95 % of builds keep
    failures: dict[str, float]  # by spec line or limit, the percentage of builds that fail it
    sensitive_parts: list[dict[str, object]]


class MonteCarlo:
    """Each cause of spread is a column of draws, from -1 to 1."""

    def __init__(self, circuit: Circuit, library: PartLibrary) -> None:
        self._circuit, self._library = circuit.named(), library
        dimensions = self._circuit.dimensions
        effects: dict[str, Reals] = {}
        for place, dimension in enumerate(dimensions):
            if isinstance(dimension.owner, Component) and (share := library.tolerance(dimension)):
                # One etch widens or narrows every strip alike.
                name = "Etching" if dimension.is_width else dimension.owner.name
                effects.setdefault(name, np.zeros(len(dimensions)))[place] = share
        if any(each.is_width for each in dimensions) and library.board.permittivity_tolerance:
            effects["Permittivity"] = np.array([self._permittivity_effect(each) for each in dimensions])
        self.names, self._effects = (
            list(effects),
            np.array(list(effects.values())).reshape(-1, len(dimensions)),
        )

    def _permittivity_effect(self, dimension: Dimension) -> float:
        """As the change of length, or of width, that gives the same delay, or the same impedance."""
        line, board = dimension.owner, self._library.board
        if not isinstance(line, Component) or line.kind != "line":
            return 0.0
        denser = replace(board, permittivity=board.permittivity * (1 + board.permittivity_tolerance / 100))
        here, there, wider = (
            np.log(microstrip.properties(each, line.width_m * factor, self._library.hertz))
            for each, factor in ((board, 1.0), (denser, 1.0), (board, 1.01))
        )
        widening = (there - here)[0] / (wider - here)[0]
        return float(
            0.01 * widening if dimension.is_width else ((there - here)[1] - widening * (wider - here)[1]) / 2
        )

    def values(self, draws: Reals) -> Reals:
        return self._circuit.values * (1 + draws @ self._effects)

    def builds(self, seed: int, count: int = BUILDS) -> Reals:
        return self.values(np.random.default_rng(seed).uniform(-1, 1, (count, len(self.names))))

    def estimate(self, margins: Margins, unstable: Callable[[Reals], np.ndarray], seed: int) -> Yield:
        builds = self.builds(seed)
        found = margins(builds)
        failed = {name: margin < 0 for name, margin in found.items()} | {"stability": unstable(builds)}
        lines = [margin for name, margin in found.items() if name not in LIMITED_FIGURES]
        kept = float(np.quantile(np.min(lines, axis=0), 0.05)) if lines else np.inf
        failures = {name: 100 * float(each.mean()) for name, each in failed.items()}
        pct = 100 * float(1 - np.any(list(failed.values()), axis=0).mean())
        return Yield(pct, kept, failures, self._sensitive(margins))

    def _sensitive(self, margins: Margins) -> list[dict[str, object]]:
        """Each part's share of the variance of the line that has least room for its spread."""
        count = len(self.names)
        found = margins(self.values(np.vstack([np.zeros(count), np.eye(count), -np.eye(count)])))
        variances = {
            line: (m[1 : count + 1] - m[0]) ** 2 + (m[count + 1 :] - m[0]) ** 2 for line, m in found.items()
        }
        spread = [line for line, variance in variances.items() if variance.sum() > 0]
        if not spread:
            return []
        line = min(spread, key=lambda line: found[line][0] / np.sqrt(variances[line].sum()))
        shares = 100 * variances[line] / variances[line].sum()
        return [
            {"name": self.names[place], "line": line, "share_pct": float(shares[place])}
            for place in np.argsort(-shares)[:_MOST_NAMED]
            if shares[place] >= 1
        ]

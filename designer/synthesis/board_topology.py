"""The amplifier's topology where a board is asked for: each of its circuits has the board's copper."""

from dataclasses import dataclass, fields, replace

import numpy as np

from designer.board.extraction import on_board
from designer.board.layout import BoardPlan, buildable
from designer.board.typical import with_typical_copper
from designer.circuit.graph import Circuit, Component, Role
from designer.topologies.amplifier import AmplifierTopology, Design


@dataclass(frozen=True, kw_only=True)
class BoardTopology(AmplifierTopology):
    plan: BoardPlan
    laid_out: bool = False  # with its own layout's copper, which takes ten times as long as the typical

    def circuit(self, design: Design) -> Circuit:
        """Raises `SolveError` where it is to be laid out, and cannot be."""
        built = buildable(super().circuit(design), self.plan)
        built = replace(built, parts=tuple(_with_own_value(part, design) for part in built.parts))
        return (
            on_board(built, self.plan, routed=False)
            if self.laid_out
            else with_typical_copper(built, self.plan)
        )


def for_a_board(topology: AmplifierTopology, plan: BoardPlan | None) -> AmplifierTopology:
    if plan is None:
        return topology
    return BoardTopology(**{each.name: getattr(topology, each.name) for each in fields(topology)}, plan=plan)


def _with_own_value(part: Component, design: Design) -> Component:
    """A design holds the values of what is built under the common pin, such as each pad's own track."""
    if (
        part.role not in (Role.DEGENERATION, Role.COMMON_LEAD)
        or not part.bounds
        or part.key not in design.values
    ):
        return part
    return replace(part, value=float(np.clip(design.values[part.key][0], *part.bounds)))

"""The amplifier's topology where a board is asked for: each of its circuits has the board's copper."""

from copy import copy
from dataclasses import dataclass, fields, replace
from typing import Literal, Protocol, TypeVar

import numpy as np

from designer.board.extraction import on_board
from designer.board.layout import BoardPlan, buildable
from designer.board.typical import with_typical_copper
from designer.circuit.graph import Circuit, Component, Role
from designer.topologies.amplifier import AmplifierTopology, Design

# Of the copper: the inductance of vias and pads alone; the usual pads and tracks; or the circuit's own
# layout. A fit takes about twice and eight times as long with the last two.
Detail = Literal["inductance", "typical", "laid out"]
_SHORT_DEG = 22.0  # heuristic


@dataclass(frozen=True, kw_only=True)
class BoardTopology(AmplifierTopology):
    plan: BoardPlan
    detail: Detail = "typical"

    def circuit(self, design: Design) -> Circuit:
        """Raises `SolveError` where it is to be laid out, and cannot be."""
        built = buildable(super().circuit(design), self.plan)
        built = replace(built, parts=tuple(_with_own_value(part, design) for part in built.parts))
        if self.detail == "laid out":
            return on_board(built, self.plan, routed=False)
        return with_typical_copper(built, self.plan) if self.detail == "typical" else built


class _Problem(Protocol):
    @property
    def topology(self) -> AmplifierTopology: ...


P = TypeVar("P", bound=_Problem)


def for_a_board(topology: AmplifierTopology, plan: BoardPlan | None) -> AmplifierTopology:
    if plan is None:
        return topology
    return BoardTopology(**{each.name: getattr(topology, each.name) for each in fields(topology)}, plan=plan)


def in_detail(problem: P, detail: Detail) -> P:
    """The same problem with more or less of its board's copper, if it has a board."""
    if not isinstance(topology := problem.topology, BoardTopology):
        return problem
    vars(twin := copy(problem))["topology"] = replace(topology, detail=detail)
    return twin


def for_a_first_search(problem: P) -> P:
    """With the copper's inductance alone, which is quick, while the transistor is electrically short."""
    if not isinstance(topology := problem.topology, BoardTopology):
        return problem
    degrees = topology.plan.copper.degrees(topology.plan.exits[0].width, topology.plan.transistor_length)
    return in_detail(problem, "typical" if degrees > _SHORT_DEG else "inductance")


def _with_own_value(part: Component, design: Design) -> Component:
    """A design holds the values of what is built under the common pin, such as each pad's own track."""
    if part.role in (Role.DEGENERATION, Role.COMMON_LEAD) and part.bounds and part.key in design.values:
        return replace(part, value=float(np.clip(design.values[part.key][0], *part.bounds)))
    return part

"""What the schematic and the board must call alike."""

import uuid

from designer.board.layout import Board
from designer.board.sexpr import quoted
from designer.export.schematic.drawing import rail_name

LIBRARY = "loadsmith"


def identity(name: str) -> str:
    """The same for the same part in every run, so that files can be compared."""
    return str(uuid.uuid5(uuid.NAMESPACE_OID, f"{LIBRARY} {name}"))


def uuid_of(name: str) -> list[str]:
    return ["uuid", quoted(identity(name))]


def net_name(board: Board, net: str) -> str:
    if net in board.grounds:
        return "GND"
    return rail_name(net) if any(each.net == net for each in board.circuit.supplies) else f"/{net}"

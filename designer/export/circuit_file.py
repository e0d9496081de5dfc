"""A prototype's graph as a file, from which a later job can take the circuit up again."""

from pathlib import Path
from typing import Any

from designer.circuit.graph import Approach, Circuit, Component, Place, Role, Supply
from instrument.common.json_codec import plain
from instrument.common.storage import read_json, write_json
from instrument.errors import InputError

FORMAT, CIRCUIT = 1, "circuit.json"


def write_circuit(circuit: Circuit, pins: tuple[str, ...] | None, folder: Path) -> None:
    """`pins` are the roles of the pins of the netlist's card, if it has one."""
    write_json(folder / CIRCUIT, {"format": FORMAT, "pins": pins, **plain(circuit)})


def read_circuit(folder: Path) -> tuple[Circuit, tuple[str, ...] | None]:
    data = read_json(folder / CIRCUIT, FORMAT)
    try:
        parts = tuple(map(_part, data["parts"]))
        supplies = tuple(Supply(**_tuples(row)) for row in data["supplies"])
        circuit = Circuit(parts, supplies, tuple(data["ports"]), float(data["port_ohms"]))
        if not (circuit.values[: len(circuit.values) - len(supplies)].astype(float) > 0).all():
            raise ValueError
        return circuit, data["pins"] and tuple(data["pins"])
    except (LookupError, TypeError, ValueError, AttributeError):
        raise InputError("It is not as loadsmith writes it.", folder / CIRCUIT) from None


def _tuples(row: dict[str, Any]) -> dict[str, Any]:
    return {key: tuple(value) if isinstance(value, list) else value for key, value in row.items()}


def _part(row: dict[str, Any]) -> Component:
    approaches = tuple(Approach(*each) for each in row["approaches"])
    own: dict[str, Any] = {
        "role": Role(row["role"]),
        "place": Place(**row["place"]),
        "approaches": approaches,
    }
    return Component(**(_tuples(row) | own))

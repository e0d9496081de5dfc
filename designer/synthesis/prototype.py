"""What a job needs of a prototype, and the parts of its result that amplifiers and oscillators share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from designer.analysis.networks import described
from designer.analysis.rest import Rest
from designer.circuit.graph import INPUT_SUPPLY, SUPPLY
from designer.circuit.stress import Stress
from designer.export.files import Export, sweep_hz
from designer.synthesis.board_result import board_summary
from designer.topologies.bias import Scheme
from instrument.common.units import reflection
from instrument.rf.touchstone import NetworkData


class Prototype(Protocol):
    @property
    def met(self) -> bool: ...

    @property
    def margins_wanted(self) -> Mapping[str, float]:
        """By spec line, how much more margin the bench should find. Empty where none would help."""

    @property
    def stage_parts(self) -> Sequence[str]:
        """The names of those between its networks, where they are more than the bare transistor."""

    def to_dict(self) -> dict[str, Any]:
        """The result object's `prototype`."""

    def write(self, folder: Path) -> None: ...


@dataclass(frozen=True)
class Unbuilt:
    reason: str
    met: bool = False
    margins_wanted: Mapping[str, float] = field(default_factory=dict)
    stage_parts: Sequence[str] = ()

    def to_dict(self) -> dict[str, Any]:
        return {"status": "not_met", "basis": "model", "spec": [], "points": [], "explanation": [self.reason]}

    def write(self, folder: Path) -> None:
        """There is no circuit to write."""


def export_of(rest: Rest, stresses: Mapping[str, Stress] = {}) -> Export:
    context, circuit = rest.context, rest.circuit.named()
    amps = (
        {part.name: abs(float(a)) for part, a in zip(circuit.transistors, rest.pin_a[0, :, 1], strict=True)}
        if rest.known
        else {}
    )
    hertz = context.hertz.tolist()
    return Export(
        circuit,
        context.library,
        context.scenario.name,
        hertz,
        context.device,
        context.transistor.name,
        rest.net_v,
        amps,
        stresses,
        context.board,
        _response(rest)
        if context.board and circuit.ports[0] in {n for p in circuit.parts for n in p.nets}
        else None,
    )


def _response(rest: Rest) -> NetworkData:
    """Against 50 Ω, over as much of a wide sweep as the transistor is known."""
    context = rest.context
    hertz, (low, high) = sweep_hz(context.hertz), context.transistor.band_hz or context.hertz[[0, -1]]
    hertz = hertz[(hertz >= low) & (hertz <= high)]
    s, shift = rest.small_signal(hertz).s[0], reflection(rest.circuit.port_ohms) * np.eye(2)
    return NetworkData(hertz, (s + shift) @ np.linalg.inv(np.eye(2) + shift @ s))


def circuit_summary(rest: Rest, export: Export, scheme: Scheme, met: bool) -> dict[str, Any]:
    context = rest.context
    return {
        "status": "met" if met else "not_met",
        "basis": "model" if context.has_card else "measured",
        "technology": context.library.options.technology,
        "connector_ohm": rest.circuit.port_ohms,
        "bias": _bias(rest, scheme) if rest.known else None,
        "networks": {side: described(rest.circuit, side) for side in ("input", "output")},
        "parts": export.rows,
        "files": export.files,
        "board": board_summary(rest, export),
    }


def _bias(rest: Rest, scheme: Scheme) -> dict[str, Any]:
    """Two supplies are given as they are set; with one, the voltages are those at the device's pins."""
    figures, volts = rest.figures, {supply.net: supply.volts for supply in rest.circuit.supplies}
    two = scheme is Scheme.TWO_SUPPLIES
    return {
        "scheme": str(scheme),
        "supply_v": None if two else volts[SUPPLY],
        "input_voltage_v": volts[INPUT_SUPPLY] if two else float(figures["input_voltage_v"][0, -1]),
        "output_voltage_v": volts[SUPPLY] if two else float(figures["output_voltage_v"][0, -1]),
        "quiescent_current_a": float(figures["quiescent_current_a"][0, -1]),
        "input_current_a": abs(float(rest.pin_a[0, rest.circuit.amplifying[-1], 0])),
        "supply_current_a": float(figures["supply_current_a"][0, 0]),
    }


def missing_candidate(asked: int, ranked: Sequence[object]) -> list[str]:
    return [f"There is no candidate {asked}, so the last of {len(ranked)} is used."] * (asked > len(ranked))

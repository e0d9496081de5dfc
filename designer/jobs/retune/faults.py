"""What explains a board's file where strays do not: a wrong or missing part, its bias, or swapped ports."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from designer.analysis.context import Context
from designer.circuit.graph import Circuit, Component, Role
from designer.export.parts_list import value_text
from designer.jobs.retune.strays import CHIPS, BoardFit, Found, is_stray
from instrument.common.arrays import Complexes, Reals
from instrument.common.names import listed
from instrument.common.quantities import format_quantity
from instrument.errors import SolveError

# Heuristics.
_WRONG, _MISSING = np.log(1.5), np.log(30)  # a part's value over its marked one
_PLAIN_COST = 1.0  # for each variable, of a fit that needs no fault
_FAULT_PRICE, _AS_LIKELY = 10.0, 4.0  # in a fit's cost
_BIAS_BY, _WRONG_CURRENT = (0.1, 0.3, 0.6, 1.7, 3.0, 10.0), np.log(1.3)
_POOR_FIT, _MOST_FAULTS = 0.05, 2
_TEXTS = {
    "no_bias": "The transistor seems to have no bias. Check its current, feeds and resistors.",
    "swapped_ports": "The ports seem swapped. Measure again with port 1 at the amplifier's input.",
}


@dataclass(frozen=True)
class Diagnosis:
    fit: BoardFit
    found: Found
    faults: list[dict[str, Any]] = field(default_factory=list)
    mended: list[int] = field(default_factory=list)  # the places among the values of the parts at fault
    given_up: bool = False

    @property
    def can_be_retuned(self) -> bool:
        return self.is_explained and len(self.faults) == len(self.mended)

    @property
    def is_explained(self) -> bool:
        """With enough wrong parts, anything is."""
        return not self.given_up and self.found.misfit <= _POOR_FIT and len(self.faults) <= _MOST_FAULTS

    @property
    def cost(self) -> float:
        return self.found.cost + _FAULT_PRICE * max(len(self.faults) - bool(self.mended), 0)


def diagnosed(context: Context, circuit: Circuit, hertz: Reals, s: Complexes) -> Diagnosis:
    """The most probable of the explanations. `circuit` has its strays."""
    fit = BoardFit(context, circuit, hertz, s)
    plain = fit.solved()
    far = np.abs(fit.errors_of_parts(plain.variables)).max() > _WRONG / 2
    if plain.cost < _PLAIN_COST * len(plain.variables) and not far:
        return Diagnosis(fit, plain)
    tried = [_by_parts(fit, sorted([plain, *fit.with_a_wrong_part()], key=lambda each: each.cost))]

    def other(kind: str, changed: Circuit) -> None:
        with suppress(SolveError):
            own = BoardFit(context, changed, hertz, s)
            found = min([own.solved(), *own.with_a_wrong_part()], key=lambda each: each.cost)
            tried.append(Diagnosis(own, found, [{"kind": kind, "name": None, "text": _TEXTS[kind]}]))

    dead = np.abs(s[:, 1, 0]).max() < 1
    if dead and context.has_card:
        other("no_bias", replace(circuit, supplies=tuple(replace(x, volts=0.0) for x in circuit.supplies)))
    if dead and np.isnan(s[:, 1, 1]).all():
        other("swapped_ports", replace(circuit, ports=(circuit.ports[1], circuit.ports[0])))
    if context.has_card:
        tried += _at_another_bias(context, fit, s)
    if explained := [each for each in tried if each.is_explained]:
        return min(explained, key=lambda each: each.cost)
    if dead:  # as with a Touchstone file, which cannot be switched off
        return Diagnosis(
            fit, plain, [{"kind": "no_bias", "name": None, "text": _TEXTS["no_bias"]}], given_up=True
        )
    return Diagnosis(fit, plain, given_up=True)


def _by_parts(fit: BoardFit, ranked: list[Found]) -> Diagnosis:
    def wrong(found: Found) -> dict[Component, float]:
        errors, circuit = fit.errors_of_parts(found.variables), fit.circuit
        chips = (part for part in circuit.passives if part.kind in CHIPS and not is_stray(part))
        return {part: by for part in chips if abs(by := errors[circuit.columns[part.key]]) > _WRONG}

    faults, parts = [], wrong(ranked[0])
    rivals = [each for each in ranked[1:] if each.cost < ranked[0].cost + _AS_LIKELY]
    others = sorted({part.name for each in rivals for part in wrong(each) if part not in parts})
    for part, by in parts.items():
        missing = (-by if part.kind == "capacitor" else by) > _MISSING
        seems = value_text(replace(part, value=float(f"{part.value * np.exp(by):.2g}")))
        what = (
            "seems missing, or not soldered" if missing else f"acts like {seems}, and not {value_text(part)}"
        )
        text = f"{part.name} {what}. Check it first."
        text += f" A fault in {listed(others)} would look much the same." if others else ""
        faults.append({"kind": "missing_part" if missing else "wrong_part", "name": part.name, "text": text})
    missed = [fault for fault in faults if fault["kind"] == "missing_part"]
    if len(missed) == 1 and len(faults) > 1:  # it hides what lies behind it, so the others are guesses
        return Diagnosis(fit, ranked[0], missed)
    return Diagnosis(fit, ranked[0], faults, [fit.circuit.columns[part.key] for part in parts])


def _at_another_bias(context: Context, fit: BoardFit, s: Complexes) -> list[Diagnosis]:
    """S tells the current, but not which resistor, or which transistor's gain, has set it."""
    circuit, tried = fit.circuit, []
    resistors = [part for part in circuit.passives if part.role is Role.BIAS]

    def amps(one: BoardFit) -> float:
        return float(one.rest.figures["quiescent_current_a"][0].sum())

    for part in resistors:
        for factor in _BIAS_BY:
            values = circuit.values.copy()
            values[circuit.columns[part.key]] *= factor
            with suppress(SolveError):
                tried.append(BoardFit(context, circuit.with_values(values), fit.hertz, s))
    shifted = [each for each in tried if abs(np.log(amps(each) / amps(fit) + 1e-9)) > _WRONG_CURRENT]
    found = []
    for own in sorted(shifted, key=BoardFit.first_cost)[:3]:
        text = (
            f"The transistor acts as if it drew about {format_quantity(amps(own), 'A', 2)}, and not "
            f"{format_quantity(amps(fit), 'A', 2)}. Measure its current, and check the supply and "
            f"{listed([part.name for part in resistors])}."
        )
        found.append(Diagnosis(own, own.solved(), [{"kind": "wrong_bias", "name": None, "text": text}]))
    return found

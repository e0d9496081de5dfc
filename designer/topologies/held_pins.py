"""The parts that hold a further pin of each transistor, such as a second gate, at its voltage."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from designer.circuit.graph import SUPPLY, Circuit, Component, Place, Role, Supply
from designer.circuit.parts import PartLibrary
from designer.device.roles import held_pins, held_voltages
from designer.device.transistor import CardTransistor
from designer.engine.netlist import GROUND
from designer.topologies.additions import Addition
from designer.topologies.powering import Powering
from designer.topologies.wiring import Branch, Values, Wiring, series
from instrument.interface.readings import BiasRequest

SIDE = "held pin"
# Heuristics. A divider carries many times its pin's current, and is no use where that would waste power.
_LEAST_DIVIDER_A, _MOST_DIVIDER_A, _STIFFNESS = 1e-4, 1e-2, 20.0
_BYPASS_OHM, _FEED_OHM = 1.0, 1e3
_SAME = 0.02  # voltages within this share of each other
_LOWER_CHOICES = np.geomspace(0.6, 1.5, 11)


def stopper(library: PartLibrary) -> Addition:
    resistor = library.resistor(22.0, Role.DAMPING, (1.0, 300.0))
    purpose = "between the held pin and its bypass: damping far above the band, where that pin can ring"
    return Addition(SIDE, "series R", "terminal", (series(resistor),), purpose, SIDE)


@dataclass(frozen=True)
class _Need:
    """What one pin must be given. Its volts are against ground."""

    volts: float
    amps: float


class HeldPins:
    """Each gets a bypass, and a divider from the supply. Where no divider can do, it gets its own supply."""

    def __init__(self, library: PartLibrary, powering: Powering) -> None:
        self._library, self._powering = library, powering
        card = powering.card
        self.volts = {pin: held_voltages(card.part)[pin] for pin in held_pins(card)} if card else {}
        self._terminals = CardTransistor(card).terminals() if card and self.volts else None

    def added_to(
        self,
        circuit: Circuit,
        requests: Sequence[BiasRequest],
        values: Values,
        damping: Callable[[int], Sequence[Branch]],
    ) -> Circuit:
        """`requests` are the amplifying transistors' own. `damping` gives what stands at a stage's pin."""
        if not self.volts:
            return circuit
        wiring, amplifying = Wiring(values), [circuit.transistors[n] for n in circuit.amplifying]
        supply = next(each for each in circuit.supplies if each.net == SUPPLY)
        held: dict[str, list[str]] = {part.key: [] for part in circuit.transistors}
        for number, (part, needs) in enumerate(
            zip(amplifying, self._needs(circuit, amplifying, requests), strict=True), 1
        ):
            references = [
                each.key
                for each in circuit.transistors
                if each.role is Role.REFERENCE and each.place.stage == part.place.stage
            ]
            for place, (pin, need) in enumerate(needs.items()):
                name = "held" + f"_{place + 1}" * (place > 0)
                net, at = f"q{number}_{name}", Place("stage", SIDE, 40 + place, stage=part.place.stage)
                bypassed = net
                for branch in damping(part.place.stage) if need.amps < _LEAST_DIVIDER_A else ():
                    bypassed = f"{net}_bypass"
                    wiring.add(branch.parts[0], f"{branch.key} {net}", (net, bypassed), at)
                self._hold(wiring, bypassed, need, supply, _rail(pin, number), at)
                held[part.key].append(net)
                for key in references:  # a mirror's reference shares the first of its stage
                    held[key] += [bypassed] * (len(held[key]) == place)
        added = wiring.circuit(circuit.port_ohms)
        parts = (
            replace(part, nets=(*part.nets, *map(wiring.resolved, held.get(part.key, ()))))
            for part in circuit.parts
        )
        return replace(circuit, parts=(*parts, *added.parts), supplies=(*added.supplies, *circuit.supplies))

    def _needs(
        self, circuit: Circuit, amplifying: Sequence[Component], requests: Sequence[BiasRequest]
    ) -> list[dict[str, _Need]]:
        """A held pin is lifted with the source or emitter, so that it stands above that as on the bench."""
        assert self._terminals is not None
        conducting = Circuit(tuple(replace(part, role=Role.FEED) for part in circuit.passives))
        common_base = self._powering.common_base
        drains: dict[str, float] = {}
        found = []
        for part, request in zip(amplifying, requests, strict=True):
            point, pins = self._powering.point(request), self._powering.solve(request)
            source = part.nets[0 if common_base else 2]
            ohms = sum(map(self._library.dc_ohms, conducting.dc_path(source, GROUND.__eq__)))
            lift_v = drains.get(source, ohms * pins.output_a) - common_base * pins.input_v
            drains[part.nets[1]] = lift_v + pins.output_v
            terminal_v = [pins.input_v, pins.output_v, 0.0, *self.volts.values()]
            amps = np.abs(self._terminals.resting_a(terminal_v, point.controls)[3:])
            found.append(
                {pin: _Need(v + lift_v, a) for (pin, v), a in zip(self.volts.items(), amps, strict=True)}
            )
        return found

    def _hold(self, wiring: Wiring, net: str, need: _Need, supply: Supply, rail: str, at: Place) -> None:
        library, key = self._library, f"{SIDE} {net}"
        steady = supply.bounds is None or supply.bounds[0] == supply.bounds[1]
        share = need.volts / supply.volts if steady and supply.volts else np.inf
        if abs(need.volts) < _SAME:
            wiring.join(net, GROUND)
            return
        bypass = library.fixed(library.capacitor(_BYPASS_OHM, Role.BYPASS, (_BYPASS_OHM, _BYPASS_OHM)))
        wiring.add(bypass, f"{key} bypass", (net, GROUND), at)
        if 0 < share < 1 - _SAME and _STIFFNESS * need.amps < _MOST_DIVIDER_A:
            lower, upper = self._divider(abs(need.volts), abs(supply.volts), need.amps)
            wiring.add(lower, f"{key} lower", (net, GROUND), at)
            wiring.add(upper, f"{key} upper", (net, SUPPLY), at)
            return
        if abs(share - 1) <= _SAME:
            rail = SUPPLY
        else:
            wiring.supplies.append(Supply(rail, round(need.volts, 2)))
            wiring.add(library.bulk, f"bulk {rail}", (rail, GROUND), Place("bias", "across the supply"))
        if _FEED_OHM * need.amps < _SAME / 2 * abs(need.volts):
            wiring.add(self._resistor(_FEED_OHM), f"{key} feed", (net, rail), at)
        else:
            wiring.join(net, rail)

    def _resistor(self, ohms: float) -> Component:
        return self._library.fixed(self._library.resistor(ohms, Role.BIAS, (ohms, ohms)))

    def _divider(self, tap_v: float, top_v: float, tap_a: float) -> tuple[Component, Component]:
        """The pair of stock resistors that comes nearest. No fit moves them: the voltage is the user's."""

        def upper_ohm(lower: Component) -> float:
            return (top_v - tap_v) / (tap_a + tap_v / lower.value)

        lowers = map(self._resistor, _LOWER_CHOICES * tap_v / max(_STIFFNESS * tap_a, _LEAST_DIVIDER_A))
        pairs = ((lower, self._resistor(upper_ohm(lower))) for lower in lowers)
        return min(pairs, key=lambda pair: abs(np.log(pair[1].value / upper_ohm(pair[0]))))


def _rail(pin: str, transistor: int) -> str:
    """Named after the card's pin, as far as a net's name can be."""
    return f"pin_{re.sub('[^a-z0-9]+', '_', pin.lower()).strip('_')}" + f"_q{transistor}" * (transistor > 1)

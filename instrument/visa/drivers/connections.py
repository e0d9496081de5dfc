"""Putting standards and the device into the bench: by a switch where there is one, else by the operator."""

from dataclasses import replace

from instrument.interface.bench import Connection, Operator, Standard
from instrument.visa.config.wiring import Position, SwitchWiring
from instrument.visa.script import BadReply, fill
from instrument.visa.transport.link import Link

_DEVICE = Connection(Standard.DEVICE)
_INSTRUCTIONS = {
    Standard.SHORT: "Put a sliding short on each coaxial plane, and set both to {length}.",
    Standard.KIT_SHORT: "Put the kit's short on each coaxial plane.",
    Standard.KIT_OPEN: "Put the kit's open on each coaxial plane.",
    Standard.KIT_LOAD: "Put the kit's load on each coaxial plane.",
    Standard.SENSOR: "Move the power sensor straight onto the input's coaxial plane.",
    Standard.THRU: "Join the two coaxial planes, with no fixture between them.",
    Standard.AIR_LINE: "Put the {length} air line{inner} between the coaxial planes.",
    Standard.FIXTURE_MATCH: "Fit the fixture, and end each half in its matched microstrip standard.",
    Standard.FIXTURE_THRU: "Fit the fixture, with its two halves joined.",
    Standard.FIXTURE_LINE: "Fit the fixture, with the line of {length} (as in air) between its halves.",
    Standard.FIXTURE_REFLECT: "Fit the fixture, and end each half in the same short.",
    Standard.DEVICE: "Fit the fixture, with the device in it.",
}


def instruction(connection: Connection, before: Connection | None) -> str:
    inner, length = "", f"{connection.length_m * 1e3:.5g} mm"
    if connection.inner_diameters_m:
        first, second = (f"{diameter * 1e3:g} mm" for diameter in connection.inner_diameters_m)
        inner = f" (inner conductor {first}" + (")" if first == second else f" at the input, then {second})")
    step = _INSTRUCTIONS[connection.standard].format(length=length, inner=inner)
    if before is not None and before.standard is Standard.SENSOR:
        step = f"Put the power sensor back in its place. {step}"
    elif before is not None and before.standard is connection.standard is Standard.SHORT:
        step = f"Slide both shorts to {length}."
    if connection.swapped != (before is not None and before.swapped):
        swap = f"Put the analyser's port 1 cable on the {'output' if connection.swapped else 'input'} side"
        swap += ", and its port 2 cable on the other. Leave the bias tees where they are."
        step = (
            swap if before and replace(before, swapped=connection.swapped) == connection else f"{step} {swap}"
        )
    return f"RF and bias are off. {step}"


class Connections:
    """What the switch lacks, the operator puts in the device's place."""

    def __init__(self, operator: Operator, link: Link | None, wiring: SwitchWiring | None) -> None:
        self._operator, self._link, self._wiring = operator, link, wiring
        self._positions = wiring.standards if wiring else {}
        self.present: Connection | None = None
        # A bench with a switch runs unattended, so its device is taken to be in place.
        self._mounted = _DEVICE if self._positions else None
        self._routed: Position | None = None

    def make(self, connection: Connection) -> None:
        self.present = None
        switched = connection.standard in self._positions and not connection.swapped
        if self._positions:
            self._select(self._positions[connection.standard if switched else Standard.DEVICE], connection)
        if (not switched or connection.standard is Standard.DEVICE) and connection != self._mounted:
            before, self._mounted = self._mounted, None
            self._operator(instruction(connection, before))
            self._mounted = connection
        self.present = connection

    def route(self, noise: bool) -> None:
        """Where the switch chooses between the generators and the noise source."""
        position = self._wiring and (self._wiring.noise if noise else self._wiring.signal)
        if position and position is not self._routed:
            self._routed = None
            self._select(position, _DEVICE)
            self._routed = position

    def _select(self, position: Position, connection: Connection) -> None:
        assert self._link is not None
        length_m, (first, second) = float(connection.length_m), connection.inner_diameters_m or (0.0, 0.0)
        send = fill(
            position.send, length_m=length_m, length_mm=length_m * 1e3, inner1_m=first, inner2_m=second
        )

        def confirm(replies: list[str]) -> None:
            if position.confirm and replies[-1].lower() != position.reply.lower():
                raise BadReply(f"it confirms {replies[-1][:40]!a}, not {position.reply!a}")

        self._link.ask(send + self._link.instrument.profile.link.done + position.confirm, confirm)
        self._link.settle()

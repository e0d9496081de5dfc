"""Tuners, set by control voltages or by stepper motors. A move is confirmed before it counts."""

import re
import time
from collections.abc import Mapping
from functools import partial

from instrument.errors import BenchFault
from instrument.interface.bench import Controls
from instrument.visa.config.profile import Lookup
from instrument.visa.config.wiring import MotorTunerWiring, VoltageTunerWiring
from instrument.visa.drivers.supply import Supply, VoltageChannel
from instrument.visa.script import BadReply, fill
from instrument.visa.transport.link import Change, Link

_VOLTAGE_TOLERANCE = (0.02, 0.005)  # volts, and a fraction of the setting
_MOST_AXES_A_MOVE = 4


class VoltageTuner:
    def __init__(self, links: Mapping[str, Link], wiring: VoltageTunerWiring, role: str) -> None:
        self._role = role
        self._outputs = [
            (VoltageChannel if control.current_limit_a is None else Supply)(
                links[control.instrument], control, role
            )
            for control in wiring.controls
        ]
        self.supplies = [output for output in self._outputs if isinstance(output, Supply)]

    def move(self, controls: Controls) -> None:
        by_link: dict[Link, list[Change]] = {}
        for output, volts in zip(self._outputs, controls, strict=True):
            by_link.setdefault(output.link, []).append(output.voltage(volts))
        try:
            moved = [link for link, changes in by_link.items() if link.apply(changes)]
        except BenchFault as fault:
            raise BenchFault(f"{self._role.capitalize()} is stuck. {fault}") from None
        for supply in self.supplies:
            if not supply.powered:
                assert supply.wiring.current_limit_a is not None
                supply.set_current_limit(supply.wiring.current_limit_a)
                supply.switch(True)
        for link in moved:
            link.settle()
        for output, volts in zip(self._outputs, controls, strict=True):
            if isinstance(output, Supply) and output.link in moved:
                _confirm_voltage(output, volts)


def _confirm_voltage(supply: Supply, volts: float) -> None:
    absolute, relative = _VOLTAGE_TOLERANCE
    for _ in range(3):
        reading = supply.read()
        if reading.on and abs(reading.volts - volts) <= absolute + relative * abs(volts):
            return
        supply.link.settle()
    raise BenchFault(
        f"A control of {supply.role} is stuck at {reading.volts:.4g} V, not {volts:.4g} V. "
        f"{supply.link} gives it on channel {supply.wiring.channel}."
    )


class MotorTuner:
    def __init__(self, link: Link, wiring: MotorTunerWiring, role: str) -> None:
        assert link.instrument.profile.tuner is not None
        self._link, self._wiring, self._role = link, wiring, role
        self._profile = link.instrument.profile.tuner
        self._axes = [axis for axis, _ in wiring.axes]
        self._position: list[int] | None = None

    def home(self) -> None:
        """Real motion, across every load: only with RF and bias off."""
        if self._wiring.home:
            self._position = None
            self._link.send(self._profile.home)
            self._await_zero(self._profile.homing)
            self._await_zero(self._profile.moving)

    def move(self, controls: Controls) -> None:
        target = [round(steps) for steps in controls]
        if target == self._position:
            return
        self._position = None
        pairs = [f"{axis} {steps}" for axis, steps in zip(self._axes, target, strict=True)]
        for _ in range(2):
            for first in range(0, len(pairs), _MOST_AXES_A_MOVE):
                moves = " ".join(pairs[first : first + _MOST_AXES_A_MOVE])
                self._link.send(fill(self._profile.move, moves=moves))
                self._await_zero(self._profile.moving)
            reached = self._link.ask(self._profile.position.get, self._positions)
            if reached == target:
                self._position = reached
                self._link.settle()
                return
        raise BenchFault(
            f"{self._link}, {self._role}, is stuck at steps {reached}, not {target}. "
            "Check its travel limits against the bench file."
        )

    def _positions(self, replies: list[str]) -> list[int]:
        return [_find(self._profile.position, replies, axis) for axis in self._axes]

    def _await_zero(self, lookup: Lookup) -> None:
        deadline, pause_s = time.monotonic() + self._profile.travel_time_s, 0.0
        while self._link.ask(lookup.get, partial(_find, lookup)):
            if time.monotonic() > deadline:
                raise BenchFault(
                    f"{self._link}, {self._role}, is stuck: "
                    f"it is still moving after {self._profile.travel_time_s:g} s."
                )
            time.sleep(pause_s)
            pause_s = min(0.1, 2 * pause_s + 0.001)


def _find(lookup: Lookup, replies: list[str], axis: int = 0) -> int:
    for pattern in fill(lookup.patterns, axis=axis):
        found = re.search(pattern, replies[0])
        if found and re.fullmatch(r"-?\d+|0[xX][0-9A-Fa-f]+", text := found[1] or ""):
            return int(text, 16 if "x" in text.lower() else 10)
    raise BadReply(f"its reply {' '.join(replies[0].split())[:60]!a} fits no pattern in its profile")

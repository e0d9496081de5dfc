"""Tuners, set by control voltages, stepper motors, a maker's program or a person."""

import math
import re
import time
from collections.abc import Callable, Mapping
from functools import partial

from instrument.common.names import listed
from instrument.errors import BenchFault
from instrument.interface.bench import Controls, Operator
from instrument.interface.effort import MOVE_BY_HAND_S, MOVE_S, READING_S, STEP_S, USUAL_STEPS, Effort
from instrument.visa.config.profile import Lookup
from instrument.visa.config.wiring import (
    ManualTunerWiring,
    MotorTunerWiring,
    PolarTunerWiring,
    VoltageTunerWiring,
)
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
        self._outputs[0].link.effort.move(READING_S)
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

    def home(self, always: bool) -> None:
        """Real motion, across every load: only with RF and bias off.

        A tuner keeps its place while it has power, so one that is away from zero need not be homed again.
        """
        if not (self._wiring.home and self._profile.home):
            return
        start = self._position or self._read_position()
        if always or not any(start):
            self._position = None
            self._link.send(self._profile.home)
            self._link.effort.move(MOVE_S + STEP_S * max(map(abs, start)))
            for lookup in filter(None, (self._profile.homing, self._profile.moving)):
                self._await(partial(self._link.ask, lookup.get, partial(_find, lookup)))

    def move(self, controls: Controls) -> None:
        target, reached = [round(steps) for steps in controls], self._position or self._read_position()
        self._position = None
        for _ in range(2):
            if reached != target:
                (self._move_together if self._profile.move else self._move_one_by_one)(reached, target)
                reached = self._read_position()
                self._link.settle()
        if reached != target:
            raise BenchFault(
                f"{self._link}, {self._role}, is stuck at steps {reached}, not {target}. "
                "Check its travel limits against the bench file."
            )
        self._position = reached

    def _move_together(self, start: list[int], target: list[int]) -> None:
        for first in range(0, len(target), _MOST_AXES_A_MOVE):
            some = list(zip(self._axes, start, target, strict=True))[first : first + _MOST_AXES_A_MOVE]
            self._link.send(fill(self._profile.move, moves=" ".join(f"{axis} {to}" for axis, _, to in some)))
            self._arrive(max(abs(to - at) for _, at, to in some))

    def _move_one_by_one(self, start: list[int], target: list[int]) -> None:
        """The first axis is the carriage, which a probe that is too deep would jam."""
        profile, at = self._profile, list(start)
        steps = [(n, profile.lift) for n in range(1, len(at)) if at[n] < profile.lift and at[0] != target[0]]
        for n, to in enumerate(target):
            here = dict(steps).get(n, at[n])
            floor = int(self._wiring.axes[n][1].min)
            steps += [(n, max(to - profile.approach, floor))] * (to < here) + [(n, to)]
        for n, to in steps:
            if to != at[n]:
                self._link.send(fill(profile.move_axis, axis=self._axes[n], steps=to))
                self._arrive(abs(to - at[n]))
                at[n] = to

    def _arrive(self, steps: int) -> None:
        self._link.effort.move(MOVE_S + STEP_S * steps)
        if lookup := self._profile.moving:
            self._await(partial(self._link.ask, lookup.get, partial(_find, lookup)))
        else:
            self._await(_changing(self._read_position))

    def _read_position(self) -> list[int]:
        lookup = self._profile.position
        if not any("{axis}" in command for command in lookup.get):
            return self._link.ask(
                lookup.get, lambda replies: [_find(lookup, replies, axis) for axis in self._axes]
            )
        return [self._link.ask(fill(lookup.get, axis=n), partial(_find, lookup, axis=n)) for n in self._axes]

    def _await(self, busy: Callable[[], object]) -> None:
        _await(busy, self._profile.travel_time_s, f"{self._link}, {self._role},")


class PolarTuner:
    """The program's own word is all that confirms a move. A new frequency needs the move again."""

    def __init__(self, link: Link, wiring: PolarTunerWiring, role: str) -> None:
        assert link.instrument.profile.polar_tuner is not None
        self._link, self._wiring, self._role = link, wiring, role
        self._profile = link.instrument.profile.polar_tuner

    def prepare(self) -> None:
        wiring = self._wiring
        values = {"driver": wiring.driver, "serial": wiring.serial, "file": wiring.server_file}
        self._link.prepare(fill(self._profile.setup, port=wiring.port, **values))

    def home(self, always: bool) -> None:
        self._link.send(fill(self._profile.home, port=self._wiring.port))
        self._link.effort.move(MOVE_S + STEP_S * USUAL_STEPS)

    def tune(self, hertz: float) -> None:
        self._link.send(fill(self._profile.frequency, port=self._wiring.port, value=float(hertz)))

    def move(self, controls: Controls) -> None:
        link, port = self._link, self._wiring.port
        link.send(
            fill(
                self._profile.move,
                port=port,
                size=round(controls[0], 5),
                degrees=round(math.remainder(controls[1], 360), 3),
            )
        )
        link.effort.move(MOVE_S + STEP_S * USUAL_STEPS)
        position = partial(link.ask, fill(self._profile.position, port=port), list)
        _await(_changing(position), link.instrument.timeout_s, f"{link}, {self._role},")
        link.send(link.instrument.profile.link.done)


class ManualTuner:
    def __init__(self, operator: Operator, wiring: ManualTunerWiring, role: str, effort: Effort) -> None:
        self._operator, self._wiring, self._role, self._effort = operator, wiring, role, effort
        self._set: Controls | None = None

    def move(self, controls: Controls) -> None:
        """Only the dials that change are named."""
        before, self._set, millimetres = self._set, None, self._wiring.division_m * 1e3
        steps = [
            f"{name} to {round(value) * millimetres:.10g} mm"
            for n, ((name, _), value) in enumerate(zip(self._wiring.dials, controls, strict=True))
            if before is None or round(before[n]) != round(value)
        ]
        if steps:
            self._operator(f"On {self._role}, set the {listed(steps)}.")
            self._effort.move(MOVE_BY_HAND_S)
        self._set = controls


def _changing(read: Callable[[], object]) -> Callable[[], bool]:
    seen: list[object] = [None]

    def changed() -> bool:
        seen.append(read())
        return seen[-1] != seen.pop(0)

    return changed


def _await(busy: Callable[[], object], most_s: float, who: str) -> None:
    deadline, pause_s = time.monotonic() + most_s, 0.0
    while busy():
        if time.monotonic() > deadline:
            raise BenchFault(f"{who} is stuck: it is still moving after {most_s:g} s.")
        time.sleep(pause_s)
        pause_s = min(0.1, 2 * pause_s + 0.001)


def _find(lookup: Lookup, replies: list[str], axis: int = 0) -> int:
    for pattern in fill(lookup.patterns, axis=axis):
        found = re.search(pattern, replies[0])
        if found and re.fullmatch(r"-?\d+|0[xX][0-9A-Fa-f]+", text := found[1] or ""):
            return int(text, 16 if "x" in text.lower() else 10)
    raise BadReply(f"its reply {' '.join(replies[0].split())[:60]!a} fits no pattern in its profile")

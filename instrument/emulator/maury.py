"""Maury's MT986 controller and MTune server, and a tuner's characterisation as a .tunx file."""

import cmath
import math
import re
from collections.abc import Sequence

from instrument.emulator.lab import Lab
from instrument.emulator.scpi import EmulatedInstrument
from instrument.emulator.slide_screw import SlideScrew, controls_for, depth_for
from instrument.interface.bench import Controls, Side
from instrument.simulated.tuner import CONTROL_V

CARRIAGE_STEPS, PROBE_STEPS = 14_800, 5000  # a probe is deepest at 0
_JAMS_UNDER = 100
_RING_SUSCEPTANCES = (0, 0.04, 0.15, 0.4, 0.7, 1.1, 1.6, 2.3, 3.2, 4.5, 6.5, 9)
_RING_POINTS, _RING_SHARE = 33, 0.6  # of the carriage's travel


def volts_at(position: Sequence[float]) -> Controls:
    """The simulated tuner's controls for a carriage's and a probe's steps."""
    return CONTROL_V.max * position[0] / CARRIAGE_STEPS, CONTROL_V.max * (1 - position[1] / PROBE_STEPS), 0.0


def set_controls(lab: Lab, side: Side, volts: Controls) -> None:
    for rail, value in zip(lab.controls[side], volts, strict=True):
        rail.apply(value, rail.limit_a, True)


def tunx(tuner: SlideScrew, ratios: dict[float, float], axes: int = 3) -> str:
    """With port 1 toward the device. `ratios` gives each frequency over the tuner's own."""
    depths = [round(PROBE_STEPS * (1 - depth_for(each))) for each in _RING_SUSCEPTANCES]
    places = [round(CARRIAGE_STEPS * _RING_SHARE * n / (_RING_POINTS - 1)) for n in range(_RING_POINTS)]
    positions = [(place, depth, PROBE_STEPS)[:axes] for depth in depths for place in places]
    band = (
        f"{min(ratios) / 1e9:.9f} to {max(ratios) / 1e9:.9f} GHz, {len(ratios)} freqs, {len(positions)} "
        "positions"
    )
    lines = [
        "Maury Swept Tuner file Adaptive v1.0",
        "Emulated",
        f"1 carriage, num_axis = {axes}",
        f"Band 1, {band}",
    ]
    for number, position in enumerate(positions, 1):
        lines.append(f"Band 1, Posn {number}: {' '.join(map(str, position))}")
        for hertz, ratio in ratios.items():
            s = tuner.two_port(volts_at(position), ratio)
            pairs = [f"{abs(x):.6f} {math.degrees(cmath.phase(x)):.4f}" for x in (s.s22, s.s21, s.s12, s.s11)]
            lines.append(f"{hertz / 1e9:.9f} {' '.join(pairs)}")
    return "\n".join(lines) + "\n"


class Mt986(EmulatedInstrument):
    """Six motors, one at a time. A carriage does not move past a probe that is all the way in."""

    terminator = re.compile("\r")

    def __init__(self, lab: Lab) -> None:
        self._lab, self._motor = lab, 0
        self._steps = [100, PROBE_STEPS, PROBE_STEPS] * 2
        self._place()

    def answer(self, message: str) -> str:
        motor = self._motor
        if re.fullmatch("M[0-5]", message):
            self._motor = int(message[1])
        elif message == "V 0":
            return f"M{motor} {self._steps[motor]}\r"
        elif re.fullmatch(r"P \d{1,5}", message):
            jammed = motor % 3 == 0 and min(self._steps[motor + 1 : motor + 3]) < _JAMS_UNDER
            if not (jammed or self._lab.tuner_sticks()):
                self._steps[motor] = min(int(message[2:]), PROBE_STEPS if motor % 3 else CARRIAGE_STEPS)
                self._place()
        return ""

    def _place(self) -> None:
        for side in Side:
            set_controls(self._lab, side, volts_at(self._steps[3 * side :]))


class MTune(EmulatedInstrument):
    """It tunes by |Γ| and angle, at the frequency that it was last given."""

    def __init__(self, lab: Lab, tuner: SlideScrew, ratios: dict[float, float]) -> None:
        self._lab, self._tuner, self._ratios = lab, tuner, ratios
        self._errors = 0
        self._hertz: dict[Side, float] = {}

    def answer(self, message: str) -> str:
        command, _, arguments = message.strip().upper().partition(" ")
        if command in ("*OPC?", "SYSTEM:ERROR:COUNT?"):
            return f"{1 if command == '*OPC?' else self._errors}\n"
        if command in ("SYSTEM:ERROR:CLEAR", "SYSTEM:TERMINAL"):
            self._errors *= command == "SYSTEM:TERMINAL"
            return ""
        found = re.fullmatch("PORT:(SOURCE|LOAD):(.*)", command)
        try:
            return (
                self._run(Side(found[1] == "LOAD"), found[2], arguments)
                if found
                else self._run(Side.INPUT, "", "")
            )
        except (ValueError, KeyError):
            self._errors += 1
            return ""

    def _run(self, side: Side, command: str, arguments: str) -> str:
        if command == "FREQUENCY:ADD":
            self._hertz[side] = float(arguments)
        elif command == "TUNE":
            size, degrees = map(float, arguments.split(","))
            volts = controls_for(
                self._tuner, cmath.rect(size, math.radians(degrees)), self._ratios[self._hertz[side]]
            )
            if not self._lab.tuner_sticks():
                set_controls(self._lab, side, volts)
        elif command == "TUNE:POS?":
            return ",".join(f"{rail.volts * 1e3:.0f}" for rail in self._lab.controls[side]) + "\n"
        elif not re.fullmatch(
            r"CLEAR|ENABLED|TUNER:ADD|TUNER1:(DRIVER|RESOURCE|CHAR:FILE)|CONNECT|INITIALIZE|FREQUENCY:CLEAR",
            command,
        ):
            raise ValueError(command)
        return ""

"""A Focus iTuner, whose three motors set the simulated tuner's three controls."""

import re
import time
from collections.abc import Sequence

from instrument.emulator.lab import Lab, Rail
from instrument.emulator.scpi import EmulatedInstrument

STEPS = (14_800, 10_000, 10_000)  # a CCMT-1808's carriage, and its probes
_PROMPT = "CCMT->"
_MOVE_S = 0.02  # a move ends after this long, or once it has been asked about
_BAD_COMMAND, _BAD_PARAMETER = -1, -2


class ITuner(EmulatedInstrument):
    """Newer firmware gives the status a line of its own, announces finished moves, and refuses ECHO."""

    terminator = re.compile("[\r\n]")
    single_client = True

    def __init__(self, serial: str, lab: Lab, rails: Sequence[Rail], full_v: float, newer: bool) -> None:
        self._serial, self._lab, self._rails, self._full_v, self._newer = serial, lab, rails, full_v, newer
        self._echo, self._id = True, 0
        self._positions = [0] * len(rails)
        self._targets = list(self._positions)
        self._job: tuple[int, float] | None = None  # the move under way, and when it ends
        self._homing = False
        self._unsent = ""
        lab.motors.append(self.finish_if_due)

    def greeting(self) -> str:
        self._echo = True
        return f"Focus Microwaves iTuner (emulated)\r\n{_PROMPT}"

    def answer(self, message: str) -> str:
        if not (words := message.upper().split()):
            return ""
        self.finish_if_due()
        self._id += 1
        echo = f"{message}\r\n" if self._echo else ""
        news, self._unsent = self._unsent, ""
        result, lines = self._run(words[0], words[1:])
        body = "".join(f"{line}\r\n" for line in lines)
        return f"{echo}{news}{body}Result={result} ID#{self._id}\r\n{_PROMPT}"

    def finish_if_due(self) -> None:
        if self._job and time.monotonic() >= self._job[1]:
            self._finish()

    def _run(self, command: str, arguments: list[str]) -> tuple[int, list[str]]:
        match command, arguments:
            case "ECHO", ["ON" | "OFF" as state] if not self._newer:
                self._echo = state == "ON"
                return 0, []
            case (("POS" | "MOVE"), _):
                return self._move(arguments, relative=command == "MOVE"), []
            case "INIT", []:
                self._homing = True
                self._start([0] * len(self._positions))
                return 1, []
            case "POS?", []:
                return 0, ["POS: " + " ".join(f"A{n}={at}" for n, at in enumerate(self._positions, 1))]
            case "STATUS?", []:
                mask = self._poll()
                return (0, [f"STATUS: 0x{mask:04X}"]) if self._newer else (mask, [])
            case "INIT?", []:
                homing = self._homing
                return 0, [f"INIT: 0x{self._poll() * homing:02X}"]
            case "CONFIG?", []:
                limits = [f"#{n}\tLimit: {STEPS[n - 1]}" for n in range(1, len(self._positions) + 1)]
                return 0, ["iTuner CCMT-1808", f"SN#{self._serial}", "Step Size: 12.7 um/step", *limits]
        return _BAD_COMMAND, []

    def _move(self, arguments: list[str], relative: bool) -> int:
        if (
            not arguments
            or len(arguments) % 2
            or not all(re.fullmatch(r"[+-]?\d{1,9}", a) for a in arguments)
        ):
            return _BAD_PARAMETER
        targets = list(self._targets)
        for axis, steps in zip(map(int, arguments[::2]), map(int, arguments[1::2]), strict=True):
            if not 1 <= axis <= len(targets):
                return _BAD_PARAMETER
            # Past its travel, an axis just stops.
            targets[axis - 1] = min(max(steps + relative * targets[axis - 1], 0), STEPS[axis - 1])
        if targets != self._targets and self._lab.tuner_sticks():
            targets = self._targets
        self._start(targets)
        return 1

    def _start(self, targets: list[int]) -> None:
        self._targets, self._job = targets, (self._id, time.monotonic() + _MOVE_S)
        self._stand_at([(now + then) // 2 for now, then in zip(self._positions, targets, strict=True)])

    def _poll(self) -> int:
        pairs = enumerate(zip(self._positions, self._targets, strict=True))
        moving = sum(1 << axis for axis, (now, then) in pairs if now != then)
        if self._job:
            self._finish()
        return moving

    def _finish(self) -> None:
        if self._job and self._newer:
            self._unsent += f"JOB#{self._job[0]} completed\r\n"
        self._job, self._homing = None, False
        self._stand_at(self._targets)

    def _stand_at(self, positions: list[int]) -> None:
        self._positions = list(positions)
        for rail, steps, travel in zip(self._rails, positions, STEPS, strict=True):
            rail.apply(self._full_v * steps / travel, rail.limit_a, True)

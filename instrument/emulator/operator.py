"""A stand-in for the person at the bench, who goes by the words of each instruction alone."""

import re
from random import Random

from instrument.emulator.lab import Lab
from instrument.emulator.maury import PROBE_STEPS, set_controls, volts_at
from instrument.emulator.scpi import Call, Scpi
from instrument.emulator.values import ScpiError, quoted
from instrument.interface.bench import Connection, Side, Standard

DIVISION_MM = 0.0127
_MISREADING = 0.5  # of a division
_WORDS = {
    "same short": Standard.FIXTURE_REFLECT,
    "kit's short": Standard.KIT_SHORT,
    "kit's open": Standard.KIT_OPEN,
    "kit's load": Standard.KIT_LOAD,
    "short": Standard.SHORT,
    "Move the power sensor": Standard.SENSOR,
    "Join the two coaxial planes": Standard.THRU,
    "air line": Standard.AIR_LINE,
    "matched": Standard.FIXTURE_MATCH,
    "halves joined": Standard.FIXTURE_THRU,
    "with the line": Standard.FIXTURE_LINE,
    "with the device": Standard.DEVICE,
}


class Person(Scpi):
    def __init__(self, identity: str, lab: Lab) -> None:
        super().__init__(identity)
        self._lab, self._random = lab, Random(0)
        self._dials = {side: [0.0, float(PROBE_STEPS)] for side in Side}
        self.told: list[str] = []
        self.on("DO", self._do)

    def _do(self, call: Call) -> None:
        self.told.append(text := quoted(call.only()))
        millimetres = [float(number) for number in re.findall(r"([\d.]+) mm", text)]
        if tuner := re.match("On the (input|output) tuner", text):
            self._turn(
                Side[tuner[1].upper()],
                dict(zip(re.findall("carriage|probe", text), millimetres, strict=True)),
            )
            return
        if cable := re.search("port 1 cable on the (input|output)", text):
            self._lab.swapped = cable[1] == "output"
        if standard := next((standard for words, standard in _WORDS.items() if words in text), None):
            length_m, *inner = [each / 1e3 for each in millimetres] or [0.0]
            self._lab.bench.connect(Connection(standard, length_m, (inner[0], inner[-1]) if inner else None))
        elif not cable:
            raise ScpiError(-224)

    def _turn(self, side: Side, millimetres: dict[str, float]) -> None:
        if self._lab.tuner_sticks():  # the step was skipped
            return
        for axis, name in enumerate(("carriage", "probe")):
            if name in millimetres:
                slip = self._random.gauss(0, _MISREADING) * self._lab.bench.options.errors
                self._dials[side][axis] = millimetres[name] / DIVISION_MM + slip
        set_controls(self._lab, side, volts_at(self._dials[side]))

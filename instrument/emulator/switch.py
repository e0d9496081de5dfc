"""A switch that puts any standard, or the device, between the coaxial planes.

`ROUTe:STANdard name[,length[,inner diameter,inner diameter]]`, in metres. It is no maker's product.
"""

from instrument.emulator.lab import Lab
from instrument.emulator.scpi import Call, Scpi
from instrument.emulator.values import Choice, Number, ScpiError
from instrument.interface.bench import Connection, Standard

_NAMES = Choice(*(standard.name for standard in Standard))
_LENGTH, _DIAMETER = Number(0, 1000), Number(0, 3.49e-3)


class Switch(Scpi):
    def __init__(self, identity: str, lab: Lab) -> None:
        super().__init__(identity)
        self._bench = lab.bench
        self.on("ROUTe:STANdard", self._connect)
        self.plain("ROUTe:STANdard?", lambda: self._bench.connection.standard.name)

    def _connect(self, call: Call) -> None:
        if len(call.arguments) not in (1, 2, 4):
            raise ScpiError(-109 if len(call.arguments) < 4 else -108)
        name, *sizes = call.arguments
        length_m = _LENGTH.parse(sizes[0]) if sizes else 0.0
        diameters = (_DIAMETER.parse(sizes[1]), _DIAMETER.parse(sizes[2])) if sizes[1:] else (0.0, 0.0)
        standard = Standard[_NAMES.parse(name)]
        self._bench.connect(Connection(standard, length_m, diameters if all(diameters) else None))


def positions(kit: bool = False) -> dict[str, dict[str, str]]:
    """The bench file's commands for it."""
    sizes = dict.fromkeys((Standard.SHORT, Standard.FIXTURE_LINE), ",{length_m}")
    sizes[Standard.AIR_LINE] = ",{length_m},{inner1_m},{inner2_m}"
    return {
        standard.value: {
            "send": f"ROUT:STAN {standard.name}{sizes.get(standard, '')}",
            "confirm": "ROUT:STAN?",
            "reply": standard.name,
        }
        for standard in Standard
        if kit or not standard.startswith("kit")
    }

"""The scenario's `[board]` table."""

from dataclasses import dataclass
from pathlib import Path

from instrument.common.names import listed
from instrument.common.option import option
from instrument.errors import InputError

PACKAGES = (
    *("SOT-23", "SOT-323", "SOT-143", "SOT-143R", "SOT-343", "SOT-343R"),
    *("SOT-89", "SOT-223", "TO-92", "TO-220"),
)
_BIPOLAR, _FET = ("collector", "base", "emitter"), ("drain", "gate", "source")
ELECTRODES = {word: place for words in (_BIPOLAR, _FET) for place, word in enumerate(words)}
# The pins that `device.pins` holds at a voltage, in its order, and their places among a transistor's nets.
HELD_PADS = {"gate_2": 3, "held": 3, "held_2": 4, "held_3": 5}


@dataclass(frozen=True)
class BoardOptions:
    package: str | None = option(None, "The transistor's package. It asks for a board", choices=PACKAGES)
    footprint: Path | None = option(None, "A .kicad_mod file, in place of a package")
    pads: tuple[str, ...] = option(
        (), "What each pad is, by its number in the data sheet", choices=(*ELECTRODES, *HELD_PADS, "open")
    )
    varactor_package: str = option("SOD-323", "A VCO's diode", choices=("SOD-323", "SOD-523"))

    def __post_init__(self) -> None:
        if self.package and self.footprint:
            raise InputError("give a package or a footprint, not both.", None, "board.footprint")
        if self.pads and not self.asked:
            raise InputError(f"it is missing. Give {listed(PACKAGES, 'or', 20)}.", None, "board.package")
        if self.asked and set(self.pads) - {"open", *HELD_PADS} not in ({*_BIPOLAR}, {*_FET}):
            cause = "they must name base, emitter and collector, or gate, source and drain"
            example = '["base", "emitter", "collector"]'
            cause = (
                cause
                if self.pads
                else f"it is missing, and a pinout is never guessed. Give it as in {example}"
            )
            raise InputError(f"{cause}.", None, "board.pads")

    @property
    def asked(self) -> bool:
        return bool(self.package or self.footprint)

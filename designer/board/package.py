"""The transistor's footprint with what each pad is, and the ways out from its pads."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import product

from designer.board.footprint_file import read_footprint
from designer.board.footprints import TRANSISTORS, Footprint, Pad, box_at, meet
from designer.device.load import Device
from designer.scenario.board import ELECTRODES, HELD_PADS
from designer.scenario.load import blame
from designer.scenario.model import Scenario
from instrument.common.names import listed
from instrument.interface.limits import DeviceType

_FAR = 50.0
_NARROWEST_WAY = 0.7  # a track with its clearance


@dataclass(frozen=True)
class Exit:
    """A pad, as it lies once the package is turned, and the way in which copper leaves it."""

    pad: Pad
    way: complex

    @property
    def length(self) -> float:
        return abs((self.pad.size / self.way).real)

    @property
    def width(self) -> float:
        return abs((self.pad.size / self.way).imag)

    @property
    def edge(self) -> complex:
        return self.pad.at + self.way * self.length / 2


@dataclass(frozen=True)
class Package:
    footprint: Footprint
    words: Mapping[str, str]  # by pad number, as the scenario has them
    pins: Mapping[str, int]  # by pad number: 0 for the input, 1 for the output, 2 for common, then held pins

    def pads(self, turn: complex) -> list[Pad]:
        return [Pad(p.number, p.at * turn, p.size * turn, p.drill) for p in self.footprint.pads if not p.back]

    def exits(self, turn: complex, pin: int, ways: tuple[complex, ...]) -> list[Exit]:
        """One for each of that pin's pads that has a clear way out; the earlier ways and wider pads first."""
        pads, found = self.pads(turn), list[Exit]()
        for way, pad in product(ways, pads):
            ahead = box_at(pad.at + way * _FAR / 2, way * complex(_FAR, _NARROWEST_WAY))
            in_way = (
                other for other in pads if other is not pad and meet(ahead, box_at(other.at, other.size))
            )
            if self.pins.get(pad.number) == pin and not any(in_way) and all(e.pad is not pad for e in found):
                found.append(Exit(pad, way))
        return sorted(found, key=lambda each: (ways.index(each.way), -each.width))

    def placings(self, enter: int, leave: int) -> Iterator[tuple[complex, Exit, Exit, list[Exit]]]:
        """Each turn at which the path can come in from the left and go on to the right."""
        for turn in (1, 1j, -1, -1j):
            ways = (enter, (-1,)), (leave, (1,)), (3 - enter - leave, (-1j, 1j))
            first, second, third = (self.exits(turn, pin, own) for pin, own in ways)
            if first and second and third:
                yield turn, first[0], second[0], third

    @cached_property
    def common_pads(self) -> int:
        """How many have a way out of their own."""
        return max(len(third) for *_, third in self.placings(0, 1))


def package_of(scenario: Scenario, device: Device) -> Package:
    """Raises `InputError` where `[board]` does not suit the footprint or the transistor."""
    board = scenario.board
    footprint = read_footprint(board.footprint) if board.footprint else TRANSISTORS[board.package or ""]
    numbers = footprint.numbers
    if len(board.pads) != len(numbers):
        cause = (
            f"it names {len(board.pads)} pads, and {footprint.name} has {len(numbers)}: {listed(numbers)}."
        )
        raise blame(scenario, "board.pads", cause)
    if device.type is not None and ("base" in board.pads) != (
        device.type in (DeviceType.NPN, DeviceType.PNP)
    ):
        words = "gate, source and drain" if "base" in board.pads else "base, emitter and collector"
        raise blame(scenario, "board.pads", f"the transistor is of type {device.type}, so they are {words}.")
    words_by_pad = dict(zip(numbers, board.pads, strict=True))
    order = [int(electrode) for electrode in device.electrodes]
    pins = {
        number: order.index(ELECTRODES[word]) for number, word in words_by_pad.items() if word in ELECTRODES
    }
    held = {number: HELD_PADS[word] for number, word in words_by_pad.items() if word in HELD_PADS}
    if {*held.values()} != {*range(3, 3 + len(device.held_pins))}:
        cause = (
            f"device.pins holds {listed(device.held_pins) if device.held_pins else 'no pin'} at a voltage, "
            'and each such pin needs its pad: "gate_2" or "held", and then "held_2" and "held_3".'
        )
        raise blame(scenario, "board.pads", cause)
    package = Package(footprint, words_by_pad, pins | held)
    if not any(package.placings(0, 1)):
        cause = f"however {footprint.name} is turned, its input and output cannot leave on opposite sides."
        raise blame(scenario, "board.pads", cause)
    return package

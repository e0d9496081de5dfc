"""What a scenario asks of a board."""

from designer.board.footprints import DIODES, Footprint, Pad, box_at
from designer.board.layout import BoardPlan
from designer.board.package import Package, package_of
from designer.circuit.parts import PartLibrary
from designer.device.load import Device
from designer.scenario.model import Scenario

# Stands for a transistor whose package is not known: its pads are its input, output and common pin.
_PLACES = (-1.25, 1.25, -1.25j)
_UNKNOWN = Package(
    Footprint(
        "device", tuple(Pad(str(n), at, 0.8 + 0.8j) for n, at in enumerate(_PLACES)), box_at(0, 2 + 2j)
    ),
    {},
    {str(n): n for n in range(3)},
)


def board_plan(scenario: Scenario, device: Device, library: PartLibrary) -> BoardPlan | None:
    if not scenario.board.asked:
        return None
    diode, amps = DIODES[scenario.board.varactor_package], scenario.limits.output_current or 0.0
    return BoardPlan(package_of(scenario, device), diode, library, amps)


def check_board(scenario: Scenario, device: Device) -> None:
    """Before any measurement is spent."""
    if scenario.board.asked:
        package_of(scenario, device)


def outline_plan(library: PartLibrary) -> BoardPlan:
    """For the outlines of a circuit that has no `[board]`."""
    return BoardPlan(_UNKNOWN, DIODES["SOD-323"], library)

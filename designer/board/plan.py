"""What a scenario asks of a board."""

from designer.board.footprints import DIODES, Footprint, Pad, box_at
from designer.board.layout import BoardPlan
from designer.board.package import Package, package_of
from designer.circuit.parts import PartLibrary
from designer.device.load import Device
from designer.scenario.model import Scenario


def _unknown(pins: int) -> Package:
    """Stands for a package that is not known: its pads are the input, output, common and any held pins."""
    places = (-1.25, 1.25, -1.25j, *(1.25j + 1.2 * n for n in range(pins - 3)))
    pads = tuple(Pad(str(n), at, 0.8 + 0.8j) for n, at in enumerate(places))
    return Package(Footprint("device", pads, box_at(0, 2 + 2j)), {}, {str(n): n for n in range(pins)})


def board_plan(scenario: Scenario, device: Device, library: PartLibrary) -> BoardPlan | None:
    if not scenario.board.asked:
        return None
    diode, amps = DIODES[scenario.board.varactor_package], scenario.limits.output_current or 0.0
    return BoardPlan(package_of(scenario, device), diode, library, amps)


def check_board(scenario: Scenario, device: Device) -> None:
    """Before any measurement is spent."""
    if scenario.board.asked:
        package_of(scenario, device)


def outline_plan(library: PartLibrary, pins: int = 3) -> BoardPlan:
    """For the outlines of a circuit that has no `[board]`."""
    return BoardPlan(_unknown(pins), DIODES["SOD-323"], library)

"""Microstrip outlines as DXF, in millimetres: a start for a board, with gaps where chip parts go."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path

from designer.circuit import microstrip
from designer.matching.network import Branch
from designer.matching.parts import Component, Kit
from designer.prototype.board import Board
from instrument.common.units import Z0

_DEVICE_GAP_MM = 3.0
_LAUNCH_MM = 3.0


@dataclass(frozen=True)
class Shape:
    """A rectangle between two opposite corners, x + jy."""

    layer: str  # COPPER, PARTS, or GROUND for a pad that needs a via
    name: str
    corners: tuple[complex, complex]


@dataclass
class _Plan:
    kit: Kit
    shapes: list[Shape] = field(default_factory=list)

    @property
    def _chip_mm(self) -> float:
        return 1e3 * self.kit.package.length_m

    def strip(
        self, layer: str, name: str, start: complex, way: complex, length: float, width: float
    ) -> complex:
        """Gives its far end."""
        across = 0.5j * way * width
        self.shapes.append(Shape(layer, name, (start - across, start + way * length + across)))
        return start + way * length

    def ladder(self, branches: Sequence[Branch], at: complex, way: complex, outward: complex) -> complex:
        """From the device's end. `outward` is the side on which branches leave; feeds take the other."""
        for in_series, run in groupby(enumerate(branches), lambda each: each[1].connection == "series"):
            places = [place for place, _ in run]
            if in_series:
                for place in places:
                    at = self._series(branches[place].parts, at, way, outward)
                continue
            # Branches leave from the path's edge, centred on their joint, as the simulation has it.
            beside = [
                branches[place] if 0 <= place < len(branches) else None
                for place in (places[0] - 1, places[-1] + 1)
            ]
            on_line = [branch is not None and branch.parts[0].kind == "line" for branch in beside]
            path = max(self._width(branch) for branch in beside)
            half = max(self._width(branches[place]) for place in places) / 2
            at = at if on_line[0] else self.strip("COPPER", "", at, way, half, path)  # clear of a chip's gap
            sides = [-outward if branches[place].connection == "feed" else outward for place in places]
            for count, (place, side) in enumerate(zip(places, sides, strict=True)):
                if side in sides[:count]:
                    at = self.strip("COPPER", "", at, way, 2 * half + self._chip_mm / 2, path)
                self._branch(branches[place], at + side * path / 2, side, way, path)
            at = at if on_line[1] else self.strip("COPPER", "", at, way, half, path)
        return at

    def _width(self, branch: Branch | None) -> float:
        if branch is None:
            return self._chip_mm
        parts = branch.parts or branch.ladder[0].parts
        return 1e3 * parts[0].width_m or 0.8 * self._chip_mm * (
            len(parts) if branch.connection != "shunt" else 1
        )

    def _branch(self, branch: Branch, at: complex, side: complex, way: complex, path: float) -> None:
        self.strip("COPPER", "", at, -side, path, self._width(branch))
        if branch.connection == "feed":
            self.ladder(branch.ladder, at, side, way)
            return
        for part in branch.parts:
            at = self._series([part], at, side, way)
        if branch.connection == "shunt":
            self.strip("GROUND", "via", at, side, self._chip_mm, self._chip_mm)

    def _series(self, parts: Sequence[Component], at: complex, way: complex, outward: complex) -> complex:
        if parts[0].kind == "line":
            return self.strip("COPPER", parts[0].name, at, way, 1e3 * parts[0].value, 1e3 * parts[0].width_m)
        chip, count = self._chip_mm, len(parts)
        pad, gap, span = 0.6 * chip, 0.45 * chip, 0.8 * chip * count
        self.strip("COPPER", "", at, way, pad, span)
        for place, part in enumerate(parts):
            start = at + way * (pad + gap / 2 - chip / 2) + outward * 0.8 * chip * (place - (count - 1) / 2)
            self.strip("PARTS", part.name, start, way, chip, chip / 2)
        return self.strip("COPPER", "", at + way * (pad + gap), way, pad, span)


def shapes(board: Board) -> list[Shape]:
    """The device lies at the origin, with the input to its left."""
    plan, kit = _Plan(board.kit), board.kit
    plan.strip("PARTS", "device", -_DEVICE_GAP_MM / 2, 1, _DEVICE_GAP_MM, _DEVICE_GAP_MM)
    for (side, network), way in zip(board.networks.items(), (-1, 1), strict=True):
        end = plan.ladder(network.branches[::-1], way * _DEVICE_GAP_MM / 2, way, -1j)
        plan.strip("COPPER", side, end, way, _LAUNCH_MM, 1e3 * microstrip.width_for(kit.board, Z0, kit.hertz))
    return plan.shapes


def write_outline(board: Board, path: Path) -> None:
    from ezdxf import units
    from ezdxf.filemanagement import new

    document = new("R2000", units=units.MM)
    for layer, colour in (("COPPER", 30), ("GROUND", 3), ("PARTS", 5), ("NAMES", 7)):
        document.layers.add(layer, color=colour)
    space = document.modelspace()
    for shape in shapes(board):
        a, b = shape.corners
        corners = [(a.real, a.imag), (b.real, a.imag), (b.real, b.imag), (a.real, b.imag)]
        space.add_lwpolyline(corners, close=True, dxfattribs={"layer": shape.layer})
        if shape.name:
            middle = (a + b) / 2
            space.add_text(
                shape.name, height=0.4, dxfattribs={"layer": "NAMES", "insert": (middle.real, middle.imag)}
            )
    document.saveas(path)

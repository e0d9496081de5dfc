"""A board's copper and parts as DXF, in millimetres, for other layout tools and for field solvers."""

from pathlib import Path

from designer.board.artwork import Mounted, Via
from designer.board.copper import VIA_DRILL
from designer.board.finish import Finish
from designer.board.footprints import Box

_COLOURS = {"COPPER": 30, "BACK": 1, "GROUND": 3, "PARTS": 5, "NAMES": 7, "HOLES": 8, "OUTLINE": 2}


def write_dxf(finish: Finish, path: Path) -> None:
    """The pours are left out. GROUND holds the pads and lands that vias take to the ground plane."""
    from ezdxf import units
    from ezdxf.filemanagement import new

    board, document = finish.board, new("R2000", units=units.MM)
    for layer, colour in _COLOURS.items():
        document.layers.add(layer, color=colour)
    space = document.modelspace()

    def frame(box: Box, layer: str) -> None:
        corners = [box[:2], (box[2], box[1]), box[2:], (box[0], box[3])]
        space.add_lwpolyline(corners, close=True, dxfattribs={"layer": layer})

    frame(board.outline, "OUTLINE")
    for shape in finish.shapes:
        layer = "BACK" if shape.back else "GROUND" if shape.net in board.grounds else "COPPER"
        if shape.net and not shape.is_line:
            space.add_lwpolyline(shape.outline.exterior.coords[:-1], close=True, dxfattribs={"layer": layer})
    holes = [(via.at, VIA_DRILL) for via in board.art.of(Via)]
    for each in board.art.of(Mounted):
        footprint = each.footprint
        holes += [(each.at + each.turn * pad.at, pad.drill) for pad in footprint.pads if pad.drill]
        if each.nets:
            frame(each.turned(footprint.body or footprint.extent), "PARTS" if footprint.body else "COPPER")
            place = {"layer": "NAMES", "insert": (each.at.real, each.at.imag)}
            space.add_text(each.name, height=0.4, dxfattribs=place)
    for at, drill in holes:
        space.add_circle((at.real, at.imag), drill / 2, dxfattribs={"layer": "HOLES"})
    document.saveas(path)

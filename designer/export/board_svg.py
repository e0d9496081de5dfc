"""Pictures of a board's front, and of its transistor's pinout."""

from collections.abc import Iterable
from xml.sax.saxutils import escape

from shapely import Polygon

from designer.board.artwork import Mounted, Via
from designer.board.copper import VIA_DRILL, VIA_PAD
from designer.board.finish import Finish, Label
from designer.board.footprints import Box, around, box_at
from designer.board.package import Package

_LAMINATE, _MASKED, _BARE, _BODY, _INK = "#14452b", "#2a7a4c", "#dfb85a", "#26262a", "white"
_WIDTH_PX = 900


def board_svg(finish: Finish) -> str:
    board = finish.board
    lines = [_rect(board.outline, _LAMINATE), *(_polygon(each, _MASKED) for each in finish.pour(False))]
    lines += [_polygon(shape.outline, "#3f9a66") for shape in finish.shapes if not shape.back]
    lines += [
        _polygon(s.outline, "#4a72c9", 0.6)
        for s in finish.shapes
        if s.back and not s.owner and s.net not in board.grounds
    ]
    for at in (*finish.stitches, *(via.at for via in board.art.of(Via))):
        lines += [_disc(at, VIA_PAD, "#3f9a66"), _disc(at, VIA_DRILL, _LAMINATE)]
    for mounted in board.art.of(Mounted):
        lines += _part(mounted)
    lines += [_text(label, _INK) for label in finish.labels.values()]
    left, bottom, right, top = board.outline
    size = f"{right - left:.1f} × {top - bottom:.1f} mm"
    height = max(0.9, (right - left) / 60)
    lines.append(
        _text(Label(size, complex((left + right) / 2, bottom - 1.3 * height), height=height), "#555")
    )
    return _document((left - 0.5, bottom - 2.6 * height, right + 0.5, top + 0.5), lines, _WIDTH_PX)


def pinout_svg(package: Package) -> str:
    """As the data sheet draws it: from above, with each pad's number and what the scenario says it is."""
    footprint = package.footprint
    box = footprint.courtyard
    height = max(box[2] - box[0], box[3] - box[1]) / 10
    lines, boxes = _part(Mounted(0, 1, footprint, "", {}), pads_on_top=True), [box]
    in_a_row = len({pad.at.imag for pad in footprint.pads}) == 1
    middle = (box[0] + box[2]) / 2
    for number, word in package.words.items():
        at = next(pad.at for pad in footprint.pads if pad.number == number)
        reach = height * (0.5 + 0.4 * len(word))
        beside = complex(box[0] - reach if at.real < middle else box[2] + reach, at.imag)
        label = Label(word, complex(at.real, box[1] - reach) if in_a_row else beside, in_a_row, height)
        lines += [_text(Label(number, at, height=height), "#c01818"), _text(label, "black")]
        boxes.append(label.box)
    title = Label(f"{footprint.name}, from above", complex(middle, box[3] + 1.5 * height), height=height)
    return _document(around([*boxes, title.box], height), [*lines, _text(title, "black")], 420)


def _part(mounted: Mounted, pads_on_top: bool = False) -> list[str]:
    footprint, pads = mounted.footprint, []
    for pad in (each for each in footprint.pads if each.soldered and not each.back):
        at = mounted.at + mounted.turn * pad.at
        is_round = pad.drill and pad.number != "1"
        pads += [_disc(at, pad.size.real, _BARE) if is_round else _rect(mounted.pad_box(pad), _BARE)] * bool(
            pad.number
        )
        pads += [_disc(at, pad.drill, "white")] * (pad.drill > 0)
    if footprint.body is None or not (mounted.part or pads_on_top):
        return pads
    if footprint.source:  # only its courtyard is known
        return [_rect(mounted.turned(footprint.body), _BODY, 0.25), *pads]
    body = [_rect(mounted.turned(footprint.body), _BODY, 0.8)]
    if pads_on_top or (mounted.part and mounted.part.kind in ("transistor", "varactor")):
        pads.append(_rect(box_at(mounted.at + mounted.turn * footprint.first_pad_mark, 0.22 + 0.22j), "#bbb"))
    return body + pads if pads_on_top or footprint.pads[0].drill else pads + body


def _document(box: Box, lines: Iterable[str], width_px: int) -> str:
    left, bottom, right, top = box
    head = (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width_px}"'
        f' height="{width_px * (top - bottom) / (right - left):.0f}"'
        f' viewBox="{left:.3f} {-top:.3f} {right - left:.3f} {top - bottom:.3f}"'
        ' font-family="Helvetica, Arial, sans-serif" text-anchor="middle">'
    )
    return "\n".join([head, _rect(box, "white"), *lines, "</svg>", ""])


def _rect(box: Box, colour: str, opacity: float = 1.0) -> str:
    size = f'width="{box[2] - box[0]:.3f}" height="{box[3] - box[1]:.3f}"'
    return f'<rect x="{box[0]:.3f}" y="{-box[3]:.3f}" {size} fill="{colour}" opacity="{opacity:g}"/>'


def _disc(at: complex, diameter: float, colour: str) -> str:
    return f'<circle cx="{at.real:.2f}" cy="{-at.imag:.2f}" r="{diameter / 2:g}" fill="{colour}"/>'


def _polygon(polygon: Polygon, colour: str, opacity: float = 1.0) -> str:
    rings = (
        " ".join(f"{x:.2f},{-y:.2f}" for x, y in ring.coords)
        for ring in (polygon.exterior, *polygon.interiors)
    )
    path = "".join(f"M{ring}Z" for ring in rings)
    return f'<path d="{path}" fill="{colour}" fill-rule="evenodd" opacity="{opacity:g}"/>'


def _text(label: Label, colour: str) -> str:
    place = f"translate({label.at.real:.2f} {-label.at.imag:.2f}) rotate({-90 * label.upright})"
    sized = f'transform="{place} scale({label.height / 10:.4g})" y="4.7" font-size="13"'
    return f'<text {sized} fill="{colour}">{escape(label.text)}</text>'

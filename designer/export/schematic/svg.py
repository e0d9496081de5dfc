"""A sheet as SVG."""

from collections.abc import Iterable
from xml.sax.saxutils import escape

from designer.export.schematic.sheet import Placed, Sheet, Text, Wire
from designer.export.schematic.symbols import Symbol

_STEP_PX, _FONT = 16, 0.78
_STYLES = {
    "name": 'font-weight="bold"',
    "title": 'font-weight="bold"',
    "dc": 'fill="#0b62c4"',
    "label": 'fill="#a8400a" font-weight="bold"',
    "pin": 'fill="#666"',
    "note": 'fill="#555"',
}


def svg(sheet: Sheet) -> str:
    left, bottom, right, top = sheet.box
    width, height = right - left + 2, top - bottom + 2
    symbols = {placed.symbol.name: placed.symbol for placed in sheet.of(Placed)}
    frame = f'x="{left - 1:g}" y="{-top - 1:g}" width="{width:g}" height="{height:g}"'
    lines = [
        '<svg xmlns="http://www.w3.org/2000/svg"'
        f' width="{_STEP_PX * width:.0f}" height="{_STEP_PX * height:.0f}"'
        f' viewBox="{left - 1:g} {-top - 1:g} {width:g} {height:g}">',
        f"<defs>{''.join(map(_definition, symbols.values()))}</defs>",
        f'<rect {frame} fill="white"/>',
        '<g fill="none" stroke="black" stroke-width="0.085" stroke-linecap="round" stroke-linejoin="round">',
        *(f'<polyline class="wire" points="{_points((w.at, w.at + w.run))}"/>' for w in sheet.of(Wire)),
        *map(_use, sheet.of(Placed)),
        "</g>",
        *(f'<circle cx="{at.real:g}" cy="{-at.imag:g}" r="0.19"/>' for at in sheet.junctions()),
        '<g font-family="Helvetica, Arial, sans-serif">',
        *map(_text, sheet.of(Text)),
        "</g></svg>",
    ]
    return "\n".join(lines) + "\n"


def _points(points: Iterable[complex]) -> str:
    return " ".join(f"{point.real + 0:.4g},{0 - point.imag:.4g}" for point in points)


def _definition(symbol: Symbol) -> str:
    strokes = [f'<polyline points="{_points(stroke)}"/>' for stroke in symbol.strokes]
    fill = "#c98a4b" if symbol.name in ("line", "stub") else "black"
    solids = [f'<polygon fill="{fill}" points="{_points(solid)}"/>' for solid in symbol.solids]
    return f'<g id="{symbol.name}">{"".join(strokes + solids)}</g>'


def _use(placed: Placed) -> str:
    x, y = placed.point(1) - placed.at, placed.point(-1j) - placed.at
    matrix = " ".join(_points([each]).replace(",", " ") for each in (x, y, placed.at))
    return f'<use href="#{placed.symbol.name}" transform="matrix({matrix})"/>'


def _text(text: Text) -> str:
    # Drawn large and scaled down, since browsers keep to a least size of font.
    size, anchor = 10 * _FONT * text.scale, ("end", "middle", "start")[text.align + 1]
    return (
        f'<text class="{text.style}" transform="translate({text.at.real:.5g} {-text.at.imag:.5g}) scale(0.1)"'
        f' y="{0.35 * size:.3g}" font-size="{size:.3g}" text-anchor="{anchor}" {_STYLES.get(text.style, "")}>'
        f"{escape(text.text)}</text>"
    )

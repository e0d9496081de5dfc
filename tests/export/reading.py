"""Reads the exported files back, as a person would, into {part's name: its nets in order}."""

import csv
import re
from itertools import pairwise
from xml.etree import ElementTree

SVG = "{http://www.w3.org/2000/svg}"


def _points(element):
    return [complex(*map(float, pair.split(","))) for pair in element.get("points").split()]


def _on(point, start, end):
    return abs(abs(point - start) + abs(point - end) - abs(start - end)) < 1e-6


def _leads(strokes):
    """The strokes that reach a point of the grid two steps from the middle, each from that pin inward."""
    both_ways = (way for stroke in strokes for way in (stroke, stroke[::-1]))
    return [stroke for stroke in both_ways if abs(abs(stroke[0]) - 2) < 1e-6]


def transistor_pins(definition):
    """Collector, base and emitter, and the type, from the symbol's lines alone."""
    leads = _leads([_points(each) for each in definition.iter(f"{SVG}polyline")])
    arrows = [_points(each) for each in definition.iter(f"{SVG}polygon")]
    assert len(leads) == 3 and len(arrows) == 1, "the transistor has no transistor's symbol"
    tip, tail = arrows[0][0], (arrows[0][1] + arrows[0][2]) / 2
    base = next(lead for lead in leads if all(abs(lead[0] + other[0]) > 1 for other in leads))
    marked = next(lead for lead in leads if any(_on(tip, *pair) for pair in pairwise(lead)))
    outward = abs(tip - marked[0]) < abs(tail - marked[0])
    if marked is base:  # a junction FET is symmetric: its pins' names tell the source
        return None, "p_depletion_fet" if outward else "n_depletion_fet"
    collector = next(lead for lead in leads if lead not in (base, marked))
    return (collector[0], base[0], marked[0]), "npn" if outward else "pnp"


class Schematic:
    def __init__(self, text):
        root = ElementTree.fromstring(text)
        shapes = {each.get("id"): each for each in root.find(f"{SVG}defs")}
        self.wires = [_points(each) for each in root.iter(f"{SVG}polyline") if each.get("class") == "wire"]
        self.texts = [
            (
                each.get("class"),
                each.text,
                complex(*map(float, re.findall(r"[-\d.e]+", each.get("transform"))[1:3])),
            )
            for each in root.iter(f"{SVG}text")
        ]
        self._joined, self.types, pins = {}, set(), {}
        for use in root.iter(f"{SVG}use"):
            name, shape = use.get("href")[1:], shapes[use.get("href")[1:]]
            a, b, c, d, x, y = map(float, use.get("transform")[7:-1].split())
            at = complex(x, y)
            own = [lead[0] for lead in _leads([_points(each) for each in shape.iter(f"{SVG}polyline")])]

            def placed(points, right=complex(a, b), down=complex(c, d), at=at):
                return [at + right * point.real + down * point.imag for point in points]

            if name == "ground":
                self._join(at, "0")
            elif name == "supply":
                self._join(at, self._nearest("rail", at, lambda text: text[0] == "V"))
            elif name in ("connector", "terminal"):
                self._join(at, self._nearest("name", placed([-1])[0], lambda text: " " in text))
            elif name == "lead":
                self._join(*placed(own))
            elif (title := self._title(at, name)).startswith("Q"):
                ordered, kind = transistor_pins(shape)
                marks = [self._nearest("pin", pin) for pin in placed(ordered or own)]
                assert ordered is None or marks == ["C", "B", "E"]
                pins[title] = placed(ordered or [own[marks.index(letter)] for letter in "DGS"])
                self.types.add(kind)
            else:
                assert title not in pins
                pins[title] = placed(own)
        ends = {point for wire in self.wires for point in wire} | {p for each in pins.values() for p in each}
        for wire in self.wires:
            for point in ends | {key for key in self._joined if isinstance(key, complex)}:
                if _on(point, *wire):
                    self._join(point, wire[0])
        for style, text, at in self.texts:
            if style == "label":
                self._join(
                    min((p for wire in self.wires for p in _grid(*wire)), key=lambda p: abs(p - at)), text
                )
        for wire in self.wires:
            for point in _grid(*wire):
                if point in self._joined:
                    self._join(point, wire[0])
        self.nets = {name: tuple(map(self.net, own)) for name, own in pins.items()}

    def _title(self, at, symbol):
        letters = {"resistor": "R", "capacitor": "C", "inductor": "L", "line": "TL", "stub": "TL"}
        return self._nearest("name", at, re.compile(letters.get(symbol, "Q") + r"\d+").fullmatch)

    def _nearest(self, style, at, wanted=bool):
        return min(
            ((abs(where - at), text) for own, text, where in self.texts if own == style and wanted(text))
        )[1]

    def net(self, key):
        while self._joined.get(key, key) != key:
            key = self._joined[key]
        return key

    def _join(self, a, b):
        self._joined.setdefault(b, b)
        self._joined[self.net(a)] = self.net(b)

    @property
    def crossings(self):
        inner = [point for wire in self.wires for point in _grid(*wire)[1:-1]]
        return len(inner) - len(set(inner))


def _grid(start, end):
    steps = round(abs(end - start))
    return [start + (end - start) / steps * n for n in range(steps + 1)]


def parts_list(path):
    with path.open(encoding="utf-8") as file:
        return {row["name"]: tuple(row["nets"].split()) for row in csv.DictReader(file)}


def netlist(text, roles):
    """A part's nets are those of its elements that are not its own. Gives the vias' nets apart."""
    body = text[text.index(".subckt prototype in out") :]
    found, vias = {}, []
    for name, lines in re.findall(r"^\* (\w+): .*\n((?:[^*.].*\n)+)", body, re.MULTILINE):
        rows = [line.split() for line in lines.splitlines()]
        if name.startswith("Q"):
            at = dict(zip(roles[::-1], rows[-1][1:-1][::-1], strict=True))
            joined = {row[1]: row[2] for row in rows[:-1]}
            found[name] = tuple(joined.get(at[role], at[role]) for role in ("input", "output", "common"))
            continue
        nodes = [node for row in rows for node in row[1 : 5 if row[0][0] == "T" else 3]]
        nets = [node for node in dict.fromkeys(nodes) if not node.startswith(f"{name.lower()}_")]
        if name.startswith("Lcommon"):
            vias.append(nets)
        else:
            found[name] = tuple(net for net in nets if net != "0" or not name.startswith("TL"))
    return found, vias


def joints(nets_by_part, ordered=lambda name: name.startswith("Q")):
    """Which pins meet on each net, whatever the nets are called and whichever way round a chip is."""
    found = {}
    for name, nets in nets_by_part.items():
        for pin, net in enumerate(nets):
            found.setdefault(net, []).append(f"{name}.{pin}" if ordered(name) else name)
    return sorted(map(sorted, found.values()))

"""The board's file, with its footprints inside and its pours filled, and the project's design rules."""

import json
from cmath import phase
from collections.abc import Iterator, Mapping
from math import degrees
from typing import Any

from designer.board.artwork import CLEARANCE, Mounted, Strip, Track, Via
from designer.board.copper import VIA_DRILL, VIA_PAD
from designer.board.finish import BACK_GAP, NARROWEST_POUR, SPOKE, Finish, Label, one_outline
from designer.board.footprints import EDGE_GAP, Box, Pad, around, box_at, meet
from designer.board.sexpr import children, parse, quoted, written
from designer.export.kicad.names import LIBRARY, identity, net_name, uuid_of

_CORNER = 30 + 30j  # of the board, on KiCad's page
_OVERLAP = 0.01  # copper that only abuts is not joined, for KiCad
_DOT_ROOM = 0.16
_LAYERS = (
    '(layers (0 "F.Cu" signal) (31 "B.Cu" signal) (34 "B.Paste" user) (35 "F.Paste" user)'
    ' (36 "B.SilkS" user "B.Silkscreen") (37 "F.SilkS" user "F.Silkscreen") (38 "B.Mask" user)'
    ' (39 "F.Mask" user) (40 "Dwgs.User" user) (41 "Cmts.User" user) (44 "Edge.Cuts" user)'
    ' (46 "B.CrtYd" user) (47 "F.CrtYd" user) (48 "B.Fab" user) (49 "F.Fab" user))'
)


def project_text(name: str) -> str:
    rules = {"min_copper_edge_clearance": EDGE_GAP - 0.05, "min_through_hole_diameter": VIA_DRILL}
    rules["min_resolved_spokes"] = 1  # a header's ground pin has four more on the back
    # The footprints and symbols are inside the files, and in no library.
    design = {"rules": rules, "rule_severities": {"lib_footprint_issues": "ignore"}}
    erc = {"rule_severities": {"lib_symbol_issues": "ignore", "footprint_link_issues": "ignore"}}
    usual = {"name": "Default", "clearance": CLEARANCE, "track_width": 0.35}
    usual |= {
        "via_diameter": VIA_PAD,
        "via_drill": VIA_DRILL,
        "wire_width": 6,
        "bus_width": 12,
        "line_style": 0,
    }
    project = {
        "meta": {"filename": name, "version": 1},
        "board": {"design_settings": {"meta": {"version": 2}, **design}},
        "erc": erc,
        "net_settings": {"meta": {"version": 3}, "classes": [usual]},
    }
    return json.dumps(project, indent=2) + "\n"


def pcb_text(finish: Finish, values: Mapping[str, str]) -> str:
    """`values` are by the parts' names."""
    return "(kicad_pcb\n" + "\n".join(map(written, _Writer(finish, values).items())) + "\n)\n"


def _layer(name: str) -> list[str]:
    return ["layer", quoted(name)]


def _font(height: float) -> list[Any]:
    return ["effects", ["font", ["size", height, height], ["thickness", 0.15 * height]]]


def _local(point: complex) -> tuple[float, float]:
    return float(point.real), -float(point.imag)


def _frame(kind: str, box: Box, layer: str, width: float) -> list[Any]:
    ends = ["start", *_local(complex(*box[:2]))], ["end", *_local(complex(*box[2:]))]
    return [kind, *ends, ["stroke", ["width", width], ["type", "solid"]], _layer(layer)]


class _Writer:
    def __init__(self, finish: Finish, values: Mapping[str, str]) -> None:
        self.finish, self.board, self.values = finish, finish.board, values
        left, _, _, top = self.board.outline
        self.shift = _CORNER.conjugate() - complex(round(left, 2), round(top, 2))
        names = (
            net_name(self.board, net) for each in self.board.art.of(Mounted) for net in each.nets.values()
        )
        self.nets = {name: number for number, name in enumerate(dict.fromkeys(("", "GND", *names)))}

    def _xy(self, point: complex) -> tuple[float, float]:
        return _local(point + self.shift)

    def _box(self, box: Box) -> Box:
        x, y = self.shift.real, self.shift.imag
        return box[0] + x, box[1] + y, box[2] + x, box[3] + y

    def _net(self, net: str) -> list[Any]:
        return ["net", self.nets[net_name(self.board, net)]]

    def items(self) -> Iterator[Any]:
        board, art, substrate = self.board, self.board.art, self.board.plan.library.board
        metal, height = 1e3 * substrate.thickness, 1e3 * substrate.height
        core = ["layer", '"dielectric 1"', ["type", '"core"'], ["thickness", height]]
        core += [["epsilon_r", substrate.permittivity], ["loss_tangent", substrate.loss_tangent]]
        front, back = (
            [*_layer(name), ["type", '"copper"'], ["thickness", metal]] for name in ("F.Cu", "B.Cu")
        )
        yield from (["version", 20240108], ["generator", quoted(LIBRARY)])
        yield from (["general", ["thickness", height + 2 * metal]], ["paper", '"A3"'], _LAYERS)
        tented = ["pcbplotparams", ["viasonmask", "no"]]
        yield ["setup", ["stackup", front, core, back], ["pad_to_mask_clearance", 0], tented]
        yield from (["net", number, quoted(name)] for name, number in self.nets.items())
        yield from map(self._footprint, art.of(Mounted))
        yield _frame("gr_rect", self._box(board.outline), "Edge.Cuts", 0.1)
        for key, label in self.finish.labels.items():
            if key.endswith(("caption", "title")):
                place = ["at", *self._xy(label.at)]
                yield ["gr_text", quoted(label.text), place, _layer("F.SilkS"), _font(label.height)]
        for strip in (each for each in art.of(Strip) if each.drawn):
            box = Strip(
                strip.at - _OVERLAP * strip.run / abs(strip.run),
                strip.run * (1 + 2 * _OVERLAP / abs(strip.run)),
                strip.width,
                "",
                corners=strip.corners,
            ).box
            yield [*_frame("gr_rect", self._box(box), "F.Cu", 0.0), ["fill", "solid"], self._net(strip.net)]
        for track in art.of(Track):
            for start, end, under in track.runs:
                ends = ["start", *self._xy(start)], ["end", *self._xy(end)]
                yield [
                    "segment",
                    *ends,
                    ["width", track.width],
                    _layer("FB"[under] + ".Cu"),
                    self._net(track.net),
                ]
        for via in (*art.of(Via), *map(Via, self.finish.stitches)):
            sizes = ["size", VIA_PAD], ["drill", VIA_DRILL]
            yield [
                "via",
                ["at", *self._xy(via.at)],
                *sizes,
                ["layers", '"F.Cu"', '"B.Cu"'],
                self._net(via.net),
            ]
        yield from (self._zone(False, board.plan.ground_gap), self._zone(True, BACK_GAP))

    def _zone(self, back: bool, gap: float) -> list[Any]:
        left, bottom, right, top = around([self.board.outline], -EDGE_GAP)
        corners = [complex(left, bottom), complex(right, bottom), complex(right, top), complex(left, top)]
        layer = _layer("FB"[back] + ".Cu")

        def points(outline: list[complex]) -> list[Any]:
            return ["pts", *(["xy", *self._xy(point)] for point in outline)]

        return [
            *(
                "zone",
                ["net", 1],
                ["net_name", '"GND"'],
                layer,
                uuid_of(f"pour {back}"),
                ["hatch", "edge", 0.5],
            ),
            ["connect_pads", "thru_hole_only", ["clearance", gap]],
            ["min_thickness", NARROWEST_POUR],
            ["filled_areas_thickness", "no"],
            ["fill", "yes", ["thermal_gap", BACK_GAP], ["thermal_bridge_width", SPOKE]],
            ["polygon", points(corners)],
            *(["filled_polygon", layer, points(one_outline(each))] for each in self.finish.pour(back)),
        ]

    def _footprint(self, mounted: Mounted) -> list[Any]:
        footprint, name, angle = (
            mounted.footprint,
            mounted.name,
            float(round(degrees(phase(mounted.turn))) % 360),
        )
        label = self.finish.labels.get(name)
        shown = label or Label(name, mounted.at)
        place = ["at", *_local((shown.at - mounted.at) / mounted.turn), 90.0 * shown.upright]
        head = [
            *(
                "footprint",
                quoted(f"{LIBRARY}:{footprint.name}"),
                _layer("F.Cu"),
                uuid_of(f"footprint {name}"),
            ),
            ["at", *self._xy(mounted.at), angle],
            [
                "property",
                '"Reference"',
                quoted(name),
                place,
                _layer("F.SilkS" if label else "F.Fab"),
                _font(shown.height),
            ],
            [
                "property",
                '"Value"',
                quoted(self.values.get(name, footprint.name)),
                ["at", 0, 0, angle],
                _layer("F.Fab"),
                ["hide", "yes"],
                _font(0.5),
            ],
            *([["path", quoted(f"/{identity(name)}")]] if mounted.nets else []),
        ]
        if footprint.source:
            return [*head, *self._users(mounted, angle)]
        drilled = any(pad.drill for pad in footprint.pads)
        unbought = ["exclude_from_pos_files", "exclude_from_bom"]
        if footprint.body is None:
            head.append(["attr", *unbought, "allow_missing_courtyard"])
            head += [["net_tie_pad_groups", '"1,2"']] * (len(footprint.pads) > 1)
        else:
            head.append(
                ["attr", "through_hole" if drilled else "smd"]
                if mounted.nets
                else ["attr", "board_only", *unbought]
            )
            head += [
                _frame("fp_rect", footprint.body, "F.Fab", 0.1),
                _frame("fp_rect", around([footprint.courtyard], -0.01), "F.CrtYd", 0.05),
            ]
            head += self._marks(mounted)
        return [*head, *(self._pad(mounted, pad, angle) for pad in footprint.pads)]

    def _dot(self, mounted: Mounted) -> complex:
        """Beside pad 1 and off every other part's pads, where it would not be printed."""
        usual, size = mounted.footprint.first_pad_mark, mounted.footprint.pads[0].size
        pads = [each.pad_box(pad) for each in self.board.art.of(Mounted) for pad in each.footprint.pads]
        outward = -1 if mounted.footprint.pads[0].at.real <= 0 else 1
        beyond = mounted.footprint.pads[0].at + outward * (size.real / 2 + 0.3)
        places = (usual, *(usual + outward * step for step in (0.25, 0.5, 0.75)), beyond)
        boxes = ((at, box_at(mounted.at + mounted.turn * at, 0, _DOT_ROOM)) for at in places)
        return next((at for at, box in boxes if not any(meet(box, pad) for pad in pads)), usual)

    def _marks(self, mounted: Mounted) -> list[list[Any]]:
        """A dot by pad 1 of a semiconductor, and the case of one with wire leads."""
        footprint = mounted.footprint
        if mounted.part is None or mounted.part.kind not in ("transistor", "varactor") or not footprint.body:
            return []
        dot = self._dot(mounted)
        stroke = ["stroke", ["width", 0.12], ["type", "solid"]]
        marks = [
            [
                "fp_circle",
                ["center", *_local(dot)],
                ["end", *_local(dot + 0.08)],
                stroke,
                ["fill", "solid"],
                _layer("F.SilkS"),
            ]
        ]
        return marks + [_frame("fp_rect", footprint.body, "F.SilkS", 0.12)] * (footprint.pads[0].drill > 0)

    def _pad_net(self, mounted: Mounted, number: str) -> list[Any]:
        net = mounted.nets.get(number)
        return [[*self._net(net), quoted(net_name(self.board, net))]] if net else []

    def _pad(self, mounted: Mounted, pad: Pad, angle: float) -> list[Any]:
        side = "FB"[pad.back]
        kind, shape, layers, more = "smd", "rect", [f"{side}.Cu", f"{side}.Mask"], list[Any]()
        if pad.drill:
            kind, layers, more = (
                "thru_hole" if pad.number else "np_thru_hole",
                ["*.Cu", "*.Mask"],
                [["drill", pad.drill]],
            )
            shape = "rect" if pad.number == "1" else "oval"
        elif not pad.soldered:
            kind, layers, more = "connect", layers[:1], [["zone_connect", 0]]
        elif mounted.part is not None:  # a connector is soldered by hand
            layers.append(f"{side}.Paste")
        size = ["size", float(pad.size.real), float(pad.size.imag)]
        place, rest = ["at", *_local(pad.at), angle], self._pad_net(mounted, pad.number)
        return [
            "pad",
            quoted(pad.number),
            kind,
            shape,
            place,
            size,
            *more,
            ["layers", *map(quoted, layers)],
            *rest,
        ]

    def _users(self, mounted: Mounted, angle: float) -> Iterator[list[Any]]:
        """The pads and drawings of a user's own file."""
        shapes = ("fp_line", "fp_rect", "fp_circle", "fp_arc", "fp_poly")
        for item in children(parse(mounted.footprint.source), "attr", "pad", "model", *shapes):
            if item[0] == "fp_arc" and not children(item, "mid"):
                continue  # KiCad 5's way to give an arc
            item = [each for each in item if not children([each], "uuid", "tstamp", "net")]
            if item[0] == "pad":
                place = children(item, "at")[0]
                place[3:] = [(angle + float(place[3] if len(place) > 3 else 0)) % 360]
                item += self._pad_net(mounted, item[1].strip('"'))
            yield item

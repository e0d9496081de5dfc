"""The schematic, the parts list and the netlist hold the same parts on the same nets."""

from dataclasses import replace
from itertools import combinations

import pytest

from designer.export.parts_list import write_parts
from designer.export.schematic.drawing import drawn, rail_name
from designer.export.schematic.sheet import Placed, Text, Wire, overlap
from designer.export.schematic.svg import svg
from designer.export.schematic.symbols import SYMBOLS, transistor_symbol
from designer.export.spice import prototype_netlist
from instrument.interface.limits import DeviceType
from tests.export import reading
from tests.support.topologies import NAMES, export_of

# Which of a transistor's input, output and common pins are its collector, base and emitter.
ELECTRODES = {
    "common base": (1, 2, 0),
    "common gate": (1, 2, 0),
    "lifted base": (1, 2, 0),
    "common collector": (2, 0, 1),
}
TYPES = {"self-biased FET": "n_depletion_fet", "common gate": "n_depletion_fet", "pnp with a divider": "pnp"}


@pytest.mark.parametrize("name", NAMES)
def test_three_files_tell_of_one_circuit(name, tmp_path):
    export = export_of(name)
    if "Colpitts" in name:  # it has no two networks to write
        write_parts(export.rows, tmp_path / "parts.csv")
        (tmp_path / "prototype.cir").write_text(
            prototype_netlist(export.circuit, export.library, export.card)
        )
        (tmp_path / "schematic.svg").write_text(svg(drawn(export.circuit, export.captions)), encoding="utf-8")
    else:
        export.write(tmp_path)
    listed = reading.parts_list(tmp_path / "parts.csv")
    assert len(listed) == len(export.circuit.bought)
    vias = []
    if export.card:
        simulated, vias = reading.netlist((tmp_path / "prototype.cir").read_text(), export.card.pins)
        assert {key: set(nets) for key, nets in simulated.items()} == {
            key: set(nets) for key, nets in listed.items()
        }
        assert reading.joints(simulated) == reading.joints(listed)

    drawing = reading.Schematic((tmp_path / "schematic.svg").read_text(encoding="utf-8"))
    grounded, order = dict(vias), ELECTRODES.get(name, (1, 0, 2))
    wanted = {
        key: [grounded.get(nets[n], nets[n]) for n in (order if key[0] == "Q" else range(len(nets)))]
        for key, nets in listed.items()
    }
    outside = {"0": "0", "out": "RF out"} | {
        each.net: rail_name(each.net) for each in export.circuit.supplies
    }
    outside |= {} if "Colpitts" in name else {"in": "RF in"}
    wanted |= {label: [net] for net, label in outside.items()}
    found = drawing.nets | {label: [drawing.net(label)] for label in outside.values()}
    assert reading.joints(found) == reading.joints(wanted)
    assert drawing.types == ({TYPES.get(name, "npn")} if export.circuit.transistors else set())
    assert drawing.crossings == 0


@pytest.mark.parametrize("name", NAMES)
def test_no_text_lies_on_anything_else(name):
    export = export_of(name)
    sheet = drawn(export.circuit, export.captions)
    texts = [text for text in sheet.of(Text) if text.style != "pin"]
    assert not [(a.text, b.text) for a, b in combinations(texts, 2) if overlap(a.box, b.box)]
    drawings = [*sheet.of(Wire), *sheet.of(Placed)]
    assert not [text.text for text in texts for each in drawings if overlap(text.box, each.box)]


def test_it_has_a_title_and_the_bias():
    export = export_of("self-biased FET")
    texts = [text for _, text, _ in reading.Schematic(svg(drawn(export.circuit, export.captions))).texts]
    source_v = export.net_v[export.circuit.transistors[0].nets[2]]
    assert {"self-biased FET", "10.5 mA", f"{source_v:.3g} V", "5 V", "vias", "G"} <= set(texts)


def test_a_transistor_drawn_as_a_box_is_noticed(monkeypatch):
    export = export_of("common emitter")
    monkeypatch.setitem(SYMBOLS, "npn", replace(SYMBOLS["device"], name="npn", pin_names=("C", "B", "E")))
    with pytest.raises(AssertionError, match="no transistor's symbol"):
        reading.Schematic(svg(drawn(export.circuit, export.captions)))


def test_every_type_and_polarity_has_its_own_symbol():
    device = export_of("common emitter").device
    kinds = [(kind, polarity) for kind in DeviceType for polarity in ((1, -1) if "fet" in kind else (1,))]
    symbols = [transistor_symbol(replace(device, type=kind, polarity=polarity)) for kind, polarity in kinds]
    assert len({(each.strokes, each.solids) for each in symbols}) == 6


def test_a_name_stays_text():
    export = replace(export_of("common emitter"), title="<script>&\x01", device_name="</text>")
    texts = [text for _, text, _ in reading.Schematic(svg(drawn(export.circuit, export.captions))).texts]
    assert "</text>" in texts and any(text.startswith("<script>&") for text in texts)

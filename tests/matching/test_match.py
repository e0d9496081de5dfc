"""`loadsmith match`, with scikit-rf and ezdxf reading what it writes."""

import json
import xml.etree.ElementTree as ET

import ezdxf
import numpy as np
import pytest

from designer.cli.main import main
from designer.jobs.match import match
from instrument.errors import InputError
from tests.support.peer_networks import read_s2p, rebuilt

SOURCE, LOAD = -0.55 + 0.35j, 0.2 - 0.6j


def table(folder, source=SOURCE, name="targets.csv"):
    path = folder / name
    row = f"1.8e9,{source.real},{source.imag},{LOAD.real},{LOAD.imag}"
    path.write_text(f"frequency_hz,source_re,source_im,load_re,load_im\n{row}\n")
    return path


@pytest.mark.parametrize("bare", [False, True])
@pytest.mark.parametrize("technology", ["lumped", "microstrip"])
def test_a_network_presents_the_target_itself_and_not_its_conjugate(tmp_path, technology, bare):
    result = match(
        table(tmp_path), overrides={"matching.technology": technology}, out=tmp_path / "out", bare=bare
    )
    assert result.met
    for side, target in (("input", SOURCE), ("output", LOAD)):
        peer = rebuilt(result.folder / "parts.csv", side, 1.8e9)
        seen_by_device = peer.s[0, 1, 1]
        assert abs(seen_by_device - target) < 0.02
        assert abs(seen_by_device - np.conj(target)) > 0.6
        exported = read_s2p(result.folder / f"{side}_network.s2p")
        assert exported.s[exported.f == 1.8e9][0] == pytest.approx(peer.s[0], abs=0.012)
        assert exported.is_passive(1e-9) and exported.is_reciprocal()


def test_the_outline_holds_every_line_at_its_size(tmp_path):
    result = match(table(tmp_path), overrides={"matching.technology": "microstrip"}, out=tmp_path / "out")
    drawing = ezdxf.readfile(result.folder / "microstrip.dxf")
    assert drawing.units == ezdxf.units.MM
    strips = drawing.modelspace().query("LWPOLYLINE[layer=='COPPER']")
    sizes = [sorted(np.ptp(np.array(strip.get_points("xy")), axis=0)) for strip in strips]
    lines = [part for part in result.parts if part["kind"] == "line"]
    assert lines
    for line in lines:
        assert pytest.approx(sorted([line["length_mm"], line["width_mm"]])) in sizes


def test_a_low_impedance_is_judged_by_its_mismatch_and_not_by_the_50_ohm_chart(tmp_path):
    target = 1.3 - 3.8j
    result = match(table(tmp_path, (target - 50) / (target + 50)), out=tmp_path / "out")
    gamma = rebuilt(result.folder / "parts.csv", "input", 1.8e9).s[0, 1, 1]
    ohms, best = 50 * (1 + gamma) / (1 - gamma), result.candidates["source"][0]
    assert best["mismatch"] == pytest.approx(abs((ohms - target) / (ohms + np.conj(target))), abs=0.03)
    assert best["mismatch"] > 5 * best["distance"] and result.met == (best["mismatch"] <= 0.1)
    lossy = match(
        table(tmp_path, (target - 50) / (target + 50)),
        overrides={"matching.inductor_q": 5, "matching.capacitor_q": 5},
        out=tmp_path / "out",
    )
    assert lossy.candidates["source"][0]["distance"] < 0.1 and not lossy.met


def test_the_schematic_names_every_part_and_a_title_stays_text(tmp_path):
    overrides = {"name": "x\n.control\nshell echo\n.endc <b>", "search.drive": "-4 dBm"}
    overrides |= dict.fromkeys(("spec.output_power", "spec.noise_figure", "spec.efficiency"))
    overrides |= {"spec.gain.min": "12 dB"}  # an easy spec is soon met
    result = match(table(tmp_path), scenario="driver", overrides=overrides, out=tmp_path / "out")
    labels = {text.strip() for text in ET.parse(result.folder / "schematic.svg").getroot().itertext()}
    assert {part["name"] for part in result.parts} <= labels
    for name in ("prototype.cir", "networks.cir", "input_network.s2p"):
        lines = (result.folder / name).read_text().splitlines()
        assert all(line[0] in "*!" for line in lines if "shell" in line)


def test_the_user_can_pick_another_candidate(tmp_path):
    first = match(table(tmp_path), out=tmp_path / "out")
    second = match(table(tmp_path), overrides={"matching.candidate": 2}, out=tmp_path / "out")
    assert second.networks["input"] == first.candidates["source"][1]["network"] != first.networks["input"]


def test_a_scenario_with_no_spec_lends_its_matching_table(tmp_path):
    lines = dict.fromkeys(("spec.gain", "spec.output_power", "spec.noise_figure", "spec.efficiency"))
    overrides = lines | {"matching.technology": "microstrip"}
    result = match(table(tmp_path), scenario="driver", overrides=overrides, out=tmp_path / "out")
    assert result.met and result.prototype is None and "no spec lines" in result.notes[0]
    assert "line" in result.networks["input"]


def test_an_active_target_gets_its_cause_and_the_nearest_network(tmp_path, capsys):
    assert main(["match", str(table(tmp_path, -1.2 + 0j)), "--out", str(tmp_path / "out"), "--json"]) == 1
    result = json.loads(capsys.readouterr().out)
    assert "|Γ| = 1.200" in result["explanation"][0]
    assert 0.2 < result["candidates"]["source"][0]["distance"] < 0.3
    assert all(part["value"] > 0 for part in result["parts"])


def test_the_command_prints_ranks_and_parts(tmp_path, capsys):
    assert main(["match", str(table(tmp_path)), "--out", str(tmp_path / "out")]) == 0
    printed = capsys.readouterr().out
    assert "Source networks" in printed and "DC block" in printed


def test_another_job_s_files_and_stray_keys_are_refused(tmp_path):
    (tmp_path / "prototype.cir").write_text("mine")
    with pytest.raises(InputError, match="would be lost"):
        match(table(tmp_path), out=tmp_path)
    assert (tmp_path / "prototype.cir").read_text() == "mine"
    with pytest.raises(InputError, match="only keys of"):
        match(table(tmp_path), overrides={"search.drive": "0 dBm"}, out=tmp_path / "out")

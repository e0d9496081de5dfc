"""Boards: what KiCad makes of them, and whether their circuit is the one that ngspice runs."""

import csv
import io
import zipfile
from dataclasses import replace

import ezdxf
import numpy as np
import pytest

from designer.analysis.rest import Rest
from designer.board.artwork import Mounted
from designer.board.extraction import on_board
from designer.board.footprints import CHIPS, TRANSISTORS
from designer.board.layout import buildable
from designer.board.plan import check_board
from designer.board.typical import with_typical_copper
from designer.circuit.graph import Role
from designer.circuit.parts import PACKAGES
from designer.device.load import load_device
from designer.report.board import board_panels
from designer.report.markup import Html
from designer.report.page import page as report_page
from designer.scenario import board as board_table
from designer.scenario.load import load_scenario
from designer.synthesis.amplifier_result import build_amplifier
from designer.synthesis.board_search import BoardProposer
from designer.synthesis.local_model import LocalModel, StabilityGrid
from designer.synthesis.objective import Objective
from designer.synthesis.problem import DesignProblem
from designer.synthesis.propose import Proposer
from designer.topologies.amplifier import Design
from designer.topologies.bias import Scheme
from designer.ui.scenario_editor import ScenarioEditor
from designer.ui.uploads import with_parts
from instrument.errors import InputError, SolveError
from tests.export import reading
from tests.support import connectors
from tests.support.topologies import CASES, PINOUTS, board_export, export_of, problem_and_circuit

OWN_FOOTPRINT = """(footprint "mine" (version 20240108) (layer "F.Cu") (attr smd)
  (fp_rect (start -1.5 -1.6) (end 1.5 1.6) (stroke (width 0.05) (type solid)) (layer "F.CrtYd"))
  (pad "1" smd roundrect (at -0.7 1 90) (size 0.9 0.6) (layers "F.Cu" "F.Mask") (roundrect_rratio 0.2))
  (pad "2" smd rect (at 0.7 1) (size 0.6 0.9) (layers "F.Cu" "F.Mask"))
  (pad "3" smd rect (at 0 -1) (size 0.6 0.9) (layers "F.Cu" "F.Mask")))"""
EASY = {"spec.gain.min": "15 dB", "spec.noise_figure.max": "2 dB", "spec.output_power": None}
WITH_A_BOARD = {"board.package": "SOT-343", "board.pads": PINOUTS["SOT-343"]}


def test_every_package_has_a_footprint():
    assert set(board_table.PACKAGES) == set(TRANSISTORS) == set(PINOUTS)
    assert set(PACKAGES) <= set(CHIPS)


@pytest.mark.parametrize(
    ("name", "package"),
    [
        *((name, "SOT-343") for name in (*CASES, "buffered Colpitts")),
        *(("divider from the feed", each) for each in PINOUTS),
    ],
)
def test_the_copper_adds_to_the_circuit_and_changes_no_connection(name, package):
    export = board_export(name, package)
    drawn = {part.key: part.nets for part in export.circuit.drawn.parts}
    assert {part.key: part.nets for part in export_of(name).circuit.parts}.items() <= drawn.items()
    chips = [part for part in export.circuit.bought if part.kind in ("resistor", "inductor", "capacitor")]
    # Of chips side by side, the first sits on the two forks themselves.
    forks = {drawn[part.key] for part in chips if not any(map(any, part.approaches))}
    assert all(sum(drawn[each.key] == nets for each in chips) > 1 for nets in forks)
    grounded = [part.approaches[1].henries for part in chips if part.nets[1] == "0"]
    assert all(0.1e-9 < henries < 0.6e-9 for henries in grounded)


@pytest.mark.parametrize(
    ("name", "package"),
    [("stubs and feedback", "SOT-89"), ("two mirrors", "SOT-343"), ("self-biased FET", "own")],
)
def test_kicad_finds_no_fault_and_the_circuits_nets(name, package, kicad, tmp_path):
    (own := tmp_path / "mine.kicad_mod").write_text(OWN_FOOTPRINT)
    export = board_export(name, *((str(own), PINOUTS["SOT-23"]) if package == "own" else (package,)))
    export.write(tmp_path)
    assert [each for each in kicad.findings(tmp_path) if each[0] == "error" or "parity" in each[1]] == []
    nets_of = kicad.board_nets(tmp_path)
    assert kicad.schematic_nets(tmp_path) == nets_of

    vias = {part.nets[0]: "0" for part in export.circuit.drawn.parts if part.kind == "lead"}
    listed = reading.parts_list(tmp_path / "parts.csv")
    pad_of = {pin: number for number, pin in export.plan.package.pins.items()}
    wanted = {key: [vias.get(net, net) for net in nets] for key, nets in listed.items()}
    found = {
        key: [nets_of[key, pad_of[n] if key[0] == "Q" else str(n + 1)] for n in range(len(nets))]
        for key, nets in listed.items()
    }
    assert reading.joints(found, bool) == reading.joints(wanted, bool)

    gerbers = zipfile.ZipFile(io.BytesIO(zipfile.ZipFile(tmp_path / "board.zip").read("gerbers.zip")))
    back = next(name for name in gerbers.namelist() if "B_Cu" in name)
    assert b"G36*" in gerbers.read(back), "the ground plane is filled"
    assert any(name.endswith(".drl") for name in gerbers.namelist())


def test_a_held_pin_gets_its_parts_and_needs_its_pad():
    export = board_export("self-biased dual gate", "SOT-143", "source, drain, gate_2, gate")
    (transistor,) = (each for each in export.board_files.board.art.of(Mounted) if each.name == "Q1")
    assert transistor.nets["3"] == export.circuit.drawn.transistors[0].nets[3]
    placed = {each.name for each in export.board_files.board.art.of(Mounted)}
    assert {part.name for part in export.circuit.bought} <= placed
    with pytest.raises(InputError, match="needs its pad"):
        board_export("self-biased dual gate", "SOT-143", "source, drain, open, gate")


@pytest.mark.parametrize("name", ["common emitter", "mirror", "divider from the feed", "two stages"])
def test_the_copper_that_a_search_assumes_is_near_the_real(name):
    """Typical copper must take away much of the bare circuit's error, and sketched tracks nearly all."""
    export, (problem, bare) = board_export(name), problem_and_circuit(name)
    drawn, plan = export.circuit.drawn, export.plan
    real, typical, sketched, without = (
        np.abs(Rest(problem, circuit).small_signal(problem.hertz).s[0])
        for circuit in (export.circuit, with_typical_copper(drawn, plan), on_board(drawn, plan, False), bare)
    )
    errors = [np.abs(np.log(each / real)).max() for each in (typical, sketched, without)]
    assert errors[0] < 0.7 * errors[2] and errors[1] < 0.1 * errors[2], errors


@pytest.mark.parametrize("name", ["every addition", "stubs and feedback", "cascode"])
def test_ngspice_runs_the_same_copper(name, ngspice, tmp_path, monkeypatch):
    monkeypatch.setattr("shutil.which", lambda name: None)
    export, (problem, bare) = board_export(name), problem_and_circuit(name)
    export.write(tmp_path)
    assert "gerbers" not in export.files and (tmp_path / "board.kicad_pcb").exists()
    monkeypatch.undo()
    hertz, s = connectors.s_parameters((tmp_path / "prototype.cir").read_text(), 1e7, 1e10, 5)
    assert Rest(problem, export.circuit).small_signal(hertz).s[0] == pytest.approx(s, abs=2e-3, rel=2e-3)
    assert np.abs(Rest(problem, bare).small_signal(hertz).s[0] - s).max() > 0.1


def test_a_given_common_lead_is_built():
    export = board_export("common emitter")
    circuit = export_of("common emitter").circuit
    parts = [
        replace(each, value=1.5e-9, role=Role.COMMON_LEAD) if each.kind == "lead" else each
        for each in circuit.parts
    ]
    tracks = [
        each
        for each in buildable(replace(circuit, parts=tuple(parts)), export.plan).parts
        if each.kind == "line"
    ]
    henries = [export.plan.copper.henries(1e3 * each.width_m, 1e3 * each.value) for each in tracks]
    assert 1 / sum(1 / each for each in henries) == pytest.approx(1.3e-9, abs=0.15e-9)


def test_the_dxf_shows_every_part(tmp_path):
    export = export_of("stubs")
    export.write(tmp_path)
    space = ezdxf.readfile(tmp_path / "microstrip.dxf").modelspace()
    assert {part.name for part in export.circuit.bought} <= {text.dxf.text for text in space.query("TEXT")}
    sizes = [
        sorted(np.ptp([p[:2] for p in each], axis=0)) for each in space.query('LWPOLYLINE[layer=="COPPER"]')
    ]
    for line in (part for part in export.circuit.parts if part.kind == "line"):
        assert any(size == pytest.approx(sorted((1e3 * line.value, 1e3 * line.width_m))) for size in sizes)


def test_a_design_is_trimmed_on_its_board_and_says_how_to_bring_it_up(ngspice, tmp_path):
    scenario = load_scenario("lna", WITH_A_BOARD | EASY | {"name": '=<b>"LNA"'})
    prototype = build_amplifier(scenario, load_device(scenario), None)
    prototype.write(tmp_path)
    result = prototype.to_dict()
    point, bring_up = result["points"][0], result["board"]["bring_up"]
    judged = connectors.small_signal((tmp_path / "prototype.cir").read_text(), point["frequency_hz"])
    assert result["status"] == "met" and prototype.chosen.circuit.is_on_board
    assert judged["gain_db"] == pytest.approx(bring_up["s_parameters"][0]["s21_db"], abs=0.02)
    assert judged["noise_figure_db"] == pytest.approx(point["noise_figure_db"], abs=0.03)
    assert judged["supply_a"] == pytest.approx(bring_up["supplies"][0]["current_a"], rel=0.01)
    assert all((tmp_path / name).is_file() for name in result["files"].values())

    with (tmp_path / "bom.csv").open(encoding="utf-8") as file:
        lines = list(csv.DictReader(file))
    mounted = prototype.export.board_files.board.art.of(Mounted)
    soldered = sorted(each.name for each in mounted if each.name[0] not in "HT")
    assert sorted(name for line in lines for name in line["Designator"].split(",")) == soldered
    assert sum(int(line["Quantity"]) for line in lines) == len(soldered)
    panels = board_panels(result, tmp_path)
    assert [each.offer.content for each in panels if each.offer] == [(tmp_path / "board.zip").read_bytes()]
    page = report_page("board", Html(), {"Board": panels}).partition("<script")[0]
    assert page.count("<img") == 2 and 'download="board.zip"' in page and "Coupling" in page


def test_a_match_that_the_copper_spoils_is_mended_on_the_board():
    """With no matching parts at all, refitting alone cannot help, so the ladders must change."""
    overrides = WITH_A_BOARD | EASY | {"spec.output_return_loss.min": "15 dB", "spec.stability": None}
    scenario = load_scenario("lna", overrides)
    with np.errstate(all="ignore"):
        problem = DesignProblem(scenario, load_device(scenario), None)
        model = LocalModel(problem, problem.fitted_hz, StabilityGrid.first(problem))
        first = Proposer(model, lambda _: Objective(problem, False), np.random.default_rng(0), 2)
        design = Design({"input": "KB", "output": "KB"}, (problem.request,), Scheme.TWO_SUPPLIES)
        mender = BoardProposer(first)
        mender.keep([before := mender.fitted(design, problem.first_drive_dbm)])
        assert mender.margin(before) < 0
        mender.mend(0.04)
        assert mender.margin(mender.pool[0]) >= 0.04 and mender.pool[0].design.shape != design.shape


def test_a_board_that_cannot_be_laid_out_says_why(monkeypatch):
    def refused(*_):
        raise SolveError("no room")

    monkeypatch.setattr("designer.board.layout._layout", refused)
    monkeypatch.setattr("designer.synthesis.amplifier._GROWTH_STEPS", 0)
    scenario = load_scenario("lna", WITH_A_BOARD | EASY)
    with pytest.raises(SolveError, match="no board could be made: no room"):
        build_amplifier(scenario, load_device(scenario), None)


@pytest.mark.parametrize(
    ("overrides", "place", "words"),
    [
        ({"board.package": "SOT-23"}, "board.pads", "never guessed"),
        ({"board.pads": "base emitter collector"}, "board.package", "missing"),
        (WITH_A_BOARD | {"board.package": "SOT-23"}, "board.pads", "SOT-23 has 3"),
        (WITH_A_BOARD | {"board.pads": "gate source drain source"}, "board.pads", "npn"),
        (WITH_A_BOARD | {"board.pads": "base base collector collector"}, "board.pads", "must name"),
        (WITH_A_BOARD | {"board.package": "SOT-999"}, "board.package", "SOT-23"),
    ],
)
def test_a_board_that_cannot_be_is_refused(overrides, place, words):
    with pytest.raises(InputError, match=words) as caught:
        scenario = load_scenario("lna", overrides)
        check_board(scenario, load_device(scenario))
    assert caught.value.place.startswith(place)


@pytest.mark.parametrize(
    "text", ["", OWN_FOOTPRINT[:-40], OWN_FOOTPRINT.replace("0.7 1)", "nan)"), "(kicad_pcb)"]
)
def test_a_broken_footprint_is_named(text, tmp_path):
    (path := tmp_path / "mine.kicad_mod").write_text(text)
    with pytest.raises(InputError, match=r"mine\.kicad_mod"):
        board_export("common emitter", str(path), PINOUTS["SOT-23"])


def test_the_apps_forms_take_a_board_and_makers_files():
    editor = with_parts(ScenarioEditor.of_example("lna"), {"../coil.s2p": b"# GHz S RI R 50\n"})
    editor.fields |= {"board.package": "SOT-23", "board.pads": "base, emitter"}
    assert "must name" in editor.check().errors["board.pads"]
    editor.fields["board.pads"] = PINOUTS["SOT-23"]
    scenario = editor.ready(for_design=True)
    assert scenario.board.pads == ("base", "emitter", "collector") and editor.applies(
        "matching.substrate.height"
    )
    assert [path.name for path in scenario.matching.parts[0].iterdir()] == ["coil.s2p"]

"""Makers' parts: the fit, the choice of values, and the netlist."""

import numpy as np
import pytest

from designer.analysis.rest import Rest
from designer.circuit.makers import model
from designer.circuit.makers.catalog import catalog_of
from designer.circuit.makers.files import impedances
from designer.circuit.makers.numbers import identified, marked_value
from designer.export.files import Export
from designer.runs.inputs import copy_inputs
from designer.scenario.load import load_scenario
from instrument.errors import InputError
from instrument.rf.touchstone import read_touchstone, write_touchstone
from tests.support import connectors
from tests.support.topologies import problem_and_circuit

HERTZ = np.geomspace(1e7, 1.2e10, 120)
S = 2j * np.pi * HERTZ
COILS = {"2N2": 2.2, "3N3": 3.3, "4N7": 4.7, "6N8": 6.8, "10N": 10, "15N": 15, "22N": 22}


def coil(nanohenries):
    """With a skin loss that grows as the root of frequency, which no finite network has."""
    winding = 0.05 + 2e-6 * nanohenries * np.sqrt(HERTZ) + S * 1e-9 * nanohenries
    return 1 / (1 / winding + 1 / (8 + 1 / (S * 0.06e-12)))


def in_series(ohms):
    reflected = ohms / (ohms + 100)
    return np.array([[reflected, 1 - reflected], [1 - reflected, reflected]]).transpose(2, 0, 1)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    home = tmp_path_factory.mktemp("parts") / "wound_0402"
    home.mkdir()
    for code, nanohenries in COILS.items():
        write_touchstone(home / f"XY{code}J.s2p", HERTZ, in_series(coil(nanohenries)))
    write_touchstone(home / "resistor.s2p", HERTZ, in_series(50 + 0 * S))
    (home / "cut.s2p").write_text("# GHz S RI R 50\n1 0.1 0.2\n")
    (home / "notes.pdf").write_bytes(b"%PDF")
    (home / "GJM1555C1H180.mod").write_text(
        ".subckt GJM1555C1H180 a b\nC1 a 1 18p\nL1 1 2 0.3n\nR1 2 b 0.1\n.ends\n"
    )
    return home


def test_a_fit_follows_its_file_and_what_cannot_be_used_is_named(folder):
    catalog = catalog_of([folder])
    coils = catalog.series["0402 inductors in wound_0402"]
    assert coils.values == pytest.approx(1e-9 * np.array([*COILS.values()]), rel=1e-9, abs=0)
    for part, nanohenries in zip(coils.parts, COILS.values(), strict=True):
        wanted, found = coil(nanohenries), 1 / model.admittance("inductor", part.fit.row[None], S)[0]
        below = 2 / 3 * model.self_resonance(HERTZ, wanted) > HERTZ
        assert found.imag[below] == pytest.approx(wanted.imag[below], rel=0.03)
        assert (found.imag / found.real)[below] == pytest.approx((wanted.imag / wanted.real)[below], rel=0.2)
        assert (part.fit.row >= 0).all()
    (capacitor,) = catalog.series["0402 capacitors in wound_0402"].parts
    assert (capacitor.maker, capacitor.value) == ("Murata", 18e-12)
    assert sorted(name.rpartition("/")[2] for name, _ in catalog.unused) == [
        "cut.s2p",
        "notes.pdf",
        "resistor.s2p",
    ]
    assert "Q stays below 2" in " ".join(catalog.warnings)


@pytest.mark.parametrize(
    ("name", "kind", "fitted", "number", "package", "value"),
    [
        ("06HP5N1", "inductor", 4.9e-9, "0603HP-5N1", "0603", 5.1e-9),
        ("06HPR10", "inductor", 98e-9, "0603HP-R10", "0603", 100e-9),
        ("600S100", "capacitor", 10.2e-12, "600S100", "0603", 10e-12),
        ("600L101", "capacitor", 104e-12, "600L101", "0402", 100e-12),
        ("LQW18AN4N2B8Z_series", "inductor", 4e-9, "LQW18AN4N2B8Z", "0603", 4.2e-9),
        ("my coil", "inductor", 7.46e-9, "my coil", "", 7.5e-9),
    ],
)
def test_a_number_gives_the_size_and_the_marked_value(name, kind, fitted, number, package, value):
    assert identified(name)[::2] == (number, package)
    assert marked_value(number, kind, fitted) == value


@pytest.mark.parametrize("farads", [0.5e-12, 10e-12, 100e-12])
@pytest.mark.parametrize("in_shunt", [False, True])
def test_a_capacitor_within_its_own_line_is_read_as_it_was_mounted(farads, in_shunt, tmp_path):
    """A large one in series is mostly line, and so looks much like a tiny one in shunt."""
    hertz = np.linspace(4e8, 1.8e10, 200)
    s = 2j * np.pi * hertz
    ohms = 0.1 + 1 / (s * farads) + s * 0.1e-9
    reflected = -25 / (ohms + 25) if in_shunt else ohms / (ohms + 100)
    passed = 1 + reflected if in_shunt else 1 - reflected
    matrix = np.array([[reflected, passed], [passed, reflected]]) * np.exp(-s * 4e-12)
    write_touchstone(path := tmp_path / "part.s2p", hertz, matrix.transpose(2, 0, 1))
    line_f = in_shunt * 4e-12 / 50
    fit = model.fitted(*next(impedances(path))[1:])
    assert (fit.kind, fit.row[model.MAIN]) == ("capacitor", pytest.approx(farads + line_f, rel=0.05, abs=0))


def test_a_file_with_few_digits_gives_a_smooth_impedance(tmp_path):
    """Magnitudes to three decimals, as one maker writes them."""
    hertz = np.geomspace(2e7, 1e9, 60)
    ohms = 0.05 + 2e-5 * np.sqrt(hertz) + 2j * np.pi * hertz * 1e-8
    pairs = [(abs(s), np.angle(s, deg=True)) for s in in_series(ohms).reshape(-1, 4).T]
    table = np.column_stack([hertz / 1e6, *(each for pair in pairs for each in pair)])
    np.savetxt(path := tmp_path / "coil.s2p", table, "%.3f", header="MHz S MA R 50")
    read = next(impedances(path))[2]
    assert read.imag == pytest.approx(ohms.imag, rel=0.003) and read.real == pytest.approx(
        ohms.real, rel=0.02
    )


def test_a_makers_number_must_agree_with_its_data():
    with pytest.raises(ValueError, match="200 fF"):
        marked_value("600S101", "capacitor", 0.2e-12)


def test_only_values_that_exist_are_offered_and_ngspice_runs_the_same_parts(folder, ngspice, tmp_path):
    problem, circuit = problem_and_circuit("common emitter", matching__parts=str(folder))
    library = problem.library
    for each in circuit.dimensions:
        if getattr(each.owner, "kind", "") == "inductor":
            assert {round(1e9 * value, 6) for value in library.stock(each)} <= set(COILS.values())
    circuit = circuit.with_values(
        min(library.stock(each), key=lambda value: abs(value - each.value)) for each in circuit.dimensions
    )
    export = Export(circuit, library, "makers", problem.hertz, problem.device)
    export.write(tmp_path)
    hertz, s = connectors.s_parameters((tmp_path / "prototype.cir").read_text(), 1e7, 1e10, 5)
    assert Rest(problem, circuit).small_signal(hertz).s[0] == pytest.approx(s, abs=2e-3, rel=2e-3)
    numbers = {(row["role"], row["kind"]): (row["part_number"], row["maker"]) for row in export.rows}
    assert numbers["matching", "inductor"][0].startswith("XY")
    assert numbers["bypass", "capacitor"] == ("GJM1555C1H180", "Murata")
    assert numbers["matching", "capacitor"] == (None, "generic")


def test_a_run_keeps_its_own_copy_and_a_missing_folder_is_refused(folder, tmp_path):
    copy_inputs(load_scenario("lna", {"matching.parts": [str(folder)]}), None, tmp_path / "inputs")
    kept = load_scenario(tmp_path / "inputs" / "scenario.toml").matching.parts
    assert (
        kept[0].is_relative_to(tmp_path)
        and catalog_of(kept).series.keys() == catalog_of([folder]).series.keys()
    )
    with pytest.raises(InputError, match="there is no folder"):
        load_scenario("lna", {"matching.parts": str(tmp_path / "absent")})


def test_a_makers_own_coil_is_followed_in_reactance_and_q(shared):
    data = read_touchstone(shared / "data/parts/murata_examples/LQW18AN4N2B8Z_series.s2p")
    wanted = 100 * data.s[:, 0, 0] / data.s[:, 1, 0]
    part = (
        catalog_of([shared / "data/parts/murata_examples"])
        .series["0603 inductors in murata_examples"]
        .parts[0]
    )
    found = 1 / model.admittance("inductor", part.fit.row[None], 2j * np.pi * data.frequencies_hz)[0]
    below = data.frequencies_hz < 2 / 3 * model.self_resonance(data.frequencies_hz, wanted)
    assert found.imag[below] == pytest.approx(wanted.imag[below], rel=0.03)
    assert (found.imag / found.real)[below] == pytest.approx((wanted.imag / wanted.real)[below], rel=0.2)

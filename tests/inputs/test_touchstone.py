import io
import pickle
import re
from pathlib import Path

import numpy as np
import pytest
import skrf

from instrument.errors import InputError
from instrument.rf.noise import noise_factor
from instrument.rf.touchstone import read_touchstone, write_touchstone
from tests.support.mangling import SAVINGS, TOUCHSTONE, TOUCHSTONE_2

ROW = " 0.5 10 2 20 0.1 30 0.4 40\n"


@pytest.fixture
def read(tmp_path):
    def read(text, name="part.s2p"):
        (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_touchstone(tmp_path / name)

    return read


def numbers(data):
    noise = data.noise
    return [a.tolist() for a in (data.frequencies_hz, data.s, data.noise_hz, noise.fmin, noise.gamma_opt)]


def by_scikit_rf(text, name):
    """From text, so that it unpickles nothing."""
    stream = io.StringIO(text)
    stream.name = name
    return skrf.Network(stream)


def in_rows(change):
    return lambda text: re.sub(r"(?m)^\d.*", lambda row: change(row[0]), text).encode()


TYPINGS = {
    "lower case": lambda text: text.lower().encode(),
    "a title": lambda text: f"Amplifier 3, measured 2024-05-01\n{text}".encode(),
    "column names": lambda text: re.sub(r"(?m)^(?=1\.0 |1000 )", "freq S11 S21 S12 S22\n", text).encode(),
    "reordered options": lambda text: re.sub(r"# (\w+) (\w) (\w+) R 50", r"#\3 R 50,0 \2 \1", text).encode(),
    "latin-1 comment": lambda text: f"! 25 °C, 5 µA\n{text}".encode("latin-1"),
    "decimal commas": in_rows(lambda row: row.replace(".", ",")),
    "semicolons and commas": in_rows(lambda row: row.replace(".", ",").replace(" ", ";")),
    "commas between": in_rows(lambda row: row.replace(" ", ",")),
    "fortran exponents": in_rows(
        lambda row: " ".join(f"{float(x):.6E}" for x in row.split()).replace("E", "D")
    ),
    "wrapped rows": in_rows(lambda row: re.sub(r"^((?:\S+ ){5})", "\\1\n", row)),
    "quoted decimal commas": in_rows(lambda row: '"' + row.replace(".", ",").replace(" ", '","') + '"'),
    "a whole row in quotes": in_rows(lambda row: f'"{row.replace(".", ",")}";;'),
    "commas and blanks": in_rows(lambda row: row.replace(" ", ", ")),
    "pairs with commas": in_rows(lambda row: re.sub(r" (\S+) (\S+)", r" \1,\2", row)),
    "comments behind": in_rows(lambda row: row + " ! 1.5, ok"),
}


@pytest.mark.parametrize("text", [TOUCHSTONE, TOUCHSTONE_2], ids=["1", "2"])
@pytest.mark.parametrize("form", [*SAVINGS, *TYPINGS])
def test_a_file_reads_the_same_however_it_was_saved(read, text, form):
    assert numbers(read((SAVINGS | TYPINGS)[form](text))) == numbers(read(text))


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("kind", list("SZYHG"))
@pytest.mark.parametrize("form", ["MA", "DB", "RI"])
def test_any_parameter_format_unit_and_reference_gives_the_same_network(read, version, kind, form):
    rng = np.random.default_rng([version, *(kind + form).encode()])
    s = rng.normal(0, 0.4, (3, 2, 2)) + 1j * rng.normal(0, 0.4, (3, 2, 2))
    network = skrf.Network(f=[1e9, 2e9, 3e9], f_unit="Hz", s=s, z0=50)
    ohms = rng.integers(10, 200, 2) if version == 2 else np.repeat(rng.integers(10, 200), 2)
    network.renormalize(ohms)
    z = network.z / (ohms[0] if version == 1 else 1)
    h = skrf.network.z2h(z)
    matrix = {"S": network.s, "Z": z, "Y": np.linalg.inv(z), "H": h, "G": np.linalg.inv(h)}[kind]
    unit, scale = [("Hz", 1), ("kHz", 1e3), ("MHz", 1e6), ("GHz", 1e9)][rng.integers(4)]
    lines = [f"# {unit} {kind} {form} R {ohms[0]}"]
    if version == 2:
        lines = ["[Version] 2.0", *lines, "[Number of Ports] 2", "[Two-Port Data Order] 12_21"]
        lines += [f"[Reference] {ohms[0]}", str(ohms[1]), "[Network Data]"]
    for hertz, one in zip(network.f, matrix, strict=True):
        row = (one if version == 2 else one.T).ravel()
        size = 20 * np.log10(abs(row)) if form == "DB" else abs(row)
        pairs = (row.real, row.imag) if form == "RI" else (size, np.angle(row, deg=True))
        lines.append(" ".join(map(str, [hertz / scale, *np.ravel(pairs, "F")])))
    data = read("\n".join(lines))
    assert data.frequencies_hz.tolist() == [1e9, 2e9, 3e9] and data.s == pytest.approx(s, abs=1e-9)


def test_noise_has_its_own_grid_and_reference(read):
    data = read(TOUCHSTONE.replace("R 50", "R 75"))
    noise, gamma = data.noise_at(1.5e9), 0.3 * np.exp(1j * np.radians(40))
    best_ohm = 75 * (1 + gamma) / (1 - gamma)
    expected = (10**0.09, (best_ohm - 50) / (best_ohm + 50), 0.2 * 75)
    assert (noise.fmin, noise.gamma_opt, noise.rn_ohm) == pytest.approx(expected)
    assert read(TOUCHSTONE_2).noise_at(1.5e9).rn_ohm == 10.5
    assert read(f"# GHz\n1{ROW}2{ROW}2 1 0.3 40 0.2\n").noise_hz.tolist() == [2e9]


def test_it_interpolates_in_magnitude_and_angle_and_never_extrapolates(read):
    data = read(TOUCHSTONE)
    assert data.s_at(1.5e9)[1, 0] == pytest.approx(10.25 * np.exp(1j * np.radians(125.25)))
    for ask, hertz in [(data.s_at, 0.99e9), (data.s_at, [2e9, 3.6e9]), (data.noise_at, 1.2e9)]:
        with pytest.raises(InputError, match="outside its"):
            ask(hertz)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("# GHz\n", "no data"),
        (f"# GHz\n1{ROW}3{ROW}2{ROW}", "line 4: frequencies must rise"),
        (f"# GHz\n1{ROW}2 0.5 10 2 20\n", "line 3: a 2-port row has 9 numbers"),
        (f"# GHz\n1{ROW}2 0.5 10 2\n1 1 0.3 40 0.2\n2 1 0.3 40 0.2\n", "line 3: a 2-port row has 9 numbers"),
        (f"# GHz\n1{ROW.replace('0.5', 'nan')}", "not a number"),
        (f"# GHz\n1{ROW.replace('0.5', '-6')}", "say DB or RI"),
        (f"# GHs S MA\n1{ROW}", 'Did you mean "GHZ"'),
        (f"! MHz S DB R 50\n1{ROW}", "looks like one"),
        (f"# GHz\n1{ROW}# MHz\n2000{ROW}", "two files joined"),
        (f"# GHz R\n1{ROW}", "R on the option line has no value"),
        (f"# MHz\n1.900{ROW.replace('0.5', '0,5')}", "decimals or thousands"),
        (f"# GHz\n1{ROW}! Port Impedance 50 0 50\n", "one value a port"),
        (f"# GHz\n1{ROW}! Port Impedance 50 0 9 0 9 0 50 0\n", "coupled"),
        (f"# GHz R 0\n1{ROW}", "above zero"),
        ("# GHz\n1;0,5;;2;20;0,1;30;0,4;40;1\n", "cell is empty"),
        (TOUCHSTONE_2.replace("Frequencies] 2", "Frequencies] 3"), "cut short"),
        (TOUCHSTONE_2.replace("[Two-Port Data Order] 12_21", ""), "S21 cannot be told"),
        (TOUCHSTONE_2.replace("Ports] 2", "Ports] 4"), "4 ports"),
    ],
    ids=lambda value: value[:24],
)
def test_refusals_name_their_cause(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_too_many_rows_are_refused_before_any_is_parsed(read, monkeypatch):
    monkeypatch.setattr("instrument.rf.touchstone_text._numbers", None)
    monkeypatch.setattr("instrument.rf.touchstone_text.MAX_ROWS", 4)
    with pytest.raises(InputError, match="limit of 4"):
        read(TOUCHSTONE)


@pytest.mark.parametrize(
    "rows",
    [
        "900;0,5;10\n1.900;0,25;120,125\n2.400,5;0,5;10",
        "900 0,5 10\n1900,000 0,25 120,125\n2.400,5 0,5 10",
        "900\t0,5\t10\n1\xa0900\t0,25\t120,125\n2\xa0400,5\t0,5\t10",
        "900 0.5 10\n1,900 0.25 120.125\n2,400.5 0.5 10",
        '900,0.5,10\n"1,900",0.25,120.125\n"2,400.5",0.5,10',
    ],
)
def test_the_whole_file_tells_thousands_from_decimals(read, rows):
    data = read(f"# MHz S MA R 50\n{rows}\n", "load.s1p")
    assert data.frequencies_hz.tolist() == [900e6, 1900e6, 2400.5e6]
    assert data.s[1, 0, 0] == pytest.approx(0.25 * np.exp(1j * np.radians(120.125)))


PORTS = {
    "75 ohm": [75, 75],
    "unequal": [25, 110],
    "complex": [20 + 15j, 80 - 45j],
    "dispersive": [[20 + 15j, 60 - 5j], [25 + 10j, 70 - 20j], [30 - 8j, 90 + 30j]],
}


@pytest.mark.parametrize("ports", PORTS)
@pytest.mark.parametrize("waves", ["power", "pseudo", "traveling"])
@pytest.mark.parametrize(("version", "kind"), [("1.0", "S"), ("1.0", "Z"), ("2.0", "S"), ("2.1", "Y")])
def test_port_impedances_and_waves_as_scikit_rf_writes_them(read, ports, waves, version, kind):
    true = read(TOUCHSTONE)
    network = skrf.Network(f=true.frequencies_hz, f_unit="Hz", s=true.s, z0=50, s_def=waves, name="part")
    network.set_noise_a(network.frequency, 1.1, 0.3 * np.exp(1j), 10)
    network.renormalize(np.broadcast_to(PORTS[ports], (3, 2)).copy(), s_def=waves)
    data = read(network.write_touchstone(return_string=True, write_z0=True, version=version, parameter=kind))
    assert data.s == pytest.approx(true.s, abs=1e-9)
    noise = data.noise_at(2e9)
    assert (noise.fmin, noise.gamma_opt, noise.rn_ohm) == pytest.approx((10**0.11, 0.3 * np.exp(1j), 10))
    assert not data.warnings


@pytest.mark.parametrize(
    ("head", "comment", "ohms", "warning"),
    [
        ("! HFSS\n# GHz", "! Port Impedance20 15 80 -45", [20 + 15j, 80 - 45j], ""),
        ("# GHz", "! Gamma 0 1 0 1\n! Port Impedance 20 15 0 0\n! 0 0 80 -45", [20 + 15j, 80 - 45j], ""),
        ("# GHz", "! Port Impedance 20,5 15 80 -45", [20.5 + 15j, 80 - 45j], "no wave definition"),
        ("! Port impedances: 75, 25\n# GHz", "", [75, 25], ""),
        ("# GHz R 50", "! Port Impedance 75 0 75 0", [75, 75], "not the 50 Ω"),
        ("! Data is renormalized\n# GHz R 50", "! Port Impedance 75 0 75 0", [50, 50], ""),
        ("! S-parameter uses the travelling definition\n# GHz R (20+15j)", "", [20 + 15j] * 2, ""),
    ],
)
def test_other_ways_to_state_port_impedances(read, head, comment, ohms, warning):
    data = read(f"{head}\n1{ROW}{comment}\n2{ROW}{comment}\n")
    expected = skrf.network.renormalize_s(read(f"# GHz\n1{ROW}2{ROW}").s, np.array(ohms), 50, "traveling")
    assert data.s == pytest.approx(expected)
    assert [warning in text for text in data.warnings] == [True] * bool(warning)


def test_the_files_of_scikit_rf_that_were_misread(shared):
    for name in ("skrf_75_ohm.s2p", "skrf_power_waves.s2p"):
        s = read_touchstone(shared / "cases" / name).s_at(2e9)
        assert 20 * np.log10(abs(s[1, 0])) == pytest.approx(16.63, abs=0.005)
        assert s[0, 0] == pytest.approx(-0.459 - 0.302j, abs=1e-3)


@pytest.mark.parametrize(
    ("version", "written", "meant", "warning"),
    [
        (1, [12, 10, 6, 3.5], [12, 10, 6, 3.5], "Rn is read in ohms"),
        (2, [0.2, 0.2, 0.2, 0.2], [10] * 4, "Rn is read as a multiple of 50 Ω"),
        (1, [0.2, 0.2, 0.2, 0.2], [10] * 4, ""),
        (2, [12, 10, 6, 3.5], [12, 10, 6, 3.5], ""),
        (1, [0.2, 0.2, 10, 0.2], [10, 10, 500, 10], "500 Ω at line 6 is too high"),
        (1, [0.2, 0.2, 40, 40], [10, 10, 2000, 2000], "In 2 of 4"),
        (1, [0.001] * 4, [0.05] * 4, "too low"),
    ],
)
def test_the_whole_noise_block_tells_the_unit_of_rn(read, version, written, meant, warning):
    noise = "".join(f"{n} 1.1 0.3 70 {rn}\n" for n, rn in enumerate(written, 1))
    text = f"# GHz\n1{ROW}4{ROW}{noise}"
    if version == 2:
        text = f"[Version] 2.0\n[Two-Port Data Order] 21_12\n# GHz\n1{ROW}4{ROW}[Noise Data]\n{noise}"
    data = read(text)
    assert data.noise.rn_ohm == pytest.approx(meant)
    assert 10 * np.log10(noise_factor(data.noise_at(2e9))) == pytest.approx(1.28, abs=0.005) or meant[1] != 10
    assert [warning in text for text in data.warnings] == [True] * bool(warning)


def test_a_high_rn_that_fits_its_optimum_is_left_alone(read):
    data = read(f"# MHz\n10{ROW}40{ROW}10 1 0.97 2 6\n40 1.2 0.96 8 5\n")
    assert data.noise.rn_ohm.tolist() == [300, 250] and not data.warnings


def test_a_one_path_analysers_file_gets_a_warning(read):
    assert "NanoVNA" in read("# Hz S RI\n1e9 0.1 0 3 1 0 0 0 0\n").warnings[0]
    assert not read(TOUCHSTONE).warnings


class Marker:
    """Leaves a file behind if it is unpickled."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


@pytest.mark.parametrize("protocol", range(pickle.HIGHEST_PROTOCOL + 1))
def test_a_pickle_is_refused_unopened(read, tmp_path, protocol):
    with pytest.raises(InputError, match="pickle"):
        read(pickle.dumps(Marker(tmp_path / "opened"), protocol))
    assert not (tmp_path / "opened").exists()


def test_what_we_write_is_read_by_scikit_rf_and_comments_stay_comments(read, tmp_path):
    data, path = read(TOUCHSTONE), tmp_path / "out.s2p"
    comments = ["Γ at 50 Ω\n# MHz Z DB R 1", "Port Impedance 1 0 1 0", "Усилитель"]
    write_touchstone(path, data.frequencies_hz, data.s, comments=comments)
    theirs = by_scikit_rf(path.read_text("ascii"), path.name)
    assert theirs.s == pytest.approx(data.s) and read_touchstone(path).s == pytest.approx(data.s)
    assert (theirs.z0 == 50).all() and theirs.f.tolist() == data.frequencies_hz.tolist()


def test_every_vendors_file_agrees_with_scikit_rf_or_is_refused_truly(shared):
    refused, compared = {}, 0
    for path in sorted([*shared.glob("data/touchstone/*"), *shared.glob("data/measured/*")]):
        try:
            ours = read_touchstone(path)
        except InputError as error:
            refused[path.name] = error.cause
            continue
        theirs = by_scikit_rf(path.read_bytes().decode("utf-8-sig", "replace"), path.name)
        assert ours.has_noise == theirs.noisy, path.name
        assert not any("Rn" in warning for warning in ours.warnings), path.name
        if ours.has_noise:
            assert ours.noise_hz == pytest.approx(theirs.noise_freq.f), path.name
            on_grid = skrf.Network(frequency=theirs.noise_freq, s=np.zeros((len(ours.noise_hz), 2, 2)), z0=50)
            on_grid.noise, on_grid.noise_freq = theirs.noise, theirs.noise_freq
            expected = np.array([on_grid.nfmin, on_grid.g_opt, on_grid.rn])
            assert np.array([ours.noise.fmin, ours.noise.gamma_opt, ours.noise.rn_ohm]) == pytest.approx(
                expected
            )
        theirs.renormalize(50)
        assert ours.frequencies_hz == pytest.approx(theirs.f), path.name
        assert ours.s == pytest.approx(theirs.s, abs=1e-9), path.name
        compared += 1
    assert compared == 22 and len(refused) == 2
    assert "is complex" in refused["double_option_line.s2p"]
    assert "no real part" in refused["hfss_port_impedance.s2p"]

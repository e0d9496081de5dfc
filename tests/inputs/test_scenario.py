import re
from dataclasses import replace

import pytest

from designer.cli.main import main
from designer.device.load import load_device
from designer.scenario import builtin
from designer.scenario.checks import check_for_design
from designer.scenario.keys import key_of
from designer.scenario.load import from_document, load_scenario
from designer.scenario.overrides import parse_overrides
from designer.scenario.spec import SpecLine
from instrument.common.toml import dump_toml
from instrument.errors import InputError
from instrument.interface.limits import Range
from tests.support.mangling import SAVINGS, SCENARIO, TOUCHSTONE, write_samples


@pytest.fixture
def load(tmp_path):
    write_samples(tmp_path)

    def load(text=SCENARIO, *assignments):
        (tmp_path / "s.toml").write_bytes(text if isinstance(text, bytes) else text.encode())
        return load_scenario(tmp_path / "s.toml", parse_overrides(assignments))

    return load


def test_the_sample_has_the_values_written_in_it(load, tmp_path):
    scenario = load()
    assert scenario.frequencies_hz == (1.7e9, 2.05e9, 2.4e9)
    assert scenario.spec == (
        SpecLine("gain", 15.5, 20),
        SpecLine("output_power", 10),
        SpecLine("efficiency", 30),
    )
    assert (scenario.device.file, scenario.device.common_lead_h) == (tmp_path / "part.lib", 0.2e-9)
    assert (scenario.search.quiescent_current_a, scenario.search.drive_dbm) == (
        Range(5e-4, 0.03),
        Range(-7.5, -7.5),
    )
    assert (scenario.limits.dissipation, scenario.matching.substrate.height) == (0.2, 0.8e-3)
    assert load(dump_toml(scenario.document)) == scenario


def typed(*pairs, code_page="utf-8"):
    text = SCENARIO
    for old, new in zip(pairs[::2], pairs[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return text.encode(code_page)


TYPINGS = {
    "letter case": typed("[spec]", "[Spec]", "gain", "GAIN", "microstrip", "Microstrip", "GHz", "ghz"),
    "hyphens": typed("output_power", "output-power"),
    "decimal commas": re.sub(r"(?<=\d)\.(?=\d)", ",", SCENARIO).encode(),
    "other units": typed("2.4 GHz", "2400MHz", "10 dBm", "10 mW", "0.2 W", "200 mW", "100 ohm", "0,1 kΩ"),
    "windows-1252": typed("500 uA", "500 µA", "[limits]", "[limits] # für 25 °C", code_page="cp1252"),
    "windows-1251": typed("GHz", "ГГц", "ohm", "Ом", "uA", "мкА", "dBm", "дБм", code_page="cp1251"),
    "curly quotes": re.sub(r'"(.*?)"', r"“\1”", SCENARIO).encode(),
    "a windows path": typed('"part.lib"', r"'.\part.lib'"),
}


@pytest.mark.parametrize("form", [*SAVINGS, *TYPINGS])
def test_a_scenario_reads_the_same_however_it_was_saved(load, form):
    assert load(TYPINGS[form] if form in TYPINGS else SAVINGS[form](SCENARIO)) == load()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("gain =", "gian =", 'spec.gian (line 7): "gian" is not a key here. Did you mean "gain"?'),
        ("[limits]", "[limit]", 'Did you mean "limits"?'),
        ("height", "hieght", 'Did you mean "height"?'),
        ("dissipation", "drive", "belongs under [search]"),
        ("15.5 dB", "15.5 V", 'spec.gain.min (line 7): "15.5 V" has the wrong unit'),
        ("15.5 dB", "25 dB", "min (25 dB) is above max (20 dB)"),
        ('"30 %"', "0.3", "could be 0.3 % or 30 %"),
        ('{ min = "10 dBm" }', '"10 dBm"', "which kind of limit"),
        ("points = 3", "points = 100000", "at most 201"),
        ("1.7 GHz", "2.7 GHz", "must be below"),
        ("format = 1", "format = 2", "Upgrade loadsmith"),
        ("part.lib", "prat.lib", 'Did you mean "part.lib"?'),
        ("pins =", 'part = "PRAT"\npins =', 'Did you mean "PART"?'),
        ('"common"]', '"common", "open"]', "4 roles, and PART has 3 pins"),
        ('"amplifier"', '"oscillator"', "does not apply to an oscillator"),
        ("drive =", 'input_voltage = "1 V"\ndrive =', "not both"),
        ('drive = "-7.5 dBm"', "", "search.drive (line 17): it is missing"),
        ('"0.2 W"', '"0.2 mW"', "above limits.dissipation"),
        ('"2 V"', '"-2 V"', "needs its output above 0 V"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_input_ends_in_one_message_and_status_2(tmp_path, capsys, monkeypatch, old, new, message):
    write_samples(tmp_path)
    (tmp_path / "s.toml").write_bytes(typed(old, new))
    monkeypatch.chdir(tmp_path)
    before = set(tmp_path.rglob("*"))
    assert main(["design", "s.toml"]) == 2
    out, error = capsys.readouterr()
    assert not out and error.count("\n") == 1 and error.startswith("loadsmith: s.toml") and message in error
    assert set(tmp_path.rglob("*")) == before


def test_overrides(load):
    scenario = load(
        SCENARIO,
        "search.drive.max=0 dBm",
        "Spec.Gain={min=12 dB, max=13,5 dB}",  # as a shell leaves it, without its quotes
        "spec.efficiency=",
        'search.input_voltage="0.8 V"',
        "device.pins=[output, common, input]",
        "simulation.errors=off",
    )
    assert scenario.spec == (SpecLine("gain", 12, 13.5), SpecLine("output_power", 10))
    expected = {"drive_dbm": Range(-7.5, 0), "input_voltage_v": Range(0.8, 0.8), "quiescent_current_a": None}
    assert scenario.search == replace(load().search, **expected)
    assert scenario.device.pins == ("output", "common", "input") and not scenario.simulation.errors


@pytest.mark.parametrize(
    ("assignment", "cause"),
    [
        ("drive=0 dBm", 'mean "search.drive"'),
        ("search.drive", "KEY=VALUE"),
        ("search.drive=3 V", "wrong unit"),
    ],
)
def test_a_bad_override_is_blamed_and_not_the_file(load, assignment, cause):
    with pytest.raises(InputError, match=f"^--set.*{cause}"):
        load(SCENARIO, assignment)


@pytest.mark.parametrize(
    ("assignment", "key", "cause"),
    [
        ("spec.frequency=4 GHz", "spec.frequency", "never extrapolated"),
        ("spec.frequency=1.2 GHz", "spec.noise_figure", "outside its noise data"),
        ("spec.output_power.min=0 dBm", "spec.output_power", "needs large-signal behaviour"),
        ("device.common_lead=1 nH", "device.common_lead", "its own grounding"),
    ],
)
def test_measured_data_is_refused_what_it_does_not_hold(load, tmp_path, assignment, key, cause):
    (tmp_path / "part.s2p").write_text(TOUCHSTONE)
    text = (
        'spec = { frequency = "2 GHz", noise_figure.max = 2 }\ndevice.file = "part.s2p"\nsearch.drive = -30'
    )
    check_for_design(load(text))
    with pytest.raises(InputError, match=cause) as caught:
        check_for_design(scenario := load(text, assignment))
        load_device(scenario)
    assert key_of(caught.value) == key


@pytest.mark.parametrize("key", ["device.file", "simulation.input_fixture", "measurement.output_fixture"])
def test_an_uploaded_scenario_names_no_file_outside_its_folder(tmp_path, key):
    write_samples(tmp_path)
    (folder := tmp_path / "upload").mkdir()
    for name in ("../part.lib", str(tmp_path / "part.lib"), "../absent.lib"):
        table, last = key.split(".")
        with pytest.raises(InputError, match="only files uploaded with it"):
            from_document({"spec": {"frequency": "1 GHz"}, table: {last: name}}, folder, confined=True)


@pytest.mark.parametrize("name", builtin.names())
def test_a_built_in_scenario_is_sound_and_copies_out_without_overwriting(name, tmp_path):
    scenario = load_scenario(builtin.copy_out(name, tmp_path))
    check_for_design(scenario)
    assert scenario.device.file.is_relative_to(tmp_path) and not load_device(scenario).warnings
    with pytest.raises(InputError, match="exists already"):
        builtin.copy_out(name, tmp_path)


def test_a_misspelt_built_in_name_gets_the_right_one():
    with pytest.raises(InputError, match='Did you mean "driver"'):
        load_scenario("drivr")

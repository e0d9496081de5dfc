"""The benches that labs own, through pyvisa-py and the emulator. benchmarks/lineups.py has more seeds."""

import math
from dataclasses import replace
from itertools import product

import pytest

from designer.jobs.bench import calibrate_bench, check_bench, emulator_for
from designer.jobs.design import design
from designer.jobs.measure.single import measure
from designer.jobs.session import open_session
from designer.scenario.load import load_scenario
from instrument.emulator.faults import METER_FAULTS, Fault
from instrument.emulator.lineup import LINEUPS
from instrument.errors import BenchFault, InputError, Stopped
from instrument.interface.limits import Range
from instrument.interface.readings import NEAR_LIMIT, BiasRequest, Setting
from instrument.visa.config.bench_file import read_bench_file
from instrument.visa.config.template import LINEUPS as TEMPLATES
from instrument.visa.config.template import bench_template
from tests.support.lineups import GAIN, POWER, designed, logged_effort, misses_db, scenario_for

FIXED_BIAS = {"search.output_voltage": "3 V", "search.quiescent_current": "15 mA"}


def assert_met_and_true(scenario, run, widest_db=0.7):
    (point,), (miss_db,) = run.result["points"], misses_db(scenario, run.result)
    assert run.result.met
    assert (
        abs(miss_db) < point["uncertainty"]["gain_db"] <= point["uncertainty"]["output_power_dbm"] < widest_db
    )


@pytest.mark.parametrize("lineup", ["pna", "vna-load-pull", "scalar", "vna", "manual"])
def test_a_line_up_meets_a_spec_in_twenty_minutes_and_its_claims_hold(tmp_path, lineup):
    run = designed(scenario := scenario_for(lineup), tmp_path, lineup)
    assert_met_and_true(scenario, run)
    assert run.result["effort"] == pytest.approx(logged_effort(run.log), rel=0.01)
    assert run.result["effort"]["estimated_s"] < 20 * 60
    folder, said = run.result.folder, " ".join(run.result["warnings"])
    assert (folder / "targets.csv").exists()
    assert (
        (folder / "adequate.s2p").exists()
        == (run.result["points"][0]["s"] is not None)
        == (lineup != "scalar")
    )
    assert ("no adequate S" in said) == (lineup == "scalar")
    if lineup == "manual":
        assert run.result["effort"]["tuner_moves"] <= 12
    if lineup == "vna-load-pull":
        again = designed(scenario, tmp_path, lineup, out="again").result["effort"]
        assert (again["connections"], again["estimated_s"] < 180) == (1, True)


@pytest.mark.parametrize(
    ("detectors", "more"),
    [("librevna", {}), ("nanovna", {"switch": False, "person": True}), ("zva", {"standards": "kit"})],
)
def test_other_network_analysers_serve_with_no_tuner(tmp_path, detectors, more):
    scenario = scenario_for("vna", frequency="1.4 GHz", **FIXED_BIAS)
    run = designed(scenario, tmp_path, replace(LINEUPS["vna"], detectors=detectors, **more))
    assert_met_and_true(scenario, run, 3 if detectors == "nanovna" else 1)


@pytest.mark.parametrize("lineup", ["vna-load-pull", "scalar"])
def test_a_drive_that_would_break_a_limit_is_held_short_of_it(tmp_path, lineup):
    scenario = scenario_for(lineup, **{"limits.output_current": "40 mA"})
    setting = Setting(1.9e9, BiasRequest(3.0, 0.015), 8.0, -0.4 + 0j, -0.3 + 0j)
    with (
        emulator_for(scenario, tmp_path / "lab.toml", LINEUPS[lineup]),
        open_session(scenario, tmp_path / "lab.toml") as session,
    ):
        held = session.rig.read(replace(setting, ramped=True))
        assert held.rejected == NEAR_LIMIT and "limits.output_current" in held.detail
        assert held.figures["drive_dbm"] < 8 and 0.03 < held.figures["output_current_a"] < 0.04
        assert not session.rig.read(replace(setting, drive_dbm=-6.0, ramped=True)).rejected
        assert session.rig.read(setting).rejected == "output_current"


def test_a_scalar_bench_moves_its_tuners_round_once_for_a_whole_band(tmp_path):
    band = {"from": "1.85 GHz", "to": "1.95 GHz", "points": 3}
    run = designed(scenario := scenario_for("scalar", frequency=band), tmp_path, "scalar")
    assert run.result.met and run.result["effort"]["estimated_s"] < 11 * 60
    assert run.result["measurements"] >= 3 * 9
    for point, miss_db in zip(run.result["points"], misses_db(scenario, run.result), strict=True):
        assert abs(miss_db) < point["uncertainty"]["gain_db"]


def test_mtune_sets_a_scalar_bench_by_reflection(tmp_path):
    scenario = scenario_for("scalar")
    assert_met_and_true(scenario, designed(scenario, tmp_path, replace(LINEUPS["scalar"], tuners="mtune")))


def test_one_supply_serves_a_fet_with_its_gate_grounded(tmp_path):
    search = {"output_voltage": "3 V", "input_voltage": "0 V", "drive": "-25 dBm"}
    fet = {
        "device.file": "cards/fet_small_signal.lib",
        "limits": {"output_current": "150 mA"},
        "search": search,
    }
    scenario = scenario_for("vna", lines={"gain": {"min": "14 dB"}}, **fet)
    mix = replace(LINEUPS["vna"], input_supply=False)
    run = designed(scenario, tmp_path, mix)
    assert run.result.met and run.result["bias"]["input_voltage_v"] == 0
    assert not any(moment.input_on for moment in run.emulator.supply_log)
    with pytest.raises(InputError, match="no input supply"):
        designed(scenario_for("vna"), tmp_path, mix, out="other")


@pytest.mark.parametrize(
    ("lineup", "lines", "edit", "words"),
    [
        ("vna-load-pull", {"noise_figure": {"max": "3 dB"}}, None, "needs for noise_figure"),
        ("scalar", GAIN, None, "no receivers, which the scenario needs for input_return_loss"),
        ("vna", POWER, None, "no output tuner, which the scenario needs for output_power"),
        ("pna", {"harmonics": {"max": "-20 dBc"}}, ("50 GHz", "3 GHz"), "third harmonic"),
        ("pna", POWER, ('loss = "30 dB"', 'loss = "1 dB"'), r"power\.max_level.*2\.3 dB more"),
    ],
)
def test_what_a_bench_cannot_do_is_said_before_it_is_opened(tmp_path, lineup, lines, edit, words):
    scenario, path = scenario_for(lineup, lines=lines), tmp_path / "lab.toml"
    with emulator_for(scenario, path, LINEUPS[lineup]) as emulator:
        path.write_text(path.read_text().replace(*edit or ("", "")))
        with pytest.raises(InputError, match=words):
            design(scenario, bench=path, out=tmp_path / "run")
        assert emulator.messages == 0


def test_a_supply_that_is_too_small_is_refused_before_the_calibration(tmp_path):
    path, wanted = (
        tmp_path / "lab.toml",
        {"search.output_voltage": "8 V", "matching.supply": "9 V", "limits.output_current": "1.2 A"},
    )
    with emulator_for(scenario_for("pna"), path, LINEUPS["pna"]) as emulator:
        path.write_text(path.read_text().replace('loss = "3 dB"', 'loss = "20 dB"'))
        with pytest.raises(InputError, match=r"At 8 V it gives 1\.01 A at most"):
            design(load_scenario("driver", wanted), bench=path, out=tmp_path / "run")
        assert not any(moment.output_on for moment in emulator.supply_log)


def test_a_calibration_goes_on_where_it_broke_off_and_a_later_one_keeps_the_maps(tmp_path):
    scenario, path, asked = scenario_for("vna-load-pull"), tmp_path / "lab.toml", []
    with emulator_for(scenario, path, LINEUPS["vna-load-pull"]) as emulator:
        emulator.log = lambda name, message: asked.append(message)
        with pytest.raises(Stopped):
            calibrate_bench(path, stop=lambda: any("STAN KIT_LOAD" in message for message in asked))
        resumed = calibrate_bench(path)
        assert resumed["effort"]["connections"] == 4  # the load, the sensor and the fixture's two
        assert resumed["effort"]["tuner_moves"] <= 2
        assert max(resumed["residuals"].values()) < 0.006
        assert not list(tmp_path.glob("*.unfinished"))
        again = calibrate_bench(path)
        assert again["effort"]["tuner_moves"] <= 12
        assert again["residuals"]["output tuner"] < 0.008
        assert check_bench(path)["calibration"]["frequencies_hz"] == [1.9e9]


@pytest.fixture(scope="module")
def calibrated(tmp_path_factory):
    """The `pna` line-up with a noise figure meter, and a scenario that needs every meter."""
    lines = POWER | {"harmonics": {"max": "-20 dBc"}, "noise_figure": {"max": "3 dB"}}
    scenario, folder = scenario_for("pna", lines=lines, **FIXED_BIAS), tmp_path_factory.mktemp("meters")
    with emulator_for(scenario, folder / "lab.toml", replace(LINEUPS["pna"], noise="n8975a")) as emulator:
        sound = design(scenario, bench=folder / "lab.toml", out=folder / "sound", prototype=False)
        yield scenario, folder / "lab.toml", emulator, sound


@pytest.mark.parametrize(
    ("meter", "fault"),
    [
        *product(["spectrum", "power", "receivers", "noise"], METER_FAULTS),
        *product(["ammeter"], [Fault.DEAF_METER, Fault.STUCK_METER]),
    ],
)
def test_a_meter_that_lies_gives_no_pass(calibrated, tmp_path, meter, fault):
    scenario, path, emulator, sound = calibrated
    assert sound.met and -60 < sound["points"][0]["harmonics_dbc"] < -20
    emulator.inject(fault, meter=meter)
    other = replace(
        scenario, search=replace(scenario.search, budget=8, quiescent_current_a=Range(0.025, 0.025))
    )
    try:
        with pytest.raises(BenchFault):
            design(other, bench=path, out=tmp_path / "run", prototype=False)
    finally:
        emulator.mend()
    assert not emulator.supply_log[-1].output_on


def test_an_overloaded_analyser_is_read_from_its_status(calibrated):
    scenario, path, emulator, _ = calibrated
    emulator.inject(Fault.OVERLOAD, instrument="spectrum", times=math.inf)
    try:
        with pytest.raises(BenchFault, match=r"overloaded \(status 16\)"):
            measure(scenario, bench=path)
    finally:
        emulator.mend()


@pytest.mark.parametrize("lineup", TEMPLATES)
def test_each_line_up_has_a_bench_file_to_start_from(tmp_path, lineup):
    for name in ("source.tunx", "load.tunx"):
        (tmp_path / name).touch()
    shared = dict.fromkeys(("input_tuner.address", "output_tuner.address"), "GPIB0::11::INSTR")
    path = tmp_path / "lab.toml"
    path.write_text(
        bench_template(lineup, {"input_channel": "-2"} | (shared if lineup == "scalar" else {})), "utf-8"
    )
    lab = read_bench_file(path)  # read, and never opened
    assert lab.supply_ranges()[0].max == 0
    assert sum(side.tuner is not None for side in lab.sides) == {"vna": 0, "scalar": 2, "pna": 2}.get(
        lineup, 1
    )


@pytest.mark.parametrize("lineup", TEMPLATES)
def test_every_model_that_is_offered_gives_a_file_that_reads(tmp_path, lineup):
    for name in ("source.tunx", "load.tunx"):
        (tmp_path / name).touch()
    path = tmp_path / "lab.toml"
    for key, role in TEMPLATES[lineup].roles.items():
        for profile in role.profiles():
            answers = {f"{key}.profile": profile, f"{key}.address": "ASRL3::INSTR", f"{key}_baud": "115200"}
            path.write_text(bench_template(lineup, answers), "utf-8")
            assert read_bench_file(path).instruments[key].serial_port.baud == 115200  # read, and never opened


def test_two_models_cannot_share_an_address():
    with pytest.raises(InputError, match="Bias supply: address"):
        bench_template("vna", dict.fromkeys(("vna.address", "bias.address"), "GPIB0::11::INSTR"))

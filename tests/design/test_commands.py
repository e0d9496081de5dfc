import json

import pytest

import designer
from designer.cli.main import main, parse
from designer.cli.summary import design_summary
from designer.runs.folder import run_readings
from instrument.safety.guard import Guard


def test_the_summary_shows_spec_bias_and_targets(finished):
    text, (point,) = design_summary(finished), finished.points
    assert "MET (simulated bench" in text and "NOT MET" not in text
    assert f"{point['gain_db']:.2f} dB" in text
    assert f"{finished.bias['output_voltage_v']:.2f} V" in text
    assert f"{abs(complex(*point['load_reflection'])):.3f} ∠" in text
    assert f"{point['load_impedance_ohm'][0]:.1f} " in text


def test_an_impossible_spec_ends_with_status_1_and_its_reasons(shared, capsys):
    assert main(["design", str(shared / "scenarios" / "impossible-bfp420.toml"), "--json"]) == 1
    printed = capsys.readouterr()
    result = json.loads(printed.out)
    assert (result["status"], result["prototype"]) == ("not_met", None)
    assert "output_power" in [line["name"] for line in result["spec"] if not line["met"]]
    assert "below the minimum of 30 dBm" in result["explanation"][0]
    assert "search.output_voltage" in " ".join(result["explanation"])
    assert "search" in printed.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["nothing.toml"], "nothing.toml"),
        (["drivr"], '"driver"'),
        (["driver", "--set", "search.driev=0 dBm"], "search.drive"),
        (["driver", "--set", "search.drive=3 V"], "search.drive"),
        (["driver", "--set", "search.drive.min=9 dBm"], "search.drive"),
        (["driver", "--set", "device.file=gone.lib"], "gone.lib"),
        (["driver", "--set", "device.part=BFP999"], "BFP999"),
        (["driver", "--set", "search.drive"], "KEY=VALUE"),
        (["driver", "--set", "search.quiescent_current=2 A"], "limits.output_current"),
        (["driver", "--sampler", "tep"], "tpe"),
        (["driver", "--seed", "-1"], "seed"),
        (["driver", "--bench", "gone.toml"], "gone.toml"),
        (["driver", "--calibration", "gone.json"], "gone.json"),
        (["driver", "--start-from", "gone"], "not a run folder"),
        (["driver", "--resume"], "no unfinished run"),
    ],
)
def test_bad_input_gets_one_message_before_any_power(arguments, message, capsys, monkeypatch, tmp_path):
    for setting in ("apply_bias", "set_source"):
        monkeypatch.setattr(Guard, setting, lambda *given: pytest.fail("The bench was powered."))
    assert main(["design", *arguments]) == 2
    printed = capsys.readouterr()
    assert printed.out == ""
    assert printed.err.count("\n") == 1
    assert message in printed.err
    assert not list(tmp_path.iterdir())


def test_each_way_of_typing_a_load_gives_the_same_point(capsys):
    gains = []
    for load in ("0.5@180", "-0.5+0j", f"{50 / 3} ohm"):
        assert main(["simulate", "driver", "--load", load, "--json"]) == 0
        printed = capsys.readouterr()
        assert "middle" in printed.err
        gains.append(json.loads(printed.out)["points"][0]["gain_db"])
    assert gains == pytest.approx([gains[0]] * 3)
    assert abs(gains[0] - designer.simulate("driver").points[0]["gain_db"]) > 1


def test_a_copied_example_runs_and_is_never_overwritten(capsys):
    assert main(["examples"]) == 0
    assert {"driver", "lna", "power"} <= set(capsys.readouterr().out.split())
    assert main(["examples", "lna", "mine"]) == 0
    assert designer.simulate("mine/lna.toml").points == designer.simulate("lna").points
    assert main(["examples", "lna", "mine"]) == 2


def test_measured_data_is_designed_though_bias_keys_are_left_over(shared):
    left_over = {"search.output_voltage": "5 V", "search.quiescent_current": "10 mA"}
    scenario = designer.load_scenario(shared / "scenarios" / "lna-bfu520-touchstone.toml", left_over)
    result = designer.design(scenario)
    assert result.met
    assert "Not used" in " ".join(result.warnings)


def test_an_explorations_kind_may_follow_a_flag():
    assert parse(["explore", "driver", "--points", "9", "drive"]).kind == "drive"


def test_an_oscillation_far_above_the_band_is_seen_and_named(shared):
    """This card oscillates near 35 GHz, which a tuner built for 915 MHz does not pass."""
    changes = {"device.part": "BFP842ESD", "spec.frequency": "915 MHz", "search.budget": "3"}
    result = designer.design(
        designer.load_scenario(shared / "scenarios" / "lna-bfp740.toml", changes), prototype=False
    )
    assert not result.met
    readings = run_readings(result.folder)
    assert readings[0].rejected == "oscillation"
    # The oscillation may also keep the bias from settling, before any spectrum is read.
    assert all(reading.rejected and "oscillates" in reading.detail for reading in readings)
    assert "oscillat" in " ".join(result.explanation)

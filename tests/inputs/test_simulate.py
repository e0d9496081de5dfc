import pytest

import designer
from designer.cli.main import main
from instrument.errors import InputError


def test_every_reflection_is_against_the_users_impedance():
    def input_ohms(z0):
        result = designer.simulate(designer.load_scenario("driver", {"measurement.z0": f"{z0} ohm"}))
        assert any("typed Γ" in note for note in result.notes) == (z0 != 50)
        gamma = complex(*result.points[0]["input_reflection"])
        return z0 * (1 + gamma) / (1 - gamma)

    assert input_ohms(10) == pytest.approx(input_ohms(50))


@pytest.mark.parametrize(
    ("keys", "warning"),
    [
        ({"search.drive": "8 dBm", "limits.output_current": "25 mA"}, "GHz: limits.output_current is 25 mA"),
        ({"search.drive": "", "search.input_voltage": "1.2 V"}, "At rest: limits.output_current"),
        ({"limits.input_voltage.max": "0.5 V"}, "outside limits.input_voltage"),
    ],
)
def test_a_state_beyond_a_limit_is_simulated_with_a_warning(keys, warning):
    assert warning in " ".join(designer.simulate(designer.load_scenario("driver", keys)).warnings)


def test_a_state_within_the_limits_has_no_warning():
    assert designer.simulate("driver").warnings == []


def test_a_devices_file_is_told_from_a_scenario():
    with pytest.raises(InputError, match="not a scenario"):
        designer.simulate(designer.load_scenario("driver").device.file)


def test_an_example_is_copied_out_with_its_overrides(tmp_path):
    assert main(["examples", "lna", str(tmp_path), "--set", "spec.frequncy=1 GHz"]) == 2
    assert not list(tmp_path.iterdir())
    assert main(["examples", "lna", str(tmp_path), "--set", "spec.frequency=1 GHz"]) == 0
    assert designer.simulate(tmp_path / "lna.toml").points[0]["frequency_hz"] == 1e9

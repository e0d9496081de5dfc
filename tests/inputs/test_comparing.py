import json
from dataclasses import replace

import numpy as np
import pytest

from designer.cli.main import main
from designer.device.load import load_device
from designer.jobs.compare.card import compare_card, scenario_of_card
from designer.scenario.load import load_scenario
from instrument.errors import InputError
from instrument.rf.touchstone import NetworkData, write_touchstone

HERTZ = np.arange(1, 7) * 1e9


@pytest.fixture(scope="module")
def own():
    """The driver card's own S and noise, as if measured at 2 V and 12 mA."""
    stage = load_device(load_scenario("driver")).model
    point = stage.bias_for_current(0.012, 2)
    noise = stage.noise(point, HERTZ[:2])
    return NetworkData(
        HERTZ, stage.s(point, HERTZ, pure_delay=True), HERTZ[:2], noise, comments=("VCE = 2.0 V, IC = 12 mA",)
    )


def test_known_differences_come_back(own):
    s = own.s.copy()
    s[:, 1, 0] *= 10 ** (np.array([0.5, 1.5, 0.5, 0.5, 0.5, 0.5]) / 20) * np.exp(0.1j)
    s[5, 1, 1] += 0.2j
    result = compare_card("driver", replace(own, s=s))
    errors = result.summary()
    assert errors.pop("s21_db") == pytest.approx({"median": 0.5, "worst": 1.5, "worst_at_hz": 2e9})
    assert errors.pop("s21_deg")["median"] == pytest.approx(np.degrees(0.1))
    assert errors.pop("s22")["worst"] == pytest.approx(0.2)
    assert len(errors) == 5 and max(error["worst"] for error in errors.values()) < 1e-6
    assert result.close_span() == (3e9, 5e9) and "from 3 GHz to 5 GHz" in result.verdict


def test_where_the_bias_comes_from(own):
    given = compare_card("driver", own, current="1 mA")
    assert (given.volts, given.amps) == pytest.approx((2, 1e-3)) and "nowhere" in given.verdict
    unstated = replace(own, comments=())
    middle = compare_card("driver", unstated)
    assert (middle.volts, middle.amps) == pytest.approx((2.8, 0.0175)) and "states no bias" in middle.notes[0]
    with pytest.raises(InputError, match="states no bias"):
        compare_card("driver", unstated, current="1 mA")


def test_the_command_prints_a_table_or_json_and_writes_plots(own, tmp_path, capsys):
    file, page = tmp_path / "a&b.s2p", tmp_path / "plots.html"
    write_touchstone(file, HERTZ, own.s, comments=own.comments)
    card = str(load_scenario("driver").device.file)
    assert main(["compare", card, str(file), "--plot", str(page)]) == 0
    assert "from 1 GHz to 6 GHz" in capsys.readouterr().out
    assert "against a&amp;b.s2p" in page.read_text(encoding="utf-8")
    assert main(["compare", "driver", str(file), "--json", "--voltage", "3 V"]) == 0
    assert json.loads(capsys.readouterr().out)["bias"]["output_voltage_v"] == 3
    assert main(["compare", str(file), card]) == 2


def test_a_vendors_sound_card_is_close_and_its_faulty_one_is_not(shared):
    def compared(name):
        file = shared / "data/measured" / name
        return compare_card(scenario_of_card(shared / "data/models/infineon_rf_v2.1.lib", file, {}), file)

    low, high = compared("BFP420_w_noise_VCE_2.0V_IC_20mA.s2p").close_span()
    assert low < 1e8 and high > 6e9
    assert "do not rely on its stability" in compared("BFP450_w_noise_VCE_3.0V_IC_50mA.s2p").verdict

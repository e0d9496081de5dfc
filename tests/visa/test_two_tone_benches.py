"""IP3 and P1dB through pyvisa-py and the emulator, and benches that cannot read them."""

import math
from dataclasses import replace

import pytest

from designer.device.load import load_device
from designer.jobs.bench import emulator_for
from designer.jobs.bench_linearity import card_misfits
from designer.jobs.bench_selection import fit_to_bench
from designer.jobs.design import design
from designer.jobs.explore.run import explore
from designer.jobs.session import open_session
from designer.jobs.simulate import simulate
from designer.runs.folder import run_readings
from instrument.emulator.faults import Fault
from instrument.emulator.lineup import LINEUPS
from instrument.errors import InputError, MeasurementError, ShutdownUnconfirmed
from instrument.interface.bench import Side, Signal
from instrument.interface.readings import BiasRequest, Setting
from instrument.safety.shutdown import shut_down
from tests.support.emulated import THRU, exact_bench, through_visa
from tests.support.lineups import scenario_for

LINES = {"gain": {"min": "18 dB"}, "oip3": {"min": "26 dBm"}, "output_p1db": {"min": "12 dBm"}}
WEAK = {"search.drive": "-20 dBm", "matching.supply": None}
SCALAR = replace(LINEUPS["scalar"], spectrum="fsw")


def test_a_design_meets_both_lines_from_the_instruments_readings(tmp_path):
    scenario, lab = scenario_for("scalar", lines=LINES, **WEAK), tmp_path / "lab.toml"
    with emulator_for(scenario, lab, SCALAR) as emulator:
        result = design(scenario, bench=lab, out=tmp_path / "run", prototype=False)
        assert not emulator.lab.second_source.on
    (point,), bias = result["points"], result["bias"]
    assert result.met and [row["name"] for row in result["spec"]] == list(LINES)
    state = {
        "search.output_voltage": bias["output_voltage_v"],
        "search.quiescent_current": bias["quiescent_current_a"],
    }
    source, load = (complex(*point[f"{side}_reflection"]) for side in ("source", "load"))
    alone = simulate(scenario_for("scalar", lines=LINES, **WEAK, **state), source=source, load=load)[
        "points"
    ][0]
    device, read = load_device(scenario), run_readings(tmp_path / "run")[-1]
    poorer = replace(read, figures=read.figures | {"oip3_dbm": read.figures["oip3_dbm"] - 4})
    assert card_misfits(scenario, device, [read]) == []
    assert ["card's OIP3" in each for each in card_misfits(scenario, device, [poorer])] == [True]
    # The tuners also load the harmonics, where `simulate` has 50 Ω.
    assert point["oip3_dbm"] == pytest.approx(alone["oip3_dbm"], abs=1.5)
    assert point["output_p1db_dbm"] == pytest.approx(alone["output_p1db_dbm"], abs=1.0)


def test_a_wrong_loss_for_the_second_source_is_found_before_the_device_is_powered(tmp_path):
    scenario, lab = scenario_for("scalar", lines=LINES, **WEAK), tmp_path / "lab.toml"
    with emulator_for(scenario, lab, SCALAR) as emulator:
        lab.write_text(lab.read_text(encoding="utf-8").replace('"-24 dB"', '"-18 dB"'), encoding="utf-8")
        with (
            pytest.raises(MeasurementError, match=r"second_source\.loss"),
            open_session(scenario, lab) as session,
        ):
            session.rig.read(Setting(1.9e9, BiasRequest(3.0, 0.015), -20.0, 0j, 0j))
        assert not any(moment.output_on for moment in emulator.lab.supply_log)
        assert not emulator.lab.second_source.on


def test_a_second_source_that_cannot_be_switched_off_leaves_the_first_off_and_an_alarm(tmp_path):
    mix = replace(LINEUPS["keysight"], second_source=True)
    with through_visa(exact_bench(), tmp_path, mix) as (bench, emulator):
        bench.connect(THRU)
        bench.set_frequency(2e9)
        bench.set_source(Side.INPUT, Signal(-10.0, spacing_hz=1e6))
        assert (emulator.lab.sources[0].hertz, emulator.lab.second_source.hertz) == (1999.5e6, 2000.5e6)
        bench.set_source(Side.INPUT, Signal(-10.0))
        assert not emulator.lab.second_source.on and emulator.lab.sources[0].hertz == 2e9
        bench.set_source(Side.INPUT, Signal(-10.0, spacing_hz=1e6))
        emulator.inject(Fault.GARBAGE, instrument="second_source", times=math.inf)
        with pytest.raises(ShutdownUnconfirmed, match="input source may still be on"):
            shut_down(bench, None)
        assert not emulator.lab.sources[0].on


def test_a_bench_that_cannot_read_a_line_says_so_first_and_needs_a_card(tmp_path):
    scenario, lab, said = scenario_for("scalar", lines=LINES, **WEAK), tmp_path / "lab.toml", []
    with emulator_for(scenario, lab, LINEUPS["scalar"]) as emulator:
        with open_session(scenario, lab, progress=lambda event: said.append(event.message)):
            assert any("no spectrum analyser, so it cannot read OIP3" in message for message in said)
        assert not any(moment.output_on for moment in emulator.lab.supply_log)
        with pytest.raises(InputError, match="which oip3 needs where there is no SPICE card"):
            fit_to_bench(scenario, replace(load_device(scenario), model=None), lab)
        with pytest.raises(InputError, match="cannot read iip3"):
            explore(scenario, figures=["iip3"], bench=lab, out=tmp_path / "pull")

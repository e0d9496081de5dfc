"""Another model on the simulated bench, with the calibration kept."""

from dataclasses import replace

import pytest

from designer.device.load import load_device
from designer.jobs.session import open_session
from designer.scenario.load import load_scenario
from instrument.interface.readings import BiasRequest, Setting

QUICK = {"simulation.receivers": "waves", "simulation.errors": False}


def test_a_remounted_model_reads_as_it_does_on_a_bench_of_its_own():
    plain = load_scenario("driver", QUICK)
    degenerated = replace(plain, device=replace(plain.device, common_lead_h=1e-9))
    setting = Setting(plain.frequencies_hz[0], BiasRequest(3.0, 0.01), -20.0, 0j, 0j)
    with open_session(degenerated) as session:
        expected = session.rig.read(setting).figures["gain_db"]
    with open_session(plain) as session:
        assert session.simulated_here
        before, calibration = session.rig.read(setting).figures["gain_db"], session.calibration
        rig = session.remounted(load_device(degenerated).model, None)
        assert rig is session.rig and session.calibration is calibration
        assert rig.read(setting).figures["gain_db"] == pytest.approx(expected, abs=0.03)
    assert before > expected + 1

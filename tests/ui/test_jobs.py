"""Jobs on their threads, and the manual panel's hold on the bench."""

from contextlib import closing

import pytest

from designer.jobs.simulate import simulate
from designer.scenario.load import load_scenario
from designer.ui import manual, power
from designer.ui.app_state import AppState
from designer.ui.job import Job
from designer.ui.manual import ManualJob, setting_of
from instrument.errors import InputError, Refused, ShutdownUnconfirmed
from instrument.interface.bench import Side
from instrument.interface.readings import Method
from instrument.visa.bench import open_bench
from instrument.visa.config.bench_file import read_bench_file
from tests.support.app import until
from tests.support.emulated import DEVICE, power_up, unattended

KNOBS = {"output_voltage": "3 V", "quiescent_current": "15 mA", "drive": "-10 dBm"}
TYPED = KNOBS | {"source": "0.4@170", "load": "0.3@60"}


@pytest.fixture
def state():
    made = AppState()
    yield made
    power.stop(made)
    until(lambda: not made.busy, "the job's end")


def test_a_second_click_does_not_confirm_the_next_step(state):
    job = Job(
        "calibrate", "Calibrating", lambda job: [job.operator(step) for step in ("Short", "Thru")], None
    )
    state.start(job)
    first = until(lambda: job.step, "the first step")
    job.confirm(first)
    until(lambda: job.step, "the second step")
    job.confirm(first)
    assert (first, job.step) == ((1, "Short"), (2, "Thru"))
    assert power.state_of(state)[0] == "Waiting for you"
    with pytest.raises(Refused, match="in use"):
        state.start(Job("check", "Checking", print, None))
    power.stop(state)
    until(lambda: not job.running, "the stop")
    assert job.stopped and job.outcome is None


def test_stop_with_no_job_powers_down_what_was_left_on(state):
    state.use_bench(None, emulated=True)
    try:
        with closing(open_bench(read_bench_file(state.bench), unattended)) as bench:
            bench.connect(DEVICE)
            power_up(bench)
            assert all(bench.read_supply(side).on for side in Side)
        power.stop(state)
        until(lambda: not state.busy, "the shutdown")
        assert power.state_of(state)[0] == "Bench powered down"
        with closing(open_bench(read_bench_file(state.bench), unattended)) as bench:
            assert not any(bench.read_supply(side).on for side in Side)
    finally:
        state.use_bench(None)


def test_an_unconfirmed_shutdown_is_never_called_powered_down(state):
    def work(job):
        raise ShutdownUnconfirmed("The output supply may still be on.")

    for job in (Job("design", "Designing", work, None), Job("match", "Matching", print, None)):
        state.start(job)
        until(lambda: not state.busy, "the job's end")
        assert power.state_of(state) == ("May still be powered", "bad")


@pytest.mark.parametrize(
    ("name", "text", "place"),
    [
        ("drive", "10 dBm", "Drive"),
        ("output_voltage", "-3 V", "Output voltage"),
        ("quiescent_current", "15 mV", "Quiescent current"),
        ("load", "1.2@0", "Load Γ"),
    ],
)
def test_a_slip_on_the_manual_panel_is_refused_by_name(name, text, place):
    with pytest.raises(InputError) as refusal:
        setting_of(load_scenario("driver"), 1.9e9, TYPED | {name: text})
    assert refusal.value.place == place


def test_the_manual_panel_reads_the_device_through_the_guard(state, monkeypatch):
    scenario = load_scenario("driver", {f"search.{name}": text for name, text in KNOBS.items()})
    truth = simulate(scenario, source=TYPED["source"], load=TYPED["load"]).points[0]
    job = ManualJob(scenario, None, 0, KNOBS)
    state.start(job)
    job.order(setting_of(scenario, 1.9e9, TYPED), Method.ADEQUATE)
    until(lambda: job.measured or job.refusal or not job.running, "a reading")
    assert job.reading.figures["gain_db"] == pytest.approx(truth["gain_db"], abs=0.4)
    assert job.measured.load == pytest.approx(complex(*truth["load_reflection"]), abs=0.03)

    until(lambda: job.supplies, "the supplies' state")
    assert job.supply_text().startswith("Bias is off") and power.state_of(state)[0] == "Manual: supplies off"
    job.order(setting_of(scenario, 1.9e9, TYPED))
    until(lambda: job.supply_text().startswith("Bias is on: 3.00 V"), "the bias")

    job.order(setting_of(scenario, 1.9e9, TYPED | {"quiescent_current": "900 mA"}))
    until(lambda: job.refusal or (job.reading and job.reading.rejected), "the guard's refusal")
    assert f"{scenario.limits.output_current:g} A" in (job.refusal or job.reading.detail)
    until(lambda: job.supplies, "the supplies' state")
    assert "cut off, but its supplies are still on: 3.00 V" in job.supply_text()
    assert power.state_of(state) == ("Manual: supplies on", "warn")

    monkeypatch.setattr(manual, "UNATTENDED_S", 0.0)
    until(lambda: not job.running, "the unattended bench to power down")
    assert job.error is None and "powered down" in job.refusal

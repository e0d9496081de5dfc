"""The search's formulas, against closed forms and the circuit engine."""

from dataclasses import replace

import numpy as np
import pytest

from designer.scenario.load import load_scenario
from designer.scenario.spec import SpecLine
from designer.search.acquisition import maximise
from designer.search.fitted_model import FittedModel
from designer.search.goal import Goal
from designer.search.loadline import LinearStage
from designer.search.noise import NoiseModel
from designer.search.runner import Runner
from designer.search.space import Space, States, TransferCurve, states_of
from instrument.interface.limits import Limits
from instrument.interface.readings import Reading, Setting
from instrument.rf.twoport import transducer_gain
from tests.support.quick_rig import QuickRig

NO_CURVE = TransferCurve.through([])


def reflections(random, count, most=0.7):
    return most * np.sqrt(random.uniform(size=count)) * np.exp(2j * np.pi * random.uniform(size=count))


def states(source, load=0j, hertz=2e9, drive_dbm=-20.0):
    ones = np.ones(len(source))
    return States(hertz * ones, 3 * ones, 0.01 * ones, drive_dbm * ones, source, load * ones, 0 * ones)


def test_the_linear_stage_gives_the_transducer_gain_and_the_power_in_the_load():
    random = np.random.default_rng(0)
    s = reflections(random, 80).reshape(20, 2, 2) * [[1, 0.1], [10, 1]]
    load = reflections(random, 20)
    stage = LinearStage.of(s, 0.3 - 0.4j, load)
    assert stage.gain == pytest.approx(transducer_gain(s, 0.3 - 0.4j, load))
    assert (stage.volts * stage.amps.conj()).real / 2 == pytest.approx(stage.gain)
    assert stage.compressed_reflection(np.ones(20)) == pytest.approx(stage.input_reflection)


def test_eight_noise_readings_give_the_noise_figure_of_every_source():
    best, least, rn = 0.25 + 0.3j, 10**0.09, 0.18

    def figure_db(source):
        room = (1 - abs(source) ** 2) * abs(1 + best) ** 2
        return 10 * np.log10(least + 4 * rn * abs(source - best) ** 2 / room)

    random = np.random.default_rng(1)
    read, unread = reflections(random, 8), reflections(random, 50, 0.6)
    model = NoiseModel(states(read), figure_db(read), -0.3 - 0.6j, states(read[:1]))
    assert model.figure_db(states(unread), np.zeros((1, 1)))[0] == pytest.approx(figure_db(unread), abs=0.1)


def test_one_compressed_reading_tells_the_output_for_other_sources():
    """At a drive that sends the same wave in, the device cannot tell which source sent it."""
    scenario = load_scenario("driver")
    rig = QuickRig(scenario, noise_db=0)
    runner, space = Runner(rig, scenario), Space.of(rig, scenario, 1.9e9)
    setting = replace(space.setting(space.middle), drive_dbm=0.0, load=0.55 + 0.3j)
    runner.small_signal(setting)
    first = runner.read(setting, Goal(tuple(SpecLine("compression", max=1).bounds)))
    assert first.figures["compression_db"] > 2
    known = FittedModel(runner.history, np.random.default_rng(0))
    known.refresh(space)
    model = known.acquisition(Goal.of(scenario, {}), space.point(first)).model
    for source in (-0.5, 0.3j, -0.3 - 0.3j):
        taken = (1 - abs(source) ** 2) / abs(1 - source * first.input_reflection) ** 2
        other = rig.read(replace(setting, source=source, drive_dbm=-10 * np.log10(taken)))
        forecast = model.draw(states_of([other], NO_CURVE), np.zeros((1, 9)))
        assert forecast["output_power_dbm"].item() == pytest.approx(
            other.figures["output_power_dbm"], abs=0.05
        )


@pytest.mark.parametrize("limits", [Limits(), Limits(0.02, None, 0.03, None, 3.0)])
def test_every_point_of_the_cube_is_within_the_bounds_and_the_limits(limits):
    scenario = load_scenario("driver")
    table, space = scenario.search, Space.of(QuickRig(scenario), replace(scenario, limits=limits), 1.9e9)
    for point in np.random.default_rng(2).uniform(-0.2, 1.2, (300, len(space.axes))):
        setting = space.setting(point)
        volts, amps = setting.bias.output_voltage_v, setting.bias.quiescent_current_a
        assert volts in table.output_voltage_v and amps in table.quiescent_current_a
        assert setting.drive_dbm in table.drive_dbm
        assert max(abs(setting.source), abs(setting.load)) <= 0.95 + 1e-9
        assert amps <= (limits.output_current or 1) and volts * amps <= (limits.dissipation or 1)
        assert volts <= (limits.peak_output_voltage or 10)


def test_a_setting_leads_back_to_its_point():
    scenario = load_scenario("driver")
    space = Space.of(QuickRig(scenario), scenario, 1.9e9)
    for point in np.random.default_rng(3).uniform(0.25, 0.75, (20, len(space.axes))):
        setting = space.setting(point)
        assert space.point(Reading(setting, None, setting.source, setting.load, ((), ()))) == pytest.approx(
            point
        )


def test_a_clockwise_step_up_the_band_strains_a_network_less_than_an_anticlockwise_one():
    beside = Reading(Setting(2e9, None, -20.0, 0.6, 0j), None, 0.6, 0j, ((), ()), {"drive_dbm": -20.0})
    turned = 0.6 * np.exp(1j * np.array([-0.2, 0.2]))
    clockwise, anticlockwise = Goal((), beside=beside).detour_penalty(states(turned, hertz=2.2e9))
    assert clockwise < anticlockwise
    clockwise, anticlockwise = Goal((), beside=beside).detour_penalty(states(turned, hertz=1.8e9))
    assert clockwise > anticlockwise


def test_the_evolution_strategy_finds_a_peak():
    peak, start = np.array([0.9, 0.1, 1.0, 0.2, 0.7]), np.full((1, 5), 0.5)
    point, _ = maximise(lambda x: -((x - peak) ** 2).sum(1), start, np.random.default_rng(0))
    assert point == pytest.approx(peak, abs=0.02)

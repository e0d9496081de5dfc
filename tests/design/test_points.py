from designer.runs.points import measured_point
from instrument.analyzer.rigs.vector import void
from instrument.interface.readings import Method, Reading, Setting


def test_a_point_whose_s_could_not_be_measured_keeps_its_figures_and_targets():
    setting = Setting(2e9, None, -10.0, 0.2j, -0.3 + 0j)
    judged = Reading(setting, None, 0.2j, -0.3 + 0j, ((), ()), {"gain_db": 12.0})
    failed = Reading(setting, None, 0.2j, -0.3 + 0j, ((), ()), rejected="bias")
    point = measured_point(void(failed, Method.ADEQUATE), 50.0, judged)
    assert (point["gain_db"], point["load_reflection"]) == (12.0, -0.3)
    assert point["s"] is point["uncertainty"] is None

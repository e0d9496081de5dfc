"""A margin that is thinner than a fitted card's doubt."""

from dataclasses import replace

import pytest

from designer.scenario.spec import SpecLine
from designer.synthesis.problem import DesignProblem
from designer.synthesis.warnings import warnings
from tests.support.amplifiers import TWO_SUPPLIES, as_it_is, plain_design, problem_for


@pytest.mark.parametrize(("doubt_db", "warned"), [(0.1, False), (0.3, True)])
def test_it_is_warned_of_and_the_line_is_still_met(doubt_db, warned):
    plain = problem_for("lna", TWO_SUPPLIES, spec=())
    gain_db = as_it_is(plain, plain_design(plain)).chosen.points[0]["gain_db"]
    problem = DesignProblem(
        replace(plain.scenario, spec=(SpecLine("gain", gain_db - 0.2),)),
        replace(plain.device, fit={"uncertainty": {"gain_db": doubt_db}}),
        plain.targets,
    )
    candidate = as_it_is(problem, plain_design(problem)).chosen
    assert candidate.worst[0].met
    assert any("fitted card may be off" in each for each in warnings(candidate, [])) == warned

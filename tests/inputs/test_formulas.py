"""What a card's formulas mean, in each dialect, and that their slopes are exact."""

import random

import numpy as np
import pytest

from designer.engine.expression import slopes, substitute, variable
from designer.engine.netlist import Source
from designer.engine.program import Program
from designer.engine.spice.formulas import Context, evaluate
from designer.engine.spice.library import read_part
from designer.engine.spice.statements import Dialect


def parsed(text, dialect=Dialect.NGSPICE):
    return evaluate(text, Context(lambda name, _: variable("xy".index(name)), dialect))


def test_slopes_of_random_formulas_match_differences():
    shapes = [
        "({}+{})",
        "({}-{})",
        "({}*{})",
        "({}/(3+sin({})))",
        "min({},{})",
        "max({},{})",
        "if({}>0.3,{},x)",
    ]
    shapes += [
        "pwrs({},1.5)*{}",
        "(2+tanh({}))**cos({})",
        "ln(1+exp({}))+atan({})",
        "sqrt(cosh({}))*asinh({})",
    ]
    shapes += [
        "table({},-1,2,0,1,2,5)*abs({})",
        "limit({},-1,1)*sinh(asin(tanh({})/2))",
        "tan(sin({}))*log10(2+cos({}))",
    ]

    def tree(depth):
        return (
            rng.choice(shapes).format(tree(depth - 1), tree(depth - 1))
            if depth
            else rng.choice(["x", "y", "0.7"])
        )

    rng, points = random.Random(0), np.random.default_rng(0).uniform(-1, 1, (2, 5))
    for _ in range(100):
        formula = parsed(text := tree(3))
        run, step = Program([formula, *slopes([formula], 0)], 2), np.array([[1e-6], [0]])
        assert run(points)[1] == pytest.approx(
            (run(points + step)[0] - run(points - step)[0]) / 2e-6, 1e-5, 1e-6
        ), text
        assert run(points)[0][0] == pytest.approx(substitute([formula], dict(enumerate(points[:, 0])))[0])


@pytest.mark.parametrize(
    ("text", "in_ngspice", "in_ltspice", "in_pspice"),
    [
        ("x**3", 8, -8, 8),
        ("x**2", 4, 4, 4),
        ("pow(x,1.5)", 2**1.5, 0, 2**1.5),
        ("pwr(x,2)", -4, 4, 4),
        ("if (x+2.3,1,2)", 1, 2, 1),
        ("x<0 && !(x==1) ? (x>-3)+(x>=-2) : 7", 2, 2, 2),
        ("log(exp(x))", -2, -2, -2),
        ("table(x,-1,5,1,9)", 5, 5, 5),
    ],
)
def test_each_dialect_has_its_own_reading(text, in_ngspice, in_ltspice, in_pspice):
    found = [Program([parsed(text, dialect)], 1)(np.array([[-2.0]]))[0][0] for dialect in Dialect]
    assert found == pytest.approx([in_ngspice, in_ltspice, in_pspice])


@pytest.mark.parametrize(
    ("line", "value"),
    [
        ("e1 c e poly(2) (b,e) (a,e) 1 2 3 4 5 6", 1 + 2 * 2 + 3 * 3 + 4 * 4 + 5 * 6 + 6 * 9),
        ("e1 c e poly(1) b e 7", 14),
        ("e1 (c,e) (b,e) 1.5", 3),
        ("g1 c e table {v(b,e)} = (0,0) (1,1m) (3,5m)", 3e-3),
        ("G1 c e VALUE = {twice(V(b) - V(e))}\n.func twice(x) = {2*x}", 4),
        ("* LTspice\nb1 c e V=(-v(b,e))**3", -8),
        ("b1 c e I=(-v(b,e))**3 m=2", 16),
        ("c1 b e q=3p*x", 6e-12),
        ("v1 c e dc 1.5 ac 1", 1.5),
    ],
)
def test_sources_have_the_values_written(tmp_path, line, value):
    (tmp_path / "card.lib").write_text(f".subckt p c b e\nr1 a b 1\n{line}\n.ends\n")
    part = read_part(tmp_path / "card.lib")
    (source,) = (element for element in part.elements if isinstance(element, Source))
    assert substitute([source.by_branch()], {("b", "e"): 2.0, ("a", "e"): 3.0})[0] == pytest.approx(
        value, 1e-9, 0
    )
    assert ("**" in line) == any("Simulators differ" in warning for warning in part.warnings)

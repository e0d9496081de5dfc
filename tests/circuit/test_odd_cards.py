"""Whatever a card's values, the engine gives finite numbers or one of its own errors."""

from dataclasses import replace

import numpy as np
import pytest

from designer.engine.models.catalog import model_class
from designer.engine.netlist import Semiconductor
from designer.engine.spice.writer import subcircuit
from designer.engine.stage import Stage
from designer.engine.terminations import matched
from instrument.errors import InputError, SolveError
from tests.support import parts

TRIALS = 14


def damaged(element, rng):
    if not isinstance(element, Semiconductor):
        return element
    card = dict(element.model.parameters)
    for name in rng.choice(sorted(model_class(element.model).defaults), 3):
        card[str(name)] = card.get(name, 1.0) * float(rng.choice([0, 0, 1e-3, 1e3, -1]))
    return replace(element, model=replace(element.model, parameters=card))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", parts.BIASES)
def test_numbers_or_a_named_error(name):
    rng, sound, solved = np.random.default_rng(1), parts.library(parts.FILE).part(name), 0
    for _ in range(TRIALS):
        part = replace(sound, elements=tuple(damaged(element, rng) for element in sound.elements))
        try:
            stage = Stage(part)
            assert "nan" not in subcircuit(part, "part")
            point = stage.bias_for_current(*parts.BIASES[name])
            figures = [*stage.s(point, 2e9).ravel(), stage.noise(point, 2e9).fmin]
            figures += [mode.frequency_hz for mode in stage.unstable_modes(point, matched)]
            figures += [stage.stability(point, matched).margin]
            figures += [stage.drive(point, 2e9, matched, 0.005, harmonics=3).output_power_w]
        except (InputError, SolveError):
            continue
        assert np.isfinite(figures).all()
        solved += 1
    assert solved >= 2

"""Whatever a card's values, the engine gives finite numbers or one of its own errors."""

import random
import re
from dataclasses import replace

import numpy as np
import pytest

from designer.device.load import load_device
from designer.engine.models.catalog import model_class
from designer.engine.netlist import Semiconductor
from designer.engine.spice.writer import subcircuit
from designer.engine.stage import Stage
from designer.engine.terminations import matched
from designer.scenario.load import from_document
from instrument.errors import InputError, SolveError
from tests.support import parts

TRIALS, ROUNDS = 14, 4


def damaged(element, rng):
    if not isinstance(element, Semiconductor):
        return element
    card = dict(element.model.parameters)
    for name in rng.choice(sorted(model_class(element.model).defaults), 3):
        card[str(name)] = card.get(name, 1.0) * float(rng.choice([0, 0, 1e-3, 1e3, -1]))
    return replace(element, model=replace(element.model, parameters=card))


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_damaged_text_of_every_family_gives_numbers_or_a_named_error(tmp_path):
    rng, solved = random.Random(0), 0
    cards = re.findall(r"(?ms)^\.subckt.*?^\.ends", parts.FILE.with_name("families.lib").read_text())
    for card in cards * ROUNDS:
        pieces = re.findall(r"[\d.]+(?:e-?\d+)?|\w+|\W", card)
        numbers = [n for n, piece in enumerate(pieces) if piece[0].isdigit()]
        pieces[rng.choice(numbers)] = rng.choice(["0", "0", "1", "-1", "1e9", "1e-9", "1e300"])
        if rng.random() < 0.4:
            pieces[rng.randrange(len(pieces))] = rng.choice(["", "(", ")", "*", "=", "0", "\n", "{temp}"])
        (tmp_path / "card.lib").write_text("".join(pieces))
        tables = {"spec": {"frequency": "10 MHz"}, "device": {"file": "card.lib"}}
        try:
            device = load_device(from_document(tables, tmp_path))
            stage = device.model
            assert not re.search(r"\b(nan|inf)\b", subcircuit(stage.part, "part"))
            point = stage.bias_for_current(0.002, 3 * device.bias_plan.direction)
            figures = [*stage.s(point, 1e7).ravel(), stage.noise(point, 1e7).fmin]
            figures += [stage.drive(point, 1e7, matched, 1e-4, harmonics=3).output_power_w]
        except (InputError, SolveError):
            continue
        assert np.isfinite(figures).all()
        solved += 1
    assert solved > len(cards) * ROUNDS / 4


@pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")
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

"""The fixture's two halves. Each has port 1 on the coaxial side and port 2 at the device."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from instrument.interface.bench import Side
from instrument.interface.simulation_options import SimulationOptions
from instrument.simulated.twoports import (
    THRU,
    TwoPort,
    exp,
    from_matrix,
    line_propagation,
    matched,
    series,
    shunt,
)

# A half's S at one frequency or at an array of them.
Half = Callable[[Any], TwoPort]

# For each side, normalised to 50 Ω at the middle of the band. No diplexer hides a fixture from the
# device, so heavier steps would start devices that are barely stable in 50 Ω.
_STEP_SUSCEPTANCE = (0.04, 0.15)
_LAUNCH_REACTANCE = (0.22, 0.13)
_LINE_RADIANS = (0.55, 0.8)
_LINE_LOSS = 0.008
_CHOKE_REACTANCE, _CHOKED_SUSCEPTANCE = 0.4, 0.05  # at the input, and at the output


def fixture_half(side: Side, options: SimulationOptions, band_hz: Sequence[float]) -> Half:
    path = (options.input_fixture, options.output_fixture)[side]
    if path is not None:
        return _measured_half(path, band_hz)
    return partial(_built_in_half, options.fixture, side, (min(band_hz) * max(band_hz)) ** 0.5)


def _built_in_half(kind: str, side: Side, middle_hz: float, hertz: Any) -> TwoPort:
    if kind == "none":
        return THRU
    s = 1j * hertz / middle_hz
    if kind == "choked":
        return series(s * _CHOKE_REACTANCE) if side == Side.INPUT else shunt(s * _CHOKED_SUSCEPTANCE)
    step = shunt(s * _STEP_SUSCEPTANCE[side])
    if kind == "shunt":
        return step
    line = matched(exp(-_LINE_RADIANS[side] * line_propagation(_LINE_LOSS, s)))
    return series(s * _LAUNCH_REACTANCE[side]).then(step).then(line)


def _measured_half(path: Path, band_hz: Sequence[float]) -> Half:
    from instrument.rf.touchstone import read_touchstone

    data = read_touchstone(path)
    data.s_at(np.array(band_hz))  # refuses a band that the file does not cover
    lowest, highest = data.frequencies_hz[0], data.frequencies_hz[-1]

    def half(hertz: Any) -> TwoPort:
        # Harmonics and the stability check reach past any file, and get its nearest edge.
        return from_matrix(data.s_at(np.clip(np.real(hertz), lowest, highest)))

    return half

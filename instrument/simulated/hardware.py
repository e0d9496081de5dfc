"""The bench's passive parts, and what the device sees of them."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from instrument.common.arrays import Complexes, Reals
from instrument.interface.bench import Controls
from instrument.interface.simulation_options import SimulationOptions
from instrument.simulated.fixtures import Half
from instrument.simulated.tuner import TunerLike
from instrument.simulated.twoports import TwoPort

# Raise it whenever the hardware changes, so that calibrations saved earlier are refused.
_REVISION = 1
# One pair of tuners reaches all round the chart over this ratio of frequencies.
_TUNER_BAND = 1.22
_SWEEPS_KEPT, _POINTS_KEPT = 32, 2000
_KEYS_WITHOUT_ERRORS = ("receivers", "input_range", "output_range", "diplexer", "fixture")
_KEYS_NOT_CALIBRATED = ("wrong_standard", "source_intercept", "analyser_intercept")


def tuner_frequencies(band_hz: Sequence[float]) -> tuple[float, ...]:
    """What each pair of tuners is built for. A wide band gets several pairs, switched by frequency."""
    lowest, span = min(band_hz), max(band_hz) / min(band_hz)
    pairs = max(1, math.ceil(math.log(span) / math.log(_TUNER_BAND)))
    return tuple(lowest * span ** ((n + 0.5) / pairs) for n in range(pairs))


def identity(band_hz: Sequence[float], options: SimulationOptions) -> str:
    """A name that differs wherever a calibration would."""
    facts: list[object] = [_REVISION, min(band_hz), max(band_hz), options.errors]
    for key in (field.name for field in fields(options)):
        value = getattr(options, key)
        if isinstance(value, Path):
            facts.append((key, value.read_bytes()))
        elif (
            value is not None
            and key not in _KEYS_NOT_CALIBRATED
            and (options.errors or key in _KEYS_WITHOUT_ERRORS)
        ):
            facts.append(float(value) if isinstance(value, int) else value)
    return f"simulated bench {hashlib.sha256(repr(facts).encode()).hexdigest()[:12]}"


class SideNetwork(NamedTuple):
    """One side at one frequency, from the tuner's outer port to the device's plane."""

    tuner: TwoPort
    fixture: TwoPort
    reflection: Any  # seen from the device
    transmission: Any  # from a source's wave to the wave that it injects at the device

    def coaxial_waves(self, source: complex, leaving_device: complex) -> tuple[complex, complex]:
        """The waves toward the device and away from it, where the bridge sits."""
        tuner, fixture = self.tuner, self.fixture
        injected = tuner.s21 * source
        away = (fixture.s11 * injected + fixture.s12 * leaving_device) / (1 - fixture.s11 * tuner.s22)
        return injected + tuner.s22 * away, away


def arm(tuner: TwoPort, fixture: TwoPort) -> SideNetwork:
    onward = fixture.s21 / (1 - tuner.s22 * fixture.s11)
    return SideNetwork(tuner, fixture, fixture.s22 + fixture.s12 * tuner.s22 * onward, tuner.s21 * onward)


@dataclass(frozen=True)
class Tuning:
    """Where one side's tuner stands."""

    tuner: TunerLike
    design_hz: float
    controls: Controls
    slip: complex = 0j

    def two_port(self, hertz: Any) -> TwoPort:
        return self.tuner.two_port(self.controls, hertz / self.design_hz, self.slip)


class TunedSide:
    """One side in one state of its tuner. It outlives moves of the other side's."""

    def __init__(self, tuning: Tuning, half: Half) -> None:
        self.tuning, self.half = tuning, half
        self._arms: dict[float, SideNetwork] = {}
        self._sweeps: dict[bytes, SideNetwork] = {}

    def at(self, hertz: float) -> SideNetwork:
        if hertz not in self._arms:
            if len(self._arms) > _POINTS_KEPT:
                self._arms.clear()
            self._arms[hertz] = arm(self.tuning.two_port(hertz), self.half(hertz))
        return self._arms[hertz]

    def swept(self, frequencies_hz: Reals) -> SideNetwork:
        key = frequencies_hz.tobytes()
        found = self._sweeps.pop(key, None) or arm(
            self.tuning.two_port(frequencies_hz), self.half(frequencies_hz)
        )
        if len(self._sweeps) >= _SWEEPS_KEPT:
            del self._sweeps[next(iter(self._sweeps))]
        self._sweeps[key] = found
        return found

    def prepare(self, frequencies_hz: Reals) -> None:
        if frequencies_hz[-1] not in self._arms:
            arms = _split(self.swept(frequencies_hz), len(frequencies_hz))
            self._arms.update(zip(frequencies_hz.tolist(), arms, strict=True))


class BothSides:
    """Both sides in one state of the tuners."""

    def __init__(
        self, tunings: Sequence[Tuning], halves: Sequence[Half], earlier: "BothSides | None" = None
    ) -> None:
        known = earlier._sides if earlier else []
        self._sides: list[TunedSide] = [
            next((old for old in known if old.tuning is tuning and old.half is half), None)
            or TunedSide(tuning, half)
            for tuning, half in zip(tunings, halves, strict=True)
        ]

    def arms(self, hertz: float) -> tuple[SideNetwork, SideNetwork]:
        return self._sides[0].at(hertz), self._sides[1].at(hertz)

    def prepare(self, frequencies_hz: Reals) -> None:
        """Work out the arms at these frequencies together, which is quicker than one by one."""
        for side in self._sides:
            side.prepare(frequencies_hz)

    def terminations(self, frequencies_hz: Reals) -> tuple[Complexes, Complexes]:
        """The source and load reflections at the device's planes."""
        source, load = (side.swept(frequencies_hz).reflection for side in self._sides)
        return source, load


def _split(swept: SideNetwork, points: int) -> list[SideNetwork]:
    table = np.empty((10, points), dtype=complex)
    for row, entry in zip(table, (*swept.tuner, *swept.fixture, *swept[2:]), strict=True):
        row[:] = entry
    return [SideNetwork(TwoPort(*row[:4]), TwoPort(*row[4:8]), *row[8:]) for row in table.T.tolist()]

"""An oscillator as plain data, and what is asked of anything that can tell how it runs."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from designer.engine.solvers.oscillator import Oscillation
from designer.engine.solvers.stability import Stability
from designer.engine.terminations import Terminations
from designer.matching.bias import BIAS, Biasing
from designer.matching.network import Network
from designer.matching.response import LineModel, Response, Sweep
from designer.prototype.oscillator.networks import TRIMMER
from designer.prototype.task import Task
from instrument.common.arrays import Complexes, Reals
from instrument.interface.bench import Side

SAME_MODE = 0.25  # a start-up this near the aim, as a share of it, is the one that the trimmer tunes
_TRIM_STEPS = 9
_LONGEST_TURN = 0.25  # of the trimmer's logarithm
_USUAL_SLOPE = -0.3  # of ln(frequency) against ln(trimmer)


@dataclass(frozen=True)
class Circuit:
    input: Network
    output: Network
    biasing: Biasing | None

    @property
    def networks(self) -> tuple[Network, Network]:
        return self.input, self.output

    @property
    def values(self) -> Reals:
        return np.concatenate([self.input.values, self.output.values])

    @cached_property
    def trimmer(self) -> int:
        """Its place among `values`."""
        roles = [dimension.part.role for network in self.networks for dimension in network.dimensions]
        return next(place for place, role in enumerate(roles) if TRIMMER in role)

    @property
    def trimmer_f(self) -> float:
        return float(self.values[self.trimmer])

    @property
    def resonator(self) -> Side:
        return Side.INPUT if self.trimmer < len(self.input.values) else Side.OUTPUT

    def with_values(self, values: Reals) -> "Circuit":
        input, output = np.split(values, [len(self.input.values)])
        return Circuit(self.input.with_values(input), self.output.with_values(output), self.biasing)

    def with_trimmer(self, farads: float) -> "Circuit":
        values = self.values
        values[self.trimmer] = float(f"{farads:.6g}")
        return self.with_values(values)

    def with_biasing(self, biasing: Biasing | None) -> "Circuit":
        if biasing is None:
            return self
        input, output = (biasing.attached(self.networks[side], side) for side in Side)
        return Circuit(input, output, biasing)


class Running(ABC):
    """A circuit in steady oscillation."""

    circuit: Circuit
    frequency_hz: float
    state: Oscillation | None  # None where there is no card to solve

    @property
    @abstractmethod
    def figures(self) -> Mapping[str, float]:
        """At the output connector, with the device's own for its limits. What is not known is left out."""


class Tester(ABC):
    def __init__(self, task: Task) -> None:
        self.task, self.hertz = task, task.kit.hertz
        window = task.scenario.line("frequency")
        assert window is not None and window.min is not None and window.max is not None
        self._close_enough = min(2e-5, 0.05 * (window.max - window.min) / self.hertz)
        self._bare = task.bare_core()
        self.rough: Tester = self  # for sweeps

    @property
    def exact(self) -> "Tester":
        """A slower one, for the figures that are reported."""
        return self

    @abstractmethod
    def run(self, circuit: Circuit, warm: Running | None = None, load: complex = 0) -> Running | None:
        """With the reflection `load` on the output. None if it is silent, or has more modes than `warm`."""

    def biased(self, input: Network, output: Network) -> Circuit:
        """With the supplies and stock resistors that give the bench's bias."""
        circuit = Circuit(input, output, None)
        return circuit.with_biasing(
            self.task.biasing(self.task.brief.request, self.ohms(circuit), stock=True)
        )

    def ohms(self, circuit: Circuit) -> tuple[float, float]:
        return circuit.input.dc_ohms(self.task.kit, [BIAS]), circuit.output.dc_ohms(self.task.kit, [BIAS])

    def responses(
        self, circuit: Circuit, hertz: Reals, lines: LineModel = "netlist"
    ) -> tuple[Response, Response]:
        sweep = Sweep(self.task.kit, hertz, lines)
        return sweep.response(circuit.input)[0], sweep.response(circuit.output)[0]

    def terminations(self, circuit: Circuit, load: complex = 0, lines: LineModel = "netlist") -> Terminations:
        def seen(hertz: Reals) -> tuple[Complexes, Complexes]:
            before, after = self.responses(circuit, hertz, lines)
            return before.inner, after.inner + after.through**2 * load / (1 - after.outer * load)

        return seen

    def start_up(self, circuit: Circuit) -> Stability | None:
        """At the bench's own bias, which is near enough to sort circuits. None without wide-band data."""
        return self._bare.stability(
            self.terminations(circuit.with_biasing(self._bare.biasing), 0, "microstrip")
        )

    def exposure(self, circuit: Circuit) -> float:
        """From 0 to 2: the risk of modes that `start_up` cannot see."""
        return 0.0

    def trimmed(self, circuit: Circuit, warm: Running | None = None) -> Running | None:
        """On frequency, by secant steps of the trimmer. Where that fails, the nearest that ran."""
        running, slope, shrink = self.run(circuit, warm), _USUAL_SLOPE, 1.0
        for _ in range(_TRIM_STEPS):
            if running is None:
                break
            off, farads = np.log(running.frequency_hz / self.hertz), running.circuit.trimmer_f
            if not self._close_enough < abs(off) < SAME_MODE:
                break
            turn = shrink * np.clip(-off / slope, -_LONGEST_TURN, _LONGEST_TURN)
            turn = max(turn, np.log(self.task.kit.package.least_f / farads))
            moved = self.run(running.circuit.with_trimmer(farads * np.exp(turn)), running) if turn else None
            now = np.log(moved.frequency_hz / self.hertz) if moved else np.inf
            if abs(now - off) < 2 * abs(turn) and (now - off) * turn < 0:
                running, slope, shrink = moved, (now - off) / turn, 1.0
            else:
                shrink /= 3
        return running


def starts_alone(start_up: Stability, hertz: float) -> bool:
    """Whether exactly one mode grows from rest, and that near `hertz`."""
    return start_up.growing_poles == 2 and abs(start_up.modes[0].frequency_hz / hertz - 1) < SAME_MODE


def with_supply(circuit: Circuit, volts: float) -> Circuit:
    assert circuit.biasing is not None
    return replace(circuit, biasing=replace(circuit.biasing, output_v=volts))

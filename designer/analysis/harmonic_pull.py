"""What a driven transistor sees at its harmonics, and what other terminations there would give."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from designer.analysis.estimated_drive import load_reflection
from designer.analysis.simulation import SimulatedCircuit
from designer.circuit.small_signal import SmallSignal
from designer.engine.terminations import at_fundamental
from instrument.common.arrays import Complexes, Reals
from instrument.common.units import Z0, db
from instrument.errors import SolveError

SHAPED = {"load2": 2, "load3": 3}
_PHASES, _RINGS = 18, (0.0, 0.6, 0.96)


def seen_from(linear: SmallSignal, pin: int, columns: slice) -> Complexes:
    """The reflection that the rest of the circuit presents at one pin of the last transistor."""
    last = linear.circuit.amplifying[-1]
    nets = linear.circuit.transistors[last].nets
    volts, amps = linear.terminals(last, linear.driven_by({nets[pin]: 1.0, nets[2]: -1.0}, columns), columns)
    return load_reflection(volts[pin] - volts[2], amps[pin] - 1.0)


def _terminations(simulated: SimulatedCircuit) -> dict[str, Complexes]:
    """At the last transistor's pins, by frequency: "source", "load", "source2" and so on."""
    assert simulated.driven is not None
    rest, count, last = simulated.rest, len(simulated.hertz), simulated.circuit.amplifying[-1]
    linear = rest.small_signal(np.concatenate([order * simulated.hertz for order in (1, 2, 3)]))
    found = {
        side + mark: seen_from(linear, pin, slice(n * count, (n + 1) * count))[0]
        for pin, side in enumerate(("source", "load"))
        for n, mark in enumerate(("", "2", "3"))
    }
    # Feedback carries some of the drive to the output, so the carrier's load is read under drive.
    pins = [(each.pin_v[0, 1, last, 1], each.pin_a[0, 1, last, 1]) for each in simulated.driven.waveforms]
    return found | {"load": load_reflection(*np.array(pins).T)}


def _inside(gamma: Complexes) -> Complexes:
    return gamma * np.minimum(1, _RINGS[-1] / np.maximum(np.abs(gamma), 1e-9))


@dataclass(frozen=True, eq=False)
class HarmonicPull:
    """One harmonic's load pulled over the chart, with the others as the circuit has them."""

    # (ring, angle, effect): the gain in dB, the logarithm of the mean current, and the peak voltage
    effects: Reals
    present: complex

    def _at(self, gamma: Complexes) -> Reals:
        """In straight lines between the points: a smoother curve rings beside the sharp worst phase."""
        ring = np.interp(np.abs(gamma), _RINGS, range(len(_RINGS)))
        inner = np.minimum(ring.astype(int), len(_RINGS) - 2)
        turns, share = np.divmod(np.angle(gamma) / (2 * np.pi) * _PHASES, 1)
        found = np.zeros((*np.shape(gamma), self.effects.shape[-1]))
        for row, radial in ((inner, 1 - ring + inner), (inner + 1, ring - inner)):
            for step, angular in ((0, 1 - share), (1, share)):
                found += (radial * angular)[..., None] * self.effects[
                    row, (turns.astype(int) + step) % _PHASES
                ]
        return found

    def change(self, gamma: Complexes) -> Reals:
        """From the circuit that was pulled, with the effect on the last axis."""
        return self._at(np.nan_to_num(gamma)) - self._at(np.array([self.present]))


def pulled(simulated: SimulatedCircuit) -> dict[str, HarmonicPull]:
    """In the middle of the band. A termination at which the solver fails somewhere is left out."""
    card, driven, middle = simulated.rest.context.transistor.card, simulated.driven, len(simulated.hertz) // 2
    assert card is not None and driven is not None
    hertz, last = float(simulated.hertz[middle]), simulated.circuit.amplifying[-1]
    seen = {name: complex(_inside(gammas[middle])) for name, gammas in _terminations(simulated).items()}
    source, load = seen.pop("source"), seen.pop("load")
    volts, amps = (getattr(driven.waveforms[middle], name)[0, :2, last] for name in ("pin_v", "pin_a"))
    # The wave that gives the transistor's input the swing that it has in the circuit.
    wave = abs(volts[1, 0] * (1 - source) + Z0 * amps[1, 0] * (1 + source)) / np.sqrt(2 * Z0)
    point, state = card.bias(*volts[0].real), None

    def effects(name: str, gamma: complex) -> tuple[float, float, float]:
        nonlocal state
        around = at_fundamental(hertz, source, load, seen | {name: gamma})
        state = card.drive(point, hertz, around, wave, warm=state)
        return float(db(state.output_power_w)), float(np.log(abs(state.current_a[1]))), state.peak_output_v

    found, angles = {}, np.exp(2j * np.pi * np.arange(_PHASES) / _PHASES)
    for name in SHAPED:
        with suppress(SolveError):
            rings = [[effects(name, ring * each) for each in angles] for ring in _RINGS[1:]]
            found[name] = HarmonicPull(np.array([[effects(name, 0)] * _PHASES, *rings]), seen[name])
    return found

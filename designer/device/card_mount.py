"""A transistor between the tuners: biased, driven, probed or oscillating."""

from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np

from designer.engine.solvers.dc import OperatingPoint
from designer.engine.solvers.oscillator import Oscillation
from designer.engine.solvers.periodic_state import Surroundings
from designer.engine.solvers.truncation import ORDERS
from designer.engine.solvers.two_tone import IN_BAND, TwoToneState, solve_two_tones
from designer.engine.stage import Stage
from designer.engine.state import SteadyState
from instrument.common.arrays import Complexes
from instrument.errors import SolveError
from instrument.rf.noise import NoiseParameters
from instrument.simulated.hardware import BothSides
from instrument.simulated.linear import transfer, unsolved_oscillation
from instrument.simulated.supplies import Volts
from instrument.simulated.twoports import TwoPort, from_matrix
from instrument.simulated.wave_state import NOTHING, Pair, Stimulus, WaveState

_UNPOWERED_W = 1e-7  # with less from the supplies, no oscillation could be seen
_WEAK = 0.3  # a probe's answer over the carrier, up to which it is taken as a probe
_WIDEST_OFFSET = 0.5  # of the carrier's frequency
_SILENT = 1e-9  # a harmonic's wave over the fundamental's, below which no meter could tell


class _Circuit:
    """The transistor at one bias between one pair of loads."""

    def __init__(self, mount: "TransistorMount", around: BothSides, volts: Volts) -> None:
        self.around, self.volts = around, volts
        self._mount, self._stage, self._bias = mount, mount.stage, mount.bias(volts)
        self.drive = lru_cache(maxsize=32)(self._drive)
        self.sidebands = lru_cache(maxsize=8)(SteadyState.sidebands)
        self._last_tones: TwoToneState | None = None

    @cached_property
    def starts(self) -> bool:
        powered = abs(float(self._bias.supply_v @ self._bias.current_a)) > _UNPOWERED_W
        return powered and not self._stage.stability(self._bias, self.around.terminations).stable

    @cached_property
    def oscillation(self) -> Oscillation | None:
        """None also where it starts and no steady state is found."""
        if not self.starts:
            return None
        try:
            found = self._stage.oscillate(
                self._bias,
                self.around.terminations,
                self._mount.last_oscillation,
                self._mount.quick_oscillation,
            )
        except SolveError:
            return None
        self._mount.last_oscillation = found or self._mount.last_oscillation
        return found

    def starting_hz(self) -> float:
        stability = self._stage.stability(self._bias, self.around.terminations)
        return next((mode.frequency_hz for mode in stability.modes), None) or stability.critical_hz

    def _drive(
        self, hertz: float, g1: complex, g2: complex, beside: SteadyState | None = None
    ) -> SteadyState:
        warm, order = (beside, beside.order) if beside else (self._mount.last_drive, None)
        state = self._stage.drive(self._bias, hertz, self.around.terminations, g1, g2, warm, order)
        if beside is None and (g1 or g2):
            self._mount.last_drive = state
        return state

    def driven(self, hertz: float, g: Pair, beside: SteadyState | None = None) -> SteadyState:
        """A state near `beside` keeps its harmonics, so that their difference is the probe's alone."""
        if beside is not None:
            state = self.drive(hertz, *g, beside)
            if np.abs(state.b[1] - beside.b[1]).max() <= _WEAK * np.abs(beside.b[1]).max():
                return state
        return self.drive(hertz, *g)

    def two_tones(self, tones_hz: Sequence[float], waves: Sequence[complex]) -> TwoToneState:
        around = Surroundings(self._bias.network, self._bias, self.around.terminations)
        self._last_tones = solve_two_tones(around, tones_hz, waves, self._last_tones)
        return self._last_tones


class TransistorMount:
    def __init__(self, stage: Stage, input_feed_ohm: float, quick_oscillation: bool) -> None:
        self.quick_oscillation = quick_oscillation
        self.stage, self._feed_ohm = stage, input_feed_ohm
        self.last_drive: SteadyState | None = None
        self.last_oscillation: Oscillation | None = None
        self._last_bias: OperatingPoint | None = None
        self._circuit: _Circuit | None = None
        self.bias = lru_cache(maxsize=8)(self._bias)

    def quiescent_amps(self, volts: Volts) -> Sequence[float]:
        return self.bias(volts).current_a.tolist()

    def small_signal(self, hertz: float, volts: Volts) -> TwoPort:
        return from_matrix(self.stage.s(self.bias(volts), hertz))

    def noise(self, hertz: float, volts: Volts) -> NoiseParameters:
        return self.stage.noise(self.bias(volts), hertz)

    def phase_noise(self, around: BothSides, volts: Volts, offset_hz: float) -> float:
        oscillation = self._between(around, volts).oscillation
        if oscillation is None:
            raise SolveError("No steady oscillation was found, so there is no phase noise to give.")
        return float(oscillation.phase_noise(np.array([offset_hz]))[0])

    def solve(self, hertz: float, around: BothSides, volts: Volts, stimuli: Sequence[Stimulus]) -> WaveState:
        circuit = self._between(around, volts)
        waves = WaveState(hertz, around, amps=self.quiescent_amps(volts))
        if circuit.starts and circuit.oscillation is None:
            return unsolved_oscillation(waves, circuit.starting_hz())
        if circuit.oscillation is not None:
            waves.oscillation_hz = circuit.oscillation.frequency_hz
            waves.in_doubt = not self.quick_oscillation
            _add_carrier(waves, circuit.oscillation, NOTHING)
            _add_probes(waves, circuit, circuit.oscillation, stimuli)
        elif any(stimulus.steady[0] for stimulus in stimuli[1:]):
            _add_two_tones(waves, circuit, stimuli)
        elif stimuli:
            _add_probes(waves, circuit, _add_drive(waves, circuit, stimuli[0]), stimuli[1:])
        return waves

    def transfer(self, hertz: float, around: BothSides, volts: Volts, stimuli: Sequence[Stimulus]) -> TwoPort:
        circuit = self._between(around, volts)
        carrier: SteadyState | None = circuit.oscillation
        if carrier is None and stimuli and any(stimuli[0].steady):
            drive_hz = stimuli[0].hertz
            carrier = circuit.drive(drive_hz, *WaveState(hertz, around).injected(drive_hz, stimuli[0].steady))
        if carrier is not None:
            return from_matrix(carrier.sidebands(hertz - carrier.frequency_hz).direct)
        near, far = around.arms(hertz)
        return transfer(self.small_signal(hertz, volts), near.reflection, far.reflection)

    def _bias(self, volts: Volts) -> OperatingPoint:
        self._last_bias = self.stage.bias(*volts, self._feed_ohm, warm=self._last_bias)
        return self._last_bias

    def _between(self, around: BothSides, volts: Volts) -> _Circuit:
        if self._circuit is None or self._circuit.around is not around or self._circuit.volts != volts:
            self._circuit = _Circuit(self, around, volts)
        return self._circuit


def _add_harmonics(waves: WaveState, part: str, hertz: float, leaving: Complexes, sources: Pair) -> None:
    rows = leaving[1:].tolist()
    waves.surroundings.prepare(hertz * np.arange(1, len(rows) + 1, dtype=float))
    quietest = _SILENT * max(map(abs, rows[0]))
    waves.add(part, hertz, rows[0], sources)
    for harmonic, row in enumerate(rows[1:], 2):
        if abs(row[0]) > quietest or abs(row[1]) > quietest:
            waves.add(part, harmonic * hertz, row)


def _add_carrier(waves: WaveState, state: SteadyState, sources: Pair) -> None:
    _add_harmonics(waves, "steady", state.frequency_hz, state.b, sources)
    waves.amps, waves.carrier = state.current_a.tolist(), state


def _add_drive(waves: WaveState, circuit: _Circuit, stimulus: Stimulus) -> SteadyState:
    """Modulation is slow, so each value of its envelope is a steady state of its own."""
    hertz = stimulus.hertz
    g1, g2 = waves.injected(hertz, stimulus.steady)
    rest = circuit.driven(hertz, (g1, g2), circuit.drive(hertz, g1, 0j) if g1 and g2 else None)
    _add_carrier(waves, rest, stimulus.steady)
    if rest.too_few_harmonics and rest.order == ORDERS[-1]:
        waves.unsolved = f"The drive is too hard to be simulated with {rest.order} harmonics."
    if any(stimulus.modulated):
        m1, m2 = waves.injected(hertz, stimulus.modulated)
        beside = rest if g1 or g2 else None
        if beside:  # solved as exactly as the two that it is subtracted from
            rest = beside = circuit.driven(hertz, (g1, g2), beside)
        up, down = (circuit.driven(hertz, (g1 + m * m1, g2 + m * m2), beside) for m in (1, -1))
        rows = max(len(state.b) for state in (rest, up, down))
        b_rest, b_up, b_down = (_padded(state.b, rows) for state in (rest, up, down))
        _add_harmonics(waves, "odd", hertz, (b_up - b_down) / 2, stimulus.modulated)
        _add_harmonics(waves, "even", hertz, (b_up + b_down) / 2 - b_rest, NOTHING)
        waves.amps = (rest.current_a / 2 + (up.current_a + down.current_a) / 4).tolist()
    return rest


def _add_two_tones(waves: WaveState, circuit: _Circuit, stimuli: Sequence[Stimulus]) -> None:
    """The first two stimuli are the tones, and any others their sources' own products."""
    tones_hz = sorted(stimulus.hertz for stimulus in stimuli[:2])
    in_band = (np.array(IN_BAND) @ tones_hz).tolist()
    sent = {round(stimulus.hertz): stimulus.steady for stimulus in stimuli}
    if sent.keys() - set(map(round, in_band)) or any(s.steady[1] or any(s.modulated) for s in stimuli):
        waves.unsolved = "Two tones cannot be simulated together with any other signal."
        return
    g = [waves.injected(hertz, sent.get(round(hertz), NOTHING))[0] for hertz in in_band]
    state = circuit.two_tones(tones_hz, g)
    waves.amps = state.current_a.tolist()
    if state.too_few_lines:
        waves.unsolved = f"The tones are too hard to be simulated with products up to order {state.order}."
    waves.surroundings.prepare(np.abs(state.hertz[1:]))
    for hertz, leaving in zip(state.hertz[1:].tolist(), state.b[1:].tolist(), strict=True):
        if hertz > 0:
            waves.add("steady", hertz, leaving, sent.get(round(hertz), NOTHING))


def _padded(waves: Complexes, rows: int) -> Complexes:
    return waves if len(waves) == rows else np.pad(waves, ((0, rows - len(waves)), (0, 0)))


def _add_probes(
    waves: WaveState, circuit: _Circuit, carrier: SteadyState, probes: Sequence[Stimulus]
) -> None:
    """Signals off the carrier's frequency, each with its image on the other side."""
    free_running = waves.oscillation_hz is not None
    for probe in probes:
        offset_hz = probe.hertz - carrier.frequency_hz
        if abs(offset_hz) > _WIDEST_OFFSET * carrier.frequency_hz or abs(offset_hz) < 1:
            waves.unsolved = f"A signal {offset_hz:g} Hz from the device's carrier cannot be simulated."
            return
        sidebands = circuit.sidebands(carrier, offset_hz)
        for part, sources in (("steady", probe.steady), ("odd", probe.modulated)):
            if not any(sources):
                continue
            g = np.array(waves.injected(probe.hertz, sources))
            direct, image = sidebands.direct @ g, sidebands.conjugate @ g.conj()
            if free_running and np.linalg.norm(direct) > _WEAK * np.linalg.norm(carrier.b[1]):
                waves.unsolved = "A signal pulls the oscillation too hard to be simulated: it may lock."
                return
            waves.add(part, probe.hertz, direct.tolist(), sources)
            waves.add(part, carrier.frequency_hz - offset_hz, image.tolist())

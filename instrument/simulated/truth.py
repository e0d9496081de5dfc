"""What is really so on the simulated bench. For tests and benchmarks: no search or analyzer may look."""

import numpy as np

from instrument.common.arrays import Complexes
from instrument.common.units import db, dbm
from instrument.errors import LoadsmithError
from instrument.interface.bench import Side
from instrument.rf.noise import noise_factor
from instrument.rf.twoport import cascade
from instrument.simulated.state import BenchState
from instrument.simulated.wave_state import SpectralLine, WaveState


class Truth:
    """All of it holds for the bench's present state and, unless told otherwise, its present frequency."""

    def __init__(self, state: BenchState) -> None:
        self._state = state

    def tuner(self, side: Side, hertz: float | None = None) -> Complexes:
        """From its outer port, port 1, to the coaxial plane."""
        return self._state.tunings[side].two_port(hertz or self._hertz).matrix()

    def fixture(self, side: Side, hertz: float | None = None) -> Complexes:
        return self._state.halves[side](hertz or self._hertz).matrix()

    def coaxial_reflection(self, side: Side, hertz: float | None = None) -> complex:
        return complex(self.tuner(side, hertz)[1, 1])

    def reflection(self, side: Side, hertz: float | None = None) -> complex:
        """What the device sees looking out."""
        return complex(cascade(self.tuner(side, hertz), self.fixture(side, hertz))[1, 1])

    def standard_s(self) -> Complexes:
        """Small-signal S between the coaxial planes, of whatever is connected."""
        state = self._state
        near, far = state.around.arms(self._hertz)
        s = state.mount.small_signal(self._hertz, state.quiescent_volts())
        return near.fixture.then(s).then(far.fixture.flipped()).matrix()

    def coaxial_waves(self) -> tuple[complex, ...]:
        """a1, b1, a2 and b2 at the bench's frequency."""
        line = self._state.wave_state().lines.get(round(self._hertz))
        return line.steady[:4] if line else (0j,) * 4

    def strongest_output_dbm(self) -> float:
        """At the output tuner's outer port."""
        return float(dbm(max([line.output_w for line in self._state.solved()[1].lines.values()] + [1e-30])))

    def chain_gain(self) -> float:
        """The small-signal power gain between the tuners' outer ports."""
        before, s, after = self._state.chain()
        return abs(before.then(s).then(after).s21) ** 2

    def oscillation_hz(self) -> float | None:
        return self._state.solved()[1].oscillation_hz

    def s(self, offset_hz: float = 0.0) -> Complexes:
        """S at the device's planes as the adequate method gives it with no errors and a vanishing probe.

        A driven device's first column comes from the drive itself. An oscillating one is probed
        `offset_hz` either side of its own frequency, and the two answers are averaged.
        """
        wave_state = self._state.wave_state()
        if wave_state.oscillation_hz is not None:
            return (
                self._s(wave_state.oscillation_hz - offset_hz)
                + self._s(wave_state.oscillation_hz + offset_hz)
            ) / 2
        return self._s(self._hertz + offset_hz)

    def figures(self) -> dict[str, float]:
        """The figures at the device's planes that apply, under the result object's names."""
        wave_state, (volts, _) = self._state.wave_state(), self._state.solved()
        hertz = wave_state.oscillation_hz or self._hertz
        figures = {"input_current_a": abs(wave_state.amps[0]), "output_current_a": abs(wave_state.amps[1])}
        if wave_state.carrier is not None:
            figures["peak_output_voltage_v"] = wave_state.carrier.peak_output_v
        if round(hertz) not in wave_state.lines:
            return figures
        carrier = wave_state.lines[round(hertz)]
        a1, b1, a2, b2 = _at_device(wave_state, carrier)
        output_w, input_w = abs(b2) ** 2 - abs(a2) ** 2, abs(a1) ** 2 - abs(b1) ** 2
        figures |= {"frequency_hz": hertz, "output_power_dbm": dbm(output_w)}
        available_w = 0.0
        if wave_state.oscillation_hz is None and a1:
            source = self.reflection(Side.INPUT)
            available_w = abs(a1 - source * b1) ** 2 / (1 - abs(source) ** 2)
            figures |= {"drive_dbm": dbm(available_w), "gain_db": db(output_w / available_w)}
            figures["input_return_loss_db"] = -db(1 - input_w / available_w)
            figures |= self._noise_figure(source)
        harmonics = [
            _at_device(wave_state, line) for line in wave_state.lines.values() if line.hertz > 1.5 * hertz
        ]
        if harmonics and output_w > 0:
            figures["harmonics_dbc"] = db(max(abs(w[3]) ** 2 - abs(w[2]) ** 2 for w in harmonics) / output_w)
        if dc_w := volts[0] * wave_state.amps[0] + volts[1] * wave_state.amps[1]:
            figures["efficiency_pct"] = 100 * (output_w - available_w) / dc_w
            figures["dc_efficiency_pct"] = 100 * output_w / dc_w
            figures["dissipation_w"] = dc_w + input_w * bool(available_w) - output_w
        return {name: float(value) for name, value in figures.items()}

    def phase_noise(self, offset_hz: float) -> float:
        return self._state.mount.phase_noise(self._state.around, self._state.solved()[0], offset_hz)

    @property
    def _hertz(self) -> float:
        return self._state.generators.hertz

    def _noise_figure(self, source: complex) -> dict[str, float]:
        try:
            noise = self._state.mount.noise(self._hertz, self._state.quiescent_volts())
        except LoadsmithError:  # a device with no noise data
            return {}
        return {"noise_figure_db": db(noise_factor(noise, source))}

    def _s(self, hertz: float) -> Complexes:
        state = self._state
        (volts, wave_state), stimuli = state.solved(), state.generators.stimuli()
        m = state.mount.transfer(hertz, state.around, volts, stimuli).matrix()
        reflections = np.diag([arm.reflection for arm in state.around.arms(hertz)])
        drive = next((s.steady for s in stimuli if s.hertz == hertz and s.steady[0]), None)
        if drive and wave_state.oscillation_hz is None:
            alone = [stimuli[0]._replace(steady=(drive[0], 0j), modulated=(0j, 0j))]
            driven = state.mount.solve(hertz, state.around, volts, alone)
            _, b1, _, b2 = _at_device(driven, driven.lines[round(hertz)])
            m[:, 1] = state.mount.transfer(hertz, state.around, volts, alone).matrix()[:, 1]
            m[:, 0] = np.array([b1, b2]) / driven.injected(hertz, drive)[0]
        return m @ np.linalg.inv(np.eye(2) + reflections @ m)


def _at_device(wave_state: WaveState, line: SpectralLine) -> list[complex]:
    """a1, b1, a2 and b2 of a line's steady part, moved through the fixture."""
    waves = []
    for side, arm in enumerate(wave_state.surroundings.arms(line.hertz)):
        a, b = line.steady[2 * side : 2 * side + 2]
        leaving = (b - arm.fixture.s11 * a) / arm.fixture.s12
        waves += [arm.fixture.s21 * a + arm.fixture.s22 * leaving, leaving]
    return waves

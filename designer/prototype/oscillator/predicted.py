"""An oscillator whose device has no card, from the S that the bench measured while it ran.

The device is taken to keep that S. The circuit then runs where the loop's phase is what it was on
the bench, and the device gives the power that it gave there.
"""

from dataclasses import dataclass

import numpy as np

from designer.prototype.oscillator.circuit import Circuit, Running, Tester
from designer.prototype.task import Task
from instrument.common.arrays import Complexes
from instrument.common.units import db
from instrument.interface.bench import Side
from instrument.interface.readings import SMeasurement
from instrument.rf.twoport import gamma_in, gamma_out

_SPAN = np.linspace(-0.12, 0.12, 481)  # of the frequency
_ABOVE = np.geomspace(1.3, 4.0, 120)


@dataclass(eq=False)
class Predicted(Running):
    circuit: Circuit
    frequency_hz: float
    known: dict[str, float]
    state: None = None

    @property
    def figures(self) -> dict[str, float]:
        return self.known


class Predictor(Tester):
    def __init__(self, task: Task, measured: SMeasurement) -> None:
        super().__init__(task)
        self._measured = measured

    def run(self, circuit: Circuit, warm: Running | None = None, load: complex = 0) -> Predicted | None:
        hertz = self.hertz * (1 + _SPAN)
        phase = np.angle(self._loop(circuit.resonator, *self.terminations(circuit, load)(hertz)))
        falls = np.flatnonzero((phase[:-1] >= 0) & (phase[1:] < 0) & (np.abs(np.diff(phase)) < np.pi))
        if not falls.size:
            return None
        place = falls[np.abs(_SPAN[falls]).argmin()]
        delay = (phase[place] - phase[place + 1]) / (hertz[1] - hertz[0])
        found_hz = float(hertz[place] + phase[place] / delay)
        return Predicted(circuit, found_hz, self._figures(circuit, found_hz, delay))

    def exposure(self, circuit: Circuit) -> float:
        """Above the carrier, the resonator should not return to its target, and the match should absorb."""
        gammas = self.terminations(circuit, 0, "microstrip")(self.hertz * _ABOVE)
        own, other = gammas[circuit.resonator], gammas[1 - circuit.resonator]
        target = (self._measured.source, self._measured.load)[circuit.resonator]
        return float(max(1 - np.abs(own - target).min(), 0) + np.mean(np.abs(other) ** 2))

    def _loop(self, resonator: Side, source: Complexes, load: Complexes) -> Complexes:
        """Over the bench's own, which would be exactly 1 but for the errors of measurement."""
        measured = self._measured

        def loop(source: Complexes | complex, load: Complexes | complex) -> Complexes:
            if resonator is Side.INPUT:
                return source * gamma_in(measured.s, load)
            return load * gamma_out(measured.s, source)

        return loop(source, load) / loop(measured.source, measured.load)

    def _figures(self, circuit: Circuit, hertz: float, delay: float) -> dict[str, float]:
        bench = {key: float(values[0]) for key, values in self.task.brief.figures.items()}
        passed = float(self.responses(circuit, np.array([hertz]))[1].efficiency[0])
        kept = ("output_current_a", "input_current_a", "dissipation_w", "peak_output_voltage_v")
        figures = {key: bench[key] for key in kept if key in bench}
        figures |= {"frequency_hz": hertz, "output_loss_db": -float(db(passed))}
        figures["output_power_dbm"] = bench["output_power_dbm"] - figures["output_loss_db"]
        if circuit.biasing is not None and {"input_current_a", "output_current_a"} <= bench.keys():
            plan, sign = self.task.device.bias_plan, np.sign(circuit.biasing.output_v)
            inward = -1 if plan and plan.input_carries_output_current else 1
            supplied = circuit.biasing.power_w(
                sign * inward * bench["input_current_a"], sign * bench["output_current_a"]
            )
            efficiency = float(100 * 10 ** (figures["output_power_dbm"] / 10 - 3) / supplied)
            figures |= {"efficiency_pct": efficiency, "dc_efficiency_pct": efficiency}
        if "phase_noise_dbc_hz" in bench and (bench_delay := self._bench_delay(circuit.resonator)):
            # Noise goes as the square of the loop's delay. No credit is taken for more than the bench had.
            figures["phase_noise_dbc_hz"] = bench["phase_noise_dbc_hz"] + 2 * float(
                db(max(bench_delay / delay, 1))
            )
        return figures

    def _bench_delay(self, resonator: Side) -> float | None:
        measured, step_hz = self._measured, 1e-5 * self.hertz
        if measured.source_slope_per_hz is None or measured.load_slope_per_hz is None:
            return None
        source = np.array(measured.source + step_hz * measured.source_slope_per_hz)
        load = np.array(measured.load + step_hz * measured.load_slope_per_hz)
        return abs(float(np.angle(self._loop(resonator, source, load)))) / step_hz

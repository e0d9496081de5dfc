"""An oscillator whose device has no card, from the S that the bench measured while it ran.

The device is taken to keep that S. The circuit then runs where the loop's phase is what it was on the
bench, and the device gives the power that it gave there.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from designer.analysis.networks import network_of, presented
from designer.analysis.rest import Rest
from designer.analysis.start_up import ABOUT, SAME_MODE
from designer.analysis.targets import mismatch
from designer.circuit.admittances import Sweep
from designer.circuit.graph import Circuit, Group
from designer.circuit.parts import PartLibrary
from instrument.common.arrays import Complexes, Reals
from instrument.common.units import db, from_dbm
from instrument.interface.limits import LIMITED_FIGURES
from instrument.interface.readings import SMeasurement
from instrument.rf.twoport import gamma_in

_NEWTON_STEPS = 8
_ABOVE = np.geomspace(1.3, 4.0, 24)


def termination(
    circuit: Circuit, side: Group, library: PartLibrary, hertz: Reals, values: Reals, load: complex = 0
) -> tuple[Complexes, Reals]:
    """What one network presents and loses, for sets of the whole circuit's values."""
    network = network_of(circuit, side)
    columns = [circuit.columns[p.key] + n for p in network.passives for n in range(1 + (p.kind == "line"))]
    held = np.zeros((len(values), len(network.supplies)))
    return presented(network, Sweep(library, hertz, "table"), np.hstack([values[:, columns], held]), load)


def terminations(
    circuit: Circuit, library: PartLibrary, hertz: Reals, values: Reals, load: complex = 0
) -> tuple[Complexes, Complexes, Reals]:
    """By set of values and frequency: the source, the load, and the output network's loss in dB."""
    source, _ = termination(circuit, "input", library, hertz, values)
    return source, *termination(circuit, "output", library, hertz, values, load)


def loaded_quality(gammas: Complexes) -> Reals:
    """From the points `ABOUT`: how fast Γ turns, scaled so that a series RLC gives its X/R."""
    below, middle, above = gammas[:, :3].T
    turning = -((above - below) * middle.conj()).imag / (
        (ABOUT[2] - ABOUT[0]) * np.maximum(np.abs(middle), 1e-9)
    )
    return turning / np.maximum(1 - np.abs(middle) ** 2, 1e-9)


@dataclass(frozen=True, eq=False)
class Predicted:
    rest: Rest
    measured: SMeasurement
    frequency_hz: float

    def moved(self, rest: Rest | None = None, load: complex = 0) -> "Predicted | None":
        """None where the loop's phase does not close near its frequency."""
        found = Predicted(rest or self.rest, self.measured, self.frequency_hz)
        for _ in range(_NEWTON_STEPS):
            phase, delay = (float(each[0]) for each in found._phase(found.rest.values[:1], load))
            step = float(np.clip(phase / delay, -0.03, 0.03))
            found = Predicted(found.rest, self.measured, found.frequency_hz * (1 + step))
            if abs(step) < 1e-6:
                return (
                    found
                    if delay > 0 and abs(found.frequency_hz / self.frequency_hz - 1) < SAME_MODE
                    else None
                )
        return None

    def _loop(self, source: Any, load: Any) -> Complexes:
        """Over the bench's own, which would be exactly 1 but for the errors of measurement."""
        bench = self.measured
        return source * gamma_in(bench.s, load) / (bench.source * gamma_in(bench.s, np.array(bench.load)))

    def _phase(self, values: Reals, load: complex = 0) -> tuple[Reals, Reals]:
        """The loop's, and how fast it falls with the relative frequency."""
        rest, hertz = self.rest, self.frequency_hz * ABOUT
        source, seen, _ = terminations(rest.circuit, rest.context.library, hertz, values, load)
        loop = self._loop(source, seen)
        return np.angle(loop[:, 1]), np.angle(loop[:, 0] / loop[:, 2]) / (ABOUT[2] - ABOUT[0])

    @cached_property
    def figures(self) -> dict[str, Reals]:
        """By set of values. What is not known is left out."""
        rest, bench, targets = self.rest, self.measured, self.rest.context.targets
        assert targets is not None
        (phase, delay), read = self._phase(rest.values), targets.figures
        source, load, loss_db = terminations(
            rest.circuit, rest.context.library, self.frequency_hz * np.append(1, _ABOVE), rest.values
        )
        found: dict[str, Any] = {key: read[key] for key in LIMITED_FIGURES.values() if key in read}
        found |= {
            "frequency_hz": self.frequency_hz * (1 + phase / delay),
            "output_power_dbm": read["output_power_dbm"] - loss_db[:, 0],
            "source_mismatch": np.abs(mismatch(source[:, 0], bench.source)),
            "load_mismatch": np.abs(mismatch(load[:, 0], bench.load)),
            # Above the carrier, the resonator should not return to its target, and the load should absorb.
            "exposure": np.maximum(1 - np.abs(source[:, 1:] - bench.source).min(axis=1), 0)
            + np.mean(np.abs(load[:, 1:]) ** 2, axis=1),
        }
        if rest.known:
            amps, resting = read.get("output_current_a", 0.0), rest.figures["quiescent_current_a"][:, 0]
            rise = np.maximum(amps / resting, 1)
            efficiency = (
                100
                * from_dbm(found["output_power_dbm"])
                / (rise * (rest.supply_a * rest.supply_v).sum(axis=1))
            )
            found |= {"efficiency_pct": efficiency, "dc_efficiency_pct": efficiency}
            found["supply_current_a"] = rise * rest.figures["supply_current_a"][:, 0]
        if (
            "phase_noise_dbc_hz" in read
            and bench.source_slope_per_hz is not None
            and bench.load_slope_per_hz is not None
        ):
            # Noise goes as the square of the loop's delay. No credit is taken for more than the bench had.
            step_hz = 1e-5 * self.frequency_hz
            turned = self._loop(
                bench.source + step_hz * bench.source_slope_per_hz,
                np.array(bench.load + step_hz * bench.load_slope_per_hz),
            )
            found["phase_noise_dbc_hz"] = read["phase_noise_dbc_hz"] + 2 * db(
                np.maximum(np.abs(np.angle(turned)) / 1e-5 / delay, 1)
            )
        return {key: np.broadcast_to(value, len(rest.values))[:, None] for key, value in found.items()}

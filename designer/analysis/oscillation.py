"""A circuit in steady oscillation, by free-running harmonic balance of the whole graph."""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from designer.analysis.driven import Waveforms
from designer.analysis.figures import TOP_HARMONIC
from designer.analysis.rest import Rest
from designer.analysis.start_up import StartUp
from designer.circuit.compiled import CompiledCircuit
from designer.circuit.graph import SUPPLY
from designer.circuit.small_signal import squared
from designer.engine.solvers.autonomous_hb import Balance, Swing
from designer.engine.solvers.harmonics import basis, jacobian, solved
from designer.engine.solvers.oscillator import grow, settle
from designer.engine.solvers.periodic_state import PeriodicState, Surroundings
from designer.engine.solvers.phase_noise import phase_noise
from designer.engine.solvers.reduced_circuit import VOLTS_PER_ROOT_WATT
from designer.engine.solvers.truncation import ORDERS, is_resolved
from instrument.common.arrays import Complexes, Reals
from instrument.common.units import db, dbm
from instrument.errors import SolveError

PULLING_RETURN_LOSS_DB = 12.0
PULLING_REFLECTION = 10 ** (-PULLING_RETURN_LOSS_DB / 20)
_FIT_ORDER = 12
_EXACT_ORDER = 24  # harmonics too weak to change the power can still move the frequency by 0.2 %
_NUDGE, _FAINTEST = 1e-6, 1e-15
_SAMPLES = 128
_LOAD_STEPS, _LOADED_ORDER = (0.0, 0.4, 0.7, 0.85, 1.0), 16


class Silent(SolveError):
    """The circuit does not start near its frequency. That is a finding, and no failure of a solver."""


@dataclass(frozen=True, eq=False)
class Oscillating:
    rest: Rest
    network: CompiledCircuit
    swing: Swing
    load: complex = 0  # the reflection on the output connector

    @classmethod
    def started(cls, start: StartUp, warm: "Oscillating | None" = None) -> "Oscillating":
        """The steady state of that one mode, whether or not others grow too."""
        if start.loop_gain <= 1:
            raise Silent("it does not start")
        network = copy(start.rest.network)
        network.nonlinear = copy(network.nonlinear)
        network.nonlinear.gain = start.gain  # on the way up from the noise, a buffer keeps its gain
        balance = Balance(_around(start.rest, network, 0), _FIT_ORDER)
        swing = settle(balance, warm.swing.at_order(min(warm.swing.order, _FIT_ORDER)), 14) if warm else None
        if swing is None or abs(swing.frequency_hz / start.onset_hz - 1) > 0.2:
            seed = balance.seed(start.onset_hz, 1 / start.loop_gain)
            # A transistor that saturates stores charge, which few harmonics cannot follow.
            swing = grow(balance, seed) or (None if warm else grow(balance, seed.at_order(_FIT_ORDER)))
        if swing is None:
            raise SolveError("harmonic balance found no steady state for a circuit that starts")
        return cls(start.rest, start.rest.network, swing)

    def _solved(self, order: int) -> "Oscillating | None":
        balance = Balance(_around(self.rest, self.network, self.load), order)
        swing = balance.solve(self.swing.at_order(order), 25)
        return replace(self, swing=swing) if swing and swing.size > 0.1 * self.swing.size else None

    def moved(self, rest: Rest | None = None, load: complex = 0) -> "Oscillating | None":
        """In a circuit or a load near its own. None where no steady state is found from here."""
        rest = rest or self.rest
        found = Oscillating(rest, rest.network, self.swing, load)._solved(self.swing.order)
        if found is not None or not load:
            return found
        found = self
        for share in _LOAD_STEPS:  # a load that saturates a transistor is reached by steps
            found = found and Oscillating(rest, rest.network, found.swing, share * load)._solved(
                _LOADED_ORDER
            )
        return found

    @cached_property
    def exact(self) -> "Oscillating":
        """With the harmonics that reported figures need."""
        found = self
        for order in (each for each in ORDERS if each >= _EXACT_ORDER):
            if order > found.swing.order and (order == _EXACT_ORDER or not found.resolved):
                found = found._solved(order) or (found._solved(order - 6) or found)._solved(order) or found
        return found

    @property
    def resolved(self) -> bool:
        return is_resolved(self.network.nonlinear, self.swing.controls)

    @property
    def frequency_hz(self) -> float:
        return self.swing.frequency_hz

    @cached_property
    def _orbit(self) -> PeriodicState:
        return PeriodicState(
            _around(self.rest, self.network, self.load), self.frequency_hz, self.swing.controls
        )

    @cached_property
    def steady(self) -> bool | None:
        """Whether it has no squegging or second tone. None where the test could not be settled."""
        try:
            return self._orbit.is_stable()
        except SolveError:
            return None

    def _near(self, values: Reals, loads: Complexes | None = None) -> tuple[Reals, Complexes, Complexes]:
        """For rows of values and of loads very near its own, the first being its own, by one Newton step:
        the frequency, the controls, and the spectra of all of the response's rows.
        """
        network, swing, transform = self.network, self.swing, basis(self.swing.order)
        nonlinear, count, hertz = network.nonlinear, len(swing.controls), self._harmonics_hz
        response = network.responses(hertz, values)
        samples, slopes = nonlinear.evaluate(transform.waveform(swing.controls))
        sources = np.zeros((len(values), len(hertz), network.width), dtype=complex)
        sources[..., 2:] = transform.spectrum(samples).T
        read = (response @ sources[..., None])[..., 0]
        if len(values) == 1:
            return np.array([self.frequency_hz]), swing.controls[None], read
        if loads is not None:
            read[:, 1:] += response[:, 1:, :, 1] * (loads[:, None] * read[:, 1:, 1])[..., None]
        by_frequency = (
            (network.responses(hertz * (1 + _NUDGE), values[:1])[0] - response[0]) @ sources[0, ..., None]
        )[..., 0] / _NUDGE
        size = 2 * swing.controls.size
        system, phase = np.zeros((size + 1, size + 1)), np.zeros_like(swing.controls)
        phase[:, 1] = 1j * swing.controls[:, 1]
        system[:size, :size] = jacobian(
            nonlinear, np.ascontiguousarray(response[0, :, 2 : 2 + count, 2:]), slopes
        )
        system[:size, size], system[size, :size] = (
            -by_frequency[:, 2 : 2 + count].ravel().view(float),
            phase.ravel().view(float),
        )
        left = np.ascontiguousarray((read - read[0])[..., 2 : 2 + count]).view(float).reshape(len(values), -1)
        steps = solved(system, np.pad(left, ((0, 0), (0, 1))).T).T
        if not np.isfinite(steps).all():
            raise SolveError("the steady state's equations are singular")
        moved, retune = (
            np.ascontiguousarray(steps[:, :size]).view(complex).reshape(len(values), count, -1),
            steps[:, size],
        )
        gather = np.arange(len(nonlinear.outputs))[:, None] == nonlinear.slope_output
        more = transform.spectrum(
            gather @ (slopes * transform.waveform(moved)[:, nonlinear.slope_control])
        ).swapaxes(1, 2)
        read += (response[0, ..., 2:] @ more[..., None])[..., 0] + retune[:, None, None] * by_frequency
        return self.frequency_hz * (1 + retune), swing.controls + moved, read

    @property
    def _harmonics_hz(self) -> Reals:
        return self.frequency_hz * np.arange(self.swing.order + 1.0)

    @cached_property
    def _rows(self) -> tuple[Reals, Complexes, Complexes]:
        return self._near(
            self.rest.values if self.network is self.rest.network else self.network.circuit.values[None]
        )

    def row(self, number: int) -> "Oscillating":
        """The state at one of the rest's sets of values."""
        rest, (hertz, controls, _) = self.rest, self._rows
        network = self.network.with_values(rest.values[number])
        return Oscillating(rest, network, Swing(controls[number], float(hertz[number]), 1.0))

    @cached_property
    def waveforms(self) -> Waveforms:
        return Waveforms.of(self.network, self._rows[2])

    @cached_property
    def figures(self) -> dict[str, Reals]:
        """By set of values, then by harmonic or transistor where there are several. The device's own are
        the worse of running and rest.
        """
        rest, (hertz, _, read) = self.rest, self._rows
        found = self.waveforms
        watts = np.maximum(squared(2 * found.waves[:, 1:, 1] / VOLTS_PER_ROOT_WATT), _FAINTEST)
        harmonics = np.column_stack(
            [watts[:, 1 : TOP_HARMONIC - 2], watts[:, TOP_HARMONIC - 2 :].max(axis=1)]
        )
        efficiency = 100 * watts[:, 0] / np.maximum((found.supply_a * rest.supply_v).sum(axis=1), _FAINTEST)
        amps = np.maximum(np.abs(found.pin_a[:, 0].real), np.abs(rest.pin_a))
        figures = {
            "frequency_hz": hertz,
            "output_power_dbm": dbm(watts[:, 0]),
            "harmonics_dbc": db(harmonics / watts[:, :1]),
            "efficiency_pct": efficiency,
            "dc_efficiency_pct": efficiency,
            "supply_current_a": np.maximum(
                np.abs(found.supply_a).sum(axis=1), np.abs(rest.supply_a).sum(axis=1)
            ),
            "output_current_a": amps[..., 1],
            "input_current_a": amps[..., 0],
            "dissipation_w": np.maximum(
                found.dissipation_w, (rest.pin_v * rest.pin_a).sum(axis=2).max(axis=1)
            ),
            "peak_output_voltage_v": found.peak_output_v,
        }
        for part in rest.circuit.varactors:
            anode, cathode = (read[..., self.network.net_rows[net]] for net in part.nets)
            reverse_v = np.fft.irfft(cathode - anode, _SAMPLES) * _SAMPLES
            figures |= {"varactor_least_v": reverse_v.min(axis=1), "varactor_most_v": reverse_v.max(axis=1)}
        return {key: value.reshape(len(hertz), -1) for key, value in figures.items()}

    def phase_noise_dbc_hz(self, offset_hz: float) -> float:
        return float(
            db(phase_noise(self._orbit, 2 * self._rows[2][0, 1, 1] / VOLTS_PER_ROOT_WATT, offset_hz))
        )

    def hertz_per_volt(self, net: str = SUPPLY) -> float:
        """Against one supply: the pushing, or a VCO's gain."""
        circuit = self.network.circuit
        values = np.tile(circuit.values, (2, 1))
        values[1, [each.net for each in circuit.supplies].index(net) - len(circuit.supplies)] += _NUDGE
        return float(np.diff(self._near(values)[0])[0] / _NUDGE)

    @property
    def first_order_pulling_hz(self) -> float:
        """Peak to peak, as if the frequency followed the load's reflection in a straight line."""
        hertz = self._near(np.tile(self.network.circuit.values, (3, 1)), _NUDGE * np.array([0, 1, 1j]))[0]
        return float(2 * PULLING_REFLECTION * np.hypot(*(hertz[1:] - hertz[0])) / _NUDGE)


def _around(rest: Rest, network: CompiledCircuit, load: complex) -> Surroundings:
    return Surroundings(
        network, rest.point, lambda hertz: (np.full(hertz.shape, 0j), np.full(hertz.shape, complex(load)))
    )

"""A circuit under drive, by harmonic balance of the whole graph."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from designer.analysis.figures import TOP_HARMONIC, DriveEffects
from designer.analysis.rest import Rest
from designer.circuit.compiled import CompiledCircuit
from designer.circuit.small_signal import squared
from designer.engine.solvers.driven import solve_driven
from designer.engine.solvers.harmonics import jacobian
from designer.engine.solvers.periodic_state import PeriodicState, Surroundings
from designer.engine.solvers.reduced_circuit import VOLTS_PER_ROOT_WATT, terminate
from designer.engine.state import SteadyState
from designer.engine.terminations import matched
from instrument.common.arrays import Complexes, Reals
from instrument.common.units import db, from_dbm

_FAINTEST = 1e-15
_PEAK_SAMPLES = 256


@dataclass(frozen=True, eq=False)
class Waveforms:
    """Two-sided spectra by (row, harmonic, ...): a peak phasor is twice as large."""

    waves: Complexes  # (..., port), leaving
    pin_v: Complexes  # (..., transistor, pin): input and output, against the common one
    pin_a: Complexes
    supply_a: Reals  # (row, supply)
    net_v: dict[str, Complexes]  # of the first row

    @classmethod
    def of(cls, network: CompiledCircuit, read: Complexes) -> "Waveforms":
        """From the spectra of the network's rows."""
        volts = read[..., network.voltage_rows]
        return cls(
            read[..., :2],
            volts[..., :2] - volts[..., 2:],
            read[..., network.current_rows[:, :2]],
            read[:, 0, network.supply_rows].real,
            {net: read[0, :, row] for net, row in network.net_rows.items()},
        )

    @property
    def peak_output_v(self) -> Reals:
        wave = np.fft.irfft(self.pin_v[..., 1], _PEAK_SAMPLES, axis=1) * _PEAK_SAMPLES
        return np.abs(wave).max(axis=(1, 2))

    @property
    def dissipation_w(self) -> Reals:
        watts = (self.pin_v * self.pin_a.conj()).real.sum(axis=-1)
        return (2 * watts.sum(axis=1) - watts[:, 0]).max(axis=1)


def waveforms(rest: Rest, state: SteadyState, values: Reals, incident: Reals) -> Waveforms:
    """For rows of values and of the input's wave that lie very near the state's own, by one Newton step."""
    network, orbit = rest.network, state.inner
    assert isinstance(orbit, PeriodicState)
    nonlinear, transform, count = network.nonlinear, orbit.basis, len(orbit.controls)
    response = network.responses(state.frequency_hz * np.arange(orbit.order + 1.0), values)
    if (around := orbit.surroundings).terminations is not matched:
        reflection = around.closed(state.frequency_hz * np.arange(orbit.order + 1.0))[1]
        response = np.array([terminate(each, reflection) for each in response])
    samples, slopes = nonlinear.evaluate(orbit.waveform)
    sources = np.zeros((len(values), orbit.order + 1, network.width), dtype=complex)
    sources[:, 1, 0], sources[..., 2:] = incident, transform.spectrum(samples).T
    if len(values) > 1:
        z = response[:, :, 2 : 2 + count]
        left = np.ascontiguousarray((z @ sources[..., None])[..., 0] - orbit.controls.T)
        left = (left - left[0]).view(float).reshape(len(values), -1)
        steps = np.linalg.solve(jacobian(nonlinear, np.ascontiguousarray(z[0, :, :, 2:]), slopes), left.T)
        moved = transform.waveform(
            np.ascontiguousarray(steps.T).view(complex).reshape(len(values), count, -1)
        )
        gather = np.arange(len(nonlinear.outputs))[:, None] == nonlinear.slope_output
        sources[..., 2:] += transform.spectrum(
            gather @ (slopes * moved[:, nonlinear.slope_control])
        ).swapaxes(1, 2)
    return Waveforms.of(network, (response @ sources[..., None])[..., 0])


class Driven:
    """At each frequency. Raises `SolveError` where there is no steady state."""

    def __init__(self, rest: Rest, hertz: Reals, drive_dbm: Reals, warm: "Driven | None" = None) -> None:
        """`drive_dbm` has a row for each of the rest's sets of values that is to be followed."""
        self.rest, self.hertz = rest, hertz
        self._incident = np.sqrt(from_dbm(drive_dbm)) * VOLTS_PER_ROOT_WATT / 2
        around = Surroundings(rest.network, rest.point, matched)
        self.states: list[SteadyState] = []
        for place, frequency in enumerate(hertz.tolist()):
            start = self.states[-1] if self.states else None
            if warm is not None:
                start = warm.states[np.abs(warm.hertz - frequency).argmin()]
            wave = float(np.sqrt(from_dbm(drive_dbm[0, place])))
            self.states.append(solve_driven(around, frequency, (wave, 0), start, None))
        values = rest.values[: len(drive_dbm)]
        self.waveforms = [
            waveforms(rest, state, values, own)
            for state, own in zip(self.states, self._incident.T, strict=True)
        ]

    def effects(self, s21: Complexes) -> DriveEffects:
        """`s21` is the small-signal one, by row and frequency."""
        rows, rest = len(self._incident), self.rest

        def each(pick: Callable[[Waveforms], Any]) -> Any:
            return np.stack([pick(one) for one in self.waveforms], axis=1)

        waves = each(lambda one: one.waves[:, 1])
        drop_db = db(squared(s21[:rows] * self._incident) / squared(waves[..., 1]))
        strongest = each(lambda one: squared(one.waves[:, 2 : TOP_HARMONIC + 1, 1]).max(axis=1))
        amps = np.abs(each(lambda one: one.pin_a[:, 0].real))
        # Rows that were not followed under drive still differ by their bias.
        shift = np.abs(rest.pin_a) - np.abs(rest.pin_a[:rows])
        amps = (amps + shift[:, None]).max(axis=2)
        supply_a = each(lambda one: one.supply_a) + (rest.supply_a - rest.supply_a[:rows])[:, None]
        heat = (rest.pin_v * rest.pin_a).sum(axis=2).max(axis=1, keepdims=True)
        return DriveEffects(
            drop_db=drop_db,
            compression_db=drop_db,
            input_reflection=waves[..., 0] / self._incident if rows == len(s21) else None,
            supply_w=(supply_a * rest.supply_v[:, None]).sum(axis=2),
            harmonics_dbc=db(np.maximum(strongest / squared(waves[..., 1]), _FAINTEST)),
            output_current_a=amps[..., 1],
            input_current_a=amps[..., 0],
            dissipation_w=each(lambda one: one.dissipation_w) + heat - heat[:rows],
            peak_output_voltage_v=each(lambda one: one.peak_output_v),
        )

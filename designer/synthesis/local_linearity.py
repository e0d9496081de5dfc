"""The local model's intercept and compression point, from the small-signal answer that it has anyway.

The intercept is Volterra's, with both tones taken at one frequency. The circuit at their difference and at
the second harmonic counts in full, which is what lets a fit find a decoupling that raises it.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from designer.analysis.figures import Figures
from designer.circuit.graph import INPUT_SUPPLY
from designer.circuit.small_signal import SmallSignal, squared
from designer.engine.solvers.volterra import Curvature
from designer.scenario.figures import COMPRESSION_POINTS, INTERCEPTS
from designer.synthesis.problem import DesignProblem
from instrument.common.arrays import Complexes, Reals
from instrument.common.units import db, dbm

# Heuristics of the load line: the knee, and how far the swing passes the clipping level at 1 dB.
_KNEE_V, _VOLTS_OVER, _AMPS_OVER = 0.3, 1.1, 1.2
_AMPS_OVER_IF_FREE = 3.5  # where the bias lets the current rise under drive


def mixing_columns(problem: DesignProblem, hertz: Reals) -> Reals:
    """The frequencies beyond the band that the estimate needs."""
    if INTERCEPTS.isdisjoint(problem.linearity_lines):
        return hertz[:0]
    return np.concatenate([2 * hertz, np.full(len(hertz), problem.scenario.tone_spacing_hz)])


class LocalLinearity:
    def __init__(self, problem: DesignProblem, hertz: Reals, band: slice, mixing: slice) -> None:
        self._problem, self._band, self._mixing = problem, band, mixing
        if mixing.stop > mixing.start:
            terminals, controls = problem.table.operating_points
            hertz = np.concatenate([hertz, mixing_columns(problem, hertz)])
            self._closed = terminals.closed(hertz, controls)
            self._curvature = Curvature.at(terminals.network.nonlinear, controls)

    def figures(self, linear: SmallSignal, amps: Reals, volts: Reals) -> Figures:
        """`amps` and `volts` are each amplifying transistor's bias, as magnitudes, by set."""
        found, gain_db = {}, db(squared(linear.s21[:, self._band]))
        driven = linear.volts(0, self._band)
        if self._mixing.stop > self._mixing.start:
            found["oip3_dbm"] = self._oip3_dbm(linear, driven, amps, volts)
            found["iip3_dbm"] = found["oip3_dbm"] - gain_db
        if not COMPRESSION_POINTS.isdisjoint(self._problem.linearity_lines):
            free = self._problem.class_ab or any(each.net == INPUT_SUPPLY for each in linear.circuit.supplies)
            room_a = amps * (_AMPS_OVER_IF_FREE if free else _AMPS_OVER)
            nearness: Any = 0.0  # to clipping, for one ampere of the source
            for place, transistor in enumerate(linear.circuit.amplifying):
                pins_v, pins_a = linear.terminals(transistor, driven, self._band)
                room_v = _VOLTS_OVER * np.maximum(volts[:, place, None] - _KNEE_V, 0.1)
                nearness = nearness + squared((pins_v[1] - pins_v[2]) / room_v) ** 3
                nearness = nearness + squared(pins_a[1] / room_a[:, place, None]) ** 3
            found["input_p1db_dbm"] = dbm(nearness ** (-1 / 3) * linear.circuit.port_ohms / 8) + 1
            found["output_p1db_dbm"] = found["input_p1db_dbm"] + gain_db - 1
        return found

    def _oip3_dbm(self, linear: SmallSignal, driven: dict[str, Any], amps: Reals, volts: Reals) -> Reals:
        circuit, count = linear.circuit, self._band.stop - self._band.start
        n = len(circuit.transistors[0].nets)
        sources: dict[str, Any] = {}
        stages = []
        for place, transistor in enumerate(circuit.amplifying):
            closed, curvature = self._at(self._problem.table.weights(amps[:, place], volts[:, place]))
            nets = circuit.transistors[transistor].nets
            tone = _times(closed[:, :count, n:, :n], _at_nets(driven, nets))
            squares = np.concatenate([curvature(tone, tone) / 2, curvature(tone, tone.conj())], axis=1)
            shorted = _times(closed[:, count:, :, n:], squares)
            for pin, net in enumerate(nets):
                sources[net] = sources.get(net, 0.0) - shorted[..., pin]
            stages.append((closed, curvature, nets, tone, shorted[..., n:]))
        mixed, transfer = linear.driven_by(sources, self._mixing), linear.volts(1, self._band, adjoint=True)
        products: Any = 0.0
        for closed, curvature, nets, tone, shorted in stages:
            second = shorted + _times(closed[:, count:, n:, :n], _at_nets(mixed, nets))
            doubled, beat = second[:, :count], second[:, count:]
            outputs = curvature.product(tone, tone, doubled, np.stack([beat.conj(), beat]))
            leaving = _times(closed[:, :count, :n, n:], outputs) * _at_nets(transfer, nets)
            products = products + leaving.sum(axis=-1)
        carrier = np.abs(driven[circuit.ports[1]])
        return np.asarray(dbm(2 * carrier**3 / (np.abs(products).max(axis=0) * circuit.port_ohms + 1e-30)))

    def _at(self, weights: Reals) -> tuple[Complexes, Curvature]:
        def mixed(entries: Any) -> Any:
            flat = weights @ entries.reshape(len(entries), -1).view(float)
            return flat.view(entries.dtype).reshape(len(weights), *entries.shape[1:])

        own = self._curvature
        return mixed(self._closed), replace(own, second=mixed(own.second), third=mixed(own.third))


def _at_nets(volts: dict[str, Any], nets: tuple[str, ...]) -> Complexes:
    return np.stack(np.broadcast_arrays(*(volts.get(net, 0j) for net in nets)), axis=-1)


def _times(matrices: Complexes, vectors: Complexes) -> Complexes:
    return (matrices @ vectors[..., None])[..., 0]

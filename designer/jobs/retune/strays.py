"""Works out a board's strays from its measured S: pads, tracks, vias, and parts that are off their values."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from designer.circuit.admittances import Sweep
from designer.circuit.graph import Circuit, Component, Role
from designer.circuit.parts import PartLibrary
from designer.circuit.small_signal import Block, SmallSignal
from designer.engine.netlist import GROUND
from designer.synthesis import fit
from instrument.common.arrays import Complexes, Reals

CHIPS = ("inductor", "capacitor", "resistor")
# Heuristics: where each stray starts, and how far each kind of value varies, as the logarithm of a ratio.
_PAD_F, _TRACK_H, _VIA_H = 40e-15, 0.08e-9, 0.02e-9
_STRAY_SPREAD, _LEAD_SPREAD = 1.3, 0.4
_SPREADS = {"inductor": 0.05, "capacitor": 0.05, "resistor": 0.02, "line": 0.03}
_DELAY_S, _LONGEST_DELAY = 100e-12, 20.0  # the unit of a port's delay, and the most of them
_GAIN_SPREAD = 0.03
_NOISE = 0.01  # the error of an analyser and of the model, in a reflection
_INDEPENDENT_POINTS = 10
_WRONG_BY = np.log([1e-4, 0.1, 0.4, 2.5, 10, 1e4])
_SUSPECTS = 8
WRONG, MISSING = np.log(1.4), np.log(40)
CLOSE_FIT = 0.012


def with_strays(circuit: Circuit) -> Circuit:
    """A pad on every net, a track in series with every capacitor, and more via under each transistor."""
    parts, added = [], []
    outputs = {part.nets[1] for part in circuit.transistors}
    for part in circuit.parts:
        track = part.kind == "capacitor" and part.role is not Role.BULK
        if track or (part.role is Role.AMPLIFYING and part.nets[2] not in outputs):
            key, henries = f"stray {part.key}", _TRACK_H if track else _VIA_H
            name = f"{'Track of' if track else 'Grounding of'} {part.name}"
            ends = (key, part.nets[-1])
            added.append(
                Component("lead", henries, Role.COPPER, nets=ends, key=key, name=name, place=part.place)
            )
            part = replace(part, nets=(*part.nets[:-1], key))
        parts.append(part)
    package = next((part.package for part in circuit.parts if part.kind == "capacitor"), "0402")
    for net in circuit.nets:
        beside = [part for part in circuit.parts if net in part.nets]
        name = "Pads at " + ", ".join(part.name for part in beside if part.kind != "lead")
        pad = Component("capacitor", _PAD_F, Role.COPPER, None, package, nets=(net, GROUND), name=name)
        added.append(replace(pad, key=f"stray pad {net}", place=beside[0].place))
    return replace(circuit, parts=(*parts, *added))


def is_stray(part: object) -> bool:
    return isinstance(part, Component) and part.key.startswith("stray ")


@dataclass(frozen=True)
class Found:
    circuit: Circuit  # as the board seems to be
    variables: Reals
    cost: float
    misfit: float  # RMS: of the reflections, and of S21 as a share of its peak


class BoardFit:
    """Its variables are logarithms of each value over the design's, two ports' delays, and a gain."""

    def __init__(
        self, circuit: Circuit, library: PartLibrary, hertz: Reals, s: Complexes, transistors: Sequence[Block]
    ) -> None:
        """Entries of `s` that were not measured are NaN."""
        self.circuit, self._hertz, self._s, self._transistors = circuit, hertz, s, transistors
        self._sweep, self._seen = Sweep(library, hertz, "netlist"), np.isfinite(s[0])
        owners = [each.owner for each in circuit.dimensions]
        self.count = len(owners)
        self._spreads = np.array([*map(_spread, owners), 2.0, 2.0, _GAIN_SPREAD])
        self._chips = np.array(
            [*(getattr(each, "kind", "") in CHIPS and not is_stray(each) for each in owners)]
        )
        reach = np.where(self._chips, _WRONG_BY[-1], 4 * self._spreads[: self.count])
        self._high = np.array([*reach, _LONGEST_DELAY, _LONGEST_DELAY, 5 * _GAIN_SPREAD])
        # Transmission is judged against its own peak, but not below what an analyser resolves.
        peaks = np.nan_to_num(np.abs(s)).max(axis=0)
        self._sizes = np.where(np.eye(2, dtype=bool), 1.0, np.maximum(peaks, [[0, 0.2], [0.05, 0]]))

    def simulated(self, rows: Reals) -> Complexes:
        values = self.circuit.values * np.exp(rows[:, : self.count])
        s = SmallSignal(self.circuit, self._sweep.stamps(self.circuit, values), self._transistors).s
        turn = np.exp(-2j * np.pi * _DELAY_S * self._hertz[:, None] * rows[:, None, self.count : -1])
        s = s * turn[..., :, None] * turn[..., None, :]
        s[..., 1, 0] *= np.exp(rows[:, -1:])
        return s

    def _errors(self, rows: Reals) -> Complexes:
        return ((self.simulated(rows) - self._s) / self._sizes)[..., self._seen].reshape(len(rows), -1)

    def _residuals(self, rows: Reals) -> Reals:
        errors = self._errors(rows) * np.sqrt(min(1, _INDEPENDENT_POINTS / len(self._hertz))) / _NOISE
        priors = rows / np.where(self._spreads > 0, self._spreads, 1)
        # A chip's value has a long tail: now and then it is the wrong part.
        chips = np.flatnonzero(self._chips)
        priors[:, chips] = 2 * np.sign(priors[:, chips]) * np.sqrt(np.log1p(priors[:, chips] ** 2 / 4))
        return np.hstack([errors.real, errors.imag, priors])

    def _best(self, starts: Reals, rounds: int) -> Found:
        ends, costs = fit.least_squares(self._residuals, starts, -self._high, self._high, rounds, 0.02)
        end = ends[costs.argmin()]
        misfit = float(np.sqrt(np.mean(np.abs(self._errors(end[None])) ** 2)))
        values = self.circuit.values * np.exp(end[: self.count])
        return Found(self.circuit.with_values(values), end, float(costs.min()), misfit)

    def _delayed(self, start: Reals) -> Reals:
        """With the ports' delays that best line the model's phases up with the measured ones."""
        products = self._s * self.simulated(start[None])[0].conj()
        delays = np.linspace(-1, _LONGEST_DELAY, 400)
        turns = np.exp(2j * np.pi * _DELAY_S * delays[:, None] * self._hertz)
        first = delays[(turns**2 @ products[:, 0, 0]).real.argmax()]
        both = delays[(turns @ products[:, 1, 0]).real.argmax()]
        return np.array([*start[: self.count], first, both - first, 0.0])

    def solved(self, suspect_parts: bool = True) -> Found:
        zero = np.zeros(len(self._spreads))
        found = self._best(np.array([zero, self._delayed(zero)]), 25)
        far = np.abs(found.variables[: self.count][self._chips]).max(initial=0) > WRONG / 2
        if not suspect_parts or (found.misfit < CLOSE_FIT and not far):
            return found
        one_wrong = [np.eye(len(zero))[n] * by for n in np.flatnonzero(self._chips) for by in _WRONG_BY]
        starts = np.array([*one_wrong, *map(self._delayed, one_wrong)])
        likely = starts[np.argsort(fit.costs(self._residuals, starts))[:_SUSPECTS]]
        other = self._best(self._best(likely, 6).variables, 20)
        return min(found, other, key=lambda each: each.cost)

    def delays_s(self, found: Found) -> list[float]:
        return list(map(float, _DELAY_S * found.variables[self.count : -1]))


def _spread(owner: object) -> float:
    if not isinstance(owner, Component):
        return 0.0
    return _STRAY_SPREAD if is_stray(owner) else _SPREADS.get(owner.kind, _LEAD_SPREAD)

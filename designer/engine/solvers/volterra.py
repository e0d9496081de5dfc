"""Third-order intermodulation of two weak tones, by Volterra's method of nonlinear currents.

It is the limit of two-tone harmonic balance as the tones get weak, so it needs no iteration. See Maas,
Nonlinear Microwave and RF Circuits, chapter 4. Spectra are two-sided, with the controls on the last axis.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations, product
from typing import Any

import numpy as np

from designer.engine.solvers.nonlinear import Nonlinear
from designer.engine.solvers.reduced_circuit import VOLTS_PER_ROOT_WATT
from instrument.common.arrays import Complexes, Reals
from instrument.common.units import db, dbm
from instrument.errors import SolveError

_STEP_V = 3e-4  # an exponential's derivatives are then right to 1e-5
_FAINTEST = 1e-30
# Of the spacing, from the middle frequency and from twice it: both tones, both products, both harmonics.
_MULTIPLES, _OFFSETS = np.array([1, 1, 1, 1, 2, 2, 0]), np.array([-0.5, 0.5, -1.5, 1.5, -1, 1, 1])


@dataclass(frozen=True, eq=False)
class _Terms:
    """The derivatives of one order that can be other than zero."""

    slopes: np.ndarray
    controls: np.ndarray  # [order, term]
    gather: Reals  # [term, output]


@lru_cache(maxsize=32)
def _terms(outputs: tuple[int, ...], controls: tuple[int, ...], count: int, order: int) -> _Terms:
    reads = {own: [c for o, c in zip(outputs, controls, strict=True) if o == own] for own in outputs}
    rows = [
        (slope, control, *more)
        for slope, (output, control) in enumerate(zip(outputs, controls, strict=True))
        for more in product(reads[output], repeat=order - 1)
    ]
    slopes, *columns = np.array(rows).T
    return _Terms(slopes, np.array(columns), 1.0 * (np.array(outputs)[slopes, None] == np.arange(count)))


@dataclass(frozen=True, eq=False)
class Curvature:
    """The outputs' second and third derivatives, each as (sets, 1, terms)."""

    second: Reals
    third: Reals
    terms: tuple[_Terms, _Terms]

    @classmethod
    def at(cls, nonlinear: Nonlinear, controls: Reals) -> "Curvature":
        """For each row of `controls`, by central differences of the models' own slopes."""
        wiring = tuple(nonlinear.slope_output.tolist()), tuple(nonlinear.slope_control.tolist())
        two, three = (_terms(*wiring, len(nonlinear.outputs), order) for order in (2, 3))
        count = controls.shape[1]
        pairs = sorted(set(combinations(range(count), 2)) & set(map(tuple, three.controls[1:].T.tolist())))
        eye = np.eye(count)
        ways = np.array([*eye, *(eye[a] + eye[b] for a, b in pairs)])
        points = controls[:, None] + _STEP_V * np.vstack([ways, -ways, np.zeros(count)])
        slopes = nonlinear.evaluate(np.ascontiguousarray(points.reshape(-1, count).T))[1]
        up, down, middle = np.split(slopes.reshape(-1, *points.shape[:2]), [len(ways), 2 * len(ways)], axis=2)
        first, bends = (up - down) / (2 * _STEP_V), (up + down - 2 * middle) / _STEP_V**2
        place = np.diag(np.arange(count))
        for number, (a, b) in enumerate(pairs, count):
            bends[..., number] = (bends[..., number] - bends[..., a] - bends[..., b]) / 2
            place[a, b] = place[b, a] = number
        second = first[two.slopes, :, two.controls[1]]
        third = bends[three.slopes, :, place[three.controls[1], three.controls[2]]]
        return cls(second.T[:, None], third.T[:, None], (two, three))

    def __call__(self, *moves: Complexes) -> Complexes:
        """The derivative along two or three moves of the controls, by output."""
        terms = self.terms[len(moves) - 2]
        found: Any = self.second if len(moves) == 2 else self.third
        for move, controls in zip(moves, terms.controls, strict=True):
            found = found * move.take(controls, axis=-1)
        return np.asarray(found.reshape(-1, found.shape[-1]) @ terms.gather).reshape(*found.shape[:-1], -1)

    def product(self, near: Complexes, far: Complexes, doubled: Complexes, beat: Complexes) -> Complexes:
        """The outputs at 2·near - far. `doubled` is the controls at 2·near, and `beat` at near - far."""
        return self(doubled, far.conj()) + self(beat, near) + self(near, near, far.conj()) / 2


def mixing_hz(hertz: Reals, spacing_hz: float) -> Reals:
    """Where `two_tones` needs a circuit's response, for tones on either side of each frequency."""
    return (_MULTIPLES[:, None] * hertz + _OFFSETS[:, None] * spacing_hz).ravel()


@dataclass(frozen=True, eq=False)
class TwoTones:
    """The waves that leave the output for a unit wave of each tone, as (sideband, sets, frequencies).

    The lower sideband is first.
    """

    tones: Complexes
    products: Complexes

    @property
    def iip3_dbm(self) -> Reals:
        ratio = np.abs(self.tones) / np.maximum(np.abs(self.products), _FAINTEST)
        return np.asarray(dbm(ratio * (2 / VOLTS_PER_ROOT_WATT) ** 2))

    @property
    def gain_db(self) -> Reals:
        return np.asarray(db(np.abs(self.tones) ** 2))

    def figures(self, input_db: float = 0.0, output_db: float = 0.0) -> dict[str, Reals]:
        """Of the worse sideband. The arguments turn a wave's power into the available and the delivered."""
        return {
            "iip3_dbm": self.iip3_dbm.min(axis=0) + input_db,
            "oip3_dbm": (self.iip3_dbm + self.gain_db).min(axis=0) + output_db,
        }


def two_tones(nonlinear: Nonlinear, controls: Reals, response: Complexes) -> TwoTones:
    """`response` is by set and at `mixing_hz`, and `controls` has each set's operating point."""
    count, curvature = controls.shape[1], Curvature.at(nonlinear, controls)
    slopes = np.zeros((len(controls), 1, len(nonlinear.outputs), count))
    slopes[:, 0, nonlinear.slope_output, nonlinear.slope_control] = nonlinear.evaluate(controls.T)[1].T
    response = response[:, :, : 2 + count]
    through = response[..., 2:] @ slopes
    try:
        closed = response + through @ np.linalg.solve(np.eye(count) - through[:, :, 2:], response[:, :, 2:])
    except np.linalg.LinAlgError:
        raise SolveError("the circuit has a pole exactly at a tone or at one of their products") from None
    closed = closed.reshape(len(closed), len(_OFFSETS), -1, *closed.shape[2:]).swapaxes(0, 1)

    def answer(rows: Complexes, outputs: Complexes) -> Complexes:
        return (rows[..., 2:] @ outputs[..., None])[..., 0]

    tones = closed[:2, ..., 2:, 0]
    doubled = answer(closed[4:6], curvature(tones, tones) / 2)[..., 2:]
    beat = answer(closed[6], curvature(tones[1], tones[0].conj()))[..., 2:]
    products = curvature.product(tones, tones[::-1], doubled, np.stack([beat.conj(), beat]))
    return TwoTones(closed[:2, ..., 1, 0], answer(closed[2:4], products)[..., 1])

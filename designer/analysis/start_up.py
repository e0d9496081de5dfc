"""What grows from rest: the circuit's poles, and its loop gain by Bode's return difference 1 + T, which is
the circuit's determinant over that of the same circuit with the transistor's gain switched off.
"""

from functools import cached_property

import numpy as np

from designer.analysis.rest import Rest
from designer.engine.solvers.poles import PoleModel
from instrument.common.arrays import Complexes, Reals

SAME_MODE = 0.25  # a start-up this near the aim, as a share of it, is the one that is tuned
ABOUT = 1 + 2e-3 * np.array([-1.0, 0.0, 1.0])  # times a frequency: the points that `growth` takes
_NEAR = np.geomspace(0.68, 1.35, 70)
_WATCHED, _DAMPED = 7, 0.2  # so many other modes, of those with a lower damping ratio
_NUDGE, _REACH, _SLOWEST = 1e-6, 2e-3, 1e-5


def slopes_of(rest: Rest) -> Reals:
    """The semiconductors' small-signal matrix, by (set of values, 1, output, control)."""
    nonlinear = rest.network.nonlinear
    slopes = np.zeros((len(rest.all_controls), 1, len(nonlinear.outputs), len(nonlinear.controls)))
    slopes[:, 0, nonlinear.slope_output, nonlinear.slope_control] = nonlinear.evaluate(rest.all_controls.T)[
        1
    ].T
    return slopes


def own_gain(rest: Rest) -> np.ndarray:
    """Which outputs are the gain of the transistor that oscillates, as against a buffer's."""
    assert rest.terminals is not None
    gain, each = rest.network.nonlinear.gain, len(rest.terminals.network.nonlinear.outputs)
    return gain & (np.arange(len(gain)) // each == rest.circuit.amplifying[0])


def return_difference(response: Complexes, slopes: Reals, gain: np.ndarray) -> Complexes:
    z, eye = response[..., 2 : 2 + slopes.shape[-1], 2:], np.eye(slopes.shape[-1])
    return np.linalg.det(eye - z @ slopes) / np.linalg.det(eye - z @ (slopes * ~gain[:, None]))


def growth(curve: Complexes) -> Reals:
    """In nepers a cycle, from the zero of the bilinear function through 1 + T at the points `ABOUT`."""
    middle = curve[..., 1]
    below, above = 1 / (curve[..., 0] - middle), 1 / (curve[..., 2] - middle)
    return 2 * np.pi * ((ABOUT[2] - 1) * (above - below) / (2 / middle + above + below)).imag


def _crossings(ends: Complexes) -> Reals:
    """Where the line through each pair on the last axis meets the real axis."""
    first, step = ends[..., 0], ends[..., 1] - ends[..., 0]
    return first.real - first.imag * step.real / step.imag


class StartUp:
    """Of the mode near `hertz`, and of the others that are least damped."""

    def __init__(self, rest: Rest, hertz: float) -> None:
        self.rest, self.gain, self._slopes = rest, own_gain(rest), slopes_of(rest)
        grid = hertz * _NEAR
        curve = return_difference(
            rest.network.responses(grid, rest.values[:1])[0], self._slopes[0], self.gain
        )
        pairs = np.column_stack([np.arange(len(grid) - 1), np.arange(1, len(grid))])
        gains = np.where((curve.imag[:-1] < 0) & (curve.imag[1:] >= 0), 1 - _crossings(curve[pairs]), 0.0)
        best = int(np.where(gains > 1, np.abs(np.log(_NEAR[1:])), np.inf).argmin())
        self.loop_gain = float(gains[best])  # by this factor the transistor's gain could fall
        self.onset_hz, self._pair_hz = (
            float(np.interp(0, curve.imag[pairs[best]], grid[pairs[best]])),
            grid[pairs[best]],
        )

    @cached_property
    def poles(self) -> Complexes:
        """One of each pair, as complex frequencies in hertz. A negative imaginary part is growth."""
        poles = PoleModel(self.rest.network, self.rest.point.slopes).poles / (2j * np.pi)
        return poles[(poles.real >= 0) & (np.abs(poles) > _SLOWEST * self.onset_hz)]

    def figures(self, hertz: float) -> dict[str, Reals]:
        """By set of values, for the mode that runs at `hertz`: its growth in nepers a cycle, and the damping
        ratios of the others. Each pole moves as the zero of the circuit's determinant does.
        """
        rest, poles = self.rest, self.poles
        own = int((np.abs(poles.real / hertz - 1) + (poles.imag >= 0)).argmin())
        ratios = poles.imag / np.abs(poles)
        watched = poles[
            [own, *[n for n in np.argsort(ratios) if n != own and ratios[n] < _DAMPED][:_WATCHED]]
        ]
        response = rest.network.responses(
            np.concatenate([self._pair_hz, watched, watched * (1 + _NUDGE), watched * (1 + _REACH)]),
            rest.values,
        )
        z = response[:, 2:, 2 : 2 + self._slopes.shape[-1], 2:]
        at, beside, further = np.split(np.linalg.det(np.eye(z.shape[2]) - z @ self._slopes), 3, axis=1)
        slope = (beside[0] - at[0]) / _NUDGE
        # A resonance that the transistor hardly sees has a pole beside its zero, and stays as it is.
        seen = (np.abs((further[0] - at[0]) / (slope * _REACH) - 1) < 0.5) | (watched.imag < 0)
        moved = watched * (1 - (at - at[0]) / slope * seen)
        damping = np.full((len(moved), _WATCHED), _DAMPED)
        damping[:, : len(watched) - 1] = np.where(seen, moved.imag / np.abs(moved), _DAMPED)[:, 1:]
        curve = return_difference(response[:, :2], self._slopes, self.gain)
        return {
            "loop_gain_db": 20 * np.log10(np.maximum(1 - _crossings(curve[:, None]), 1e-3)),
            "growth": -2 * np.pi * moved[:, :1].imag / hertz,
            "damping": damping,
        }

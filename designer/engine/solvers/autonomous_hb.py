"""Harmonic balance with the frequency as an unknown, and with the loop turned down to a share of itself."""

from dataclasses import dataclass, replace

import numpy as np

from designer.engine.solvers.harmonics import apply, basis, jacobian, resized, solved
from designer.engine.solvers.periodic_state import Surroundings
from designer.engine.solvers.reduced_circuit import terminate
from designer.engine.solvers.truncation import ORDERS
from instrument.common.arrays import Complexes, Reals

_FIRST_AMPLITUDE_V = 4e-3
_LARGEST_RETUNE = 0.03  # of the frequency, in one Newton step
_LARGEST_REGAIN = 0.7  # of the share's logarithm, in one Newton step
_NUDGE = 1e-7
_SHARE_WEIGHT = 0.5  # of the share's logarithm against the amplitude's, in distances along a path
_ROUGH, _FINE = 0.05, 1e-5


@dataclass(frozen=True, eq=False)
class Swing:
    controls: Complexes
    frequency_hz: float
    share: float  # 1 in the true circuit
    outputs: Complexes | None = None
    steps: int = 0

    @property
    def order(self) -> int:
        return self.controls.shape[1] - 1

    @property
    def size(self) -> float:
        return float(np.linalg.norm(self.controls[:, 1]))

    def at_order(self, order: int) -> "Swing":
        return replace(self, controls=resized(self.controls, order))

    def towards(self, other: "Swing", along: float) -> "Swing":
        own, others = self.controls, resized(other.controls, self.order)
        ratio = other.share / self.share
        return Swing(
            own + along * (others - own),
            self.frequency_hz * (other.frequency_hz / self.frequency_hz) ** float(np.clip(along, -1, 1)),
            self.share * (1 + along * (ratio - 1) if along * (ratio - 1) > 0 else ratio**along),
        )

    def heading_from(self, other: "Swing") -> Reals:
        """The way here from `other`: the fundamental's relative change, then the share's."""
        moved = (self.controls[:, 1] - other.controls[:, 1]) / self.size
        return np.append(moved.view(float), _SHARE_WEIGHT * np.log(self.share / other.share))


class Balance:
    """Newton's method in one set of surroundings, whose response it extrapolates over small retunings.

    The share scales the transistor's gain at every harmonic but DC.
    """

    def __init__(self, around: Surroundings, top_order: int) -> None:
        self.top_order = top_order
        self.around, self.nonlinear = around, around.network.nonlinear
        self._hertz = self._steepest = 1.0
        self._closed = self._slope = self._rest = self._reflections = np.zeros(0, dtype=complex)

    def seed(self, hertz: float, share: float) -> Swing:
        """The shape of the mode that is on the edge here, at an amplitude where the device is linear."""
        point = self.around.point
        self._tune(hertz, ORDERS[0], 0.0)
        loop = self._shared(hertz, share)[0][1] @ point.slopes
        shape = np.linalg.svd(np.eye(len(loop)) - loop)[2][-1].conj()
        gains = point.slopes[self.nonlinear.gain]
        effective_v = np.abs(gains @ shape).max() / np.abs(gains).max()
        controls = resized(point.controls[:, None].astype(complex), ORDERS[0])
        controls[:, 1] = shape * _FIRST_AMPLITUDE_V / max(effective_v, 0.02)
        return Swing(controls, hertz, share)

    def _tune(self, hertz: float, order: int, tolerance: float) -> None:
        if len(self._closed) == order + 1 and self._strain(hertz) <= tolerance:
            return
        harmonics = hertz * np.arange(order + 1)
        both, reflections = self.around.closed(np.append(harmonics, harmonics * (1 + _NUDGE)), keep=False)
        self._hertz, self._closed, self._reflections = hertz, both[: order + 1], reflections[[1, order + 2]]
        self._slope = (both[order + 1 :] - self._closed) / _NUDGE
        self._rest = both[0, 2:, :2] @ self.around.injected(1)[0]
        z, slope = (np.abs(matrix[1:, 2:, 2:]).max(axis=1) for matrix in (self._closed, self._slope))
        self._steepest = float(((slope / (z + 1e-300)).max(axis=1) / np.arange(1, order + 1)).max())

    def _strain(self, hertz: float) -> float:
        """How far the response is extrapolated, against its own size."""
        return abs(hertz / self._hertz - 1) * self._steepest

    def _shared(self, hertz: float, share: float) -> tuple[Complexes, Complexes, Complexes]:
        """Z by harmonic, and its slopes against the logarithms of the frequency and of the share."""
        slope = self._slope[:, 2:, 2:]
        z = self._closed[:, 2:, 2:] + slope * (hertz / self._hertz - 1)
        turned_down = np.outer(np.arange(len(z)) > 0, self.nonlinear.gain)[:, None]
        shares = np.where(turned_down, share, 1.0)
        return z * shares, slope * shares, z * (share * turned_down)

    def solve(
        self, guess: Swing, most_steps: int, heading: Reals | None = None, trusted: Swing | None = None
    ) -> Swing | None:
        """The fundamental keeps the guess's phase, and the share stays fixed.

        With a `heading` the share is free, and the answer is a rough one, found at right angles to it.
        """
        nonlinear, transform = self.nonlinear, basis(guess.order, self.nonlinear.least_samples(guess.order))
        x, hertz, share = guess.controls, guess.frequency_hz, guess.share
        size, tolerance = 2 * x.size, _FINE if heading is None else _ROUGH
        border = _border(guess, heading)
        safe = transform.waveform(x if trusted is None else resized(trusted.controls, guess.order))
        error = 1.0 if heading is None else _ROUGH
        with np.errstate(all="ignore"):
            for count in range(1, most_steps + 1):
                self._tune(hertz, guess.order, 0.15 if error > 0.01 else 3e-4)
                z, by_frequency, by_share = self._shared(hertz, share)
                values, slopes, safe, limited = nonlinear.approach(transform.waveform(x), safe)
                outputs = transform.spectrum(values)
                residual = np.ascontiguousarray(apply(z, outputs) - x.T)
                residual[0] += self._rest
                system = np.empty((size + 2, size + 2), order="F")
                system[:size, :size], system[size:] = jacobian(nonlinear, z, slopes), border
                system[:size, size] = -apply(by_frequency, outputs).ravel().view(float)
                system[:size, size + 1] = -apply(by_share, outputs).ravel().view(float)
                step = solved(system, np.append(residual.view(float), (0, 0)))
                moved, (retune, regain) = step[:size].view(complex).reshape(x.shape), step[size:]
                swing_v = np.abs(x[:, 1]).max()
                error = max(np.abs(moved).max() / min(swing_v, 0.1), 100 * abs(retune), abs(regain))
                if not error < 1e5:
                    return None
                step *= min(
                    1,
                    _LARGEST_RETUNE / abs(retune),
                    _LARGEST_REGAIN / abs(regain),
                    0.5 * swing_v / np.abs(moved[:, 1:]).max(),
                )
                x, hertz, share = x + moved, hertz * (1 + step[size]), share * np.exp(step[size + 1])
                exact = heading is not None or self._strain(hertz) < 1e-3
                if error < tolerance and exact and not limited:
                    values = values + nonlinear.change(slopes, transform.waveform(moved))
                    return Swing(x, float(hertz), float(share), transform.spectrum(values), count)
        return None


class PaddedBalance(Balance):
    """Here the share scales both reflections at the fundamental, as pads would."""

    def _shared(self, hertz: float, share: float) -> tuple[Complexes, Complexes, Complexes]:
        away = hertz / self._hertz - 1
        slope = self._slope[:, 2:, 2:].copy()
        z, by_share = self._closed[:, 2:, 2:] + slope * away, np.zeros_like(slope)
        both = np.array([away, away + _NUDGE])[:, None, None]
        gamma = self._reflections[0] + (self._reflections[1] - self._reflections[0]) * (both / _NUDGE)
        padded = terminate(self._closed[1] + self._slope[1] * both, (share - 1) * gamma)
        z[1], slope[1] = padded[0, 2:, 2:], (padded[1, 2:, 2:] - padded[0, 2:, 2:]) / _NUDGE
        by_share[1] = share * padded[0, 2:, :2] @ gamma[0] @ padded[0, :2, 2:]
        return z, slope, by_share


def _border(guess: Swing, heading: Reals | None) -> Reals:
    """The two equations that go with the two further unknowns."""
    rows = np.zeros((2, *guess.controls.shape), dtype=complex)
    rows[0, :, 1] = 1j * guess.controls[:, 1] / guess.size
    share_weight = 1.0
    if heading is not None:
        rows[1, :, 1], share_weight = heading[:-1].view(complex) / guess.size, _SHARE_WEIGHT * heading[-1]
    return np.concatenate([rows.reshape(2, -1).view(float), [[0, 0], [0, share_weight]]], axis=1)

"""A device between two networks, small-signal, for many sets of part values at once."""

from typing import Any

import numpy as np

from designer.matching.response import Response
from instrument.common.arrays import Complexes, Reals
from instrument.rf import twoport


def squared(value: Any) -> Reals:
    return value.real**2 + value.imag**2


class Cascade:
    """Every array has the shape of the networks' responses; `s` runs over their last axis."""

    def __init__(self, s: Complexes, before: Response, after: Response) -> None:
        self.before, self.after = before, after
        self.s11, self.s12, self.s21, self.s22 = twoport.entries(s)
        self.source, self.load = before.inner, after.inner
        self.at_input, self.at_output = 1 - self.s11 * self.source, 1 - self.s22 * self.load
        cross = self.s12 * self.s21
        returned = cross * self.load / self.at_output
        self.gamma_in = self.s11 + returned
        self.gamma_out = self.s22 + cross * self.source / self.at_input
        self.delta = (self.at_input - returned * self.source) * self.at_output
        self.passed = before.through * after.through / self.delta
        self._seen_outside: tuple[Complexes, Complexes, Complexes] | None = None

    @property
    def gain(self) -> Reals:
        return squared(self.passed * self.s21)

    @property
    def device_gain(self) -> Reals:
        """From the input connector's available power to what the device delivers."""
        return squared(self.before.through * self.s21 / self.delta) * (1 - squared(self.load))

    def input_reflection(self, shift: Any = 0.0) -> Complexes:
        """At the connector. `shift` is what the drive adds to the device's own."""
        gamma = self.gamma_in + shift
        return self.before.outer + self.before.through**2 * gamma / (1 - self.source * gamma)

    def output_reflection(self) -> Complexes:
        return self.after.outer + self.after.through**2 * self.gamma_out / (1 - self.load * self.gamma_out)

    def noise_factor(self, device_factor: Reals, warmth: float) -> Reals:
        """`warmth` is the networks' temperature over 290 K."""
        kept, after = self.before.efficiency, self.after
        absorbed = (1 - squared(self.gamma_out)) * squared(after.through / (1 - self.load * self.gamma_out))
        from_output = 1 - squared(self.output_reflection()) - absorbed
        return 1 + warmth * (1 / kept - 1 + from_output / self.gain) + (device_factor - 1) / kept

    def _whole(self) -> tuple[Complexes, Complexes, Complexes]:
        if self._seen_outside is None:
            cross = self.passed**2 * self.s12 * self.s21
            self._seen_outside = self.input_reflection(), self.output_reflection(), cross
        return self._seen_outside

    def most_reflected(self) -> Reals:
        """The larger of |S11|² and |S22|² at the connectors."""
        s11, s22, _ = self._whole()
        return np.maximum(squared(s11), squared(s22))

    # Far from the band both connectors reflect nearly all, and the textbook forms of μ and K cancel to noise.
    def mu(self) -> Reals:
        s11, s22, cross = self._whole()
        room = 1 - squared(s11)
        return room / (np.abs(s22 * room + cross * np.conj(s11)) + np.abs(cross) + 1e-300)

    def rollett_k(self) -> Reals:
        s11, s22, cross = self._whole()
        rooms = 1 - squared(s11), 1 - squared(s22)
        product = np.abs(rooms[0] * rooms[1]) * np.sign(np.minimum(*rooms))
        return (product + squared(cross) - 2 * (s11 * s22 * np.conj(cross)).real) / (
            2 * np.abs(cross) + 1e-300
        )

    def loop_margins(self, phase_share: float) -> tuple[Reals, Reals]:
        """How far each port's loop gain is from starting an oscillation: 0 at the edge, 1 without feedback.

        Positive at every frequency is enough for stability. A smaller `phase_share` leans less on the
        loop's phase, which a coarse grid cannot follow.
        """

        def margin(loop: Complexes, without_feedback: Complexes) -> Reals:
            danger = (1 - phase_share) * np.abs(loop) + phase_share * loop.real
            return np.arcsinh((1 - danger) / np.clip(np.abs(without_feedback), 0.01, 0.2))

        return (
            margin(self.source * self.gamma_in, self.at_input),
            margin(self.load * self.gamma_out, self.at_output),
        )

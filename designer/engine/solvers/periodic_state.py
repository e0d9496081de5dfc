"""A periodic solution inside the device, and how it answers small disturbances."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from designer.engine.solvers.dc import OperatingPoint
from designer.engine.solvers.floquet import growing_disturbances
from designer.engine.solvers.harmonics import Basis, apply, basis
from designer.engine.solvers.reduced_circuit import VOLTS_PER_ROOT_WATT, ReducedCircuit, diagonal, terminate
from designer.engine.state import Sidebands
from designer.engine.terminations import Terminations, reflections
from instrument.common.arrays import Complexes, Reals
from instrument.common.units import Z0
from instrument.errors import SolveError


@dataclass(frozen=True, eq=False)
class Surroundings:
    """Everything around the semiconductors."""

    network: ReducedCircuit
    point: OperatingPoint
    terminations: Terminations

    def closed(
        self, frequencies_hz: Reals, noise: bool = False, keep: bool = True
    ) -> tuple[Complexes, Complexes]:
        """The terminated response and the reflection matrices, at frequencies of either sign or zero."""
        magnitudes = np.abs(frequencies_hz)
        alternating = magnitudes > 0
        reflection = np.empty((len(magnitudes), 2, 2), dtype=complex)
        reflection[~alternating] = self.point.feed.reflection
        reflection[alternating] = diagonal(reflections(self.terminations, magnitudes[alternating]))
        if not np.isfinite(reflection).all():
            raise SolveError("a termination has no finite value at one of the frequencies")
        response = terminate(self.network.response(magnitudes, noise, keep), reflection)
        if (negative := frequencies_hz < 0).any():
            response[negative], reflection[negative] = response[negative].conj(), reflection[negative].conj()
        return response, reflection

    def injected(self, order: int, waves: tuple[complex, complex] = (0, 0)) -> Complexes:
        """The supplies and the two drives, as coefficients of g by harmonic and port."""
        g = np.zeros((order + 1, 2), dtype=complex)
        g[0] = self.point.feed.launch @ self.point.supply_v
        g[1] = waves
        g[1] *= VOLTS_PER_ROOT_WATT / 2
        return g

    def at_ports(
        self, response: Complexes, reflection: Complexes, g: Complexes, outputs: Complexes
    ) -> dict[str, Any]:
        """A steady state's waves and DC readings."""
        b = apply(response[:, :2], np.concatenate([g.T, outputs]))
        a = g + apply(reflection, b.T)
        current_a, port_v = (a[0] - b[0]).real / Z0, (a[0] + b[0]).real
        a[0] = b[0] = 0
        return {
            "a": a * (2 / VOLTS_PER_ROOT_WATT),
            "b": b * (2 / VOLTS_PER_ROOT_WATT),
            "current_a": current_a,
            "port_v": port_v,
            "dc_power_w": float(self.point.supply_v @ current_a),
        }


@dataclass(frozen=True, eq=False)
class PeriodicState:
    """Disturbances live on the sidebands k·f0 + offset, for k from -K to K."""

    surroundings: Surroundings
    frequency_hz: float
    controls: Complexes
    # What the first control's fundamental would be in a linear device. None in an oscillator.
    linear_drive: complex | None = None
    sampled: Basis | None = None  # where it was solved on fewer samples than usual
    start: Any = field(default=None, repr=False)  # what its solver keeps for a state near it

    @property
    def order(self) -> int:
        return self.controls.shape[1] - 1

    @property
    def basis(self) -> Basis:
        return self.sampled or basis(
            self.order, self.surroundings.network.nonlinear.least_samples(self.order)
        )

    @property
    def waveform(self) -> Reals:
        return self.basis.waveform(self.controls)

    @cached_property
    def slope_spectra(self) -> Complexes:
        """[harmonic from -2K to 2K, slope]"""
        slopes = self.surroundings.network.nonlinear.evaluate(self.waveform)[1]
        wide = self.basis.wide_spectrum(slopes).T
        return np.concatenate([wide[:0:-1].conj(), wide])

    def frequencies(self, offset_hz: float) -> Reals:
        return np.arange(-self.order, self.order + 1) * self.frequency_hz + offset_hz

    def mixing(self, response: Complexes) -> Complexes:
        """[sideband, row of the response, control, sideband]: the effect of a control through the outputs."""
        nonlinear, sides = self.surroundings.network.nonlinear, np.arange(2 * self.order + 1)
        converted = self.slope_spectra[sides[:, None] - sides + 2 * self.order].transpose(0, 2, 1)
        weights = response[:, :, 2 + nonlinear.slope_output]
        return np.stack([weights[:, :, span] @ converted[:, span] for span in nonlinear.slopes_of], axis=2)

    def equations(self, mixing: Complexes) -> Complexes:
        """I - Z·Y, with rows and columns both by (sideband, control)."""
        size = len(mixing) * len(self.controls)
        return np.eye(size) - mixing[:, 2:].transpose(0, 1, 3, 2).reshape(size, size)

    @cached_property
    def _phase_error(self) -> tuple[Complexes, Complexes]:
        """A shift in time, and what aliasing leaves of it in the equations, where it should leave nothing."""
        both = np.concatenate([self.controls[:, :0:-1].conj(), self.controls], axis=1)
        shift = (both * np.arange(-self.order, self.order + 1)).T.ravel()
        shift /= np.linalg.norm(shift)
        response, _ = self.surroundings.closed(self.frequencies(0.0), keep=False)
        return shift, self.equations(self.mixing(response)) @ shift

    def exact_equations(self, mixing: Complexes) -> Complexes:
        """`equations`, with an oscillator's phase left perfectly free."""
        equations = self.equations(mixing)
        if self.linear_drive is None:
            shift, error = self._phase_error
            equations -= np.outer(error, shift.conj())
        return equations

    def sensitivity(self, response: Complexes, sidebands: list[int], ports: list[int]) -> Complexes:
        """[i, sideband, column of the response]: the effect of each on b at `sidebands[i]` and `ports[i]`."""
        mixing, rows = self.mixing(response), self.order + np.array(sidebands)
        reads = mixing[rows, ports].transpose(0, 2, 1).reshape(len(rows), -1)
        try:
            adjoint = np.linalg.solve(self.exact_equations(mixing).T, reads.T)
        except np.linalg.LinAlgError:
            raise SolveError("the steady state has a pole exactly at this offset") from None
        effect = (
            adjoint.reshape(len(response), -1, len(rows)).transpose(0, 2, 1) @ response[:, 2:]
        ).transpose(1, 0, 2)
        effect[np.arange(len(rows)), rows] += response[rows, ports]
        return effect

    def sidebands(self, offset_hz: float) -> Sidebands:
        if self.linear_drive is None and offset_hz == 0:
            raise SolveError("a probe at an oscillator's own frequency would lock it: give it an offset")
        response, _ = self.surroundings.closed(self.frequencies(offset_hz))
        effect = self.sensitivity(response, [1, 1, -1, -1], [0, 1, 0, 1])[:, self.order + 1, :2]
        return Sidebands(effect[:2], effect[2:].conj())

    def is_stable(self) -> bool:
        return growing_disturbances(self) == 0

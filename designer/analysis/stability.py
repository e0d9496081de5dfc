"""Whether a finished amplifier oscillates: at rest between its own ports, under drive, and with any load."""

from dataclasses import dataclass, replace

import numpy as np

from designer.analysis.context import Context
from designer.analysis.rest import Rest
from designer.analysis.simulation import SimulatedCircuit
from designer.analysis.targets import spread_out
from designer.circuit.admittances import LineModel, Sweep
from designer.circuit.graph import Role
from designer.circuit.small_signal import SmallSignal, squared
from designer.engine.solvers.poles import PoleModel
from instrument.common.arrays import Complexes, Reals
from instrument.common.units import Z0
from instrument.errors import SolveError
from instrument.rf import twoport

VIA_ERROR_H = 0.1e-9  # how far a real board's ground inductance may be from the model's
_LOWEST_HZ, _HIGHEST_HZ = 1e6, 2e11
_PER_DECADE = 150
_DRIVEN_POINTS = 3
_LINEAR_DB = 0.003  # with less compression, the drive cannot pump anything


@dataclass(frozen=True)
class StabilityReport:
    from_hz: float
    to_hz: float
    unstable_hz: tuple[float, ...]  # at rest, with the vias as modelled or off either way
    stable_under_drive: bool | None  # None where there is no card to tell, or the test could not be settled
    least_mu: float
    least_mu_hz: float
    reflection_gain_hz: float | None  # where a connector returns most over what it gets, if anywhere
    least_mu_vias_off: float
    unsettled: bool = False  # the test under drive gave no answer

    @property
    def stable(self) -> bool:
        return not self.unstable_hz and self.stable_under_drive is not False

    @property
    def unconditional(self) -> bool:
        return self.stable and self.least_mu >= 1


def log_grid(low: float, high: float, per_decade: float) -> Reals:
    return np.geomspace(low, high, max(int(per_decade * np.log10(high / low)), 1) + 1)


def span_hz(context: Context, admittance: Complexes | None = None) -> tuple[float, float] | None:
    """From 1 MHz to where the device's gain ends, as far as it is known. `admittance` is a card's on
    `top_grid`.
    """
    if context.transistor.band_hz is None:
        return None
    (low, high), lowest = context.transistor.band_hz, min(_LOWEST_HZ, context.hertz[0] / 100)
    if admittance is None:
        return max(low, lowest), high
    loss = np.linalg.eigvalsh(admittance + twoport.adjoint(admittance))
    active = loss[:, 0] < -1e-3 * loss[:, -1]
    hertz = top_grid(context)
    last = hertz[min(np.flatnonzero(active).max(initial=0) + 1, len(hertz) - 1)]
    return lowest, float(max(last, 4 * context.hertz[-1]))


def top_grid(context: Context) -> Reals:
    return log_grid(context.hertz[-1], _HIGHEST_HZ, 20)


def dense_grid(context: Context, span: tuple[float, float]) -> Reals:
    knee = float(np.clip(context.hertz[0] / 30, *span))
    grids = log_grid(span[0], knee, _PER_DECADE / 4), log_grid(knee, span[1], _PER_DECADE), context.checked_hz
    return np.unique(np.concatenate(grids))


def line_models(rest: Rest) -> list[LineModel]:
    """Lines must pass both as the netlist has them and by their formulas."""
    return (
        ["netlist", "microstrip"] if any(part.kind == "line" for part in rest.circuit.parts) else ["netlist"]
    )


def wide_answers(rest: Rest, hertz: Reals) -> dict[tuple[LineModel, float], SmallSignal]:
    """By line model and error of the vias, the netlist's own first."""
    admittances, library = rest.transistors(hertz, rows=1)[0], rest.context.library
    vias = any(part.role is Role.GROUNDING for part in rest.circuit.parts)
    return {
        (lines, offset_h): SmallSignal(
            rest.circuit,
            Sweep(library, hertz, lines, offset_h).stamps(rest.circuit, rest.values[:1]),
            admittances,
        )
        for lines in line_models(rest)
        for offset_h in ((0.0, VIA_ERROR_H, -VIA_ERROR_H) if vias else (0.0,))
    }


def _matched(terminals: int) -> Complexes:
    """A device whose S is zero: 50 Ω from each other terminal to the common one."""
    across = np.insert(np.eye(terminals - 1), 2, -1, axis=1)
    return np.asarray(across.T @ across / Z0, dtype=complex)


def encirclements(answer: SmallSignal) -> Reals:
    """For each set and interval: whether det(I - S·Γ) crosses the negative real axis, and which way.

    S is the transistors' and Γ that of all around them. It is the nodal determinant over that of the
    same circuit with 50 Ω in their place, so the passives' own sharp resonances cancel.
    """
    matched = [_matched(len(block))[..., None, None] + 0 * block[:, :, :1] for block in answer.blocks]
    ratio = answer.determinant_phase / SmallSignal(answer.circuit, answer.stamps, matched).determinant_phase
    for y in answer.blocks:
        if len(y) == 3:
            ratio = ratio / ((1 + Z0 * y[0, 0]) * (1 + Z0 * y[1, 1]) - Z0**2 * y[0, 1] * y[1, 0])
        else:
            ports = np.delete(np.delete(y, 2, axis=0), 2, axis=1).transpose(2, 3, 0, 1)
            ratio = ratio / np.linalg.det(np.eye(len(y) - 1) + Z0 * ports)
    return np.rint(np.diff(np.angle(ratio), axis=-1) / (2 * np.pi))


def _crossing_hz(crossings: Reals, hertz: Reals) -> tuple[float, ...]:
    net = int(crossings.sum())
    return tuple(hertz[:-1][np.sign(crossings[0]) == np.sign(net)][: abs(net)].tolist()) if net else ()


def unstable_modes(rest: Rest, hertz: Reals) -> tuple[float, ...]:
    """At rest. A card gives the circuit's poles. Measured data gives Nyquist's test within its band, with the
    device taken as stable in 50 Ω, where it was measured.
    """
    if not rest.context.has_card:
        return _crossing_hz(encirclements(rest.small_signal(hertz)), hertz)
    growing = PoleModel(rest.network, rest.point.slopes).growing
    fastest = sorted(growing[growing.imag >= 0], key=lambda pole: -pole.real)
    return tuple(float(pole.imag / (2 * np.pi)) for pole in fastest)


def at_rest(rest: Rest, span: tuple[float, float]) -> StabilityReport:
    hertz = dense_grid(rest.context, span)
    answers = wide_answers(rest, hertz)
    nominal, *others = answers.values()
    mu = np.min([answer.mu[0] for (_, offset_h), answer in answers.items() if not offset_h], axis=0)
    returned = np.maximum(squared(nominal.s11), squared(nominal.s22))[0]
    gain_hz = float(hertz[returned.argmax()]) if returned.max() > 1.02 else None
    unstable_hz = unstable_modes(rest, hertz)
    for other in others:
        # It has the nominal circuit's unstable poles, unless its determinant turns more often about zero.
        if not unstable_hz and min(other.mu.min(), nominal.mu.min()) < 1:
            unstable_hz = _crossing_hz(encirclements(other) - encirclements(nominal), hertz)
    least_off = min(float(answer.mu.min()) for answer in answers.values())
    return StabilityReport(
        *span, unstable_hz, None, float(mu.min()), float(hertz[mu.argmin()]), gain_hz, least_off
    )


def examine(simulated: SimulatedCircuit, span: tuple[float, float]) -> StabilityReport:
    """Under drive, it looks for subharmonic and parametric oscillation at the band's ends and middle."""
    found, driven = at_rest(simulated.rest, span), simulated.driven
    if found.unstable_hz or driven is None:
        return found
    if (
        np.abs(simulated.figures["compression_db"][0]).max() < _LINEAR_DB
        and simulated.figures["harmonics_dbc"][0].max() < -40
    ):
        return replace(found, stable_under_drive=True)
    try:
        states = (driven.states[place] for place in spread_out(len(driven.states), _DRIVEN_POINTS))
        return replace(found, stable_under_drive=all(state.stable for state in states))
    except SolveError:
        return replace(found, unsettled=True)

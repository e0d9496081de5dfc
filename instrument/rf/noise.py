"""Noise of linear two-ports. Noise factors are ratios, not decibels.

A correlation matrix is that of the noise waves `c` in `b = S·a + c`, in units of k·T0 for each hertz
(Wedge and Rutledge, "Wave techniques for noise modeling and measurement", IEEE Trans. MTT, 1992).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from instrument.common.arrays import Complexes
from instrument.common.units import T0, Z0
from instrument.rf.twoport import adjoint, cascade, entries, matrix


@dataclass(frozen=True)
class NoiseParameters:
    """Numbers, or arrays over frequency."""

    fmin: Any  # the least noise factor
    gamma_opt: Any  # the source that gives it
    rn_ohm: Any


def noise_factor(noise: NoiseParameters, source: Any = 0.0) -> Any:
    """F = Fmin + 4·(Rn/Z0)·|Γs − Γopt|² / ((1 − |Γs|²)·|1 + Γopt|²) (Pozar, Microwave Engineering)."""
    return noise.fmin + _steepness(noise) * np.abs(source - noise.gamma_opt) ** 2 / (1 - np.abs(source) ** 2)


def _steepness(noise: NoiseParameters) -> Any:
    return 4 * noise.rn_ohm / Z0 / np.abs(1 + noise.gamma_opt) ** 2


def lange_ratio(noise: NoiseParameters) -> Any:
    """4·Rn·Gopt / (Fmin − 1): 1 or more, and up to 2 in a transistor (Pospieszalski, 1989)."""
    return _steepness(noise) * (1 - np.abs(noise.gamma_opt) ** 2) / np.maximum(noise.fmin - 1, 1e-12)


def friis(*stages: tuple[Any, Any]) -> Any:
    """F = F1 + (F2 − 1)/G1 + ... (Friis, 1944), for stages of (F, available gain) at the source each sees."""
    total, gain_so_far = 1.0, 1.0
    for factor, gain in stages:
        total = total + (factor - 1) / gain_so_far
        gain_so_far = gain_so_far * gain
    return total


def passive_correlation(s: Any, kelvin: float = T0) -> Complexes:
    """C = (I − S·Sᴴ)·T/T0 (Bosma, 1967): a passive network gives off as much noise as it would absorb."""
    return (np.eye(2) - s @ adjoint(s)) * (kelvin / T0)


def correlation(s: Any, noise: NoiseParameters) -> Complexes:
    """The noise parameters as two waves at the input (Meys, 1978), carried out through S."""
    steep, excess = _steepness(noise), noise.fmin - 1
    cross = -steep * noise.gamma_opt
    at_input = matrix(
        excess + steep * np.abs(noise.gamma_opt) ** 2, cross, np.conj(cross), steep - excess
    )  # of a wave into port 1, and one out of it
    outward = matrix(s[..., 0, 0], 1, s[..., 1, 0], 0)
    return outward @ at_input @ adjoint(outward)


def noise_parameters(s: Any, waves: Any) -> NoiseParameters:
    """The inverse of `correlation`: the noise parameters for the correlation matrix `waves`."""
    inward = matrix(0, 1 / s[..., 1, 0], 1, -s[..., 0, 0] / s[..., 1, 0])
    into, cross, _, out_of = entries(inward @ waves @ adjoint(inward))
    total = into.real + out_of.real
    steep = (total + np.sqrt(np.maximum(total**2 - 4 * np.abs(cross) ** 2, 0))) / 2
    gamma_opt = -cross / np.where(steep > 0, steep, 1)
    return NoiseParameters(1 + steep - out_of.real, gamma_opt, steep * Z0 / 4 * np.abs(1 + gamma_opt) ** 2)


def cascade_noisy(*networks: tuple[Any, Any]) -> tuple[Complexes, Complexes]:
    """The (S, correlation) of a chain of (S, correlation). Unlike `friis`, it allows |Γout| ≥ 1."""
    s, waves = networks[0]
    for right, right_waves in networks[1:]:
        loop = 1 / (1 - s[..., 1, 1] * right[..., 0, 0])
        back, forth = s[..., 0, 1] * loop, right[..., 1, 0] * loop
        from_left = matrix(1, back * right[..., 0, 0], 0, forth)
        from_right = matrix(back, 0, forth * s[..., 1, 1], 1)
        waves = from_left @ waves @ adjoint(from_left) + from_right @ right_waves @ adjoint(from_right)
        s = cascade(s, right)
    return s, waves


def chain_noise_factor(before: Any, s: Any, noise: NoiseParameters, after: Any, kelvin: float = T0) -> Any:
    """The noise factor, from a 50 Ω source, of a device between two passive networks."""
    whole, waves = cascade_noisy(
        (before, passive_correlation(before, kelvin)),
        (s, correlation(s, noise)),
        (after, passive_correlation(after, kelvin)),
    )
    return 1 + waves[..., 1, 1].real / np.abs(whole[..., 1, 0]) ** 2

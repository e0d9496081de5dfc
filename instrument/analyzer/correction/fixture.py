"""From the coaxial planes to the device's own. Each half R has port 1 coaxial and port 2 at the device."""

import warnings
from typing import Any

import numpy as np

from instrument.common.arrays import Complexes
from instrument.common.units import Z0
from instrument.rf.twoport import deembed, determinant, entries, flip, matrix, renormalise

NO_FIXTURE = matrix(0, 1, 1, 0)


def from_match(gamma0: Any, standard_ohm: float = Z0) -> Complexes:
    """(24), from the reading of a matched microstrip. Exact only where the junction is a shunt."""
    ratio = Z0 / standard_ohm
    through = (1 + gamma0) * np.sqrt(ratio)
    return _to_50_ohm(matrix(gamma0, through, through, (1 + gamma0) * ratio - 1), standard_ohm)


def from_lines(
    thru: Complexes, reflect: Complexes, line: Complexes, line_rad: float, standard_ohm: float = Z0
) -> tuple[Complexes, Complexes]:
    """Both halves by thru-reflect-line, for each of a stack of readings. The reflect is near a short."""
    from skrf import Frequency, Network
    from skrf.calibration import TRL

    rows = Frequency.from_f(np.arange(1.0, len(thru) + 1), unit="Hz")

    def network(s: Any) -> Any:
        return Network(frequency=rows, s=np.broadcast_to(s, thru.shape).copy(), z0=Z0)

    delay = np.exp(-1j * line_rad)
    nothing = Network(frequency=rows, s=np.zeros(len(thru), dtype=complex), z0=Z0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = TRL(
            measured=[network(thru), network(reflect), network(line)],
            ideals=[network(NO_FIXTURE), network(-np.eye(2)), network(matrix(0, delay, delay, 0))],
            switch_terms=(nothing, nothing),
        ).coefs
    outer, inner, tracking = (
        [found[f"{way} {name}"] for way in ("forward", "reverse")]
        for name in ("directivity", "source match", "reflection tracking")
    )
    first = _root_near(tracking[0], np.sqrt(tracking[0][0]))
    second = _root_near(tracking[1], thru[:, 1, 0] * (1 - inner[0] * inner[1]) / first)
    return (
        _to_50_ohm(matrix(outer[0], first, first, inner[0]), standard_ohm),
        _to_50_ohm(matrix(outer[1], second, second, inner[1]), standard_ohm),
    )


def _root_near(square: Any, estimate: Any) -> Any:
    return estimate * np.sqrt(square / estimate**2)


def _to_50_ohm(half: Complexes, standard_ohm: float) -> Complexes:
    return renormalise(half, (Z0, standard_ohm), Z0)


def behind(transmission: complex, half: Complexes) -> Complexes:
    """The half as seen from a plane that lies a matched line of this transmission inside its connector."""
    return half * matrix(transmission**-2, 1 / transmission, 1 / transmission, 1)


def remove(s: Complexes, halves: tuple[Complexes, Complexes]) -> Complexes:
    """(25), with the output half turned round."""
    return deembed(halves[0], s, flip(halves[1]))


def inner_waves(half: Complexes, a: Any, b: Any) -> tuple[Any, Any]:
    """(25) applied to the waves: from those at the coaxial plane to those at the device."""
    r11, r12, r21, r22 = entries(half)
    leaving = (b - r11 * a) / r12
    return r21 * a + r22 * leaving, leaving


def target(half: Complexes, coaxial: Any) -> Any:
    """(26) in its second form: what the device sees of a side whose coaxial-plane reflection is given."""
    r11, _, _, r22 = entries(half)
    return (r22 - determinant(half) * coaxial) / (1 - r11 * coaxial)


def transmission(half: Complexes, coaxial: Any) -> Any:
    """The wave injected at the device for each one injected at the coaxial plane."""
    return half[..., 1, 0] / (1 - half[..., 0, 0] * coaxial)


def coaxial_for(half: Complexes, gamma: Any) -> Any:
    """The coaxial-plane reflection that shows the device `gamma`.

    With the other side's half turned round, this is also (26) in its first form.
    """
    r11, _, _, r22 = entries(half)
    return (r22 - gamma) / (determinant(half) - r11 * gamma)

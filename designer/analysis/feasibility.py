"""Why no passive network can present some targets."""

import numpy as np

from designer.analysis.targets import MOST_REFLECTION, mismatch, reachable
from instrument.common.arrays import Complexes, Reals
from instrument.common.quantities import format_quantity
from instrument.common.units import db, impedance


def obstacles(side: str, hertz: Reals, targets: Complexes) -> list[str]:
    """Sentences on what stands between one side's targets and any network. `side` is "source" or "load"."""
    found = []
    worst = int(np.abs(targets).argmax())
    size, where = abs(targets[worst]), format_quantity(float(hertz[worst]), "Hz")
    if size >= 1:
        found.append(
            f"The {side} target at {where} has |Γ| = {size:.3f}. A passive network stays below 1: "
            "it cannot have zero or negative resistance."
        )
    elif size > MOST_REFLECTION:
        found.append(
            f"The {side} target at {where} has |Γ| = {size:.3f}: so little resistance "
            "that the parts' own loss takes most of the signal."
        )
    if hertz.size > 1:
        order = np.argsort(hertz)
        found += _band_obstacles(side, hertz[order], reachable(targets[order]))
    return found


def bode_fano_floor(hertz: Reals, targets: Complexes) -> tuple[float, float]:
    """The Q of the load that the targets would match, and the least mismatch over the band for that Q.

    A target is the conjugate of that load. Its Q comes from its reactance and the reactance's slope,
    as a series or as a parallel circuit, whichever asks less.
    """
    load, middle = np.conj(impedance(targets)), float(np.sqrt(hertz[0] * hertz[-1]))
    qualities = []
    for immittance in (load, 1 / load):
        slope, centre = np.polyfit(hertz / middle - 1, immittance.imag, 1)
        if slope > 0:
            qualities.append((slope + abs(centre)) / (2 * immittance.real.mean()))
    if not qualities:
        return 0.0, 0.0
    q = float(min(qualities))
    return q, float(np.exp(-np.pi * middle / (q * (hertz[-1] - hertz[0]))))


def _band_obstacles(side: str, hertz: Reals, targets: Complexes) -> list[str]:
    q, floor = bode_fano_floor(hertz, targets)
    width = 100 * (hertz[-1] - hertz[0]) / np.sqrt(hertz[0] * hertz[-1])
    if floor > 0.03:
        return [
            f"The band is too wide for the {side} targets' Q: "
            f"they span {width:.0f} % with a Q of about {q:.1f}. "
            f"By the Bode-Fano limit, no lossless network of any size keeps the mismatch under {floor:.2f} "
            f"(a return loss of {-db(floor**2):.1f} dB). Narrow the band, or accept mismatch or loss."
        ]
    steps = np.abs(mismatch(targets[1:], targets[:-1]))
    # A lossless network's reflection, against the power it passes, always turns clockwise.
    turn = np.angle(targets[1:] * np.conj(targets[:-1])) * np.abs(targets[1:] * targets[:-1])
    if turn.sum() > 0.03 and steps.sum() > 0.1:
        return [
            f"The {side} targets run anticlockwise round the Smith chart as frequency rises. A passive "
            "network's reflection runs clockwise, so it can only loop around them."
        ]
    jump = int(steps.argmax())
    if steps[jump] > 0.15 and steps[jump] > 4 * np.log(hertz[jump + 1] / hertz[jump]):
        low, high = (format_quantity(float(f), "Hz") for f in hertz[jump : jump + 2])
        return [
            f"The {side} targets jump by {abs(targets[jump + 1] - targets[jump]):.2f} between {low} and "
            f"{high}: faster than a network of a few low-loss parts can follow."
        ]
    return []

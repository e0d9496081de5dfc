"""What may be added to a plain amplifier: degeneration, feedback, damping and filters.

A new way is one entry here. Its starting values are heuristics, which a fit then moves.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from designer.circuit.graph import Component, Role
from designer.circuit.parts import PartLibrary
from designer.topologies.ladders import LadderFactory, uses_stubs
from designer.topologies.wiring import Branch, series, shunt, stub
from instrument.common.quantities import format_quantity

# Where its branches go. A "terminal" is the transistor's; the others on a side belong to that side's ladder.
Site = Literal["common", "feedback", "upper base", "terminal", "choke", "feed", "behind bypass", "connector"]
_TRACK_H = 2.5e-9  # the most that a short track gives
_DEGENERATION_OHM = 4.0
_ENVELOPE_OHM = 1.6


@dataclass(frozen=True)
class Addition:
    slot: str  # a transistor takes one addition in each slot
    name: str
    site: Site
    branches: tuple[Branch, ...]
    purpose: str  # goes on from the parts' names
    side: str = ""  # "input" or "output"
    damps: str = ""  # "below" or "above", for one that does nothing else but damp on that side of the band


def degeneration(library: PartLibrary, lead_is_fixed: bool) -> Iterator[Addition]:
    role, henries = Role.DEGENERATION, _DEGENERATION_OHM / library.omega
    inductive = (
        "under the common pin: series feedback that adds no noise. It raises the input's resistance, so that "
        "the best source for noise also matches, and it steadies the stage in the band"
    )
    if not lead_is_fixed:
        if henries < 2 * _TRACK_H:
            yield Addition(
                "degeneration L", "track", "common", (series(library.track(henries, role)),), inductive
            )
        if henries > library.package.henries[0] / 2:
            coil = library.inductor(_DEGENERATION_OHM, role, (0.2, 60.0))
            yield Addition("degeneration L", "inductor", "common", (series(coil),), inductive)
    resistor = library.resistor(_DEGENERATION_OHM, role, (1.0, 68.0))
    resistive = "under the common pin: series feedback that trades gain for a better, flatter input match"
    yield Addition("degeneration R", "R", "common", (series(resistor),), resistive)
    bypass = library.capacitor(3 * _DEGENERATION_OHM, role, (0.5, 300.0))
    peaked = (
        "under the common pin: series feedback at low frequencies, which the capacitor lifts at high ones"
    )
    yield Addition("degeneration R", "R∥C", "common", (series(resistor, bypass),), peaked)


def feedback(library: PartLibrary, gain_db: float) -> Iterator[Addition]:
    """A stage matched by shunt feedback has about R = Z0·(1 + |S21|)."""
    role, ohms = Role.FEEDBACK, library.options.connector_impedance * (1 + 10 ** (gain_db / 20))
    resistor = library.resistor(ohms, role, (47.0, 2e4))
    block = library.capacitor(ohms / 20 * library.band_hz[0] / library.hertz, role, (1.0, 3000.0))
    purpose = (
        "from the output back to the input: shunt feedback that matches both ports and steadies the stage"
    )
    yield Addition("feedback", "R+C", "feedback", (shunt(resistor, block),), purpose)
    coil = library.inductor(ohms / 4, role, (2.0, 2000.0))
    purpose += ", and that the inductor weakens at high frequencies"
    yield Addition("feedback", "R+L+C", "feedback", (shunt(resistor, coil, block),), purpose)


def damping(ladders: LadderFactory, side: str) -> Iterator[Addition]:
    library, z = ladders.library, ladders.ohms

    def r(ohms: float, most: float = 3000.0) -> Component:
        return library.resistor(ohms, Role.DAMPING, (1.0, most))

    def coil(ohms: float) -> Component:
        return library.inductor(ohms, Role.DAMPING)

    def cap(ohms: float, least: float = 1.5) -> Component:
        return library.capacitor(ohms, Role.DAMPING, (least, 3000.0))

    def way(slot: str, site: Site, branch: Branch, where: str, only: str = "") -> Addition:
        name = branch.describe() if site == "terminal" else site
        places = {"terminal": f"at the transistor's {side}", "choke": f"across the {side} feed"}
        purpose = f"{places.get(site, f'in the {side} feed')}: damping {where}"
        return Addition(f"{side} {slot}", name, site, (branch,), purpose, side, only)

    spare = ladders.spare_dc_ohm
    if spare >= 1:
        yield way("series", "terminal", series(r(z / 8, spare)), "at every frequency")
    yield way("series", "terminal", series(r(z / 2, 500.0), coil(z / 6)), "above the band", "above")
    if spare >= 10:
        yield way(
            "series", "terminal", series(r(z / 2, min(spare, 500.0)), cap(z / 4)), "below the band", "below"
        )
    yield way("shunt", "terminal", shunt(r(z), cap(6 * z)), "in and above the band")
    yield way("shunt", "terminal", shunt(r(2 * z), coil(4 * z), cap(2.0)), "below the band", "below")
    yield way("across", "choke", series(r(8 * z, 1e4)), "in and above the band")
    if spare >= 3:
        yield way("feed", "feed", series(r(z / 3, min(spare, 300.0))), "in and below the band")
    yield way(
        "bypass", "behind bypass", shunt(r(z / 2, 200.0), cap(0.5, 0.05)), "far below the band", "below"
    )


def envelope_shorts(ladders: tuple[LadderFactory, LadderFactory], spacing_hz: float) -> Iterator[Addition]:
    """The beat of two tones moves the bias, and so mixes with them into more third-order products."""
    library = ladders[0].library
    farads = float(np.clip(1 / (2 * np.pi * spacing_hz * _ENVELOPE_OHM), 1e-9, 1e-5))
    large = library.fixed(replace(library.bulk, value=farads))
    at = format_quantity(spacing_hz, "Hz")
    for side, own in zip(("input", "output"), ladders, strict=True):
        why = f"a low impedance at the tones' spacing of {at}, which raises the third-order intercept"
        yield Addition(
            f"{side} envelope", "bypass", "behind bypass", (shunt(large),), f"in the {side} feed: {why}", side
        )
        if side == "input":
            trap = shunt(library.inductor(5 * own.ohms, Role.DECOUPLING), large)
            yield Addition("input envelope", "trap", "terminal", (trap,), f"at the input: {why}", side)


def base_stopper(library: PartLibrary) -> Addition:
    resistor = library.resistor(15.0, Role.DAMPING, (1.0, 300.0))
    purpose = "at the upper transistor's grounded input: damping far above the band, where a cascode can ring"
    return Addition("upper base", "series R", "upper base", (series(resistor),), purpose)


def harmonic_filters(library: PartLibrary) -> Iterator[Addition]:
    role, z = Role.FILTER, library.options.connector_impedance
    if uses_stubs(library):
        traps = [stub(library.line(70.0, degrees, role, (15.0, 55.0))) for degrees in (45.0, 30.0)]
        middle = series(library.line(80.0, 40.0, role))
        ways = {"low-pass": (traps[0], middle, traps[1]), "trap": (traps[0], middle)}
    else:
        ends, middle = shunt(library.capacitor(1.2 * z, role)), series(library.inductor(0.96 * z, role))
        trap = shunt(library.inductor(0.8 * z, role), library.capacitor(3.4 * z, role))
        ways = {"low-pass": (ends, middle, ends), "trap": (trap,)}
        # A class AB stage needs 25 dB or more at its second harmonic. Chebyshev, 0.1 dB, cut off at 1.15 f.
        outer, inner = (shunt(library.capacitor(share * z, role)) for share in (1.0, 0.58))
        coil = series(library.inductor(1.19 * z, role))
        ways["five-element low-pass"] = outer, coil, inner, coil, outer
    for name, branches in ways.items():
        purpose = f"at the output connector: a {name} filter that holds the harmonics back"
        yield Addition("harmonic filter", name, "connector", branches, purpose, "output")


def rejection_filters(library: PartLibrary, hertz: float, side: str) -> Iterator[Addition]:
    role, z, ratio = Role.TRAP, library.options.connector_impedance, hertz / library.hertz
    at = format_quantity(hertz, "Hz")
    # The reactance at resonance that leaves 3·Z0 across the path, or Z0/3 in it, in the band.
    detuning = max(abs(ratio - 1 / ratio), 0.05)
    large, small = min(3 * z / detuning, 400.0), max(z / 3 * detuning, 5.0)
    span = (0.5, 3000.0)
    ways: dict[str, tuple[Branch, ...]] = {
        name: (
            joint(library.inductor(ohms / ratio, role, span), library.capacitor(ohms * ratio, role, span)),
        )
        for name, joint, ohms in (("shunt trap", shunt, large), ("series trap", series, small))
    }
    corner = float(np.sqrt(ratio)) if 0.5 < ratio < 2 else 1.4 if ratio > 1 else 0.7
    coil, capacitor = library.inductor(z / corner, role), library.capacitor(z * corner, role)
    if ratio < 1:
        ways["high-pass filter"] = series(capacitor), shunt(coil), series(capacitor)
    else:
        ways["low-pass filter"] = shunt(capacitor), series(coil), shunt(capacitor)
    for name, branches in ways.items():
        purpose = f"at the {side} connector: a {name} that rejects {at}"
        yield Addition(f"{side} rejection {hertz:g}", name, "connector", branches, purpose, side)

"""How to wind a coil: in air where that is small enough, or else on an iron-powder ring."""

import math
from typing import NamedTuple

_WIRES_MM = (0.5, 0.8, 1.0, 1.5, 2.0)
_AMPS_PER_MM2 = 3.0  # heuristic: low, as RF keeps to the wire's skin
_FORMERS_MM = (3, 4, 5, 6, 8, 10, 12, 16, 20, 25)
_PITCHES = (1.3, 3.5)  # in wire diameters: the turns can still be squeezed and spread
_INSIDE = 0.5  # heuristic: RF current keeps to the inside of a turn, so only this share of the wire counts
_MOST_AIR_TURNS = 14
_LEAST_RING_H, _HIGHEST_RING_HZ, _HIGHEST_MIX_2_HZ = 0.3e-6, 50e6, 10e6
_FILLED = 0.8  # of a ring's inner circumference, in one layer


class _Ring(NamedTuple):
    name: str
    hole_mm: float
    area_cm2: float
    nh: dict[int, float]  # for one turn, by mix


# From Micrometals' catalogue. Mix 2 is red, and mix 6 yellow.
_RINGS = (
    _Ring("T37", 5.2, 0.064, {2: 4.0, 6: 3.0}),
    _Ring("T50", 7.7, 0.112, {2: 4.9, 6: 4.0}),
    _Ring("T68", 9.4, 0.179, {2: 5.7, 6: 4.7}),
    _Ring("T106", 14.5, 0.659, {2: 13.5, 6: 11.6}),
    _Ring("T200", 31.8, 1.27, {2: 12.0, 6: 10.4}),
)


def winding(henries: float, hertz: float, rms_a: float = 0.0, rms_v: float = 0.0) -> str | None:
    """None if nothing in the tables will do."""
    wire = next((mm for mm in _WIRES_MM if _AMPS_PER_MM2 * math.pi / 4 * mm**2 >= rms_a), _WIRES_MM[-1])
    on_ring = henries >= _LEAST_RING_H and hertz <= _HIGHEST_RING_HZ
    ring = _on_ring(henries, hertz, wire, rms_v) if on_ring else None
    return ring or _in_air(1e9 * henries, max(wire, 0.8))


def _on_ring(henries: float, hertz: float, wire_mm: float, rms_v: float) -> str | None:
    mix = 2 if hertz <= _HIGHEST_MIX_2_HZ else 6
    most_gauss = 150 * (hertz / 1e6) ** -0.48  # a fit to Amidon's table, which keeps the core cool
    for ring in _RINGS:
        turns = round(math.sqrt(1e9 * henries / ring.nh[mix]))
        gauss = 1e8 * rms_v / (4.44 * hertz * turns * ring.area_cm2)
        if gauss <= most_gauss and turns * wire_mm <= _FILLED * math.pi * (ring.hole_mm - wire_mm):
            return f"{turns} turns of {wire_mm:g} mm wire on a {ring.name}-{mix}"
    return None


def _in_air(nh: float, wire_mm: float) -> str | None:
    for former_mm in _FORMERS_MM:
        diameter = former_mm + _INSIDE * wire_mm
        for turns in range(2, _MOST_AIR_TURNS + 1):
            # Wheeler (1928), in millimetres: L = 39.37·d²·n² / (18·d + 40·l) nH, for l above 0.4·d.
            length = (39.37 * (diameter * turns) ** 2 / nh - 18 * diameter) / 40
            if (
                0.4 * diameter <= length <= 2.5 * diameter
                and _PITCHES[0] <= length / turns / wire_mm <= _PITCHES[1]
            ):
                return f"{turns} turns of {wire_mm:g} mm wire, {former_mm} mm inside, {length:.1f} mm long"
    # Less than two turns give: one round loop, with L = 0.2·l·(ln(4·l/d) - 2.451) nH (Grover, 1946).
    for length in range(math.ceil(6 * wire_mm), 60):
        if 0.2 * length * (math.log(4 * length / wire_mm) - 2.451) >= nh:
            return f"a loop of {length} mm of {wire_mm:g} mm wire"
    return None

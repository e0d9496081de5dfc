"""Bias circuits: two set voltages, or one supply with resistors or a current mirror.

Each wires itself to a stage's feeds, with the resistances that give the wanted operating point.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np

from designer.circuit.graph import INPUT_SUPPLY, SUPPLY, Bounds, Component, Place, Role, Supply
from designer.circuit.parts import PartLibrary
from designer.engine.netlist import GROUND
from designer.topologies.wiring import Feed, Wiring, series, shunt
from instrument.interface.readings import BiasRequest

_LEAST_OHM = 1.0
_LEAST_DIVIDER_A = 5e-5
_GATE_OHM, _STOPPER_OHM = 1e4, 100.0
_FREEDOM = 4.0  # the factor by which trimming may move a bias resistor
_MIRROR_RATIO, _LEAST_REFERENCE_A = 8.0, 3e-4
_MIRROR_BASE_V = 0.35  # across both base resistors: the more, the less the ratio depends on current gain
_REFERENCE_OVER_BASE = 4.0  # a stiff mirror's current, over the base current that it must give under drive


class Scheme(StrEnum):
    TWO_SUPPLIES = "two supplies"
    FEEDBACK = "a divider from the output's feed"  # more current lowers the input's voltage
    DIVIDER = "a divider from the supply"
    SELF = "self-bias"  # a depletion FET, with a resistor under its source
    LIFTED = "a divider on the common pin"  # common base or gate, with a resistor under the input
    MIRROR = "an active bias: a current mirror"
    STIFF_MIRROR = "an active bias: a current mirror that lets the current rise under drive"

    @property
    def is_active(self) -> bool:
        return self in (Scheme.MIRROR, Scheme.STIFF_MIRROR)


@dataclass(frozen=True)
class PinBias:
    """A transistor's operating point. Volts are against its common pin; amperes flow into it."""

    input_v: float
    output_v: float
    input_a: float
    output_a: float


@dataclass
class BiasSite:
    """One stage as its bias circuit meets it. The resistances are those already in each DC path."""

    input: Feed
    output: Feed
    common: str  # where its common path ends so far
    ground: str  # the top of its vias
    ohms: tuple[float, float, float]
    wanted: PinBias
    stage: int = 0
    bypassed: bool = True  # whether `common` is to be grounded for RF

    @property
    def feed_v(self) -> tuple[float, float]:
        """What the two feeds must be held at, against `common`."""
        wanted, under = self.wanted, self.ohms[2] * (self.wanted.input_a + self.wanted.output_a)
        return (
            wanted.input_v + under + self.ohms[0] * wanted.input_a,
            wanted.output_v + under + self.ohms[1] * wanted.output_a,
        )


def drop_key(stage: int) -> str:
    """Of the resistor that takes up what the transistor leaves of the supply."""
    return f"{stage} drop 0"


@dataclass(frozen=True)
class BiasDesigner:
    library: PartLibrary
    wiring: Wiring
    supply_v: float
    solve: Callable[[BiasRequest], PinBias]
    drop_a: float | None = None  # the current that the drop resistor is sized for, if not that at rest

    def _resistor(self, ohms: float, free: bool = True) -> Component:
        ohms = max(ohms, _LEAST_OHM)
        part = self.library.resistor(ohms, Role.BIAS, (ohms / _FREEDOM, ohms * _FREEDOM))
        return part if free else self.library.fixed(part)

    def _to_supply(
        self, feed: Feed, key: str, ohms: float | None, net: str = SUPPLY, free: bool = True
    ) -> None:
        if ohms is not None:
            self.wiring.extend(feed, series(self._resistor(ohms, free)).keyed(key))
        self.wiring.join(feed.net, net)

    def _drop(self, site: BiasSite, volts: float, amps: float, needed: bool = True) -> None:
        """From the output's feed, at `volts`, to the supply."""
        ohms = (abs(self.supply_v) - volts) / max(self.drop_a or amps, 1e-6)
        self._to_supply(site.output, f"{site.stage} drop", ohms if needed else None, free=self.drop_a is None)

    def _divider(self, feed: Feed, key: str, top: str, volts: Bounds, tap_a: float, lower_a: float) -> None:
        """`volts` are the tap's and the top's. The lower resistor is a stock one, and the upper trims."""
        tap_v = max(volts[0], 0.01)
        lower = self._resistor(tap_v / max(lower_a, _LEAST_DIVIDER_A), free=False)
        self.wiring.extend(feed, shunt(lower).keyed(f"{key} lower"))
        self._to_supply(
            feed, f"{key} upper", max(volts[1] - tap_v, 0.05) / (tap_a + tap_v / lower.value), top
        )

    def _under_common(self, site: BiasSite, resistor: Component) -> None:
        """At its own resonance a capacitor adds least to the common lead. Two halve what is left."""
        library, place = self.library, Place("stage", "common pin", 9, stage=site.stage)
        ohms = max(library.omega * library.package.lead_h, 0.5 * library.band_hz[0] / library.hertz)
        bypass = library.fixed(library.capacitor(ohms, Role.BYPASS, (ohms, ohms)))
        for n, part in enumerate((resistor, *[bypass] * 2 * site.bypassed)):
            self.wiring.add(part, f"{site.stage} common bias {n}", (site.common, site.ground), place)

    def two_supplies(
        self, site: BiasSite, feed_ohm: float, output: Supply, input_bounds: Bounds | None, step_v: float
    ) -> None:
        self._to_supply(site.input, "input feed", feed_ohm or None, INPUT_SUPPLY, free=False)
        self._to_supply(site.output, "", None)
        self.wiring.join(site.common, site.ground)
        volts = site.feed_v[0] + feed_ohm * site.wanted.input_a
        low, high = input_bounds or (-np.inf, np.inf)
        volts, reach = float(np.clip(volts, low, high)), 300 * step_v + abs(feed_ohm * site.wanted.input_a)
        ends = max(low, volts - reach), min(high, volts + reach)
        self.wiring.supplies += [Supply(INPUT_SUPPLY, volts, ends, step_v), output]

    def resistive(
        self, site: BiasSite, shared: bool, bleed: float, more_a: float = 0.0, drops: bool = True
    ) -> None:
        """The divider's lower resistor carries `bleed` times the input's current.

        `more_a` is anything else that the output's feed supplies.
        """
        (tap_v, feed_v), base_a = map(abs, site.feed_v), abs(site.wanted.input_a)
        top = site.output.net if shared else SUPPLY
        divider_a = base_a + max(bleed * base_a, _LEAST_DIVIDER_A)
        self._drop(site, feed_v, abs(site.wanted.output_a) + shared * divider_a + more_a, drops)
        volts = tap_v, feed_v if shared else abs(self.supply_v)
        self._divider(site.input, f"{site.stage} divider", top, volts, base_a, bleed * base_a)
        self.wiring.join(site.common, site.ground)

    def self_bias(self, site: BiasSite, common_gate: bool, gate_resistor: bool, more_a: float = 0.0) -> None:
        (input_v, feed_v), amps = map(abs, site.feed_v), max(abs(site.wanted.output_a), 1e-6)
        if common_gate:
            self._to_supply(site.input, f"{site.stage} source", input_v / amps, GROUND)
            if site.bypassed:
                self.wiring.join(site.common, site.ground)
            else:
                self._under_common(site, self._resistor(_GATE_OHM, free=False))
            self._drop(site, feed_v, amps)
            return
        self._to_supply(
            site.input, f"{site.stage} gate", _GATE_OHM if gate_resistor else None, GROUND, free=False
        )
        self._under_common(site, self._resistor(input_v / amps))
        self._drop(site, feed_v + input_v, amps + more_a)

    def lifted(self, site: BiasSite) -> None:
        (input_v, feed_v), amps = map(abs, site.feed_v), abs(site.wanted.output_a)
        leaving_a, supply_v = max(abs(site.wanted.input_a), amps), abs(self.supply_v)
        under_v = max(supply_v - feed_v - input_v, 0.2)
        tap_v, base_a = min(under_v + input_v, 0.95 * supply_v), leaving_a - amps
        self._to_supply(site.input, f"{site.stage} emitter", under_v / leaving_a, GROUND)
        self._to_supply(site.output, "", None)
        lower = self._resistor(tap_v / max(10 * base_a, _LEAST_DIVIDER_A), free=False)
        self._under_common(site, lower)
        upper = self._resistor((supply_v - tap_v) / (base_a + tap_v / lower.value))
        place = Place("stage", "common pin", 9, stage=site.stage)
        self.wiring.add(upper, f"{site.stage} common upper", (site.common, SUPPLY), place)

    def mirror(
        self, site: BiasSite, driven_a: float | None, series_resistor: bool, drops: bool, more_a: float = 0.0
    ) -> None:
        """A second transistor of the same type, at a fraction of the current, sets the input's voltage.

        A class A bipolar has a resistor at each base, and their ratio sets the mirror's. Otherwise a
        resistor under the reference sets it, and the input's feed stays stiff. `driven_a` is the most
        current that the stage draws under drive, where that is more than at rest.
        """
        wiring, key, sign = self.wiring, f"{site.stage} mirror", np.sign(self.supply_v)
        (input_v, feed_v), amps, base_a = (
            map(abs, site.feed_v),
            abs(site.wanted.output_a),
            abs(site.wanted.input_a),
        )
        by_bases = driven_a is None and base_a > amps / 2000
        reference_a = max(
            amps / _MIRROR_RATIO, _LEAST_REFERENCE_A, _REFERENCE_OVER_BASE * base_a * (driven_a or 0) / amps
        )
        reference_a = min(reference_a, 0.7 * amps)
        feed = self._resistor(_MIRROR_BASE_V / base_a if by_bases else _GATE_OHM, free=False)
        fed = by_bases or series_resistor
        top_v = input_v + fed * feed.value * base_a
        own = self.solve(BiasRequest(sign * top_v, reference_a))
        top, inner = f"mirror_{site.stage + 1}", wiring.new_net("reference")
        self._to_supply(site.input, f"{key} feed", feed.value if fed else None, top, free=False)
        place = Place("bias", "current mirror", stage=site.stage)
        ratio = self._resistor(
            (top_v - abs(own.input_v) - (not by_bases) * _STOPPER_OHM * abs(own.input_a))
            / (abs(own.input_a) if by_bases else reference_a)
        )
        wiring.add(ratio, f"{key} ratio", (top, inner) if by_bases else (inner, GROUND), place)
        nets = inner, top, GROUND
        if not by_bases:  # with its input wired straight to its output, the reference could oscillate
            nets = wiring.new_net("reference"), top, inner
            wiring.add(self._resistor(_STOPPER_OHM, free=False), f"{key} stopper", (top, nets[0]), place)
        wiring.add(Component("transistor", 0.0, Role.REFERENCE), f"{key} reference", nets, place)
        ohms = (abs(self.supply_v) - top_v) / (reference_a + abs(own.input_a) + base_a)
        wiring.add(self._resistor(ohms), f"{key} current", (SUPPLY, top), place)
        self._drop(site, feed_v, amps + more_a, drops)
        wiring.join(site.common, site.ground)

    def upper_divider(self, feed: Feed, top: str, volts: Bounds, base_a: float) -> float:
        """For a cascode's upper transistor. Gives the current that it draws."""
        lower_a = max(3 * base_a, _LEAST_DIVIDER_A)
        self._divider(replace(feed), "upper divider", top, volts, base_a, lower_a)
        return base_a + lower_a

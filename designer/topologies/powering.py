"""How a scenario's transistor is powered: which bias circuits suit it, and what they need of the ladders."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from designer.circuit.graph import INPUT_SUPPLY, SUPPLY, Supply
from designer.engine.solvers.dc import OperatingPoint
from designer.engine.stage import Stage
from designer.scenario.model import Scenario
from designer.topologies.bias import BiasDesigner, BiasSite, PinBias, Scheme
from designer.topologies.supply import expects_class_ab, is_near_supply
from designer.topologies.wiring import Wiring
from instrument.interface.readings import BiasRequest

_USUAL_SUPPLIES_V = (3.3, 5.0, 9.0, 12.0, 15.0, 24.0, 28.0, 36.0, 48.0, 60.0)
_WANTED_DROP_V = 1.2  # across the drop resistor, for a supply that loadsmith chooses
_LEAST_DROP_V = 0.05
_RISING_CURRENT = 1.25  # under drive, over the quiescent: more is class AB
_CLASS_C = 0.02  # a quiescent current below this share of the driven one cannot be held
_BIPOLAR_STEP_V, _GATE_STEP_V = 1e-3, 2e-3
_GATE_OHM = 1e4


class Powering:
    def __init__(
        self, scenario: Scenario, card: Stage | None, common_base: bool, driven_a: float = 0.0
    ) -> None:
        """`card` is None where no bias is known. `driven_a` is the most that the bench saw under drive."""
        self._scenario, self.card, self.common_base, self.driven_a = scenario, card, common_base, driven_a
        self.given_v = scenario.matching.supply
        self.point = lru_cache(maxsize=256)(self._point)
        self._last: OperatingPoint | None = None

    def _point(self, request: BiasRequest) -> OperatingPoint:
        assert self.card is not None
        if request.quiescent_current_a is None:
            feed_ohm = self._scenario.device.input_feed_ohm
            return self.card.bias(request.input_voltage_v or 0.0, request.output_voltage_v, feed_ohm)
        self._last = self.card.bias_for_current(
            request.quiescent_current_a, request.output_voltage_v, warm=self._last
        )
        return self._last

    def solve(self, request: BiasRequest) -> PinBias:
        point = self.point(request)
        return PinBias(*point.port_v.tolist(), *point.current_a.tolist())

    def is_class_ab(self, request: BiasRequest) -> bool:
        return self.driven_a > _RISING_CURRENT * abs(self.solve(request).output_a)

    def schemes(self, request: BiasRequest | None, one_supply: bool = False) -> list[Scheme]:
        """Those that suit this bias, the plainest first. `one_supply` asks for one where none is given."""
        if request is None or self.card is None or (self.given_v is None and not one_supply):
            return [Scheme.TWO_SUPPLIES]
        pins, asked = self.solve(request), self._scenario.matching.bias
        opposed = pins.input_v * pins.output_v <= 0
        if self.common_base:
            return [Scheme.LIFTED if opposed else Scheme.SELF]
        if opposed:
            return [Scheme.SELF]
        if abs(pins.output_a) < _CLASS_C * self.driven_a:
            return [Scheme.DIVIDER]
        resistive = Scheme.FEEDBACK if abs(pins.output_v) > abs(pins.input_v) + 0.2 else Scheme.DIVIDER
        span = self._scenario.search.output_voltage_v
        no_drop = (
            span is not None
            and min(abs(span.min), abs(span.max)) > abs(self.supply_v(resistive)) - _LEAST_DROP_V
        )
        if asked == "resistors":
            return [Scheme.DIVIDER if no_drop else resistive]
        if self.is_class_ab(request) or (expects_class_ab(self._scenario) and is_near_supply(self._scenario)):
            return [Scheme.STIFF_MIRROR]
        return [Scheme.MIRROR] if asked == "active" or no_drop else [resistive, Scheme.MIRROR]

    def supply_v(self, scheme: Scheme) -> float:
        """The one supply, given or chosen; with two, the most that the output's may be set to."""
        span = self._scenario.search.output_voltage_v
        most = max(span.min, span.max, key=abs) if span else 0.0
        if scheme is Scheme.TWO_SUPPLIES:
            return most
        if self.given_v is not None:
            return self.given_v
        needed = abs(most) + _WANTED_DROP_V
        return float(np.copysign(next((v for v in _USUAL_SUPPLIES_V if v >= needed), np.ceil(needed)), most))

    def drops(self, scheme: Scheme) -> bool:
        """Whether a resistor stands between the supply and the output's feed."""
        span = self._scenario.search.output_voltage_v
        if scheme in (Scheme.TWO_SUPPLIES, Scheme.LIFTED) or span is None:
            return False
        reaches = max(abs(span.min), abs(span.max)) >= abs(self.supply_v(scheme)) - _LEAST_DROP_V
        rising = scheme is Scheme.STIFF_MIRROR or (scheme is Scheme.DIVIDER and self.driven_a > 0)
        fixed = min(abs(span.min), abs(span.max)) > abs(self.supply_v(scheme)) - _LEAST_DROP_V
        return not (reaches and (rising or fixed))

    def drops_under_drive(self, scheme: Scheme) -> bool:
        """Whether the drop resistor is sized for the driven current, so that it takes next to nothing."""
        return (
            self.drops(scheme)
            and scheme in (Scheme.STIFF_MIRROR, Scheme.DIVIDER)
            and self.driven_a > 0
            and is_near_supply(self._scenario)
        )

    def headroom_v(self, scheme: Scheme, request: BiasRequest) -> float:
        """What the transistor, the drop resistor and the other resistors in its path may share."""
        lifted = scheme is Scheme.LIFTED or (scheme is Scheme.SELF and not self.common_base)
        return abs(self.supply_v(scheme)) - lifted * abs(self.solve(request).input_v)

    def pins(self, scheme: Scheme, request: BiasRequest | None, path_ohm: float) -> PinBias:
        """Without a drop resistor, the request's voltage is the supply's, and the path takes some of it."""
        if request is None or self.card is None:
            return PinBias(0.0, 0.0, 0.0, 0.0)
        pins = self.solve(request)
        if self.drops(scheme) or scheme is Scheme.LIFTED or request.quiescent_current_a is None:
            return pins
        supply_v = request.output_voltage_v if scheme is Scheme.TWO_SUPPLIES else self.supply_v(scheme)
        left_v = supply_v - path_ohm * pins.output_a
        return (
            self.solve(replace(request, output_voltage_v=left_v))
            if left_v * supply_v > 0.25 * supply_v**2
            else pins
        )

    def bias_ohm(self, scheme: Scheme, requests: Sequence[BiasRequest], at_output: bool) -> float:
        """About what the bias resistors put across the signal's path, where no choke hides them."""
        if not requests or self.card is None or self.common_base:
            return 0.0
        pins = self.solve(requests[0])
        if at_output:
            spare_v = self.headroom_v(scheme, requests[0]) - abs(pins.output_v)
            steady = self.drops(scheme) and scheme is not Scheme.STIFF_MIRROR
            return steady * spare_v / max(abs(pins.output_a), 1e-6)
        if scheme is Scheme.TWO_SUPPLIES:
            return self._scenario.device.input_feed_ohm
        if scheme is Scheme.STIFF_MIRROR or self.is_class_ab(requests[0]):
            return 0.0
        return min(0.3 / max(abs(pins.input_a), 1e-9), _GATE_OHM)

    def needs_decoupling(self, scheme: Scheme, side: str) -> bool:
        """Whether no bias resistor loads that side's feed at low frequencies."""
        if side == "output":
            return not self.drops(scheme)
        fed = scheme is Scheme.TWO_SUPPLIES and self._scenario.device.input_feed_ohm < 10
        return fed or (scheme is Scheme.SELF and not self.common_base)

    def wire(
        self,
        designer: BiasDesigner,
        site: BiasSite,
        scheme: Scheme,
        request: BiasRequest | None,
        bleed: float,
        more_a: float,
    ) -> None:
        scenario, direct = self._scenario, site.input.place.rung is None
        designer = replace(designer, drop_a=self.driven_a if self.drops_under_drive(scheme) else None)
        if scheme is Scheme.TWO_SUPPLIES:
            search, allowed = scenario.search, scenario.limits.input_voltage
            known = request is not None and self.card is not None
            span, held = search.output_voltage_v, search.input_voltage_v or allowed
            output = Supply(
                SUPPLY,
                request.output_voltage_v if request and known else 0.0,
                (span.min, span.max) if span and known else None,
            )
            step_v = _BIPOLAR_STEP_V if abs(site.wanted.input_a) > 1e-7 else _GATE_STEP_V
            bounds = ((held.min, held.max) if held else None) if known else (0.0, 0.0)
            designer.two_supplies(site, scenario.device.input_feed_ohm, output, bounds, step_v)
        elif scheme is Scheme.SELF:
            designer.self_bias(site, self.common_base, direct, more_a)
        elif scheme is Scheme.LIFTED:
            designer.lifted(site)
        elif scheme.is_active:
            driven_a = self.driven_a if scheme is Scheme.STIFF_MIRROR else None
            designer.mirror(site, driven_a, direct, self.drops(scheme), more_a)
        else:
            # A divider that must stay stiff under drive carries ten times the base's driven current.
            rise = self.driven_a / max(abs(site.wanted.output_a), 1e-9)
            bleed = 10 * rise if scheme is Scheme.DIVIDER and rise > _RISING_CURRENT else bleed
            designer.resistive(site, scheme is Scheme.FEEDBACK, bleed, more_a, self.drops(scheme))

    def supplies(self, scheme: Scheme, wiring: Wiring) -> list[Supply]:
        """Adds the one supply, where the scheme has no others. Gives those that take a bulk capacitor."""
        if scheme is not Scheme.TWO_SUPPLIES:
            wiring.supplies.append(Supply(SUPPLY, self.supply_v(scheme)))
        return [each for each in wiring.supplies if each.net in (SUPPLY, INPUT_SUPPLY)]

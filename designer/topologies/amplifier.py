"""The amplifier's topology: from a set of choices to its circuit."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from functools import cached_property
from typing import Any

import numpy as np

from designer.circuit.graph import (
    INPUT,
    OUTPUT,
    STAGE_INPUT,
    STAGE_OUTPUT,
    Circuit,
    Component,
    Group,
    Place,
    Role,
)
from designer.circuit.parts import PartLibrary
from designer.engine.netlist import GROUND
from designer.topologies import additions, held_pins
from designer.topologies.additions import Addition
from designer.topologies.bias import BiasDesigner, BiasSite, Scheme
from designer.topologies.ladders import LadderFactory, uses_stubs
from designer.topologies.powering import Powering
from designer.topologies.wiring import Branch, Feed, Values, Wiring, shunt
from instrument.interface.readings import BiasRequest

# The transistor that it serves, its slot, and its name.
Choice = tuple[int, str, str]
_LOWER_SHARE, _LOWER_LEAST_V = 0.35, 1.5  # of a cascode's voltage, what its lower transistor gets
_AMPS_FOR_TWO_VIAS = 0.1
_LIGHT_LOAD = 12.0  # a bias resistor this many times the ladder's impedance needs no choke


class Arrangement(StrEnum):
    SINGLE = "one stage"
    CASCADE = "two stages"
    CASCODE = "a cascode"


@dataclass(frozen=True)
class Design:
    """The choices that make one amplifier. Bias resistors follow from `biases`, one for each stage."""

    layouts: Mapping[str, str]  # by site: "input", "output" and, for two stages, "interstage"
    biases: tuple[BiasRequest, ...]
    scheme: Scheme
    arrangement: Arrangement = Arrangement.SINGLE
    choices: frozenset[Choice] = frozenset()
    values: Values = field(default_factory=dict)
    bleed: float = 2.0  # the current in a divider's lower resistor, over the input's

    @property
    def stages(self) -> int:
        return 1 + (self.arrangement is Arrangement.CASCADE)

    @property
    def transistors(self) -> int:
        return 1 + (self.arrangement is not Arrangement.SINGLE)

    @cached_property
    def shape(self) -> tuple[object, ...]:
        return self.arrangement, *sorted(self.layouts.items()), *sorted(self.choices)

    @cached_property
    def has_stage(self) -> bool:
        """Whether the device between the networks is more than the bare transistor."""
        inner = any(slot.startswith(("degeneration", "feedback")) for _, slot, _ in self.choices)
        return inner or self.arrangement is not Arrangement.SINGLE

    def with_choice(self, choice: Choice) -> "Design":
        return replace(self, choices=frozenset({choice, *(c for c in self.choices if c[:2] != choice[:2])}))

    def with_values_of(self, circuit: Circuit) -> "Design":
        own = {p.key: (p.value, p.width_m) for p in circuit.passives if p.role is not Role.BIAS}
        return replace(self, values={**self.values, **own})


def transistor_volts(design: Design, stage_v: Any) -> list[Any]:
    """Each amplifying transistor's share of its stage's voltage."""
    if design.arrangement is not Arrangement.CASCODE:
        return list(stage_v)
    whole = np.abs(stage_v[0])
    lower = np.sign(stage_v[0]) * np.maximum(_LOWER_SHARE * whole, np.minimum(whole / 2, _LOWER_LEAST_V))
    return [lower, stage_v[0] - lower]


@dataclass(frozen=True)
class AmplifierTopology:
    library: PartLibrary
    powering: Powering
    ladders: tuple[LadderFactory, LadderFactory]  # the input's and the output's
    common_lead_h: float = 0.0  # the user's own, in place of the vias
    offered: tuple[Addition, ...] = ()
    grounding_h: float = 0.0  # a board's own vias

    @property
    def vias(self) -> int:
        """Under each common pin. A transistor that carries more current has a larger pad."""
        return min(2 + 2 * int(self.ladders[1].dc_amps / _AMPS_FOR_TWO_VIAS), 12)

    def addition(self, choice: Choice) -> Addition:
        return self._by_name[choice[1:]]

    @cached_property
    def _by_name(self) -> dict[tuple[str, str], Addition]:
        stoppers = [additions.base_stopper(self.library)]
        stoppers += [held_pins.stopper(self.library)] * bool(self._held_pins.volts)
        return {(each.slot, each.name): each for each in (*self.offered, *stoppers)}

    @cached_property
    def _held_pins(self) -> held_pins.HeldPins:
        return held_pins.HeldPins(self.library, self.powering)

    def choices(self, design: Design) -> Iterator[Choice]:
        """Every addition that this design has a place for."""
        for stage in range(design.stages):
            for each in self._by_name.values():
                if self._fits(design, stage, each):
                    yield stage, each.slot, each.name

    def with_layout(self, design: Design, site: str, layout: str) -> Design:
        """Without the additions that the new ladder has no place for."""
        changed = replace(design, layouts={**design.layouts, site: layout})
        kept = (each for each in design.choices if self._fits(changed, each[0], self.addition(each)))
        return replace(changed, choices=frozenset(kept))

    def _site(self, design: Design, stage: int, side: str) -> str:
        return side if stage == (design.stages - 1) * (side == "output") else "interstage"

    def _fits(self, design: Design, stage: int, addition: Addition) -> bool:
        if addition.site == "upper base":
            return design.arrangement is Arrangement.CASCODE
        if addition.site in ("common", "feedback", "terminal"):
            return True
        site = self._site(design, stage, addition.side)
        if addition.site == "connector":
            return site != "interstage"
        layout = "R" if (site, addition.side) == ("interstage", "input") else design.layouts[site]
        wound = "W" in layout or not uses_stubs(self.library)
        return "R" not in layout and (wound or addition.site != "choke")

    def layouts(self, design: Design, site: str, count: int) -> list[str]:
        """Those with this many matching elements."""
        ladders = self.ladders[site != "input"]
        found = ladders.layouts(count)
        if site == "interstage":  # nothing may short the second stage's bias
            found = [each for each in found if "l" not in each]
        plain = [each for each in found if "K" in each]
        if uses_stubs(self.library):
            found += [each.replace("K", "W") for each in plain]
        if self.powering.bias_ohm(
            design.scheme, design.biases[:1], site != "input"
        ) > _LIGHT_LOAD * ladders.ohms / (1 if site == "input" else 4):
            direct = [each.replace("K", "R") for each in plain]
            found = direct + [each for each in found if site != "input" or "F" in each]
        return found

    def branches(self, design: Design, stage: int, side: str) -> list[Branch]:
        """The ladder on one side of a stage, from its far end to the stage's plane."""
        site, ladders = self._site(design, stage, side), self.ladders[side == "output"]
        own = (site, side) != ("interstage", "input")
        light = self.powering.bias_ohm(design.scheme, design.biases[-1:], False) > _LIGHT_LOAD * ladders.ohms
        label = site if own else "second input"
        branches = ladders.branches(design.layouts[site] if own else "R" if light else "W", label)
        added = {site: self._added(design, stage, site, side) for site in ("choke", "feed", "behind bypass")}
        for place, branch in enumerate(branches):
            if branch.ladder:
                choke, bypass = branch.ladder
                across = tuple(part for each in added["choke"] for part in each.parts)
                rungs = [
                    replace(choke, parts=choke.parts + across),
                    *added["feed"],
                    bypass,
                    *added["behind bypass"],
                ]
                if self.powering.needs_decoupling(design.scheme, side):
                    rungs.append(ladders.decoupling(label))
                branches[place] = replace(branch, ladder=tuple(rungs))
        outer = self._added(design, stage, "connector", side)
        return [
            *outer,
            *branches,
            *([] if design.has_stage else self._added(design, stage, "terminal", side)),
        ]

    def _added(self, design: Design, stage: int, site: str, side: str = "") -> list[Branch]:
        """Shunt branches come before series ones, which so lie next to the transistor."""
        found = []
        for choice in sorted(design.choices, reverse=True):
            each = self.addition(choice)
            if (choice[0], each.site, each.side) == (stage, site, side) and self._fits(design, stage, each):
                found += [
                    branch.keyed(f"{addition_key(choice)} {n}") for n, branch in enumerate(each.branches)
                ]
        return found

    def circuit(self, design: Design) -> Circuit:
        wiring, feeds = Wiring(design.values), []
        planes = [STAGE_INPUT, *(["stage_1_out", "stage_2_in"] * (design.stages - 1)), STAGE_OUTPUT]
        for stage in range(design.stages):
            for side, connector, plane in zip(
                ("input", "output"), (INPUT, OUTPUT), planes[2 * stage :], strict=False
            ):
                between = self._site(design, stage, side) == "interstage"
                group: Group = "stage" if between else "input" if side == "input" else "output"
                place = Place(group, branch=10 * between * (1 + stage), stage=stage)
                start = "interstage" if between else connector
                feeds.append(wiring.ladder(self.branches(design, stage, side), start, plane, place))
        inner = [
            self._stage(wiring, design, stage, *planes[2 * stage : 2 * stage + 2])
            for stage in range(design.stages)
        ]
        port_ohms = self.library.options.connector_impedance
        unbiased = wiring.circuit(port_ohms)
        for stage, upper in enumerate(inner):
            self._bias(wiring, unbiased, design, stage, feeds[2 * stage : 2 * stage + 2], upper)
        for supply in self.powering.supplies(design.scheme, wiring):
            wiring.add(
                self.library.bulk,
                f"bulk {supply.net}",
                (supply.net, GROUND),
                Place("bias", "across the supply"),
            )
        requests = design.biases
        if design.arrangement is Arrangement.CASCODE:
            shares = transistor_volts(design, [each.output_voltage_v for each in requests])
            requests = tuple(replace(requests[0], output_voltage_v=float(volts)) for volts in shares)
        return self._held_pins.added_to(
            wiring.circuit(port_ohms),
            requests,
            design.values,
            lambda stage: self._added(design, stage, "terminal", held_pins.SIDE),
        )

    def _stage(self, wiring: Wiring, design: Design, stage: int, start: str, end: str) -> Feed | None:
        """The transistors with all between the two planes. Gives a cascode's feed for its upper input."""
        number, place = stage + 1, Place("stage", stage=stage)
        pins = [f"q{number}_input", f"q{number}_output", f"q{number}_common"]
        for side, plane, pin in zip(("input", "output"), (start, end), pins, strict=False):
            damping = self._added(design, stage, "terminal", side) if design.has_stage else []
            wiring.ladder(damping, plane, pin, place)
        for branch in self._added(design, stage, "feedback"):
            wiring.chain(branch, end, start, replace(place, connection="feedback"))
        under = replace(place, connection="common pin")
        wiring.ladder(self._added(design, stage, "common"), pins[2], f"common_{number}", under)
        role = Role.COMMON_LEAD if self.common_lead_h else Role.GROUNDING
        lead = Component(
            "lead", self.common_lead_h or self.grounding_h or self.library.via_h(self.vias), role
        )
        wiring.add(lead, f"{stage} lead", (f"ground_{number}", GROUND), replace(under, branch=10))
        transistor = Component("transistor", 0.0, Role.AMPLIFYING)
        if design.arrangement is not Arrangement.CASCODE:
            wiring.add(transistor, f"{stage} transistor", tuple(pins), place)
            return None
        wiring.add(transistor, "0 transistor", (pins[0], "cascode", pins[2]), place)
        wiring.add(transistor, "upper transistor", ("q2_input", pins[1], "cascode"), place)
        upper = Feed("q2_input", replace(place, branch=30))
        ohms = 3.0 * self.library.band_hz[0] / self.library.hertz
        bypass = shunt(self.library.capacitor(ohms, Role.BYPASS, (ohms / 3, 60.0))).keyed("upper bypass")
        for branch in (*self._added(design, 0, "upper base"), bypass):
            wiring.extend(upper, branch)
        return upper

    def _bias(
        self,
        wiring: Wiring,
        unbiased: Circuit,
        design: Design,
        stage: int,
        feeds: Sequence[Feed | None],
        upper: Feed | None,
    ) -> None:
        powering, (input, output) = self.powering, feeds
        assert input is not None and output is not None
        common, ground = f"common_{stage + 1}", f"ground_{stage + 1}"
        lower, top = unbiased.transistors[stage], unbiased.transistors[-1 if upper else stage]
        starts, ends = (lower.nets[0], top.nets[1], lower.nets[2]), (input.net, output.net, common)
        paths = (
            unbiased.dc_path(net, wiring.resolved(end).__eq__) for net, end in zip(starts, ends, strict=True)
        )
        ohms = [sum(map(self.library.dc_ohms, path)) for path in paths]
        request = design.biases[stage] if design.biases else None
        wanted = powering.pins(design.scheme, request, ohms[1] + ohms[2])
        designer, more_a = (
            BiasDesigner(self.library, wiring, powering.supply_v(design.scheme), powering.solve),
            0.0,
        )
        if upper is not None and request is not None:
            low, high = (
                powering.solve(replace(request, output_voltage_v=float(v)))
                for v in transistor_volts(design, [wanted.output_v])
            )
            wanted = replace(low, output_v=wanted.output_v)
            lifted_v = abs(low.input_v) * (design.scheme is Scheme.SELF) + ohms[2] * abs(low.output_a)
            volts = (
                abs(low.output_v + high.input_v) + lifted_v,
                abs(wanted.output_v + ohms[1] * low.output_a) + lifted_v,
            )
            more_a = designer.upper_divider(upper, output.net, volts, abs(high.input_a))
        site = BiasSite(input, output, common, ground, (ohms[0], ohms[1], ohms[2]), wanted, stage)
        powering.wire(designer, site, design.scheme, request, design.bleed, more_a)


def addition_key(choice: Choice) -> str:
    """What the keys of its parts begin with."""
    return " ".join(map(str, choice))

"""The oscillator's topology: from a set of choices to its circuit.

The input network is the resonator, and ends on ground. It has no connector.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from enum import StrEnum
from functools import cached_property

import numpy as np

from designer.circuit.graph import (
    OUTPUT,
    STAGE_INPUT,
    STAGE_OUTPUT,
    TUNE,
    Circuit,
    Component,
    Place,
    Role,
    Supply,
)
from designer.circuit.parts import TRIMMERS_F, PartLibrary
from designer.engine.netlist import GROUND
from designer.topologies import additions, held_pins
from designer.topologies.bias import BiasDesigner, BiasSite, PinBias, Scheme
from designer.topologies.ladders import LadderFactory, uses_lines
from designer.topologies.powering import Powering
from designer.topologies.wiring import Branch, Feed, Values, Wiring, feed, series, shunt
from instrument.interface.readings import BiasRequest

# Starting reactances, in ohms (heuristic). A fit then moves them.
_SERIES_TANK, _PARALLEL_TANK, _DIVIDER, _LEAD, _CHOKE = 140.0, 35.0, 35.0, 25.0, 500.0
_WITHOUT_CHOKE_OHM = 400.0  # an emitter resistor above this needs none
VIAS = 2  # under a grounded pin
SET_TRIMMER_F = (1.6 * TRIMMERS_F[0][0], TRIMMERS_F[-1][1] / 1.6)  # where one can be turned both ways
_STAGE, _UNDER, _BUFFER = Place("stage"), Place("stage", "common pin"), Place("stage", branch=10, stage=1)


class Feedback(StrEnum):
    GIVEN = "the scenario's own"  # `device.pins` and `device.common_lead`
    SERIES = "series"  # an inductor in the base, and the resonator at the emitter
    DIVIDER = "capacitive"  # capacitors from base to emitter to ground, and the resonator at the base


@dataclass(frozen=True)
class Design:
    """The choices that make one oscillator. The output is always taken from the collector."""

    feedback: Feedback
    parallel: bool  # a coupled parallel resonator, in place of a series one
    layout: str  # of the output's ladder
    bias: BiasRequest | None
    lossy: bool = False  # a resistor in the resonator, which lets it present a tuner's reflection
    wound: bool = False  # a coil as the resonator, even in microstrip
    damped: bool = False
    filters: int = 0
    pad_db: float = 0.0
    buffer: bool = False
    values: Values = field(default_factory=dict, compare=False)

    @property
    def name(self) -> str:
        if self.feedback is Feedback.DIVIDER:
            return "Colpitts" if self.parallel else "Clapp"
        return "Series feedback" if self.feedback is Feedback.SERIES else "The scenario's own feedback"

    def with_values_of(self, circuit: Circuit) -> "Design":
        return replace(self, values={p.key: (p.value, p.width_m) for p in circuit.passives})


@dataclass(frozen=True)
class OscillatorTopology:
    library: PartLibrary
    powering: Powering
    one_supply: bool
    common_lead_h: float | None  # the user's own
    tune_v: float | None = None  # a VCO's

    @cached_property
    def _chips(self) -> PartLibrary:
        """Feeds are wound: a quarter-wave feed is a resonator too, and would bring modes of its own."""
        return replace(self.library, options=replace(self.library.options, technology="lumped"))

    def scheme(self, design: Design) -> Scheme:
        if design.feedback is Feedback.GIVEN or design.bias is None:
            return self.powering.schemes(design.bias, self.one_supply)[0]
        pins = self._against_base(design.bias)
        return Scheme.LIFTED if pins.input_v * pins.output_v <= 0 else Scheme.SELF

    def _against_base(self, request: BiasRequest) -> PinBias:
        """Every stage that loadsmith chooses is biased as a common base is."""
        pins = self.powering.solve(request)
        if self.powering.common_base:
            return pins
        return PinBias(
            -pins.input_v, pins.output_v - pins.input_v, -pins.input_a - pins.output_a, pins.output_a
        )

    def circuit(self, design: Design) -> Circuit:
        wiring, pins = Wiring(design.values), self.powering.solve(design.bias) if design.bias else None
        scheme = self.scheme(design)
        designer = BiasDesigner(self.library, wiring, self.powering.supply_v(scheme), self.powering.solve)
        load_ohm = abs(pins.output_v / pins.output_a) if pins and pins.output_a else np.inf
        ladders = LadderFactory(
            self._chips, float(np.clip(load_ohm / 2, 50, 300)), dc_load_ohm=max(load_ohm, 50)
        )
        output = wiring.ladder(self._output(design, ladders), OUTPUT, STAGE_OUTPUT, Place("output"))
        choked = design.feedback is Feedback.GIVEN or (
            design.feedback is Feedback.SERIES and self._choked(design)
        )
        input = self._resonator(wiring, design, [series(self._choke()).keyed("input choke")] * choked)
        assert output is not None
        collector = "q1_output" if design.buffer else STAGE_OUTPUT
        nets = {
            Feedback.DIVIDER: ("q1_input", collector, "q1_common"),
            Feedback.SERIES: ("q1_common", collector, STAGE_INPUT),
        }
        self._transistor(
            wiring,
            0,
            nets.get(design.feedback, (STAGE_INPUT, collector, "q1_common")),
            design.feedback is not Feedback.GIVEN,
        )
        if design.buffer:
            output = self._buffer(wiring, designer, design, ladders, output)
        if design.feedback is Feedback.DIVIDER:
            self._divider(wiring, designer, design, input, output, collector)
        else:
            self._grounded(wiring, designer, design, input, output, collector)
        for supply in self.powering.supplies(scheme, wiring):
            wiring.add(
                self.library.bulk,
                f"bulk {supply.net}",
                (supply.net, GROUND),
                Place("bias", "across the supply"),
            )
        if self.tune_v is not None:
            wiring.supplies.append(Supply(TUNE, self.tune_v))
        circuit = wiring.circuit(self.library.options.connector_impedance)
        requests = [design.bias] * len(circuit.amplifying) if design.bias else []
        stoppers = [held_pins.stopper(self.library).branches[0].keyed("stopper")] * design.damped
        return self._held_pins.added_to(circuit, requests, design.values, lambda stage: stoppers)

    @cached_property
    def _held_pins(self) -> held_pins.HeldPins:
        return held_pins.HeldPins(self.library, self.powering)

    def _choke(self) -> Component:
        return self.library.fixed(self.library.inductor(_CHOKE, Role.FEED, (1.0, _CHOKE)))

    def _choked(self, design: Design) -> bool:
        assert design.bias is not None
        pins, scheme = self._against_base(design.bias), self.scheme(design)
        spare_v = abs(self.powering.supply_v(scheme)) - abs(pins.output_v) - abs(pins.input_v)
        return scheme is Scheme.SELF or spare_v < _WITHOUT_CHOKE_OHM * abs(pins.output_a)

    def _output(self, design: Design, ladders: LadderFactory) -> list[Branch]:
        library, branches = self._chips, ladders.branches(design.layout, "output")
        if design.damped or design.buffer:
            ohms = 4 * ladders.ohms
            snubber = (
                library.resistor(ohms / 2, Role.DAMPING),
                library.capacitor(ohms, Role.DAMPING, (2.0, 3000.0)),
            )
            branches.append(shunt(*snubber).keyed("output snubber"))
            across = library.resistor(2 * ohms, Role.DAMPING, (20.0, 1e4))
            branches = [
                feed(replace(each.ladder[0], parts=(*each.ladder[0].parts, across)), *each.ladder[1:])
                if each.ladder
                else each
                for each in branches
            ]
        end, coil, _ = next(additions.harmonic_filters(library)).branches
        filters = [end, *[coil, end] * design.filters] if design.filters else []
        return [
            *self._pad(design.pad_db),
            *(each.keyed(f"filter {n}") for n, each in enumerate(filters)),
            *branches,
        ]

    def _pad(self, loss_db: float) -> list[Branch]:
        """A matched Π."""
        ratio, z0 = 10 ** (loss_db / 20), self.library.options.connector_impedance
        if not loss_db:
            return []
        leg, top = (
            self.library.fixed(self.library.resistor(ohms, Role.PAD))
            for ohms in (z0 * (ratio + 1) / (ratio - 1), z0 * (ratio - 1 / ratio) / 2)
        )
        return [each.keyed(f"pad {n}") for n, each in enumerate((shunt(leg), series(top), shunt(leg)))]

    def _resonator(self, wiring: Wiring, design: Design, choke: list[Branch]) -> Feed:
        """From its grounded end to the stage's plane. Gives the feed for that pin."""
        library, role, ohms = (
            self.library,
            Role.RESONATOR,
            _PARALLEL_TANK if design.parallel else _SERIES_TANK,
        )
        divided = design.feedback is Feedback.DIVIDER

        def capacitor(ohms: float, key: str, joint: Callable[[Component], Branch] = series) -> Branch:
            return joint(library.capacitor(ohms, role, (1.5, 2000.0))).keyed(key)

        coil = library.inductor(ohms + 2 * _DIVIDER * (divided and not design.parallel), role, (3.0, 900.0))
        if uses_lines(library) and not design.wound:
            coil = library.line(80.0, 25.0 if design.parallel else 65.0, role, (3.0, 170.0))
        tuning = self._tuning(1.4 * ohms if design.parallel else ohms)
        loss = [
            series(library.resistor(3.0, Role.DAMPING, (1.0, 300.0))).keyed("resonator loss")
        ] * design.lossy
        blocked = self.tune_v is not None or tuning[0].value > 1.5 / (library.omega * ohms)
        block = [capacitor(ohms / 3, "tuning block")] * blocked
        if design.parallel:
            branches = [
                series(*tuning).keyed("tuning"),
                *block,
                shunt(coil).keyed("coil"),
                capacitor(60.0, "coupling"),
                *loss,
            ]
        else:
            branches = [series(*tuning).keyed("tuning"), series(coil).keyed("coil"), *block, *loss]
        if self.tune_v is not None:
            resistor = library.resistor(2200.0, Role.TUNING, (220.0, 47e3))
            branches.insert(1, feed(series(resistor).keyed("tuning feed")))
            tuned = wiring.ladder(branches[:2], GROUND, "varactor", Place("input"))
            assert tuned is not None
            wiring.join(tuned.net, TUNE)
        first = 2 * (self.tune_v is not None)
        branches += [*[capacitor(300.0, "input shunt", shunt)] * (not divided), feed(*choke)]
        found = wiring.ladder(
            branches[first:], "varactor" if first else GROUND, STAGE_INPUT, Place("input", branch=first)
        )
        assert found is not None
        return found

    def _tuning(self, ohms: float) -> list[Component]:
        """A varactor; or a trimmer, with a fixed capacitor beside it where no trimmer is large enough."""
        if self.tune_v is not None:
            return [Component("varactor", 0.0, Role.TUNING)]
        farads, (least, most) = 1 / (self.library.omega * ohms), SET_TRIMMER_F
        start = float(np.clip(farads, 2 * least, most / 2))
        trimmer = Component(
            "capacitor", start, Role.TRIMMER, (least / 2, 2 * most), self.library.package.name
        )
        return [trimmer, *[self.library.capacitor(ohms, Role.RESONATOR)] * (farads > most)]

    def _transistor(self, wiring: Wiring, stage: int, nets: tuple[str, ...], base_first: bool = True) -> None:
        """`nets` are the base's, the collector's and the emitter's, or else in the order of `device.pins`."""
        nets = nets[::-1] if base_first and self.powering.common_base else nets
        wiring.add(
            Component("transistor", 0.0, Role.AMPLIFYING), f"{stage} transistor", nets, Place(stage=stage)
        )

    def _vias(self, wiring: Wiring, stage: int, net: str) -> None:
        own = self.common_lead_h if stage == 0 else None
        lead = Component("lead", own or self.library.via_h(VIAS), Role.COMMON_LEAD if own else Role.GROUNDING)
        wiring.add(lead, f"{stage} lead", (net, GROUND), replace(_UNDER, branch=10, stage=stage))

    def _biased(self, designer: BiasDesigner, design: Design, site: BiasSite) -> None:
        if self.scheme(design) is Scheme.LIFTED:
            designer.lifted(site)
        else:
            designer.self_bias(site, common_gate=True, gate_resistor=False)

    def _site(
        self, wiring: Wiring, design: Design, feeds: tuple[Feed, Feed], pins: tuple[str, str], stage: int = 0
    ) -> BiasSite:
        unbiased = wiring.circuit(self.library.options.connector_impedance)
        paths = (
            unbiased.dc_path(wiring.resolved(pin), wiring.resolved(each.net).__eq__)
            for pin, each in zip(pins, feeds, strict=True)
        )
        first, second = (sum(map(self.library.dc_ohms, path)) for path in paths)
        if design.feedback is Feedback.GIVEN and not stage:
            wanted = self.powering.pins(self.scheme(design), design.bias, second)
        else:
            assert design.bias is not None
            wanted = self._against_base(design.bias)
        return BiasSite(
            *feeds, f"common_{stage + 1}", f"ground_{stage + 1}", (first, second, 0.0), wanted, stage
        )

    def _grounded(
        self,
        wiring: Wiring,
        designer: BiasDesigner,
        design: Design,
        input: Feed,
        output: Feed,
        collector: str,
    ) -> None:
        """The feedback is the inductance under the common pin."""
        library, branches = self.library, []
        if design.feedback is Feedback.SERIES and self.common_lead_h is None:
            henries = _LEAD / library.omega - library.via_h(VIAS)
            chip = henries > 1.2 * library.package.henries[0]
            parts = [
                library.inductor(_LEAD, Role.FEEDBACK, (3.0, 400.0))
                if chip
                else library.track(henries, Role.FEEDBACK)
            ]
            parts += [library.resistor(8 * _LEAD, Role.DAMPING, (20.0, 1e4))] * design.damped
            branches = [series(*parts).keyed("feedback")]
        wiring.ladder(branches, "q1_common", "common_1", _UNDER)
        self._vias(wiring, 0, "ground_1")
        site = self._site(wiring, design, (input, output), (STAGE_INPUT, collector))
        if design.feedback is Feedback.SERIES:
            self._biased(designer, design, site)
        else:
            self.powering.wire(designer, site, self.scheme(design), design.bias, 3.0, 0.0)

    def _divider(
        self,
        wiring: Wiring,
        designer: BiasDesigner,
        design: Design,
        input: Feed,
        output: Feed,
        collector: str,
    ) -> None:
        library, emitter = self.library, "q1_common"
        stopper = series(library.resistor(8.0, Role.DAMPING, (1.0, 200.0))).keyed("stopper")
        wiring.ladder([stopper] * design.damped, STAGE_INPUT, "q1_input", _STAGE)
        upper = library.capacitor(_DIVIDER, Role.FEEDBACK, (2.0, 2000.0))
        wiring.add(upper, "divider upper", (STAGE_INPUT, emitter), replace(_STAGE, connection="feedback"))
        wiring.add(upper, "divider lower", (emitter, "ground_1"), _UNDER)
        self._vias(wiring, 0, "ground_1")
        under = Feed(emitter, replace(_UNDER, branch=11))
        if self._choked(design):
            wiring.extend(
                under, series(library.inductor(_CHOKE, Role.FEED, (10.0, _CHOKE))).keyed("emitter choke")
            )
        site = self._site(wiring, design, (under, output), (emitter, collector))
        self._biased(designer, design, replace(site, common=input.net, ground=GROUND, bypassed=False))

    def _buffer(
        self, wiring: Wiring, designer: BiasDesigner, design: Design, ladders: LadderFactory, output: Feed
    ) -> Feed:
        """A common base, which isolates best. Gives the feed for the oscillator's own collector."""
        library = self._chips
        between = [
            feed(series(self._choke()).keyed("buffer choke")),
            series(library.resistor(22.0, Role.DAMPING, (3.0, 1000.0))).keyed("buffer series"),
            series(library.capacitor(20.0, Role.BLOCK, (2.0, 600.0))).keyed("buffer block"),
        ]
        choke, bypass = ladders.branches("W", "interstage")[0].ladder
        load = library.resistor(330.0, Role.DAMPING, (10.0, 3000.0))
        emitter = wiring.ladder(between, "q2_input", "interstage", _BUFFER)
        own = wiring.ladder(
            [feed(replace(choke, parts=(*choke.parts, load)), bypass)],
            "interstage",
            "q1_output",
            replace(_BUFFER, branch=20, stage=0),
        )
        assert emitter is not None and own is not None
        stopper = series(library.resistor(10.0, Role.DAMPING, (1.0, 200.0))).keyed("buffer stopper")
        wiring.ladder([stopper], "q2_common", "common_2", replace(_UNDER, stage=1))
        self._vias(wiring, 1, "ground_2")
        self._transistor(wiring, 1, ("q2_common", STAGE_OUTPUT, "q2_input"))
        self._biased(
            designer, design, self._site(wiring, design, (emitter, output), ("q2_input", STAGE_OUTPUT), 1)
        )
        return own

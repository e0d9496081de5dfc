"""One amplifier to be designed: its context, and the topology that suits its device and spec."""

from functools import cached_property

import numpy as np

from designer.analysis.context import Context
from designer.analysis.stability import span_hz, top_grid
from designer.analysis.targets import BenchTargets, reachable, spread_out
from designer.device.load import Device
from designer.device.transistor import MeasuredTransistor
from designer.scenario.figures import INTERCEPTS, LINEARITY
from designer.scenario.model import Scenario
from designer.synthesis.bias_table import BiasTable
from designer.synthesis.board_topology import for_a_board
from designer.topologies import additions
from designer.topologies.additions import Addition
from designer.topologies.amplifier import AmplifierTopology
from designer.topologies.ladders import LadderFactory
from designer.topologies.powering import Powering
from instrument.common.arrays import Complexes, Reals
from instrument.common.units import Z0, impedance
from instrument.interface.limits import Range
from instrument.interface.readings import BiasRequest

_DRIVE_KNOTS = 5
EFFICIENCIES = {"efficiency", "dc_efficiency"}
_SLIGHT = 0.003  # of the DC power: an output that leaves the transistor linear
_USUAL_GAIN_DB = 15.0


def impedance_level(targets: Complexes) -> float:
    return float(np.clip(np.median(np.abs(impedance(reachable(targets)))), 2.0, 150.0))


class DesignProblem(Context):
    def __init__(
        self, scenario: Scenario, device: Device, targets: BenchTargets | None, driven_a: float = 0.0
    ) -> None:
        """`driven_a` is the most current that the transistor is known to draw under drive."""
        super().__init__(scenario, device, targets)
        if targets is not None and "output_current_a" in targets.figures:
            driven_a = max(driven_a, float(targets.figures["output_current_a"].max()))
        plan = device.bias_plan
        common_base = bool(plan and plan.input_carries_output_current)
        self.powering = Powering(self.scenario, self.transistor.dc_card, common_base, driven_a)
        self.knots_hz = self.hertz[spread_out(len(self.hertz), _DRIVE_KNOTS)]
        self.request = self._first_request()
        self.table = BiasTable(self, self.powering, self.request)
        self.class_ab = self.request is not None and self.powering.is_class_ab(self.request)
        self.works_at_its_voltage = self.powering.drops_under_drive(self.powering.schemes(self.request)[0])

    def _first_request(self) -> BiasRequest | None:
        """The bench's bias, or the middle of the ranges."""
        search, targets = self.scenario.search, self.targets
        if self.transistor.dc_card is None or search.output_voltage_v is None:
            return None
        if self.has_card and targets is not None and targets.request is not None:
            return targets.request
        amps, input_v = search.quiescent_current_a, search.input_voltage_v
        return BiasRequest(
            search.output_voltage_v.middle, amps.middle if amps else None, input_v.middle if input_v else None
        )

    @property
    def most_volts(self) -> float:
        span = self.scenario.search.output_voltage_v
        return max(abs(span.min), abs(span.max)) if span else 0.0

    @cached_property
    def drive_span(self) -> Range:
        return self.scenario.search.drive_dbm or Range(*np.repeat(self.first_drive_dbm.mean(), 2).tolist())

    @cached_property
    def wanted_gain_db(self) -> float:
        line = self.scenario.line("gain")
        return _USUAL_GAIN_DB if line is None or line.min is None else line.min + 1.5

    @cached_property
    def first_drive_dbm(self) -> Reals:
        """At the knots: the bench's, or what gives the output that is asked for."""
        if self.targets is not None:
            return np.asarray(self.targets.at(self.knots_hz, self.targets.drive_dbm))
        span, power = self.scenario.search.drive_dbm, self.scenario.line("output_power")
        assert span is not None
        level = span.min if power is None or power.min is None else power.min + 0.5 - self.wanted_gain_db
        return np.full(len(self.knots_hz), np.clip(level, span.min, span.max))

    @cached_property
    def large_signal(self) -> bool:
        """Whether the drive's effects matter to a fit."""
        if not self.has_card or self.request is None:
            return False
        search = self.scenario.search
        goals = {search.maximise, search.minimise} - {None}
        asked = [line.figure for line in self.scenario.spec if line.name not in LINEARITY]
        pins = self.powering.solve(self.request)
        output_w = 1e-3 * 10 ** ((self.first_drive_dbm.max() + self.wanted_gain_db) / 10)
        return (
            any(each.needs_card for each in asked)
            or bool(goals)
            or output_w > _SLIGHT * pins.output_v * pins.output_a
        )

    @cached_property
    def seeks_efficiency(self) -> bool:
        """Whether harmonic terminations could serve the spec."""
        named = {self.scenario.search.maximise, *(line.name for line in self.scenario.spec)}
        return self.large_signal and bool(named & EFFICIENCIES)

    @cached_property
    def span_hz(self) -> tuple[float, float] | None:
        """Where stability is judged."""
        return span_hz(self, self.table.strongest(top_grid(self)) if self.has_card else None)

    @cached_property
    def topology(self) -> AmplifierTopology:
        ladders = self._ladders(0), self._ladders(1)
        plain = AmplifierTopology(
            self.library,
            self.powering,
            ladders,
            self.scenario.device.common_lead_h,
            self._offered(ladders),
            self.board.grounding_h if self.board else 0.0,
        )
        return for_a_board(plain, self.board)

    def _offered(self, ladders: tuple[LadderFactory, LadderFactory]) -> tuple[Addition, ...]:
        library, transistor = self.library, self.transistor
        found = [
            each
            for side, own in zip(("input", "output"), ladders, strict=True)
            for each in additions.damping(own, side)
        ]
        # Feedback changes the source that the transistor sees, so its noise must be known for any source.
        blind = isinstance(transistor, MeasuredTransistor) and not transistor.knows_noise_parameters(
            self.hertz
        )
        if not (blind and self.scenario.line("noise_figure")):
            found += additions.feedback(library, self.wanted_gain_db)
            if not self.powering.common_base:
                found += additions.degeneration(library, bool(self.scenario.device.common_lead_h))
        if self.linearity_lines & INTERCEPTS:
            found += additions.envelope_shorts(ladders, self.scenario.tone_spacing_hz)
        if self.scenario.line("harmonics"):
            found += additions.harmonic_filters(library)
        for hertz in self.rejected_hz.tolist():
            found += [
                each
                for side in ("input", "output")
                for each in additions.rejection_filters(library, hertz, side)
            ]
        return tuple(found)

    def _ladders(self, side: int) -> LadderFactory:
        if self.targets is not None:
            ohms = impedance_level((self.targets.source, self.targets.load)[side])
        else:
            own = 1 / np.abs(self.table.strongest(self.hertz)[:, side, side])
            ohms = float(np.clip(np.sqrt(np.median(own) * Z0), 10.0, 100.0))
        if self.request is None:
            # With the currents unknown, resistors are kept to what a small-signal stage can bear.
            return LadderFactory(self.library, ohms, (200.0, 20.0)[side])
        pins, read = self.powering.solve(self.request), self.targets.figures if self.targets else {}
        resting = abs((pins.input_a, pins.output_a)[side])
        amps = max(
            float(np.max(read.get(("input_current_a", "output_current_a")[side], resting))), resting, 1e-9
        )
        if side == 0:
            # Under drive the current changes, and a resistor would turn that into a shift of the bias.
            return LadderFactory(
                self.library, ohms, min(0.008 / max(amps - resting, 0.1 * amps), 1000.0), amps
            )
        load_ohm = abs(pins.output_v) / amps
        spare = (0.015 if any(line.name in EFFICIENCIES for line in self.scenario.spec) else 0.1) * load_ohm
        if self.powering.given_v is not None and not self.class_ab:
            spare = max(spare, 0.8 * (abs(self.powering.given_v) - abs(pins.output_v)) / amps)
        return LadderFactory(self.library, ohms, spare, amps, load_ohm)

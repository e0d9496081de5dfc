"""One oscillator to be designed: its context, its topology, and what its figures are held to."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from designer.analysis.context import Context, Corner
from designer.analysis.targets import BenchTargets
from designer.circuit.graph import Circuit
from designer.device.load import Device
from designer.scenario.model import Scenario
from designer.scenario.spec import Bound
from designer.topologies.oscillator import SET_TRIMMER_F, OscillatorTopology
from designer.topologies.powering import Powering
from instrument.common.arrays import Reals
from instrument.interface.readings import BiasRequest, SMeasurement

# Heuristics. Margins are in weighed decibels.
ENOUGH_MARGIN = 1.0  # more earns no better rank
BRISK_START = 0.04  # nepers a cycle
CLEAN_DBC = -15.0  # harmonics are held to this where they can be, whatever the spec says
FAITHFUL = 0.12  # the mismatch from a target within which the bench's own figures still hold
STIFF = 0.01  # of the frequency: pulling above this calls for a pad or a buffer
_WEAKEST_TRIMMER_OHM = 1000.0  # with more reactance, it cannot take up the other parts' tolerance
_QUIET_GATE_A = 1e-5
_USUAL_OFFSET = 5e-4  # of the frequency, to the nearest decade: 1 MHz at 2 GHz
_EMITTER_SHARE, _LEAST_EMITTER_V = (
    0.3,
    0.5,
)  # of the supply, what is left for the resistor that holds the bias


class OscillatorProblem(Context):
    def __init__(
        self,
        scenario: Scenario,
        device: Device,
        measured: SMeasurement | None = None,
        targets: BenchTargets | None = None,
    ) -> None:
        """Without a bench's measurement and its targets, the design rests on the card alone."""
        super().__init__(scenario, device, targets)
        self.measured, self.aim_hz, plan = measured, scenario.frequencies_hz[0], device.bias_plan
        common_base = bool(plan and plan.input_carries_output_current)
        self.powering = Powering(self.scenario, self.transistor.dc_card, common_base)
        line = scenario.line("phase_noise")
        self.offset_hz = (line and line.offset_hz) or float(
            10 ** np.round(np.log10(_USUAL_OFFSET * self.aim_hz))
        )
        self.tuning = scenario.varactor.voltage_v if scenario.varactor else None
        self.range_hz = [line.at_hz for line in scenario.spec if line.name == "tuning_range" and line.at_hz]
        self.chooses = self.has_card and not scenario.device.fixes_feedback
        lead_h = scenario.device.common_lead_h if "common_lead" in scenario.device.given else None
        self.topology = OscillatorTopology(
            self.library,
            self.powering,
            self.chooses or self.tuning is not None,
            lead_h,
            self.tuning.middle if self.tuning else None,
        )

    def tuning_v(self, count: int) -> list[float | None]:
        """So many voltages across a VCO's range."""
        return (
            np.linspace(self.tuning.min, self.tuning.max, count).round(6).tolist() if self.tuning else [None]
        )

    def conditions(self, count: int) -> list[tuple[Corner, float | None]]:
        """Those in which every line must hold, the nominal temperature first."""
        return [(corner, volts) for corner in self.held_corners for volts in self.tuning_v(count)]

    def tuned(self, circuit: Circuit, volts: float | None, values: Reals) -> tuple[Circuit, Reals]:
        if volts is None:
            return circuit, values
        supplies = (*circuit.supplies[:-1], replace(circuit.supplies[-1], volts=volts))
        return replace(circuit, supplies=supplies), np.column_stack(
            [values[:, :-1], np.full(len(values), volts)]
        )

    def request(self, share: float = 0.7) -> BiasRequest | None:
        """The bench's bias, or this share of the current's range. Its voltage leaves the resistors some."""
        search, supply_v = self.scenario.search, self.scenario.matching.supply
        volts, amps, input_v = search.output_voltage_v, search.quiescent_current_a, search.input_voltage_v
        if self.transistor.dc_card is None or volts is None:
            return None
        if self.has_card and self.targets is not None and self.targets.request is not None:
            found = self.targets.request
        else:
            found = BiasRequest(
                volts.middle,
                amps.min + share * (amps.max - amps.min) if amps else None,
                input_v.middle if input_v else None,
            )
        if supply_v is None or not self.has_card or not (self.chooses or self.powering.common_base):
            return found
        lifted_v = abs(self.powering.solve(found).input_v) * self.powering.common_base
        most = abs(supply_v) - lifted_v - max(_EMITTER_SHARE * (abs(supply_v) - lifted_v), _LEAST_EMITTER_V)
        return replace(
            found,
            output_voltage_v=volts.clip(
                float(np.copysign(min(abs(found.output_voltage_v), max(most, 0.0)), supply_v))
            ),
        )

    @cached_property
    def aims(self) -> list[Bound]:
        """The spec and the limits, and what a sound oscillator needs besides."""
        wanted = {"frequency": 0.3, "tuning_range": 2.0}
        lines = [replace(each, wanted=wanted.get(each.name, ENOUGH_MARGIN)) for each in self.bounds]
        # At one temperature the trimmer alone sets the frequency.
        return [
            *(each for each in lines if each.name != "frequency" or len(self.held_corners) > 1),
            *self._guides(),
        ]

    def _guides(self) -> Iterator[Bound]:
        def guide(key: str, limit: float, sign: int, scale: float, wanted: float = 1.0) -> Bound:
            return Bound(key, key, limit, sign, scale, binding=False, wanted=wanted)

        yield guide("growth", BRISK_START / 2, 1, BRISK_START)
        yield guide("growth", 1.5, -1, 0.7)  # a violent start tends to squeg
        yield guide("loop_gain_db", 3.0, 1, 3.0)
        yield guide("damping", 0.0, 1, 0.008)
        yield guide("harmonics_dbc", CLEAN_DBC + 3, -1, 6.0)
        least_f = float(
            np.clip(1 / (_WEAKEST_TRIMMER_OHM * self.library.omega), SET_TRIMMER_F[0], SET_TRIMMER_F[1] / 4)
        )
        yield guide("trimmer_f", least_f, 1, least_f / 4, 0.5)
        yield guide("trimmer_f", SET_TRIMMER_F[1], -1, SET_TRIMMER_F[1] / 10, 0.5)
        yield guide("varactor_least_v", -0.5, 1, 0.25)  # further forward, it conducts
        yield guide("source_mismatch", FAITHFUL, -1, FAITHFUL / 2, 1.7)
        yield guide("load_mismatch", FAITHFUL, -1, FAITHFUL / 2, 1.7)
        plan = self.device.bias_plan
        if plan and not plan.bipolar and not plan.input_carries_output_current:
            # A gate that limits by rectifying ages, and its leak's time constant invites squegging.
            yield guide("input_current_a", _QUIET_GATE_A, -1, _QUIET_GATE_A, 0.5)
        search = self.scenario.search
        for key, span in (
            ("quiescent_current_a", search.quiescent_current_a),
            ("output_voltage_v", search.output_voltage_v),
        ):
            if span is not None and (key.endswith("_a") or self.topology.one_supply or self.powering.given_v):
                scale = 0.03 * max(abs(span.min), abs(span.max), 1e-4)
                slack = max(0.0, scale - (span.max - span.min) / 2)
                yield from (
                    guide(key, span.min - slack, 1, scale, 0.4),
                    guide(key, span.max + slack, -1, scale, 0.4),
                )

"""One design's values, bias and drive, fitted with the local model."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from designer.analysis.figures import Figures, band_figures
from designer.analysis.targets import mismatch, weights
from designer.circuit.graph import SUPPLY, Circuit, Component, Role
from designer.engine.netlist import GROUND
from designer.scenario.spec import least_margins
from designer.synthesis import fit
from designer.synthesis.local_model import Estimate, LocalModel
from designer.synthesis.objective import PART_PRICE, Objective, stacked
from designer.topologies.amplifier import Design, transistor_volts
from designer.topologies.bias import Scheme, drop_key
from instrument.common.arrays import Complexes, Reals

DRIVE_UNIT_DB = 4.0  # so that a fit's steps in drive and in log values are alike in size
USUAL_PARTS = 18  # for each stage; more are dear
_HOLDING_DROP_V, _HOLDING_SHARE, _DROP_WISH = (
    0.85,
    0.15,
    0.25,
)  # across the drop resistor, for a bias that holds
_LEAST_DROP_V = 0.12
_PULLED_TRUST = 6.0  # while the harmonics are shaped, the carrier's load and swing must stay put
_STARTS, _SCATTER, _MOST_SCATTERED = 3, 20, 500


@dataclass(frozen=True, eq=False)
class Proposal:
    design: Design
    drive_dbm: Reals  # at the knots
    cost: float
    parts: int
    margin: float = -np.inf  # the least, in weighed decibels, with stability's among them

    @property
    def score(self) -> float:
        # A stage costs a little more: it must be mounted and measured as well.
        count = (
            self.parts
            + 0.5 * self.design.has_stage
            + 3 * max(self.parts - USUAL_PARTS * self.design.transistors, 0)
        )
        return self.cost + PART_PRICE * count


class DesignFit:
    """Its variables are the circuit's values, the drive, then each stage's current and voltage.

    The bias resistors are no variables: they follow from the bias that comes out.
    """

    def __init__(self, model: LocalModel, objective: Objective, design: Design, drive_dbm: Reals) -> None:
        problem = self.problem = model.problem
        self.model, self.objective, self.design = model, objective, design
        self.circuit: Circuit = problem.topology.circuit(design)
        self._scale = scale = fit.Scale(self.circuit)
        owners = [dimension.owner for dimension in self.circuit.dimensions]
        free = np.array([isinstance(each, Component) and each.role is not Role.BIAS for each in owners])
        span = problem.drive_span if problem.large_signal or not problem.has_card else None
        drive = drive_dbm / DRIVE_UNIT_DB
        ends = (
            [np.full(len(drive), end / DRIVE_UNIT_DB) for end in (span.min, span.max)]
            if span
            else [drive, drive]
        )
        self.start, self.low, self.high = (
            np.concatenate(pieces)
            for pieces in zip(
                (
                    scale.start,
                    np.where(free, scale.low, scale.start),
                    np.where(free, scale.high, scale.start),
                ),
                (drive, *ends),
                self._bias_variables(),
                strict=True,
            )
        )
        self._cuts = len(scale.start), len(scale.start) + len(drive)
        if model.pulls:  # they hold at one bias and drive
            self.low[self._cuts[0] :] = self.high[self._cuts[0] :] = self.start[self._cuts[0] :]
        self._drive_weights = DRIVE_UNIT_DB * weights(model.hertz, problem.knots_hz).T

    def _bias_variables(self) -> Reals:
        """Start, low and high. They are the logarithms of magnitudes."""
        problem, search, columns = self.problem, self.problem.scenario.search, []
        powering = problem.powering
        for request in self.design.biases:
            amps, volts = max(abs(powering.solve(request).output_a), 1e-9), abs(request.output_voltage_v)
            spans = (amps, amps), (volts, volts)
            if problem.table.varies and search.quiescent_current_a and search.output_voltage_v:
                low_v, high_v = sorted(map(abs, (search.output_voltage_v.min, search.output_voltage_v.max)))
                if not powering.drops(self.design.scheme) and self.design.scheme not in (
                    Scheme.TWO_SUPPLIES,
                    Scheme.LIFTED,
                ):
                    low_v = high_v = volts = abs(powering.supply_v(self.design.scheme))
                low_v = high_v if problem.works_at_its_voltage else low_v
                spans = (search.quiescent_current_a.min, search.quiescent_current_a.max), (low_v, high_v)
            columns += [(np.clip(now, *span), *span) for now, span in zip((amps, volts), spans, strict=True)]
        return np.log(np.maximum(np.array(columns).reshape(-1, 3).T, 1e-9))

    @cached_property
    def _dc_resistors(self) -> list[list[int]]:
        """For each stage, the columns of the resistors that carry its current, but for the bias's own."""
        circuit, found = self.circuit, []
        ends = {
            GROUND,
            SUPPLY,
            *(net for part in circuit.passives if part.role is Role.BIAS for net in part.nets),
        }
        for stage in range(len(self.design.biases)):
            own = [q for q in circuit.transistors if q.role is Role.AMPLIFYING and q.place.stage == stage]
            path = [
                part
                for net in (own[-1].nets[1], own[0].nets[2])
                for part in circuit.dc_path(net, ends.__contains__)
            ]
            found.append([circuit.columns[part.key] for part in path if part.kind == "resistor"])
        return found

    def _estimate(self, rows: Reals) -> tuple[Estimate, Figures, Reals, list[Reals]]:
        design, powering, (one, two) = self.design, self.problem.powering, self._cuts
        values, drive_dbm, bias = (
            self._scale.values(rows),
            rows[:, one:two] @ self._drive_weights,
            np.exp(rows[:, two:]),
        )
        amps, volts, wishes = bias[:, 0::2], bias[:, 1::2], []
        supply_v = (
            volts[:, :1].copy()
            if design.scheme is Scheme.TWO_SUPPLIES
            else abs(powering.supply_v(design.scheme))
        )
        for stage, request in enumerate(design.biases):
            lost_v = amps[:, stage] * values[:, self._dc_resistors[stage]].sum(axis=1)
            if not powering.drops(design.scheme) and design.scheme is not Scheme.LIFTED:
                volts[:, stage] = np.maximum(volts[:, stage] - lost_v, 0.2)
                continue
            if self.problem.works_at_its_voltage:
                continue
            headroom_v = powering.headroom_v(design.scheme, request)
            spare_v = headroom_v - volts[:, stage] - lost_v
            wishes.append(10 * np.maximum(_LEAST_DROP_V - spare_v, 0)[:, None])
            if design.scheme is Scheme.FEEDBACK:
                wanted_v = max(_HOLDING_DROP_V, _HOLDING_SHARE * headroom_v)
                wishes.append(_DROP_WISH * np.maximum(1 - (spare_v + lost_v) / wanted_v, 0)[:, None])
            if (column := self.circuit.columns.get(drop_key(stage))) is not None:
                values[:, column] = np.maximum(spare_v / amps[:, stage], 1.0)
        if design.biases:
            volts = np.stack(transistor_volts(design, volts.T), axis=1)
            amps = np.broadcast_to(amps, volts.shape)
        else:
            amps = volts = np.zeros((1, len(self.circuit.amplifying)))
        estimate = self.model.estimate(self.circuit, values, amps, volts, drive_dbm, supply_v)
        return (
            estimate,
            estimate.figures | band_figures(estimate.figures, self.problem.rejected_hz),
            drive_dbm,
            wishes,
        )

    def residuals(self, rows: Reals) -> Reals:
        estimate, figures, drive_dbm, found = self._estimate(rows)
        model = self.model
        found += self.objective.in_band(model, figures, estimate.linear, drive_dbm)
        found += self.objective.beyond_band(model, estimate.linear)
        if estimate.load is not None and estimate.swing_db is not None:
            # The estimate is good only near the known state, and the more so the harder that is driven.
            off = 0.8 * self._trust_weight * mismatch(estimate.load, self._known_load)
            found += [off.real, off.imag, 0.06 * self._trust_weight * estimate.swing_db]
        return stacked(found, len(rows))

    @cached_property
    def _known_load(self) -> Complexes:
        assert self.model.state is not None
        return self.model.state[0].load

    @cached_property
    def _trust_weight(self) -> Reals:
        assert self.model.state is not None
        state = self.model.state[0]
        efficiency = -(state.volts[:, 1] * state.amps[:, 1].conj()).real / (
            2 * state.resting_v * state.mean_a[:, 1]
        )
        weight = np.clip(efficiency / 0.4, 0.05, 1.0) ** 2 / np.sqrt(len(efficiency))
        return weight * (_PULLED_TRUST if self.model.pulls else 1.0)

    def solved(self, rounds: int, gain: float = 0.03) -> Proposal:
        ends, costs = fit.least_squares(self.residuals, self.start, self.low, self.high, rounds, gain)
        return self._proposal(ends[0], float(costs[0]))

    def ladder_solved(self, site: str, random: np.random.Generator, rounds: int) -> Proposal:
        """From the best of many random starts, moving only the matching parts of one ladder."""
        owners = [dimension.owner for dimension in self.circuit.dimensions]
        own = np.zeros(len(self.start), dtype=bool)
        own[: len(owners)] = [
            isinstance(each, Component) and each.role.tunes and each.key.startswith(site) for each in owners
        ]
        low, high = (np.where(own, ends, self.start) for ends in (self.low, self.high))
        count = min(_SCATTER * own.sum() ** 2, _MOST_SCATTERED // len(self.model.hertz)) + 1
        starts = np.clip(self.start + random.normal(0, 1.0, (count, own.size)), low, high)
        starts[0] = self.start
        starts = starts[np.argsort(fit.costs(self.residuals, starts))[:_STARTS]]
        ends, costs = fit.least_squares(self.residuals, starts, low, high, rounds)
        return self._proposal(ends[costs.argmin()], float(costs.min()))

    def _proposal(self, x: Reals, cost: float) -> Proposal:
        (one, two), design = self._cuts, self.design
        biases = tuple(
            replace(
                request,
                output_voltage_v=float(np.copysign(volts, request.output_voltage_v)),
                quiescent_current_a=float(amps),
            )
            if self.problem.table.varies
            else request
            for request, (amps, volts) in zip(design.biases, np.exp(x[two:]).reshape(-1, 2), strict=True)
        )
        design = replace(design.with_values_of(self._scale.circuit_at(x)), biases=biases)
        return Proposal(design, DRIVE_UNIT_DB * x[one:two], cost, len(self.circuit.bought))

    def unstable_regions(self) -> set[str]:
        """Whether K falls short "below" the band or "above" it. Within it counts as both."""
        linear, grid, (low, high) = (
            self._estimate(self.start[None])[0].linear,
            self.model.grid,
            self.problem.library.band_hz,
        )
        assert grid is not None
        short = sum(row[0] ** 2 for row in self.objective.beyond_band(self.model, linear)) > PART_PRICE / 8
        return {
            name
            for name, near in (("below", grid.hertz <= high), ("above", grid.hertz >= low))
            if (short & near).any()
        }

    def margin(self, k_credit: float = 0.0) -> float:
        """At the start: the least on any line, in weighed decibels, with `k_credit` and ten times K - 1
        as one where it counts.
        """
        estimate, figures, _, _ = self._estimate(self.start[None])
        margins = [float(each[0]) for each in least_margins(self.problem.bounds, figures).values()]
        if self.objective.unconditional and self.problem.span_hz is not None:
            margins.append(k_credit + 10 * float(estimate.linear.rollett_k[0, self.model.wide].min() - 1))
        return min(margins, default=np.inf)

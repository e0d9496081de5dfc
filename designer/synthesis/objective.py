"""What a fit makes small: shortfalls against the spec and stability, then what any engineer would wish for.

All weights are heuristics. A cost of `PART_PRICE` is what one more part must save.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from designer.analysis.figures import Figures
from designer.analysis.mismatch import MISMATCHED
from designer.analysis.targets import mismatch
from designer.circuit.graph import STAGE_INPUT, STAGE_OUTPUT
from designer.circuit.small_signal import SmallSignal
from designer.scenario.figures import FIGURES, INTERCEPTS
from designer.scenario.spec import Bound
from designer.synthesis.local_model import DRIVEN, RINGING, LocalModel
from designer.synthesis.problem import DesignProblem
from instrument.common.arrays import Reals
from instrument.common.units import Z0, dbm
from instrument.interface.limits import LIMITED_FIGURES

PART_PRICE = 0.008
_CLEAR, _COMFORTABLE = 0.06, 0.55  # margins, in weighed decibels
_FAILING_WEIGHT, _COMFORT_WEIGHT = 6.0, 0.45
_CLEAR_K, _COMFORTABLE_K = 0.025, 0.07
_GOOD_REFLECTION, _MATCH_WISH, _NOISE_WISH = 0.25, 0.3, 0.1
_TARGET_PULL, _DRIVE_PULL, _LEVEL_DRIVE_PULL = 0.2, 0.01, 0.25
_BLIND_DRIVE_PULL = 0.3  # without a card, the gain is known at the bench's drive alone
_GOAL_DB, _OVER_DC_DB = 6.0, (6.0, 18.0)  # of a goal: its scale, and its aim for P1dB and for IP3
_K_WISH, _PHASE_SHARE = 0.03, 0.12


def hinges(margins: Reals, clear: float = _CLEAR, comfortable: float = _COMFORTABLE) -> Reals:
    """Steep until a margin is clear of zero, and gentle from there until it is comfortable."""
    failing, lacking = np.maximum(clear - margins, 0), np.maximum(comfortable - margins, 0)
    return np.sqrt((_FAILING_WEIGHT * failing) ** 2 + (_COMFORT_WEIGHT * lacking) ** 2)


def conductance_margins(linear: SmallSignal, columns: slice) -> list[Reals]:
    """At each transistor's input and output: how far the net's admittance is from the negative real axis.

    Oscillation starts where the conductance is negative as the susceptance passes zero (Kurokawa, 1969).
    """
    nets = dict.fromkeys(net for part in linear.circuit.transistors for net in part.nets[:2])
    admittances = (linear.driving_point(net, columns) for net in nets)
    return [
        np.arcsinh((each.real + _PHASE_SHARE * np.abs(each.imag)) / (0.3 * np.abs(each) + 1e-4))
        for each in admittances
    ]


@dataclass(frozen=True, eq=False)
class Objective:
    problem: DesignProblem
    unconditional: bool  # whether K must stay above 1, or only the circuit be stable between its own ports
    follows_targets: bool = False  # whether they are this stage's
    stability_weight: float = 1.0
    goal: float | None = None  # what to aim at, in place of what the bench reached

    @cached_property
    def bounds(self) -> list[Bound]:
        """With a goal as one that never fails: to keep what the bench reached."""
        search, targets, found = self.problem.scenario.search, self.problem.targets, list(self.problem.bounds)
        for name, sign in ((search.maximise, 1), (search.minimise, -1)):
            if name and targets and (figure := FIGURES[name]).key in targets.figures:
                reached = sign * float(np.min(sign * targets.figures[figure.key]))
                level = reached if self.goal is None else self.goal
                found.append(Bound(name, figure.key, level, sign, figure.scale, binding=False))
        if self.problem.scenario.line("load_vswr"):
            found += [
                replace(each, key=MISMATCHED + each.key) for each in found if each.name in LIMITED_FIGURES
            ]
        if (name := search.maximise_in_circuit) in self.problem.linearity_lines and name:
            found.append(Bound(name, FIGURES[name].key, self._beyond_reach(name), 1, _GOAL_DB, binding=False))
        return found

    def _beyond_reach(self, name: str) -> float:
        """A level that a stage on this DC power seldom gets to, so that a fit keeps climbing."""
        problem, amps = self.problem, self.problem.scenario.search.quiescent_current_a
        assert problem.request is not None
        most_a = amps.max if amps else abs(problem.powering.solve(problem.request).output_a)
        level_dbm = float(dbm(problem.most_volts * most_a)) + _OVER_DC_DB[name in INTERCEPTS]
        return level_dbm - problem.wanted_gain_db * (name in ("iip3", "input_p1db"))

    @cached_property
    def _unasked(self) -> set[str]:
        asked = {line.name for line in self.problem.scenario.spec}
        wished = {"input_return_loss", "output_return_loss"} | (
            set() if self.problem.class_ab else {"noise_figure"}
        )
        return wished - asked

    def in_band(
        self, model: LocalModel, figures: Figures, linear: SmallSignal, drive_dbm: Reals
    ) -> list[Reals]:
        problem, count = self.problem, len(model.hertz)
        rows = [
            hinges(bound.margin(figures), _CLEAR if bound.binding else -np.inf)
            for bound in self.bounds
            if bound.key in figures
        ]
        rows = [row / np.sqrt(min(row.shape[1], count)) for row in rows]
        wishes = [
            _MATCH_WISH * np.maximum(np.abs(s[:, model.band]) - _GOOD_REFLECTION, 0)
            for name, s in (("input_return_loss", linear.s11), ("output_return_loss", linear.s22))
            if name in self._unasked
        ]
        if "noise_figure" in self._unasked and "noise_figure_db" in figures:
            wishes.append(_NOISE_WISH * np.sqrt(np.abs(figures["noise_figure_db"][:, :count])))
        if self.follows_targets and problem.targets is not None:
            for port, group, net, target in zip(
                (1, 0),
                ("input", "output"),
                (STAGE_INPUT, STAGE_OUTPUT),
                model.targets,
                strict=True,
            ):
                siemens = Z0 * linear.presented(group, net, linear.volts(port, model.band), model.band)
                off = _TARGET_PULL * mismatch((1 - siemens) / (1 + siemens), target)
                wishes += [off.real, off.imag]
        if problem.targets is not None:
            pull = _DRIVE_PULL if problem.has_card else _BLIND_DRIVE_PULL
            wishes.append(
                pull * (drive_dbm - np.interp(model.hertz, problem.hertz, problem.targets.drive_dbm))
            )
        wishes.append(_LEVEL_DRIVE_PULL * (drive_dbm - drive_dbm.mean(axis=1, keepdims=True)))
        return rows + [wish / np.sqrt(count) for wish in wishes]

    def beyond_band(
        self, model: LocalModel, linear: SmallSignal, surplus_offset: Reals | float = 0.0
    ) -> list[Reals]:
        if model.grid is None:
            return []
        surplus, corner = np.arcsinh(linear.rollett_k[:, model.wide] - 1) + surplus_offset, model.grid.corner
        held = self.unconditional and self.problem.span_hz is not None
        if held:
            rows = [
                self.stability_weight
                * np.where(corner == DRIVEN, 0.1, 0.5)
                * hinges(3 * surplus, 3 * _CLEAR_K, 3 * _COMFORTABLE_K)
            ]
        else:
            rows = [_K_WISH * np.maximum(_CLEAR_K - surplus, 0)]
        if not held or (corner == RINGING).any():
            # Where K is above 1, no termination can start an oscillation, though a loop inside still may.
            lacking = np.sqrt(
                sum(np.maximum(0.05 - each, 0) ** 2 for each in conductance_margins(linear, model.wide))
            )
            rows.append(lacking * np.where(corner == RINGING, 1.0, np.clip(-5 * surplus, 0, 1) * (not held)))
        return rows


def stacked(rows: Sequence[Reals], count: int) -> Reals:
    """Side by side, for `count` sets of values."""
    found = np.empty((count, sum(row.shape[1] for row in rows)))
    start = 0
    for row in rows:
        found[:, start : start + row.shape[1]] = row
        start += row.shape[1]
    return found

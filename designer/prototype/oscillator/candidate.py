"""A trimmed oscillator, judged: against the spec and the limits, and by how surely it starts and holds."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from designer.engine.solvers.stability import Stability
from designer.matching.bias import BIAS, BIAS_RESISTORS
from designer.matching.synthesis import mismatch
from designer.prototype.goal import limit_rows
from designer.prototype.oscillator.circuit import SAME_MODE, Circuit, Running, Tester
from designer.prototype.oscillator.simulated import Solved
from designer.scenario.model import Scenario
from designer.scenario.spec import FIGURES, Verdict, judge
from instrument.interface.limits import LIMITED_FIGURES

ENOUGH_MARGIN = 1.0  # in decibels or their like; more earns no better rank
BRISK_START = 0.04  # nepers a cycle
WELL_DAMPED = 0.35  # the least |1 + T| at which no other mode is near starting
CLEAN_DBC = -15.0  # harmonics are held to this where they can be, whatever the spec says
FAITHFUL = 0.12  # the mismatch from a target within which the bench's own figures still hold
_TRIAL_BUILDS = 8


def margins(scenario: Scenario, figures: Mapping[str, float]) -> dict[str, float]:
    """By spec line but for the frequency, and by limit: in decibels or their like."""
    found = {
        line.name: max(line.margin(figures.get(line.figure.key)) / line.scale, -100.0)
        for line in scenario.spec
        if line.name != "frequency"
    }
    for name, key in LIMITED_FIGURES.items():
        if (limit := getattr(scenario.limits, name)) is not None and key in figures:
            found[name] = 20 * (1 - figures[key] / limit)
    return found


def objective(scenario: Scenario, figures: Mapping[str, float]) -> float:
    """What the scenario asks to maximise or minimise, in decibels or their like. Higher is better."""
    search = scenario.search
    if (name := search.maximise or search.minimise) is None:
        return 0.0
    return (1 if search.maximise else -1) * figures.get(FIGURES[name].key, 0.0) / FIGURES[name].scale


def random_build(tester: Tester, circuit: Circuit, random: np.random.Generator) -> Circuit:
    """With every part off by up to its tolerance."""
    kit, share = tester.task.kit, tester.task.kit.options.tolerance / 100
    spreads = [
        min(kit.board.etch_tolerance / each.value, 0.5)
        if each.kind == "line"
        else share * (each.part.role != BIAS)
        for network in circuit.networks
        for each in network.dimensions
    ]
    built = circuit.with_values(circuit.values * (1 + random.uniform(-1, 1, len(spreads)) * spreads))
    if (biasing := circuit.biasing) is None:
        return built
    off = {name: getattr(biasing, name) * (1 + random.uniform(-share, share)) for name in BIAS_RESISTORS}
    return built.with_biasing(replace(biasing, **off))


@dataclass(frozen=True, eq=False)
class Candidate:
    tester: Tester
    running: Running

    @property
    def circuit(self) -> Circuit:
        return self.running.circuit

    @cached_property
    def verdicts(self) -> list[Verdict]:
        return judge(self.tester.task.scenario.spec, [self.running.figures])

    @cached_property
    def limits(self) -> list[dict[str, Any]]:
        """Each against the worse of running and the rest before it starts."""
        resting = self.running.core.resting() if isinstance(self.running, Solved) else {}
        return limit_rows(self.tester.task.scenario.limits, self.running.figures, resting)

    @cached_property
    def start_up(self) -> Stability | None:
        state = self.running.state
        return state.start_up if state else self.tester.start_up(self.circuit)

    @cached_property
    def one_mode(self) -> bool | None:
        if self.start_up is None:
            return None
        near = abs(self.running.frequency_hz / self.tester.hertz - 1) < SAME_MODE
        return near and self.start_up.growing_poles == 2

    @property
    def steady(self) -> bool | None:
        return self.running.steady if isinstance(self.running, Solved) else None

    @cached_property
    def distances(self) -> tuple[float, float]:
        """The mismatch between each network and its target."""
        brief = self.tester.task.brief
        source, load = self.tester.terminations(self.circuit)(np.array([self.running.frequency_hz]))
        return abs(mismatch(source, brief.source).item()), abs(mismatch(load, brief.load).item())

    @property
    def trusted(self) -> bool:
        """A prediction from measured S holds only near the targets."""
        return self.running.state is not None or max(self.distances) <= FAITHFUL

    @property
    def impurity_db(self) -> float:
        """How far the strongest harmonic lies above `CLEAN_DBC`."""
        return max(self.running.figures.get("harmonics_dbc", CLEAN_DBC) - CLEAN_DBC, 0.0)

    @property
    def multiplies(self) -> bool:
        """Whether a harmonic is the strongest tone at the connector."""
        return self.impurity_db > -CLEAN_DBC

    @property
    def clean(self) -> bool:
        return self.impurity_db < 2

    @property
    def on_frequency(self) -> bool:
        return all(verdict.met for verdict in self.verdicts if verdict.line.name == "frequency")

    @property
    def within_spec(self) -> bool:
        return all(verdict.met for verdict in self.verdicts) and all(row["met"] for row in self.limits)

    @property
    def sound(self) -> bool:
        return self.one_mode is not False and self.steady is not False and self.trusted

    @property
    def met(self) -> bool:
        return self.within_spec and self.sound and not self.multiplies

    @cached_property
    def tightest(self) -> tuple[str | None, float]:
        scenario = self.tester.task.scenario
        lines = {
            name: m
            for name, m in margins(scenario, self.running.figures).items()
            if name not in LIMITED_FIGURES
        }
        name = min(lines, key=lines.__getitem__, default=None)
        return name, lines[name] if name else np.inf

    @property
    def growth(self) -> float:
        return self.running.growth if isinstance(self.running, Solved) else BRISK_START

    @cached_property
    def sure_share(self) -> float:
        """Of some builds within tolerance, those that start in the one mode."""
        random = np.random.default_rng(0)
        tests = [
            self.tester.start_up(random_build(self.tester, self.circuit, random))
            for _ in range(_TRIAL_BUILDS)
        ]
        return float(np.mean([test is None or test.growing_poles == 2 for test in tests]))

    @property
    def comfortable(self) -> bool:
        roomy = self.tightest[1] >= ENOUGH_MARGIN / 2 and self.growth >= BRISK_START / 2
        return self.met and self.clean and roomy and self.sure_share == 1

    @cached_property
    def rank(self) -> tuple[int, float]:
        """Lower is better."""
        scenario, figures = self.tester.task.scenario, self.running.figures
        if not self.met:
            missed = sum(min(max(-v.margin / v.line.scale, 0), 100) for v in self.verdicts)
            return 2 - self.sound, missed + 0.1 * self.impurity_db + sum(
                not row["met"] for row in self.limits
            )
        worth = min(self.tightest[1], ENOUGH_MARGIN) + min(self.growth / BRISK_START, 1) + 2 * self.sure_share
        worth += min(abs(self.start_up.margin) / WELL_DAMPED, 1) if self.start_up else 0
        worth -= 4 * self.tester.exposure(self.circuit) + 0.3 * self.impurity_db
        worth += objective(scenario, figures) - sum(self.distances) - 0.03 * len(self.circuit.values)
        worth += 0.04 * (figures["output_power_dbm"] - figures.get("phase_noise_dbc_hz", 0.0))
        return 0, -worth

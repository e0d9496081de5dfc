"""One oscillator, solved exactly with its slopes. Near it, every figure is a straight line in the variables,
and the trimmer is always turned to bring the frequency back.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from designer.analysis.figures import Figures
from designer.analysis.oscillation import Oscillating, Silent
from designer.analysis.predicted_oscillation import Predicted
from designer.analysis.rest import Rest
from designer.analysis.simulation import resistor_heat_w
from designer.analysis.start_up import StartUp
from designer.circuit.graph import Circuit, Role
from designer.scenario.figures import FIGURES
from designer.scenario.spec import least_margins
from designer.synthesis import fit
from designer.synthesis.oscillator.problem import STIFF, OscillatorProblem
from instrument.common.arrays import Reals

State = Oscillating | Predicted
_FIXED = (Role.BYPASS, Role.BLOCK)
_FITTED_VOLTAGES = 3
_CLOSE = 2.5  # a margin under which a costly figure is worth its slopes
_AMBITION = 4.0  # how much better the scenario's objective is asked to get
_EASY_TURN = 0.25  # of the trimmer's logarithm: beyond it, straight lines are no guide
_NEIGHBOURS, _STOCK_REACH = 3, 0.08  # stock values that are tried, and how far the rest move to make up
_FAR_OFF = 5.0  # a cost at which pulling that the spec does not name is not worth its slopes
_NEGLIGIBLE = 0.04  # a cost that is not worth another step
_BY_LOGARITHM = ("_hz", "_a", "_f", "_hz_per_v")


def costly_figure(problem: OscillatorProblem, state: Oscillating, key: str) -> float:
    if key == "phase_noise_dbc_hz":
        return state.phase_noise_dbc_hz(problem.offset_hz)
    return state.first_order_pulling_hz if key == "pulling_hz" else abs(state.hertz_per_volt())


def _is_logarithmic(key: str) -> bool:
    return key.endswith(_BY_LOGARITHM) and not key.endswith("dbc_hz")


def spanning(problem: OscillatorProblem, figures: Figures) -> Figures:
    """With a VCO's lowest and highest frequency at each temperature."""
    if not problem.range_hz:
        return figures
    hertz = figures["frequency_hz"].reshape(len(figures["frequency_hz"]), len(problem.held_corners), -1)
    ends = zip((line for line in problem.scenario.spec if line.name == "tuning_range"), (0, -1), strict=True)
    return figures | {problem.key_of(line): hertz[..., end] for line, end in ends}


class Trial:
    """Raises `Silent` for a circuit that does not start, and `SolveError` where a solver fails."""

    def __init__(self, problem: OscillatorProblem, circuit: Circuit, warm: "Trial | None" = None) -> None:
        self.problem, self.circuit, self.scale = problem, circuit, fit.Scale(circuit)
        start = self.start = self.scale.start
        roles = [getattr(each.owner, "role", None) for each in circuit.dimensions]
        self.trimmer = roles.index(Role.TRIMMER) if Role.TRIMMER in roles else None
        fixed = np.array(
            [
                role in (*_FIXED, Role.TRIMMER) or (role is Role.BIAS and not problem.has_card)
                for role in roles
            ]
        )
        self.low, self.high = (np.where(fixed, start, bound) for bound in (self.scale.low, self.scale.high))
        values = self.scale.values(start + fit.STEP * np.eye(len(start) + 1, len(start), -1))
        values[0] = circuit.values
        self.states: list[State] = []
        self.starts: list[StartUp] = []
        hertz = (
            [problem.range_hz[0], problem.aim_hz, problem.range_hz[1]]
            if problem.range_hz
            else [problem.aim_hz]
        )
        for n, (corner, volts) in enumerate(problem.conditions(_FITTED_VOLTAGES)):
            near = warm.states[n] if warm else None
            tuned, own = problem.tuned(circuit, volts, values)
            rest = Rest(problem, tuned, corner, own, near.rest if near else None)
            self.states.append(self._state(rest, hertz[n % len(hertz)], near))
        self.ambition: float = warm.ambition if warm else self.objective(self.here)[0] + _AMBITION

    def _state(self, rest: Rest, hertz: float, warm: State | None) -> State:
        problem = self.problem
        if problem.has_card:
            assert not isinstance(warm, Predicted)
            self.starts.append(StartUp(rest, hertz))
            return Oscillating.started(self.starts[-1], warm)
        assert problem.measured is not None
        if (found := Predicted(rest, problem.measured, hertz).moved()) is None:
            raise Silent("its loop's phase does not close")
        return found

    @cached_property
    def _samples(self) -> Figures:
        """By set of values, with the conditions side by side."""
        each = [state.figures for state in self.states]
        each = (
            [
                own | start.figures(float(own["frequency_hz"][0, 0]))
                for own, start in zip(each, self.starts, strict=True)
            ]
            if self.starts
            else each
        )
        found = {key: np.hstack([own[key] for own in each]) for key in each[0]}
        rest = self.states[0].rest
        found |= {
            key: rest.figures[key] for key in ("quiescent_current_a", "output_voltage_v") if self.starts
        }
        return found | ({} if self.trimmer is None else {"trimmer_f": rest.values[:, self.trimmer, None]})

    @cached_property
    def _costly(self) -> dict[str, Reals]:
        """The pulling, and those that the scenario names, by condition."""
        problem, search = self.problem, self.problem.scenario.search
        names = {*(line.name for line in problem.scenario.spec), search.maximise, search.minimise, "pulling"}
        keys = [FIGURES[name].key for name in ("phase_noise", "pulling", "pushing") if name in names]
        states = [each for each in self.states if isinstance(each, Oscillating)]
        return {
            key: np.array([[costly_figure(problem, each, key) for each in states]]) for key in keys if states
        }

    @cached_property
    def here(self) -> Figures:
        """Its own figures, before the trimmer is turned."""
        return {key: value[:1] for key, value in self._samples.items()} | self._costly

    @cached_property
    def _lines(self) -> dict[str, tuple[Reals, Reals]]:
        """Each figure's value and slopes. A costly one with room to spare is taken as level."""
        found = {}
        for key, samples in (self._samples | self._costly).items():
            samples = np.log(np.maximum(samples, 1e-30)) if _is_logarithmic(key) else samples
            slopes = (
                (samples[1:] - samples[0]) / fit.STEP
                if len(samples) > 1
                else np.zeros((len(self.start), samples.shape[1]))
            )
            found[key] = samples[0], np.nan_to_num(slopes)
        return found

    @cached_property
    def _steep_lines(self) -> dict[str, tuple[Reals, Reals]]:
        problem, search, found = self.problem, self.problem.scenario.search, dict(self._lines)
        margins = least_margins(problem.bounds, self._costly)
        pressing = {FIGURES[name].key for name in margins if margins[name][0] < _CLOSE}
        pressing |= {FIGURES[name].key for name in (search.maximise, search.minimise) if name}
        pressing |= (
            {"pulling_hz"} if np.max(self._costly.get("pulling_hz", 0)) > STIFF * problem.aim_hz else set()
        )
        if self.cost > _FAR_OFF and not problem.scenario.line("pulling"):  # a wish can wait
            pressing.discard("pulling_hz")
        moving = [*np.flatnonzero(self.high > self.low), *([] if self.trimmer is None else [self.trimmer])]
        for key in pressing & self._costly.keys():
            worst, slopes = int(self._costly[key].argmax()), np.zeros_like(found[key][1])
            state = self.states[worst]
            assert isinstance(state, Oscillating)
            moved = np.array([costly_figure(problem, state.row(1 + n), key) for n in moving])
            slopes[moving] = ((np.log(moved) if _is_logarithmic(key) else moved) - found[key][0][worst])[
                :, None
            ] / fit.STEP
            found[key] = found[key][0], slopes
        return found

    @property
    def tuning_slope(self) -> float:
        """Of the frequency's logarithm against the trimmer's."""
        return min(float(self._lines["frequency_hz"][1][self.trimmer, 0]), -1e-3)

    def retuned(self, rows: Reals, span: tuple[float, float] = (0.0, np.inf)) -> Reals:
        """With the trimmer set anew, as far as its `span` allows."""
        if self.trimmer is None:
            return rows
        value, slopes = (each[..., 0] for each in self._lines["frequency_hz"])
        off = value - np.log(self.problem.aim_hz) + (rows - self.start) @ slopes
        turned = rows.copy()
        turned[:, self.trimmer] = np.clip(rows[:, self.trimmer] - off / self.tuning_slope, *np.log(span))
        return turned

    def figures(self, rows: Reals, steep: bool = True) -> Figures:
        lines, moved = self._steep_lines if steep else self._lines, rows - self.start
        found = {key: value + moved @ slopes for key, (value, slopes) in lines.items()}
        return spanning(
            self.problem, {key: np.exp(each) if _is_logarithmic(key) else each for key, each in found.items()}
        )

    def objective(self, figures: Figures) -> Reals:
        """What the scenario asks to maximise or minimise, in weighed decibels. Higher is better."""
        search = self.problem.scenario.search
        name = search.maximise or search.minimise
        if name is None or FIGURES[name].key not in figures:
            return np.zeros(len(figures["frequency_hz"]))
        return ((1 if search.maximise else -1) * figures[FIGURES[name].key] / FIGURES[name].scale).min(axis=1)

    def residuals(self, rows: Reals, steep: bool = True) -> Reals:
        turned, search = self.retuned(rows), self.problem.scenario.search
        figures = self.figures(turned, steep)
        found = [
            0.15 * (turned - self.start),
            4 * np.arcsinh(np.maximum(np.abs(turned - rows) - _EASY_TURN, 0)),
        ]
        for bound in (each for each in self.problem.aims if each.key in figures):
            short = np.arcsinh(np.maximum(bound.wanted - bound.margin(figures), 0) / 4) * 4
            found += [0.5 * short, 2.5 * np.maximum(short - 0.75 * bound.wanted, 0)]
        if search.maximise or search.minimise:
            found.append(0.3 * np.maximum(self.ambition - self.objective(figures), 0)[:, None])
        if "pulling_hz" in figures:
            pulled = figures["pulling_hz"].max(axis=1, keepdims=True) / (STIFF * self.problem.aim_hz)
            found.append(0.4 * np.maximum(np.log(pulled), 0))
        return np.hstack([*found, *[0.3 * figures[key] for key in ("exposure",) if key in figures]])

    @cached_property
    def cost(self) -> float:
        return float(np.sum(self.residuals(self.start[None], steep=False) ** 2))

    def solved(self, rounds: int, radius: float) -> tuple[Reals, float]:
        """The best point within `radius` of this one."""
        if self.cost < _NEGLIGIBLE:
            return self.start, self.cost
        low, high = (
            np.clip(self.low, self.start - radius, self.start),
            np.clip(self.high, self.start, self.start + radius),
        )
        ends, costs = fit.least_squares(self.residuals, self.start, low, high, rounds, 0.02)
        return ends[0], float(costs[0])

    def at(self, x: Reals) -> "Trial":
        turned = self.retuned(x[None])[0]
        return Trial(self.problem, self.scale.circuit_at(np.clip(turned, x - 0.7, x + 0.7)), self)

    def watchful(self) -> "Trial":
        """It looks for other modes afresh each time, so there is nothing to add."""
        return self

    def rated(self) -> "Trial":
        """With each resistor in a package that can bear its heat."""
        running = [each.waveforms for each in self.states if isinstance(each, Oscillating)]
        heat, bearing = resistor_heat_w(self.states[0].rest, running), self.problem.library.bearing
        parts = tuple(
            bearing(part, heat[part.key]) if part.key in heat else part for part in self.circuit.parts
        )
        return (
            self
            if parts == self.circuit.parts
            else Trial(self.problem, replace(self.circuit, parts=parts), self)
        )

    def on_stock(self) -> "Trial":
        """With values that can be bought, but for the trimmer's."""
        x, free = self.start.copy(), self.high > self.low
        near: list[Reals | None] = [None] * len(x)
        for place, values in enumerate(self.scale.stock(self.problem.library)):
            if values is not None and place != self.trimmer:
                nearest = values[np.argsort(np.abs(values - x[place]))[:_NEIGHBOURS]]
                x[place], near[place] = (x[place], np.sort(nearest)) if free[place] else (nearest[0], None)
        reach = _STOCK_REACH * free
        low, high = np.clip(self.low, x - reach, x), np.clip(self.high, x, x + reach)
        return self.at(fit.on_stock(self.residuals, x, near, low, high)[0])

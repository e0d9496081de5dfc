"""Works out a board's strays from its measured S: pads, tracks, vias, losses, and parts that are off.

Many boards explain one file, so a fit gives the most probable one and also a sample of the others.
"""

from dataclasses import dataclass, replace

import numpy as np

from designer.analysis.context import Context
from designer.analysis.rest import Rest
from designer.circuit.admittances import Sweep
from designer.circuit.graph import Circuit, Component, Kind, Role
from designer.circuit.parts import PACKAGES, PartLibrary
from designer.circuit.small_signal import SmallSignal
from designer.engine.netlist import GROUND
from designer.jobs.retune.spares import is_spare
from designer.synthesis import fit
from instrument.common.arrays import Complexes, Reals

CHIPS = ("inductor", "capacitor", "resistor")
# Heuristics. A stray is counted in these units, which are for 0402 chips and grow with the package.
_PAD_F, _ACROSS_F, _TRACK_H, _VIA_H, _LOSS_Q = 0.15e-12, 8e-15, 0.2e-9, 0.1e-9, 120.0
_ON_A_BOARD = 0.3  # of a pad or a track, what is left to find where the design already holds its copper
_USUAL_STRAY, _LEAST_STRAY, _MOST_STRAY = 0.6, 0.06, 12.0
# How far each kind of value varies, as the logarithm of a ratio: part by part, and for a whole series.
_SPREADS = {"inductor": 0.04, "capacitor": 0.035, "resistor": 0.015, "line": 0.03, "lead": 0.05}
_SERIES_SPREADS = {"inductor": 0.06, "capacitor": 0.025}
_SMALL_CAPACITOR_F = 0.04e-12  # the smallest are specified to a capacitance, and not to a share
_SAME_SERIES, _MOST_KEPT = 0.75, 0.6  # the chance that a new part has its series' error; of its own, the most
_DELAY_S, _LONGEST_DELAY, _DELAY_SPREAD = 100e-12, 20.0, 3.0  # a port's delay: its unit, and then in those
_GAIN_SPREAD = 0.02
_NOISE = 0.01  # the error of an analyser and of the model, in a reflection
_INDEPENDENT_POINTS = 10
_STRAIGHT = 0.25  # of a resistor's error, how much moves the transistor's bias in proportion
_WRONG_BY = np.log([1e-4, 0.1, 0.4, 2.5, 10, 1e4])
_SUSPECTS = 8
_SAMPLE_ROUNDS = 6


def with_strays(circuit: Circuit, library: PartLibrary) -> Circuit:
    """A pad on every net, a track at every pin and reactive chip, and more loss across every inductor.

    Each stray has the value of its unit.
    """
    parts, added = [], list[Component]()
    size = float(np.sqrt(library.package.length_m / PACKAGES["0402"].length_m))
    size *= _ON_A_BOARD if circuit.is_on_board else 1.0
    outputs = {part.nets[1] for part in circuit.transistors}

    def stray(kind: Kind, value: float, nets: tuple[str, ...], name: str, of: Component) -> None:
        key = f"stray {len(added)}"
        added.append(Component(kind, value, Role.COPPER, nets=nets, key=key, name=name, place=of.place))

    def behind(part: Component, pin: int, henries: float, name: str) -> Component:
        net = f"stray {len(added)}"
        stray("lead", henries, (net, part.nets[pin]), name, part)
        return replace(part, nets=(*part.nets[:pin], net, *part.nets[pin + 1 :]))

    for part in circuit.parts:
        if part.role is Role.AMPLIFYING:
            stray("capacitor", _ACROSS_F, part.nets[:2], f"Across {part.name}", part)
            if part.nets[2] not in outputs:
                part = behind(part, 2, _VIA_H, f"Grounding of {part.name}")
            for pin, side in enumerate(("input", "output")):
                part = behind(part, pin, _TRACK_H * size, f"Track at the {side} of {part.name}")
        elif part.kind in ("capacitor", "inductor") and part.role is not Role.BULK:
            if part.kind == "inductor":
                ohms = _LOSS_Q * library.omega * part.value
                stray("resistor", ohms, part.nets, f"Loss of {part.name}", part)
            part = behind(part, 1, _TRACK_H * size, "" if is_spare(part) else f"Track of {part.name}")
        parts.append(part)
    for net in circuit.nets:
        beside = [part for part in circuit.bought if net in part.nets and not is_spare(part)]
        if not net.startswith("spare ") and any(
            part.role not in (Role.BIAS, Role.REFERENCE) for part in beside
        ):
            name = "Pads at " + ", ".join(part.name for part in beside)
            stray("capacitor", _PAD_F * size, (net, GROUND), name, beside[0])
    return replace(circuit, parts=(*parts, *added))


def is_stray(part: object) -> bool:
    return isinstance(part, Component) and part.key.startswith("stray ")


def is_seen(part: Component) -> bool:
    """Whether it is a stray of the board as built, and not a spare's."""
    return is_stray(part) and bool(part.name)


@dataclass(frozen=True)
class Found:
    variables: Reals
    cost: float
    misfit: float  # RMS: of the reflections, and of S21 as a share of its peak


@dataclass(frozen=True)
class Boards:
    """Boards that all explain the file, one in each row."""

    values: Reals
    new_over_marked: Reals  # for each value, what a new part in its place would have
    gain_db: Reals  # that no stray explains
    misfit: float


class BoardFit:
    """Its variables: each stray in its unit, or each value's logarithm over the design's; the errors of the
    series of inductors and of capacitors; the two ports' delays; and a gain.
    """

    def __init__(self, context: Context, circuit: Circuit, hertz: Reals, s: Complexes) -> None:
        """`circuit` has its strays. Entries of `s` that were not measured are NaN."""
        self.circuit, self.hertz, self._s, self._library = circuit, hertz, s, context.library
        self._sweep, self._seen = Sweep(context.library, hertz, "netlist"), np.isfinite(s[0])
        owners = [each.owner for each in circuit.dimensions]
        kinds = np.array(["" if is_spare(each) else getattr(each, "kind", "") for each in owners])
        self._bought = np.array([*map(is_spare, owners)])
        self.count, self._strays = len(owners), np.array([*map(is_stray, owners)])
        self._chips = np.isin(kinds, CHIPS) & ~self._strays
        self._bought |= self._chips
        self._powers = np.where(kinds == "resistor", -1.0, 1.0)  # a loss counts by its conductance
        self._series = np.array([(kinds == kind) & ~self._strays for kind in _SERIES_SPREADS], dtype=float)
        biasing = np.array([getattr(each, "role", None) is Role.BIAS for each in owners])
        self._suspects = np.flatnonzero(self._chips & ~biasing)
        rest = [*_SERIES_SPREADS.values(), _DELAY_SPREAD, _DELAY_SPREAD, _GAIN_SPREAD]
        self._spreads = np.array([*map(self._spread, owners), *rest])
        strays = np.pad(self._strays, (0, len(rest)))
        self.usual = _USUAL_STRAY * strays
        reach = 5 * self._spreads
        reach[self._suspects], reach[-3:-1] = _WRONG_BY[-1], _LONGEST_DELAY
        self._low, self._high = np.where(strays, _LEAST_STRAY, -reach), np.where(strays, _MOST_STRAY, reach)
        # Transmission is judged against its own peak, but not below what an analyser resolves.
        peaks = np.nan_to_num(np.abs(s)).max(axis=0)
        self._sizes = np.where(np.eye(2, dtype=bool), 1.0, np.maximum(peaks, [[0, 0.2], [0.05, 0]]))
        self._resistors = np.flatnonzero(self._chips & (kinds == "resistor"))
        steps = np.vstack([np.zeros(self.count), fit.STEP * np.eye(self.count)[self._resistors]])
        self.rest = Rest(context, circuit, values=circuit.values * np.exp(steps))
        self._transistors = self.rest.transistors(hertz)[0]

    def _spread(self, owner: object) -> float:
        if not isinstance(owner, Component) or is_stray(owner) or is_spare(owner):
            return float(is_stray(owner))
        small = _SMALL_CAPACITOR_F / owner.value * (owner.kind == "capacitor")
        return max(_SPREADS[owner.kind], small, self._library.options.tolerance / 100 / np.sqrt(3))

    def errors_of_parts(self, rows: Reals) -> Reals:
        """Logarithms of each value over its marked one. A stray has none."""
        return rows[..., : self.count] * ~self._strays + rows[..., self.count : -3] @ self._series

    def values(self, rows: Reals) -> Reals:
        strays = np.where(self._strays, rows[..., : self.count], 1.0) ** self._powers
        return self.circuit.values * strays * np.exp(self.errors_of_parts(rows))

    def simulated(self, rows: Reals) -> Complexes:
        moved = np.clip(rows[:, self._resistors], -_STRAIGHT, _STRAIGHT) / fit.STEP
        blocks = [
            y[:, :, :1] + moved @ (y[:, :, 1:] - y[:, :, :1]) if y.shape[2] > 1 else y
            for y in self._transistors
        ]
        s = SmallSignal(self.circuit, self._sweep.stamps(self.circuit, self.values(rows)), blocks).s
        return self.as_read(s, rows)

    def as_read(self, s: Complexes, rows: Reals) -> Complexes:
        """Through the ports' delays, and with the gain."""
        turn = np.exp(-2j * np.pi * _DELAY_S * self.hertz[:, None] * rows[:, None, -3:-1])
        s = s * turn[..., :, None] * turn[..., None, :]
        s[..., 1, 0] *= np.exp(rows[:, -1:])
        return s

    def _errors(self, rows: Reals) -> Complexes:
        return ((self.simulated(rows) - self._s) / self._sizes)[..., self._seen].reshape(len(rows), -1)

    def _residuals(self, rows: Reals, noise: float = _NOISE) -> Reals:
        errors = self._errors(rows) * np.sqrt(min(1, _INDEPENDENT_POINTS / len(self.hertz))) / noise
        priors = (rows - self.usual) / np.where(self._spreads > 0, self._spreads, 1)
        # A chip's value has a long tail: now and then it is the wrong part.
        own = priors[:, self._suspects]
        priors[:, self._suspects] = 2 * np.sign(own) * np.sqrt(np.log1p(own**2 / 4))
        return np.hstack([errors.real, errors.imag, priors])

    def _fitted(self, starts: Reals, rounds: int) -> list[Found]:
        """The best first."""
        ends, costs = fit.least_squares(self._residuals, starts, self._low, self._high, rounds, 0.02)
        misfits = np.sqrt(np.mean(np.abs(self._errors(ends)) ** 2, axis=1))
        return [Found(ends[n], float(costs[n]), float(misfits[n])) for n in np.argsort(costs)]

    def _delayed(self, starts: Reals) -> Reals:
        """With the ports' delays that best line the model's phases up with the measured ones."""
        products = self._s * self.simulated(starts).conj()
        delays = np.linspace(-1, _LONGEST_DELAY, 400)
        turns = np.exp(2j * np.pi * _DELAY_S * self.hertz[:, None] * delays)
        first = delays[(products[..., 0, 0] @ turns**2).real.argmax(axis=1)]
        both = delays[(products[..., 1, 0] @ turns).real.argmax(axis=1)]
        return np.column_stack([starts[:, :-3], first, both - first, starts[:, -1]])

    def first_cost(self) -> float:
        """Of the usual board, before any fit."""
        return float(fit.costs(self._residuals, self._delayed(self.usual[None]))[0])

    def solved(self) -> Found:
        return self._fitted(np.vstack([self.usual, self._delayed(self.usual[None])]), 20)[0]

    def with_a_wrong_part(self) -> list[Found]:
        """Fits that each start from one chip far off its value, the best first."""
        each = np.eye(len(self.usual))[self._suspects, None] * _WRONG_BY[:, None]
        starts = self._delayed(self.usual + each.reshape(-1, len(self.usual)))
        likely = starts[np.argsort(fit.costs(self._residuals, starts))[:_SUSPECTS]]
        return self._fitted(np.array([each.variables for each in self._fitted(likely, 5)[:3]]), 15)

    def delays_s(self, found: Found) -> list[float]:
        return list(map(float, _DELAY_S * found.variables[-3:-1]))

    def boards(self, found: Found, count: int, mended: list[int]) -> Boards:
        """By randomised maximum likelihood (Oliver, He and Reynolds, 1996): the fit is repeated with each
        reading and each usual value moved by its own error. The columns `mended` get new parts.
        """
        random, x, noise = np.random.default_rng(0), found.variables, max(_NOISE, 1.5 * found.misfit)
        rows = self._residuals(x + fit.STEP * np.eye(len(x) + 1, len(x), -1), noise)
        slopes = (rows[1:] - rows[0]) / fit.STEP
        slopes[:, -len(x) :] += 0.1 * np.eye(len(x))  # a missing part has no slope at all
        half = random.standard_normal((count // 2, rows.shape[1]))
        aims, xs = np.vstack([half, -half]), np.tile(x, (count, 1))
        aims[:, -len(x) :][:, mended] = rows[0, -len(x) :][mended]
        left, shares = rows[0] - aims, np.ones((count, 1))
        for _ in range(_SAMPLE_ROUNDS):
            tried = xs + shares * _bounded_steps(slopes, left, self._low - xs, self._high - xs)
            now = self._residuals(tried, noise) - aims
            better = (np.sum(now**2, axis=1) < np.sum(left**2, axis=1))[:, None]
            xs, left = np.where(better, tried, xs), np.where(better, now, left)
            shares = np.where(better, np.minimum(1.5 * shares, 1), shares / 2)
        own, series = xs[:, : self.count] * self._chips, xs[:, self.count : -3] @ self._series
        own[:, mended] = 0
        tolerance = self._library.options.tolerance / 100 * random.uniform(-1, 1, own.shape) * self._bought
        kept = series * (random.random((count, 1)) < _SAME_SERIES) + own * random.uniform(
            0, _MOST_KEPT, own.shape
        )
        new, values = np.exp(kept + tolerance), self.values(xs)
        values[:, mended] = (self.circuit.values * new)[:, mended]
        return Boards(values, new, 20 * np.log10(np.e) * xs[:, -1], found.misfit)


def _bounded_steps(slopes: Reals, residuals: Reals, low: Reals, high: Reals) -> Reals:
    """Gauss-Newton steps for many rows at once, by the primal-dual active set method."""
    normal, downhill = slopes @ slopes.T, -residuals @ slopes.T
    steps, eye = np.zeros_like(low), np.eye(len(normal))
    for _ in range(4):
        wanted = steps + (downhill - steps @ normal) / np.diag(normal)
        free, ends = (wanted > low) & (wanted < high), np.clip(wanted, low, high)
        matrix = np.where(free[..., None], normal, eye)
        steps = np.linalg.solve(matrix, np.where(free, downhill, ends)[..., None])[..., 0]
    return np.clip(steps, low, high)

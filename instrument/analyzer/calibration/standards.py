"""Reads the standards with the tuners at rest, solves for the error terms, and cross-checks them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from instrument.analyzer.calibration import kit
from instrument.analyzer.correction import fixture
from instrument.analyzer.correction.terms import Port, Raw, Terms, solve_thru, two_port
from instrument.analyzer.receivers import bridge
from instrument.analyzer.receivers.raw_waves import BOTH, RawWaves
from instrument.analyzer.receivers.receiver_setup import CAREFUL, ReceiverSetup, each_source
from instrument.analyzer.receivers.uncertainty import radius
from instrument.common.arrays import Complexes
from instrument.common.quantities import format_quantity
from instrument.errors import InputError, MeasurementError
from instrument.interface.bench import Connection, Standard
from instrument.interface.measurement_options import MeasurementOptions
from instrument.rf.twoport import matrix
from instrument.safety.guard import Guard

Say = Callable[[str], None]
Halves = tuple[Complexes, Complexes]
_DRAWS = 120
_MOST_GAIN = 1.05  # of a measured passive network
# A residual counts once it is over both a size and a multiple of what noise alone would give.
_DOUBTFUL = (0.004, 1.5)
_WRONG = (0.03, 3.0)


@dataclass(frozen=True)
class Residual:
    """How far a standard is from what the other standards say that it should be."""

    size: float
    noise: float  # the 95 % radius of the readings' own errors

    @staticmethod
    def of(misses: Complexes) -> "Residual":
        """From draws along the first axis."""
        misses = misses.reshape(len(misses), -1)
        return Residual(float(np.abs(misses[0]).max()), float(radius(misses).max()))

    def over(self, bounds: tuple[float, float]) -> bool:
        return not self.size <= max(bounds[0], bounds[1] * self.noise)


@dataclass
class StandardsSolution:
    """One frequency's terms as draws, growing as the standards come in."""

    setup: ReceiverSetup
    residuals: dict[str, Residual] = field(default_factory=dict)
    ports: tuple[Port, ...] = ()
    halves: Halves = (fixture.NO_FIXTURE, fixture.NO_FIXTURE)
    # The input side on the thru: its tuner's reflection, and the forward reading of the wave it injects.
    rest_reflection: complex = 0j
    rest_forward: float = 1.0

    def __post_init__(self) -> None:
        self.draws = self.setup.draws(seed=1, count=_DRAWS)

    @property
    def hertz(self) -> float:
        return self.setup.frequency_hz + self.setup.offset_hz

    @property
    def terms(self) -> Terms:
        return Terms((self.ports[0], self.ports[1]), self.halves)

    def check(self, name: str, misses: Complexes, advice: str) -> None:
        self.residuals[name] = residual = Residual.of(misses)
        if residual.over(_WRONG):
            raise MeasurementError(
                f"At {format_quantity(self.hertz, 'Hz')} the calibration's residual for the {name} is "
                f"{residual.size:.3f}, where noise would explain {residual.noise:.3f}. {advice}"
            )

    def warnings(self) -> list[str]:
        return [
            f"At {format_quantity(self.hertz, 'Hz')} the calibration's residual for the {name} is "
            f"{residual.size:.4f}, more than noise explains, so errors may exceed the stated uncertainty."
            for name, residual in self.residuals.items()
            if residual.over(_DOUBTFUL)
        ]

    def gammas(self, raws: Sequence[Raw]) -> list[Any]:
        return [port.gamma(raws[side][0][side], raws[side][1][side]) for side, port in enumerate(self.ports)]


class Standards:
    """One pass through the standards. Every connection serves all the frequencies."""

    def __init__(
        self, guard: Guard, setups: Sequence[ReceiverSetup], options: MeasurementOptions, say: Say
    ) -> None:
        self._guard, self._options, self._say = guard, options, say
        self.solutions = [StandardsSolution(setup) for setup in setups]

    def _read(self, standard: Standard, length_m: float = 0.0, across: bool = True) -> list[list[Raw]]:
        self._guard.connect(Connection(standard, length_m))
        return [self._raws(solution, across) for solution in self.solutions]

    def _raws(self, solution: StandardsSolution, across: bool) -> list[Raw]:
        setup = solution.setup
        captures: list[RawWaves] = each_source(
            self._guard, setup, setup.receivers(self._guard), CAREFUL, across
        )
        return [solution.draws.disturb(capture) for capture in captures]

    def coaxial(self) -> None:
        """The thru, then the sliding short: G1 to G3 of each side, and the ratio of the sides' scales."""
        lengths = kit.short_lengths([each.hertz for each in self.solutions], self._options.short_step)
        thrus, started = self._read(Standard.THRU), self._guard.readings
        self._say(f"Reading the sliding short at {len(lengths)} offsets")
        shorts = [self._read(Standard.SHORT, length, across=False) for length in lengths]
        gap = (self._guard.readings - started) / len(lengths)
        for index, solution in enumerate(self.solutions):
            self._solve_shorts(solution, lengths, [each[index] for each in shorts], gap)
            self._solve_thru(solution, thrus[index])

    def _solve_shorts(
        self, solution: StandardsSolution, lengths: list[float], shorts: list[list[Raw]], gap: float
    ) -> None:
        known, ports, misses = kit.short_reflections(lengths, solution.hertz), [], []
        drift = solution.setup.stability.drift_rad * gap / 2
        for side in BOTH:
            rhos = np.column_stack(
                [raws[side][1][side] / raws[side][0][side] * solution.draws.turn(drift) for raws in shorts]
            )
            name = side.name.lower()
            if np.abs(rhos[0] - rhos[0].mean()).max() <= 0.1 * np.abs(rhos[0]).max():
                raise MeasurementError(
                    f"The {name} side reads the same at every offset of the short. Was it moved?"
                )
            g1, g2, g3 = bridge.constants(rhos, known)
            if abs(g3[0]) > 1 and abs(g1[0]) > abs(g2[0]):
                raise MeasurementError(
                    f"On the {name} side the short runs the wrong way round the chart. Check the bridge's "
                    "phase_sign, or that the forward and backward waves are not swapped."
                )
            ports.append(Port(g1, g2, g3, np.ones_like(g1)))
            misses.append(bridge.reflection(rhos, g1[:, None], g2[:, None], g3[:, None]) - known)
        solution.ports = tuple(ports)
        solution.check("shorts", np.hstack(misses), "Check that each is a short, at the offset asked for.")

    def _solve_thru(self, solution: StandardsSolution, raws: list[Raw]) -> None:
        first, second = solution.ports
        unscaled = two_port(solution.ports, raws, reciprocal=False)
        forward, backward = unscaled[:, 1, 0], unscaled[:, 0, 1]
        solution.ports = (first, second._replace(scale=backward / np.sqrt(forward * backward)))
        thru = solve_thru(solution.ports, raws, solution.setup.bridges)
        solution.rest_reflection, solution.rest_forward = thru.reflections[0][0], abs(thru.injected[0][0])
        misses = np.column_stack([unscaled[:, 0, 0], unscaled[:, 1, 1], np.sqrt(forward * backward) - 1])
        solution.check("thru", misses, "Check that the thru was tight, and the shorts at the right offsets.")

    def fixture(self, kind: str) -> str:
        """Find the fixture's halves. Gives the way that served, which settles "auto"."""
        if kind == "files":
            halves = fixture_files(self._options, [each.hertz for each in self.solutions])
            for solution, first, second in zip(self.solutions, *halves, strict=True):
                solution.halves = (first, second)
        if kind in ("files", "none"):
            return kind
        self._say("Reading the fixture's standards")
        matches = None if kind == "lines" else self._read(Standard.FIXTURE_MATCH, across=False)
        read = zip(self.solutions, self._read(Standard.FIXTURE_THRU), strict=True)
        thrus = [two_port(solution.ports, raws) for solution, raws in read]
        if matches is not None:
            misses = [self._by_match(*each) for each in zip(self.solutions, matches, thrus, strict=True)]
            failed = [miss.size for miss in map(Residual.of, misses) if miss.over(_DOUBTFUL)]
            if kind == "match" or not failed:
                advice = 'Check the matched standard, which suits only a shunt junction; or use "lines".'
                for solution, miss in zip(self.solutions, misses, strict=True):
                    solution.check("fixture", miss, advice)
                return "match"
            self._say(
                f"The matched standard misses the fixture's thru by {max(failed):.3f}, so lines are used"
            )
        self._by_lines(thrus)
        return "lines"

    def _by_match(self, solution: StandardsSolution, raws: list[Raw], thru: Complexes) -> Complexes:
        first, second = (
            fixture.from_match(g, self._options.standard_impedance) for g in solution.gammas(raws)
        )
        solution.halves = (first, second)
        return fixture.remove(thru, solution.halves) - fixture.NO_FIXTURE

    def _by_lines(self, thrus: list[Complexes]) -> None:
        lengths = kit.line_lengths([each.hertz for each in self.solutions], self._options.line_length)
        reflects = self._read(Standard.FIXTURE_REFLECT, across=False)
        for length in sorted(set(lengths)):
            self._guard.connect(Connection(Standard.FIXTURE_LINE, length))
            for solution, own, thru, raws in zip(self.solutions, lengths, thrus, reflects, strict=True):
                if own == length:
                    self._solve_lines(solution, thru, raws, kit.radians(length, solution.hertz))

    def _solve_lines(
        self, solution: StandardsSolution, thru: Complexes, reflects: list[Raw], radians: float
    ) -> None:
        line, ohms = two_port(solution.ports, self._raws(solution, True)), self._options.standard_impedance
        if np.abs(line[0] - thru[0]).max() < 0.1 * abs(thru[0, 1, 0]):
            raise MeasurementError(
                f"At {format_quantity(solution.hertz, 'Hz')} the fixture's line reads the same as its thru. "
                "Check that the line was connected."
            )
        first, second = solution.gammas(reflects)
        if min(abs(first[0] - thru[0, 0, 0]), abs(second[0] - thru[0, 1, 1])) < 0.3 * abs(thru[0, 1, 0]):
            raise MeasurementError(
                "The fixture's reflect standard hardly reflects. Check that it was connected."
            )
        solution.halves = fixture.from_lines(thru, matrix(first, 0, 0, second), line, radians, ohms)
        # Lines leave few readings spare, so the line's length is checked, and only roughly.
        delay = fixture.remove(line, solution.halves)[0, 1, 0]
        turn = np.angle(delay**2 * np.exp(2j * radians)) / 2
        if abs(turn) > 0.5 or abs(delay) > 1.05:
            raise MeasurementError(
                f"At {format_quantity(solution.hertz, 'Hz')} the fixture's line is "
                f"{np.degrees(abs(turn)):.0f}° off its length. Check it, and measurement.line_length."
            )
        solution.check(
            "fixture", fixture.remove(thru, solution.halves) - fixture.NO_FIXTURE, "Check its standards."
        )


def fixture_files(options: MeasurementOptions, frequencies_hz: Sequence[float]) -> list[Complexes]:
    """Each half's S at every frequency, from the user's files."""
    from instrument.rf.touchstone import read_touchstone

    halves = []
    for key, path in (("input_fixture", options.input_fixture), ("output_fixture", options.output_fixture)):
        if path is None:
            raise InputError("A fixture from files needs both halves.", place=f"measurement.{key}")
        s = read_touchstone(path).s_at(np.array(frequencies_hz))
        if s.shape[-2:] != (2, 2):
            raise InputError("A fixture half must be a two-port.", path)
        if np.abs(s[:, 1, 0] * s[:, 0, 1]).min() < 1e-4:
            raise InputError(
                "This fixture half lets almost nothing through, so it cannot be taken off.", path
            )
        if np.linalg.norm(s, 2, axis=(1, 2)).max() > _MOST_GAIN:
            raise InputError("This fixture half has gain. Give the half itself, and not its inverse.", path)
        halves.append(s)
    return halves


def fixture_kind(options: MeasurementOptions) -> str:
    """Files that are given are used; naming another way beside them is a contradiction."""
    if options.input_fixture is None and options.output_fixture is None:
        return options.fixture
    if options.fixture not in ("auto", "files"):
        cause = f'Fixture files are given, but "{options.fixture}" would not use them.'
        raise InputError(cause, place="measurement.fixture")
    return "files"

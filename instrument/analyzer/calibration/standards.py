"""Reads the standards with the tuners at rest, solves for the error terms, and cross-checks them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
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
from instrument.common.units import db
from instrument.errors import InputError, MeasurementError
from instrument.interface.bench import BenchInfo, Connection, Side, Standard
from instrument.interface.measurement_options import MeasurementOptions
from instrument.rf.twoport import flip, matrix
from instrument.safety.guard import Guard

Say = Callable[[str], None]
Halves = tuple[Complexes, Complexes]
_DRAWS = 120
_MOST_GAIN = 1.05  # of a measured passive network
# A residual counts once it is over both a size and a multiple of what noise alone would give.
_DOUBTFUL = (0.004, 1.5)
_WRONG = (0.03, 3.0)
# A fixture's files are a model, or were measured elsewhere, so more is allowed them.
_FILES_DOUBTFUL, _FILES_WRONG = (0.01, 1.5), (0.1, 3.0)
_KIT = (Standard.KIT_SHORT, Standard.KIT_OPEN, Standard.KIT_LOAD)
_RADIUS_95 = 1.73  # of a round normal error, over its root mean square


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
            if residual.over(_FILES_DOUBTFUL if name == "fixture files" else _DOUBTFUL)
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
        if not self._guard.info.one_path:
            return [self._raws(solution, across) for solution in self.solutions]
        columns = []
        for side in BOTH:
            self._guard.connect(Connection(standard, length_m, swapped=bool(side)))
            columns.append([self._raws(solution, across, (side,))[0] for solution in self.solutions])
        return [list(pair) for pair in zip(*columns, strict=True)]

    def _raws(self, solution: StandardsSolution, across: bool, sources: Sequence[Side] = BOTH) -> list[Raw]:
        setup = solution.setup
        captures: list[RawWaves] = each_source(
            self._guard, setup, setup.receivers(self._guard), CAREFUL, across, sources
        )
        return [solution.draws.disturb(capture) for capture in captures]

    def coaxial(self) -> None:
        """The thru, then the shorts or the kit: G1 to G3 of each side, and the ratio of their scales."""
        info = self._guard.info
        if info.corrected_to is not None:
            for solution in self.solutions:
                errors = [solution.draws.noise(info.corrected_to / _RADIUS_95) for _ in range(6)]
                solution.ports = tuple(
                    Port(errors[side], 1 + errors[side + 2], errors[side + 4], np.ones(_DRAWS + 1))
                    for side in BOTH
                )
            return
        thrus, started = self._read(Standard.THRU), self._guard.readings
        lengths = kit.short_lengths([each.hertz for each in self.solutions], self._options.short_step)
        if info.kit:
            self._say("Reading the kit's short, open and load")
            one_ports = [self._read(standard, across=False) for standard in _KIT]
        else:
            self._say(f"Reading the sliding short at {len(lengths)} offsets")
            one_ports = [self._read(Standard.SHORT, length, across=False) for length in lengths]
        gap = (self._guard.readings - started) / len(one_ports)
        for index, solution in enumerate(self.solutions):
            known = (
                info.kit.reflections(solution.hertz)
                if info.kit
                else kit.short_reflections(lengths, solution.hertz)
            )
            self._solve_one_ports(solution, np.array(known), [each[index] for each in one_ports], gap)
            self._solve_thru(solution, thrus[index])

    def _solve_one_ports(
        self, solution: StandardsSolution, known: Complexes, readings: list[list[Raw]], gap: float
    ) -> None:
        ports, misses, by_kit = [], [], self._guard.info.kit is not None
        drift = solution.setup.stability.drift_rad * gap / 2
        for side in BOTH:
            rhos = np.column_stack(
                [raws[side][1][side] / raws[side][0][side] * solution.draws.turn(drift) for raws in readings]
            )
            name, gaps = side.name.lower(), np.abs(rhos[0] - np.roll(rhos[0], 1))
            if by_kit and gaps.min() <= 0.1 * gaps.max():
                raise MeasurementError(f"The {name} side reads the same for two of the kit's standards.")
            if np.abs(rhos[0] - rhos[0].mean()).max() <= 0.1 * np.abs(rhos[0]).max():
                raise MeasurementError(
                    f"The {name} side reads the same at every offset of the short. Was it moved?"
                )
            if side is Side.OUTPUT:
                known = known / adapter(self._guard.info, solution.hertz) ** 2
            g1, g2, g3 = kit.one_port(rhos, known) if by_kit else bridge.constants(rhos, known)
            if abs(g3[0]) > 1 and abs(g1[0]) > abs(g2[0]):
                raise MeasurementError(
                    f"On the {name} side the short runs the wrong way round the chart. Check the bridge's "
                    "phase_sign, or that the forward and backward waves are not swapped."
                )
            ports.append(Port(g1, g2, g3, np.ones_like(g1)))
            misses.append(bridge.reflection(rhos, g1[:, None], g2[:, None], g3[:, None]) - known)
        solution.ports = tuple(ports)
        if not by_kit:  # three standards leave nothing spare, so there the thru is the only check
            advice = "Check that each is a short, at the offset asked for."
            solution.check("shorts", np.hstack(misses), advice)

    def _solve_thru(self, solution: StandardsSolution, raws: list[Raw]) -> None:
        first, second = solution.ports
        unscaled = two_port(solution.ports, raws, reciprocal=False)
        forward, backward = unscaled[:, 1, 0], unscaled[:, 0, 1]
        solution.ports = (first, second._replace(scale=backward / np.sqrt(forward * backward)))
        thru = solve_thru(solution.ports, raws, solution.setup.bridges)
        solution.rest_reflection, solution.rest_forward = thru.reflections[0][0], abs(thru.injected[0][0])
        misses = np.column_stack([unscaled[:, 0, 0], unscaled[:, 1, 1], np.sqrt(forward * backward) - 1])
        what = "the kit as [kit] defines it" if self._guard.info.kit else "the shorts at the right offsets"
        solution.check("thru", misses, f"Check that the thru was tight, and {what}.")

    def fixture(self, kind: str) -> str:
        """Find the fixture's halves. Gives the way that served, which settles "auto"."""
        if kind in ("files", "none"):
            halves = given_halves(self._options, self._guard.info, [each.hertz for each in self.solutions])
            for solution, pair in zip(self.solutions, halves, strict=True):
                solution.halves = pair
            if kind == "files" and self._options.check_fixture:
                self._say("Checking the fixture's files on its thru")
                for solution, raws in zip(self.solutions, self._read(Standard.FIXTURE_THRU), strict=True):
                    self._check_files(solution, raws)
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

    def _check_files(self, solution: StandardsSolution, raws: list[Raw]) -> None:
        """What the thru shows of their errors joins the uncertainty. Errors that cancel in it stay hidden."""
        thru, (first, second) = two_port(solution.ports, raws), solution.halves

        def miss(halves: Halves) -> Residual:
            return Residual.of(fixture.remove(thru, halves) - fixture.NO_FIXTURE)

        solution.residuals["fixture files"] = residual = miss(solution.halves)
        if not residual.over(_FILES_DOUBTFUL):
            return
        through = adapter(self._guard.info, solution.hertz)
        bare = fixture.behind(1 / through, second)
        mistakes = {
            "the input's file were turned round": (flip(first), second),
            "the output's file were turned round": (first, fixture.behind(through, flip(bare))),
            "both files were turned round": (flip(first), fixture.behind(through, flip(bare))),
            "the two files were exchanged": (bare, fixture.behind(through, first)),
        }
        mistake = min(mistakes, key=lambda name: miss(mistakes[name]).size)
        explained = miss(mistakes[mistake]).size < residual.size / 3
        if explained or residual.over(_FILES_WRONG):
            loss_db = -2 * db(abs(fixture.remove(thru, solution.halves)[0, 1, 0]))
            hint = (
                f"Taken off it, they leave a loss of {loss_db:.2f} dB. Check them, and that the thru was "
                "fitted."
            )
            raise InputError(
                f"At {format_quantity(solution.hertz, 'Hz')} the fixture's files miss its thru by "
                f"{residual.size:.3f}. "
                + (f"They would fit if {mistake}: port 1 must be the coaxial side." if explained else hint),
                place="input_fixture and output_fixture",
            )
        first, second = (
            half + matrix(*(solution.draws.noise(residual.size) for _ in range(4)))
            for half in solution.halves
        )
        solution.halves = (first, second)

    def _by_match(self, solution: StandardsSolution, raws: list[Raw], thru: Complexes) -> Complexes:
        through, ohms = adapter(self._guard.info, solution.hertz), self._options.standard_impedance
        first, second = solution.gammas(raws)
        output = fixture.behind(through, fixture.from_match(second * through**2, ohms))
        solution.halves = (fixture.from_match(first, ohms), output)
        return fixture.remove(thru, solution.halves) - fixture.NO_FIXTURE

    def _by_lines(self, thrus: list[Complexes]) -> None:
        lengths = kit.line_lengths([each.hertz for each in self.solutions], self._options.line_length)
        reflects = self._read(Standard.FIXTURE_REFLECT, across=False)
        for length in sorted(set(lengths)):
            lines = self._read(Standard.FIXTURE_LINE, length)
            for solution, own, thru, raws, line in zip(
                self.solutions, lengths, thrus, reflects, lines, strict=True
            ):
                if own == length:
                    radians = kit.radians(length, solution.hertz)
                    self._solve_lines(solution, thru, raws, two_port(solution.ports, line), radians)

    def _solve_lines(
        self,
        solution: StandardsSolution,
        thru: Complexes,
        reflects: list[Raw],
        line: Complexes,
        radians: float,
    ) -> None:
        ohms = self._options.standard_impedance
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


def adapter(info: BenchInfo, hertz: float) -> complex:
    """The transmission of the thru. The output's coaxial plane is taken to lie at its far end."""
    return info.kit.thru.transmission(hertz) if info.kit else 1


def given_halves(
    options: MeasurementOptions, info: BenchInfo, frequencies_hz: Sequence[float]
) -> list[Halves]:
    """At each frequency, for a fixture that comes from files or is left on."""
    plain = [[fixture.NO_FIXTURE] * len(frequencies_hz)] * 2
    halves = fixture_files(options, frequencies_hz) if fixture_kind(options) == "files" else plain
    return [
        (first, fixture.behind(adapter(info, hertz), second))
        for hertz, first, second in zip(frequencies_hz, *halves, strict=True)
    ]


def with_labs_fixture(options: MeasurementOptions, info: BenchInfo) -> MeasurementOptions:
    """The bench file's own fixture serves where the scenario says nothing of one."""
    if info.fixture_files is None or fixture_kind(options) != "auto":
        return options
    first, second = map(Path, info.fixture_files)
    return replace(options, input_fixture=first, output_fixture=second)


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

"""What an exploration is asked to do, checked before anything is powered."""

import hashlib
import json
from dataclasses import dataclass, field, replace

from designer.jobs.explore import plans
from designer.jobs.explore.front import check_figures
from designer.runs.inputs import fingerprint
from designer.scenario.checks import check_for_design, is_linear
from designer.scenario.figures import ON_REQUEST
from designer.scenario.model import Scenario
from designer.scenario.spec import FIGURES, SpecLine
from instrument.common.json_codec import plain
from instrument.common.names import listed, quoted, suggest
from instrument.common.quantities import format_quantity
from instrument.errors import InputError
from instrument.interface.readings import Setting
from instrument.rf.touchstone import read_touchstone

# Each kind, and its number of points where none is given.
KINDS = {"load-pull": 200, "source-pull": 200, "drive": 31, "bias": 40, "frequency": 11, "trade-off": 80}
HARMONIC_PULLS = {"second-harmonic-pull": "load2", "third-harmonic-pull": "load3"}
KINDS |= dict.fromkeys(HARMONIC_PULLS, 120)
_FOR_OSCILLATORS = ("load-pull", "source-pull", "bias")
_MOST_POINTS, _MOST_FREQUENCIES = 100_000, 201


@dataclass(frozen=True)
class Request:
    scenario: Scenario
    kind: str
    points: int
    source: complex | None
    load: complex | None
    figures: tuple[str, ...]  # to trade, or to read beyond the spec's
    around: Setting | None
    ideal: bool
    seed: int
    harmonics: dict[str, complex] = field(default_factory=dict)

    @property
    def frequencies_hz(self) -> tuple[float, ...]:
        swept = plans.swept_frequencies(self.scenario, self.points) if self.kind == "frequency" else ()
        return tuple(sorted({self.middle_hz, *swept}))

    @property
    def middle_hz(self) -> float:
        if self.around is not None:
            return self.around.frequency_hz
        return sorted(self.scenario.frequencies_hz)[len(self.scenario.frequencies_hz) // 2]

    @property
    def at_middle(self) -> Scenario:
        spec = tuple(line for line in self.scenario.spec if line.name != "gain_flatness")
        return replace(self.scenario, frequencies_hz=(self.middle_hz,), spec=spec)

    @property
    def on_the_bench(self) -> Scenario:
        """With every frequency and figure that will be read, so that a lack is found beforehand."""
        more = [SpecLine(name) for name in self.figures if self.scenario.line(name) is None]
        return replace(self.scenario, frequencies_hz=self.frequencies_hz, spec=(*self.scenario.spec, *more))

    @property
    def wanted(self) -> list[str]:
        return sorted({line.figure.key for line in self.on_the_bench.spec} & ON_REQUEST)

    @property
    def mark(self) -> str:
        """Equal on every machine that is asked the same."""
        asked = {key: value for key, value in vars(self).items() if key != "scenario"}
        asked = {key: value for key, value in asked.items() if value != {}}
        text = json.dumps([fingerprint(self.scenario), plain(asked)], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()[:16]


def check_kind(kind: str) -> None:
    if kind not in KINDS:
        cause = f"{quoted(kind)} is no kind of exploration.{suggest(kind, KINDS)}"
        raise InputError(f"{cause} There are {listed(list(KINDS))}.")


def check_request(request: Request, real_bench: bool) -> None:
    scenario, kind = request.scenario, request.kind
    most = _MOST_FREQUENCIES if kind == "frequency" else _MOST_POINTS
    if not 2 <= request.points <= most:
        raise InputError(f"It must be from 2 to {most}.", place="points")
    if request.seed < 0:
        raise InputError("It must be zero or more.", place="seed")
    if scenario.kind == "oscillator" and (request.ideal or kind not in _FOR_OSCILLATORS):
        cause = f"An oscillator is explored on a bench, by {listed(_FOR_OSCILLATORS, 'or')}."
        raise InputError(cause, scenario.path)
    for side, given in (("source", request.source), ("load", request.load)):
        if given is not None and kind in (f"{side}-pull", "trade-off"):
            raise InputError(f"A {kind} moves the {side} itself, so it cannot be given.", place=side)
    if kind == "trade-off":
        check_figures(request.figures)
    readable = [name for name in FIGURES if FIGURES[name].in_one_reading]
    if (request.harmonics or kind in HARMONIC_PULLS) and (not request.ideal or is_linear(scenario)):
        raise InputError(
            "No bench's tuners set the harmonics: that needs ideal instruments and a SPICE card."
        )
    if (pulled := HARMONIC_PULLS.get(kind)) in request.harmonics:
        raise InputError(f"A {kind} moves it itself, so it cannot be given.", place=pulled)
    for name in request.figures:
        if name not in readable:
            raise InputError(f"{quoted(name)} is not a figure that a bench reads.{suggest(name, readable)}")
        if name == "phase_noise" and scenario.line(name) is None:
            raise InputError("Phase noise needs its offset, from a line in the spec.", scenario.path, "spec")
    if kind == "bias":
        plans.check_bias_sweep(scenario)
    needs = request.on_the_bench
    if kind == "frequency":
        _check_data_covers_sweep(needs)
    else:
        needs = replace(needs, frequencies_hz=scenario.frequencies_hz)
    check_for_design(replace(needs, spec=needs.spec or (SpecLine("gain"),)), real_bench)


def _check_data_covers_sweep(swept: Scenario) -> None:
    file, hertz = swept.device.file, swept.frequencies_hz
    if file is not None and is_linear(swept):
        data = read_touchstone(file, ports=2)
        if not data.covers(hertz).all():
            ends = (hertz[0], hertz[-1], *data.frequencies_hz[[0, -1]])
            low, high, first, last = (format_quantity(end, "Hz") for end in ends)
            cause = f"The sweep runs from {low} to {high}, and this data from {first} to {last}."
            raise InputError(f"{cause} Give a band within it as spec.frequency.", file)

"""One exploration on one rig: where it starts from, and how each of its points is read."""

from dataclasses import dataclass, replace
from typing import Any

from designer.jobs.default_point import middle_drive, middle_of_ranges
from designer.jobs.explore import plans
from designer.jobs.explore.front import FrontSearch, without_lines
from designer.jobs.explore.ideal import IdealRig
from designer.jobs.explore.request import HARMONIC_PULLS, Request
from designer.progress import Progress
from designer.runs.exploration import HARMONIC_AXES
from designer.scenario.spec import FIGURES
from designer.search.run import search
from instrument.common.arrays import Complexes
from instrument.errors import InputError
from instrument.interface.bench import Side
from instrument.interface.linearity import LINEARITY_KEYS
from instrument.interface.readings import Reading, Rig, Setting
from instrument.rf.twoport import gamma_in, gamma_out

_BASE_BUDGET = 60
_HARMONIC_RADIUS = 0.99
_NOISE = "noise_figure_db"
_LOOP_GAIN = 0.97  # a pull does not apply a state that is nearer than this to oscillating


@dataclass(frozen=True)
class Base:
    """What stays as it is while one thing is swept."""

    setting: Setting
    note: str


def find_base(rig: Rig, request: Request, progress: Progress) -> Base | None:
    """None for a trade-off, in which nothing stays."""
    if request.kind == "trade-off":
        return None
    scenario, hertz = request.at_middle, request.middle_hz
    if request.around is not None:
        return Base(request.around, "What is not swept comes from the chosen point.")
    given = _given_reflections(rig, request)
    needed = {"load-pull": [request.source], "source-pull": [request.load]}
    open_ends = None in needed.get(request.kind, [request.source, request.load])
    if open_ends and any(line.figure.in_one_reading for line in scenario.spec):
        table = replace(scenario.search, budget=min(scenario.search.budget, _BASE_BUDGET))
        outcome = search(rig, replace(scenario, search=table), request.seed, progress=progress)
        setting = outcome.points[0].setting
        found = "a point that meets the spec" if outcome.met else "the best point that a short search found"
        note = f"What is neither swept nor given comes from {found}."
    else:
        bias = middle_of_ranges(scenario)[0] if scenario.search.output_voltage_v else None
        setting = Setting(hertz, bias, middle_drive(scenario)[0], 0j, 0j)
        note = "Bias and drive are at the middle of their ranges, and a Γ that is not given is 0."
    return Base(replace(setting, **given), note)


def _given_reflections(rig: Rig, request: Request) -> dict[str, Any]:
    given = {}
    for side, name, gamma in ((Side.INPUT, "source", request.source), (Side.OUTPUT, "load", request.load)):
        if gamma is not None:
            if abs((nearest := rig.nearest(side, request.middle_hz, gamma)) - gamma) > 1e-3:
                raise InputError(
                    f"The {name} tuner cannot give |Γ| = {abs(gamma):.3f} at that angle; "
                    f"the nearest that it reaches has |Γ| = {abs(nearest):.3f}."
                )
            given[name] = gamma
    return given


class Sweep:
    """A pull or a sweep: a list of settings, known in advance."""

    learns = False

    def __init__(self, rig: Rig, request: Request, base: Setting) -> None:
        self._rig, self._wanted = rig, request.wanted
        self._s: Complexes | None = None
        if request.kind in HARMONIC_PULLS:
            self.plan = plans.Plan((base,) * request.points, HARMONIC_AXES)
        elif request.kind.endswith("-pull"):
            side = Side.INPUT if request.kind == "source-pull" else Side.OUTPUT
            self.plan = plans.pull(rig, base, side, request.points)
            if base.drive_dbm is not None:
                measured = rig.small_signal(replace(base, source=0j, load=0j))
                self._s = None if measured.reading.rejected else measured.s
        elif request.kind == "drive":
            self.plan = plans.drive_sweep(request.scenario, base, request.points)
        elif request.kind == "bias":
            self.plan = plans.bias_sweep(request.scenario, base, request.points)
        else:
            self.plan = plans.frequency_sweep(
                rig, base, plans.swept_frequencies(request.scenario, request.points)
            )
        self.points, self.axes = len(self.plan.settings), self.plan.axes
        self._broken: Reading | None = None
        # Noise figure moves with neither load nor drive, and an extreme load only makes it hard to read.
        steady = {_NOISE} if request.kind in ("load-pull", "drive", *HARMONIC_PULLS) else set()
        steady |= LINEARITY_KEYS if request.kind == "drive" else set()
        self._constant: dict[str, float] = {}
        if asked := [key for key in self._wanted if key in steady]:
            once = rig.read(base, asked)
            self._constant = {
                key: once.figures[key] for key in asked if key in once.figures and not once.rejected
            }
            self._wanted = [key for key in self._wanted if key not in self._constant]
        self._climbs = request.kind == "drive"

    def learn(self, reading: Reading) -> None:
        """A sweep's points do not depend on each other."""

    def read(self, number: int) -> Reading:
        setting = self.plan.settings[number]
        skipped = Reading(setting, None, setting.source, setting.load, ((), ()))
        if self._s is not None and self._loop_gain(setting) > _LOOP_GAIN:
            detail = "Not applied: the device's S-parameters say that it could oscillate there."
            return replace(skipped, rejected="oscillation", detail=detail)
        if self._broken and (setting.drive_dbm or 0) > (self._broken.setting.drive_dbm or 0):
            return replace(
                skipped, rejected=self._broken.rejected, detail="Not applied: less drive broke the limit."
            )
        reading = self._rig.read(setting, self._wanted)
        if self._climbs and reading.rejected not in (None, "unsolved", "oscillation"):
            self._broken = reading
        return replace(reading, figures=reading.figures | self._constant)

    def _loop_gain(self, setting: Setting) -> float:
        at_input, at_output = gamma_in(self._s, setting.load), gamma_out(self._s, setting.source)
        return float(max(abs(setting.source * at_input), abs(setting.load * at_output)))

    def unstable(self, reading: Reading) -> bool:
        if self._s is not None:
            pulled_source = self.axes[0] == "source_re"
            port = gamma_out(self._s, reading.source) if pulled_source else gamma_in(self._s, reading.load)
            if abs(port) >= 1:
                return True
        return regenerates(reading)


def regenerates(reading: Reading) -> bool:
    return reading.rejected == "oscillation" or abs(reading.input_reflection or 0) >= 1


class TradeOff(FrontSearch):
    learns = True

    def __init__(self, rig: Rig, request: Request, worker: int) -> None:
        scenario = without_lines(request.at_middle, request.figures)
        super().__init__(rig, scenario, request.figures, request.middle_hz, request.seed + 1000 * worker)
        self.points, self.axes = request.points, tuple(FIGURES[name].key for name in request.figures)

    def unstable(self, reading: Reading) -> bool:
        return regenerates(reading)


class HarmonicPull(Sweep):
    """One setting, with the load at one harmonic on a grid that reaches to nearly a short or an open."""

    def __init__(self, rig: Rig, request: Request, base: Setting) -> None:
        super().__init__(rig, request, base)
        self._name, self._held = HARMONIC_PULLS[request.kind], request.harmonics
        self._grid = plans.disc(request.points, _HARMONIC_RADIUS).tolist()

    def read(self, number: int) -> Reading:
        assert isinstance(self._rig, IdealRig)
        gamma = self._grid[number]
        self._rig.harmonics = self._held | {self._name: gamma}
        reading = super().read(number)
        where = dict(zip(HARMONIC_AXES, (gamma.real, gamma.imag), strict=True))
        return replace(reading, figures=reading.figures | where)


Job = Sweep | TradeOff


def job_for(rig: Rig, request: Request, base: Base | None, worker: int = 0) -> Job:
    if base is None:
        return TradeOff(rig, request, worker)
    return (HarmonicPull if request.kind in HARMONIC_PULLS else Sweep)(rig, request, base.setting)

"""An oscillator's search, from the first small-signal look to its explanation."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from designer.scenario.model import Scenario
from designer.search.first_bias import first_point, measure_first_s
from designer.search.goal import Goal
from designer.search.optuna_samplers import OptunaSampler
from designer.search.oscillator.loop import PLAN, Loop, highest_loop_gain
from designer.search.oscillator.search import OscillatorSearch
from designer.search.oscillator.start_without_s import guessed_s
from designer.search.oscillator.surrogate import detuning
from designer.search.outcome import Ending, PointResult
from designer.search.runner import Runner
from designer.search.space import BIAS, VOLTAGE, Space, TransferCurve
from instrument.common.arrays import Complexes, Reals
from instrument.common.names import listed
from instrument.common.quantities import format_quantity
from instrument.interface.bench import Side
from instrument.interface.limits import LIMITED_FIGURES, Range
from instrument.interface.readings import Reading

_MARGINS = {"output_power": 1.2, "phase_noise": 4.0}  # for the networks' loss, and their lower Q
_PROBE = Range(-35.0, -35.0)  # dBm, for the small-signal look
_QUIET_TRIES = 5
_SURE_START = 1.12  # with less loop gain than this, other biases are looked at too
_OTHER_BIASES = ((0.9, 0.9), (0.9, 0.3), (0.3, 0.6))


def search_oscillator(
    runner: Runner, margins: Mapping[str, float], sampler: str, seed: int
) -> tuple[PointResult, tuple[str, ...]]:
    """The best reading, and what to tell the user if the device never ran near its frequency."""
    scenario, hertz = runner.scenario, runner.scenario.frequencies_hz[0]
    asked = {name: max(_MARGINS.get(name, 0), margins.get(name, 0)) for name in (*_MARGINS, *margins)}
    goal = replace(Goal.of(scenario, asked), insists=frozenset(margins))
    probed = replace(scenario, search=replace(scenario.search, drive_dbm=_PROBE))
    space, taken = Space.of(runner.rig, probed, hertz), runner.history.taken
    if sampler != "model":
        return runner.run(OptunaSampler(runner, space, goal, sampler, seed)), tuple(_never_ran(taken))

    random, start = np.random.default_rng([seed, len(runner.history.at(hertz))]), first_point(space)
    s = _most_active_s(runner, space, start, random)
    spaces = [space]
    if any(reading.rejected == "oscillation" for reading in runner.history.taken):
        # The quiescent current is slow to set on a device that hardly rests, so few biases are tried.
        highest = space.moved(start, BIAS, (0.95 if space.share(start, VOLTAGE) > 0.5 else 0.05, 0.85))
        spaces = [
            space.holding(bias) for bias in dict.fromkeys(space.setting(p).bias for p in (start, highest))
        ]
        s = guessed_s(runner, spaces[0], goal, random) if s is None else s
    elif s is not None and (gain := _highest_gain(runner, space, s)) <= 1:
        return _unstarted(runner), tuple(_cannot_start(scenario, gain))
    loops = [] if s is None else _loops(runner, spaces, s, random)
    found = OscillatorSearch(runner, goal, random).search(loops)
    return found or _unstarted(runner), tuple(_never_ran(taken))


def _unstarted(runner: Runner) -> PointResult:
    last = runner.history.taken[-1]
    ending = Ending.STALLED if runner.left(last.setting.frequency_hz) > 2 else Ending.BUDGET
    return PointResult(replace(last, setting=replace(last.setting, drive_dbm=None)), ending)


def _most_active_s(
    runner: Runner, space: Space, start: Reals, random: np.random.Generator
) -> Complexes | None:
    """Small-signal S at the first bias that promises a sure start, or else at the best."""
    if runner.left(space.frequency_hz) <= 2:  # too few for a search, but a result needs one reading
        runner.small_signal(space.setting(start))
    found: list[tuple[float, Complexes]] = []
    others = [space.moved(start, BIAS, shares) for shares in _OTHER_BIASES]
    for point in (start, *others) if set(BIAS) & set(space.axes) else (start,):
        if measure_first_s(runner, space, point, random, _QUIET_TRIES) is None:
            break
        found.append((_highest_gain(runner, space, s := runner.history.small_signals[-1].s), s))
        if found[-1][0] > _SURE_START or any(reading.rejected for reading in runner.history.taken):
            break
    return max(found, key=lambda each: each[0])[1] if found else None


def _either_side(runner: Runner, space: Space, s: Complexes) -> list[Loop]:
    curve = TransferCurve.through(runner.history.at(space.frequency_hz))
    return [Loop(space, s, side, curve) for side in Side]


def _highest_gain(runner: Runner, space: Space, s: Complexes) -> float:
    return max(map(highest_loop_gain, _either_side(runner, space, s)))


def _loops(runner: Runner, spaces: Sequence[Space], s: Complexes, random: np.random.Generator) -> list[Loop]:
    """The side that promises more as the resonator, in each space. The other side comes last."""
    plans = random.uniform(size=(2000, PLAN))

    def promise(loop: Loop) -> float:
        # The load has the power to deliver, so the resonator goes at the input unless that costs much.
        power_dbm = float(np.quantile(loop.expected(plans)["output_power_dbm"], 0.99))
        return power_dbm + 3 * (loop.resonator is Side.INPUT)

    worse, better = sorted(_either_side(runner, spaces[0], s), key=promise)
    return [*(replace(better, space=space) for space in spaces), worse]


def _cannot_start(scenario: Scenario, gain: float) -> Iterator[str]:
    hertz = scenario.frequencies_hz[0]
    yield (
        f"No source and load that the tuners reach can make the device oscillate at "
        f"{format_quantity(hertz, 'Hz')}: by its measured S-parameters the loop gain is {gain:.2f} at most, "
        "and it must be above 1."
    )


def _never_ran(taken: Sequence[Reading]) -> Iterator[str]:
    """Why the search stopped. What to do about it is for a simulation to say."""
    tries = [reading for reading in taken if reading.setting.drive_dbm is None]
    if not tries or any(detuning(reading) is not None for reading in tries):
        return
    elsewhere = [each.oscillation_hz for each in tries if each.oscillation_hz and not each.rejected]
    broken = [each.rejected for each in tries if each.rejected in LIMITED_FIGURES]
    unsteady = sum(bool(each.rejected) for each in tries) - len(broken)
    endings = [
        (len(tries) - len(elsewhere) - len(broken) - unsteady, "stayed silent"),
        (
            len(elsewhere),
            f"oscillated elsewhere, mostly near {format_quantity(float(np.median(elsewhere or 0)), 'Hz', 3)}",
        ),
        (len(broken), f"broke limits.{max(broken, key=broken.count, default='')}"),
        (unsteady, "gave no steady reading"),
    ]
    said = listed([f"{count} {ending}" for count, ending in endings if count])
    yield f"The search stopped after {len(tries)} settings, since none ran near the aim: {said}."

"""An oscillator's search, from the first small-signal look to its explanation."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from designer.scenario.model import Scenario
from designer.search import stock
from designer.search.goal import Goal
from designer.search.logbook import Logbook
from designer.search.oscillator.beliefs import detuning
from designer.search.oscillator.hunt import Hunt
from designer.search.oscillator.loop import PLAN, Loop, highest_loop_gain
from designer.search.outcome import Ending, Visit
from designer.search.space import OPENING, VOLTS, Space, TransferCurve
from designer.search.survey import first_point, survey
from instrument.bench import Side
from instrument.limits import Range
from instrument.readings import Reading
from instrument.text.quantities import format_quantity

_MARGINS = {"output_power": 1.2, "phase_noise": 3.0}  # for the losses of the networks
_PROBE = Range(-35.0, -35.0)  # dBm, for the small-signal look
_SURE_START = 1.12  # with less loop gain than this, other biases are looked at too
_OTHER_BIASES = ((0.9, 0.9), (0.9, 0.3), (0.3, 0.6))


def visit_oscillator(
    book: Logbook, margins: Mapping[str, float], sampler: str, seed: int
) -> tuple[Visit, tuple[str, ...]]:
    """The best reading, and what to tell the user if the device never ran near its frequency."""
    scenario, hertz = book.scenario, book.scenario.frequencies_hz[0]
    goal = Goal.of(scenario, {n: max(_MARGINS.get(n, 0), margins.get(n, 0)) for n in (*_MARGINS, *margins)})
    space = Space.of(book.rig, replace(scenario.search, drive_dbm=_PROBE), hertz, scenario.limits)
    if sampler != "model":
        visit = stock.visit_with_sampler(book, space, goal, sampler, seed)
        return visit, tuple(_never_ran(book.taken))

    random = np.random.default_rng([seed, len(book.at(hertz))])
    loops = _loops(book, space, random)
    gain = max(map(highest_loop_gain, loops), default=None)
    found = Hunt(book, goal, random).visit(loops) if gain is not None and gain > 1 else None
    if found is not None:
        return found, tuple(_never_ran(book.taken))
    last = replace(book.taken[-1], setting=replace(book.taken[-1].setting, drive_dbm=None))
    visit = Visit(last, Ending.STALLED if book.left(hertz) > 0 else Ending.BUDGET)
    return visit, () if gain is None or gain > 1 else tuple(_cannot_start(scenario, gain))


def _loops(book: Logbook, space: Space, random: np.random.Generator) -> list[Loop]:
    """Each side as the resonator, the more promising first, at the most lively bias found."""
    best: list[Loop] = []
    start = first_point(space, book.scenario)
    for shares in (None, *(_OTHER_BIASES if space.free[[VOLTS, OPENING]].any() else ())):
        if shares is not None:
            start[[VOLTS, OPENING]] = shares
        if book.left(space.frequency_hz) <= 2 and not book.taken:
            book.small_signal(book.reachable(space.setting(start)))
        if survey(book, space, start, random) is None:
            break
        curve = TransferCurve.through(book.at(space.frequency_hz))
        loops = [Loop(space, book.small_signals[-1].s, side, curve) for side in Side]
        if not best or max(map(highest_loop_gain, loops)) > max(map(highest_loop_gain, best)):
            best = loops
        if max(map(highest_loop_gain, best)) > _SURE_START:
            break
    plans = random.uniform(size=(2000, PLAN))

    def power(loop: Loop) -> float:
        return float(np.quantile(loop.expected(plans)["output_power_dbm"], 0.99))

    # The load is the other tuner's job, so the resonator goes at the input unless that costs much power.
    return sorted(best, key=lambda loop: -power(loop) - 3 * (loop.resonator is Side.INPUT))


def _cannot_start(scenario: Scenario, gain: float) -> Iterator[str]:
    where = format_quantity(scenario.frequencies_hz[0], "Hz")
    yield (
        f"No source and load that the tuners reach can make the device oscillate at {where}: by its "
        f"measured S-parameters the loop gain is {gain:.2f} at most, and it must be above 1."
    )
    lead = format_quantity(float(f"{25 / (2 * np.pi * scenario.frequencies_hz[0]):.2g}"), "H")
    yield (
        f"It needs feedback. Make the base or gate the common pin (device.pins), and give it a "
        f"device.common_lead of about {lead}; if it has that already, try other lengths of lead."
    )


def _never_ran(taken: Sequence[Reading]) -> Iterator[str]:
    tries = [reading for reading in taken if reading.setting.drive_dbm is None]
    if not tries or any(detuning(reading) is not None for reading in tries):
        return
    elsewhere = [reading.oscillation_hz for reading in tries if reading.oscillation_hz]
    if elsewhere:
        usual = format_quantity(float(f"{np.median(elsewhere):.3g}"), "Hz")
        yield (
            f"In {len(elsewhere)} of {len(tries)} settings the device oscillated elsewhere, mostly near "
            f"{usual}, and never near the aim. A longer device.common_lead favours lower frequencies, "
            "and a shorter one higher."
        )
    else:
        yield f"None of {len(tries)} settings started it. Try another device.common_lead or common pin."

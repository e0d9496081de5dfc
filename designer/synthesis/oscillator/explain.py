"""What the user should be told about an oscillator's prototype, in words."""

from collections.abc import Iterator, Mapping
from typing import Any

from designer.analysis.oscillation import PULLING_RETURN_LOSS_DB, Oscillating
from designer.synthesis.oscillator.candidate import PULLING_PHASES, Candidate
from designer.synthesis.oscillator.problem import BRISK_START, CLEAN_DBC, FAITHFUL, STIFF
from instrument.common.names import listed
from instrument.common.quantities import format_quantity

NOTHING_RUNS = "No circuit that was tried oscillates: at rest, no mode grows near the frequency."
NOTHING_SOLVED = "The solver found no steady state for the circuits that start, so only the targets stand."
_LOW_YIELD_PCT = 80.0
_CONDUCTS_V = -0.45


def _hertz(value: float, digits: int = 4) -> str:
    return format_quantity(value, "Hz", digits)


def topology(candidate: Candidate) -> str:
    design = candidate.design
    more = ["a common-base buffer"] * design.buffer + ["a low-pass filter"] * bool(design.filters)
    more += [f"a {design.pad_db:g} dB pad"] * bool(design.pad_db)
    return design.name + " VCO" * bool(candidate.problem.tuning) + (f", with {listed(more)}" if more else "")


def highlights(described: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    start, pulling, point = described["start_up"], described["pulling"], described["points"][0]
    if trimmer := described["trimmer"]:
        value, least, most, *made = (
            format_quantity(each, "F", 3)
            for each in (trimmer["value_f"], *trimmer["range_f"], *trimmer["part_range_f"])
        )
        low, high = map(_hertz, trimmer["range_hz"])
        yield (
            "Trimmer",
            f"{trimmer['name']}, {' to '.join(made)}, set near {value} in each build; "
            f"{least} to {most} tunes from {high} down to {low}",
        )
    if tuning := described["tuning"]:
        ends = (
            f"{_hertz(each['frequency_hz'])} at {each['voltage_v']:g} V" for each in (tuning[0], tuning[-1])
        )
        gains = [each["gain_hz_per_v"] for each in tuning]
        yield "Tuning", f"{' to '.join(ends)}, by {_hertz(min(gains), 2)}/V to {_hertz(max(gains), 2)}/V"
    yield "Resonator", f"a Q of {described['resonator']['loaded_q']:.0f}"
    if start and start["time_constant_s"]:
        modes = "one mode" if len(start["modes_hz"]) == 1 else f"{len(start['modes_hz'])} modes"
        time = format_quantity(start["time_constant_s"], "s", 2)
        yield (
            "Start-up",
            f"{modes}, time constant {time}, {start['gain_margin_db']:.0f} dB of gain to spare",
        )
    if point["harmonics_dbc"] is not None:
        yield "Harmonics", f"{point['harmonics_dbc']:.1f} dBc at most"
    if (pushing := described["pushing_hz_per_v"]) is not None:
        yield "Supply pushing", f"{_hertz(pushing, 2)}/V"
    if pulling["peak_to_peak_hz"] is not None:
        yield (
            "Load pulling",
            f"{_hertz(pulling['peak_to_peak_hz'], 2)} peak to peak, "
            f"at {pulling['return_loss_db']:g} dB of return loss",
        )


def shortfall(candidate: Candidate) -> Iterator[str]:
    problem = candidate.problem
    for verdict in (each for each in candidate.verdicts if not each.met):
        line, unit = verdict.line, verdict.line.figure.unit
        if verdict.value is None:
            why = (
                "no steady state was found at some of the load's phases"
                if problem.has_card
                else "that needs a card for the device"
            )
            yield f"{line.figure.label} cannot be judged: {why}."
        else:
            side, limit = (
                ("below the minimum", line.min)
                if line.min is not None and verdict.value < line.min
                else ("above the maximum", line.max)
            )
            value, bound = (format_quantity(each or 0.0, unit) for each in (verdict.value, limit))
            yield f"In the prototype, the {line.figure.label.lower()} is {value}, {side} of {bound}."
    for row in (row for row in candidate.limits if not row["met"]):
        yield f"It breaks limits.{row['name']}, with {format_quantity(row['value'], row['unit'], 3)}."
    if candidate.one_mode is False:
        modes = [_hertz(each, 3) for each in candidate.modes_hz or ()]
        yield (
            f"Modes grow from rest near {listed(modes)}, whatever damping was tried."
            if modes
            else "By the device's file, nothing grows from rest."
        )
    if candidate.steady is False:
        yield "The oscillation is not steady: its amplitude would pulse, or a second tone would grow."
    if candidate.steady is None and problem.has_card:
        yield "The solver could not settle whether the oscillation is steady, so the circuit is not passed."
    if not candidate.monotonic:
        yield "The frequency does not rise steadily with the tuning voltage."
    if candidate.impurity_db >= -CLEAN_DBC:
        yield "A harmonic is stronger than the carrier at the output, and no filter that was tried cures it."
    if candidate.mismatch > FAITHFUL:
        yield (
            f"The networks miss the targets by a mismatch of {candidate.mismatch:.2f}, too far for the "
            "bench's figures to hold. Try a finer matching.series, or parts of higher Q."
        )
    if problem.scenario.temperature_c and not problem.has_card:
        yield "Temperature cannot be judged: that needs a card for the device."


def warnings(candidate: Candidate) -> Iterator[str]:
    (pulled_hz, lost), spread, figures = candidate.pulling, candidate.yield_, candidate.figures
    load = f"load of {PULLING_RETURN_LOSS_DB:g} dB return loss"
    cure = (
        "A buffer isolates it: set matching.stages = 2."
        if candidate.problem.library.options.stages < 2
        else "Put a pad after it."
    )
    if lost:
        yield f"With a {load}, no steady state was found at {lost} of {PULLING_PHASES} phases. {cure}"
    elif pulled_hz and pulled_hz > 2 * STIFF * candidate.nominal.frequency_hz:
        yield f"A {load} pulls it by {_hertz(pulled_hz, 2)}. {cure}"
    if candidate.impurity_db >= 2:
        yield f"The output is rich in harmonics, up to {figures['harmonics_dbc'].max():.0f} dBc."
    if candidate.growth < BRISK_START / 2:
        yield f"It grows by only {100 * candidate.growth:.1f} % a cycle: more loss would stop it."
    if "varactor_least_v" in figures and (least_v := figures["varactor_least_v"].min()) < _CONDUCTS_V:
        yield f"The RF swing drives the varactor {-least_v:.2f} V forward, where it conducts."
    if candidate.met and spread and spread.pct < _LOW_YIELD_PCT:
        yield f"Only {spread.pct:.0f} % of builds meet the spec: its margins are thin."
    if any(isinstance(each, Oscillating) and not each.resolved for each in candidate.states):
        yield "The oscillation has more harmonics than were solved for, so the figures are less exact."


def not_shown(candidate: Candidate) -> list[str]:
    if (card := candidate.problem.transistor.card) is not None:
        flicker = ["flicker noise: the card has no KF, so close-in phase noise is too low."]
        return [*flicker * (not card.has_flicker_noise), "noise from the supply, or from a tuning voltage."]
    return [
        *["whether it starts, and other modes: S was measured at one frequency only."]
        * (candidate.modes_hz is None),
        "whether the amplitude is steady, harmonics, supply pushing, and phase noise at other offsets.",
        "what the networks' harmonic terminations do to the power, which is the bench's less their loss.",
        "how S changes with frequency and amplitude, so tuning, pulling and phase noise are estimates.",
    ]

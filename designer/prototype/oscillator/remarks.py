"""What the user should be told about an oscillator's prototype, in words."""

from collections.abc import Iterator, Mapping
from typing import Any

from designer.prototype.oscillator.candidate import BRISK_START, Candidate
from designer.search.explain import missed
from instrument.common.names import listed
from instrument.common.quantities import format_quantity

Described = Mapping[str, Any]
NOTHING_RUNS = (
    "No circuit that was tried oscillates. Parts of higher Q (matching.inductor_q) or another "
    "device.common_lead may give one that does."
)
_LOW_YIELD_PCT = 80.0


def _hertz(value: float, digits: int = 4) -> str:
    return format_quantity(value, "Hz", digits)


def highlights(described: Described) -> Iterator[tuple[str, str]]:
    trimmer, start, pulling = described["trimmer"], described["start_up"], described["pulling"]
    point = described["points"][0]
    least, most = (format_quantity(farads, "F", 3) for farads in trimmer["range_f"])
    low, high = map(_hertz, trimmer["range_hz"])
    yield (
        "Trimmer",
        f"{trimmer['name']}, near {format_quantity(trimmer['value_f'], 'F', 3)}, set in each build; "
        f"{least} to {most} tunes from {high} down to {low}",
    )
    yield (
        "Resonator",
        f"at the {described['resonator']['side']}, with a Q of {described['resonator']['loaded_q']:.0f}",
    )
    if start:
        modes = "one mode" if len(start["modes_hz"]) == 1 else f"{len(start['modes_hz'])} modes"
        trip = f"round-trip gain {start['round_trip_gain']:.2f}, " if start["round_trip_gain"] else ""
        yield (
            "Start-up",
            f"{modes}, {trip}time constant {format_quantity(start['time_constant_s'], 's', 2)}; "
            f"the transistor has {start['gain_margin_db']:.0f} dB of gain to spare",
        )
    if point["harmonics_dbc"] is not None:
        yield "Harmonics", f"{point['harmonics_dbc']:.1f} dBc at most"
    if (pushing := described["pushing_hz_per_v"]) is not None:
        yield "Supply pushing", f"{_hertz(pushing, 2)}/V"
    if pulling["peak_to_peak_hz"] is not None:
        spread = _hertz(pulling["peak_to_peak_hz"], 2)
        yield "Load pulling", f"{spread} peak to peak, at {pulling['return_loss_db']:g} dB of return loss"
    yield "Input connector", "terminate it in 50 Ω: that is part of the circuit"


def explanation(candidate: Candidate) -> Iterator[str]:
    for verdict in (verdict for verdict in candidate.verdicts if not verdict.met):
        if verdict.value is None:
            yield f"{verdict.line.figure.label} cannot be judged without a card for the device."
        else:
            yield f"In the prototype: {missed(verdict, in_band=False)}"
    for row in (row for row in candidate.limits if not row["met"]):
        yield f"It breaks limits.{row['name']}, with {format_quantity(row['value'], row['unit'], 3)}."
    if candidate.one_mode is False and candidate.start_up:
        modes = [_hertz(mode.frequency_hz, 3) for mode in candidate.start_up.modes]
        yield (
            f"Modes grow from rest near {listed(modes)}, and no damping that was tried leaves the right one "
            "alone. A shorter device.common_lead weakens the higher ones."
            if modes
            else "By the device's file, nothing grows from rest."
        )
    if candidate.steady is False:
        yield "The oscillation is not steady: its amplitude would pulse, or a second tone would grow."
    if candidate.multiplies:
        yield "A harmonic is stronger than the carrier at the output, and no filter that was tried cures it."
    if not candidate.trusted:
        yield (
            f"The networks miss the targets by up to {max(candidate.distances):.2f} in reflection, too far "
            "for the bench's figures to hold. Try a finer matching.series, or parts of higher Q."
        )
    if candidate.sound and not candidate.met:
        yield "Parts of higher Q (matching.inductor_q), microstrip or wider search ranges may close the gap."


def warnings(candidate: Candidate, described: Described) -> Iterator[str]:
    state, pulling, spread = candidate.running.state, described["pulling"], described["yield"]
    if pulling["phases_lost"]:
        yield (
            f"A load of {pulling['return_loss_db']:g} dB return loss stops it, or brings another tone, at "
            f"{pulling['phases_lost']} of {pulling['phases']} phases. Put a pad or a buffer after it."
        )
    if not candidate.clean:
        level = candidate.running.figures["harmonics_dbc"]
        yield f"The output is rich in harmonics, up to {level:.0f} dBc. Put a low-pass filter after it."
    if candidate.growth < BRISK_START / 2:
        yield f"It grows by only {100 * candidate.growth:.1f} % a cycle: more loss would stop it."
    if candidate.met and spread and spread["pct"] < _LOW_YIELD_PCT:
        yield f"Only {spread['pct']:.0f} % of builds meet the spec after trimming: its margins are thin."
    if state is not None and state.too_few_harmonics:
        yield "The oscillation has more harmonics than were solved for, so the figures are less exact."


def not_shown(candidate: Candidate) -> list[str]:
    stage = candidate.tester.task.stage
    if stage is not None:
        return (
            []
            if stage.has_flicker_noise
            else ["flicker noise: the card has no KF, so close-in phase noise is too low."]
        )
    unchecked = ["whether it starts, and other modes: S was measured at one frequency only."]
    return [
        *(unchecked if candidate.start_up is None else []),
        "whether the amplitude is steady, harmonics, supply pushing, and phase noise at other offsets.",
        "what the networks' harmonic terminations do to the power, which is the bench's less their loss.",
        "how S changes with frequency and amplitude, so tuning, pulling and phase noise are estimates.",
    ]

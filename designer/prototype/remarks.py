"""What the user should be told about a prototype, in sentences."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from designer.matching.bias import Scheme
from designer.matching.feasibility import obstacles
from designer.prototype.candidate import Candidate
from designer.prototype.figures import Gauge
from designer.prototype.forecast import ideal
from designer.prototype.task import Task
from designer.scenario.spec import Verdict
from instrument.common.names import listed
from instrument.common.quantities import format_quantity
from instrument.common.units import from_dbm
from instrument.errors import SolveError

_CARD_MISFIT_DB = 1.0
_LOW_YIELD_PCT = 80.0
_CHIP_RATING_W = 0.2


def _hertz(value: float) -> str:
    return format_quantity(value, "Hz", 4)


def explanation(candidate: Candidate) -> list[str]:
    """Why the prototype is not met, with the best that was had."""
    if candidate.met:
        return []
    found, brief = candidate.steadiness, candidate.task.brief
    said = [_shortfall(verdict) for verdict in candidate.worst if not verdict.met]
    said += [f"The prototype breaks a limit: {_broken(row)}." for row in candidate.limits if not row["met"]]
    if found and found.unstable_hz:
        where = listed([_hertz(hertz) for hertz in found.unstable_hz])
        said.append(f"The prototype oscillates near {where}, and no damping that was tried stops it.")
    elif found and not found.stable:
        said.append("The prototype is stable at rest, but oscillates at the working drive.")
    failing = {verdict.line.name for verdict in candidate.worst if not verdict.met}
    if candidate.task.scheme is not Scheme.TWO_SUPPLIES and failing & {"efficiency", "dc_efficiency"}:
        said.append("Efficiency counts what the bias resistors burn. A lower matching.supply wastes less.")
    said += obstacles("source", brief.hertz, brief.source) + obstacles("load", brief.hertz, brief.load)
    losses = [max(point[key] for point in candidate.checked) for key in ("input_loss_db", "output_loss_db")]
    said.append(
        f"Its networks lose {losses[0]:.2f} dB at the input and {losses[1]:.2f} dB at the output. "
        "Parts of higher Q, a finer matching.series, more matching.max_elements or wider search ranges "
        "may close the gap."
    )
    return said


def _shortfall(verdict: Verdict) -> str:
    line, label, unit = verdict.line, verdict.line.figure.label, verdict.line.figure.unit
    if verdict.value is None:
        return f"{label} cannot be judged: nothing that was measured shows it for the prototype."
    where = f" at {_hertz(verdict.frequency_hz)}" if verdict.frequency_hz else ""
    value, miss = (f"{number:.2f} {unit}".rstrip() for number in (verdict.value, -verdict.margin))
    way = "short" if line.min is not None and verdict.value < line.min else "over"
    return f"{label} at the connectors is {value}{where}: {miss} {way}."


def _broken(row: Any) -> str:
    end = row["max"] if row["value"] > row["max"] else row["min"]
    value, limit = (format_quantity(number, row["unit"], 3) for number in (row["value"], end))
    return f"{row['name'].replace('_', ' ')} is {value} against {limit}"


def warnings(candidate: Candidate, corners: Sequence[dict[str, Any]]) -> list[str]:
    task, found, said = candidate.task, candidate.steadiness, _card_misfit(candidate.task)
    for corner in corners[1:]:
        start = f"At the corner {corner['name'].replace('Current', 'current')}"
        if broken := [_broken(row) for row in corner["limits"] if not row["met"]]:
            fixed = task.scheme is Scheme.TWO_SUPPLIES and corner["current_gain_scale"] == 1
            hint = " A fixed input voltage does that: set matching.supply for a bias that holds." * fixed
            said.append(f"{start}, {listed(broken)}.{hint}")
        if corner.get("stable") is False and candidate.stable:
            said.append(f"{start}, the prototype oscillates.")
        if not corner["solved"]:
            said.append(f"{start}, the simulation found no steady state.")
    if found and found.stable and found.reflection_gain_hz:
        said.append(
            f"Near {_hertz(found.reflection_gain_hz)} a connector reflects more than it gets, "
            "so a source or load far from 50 Ω may make it oscillate. "
            'To rule that out, add stability = "unconditional" to the spec.'
        )
    if candidate.met and candidate.spread.pct < _LOW_YIELD_PCT:
        said.append(
            f"Only {candidate.spread.pct:.0f} % of builds meet the spec untrimmed: its margins are thin."
        )
    said += _ratings(candidate)
    if any(state.too_few_harmonics for state in candidate.operation.loading.states):
        said.append("The drive needs more harmonics than were solved for, so the figures are less exact.")
    if task.scenario.matching.supply is not None and candidate.amplifier.biasing is None:
        said.append("matching.supply is not used: measured data does not tell the device's DC voltages.")
    return said


def _ratings(candidate: Candidate) -> list[str]:
    """Chip parts are chosen for their RF behaviour alone."""
    figures = candidate.operation.figures
    if "dc_efficiency_pct" not in figures or "dissipation_w" not in figures:
        return []
    output_w = from_dbm(figures["output_power_dbm"])
    taken_w = 100 * output_w / figures["dc_efficiency_pct"] + from_dbm(figures["drive_dbm"])
    heat_w = float(np.max(taken_w - output_w - figures["dissipation_w"]))
    if heat_w < _CHIP_RATING_W:
        return []
    heat, amps = format_quantity(heat_w, "W", 2), format_quantity(figures["output_current_a"].max(), "A", 2)
    return [
        f"Up to {heat} is lost outside the device, and its feed carries {amps}. Check the ratings of "
        f"{candidate.task.kit.package.name} parts, or set a larger matching.package."
    ]


def _card_misfit(task: Task) -> list[str]:
    """The prototype is simulated with the card, which is only as good as its agreement with the bench."""
    brief = task.brief
    if task.stage is None or "gain_db" not in brief.figures:
        return []
    hertz, drive_dbm = brief.hertz[[0]], brief.drive_dbm[None, [0]]
    before, after = (ideal(gammas, 2) for gammas in task.targets(hertz))
    try:
        gauge = Gauge(task.bare_core(), hertz)
        cascade, seen = gauge.look(before, after, drive_dbm)
        figures = gauge.figures(cascade, after, drive_dbm, gauge.core.load(seen).rows, {"gain_db"})
    except SolveError:
        return []
    misfit = figures["gain_db"].item() - brief.figures["gain_db"][0]
    if abs(misfit) < _CARD_MISFIT_DB:
        return []
    return [
        f"At the targets, the card gives {abs(misfit):.1f} dB {'more' if misfit > 0 else 'less'} gain "
        "than the bench read. The prototype is simulated with the card, so a built one may differ as much."
    ]


def not_shown(candidate: Candidate) -> list[str]:
    """What a prediction without a card leaves open."""
    task, found, core = candidate.task, candidate.steadiness, candidate.operation.gauge.core
    if task.stage is not None:
        return []
    if found is None:
        said = ["stability outside the band, where nothing was measured. Give a Touchstone file to check it."]
    else:
        said = [
            f"stability below {_hertz(found.from_hz)} and above {_hertz(found.to_hz)}, where the data ends."
        ]
    if core.biasing is None:
        said.append("compression, harmonics and efficiency: the data is small-signal.")
        said.append(
            "the bias. Set the data's own at the device's pins, allowing for the resistors in the feeds."
        )
    else:
        said.append("the effect of the networks' own harmonic terminations on power and efficiency.")
        said.append("oscillation under drive, and any other bias or drive than the bench's.")
    return [*said, "corners of temperature and current gain."]


def margins_wanted(candidate: Candidate) -> dict[str, float]:
    """How much more the bench should find for each line, in its unit. Damping is paid for in gain."""
    lacking = {v.line.name: -v.margin + 0.15 * v.line.scale for v in candidate.worst if not v.met}
    damped = lacking.pop("stability", None) is not None or candidate.stable is False
    if damped and candidate.steadiness is not None and candidate.task.scenario.line("gain"):
        lacking["gain"] = lacking.get("gain", 0.0) + 1.0
    lacking.pop("gain_flatness", None)
    return {name: float(more) for name, more in lacking.items() if np.isfinite(more)}

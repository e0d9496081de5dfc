"""What a reader must know before trusting "met", whether or not the spec asked for it."""

from designer.report.markup import Html, banner, flagged, join, notes, tiles
from designer.report.plots.smith import gammas
from designer.report.tables import corner_faults
from designer.report.text import Row, figure_text, hertz_text, mu_text, readouts
from designer.runs.result import Result
from designer.scenario.figures import FIGURES
from instrument.analyzer.rigs.meters import return_loss_db
from instrument.common.names import listed
from instrument.rf import twoport

_POOR_RETURN_LOSS_DB = 6.0  # a VSWR of 3 (heuristic)


def sentences(result: Row, key: str) -> list[str]:
    """The bench's explanation or warnings, then the prototype's."""
    return [*result[key], *(result.get("prototype") or {}).get(key, ())]


def reservations(result: Result) -> str:
    """What follows "met" in a headline: empty, or a clause such as ", but only conditionally stable"."""
    if not result.met:
        return ""
    said, prototype = [], result.get("prototype") or {}
    if _is_amplifier(result):
        stability = _stability(result)
        if stability is None:
            said.append("its stability is not known")
        elif not stability.get("unconditional"):
            said.append("only conditionally stable")
        elif _under_one(stability.get("least_mu_vias_off")):
            said.append("only conditionally stable if its vias are off")
        elif names := [
            one["name"] for one in prototype.get("corners") or () if _under_one(one.get("least_mu"))
        ]:
            said.append(f"only conditionally stable at {names[0][:1].lower()}{names[0][1:]}")
        if failure := (prototype.get("mismatch") or {}).get("oscillation"):
            said.append(f"it can oscillate under drive into a VSWR of {failure['vswr']:g}")
    if count := len(failed_corners(prototype)):
        said.append(f"it fails at {count} corner{'s' * (count > 1)}")
    return f", but {listed(said)}" if said else ""


def headline(result: Result) -> tuple[str, str]:
    """A design's verdict in a few words, and its tone."""
    if result.met:
        but = reservations(result)
        return (
            "Spec met" if result.get("prototype") else "Spec met on the bench"
        ) + but, "warn" if but else "good"
    return {
        "met": ("Met on the bench, but not by the prototype", "warn"),
        "not_met": ("Spec not met", "bad"),
        "stopped": ("Not finished", "warn"),
    }.get(result.status, ("Failed", "bad"))


def verdict_block(result: Result, words: tuple[str, str], facts: list[str]) -> Html:
    """`words` are the headline and its tone."""
    explanation = notes(sentences(result, "explanation"), "info" if result.met else words[1])
    return join(banner(words[0], " · ".join(facts), words[1]), explanation, vital_figures(result))


def vital_figures(result: Result) -> Html:
    """The least μ, both return losses, the supply current and every failed corner."""
    circuit = _circuit(result)
    if not circuit.get("points"):
        return Html()
    shown: list[tuple[str, ...]] = [_supply_current(circuit, finished=circuit is not result)]
    if _is_amplifier(result):
        shown[:0] = [_least_mu(result), _return_loss(circuit, "input"), _return_loss(circuit, "output")]
    failed = failed_corners(circuit)
    if corners := circuit.get("corners"):
        held = flagged(f"{len(failed)} of {len(corners)} fail") if failed else f"all {len(corners)} hold"
        shown.append(("Corners", held, _corner_span(corners)))
    elif circuit is not result:
        shown.append(("Corners", "not checked", ""))
    return join(tiles(shown), notes(failed, "warn"))


def failed_corners(prototype: Row) -> list[str]:
    """Each with the figures that fail there, and the current, which is the usual cause."""
    said = []
    for corner in prototype.get("corners") or ():
        if faults := corner_faults(corner):
            keys = [
                *(FIGURES[name].key for name in corner.get("failed") or () if name in FIGURES),
                "quiescent_current_a",
            ]
            known = readouts({key: corner[key] for key in keys if corner.get(key) is not None})
            figures = ", ".join(f"{label.lower()} {value}" for label, value in known)
            said.append(f"{corner['name']}: {faults}" + (f" ({figures})." if figures else "."))
    return said


def _circuit(result: Result) -> Row:
    """The prototype, or else the device on the bench."""
    prototype = result.get("prototype") or {}
    return prototype if prototype.get("points") else result


def _is_amplifier(result: Result) -> bool:
    return result.get("kind", "amplifier") == "amplifier" and bool(_circuit(result).get("points"))


def _stability(result: Result) -> Row | None:
    if (circuit := _circuit(result)) is not result:
        return circuit.get("stability")
    points = [point for point in result["points"] if point.get("small_signal_s")]
    if not points:
        return None
    mu = twoport.mu(gammas([point["small_signal_s"] for point in points]))
    where = points[int(mu.argmin())]["frequency_hz"]
    return {"least_mu": float(mu.min()), "least_mu_hz": where, "unconditional": bool(mu.min() >= 1)}


def _under_one(mu: float | None) -> bool:
    """By more than rounding: behind a lossless DC block, μ tends to exactly 1."""
    return mu is not None and round(mu, 6) < 1


def _least_mu(result: Result) -> tuple[str, str, str]:
    found = _stability(result)
    if not found or found.get("least_mu") is None:
        return "Least μ", flagged("not known"), "no data outside the band"
    value, detail = mu_text(found["least_mu"]), f"at {hertz_text(found.get('least_mu_hz'), 3)}"
    detail += ", at rest" * bool(_circuit(result).get("mismatch"))
    if found.get("stable") is False:
        detail += "; it oscillates"
    elif _circuit(result) is result:
        detail += "; on the bench, in band only"
    elif found.get("least_mu_vias_off") is not None:
        detail += f"; {mu_text(found['least_mu_vias_off'])} with the vias off"
    safe = found.get("unconditional") and not _under_one(found.get("least_mu_vias_off"))
    return "Least μ", value if safe else flagged(value), detail


def _return_loss(circuit: Row, side: str) -> tuple[str, str, str]:
    name, label = f"{side}_return_loss", f"{side.capitalize()} return loss"
    found = [(point.get(f"{name}_db"), point["frequency_hz"]) for point in circuit["points"]]
    if side == "output" and all(value is None for value, _ in found):
        found = [(_output_loss_from_s(point), point["frequency_hz"]) for point in circuit["points"]]
    # A spec line is also judged between the band's points.
    found += [
        (row["value"], row["frequency_hz"]) for row in circuit.get("worst") or () if row["name"] == name
    ]
    if not (known := [pair for pair in found if None not in pair]):
        return label, "not known", ""
    least, hertz = min(known)
    text, worst = figure_text(least, "dB"), "least, " * (len(circuit["points"]) > 1)
    return label, flagged(text) if least < _POOR_RETURN_LOSS_DB else text, f"{worst}at {hertz_text(hertz, 4)}"


def _output_loss_from_s(point: Row) -> float | None:
    """The bench reads it only when the spec asks, but it follows from the measured S."""
    if not point.get("small_signal_s"):
        return None
    s, source, load = (
        gammas(point[key]) for key in ("small_signal_s", "source_reflection", "load_reflection")
    )
    return float(return_loss_db(complex(twoport.gamma_out(s, source)), complex(load)))


def _supply_current(circuit: Row, finished: bool) -> tuple[str, str, str]:
    bias = circuit.get("bias") or {}
    if amps := [p["supply_current_a"] for p in circuit["points"] if p.get("supply_current_a") is not None]:
        supply = f", from {bias['supply_v']:g} V" if bias.get("supply_v") is not None else ""
        return "Supply current", figure_text(max(amps), "A"), f"at rest{supply}"
    if bias.get("quiescent_current_a") is None:
        return "Supply current", "not known", "no bias is given"
    detail = "bias resistors not counted" if finished and bias.get("supply_v") is not None else "at rest"
    return "Supply current", figure_text(bias["quiescent_current_a"], "A"), f"the transistor's, {detail}"


def _corner_span(corners: list[Row]) -> str:
    celsius = [corner["temperature_c"] for corner in corners if corner.get("temperature_c") is not None]
    return f"{min(celsius):g} to {max(celsius):g} °C" if len(set(celsius)) > 1 else ""

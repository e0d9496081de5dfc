"""A design's result at a glance."""

from collections.abc import Sequence

from designer.cli.tables import bias_text, blocks, reflections_text, sentences, table
from designer.report.text import Row, limits_text, span_text
from designer.runs.result import Result
from designer.scenario.spec import FIGURES
from instrument.common.safe import one_line


def design_summary(result: Result) -> str:
    prototype = result.prototype or {}
    bench = "simulated bench" if result.simulated else "bench"
    verdict = "MET" if result.met else "NOT MET"
    if result.status == "met" and not result.met:
        verdict = f"met on the {bench}, but NOT MET by the prototype"
    heading = f"{one_line(result.name)}: {verdict} ({bench}, {result.measurements} measurements)"
    targets = "Targets" if result.status == "met" else "Closest state found"
    targets += f", at the device's planes in {result.z0_ohm:g} Ω (± is a 95 % radius):\n"
    return blocks(
        heading,
        _spec_table(result.spec, prototype.get("spec", [])),
        sentences([*result.explanation, *prototype.get("explanation", ())]),
        bias_text(result.bias),
        targets + reflections_text(result.points) if result.points else "",
        prototype_text(prototype) if prototype else "",
        sentences([*result.warnings, *prototype.get("warnings", ())], "Warning: "),
        f"Run folder: {result.folder} (open report.html)",
    )


def _spec_table(bench: Sequence[Row], prototype: Sequence[Row]) -> str:
    lines = {row["name"]: row for row in [*bench, *prototype]}
    columns = [bench, prototype] if prototype else [bench]
    rows = [["", "Spec", "Bench", "Prototype"][: 2 + len(columns)]]
    for name, line in lines.items():
        cells = [_values([row for row in column if row["name"] == name]) for column in columns]
        rows.append([FIGURES[name].label, limits_text(line), *cells])
    return table(rows)


def _values(rows: Sequence[Row]) -> str:
    """One line's values over the band."""
    if not rows:
        return "-"
    text = span_text([row["value"] for row in rows], rows[0]["unit"])
    return text + ("  ok" if all(row["met"] for row in rows) else "  FAILS")


def prototype_text(prototype: Row) -> str:
    rows = [(side.capitalize(), text) for side, text in (prototype.get("networks") or {}).items()]
    drives = [point["drive_dbm"] for point in prototype["points"] if point.get("drive_dbm") is not None]
    if drives:
        rows.append(("Drive", span_text(drives, "dBm")))
    if text := bias_text(prototype.get("bias")):
        rows.append(("Bias", text.removeprefix("Bias: ")))
    if stability := prototype.get("stability"):
        stable = "unconditionally stable" if stability.get("unconditional") else "stable between 50 Ω ports"
        rows.append(("Stability", stable if stability["stable"] else "OSCILLATES"))
    if share := prototype.get("yield"):
        rows.append(("Yield", f"{share['pct']:.0f} % of builds with {share['tolerance_pct']:g} % parts"))
    rows += prototype.get("highlights", ())
    basis = "simulated" if prototype.get("basis") == "model" else "predicted from measured S"
    heading = f"Prototype ({basis}; networks from the connector inward):"
    unseen = sentences(prototype.get("not_shown", ()), "Not shown: ")
    return "\n".join(part for part in (heading, table(rows), unseen) if part)

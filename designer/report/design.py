"""A run as a reader sees it. report.html and the app's Results page show these same panels."""

from pathlib import Path

from designer.report import tables
from designer.report.board import board_panels
from designer.report.card_fit import card_fit_panels
from designer.report.load_pull import load_pull_panels
from designer.report.markup import Html, join, paragraph, table, tiles, titled, warning_notes
from designer.report.page import Panel, write_page
from designer.report.plots import bench
from designer.report.prototype import circuit_panels, response_panels, yield_panels
from designer.report.text import Row, bench_text, capitalised, effort_text
from designer.report.verdict import headline, sentences, verdict_block
from designer.runs.folder import read_manifest, run_readings
from designer.runs.inputs import device_text
from designer.runs.result import Result
from designer.scenario.spec import SpecLine


def write_report(result: Result) -> Path:
    assert result.folder is not None
    return write_page(result.folder / "report.html", result.name, verdict(result), sections(result))


def verdict(result: Result) -> Html:
    facts = [bench_text(result).capitalize(), f"{result.measurements} measurements"]
    if device := device_text(result.folder):
        facts.insert(0, device)
    if result.points and (count := len(sentences(result, "warnings"))):
        facts.append(f"{count} warning{'s' * (count > 1)} in the summary")
    return verdict_block(result, headline(result), facts)


def mounted_block(result: Result) -> Html:
    """Targets that belong to a stage with parts of its own are wrong for the bare transistor."""
    if not (mounted := result.get("mounted")):
        return Html()
    parts = [
        row for row in (result.get("prototype") or {}).get("parts", ()) if row["name"] in mounted["parts"]
    ]
    warning = "The bench's figures, S and targets are this stage's, not the bare transistor's."
    listing = table([], [(row["name"], row["text"], row["role"]) for row in parts])
    return titled(
        "The stage on the bench", join(paragraph(capitalised(mounted["description"])), listing), warning
    )


def started_text(result: Result) -> str:
    return result.started[:19].replace("T", " ")


def spec_lines(result: Row) -> dict[str, SpecLine]:
    rows = [row for column in tables.spec_columns(result).values() for row in column]
    return {row["name"]: SpecLine(row["name"], row["min"], row["max"], row.get("offset_hz")) for row in rows}


def targets_title(result: Result) -> str:
    return "Targets" if result.status == "met" else "Closest state found"


def targets_block(result: Result) -> Html:
    whose = "stage" if result.get("mounted") else "device"
    planes = f"Seen from the {whose}'s planes, in {result.z0_ohm:g} Ω. ± is a 95 % radius."
    return titled(targets_title(result), tables.targets_table(result.points), planes)


def sections(result: Result) -> dict[str, list[Panel]]:
    """Only those that the run has something for."""
    made = {"Summary": _summary(result), "S-parameters": _s_parameters(result)}
    if prototype := result.get("prototype"):
        made["Circuit"] = circuit_panels(prototype, result.folder)
        made["Board"] = board_panels(prototype, result.folder)
        made["Response"] = response_panels(prototype, result.points, spec_lines(result))
        made["Yield"] = yield_panels(prototype)
    made["Load-pull"] = load_pull_panels(result)
    made["Card"] = card_fit_panels(result.get("card_fit"))
    made["Search"] = _search(result)
    return {title: panels for title, panels in made.items() if panels}


def _summary(result: Result) -> list[Panel]:
    if not result.points:
        return []
    spec, targets = tables.spec_table(tables.spec_columns(result)), targets_block(result)
    bias = titled("On the bench", tiles(tables.bias_rows(result)))
    warnings = titled("Warnings", warning_notes(sentences(result, "warnings")))
    beside, below = (
        (join(targets, bias), warnings) if len(result.points) == 1 else (join(bias, warnings), targets)
    )
    chart = bench.targets(result.points, result.z0_ohm, (result.get("prototype") or {}).get("points", ()))
    return [
        Panel(
            f"{targets_title(result)} on the Smith chart", chart, "The buttons close in on each 95 % circle."
        ),
        Panel("Spec", join(spec, beside)),
        Panel("", below, wide=True),
        Panel("", mounted_block(result), wide=True),
    ]


def _s_parameters(result: Result) -> list[Panel]:
    points = [point for point in result.points if point.get("s")]
    if not any(point.get("s") or point.get("uncertainty") for point in result.points):
        return []
    figures = Panel("Bench figures", tables.figures_table(result.points), _figures_note(result), wide=True)
    if not points:
        return [figures]
    note = "Adequate S holds at this bias and drive, and near these loads. ± is a 95 % radius."
    if points[0].get("method") == "one-signal":
        note = "S12 and S22 were read with the drive off. ± is a 95 % radius."
    trust = "Small values mean that S alone describes the device well in this state."
    entries = titled("S-parameters in the working state", tables.s_table(points), note)
    checks = titled("Checks on the measurement", tables.checks_table(points), trust)
    beside = (
        [Panel("", join(entries, checks))]
        if len(points) == 1
        else [Panel("", checks), Panel("", entries, wide=True)]
    )
    return [
        Panel("Port reflections", bench.port_reflections(points, result.z0_ohm)),
        *beside,
        figures,
    ]


def _figures_note(result: Result) -> str:
    radii = [point["uncertainty"].get("gain_db") for point in result.points if point.get("uncertainty")]
    widest = max(filter(None, radii), default=None)
    return "At the device's planes." + (
        f" Gain and power hold within about {widest:.1f} dB." if widest else ""
    )


def _search(result: Result) -> list[Panel]:
    if result.folder is None:
        return []
    readings, lines = run_readings(result.folder), list(spec_lines(result).values())
    panels = [Panel("The tuners' path", bench.tuner_paths(readings))] if readings else []
    if readings and lines:
        panels.append(Panel("Progress of the search", bench.search_progress(readings, lines)))
    versions = read_manifest(result.folder).get("versions", {})
    facts = [
        ("Started", started_text(result)),
        ("Device", device_text(result.folder, checksum=True) or "no file"),
        ("Bench", result.bench),
        ("Search", f"{result.sampler}, seed {result.seed}"),
        ("Cost", f"{result.measurements} measurements, {result.readings} single readings"),
        *([("Whole run", effort_text(result["effort"]))] if result.get("effort") else []),
        ("Versions", ", ".join(f"{name} {number}" for name, number in versions.items())),
    ]
    panels.append(Panel("This run", table([], facts)))
    if residuals := result.get("calibration_residuals"):
        panels.append(Panel("Calibration residuals", tables.residuals_table(residuals)))
    return panels

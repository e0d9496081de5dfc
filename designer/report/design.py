"""A run as a reader sees it. report.html and the app's Results page show these same panels."""

from collections.abc import Iterable
from pathlib import Path

from designer.report import tables
from designer.report.markup import Html, banner, join, notes, quiet, table, tag
from designer.report.page import Panel, write_page
from designer.report.plots import bench
from designer.report.prototype import circuit_panels, response_panels, yield_panels
from designer.report.text import Row, hertz_text
from designer.runs.folder import read_manifest, run_readings
from designer.runs.result import Result
from designer.scenario.spec import SpecLine


def write_report(result: Result) -> Path:
    assert result.folder is not None
    return write_page(result.folder / "report.html", result.name, verdict(result), sections(result))


def headline(result: Result) -> tuple[str, str]:
    """The verdict in a few words, and its tone."""
    if result.met:
        return ("Spec met" if result.get("prototype") else "Spec met on the bench"), "good"
    return {
        "met": ("Met on the bench, but not by the prototype", "warn"),
        "not_met": ("Spec not met", "bad"),
        "stopped": ("Not finished", "warn"),
    }.get(result.status, ("Failed", "bad"))


def verdict(result: Result) -> Html:
    prototype = result.get("prototype") or {}
    text, tone = headline(result)
    origin = "Simulated bench" if result.simulated else "Real bench"
    facts = [origin, f"{result.measurements} measurements"]
    if result.points and (count := len(warnings(result))):
        facts.append(f"{count} warning{'s' * (count > 1)} in the summary")
    return join(
        banner(text, " · ".join(facts), tone),
        notes([*result.explanation, *prototype.get("explanation", ())], "info" if result.met else tone),
    )


def started_text(result: Result) -> str:
    return result.started[:19].replace("T", " ")


def warnings(result: Result) -> list[str]:
    return [*result.warnings, *(result.get("prototype") or {}).get("warnings", ())]


def lines_of(rows: Iterable[Row]) -> dict[str, SpecLine]:
    return {row["name"]: SpecLine(row["name"], row["min"], row["max"], row.get("offset_hz")) for row in rows}


def spec_lines(result: Result) -> dict[str, SpecLine]:
    return lines_of([*result.spec, *(result.get("prototype") or {}).get("spec", ())])


def sections(result: Result) -> dict[str, list[Panel]]:
    """Only those that the run has something for."""
    made = {"Summary": _summary(result), "S-parameters": _s_parameters(result)}
    if prototype := result.get("prototype"):
        made["Circuit"] = circuit_panels(prototype, result.folder)
        made["Response"] = response_panels(prototype, result.points, spec_lines(result))
        made["Yield"] = yield_panels(prototype)
    made["Search"] = _search(result)
    return {title: panels for title, panels in made.items() if panels}


def _summary(result: Result) -> list[Panel]:
    if not result.points:
        return []
    prototype = result.get("prototype") or {}
    columns = {"Bench": result.spec} | ({"Prototype": prototype["spec"]} if prototype else {})
    title = "Targets" if result.status == "met" else "Closest state found"
    planes = f"Seen from the device's planes, in {result.z0_ohm:g} Ω. ± is a 95 % radius."
    targets = Panel(title, tables.targets_table(result.points), planes, wide=True)
    bias = tables.bias_tiles(result.bias, result.points)
    one_frequency = len(result.points) == 1
    numbers = [tables.spec_table(columns), *([_inset(targets)] if one_frequency else [])]
    chart = bench.targets(result.points, result.z0_ohm, prototype.get("points", ()))
    numbers.append(_inset(Panel("On the bench", bias)))
    below = [Panel("Warnings", notes(warnings(result), "warn"), wide=True)] if warnings(result) else []
    if not one_frequency:
        numbers, below = [*numbers, *map(_inset, below)], [targets]
    note = "The buttons close in on each 95 % circle."
    return [Panel(f"{title} on the Smith chart", chart, note), Panel("Spec", join(*numbers)), *below]


def _s_parameters(result: Result) -> list[Panel]:
    points = [point for point in result.points if point.get("s")]
    if not points:
        return []
    note = "Adequate S holds at this bias and drive, and near these loads. ± is a 95 % radius."
    trust = "Small values mean that S alone describes the device well in this state."
    entries = Panel("S-parameters in the working state", tables.s_table(points), note, wide=True)
    checks = Panel("Checks on the measurement", _checks(points), trust)
    return [
        Panel("Port reflections", bench.port_reflections(points, result.z0_ohm)),
        *([Panel("", join(_inset(entries), _inset(checks)))] if len(points) == 1 else [checks, entries]),
        Panel("Bench figures", tables.figures_table(points), "At the device's planes.", wide=True),
    ]


def _inset(panel: Panel) -> Html:
    """A table's panel, to stand inside another."""
    assert isinstance(panel.content, Html)
    return join(
        tag("h3", panel.title, kind="ls-title"), panel.content, quiet(panel.note) if panel.note else ""
    )


def _checks(points: list[Row]) -> Html:
    forms = {"conjugate_term": "{:.3f}", "cross_check": "{:.3f}", "probe_dbc": "{:.0f} dBc"}
    rows = [
        [hertz_text(point["frequency_hz"])]
        + ["-" if point.get(key) is None else form.format(point[key]) for key, form in forms.items()]
        for point in points
    ]
    return table(["Frequency", "Conjugate term", "Cross-check", "Probe"], rows)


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
        ("Bench", result.bench),
        ("Search", f"{result.sampler}, seed {result.seed}"),
        ("Cost", f"{result.measurements} measurements, {result.readings} single readings"),
        ("Versions", ", ".join(f"{name} {number}" for name, number in versions.items())),
    ]
    panels.append(Panel("This run", table([], facts)))
    if residuals := result.get("calibration_residuals"):
        panels.append(Panel("Calibration residuals", tables.residuals_table(residuals)))
    return panels

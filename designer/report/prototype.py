"""The report's panels on the prototype."""

from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path

from designer.report import tables
from designer.report.markup import Html, drawing, join, notes, table, tiles
from designer.report.page import Panel
from designer.report.plots import responses
from designer.report.text import Row, figure_text, hertz_text, words
from designer.scenario.figures import LINEARITY
from designer.scenario.spec import FIGURES, SpecLine

_BASES = {"measured": "Predicted from measured S", "load-pull": "Predicted from the load-pull file"}
RANKED = "Ranked networks"


def schematic_panels(circuit: Row, folder: Path | None) -> list[Panel]:
    name = (circuit.get("files") or {}).get("schematic")
    if name and folder is not None and (path := folder / Path(name).name).is_file():
        return [Panel("Schematic", drawing(path.read_bytes(), "The circuit's schematic"), wide=True)]
    return []


def circuit_panels(prototype: Row, folder: Path | None) -> list[Panel]:
    if not prototype["points"]:
        return []
    working = join(tiles(tables.bias_rows(prototype)), table([], tables.circuit_rows(prototype)))
    return [
        *schematic_panels(prototype, folder),
        Panel("Why these parts are there", notes(prototype.get("reasons") or ()), wide=True),
        Panel("How to run it", working, "Networks read from the connector inward.", wide=True),
        Panel(RANKED, tables.candidates_table(prototype.get("candidates") or ()), wide=True),
        Panel("Parts", tables.parts_table(prototype.get("parts") or ()), wide=True),
    ]


def basis_notes(prototype: Row) -> Html:
    basis = _BASES.get(prototype.get("basis") or "", "Simulated")
    unseen = [f"Not shown: {sentence}" for sentence in prototype.get("not_shown") or ()]
    return notes([f"{basis}, at the prototype's {tables.connector_text(prototype)} connectors.", *unseen])


def response_panels(prototype: Row, bench: Sequence[Row], lines: responses.Lines) -> list[Panel]:
    curves, points = prototype.get("curves") or {}, prototype["points"]
    if not points:
        return []
    panels = [Panel("", basis_notes(prototype), wide=True)]
    panels += _amplifier(prototype, bench, lines) if curves.get("band") else []
    if noise := curves.get("phase_noise"):
        panels.append(Panel("Phase noise", responses.phase_noise(noise, lines.get("phase_noise"), bench)))
    if tuning := curves.get("tuning"):
        panels.append(Panel("Tuning with the trimmer", responses.tuning(tuning, lines.get("frequency"))))
    if rows := prototype.get("tuning"):
        panels += _vco(rows, prototype["spec"], lines)
    panels.append(Panel("Prototype figures", tables.figures_table(points), wide=len(points) > 1))
    if limits := tables.limits_table(prototype.get("limits") or ()):
        return [
            *panels,
            Panel("Against the limits that were given", limits, "The worse of RF on and RF off."),
        ]
    return [*panels, Panel("Limits", notes(["No limit of the device was checked."], "warn"))]


def _vco(rows: Sequence[Row], spec: Sequence[Row], lines: responses.Lines) -> list[Panel]:
    ends = [row["at_hz"] for row in spec if row["name"] == "tuning_range"]
    frequency = responses.against_voltage(
        rows, "frequency_hz", "gain_hz_per_v", SpecLine("tuning_range", *ends)
    )
    return [
        Panel("Tuning", frequency),
        Panel(
            "Power across the range",
            responses.against_voltage(rows, "output_power_dbm", None, lines.get("output_power")),
        ),
        Panel(
            "Phase noise across the range",
            responses.against_voltage(rows, "phase_noise_dbc_hz", None, lines.get("phase_noise")),
        ),
        Panel(
            "Against the tuning voltage",
            tables.tuning_table(rows),
            "The varactor's are reverse volts, with the RF swing.",
            True,
        ),
    ]


def yield_panels(prototype: Row) -> list[Panel]:
    panels = []
    if share := prototype.get("yield"):
        totals = [
            ("Builds that meet the spec", f"{share['pct']:.0f} %"),
            ("Part tolerance", f"± {share['tolerance_pct']:g} %"),
        ]
        failures = [(words(name), figure_text(pct, "%")) for name, pct in share["failures"].items() if pct]
        content = join(tiles(totals), table(["Line", "Builds that fail it"], failures) if failures else "")
        retuned = ", each tuned with its trimmer" if prototype.get("trimmer") else ""
        panels.append(
            Panel("With the parts' tolerances", content, f"From {share['builds']} simulated builds{retuned}.")
        )
        if share.get("sensitive_parts"):
            panels.append(
                Panel("The parts that matter most", responses.sensitive_parts(share["sensitive_parts"]))
            )
    if prototype.get("corners"):
        note = "Simulated. Each figure is the worst over the band."
        panels.append(
            Panel("Temperature and current gain", tables.corners_table(prototype["corners"]), note, True)
        )
    return panels


def _how_far_ip3_holds(sweep: Row) -> str:
    rows = zip(*(sweep[f"{name}_dbm"] for name in ("tone", "lower", "upper", "third_order")), strict=True)
    held = list(takewhile(lambda row: max(row[1:3]) < row[3] + 1, rows))
    if not held:
        return "Even at the weakest tones shown, the products are over 1 dB above what IP3 gives."
    reach = "at least" if len(held) == len(sweep["tone_dbm"]) else "about"
    return (
        f"Up to {reach} {held[-1][0]:.0f} dBm a tone at the output, no product is 1 dB above what IP3 gives."
    )


def _amplifier(prototype: Row, bench: Sequence[Row], lines: responses.Lines) -> list[Panel]:
    curves, points = prototype["curves"], prototype["points"]
    near, hertz = curves["band"], [point["frequency_hz"] for point in points]
    panels = []
    across = ("output_power", "efficiency", *(name for name in lines if name in LINEARITY))
    for name in ("gain", "noise_figure", *(across if len(points) > 1 else ())):
        if any(point.get(FIGURES[name].key) is not None for point in points):
            figure = responses.response(lines.get(name, SpecLine(name)), near, points, bench)
            panels.append(Panel(FIGURES[name].label, figure))
    panels.append(Panel("Return loss", responses.return_losses(near, hertz, lines), "Small-signal."))
    if sweep := curves.get("power"):
        working = min(points, key=lambda point: abs(point["frequency_hz"] - sweep["frequency_hz"]))
        figure = responses.power_sweep(sweep, working.get("drive_dbm"))
        title = f"Power sweep at {hertz_text(sweep['frequency_hz'])}"
        panels.append(Panel(title, figure, "The upright line marks the working drive."))
    if sweep := curves.get("two_tone"):
        title = f"Two tones at {hertz_text(sweep['frequency_hz'])}, {hertz_text(sweep['spacing_hz'])} apart"
        panels.append(Panel(title, responses.two_tone_sweep(sweep), _how_far_ip3_holds(sweep)))
    if wide := curves.get("wide"):
        found = prototype.get("stability") or {}
        panels.append(Panel("Wide response", responses.wide_response(wide, hertz), "Small-signal."))
        figure = responses.stability(wide, hertz, found.get("unstable_hz") or ())
        note = tables.stability_text(found, tables.connector_text(prototype)) if found else ""
        panels.append(Panel("Stability", figure, note))
    return panels

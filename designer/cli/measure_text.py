"""The results of `loadsmith measure` as the terminal shows them."""

from collections.abc import Sequence

from designer.cli import tables
from designer.report.text import Row, figure_text, hertz_text, words
from designer.runs.result import Result
from instrument.common.safe import one_line


def origin(result: Result) -> str:
    return "simulated bench" if result.simulated else "bench"


def measurement(result: Result) -> str:
    parts = [
        f"{one_line(result.name)}: {result.method} method ({origin(result)})",
        tables.bias_text(result.bias),
    ]
    for point in result.points:
        s = f"  S in {result.z0_ohm:g} Ω (± is a 95 % radius)\n{tables.s_text(point)}"
        parts += [tables.reflections_text([point]), tables.figures_text(point), s, _checks(point)]
    return tables.blocks(*parts, _residuals(result))


def _checks(point: Row) -> str:
    rows = [
        ("Probe", point["probe_dbc"], lambda level: f"{round(level)} dB against the output wave"),
        ("Probe offset", point.get("probe_offset_hz"), lambda hertz: f"± {hertz_text(hertz, 3)}"),
        ("Conjugate term", point["conjugate_term"], "{:.3f}".format),
        ("Cross-check", point["cross_check"], lambda share: f"{100 * share:.2f} %"),
        ("Loop |Δ|", point.get("loop_residual"), "{:.3f}".format),
    ]
    return tables.table([(label, text(value)) for label, value, text in rows if value is not None])


def _residuals(result: Result) -> str:
    sizes = ", ".join(f"{name} {size:.4f}" for name, size in result.calibration_residuals.items())
    return tables.sentences([f"Calibration residuals: {sizes}"])


def comparison(result: Result) -> str:
    parts = [
        f"{one_line(result.name)}: the methods compared ({origin(result)})",
        tables.bias_text(result.bias),
    ]
    for sweep, title in (
        ("mismatch", "At small signal, as mismatch grows"),
        ("drive", "In 50 Ω, as drive grows"),
    ):
        if rows := [row for row in result.rows if row["sweep"] == sweep]:
            parts.append(f"{title}:\n{_by_method(rows, sweep)}")
    key = (
        "Each cell has the worst entry's distance from the adequate S, then the gain that the method's S "
        "gives less the power meter's. The adequate method's own figure is its 95 % radius."
    )
    refusals = dict.fromkeys(row["refused"] for row in reversed(result.rows) if row["refused"])
    return tables.blocks(*parts, tables.sentences([key]), tables.sentences(list(refusals)[::-1], "Refused: "))


def _by_method(rows: Sequence[Row], sweep: str) -> str:
    methods = list(dict.fromkeys(row["method"] for row in rows))
    head = ["|Γ|"] if sweep == "mismatch" else ["Drive", "Compr."]
    cells = [[*head, *(words(method.removesuffix(" two-signal")) for method in methods)]]
    for start in range(0, len(rows), len(methods)):
        state = rows[start]
        lead = [figure_text(state["drive_dbm"], "dBm"), figure_text(state["compression_db"], "dB")]
        lead = [f"{state['mismatch']:g}"] if sweep == "mismatch" else lead
        cells.append([*lead, *map(_cell, rows[start : start + len(methods)])])
    return tables.table(cells)


def _cell(row: Row) -> str:
    if row["refused"]:
        return "refused"
    return (
        f"{row['error_pct']:{'4.0f' if row['error_pct'] >= 10 else '4.1f'}} % {row['gain_error_db']:+5.1f} dB"
    )


def verification(result: Result) -> str:
    verdict = "PASSED" if result.passed else "FAILED"
    cells = [["Air line", "Frequency", "|Γ|", "Magnitude", "Phase", "Within its 95 %", ""]]
    cells += [
        [
            row["line"],
            hertz_text(row["frequency_hz"]),
            f"{row['mismatch']:g}",
            f"{row['magnitude_error_pct']:.2f} %",
            f"{row['phase_error_deg']:.2f}°",
            "yes" if row["within_uncertainty"] else "no",
            "ok" if row["passed"] else "FAILS",
        ]
        for row in result.rows
    ]
    key = (
        f"Each row has its worst entry. A line passes within {result.limits['magnitude_pct']:g} % and "
        f"{result.limits['phase_deg']:g}°, and within twice its stated uncertainty. By chance alone, a few "
        "rows have an entry outside its 95 % radius."
    )
    heading = f"Verification of the {result.method} method: {verdict} ({origin(result)})"
    return tables.blocks(heading, tables.table(cells), tables.sentences([key]), _residuals(result))

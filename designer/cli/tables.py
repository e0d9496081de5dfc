"""Numbers and tables as the terminal shows them."""

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from designer.report.text import figure_text, ohms_text, polar_text
from designer.scenario.spec import FIGURES
from instrument.common.quantities import format_quantity
from instrument.common.safe import one_line

_WIDTH = 110


def table(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(("  " + "   ".join(map(str.ljust, row, widths))).rstrip() for row in rows)


def sentences(lines: Iterable[str], prefix: str = "") -> str:
    return "\n".join(textwrap.fill(prefix + one_line(line), _WIDTH, subsequent_indent="  ") for line in lines)


def blocks(*parts: str) -> str:
    return "\n\n".join(part for part in parts if part)


def bias_text(bias: Mapping[str, Any] | None) -> str:
    if not bias or bias["output_voltage_v"] is None:
        return ""
    current = format_quantity(float(f"{bias['quiescent_current_a']:.3g}"), "A")
    text = f"Bias: {bias['output_voltage_v']:.2f} V and {current} at the output"
    if bias.get("supply_v") is not None:
        return f"Bias: {current} from one {bias['supply_v']:g} V supply"
    return f"{text}, {bias['input_voltage_v']:.3f} V at the input"


def figures_text(point: Mapping[str, Any]) -> str:
    named = [("Drive", "drive_dbm", "dBm")]
    named += [
        (figure.label, figure.key, figure.unit) for name, figure in FIGURES.items() if name != "frequency"
    ]
    return table(
        [(label, figure_text(point[key], unit)) for label, key, unit in named if point.get(key) is not None]
    )


def s_text(point: Mapping[str, Any]) -> str:
    radii = (point.get("uncertainty") or {}).get("s") or [[None, None], [None, None]]
    return table(
        [[f"S{i + 1}{j + 1}  {polar_text(point['s'][i][j], radii[i][j])}" for j in (0, 1)] for i in (0, 1)]
    )


def reflections_text(points: Sequence[Mapping[str, Any]]) -> str:
    rows = [["Frequency", "Drive", "Source Γ", "Source Z", "Load Γ", "Load Z"]]
    for point in points:
        row = [format_quantity(point["frequency_hz"], "Hz"), figure_text(point["drive_dbm"], "dBm")]
        for side in ("source", "load"):
            radius = (point["uncertainty"] or {}).get(f"{side}_reflection")
            row += [
                polar_text(point[f"{side}_reflection"], radius),
                ohms_text(point[f"{side}_impedance_ohm"]),
            ]
        rows.append(row)
    if all(point["drive_dbm"] is None for point in points):
        rows = [[row[0], *row[2:]] for row in rows]
    return table(rows)

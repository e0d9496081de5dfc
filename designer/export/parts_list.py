"""A circuit's parts, for the result object and as a CSV file."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from designer.circuit import microstrip
from designer.circuit.coils import winding
from designer.circuit.graph import Circuit, Component, Role, listing_order
from designer.circuit.parts import UNITS, WOUND, PartLibrary
from designer.circuit.stress import Stress
from designer.scenario.matching import Substrate
from instrument.common.quantities import format_quantity

_COLUMNS = (
    *("name", "kind", "text", "value", "unit", "network", "branch", "rung", "connection", "role", "package"),
    *(
        "tolerance_pct",
        "q",
        "self_resonance_hz",
        "width_mm",
        "length_mm",
        "impedance_ohm",
        "angle_deg",
        "nets",
    ),
    *("peak_voltage_v", "rms_current_a", "heat_w", "note", "part_number", "maker"),
)

GENERIC = "generic"  # in place of a maker, for what `matching.parts` lacks
_RATING_MARGIN = 2.0  # heuristic: a mismatched load can double a voltage or a current
_RATINGS_V, _LEAST_RATING_A = (16, 25, 50, 100, 250, 500, 1000), 0.15


def value_text(part: Component) -> str:
    if part.kind == "line":
        return f"{1e3 * part.value:.2f} × {1e3 * part.width_m:.2f} mm"
    if part.role is Role.TRIMMER and part.bounds:
        return f"{1e12 * part.bounds[0]:g} to {1e12 * part.bounds[1]:g} pF, near {1e12 * part.value:.3g}"
    if part.kind == "capacitor" and part.value < 1e-12:
        return f"{1e12 * part.value:.4g} pF"
    if part.kind in ("inductor", "lead") and part.value < 1e-9:
        return f"{1e9 * part.value:.4g} nH"
    return format_quantity(part.value, UNITS[part.kind]).replace("ohm", "Ω")


def substrate_text(board: Substrate) -> str:
    return f"a substrate {1e3 * board.height:.3g} mm thick, of permittivity {board.permittivity:g}"


def ascii_text(text: str) -> str:
    return text.replace("Ω", "ohm").replace("×", "x").replace("µ", "u")


def part_rows(
    circuit: Circuit,
    library: PartLibrary,
    device_name: str = "",
    varactor_name: str = "",
    stresses: Mapping[str, Stress] = {},
) -> list[dict[str, Any]]:
    """From each connector inward, then the stage and the bias. A line's text is its length by its width.

    Parts that share a `branch`, and in a feed a `rung`, stand side by side if in series, and else in a chain.
    A transistor's `nets` are its input's, its output's and its common pin's.
    """
    rows = []
    for part in sorted(circuit.bought, key=listing_order):
        place = part.place
        row: dict[str, Any] = dict.fromkeys(_COLUMNS)
        row |= {"name": part.name, "kind": part.kind, "role": str(part.role), "nets": " ".join(part.nets)}
        row |= {
            "network": place.group,
            "branch": place.branch,
            "rung": place.rung,
            "connection": place.connection,
        }
        if stress := stresses.get(part.key):
            row |= {key: _rounded(x) for key, x in stress._asdict().items() if key in row}
        row["note"] = _note(part, stress or Stress(0.0, 0.0, 0.0), library)
        name = {"transistor": device_name, "varactor": varactor_name}.get(part.kind)
        rows.append(row | (_passive(part, circuit, library) if name is None else {"text": name}))
    return rows


def _note(part: Component, stress: Stress, library: PartLibrary) -> str | None:
    """How to wind it, or the rating to buy where the commonest would not do."""
    if part.package == WOUND.name:
        return winding(part.value, library.hertz, stress.rms_current_a, stress.rf_voltage_v)
    if part.kind == "capacitor" and (volts := _RATING_MARGIN * stress.peak_voltage_v) > _RATINGS_V[0]:
        return f"rated for {next((v for v in _RATINGS_V if v >= volts), round(volts))} V or more"
    if part.kind == "inductor" and (amps := _RATING_MARGIN * stress.rms_current_a) > _LEAST_RATING_A:
        return f"rated for {format_quantity(amps, 'A', 2)} or more"
    return None


def _passive(part: Component, circuit: Circuit, library: PartLibrary) -> dict[str, Any]:
    row = {"text": value_text(part), "value": part.value, "unit": UNITS[part.kind]}
    if part.kind == "line":
        ohms = microstrip.properties(library.board, part.width_m, library.hertz)[0]
        turns = part.value / microstrip.wavelength(library.board, part.width_m, library.hertz)
        row |= {"width_mm": round(1e3 * part.width_m, 4), "length_mm": round(1e3 * part.value, 4)}
        return row | {"impedance_ohm": round(float(ohms), 1), "angle_deg": round(360 * turns, 1)}
    share = library.tolerance(circuit.dimensions[circuit.columns[part.key]])
    row |= {"package": part.package, "tolerance_pct": round(100 * share, 6)}
    if made := library.makers_part(part):
        row |= {"part_number": made.number, "maker": made.maker or None}
    elif library.options.parts:
        row["maker"] = GENERIC
    if part.role is Role.TRIMMER:  # which is no chip, and is set by hand
        row |= {"package": None, "tolerance_pct": None}
    if part.role is not Role.BULK:
        row |= {
            "q": _rounded(library.quality(part)),
            "self_resonance_hz": _rounded(library.self_resonance_hz(part)),
        }
    return row


def _rounded(value: float | None) -> float | None:
    return None if value is None else float(f"{value:.3g}")


def csv_text(table: Iterable[Iterable[object]]) -> str:
    """In ASCII as far as may be, which every spreadsheet opens alike. No text can start a formula."""
    buffer = io.StringIO()
    csv.writer(buffer).writerows(map(_cell, row) for row in table)
    return buffer.getvalue()


def _cell(value: object) -> object:
    if not isinstance(value, str):
        return value
    return "'" * value.startswith(("=", "+", "-", "@", "\t", "\r")) + ascii_text(value)


def write_parts(rows: Sequence[dict[str, Any]], path: Path) -> None:
    path.write_bytes(csv_text([_COLUMNS, *([row[name] for name in _COLUMNS] for row in rows)]).encode())

"""Numbers as an engineer reads them: the terminal, the report and the app all use these."""

import cmath
import math
from collections.abc import Mapping, Sequence
from typing import Any

from designer.scenario.spec import FIGURES
from instrument.common.quantities import format_quantity
from instrument.common.units import Z0, impedance

Row = Mapping[str, Any]

# A column's label and unit, by its name in readings, points and explorations.
COLUMNS = {figure.key: (figure.label, figure.unit) for figure in FIGURES.values()} | {
    "drive_dbm": ("Drive", "dBm"),
    "input_voltage_v": ("Input voltage", "V"),
    "output_voltage_v": ("Output voltage", "V"),
    "quiescent_current_a": ("Quiescent current", "A"),
    "output_current_a": ("Output current", "A"),
    "input_current_a": ("Input current", "A"),
    "dissipation_w": ("Dissipation", "W"),
    "peak_output_voltage_v": ("Peak output voltage", "V"),
    "am_pm_deg": ("AM-PM", "°"),
    "am_pm_at_p1db_deg": ("AM-PM at P1dB", "°"),
    "input_loss_db": ("Input network loss", "dB"),
    "output_loss_db": ("Output network loss", "dB"),
    "voltage_v": ("Tuning voltage", "V"),
    "gain_hz_per_v": ("Tuning gain", "Hz/V"),
    "varactor_least_v": ("Varactor, least", "V"),
    "varactor_most_v": ("Varactor, most", "V"),
    "p1db_input_dbm": ("P1dB at the input", "dBm"),
    "p1db_output_dbm": ("P1dB at the output", "dBm"),
}
_UNIT_OF_ENDING = {"db": "dB", "dbm": "dBm", "dbc": "dBc", "pct": "%", "deg": "°", "hz": "Hz"}
_UNIT_OF_ENDING |= {"v": "V", "a": "A", "w": "W", "ohm": "ohm"}


def label_and_unit(key: str) -> tuple[str, str]:
    """Names in a result end in their unit, so any of them can be shown."""
    if key in COLUMNS:
        return COLUMNS[key]
    stem, _, ending = key.rpartition("_")
    return (words(stem), _UNIT_OF_ENDING[ending]) if stem and ending in _UNIT_OF_ENDING else (words(key), "")


def words(key: str) -> str:
    return capitalised(key.replace("_", " "))


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def figure_text(value: float | None, unit: str) -> str:
    if value is None or math.isnan(value):
        return "-"
    if unit == "Hz":
        return f"{value / 1e9:.5f} GHz" if value >= 1e9 else f"{value / 1e6:.3f} MHz"
    if unit in ("A", "W", "F", "H", "ohm", "Hz/V"):
        return format_quantity(float(f"{value:.3g}"), unit)
    if unit == "°":
        return f"{value:z.1f}°"
    if unit == "V":
        return f"{value:z.{3 if abs(value) < 2 else 2}f} V"
    return f"{value:z.{1 if unit in ('%', 'dBc', 'dBc/Hz') else 2}f} {unit}".rstrip()


def column_text(key: str, value: float | None) -> str:
    return figure_text(value, label_and_unit(key)[1])


def hertz_text(hertz: float | None, digits: int = 6) -> str:
    return "-" if hertz is None else format_quantity(float(f"{hertz:.{digits}g}"), "Hz")


def polar_text(pair: Sequence[float], radius: float | None = None) -> str:
    magnitude, angle = cmath.polar(complex(*pair))
    text = f"{magnitude:.3f} ∠ {math.degrees(angle):z6.1f}°"
    return text if radius is None else f"{text} ± {radius:.2g}"


def ohms_text(pair: Sequence[float]) -> str:
    return f"{pair[0]:.1f} {'-' if pair[1] < 0 else '+'} j{abs(pair[1]):.1f} Ω"


def reflection_texts(gamma: complex, z0: float = Z0) -> tuple[str, str]:
    """In polar form, and as an impedance."""
    ohms = complex(impedance(gamma, z0)) if abs(1 - gamma) > 1e-9 else complex(math.inf)
    return polar_text((gamma.real, gamma.imag)), ohms_text((ohms.real, ohms.imag))


def readouts(values: Mapping[str, float]) -> list[tuple[str, str]]:
    return [(label_and_unit(key)[0], column_text(key, value)) for key, value in values.items()]


def bench_text(result: Row) -> str:
    if result.get("load_pull"):
        return "load-pull file"
    return "simulated bench" if result["simulated"] else "real bench"


def limits_text(line: Row) -> str:
    """A spec row's limits."""
    ends = [line.get(end) for end in ("min", "max")]
    low, high = (
        hertz_text(end, 9) if line["unit"] == "Hz" else figure_text(end, line["unit"]) for end in ends
    )
    if line.get("min") is None or line.get("max") is None:
        return f"≤ {high}" if line.get("min") is None else f"≥ {low}"
    return _from_to(low, high)


def margin_text(margin: float | None, unit: str) -> str:
    """A difference between two levels is in dB, and one between two percentages in points."""
    if margin is None or not math.isfinite(margin):
        return "-"
    if not unit:
        return f"{margin:.3f}"
    if unit == "%":
        return f"{margin:z.1f} points"
    return (
        hertz_text(margin, 3)
        if unit == "Hz"
        else figure_text(margin, "dB" if unit.startswith("dB") else unit)
    )


def mu_text(mu: float | None) -> str:
    """Rounded down, so that 0.9996 does not read as 1."""
    return f"{math.floor(round(mu * 1000, 3)) / 1000:.3f}" if mu is not None and math.isfinite(mu) else "-"


def line_label(name: str) -> str:
    """Of a spec line or a device's limit, for the middle of a sentence."""
    label = FIGURES[name].label if name in FIGURES else words(name)
    return label if label[:2].isupper() else label[:1].lower() + label[1:]


def span_text(values: Sequence[float | None], unit: str) -> str:
    """One figure's values over a band."""
    known = [value for value in values if value is not None]
    low, high = (figure_text(pick(known, default=None), unit) for pick in (min, max))
    return low if low == high else _from_to(low, high)


def _from_to(low: str, high: str) -> str:
    number, _, unit = low.partition(" ")
    return f"{number if unit == high.partition(' ')[2] else low} to {high}"


def duration_text(seconds: float) -> str:
    return f"{max(round(seconds, -1), 10):.0f} s" if seconds < 55 else f"{seconds / 60:.0f} min"


def effort_text(effort: Row) -> str:
    counts = (
        f"{effort[key]:,} {key.replace('_', ' ')}" for key in ("tuner_moves", "readings", "connections")
    )
    return f"{', '.join(counts)}: about {duration_text(effort['estimated_s'])} in a lab"

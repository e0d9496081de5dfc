"""A load-pull as a CSV file, under the headings that people give it."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from instrument.common.csv_table import Heading, Row, read_table
from instrument.common.names import listed, quoted
from instrument.common.units import Z0, reflection
from instrument.errors import InputError
from instrument.rf.load_pull.data import MOST_ROWS, LoadPull, checked, on_50_ohm

_FILLERS = {"in", "pct", "percent", "f0", "lin"}  # at a heading's end
_OUTPUT = r"(?:d|ds|dd|c|ce|cc|out|2|dc)"
# Each column's headings, and its unit.
_COLUMNS = {
    "frequency_hz": (r"f|freq|frequency", "Hz"),
    "z0_ohm": (r"z_?(?:0|o|ref)|ref(?:erence)?_(?:impedance|z)", "ohm"),
    "drive_dbm": (
        r"drive(?:_power|_level)?|p_?(?:in|av|avs|avail)(?:_av\w*)?|(?:input|available)_power",
        "dBm",
    ),
    "output_power_dbm": (r"p_?(?:out|o|load|l|del)(?:_del\w*)?|(?:output|load|delivered)_power", "dBm"),
    "gain_db": (r"(?:transducer_)?gain|g_?t", "dB"),
    "dc_efficiency_pct": (
        r"(?:dc|drain|collector|d)_?eff(?:iciency)?|de|(?:eff|eta|η)_?(?:d|drain|col|dc)",
        "%",
    ),
    "efficiency_pct": (r"pae|p_a_e(?:ff)?|power_added_eff(?:iciency)?", "%"),
    "some_efficiency_pct": (r"eff|efficiency|eta|η", "%"),
    "output_voltage_v": (rf"v_?{_OUTPUT}|(?:output|drain|collector)_voltage", "V"),
    "output_current_a": (rf"i_?{_OUTPUT}|(?:output|drain|collector)_current", "A"),
}
_SIDES = {
    "source": {"source", "src", "s", "gs", "gammas", "zs"},
    "load": {"load", "l", "ld", "gl", "gammal", "zl"},
}
_PARTS = {
    "re": "re|real",
    "im": "im|imag|imaginary",
    "mag": "mag|magnitude|abs",
    "deg": "ang|angle|phase|arg|phi",
}
_PARTS |= {"r": "r|resistance", "x": "j?x|reactance"}
_MOST = 999.0  # of a level, a reflection or an angle: beyond it, a spreadsheet took decimals for thousands
_PLAIN = re.compile(r"[-+]?[0-9]+(?:\.[0-9]*)?(?:[eE][-+]?[0-9]{1,2})?")
_NEEDED = "frequency_hz, drive_dbm, load_re, load_im and output_power_dbm"


def _column(heading: Heading) -> str | None:
    if heading.text.lower() == "efficiency_pct":  # as loadsmith writes it
        return "efficiency_pct"
    words = heading.words.split("_")
    while len(words) > 1 and words[-1] in _FILLERS and words != ["p", "in"]:
        words.pop()
    for name, (pattern, _) in _COLUMNS.items():
        if re.fullmatch(pattern, "_".join(words)):
            return name
    return _reflection_column(words, heading)


def _reflection_column(words: list[str], heading: Heading) -> str | None:
    """With no side named, it is the load's. Ohms must be stated, by unit or by a Z."""
    words = [each for word in words for each in re.sub(r"^([rx])([ls]|load)$", r"\1 \2", word).split()]
    side = "source" if _SIDES["source"] & {*words} else "load"
    rest = [
        word for word in words if word not in {*_SIDES[side], "gamma", "γ", "reflection", "z", "impedance"}
    ]
    part = next((name for name, names in _PARTS.items() if re.fullmatch(names, "_".join(rest))), None)
    if not rest:
        part = "deg" if heading.is_in("deg") else "mag" if "|" in heading.text else None
    if heading.is_in("ohm") or {"z", "zl", "zs", "impedance"} & {*words}:
        part = {"re": "r", "r": "r", "im": "x", "x": "x"}.get(part or "")
    elif part in ("r", "x"):
        return None
    return part and f"{side}_{part}"


def _values(rows: list[Row], name: str, unit: str | None, most: float) -> Any:
    """A column of plain numbers is read at once, where some of its rows show that its unit only scales it."""
    texts = [row.cells[name][0][1] for row in rows]
    if len(rows[0].cells[name]) == 1 and not rows[0].style.comma and all(map(_PLAIN.fullmatch, texts)):
        plain = np.array(texts, dtype=float)
        some = [int(np.abs(plain).argmax()), int(plain.argmin()), len(rows) // 2]
        exact = [rows[n].value(name, unit, most) for n in some]
        scale = exact[0] / plain[some[0]] if plain[some[0]] else np.nan
        if np.ptp(plain[some]) and np.allclose(scale * plain[some], exact, 1e-12, 0) and rows[0].style.point:
            return scale * plain
    known: dict[Any, float] = {}
    keys = [tuple(text for _, text in row.cells[name]) for row in rows]
    for key, row in zip(keys, rows, strict=True):
        if key not in known:
            known[key] = row.value(name, unit, most)
    return np.array([known[key] for key in keys])


def read_spreadsheet(path: Path) -> LoadPull:
    table = read_table(path, _column, MOST_ROWS)
    names = table.names if table else set()
    if table is None or "output_power_dbm" not in names or not {"drive_dbm", "gain_db"} & names:
        raise InputError(f"a load-pull needs the columns {_NEEDED}, or their like.", path)
    rows = [row for row in table.rows if row.is_filled("output_power_dbm")]
    if not rows:
        raise InputError("it holds no reading.", path)
    headings = {name: rows[0].cells[name][0][0] for name in names}
    notes = [f"{len(table.rows) - len(rows)} rows have no output power, and are left out."] * (
        rows != table.rows
    )

    def values(name: str, unit: str | None) -> Any:
        most = _MOST if unit in (None, "deg", "dBm", "dB", "%") else np.inf
        return _values(rows, name, unit, most)

    unused = {"gain_db"} if "drive_dbm" in names else set()
    columns = {name: values(name, unit) for name, (_, unit) in _COLUMNS.items() if name in names - unused}
    for name in ("drive_dbm", "output_power_dbm", "output_current_a"):
        if name in columns and not headings[name].unit:
            notes.append(
                f"{quoted(headings[name].text)} has no unit, and is taken to be in {_COLUMNS[name][1]}."
            )
    for name in (name for name in columns if name.endswith("_pct")):
        if np.abs(columns[name]).max() <= 1 and not re.search("%|pct|percent", headings[name].text.lower()):
            columns[name] = 100 * columns[name]
            notes.append(f"{quoted(headings[name].text)} never exceeds 1, and is taken to be a fraction.")
    if (some := columns.pop("some_efficiency_pct", None)) is not None and "dc_efficiency_pct" not in columns:
        columns["dc_efficiency_pct"] = some
        notes.append(
            "Its efficiency is not named, and is taken as drain efficiency. If it is PAE, head it so."
        )
    if "frequency_hz" in columns and columns["frequency_hz"].max() < 1e5:
        raise InputError("its frequency needs a unit, as in freq_GHz.", path, f"line {table.line}")
    columns.setdefault("drive_dbm", columns["output_power_dbm"] - columns.pop("gain_db", 0.0))
    ohms = columns.pop("z0_ohm", np.array([Z0]))
    if np.ptp(ohms) or ohms[0] <= 0:
        raise InputError("its reference impedance must be one value above zero.", path)
    for side in _SIDES:
        if {f"{side}_re", f"{side}_im"} <= names:
            columns[side] = on_50_ohm(values(f"{side}_re", None) + 1j * values(f"{side}_im", None), ohms[0])
        elif {f"{side}_mag", f"{side}_deg"} <= names:
            turn = np.exp(1j * np.radians(values(f"{side}_deg", "deg")))
            columns[side] = on_50_ohm(values(f"{side}_mag", None) * turn, ohms[0])
        elif {f"{side}_r", f"{side}_x"} <= names:
            columns[side] = reflection(values(f"{side}_r", "ohm") + 1j * values(f"{side}_x", "ohm"))
    if "load" not in columns:
        forms = "load_re and load_im; load_mag and load_deg; or load_r_ohm and load_x_ohm"
        raise InputError(f"it needs the load, as {forms}.", path, f"line {table.line}")
    stated = "" if "z0_ohm" in names else ", since no column z0_ohm says otherwise"
    notes.insert(
        0,
        f"Read as CSV. Any Γ is against {ohms[0]:g} Ω{stated}. "
        "Drive is taken as available power, and output as delivered.",
    )
    if table.others:
        notes.append(f"Columns not read: {listed([quoted(each.text) for each in table.others])}.")
    return checked(path, columns, notes)

"""Focus's layouts: .lpd with one row a load, and .lpcwave with a drive sweep under each."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from instrument.common.units import dbm, reflection
from instrument.errors import InputError
from instrument.rf.load_pull.data import LoadPull, checked, numbers, on_50_ohm
from instrument.rf.load_pull.maury import UNTRIED

_ROUNDING_DB = 0.011
_NUMBER = r"\d{1,9}(?:\.\d{1,12})?"
# By each figure: its columns, the best first, and what brings each to our unit.
_COLUMNS = {
    "drive_dbm": {"pinwaves[dbm]": 1.0, "pin[dbm]": 1.0},  # Psource is only the generator's setting
    "output_power_dbm": {"poutwaves[dbm]": 1.0, "pout[dbm]": 1.0},
    "output_voltage_v": {"v2[v]": 1.0},
    "output_current_a": {"i2[ma]": 1e-3, "i2[a]": 1.0},
    "dc_efficiency_pct": {"p.a.eff[%]": 1.0, "pae[%]": 1.0, "paeffwaves[%]": 1.0},
}


def read_focus(text: str, path: Path) -> LoadPull:
    lines = text.lower().split("\n")
    head = "\n".join(" ".join(line.split())[:300] for line in lines if line.startswith("!"))
    if re.search(r"source[ -]?pull", head.partition("\n")[0]):
        raise InputError("it is a source-pull. Only a pull of the load is read.", path)
    table = _table(lines, path)
    columns: dict[str, Any] = {}
    for key, choices in _COLUMNS.items():
        columns |= next(({key: table[name] * scale} for name, scale in choices.items() if name in table), {})
    if "drive_dbm" not in columns and (found := re.search(rf"input power = (-?{_NUMBER}) dbm", head)):
        columns["drive_dbm"] = float(found[1])
    if not {"drive_dbm", "output_power_dbm"} <= columns.keys():
        raise InputError("it needs the columns Pin[dBm] and Pout[dBm], or PinWaves and PoutWaves.", path)
    stated = set(re.findall(rf"! ?frequency = ({_NUMBER}) ?([kmg])hz", head))
    if len(stated) != 1:
        raise InputError("its header must state one frequency, as in ! Frequency = 2 GHz.", path)
    value, prefix = stated.pop()
    columns["frequency_hz"] = float(value) * 1e3 ** ("kmg".index(prefix) + 1)
    if found := re.search(rf"source impedance = ({_NUMBER}) ?([-+]) ?j ?(-?{_NUMBER})", head):
        columns["source"] = reflection(complex(float(found[1]), float(found[2] + "1") * float(found[3])))
    columns["load"], how = _load(table, head, path)
    notes = [UNTRIED]
    if {"a2ref0", "a2imf0", "b2ref0", "b2imf0"} <= table.keys():  # they have more digits than the column
        a2, b2 = (table[f"{wave}ref0"] ** 2 + table[f"{wave}imf0"] ** 2 for wave in ("a2", "b2"))
        agree = np.abs(dbm(b2 - a2) - columns["output_power_dbm"]) < _ROUNDING_DB
        columns["output_power_dbm"] = np.where(agree, dbm(b2 - a2), columns["output_power_dbm"])
    if {"output_voltage_v", "output_current_a"} <= columns.keys():
        columns.pop("dc_efficiency_pct", None)
    elif "dc_efficiency_pct" in columns:
        notes.append(
            "Its PAE may be on the power that the input takes in, which it does not state. So it stands for "
            "the drain efficiency, which is higher unless the input reflects more than it gets."
        )
    plane = re.search(r"reference plane = (\w+)", head)
    where = f"Its plane is {plane[1].upper()}." if plane else "It states no plane."
    return checked(
        path,
        columns,
        [f"Read as Focus's {path.suffix}: powers from its columns, and {how}. {where}", *notes],
    )


def _table(lines: list[str], path: Path) -> dict[str, Any]:
    """A line that starts with # gives the first three columns of the rows below it."""
    names: list[str] = []
    opening: list[str] = []
    rows = []
    for number, line in enumerate(lines, 1):
        if not (words := line.partition("!")[0].split()):
            continue
        if words[0] == "point" and words == (names or words):
            names = words
        elif not names:
            raise InputError(
                "the line of names, which starts with Point, belongs here.", path, f"line {number}"
            )
        elif words[0].startswith("#"):
            opening = line.partition("#")[2].split()
            numbers(opening, 3, path, number)
        else:
            rows.append(numbers(opening + words, len(names), path, number))
    if not rows:
        raise InputError("it holds no reading.", path)
    return dict(zip(names, np.array(rows).T, strict=True))


def _load(table: dict[str, Any], head: str, path: Path) -> tuple[Any, str]:
    if {"a2ref0", "a2imf0", "b2ref0", "b2imf0"} <= table.keys():
        a2, b2 = (table[f"{wave}ref0"] + 1j * table[f"{wave}imf0"] for wave in ("a2", "b2"))
        return a2 / b2, "the load as a2/b2 of its RMS waves, against 50 Ω"
    if {"r", "jx"} <= table.keys():
        return reflection(table["r"] + 1j * table["jx"]), "the load as R and X in ohms"
    found = re.search(rf"char\.impedances.*load: ({_NUMBER})(?: ?[-+] ?(?:j ?0[.0]*|0[.0]*j))? ohm", head)
    if not {"gamma", "phase[deg]"} <= table.keys() or not found or not float(found[1]):
        raise InputError(
            "it needs the load as R and jX, or as Gamma and Phase[deg] against a real Char.Impedance.", path
        )
    gamma = table["gamma"] * np.exp(1j * np.radians(table["phase[deg]"]))
    return on_50_ohm(gamma, float(found[1])), f"the load as Γ against {float(found[1]):g} Ω"

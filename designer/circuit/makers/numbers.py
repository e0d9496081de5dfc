"""What a part's number tells: its maker, its size and its marked value."""

import re
from collections.abc import Iterator

import numpy as np

from instrument.common.quantities import format_quantity

_SIZES = "0201|0402|0603|0805|1210"
_MURATA = {"03": "0201", "15": "0402", "18": "0603", "21": "0805", "2B": "0805", "32": "1210"}
_ATC = {"L": "0402", "S": "0603", "F": "0805"}
_COILCRAFT = {"02": "0201", "04": "0402", "06": "0603", "08": "0805"}
_NEAR, _NEAR_F = 0.3, 0.15e-12  # how far a fitted value may lie from the marked one


def identified(name: str) -> tuple[str, str, str]:
    """From a file's or a subcircuit's name: the part number, the maker and the size; empty where unknown."""
    number = re.sub(r"[_ -](series|shunt|horiz\w*|vert\w*)$", "", name, flags=re.IGNORECASE)
    if hit := re.fullmatch(r"(0[2468])(?:0[1235])?(HP|CS|DC|DS|CT|HQ|HT|HL|PA)-?(\w{3})", number.upper()):
        return f"{_COILCRAFT[hit[1]]}{hit[2]}-{hit[3]}", "Coilcraft", _COILCRAFT[hit[1]]
    if hit := re.match(r"600([LSF])\w{3}", number.upper()):
        return number.upper(), "Kyocera AVX (ATC)", _ATC[hit[1]]
    if hit := re.match(r"(?:LQ[WGP]|G[RJQC]M)(\w\w)", number.upper()):
        return number.upper(), "Murata", _MURATA.get(hit[1], "")
    return number, "", size_in(number)


def size_in(name: str) -> str:
    return hit[0] if (hit := re.search(_SIZES, name)) else ""


def marked_value(number: str, kind: str, fitted: float) -> float:
    """The value in the number that lies nearest the fitted one; or else that, to two digits.

    Raises `ValueError` for a known maker's number with another value, since that part would be ordered.
    """
    unit = 1e-9 if kind == "inductor" else 1e-12
    near = [
        value * unit
        for value in _codes(number.upper(), kind)
        if value and abs(value * unit - fitted) < _NEAR * fitted + _NEAR_F * (kind == "capacitor")
    ]
    if not near and identified(number)[1]:
        measured = format_quantity(fitted, "H" if kind == "inductor" else "F", 2)
        raise ValueError(f"its data are those of {measured}, which its number is not")
    best = min(near, key=lambda value: abs(np.log(value / fitted)), default=float(f"{fitted:.2g}"))
    return float(f"{best:.4g}")


def _codes(number: str, kind: str) -> Iterator[float]:
    """In nH or pF: 4N7, 10N, R10 and 4R7; and 101, which is 10 and one zero."""
    for code in (number[n : n + 3] for n in range(len(number) - 2)):
        if code.isdecimal() and code.isascii():
            yield int(code[:2]) * 10.0 ** int(code[2])
        elif re.fullmatch(r"[0-9]*[NRP][0-9]*", code):
            yield float(re.sub("[NRP]", ".", code)) * (1000 if kind == "inductor" and "R" in code else 1)

"""A chip's impedance over frequency, from a maker's Touchstone or SPICE file."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from designer.engine.netlist import Capacitor, Inductor, Part, Resistor
from designer.engine.spice.library import Library
from instrument.common.arrays import Complexes, Reals
from instrument.common.units import Z0
from instrument.errors import InputError
from instrument.rf import twoport
from instrument.rf.touchstone import read_touchstone

_TOUCHSTONE = re.compile(r"\.(s\d+p|ts)", re.IGNORECASE)
_SPICE = re.compile(r"\.(mod|lib|cir|sub|subckt|ckt|sp|spi|spc|spice)", re.IGNORECASE)
_SPICE_HZ = np.geomspace(1e6, 2e10, 400)
_BARE = 0.003  # how near S lies to that of one element with no line, rounding aside
_LEAST_SINES = (0.007, 0.3)
_LOWEST_POINTS, _CLEARLY_SHUNT = 5, 3.0


def is_model_file(path: Path) -> bool:
    return bool(_TOUCHSTONE.fullmatch(path.suffix) or _SPICE.fullmatch(path.suffix))


def files_in(folder: Path) -> list[Path]:
    """All, in its own folders too, but the hidden ones and links."""
    found = (path for path in folder.rglob("*") if path.is_file() and not path.is_symlink())
    return sorted(
        path for path in found if not any(step[0] == "." for step in path.relative_to(folder).parts)
    )


def impedances(path: Path) -> Iterator[tuple[str, Reals, Complexes]]:
    """The name, frequencies and impedance of each part that it holds. Raises `InputError`."""
    if _TOUCHSTONE.fullmatch(path.suffix):
        data = read_touchstone(path)
        with np.errstate(all="ignore"):
            ohms = _from_s(data.s)
        kept = (data.frequencies_hz > 0) & np.isfinite(ohms) & (ohms != 0)
        yield path.stem, data.frequencies_hz[kept], ohms[kept]
    elif _SPICE.fullmatch(path.suffix):
        library = Library(path, confined=True)
        if not library.names():
            raise InputError("it holds no subcircuit.", path)
        yield from ((name, _SPICE_HZ, _from_elements(library.part(name))) for name in library.names())
    else:
        raise InputError("it is neither a Touchstone nor a SPICE file.", path)


def _from_s(s: Complexes) -> Complexes:
    """Within a short line it is the chain matrix's B, or 1 / C in shunt, which the line hardly changes."""
    if s.shape[-1] == 1:
        return Z0 * (1 + s[:, 0, 0]) / (1 - s[:, 0, 0])
    if s.shape[-1] != 2:
        raise InputError(f"it has {s.shape[-1]} ports.")
    s11, s12, s21, s22 = twoport.entries(s)
    b, c = (((1 + sign * s11) * (1 + sign * s22) - s12 * s21) / (2 * s21) for sign in (1, -1))
    in_series, in_shunt = np.abs(s21 + s11 - 1).max(), np.abs(s21 - s11 - 1).max()
    if min(in_series, in_shunt) < _BARE:
        return Z0 * _bare(s11, s21) if in_series <= in_shunt else Z0 / _bare(-s11, s21)
    # Higher up, a large capacitor in series is hardly more than its own length of line.
    return Z0 / c if np.nanmedian(np.abs(c / b)[:_LOWEST_POINTS]) > _CLEARLY_SHUNT else Z0 * b


def _bare(reflected: Complexes, passed: Complexes) -> Complexes:
    """One element, with no line. A file may hold only two digits of a magnitude, and has more of the angles.

    The two waves add up to 1, so the law of sines gives their ratio wherever neither angle is tiny.
    """
    ratio, sines = reflected / passed, np.abs(np.sin(np.angle([passed, reflected])))
    by_angles = (sines[0] > _LEAST_SINES[0]) & (sines[1] > _LEAST_SINES[1])
    return 2 * np.where(by_angles, ratio / np.abs(ratio) * sines[0] / sines[1], ratio)


def _from_elements(part: Part) -> Complexes:
    if len(part.pins) != 2:
        raise InputError(f"{part.name} has {len(part.pins)} pins.")
    s, nodes = 2j * np.pi * _SPICE_HZ, {pin: n for n, pin in enumerate(part.pins)}
    branches: list[tuple[Any, ...]] = []
    for element in part.elements:
        if not isinstance(element, Resistor | Inductor | Capacitor):
            raise InputError(f"{part.name} holds more than resistors, inductors and capacitors.")
        if isinstance(element, Capacitor):
            siemens = s * element.farads
        else:
            siemens = 1 / (
                1e-9 + (element.ohms + 0 * s if isinstance(element, Resistor) else s * element.henries)
            )
        branches.append((*(nodes.setdefault(node, len(nodes)) for node in element.nodes), siemens))
    matrix = np.tile(1e-15 * np.eye(len(nodes), dtype=complex), (len(s), 1, 1))
    for a, b, siemens in branches:
        for row, column, sign in ((a, a, 1), (b, b, 1), (a, b, -1), (b, a, -1)):
            matrix[:, row, column] += sign * siemens
    # The current that one volt on the first pin drives out of the second, which is grounded.
    inner = [n for node, n in nodes.items() if n > 1 and node != "0"]
    volts = np.linalg.solve(matrix[:, inner][:, :, inner], -matrix[:, inner, :1])
    return np.asarray(
        -1 / (matrix[:, 1, 0] + (matrix[:, 1:2, inner] @ volts)[:, 0, 0] + 1e-30), dtype=complex
    )

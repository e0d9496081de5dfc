"""Touchstone files. We read them ourselves: a file is only ever text, and a doubtful one is refused."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from instrument.common.arrays import Complexes, Reals
from instrument.common.files import read_text
from instrument.common.quantities import format_quantity
from instrument.common.safe import one_line
from instrument.common.units import Z0
from instrument.errors import InputError
from instrument.rf.load_pull.read import is_load_pull
from instrument.rf.noise import NoiseParameters
from instrument.rf.touchstone_text import scan
from instrument.rf.touchstone_values import network

_ROUNDING = 1e-9
# Heuristic: a small reflection that turns far between two points has passed by the chart's centre.
_FAR_TURN_RAD, _SMALL_REFLECTION = 1.0, 0.5


@dataclass(frozen=True, eq=False)
class NetworkData:
    """S against 50 Ω, of shape (frequencies, ports, ports). The noise block has a grid of its own."""

    frequencies_hz: Reals
    s: Complexes
    noise_hz: Reals = field(default_factory=lambda: np.empty(0))
    noise: NoiseParameters | None = None
    warnings: tuple[str, ...] = ()
    comments: tuple[str, ...] = ()
    path: Path | None = None

    @property
    def ports(self) -> int:
        return self.s.shape[-1]

    @property
    def has_noise(self) -> bool:
        return self.noise is not None

    def covers(self, frequency_hz: Any) -> Any:
        return _inside(self.frequencies_hz, frequency_hz)

    def covers_noise(self, frequency_hz: Any) -> Any:
        return _inside(self.noise_hz, frequency_hz)

    def s_at(self, frequency_hz: Any) -> Complexes:
        """S at one frequency or an array of them, between the file's points but never beyond them."""
        self._require(self.frequencies_hz, frequency_hz, "data")
        is_transmission = ~np.eye(self.ports, dtype=bool)
        return _interpolate(self.frequencies_hz, self.s, frequency_hz, is_transmission)

    def noise_at(self, frequency_hz: Any) -> NoiseParameters:
        if self.noise is None:
            raise InputError("it has no noise data.", self.path)
        self._require(self.noise_hz, frequency_hz, "noise data")
        return NoiseParameters(
            np.interp(frequency_hz, self.noise_hz, self.noise.fmin),
            _interpolate(self.noise_hz, self.noise.gamma_opt, frequency_hz, False)[()],
            np.interp(frequency_hz, self.noise_hz, self.noise.rn_ohm),
        )

    def _require(self, grid: Reals, frequency_hz: Any, what: str) -> None:
        wanted = np.ravel(frequency_hz)
        if (outside := wanted[~_inside(grid, wanted)]).size:
            at, low, high = (format_quantity(f, "Hz", 9) for f in (outside[0], grid[0], grid[-1]))
            raise InputError(f"{at} is outside its {what}, which runs from {low} to {high}.", self.path)


def _inside(grid: Reals, frequency_hz: Any) -> Any:
    low, high = (grid[0], grid[-1]) if grid.size else (np.inf, -np.inf)
    wanted = np.asarray(frequency_hz)
    return (wanted >= low * (1 - _ROUNDING)) & (wanted <= high * (1 + _ROUNDING))


def _interpolate(grid: Reals, values: Complexes, frequency_hz: Any, always_polar: Any) -> Complexes:
    """In magnitude and angle, but along the chord where a reflection passes by the chart's centre."""
    position = np.interp(frequency_hz, grid, np.arange(len(grid)))
    below = np.floor(position).astype(int)
    share = (position - below).reshape(np.shape(position) + (1,) * (values.ndim - 1))
    a, b = values[below], values[np.minimum(below + 1, len(grid) - 1)]
    turn = np.angle(b * np.conj(a))
    arc = (np.abs(a) + share * (np.abs(b) - np.abs(a))) * np.exp(1j * (np.angle(a) + share * turn))
    smaller = np.minimum(np.abs(a), np.abs(b))
    on_arc = always_polar | (np.abs(turn) < _FAR_TURN_RAD) | (smaller > _SMALL_REFLECTION)
    polar = on_arc & (smaller > 0) & (share > 0)
    return np.where(polar, arc, a + share * (b - a))


def is_touchstone(path: Path) -> bool:
    """By its name, or where that does not tell, by its first line."""
    if re.fullmatch(r"(?i)\.([syzhg](\d+|n)p|ts)", path.suffix):
        return True
    return not is_load_pull(path) and bool(re.match(r"(?i)\s*(!|\[version|#\s*[kmg]?hz\b)", read_text(path)))


def read_touchstone(path: str | Path, ports: int | None = None) -> NetworkData:
    """With `ports`, a file of any other size is refused."""
    sheet = scan(read_text(path), Path(path))
    frequencies, s, noise_hz, noise = network(sheet)
    if ports and s.shape[-1] != ports:
        raise InputError(f"it is a {s.shape[-1]}-port, and a {ports}-port is needed.", path)
    if s.shape[-1] == 2 and np.abs(s[:, :, 1]).max() < 1e-12:
        sheet.warnings.append(
            "S12 and S22 are zero throughout, as a one-path analyser such as a NanoVNA writes them. They "
            "were not measured, so the output match and stability cannot be trusted."
        )
    warnings = tuple(f"{one_line(sheet.path.name)}: {warning}" for warning in sheet.warnings[-20:])
    comments = tuple(map(one_line, sheet.comments))
    return NetworkData(frequencies, s, noise_hz, noise, warnings, comments, sheet.path)


def write_touchstone(
    path: str | Path, frequencies_hz: Any, s: Any, z0: float = Z0, comments: Iterable[str] = ()
) -> None:
    """Version 1, in plain ASCII. `s` is against `z0` already: reflections, or 1×1 or 2×2 matrices."""
    hertz = np.atleast_1d(np.asarray(frequencies_hz, dtype=float))
    matrices = np.asarray(s, dtype=complex)
    columns = (matrices.swapaxes(-1, -2) if matrices.ndim > 1 else matrices).reshape(len(hertz), -1)
    lines = [f"! {_comment(comment)}" for comment in comments] + [f"# Hz S RI R {z0:.12g}"]
    for index in np.argsort(hertz):
        pairs = " ".join(f"{value.real:.12g} {value.imag:.12g}" for value in columns[index])
        lines.append(f"{hertz[index]:.15g} {pairs}")
    Path(path).write_text("\n".join(lines) + "\n", encoding="ascii", errors="backslashreplace")


def _comment(text: str) -> str:
    for sign, word in {"Ω": "ohm", "Γ": "G", "µ": "u", "μ": "u", "°": " deg", "−": "-"}.items():
        text = text.replace(sign, word)
    # Some readers act on comments that start with these words.
    return re.sub(r"(?i)^(?=port|gamma)", "- ", one_line(text))

"""Microstrip as pure array functions of width and frequency.

Static impedance and permittivity follow Hammerstad and Jensen (1980), with the strip's thickness.
Dispersion follows Kirschning and Jansen (1982) and, for the impedance, Jansen and Kirschning (1983).
"""

from typing import Any

import numpy as np

from designer.scenario.matching import Substrate
from instrument.common.units import LIGHT_SPEED

_MU0 = 4e-7 * np.pi
_FREE_SPACE_OHM = _MU0 * LIGHT_SPEED
_FIT_LIMIT_GHZ_MM = 39.0  # the dispersion fits hold for substrates up to 0.13 wavelengths thick


def _air_impedance(u: Any) -> Any:
    shape = 6 + (2 * np.pi - 6) * np.exp(-((30.666 / u) ** 0.7528))
    return _FREE_SPACE_OHM / (2 * np.pi) * np.log(shape / u + np.sqrt(1 + 4 / u**2))


def _thin_permittivity(u: Any, er: float) -> Any:
    a = 1 + np.log((u**4 + (u / 52) ** 2) / (u**4 + 0.432)) / 49 + np.log(1 + (u / 18.1) ** 3) / 18.7
    b = 0.564 * ((er - 0.9) / (er + 3)) ** 0.053
    return (er + 1) / 2 + (er - 1) / 2 * (1 + 10 / u) ** (-a * b)


def _static(board: Substrate, width_m: Any) -> tuple[Any, Any, Any]:
    """Impedance, effective permittivity, and the width over height that the thick strip acts as."""
    u, t, er = width_m / board.height, board.thickness / board.height, board.permittivity
    in_air = t / np.pi * np.log(1 + 4 * np.e / t * np.tanh(np.sqrt(6.517 * u)) ** 2)
    wide = u + in_air * (1 + 1 / np.cosh(np.sqrt(er - 1))) / 2
    thin, air = _thin_permittivity(wide, er), _air_impedance(wide)
    return air / np.sqrt(thin), thin * (_air_impedance(u + in_air) / air) ** 2, wide


def _dispersed_permittivity(u: Any, fh: Any, er: float, static: Any) -> Any:
    p1 = 0.27488 + (0.6315 + 0.525 / (1 + 0.0157 * fh) ** 20) * u - 0.065683 * np.exp(-8.7513 * u)
    p2 = 0.33622 * (1 - np.exp(-0.03442 * er))
    p3 = 0.0363 * np.exp(-4.6 * u) * (1 - np.exp(-((fh / 38.7) ** 4.97)))
    p4 = 1 + 2.751 * (1 - np.exp(-((er / 15.916) ** 8)))
    return er - (er - static) / (1 + p1 * p2 * ((0.1844 + p3 * p4) * fh) ** 1.5763)


def _impedance_dispersion(u: Any, fh: Any, er: float, static: Any, dispersed: Any) -> Any:
    r1, r2 = min(0.03891 * er**1.4, 20), np.minimum(0.2671 * u**7, 20)
    r3, r4 = 4.766 * np.exp(-3.228 * u**0.641), 0.016 + (0.0514 * er) ** 4.524
    r5, r6 = (fh / 28.843) ** 12, np.minimum(22.2 * u**1.92, 20)
    r7 = 1.206 - 0.3144 * np.exp(-r1) * (1 - np.exp(-r2))
    r8 = 1 + 1.275 * (1 - np.exp(-0.004625 * r3 * er**1.674 * (fh / 18.365) ** 2.745))
    r9 = 5.086 * r4 * r5 / (0.3838 + 0.386 * r4) * np.exp(-r6) / (1 + 1.2992 * r5)
    r9 = r9 * (er - 1) ** 6 / (1 + 10 * (er - 1) ** 6)
    r10 = 0.00044 * er**2.136 + 0.0184
    r11 = (fh / 19.47) ** 6 / (1 + 0.0962 * (fh / 19.47) ** 6)
    r12 = 1 / (1 + 0.00245 * u**2)
    r15 = 0.707 * r10 * (fh / 12.3) ** 1.097
    r16 = 1 + 0.0503 * er**2 * r11 * (1 - np.exp(-((u / 15) ** 6)))
    r17 = r7 * (1 - 1.1241 * r12 / r16 * np.exp(-0.026 * fh**1.15656 - r15))
    # For a permittivity near 1 the fit's two terms pass through zero together.
    top = np.maximum(0.9408 * dispersed**r8 - 0.9603, 0.05)
    return (top / np.maximum((0.9408 - r9) * static**r8 - 0.9603, 0.05)) ** r17


def properties(board: Substrate, width_m: Any, hertz: Any) -> tuple[Any, Any]:
    """The characteristic impedance in ohms, and the effective permittivity."""
    ohms, static, u = _static(board, width_m)
    fh = np.minimum(hertz * board.height * 1e-6, _FIT_LIMIT_GHZ_MM)
    dispersed = _dispersed_permittivity(u, fh, board.permittivity, static)
    return ohms * _impedance_dispersion(u, fh, board.permittivity, static, dispersed), dispersed


def per_metre(board: Substrate, width_m: Any, hertz: Any) -> tuple[Any, Any]:
    """The series impedance R + jωL and the shunt admittance G + jωC of one metre."""
    ohms, effective = properties(board, width_m, hertz)
    er, beta = board.permittivity, 2 * np.pi * hertz * np.sqrt(effective) / LIGHT_SPEED
    filling = er * (effective - 1) / (effective * (er - 1))
    surface = np.sqrt(np.pi * hertz * _MU0 / board.conductivity)
    rough = 1 + 2 / np.pi * np.arctan(1.4 * (board.roughness * surface * board.conductivity) ** 2)
    crowding = np.exp(-1.2 * (ohms / _FREE_SPACE_OHM) ** 0.7)
    resistance = 2 * surface * rough * crowding / width_m
    return resistance + 1j * beta * ohms, (board.loss_tangent * filling + 1j) * beta / ohms


def wave(board: Substrate, width_m: Any, hertz: Any) -> tuple[Any, Any]:
    """The complex characteristic impedance, and the propagation constant for each metre."""
    series, shunt = per_metre(board, width_m, hertz)
    ohms = np.sqrt(series / shunt)
    return ohms, ohms * shunt


def wavelength(board: Substrate, width_m: float, hertz: float) -> float:
    return float(LIGHT_SPEED / hertz / np.sqrt(properties(board, width_m, hertz)[1]))


def open_end(board: Substrate, width_m: Any) -> Any:
    """How much longer an open stub acts than it is drawn (Hammerstad, 1975)."""
    effective, u = _static(board, width_m)[1], width_m / board.height
    return 0.412 * board.height * (effective + 0.3) / (effective - 0.258) * (u + 0.264) / (u + 0.8)


def width_for(board: Substrate, ohms: float, hertz: float) -> float:
    """The width with this impedance, within the widths that the formulas hold for."""
    widths = board.height * np.geomspace(100, 0.01, 600)
    return float(np.interp(ohms, properties(board, widths, hertz)[0], widths))

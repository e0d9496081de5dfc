"""A passive model of one chip, fitted to its impedance. All its elements are fixed R, L and C.

    capacitor   C + R + L + Σ (R ∥ L) + Σ (R ∥ C)
    inductor    (L + R + Σ (R ∥ L)) ∥ (Cwinding + Rwinding)

The sections have fixed corner frequencies, so all but the winding follows from a linear fit with no
negative element. That keeps the model passive where a measured file is not.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from designer.engine.netlist import Capacitor, Element, Inductor, Resistor
from instrument.common.arrays import Complexes, Reals

_CORNERS = 2 * np.pi * np.geomspace(1e6, 3e10, 10)
_REACTANCE_ERROR, _LOSS_ERROR = 0.03, 0.2  # errors that weigh alike
_TRUSTED = 2 / 3  # of the self-resonance. Beyond, the file weighs less
_BEYOND_WEIGHT, _FURTHEST = 0.08, {"capacitor": 4.0, "inductor": 1.2}
_LEAST_OHM = {"capacitor": 0.02, "inductor": 0.005}
_HIGHEST_Q = 3000.0  # no measurement resolves more
_MOST_POINTS, _FIXTURE_HZ = 80, 8e9
_SECTION_PRICE = 6.0
_CAPACITOR_STRICTNESS = 1.5
_AIM = 0.9  # of an allowed error, which leaves room for the points between those fitted
# Against 1 for an error beyond its limit (heuristic).
_NEAR_PRICE, _BEYOND_PRICE, _LEAST_USE, _SECTION_COST = 0.05, 0.02, 1.0, 0.05
_LEAST_SECTION_OHM = 1e-3  # SPICE solves less badly, and it changes nothing
# Where each number stands in a model's row.
MAIN, OHMS, LEAD_H, WINDING_F, WINDING_S = range(5)
_SKIN, _DIELECTRIC = slice(5, 5 + len(_CORNERS)), slice(5 + len(_CORNERS), None)


@dataclass(frozen=True, eq=False)
class Fit:
    kind: str
    row: Reals
    reactance_error: float  # the share within which 90 % of the file's points lie, below `_TRUSTED`


def admittance(kind: str, rows: Reals, s: Any, more_h: float = 0.0) -> Complexes:
    """(rows, frequencies)."""
    main, ohms, lead_h, winding_f, winding_s = rows.T[:5, :, None]
    rest = ohms + s * (lead_h + more_h) + rows[:, _SKIN] @ (s / (s + _CORNERS[:, None]))
    if kind == "inductor":
        return 1 / (rest + s * main) + s * winding_f / (1 + s * winding_s)
    rest = rest + rows[:, _DIELECTRIC] @ (1 / (1 + s / _CORNERS[:, None]))
    return s * main / (1 + s * main * rest)


def elements(kind: str, row: Reals, name: str, start: str, end: str) -> list[Element]:
    """The first has the part's name."""
    chain: list[list[tuple[Any, str, float]]] = [
        [(Capacitor if kind == "capacitor" else Inductor, name, row[MAIN])],
        [(Resistor, f"r{name}", row[OHMS])],
        *[[(Inductor, f"l{name}", row[LEAD_H])]] * bool(row[LEAD_H]),
    ]
    for n, (corner, skin, dielectric) in enumerate(zip(_CORNERS, row[_SKIN], row[_DIELECTRIC], strict=True)):
        if skin:
            chain.append([(Resistor, f"r{name}_s{n}", skin), (Inductor, f"l{name}_s{n}", skin / corner)])
        if dielectric:
            farads = 1 / (dielectric * corner)
            chain.append([(Resistor, f"r{name}_d{n}", dielectric), (Capacitor, f"c{name}_d{n}", farads)])
    nodes = [start, *(f"{name}_{n}" for n in range(1, len(chain))), end]
    found = [
        make(label, (nodes[n], nodes[n + 1]), float(value))
        for n, link in enumerate(chain)
        for make, label, value in link
    ]
    if row[WINDING_F]:
        found.append(Capacitor(f"c{name}", (start, f"{name}_w"), float(row[WINDING_F])))
        found.append(Resistor(f"r{name}_w", (f"{name}_w", end), float(row[WINDING_S] / row[WINDING_F])))
    return found


def self_resonance(hertz: Reals, ohms: Complexes) -> float:
    """Where the reactance first changes its sign; infinite if it never does."""
    turned = np.flatnonzero(np.sign(ohms.imag) != np.sign(ohms.imag[0]))
    return float(hertz[turned[0]]) if turned.size else np.inf


def fitted(hertz: Reals, ohms: Complexes) -> Fit:
    """Raises `ValueError` with the reason where the data is no inductor's or capacitor's."""
    fit = _fitted(hertz, ohms, np.inf)
    # A tiny part's file may end in its fixture's resonances before it reaches its own.
    return fit if fit.reactance_error < 2 * _REACTANCE_ERROR else _fitted(hertz, ohms, _FIXTURE_HZ)


def _fitted(hertz: Reals, ohms: Complexes, highest: float) -> Fit:
    from scipy.ndimage import median_filter
    from scipy.optimize import least_squares

    reactive = np.flatnonzero(np.abs(ohms.imag) > 2 * np.abs(ohms.real))
    if not reactive.size:
        raise ValueError("it is neither an inductor nor a capacitor: its Q stays below 2")
    kind = "inductor" if ohms[reactive[0]].imag > 0 else "capacitor"
    resonance = self_resonance(hertz[reactive[0] :], ohms[reactive[0] :])
    loss = np.maximum(
        median_filter(ohms.real, 9, mode="nearest"), np.abs(ohms) / _HIGHEST_Q + _LEAST_OHM[kind]
    )
    kept = np.flatnonzero(hertz <= _FURTHEST[kind] * resonance)
    if kept.size < 5:
        raise ValueError("it has too few points near and below its self-resonance")
    spread = np.searchsorted(hertz, np.geomspace(hertz[0], hertz[kept[-1]] * (1 - 1e-9), _MOST_POINTS))
    kept = np.union1d(spread, np.flatnonzero(hertz <= _TRUSTED * resonance)[-1:])
    first = ohms[reactive[0]].imag * (hertz[kept] / hertz[reactive[0]]) ** (1 if kind == "inductor" else -1)
    s, z, trusted = 2j * np.pi * hertz[kept], ohms[kept], hertz[kept] <= min(_TRUSTED * resonance, highest)
    z = z if kind == "inductor" else loss[kept] + 1j * z.imag  # a capacitor's is mostly the analyzer's noise
    weight, size = (
        np.where(trusted, 1.0, _BEYOND_WEIGHT),
        np.maximum(np.abs(np.where(trusted, z.imag, z)), np.abs(first) / 2),
    )
    real, imaginary = weight / (_LOSS_ERROR * loss[kept]), weight / (_REACTANCE_ERROR * size)
    columns = [s if kind == "inductor" else 1 / s, 1 + 0 * s, s * (kind == "capacitor"), 0 * s, 0 * s]
    columns += [s / (s + corner) for corner in _CORNERS]
    # A section whose corner lies below the data would be a second capacitor in series.
    columns += [(kind == "capacitor" and corner > abs(s[0]) / 2) / (1 + s / corner) for corner in _CORNERS]
    basis = np.array(columns).T

    def equations(farads: float, seconds: float) -> tuple[Reals, Reals]:
        """Resistances, then reactances, in units of their allowed errors, for a given winding."""
        inner = 1 / (1 / z - s * farads / (1 + s * seconds))
        lever = (z / inner) ** 2
        slopes, wanted = basis * lever[:, None], (inner - _LEAST_OHM[kind]) * lever
        return (
            np.vstack([slopes.real * real[:, None], slopes.imag * imaginary[:, None]]),
            np.concatenate([wanted.real * real, wanted.imag * imaginary]),
        )

    # Sections with high corners could stand in for a whole coil, so their inductance has a price.
    price = np.zeros(basis.shape[1])
    price[_SKIN] = (kind == "inductor") * _SECTION_PRICE * abs(s[0] / first[0]) / _CORNERS

    def solved(winding: Reals, solver: Callable[[Reals, Reals, Reals], Reals] = _least_squares) -> Reals:
        matrix, wanted = equations(*winding)
        norms, row = np.linalg.norm(matrix, axis=0), np.zeros(basis.shape[1])
        used = norms > 0
        row[used] = solver(matrix[:, used] / norms[used], wanted, price[used] / norms[used]) / norms[used]
        row[[OHMS, WINDING_F, WINDING_S]] = row[OHMS] + _LEAST_OHM[kind], *winding
        if not row[MAIN] > 0:
            raise ValueError(f"no {kind} fits it")
        row[MAIN] = row[MAIN] if kind == "inductor" else 1 / row[MAIN]
        return row

    def errors(row: Reals) -> Complexes:
        return 1 / admittance(kind, row[None], s)[0] - z

    omega = 2 * np.pi * min(resonance, 3 * hertz[-1])
    scales, winding = np.array([abs(s[0]) / (omega**2 * abs(first[0])), 0.01 / omega]), np.zeros(2)
    # A coil is used where its Q is high, so that is where it must be closest.
    quality = np.abs(z.imag) / loss[kept]
    if kind == "capacitor":  # its loss is the analyzer's noise, which must not bend its reactance
        imaginary *= _CAPACITOR_STRICTNESS
    use = (
        np.minimum(quality / quality[trusted].max(initial=1), 1.0) if kind == "inductor" else 1 + 0 * quality
    )

    def residuals(logs: Reals) -> Reals:
        off = errors(solved(scales * np.exp(logs)))
        return np.concatenate([off.real * real, off.imag * imaginary])

    if kind == "inductor":
        winding = scales * np.exp(
            least_squares(residuals, [0.0, 0.0], bounds=(-4, 4), max_nfev=15, xtol=1e-3).x
        )
    row = solved(winding, partial(_within_limits, use=use, trusted=trusted))
    for sections in (_SKIN, _DIELECTRIC):
        row[sections] *= row[sections] > _LEAST_SECTION_OHM
    shares = (np.abs(errors(row).imag) / size)[trusted if trusted.any() else slice(None)]
    return Fit(kind, row, float(np.quantile(shares, 0.9)))


def _least_squares(matrix: Reals, wanted: Reals, price: Reals) -> Reals:
    from scipy.optimize import nnls

    return np.asarray(nnls(np.vstack([matrix, price]), np.append(wanted, 0.0), maxiter=500)[0])


def _within_limits(matrix: Reals, wanted: Reals, price: Reals, use: Reals, trusted: np.ndarray) -> Reals:
    """A linear programme: first the least excess over the allowed errors, then the least errors."""
    from scipy.optimize import linprog

    resistance, reactance = np.split(np.column_stack([matrix, -wanted]), 2)
    # A resistance that is too low raises Q by more than one too high lowers it.
    q = (
        resistance
        - _REACTANCE_ERROR / _LOSS_ERROR * reactance * np.sign(wanted[len(use) :, None]) * trusted[:, None]
    )
    rows, count = np.vstack([q, reactance]), 2 * len(use)
    over = np.concatenate([np.full(len(use), _AIM / (1 - _LOSS_ERROR)), np.full(len(use), _AIM)])
    under = np.concatenate([np.full(len(use), _AIM / (1 + _LOSS_ERROR)), np.full(len(use), _AIM)])
    held = np.tile(trusted, 2)
    near = np.where(held, _NEAR_PRICE * np.concatenate([use / 4, use]), _BEYOND_PRICE)
    far = np.where(held, _LEAST_USE + np.tile(use, 2), _BEYOND_PRICE)
    # Each error is split into four positive shares: within its limit or beyond it, and over or under.
    eye = np.eye(count)
    found = linprog(
        np.concatenate([_SECTION_COST * price, near, near, far, far]),
        A_eq=np.hstack([rows[:, :-1], -eye, eye, -eye, eye]),
        b_eq=-rows[:, -1],
        bounds=[(0, most) for most in (*[None] * len(price), *over, *under, *[None] * (2 * count))],
    )
    return np.maximum(found.x[: len(price)], 0.0) if found.success else _least_squares(matrix, wanted, price)

"""A smooth model of a tuner, fitted to readings of its reflection H and transmission t.

A tuner is a cascade in which each control moves one element. So the pair (1/t, H/t), a row of its
transfer matrix, is linear in each element's own pair of functions. The model is that product: two
Chebyshev series for each control, and a small core that joins them. It assumes no varactor law, line
length or loss, and fits a carriage and probes as well as it fits stubs.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from instrument.common.arrays import Complexes, Reals

_LEAST_ERROR = 1e-6
_LOSS_WEIGHT = 2.0


@dataclass(frozen=True)
class TunerModel:
    """Positions run from −1 to 1 over each control's range."""

    series: tuple[Complexes, ...]  # for each control, Chebyshev coefficients of its two functions
    core: Complexes  # shape (2**controls, 2)

    def at(self, positions: Reals) -> tuple[Complexes, Complexes]:
        """H and t for positions of shape (points, controls)."""
        rows = _products(self.factors(positions) or [np.ones((len(positions), 1), complex)]) @ self.core
        return rows[:, 1] / rows[:, 0], 1 / rows[:, 0]

    def factors(self, positions: Reals) -> list[Complexes]:
        return [_chebyshev(x, len(terms)) @ terms for x, terms in zip(positions.T, self.series, strict=True)]


@dataclass(frozen=True)
class TunerReadings:
    """Readings of one tuner. `sweeps` lists, for each control, the readings in which it alone moves."""

    positions: Reals
    reflections: Complexes
    transmissions: Complexes
    sweeps: Sequence[Sequence[int]]


def _chebyshev(x: Reals, terms: int) -> Reals:
    return np.cos(np.arccos(x)[:, None] * np.arange(terms))


def _products(factors: Sequence[Complexes]) -> Complexes:
    product = factors[0]
    for factor in factors[1:]:
        product = (product[:, :, None] * factor[:, None, :]).reshape(len(factor), -1)
    return product


def series_error(x: Reals, curves: Complexes, weights: Reals) -> tuple[float, Complexes]:
    """The Chebyshev series that generalised cross-validation prefers, after its expected error."""
    best: tuple[float, Complexes] | None = None
    for terms in range(2, len(x) - 2):
        basis, wanted = _chebyshev(x, terms) * weights[:, None], curves * weights[:, None]
        series = np.linalg.lstsq(basis.astype(complex), wanted, rcond=None)[0]
        error = float(np.linalg.norm(basis @ series - wanted)) * len(x) ** 0.5 / (len(x) - terms)
        if best is None or error < 0.9 * best[0]:
            best = error, series.astype(complex)
    assert best is not None
    return best


def fit(scan: TunerReadings, phase_known: bool) -> tuple[TunerModel, float]:
    """The model, and the root-mean-square distance of a reading of H from it.

    Wave receivers cannot tell the phase of t, and then only its size is fitted.
    """
    h, t = scan.reflections, scan.transmissions
    if not phase_known:
        t = np.abs(t).astype(complex)
    rows = np.column_stack([1 / t, h / t])
    series = tuple(
        _orthonormal(series_error(scan.positions[sweep, axis], rows[sweep], np.abs(t[sweep]))[1])
        for axis, sweep in enumerate(map(list, scan.sweeps))
    )
    model = TunerModel(series, _first_core(TunerModel(series, np.empty(0, complex)), scan, t, phase_known))
    model = _refine(model, scan.positions, h, t, phase_known)
    misfit = np.abs(model.at(scan.positions)[0] - h)
    free = sum(terms.size - 4 for terms in series) + model.core.size
    return model, max(float(np.sqrt(misfit @ misfit / max(len(h) - free / 2, len(h) / 4))), _LEAST_ERROR)


def _orthonormal(series: Complexes) -> Complexes:
    return np.linalg.qr(series)[0].astype(complex)


def _first_core(bare: TunerModel, scan: TunerReadings, t: Complexes, phase_known: bool) -> Complexes:
    h, products = scan.reflections, _products(bare.factors(scan.positions)) * t[:, None]
    if phase_known:
        return np.linalg.lstsq(products, np.column_stack([np.ones_like(h), h]), rcond=None)[0].astype(complex)
    # H·(1/t) − H/t = 0 fixes the core but for one factor, which the sizes of t then give.
    null = np.linalg.svd(np.hstack([products * h[:, None], -products]), full_matrices=False)[2][-1].conj()
    core = null.reshape(2, -1).T
    return core / np.median(np.abs(products @ core[:, 0]))


def _refine(model: TunerModel, positions: Reals, h: Complexes, t: Complexes, phase_known: bool) -> TunerModel:
    """Levenberg-Marquardt on the errors in H and t themselves.

    A move's slip shifts both and leaves the loss alone. So the loss is known better than either, and
    has a row of its own in place of the size of t.
    """
    size = np.abs(t)
    lean = np.conj(h) / np.maximum(1 - np.abs(h) ** 2, 0.05)
    loss_weight = _LOSS_WEIGHT / np.hypot(1 / size, np.abs(lean * h))

    def rows(of_h: Complexes, of_log_t: Complexes) -> Reals:
        """From changes in H and in log t, with the points along the last axis."""
        parts = [of_h.real, of_h.imag, (of_log_t + lean * of_h).real * loss_weight, of_log_t.imag * size]
        return np.concatenate(parts[: 3 + phase_known], axis=-1)

    def misfit(candidate: TunerModel) -> Reals:
        reflection, transmission = candidate.at(positions)
        return rows(reflection - h, np.log(transmission / t))

    errors, damping = misfit(model), 1e-6
    for _ in range(25):
        jacobian = rows(*(np.vstack([d.T, 1j * d.T]) for d in _slopes(model, positions))).T
        normal, downhill = jacobian.T @ jacobian, -jacobian.T @ errors
        for _ in range(10):
            step = np.linalg.solve(normal + damping * np.diag(np.diag(normal) + 1e-12), downhill)
            candidate = _moved(model, step[: len(step) // 2] + 1j * step[len(step) // 2 :])
            after = misfit(candidate)
            if after @ after < errors @ errors:
                break
            damping *= 10
        else:
            break
        settled = after @ after > 0.99 * (errors @ errors)
        model, errors, damping = candidate, after, max(damping / 10, 1e-10)
        if settled:
            break
    return model


def _slopes(model: TunerModel, positions: Reals) -> tuple[Complexes, Complexes]:
    """The derivatives of H and of log t by every coefficient, in the order that `_moved` takes."""
    factors, count = model.factors(positions), len(positions)
    products = _products(factors)
    blocks = []  # each of shape (points, coefficients, 2)
    for axis, terms in enumerate(model.series):
        picked = [
            [*factors[:axis], np.tile(unit, (count, 1)), *factors[axis + 1 :]]
            for unit in np.eye(2, dtype=complex)
        ]
        rest = np.stack([_products(each) @ model.core for each in picked], axis=1)
        basis = _chebyshev(positions[:, axis], len(terms))
        blocks.append((basis[:, :, None, None] * rest[:, None]).reshape(count, -1, 2))
    blocks.append((products[:, :, None, None] * np.eye(2)).reshape(count, -1, 2))
    slopes, rows = np.concatenate(blocks, axis=1), products @ model.core
    below, h = rows[:, :1], rows[:, 1:] / rows[:, :1]
    return (slopes[..., 1] - h * slopes[..., 0]) / below, -slopes[..., 0] / below


def _moved(model: TunerModel, step: Complexes) -> TunerModel:
    arrays = [*model.series, model.core]
    parts = np.split(step, np.cumsum([array.size for array in arrays])[:-1])
    *series, core = (array + part.reshape(array.shape) for array, part in zip(arrays, parts, strict=True))
    return TunerModel(tuple(series), core)

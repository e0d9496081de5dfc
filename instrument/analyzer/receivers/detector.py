"""One bridge's detector and reference: their errors, and the self-calibration that finds them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from instrument.analyzer.receivers.bridge import fringe_weights
from instrument.common.units import dbm, from_dbm
from instrument.errors import MeasurementError
from instrument.interface.bench import BenchInfo, Side, Signal
from instrument.safety.guard import Guard

PHASES_DEG = tuple(range(0, 360, 30))
_SUB_RANGE_DB = 10.0
_SOURCE_PHASES_DEG = (10.0, 130.0, 250.0)
_DARK_READINGS = 32
_WEAKEST_REFERENCE = 100  # times the noise floor
_LEAST_NOISE = 1e-12  # rounding
_MOST_NOISE = 0.25


class Saturated(MeasurementError):
    """A detector is past its full scale in every sub-range."""

    def __init__(self, side: Side) -> None:
        super().__init__(side)

    def __str__(self) -> str:
        return (
            f"The {self.args[0].name.lower()} bridge's detector is saturated. "
            "Lower the drive, or put an attenuator before the detector."
        )


def dead(side: Side) -> MeasurementError:
    return MeasurementError(
        f"The {side.name.lower()} bridge's detector does not follow its reference: it is dead, stuck or "
        "disconnected, or the reference is."
    )


@dataclass(frozen=True)
class Detector:
    references: tuple[complex, ...]  # the reference's wave in each sub-range; their ratios are the χ of (2)
    phase_errors_rad: tuple[float, ...]  # of each of PHASES_DEG
    droop_per_w: float  # it reads P·(1 − droop·P)
    zero_w: float
    floor_w: float
    noise: float  # of a reading, relative
    range_error: float  # what is left in `references`, relative

    @property
    def step_error(self) -> float:
        """The scatter of the reference's attenuator steps and phase steps, relative."""
        steps = np.array(self.references) * 10 ** (_SUB_RANGE_DB / 20 * np.arange(len(self.references)))
        return math.hypot(np.std(steps / steps.mean()), np.std(self.phase_errors_rad))

    def linear(self, watts: float) -> float:
        """The power behind a reading."""
        watts -= self.zero_w
        return 2 * watts / (1 + math.sqrt(max(1 - 4 * self.droop_per_w * watts, 0.0)))


def reference_level(info: BenchInfo, sub_range: int) -> float:
    return info.reference_dbm.max - _SUB_RANGE_DB * sub_range


@dataclass(frozen=True)
class _Fringe:
    """One unknown wave, read alone and against every phase of two sub-ranges."""

    alone: float
    ranges: tuple[int, int]
    powers: list[list[float]]


def check_alive(guard: Guard, side: Side) -> None:
    """With RF off, the detector must read its reference about as it is set."""
    top_dbm = guard.info.reference_dbm.max
    lit = _against(guard, side, top_dbm, 0.0)
    guard.set_reference(side, None)
    if not 0.1 < (lit - _read(guard, side)) / from_dbm(top_dbm) < 10:
        raise dead(side)


def self_calibrate(guard: Guard, side: Side, level_dbm: float) -> Detector:
    """On the thru, beat the far source against the reference, and fit every error at once.

    Nothing about the source need be known: only that it holds still while the reference steps.
    """
    info = guard.info
    guard.rf_off()
    guard.set_reference(side, None)
    dark = np.array([_read(guard, side) for _ in range(_DARK_READINGS)])
    floor = float(dark.std(ddof=1))
    zero = float(dark.mean()) if abs(dark.mean()) > 4 * floor / math.sqrt(_DARK_READINGS) else 0.0

    levels: list[float] = []
    while (level := reference_level(info, len(levels))) in info.reference_dbm and (
        not levels or from_dbm(level) > _WEAKEST_REFERENCE * floor
    ):
        levels.append(level)
    guard.set_source(side.other, Signal(level_dbm))
    seen = _read(guard, side) - zero
    if seen <= 10 * floor:
        raise MeasurementError(
            f"The {side.name.lower()} bridge sees nothing of the {side.other.name.lower()} source through "
            "the thru. Check the thru, the source and its cable."
        )
    room = math.sqrt(info.detector_full_scale_w) * 0.9
    fringes = []
    for pair in list(pairwise(range(len(levels)))) or [(0, 0)]:
        headroom = max(room - math.sqrt(from_dbm(levels[pair[0]])), 0.03 * room)
        wanted = min((levels[pair[0]] + levels[pair[1]]) / 2, dbm(headroom**2))
        level = min(level_dbm + wanted - dbm(seen), level_dbm + 10, info.source_dbm.max)
        for degrees in _SOURCE_PHASES_DEG:
            guard.set_source(side.other, Signal(max(level, info.source_dbm.min), degrees))
            guard.set_reference(side, None)
            alone = _read(guard, side) - zero
            powers = [[_against(guard, side, levels[q], p) - zero for p in PHASES_DEG] for q in pair]
            fringes.append(_Fringe(alone, pair, powers))
    guard.set_reference(side, None)
    guard.rf_off()
    detector = _fit(fringes, levels, info.phase_sign[side], zero, floor)
    if not detector.noise < _MOST_NOISE:
        raise dead(side)
    return detector


def _read(guard: Guard, side: Side) -> float:
    for _ in range(2):
        if math.isfinite(watts := guard.read_detector(side)):
            return watts
    raise Saturated(side)


def _against(guard: Guard, side: Side, level_dbm: float, degrees: float) -> float:
    guard.set_reference(side, Signal(level_dbm, degrees))
    return _read(guard, side)


def _fit(fringes: Sequence[_Fringe], levels: list[float], sign: int, zero: float, floor: float) -> Detector:
    """Gauss-Newton on P = |wave + reference·exp(−jφ)|², with each reading weighted by its noise."""
    nominal = sign * np.radians(PHASES_DEG)
    steps = len(PHASES_DEG)
    table = [(m, 0, 0, 0.0, f.alone) for m, f in enumerate(fringes)] + [
        (m, q, k, 1.0, f.powers[n][k])
        for m, f in enumerate(fringes)
        for n, q in enumerate(f.ranges)
        for k in range(steps)
    ]
    which, ranges, phases, on, read = (np.array(column) for column in zip(*table, strict=True))
    weights = fringe_weights(nominal.tolist())[1]
    references = np.sqrt(from_dbm(np.array(levels))).astype(complex)
    waves = np.array([np.dot(weights, f.powers[1]) / references[f.ranges[1]] for f in fringes])
    errors, droop, noise, top = np.zeros(steps), 0.0, 0.01, abs(references[0]) ** 2
    by_wave, by_range = np.eye(len(waves))[which], np.eye(len(levels))[ranges]
    by_phase = np.eye(steps)[phases]
    for _ in range(8):
        reference = on * references[ranges] * np.exp(-1j * (nominal + errors)[phases])
        total = waves[which] + reference
        power = np.abs(total) ** 2
        slope = 2 * (1 - 2 * droop * power) * np.conj(total)
        own, other = (slope * waves[which])[:, None], (slope * reference)[:, None]
        # The first sub-range and the first phase define zero phase.
        jacobian = np.hstack(
            [
                own.real * by_wave,
                -own.imag * by_wave,
                other.real * by_range,
                -other.imag * by_range[:, 1:],
                other.imag * by_phase[:, 1:],
                -(power**2)[:, None] / top,
            ]
        )
        # The last term keeps a deep null from taking all the weight.
        spread = np.hypot(noise * (power + 0.1 * np.abs(reference) ** 2), floor) + 1e-300
        weighted, misfit = jacobian / spread[:, None], (read - power * (1 - droop * power)) / spread
        solver = np.linalg.pinv(weighted)
        step = solver @ misfit
        cuts = np.cumsum([len(waves), len(waves), len(levels), len(levels) - 1, steps - 1])
        wave_size, wave_turn, size, turn, error_step, droop_step = np.split(step, cuts)
        waves = waves * np.exp(np.clip(wave_size, -1, 1) + 1j * wave_turn)
        references = references * np.exp(np.clip(size, -1, 1) + 1j * np.r_[0, turn])
        errors, droop = errors + np.r_[0, error_step], droop + droop_step[0] / top
        left = misfit - weighted @ step
        noise = max(noise * math.sqrt(left @ left / (len(left) - len(step))), _LEAST_NOISE)
    variances = np.split((solver**2).sum(axis=1), cuts)
    range_error = math.sqrt(variances[2].mean() + variances[3].sum() / len(levels) / 2)
    return Detector(
        tuple(references.tolist()), tuple(errors.tolist()), float(droop), zero, floor, noise, range_error
    )

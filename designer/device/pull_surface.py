"""A load-pull file as a device: its figures between the measured loads and drives, and nowhere else."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import Delaunay, KDTree, QhullError

from instrument.common.arrays import Complexes, Reals
from instrument.common.names import listed
from instrument.common.quantities import format_quantity
from instrument.common.units import from_dbm
from instrument.errors import InputError
from instrument.interface.limits import Range
from instrument.rf.load_pull.data import LoadPull

LEAST_LOADS = 10
_MOST_LOADS = 400  # of a denser pull, those that cover it most evenly are used
_SAME_HERTZ, _SAME_LOAD, _SAME_DRIVE_DB = 1e-4, 0.006, 0.15
_MOST_DRIVES = 17
_SMOOTHINGS = (1e-7, 1e-5, 1e-4, 1e-3, 1e-2, 0.1, 1.0)
_WIDEST_GAP = 2.0  # from the nearest load, in the pull's own spacings; beyond it lies a hole
_SMOOTHED = ("gain_db", "dc_efficiency_pct", "output_current_a")


def plane(loads: Complexes) -> Reals:
    return np.column_stack([loads.real, loads.imag])


class PullSurface:
    """At one frequency and drive. Each figure is a cubic smoothing spline over Γ, with a quadratic trend.

    Its smoothing is the one that best predicts each load from all the others (Rippa, 1999).
    """

    def __init__(self, drive_dbm: float, loads: Complexes, figures: dict[str, Reals]) -> None:
        self.drive_dbm, self.loads, self.figures = drive_dbm, loads, figures
        self.errors: dict[str, float] = {}  # RMS, of each load predicted without it
        self._smoothing: dict[str, float] = {}
        self._weights: dict[str, Reals] = {}
        for smoothing in _SMOOTHINGS:
            inverse = np.linalg.inv(self._matrix(loads, smoothing))[:, : len(loads)]
            for key, values in figures.items():
                weights = inverse @ values
                error = float(np.sqrt(np.mean((weights[: len(loads)] / np.diag(inverse)) ** 2)))
                if not error >= self.errors.get(key, np.inf):
                    self.errors[key], self._smoothing[key], self._weights[key] = error, smoothing, weights

    @staticmethod
    def _basis(at: Complexes, loads: Complexes) -> Reals:
        x, y = at.real, at.imag
        return np.column_stack([np.abs(at[:, None] - loads) ** 3, x**0, x, y, x * x, x * y, y * y])

    def _matrix(self, loads: Complexes, smoothing: float) -> Reals:
        top, count = self._basis(loads, loads), len(loads)
        top[range(count), range(count)] += smoothing
        # The slight penalty settles a trend that the loads do not, as on a single ring.
        return np.vstack([top, np.hstack([top[:, count:].T, -1e-9 * np.eye(6)])])

    def at(self, loads: Complexes, kept: Any = None) -> dict[str, Reals]:
        """With `kept`, from those of the measured loads alone."""
        own, weights = self.loads, self._weights
        if kept is not None:
            own = self.loads[kept]
            weights = {
                key: np.linalg.solve(self._matrix(own, self._smoothing[key]), np.pad(values[kept], (0, 6)))
                for key, values in self.figures.items()
            }
        basis = self._basis(loads, own)
        found = {key: basis @ each for key, each in weights.items()}
        found["output_power_dbm"] = found["gain_db"] + self.drive_dbm
        if (drain := found.get("dc_efficiency_pct")) is not None:
            output_w, drive_w = from_dbm(found["output_power_dbm"]), from_dbm(self.drive_dbm)
            found["efficiency_pct"] = drain * (1 - drive_w / output_w)
            found["dissipation_w"] = 100 * output_w / np.maximum(drain, 1e-3) + drive_w - output_w
        return found

    @cached_property
    def _region(self) -> tuple[Delaunay, KDTree, float]:
        tree = KDTree(points := plane(self.loads))
        return Delaunay(points), tree, float(np.quantile(tree.query(points, 4)[0][:, -1], 0.9))

    def covers(self, loads: Complexes) -> Any:
        """Within the measured loads' hull, and not in a hole among them."""
        hull, tree, spacing = self._region
        points = plane(loads)
        return (hull.find_simplex(points) >= 0) & (tree.query(points)[0] <= _WIDEST_GAP * spacing)


@dataclass(frozen=True, eq=False)
class PulledDevice:
    """A file at one of its frequencies."""

    pull: LoadPull
    hertz: float
    rows: Any

    @classmethod
    def at(cls, pull: LoadPull, hertz: float) -> "PulledDevice":
        rows = np.flatnonzero(~(np.abs(pull.hertz / hertz - 1) > _SAME_HERTZ))
        if not len(rows):
            held = listed([format_quantity(each, "Hz", 9) for each in np.unique(pull.hertz)[:50]])
            raise InputError(f"{pull.path.name} holds {held}, and not {format_quantity(hertz, 'Hz', 9)}.")
        return cls(pull, hertz, rows)

    @property
    def source(self) -> complex | None:
        return None if self.pull.source is None else complex(self.pull.source[self.rows].mean())

    @cached_property
    def sweeps(self) -> list[Any]:
        """For each load, its rows in order of rising drive."""
        points, drive = plane(self.pull.load[self.rows]), self.pull.figures["drive_dbm"]
        tree, free, found = KDTree(points), np.ones(len(points), bool), []
        for first in range(len(points)):
            if free[first]:
                near = np.array(tree.query_ball_point(points[first], _SAME_LOAD))
                rows, free[near] = self.rows[near[free[near]]], False
                found.append(rows[np.argsort(drive[rows], kind="stable")])
        return found

    def drives(self, span: Range | None) -> list[float]:
        """Those to try: the measured levels within `span`, and its ends where they lie between two."""
        read = np.sort(self.pull.figures["drive_dbm"][self.rows])
        groups = np.split(read, np.flatnonzero(np.diff(read) > _SAME_DRIVE_DB) + 1)
        counts = [
            1 + int(np.ptp(each)) for each in groups
        ]  # drives that run on without a gap give one a decibel
        levels = [
            x
            for each, n in zip(groups, counts, strict=True)
            for x in np.quantile(each, (np.arange(n) + 0.5) / n)
        ]
        if span is not None:
            ends = [
                end
                for end in (span.min, span.max)
                if read[0] - _SAME_DRIVE_DB <= end <= read[-1] + _SAME_DRIVE_DB
            ]
            levels = [*(x for x in levels if span.min <= x <= span.max), *ends]
        if not levels:
            raise InputError(
                f"{self.pull.path.name} holds drives from {read[0]:.2f} to {read[-1]:.2f} dBm only."
            )
        distinct = np.unique(np.round(levels, 3))
        return distinct[
            np.unique(np.linspace(len(distinct) - 1, 0, _MOST_DRIVES).round().astype(int))
        ].tolist()

    def surface(self, drive_dbm: float) -> PullSurface | None:
        """Each load's sweep is interpolated to this drive. None where too few reach it."""
        figures, drive = self.pull.figures, self.pull.figures["drive_dbm"]
        keys = [key for key in _SMOOTHED if key in figures]
        table = np.column_stack([self.pull.load, *(figures[key] for key in keys)])
        whole, found = np.isfinite(table).all(axis=1), []
        for rows in (rows[whole[rows]] for rows in self.sweeps):
            if len(rows) and drive[rows[0]] - _SAME_DRIVE_DB <= drive_dbm <= drive[rows[-1]] + _SAME_DRIVE_DB:
                found.append([np.interp(drive_dbm, drive[rows], column) for column in table[rows].T])
        if len(found) < LEAST_LOADS:
            return None
        loads, *columns = np.array(found)[_evenly(np.array(found)[:, 0])].T
        try:
            Delaunay(plane(loads))
        except QhullError:  # they lie on a line
            return None
        return PullSurface(
            drive_dbm, loads, {key: each.real for key, each in zip(keys, columns, strict=True)}
        )


def _evenly(loads: Complexes) -> Any:
    """Again and again, the load that is furthest from those taken."""
    if len(loads) <= _MOST_LOADS:
        return slice(None)
    taken, apart = [0], np.abs(loads - loads[0])
    while len(taken) < _MOST_LOADS:
        taken.append(int(apart.argmax()))
        apart = np.minimum(apart, np.abs(loads - loads[taken[-1]]))
    return taken

"""A cheap model of any amplifier around one transistor, for fits.

The passives and the small-signal transistor are exact in it, whatever the topology. Only what the drive
does is estimated, from one known state where there is one.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from designer.analysis.estimated_drive import DrivenState, load_line, load_reflection
from designer.analysis.figures import DriveEffects, Figures, amplifier_figures
from designer.analysis.harmonic_pull import SHAPED, HarmonicPull, seen_from
from designer.analysis.rest import Rest
from designer.analysis.simulation import knows_rejection, measured_effects, source_amps
from designer.analysis.stability import VIA_ERROR_H, log_grid
from designer.analysis.targets import spread_out
from designer.circuit.admittances import Sweep
from designer.circuit.graph import Circuit
from designer.circuit.small_signal import SmallSignal, squared
from designer.synthesis.local_linearity import LocalLinearity, mixing_columns
from designer.synthesis.problem import DesignProblem
from designer.topologies.ladders import uses_lines
from instrument.common.arrays import Complexes, Reals
from instrument.common.units import db, from_db
from instrument.interface.readings import BiasRequest

# In place of a corner: the transistor at the mean current that it draws under drive; a frequency at which
# the circuit was found to oscillate; and one so high that lines resonate too sharply for a grid to follow.
# K does not depend on lossless networks, so there the transistor and its damping must hold it without lines.
DRIVEN, RINGING, UNLINED = -1, -2, -3
_SHARP_LINES = 4.0  # times the band's top
_BIAS_SHARE, _REFERENCE_SHARE = 0.03, 0.14  # of the quiescent current, what a divider and a mirror draw


@dataclass(frozen=True, eq=False)
class StabilityGrid:
    """Where a fit holds the circuit stable: each point's frequency, error of the vias, and corner."""

    hertz: Reals
    lead_offset_h: Reals
    corner: np.ndarray  # an index of `held_corners`, or one of the three above

    @classmethod
    def of(cls, hertz: Any, lead_offset_h: Any = 0.0, corner: Any = 0) -> "StabilityGrid":
        return cls(
            *(
                np.array(each)
                for each in np.broadcast_arrays(np.asarray(hertz, dtype=float), lead_offset_h, corner)
            )
        )

    @classmethod
    def first(cls, problem: DesignProblem) -> "StabilityGrid":
        """Coarse below the band. Above it, the vias are long and short by turns."""
        band_hz, error_h = (
            problem.fitted_hz[spread_out(len(problem.fitted_hz), 3)],
            VIA_ERROR_H * (not problem.scenario.device.common_lead_h),
        )
        grid = cls.of(band_hz, -error_h)
        if problem.span_hz is None:
            return grid
        low, high = problem.span_hz
        knee, middle = np.clip([problem.hertz[0] / 20, problem.library.hertz], low, high)
        below = np.concatenate([log_grid(low, knee, 3)[:-1], log_grid(knee, middle, 9)[:-1]])
        above = log_grid(middle, high, 32 if uses_lines(problem.library) else 20)
        grid = grid.joined(cls.of(below, -error_h)).joined(
            cls.of(
                above,
                error_h * (-1.0) ** np.arange(len(above)),
                UNLINED * (uses_lines(problem.library) & (above > _SHARP_LINES * problem.hertz[-1])),
            )
        )
        return grid.joined(cls.of(below[::2], 0.0, DRIVEN)) if problem.class_ab and problem.has_card else grid

    @classmethod
    def among_harmonics(cls, problem: DesignProblem) -> "StabilityGrid":
        """A load that reflects them can ring there, between the first grid's points."""
        hertz = np.clip(problem.library.hertz * np.geomspace(1.2, 3.3, 24), *problem.span_hz or (0, np.inf))
        error_h = VIA_ERROR_H * (not problem.scenario.device.common_lead_h)
        return cls.of(hertz, error_h).joined(cls.of(hertz[::2], -error_h))

    def joined(self, other: "StabilityGrid") -> "StabilityGrid":
        return StabilityGrid(
            *(np.concatenate(pair) for pair in zip(vars(self).values(), vars(other).values(), strict=True))
        )


@dataclass(frozen=True, eq=False)
class Estimate:
    figures: Figures
    linear: SmallSignal
    load: Complexes | None = None  # that the last transistor sees, where the drive matters
    swing_db: Reals | None = None  # of its current, above the known state's


class LocalModel:
    def __init__(
        self,
        problem: DesignProblem,
        hertz: Reals,
        grid: StabilityGrid | None,
        state: tuple[DrivenState, Complexes] | None = None,
        pulls: Mapping[str, HarmonicPull] = {},
    ) -> None:
        """`state` is the last transistor's, with its small-signal admittance there, and `pulls` say what its
        harmonic terminations do to it. Without a `grid`, the model knows the band alone.
        """
        self.problem, self.hertz, self.grid, self.state, self.pulls = problem, hertz, grid, state, pulls
        self._filters = problem.scenario.line("harmonics") is not None
        harmonics = problem.large_signal and state is not None and (self._filters or bool(pulls))
        pieces = (
            hertz,
            hertz[: len(hertz) * (problem.large_signal and state is not None)],
            np.concatenate([2 * hertz, 3 * hertz])[: 2 * len(hertz) * harmonics],
            problem.rejected_hz[: len(problem.rejected_hz) * knows_rejection(problem)],
            mixing_columns(problem, hertz),
            grid.hertz if grid else hertz[:0],
        )
        edges = np.cumsum([0, *map(len, pieces)]).tolist()
        self.band, driven, self._harmonics, self._rejected, mixing, self.wide = map(slice, edges, edges[1:])
        self._linearity = LocalLinearity(problem, hertz, self.band, mixing)
        self._driven = driven if driven.stop > driven.start else self.band
        self._all_hz = np.concatenate(pieces)
        offsets = np.concatenate([np.zeros(self.wide.start), grid.lead_offset_h if grid else []])
        unlined = (
            np.concatenate([np.zeros(self.wide.start, dtype=bool), grid.corner == UNLINED]) if grid else False
        )
        self.sweep = Sweep(problem.library, self._all_hz, "table", offsets, unlined)
        self._entries, self._noise = (
            problem.table.entries(self._all_hz),
            problem.table.entries(hertz, noise=True),
        )
        self._exact: list[Complexes] | None = None

    @cached_property
    def targets(self) -> tuple[Complexes, Complexes]:
        assert self.problem.targets is not None
        return self.problem.targets.reflections(self.hertz)

    def in_band(self) -> "LocalModel":
        return LocalModel(self.problem, self.hertz, None, self.state, self.pulls)

    @cached_property
    def _described(self) -> Complexes:
        """What the last transistor has under drive, beyond its matrix at rest."""
        assert self._entries is not None
        added = np.zeros(self._entries.shape[1:], dtype=complex)
        if self.state is not None and self._driven != self.band:
            added[:3, :3, self._driven] = self.state[0].describing(self.state[1]).transpose(1, 2, 0)
        if self.grid is not None and (driven := self.grid.corner == DRIVEN).any():
            hertz, table = self.grid.hertz[driven], self.problem.table
            change = table.strongest(hertz) - table.at(self.problem.request, hertz)[0][0]
            added[..., self.wide.start + np.flatnonzero(driven)] = change.transpose(1, 2, 0)
        return added

    @cached_property
    def _reference(self) -> Complexes:
        """A mirror's reference transistor, roughly."""
        request = self.problem.request
        assert request is not None and request.quiescent_current_a is not None
        own = BiasRequest(
            float(np.copysign(1.0, request.output_voltage_v)), _REFERENCE_SHARE * request.quiescent_current_a
        )
        return self.problem.table.at(own, self._all_hz)[0][0].transpose(1, 2, 0)

    def made_exact(self, rests: Sequence[Rest]) -> None:
        """From now on it has the very transistors of this one circuit, at each of the held corners."""
        circuit, corners = rests[0].circuit, np.zeros(len(self._all_hz), dtype=int)
        if self.grid is not None:
            corners[self.wide] = np.maximum(self.grid.corner, 0)
        own = np.array([np.array(rest.transistors(self._all_hz, rows=1)[0])[:, :, :, 0] for rest in rests])
        self._exact = list(np.take_along_axis(own, corners[None, None, None, None], axis=0)[0])
        amps, volts = (
            np.abs(rests[0].figures.get(key, np.zeros((1, 2))))[:1]
            for key in ("quiescent_current_a", "transistor_voltage_v")
        )
        for place, transistor in enumerate(circuit.amplifying):
            tabled = self._mixed(self._entries, self.problem.table.weights(amps[:, place], volts[:, place]))
            self._exact[transistor] = self._exact[transistor] - tabled[:, :, 0]

    @staticmethod
    def _mixed(entries: Any, weights: Reals) -> Complexes:
        """(3, 3, sets, frequencies)"""
        flat = weights @ entries.reshape(len(entries), -1).view(float)
        return flat.view(complex).reshape(len(weights), *entries.shape[1:]).transpose(1, 2, 0, 3)

    def estimate(
        self, circuit: Circuit, values: Reals, amps: Reals, volts: Reals, drive_dbm: Reals, supply_v: Any
    ) -> Estimate:
        """`amps` and `volts` are each amplifying transistor's bias, as magnitudes, by set."""
        problem, last = self.problem, circuit.amplifying[-1]
        admittances: list[Any] = []
        noises: list[Any] = []
        for n in range(len(circuit.transistors)):
            added: Any = self._exact[n] if self._exact else 0.0
            if n in circuit.amplifying:
                place = circuit.amplifying.index(n)
                weights = problem.table.weights(amps[:, place], volts[:, place])
                added = added + self._described if n == last else added
                admittances.append(
                    self._mixed(self._entries, weights) + (added[:, :, None] if np.ndim(added) else 0)
                )
                noises.append(None if self._noise is None else self._mixed(self._noise, weights))
            else:
                admittances.append((added if self._exact else self._reference)[:, :, None])
                noises.append(np.zeros((*admittances[-1].shape[:2], 1, 1)))
        linear = SmallSignal(circuit, self.sweep.stamps(circuit, values), admittances)
        factor = None if self._noise is None else linear.noise_factor(noises, problem.kelvin(), self.band)
        stacked = circuit.is_cascode
        share = _REFERENCE_SHARE if len(circuit.transistors) > len(circuit.amplifying) else _BIAS_SHARE
        supply_a = (1 + share) * (amps[:, :1] if stacked else amps.sum(axis=1, keepdims=True))

        def supply_w(driven_a: Reals) -> Reals:
            return supply_v * (supply_a + driven_a - amps[:, -1:])

        found = Estimate({}, linear)
        if not problem.has_card:
            effects = measured_effects(problem, linear, self.band, self.hertz, drive_dbm, supply_w)
        elif problem.large_signal:
            effects, found = self._large_signal(linear, amps[:, -1:], volts[:, -1:], drive_dbm, supply_w)
        else:
            most_a = amps.max(axis=1, keepdims=True)
            heat_w = (amps * volts).max(axis=1, keepdims=True)
            effects = DriveEffects(
                0.0, output_current_a=most_a, dissipation_w=heat_w, peak_output_voltage_v=volts[:, -1:]
            )
        figures = amplifier_figures(linear, self.band, drive_dbm, effects, factor)
        if problem.linearity_lines:
            figures |= self._linearity.figures(linear, amps, volts)
        if problem.request is not None:
            figures["supply_current_a"] = supply_a
        if self._rejected.stop > self._rejected.start:
            figures["rejected_gain_db"] = db(squared(linear.s21[:, self._rejected]))
        return replace(found, figures=figures)

    def _large_signal(
        self, linear: SmallSignal, resting_a: Reals, resting_v: Reals, drive_dbm: Reals, supply_w: Any
    ) -> tuple[DriveEffects, Estimate]:
        circuit, columns, known = linear.circuit, self._driven, self.state[0] if self.state else None
        size = source_amps(drive_dbm, circuit.port_ohms)
        pins_v, pins_a = linear.terminals(circuit.amplifying[-1], linear.volts(0, columns), columns)
        volts, amps = (pins_v[1] - pins_v[2]) * size, pins_a[1] * size
        clipped_db, mean_a, left = load_line(volts, amps, resting_v, resting_a, known)
        drop_db = clipped_db + db(squared(linear.s21[:, self.band]) / squared(linear.s21[:, columns]))
        gained_db, more_current, more_v = self._shaped(linear)
        drop_db, mean_a = drop_db - gained_db, mean_a * np.exp(more_current)
        effects = DriveEffects(
            drop_db=drop_db,
            compression_db=drop_db,
            input_reflection=linear.s11[:, columns],
            supply_w=supply_w(mean_a),
            output_current_a=mean_a,
            input_current_a=known and mean_a * known.mean_a[:, 0] / known.mean_a[:, 1],
            dissipation_w=resting_v * mean_a + (volts * amps.conj()).real * left**2 * from_db(gained_db) / 2,
            peak_output_voltage_v=resting_v + np.abs(volts) * left + more_v,
        )
        if known is None:
            return effects, Estimate({}, linear)
        swing_db = db(squared(amps) / squared(known.amps[:, 1]))
        if self._filters:
            carrier = squared(linear.s21[:, columns] * size * left * circuit.port_ohms / 2)
            effects = replace(
                effects, harmonics_dbc=self._harmonics_db(linear, known, swing_db) - db(carrier)
            )
        return effects, Estimate({}, linear, load_reflection(volts, amps), swing_db)

    def _shaped(self, linear: SmallSignal) -> Reals:
        """By effect of a `HarmonicPull`, what this circuit's harmonic terminations change."""
        count, change = len(self.hertz), np.zeros((1, 1, 3))
        for name, pull in self.pulls.items():
            start = self._harmonics.start + (SHAPED[name] - 2) * count
            change = change + pull.change(seen_from(linear, 1, slice(start, start + count)))
        return np.moveaxis(change, -1, 0)

    def _harmonics_db(self, linear: SmallSignal, known: DrivenState, swing_db: Reals) -> Reals:
        """The known state's harmonic currents, grown with the swing, as the strongest voltage at the
        connector.
        """
        last, transfer = linear.circuit.amplifying[-1], linear.volts(1, self._harmonics, adjoint=True)
        ends = [transfer.get(net, 0.0) for net in linear.circuit.transistors[last].nets]
        volts, amps = (
            each.transpose(2, 1, 0).reshape(2, -1) for each in (known.harmonic_volts, known.harmonic_amps)
        )
        own = self._harmonic_admittance
        sources = amps - np.einsum("fij,jf->if", own[:, :2, :2], volts)
        leaving = db(squared((ends[0] - ends[2]) * sources[0] + (ends[1] - ends[2]) * sources[1]))
        second, third = np.split(leaving, 2, axis=1)
        return np.maximum(second + 2 * swing_db, third + 3 * swing_db)

    @cached_property
    def _harmonic_admittance(self) -> Complexes:
        return self.problem.table.at(self.problem.request, self._all_hz[self._harmonics])[0][0]

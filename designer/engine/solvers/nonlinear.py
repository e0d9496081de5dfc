"""All of a circuit's semiconductors as one function from controls to outputs."""

from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from designer.engine.models.base import Device
from instrument.common.arrays import Complexes, Reals

_STEEP_SAMPLES, _STEEP_OVERSAMPLING = 384, 32


class Nonlinear:
    """Arrays hold one control, output or slope in each row, and one instant in each column."""

    def __init__(self, devices: Sequence[Device]) -> None:
        starts = [0, *accumulate(len(device.controls) for device in devices)]
        self._devices = [(d, slice(*span)) for d, span in zip(devices, pairwise(starts), strict=True)]
        self.controls = [control for device in devices for control in device.controls]
        self.outputs = [output for device in devices for output in device.outputs]
        reads = [[span.start + c for c in o.controls] for d, span in self._devices for o in d.outputs]
        pairs = np.array([(o, c) for o, row in enumerate(reads) for c in row], dtype=int).reshape(-1, 2)
        # Slopes are sorted by control, so that each control's columns of a Jacobian are one product.
        self._order = np.argsort(pairs[:, 1], kind="stable").tolist()
        self.slope_output, self.slope_control = pairs[self._order].T
        edges = np.searchsorted(self.slope_control, np.arange(len(self.controls) + 1))
        self.slopes_of = [slice(*span) for span in pairwise(edges.tolist())]
        self._gather = (np.arange(len(self.outputs))[:, None] == self.slope_output).astype(float)
        self.gain = np.array([output.gain for output in self.outputs], dtype=bool)
        # The slopes of Meyer's capacitances themselves, which are spikes.
        self.steep = np.flatnonzero(
            [self.outputs[o].no_dc and not self.controls[c].rate for o, c in pairs[self._order]]
        )
        self.may_float = any(device.may_float for device in devices)
        self.voltages = np.flatnonzero([not (control.rate or control.floats) for control in self.controls])
        self.flicker_exponents = np.array(
            [d.flicker_exponents.get(i, 1.0) for d in devices for i in range(len(d.noise_branches))]
        )

        def column(field: str) -> Reals:
            return np.array([getattr(control, field) for control in self.controls], dtype=float)[:, None]

        self.start = column("start_v")
        self._knee, self._reverse_knee = column("knee_v"), column("reverse_knee_v")
        self._scale, self._stride = column("scale_v"), column("stride_v")
        self._stride_share = column("stride_share")
        self._breaks_down = bool(np.isfinite(self._reverse_knee).any())
        self._has_strides = bool(np.isfinite(self._stride).any())

    def least_samples(self, order: int) -> int:
        """In a cycle. Meyer's capacitances switch within a fraction of a volt, and so need many."""
        return max(_STEEP_SAMPLES, _STEEP_OVERSAMPLING * order) if len(self.steep) else 0

    def evaluate(self, v: Reals) -> tuple[Reals, Reals]:
        """The outputs and their slopes."""
        values: list[Reals] = []
        slopes: list[Reals] = []
        for device, span in self._devices:
            own_values, own_slopes = device.evaluate(v[span])
            values += own_values
            slopes += own_slopes
        return np.array(values), np.array([slopes[i] for i in self._order])

    def approach(self, v: Reals, previous: Reals) -> tuple[Reals, Reals, Reals, bool]:
        """The outputs at `v` along the tangent at a safe point on the way there from `previous`.

        Gives the outputs, the slopes, that point, and whether it falls short of `v`.
        """
        safe = self._limit(v, previous)
        values, slopes = self.evaluate(safe)
        if safe is v:
            return values, slopes, v, False
        return values + self.change(slopes, v - safe), slopes, safe, True

    def _limit(self, v: Reals, previous: Reals) -> Reals:
        if self._has_strides:
            stride = self._stride + self._stride_share * np.abs(previous)
            if (np.abs(v - previous) > stride).any():
                v = np.clip(v, previous - stride, previous + stride)
        v = self._compress(v, np.maximum(previous, self._knee), self._scale)
        if self._breaks_down:
            v = self._compress(v, np.minimum(previous, self._reverse_knee), -self._scale)
        return v

    @staticmethod
    def _compress(v: Reals, start: Reals, scale: Reals) -> Reals:
        """Stop where an exponential reaches the current that its tangent promised."""
        folds = (v - start) / scale
        if folds.max() <= 1:
            return v
        excess = np.maximum(folds, 1)
        return v - scale * (excess - 1 - np.log(excess))

    def change(self, slopes: Reals, step: Reals) -> Reals:
        """How the outputs move for a small step of the controls."""
        return self._gather @ (slopes * step[self.slope_control])

    def matrix(self, slopes: Reals) -> Reals:
        """One value for each slope, as a matrix from controls to outputs."""
        dense = np.zeros((len(self.outputs), len(self.controls)))
        dense[self.slope_output, self.slope_control] = slopes
        return dense

    @cached_property
    def shunts(self) -> Reals:
        """The matrix of 1 S across each control that has a current of its own, as a junction does."""
        dense = np.zeros((len(self.outputs), len(self.controls)))
        for row, column in zip(self.slope_output, self.slope_control, strict=True):
            output = self.outputs[row]
            if output.branch == self.controls[column].branch and not (output.charge or output.no_dc):
                dense[row, column] = not dense[:, column].any()
        return dense

    def purely_delayed(self, matrix: Reals, frequencies_hz: Reals) -> Complexes:
        """The matrix at each frequency, such that each Bessel filter acts as the delay that it stands for."""
        swept = np.tile(matrix + 0j, (len(frequencies_hz), 1, 1))
        for row, output in enumerate(self.outputs):
            if output.delay_s:
                lag = 2j * np.pi * frequencies_hz * output.delay_s
                swept[:, row] *= (1 + (lag + lag * lag / 3) * (output.delay_s > 0))[:, None]
                swept[:, row, self.slope_control[self.slope_output == row][0]] *= np.exp(-lag)
        return swept

    def noise(self, v: Reals) -> tuple[Reals, Reals]:
        """The white and the flicker density of each noise branch."""
        sources = [source for device, span in self._devices for source in device.noise(v[span])]
        table = np.array([[density + np.zeros(v.shape[1]) for density in source] for source in sources])
        table = table.reshape(len(sources), 2, v.shape[1])
        return table[:, 0], table[:, 1]

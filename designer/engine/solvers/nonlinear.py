"""All of a circuit's semiconductors as one function from controls to outputs."""

from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from designer.engine.models.base import RATE_UNIT_S, Device
from instrument.common.arrays import Complexes, Reals

_STEEP_SAMPLES, _STEEP_OVERSAMPLING = 384, 32


class _Alike:
    """Devices whose formulas differ only in their constants. A NumPy call serves them all at once."""

    def __init__(self, devices: Sequence[tuple[Device, slice]]) -> None:
        self._device, self._span = devices[0]
        self._rows = np.array([np.arange(span.start, span.stop) for _, span in devices], dtype=int).T
        programs = [device.program for device, _ in devices if device.program]
        self._constants = np.hstack([each.constants for each in programs]) if programs[1:] else None

    def __call__(self, v: Reals, values_only: bool) -> Reals:
        """By result and then by device."""
        program, samples = self._device.program, v.shape[1]
        if program is None:
            values, slopes = self._device.evaluate(v[self._span])
            return np.array(values if values_only else [*values, *slopes])
        if self._constants is None:
            return program(v[self._span], values_only)
        inputs = v.take(self._rows, axis=0).reshape(len(self._rows), self._rows.shape[1] * samples)
        return program(inputs, values_only, self._constants).reshape(-1, samples)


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
        groups, _, order = self._grouped
        found = np.concatenate([group(v, False) for group in groups]).take(order, axis=0)
        return found[: len(self.outputs)], found[len(self.outputs) :]

    def values(self, v: Reals) -> Reals:
        """The outputs alone, which for formulas is a fraction of the work."""
        groups, order, _ = self._grouped
        return np.concatenate([group(v, True) for group in groups]).take(order, axis=0)

    @cached_property
    def _grouped(self) -> tuple[list[_Alike], np.ndarray, np.ndarray]:
        """The groups, and where each output lies among their rows: without the slopes, and with them."""
        members: dict[Any, list[int]] = {}
        for n, (device, _) in enumerate(self._devices):
            members.setdefault(device.program.shape if device.program else n, []).append(n)
        outputs = [len(device.outputs) for device, _ in self._devices]
        slopes = [sum(len(each.controls) for each in device.outputs) for device, _ in self._devices]
        first_output, first_slope = [0, *accumulate(outputs)], [0, *accumulate(slopes)]
        ranks = len(self.outputs) + np.argsort(self._order)
        values, both = [], []
        for own in members.values():
            places = [first_output[n] + row for row in range(outputs[own[0]]) for n in own]
            values += places
            both += [*places, *(ranks[first_slope[n] + row] for row in range(slopes[own[0]]) for n in own)]
        groups = [_Alike([self._devices[n] for n in own]) for own in members.values()]
        return groups, np.argsort(values), np.argsort(both)

    @cached_property
    def rates(self) -> tuple[np.ndarray, np.ndarray, Reals]:
        """The controls that are rates of sums of their device's voltages, the others, and those sums.

        Times jω, the matrix gives the first from the second, so Newton's method need not solve for them.
        """
        sums = {}
        for device, span in self._devices:
            if not any(control.rate for control in device.controls):
                continue
            nodes = dict.fromkeys(node for control in device.controls for node in control.branch)
            across = np.array(
                [[(n == c.branch[0]) - (n == c.branch[1]) for n in nodes] for c in device.controls]
            )
            voltages = across * np.array([[not control.rate] for control in device.controls])
            for n in (n for n, control in enumerate(device.controls) if control.rate):
                weights = np.linalg.lstsq(voltages.T, across[n])[0].round(12)
                if np.allclose(weights @ voltages, across[n]):
                    sums[span.start + n] = np.pad(weights, (span.start, len(self.controls) - span.stop))
        others = np.array([n for n in range(len(self.controls)) if n not in sums], dtype=int)
        matrix = np.array([*sums.values()]).reshape(len(sums), len(self.controls))[:, others]
        return np.array([*sums], dtype=int), others, RATE_UNIT_S * matrix

    def approach(self, v: Reals, previous: Reals, rough: bool = False) -> tuple[Reals, Reals, Reals, bool]:
        """The outputs at `v` along the tangent at a safe point on the way there from `previous`.

        Gives the outputs, the slopes, that point, and whether it falls short of `v`. A `rough` tangent takes
        Meyer's capacitances as they are there, as SPICE does: from afar their own slopes only mislead.
        """
        safe = self.limit(v, previous)
        values, slopes = self.evaluate(safe)
        if rough:
            slopes[self.steep] = 0
        if safe is v:
            return values, slopes, v, False
        return values + self.change(slopes, v - safe), slopes, safe, True

    def limit(self, v: Reals, previous: Reals) -> Reals:
        """`v` itself, unless it is too far from `previous` to be safe."""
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
        """The matrix of 1 S across each junction that has a current, and each of Meyer's capacitances."""
        dense = np.zeros((len(self.outputs), len(self.controls)))
        for row, column in zip(self.slope_output, self.slope_control, strict=True):
            output = self.outputs[row]
            if output.branch == self.controls[column].branch and not (output.charge or output.no_dc):
                dense[row, column] = not dense[:, column].any()
        rates, others, sums = self.rates
        for rate, weights in zip(rates, sums, strict=True):
            for row in self.slope_output[self.slopes_of[rate]]:
                if self.outputs[row].no_dc:
                    dense[row, others] = weights / RATE_UNIT_S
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

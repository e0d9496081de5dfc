"""A transistor's small-signal matrices over the bias that may be chosen, so that a fit can move the bias."""

from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from designer.analysis.context import Context
from designer.device.transistor import Terminals
from designer.topologies.powering import Powering
from instrument.common.arrays import Complexes, Reals
from instrument.interface.readings import BiasRequest

_LEAST_CURRENT_SPAN, _LOWER_VOLTS = 1.3, 0.8
_CASCODE_SHARE = 0.4


class BiasTable:
    """Quadratic in the current's root, and in the voltage. Measured data and class C have one entry."""

    def __init__(self, context: Context, powering: Powering, request: BiasRequest | None) -> None:
        self._context, self._powering, search = context, powering, context.scenario.search
        self._terminals = context.transistor.terminals() if request is not None else None
        self.varies = context.has_card and request is not None and request.quiescent_current_a is not None
        self._requests = [request]
        if self.varies:
            assert request is not None and search.quiescent_current_a and search.output_voltage_v
            amps, volts = (
                search.quiescent_current_a,
                np.abs([search.output_voltage_v.min, search.output_voltage_v.max]),
            )
            least_a = min(amps.min, amps.max / _LEAST_CURRENT_SPAN)
            self._roots = np.linspace(np.sqrt(least_a), np.sqrt(amps.max), 3)
            lowest = volts.min() * (_CASCODE_SHARE if context.scenario.matching.stages > 1 else _LOWER_VOLTS)
            self._volts = np.linspace(
                min(max(lowest, 1.0), _LOWER_VOLTS * volts.min()), max(volts.max(), 0.1), 3
            )
            sign = np.copysign(1, request.output_voltage_v)
            self._requests = [
                BiasRequest(float(sign * v), float(root**2)) for root in self._roots for v in self._volts
            ]
        self._entries = lru_cache(maxsize=32)(self._new_entries)

    def at(
        self, request: BiasRequest | None, hertz: Reals, noise: bool = False
    ) -> tuple[Complexes, Complexes | None]:
        return self._linearised([request], hertz, noise)

    def _linearised(
        self, requests: list[BiasRequest | None], hertz: Reals, noise: bool
    ) -> tuple[Complexes, Complexes | None]:
        controls = np.array([self._powering.point(each).controls if each else [] for each in requests])
        return self._context.transistor.linearised(hertz, self._terminals, controls, noise)

    @property
    def operating_points(self) -> tuple[Terminals, Reals]:
        """The card, and its controls for each entry."""
        assert self._terminals is not None
        controls = [self._powering.point(each).controls for each in self._requests if each]
        return self._terminals, np.array(controls)

    def _new_entries(self, key: bytes, noise: bool) -> Complexes | None:
        found = self._linearised(self._requests, np.frombuffer(key), noise)[noise]
        return None if found is None else np.ascontiguousarray(found.transpose(0, 2, 3, 1))

    def entries(self, hertz: Reals, noise: bool = False) -> Complexes | None:
        """(entries, 3, 3, frequencies): admittance, or noise where that is known."""
        return self._entries(hertz.tobytes(), noise)

    def strongest(self, hertz: Reals) -> Complexes:
        """(frequencies, 3, 3), at the most current that it will carry."""
        request, driven_a = self._requests[-1], self._powering.driven_a
        if self._context.has_card and request and driven_a > abs(self._powering.solve(request).output_a):
            request = replace(request, quiescent_current_a=driven_a, input_voltage_v=None)
        return self.at(request, hertz)[0][0]

    def weights(self, amps: Any, volts: Any) -> Reals:
        """(sets, entries). Both are magnitudes, by set."""
        if not self.varies:
            return np.ones((1, 1))
        if (amps == amps[0]).all() and (volts == volts[0]).all():
            amps, volts = amps[:1], volts[:1]
        return (
            _quadratic(np.sqrt(amps), self._roots)[:, :, None] * _quadratic(volts, self._volts)[:, None]
        ).reshape(-1, 9)


def _quadratic(x: Reals, knots: Reals) -> Reals:
    """Lagrange's weights on three even knots."""
    t = np.clip((x - knots[1]) / (knots[2] - knots[1]), -1.5, 1.5)[:, None]
    return t * t * np.array([0.5, -1.0, 0.5]) + t * np.array([-0.5, 0.0, 0.5]) + np.array([0.0, 1.0, 0.0])

"""Two bias supplies that hold their voltage until they reach their current limit."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from instrument.interface.bench import Side

Volts = tuple[float, float]
_DEFAULT_LIMIT_A = 0.1
_FOLD_TOLERANCE = 1e-6  # of the set voltage


@dataclass
class SimulatedSupply:
    volts: float = 0.0
    limit_a: float = _DEFAULT_LIMIT_A
    on: bool = False

    @property
    def output_v(self) -> float:
        """Switched off, it holds its terminals at zero."""
        return self.volts if self.on else 0.0


def fold_back(
    supplies: Sequence[SimulatedSupply], volts: Volts, amps_at: Callable[[Volts], Sequence[float]]
) -> Volts:
    """The terminal voltages: `volts`, each drawn toward zero as far as its current limit needs."""
    for side in Side:
        if supplies[side].on and volts[side] and abs(amps_at(volts)[side]) > supplies[side].limit_a:
            volts = _fold_one(side, supplies[side].limit_a, volts, amps_at)
    # A lower collector voltage sends more current into the base, so look at the input once more.
    near = supplies[Side.INPUT]
    if near.on and volts[0] and abs(amps_at(volts)[0]) > near.limit_a * 1.01:
        volts = _fold_one(Side.INPUT, near.limit_a, volts, amps_at)
    return volts


def _fold_one(side: Side, limit_a: float, volts: Volts, amps_at: Callable[[Volts], Sequence[float]]) -> Volts:
    from scipy.optimize import brentq

    def scaled(share: float) -> Volts:
        return (volts[0], volts[1] * share) if side else (volts[0] * share, volts[1])

    def excess(share: float) -> float:
        # Current that the other supply drives backward through this one is no reason to stop here.
        return amps_at(scaled(share))[side] * direction - limit_a

    direction = 1 if amps_at(volts)[side] > 0 else -1
    if direction * volts[side] < 0:
        return volts  # it sinks the current, and a lower voltage would only draw more
    return scaled(0.0 if excess(0.0) >= 0 else brentq(excess, 0.0, 1.0, xtol=_FOLD_TOLERANCE))

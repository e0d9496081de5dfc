"""Powering a bench down from any state, and reading back that it worked."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import pairwise

import numpy as np

from instrument.errors import LoadsmithError, ShutdownUnconfirmed
from instrument.interface.bench import Bench, BiasSupplies, Meter, Side, Sources, SupplyReading
from instrument.interface.limits import BiasPlan

Reader = Callable[[Side], SupplyReading]
_ATTEMPTS = 3
_ABREAST_V = 0.05
_UNWATCHED_V = 0.25  # by which both supplies move together between two looks at the input's
_DISCHARGED_V = 0.5
_DISCHARGE_WAIT_S = 0.3


def shut_down(bench: Bench, plan: BiasPlan | None) -> None:
    """RF off, device cut off, output supply off, and only then the input supply.

    Every step is tried whatever became of the others, except that the input stays up, holding the
    device off, while the output may be live. An interrupt is held back until the end.
    """
    interrupts: list[BaseException] = []
    causes: list[str] = []

    def attempt(step: Callable[[], bool | None]) -> bool:
        for _ in range(_ATTEMPTS):
            try:
                if step() is not False:
                    return True
            except (KeyboardInterrupt, SystemExit) as interrupt:
                interrupts.append(interrupt)
            except Exception as error:  # whatever it was, the next step matters more
                causes.append(str(error) or repr(error))
        return False

    doubts = []
    for side in Side:
        if not attempt(partial(_source_off, bench, side)):
            doubts.append(f"the {side.name.lower()} source may still be on")
    if Meter.SUPPLIES in bench.info.meters:
        if plan is not None and plan.symmetric:
            attempt(partial(_lower_both, bench, plan))
        elif plan is not None:
            attempt(partial(bench.set_supply, Side.INPUT, plan.off_voltage))
        attempt(partial(bench.set_supply, Side.OUTPUT, 0.0))
        if not attempt(partial(_supply_off, bench, Side.OUTPUT)):
            doubts.append("the output supply may still be on, so the input supply was left on")
        elif not attempt(partial(_supply_off, bench, Side.INPUT)):
            doubts.append("the input supply may still be on")
    if Meter.BRIDGES in bench.info.meters:
        for side in Side:
            attempt(partial(bench.set_reference, side, None))  # a reference never reaches the device
    if doubts:
        raise ShutdownUnconfirmed(
            f"THE BENCH MAY STILL BE POWERED: {'; '.join(doubts)}. "
            "Switch it off by hand: RF first, then the output supply, and the input supply last."
            + (f"\nCause: {causes[0]}" if causes else "")
        )
    if interrupts:
        raise interrupts[0]


def live_supplies(bench: Bench) -> list[str]:
    """Each bias supply that says it is on, in words. One that does not answer is left to `shut_down`."""
    live = []
    for side in Side if Meter.SUPPLIES in bench.info.meters else ():
        with suppress(LoadsmithError):
            if (found := bench.read_supply(side)).on:
                live.append(
                    f"the {side.name.lower()} supply at {found.volts:.3g} V, {1e3 * abs(found.amps):.3g} mA"
                )
    return live


def _move_both(bench: BiasSupplies, start_v: float, end_v: float) -> None:
    """Both supplies in step, so that an open channel between them carries next to nothing."""
    for volts in np.linspace(start_v, end_v, math.ceil(abs(end_v - start_v) / _ABREAST_V) + 1)[1:]:
        for side in Side:
            bench.set_supply(side, float(volts))


def move_both_watched(bench: BiasSupplies, start_v: float, end_v: float, read: Reader | None = None) -> None:
    """It stops where the input's supply trips, since the drain must not go on alone."""
    stages = np.linspace(start_v, end_v, math.ceil(abs(end_v - start_v) / _UNWATCHED_V) + 1).tolist()
    for from_v, to_v in pairwise(stages):
        _move_both(bench, from_v, to_v)
        if not (read or bench.read_supply)(Side.INPUT).on:
            return


def _lower_both(bench: BiasSupplies, plan: BiasPlan) -> None:
    if not bench.read_supply(Side.INPUT).on:  # there is nothing to keep in step with
        return
    output = bench.read_supply(Side.OUTPUT)
    volts = math.copysign(min(abs(output.volts), abs(plan.off_voltage)), plan.off_voltage) * output.on
    for side in Side:
        bench.set_supply(side, volts)
    move_both_watched(bench, volts, 0.0)


def _source_off(bench: Sources, side: Side) -> bool:
    bench.set_source(side, None)
    return not bench.source_is_on(side)


def _supply_off(bench: BiasSupplies, side: Side) -> bool:
    bench.switch_supply(side, False)
    for _ in range(4):
        reading = bench.read_supply(side)
        if reading.on:
            return False
        if side is Side.INPUT or abs(reading.volts) < _DISCHARGED_V:
            return True
        time.sleep(_DISCHARGE_WAIT_S)
    return False

"""Puts a device's model between the simulated bench's tuners."""

from typing import Any

from designer.device.card_mount import TransistorMount
from designer.device.touchstone_mount import MeasuredMount
from designer.engine.measured import MeasuredStage
from designer.engine.stage import Stage
from instrument.simulated.mount import Mount, as_mount


def mount(model: Any, input_feed_ohm: float = 0.0, quick_oscillation: bool = False) -> Mount:
    """`quick_oscillation` suits an amplifier: any oscillation is a fault, and is solved roughly."""
    if isinstance(model, Stage):
        return TransistorMount(model, input_feed_ohm, quick_oscillation)
    return MeasuredMount(model) if isinstance(model, MeasuredStage) else as_mount(model)

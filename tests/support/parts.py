"""Made-up parts, each as a stage and as the same card for ngspice."""

from functools import cache
from pathlib import Path

from designer.engine.spice.library import Library
from designer.engine.spice.writer import subcircuit
from designer.engine.stage import Stage
from tests.support import judge

FILE = Path(__file__).parents[1] / "circuit/parts.lib"
COMMON_BASE = ("output", "common", "input")
# The quiescent current and the output voltage.
BIASES = {
    "npn": (0.015, 3.0),
    "pnp": (0.012, -4.0),
    "guarded": (0.015, 3.0),
    "statz": (0.03, 3.0),
    "gan": (0.15, 28.0),
    "hot_hemt": (0.035, 4.0),
}
library = cache(Library)


def biased(name, feed_ohm=0.0, **options):
    stage = Stage(library(FILE).part(name), **options)
    return stage, stage.bias_for_current(*BIASES[name], feed_ohm)


def card(stage):
    """As written in the file, except for the Angelov model, which ngspice runs only as exported."""
    text = judge.vendor_card(FILE, stage.part.name).text
    if "angelov" in text:
        text = subcircuit(stage.part, stage.part.name)
    return judge.Card(text, stage.part.name, stage.pins, stage.temperature_c)

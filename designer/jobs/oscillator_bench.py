"""How the simulated bench is fitted out for an oscillator, where the scenario does not say."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import product

from designer.device.load import Device
from designer.engine.solvers.dc import OperatingPoint
from designer.engine.stage import Stage
from designer.scenario.model import Scenario
from instrument.common.arrays import Complexes, Reals
from instrument.errors import SolveError
from instrument.interface.bench import Side
from instrument.interface.simulation_options import SimulationOptions
from instrument.simulated.fixtures import fixture_half

_FIXTURES = ("shunt", "choked")  # the first leaves the tuners most reach
_FIXTURE_KEYS = {"fixture", "input_fixture", "output_fixture"}


def fitted_for_oscillator(
    scenario: Scenario, device: Device, options: SimulationOptions
) -> SimulationOptions:
    """With the narrow diplexer, and the fixture in which the device is quietest between 50 Ω ports."""
    given = scenario.document.get("simulation", {}).keys()
    if "diplexer" not in given:
        options = replace(options, diplexer="narrow")
    if not isinstance(stage := device.model, Stage) or _FIXTURE_KEYS & given:
        return options
    points = list(_biases(scenario, stage))

    def restless(options: SimulationOptions) -> int:
        source, load = (fixture_half(side, options, scenario.frequencies_hz) for side in Side)

        def seen(hertz: Reals) -> tuple[Complexes, Complexes]:
            return source(hertz).s22, load(hertz).s22

        return sum(not stage.stability(point, seen).stable for point in points)

    return min((replace(options, fixture=kind) for kind in _FIXTURES), key=restless)


def _biases(scenario: Scenario, stage: Stage) -> Iterator[OperatingPoint]:
    """At the middle and the ends of the search's ranges."""
    search, feed_ohm = scenario.search, scenario.device.input_feed_ohm
    volts, opening = search.output_voltage_v, search.quiescent_current_a or search.input_voltage_v
    if volts is None or opening is None:
        return
    solve = stage.bias_for_current if search.quiescent_current_a else stage.bias
    corners = product((opening.min, opening.max), (volts.min, volts.max))
    for pair in dict.fromkeys([(opening.middle, volts.middle), *corners]):
        with suppress(SolveError):
            yield solve(*pair, feed_ohm)

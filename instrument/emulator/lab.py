"""The cables between the emulated instruments and the simulated bench."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from instrument.common.units import from_db
from instrument.emulator.faults import Health
from instrument.errors import MeasurementError
from instrument.interface.bench import Side, Signal, SupplyReading
from instrument.interface.limits import Range
from instrument.simulated.bench import SimulatedBench

# Path losses in dB. They all differ, so that a driver that mixes two up reads wrongly.
SOURCE_LOSS = (-30.0, -29.0)  # amplifiers
SECOND_SOURCE_LOSS = -24.0
REFERENCE_LOSS = (9.0, 11.0)
INPUT_POWER_LOSS = 20.0
POWER_LOSS = 30.0
SPECTRUM_LOSS = 3.0
NOISE_SOURCE_LOSS = 0.3
NOISE_METER_LOSS = 0.5
ENR_DB = 15.2
ANALYSER_NOISE_FIGURE_DB = 8.0
DETECTOR_VOLTS_PER_WATT = (-500.0, -470.0)
DETECTOR_OFFSET_V = (0.0002, -0.0001)

_SIDES = tuple(Side)
_SMALLEST_LIMIT_A = 1e-12
_NOISE_SOURCE_V = Range(26.0, 30.0)


@dataclass(eq=False)
class RfOutput:
    """A generator channel's connector."""

    hertz: float = 1e9
    level_dbm: float = -110.0
    phase_deg: float = 0.0
    on: bool = False

    def state(self, bench_hz: float) -> tuple[float, ...]:
        return (bench_hz, self.hertz, self.level_dbm, self.phase_deg) if self.on else ()


class SupplyMoment(NamedTuple):
    """What the bias supplies were set to put on the device, signed, from one message on."""

    message: int
    input_v: float
    output_v: float
    input_on: bool
    output_on: bool


class Rail:
    """A DC output's terminals, with nothing on them."""

    def __init__(self) -> None:
        self.volts, self.limit_a, self.on, self.tripped = 0.0, 1.0, False, False

    def stuck(self, volts: float) -> bool:
        """Whether it ignores this change of voltage."""
        return False

    def apply(self, volts: float, limit_a: float, on: bool) -> None:
        self.volts, self.limit_a, self.on = volts, limit_a, on
        self.tripped = self.tripped and not on

    def trip(self) -> None:
        self.apply(self.volts, self.limit_a, False)
        self.tripped = True

    @property
    def output_v(self) -> float:
        return self.volts if self.on else 0.0

    def read(self) -> SupplyReading:
        return SupplyReading(self.output_v, 0.0, self.on)


class ControlRail(Rail):
    """On one of a tuner's stubs."""

    def __init__(self, lab: "Lab") -> None:
        super().__init__()
        self._lab = lab

    def stuck(self, volts: float) -> bool:
        return volts != self.volts and self._lab.tuner_sticks()


class BiasRail(Rail):
    """On the device. A sign of -1 is a channel wired in reverse."""

    def __init__(self, lab: "Lab", side: Side, sign: int) -> None:
        super().__init__()
        self._lab, self._side, self.sign = lab, side, sign

    def apply(self, volts: float, limit_a: float, on: bool) -> None:
        super().apply(volts, limit_a, on)
        bench = self._lab.bench
        bench.set_current_limit(self._side, max(limit_a, _SMALLEST_LIMIT_A))
        bench.set_supply(self._side, self.sign * volts)
        bench.switch_supply(self._side, on)
        self._lab.log_supplies()

    def read(self) -> SupplyReading:
        found = self._lab.settled().read_supply(self._side)
        health = self._lab.health["ammeter" if self._side is Side.OUTPUT else "input ammeter"]
        amps = health.shown(found.amps * health.gain(abs(found.amps)))
        return SupplyReading(self.sign * found.volts, self.sign * amps, found.on, found.limited)


class Lab:
    def __init__(self, bench: SimulatedBench, signs: tuple[int, int]) -> None:
        self.bench = bench
        self.source_loss, self.spectrum_loss = SOURCE_LOSS, SPECTRUM_LOSS
        self.health: dict[str, Health] = defaultdict(Health)  # by the meter's name in the bench file
        self.swapped = False  # the network analyser's two cables
        self.sources, self.references = (RfOutput(), RfOutput()), (RfOutput(), RfOutput())
        self.second_source = RfOutput()
        self.bias = [BiasRail(self, side, signs[side]) for side in Side]
        self.controls = [[ControlRail(self) for _ in tuner.controls] for tuner in bench.info.tuners]
        self.noise_source = Rail()
        self.motors: list[Callable[[], None]] = []  # each ends its tuner's move, if that is due
        self.messages = 0
        self.supply_log = [SupplyMoment(0, 0.0, 0.0, False, False)]
        self.overloads: float = 0  # readings still to be spoilt
        self.stuck_moves: float = 0
        self._passed_on: dict[object, object] = {}

    @property
    def noise_source_is_hot(self) -> bool:
        return self.noise_source.output_v in _NOISE_SOURCE_V

    def settled(self) -> SimulatedBench:
        """The bench, brought up to date with generators and tuners. Only a reading needs that."""
        bench, info, wanted_hz = self.bench, self.bench.info, self.sources[Side.INPUT].hertz
        hertz = min(bench.frequencies_hz, key=lambda point: abs(point - wanted_hz))
        bench.set_frequency(hertz)
        for finish in self.motors:
            finish()
        for side in _SIDES:
            source, reference = self.sources[side], self.references[side]
            if self._is_new(source, source.state(hertz)):
                bench.set_source(side, _signal(source, self.source_loss[side], hertz, info.source_dbm))
            if self._is_new(reference, reference.state(hertz)):
                bench.set_reference(side, _signal(reference, REFERENCE_LOSS[side], hertz, info.reference_dbm))
            if self._is_new(side, volts := [rail.output_v for rail in self.controls[side]]):
                bench.set_tuner(side, tuple(map(Range.clip, info.tuners[side].controls, volts)))
        bench.set_second_source(_signal(self.second_source, SECOND_SOURCE_LOSS, hertz, info.source_dbm))
        return bench

    def _is_new(self, part: object, state: object) -> bool:
        before, self._passed_on[part] = self._passed_on.get(part), state
        return state != before

    def noise_chain(self, hertz: float, output_loss_db: float) -> tuple[float, float]:
        """Noise factor and gain from the noise source to a receiver behind that loss."""
        bench = self.settled()
        bench.set_frequency(hertz)
        gain = bench.truth.chain_gain()
        if not gain:
            raise MeasurementError("Nothing passes from the noise source to the receiver.")
        before, after = from_db(NOISE_SOURCE_LOSS), from_db(output_loss_db)
        return before * (from_db(bench.read_noise_figure()) + (after - 1) / gain), gain / before / after

    def overloaded(self) -> bool:
        """Whether an injected overload spoils this reading."""
        spoilt, self.overloads = self.overloads > 0, max(0, self.overloads - 1)
        return spoilt

    def tuner_sticks(self) -> bool:
        stuck, self.stuck_moves = self.stuck_moves > 0, max(0, self.stuck_moves - 1)
        return stuck

    def detector_volts(self, side: Side) -> float:
        watts = math.inf if self.overloaded() else self.settled().read_detector(side)
        health = self.health[f"{side.name.lower()} detector"]
        watts = health.shown(watts * health.gain(abs(watts) ** 0.5) ** 2) if math.isfinite(watts) else watts
        return watts * DETECTOR_VOLTS_PER_WATT[side] + DETECTOR_OFFSET_V[side]

    def log_supplies(self) -> None:
        near, far = self.bias
        moment = SupplyMoment(
            self.messages, near.sign * near.output_v, far.sign * far.output_v, near.on, far.on
        )
        if moment[1:] != self.supply_log[-1][1:]:
            self.supply_log.append(moment)


def _signal(output: RfOutput, loss_db: float, bench_hz: float, levels_dbm: Range) -> Signal | None:
    level_dbm = round(output.level_dbm - loss_db, 9)
    if not output.on or level_dbm < levels_dbm.min:
        return None
    return Signal(min(level_dbm, levels_dbm.max), output.phase_deg, offset_hz=output.hertz - bench_hz)

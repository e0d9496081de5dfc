"""What every bench offers: raw settings in, raw instrument readings out.

    source - tuner - bridge - fixture - DEVICE - fixture - bridge - tuner - source, meters
    `------------ INPUT side -------'          `------------ OUTPUT side --------------'

Nothing here is calibrated. A source's level holds at its tuner's outer port, and so do the meters'
readings. The coaxial planes lie between bridge and fixture. Only the guard calls a bench.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from enum import IntEnum, StrEnum
from typing import Protocol

from instrument.interface.kit import Kit
from instrument.interface.limits import Range

# Shows the operator an instruction, and returns once it has been carried out.
Operator = Callable[[str], None]
# One value for each of a tuner's controls: volts, or motor steps.
Controls = tuple[float, ...]


class Side(IntEnum):
    INPUT = 0
    OUTPUT = 1

    @property
    def other(self) -> "Side":
        return Side(1 - self)


class Standard(StrEnum):
    SHORT = "short"  # a sliding short on each coaxial plane, `length_m` of air line behind it
    KIT_SHORT = "kit-short"  # a calibration kit's short, open or load on each coaxial plane
    KIT_OPEN = "kit-open"
    KIT_LOAD = "kit-load"
    SENSOR = "sensor"  # the power meter, moved to the input's coaxial plane
    THRU = "thru"  # the coaxial planes joined
    AIR_LINE = "air-line"  # a verification line between the coaxial planes
    FIXTURE_MATCH = "fixture-match"  # each fixture half ends in a matched microstrip
    FIXTURE_THRU = "fixture-thru"  # the halves joined
    FIXTURE_LINE = "fixture-line"  # the halves with `length_m` of line between them
    FIXTURE_REFLECT = "fixture-reflect"  # each half ends in the same short
    DEVICE = "device"


@dataclass(frozen=True)
class Connection:
    standard: Standard
    length_m: float = 0.0  # electrical length, as in air
    inner_diameters_m: tuple[float, float] | None = None  # an air line's, at its two ends; outer 3.5 mm
    swapped: bool = False  # the analyser's two cables exchanged, where it drives from one port only


class Meter(StrEnum):
    SUPPLIES = "supplies"
    BRIDGES = "bridges"
    WAVE_RECEIVERS = "wave receivers"
    POWER = "power meter"
    INPUT_POWER = "input power meter"
    SPECTRUM = "spectrum analyser"
    NOISE = "noise figure meter"


@dataclass(frozen=True)
class TunerInfo:
    controls: tuple[Range, ...] = ()  # none where that side has no tuner
    unit: str = "V"  # or "steps", or "polar" where its controls are |Γ| and degrees
    map_file: str | None = None  # a maker's characterisation, to use in place of measuring one
    map_port: int = 1  # the file's port that faces the device. A bench with receivers finds that out
    by_hand: bool = False

    @property
    def slide_screw(self) -> bool:
        """Whether it is a carriage, the first control, and one probe."""
        moving = [not span.fixed for span in self.controls]
        return self.unit == "steps" and sum(moving) == 2 and moving[0]


@dataclass(frozen=True)
class BenchInfo:
    """What the instruments' data sheets and the lab's notes say."""

    identity: str  # a calibration is valid for one identity
    simulated: bool
    meters: frozenset[Meter]
    tuners: tuple[TunerInfo, TunerInfo]
    frequency_hz: Range
    source_dbm: Range
    reference_dbm: Range  # a bridge reference's level at its detector; attenuation counts from the top
    detector_full_scale_w: float
    phase_sign: tuple[int, int] = (1, 1)  # the sign in (5), set by each bridge's wiring
    by_hand: bool = False  # a person makes the connections, so they should be few
    two_signals: bool = True  # both sources can be on at once, with a set phase between them
    probe_max_dbm: float = math.inf  # the most from the output's source
    input_supply: bool = True  # without one, the input's bias tee is grounded
    output_supply: tuple[tuple[float, float], ...] = ()  # the volts and amperes that it can give together
    kit: Kit | None = None  # short, open, load and thru, in place of the sliding short
    # An analyser that corrects its own readings: the 95 % radius of what that leaves. It needs no standards.
    corrected_to: float | None = None
    one_path: bool = False  # it drives from one port only
    fixture_files: tuple[str, str] | None = None  # the lab's own two halves
    second_source: bool = False  # it joins the input's, for two tones
    analyser_attenuates: bool = True  # on command

    @property
    def vector(self) -> bool:
        return bool(self.meters & {Meter.BRIDGES, Meter.WAVE_RECEIVERS})

    @property
    def tuned(self) -> tuple[Side, ...]:
        return tuple(side for side in Side if self.tuners[side].controls)


@dataclass(frozen=True)
class Signal:
    """The state of a source or of a bridge's reference."""

    level_dbm: float
    phase_deg: float = 0.0
    # Modulated signals share one envelope. A demodulated reading holds their part alone.
    modulated: bool = False
    offset_hz: float = 0.0  # from the bench's frequency
    # Makes it two tones this far apart, each at its level. A stored calibration knows a signal by its repr.
    spacing_hz: float = field(default=0.0, repr=False)

    @property
    def tones(self) -> tuple["Signal", "Signal | None"]:
        """What the side's own source sends, and what its second one does."""
        if not self.spacing_hz:
            return self, None
        lower = replace(self, offset_hz=self.offset_hz - self.spacing_hz / 2, spacing_hz=0.0)
        return lower, replace(lower, offset_hz=lower.offset_hz + self.spacing_hz)


@dataclass(frozen=True)
class SupplyReading:
    volts: float
    amps: float  # signed, out of the supply
    on: bool
    limited: bool = False  # at its current limit, or tripped


@dataclass(frozen=True)
class Tone:
    frequency_hz: float
    level_dbm: float


class Sources(Protocol):
    def set_frequency(self, hertz: float) -> None: ...
    def set_source(self, side: Side, signal: Signal | None) -> None: ...  # None switches it off
    def source_is_on(self, side: Side) -> bool: ...  # read back from the instrument


class Tuners(Protocol):
    def set_tuner(self, side: Side, controls: Controls) -> None: ...


class BiasSupplies(Protocol):
    def set_current_limit(self, side: Side, amps: float) -> None: ...
    def set_supply(self, side: Side, volts: float) -> None: ...
    def switch_supply(self, side: Side, on: bool) -> None: ...
    def read_supply(self, side: Side) -> SupplyReading: ...


class WaveMeters(Protocol):
    """Bridges, each with a reference and a detector, or a network analyser's receivers."""

    def set_reference(self, side: Side, signal: Signal | None) -> None: ...  # None switches it off

    def read_detector(self, side: Side, demodulated: bool = False) -> float:
        """A bridge detector's power in watts; infinite when overloaded.

        Demodulated: its component at twice the modulation rate, scaled so that a modulated wave
        alone reads as it would unmodulated. That may be negative.
        """

    def read_waves(self, side: Side, offset_hz: float = 0.0) -> tuple[complex, complex]:
        """Raw forward and backward receiver waves, in one phase frame for both sides."""


class OutputMeters(Protocol):
    def read_power(self) -> float: ...  # watts, summed over all frequencies
    def read_input_power(self) -> float: ...  # watts toward the input tuner's outer port
    def read_spectrum(self, start_hz: float, stop_hz: float) -> Tone | None: ...  # the strongest, if any
    def weakest_tone_dbm(self) -> float: ...  # that the last sweep would have shown
    def read_phase_noise(self, carrier_hz: float, offset_hz: float) -> float: ...  # dBc/Hz

    def read_level(self, hertz: float, span_hz: float, peak_dbm: float, more_db: float) -> float | None:
        """In dBm, of the strongest tone in a narrow span, if any.

        The analyser has `more_db` of attenuation beyond what a signal with this peak needs. Where it has not
        so much, it raises `Refused`.
        """

    def read_noise_figure(self) -> float:
        """Decibels, from the input tuner's outer port to the output tuner's, receiver taken out."""

    def noise_gain_db(self) -> float | None:
        """The gain between those ports that came with the last noise figure, if the meter gives one."""


class Bench(Sources, Tuners, BiasSupplies, WaveMeters, OutputMeters, Protocol):
    """`info` says which of these parts a bench has, and the guard asks for no other.

    Every method raises `BenchFault` where an instrument fails. On a simulated bench, a reading raises
    `SolveError` where the state cannot be solved.
    """

    @property
    def info(self) -> BenchInfo: ...
    def connect(self, connection: Connection) -> None: ...
    def close(self) -> None: ...

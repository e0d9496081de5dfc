"""A profile: one instrument model's commands, role by role. Profiles are data; see profiles/."""

from dataclasses import dataclass
from pathlib import Path

from instrument.interface.limits import Range
from instrument.visa.script import Parameter, Script, Toggle

SHIPPED = Path(__file__).parents[1] / "profiles"


def shipped_profiles() -> list[str]:
    return sorted(path.stem for path in SHIPPED.glob("*.toml"))


@dataclass(frozen=True)
class LinkProfile:
    dialect: str
    terminator: str
    timeout_s: float
    settle_s: float
    identify: Script
    serial: str  # finds the serial number, where the identity is not in *IDN?'s form
    clear: Script
    error: Script
    done: Script  # waits until settings have taken effect
    self_test: Script
    greeting: Script
    prompt: str
    unprompted: str
    refusal: str


@dataclass(frozen=True)
class GeneratorProfile:
    channels: tuple[str, ...]
    frequency_range: Range
    level_range: Range
    radians: bool
    setup: Script
    frequency: Parameter
    level: Parameter
    phase: Parameter
    output: Toggle


@dataclass(frozen=True)
class Status:
    """A status word, the last field of its reply, and what its masked values mean."""

    get: Script
    mask: int
    limited: frozenset[int]
    dead: frozenset[int]


@dataclass(frozen=True)
class SupplyProfile:
    channels: dict[str, Range]
    shared_switch: bool
    voltage: Parameter
    current_limit: Parameter
    output: Toggle
    measure: Script
    status: Status


@dataclass(frozen=True)
class DacProfile:
    channels: dict[str, Range]
    voltage: Parameter


@dataclass(frozen=True)
class Lookup:
    """A query, and patterns that find a whole number in its reply."""

    get: Script
    patterns: tuple[str, ...]


@dataclass(frozen=True)
class TunerProfile:
    travel_time_s: float
    move: Script
    position: Lookup
    moving: Lookup
    home: Script
    homing: Lookup


@dataclass(frozen=True)
class VoltmeterProfile:
    setup: Script
    read: Script


@dataclass(frozen=True)
class PowerMeterProfile:
    setup: Script
    zero: Script
    frequency: Parameter
    read: Script


@dataclass(frozen=True)
class SpectrumProfile:
    frequency_range: Range
    tone_margin_db: float
    setup: Script
    centre: Parameter
    span: Parameter
    trace: Script
    trace_has_frequencies: bool
    count: Script
    density: Script
    noise_source: Toggle | None


@dataclass(frozen=True)
class NoiseMeterProfile:
    setup: Script
    frequency: Parameter
    enr: Parameter
    read: Script


@dataclass(frozen=True)
class ReceiverProfile:
    watts_per_unit: float
    setup: Script
    frequency: Parameter
    read: Script


@dataclass(frozen=True)
class Profile:
    name: str
    tried_on_hardware: bool
    models: tuple[str, ...]
    link: LinkProfile
    generator: GeneratorProfile | None = None
    supply: SupplyProfile | None = None
    dac: DacProfile | None = None
    tuner: TunerProfile | None = None
    voltmeter: VoltmeterProfile | None = None
    power_meter: PowerMeterProfile | None = None
    spectrum: SpectrumProfile | None = None
    noise_meter: NoiseMeterProfile | None = None
    receivers: ReceiverProfile | None = None
    switch: bool = False

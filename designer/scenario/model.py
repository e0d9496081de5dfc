"""A scenario as typed, checked values, in SI units except where a name or a spec line says dB."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from designer.scenario.board import BoardOptions
from designer.scenario.matching import MatchingOptions
from designer.scenario.spec import SpecLine
from instrument.interface.limits import DeviceType, Limits, Range
from instrument.interface.measurement_options import MeasurementOptions
from instrument.interface.simulation_options import SimulationOptions

_USUAL_SPACING_HZ = 1e6


@dataclass(frozen=True)
class DeviceTable:
    file: Path | None = None
    part: str | None = None
    pins: tuple[str, ...] | None = None
    type: DeviceType | None = None
    pinch_off_v: float | None = None
    input_feed_ohm: float = 0.0
    common_lead_h: float = 0.0
    temperature_c: float = 27.0
    confined: bool = False  # an upload: it may include nothing outside its own folder
    given: tuple[str, ...] = ()  # of `common_lead` and `input_feed`, those that the scenario has
    measured: tuple[Path, ...] = ()  # the card is fitted to these

    @property
    def fixes_feedback(self) -> bool:
        """Whether an oscillator's configuration is the scenario's own, and not loadsmith's to choose."""
        return self.pins is not None and ("common_lead" in self.given or self.common_lead_h > 0)


@dataclass(frozen=True)
class VaractorTable:
    file: Path
    part: str | None
    voltage_v: Range  # reverse


@dataclass(frozen=True)
class SearchTable:
    output_voltage_v: Range | None = None
    quiescent_current_a: Range | None = None
    input_voltage_v: Range | None = None
    drive_dbm: Range | None = None
    budget: int = 300  # measurements for each frequency
    maximise: str | None = None  # a spec line's name: go on past "met" to improve it
    minimise: str | None = None
    maximise_in_circuit: str | None = None  # `maximise`, where that is IP3 or P1dB: the synthesis pursues it


@dataclass(frozen=True)
class Scenario:
    name: str
    kind: Literal["amplifier", "oscillator"]
    # For an oscillator, the middle of its window; the window itself is the spec line "frequency".
    frequencies_hz: tuple[float, ...]
    spec: tuple[SpecLine, ...]
    device: DeviceTable = field(default_factory=DeviceTable)
    search: SearchTable = field(default_factory=SearchTable)
    limits: Limits = field(default_factory=Limits)
    matching: MatchingOptions = field(default_factory=MatchingOptions)
    measurement: MeasurementOptions = field(default_factory=MeasurementOptions)
    simulation: SimulationOptions = field(default_factory=SimulationOptions)
    path: Path | None = None
    overridden: tuple[str, ...] = field(default=(), compare=False)  # dotted keys that `--set` gave
    # The file's tables with overrides applied: what a run folder keeps, and the app edits.
    document: Mapping[str, Any] = field(default_factory=dict, compare=False, repr=False)
    temperature_c: Range | None = None  # every line must hold across it
    varactor: VaractorTable | None = None  # a VCO's
    board: BoardOptions = field(default_factory=BoardOptions)

    @property
    def tone_spacing_hz(self) -> float:
        usual = min(_USUAL_SPACING_HZ, self.frequencies_hz[0] / 50)
        return next((line.spacing_hz for line in self.spec if line.spacing_hz), usual)

    def line(self, name: str) -> SpecLine | None:
        return next((line for line in self.spec if line.name == name), None)

"""What the guard must know about the device."""

from dataclasses import dataclass
from enum import StrEnum


class DeviceType(StrEnum):
    NPN = "npn"
    PNP = "pnp"
    DEPLETION_FET = "depletion-fet"
    ENHANCEMENT_FET = "enhancement-fet"


@dataclass(frozen=True)
class Range:
    """A closed interval. Equal ends mean a fixed value."""

    min: float
    max: float

    @property
    def fixed(self) -> bool:
        return self.min == self.max

    @property
    def middle(self) -> float:
        return (self.min + self.max) / 2

    def clip(self, value: float) -> float:
        return min(max(value, self.min), self.max)

    def __contains__(self, value: float) -> bool:
        slack = 1e-9 * max(abs(self.min), abs(self.max))  # rounding, not tolerance
        return self.min - slack <= value <= self.max + slack


@dataclass(frozen=True)
class Limits:
    """The device's hard limits, in SI units. Currents are DC magnitudes."""

    output_current: float | None = None
    input_current: float | None = None
    dissipation: float | None = None
    input_voltage: Range | None = None
    peak_output_voltage: float | None = None


# The figure that each upper limit is held against.
LIMITED_FIGURES = {
    "output_current": "output_current_a",
    "input_current": "input_current_a",
    "dissipation": "dissipation_w",
    "peak_output_voltage": "peak_output_voltage_v",
}


@dataclass(frozen=True)
class BiasPlan:
    """How the input supply turns the device on."""

    off_voltage: float  # the input voltage that holds it off
    direction: int  # +1 where a higher input voltage gives more current, else -1
    bipolar: bool
    input_feed_ohm: float = 0.0
    input_carries_output_current: bool = False  # common base or gate
    input_holds_off: bool = True  # not so for a simulated second stage, which has a bias of its own
    one_supply: bool = False  # the input is grounded, so only the output's supply turns the device off
    conducts_within_v: float | None = None  # of `off_voltage`, for any sound FET of its type

    @property
    def symmetric(self) -> bool:
        """A depletion FET with its gate grounded: it is off only while both ports are past `off_voltage`."""
        return self.input_carries_output_current and not self.bipolar and self.off_voltage != 0

"""What is asked of a calibrated bench, and what it answers. All at the device's planes, in 50 Ω."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, Protocol

from instrument.common.arrays import Complexes, Reals
from instrument.interface.bench import Controls, Side

SMALL_SIGNAL = -math.inf  # as a drive to be measured at: the rig finds one that leaves the device linear
NEAR_LIMIT = (
    "near_limit"  # a ramp stopped short of a limit, and the figures are those of the drive it reached
)


def efficiencies(drive_w: Any, output_w: Any, dc_w: Any) -> dict[str, Any]:
    """Power-added and DC efficiency under their keys, for numbers or arrays. An oscillator has no drive."""
    return {"efficiency_pct": 100 * (output_w - drive_w) / dc_w, "dc_efficiency_pct": 100 * output_w / dc_w}


class Method(StrEnum):
    CLASSICAL = "classical"
    TWO_SIGNAL = "two-signal"
    MODIFIED = "modified"
    ADEQUATE = "adequate"
    # What is left where a bench cannot do those four.
    ONE_SIGNAL = "one-signal"  # one source at a time, corrected for the sides' reflections
    SCALAR = "scalar"  # fitted to gains alone, so the phase of S21 is not known


METHODS = (Method.CLASSICAL, Method.TWO_SIGNAL, Method.MODIFIED, Method.ADEQUATE)  # that a user can choose


@dataclass(frozen=True)
class BiasRequest:
    """The output voltage, with either a quiescent current or an input voltage."""

    output_voltage_v: float
    quiescent_current_a: float | None = None
    input_voltage_v: float | None = None


@dataclass(frozen=True)
class Bias:
    """The supplies with RF off. Voltages are signed; currents are magnitudes."""

    input_voltage_v: float
    output_voltage_v: float
    quiescent_current_a: float
    input_current_a: float


@dataclass(frozen=True)
class Setting:
    frequency_hz: float
    bias: BiasRequest | None  # None for a device that takes no bias
    drive_dbm: float | None  # available power; None for an oscillator
    source: complex
    load: complex
    controls: tuple[Controls, Controls] | None = None  # set as they are, in place of `source` and `load`
    ramped: bool = field(default=False, compare=False)  # `Rig.read` raises the drive in watched steps


@dataclass(frozen=True)
class Reading:
    """One measurement.

    `figures` is keyed by the result object's names, such as `gain_db`. It holds what was asked
    for and what came free with it: see `Rig.read`.
    """

    setting: Setting
    bias: Bias | None
    source: complex  # as the tuner maps give them for the controls that were set
    load: complex
    controls: tuple[Controls, Controls]
    figures: dict[str, float] = field(default_factory=dict)
    input_reflection: complex | None = None  # b1/a1
    transmission: complex | None = None  # b2/a1
    output_reflection: complex | None = None  # by a probe, where it was asked for
    oscillation_hz: float | None = None
    # Why the figures are void: "oscillation", "unsolved", "bias", "drive", "method", a limit's key,
    # or NEAR_LIMIT.
    rejected: str | None = None
    detail: str = ""  # the same for the user
    readings: int = 0  # single instrument readings spent
    settings: int = 1  # that it applied with RF on. A scalar bench needs several for its estimate of S


@dataclass(frozen=True)
class SMeasurement:
    """S-parameters in one state, with the reflections that the device saw. Uncertainties are 95 % radii."""

    reading: Reading
    method: Method
    s: Complexes
    s_uncertainty: Reals
    source: complex
    load: complex
    source_uncertainty: float
    load_uncertainty: float
    conjugate_term: float | None = None
    cross_check: float | None = None
    probe_dbc: float | None = None
    probe_offset_hz: float | None = None  # an oscillator's
    loop_residual: float | None = None  # an oscillator's |Δ|
    source_slope_per_hz: complex | None = None  # an oscillator's
    load_slope_per_hz: complex | None = None
    patched_s: Complexes | None = None  # the two-signal method with the paper's patch for mismatch
    warnings: tuple[str, ...] = ()
    gain_uncertainty_db: float | None = None  # of the reading's gain, as a circuit with these targets has it
    power_uncertainty_db: float | None = None


@dataclass(frozen=True)
class RigTraits:
    """What a search may know of a rig without reading anything."""

    input_direction: int = 0  # +1 where a higher input voltage gives more current, -1 for less, 0 for no bias
    turn_s: tuple[float, float] = (0.0, 0.0)  # what each tuner takes to go once round the chart
    small_signal_settings: int = 1  # that one measurement of S takes
    computes: bool = False  # its figures are worked out from S, as the search's own forecasts are


def traits_of(rig: object) -> RigTraits:
    """A rig that gives none has tuners that take no time."""
    return getattr(rig, "traits", RigTraits())


class Rig(Protocol):
    """A calibrated, guarded bench with the device in it: all that the search ever sees."""

    def nearest(self, side: Side, frequency_hz: float, gamma: complex) -> complex:
        """`gamma` itself where that side's tuner reaches it, else the closest that it does. Costs nothing."""

    def read(self, setting: Setting, wanted: Collection[str] = ()) -> Reading:
        """Apply one setting and read the meters: one measurement.

        A driven device always gives `drive_dbm`, `gain_db`, `output_power_dbm` and
        `input_return_loss_db`, and with supplies `efficiency_pct`, `dc_efficiency_pct`,
        `output_current_a`, `input_current_a`, `dissipation_w` and `peak_output_voltage_v`.
        `wanted` adds `noise_figure_db`, `compression_db`, `harmonics_dbc`, `output_return_loss_db`
        and `phase_noise_dbc_hz`. It may name IP3 and P1dB too, which are read at levels of their own,
        and left out where they cannot be: `detail` then says why.
        An oscillator gives `frequency_hz`, `output_power_dbm` and the
        supplies' figures; a silent one has `oscillation_hz` None and is not rejected.
        A broken limit or an unwanted oscillation gives a rejected reading, after backing off. So does
        a ramp that stops short of a limit.
        """

    def small_signal(self, setting: Setting) -> SMeasurement:
        """Quick small-signal S at the setting's bias and tuners: one measurement.

        Where the state is rejected, `reading.rejected` says so and `s` is NaN.
        """

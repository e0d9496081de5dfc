"""The one operating point that a job with no search takes from a scenario."""

import cmath
from collections.abc import Mapping

from designer.device.load import Device
from designer.engine.terminations import HARMONIC_TERMINATIONS
from designer.scenario.checks import check_bias
from designer.scenario.model import Scenario
from instrument.common.names import listed, quoted
from instrument.common.quantities import format_quantity, parse_reflection
from instrument.errors import InputError
from instrument.interface.limits import Range
from instrument.interface.readings import BiasRequest

Notes = list[str]


def middle_bias(scenario: Scenario, device: Device) -> tuple[BiasRequest | None, Notes]:
    """None for a device that takes no bias."""
    return (None, []) if device.bias_plan is None else middle_of_ranges(scenario)


def middle_of_ranges(scenario: Scenario) -> tuple[BiasRequest, Notes]:
    """The notes say where the middle of a range was taken."""
    check_bias(scenario)
    search = scenario.search
    notes: Notes = []
    volts = _middle(search.output_voltage_v, "output_voltage", "V", notes)
    amps = _middle(search.quiescent_current_a, "quiescent_current", "A", notes)
    input_volts = _middle(search.input_voltage_v, "input_voltage", "V", notes)
    assert volts is not None
    return BiasRequest(volts, amps, input_volts), notes


def middle_drive(scenario: Scenario) -> tuple[float | None, Notes]:
    notes: Notes = []
    return _middle(scenario.search.drive_dbm, "drive", "dBm", notes), notes


def as_harmonics(given: Mapping[str, complex | str | None] | None) -> dict[str, complex]:
    """Reflections at the harmonics, where a short or an open will do too."""
    for name in given or ():
        if name not in HARMONIC_TERMINATIONS:
            raise InputError(
                f"{quoted(name)} is not one of {listed(HARMONIC_TERMINATIONS)}.", place="harmonics"
            )
    return {name: as_reflection(v, name, lossless=True) for name, v in (given or {}).items() if v is not None}


def as_reflection(value: complex | str | None, name: str, lossless: bool = False) -> complex:
    """A passive Γ against 50 Ω, from a number or as it is typed. None is 50 Ω."""
    try:
        gamma = parse_reflection(value) if isinstance(value, str) else complex(value or 0)
    except InputError as error:
        raise InputError(error.cause, place=name) from None
    if not cmath.isfinite(gamma) or abs(gamma) >= 1 + 1e-9 * lossless:
        cause = f"Its |Γ| is {abs(gamma):.4g}; a passive termination has less than 1."
        raise InputError(cause + ' Write an impedance as "50 ohm".' * (abs(gamma) > 2), place=name)
    return gamma


def _middle(span: Range | None, key: str, unit: str, notes: Notes) -> float | None:
    if span is not None and not span.fixed:
        notes.append(f"search.{key} is a range, so its middle is used: {format_quantity(span.middle, unit)}.")
    return span.middle if span else None

"""The scenario's `[measurement]` table: how the analyzer calibrates and measures."""

from dataclasses import dataclass
from pathlib import Path

from instrument.common.option import option


@dataclass(frozen=True)
class MeasurementOptions:
    z0: float = option(50.0, "The impedance that results are normalised to", unit="ohm", minimum=0.1)

    averages: int = option(4, "How often each wave of an S measurement is read", minimum=1, maximum=1000)
    phases: int = option(6, "Reference phases for each wave: 3, 4, 6 or 12", minimum=3, maximum=12)
    bridge_form: str = option(
        "linear",
        "How a steady wave comes from the detector's powers: with no root, or by the root in (6)",
        choices=("linear", "root"),
    )
    probe_level: float | None = option(
        None,
        "The probe against the device's output wave; chosen from the readings if left out",
        unit="dB",
        minimum=-60.0,
        maximum=-3.0,
    )
    probe_offset: float | None = option(
        None,
        "The probe's distance from an oscillation; chosen from the readings if left out",
        unit="Hz",
        minimum=1e3,
    )
    thru: str = option(
        "auto",
        "When the thru is read: after each state, or once after all, which saves connections. "
        "auto takes each where a switch makes them",
        choices=("auto", "each", "once"),
    )

    fixture: str = option(
        "auto",
        "How the fixture is calibrated. auto tries the matched standard, and goes on to lines if that fails",
        choices=("auto", "match", "lines", "files", "none"),
    )
    input_fixture: Path | None = option(None, "A Touchstone file for the input half, port 1 coaxial")
    output_fixture: Path | None = option(None, "A Touchstone file for the output half, port 1 coaxial")
    check_fixture: bool = option(
        True, "Whether fixture files are checked against the fixture's thru. Turn it off if there is none"
    )
    standard_impedance: float = option(
        50.0, "The impedance of the fixture's matched standard and lines", unit="ohm", minimum=0.1
    )
    line_length: float | None = option(
        None,
        "The line standard's length beyond the thru, as in air; a quarter wave if left out",
        unit="m",
        minimum=1e-5,
    )
    short_step: float | None = option(
        None, "The sliding short's step; chosen to suit the band if left out", unit="m", minimum=1e-5
    )
    calibration_level: float | None = option(
        None,
        "The source level on the standards; 0 to 10 dBm to suit the detectors if left out. "
        "Checks of linearity go 10 dB above it",
        unit="dBm",
        minimum=-50.0,
        maximum=40.0,
    )

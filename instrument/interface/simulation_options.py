"""The scenario's `[simulation]` table: the simulated bench and its errors."""

from dataclasses import dataclass
from pathlib import Path

from instrument.common.option import option


def _size(default: float, help: str, unit: str | None, maximum: float) -> float:
    return option(default, help, unit=unit, minimum=0.0, maximum=maximum)


def _rejection(default: float, help: str) -> float:
    return option(default, help, unit="dB", minimum=10.0, maximum=300.0)


def _range(default: float, help: str) -> float:
    return option(default, help, unit="dBm", minimum=-30.0, maximum=70.0)


@dataclass(frozen=True)
class SimulationOptions:
    """Sizes are root mean square. With `errors` off, no key from `serial` down has any effect."""

    receivers: str = option("bridges", "What reads the waves", choices=("bridges", "waves"))
    input_range: float = _range(20.0, "The wave that takes the input side's detector to full scale")
    output_range: float = _range(30.0, "The wave that takes the output side's detector to full scale")
    diplexer: str = option(
        "wide",
        "How far above the band the tuners reflect: narrow keeps an oscillator off its other modes",
        choices=("wide", "narrow"),
    )
    fixture: str = option(
        "shunt",
        "The built-in fixture: a shunt step, a launch with a line, an input choke, or none",
        choices=("shunt", "line", "choked", "none"),
    )
    input_fixture: Path | None = option(None, "A Touchstone file for the input half, port 1 coaxial")
    output_fixture: Path | None = option(None, "A Touchstone file for the output half, port 1 coaxial")
    wrong_standard: str = option(
        "none",
        "An operator's mistake, for the calibration to notice",
        choices=("none", "short", "open", "thru", "match", "line"),
    )

    errors: bool = option(True, "Whether the instruments have errors")
    serial: int = option(0, "Which unit's fixed errors the bench has", minimum=0)
    detector_noise: float = _size(0.3, "Noise on each detector reading, after any demodulation", "%", 20.0)
    detector_floor: float = _rejection(70.0, "A detector's noise floor under its full scale")
    detector_law: float = _size(2.0, "How far a detector falls short of square law at full scale", "%", 20.0)
    directivity: float = _rejection(30.0, "Directivity of the bridges or the receivers' couplers")
    harmonic_rejection: float = _rejection(40.0, "The filter before each detector, at harmonics")
    phase_step: float = _size(0.5, "Fixed error of a phase setting", "deg", 20.0)
    phase_jitter: float = _size(0.05, "Random error each time a phase is set", "deg", 20.0)
    phase_drift: float = _size(0.3, "Drift between the two sources in 1,000 readings", "deg", 20.0)
    phase_jump: float = _size(0.0, "Jump between the two sources at each change of frequency", "deg", 180.0)
    attenuator_step: float = _size(0.05, "Fixed level error of each 5 dB attenuator step", "dB", 3.0)
    attenuator_phase: float = _size(0.2, "Fixed phase error of each 5 dB attenuator step", "deg", 20.0)
    tuner_repeatability: float = _size(0.003, "Error in a tuner's reflection after each move", None, 0.1)
    receiver_noise: float = _size(0.05, "Noise on each wave that a receiver reads", "%", 20.0)
    power_meter_noise: float = _size(0.01, "Noise on a power meter reading", "dB", 3.0)
    spectrum_noise: float = _size(0.1, "Noise on a spectrum analyser's levels", "dB", 3.0)
    noise_meter_noise: float = _size(0.02, "Noise on a noise figure reading", "dB", 3.0)
    supply_noise: float = _size(0.02, "Noise on a supply's readings", "%", 5.0)
    source_intercept: float = _range(60.0, "The OIP3 of what combines and amplifies two tones")
    analyser_intercept: float = _range(15.0, "The IIP3 of the spectrum analyser, with no attenuation")

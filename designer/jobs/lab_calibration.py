"""The calibration that a bench file keeps: using it, making it, and adding to it."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from designer.progress import Event, Progress
from instrument.analyzer.calibration import file_format
from instrument.analyzer.calibration.file_format import Calibration
from instrument.analyzer.calibration.procedure import calibrate
from instrument.errors import InputError
from instrument.interface.measurement_options import MeasurementOptions
from instrument.safety.guard import Guard


def calibrate_for(
    guard: Guard,
    frequencies_hz: Sequence[float],
    options: MeasurementOptions,
    oscillator: bool,
    progress: Progress,
    labs_own: Path | None,
) -> Calibration:
    """With the tuners' maps of the lab's last calibration, and from where an unfinished one broke off."""
    return calibrate(
        guard,
        frequencies_hz,
        options,
        lambda message: progress(Event("calibrate", message)),
        oscillator,
        _stored(labs_own),
        labs_own.with_name(f"{labs_own.name}.unfinished") if labs_own and labs_own.parent.is_dir() else None,
    )


def keep(made: Calibration, path: Path) -> None:
    """For the next run. Other frequencies of the same bench stay in it, and another bench's is set aside."""
    old = _stored(path)
    alike = ("identity", "rest", "fixture", "standard_ohm")
    if old and all(getattr(old, key) == getattr(made, key) for key in alike):
        others = [point for point in old.points if point.setup.frequency_hz not in made.frequencies_hz]
        residuals = made.residuals | {
            key: max(size, made.residuals.get(key, 0)) for key, size in old.residuals.items()
        }
        warnings = tuple(dict.fromkeys(made.warnings + old.warnings))
        made = (
            replace(made, points=(*made.points, *others), residuals=residuals, warnings=warnings)
            if others
            else made
        )
    elif path.is_file():
        path.replace(path.with_name(f"{path.name}.old"))
    made.save(path)


def _stored(path: Path | None) -> Calibration | None:
    with suppress(InputError):
        return file_format.read(path) if path and path.is_file() else None
    return None

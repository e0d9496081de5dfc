"""What a calibration holds, and its file: schema, version and checksum."""

import hashlib
import json
import math
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from instrument.analyzer.calibration.phase_reference import Pair, TunerReflects
from instrument.analyzer.calibration.power import SourceLevels
from instrument.analyzer.calibration.span import TermsOverSpan
from instrument.analyzer.correction.terms import UncertainTerms
from instrument.analyzer.receivers.detector import Detector
from instrument.analyzer.receivers.receiver_setup import PhaseStability, ReceiverSetup
from instrument.analyzer.receivers.receivers import ReceiverNoise
from instrument.analyzer.tuners.map import TunerMap
from instrument.analyzer.tuners.model import TunerModel
from instrument.common.files import read_text
from instrument.common.json_codec import Schema, plain, restore
from instrument.common.quantities import format_quantity
from instrument.common.storage import check_format, write_atomically
from instrument.errors import InputError

FORMAT = 1
_KIND = "loadsmith calibration"
_SAME_FREQUENCY = 1e-9


@dataclass(frozen=True)
class CalibratedPoint:
    setup: ReceiverSetup
    terms: UncertainTerms
    tuners: tuple[TunerMap, TunerMap]
    reflects: TunerReflects
    levels: SourceLevels
    meter_gain: float | None  # see `TunerScan.meter_gain`; None with no power meter
    span: TermsOverSpan | None  # an oscillator's
    input_meter_gain: float | None = None  # its reading over the true level at the input tuner's outer port


@dataclass(frozen=True)
class Calibration:
    identity: str
    rest: Pair
    fixture: str  # the way that served: "match", "lines", "files" or "none"
    standard_ohm: float
    points: tuple[CalibratedPoint, ...]
    residuals: dict[str, float]  # the worst over the frequencies, as reflections
    warnings: tuple[str, ...]
    # The guard's count of readings when it was made. None where the phases have moved on, as once saved.
    made_at: int | None = None

    @property
    def frequencies_hz(self) -> tuple[float, ...]:
        return tuple(point.setup.frequency_hz for point in self.points)

    def at(self, hertz: float, file: Path | None = None) -> CalibratedPoint:
        for point in self.points:
            if math.isclose(point.setup.frequency_hz, hertz, rel_tol=_SAME_FREQUENCY):
                return point
        known = ", ".join(format_quantity(each, "Hz") for each in self.frequencies_hz)
        raise InputError(
            f"The calibration is for {known}, and not for {format_quantity(hertz, 'Hz')}. Calibrate again.",
            file,
        )

    def save(self, path: str | Path) -> None:
        path, body = Path(path), plain(replace(self, made_at=None), _SCHEMA)
        document = {"kind": _KIND, "format": FORMAT, "checksum": _checksum(body), "calibration": body}
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(path, json.dumps(document, separators=(",", ":")))
        except OSError as error:
            raise InputError(f"The calibration cannot be written: {error.strerror}.", path) from error


# These keys are on users' disks. When a field is renamed, its key stays: write `key=new_name`.
_KEYS: dict[type, str] = {
    Calibration: "identity rest fixture standard_ohm points residuals warnings made_at",
    CalibratedPoint: """station=setup terms tuners markers=reflects levels meter_gain sweep=span
        input_meter_gain""",
    ReceiverSetup: "frequency_hz level_dbm detectors noises steadiness=stability offset_hz",
    Detector: "references phase_errors_rad droop_per_w zero_w floor_w noise range_error",
    ReceiverNoise: "noise floor",
    PhaseStability: "jitter_rad drift_rad sides_jump references_jump",
    UncertainTerms: "best spread",
    TunerMap: "model knots whole_steps error",
    TunerModel: "series core",
    TunerReflects: "controls reflections transmissions turn_sigma_rad",
    SourceLevels: "set_dbm true_dbm",
    TermsOverSpan: "middle_hz reach_hz turns parabolas spread",
}
_SCHEMA = Schema(_KEYS, exact=True)


def read(path: Path) -> Calibration:
    try:
        document = json.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        raise InputError("This is not a saved calibration, or it has been cut short.", path) from error
    if not isinstance(document, dict) or document.get("kind") != _KIND:
        raise InputError("This is not a saved calibration.", path)
    check_format(document, FORMAT, path)
    with suppress(ValueError):
        if document.get("checksum") == _checksum(body := document.get("calibration")):
            return restore(Calibration, body, _SCHEMA)
    raise InputError("This calibration has been edited or damaged. Calibrate again.", path)


def _checksum(body: object) -> str:
    return hashlib.sha256(json.dumps(body, sort_keys=True).encode()).hexdigest()

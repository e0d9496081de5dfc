"""What a bench file and its instruments' identities say about the bench."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from instrument.interface.bench import BenchInfo, Standard, TunerInfo
from instrument.interface.limits import Range
from instrument.visa.config.wiring import BenchFile, MotorTunerWiring, VoltageTunerWiring

# These may change without spoiling a calibration.
_NOT_CALIBRATED = ("supply", "level_dbm", "current_limit_a", "home", "map_file")


def bench_info(file: BenchFile, identities: Mapping[str, str]) -> BenchInfo:
    """`identities` gives each instrument's maker, model and serial number, by its name."""
    first, second = file.sides
    bridges = [side.bridge for side in file.sides if side.bridge]
    references = [bridge.reference.level_dbm for bridge in bridges] or [Range(0.0, 0.0)]
    return BenchInfo(
        identity=_identity(file, identities),
        simulated=file.simulated,
        by_hand=not (file.switch and {Standard.THRU, Standard.DEVICE} <= file.switch.standards.keys()),
        meters=file.meters,
        tuners=(_tuner(first.tuner), _tuner(second.tuner)),
        frequency_hz=file.frequency_hz,
        # The input's generator gives the drive. The output's gives probes, which are weaker.
        source_dbm=Range(max(side.source.level_dbm.min for side in file.sides), first.source.level_dbm.max),
        reference_dbm=Range(max(one.min for one in references), min(one.max for one in references)),
        detector_full_scale_w=min((bridge.detector.full_scale_w for bridge in bridges), default=0.0),
        phase_sign=(bridges[0].phase_sign, bridges[1].phase_sign) if bridges else (1, 1),
    )


def _tuner(wiring: VoltageTunerWiring | MotorTunerWiring) -> TunerInfo:
    map_file = str(wiring.map_file) if wiring.map_file else None
    if isinstance(wiring, MotorTunerWiring):
        return TunerInfo(tuple(travel for _, travel in wiring.axes), "steps", map_file)
    return TunerInfo(tuple(control.volts for control in wiring.controls), "V", map_file)


def _identity(file: BenchFile, identities: Mapping[str, str]) -> str:
    """A digest of the units and wiring that a calibration rests on. Addresses and names are no part of it."""

    def plain(fields: list[tuple[str, Any]]) -> dict[str, Any]:
        kept = {key: value for key, value in fields if key not in _NOT_CALIBRATED}
        return kept | ({"instrument": identities[kept["instrument"]]} if "instrument" in kept else {})

    parts = [asdict(part, dict_factory=plain) for part in (*file.sides, file.receivers, file.power) if part]
    maps = [side.tuner.map_file for side in file.sides]
    digest = hashlib.sha256(json.dumps([parts, [path and path.name for path in maps]]).encode())
    return f"visa-{digest.hexdigest()[:16]}"

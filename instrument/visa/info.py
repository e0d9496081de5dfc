"""What a bench file and its instruments' identities say about the bench."""

import hashlib
import json
import zlib
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from instrument.interface.bench import BenchInfo, Standard, TunerInfo
from instrument.interface.limits import Range
from instrument.visa.config.wiring import (
    BenchFile,
    ManualTunerWiring,
    MotorTunerWiring,
    PolarTunerWiring,
    TunerWiring,
)

# These may change without spoiling a calibration. Every other field's name is part of a saved identity.
_NOT_CALIBRATED = (
    "supply",
    "level_dbm",
    "current_limit_a",
    "home",
    "map_file",
    "map_port",
    "fixture",
    "max_dbm",
    "max_reverse_dbm",
    "server_file",
)


def bench_info(file: BenchFile, identities: Mapping[str, str] | None = None) -> BenchInfo:
    """`identities` gives each instrument's maker, model and serial number, by its name."""
    first, second = file.sides
    bridges = [side.bridge for side in file.sides if side.bridge]
    references = [bridge.reference.level_dbm for bridge in bridges] or [Range(0.0, 0.0)]
    sources = [side.source for side in file.sides if side.source]
    levels = [file.vna.level_dbm] if file.vna else [source.level_dbm for source in sources]
    generators = [file.instruments[source.instrument].profile.generator for source in sources]
    vna = file.vna and file.instruments[file.vna.instrument].profile.vna
    analyser = file.spectrum and file.instruments[file.spectrum.instrument].profile.spectrum
    return BenchInfo(
        identity=_identity(file, identities) if identities is not None else "",
        simulated=file.simulated,
        by_hand=not (file.switch and {Standard.THRU, Standard.DEVICE} <= file.switch.standards.keys()),
        meters=file.meters,
        tuners=(_tuner(first.tuner), _tuner(second.tuner)),
        frequency_hz=file.frequency_hz,
        # The input's generator gives the drive. The output's gives probes, which are weaker.
        source_dbm=Range(max(one.min for one in levels), levels[0].max),
        probe_max_dbm=levels[-1].max,
        reference_dbm=Range(max(one.min for one in references), min(one.max for one in references)),
        detector_full_scale_w=min((bridge.detector.full_scale_w for bridge in bridges), default=0.0),
        phase_sign=(bridges[0].phase_sign, bridges[1].phase_sign) if bridges else (1, 1),
        two_signals=len(generators) == 2 and all(one and one.phase for one in generators),
        input_supply=first.supply is not None,
        kit=file.kit,
        corrected_to=file.vna.residual if file.vna else None,
        one_path=bool(vna and vna.one_path),
        fixture_files=(str(first.fixture), str(second.fixture)) if first.fixture else None,
        second_source=file.second_source is not None,
        analyser_attenuates=bool(analyser and analyser.reference_level),
    )


def _tuner(wiring: TunerWiring | None) -> TunerInfo:
    if wiring is None:
        return TunerInfo()
    mapped = str(wiring.map_file) if wiring.map_file else None, wiring.map_port
    if isinstance(wiring, MotorTunerWiring):
        return TunerInfo(tuple(travel for _, travel in wiring.axes), "steps", *mapped)
    if isinstance(wiring, ManualTunerWiring):
        return TunerInfo(tuple(travel for _, travel in wiring.dials), "steps", *mapped, by_hand=True)
    if isinstance(wiring, PolarTunerWiring):
        return TunerInfo((Range(0.0, wiring.largest), Range(-190.0, 190.0)), "polar", *mapped)
    return TunerInfo(tuple(control.volts for control in wiring.controls), "V", *mapped)


def _identity(file: BenchFile, identities: Mapping[str, str]) -> str:
    """A digest of the units and wiring that a calibration rests on. Addresses and names are no part of it."""

    def plain(fields: list[tuple[str, Any]]) -> dict[str, Any]:
        kept = {key: value for key, value in fields if key not in _NOT_CALIBRATED}
        return kept | ({"instrument": identities[kept["instrument"]]} if "instrument" in kept else {})

    wired = (*file.sides, file.receivers, file.power, file.vna, file.input_power)
    parts: list[Any] = [asdict(part, dict_factory=plain) for part in wired if part]
    maps = [side.tuner and side.tuner.map_file for side in file.sides]
    if kit := file.kit:
        standards = (kit.short, kit.open, kit.load, kit.thru)
        parts += [
            (one.delay_s, one.loss_ohm_per_s, one.polynomial, one.data and one.data.s.tobytes().hex())
            for one in standards
        ]
    if not (file.receivers or file.sides[0].bridge):  # nothing else would show that a map has changed
        tuners = [side.tuner for side in file.sides if side.tuner]
        parts += [(one.map_port, one.map_file and zlib.crc32(one.map_file.read_bytes())) for one in tuners]
    digest = hashlib.sha256(json.dumps([parts, [path and path.name for path in maps]]).encode())
    return f"visa-{digest.hexdigest()[:16]}"

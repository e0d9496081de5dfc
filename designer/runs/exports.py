"""The result's tables and Touchstone files."""

import cmath
import csv
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from designer.runs.result import Result
from instrument.common.safe import cell
from instrument.common.units import Z0, reflection
from instrument.errors import InputError
from instrument.interface.readings import Method, Reading
from instrument.rf.touchstone import write_touchstone

_SIDES = ("source", "load")


def write_targets(result: Result, folder: Path) -> None:
    points = [point for point in result.points if point["s"] is not None or point["uncertainty"]]
    if not points:
        return
    rows = [_target_row(point, result.z0_ohm) | _harmonic_columns(result, point) for point in points]
    write_rows(folder / "targets.csv", rows)
    hertz = np.array([point["frequency_hz"] for point in points])
    comments = _operating_point(result, points)
    for side in _SIDES:
        gammas = np.array([[[complex(*point[f"{side}_reflection"])]] for point in points])
        heading = f"The {side} reflection that the device must see, looking out of its own plane"
        write_touchstone(folder / f"{side}.s1p", hertz, gammas, result.z0_ohm, [heading, *comments])
    if any(point["s"] is None for point in points):
        return
    s = np.array([point["s"] for point in points], dtype=float) @ np.array([1, 1j])
    if not np.isfinite(s).all():  # an oscillation that no probe could be read beside still has its targets
        return
    heading = "Adequate S-parameters: valid at this bias and drive, and near these loads"
    if points[0].get("method") == Method.ONE_SIGNAL:
        heading = (
            "Read one port at a time, so S12 and S22 are small-signal: under a large drive this is not "
            "adequate S"
        )
    write_touchstone(folder / "adequate.s2p", hertz, s, result.z0_ohm, [heading, *comments])


def write_pulled_targets(result: Result, folder: Path) -> None:
    """From a load-pull file, which has no S. A source that it does not state is written as 50 Ω."""
    matched = complex(reflection(Z0, result.z0_ohm))
    unstated = {"source_reflection": [matched.real, 0.0], "source_impedance_ohm": [Z0, 0.0]}
    points = [{**point, **({} if point["source_reflection"] else unstated)} for point in result.points]
    write_rows(folder / "targets.csv", [_target_row(point, result.z0_ohm) for point in points])
    hertz = np.array([point["frequency_hz"] for point in points])
    for side in _SIDES if result.points[0]["source_reflection"] else _SIDES[1:]:
        gammas = np.array([[[complex(*point[f"{side}_reflection"])]] for point in points])
        heading = f"The {side} reflection that the device must see, by its load-pull file"
        write_touchstone(folder / f"{side}.s1p", hertz, gammas, result.z0_ohm, [heading])


def write_measured_s(result: Result, path: Path) -> Path:
    """The S of a result of `measure`, with the state that it was measured in."""
    if any(point["s"] is None for point in result.points):
        raise InputError("This bench has power meters alone, so there is no S to write.", path)
    origin = f"By the {result.method} method on a {'simulated' if result.simulated else 'real'} bench"
    comments = [f"loadsmith: {result.name}", origin]
    keys = ("frequency_hz", "drive_dbm", "source_reflection", "load_reflection")
    for state in (result.bias, *({key: point[key] for key in keys} for point in result.points)):
        known = {k: complex(*v) if isinstance(v, list) else v for k, v in state.items() if v is not None}
        comments += [" ".join(f"{key}={value:.6g}" for key, value in known.items())] if known else []
    s = np.array([point["s"] for point in result.points]) @ np.array([1, 1j])
    write_touchstone(path, [point["frequency_hz"] for point in result.points], s, result.z0_ohm, comments)
    return path


def write_measurements(readings: Sequence[Reading], folder: Path) -> None:
    """The journal's search measurements as a spreadsheet, in 50 Ω."""
    if readings:
        write_rows(folder / "measurements.csv", [_reading_row(*pair) for pair in enumerate(readings, 1)])


def _target_row(point: dict[str, Any], z0: float) -> dict[str, Any]:
    row = {"frequency_hz": point["frequency_hz"]}
    for side in _SIDES:
        row[f"{side}_re"], row[f"{side}_im"] = point[f"{side}_reflection"]
    row["z0_ohm"] = z0
    for side in _SIDES:
        magnitude, angle = cmath.polar(complex(*point[f"{side}_reflection"]))
        row[f"{side}_magnitude"], row[f"{side}_angle_deg"] = magnitude, math.degrees(angle)
        row[f"{side}_resistance_ohm"], row[f"{side}_reactance_ohm"] = point[f"{side}_impedance_ohm"]
        row[f"{side}_uncertainty"] = point["uncertainty"][f"{side}_reflection"]
    for side in _SIDES:
        if slope := point.get(f"{side}_slope_per_hz"):
            row[f"{side}_slope_re_per_hz"], row[f"{side}_slope_im_per_hz"] = slope
    return row


def _harmonic_columns(result: Result, point: dict[str, Any]) -> dict[str, float]:
    """The prototype's. Its reflections at the carrier go with them, and are not the bench's."""
    row: dict[str, float] = {}
    for targets in (result.prototype and result.prototype.harmonic_targets) or ():
        for key in ("source2", "load2", "source3", "load3", *_SIDES):
            if targets["frequency_hz"] == point["frequency_hz"]:
                name = f"shaped_{key}" if key in _SIDES else key
                row[f"{name}_re"], row[f"{name}_im"] = targets[f"{key}_reflection"]
    return row


def _reading_row(number: int, reading: Reading) -> dict[str, Any]:
    row: dict[str, Any] = {"measurement": number, "frequency_hz": reading.setting.frequency_hz}
    if reading.bias is not None:
        row |= vars(reading.bias)
    for side, gamma in zip(_SIDES, (reading.source, reading.load), strict=True):
        row[f"{side}_re"], row[f"{side}_im"] = gamma.real, gamma.imag
    return row | reading.figures | {"rejected": cell(reading.detail or reading.rejected or "")}


def _operating_point(result: Result, points: Sequence[dict[str, Any]]) -> list[str]:
    origin = "simulated bench" if result.simulated else "real bench"
    lines = [f"loadsmith: {result.name}", f"Spec {result.status.replace('_', ' ')} on a {origin}"]
    if result.bias["output_voltage_v"] is not None:
        lines.append(" ".join(f"{key}={value:.6g}" for key, value in result.bias.items()))
    keys = ("frequency_hz", "drive_dbm", "gain_db", "output_power_dbm")
    return lines + [" ".join(f"{k}={point[k]:.6g}" for k in keys if point[k] is not None) for point in points]


def write_rows(path: Path, rows: list[dict[str, Any]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys(key for row in rows for key in row)))
        writer.writeheader()
        writer.writerows(rows)

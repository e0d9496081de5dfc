"""Holds each meter against another, so that one which is deaf, stuck or compressed gives no figure.

The tolerances are heuristic: wide enough for a loss table's error, and no wider.
"""

import math

from instrument.analyzer.state import State
from instrument.common.units import db, dbm, from_db
from instrument.errors import MeasurementError
from instrument.interface.bench import Side, Tone

FLOOR_W = 1e-12
_CLEAR_W = 3e-8  # well above a power sensor's own noise
_POWER_DB, _HARMONICS_DB, _CARRIER_DB, NOISE_GAIN_DB = 0.8, 3.0, 3.0, 1.5
_CLEAR_OF_THE_FLOOR_DB, _SEEN_DBM = 10.0, -10.0  # an analyser must show a carrier over either
_OFF_THE_MAP = 0.04
_LEAST_GAIN = 1e-4  # of any transistor that conducts
_CONDUCTING_A = 1e-3
_MOST_EFFICIENCY = 1.05


class Disagreement(MeasurementError):
    """Two instruments that should agree do not."""


def _map_error_db(state: State, side: Side) -> float:
    """What five times the map's error does to a power that passes the tuner."""
    return (
        5
        * 2
        * 10
        / math.log(10)
        * state.point.tuners[side].error
        / max(1 - abs(state.arms[side].reflection) ** 2, 0.02)
    )


def _require(read_w: float, expected_w: float, under_db: float, over_db: float, message: str) -> None:
    read_dbm, expected_dbm = (float(dbm(max(watts, FLOOR_W))) for watts in (read_w, expected_w))
    if max(read_w, expected_w) > _CLEAR_W and not -under_db < read_dbm - expected_dbm < over_db:
        raise Disagreement(message.format(read=f"{read_dbm:.1f} dBm", expected=f"{expected_dbm:.1f} dBm"))


def drive(state: State, read_w: float, set_w: float, noise: float, meter: str) -> None:
    """`noise` is that of the wave behind `read_w`, relative."""
    slack = _POWER_DB + _map_error_db(state, Side.INPUT) + 2 * float(db(1 + 5 * noise))
    message = (
        f"The {meter} reads a drive of {{read}} where the source is set for {{expected}}. One of them is "
        "deaf, stuck or compressed, or the input tuner is not where its map puts it. If all are sound now, "
        "one failed during the calibration: calibrate again, and start a new run."
    )
    _require(read_w, set_w, slack, slack, message)


def output(state: State, meter_w: float, waves_w: float, noise: float, harmonics_known: bool) -> None:
    if noise > 0.15:
        return
    slack = _POWER_DB + _map_error_db(state, Side.OUTPUT) + 2 * float(db(1 + 5 * noise))
    message = (
        "The power meter gives an output of {read}, and the output's receiver {expected}. One of them is "
        "deaf, stuck or compressed, or the output tuner is not where its map puts it."
    )
    _require(meter_w, waves_w, slack, slack + _HARMONICS_DB * (not harmonics_known), message)


def load(state: State, read: complex, noise: float) -> None:
    mapped = state.arms[Side.OUTPUT].reflection
    if abs(read - mapped) > max(_OFF_THE_MAP, 10 * state.point.tuners[Side.OUTPUT].error) + 5 * noise:
        raise Disagreement(
            f"The load reads {abs(read - mapped):.2f} away from where the output tuner's map puts it. The "
            "tuner is stuck or was set wrongly, a receiver is deaf, stuck or compressed, or the "
            "calibration is stale."
        )


def lone_output(state: State, output_w: float, drive_w: float) -> None:
    """With no receiver to compare, only a meter that sees nothing at all can be told."""
    conducts = state.bias is None or state.bias.quiescent_current_a > _CONDUCTING_A
    if conducts and drive_w > _CLEAR_W and output_w < max(_LEAST_GAIN * drive_w, _CLEAR_W / 100):
        raise Disagreement(
            "The power meter sees nothing of the drive: it is deaf, or the path to it is broken."
        )


def carrier(tone: Tone | None, expected_w: float, weakest_dbm: float) -> None:
    """An analyser that misses the carrier would miss its harmonics and an oscillation too."""
    expected_dbm = float(dbm(max(expected_w, FLOOR_W)))
    if expected_w < _CLEAR_W or (
        tone is None and expected_dbm < min(weakest_dbm + _CLEAR_OF_THE_FLOOR_DB, _SEEN_DBM)
    ):
        return
    if tone is None or abs(tone.level_dbm - expected_dbm) > _CARRIER_DB:
        seen = f"{tone.level_dbm:.1f} dBm" if tone else "nothing"
        raise Disagreement(
            f"The spectrum analyser shows {seen} where the carrier is {expected_dbm:.1f} dBm: it is deaf, "
            "stuck or compressed. Check its cable, its attenuator, and spectrum.loss in the bench file."
        )


def noise_gain(meter_db: float, gain_db: float) -> None:
    if abs(meter_db - gain_db) > NOISE_GAIN_DB and from_db(max(meter_db, gain_db)) > 1:
        raise Disagreement(
            f"The noise figure meter finds a gain of {meter_db:.1f} dB where the signal has {gain_db:.1f} "
            "dB: it is deaf, stuck or compressed. Check its calibration, and the ENR and losses under "
            "[noise]."
        )


def efficiency(output_w: float, input_w: float, dc_w: float) -> None:
    if output_w > _CLEAR_W and output_w > _MOST_EFFICIENCY * (dc_w + input_w) + 1e-4:
        raise Disagreement(
            f"The device seems to give {output_w * 1e3:.3g} mW for {(dc_w + input_w) * 1e3:.3g} mW of DC "
            "and drive. The supply's ammeter is deaf or stuck, or too much loss is being taken off for the "
            "fixture."
        )

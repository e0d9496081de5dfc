"""What the drive does to a circuit, estimated from its small-signal solution and one known driven state.

A fit tries thousands of circuits for each harmonic-balance solve, and a device with no card has no such
solve at all. The estimates are heuristics on the load line (Cripps, 1983).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from designer.analysis.driven import Driven
from designer.analysis.figures import DriveEffects
from designer.analysis.targets import BenchTargets, interpolated, mismatch
from designer.circuit.small_signal import squared
from instrument.common.arrays import Complexes, Reals
from instrument.common.units import Z0, db, from_db, from_dbm
from instrument.rf import twoport

_KNEE_V, _KNEE_SHARE = 0.2, 0.05  # of the output voltage, what cannot be swung
_CLIPPING = 0.5  # with the sixth power, it puts 1 dB of compression at 1.12 times either limit
_SATURATED_PCT = 35.0  # a stage of this DC efficiency is taken as limited by its swing
_USUAL_HARMONIC_DBC = -20.0


@dataclass(frozen=True, eq=False)
class DrivenState:
    """One transistor at work, by frequency. Phasors are peak values, by pin: input and output."""

    volts: Complexes
    amps: Complexes
    mean_a: Reals  # by pin, as magnitudes
    resting_a: float
    resting_v: float
    harmonic_volts: Complexes  # (frequency, second and third, pin)
    harmonic_amps: Complexes

    @classmethod
    def simulated(cls, driven: Driven, transistor: int, hertz: Reals) -> "DrivenState":
        volts, amps = (
            interpolated(
                hertz,
                driven.hertz,
                np.array([getattr(one, name)[0, :4, transistor] for one in driven.waveforms]),
            )
            for name in ("pin_v", "pin_a")
        )
        resting = abs(driven.rest.pin_a[0, transistor, 1]), abs(driven.rest.pin_v[0, transistor, 1])
        return cls(
            2 * volts[:, 1], 2 * amps[:, 1], np.abs(amps[:, 0]), *resting, 2 * volts[:, 2:], 2 * amps[:, 2:]
        )

    @classmethod
    def measured(cls, targets: BenchTargets, hertz: Reals, lead_h: float) -> "DrivenState | None":
        """From adequate S at the targets, where the bench gave that and a bias."""
        if targets.s is None or targets.bias is None or "output_current_a" not in targets.figures:
            return None
        sent = np.sqrt(from_dbm(targets.drive_dbm) * (1 - squared(targets.source)))
        leaving = twoport.terminated(targets.s, targets.source, targets.load)[..., 0] * sent[:, None]
        incident = leaving * np.stack([targets.source, targets.load], axis=1) + sent[:, None] * [1, 0]
        amps = np.sqrt(2 / Z0) * (incident - leaving)
        lead_v = 2j * np.pi * targets.hertz * lead_h * amps.sum(axis=1)
        volts = np.sqrt(2 * Z0) * (incident + leaving) - lead_v[:, None]
        turn = (np.abs(volts[:, 0]) / volts[:, 0])[
            :, None
        ]  # one phase, so that frequencies can be interpolated
        mean_a = np.stack([targets.figures[f"{side}_current_a"] for side in ("input", "output")], axis=1)
        level = np.sqrt(
            from_db(targets.figures.get("harmonics_dbc", _USUAL_HARMONIC_DBC + 0 * targets.hertz))
        )
        harmonics = (np.abs(amps[:, 1]) * level)[:, None, None] * np.array([[0, 1], [0, 0.5]]) + 0j
        volts, amps, mean_a, harmonics = (
            targets.at(hertz, each) for each in (volts * turn, amps * turn, mean_a, harmonics)
        )
        bias = targets.bias
        return cls(
            volts,
            amps,
            mean_a,
            bias.quiescent_current_a,
            abs(bias.output_voltage_v),
            0 * harmonics,
            harmonics,
        )

    def describing(self, admittance: Complexes) -> Complexes:
        """What to add to the small-signal (frequencies, 3, 3), so that the input's voltage gives these
        currents.
        """
        missing = (self.amps - (admittance[:, :2, :2] @ self.volts[..., None])[..., 0]) / self.volts[:, :1]
        return np.concatenate([missing, -missing.sum(axis=1, keepdims=True)], axis=1)[..., None] * np.array(
            [1, 0, -1]
        )

    @property
    def load(self) -> Complexes:
        return load_reflection(self.volts[:, 1], self.amps[:, 1])


def load_reflection(volts: Any, amps: Any) -> Any:
    """Of what a pin drives, from its voltage and the current into it."""
    return (volts + Z0 * amps) / (volts - Z0 * amps)


def _clipped_db(volts: Any, amps: Any, resting_v: Any, most_a: Any) -> Any:
    swing_v = np.maximum((1 - _KNEE_SHARE) * resting_v - _KNEE_V, 0.3)
    return db(1 + _CLIPPING * ((squared(volts) / swing_v**2) ** 3 + (squared(amps) / most_a**2) ** 3)) / 3


def load_line(
    volts: Any, amps: Any, resting_v: Any, resting_a: Any, known: DrivenState | None
) -> tuple[Any, Any, Any]:
    """For the output's linear swing: the gain lost beyond the known state's, the mean current, and the
    swing left.
    """
    if known is None:
        drop_db = _clipped_db(volts, amps, resting_v, resting_a)
        return drop_db, resting_a + 0 * drop_db, 1 / np.sqrt(from_db(drop_db))
    known_a, mean_a = np.abs(known.amps[:, 1]), known.mean_a[:, 1]
    # A class AB stage's current is free to rise: its limit stays ahead of its swing.
    rise_a = 1.6 * np.sqrt(np.maximum(mean_a**2 - known.resting_a**2, 0))
    before_db = _clipped_db(known.volts[:, 1], known_a, known.resting_v, np.hypot(known.resting_a, rise_a))
    drop_db = _clipped_db(volts, amps, resting_v, np.hypot(resting_a, rise_a)) - before_db
    left = 1 / np.sqrt(from_db(drop_db))
    steady_a = resting_a * np.minimum(mean_a / max(known.resting_a, 1e-9), 1)
    return drop_db, np.hypot(steady_a, rise_a / 1.6 * np.abs(amps) * left / known_a), left


def bench_effects(
    targets: BenchTargets,
    hertz: Reals,
    source: Complexes | None,
    load: Complexes,
    level_dbm: Reals,
    supply_w: Any,
) -> DriveEffects:
    """For a device known only by a bench's readings. `level_dbm` is its output if it stayed linear.

    A step away from the state that was read is charged at the worst rate that theory allows, so that a
    prediction errs low and the networks stay near their targets. `supply_w` takes the output's current.
    """

    def read(key: str) -> Any:
        return targets.at(hertz, targets.figures[key])[None] if key in targets.figures else None

    rise_db = 0.0
    if source is not None and (noise_db := read("noise_figure_db")) is not None:
        # A transistor's noise temperature grows no faster than the standing-wave ratio between two sources.
        excess, ratio = from_db(noise_db) - 1, _standing_wave_ratio(source, targets.at(hertz, targets.source))
        rise_db = db((1 + excess * ratio) / (1 + excess))
    if targets.bias is None or targets.s is None:
        return DriveEffects(noise_rise_db=rise_db)
    # So, by the load line, does the power that a saturated stage loses to another load.
    known_dbm = targets.drive_dbm + db(twoport.transducer_gain(targets.s, targets.source, targets.load))
    ratio = _standing_wave_ratio(load, targets.at(hertz, targets.load))
    beyond_db = level_dbm - targets.at(hertz, known_dbm) + db(ratio)
    efficiency = read("dc_efficiency_pct")
    over_db = (
        (1.0 if efficiency is None else np.minimum(efficiency / _SATURATED_PCT, 1))
        * np.logaddexp(0, 30 * beyond_db)
        / 30
    )
    compression_db, amps = read("compression_db"), read("output_current_a")
    amps = None if amps is None else amps * from_db(over_db / 2)
    return DriveEffects(
        drop_db=over_db,
        compression_db=None if compression_db is None else compression_db + over_db,
        supply_w=None if amps is None else supply_w(amps),
        output_current_a=amps,
        input_current_a=read("input_current_a"),
        dissipation_w=read("dissipation_w"),
        peak_output_voltage_v=read("peak_output_voltage_v"),
        noise_rise_db=rise_db,
    )


def _standing_wave_ratio(gamma: Complexes, target: Complexes) -> Reals:
    # Rounded off at zero, where a fit would otherwise meet a corner.
    size = np.minimum(np.hypot(np.abs(mismatch(gamma, target)), 0.002), 0.999)
    return (1 + size) / (1 - size)

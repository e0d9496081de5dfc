"""IP3 and P1dB in one state of bias and tuners. Each chooses its own levels, whatever the setting's drive."""

import math
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace

from instrument.analyzer.apply_setting import Rejection, rejecting
from instrument.analyzer.receivers.detector import Saturated
from instrument.analyzer.rigs.two_tones import TwoTones, Unreadable
from instrument.analyzer.state import State
from instrument.common.units import dbm, from_db, from_dbm
from instrument.interface.bench import BenchInfo, Meter, Side
from instrument.interface.limits import LIMITED_FIGURES
from instrument.interface.linearity import COMPRESSION_KEYS, INTERCEPT_KEYS, OFF_A, UNREAD
from instrument.interface.readings import Reading
from instrument.safety.guard import Guard

Figures = dict[str, float]
# Outputs against the DC power at rest: for small-signal gain, each of two tones, and the first step to P1dB.
_LINEAR_DB, _TONE_DB, _FIRST_STEP_DB = -28.0, -20.0, -14.0
MOST_DRIVE_SHARE = 0.5  # of the DC power: no stage worth its bias takes more to compress
# All heuristic.
_BACKED_OFF_DB = 17.0  # from P1dB, where the gain is within 0.02 dB of its small-signal value
_SHORTEST_STEP_DB, _LONGEST_STEP_DB, _MOST_STEPS = 0.3, 3.0, 20
_CLOSE_DB = 0.08  # of compression
_NARROW_DB = 1.0  # of drive
_LIMIT_SHARE, _STEEPER = 0.99, 1.4  # a figure's rise may grow so much in one step


def lack_for(info: BenchInfo, key: str) -> str | None:
    """What keeps a bench from reading this figure, to follow "This bench has"."""
    lacks = {"no output tuner": Side.OUTPUT not in info.tuned}
    if key in INTERCEPT_KEYS:
        lacks |= {
            # A source that is only worked out sends the same tone, but does not return the same products.
            "no input tuner": Side.INPUT not in info.tuned,
            f"no {Meter.SPECTRUM}": Meter.SPECTRUM not in info.meters,
            "no second source": not info.second_source,
            "an analyser whose profile cannot set its reference level": not info.analyser_attenuates,
        }
    return next((lack for lack, holds in lacks.items() if holds), None)


class LinearityMeter:
    """`read` takes a plain reading of the state at another drive, which it may be told to ramp to."""

    def __init__(self, guard: Guard, state: State, read: Callable[[float, bool], Reading]) -> None:
        self._guard, self._state, self._read = guard, state, read
        self._lowest_dbm = guard.info.source_dbm.min + 1 - state.drive(0.0).level_dbm
        self._notes: list[str] = []
        self._backed_off = False

    def added_to(self, reading: Reading, wanted: Collection[str], tones: TwoTones | None) -> Reading:
        """A figure that cannot be had is left out, and the reading's detail says why."""
        figures, bias = dict(reading.figures), reading.bias
        with self._noting("Linearity"):
            if bias is None or bias.quiescent_current_a < OFF_A:
                raise Unreadable("the device is off at rest" if bias else "the device takes no bias")
            resting_dbm = float(dbm(abs(bias.output_voltage_v) * bias.quiescent_current_a))
            weak = self._with_output(resting_dbm + _LINEAR_DB, figures["gain_db"])
            loss_free_dbm = resting_dbm - max(weak["gain_db"], 0.0)
            if tones is not None and not INTERCEPT_KEYS.isdisjoint(wanted):
                with self._noting("IP3"):
                    self._guard.rf_off()
                    figures |= tones.intercepts(self._state, loss_free_dbm + _TONE_DB, weak["gain_db"])
            if not COMPRESSION_KEYS.isdisjoint(wanted) and not self._backed_off:
                with self._noting("P1dB"):
                    figures |= self._compression_point(weak, loss_free_dbm + _FIRST_STEP_DB)
        return replace(
            reading, figures=figures, detail=" ".join(filter(None, (reading.detail, *self._notes)))
        )

    @contextmanager
    def _noting(self, name: str) -> Iterator[None]:
        try:
            with rejecting("drive"):
                yield
        except (Unreadable, Rejection) as why:
            if isinstance(why, Rejection):
                self._guard.back_off()
                self._backed_off = True
                if why.key == "oscillation":
                    raise
            cause = why.detail.rstrip(".") if isinstance(why, Rejection) else str(why)
            self._notes.append(f"{name} {UNREAD}: {cause[0].lower()}{cause[1:]}.")

    def _at(self, drive_dbm: float, ramped: bool = False) -> Figures:
        self._guard.rf_off()
        try:
            reading = self._read(max(drive_dbm, self._lowest_dbm), ramped)
        except Saturated:  # the receivers were chosen for the working drive, which this may pass
            raise Unreadable(f"a drive of {drive_dbm:.1f} dBm saturates a receiver") from None
        if reading.rejected:
            raise Unreadable(reading.detail.rstrip("."))
        return reading.figures

    def _with_output(self, output_dbm: float, gain_db: float) -> Figures:
        """`gain_db` may be a compressed one, so the first try can come out too strong."""
        found = self._at(output_dbm - max(gain_db, 0.0))
        if found["output_power_dbm"] > output_dbm + _LONGEST_STEP_DB:
            found = self._at(output_dbm - found["gain_db"])
        return found

    def _compression_point(self, weak: Figures, drive_dbm: float) -> Figures:
        found = self._climb(weak, drive_dbm)
        if found - weak["drive_dbm"] < _BACKED_OFF_DB:  # it compresses early, so that gain was not yet linear
            weak = self._at(found - _BACKED_OFF_DB - _LONGEST_STEP_DB)
            if weak["drive_dbm"] > found - _BACKED_OFF_DB:
                raise Unreadable("the source does not go low enough for the small-signal gain")
            found = self._climb(weak, found - _NARROW_DB)
        return {"input_p1db_dbm": found, "output_p1db_dbm": found + weak["gain_db"] - 1}

    def _climb(self, weak: Figures, drive_dbm: float) -> float:
        """The drive for 1 dB, from below. Compression grows about as a power of the drive."""
        before, below, above = weak, weak, None

        def drop_db(figures: Figures) -> float:
            return weak["gain_db"] - figures["gain_db"]

        for _ in range(_MOST_STEPS):
            latest = self._at(drive_dbm, ramped=below is weak and above is None)
            if drop_db(latest) < 1:
                before, below = below, latest
            else:
                above = latest
            low_dbm, low = below["drive_dbm"], max(drop_db(below), 0.01)
            if above is None:
                step_db = min(max(-7 * math.log10(low), _SHORTEST_STEP_DB), _LONGEST_STEP_DB)
                drive_dbm = low_dbm + self._safe_step_db(before, below, step_db)
                continue
            width_db = above["drive_dbm"] - low_dbm
            drive_dbm = low_dbm + width_db * math.log(low) / math.log(low / drop_db(above))
            if width_db < _NARROW_DB or abs(drop_db(latest) - 1) < _CLOSE_DB:
                return drive_dbm
        raise Unreadable("the gain does not pass smoothly through 1 dB of compression")

    def _safe_step_db(self, before: Figures, last: Figures, step_db: float) -> float:
        """As much of the step as keeps every limit, if each figure goes on rising with the drive's watts."""
        watts, limits = from_dbm(last["drive_dbm"]), self._guard.limits
        assert self._state.bias is not None
        dc_w = abs(self._state.bias.output_voltage_v) * last["output_current_a"]
        most = {"half the DC power": MOST_DRIVE_SHARE * dc_w}
        for name, key in LIMITED_FIGURES.items():
            if (limit := getattr(limits, name)) and (rise := _STEEPER * (last[key] - before[key])) > 0:
                more_w = (_LIMIT_SHARE * limit - last[key]) / rise * (watts - from_dbm(before["drive_dbm"]))
                most[f"limits.{name}"] = watts + more_w
        name = min(most, key=most.__getitem__)
        if most[name] < watts * from_db(_SHORTEST_STEP_DB):
            raise Unreadable(
                f"the drive was stopped by {name} at {last['drive_dbm']:.1f} dBm, with an output of "
                f"{last['output_power_dbm']:.1f} dBm and under 1 dB of compression"
            )
        return min(step_db, float(dbm(most[name])) - last["drive_dbm"])

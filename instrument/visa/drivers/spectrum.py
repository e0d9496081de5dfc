"""The spectrum analyser: tones, noise density and phase noise."""

import math
import statistics

from instrument.errors import MeasurementError, Refused
from instrument.interface.bench import Tone
from instrument.interface.limits import Range
from instrument.visa.config.wiring import SpectrumWiring
from instrument.visa.script import BadReply, fill, finite, one_each, status_word
from instrument.visa.transport.link import Change, Link

_NARROWEST_SPAN_HZ = 100.0
_FEWEST_POINTS = 11
_NOISE_SPAN_HZ = 4e6
_WIDEST_COUNTED_SPAN_HZ = 1e9  # beyond it, a trace's points lie further apart than the widest filter
_REFERENCE_DBM, _REFERENCE_STEP_DB, _HEADROOM_DB = Range(0.0, 30.0), 10.0, 3.0
# A sweep shows the analyser's own spur at 0 Hz unless it starts this high, or spans no more than this ratio.
_CLEAR_OF_ZERO_HZ, _WIDEST_LOW_RATIO = 9e6, 30.0


def clear_peak(levels_dbm: list[float], margin_db: float) -> int | None:
    """The highest point, if it stands clear of the floor around it: a floor rises with frequency."""
    peak, reach = levels_dbm.index(max(levels_dbm)), max(len(levels_dbm) // 10, _FEWEST_POINTS)
    floor_dbm = statistics.median(levels_dbm[max(peak - reach, 0) : peak + reach + 1])
    return peak if levels_dbm[peak] >= floor_dbm + margin_db else None


class Analyser:
    """Levels are at the analyser's own connector."""

    def __init__(self, link: Link) -> None:
        assert link.instrument.profile.spectrum is not None
        self.link, self.profile = link, link.instrument.profile.spectrum
        self.weakest_dbm = -math.inf  # that the last sweep would have shown, where its floor is highest
        self._reference_dbm, self._overload = _REFERENCE_DBM.min, self.profile.overload

    def prepare(self) -> None:
        self.link.prepare(self.profile.setup)
        if self._overload and not self.link.knows(self._overload.get):
            self._overload = None

    def expect(self, level_dbm: float) -> None:
        """The strongest signal at its input. Its attenuator follows the reference level."""
        steps = math.ceil((level_dbm + _HEADROOM_DB) / _REFERENCE_STEP_DB)
        self._reference_dbm = _REFERENCE_DBM.clip(steps * _REFERENCE_STEP_DB)

    def strongest(self, start_hz: float, stop_hz: float) -> Tone | None:
        """A counter sees only what lies in its filter, so a wide span is narrowed round the peak first."""
        span_hz = max(stop_hz - start_hz, _NARROWEST_SPAN_HZ)
        centre_hz = (start_hz + stop_hz) / 2
        levels = self._trace(centre_hz, span_hz)
        tenths = range(0, len(levels), size := max(len(levels) // 10, _FEWEST_POINTS))
        self.weakest_dbm = (
            max(statistics.median(levels[at : at + size]) for at in tenths[:-1] or tenths)
            + self.profile.tone_margin
        )
        peak = clear_peak(levels, self.profile.tone_margin)
        if peak is None:
            return None
        if span_hz > _WIDEST_COUNTED_SPAN_HZ:
            step_hz = span_hz / (len(levels) - 1)
            peak_hz = start_hz + peak * step_hz
            closer = self.strongest(max(peak_hz - 2 * step_hz, start_hz), min(peak_hz + 2 * step_hz, stop_hz))
            return closer or Tone(peak_hz, levels[peak])  # one that comes and goes is still a tone

        def counted(replies: list[str]) -> float:
            hertz = one_each(replies)[0]
            if abs(hertz - centre_hz) > 0.55 * span_hz:
                raise BadReply(f"it counted {hertz:g} Hz, outside its span")
            return hertz

        self.link.effort.read()
        return Tone(self.link.ask(self.profile.count, counted), max(levels))

    def level(self, hertz: float, span_hz: float, peak_dbm: float, more_db: float) -> float | None:
        """With the reference level `more_db` above what that peak needs."""
        usual_dbm = self._reference_dbm
        try:
            self.expect(peak_dbm)
            self._reference_dbm += more_db
            if self._reference_dbm > _REFERENCE_DBM.max:
                raise Refused(f"{self.link} has no more attenuation.")
            levels = self._trace(hertz, max(span_hz, _NARROWEST_SPAN_HZ))
        finally:
            self._reference_dbm = usual_dbm
        self.weakest_dbm = statistics.median(levels) + self.profile.tone_margin
        return None if clear_peak(levels, self.profile.tone_margin) is None else max(levels)

    def density(self, hertz: float) -> float:
        """dBm/Hz, in the span that is set."""
        self.link.effort.read()
        return self.link.ask(fill(self.profile.density, value=float(hertz)), one_each)[0]

    def noise_density(self, hertz: float) -> float:
        self._reference_dbm = _REFERENCE_DBM.min  # at which its own noise figure is given
        self._look_at(hertz, _NOISE_SPAN_HZ)
        return self.density(hertz)

    def _trace(self, centre_hz: float, span_hz: float) -> list[float]:
        """An overloaded analyser shows a plausible trace, so its status is read with each."""
        status = self._overload

        def parsed(replies: list[str]) -> tuple[list[float], int]:
            return self._levels(replies), status.masked(status_word(replies[1])) if status else 0

        while True:
            self._look_at(centre_hz, span_hz)
            self.link.effort.read()
            levels, overloaded = self.link.ask(self.profile.trace + (status.get if status else ()), parsed)
            if not overloaded:
                return levels
            if not self.profile.reference_level or self._reference_dbm >= _REFERENCE_DBM.max:
                raise MeasurementError(
                    f"{self.link} is overloaded (status {overloaded}). Put an attenuator before it, add "
                    "that to spectrum.loss, and reset its input protection."
                )
            self._reference_dbm += _REFERENCE_STEP_DB

    def _look_at(self, centre_hz: float, span_hz: float) -> None:
        if self.profile.reference_level:
            self.link.apply([Change.of(self.profile.reference_level, self._reference_dbm)])
        # Each may move the other, so neither is ever taken as held.
        changes = [Change.of(self.profile.centre, centre_hz), Change.of(self.profile.span, span_hz)]
        self.link.apply(changes, always=True)

    def _levels(self, replies: list[str]) -> list[float]:
        values = finite(replies[0])
        levels = values[1::2] if self.profile.trace_has_frequencies else values
        if len(levels) < _FEWEST_POINTS or max(levels) > 100:
            raise BadReply("it sent no trace of levels in dBm")
        return levels


class Spectrum:
    """The analyser as the bench has it: behind a path, and within a range."""

    def __init__(self, analyser: Analyser, wiring: SpectrumWiring) -> None:
        self._analyser, self._wiring = analyser, wiring
        self.weakest_dbm = -math.inf

    def expect(self, level_dbm: float, hertz: float) -> None:
        self._analyser.expect(level_dbm - self._wiring.loss.at(hertz))

    def strongest(self, start_hz: float, stop_hz: float) -> Tone | None:
        reach = self._wiring.frequency_hz
        if start_hz > reach.max or stop_hz < reach.min:
            raise MeasurementError(
                f"{self._analyser.link} sweeps {reach.min:g} to {reach.max:g} Hz, and cannot look at "
                f"{start_hz:g} to {stop_hz:g} Hz."
            )
        start_hz, stop_hz, tones = max(start_hz, reach.min), min(stop_hz, reach.max), []
        while 0 < start_hz < _CLEAR_OF_ZERO_HZ and _WIDEST_LOW_RATIO * start_hz < stop_hz:
            tones.append(self._analyser.strongest(start_hz, start_hz := _WIDEST_LOW_RATIO * start_hz))
        tones.append(self._analyser.strongest(start_hz, stop_hz))
        tone = max(filter(None, tones), key=lambda each: each.level_dbm, default=None)
        self.weakest_dbm = self._analyser.weakest_dbm + max(map(self._wiring.loss.at, (start_hz, stop_hz)))
        return tone and Tone(tone.frequency_hz, tone.level_dbm + self._wiring.loss.at(tone.frequency_hz))

    def level(self, hertz: float, span_hz: float, peak_dbm: float, more_db: float) -> float | None:
        if hertz not in self._wiring.frequency_hz:
            raise MeasurementError(f"{hertz:g} Hz is outside what {self._analyser.link} sweeps.")
        loss_db = self._wiring.loss.at(hertz)
        level_dbm = self._analyser.level(hertz, span_hz, peak_dbm - loss_db, more_db)
        self.weakest_dbm = self._analyser.weakest_dbm + loss_db
        return None if level_dbm is None else level_dbm + loss_db

    def phase_noise(self, carrier_hz: float, offset_hz: float) -> float:
        # The noise marker averages over a twentieth of the span, which keeps well clear of the carrier.
        carrier = self._analyser.strongest(carrier_hz - 1.5 * offset_hz, carrier_hz + 1.5 * offset_hz)
        if carrier is None or abs(carrier.frequency_hz - carrier_hz) > 0.4 * offset_hz:
            raise MeasurementError(
                f"There is no steady carrier at {carrier_hz:.9g} Hz to read phase noise on."
            )
        return self._analyser.density(carrier.frequency_hz + offset_hz) - carrier.level_dbm

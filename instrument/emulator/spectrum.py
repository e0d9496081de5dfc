"""Spectrum analysers: the Keysight X-Series and the R&S FSW."""

from collections.abc import Callable

import numpy as np

from instrument.common.units import db
from instrument.emulator.lab import Lab
from instrument.emulator.scpi import Call, DataFormat, Scpi, StoredValue
from instrument.emulator.sweep import Trace, noise_density, tones_between
from instrument.emulator.values import FLAG, NOT_A_NUMBER, Choice, Number, ScpiError, count, quoted
from instrument.interface.bench import Tone

_MARKER = "CALCulate<1>:MARKer<1234>"
_DELTA = "CALCulate<1>:DELTamarker<1234>"
_BANDWIDTH = Number(1, 10e6, "HZ")
_LEVEL = Number(-170, 30, "DBM")
_ATTENUATION = Number(0, 70, "DB")
_NOISE_SOURCE_V = 28.0
_OVERLOAD_DB, _INJECTED_OVERLOAD_DB = 5.0, 12.0  # over the reference level


class _Analyser(Scpi):
    """Counter and noise results belong to the last sweep, so a marker set after it has none."""

    def __init__(self, identity: str, lab: Lab, highest_hz: float, byte_order: str) -> None:
        super().__init__(identity)
        self._lab, self._highest_hz = lab, highest_hz
        self._sweep: Trace | None = None
        self._densities: dict[float, float] = {}
        self._counting: set[int] = set()
        self._format = DataFormat(self, byte_order)
        self._frequency = frequency = Number(0, highest_hz, "HZ")
        self._start = self.setting("[SENSe]:FREQuency:STARt", frequency, 10e6, self._push_stop)
        self._stop = self.setting("[SENSe]:FREQuency:STOP", frequency, highest_hz, self._push_start)
        self.on(
            "[SENSe]:FREQuency:CENTer", lambda call: self._frame(frequency.parse(call.only()), self._span)
        )
        self.on("[SENSe]:FREQuency:SPAN", lambda call: self._widen(frequency.parse(call.only())))
        self.plain("[SENSe]:FREQuency:CENTer?", lambda: frequency.show(self._centre))
        self.plain("[SENSe]:FREQuency:SPAN?", lambda: frequency.show(self._span))
        resolution = "[SENSe]:BANDwidth|BWIDth[:RESolution]"
        self._coupled = self.setting(f"{resolution}:AUTO", FLAG, True)
        self._resolution = self.setting(resolution, _BANDWIDTH, 3e6, self._uncouple)
        self.setting("[SENSe]:BANDwidth|BWIDth:VIDeo", _BANDWIDTH, 3e6)
        self.setting("[SENSe]:BANDwidth|BWIDth:VIDeo:AUTO", FLAG, True)
        self._points = self.setting("[SENSe]:SWEep:POINts", count(101, 40001), 1001)
        self._overloaded = False
        self._reference = self.setting("DISPlay[:WINDow<1>]:TRACe<1>:Y[:SCALe]:RLEVel", _LEVEL, 0.0)
        self._continuous = self.setting("INITiate<1>:CONTinuous", FLAG, True)
        self.plain("INITiate<1>[:IMMediate]", self._take_sweep)
        self.plain("ABORt", lambda: None)
        self._shown = self.setting(f"{_MARKER}[:STATe]", FLAG, False)
        self._marker_hz = StoredValue(highest_hz / 2)
        self._counters, self._noise_markers = StoredValue(False), StoredValue(False)
        self.plain("CALCulate<1>:MARKer<1>:AOFF", self._hide_markers)
        self._marker_command(
            f"{_MARKER}:MAXimum[:PEAK]", lambda marker: self._place(marker, self._last().peak_hz())
        )
        self.on(f"{_MARKER}:X", lambda call: self._place(call.suffix, frequency.parse(call.only())))
        self._marker_query(f"{_MARKER}:X?", lambda marker: self._marker_hz[marker])

    def reset(self) -> None:
        super().reset()
        self._format.reset()
        self._hide_markers()
        self._sweep = None

    @property
    def _centre(self) -> float:
        return (self._start.value + self._stop.value) / 2

    @property
    def _span(self) -> float:
        return self._stop.value - self._start.value

    def _frame(self, centre_hz: float, span_hz: float) -> None:
        """The span shrinks to fit round the centre."""
        half_hz = min(span_hz / 2, centre_hz, self._highest_hz - centre_hz)
        self._start[1], self._stop[1] = centre_hz - half_hz, centre_hz + half_hz

    def _widen(self, span_hz: float) -> None:
        """The centre moves to make room for the span."""
        self._frame(min(max(self._centre, span_hz / 2), self._highest_hz - span_hz / 2), span_hz)

    def _push_stop(self, _: int) -> None:
        self._stop[1] = max(self._start.value, self._stop.value)

    def _push_start(self, _: int) -> None:
        self._start[1] = min(self._start.value, self._stop.value)

    def _uncouple(self, _: int) -> None:
        self._coupled[1] = False

    def _noise_frequencies(self) -> list[float]:
        return [self._marker_hz[n] for n, on in self._noise_markers.values.items() if on and self._shown[n]]

    def _take_sweep(self) -> None:
        self._sweep, self._densities = None, {}
        start_hz, stop_hz = self._start.value, self._stop.value
        width_hz = min(max(self._span / 100, 1.0), 3e6) if self._coupled.value else self._resolution.value
        points, more_db = int(self._points.value), max(self._reference.value, 0.0)
        tones = tones_between(self._lab, start_hz - width_hz, stop_hz + width_hz, more_db)
        # All that reaches its mixer counts, in the span or not. An overload just flattens the trace.
        health, carrier = self._lab.health["spectrum"], self._lab.settled().truth.strongest_output_dbm()
        excess_db = carrier - self._lab.spectrum_loss - self._reference.value - _OVERLOAD_DB
        excess_db = max(excess_db, _INJECTED_OVERLOAD_DB * self._lab.overloaded())
        self._overloaded = excess_db > 0
        gain_db = 2 * db(health.gain(10 ** (carrier / 20))) - excess_db
        tones = health.shown([Tone(tone.frequency_hz, tone.level_dbm + gain_db) for tone in tones])
        self._sweep = sweep = Trace(start_hz, stop_hz, points, width_hz, tones, more_db)
        self._counting = {marker for marker, on in self._counters.values.items() if on}
        for hertz in filter(sweep.covers, self._noise_frequencies()):
            self._densities[hertz] = noise_density(self._lab, hertz)

    def _last(self) -> Trace:
        if self._continuous.value:
            self._take_sweep()
        if self._sweep is None:
            raise ScpiError(-230)
        return self._sweep

    def _hide_markers(self) -> None:
        for setting in (self._shown, self._counters, self._noise_markers):
            setting.values.clear()

    def _place(self, marker: int, hertz: float) -> None:
        self._marker_hz[marker], self._shown[marker] = hertz, True

    def _show(self, marker: int) -> None:
        if not self._shown[marker]:
            self._place(marker, self._centre)

    def _marker_command(self, pattern: str, action: Callable[[int], str | None]) -> None:
        def handler(call: Call) -> str | None:
            call.exactly(0)
            return action(call.suffix)

        self.on(pattern, handler)

    def _marker_query(self, pattern: str, read: Callable[[int], float]) -> None:
        """A marker that is off or outside the span has no number."""

        def query(marker: int) -> str:
            visible = self._shown[marker] and self._start.value <= self._marker_hz[marker] <= self._stop.value
            return f"{read(marker) if visible else NOT_A_NUMBER:+.11E}"

        self._marker_command(pattern, query)

    def _level(self, marker: int) -> float:
        return self._last().level_at(self._marker_hz[marker])

    def _count(self, marker: int) -> float:
        sweep = self._last()
        return sweep.counted_hz(self._marker_hz[marker]) if marker in self._counting else NOT_A_NUMBER

    def _density(self, hertz: float) -> float:
        self._last()
        return self._densities.get(hertz, NOT_A_NUMBER)


class XSeries(_Analyser):
    HIGHEST_HZ = 50e9

    def __init__(self, identity: str, lab: Lab) -> None:
        super().__init__(identity, lab, self.HIGHEST_HZ, "NORM")
        self.setting("INSTrument[:SELect]", Choice("SA"), "SA")
        self.plain("CONFigure:SANalyzer", self._hide_markers)
        self.setting("[SENSe]:POWer[:RF]:ATTenuation", _ATTENUATION, 10.0)
        self.on(f"{_MARKER}:MODE", self._choose_mode)
        self._marker_command(f"{_MARKER}:MODE?", lambda marker: "POS" if self._shown[marker] else "OFF")
        self.on(f"{_MARKER}:FUNCtion", self._choose_function)
        self._marker_command(f"{_MARKER}:FUNCtion?", lambda n: "NOIS" if self._noise_markers[n] else "OFF")
        self.setting(f"{_MARKER}:FCOunt[:STATe]", FLAG, self._counters, self._show)
        self._marker_query(f"{_MARKER}:FCOunt:X?", self._count)
        self._marker_query(f"{_MARKER}:Y?", self._marker_y)
        self.plain("STATus:QUEStionable:INTegrity:CONDition?", lambda: str(16 * self._overloaded))
        self.plain("READ:SANalyzer<1>?", self._read_trace)

    def _choose_mode(self, call: Call) -> None:
        if Choice("POSition", "OFF").parse(call.only()) == "POS":
            self._show(call.suffix)
        else:
            self._shown[call.suffix] = False

    def _choose_function(self, call: Call) -> None:
        self._noise_markers[call.suffix] = Choice("NOISe", "OFF").parse(call.only()) == "NOIS"

    def _marker_y(self, marker: int) -> float:
        return self._density(self._marker_hz[marker]) if self._noise_markers[marker] else self._level(marker)

    def _read_trace(self) -> str:
        if not self._continuous.value:
            self._take_sweep()
        sweep = self._last()
        return self._format.show(np.column_stack([sweep.frequencies_hz, sweep.levels_dbm]))


class Fsw(_Analyser):
    HIGHEST_HZ = 26.5e9

    def __init__(self, identity: str, lab: Lab) -> None:
        super().__init__(identity, lab, self.HIGHEST_HZ, "SWAP")
        self.on("INSTrument[:SELect]", self._choose_channel)
        self.plain("INSTrument[:SELect]?", lambda: "SAN")
        self.plain("INSTrument:LIST?", lambda: "'SANALYZER','Spectrum'")
        self.setting("INPut<1>:ATTenuation", _ATTENUATION, 10.0)
        self._marker_query(f"{_MARKER}:Y?", self._level)
        self.setting(f"{_MARKER}:COUNt", FLAG, self._counters, self._show)
        self._marker_query(f"{_MARKER}:COUNt:FREQuency?", self._count)
        self.setting(f"{_MARKER}:FUNCtion:NOISe[:STATe]", FLAG, self._noise_markers, self._show)
        self._marker_query(f"{_MARKER}:FUNCtion:NOISe:RESult?", lambda n: self._density(self._marker_hz[n]))
        # A delta marker counts from marker 1.
        self._offsets = self.setting(f"{_DELTA}:X", Number(-self.HIGHEST_HZ, self.HIGHEST_HZ, "HZ"), 0.0)
        self._phase_markers = self.setting(f"{_DELTA}:FUNCtion:PNOise[:STATe]", FLAG, False)
        self._marker_command(f"{_DELTA}:FUNCtion:PNOise:RESult?", self._phase_noise)
        self._noise_drive = self.setting("DIAGnostic:SERVice:NSOurce", FLAG, False, self._drive_noise_source)
        self.plain("STATus:QUEStionable:POWer:CONDition?", lambda: str(int(self._overloaded)))
        self.on("TRACe<1>[:DATA]?", self._trace)

    def _choose_channel(self, call: Call) -> None:
        if quoted(call.only()) != "Spectrum":
            raise ScpiError(-224)

    def _drive_noise_source(self, _: int) -> None:
        self._lab.noise_source.apply(_NOISE_SOURCE_V, 0.1, self._noise_drive.value)

    def _noise_frequencies(self) -> list[float]:
        offsets_hz = [
            self._offsets[n] for n, on in self._phase_markers.values.items() if on and self._shown[1]
        ]
        return super()._noise_frequencies() + [self._marker_hz[1] + offset_hz for offset_hz in offsets_hz]

    def _phase_noise(self, marker: int) -> str:
        density = self._density(self._marker_hz[1] + self._offsets[marker])
        return f"{density if density == NOT_A_NUMBER else density - self._level(1):+.8E}"

    def _trace(self, call: Call) -> str:
        Choice("TRACE1").parse(call.only())
        return self._format.show(self._last().levels_dbm, "%.7G")

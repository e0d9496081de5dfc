"""The Agilent N8975A noise figure analyser, calibrated beforehand."""

from instrument.common.units import db, from_db
from instrument.emulator.lab import ENR_DB, NOISE_METER_LOSS, Lab
from instrument.emulator.scpi import Call, Scpi
from instrument.emulator.values import FLAG, NOT_A_NUMBER, Choice, Number, ScpiError, count

_BANDWIDTHS_HZ = (100e3, 200e3, 400e3, 1e6, 2e6, 4e6)
_FREQUENCY = Number(10e6, 26.5e9, "HZ")


def _wide(value: float) -> str:
    """Its exponents have three digits."""
    mantissa, exponent = f"{value:+.8E}".split("E")
    return f"{mantissa}E{int(exponent):+04d}"


class _Count(Number):
    def show(self, value: float) -> str:
        return _wide(value)


class N8975a(Scpi):
    def __init__(self, identity: str, lab: Lab) -> None:
        super().__init__(identity)
        self._lab = lab
        self._results_db: list[tuple[float, float]] | None = None
        self._mode = self.setting("[SENSe]:FREQuency:MODE", Choice("SWEep", "FIXed"), "SWE")
        self._fixed = self.setting("[SENSe]:FREQuency:FIXed", _FREQUENCY, 1.5e9)
        self._start = self.setting("[SENSe]:FREQuency:STARt", _FREQUENCY, 10e6)
        self._stop = self.setting("[SENSe]:FREQuency:STOP", _FREQUENCY, 3e9)
        self._points = self.setting("[SENSe]:SWEep:POINts", count(2, 401), 11)
        self._bandwidth = self.setting(
            "[SENSe]:BANDwidth", Number(1e5, 4e6, "HZ"), 4e6, self._check_bandwidth
        )
        self.setting("[SENSe]:AVERage[:STATe]", FLAG, False)
        self.setting("[SENSe]:AVERage:COUNt", _Count(1, 999), 1)
        self._enr_mode = self.setting("[SENSe]:CORRection:ENR:MODE", Choice("SPOT", "TABLe"), "TABL")
        self._enr = self.setting("[SENSe]:CORRection:ENR:SPOT", Number(-7, 50, "DB"), 15.0)
        self._continuous = self.setting("INITiate:CONTinuous[:ALL]", FLAG, True)
        self.on("[SENSe]:CORRection:COLLect[:ACQuire]", self._calibrate)
        self.plain("ABORt", lambda: None)
        self.plain("INITiate[:IMMediate]", self._measure)
        for shape, swept in (("SCALar", False), ("ARRay", True)):
            for which, name in enumerate(("NFIGure", "GAIN")):
                self._offer(f"FETCh:{shape}[:DATA]:CORRected:{name}?", which, swept)

    def _check_bandwidth(self, _: int) -> None:
        if self._bandwidth.value not in _BANDWIDTHS_HZ:
            raise ScpiError(-224)

    def _calibrate(self, call: Call) -> None:
        Choice("STANdard").parse(call.only())
        self._results_db = None

    def _measure(self) -> None:
        self._results_db = None
        frequencies_hz = [self._fixed.value]
        if self._mode.value == "SWE":
            step_hz = (self._stop.value - self._start.value) / (self._points.value - 1)
            frequencies_hz = [self._start.value + n * step_hz for n in range(int(self._points.value))]
        if self._lab.overloaded():
            self._results_db = [(NOT_A_NUMBER, NOT_A_NUMBER)] * len(frequencies_hz)
            return
        # A wrong ENR goes straight into the noise figure.
        error = from_db(self._enr.value - ENR_DB) if self._enr_mode.value == "SPOT" else 1.0
        chains = [self._lab.noise_chain(hertz, NOISE_METER_LOSS) for hertz in frequencies_hz]
        health = self._lab.health["noise"]
        # A meter that reads too little of the hot noise finds less gain, and as much more noise.
        shares = [health.gain(gain**0.5) ** 2 for _, gain in chains]
        pairs = zip(chains, shares, strict=True)
        self._results_db = health.shown([(db(f * error / share), db(g * share)) for (f, g), share in pairs])

    def _offer(self, pattern: str, which: int, swept: bool) -> None:
        def fetch(call: Call) -> str:
            if call.arguments:
                Choice("DB").parse(call.only())
            if swept != (self._mode.value == "SWE"):
                raise ScpiError(-221)
            if self._continuous.value:
                self._measure()
            if self._results_db is None:
                raise ScpiError(-230)
            return ",".join(_wide(result[which]) for result in self._results_db) + "\0"

        self.on(pattern, fetch)

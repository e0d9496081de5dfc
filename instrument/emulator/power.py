"""Power meters: the Keysight EPM and the R&S NRP."""

from instrument.common.units import dbm, from_db
from instrument.emulator.lab import INPUT_POWER_LOSS, POWER_LOSS, Lab
from instrument.emulator.scpi import Call, Scpi
from instrument.emulator.values import (
    FLAG,
    NOT_A_NUMBER,
    OVERLOAD,
    Choice,
    Number,
    ScpiError,
    count,
    exponent_form,
)
from instrument.interface.bench import Standard

_LARGEST_W = 0.2
_QUIET_W = 1e-8  # a sensor will not zero above this
_ROLL_OFF_DB_PER_HZ = 0.02e-9  # what the correction frequency takes out


class _PowerMeter(Scpi):
    role = "power"  # or "input_power"

    def __init__(self, identity: str, lab: Lab, unit: str, free_running: bool) -> None:
        super().__init__(identity)
        self._lab = lab
        self._watts: float | None = None
        self._hertz = self.setting("[SENSe<1>]:FREQuency[:CW|FIXed]", Number(1e3, 110e9, "HZ"), 50e6)
        self._unit = self.setting("UNIT<1>:POWer", Choice("W", "DBM"), unit)
        self._continuous = self.setting("INITiate<1>:CONTinuous", FLAG, free_running)
        self._trigger = self.setting("TRIGger<1>:SOURce", Choice("IMMediate", "BUS", "HOLD"), "IMM")
        self.setting("[SENSe<1>]:AVERage:COUNt", count(1, 1024), 4)
        self.setting("[SENSe<1>]:AVERage:COUNt:AUTO", FLAG, True)
        self.setting("[SENSe<1>]:AVERage[:STATe]", FLAG, True)
        self.plain("INITiate<1>[:IMMediate]", self._initiate)
        self.plain("ABORt<1>", lambda: None)
        self.plain("FETCh<1>?", self._fetch)
        self.on("CALibration<1>:ZERO:AUTO", self._zero)

    def _sense(self) -> float:
        bench = self._lab.settled()
        if self.role == "input_power":
            return bench.read_input_power() / from_db(INPUT_POWER_LOSS)
        # Moved to the coaxial plane, the sensor leaves its attenuator behind.
        loss_db = 0.0 if bench.connection.standard is Standard.SENSOR else POWER_LOSS
        signal_hz = bench.truth.oscillation_hz() or self._lab.sources[0].hertz
        return bench.read_power() / from_db(loss_db + _ROLL_OFF_DB_PER_HZ * (signal_hz - self._hertz.value))

    def _take(self) -> None:
        self._watts = None
        watts, health = self._sense(), self._lab.health[self.role]
        # Its ceiling is learnt in its usual place, behind its attenuator.
        in_place = self._lab.bench.connection.standard is not Standard.SENSOR
        watts = health.shown(watts * health.gain(abs(watts) ** 0.5 * in_place) ** 2)
        self._watts = OVERLOAD if self._lab.overloaded() or watts > _LARGEST_W else watts

    def _initiate(self) -> None:
        if self._continuous.value:
            raise ScpiError(-213)
        self._watts = None
        if self._trigger.value == "IMM":
            self._take()

    def _fetch(self) -> str:
        if self._continuous.value:
            self._take()
        if self._watts is None:
            raise ScpiError(-230)
        if self._watts == OVERLOAD:
            self.queue(ScpiError(-231, "Input Overload"))
        elif self._unit.value == "DBM":
            return exponent_form(dbm(self._watts) if self._watts > 0 else NOT_A_NUMBER)
        return exponent_form(self._watts)

    def _zero(self, call: Call) -> None:
        Choice("ONCE").parse(call.only())
        if self._sense() > _QUIET_W:
            raise ScpiError(-231, "ZERO ERROR")


class Epm(_PowerMeter):
    """It starts free-running, and in dBm."""

    def __init__(self, identity: str, lab: Lab) -> None:
        super().__init__(identity, lab, "DBM", free_running=True)
        self.setting("TRIGger<1>:DELay:AUTO", FLAG, True)
        self.plain("READ<1>?", self._read)

    def _read(self) -> str:
        if not self._continuous.value and self._trigger.value != "IMM":
            raise ScpiError(-214)
        self._initiate()
        return self._fetch()


class Nrp(_PowerMeter):
    """It starts idle, and in watts, which can be negative."""

    def __init__(self, identity: str, lab: Lab) -> None:
        super().__init__(identity, lab, "W", free_running=False)
        self.setting("[SENSe<1>]:AVERage:TCONtrol", Choice("MOVing", "REPeat"), "REP")
        self.on("[SENSe<1>]:FUNCtion", self._choose_function)
        self.plain("[SENSe<1>]:FUNCtion?", lambda: '"POW:AVG"')
        self.plain("STATus:OPERation:CONDition?", lambda: "0")

    def _choose_function(self, call: Call) -> None:
        if call.only().upper().replace("'", '"') not in ('"POW:AVG"', '"POWER:AVG"'):
            raise ScpiError(-224)

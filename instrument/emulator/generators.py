"""Signal generators: Keysight's MXG and PSG, and the two-path R&S SMW200A."""

import math
from collections.abc import Sequence

from instrument.emulator.lab import RfOutput
from instrument.emulator.scpi import Call, Scpi, StoredValue
from instrument.emulator.values import FLAG, Choice, Number, ScpiError

MAX_LEVEL_DBM = 20.0
_LEVEL = Number(-144.0, MAX_LEVEL_DBM, "DBM")


class _Generator(Scpi):
    def __init__(self, identity: str, outputs: Sequence[RfOutput], highest_hz: float, phase: Number) -> None:
        super().__init__(identity)
        self._outputs = outputs
        self._degrees_per_unit = math.degrees(1) if phase.unit == "RAD" else 1.0
        self._zero_deg = [0.0] * len(outputs)
        self._ceiling = StoredValue(MAX_LEVEL_DBM)
        paths = "12"[: len(outputs)]
        self.source, self.output = source, output = f"[SOURce<{paths}>]", f"OUTPut<{paths}>"
        frequency = Number(100e3, highest_hz, "HZ")
        self._hertz = self.setting(f"{source}:FREQuency[:CW|FIXed]", frequency, 1e9, self._update)
        self._level = self.setting(
            f"{source}:POWer[:LEVel][:IMMediate][:AMPLitude]", _LEVEL, -110.0, self._update
        )
        self._phase = self.setting(f"{source}:PHASe[:ADJust]", phase, 0.0, self._update)
        self._on = self.setting(f"{output}[:STATe]", FLAG, False, self._update)
        self.on(f"{source}:PHASe:REFerence", self._make_zero)
        self._am = self.setting(f"{source}:AM<1>:STATe", FLAG, False, self._refuse_modulation)
        self.setting(f"{source}:AM<1>[:DEPTh]", Number(0, 100, "PCT"), 30.0)

    def reset(self) -> None:
        super().reset()
        self._zero_deg = [0.0] * len(self._outputs)
        for path in range(len(self._outputs)):
            self._update(path + 1)

    def _update(self, path: int) -> None:
        output = self._outputs[path - 1]
        output.hertz, output.on = self._hertz[path], self._on[path]
        output.level_dbm = min(self._level[path], self._ceiling[path])
        output.phase_deg = self._zero_deg[path - 1] + self._phase[path] * self._degrees_per_unit

    def _make_zero(self, call: Call) -> None:
        call.exactly(0)
        self._zero_deg[call.suffix - 1] = self._outputs[call.suffix - 1].phase_deg
        self._phase[call.suffix] = 0.0

    def _refuse_modulation(self, path: int) -> None:
        if self._am[path]:
            raise ScpiError(-241, "the AM option is not fitted")


class KeysightGenerator(_Generator):
    """One channel a box, with its phase in radians."""

    def __init__(self, identity: str, output: RfOutput, highest_hz: float) -> None:
        super().__init__(identity, [output], highest_hz, Number(-3.1416, 3.1416, "RAD"))
        self.setting("OUTPut:MODulation[:STATe]", FLAG, True)
        self.setting("[SOURce]:ROSCillator:SOURce:AUTO", FLAG, True)
        self.setting("[SOURce]:AM<1>:SOURce", Choice("INTernal", "EXTernal"), "INT")
        self.setting("[SOURce]:AM<1>:INTernal:FREQuency", Number(0.1, 1e6, "HZ"), 400.0)


class Smw200a(_Generator):
    """Two paths, with their phases in degrees."""

    def __init__(self, identity: str, outputs: Sequence[RfOutput]) -> None:
        super().__init__(identity, outputs, 44e9, Number(-720, 720, "DEG"))
        source = self.source
        self.setting(f"{source}:POWer:POWer", _LEVEL, self._level, self._update)
        # It caps the real output, and not the level that is read back.
        self.setting(
            f"{source}:POWer:LIMit[:AMPLitude]", Number(-144, 30, "DBM"), self._ceiling, self._update
        )
        self.setting(f"{source}:POWer:LBEHaviour", Choice("AUTO", "CPHase"), "AUTO")
        self.setting(f"{self.output}:AMODe", Choice("AUTO", "FIXed"), "AUTO")
        self.setting(f"{source}:FREQuency:LOSCillator:MODE", Choice("INTernal", "EXTernal", "COUPled"), "INT")
        self.setting("[SOURce]:ROSCillator:SOURce", Choice("INTernal", "EXTernal"), "INT")
        self.setting(f"{source}:AM<1>:SOURce", Choice("LF1", "LF2"), "LF1")
        self.setting(f"{source}:LFOutput<1>:FREQuency", Number(0.1, 10e6, "HZ"), 1e3)
        self.on("OUTPut:ALL[:STATe]", self._switch_all)

    def _switch_all(self, call: Call) -> None:
        on = FLAG.parse(call.only())
        for path in (1, 2):
            self._on[path] = on
            self._update(path)

"""Positive-only bench supplies: the Keysight E36313A, R&S HMP4040, Rigol DP832 and Siglent SPD3303X."""

import re
from collections.abc import Callable, Sequence

from instrument.emulator.lab import Rail
from instrument.emulator.scpi import Call, EmulatedInstrument, Scpi
from instrument.emulator.values import FLAG, NOT_A_NUMBER, Number, channel_list, count, exponent_form
from instrument.errors import SolveError

_LEVEL = "[:LEVel][:IMMediate][:AMPLitude]"
_CURRENT_LIMITED, _VOLTAGE_REGULATED = 1, 2


class _Supply(Scpi):
    def __init__(self, identity: str, rails: Sequence[Rail], ranges: Sequence[tuple[float, float]]) -> None:
        super().__init__(identity)
        self._rails = dict(enumerate(rails, 1))
        self._selected = self.setting("INSTrument:NSELect", count(1, len(rails)), 1)
        volts, amps = ([Number(0, pair[n], unit) for pair in ranges] for n, unit in enumerate("VA"))
        self._volts = self.setting(
            f"[SOURce]:VOLTage{_LEVEL}", lambda n: volts[n - 1], 0.0, self._update, self._addressed
        )
        self._amps = self.setting(
            f"[SOURce]:CURRent{_LEVEL}", lambda n: amps[n - 1], 1.0, self._update, self._addressed
        )
        self._query("MEASure[:SCALar][:VOLTage][:DC]?", lambda rail: exponent_form(rail.read().volts))
        self._query("MEASure[:SCALar]:CURRent[:DC]?", lambda rail: exponent_form(rail.read().amps))
        suffixes = "1234"[: len(rails)]
        self.on(f"STATus:QUEStionable:INSTrument:ISUMmary<{suffixes}>:CONDition?", self._condition)

    def reset(self) -> None:
        """Every output goes off at once, in no safe order."""
        super().reset()
        for channel, rail in self._rails.items():
            rail.apply(self._volts[channel], self._amps[channel], False)

    def _addressed(self, call: Call) -> tuple[Sequence[int], Call]:
        return [int(self._selected.value)], call

    def _query(self, pattern: str, read: Callable[[Rail], str]) -> None:
        def handler(call: Call) -> str:
            channels, call = self._addressed(call)
            call.exactly(0)
            return ",".join(read(self._rails[channel]) for channel in channels)

        self.on(pattern, handler)

    def _update(self, channel: int) -> None:
        rail = self._rails[channel]
        if rail.stuck(self._volts[channel]):
            self._volts[channel] = rail.volts
        rail.apply(self._volts[channel], self._amps[channel], rail.on)

    def _condition(self, call: Call) -> str:
        call.exactly(0)
        rail = self._rails[call.suffix]
        if not rail.on:
            return "0"
        return str(_CURRENT_LIMITED if rail.read().limited else _VOLTAGE_REGULATED)


class E36313a(_Supply):
    def __init__(self, identity: str, rails: Sequence[Rail]) -> None:
        super().__init__(identity, rails, ((6.18, 10.3), (25.75, 2.06), (25.75, 2.06)))
        self.on("OUTPut[:STATe]", self._switch)
        self._query("OUTPut[:STATe]?", lambda rail: FLAG.show(rail.on))
        self._fused = self.setting("[SOURce]:CURRent:PROTection:STATe", FLAG, False, None, self._addressed)
        self._highest_v = self.setting(
            "[SOURce]:VOLTage:PROTection[:LEVel]", Number(0, 27.5, "V"), 27.5, None, self._addressed
        )
        self._query("[SOURce]:CURRent:PROTection:TRIPped?", lambda rail: FLAG.show(rail.tripped))
        self._query(
            "[SOURce]:VOLTage:PROTection:TRIPped?",
            lambda rail: FLAG.show(rail.tripped and rail in self._over_voltage),
        )
        self._over_voltage: set[Rail] = set()

    def answer(self, message: str) -> str:
        for channel, rail in self._rails.items():
            if rail.output_v > self._highest_v[channel]:
                self._over_voltage.add(rail)
                rail.trip()
            elif rail.on and self._fused[channel] and self._at_limit(channel):
                self._over_voltage.discard(rail)
                rail.trip()
        return super().answer(message)

    def _at_limit(self, channel: int) -> bool:
        return self._execute(f":STAT:QUES:INST:ISUM{channel}:COND?", []) == str(_CURRENT_LIMITED)

    def _addressed(self, call: Call) -> tuple[Sequence[int], Call]:
        if call.arguments and call.arguments[-1].startswith("("):
            return channel_list(call.arguments[-1], self._rails), Call(call.suffix, call.arguments[:-1])
        return super()._addressed(call)

    def _switch(self, call: Call) -> None:
        channels, call = self._addressed(call)
        on = FLAG.parse(call.only())
        for channel in channels:
            self._rails[channel].apply(self._volts[channel], self._amps[channel], on)


class Hmp4040(_Supply):
    """Channels are armed one by one, and the general switch powers all the armed ones together."""

    def __init__(self, identity: str, rails: Sequence[Rail]) -> None:
        super().__init__(identity, rails, ((32.05, 10.01),) * 4)
        self._armed = self.setting("OUTPut:SELect", FLAG, False, self._switch, self._addressed)
        self._general = self.setting("OUTPut:GENeral", FLAG, False, self._switch_all)

    def answer(self, message: str) -> str:
        for channel, rail in self._rails.items():
            if rail.tripped:
                self._armed[channel] = rail.tripped = False
        return super().answer(message)

    def _switch(self, channel: int) -> None:
        on = self._armed[channel] and self._general.value
        self._rails[channel].apply(self._volts[channel], self._amps[channel], on)

    def _switch_all(self, _: int) -> None:
        for channel in self._rails:
            self._switch(channel)


class Dp832(_Supply):
    """Its status says "regulating" even while the output is off."""

    def __init__(self, identity: str, rails: Sequence[Rail]) -> None:
        super().__init__(identity, rails, ((32.0, 3.2), (32.0, 3.2), (5.3, 3.2)))
        self.on("OUTPut[:STATe]", self._switch)
        self._query("OUTPut[:STATe]?", lambda rail: "ON" if rail.on else "OFF")

    def _switch(self, call: Call) -> None:
        channel = int(self._selected.value)
        self._rails[channel].apply(self._volts[channel], self._amps[channel], FLAG.parse(call.only()))

    def _condition(self, call: Call) -> str:
        return super()._condition(call).replace("0", str(_VOLTAGE_REGULATED))


class Spd3303x(EmulatedInstrument):
    """It ignores what it does not understand, and its status is one word in hexadecimal."""

    def __init__(self, identity: str, rails: Sequence[Rail]) -> None:
        self._identity, self._rails = identity, rails

    def answer(self, message: str) -> str:
        try:
            reply = self._run(message.strip().upper())
        except SolveError:
            reply = exponent_form(NOT_A_NUMBER)
        return "" if reply is None else f"{reply}\n"

    def _run(self, message: str) -> str | None:
        if message == "*IDN?":
            return self._identity
        if message in ("SYST:STAT?", "SYSTEM:STATUS?"):
            return hex(
                sum(
                    (rail.on and rail.read().limited) << n | rail.on << n + 4
                    for n, rail in enumerate(self._rails)
                )
            )
        if not (channel := re.search("CH([12])", message)):
            return None
        rail, command = self._rails[int(channel[1]) - 1], message.replace(channel[0], "CH")
        match re.split("[ ,]", command):
            case ["CH:VOLT", value] if 0 <= float(value) <= 32:
                rail.apply(float(value), rail.limit_a, rail.on)
            case ["CH:CURR", value] if 0 <= float(value) <= 3.2:
                rail.apply(rail.volts, float(value), rail.on)
            case ["OUTP", "CH", "ON" | "OFF" as state]:
                rail.apply(rail.volts, rail.limit_a, state == "ON")
            case ["CH:VOLT?" | "CH:CURR?" as query]:
                return f"{rail.volts if 'VOLT' in query else rail.limit_a:.3f}"
            case ["MEAS:VOLT?" | "MEAS:CURR?" as query, "CH"]:
                return f"{rail.read().volts if 'VOLT' in query else rail.read().amps:.7f}"
        return None

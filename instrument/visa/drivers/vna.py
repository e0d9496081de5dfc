"""A network analyser that gives S by its own correction, as two sources and four receivers."""

import math
import re
import time

from instrument.common.units import from_dbm
from instrument.errors import BenchFault
from instrument.interface.bench import Side, Signal
from instrument.visa.config.wiring import VnaWiring
from instrument.visa.drivers.generator import NoSource
from instrument.visa.script import NUMBER, BadReply, all_on, fill, finite
from instrument.visa.transport.link import Change, Link


class CorrectedVna:
    """Its correction makes both ports a match, so the waves are those of one port's drive alone."""

    def __init__(self, link: Link, wiring: VnaWiring) -> None:
        assert link.instrument.profile.vna is not None
        self._link, self._wiring, self._profile = link, wiring, link.instrument.profile.vna
        self.ports = [VnaPort(self), VnaPort(self)]
        self._spare: dict[Side, list[tuple[complex, complex]]] = {}

    def prepare(self) -> None:
        self.switch()
        self._link.prepare(self._profile.setup)

    def forget(self) -> None:
        self._spare.clear()

    def switch(self) -> None:
        """The level first, so that RF never comes on at one that has not been read back."""
        profile, signal = self._profile, self.ports[0].signal or self.ports[1].signal
        if signal and profile.level:
            level_dbm = signal.level_dbm + self._wiring.loss.at(self.ports[0].hertz)
            self._link.apply([Change.of(profile.level, level_dbm)])
        if profile.output:
            self._link.apply([Change.switching(profile.output, signal is not None)], always=signal is None)

    def is_on(self) -> bool:
        output = self._profile.output
        return self._link.ask(output.get, all_on) if output else any(port.signal for port in self.ports)

    def read(self, side: Side, hertz: float) -> tuple[complex, complex]:
        if spare := self._spare.get(side):
            return spare.pop(0)
        driven = next((each for each in Side if self.ports[each].signal), None)
        if driven is None or (signal := self.ports[driven].signal) is None:
            return 0j, 0j
        wave, (s11, s21, *rest) = math.sqrt(from_dbm(signal.level_dbm)), self._sweep(hertz)
        # With one path, the cables have been swapped for the output's turn.
        back, across = (rest[1], rest[0]) if driven and rest else (s11, s21)
        pairs = {driven: (complex(wave), wave * back), driven.other: (0j, wave * across)}
        self._spare.setdefault(side.other, []).append(pairs[side.other])
        return pairs[side]

    def _sweep(self, hertz: float) -> list[complex]:
        link, profile = self._link, self._profile
        if profile.frequency:
            link.apply([Change.of(profile.frequency, hertz)])
        state = link.ask(profile.corrected.get, lambda replies: replies[0])
        if not any(re.search(pattern, state) for pattern in profile.corrected.patterns):
            raise BenchFault(
                f"{link} has its correction off at {hertz:g} Hz. Calibrate it there, from its own panel."
            )
        link.effort.read()
        if profile.start:
            link.send(fill(profile.start, value=float(hertz)))
        deadline = time.monotonic() + link.instrument.timeout_s
        while profile.finished and not link.ask(profile.finished, all_on):
            if time.monotonic() > deadline:
                raise BenchFault(f"{link} did not finish its sweep.")
            time.sleep(0.01)
        return link.ask(fill(profile.read, value=float(hertz)), self._parameters)

    def _parameters(self, replies: list[str]) -> list[complex]:
        """Of the first point. A reply may hold more, in brackets or on further lines."""
        count, skip = 4 if self._profile.one_path else 2, self._profile.skip
        found: list[complex] = []
        for reply in replies:
            if not re.fullmatch(rf"(?:[\s,\[\]]|{NUMBER}(?![\d.]))*", reply):
                raise BadReply(f"it sent {reply[:40]!a} where S was due")
            values = finite(",".join(re.findall(NUMBER, reply)[skip : skip + count]), count)
            found += map(complex, values[::2], values[1::2])
        return found


class VnaPort(NoSource):
    hertz = 0.0

    def __init__(self, vna: CorrectedVna) -> None:
        self._vna = vna

    def tune(self, hertz: float) -> None:
        self.hertz = hertz

    def set(self, signal: Signal | None, always: bool = False) -> None:
        self.signal = signal
        self._vna.switch()

    def is_on(self) -> bool:
        other_on = any(port.signal for port in self._vna.ports if port is not self)
        return not other_on and self._vna.is_on()

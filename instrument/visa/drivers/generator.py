"""Generator channels: the two sources and the bridges' references."""

import math

from instrument.errors import BenchFault, Refused
from instrument.interface.bench import Signal
from instrument.visa.config.wiring import GeneratorWiring
from instrument.visa.script import all_on, fill, one_each
from instrument.visa.transport.link import Change, Link


class NoSource:
    """On a side that has none."""

    signal: Signal | None = None

    def prepare(self) -> None: ...
    def tune(self, hertz: float) -> None: ...
    def depart(self, signal: Signal | None, always: bool = False) -> None: ...
    def restore(self) -> None: ...
    def confirm_on(self) -> None: ...

    def set(self, signal: Signal | None, always: bool = False) -> None:
        if signal is not None:
            raise BenchFault("This side of the bench has no source.")

    def is_on(self) -> bool:
        return False


class Generator:
    """`signal` is what the bench was asked for. A reading may depart from it for a moment."""

    def __init__(self, link: Link, wiring: GeneratorWiring) -> None:
        assert link.instrument.profile.generator is not None
        self._link, self._wiring, self._profile = link, wiring, link.instrument.profile.generator
        self._frequency_hz: float | None = None
        self.signal: Signal | None = None
        self._departed = False
        self.lowest_dbm = wiring.level_dbm.min

    def prepare(self) -> None:
        self.set(None, always=True)
        self._link.prepare(fill(self._profile.setup, channel=self._wiring.channel))
        if query := fill(
            self._profile.lowest, channel=self._wiring.channel
        ):  # it depends on the options fitted
            own_dbm = self._link.ask(query, one_each)[0]
            self.lowest_dbm = max(self.lowest_dbm, own_dbm - min(self._wiring.loss.decibels))

    def tune(self, hertz: float) -> None:
        self._frequency_hz = hertz
        if self.signal is None:
            self._link.apply([Change.of(self._profile.frequency, hertz, self._wiring.channel)])
        else:
            self.set(self.signal)

    def set(self, signal: Signal | None, always: bool = False) -> None:
        if signal is not None:
            levels = self._wiring.level_dbm
            if self._frequency_hz is None:
                raise BenchFault("The bench needs a frequency before a signal.")
            if signal.level_dbm not in levels:
                raise BenchFault(
                    f"{self._link} cannot give {signal.level_dbm:.4g} dBm: through its path it gives "
                    f"{levels.min:g} to {levels.max:g} dBm."
                )
        self.signal = signal
        self.depart(signal, always)
        self._departed = False

    def depart(self, signal: Signal | None, always: bool = False) -> None:
        """Send another signal until `restore`."""
        self._departed = True
        profile, channel = self._profile, self._wiring.channel
        changed = False
        if signal is not None:
            assert self._frequency_hz is not None
            degrees = math.remainder(signal.phase_deg, 360)
            phase = _radians(degrees) if profile.phase_unit == "rad" else degrees
            level_dbm = signal.level_dbm + self._wiring.loss.at(self._frequency_hz)
            changed = self._link.apply(
                [
                    Change.of(profile.frequency, self._frequency_hz + signal.offset_hz, channel),
                    Change.of(profile.level, level_dbm, channel),
                    *([Change.of(profile.phase, phase, channel)] if profile.phase else []),
                ]
            )
        # Apart, so that RF never comes on at a level that has not been read back.
        changed |= self._link.apply([Change.switching(profile.output, signal is not None, channel)], always)
        if changed:
            self._link.settle()

    def restore(self) -> None:
        if self._departed:
            self.set(self.signal)

    def is_on(self) -> bool:
        return self._link.ask(fill(self._profile.output.get, channel=self._wiring.channel), all_on)

    def confirm_on(self) -> None:
        """A generator guards itself against reverse power by switching its output off."""
        if self.signal is not None and not self._departed and not Generator.is_on(self):
            raise BenchFault(f"{self._link} has switched its RF off. Did reverse power trip it?")


class TwoToneSource(Generator):
    """The input's source with a second one joined to it, which is on only for a signal of two tones."""

    def __init__(self, link: Link, wiring: GeneratorWiring, second: Generator) -> None:
        super().__init__(link, wiring)
        self._second = second

    def prepare(self) -> None:
        super().prepare()
        self._second.prepare()

    def tune(self, hertz: float) -> None:
        self._second.tune(hertz)
        super().tune(hertz)

    def set(self, signal: Signal | None, always: bool = False) -> None:
        low, high = self._second.lowest_dbm, self._second._wiring.level_dbm.max
        if signal and signal.spacing_hz and not low <= signal.level_dbm <= high:
            raise Refused(f"The second source gives {low:g} to {high:g} dBm, not {signal.level_dbm:.4g} dBm.")
        super().set(signal, always)

    def depart(self, signal: Signal | None, always: bool = False) -> None:
        first, second = signal.tones if signal else (None, None)
        if second:
            super().depart(first, always)
            self._second.set(second, always)
            return
        try:
            self._second.set(None, always)
        except BaseException:
            super().depart(None, always=True)  # whatever became of the other
            raise
        super().depart(first, always)

    def is_on(self) -> bool:
        return super().is_on() or self._second.is_on()

    def confirm_on(self) -> None:
        super().confirm_on()
        self._second.confirm_on()


def _radians(degrees: float) -> float:
    # Rounded toward zero: π written to 15 digits lies just outside a generator's range.
    return math.trunc(math.radians(degrees) * 1e9) / 1e9

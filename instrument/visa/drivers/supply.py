"""Supply and DAC channels. Voltages and currents are signed as their loads see them."""

from collections.abc import Sequence
from functools import partial

from instrument.errors import BenchFault
from instrument.interface.bench import SupplyReading
from instrument.visa.config.wiring import ChannelWiring
from instrument.visa.script import (
    Script,
    all_on,
    count_replies,
    fill,
    one_each,
    status_word,
)
from instrument.visa.transport.link import Change, Link


class VoltageChannel:
    """A channel that sets a voltage. A DAC's does no more."""

    def __init__(self, link: Link, wiring: ChannelWiring, role: str) -> None:
        self.link, self.wiring, self.role = link, wiring, role

    def voltage(self, volts: float) -> Change:
        profile = self.link.instrument.profile
        part, able = profile.supply or profile.dac, self.wiring.volts
        assert part is not None
        if volts not in able:
            raise BenchFault(
                f"{self.link} cannot give {self.role} {volts:.4g} V: as wired, channel {self.wiring.channel} "
                f"gives {able.min:g} to {able.max:g} V."
            )
        return Change.of(part.voltage, volts * self.wiring.sign, self.wiring.channel)


class Supply(VoltageChannel):
    """Its settings are always sent, never taken for granted."""

    def __init__(self, link: Link, wiring: ChannelWiring, role: str) -> None:
        super().__init__(link, wiring, role)
        assert link.instrument.profile.supply is not None
        self._profile = link.instrument.profile.supply
        self.powered = False  # switched on by this run
        # One query tells that it is still live, where the status word knows a dead output.
        watch = self._profile.status.get if self._profile.status.dead else self._profile.output.get
        self.watch: Script = fill(watch, channel=wiring.channel)

    def set_current_limit(self, amps: float) -> None:
        self.link.apply([Change.of(self._profile.current_limit, amps, self.wiring.channel)], always=True)

    def set_voltage(self, volts: float) -> None:
        self.link.apply([self.voltage(round(volts, 9))], always=True)  # a ramp may end a hair past zero
        self.link.settle()

    def switch(self, on: bool) -> None:
        self.powered = False
        if on and self._profile.shared_switch:
            self._disarm_idle_channels()
        self.link.apply([Change.switching(self._profile.output, on, self.wiring.channel)], always=True)
        self.powered = on
        self.link.settle()

    def read(self) -> SupplyReading:
        profile = self._profile
        script = fill(profile.measure + profile.status.get + profile.output.get, channel=self.wiring.channel)
        self.link.effort.read()
        return self.link.ask(script, self._reading)

    def corners(self) -> tuple[tuple[float, float], ...]:
        """The volts and amperes that this model's channel gives together, if they are known."""
        return tuple(
            (corner.voltage, corner.current)
            for corner in self._profile.ranges
            if self.wiring.channel in (corner.channels or (self.wiring.channel,))
            and any(model.lower() in self.link.identity.lower() for model in corner.models or ("",))
        )

    def is_live(self, replies: Sequence[str]) -> bool:
        """From the replies to `watch`. Only the guard may judge a bias supply that is at its limit."""
        status = self._profile.status
        if not status.dead:
            return all_on(replies, self._profile.output.mask(self.wiring.channel))
        state = self._state(replies[0])
        return state not in status.dead and (
            self.wiring.current_limit_a is None or state not in status.limited
        )

    def _reading(self, replies: list[str]) -> SupplyReading:
        volts, amps = (value * self.wiring.sign for value in one_each(replies[:2]))
        state, status = self._state(replies[2]), self._profile.status
        on = all_on(replies[3:], self._profile.output.mask(self.wiring.channel))
        tripped = self.powered and (not on or state in status.dead)
        return SupplyReading(volts, amps, on, tripped or state in status.limited)

    def _state(self, reply: str) -> int:
        return self._profile.status.masked(status_word(reply), self.wiring.channel)

    def _disarm_idle_channels(self) -> None:
        """The shared switch would power any channel that someone left armed."""
        output = self._profile.output
        for channel in self._profile.channels:
            if not self.link.ask(fill(output.get, channel=channel), all_on):
                self.link.send(fill(output.off, channel=channel))


class Grounded:
    """In the input supply's place, on a bench that has none."""

    powered = False
    _on = False

    def set_current_limit(self, amps: float) -> None: ...

    def set_voltage(self, volts: float) -> None:
        if volts:
            raise BenchFault(f"This bench has no input supply, so it cannot give {volts:.4g} V there.")

    def switch(self, on: bool) -> None:
        self._on = on

    def read(self) -> SupplyReading:
        return SupplyReading(0.0, 0.0, self._on)

    def corners(self) -> tuple[tuple[float, float], ...]:
        return ()


def confirm_live(supplies: Sequence[Supply | Grounded]) -> None:
    """Raise if a channel that was switched on has dropped out. One exchange for each instrument."""
    by_link: dict[Link, list[Supply]] = {}
    for supply in supplies:
        if supply.powered and isinstance(supply, Supply):
            by_link.setdefault(supply.link, []).append(supply)
    for link, group in by_link.items():
        script = tuple(command for supply in group for command in supply.watch)
        if dead := link.ask(script, partial(_first_dead, group)):
            raise BenchFault(
                f"{link} has tripped or switched off channel {dead.wiring.channel}, which feeds {dead.role}."
            )


def _first_dead(group: list[Supply], replies: list[str]) -> Supply | None:
    for supply in group:
        count = count_replies(supply.watch)
        if not supply.is_live(replies[:count]):
            return supply
        del replies[:count]
    return None

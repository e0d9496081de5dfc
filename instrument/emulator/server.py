"""Serves the simulated bench as instruments on loopback sockets, and writes its bench file."""

import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from random import Random
from typing import Any

from instrument.common.quantities import format_quantity
from instrument.common.storage import write_atomically
from instrument.common.toml import toml_lines
from instrument.emulator.faults import METER_FAULTS, Fault, garble
from instrument.emulator.lab import Lab, SupplyMoment
from instrument.emulator.lineup import Mix, Rack
from instrument.emulator.links import HOST, ClientSocket, Sockets
from instrument.errors import InputError
from instrument.interface.bench import Side
from instrument.simulated.bench import SimulatedBench

_TIMEOUT_S = 20.0  # the slowest solve takes a small part of this
_LATENESS = 1.5  # times the timeout


class Emulator:
    def __init__(
        self, bench: SimulatedBench, mix: Mix, signs: tuple[int, int], timeout_s: float, stem: str = "lab"
    ) -> None:
        self.bench, self.timeout_s = bench, timeout_s
        self.lab = Lab(bench, signs)
        self.rack = Rack(self.lab, mix, stem)
        self.log: Callable[[str, str], object] | None = (
            None  # is given each message, after its instrument's name
        )
        self.heard: Counter[str] = Counter()  # messages, by instrument
        self.committed: list[tuple[int, str, Fault]] = []  # message number, instrument, fault
        self._lock = threading.RLock()
        self._due: list[tuple[int, str | None, Callable[[str], None]]] = []
        self._spoiling: dict[str, tuple[Fault, float, Random]] = {}
        self._links = Sockets(self.rack.instruments, self.deliver)
        self.addresses = {name: f"TCPIP::{HOST}::{port}::SOCKET" for name, port in self._links.ports.items()}

    @property
    def messages(self) -> int:
        """How many it has received, from all clients. Faults are timed by this count."""
        return self.lab.messages

    @property
    def supply_log(self) -> list[SupplyMoment]:
        """Every state that the bias supplies have been in."""
        return self.lab.supply_log

    def at(self, after: int, action: Callable[[], None]) -> None:
        """Call `action` in the emulator's thread once `after` more messages have been served."""
        with self._lock:
            self._due.append((self.messages + after, None, lambda name: action()))

    def inject(
        self,
        fault: Fault,
        after: int = 0,
        instrument: str | None = None,
        times: float = 1,
        seed: int = 0,
        side: Side = Side.OUTPUT,
        meter: str = "power",
    ) -> None:
        """Commit `fault` once `after` more messages have been served.

        A fault of the link hits `instrument`, or else whichever is spoken to next. It lasts for
        `times` messages, readings or moves, which may be infinite. `side` is the supply that trips.
        `meter` is a key of `Lab.health`.
        """

        def begin(name: str) -> None:
            self.committed.append((self.messages, name, fault))
            if fault == Fault.OVERLOAD:
                self.lab.overloads = times
            elif fault in METER_FAULTS:
                self.lab.health[meter].fault = fault
            elif fault == Fault.STUCK_TUNER:
                self.lab.stuck_moves = times
            elif fault == Fault.TRIPPED_SUPPLY:
                if self.lab.bias[side].on:
                    self.lab.bias[side].trip()
            else:
                self._spoiling[name] = fault, times, Random(seed)

        if instrument is not None and instrument not in self.addresses:
            raise InputError(
                f"The emulator has no instrument {instrument!r}, only {', '.join(self.addresses)}."
            )
        with self._lock:
            self._due.append((self.messages + after, instrument, begin))

    def mend(self) -> None:
        """End every fault, and forget those still to come."""
        with self._lock:
            self._due.clear()
            self._spoiling.clear()
            self.lab.overloads = self.lab.stuck_moves = 0
            for health in self.lab.health.values():
                health.fault = None

    def bench_file(self) -> str:
        top: dict[str, Any] = {"format": 1, "name": "Emulated bench", "simulated": True}
        top |= {"timeout": f"{self.timeout_s:g} s", "settle": "0 s"}
        top["calibrate_at"] = [format_quantity(hertz, "Hz", 15) for hertz in self.bench.frequencies_hz]
        profiles = self.rack.profiles
        instruments = {
            name: {"address": at, "profile": profiles[name]} for name, at in self.addresses.items()
        }
        lines = ["# Simulated instruments. These addresses hold while the emulator runs.", *toml_lines(top)]
        for name, table in ({"instruments": instruments} | self.rack.tables).items():
            lines += ["", f"[{name}]", *toml_lines(table)]
        return "\n".join(lines) + "\n"

    def close(self) -> None:
        self._links.close()

    def deliver(self, link: ClientSocket, message: str) -> None:
        """Carry out one message, and add any reply to its link."""
        with self._lock:
            for entry in [e for e in self._due if e[0] <= self.messages and e[1] in (None, link.name)]:
                self._due.remove(entry)
                entry[2](link.name)
            self.lab.messages += 1
            self.heard[link.name] += 1
            if self.log:
                self.log(link.name, message)
            if link.name in self._spoiling:
                self._spoil(link, message)
            else:
                link.unsent += self.rack.instruments[link.name].answer(message)

    def _spoil(self, link: ClientSocket, message: str) -> None:
        fault, times, random = self._spoiling.pop(link.name)
        lost = fault in (Fault.TIMEOUT, Fault.DROPPED_LINK) and random.random() < 0.5
        reply = "" if lost else self.rack.instruments[link.name].answer(message)
        if fault == Fault.DROPPED_LINK:
            link.dropped = True
        elif not (reply or lost):
            times += 1  # there was no reply to spoil, so the next one is
        elif fault == Fault.GARBAGE:
            link.unsent += garble(reply, random)
        elif fault == Fault.LATE_REPLY:
            link.unsent += reply
            link.held_until = time.monotonic() + _LATENESS * self.timeout_s
        if times > 1:
            self._spoiling[link.name] = fault, times - 1, random


@contextmanager
def serve(
    bench: SimulatedBench,
    bench_file_path: str | Path,
    mix: Mix | None = None,
    signs: tuple[int, int] = (1, 1),
    timeout_s: float | None = None,
) -> Iterator[Emulator]:
    """The file appears whole, and only once every instrument is listening.

    `signs` says how the two bias channels are wired: -1 is in reverse, for a negative voltage.
    """
    path = Path(bench_file_path)
    emulator = Emulator(bench, mix or Mix(), signs, timeout_s or _TIMEOUT_S, path.stem)
    try:
        try:
            for name, text in emulator.rack.files.items():
                write_atomically(path.with_name(name), text)
            write_atomically(path, emulator.bench_file())
        except OSError as error:
            raise InputError(f"The bench file cannot be written: {error.strerror}.", path) from None
        yield emulator
    finally:
        emulator.close()

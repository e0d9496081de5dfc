"""A wire that hands messages straight to the emulator, so that no timeout costs time or depends on load."""

import signal
from contextlib import contextmanager
from functools import partial
from unittest.mock import patch

from instrument.emulator.links import ClientSocket
from instrument.visa.script import BadReply
from instrument.visa.wire import LinkDown

_ENDING = {signal.SIGINT, signal.SIGTERM}


class DirectWire:
    def __init__(self, emulator, address, library, timeout_s, last_character, *_):
        name = next(name for name, at in emulator.addresses.items() if at.lower() == address.lower())
        self._emulator, self._instrument, self._end = (
            emulator,
            emulator.rack.instruments[name],
            last_character,
        )
        self._link = ClientSocket(name, None, unsent=self._instrument.greeting())

    def send(self, text):
        link = self._link
        *messages, link.received = self._instrument.terminator.split(link.received + text)
        # An instrument finishes its message, whatever interrupts the program that sent it.
        before = signal.pthread_sigmask(signal.SIG_BLOCK, _ENDING)
        try:
            for message in messages:
                if message.strip() and not link.dropped:
                    self._emulator.deliver(link, message)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)

    def receive(self):
        link = self._link
        if link.dropped:
            raise LinkDown("the connection failed (it was closed)")
        late, link.held_until = link.held_until, 0.0  # a late reply is there for whoever reads next
        reply, end, rest = link.unsent.partition(self._end)
        if late or not end:
            raise LinkDown("it did not answer in time")
        link.unsent = rest
        if not reply.isascii():
            raise BadReply("it sent bytes that are not text")
        return reply + end

    def await_status(self, bit):
        """Like a socket, it has no serial poll."""

    def close(self):
        self._link.dropped = True


@contextmanager
def wired_directly(emulator):
    with (
        patch("instrument.visa.transport.link.VisaWire", partial(DirectWire, emulator)),
        patch("instrument.emulator.focus._MOVE_S", 0.0),
    ):
        yield emulator

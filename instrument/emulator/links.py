"""Loopback sockets for the instruments, served by one thread so that messages keep their order."""

import selectors
import socket
import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from instrument.emulator.scpi import EmulatedInstrument

HOST = "127.0.0.1"
_LONGEST_MESSAGE = 1 << 16
_SEND_TIMEOUT_S = 5.0


@dataclass(eq=False)
class ClientSocket:
    """One client's connection to one instrument."""

    name: str
    socket: socket.socket
    received: str = ""
    unsent: str = ""
    held_until: float = 0.0  # a late reply keeps those behind it waiting too
    dropped: bool = False


class Sockets:
    """`deliver` gets each whole message, and adds any reply to its link."""

    def __init__(
        self, instruments: Mapping[str, EmulatedInstrument], deliver: Callable[[ClientSocket, str], None]
    ) -> None:
        self._instruments, self._deliver = instruments, deliver
        self._selector = selectors.DefaultSelector()
        self._links: list[ClientSocket] = []
        self._waker, woken = socket.socketpair()
        self._selector.register(woken, selectors.EVENT_READ)
        self.ports: dict[str, int] = {}
        for name in instruments:
            listener = socket.create_server((HOST, 0))
            self._selector.register(listener, selectors.EVENT_READ, name)
            self.ports[name] = listener.getsockname()[1]
        self._thread = threading.Thread(target=self._run, name="emulator", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._waker.close()
        self._thread.join()

    def _run(self) -> None:
        try:
            while self._turn():
                pass
        finally:  # even after a bug, so that clients fail at once and do not wait
            for key in list(self._selector.get_map().values()):
                key.fileobj.close()  # type: ignore[union-attr]
            self._selector.close()

    def _turn(self) -> bool:
        waits = [link.held_until - time.monotonic() for link in self._links if link.unsent]
        ready = [key for key, _ in self._selector.select(max(0.0, min(waits)) if waits else None)]
        # Links first: a client that reopens has left its old one before it is counted twice.
        for key in sorted(ready, key=lambda key: not isinstance(key.data, ClientSocket)):
            if key.data is None:
                return False
            if isinstance(key.data, ClientSocket):
                self._receive(key.data)
            else:
                self._accept(key.data, key.fileobj)  # type: ignore[arg-type]
        for link in [link for link in self._links if link.unsent or link.dropped]:
            self._flush(link)
        return True

    def _accept(self, name: str, listener: socket.socket) -> None:
        try:
            connection, _ = listener.accept()
        except OSError:  # the client gave up first
            return
        instrument = self._instruments[name]
        if instrument.single_client and any(link.name == name and not link.dropped for link in self._links):
            connection.close()
            return
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection.settimeout(_SEND_TIMEOUT_S)
        link = ClientSocket(name, connection, unsent=instrument.greeting())
        self._links.append(link)
        self._selector.register(connection, selectors.EVENT_READ, link)

    def _receive(self, link: ClientSocket) -> None:
        try:
            data = link.socket.recv(_LONGEST_MESSAGE)
        except OSError:
            data = b""
        *messages, link.received = self._instruments[link.name].terminator.split(
            link.received + data.decode("latin-1")
        )
        for message in messages:
            if message.strip() and not link.dropped:
                self._deliver(link, message)
        link.dropped = link.dropped or not data or len(link.received) > _LONGEST_MESSAGE
        # With no reply to carry the acknowledgement, the client's next write would wait 40 ms for it.
        if not (link.unsent or link.dropped) and hasattr(socket, "TCP_QUICKACK"):
            link.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)

    def _flush(self, link: ClientSocket) -> None:
        if not link.dropped and time.monotonic() >= link.held_until:
            try:
                link.socket.sendall(link.unsent.encode("latin-1"))
            except OSError:
                link.dropped = True
            link.unsent = ""
        if link.dropped:
            self._selector.unregister(link.socket)
            link.socket.close()
            self._links.remove(link)

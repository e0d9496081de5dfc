import socket
from contextlib import ExitStack

import numpy as np
import pytest

from designer.device.mounts import mount
from instrument.emulator.lineup import LINEUPS
from instrument.emulator.server import serve
from instrument.interface.simulation_options import SimulationOptions
from instrument.simulated.bench import SimulatedBench

ATTENUATOR = np.array([[0, 0.5], [0.5, 0]])


class Client:
    """A bare socket, so that the tests see every byte."""

    def __init__(self, address):
        _, host, port, _ = address.split("::")
        self.socket = socket.create_connection((host, int(port)), timeout=10)

    def send(self, message):
        self.socket.sendall(message.encode("latin-1") + b"\n")

    def read(self, end="\n"):
        text = ""
        while not text.endswith(end):
            if not (data := self.socket.recv(1 << 16)):
                raise ConnectionError
            text += data.decode("latin-1")
        return text.removesuffix(end)

    def ask(self, message, end="\n"):
        self.send(message)
        return self.read(end)

    def error(self, message):
        """The code that a message queues."""
        return int(self.ask(f"{message};:SYST:ERR?").split(",")[0])

    def do(self, message):
        assert self.error(message) == 0


@pytest.fixture
def emulate(tmp_path):
    """Starts an emulator with no instrument errors. It gains `client(name)`."""
    with ExitStack() as stack:

        def start(lineup="keysight", device=ATTENUATOR, feed_ohm=0.0, **more):
            options = SimulationOptions(
                errors=False, receivers="waves" if LINEUPS[lineup].waves else "bridges"
            )
            bench = SimulatedBench(mount(device, feed_ohm), [2e9], options)
            emulator = stack.enter_context(serve(bench, tmp_path / "lab.toml", LINEUPS[lineup], **more))

            def client(name):
                opened = Client(emulator.addresses[name])
                stack.callback(opened.socket.close)
                return opened

            emulator.client = client
            return emulator

        yield start

"""The transport, against an instrument that misbehaves on cue."""

import math
import socket
import socketserver
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from instrument.errors import BenchFault
from instrument.visa.config.profile import SHIPPED, read_profile
from instrument.visa.config.wiring import Instrument
from instrument.visa.script import BadReply, Parameter, numbers, one_each
from instrument.visa.transport.link import Change, Link

LEVEL = Parameter(("SOUR:POW {value}",), ("SOUR:POW?",), 0.01)


class Scripted(socketserver.ThreadingTCPServer):
    """`cues` are functions that each turn one true reply into the bytes to send; None hangs up."""

    daemon_threads = True

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Conversation)
        self.identity, self.level, self.errors = "Keysight,N5182B,MY1,1.0", "-100", []
        self.cues, self.heard = [], []

    def answer(self, command):
        name, _, value = command.lstrip(":").partition(" ")
        if name == "SOUR:POW":
            self.level = str(min(float(value), 10.0))
        elif name == "SYST:ERR?":
            return self.errors.pop(0) if self.errors else '+0,"No error"'
        elif name == "*CLS":
            self.errors.clear()
        elif name == "ECHO?":
            return value
        elif name not in (known := {"*IDN?": self.identity, "*OPC?": "+1", "SOUR:POW?": self.level}):
            self.errors.append(f'-113,"Undefined header; {name}"')
        else:
            return known[name]
        return None


class Conversation(socketserver.StreamRequestHandler):
    def handle(self):
        server = self.server
        for line in self.rfile:
            server.heard.append(message := line.decode().strip())
            reply = (";".join(filter(None, map(server.answer, message.split(";")))) + "\n").encode()
            if server.cues and ("ECHO?" in message or "SOUR:POW " in message):
                reply = server.cues.pop(0)(reply)
            if reply is None:
                return
            self.wfile.write(reply)


@pytest.fixture
def server():
    with Scripted() as scripted:
        threading.Thread(target=scripted.serve_forever, args=(0.01,), daemon=True).start()
        yield scripted
        scripted.shutdown()


def link_to(port, timeout_s=0.5):
    profile = read_profile(SHIPPED / "keysight-mxg.toml")
    return Link(Instrument("gen", f"TCPIP::127.0.0.1::{port}::SOCKET", profile, "pyvisa-py", timeout_s, 0.0))


@pytest.fixture
def link(server):
    with closing(link_to(server.server_address[1])) as opened:
        yield opened


def echo(link, value):
    return link.ask((f"ECHO? {value}",), one_each)[0]


SPOILERS = {
    "half a line": lambda reply: reply[:1],
    "a dropped link": lambda reply: None,
    "line noise": lambda reply: b"\xff\xfe" + reply,
    "a letter in a number": lambda reply: b"1x" + reply,
    "a stray line first": lambda reply: b"7\n" + reply,
    "a stray field": lambda reply: b"7;" + reply,
    "an empty line": lambda reply: b"\n" + reply,
    "an overload": lambda reply: b'+9.9E37;0,"No error"\n',
    "stale data": lambda reply: b'7;-230,"Data corrupt or stale"\n',
}


@pytest.mark.parametrize("spoiler", SPOILERS)
def test_a_spoilt_reply_is_never_returned_and_none_slips(server, link, spoiler):
    server.cues = [SPOILERS[spoiler]]
    assert [echo(link, value) for value in (1, 2, 3)] == [1, 2, 3]
    assert not server.cues


def test_an_interrupt_between_query_and_reply_leaves_no_reply_behind(link, monkeypatch):
    link.open()

    def interrupt(wire):
        monkeypatch.undo()
        raise KeyboardInterrupt

    monkeypatch.setattr("instrument.visa.wire.VisaWire.receive", interrupt)
    with pytest.raises(KeyboardInterrupt):
        echo(link, 1)
    assert echo(link, 2) == 2


def test_a_lasting_fault_names_the_instrument_and_the_link_heals(server, link):
    server.cues = [SPOILERS["a letter in a number"]] * 3
    with pytest.raises(BenchFault, match=r"\"gen\" \(TCPIP.*3 times.*ECHO\? 1.*'1x1' where a number"):
        echo(link, 1)
    assert echo(link, 2) == 2


def test_the_error_queue_is_reported_but_not_what_it_held_before(server, link):
    server.errors = ['-222,"Out of range"']
    assert echo(link, 1) == 1
    with pytest.raises(BenchFault, match="Undefined header; WRONG"):
        link.ask(("WRONG?",), one_each)


def test_a_setting_that_the_instrument_clips_is_a_fault(link):
    with pytest.raises(BenchFault, match=r"reads back as 10\.0"):
        link.apply([Change.of(LEVEL, 15)])


def test_a_setting_takes_one_message_and_is_not_repeated(server, link):
    link.open()
    server.heard.clear()
    for level in (-3, -3, -4):
        link.apply([Change.of(LEVEL, level)])
    assert server.heard == [f":SOUR:POW {level};*OPC?;:SOUR:POW?;:SYST:ERR?" for level in (-3, -4)]


def test_a_failed_setting_is_not_remembered(server, link):
    link.apply([Change.of(LEVEL, -3)])
    server.cues = [SPOILERS["line noise"]] * 3
    with pytest.raises(BenchFault):
        link.apply([Change.of(LEVEL, -4)])
    link.apply([Change.of(LEVEL, -3)])
    assert float(server.level) == -3


@pytest.mark.parametrize("restarted", [False, True])
def test_held_settings_are_checked_on_a_new_connection(server, link, restarted):
    link.apply([Change.of(LEVEL, -3)])
    if restarted:
        server.level = "-100"
    server.cues = [SPOILERS["line noise"]]
    echo(link, 1)
    assert bool(link.lost) == restarted


def test_another_model_or_unit_is_refused(server, link):
    link.open()
    link.close()
    server.identity = "Keysight,N5182B,MY2,1.0"
    with pytest.raises(BenchFault, match=r"now calls itself .*MY2"):
        link.open()
    server.identity, server.heard = "Keysight,E36313A,MY1,1.0", []
    with pytest.raises(BenchFault, match=r"E36313A.*its profile is for N517"):
        link.open()
    assert set(server.heard) == {"*IDN?"}


def test_a_closed_port_is_a_fault():
    with socket.socket() as unserved:
        unserved.bind(("127.0.0.1", 0))  # ours, and not listening
        with pytest.raises(BenchFault, match=r"refused|cannot be opened|did not answer"):
            link_to(unserved.getsockname()[1]).open()


def test_threads_get_their_own_replies(link):
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda value: echo(link, value), range(200))) == list(range(200))


def test_numbers_as_instruments_write_them():
    assert numbers("+1.00000000E+000\0") == [1.0]
    assert numbers("1e-3\t2, -.5") == [1e-3, 2.0, -0.5]
    assert numbers("-9.9E37,9.9000003e37") == [-math.inf, math.inf]
    assert math.isnan(numbers("9.91e37")[0])
    for text in ("", "1,", "nan", "inf", "1_0", "1 2", "0x10", "٣"):
        with pytest.raises(BadReply):
            numbers(text)

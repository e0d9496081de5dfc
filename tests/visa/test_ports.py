"""Serial and USB links. The serial one is a pseudo-terminal that the test answers itself."""

import os
import sys
import threading
from types import SimpleNamespace

import pytest
import pyvisa

from instrument.visa.wire import LinkDown, SerialPort, VisaWire


@pytest.mark.skipif(sys.platform != "linux", reason="needs a pseudo-terminal")
def test_a_serial_port_opens_at_its_baud_rate():
    pytest.importorskip("serial")
    import termios

    ours, theirs = os.openpty()
    wire = VisaWire(f"ASRL{os.ttyname(theirs)}::INSTR", "pyvisa-py", 2.0, "\n", SerialPort(115200))
    answering = threading.Thread(target=lambda: os.write(ours, os.read(ours, 64).lower()))
    try:
        answering.start()
        wire.send("*IDN?\n")
        assert wire.receive() == "*idn?\n"
        assert termios.tcgetattr(theirs)[4] == termios.B115200
    finally:
        answering.join()
        wire.close()
        os.close(ours)
        os.close(theirs)


def opening(monkeypatch, open_resource):
    monkeypatch.setattr(pyvisa, "ResourceManager", lambda _: SimpleNamespace(open_resource=open_resource))
    return VisaWire("USB0::0x0AAD::0x0137::1::INSTR", "pyvisa-py", 1.0, "\n")


def test_usb_opens_though_it_has_no_device_clear(monkeypatch):
    def clear():
        raise pyvisa.VisaIOError(pyvisa.constants.StatusCode.error_nonsupported_operation)

    resource = SimpleNamespace(resource_class="INSTR", clear=clear, read_raw=lambda: b"1\n")
    assert opening(monkeypatch, lambda *_, **__: resource).receive() == "1\n"


def test_a_missing_back_end_names_the_extra(monkeypatch):
    def lacking(*_, **__):
        raise ValueError("Please install PyUSB to use this resource type.")

    with pytest.raises(LinkDown, match=r"loadsmith\[ports\]"):
        opening(monkeypatch, lacking)

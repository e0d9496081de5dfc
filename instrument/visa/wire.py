"""One open VISA connection: the only place that touches pyvisa."""

import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

from instrument.visa.script import BadReply

LIBRARIES = {"pyvisa-py": "@py", "system": "@ivi"}
PARITIES = ("none", "odd", "even")
FLOWS = ("none", "xon_xoff", "rts_cts")
_NO_BACK_END = "Serial, USB and GPIB links need an extra: pip install 'loadsmith[ports]'"


class SerialPort(NamedTuple):
    baud: int = 9600
    parity: str = "none"
    flow: str = "none"


class LinkDown(Exception):
    """The connection timed out, was refused or was dropped."""


def canonical(address: str) -> str:
    """One spelling for each instrument. Raises ValueError for what is no VISA address."""
    from pyvisa import rname

    parsed = rname.parse_resource_name(address)
    if isinstance(parsed, rname.TCPIPSocket) and not (parsed.port.isdigit() and 0 < int(parsed.port) < 65536):
        raise ValueError(address)
    return str(parsed).lower().replace("::localhost::", "::127.0.0.1::")


class VisaWire:
    _resource: Any = None
    _adapter: Any = None

    def __init__(
        self,
        address: str,
        library: str,
        timeout_s: float,
        last_character: str,
        port: SerialPort = SerialPort(),
        adapter: str = "",
    ) -> None:
        import pyvisa

        self._failures = (pyvisa.Error, OSError)
        self._timeout_s = timeout_s
        milliseconds = max(1, round(timeout_s * 1000))
        try:
            # The manager is shared by every instrument, so it is never closed.
            manager: Any = pyvisa.ResourceManager(LIBRARIES[library])
            self._adapter = manager.open_resource(adapter, open_timeout=milliseconds) if adapter else None
            self._resource = manager.open_resource(address, open_timeout=milliseconds)
            self._resource.timeout = milliseconds
            self._resource.read_termination = last_character
            if address.upper().startswith("ASRL"):
                self._resource.baud_rate = port.baud
                self._resource.parity = pyvisa.constants.Parity[port.parity]
                self._resource.flow_control = pyvisa.constants.ControlFlow[port.flow]
            # A new socket holds no old reply, and clearing one can hang. Other links keep theirs.
            elif self._resource.resource_class != "SOCKET":
                self._unless_unsupported(self._resource.clear)
        except Exception as error:  # pyvisa-py raises a bare Exception where it cannot connect
            self.close()
            cause = " ".join(str(error).split())
            lacking = "please install" in cause.lower() or "no backend" in cause.lower()
            raise LinkDown(f"it cannot be opened ({cause})" + f". {_NO_BACK_END}" * lacking) from error

    def await_status(self, bit: int) -> None:
        """By serial poll, where the link has one."""
        deadline = time.monotonic() + self._timeout_s
        try:
            while (
                status := self._unless_unsupported(self._resource.read_stb)
            ) is not None and not status & bit:
                if time.monotonic() > deadline:
                    raise LinkDown(f"it was not ready within {self._timeout_s:g} s")
                time.sleep(0.005)
        except self._failures as error:
            raise self._down(error) from error

    def _unless_unsupported(self, action: Callable[[], Any]) -> Any:
        """pyvisa-py has no device clear on USB, and no serial poll on a socket."""
        try:
            return action()
        except (*self._failures, NotImplementedError) as error:
            if getattr(error, "abbreviation", "VI_ERROR_NSUP_OPER") != "VI_ERROR_NSUP_OPER" or isinstance(
                error, OSError
            ):
                raise
            return None

    def send(self, text: str) -> None:
        try:
            self._resource.write_raw(text.encode("ascii"))
        except self._failures as error:
            raise self._down(error) from error

    def receive(self) -> str:
        try:
            return str(self._resource.read_raw().decode("ascii"))
        except UnicodeDecodeError as error:
            raise BadReply("it sent bytes that are not text") from error
        except self._failures as error:
            raise self._down(error) from error

    def close(self) -> None:
        for resource in filter(None, (self._resource, self._adapter)):
            with suppress(*self._failures):
                resource.close()

    def _down(self, error: Exception) -> LinkDown:
        if getattr(error, "abbreviation", "") == "VI_ERROR_TMO":
            return LinkDown(f"it did not answer within {self._timeout_s:g} s")
        return LinkDown(f"the connection failed ({getattr(error, 'strerror', None) or error})")

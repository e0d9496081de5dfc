"""One open VISA connection: the only place that touches pyvisa."""

from contextlib import suppress
from typing import Any

from instrument.visa.script import BadReply

LIBRARIES = {"pyvisa-py": "@py", "system": "@ivi"}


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
    _resource: Any

    def __init__(self, address: str, library: str, timeout_s: float, last_character: str) -> None:
        import pyvisa

        self._failures = (pyvisa.Error, OSError)
        self._timeout_s = timeout_s
        milliseconds = max(1, round(timeout_s * 1000))
        try:
            # The manager is shared by every instrument, so it is never closed.
            manager: Any = pyvisa.ResourceManager(LIBRARIES[library])
            self._resource = manager.open_resource(address, open_timeout=milliseconds)
            self._resource.timeout = milliseconds
            self._resource.read_termination = last_character
            # A new socket holds no old reply, and clearing one can hang. Other links keep theirs.
            if self._resource.resource_class != "SOCKET" and not address.upper().startswith("ASRL"):
                self._resource.clear()
        except Exception as error:  # pyvisa-py raises a bare Exception where it cannot connect
            raise LinkDown(f"it cannot be opened ({' '.join(str(error).split())})") from error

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
        with suppress(*self._failures):
            self._resource.close()

    def _down(self, error: Exception) -> LinkDown:
        if getattr(error, "abbreviation", "") == "VI_ERROR_TMO":
            return LinkDown(f"it did not answer within {self._timeout_s:g} s")
        return LinkDown(f"the connection failed ({getattr(error, 'strerror', None) or error})")

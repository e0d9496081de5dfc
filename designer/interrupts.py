"""Signals: each way of ending the process must reach the shutdown, and none may cut it short."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
_ENDING = [getattr(signal, name) for name in _NAMES if hasattr(signal, name)]


def ending_as_interrupt() -> AbstractContextManager[None]:
    """Within this, a termination or a closed terminal raises KeyboardInterrupt, as Ctrl-C does."""
    return _handled_by(signal.default_int_handler)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold such signals back until the block has ended well."""
    held: list[int] = []
    with _handled_by(lambda number, frame: held.append(number)):
        yield
    if held:
        raise KeyboardInterrupt


@contextmanager
def _handled_by(handler: Callable[[int, Any], Any]) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield  # signals never arrive here
        return
    # A hang-up that is ignored, as under nohup, stays ignored.
    ignored = [n for n in _ENDING if n.name == "SIGHUP" and signal.getsignal(n) == signal.SIG_IGN]
    before = {number: signal.signal(number, handler) for number in _ENDING if number not in ignored}
    try:
        yield
    finally:
        for number, previous in before.items():
            signal.signal(number, previous if previous is not None else signal.SIG_DFL)

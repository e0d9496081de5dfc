"""Signals: each way of ending the process must reach the shutdown, and none may cut it short."""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

_REPEAT_S = 2.0
_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
_ENDING = [getattr(signal, name) for name in _NAMES if hasattr(signal, name)]


def ending_as_interrupt() -> AbstractContextManager[None]:
    """Within this, a termination or a closed terminal raises KeyboardInterrupt, as Ctrl-C does.

    People press Ctrl-C twice. The second is let pass, or it could land on the way to the shutdown.
    """
    last = -math.inf

    def interrupt(number: int, frame: Any) -> None:
        nonlocal last
        if time.monotonic() - last > _REPEAT_S:
            last = time.monotonic()
            raise KeyboardInterrupt

    return _handled_by(interrupt)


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

"""Live progress, on standard error."""

import shutil
import sys

from designer.progress import Event
from designer.report.text import duration_text, figure_text
from instrument.common.quantities import format_quantity
from instrument.common.safe import one_line


class LiveProgress:
    """On a terminal, measurements overwrite each other's line; in a log, each has its own."""

    def __init__(self) -> None:
        self.started: Event | None = None
        self._open_width = 0

    def __call__(self, event: Event) -> None:
        if event.stage == "start":
            self.started = event
        elif event.reading is None:
            self.close()
            print(f"{event.stage:>9}  {one_line(event.message)}", file=sys.stderr, flush=True)
        elif sys.stderr.isatty():
            line = _measurement(event)[: shutil.get_terminal_size().columns - 1]
            print("\r" + line.ljust(self._open_width), end="", file=sys.stderr, flush=True)
            self._open_width = len(line)
        else:
            print(_measurement(event), file=sys.stderr, flush=True)

    def close(self) -> None:
        if self._open_width:
            print(file=sys.stderr)
            self._open_width = 0

    def __enter__(self) -> "LiveProgress":
        return self

    def __exit__(self, *error: object) -> None:
        self.close()


def _measurement(event: Event) -> str:
    assert event.reading is not None
    figures = [
        f"{verdict.line.figure.label.lower()} {figure_text(verdict.value, verdict.line.figure.unit)}"
        + ("" if verdict.met else " ✗")
        for verdict in event.verdicts
        if verdict.value is not None
    ]
    body = one_line(event.reading.detail) if event.reading.rejected else ", ".join(figures) or event.message
    where = format_quantity(event.reading.setting.frequency_hz, "Hz")
    left = f"  (about {duration_text(event.left_s)} left)" if event.left_s else ""
    return f"{event.stage:>9}  {event.count:3d}  {where}  {one_line(body)}{left}"

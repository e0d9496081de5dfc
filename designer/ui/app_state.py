"""All that the app remembers. There is one for the server, as there is one bench, and every tab shares it."""

import threading
from dataclasses import dataclass, field
from pathlib import Path

from designer.scenario import builtin
from designer.ui.emulation import Emulation
from designer.ui.job import Job
from designer.ui.scenario_editor import ScenarioEditor
from designer.ui.uploads import Upload
from instrument.common.toml import read_toml
from instrument.errors import InputError, Refused
from instrument.rf.touchstone import NetworkData

FIRST_EXAMPLE = "driver"


@dataclass
class AppState:
    _editor: ScenarioEditor = field(default_factory=lambda: ScenarioEditor.of_example(FIRST_EXAMPLE))
    example: str | None = FIRST_EXAMPLE  # what the editor began as
    measured: NetworkData | None = None  # the vendor's data, to compare the card with
    bench: Path | None = None  # None is the simulated one
    emulation: Emulation | None = None  # what serves `bench`, if the app does
    targets: Upload | None = None  # a table to find networks for
    choices: dict[str, str] = field(default_factory=dict)  # fields that are no part of the scenario
    shown_run: Path | None = None
    compared: list[Path] = field(default_factory=list)
    other_runs: set[Path] = field(default_factory=set)  # opened by their paths
    jobs: dict[str, Job] = field(default_factory=dict)  # the latest of each kind
    job: Job | None = None  # the latest of all
    alarm: str | None = None  # a shutdown was not confirmed; it stands until someone has seen to it
    _starting: threading.Lock = field(default_factory=threading.Lock)

    @property
    def editor(self) -> ScenarioEditor:
        self._editor.real_bench = self.bench is not None
        return self._editor

    @editor.setter
    def editor(self, editor: ScenarioEditor) -> None:
        self._editor = editor

    @property
    def busy(self) -> bool:
        return self.job is not None and self.job.running

    @property
    def seed(self) -> int:
        return self.whole_number("seed", "Seed") or 0

    def whole_number(self, name: str, label: str) -> int | None:
        text = self.choices.get(name, "").strip()
        if text and not (text.isdecimal() and len(text) < 10):
            raise InputError("It must be a whole number, zero or more, of nine digits at most.", place=label)
        return int(text) if text else None

    def bench_name(self, path: Path | None) -> str:
        if path is None:
            return "Simulated bench"
        return "Emulated instruments" if self.emulation and path == self.emulation.path else path.name

    def start(self, job: Job) -> None:
        with self._starting:
            self._refuse_if_busy()
            if self.emulation and job.scenario and job.bench == self.emulation.path:
                self.emulation.mount(job.scenario)
            self.job = self.jobs[job.kind] = job
            job.editor = job.editor or self.editor
            job.start(self._ended)

    def open_example(self, name: str) -> None:
        self.editor, self.example, self.measured = ScenarioEditor.of_example(name, picked=True), name, None

    def use_bench(self, path: Path | None, emulated: bool = False, lineup: str = "keysight") -> None:
        with self._starting:
            self._refuse_if_busy()
            emulation = Emulation(self.editor.ready(), lineup) if emulated else None
            if self.emulation:
                self.emulation.close()
            self.bench, self.emulation = emulation.path if emulation else path, emulation
            for kind in ("check", "calibrate", "verify", "manual"):
                self.jobs.pop(kind, None)

    def _refuse_if_busy(self) -> None:
        if self.job is not None and self.job.running:
            raise Refused(f"The bench is in use ({self.job.title.lower()}). Let that finish, or press Stop.")

    def _ended(self, job: Job) -> None:
        if job.may_be_live:
            self.alarm = str(job.error)


def examples() -> dict[str, str]:
    """The starting points by their titles, amplifiers first."""
    documents = {name: read_toml(builtin.path(name)) for name in builtin.names()}
    order = sorted(documents, key=lambda name: documents[name].get("kind") == "oscillator")
    return {name: documents[name]["name"] for name in order}

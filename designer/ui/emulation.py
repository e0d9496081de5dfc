"""Emulated instruments, for rehearsing the real bench's steps from the app."""

from contextlib import ExitStack

from designer.jobs.bench import emulate_bench
from designer.runs.inputs import fingerprint
from designer.scenario.model import Scenario
from designer.ui.scratch import scratch_folder


class Emulation:
    def __init__(self, scenario: Scenario, lineup: str = "keysight") -> None:
        self.lineup = lineup
        self.path = scratch_folder(self) / "emulated.toml"
        self._serving, self._mark = ExitStack(), ""
        self.mount(scenario)

    def mount(self, scenario: Scenario) -> None:
        """An emulator holds one device, so another scenario gets a new one, with no calibration."""
        if (mark := fingerprint(scenario)) != self._mark:
            self.close()
            self._serving.enter_context(emulate_bench(scenario, self.path, lineup=self.lineup))
            self._mark = mark

    def close(self) -> None:
        self._serving.close()
        self._mark = ""
        self.path.with_suffix(".cal.json").unlink(missing_ok=True)

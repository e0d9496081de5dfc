"""From what the bench found to a checked, trimmed circuit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from designer.device.load import Device
from designer.progress import Progress, silent
from designer.prototype.amplifier import AmplifierPrototype
from designer.prototype.brief import Brief
from designer.prototype.contest import ranked_candidates
from designer.prototype.task import Task
from designer.scenario.model import Scenario
from instrument.errors import SolveError
from instrument.interface.readings import Reading, SMeasurement


class Prototype(Protocol):
    @property
    def met(self) -> bool: ...

    @property
    def margins_wanted(self) -> Mapping[str, float]:
        """By spec line, how much more margin the bench should find. Empty where none would help."""

    def to_dict(self) -> dict[str, Any]:
        """The result object's `prototype`."""

    def write(self, folder: Path) -> None: ...


@dataclass(frozen=True)
class Unbuilt:
    reason: str
    met: bool = False
    margins_wanted: Mapping[str, float] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        return {"status": "not_met", "basis": "model", "spec": [], "points": [], "explanation": [self.reason]}

    def write(self, folder: Path) -> None:
        """There is no circuit to write."""


def build(
    scenario: Scenario,
    device: Device,
    measured: Sequence[SMeasurement],
    searched: Sequence[Reading] = (),
    seed: int = 0,
    progress: Progress = silent,
) -> Prototype:
    if scenario.kind == "oscillator":
        from designer.prototype.oscillator.build import build_oscillator

        return build_oscillator(scenario, device, measured, searched, seed, progress)
    try:
        return build_amplifier(scenario, device, Brief.of(measured, searched), seed, progress)
    except SolveError as error:
        return Unbuilt(f"No prototype could be simulated, so only the targets stand: {error}")


def build_amplifier(
    scenario: Scenario, device: Device, brief: Brief, seed: int = 0, progress: Progress = silent
) -> AmplifierPrototype:
    # A fit's wilder trials overflow; it treats what is not finite as far off.
    with np.errstate(all="ignore"):
        return AmplifierPrototype(ranked_candidates(Task(scenario, device, brief), seed, progress))

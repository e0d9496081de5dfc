"""The rig that an exploration runs on."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from threadpoolctl import threadpool_limits

from designer.device.load import load_device
from designer.jobs.explore import ideal
from designer.jobs.explore.request import HARMONIC_PULLS, Request
from designer.jobs.session import Session, never, open_session
from designer.progress import Progress, silent
from designer.topologies.supply import bench_feed
from instrument.errors import InputError
from instrument.interface.bench import Operator
from instrument.interface.readings import Rig, RigTraits


@dataclass(frozen=True)
class Opened:
    origin: str
    warnings: tuple[str, ...]
    source: Session | ideal.IdealRig

    @property
    def rig(self) -> Rig:
        """A bench is calibrated here, when first asked for."""
        return self.source.rig if isinstance(self.source, Session) else self.source

    def save_calibration(self, path: Path) -> Path | None:
        if not isinstance(self.source, Session):
            return None
        self.source.calibration.save(path)
        return path


@contextmanager
def open_rig(
    request: Request,
    bench: str | Path | None = None,
    calibration: str | Path | None = None,
    progress: Progress = silent,
    operator: Operator | None = None,
    stop: Callable[[], bool] = never,
) -> Iterator[Opened]:
    scenario = request.on_the_bench
    if not request.ideal:
        with open_session(scenario, bench, request.seed, progress, operator, stop, calibration) as session:
            origin = "simulated bench" if session.guard.info.simulated else "real bench"
            yield Opened(origin, session.device.warnings, session)
        return
    device = load_device(scenario)
    if device.model is None:
        raise InputError("There is no device file to simulate.", scenario.path, "device.file")
    feed = bench_feed(scenario, device)
    rig = ideal.IdealRig(device.model, scenario.limits, scenario.device.input_feed_ohm, feed)
    rig.spacing_hz, rig.harmonics = request.scenario.tone_spacing_hz, request.harmonics
    rig.traits = RigTraits(device.bias_plan.direction if device.bias_plan else 0)
    with threadpool_limits(1):
        shaped = request.harmonics or request.kind in HARMONIC_PULLS
        yield Opened(
            ideal.ORIGIN.replace("the harmonics", "the other harmonics") if shaped else ideal.ORIGIN,
            device.warnings,
            rig,
        )

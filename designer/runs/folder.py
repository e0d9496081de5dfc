"""Run folders: making one, going on with one, and opening them again."""

import itertools
import platform
import re
import shutil
import tempfile
from contextlib import ExitStack, nullcontext, suppress
from dataclasses import dataclass
from datetime import datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from designer.runs.inputs import copy_inputs, digest, fingerprint
from designer.runs.journal import Journal, read_entries
from designer.runs.result import Result, open_result
from designer.scenario.load import load_scenario
from designer.scenario.model import Scenario
from instrument.common.storage import read_json, write_json
from instrument.errors import InputError
from instrument.interface.readings import Reading

FORMAT = 1  # of run.json
_MANIFEST_KEYS: dict[str, Any] = {"started": str, "seed": int, "sampler": str, "inputs_sha256": str}
_MANIFEST_KEYS |= {"bench_file": str | None, "start_from": str | None, "versions": dict}
RUNS = Path("runs")  # where runs go unless the user says otherwise
_MANIFEST, _RESULT, JOURNAL, _LOCK = "run.json", "result.json", "journal.jsonl", ".lock"
_WRITTEN = re.compile(
    r"(run|result|calibration|circuit)\.json|journal\.jsonl|(targets|measurements|parts|points)\.csv|report\.html|points\.mdf"
    r"|(source|load)\.s1p|(adequate|(in|out)put_network)\.s2p|(prototype|networks)\.cir"
    r"|(schematic|board|pinout)\.svg|microstrip\.dxf|prototype\.s2p"
    r"|board\.kicad_(pcb|pro|sch)|(bom|positions)\.csv|(board|gerbers)\.zip",
    re.IGNORECASE,
)
_LIBRARIES = ("loadsmith", "numpy", "scipy", "optuna", "scikit-rf")


@dataclass(frozen=True)
class Run:
    folder: Path
    seed: int
    sampler: str
    started: str

    @property
    def calibration(self) -> Path:
        return self.folder / "calibration.json"

    def journal(self) -> Journal:
        return Journal(self.folder / JOURNAL)

    def store(self, result: Result) -> None:
        write_json(self.folder / _RESULT, result)


def start_run(
    scenario: Scenario,
    out: Path | None,
    bench: Path | None,
    seed: int,
    sampler: str,
    start_from: str | Path | None,
    held: ExitStack | None = None,
) -> Run:
    """The folder is this process's own until `held` closes."""
    now = datetime.now().astimezone()
    with nullcontext(held) if held else ExitStack() as stack:
        folder = prepare_folder(scenario, scenario.name, out, bench, stack)
    run = Run(folder, seed, sampler, now.isoformat(timespec="milliseconds"))
    manifest = {
        "format": FORMAT,
        "started": run.started,
        "seed": seed,
        "sampler": sampler,
        "bench_file": bench and bench.resolve(),
        "start_from": start_from and Path(start_from).resolve(),
        "inputs_sha256": digest(folder / "inputs"),
        "versions": {"python": platform.python_version(), **{name: version(name) for name in _LIBRARIES}},
    }
    write_json(folder / _MANIFEST, manifest)
    return run


def prepare_folder(
    scenario: Scenario, name: str, out: Path | None, bench: Path | None, held: ExitStack
) -> Path:
    """`out`, or else a new folder under `RUNS`, holding a copy of the inputs."""
    try:
        with tempfile.TemporaryDirectory() as scratch:
            copy_inputs(scenario, bench, copies := Path(scratch) / "inputs")
            folder = out or new_folder(name)
            folder.mkdir(parents=True, exist_ok=True)
            _check_free(folder, copies)  # first, so that a refused folder gains no lock file
            _hold(folder, held)
            _check_free(folder, copies)
            for copy in (path for path in copies.rglob("*") if path.is_file()):
                (target := folder / copy.relative_to(scratch)).parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(copy, target)
    except OSError as error:
        raise InputError(f"A run cannot be written there: {error.strerror}.", out or RUNS) from None
    return folder


def resume_run(
    scenario: Scenario,
    out: Path | None,
    bench: Path | None,
    seed: int | None,
    sampler: str | None,
    held: ExitStack,
) -> Run | None:
    """The run in `out`, or else the newest unfinished run of this scenario.

    None for a run that was killed while its folder was being made, and so has only to be started.
    """
    mark = fingerprint(scenario)
    folder = out or _newest_unfinished(mark)
    if folder.is_dir() and {path.name for path in folder.iterdir()} <= {"inputs", _LOCK, f"{_MANIFEST}.part"}:
        return None
    manifest = read_manifest(folder)
    _hold(folder, held)
    if manifest["inputs_sha256"] != digest(folder / "inputs"):
        raise InputError(
            "These copies have been changed since the run, so it cannot go on.", folder / "inputs"
        )
    if fingerprint(run_scenario(folder)) != mark:
        copy = folder / "inputs" / "scenario.toml"
        raise InputError(f"It ran another scenario or device. Its own is {copy}.", folder)
    if bool(manifest["bench_file"]) != bool(bench):
        raise InputError(f"It ran on {manifest['bench_file'] or 'the simulated bench'}.", folder)
    for name, given in (("seed", seed), ("sampler", sampler)):
        if given not in (None, manifest[name]):
            raise InputError(f"It ran with {name} {manifest[name]}, not {given}.", folder)
    return Run(folder, manifest["seed"], manifest["sampler"], manifest["started"])


def new_folder(name: str, root: Path = RUNS) -> Path:
    """An empty folder that nobody else has, named by the time and `name`."""
    slug = re.sub(r"[^a-z0-9]+", "-", name.lower()).strip("-")[:40] or "run"
    stem = f"{datetime.now():%Y%m%d-%H%M%S}-{slug}"
    root.mkdir(parents=True, exist_ok=True)
    for count in itertools.count(1):
        folder = root / (stem if count == 1 else f"{stem}-{count}")
        try:
            folder.mkdir()
            break
        except FileExistsError:
            continue
    return folder


def read_manifest(folder: Path) -> dict:
    """How the run was started."""
    if not (folder / _MANIFEST).is_file():
        raise InputError(f"It is not a run folder: it has no {_MANIFEST}.", folder)
    manifest = read_json(folder / _MANIFEST, FORMAT)
    for key, kind in _MANIFEST_KEYS.items():
        if not isinstance(manifest.setdefault(key, None), kind):
            raise InputError("It is missing or damaged.", folder / _MANIFEST, key)
    return manifest


def open_run(folder: str | Path) -> Result:
    """The result stored in a run folder."""
    folder = Path(folder)
    read_manifest(folder)
    return open_result(folder / _RESULT)


def list_runs(root: Path = RUNS) -> list[Path]:
    """The run folders in `root`, newest first."""
    manifests = sorted(root.glob(f"*/{_MANIFEST}"), key=lambda path: path.stat().st_mtime_ns, reverse=True)
    return [path.parent for path in manifests]


def run_readings(folder: Path) -> list[Reading]:
    """The measurements of a design's search or of an exploration, in the order taken."""
    if not (folder / JOURNAL).is_file():
        read_manifest(folder)
    return [entry.reading for entry in read_entries(folder / JOURNAL) if entry.stage == "search"]


def run_scenario(folder: Path) -> Scenario:
    """The scenario as it was run, on the run's own copies of its files."""
    return load_scenario(folder / "inputs" / "scenario.toml")


def _hold(folder: Path, held: ExitStack) -> None:
    """The lock ends with its process, so a kill frees the folder."""
    try:
        held.enter_context(FileLock(folder / _LOCK, timeout=0, thread_local=False))
    except Timeout:
        raise InputError("Another run is using it. Wait for that run, or stop it.", folder) from None


def _check_free(folder: Path, copies: Path) -> None:
    """What a kill left of these same `copies` may be written over, since nothing is lost by that."""
    taken = sorted(path.name for path in folder.iterdir() if _WRITTEN.fullmatch(path.name))
    for path in (folder / "inputs").rglob("*"):
        copy = copies / path.relative_to(folder / "inputs")
        if path.is_file() and not (
            taken or (copy.is_file() and copy.read_bytes().startswith(path.read_bytes()))
        ):
            taken = ["other inputs"]
    if taken:
        cause = f"It already holds {taken[-1]}, and a run never overwrites another."
        other = ", or go on with that design by --resume" if _MANIFEST in taken else ""
        raise InputError(f"{cause} Name a new folder{other}.", folder)


def _newest_unfinished(mark: str) -> Path:
    for folder in list_runs():
        with suppress(InputError):  # another run's damage is no reason not to go on with this one
            status = open_run(folder).get("status") if (folder / _RESULT).exists() else "stopped"
            if status in ("stopped", "failed") and fingerprint(run_scenario(folder)) == mark:
                return folder
    raise InputError("It holds no unfinished run of this scenario. Name the run's folder with --out.", RUNS)

"""A load-pull file's own readings as an exploration: every load at one drive, or every drive at one load."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from designer.device.pull_surface import PulledDevice
from designer.jobs.explore import compression
from designer.jobs.explore.files import write_files
from designer.jobs.explore.request import Request
from designer.jobs.pulled.device import open_pulled
from designer.progress import Event, Progress
from designer.runs.exploration import Exploration
from designer.runs.folder import JOURNAL, prepare_folder
from designer.runs.journal import Entry, Journal
from designer.runs.stored_exploration import store_exploration
from instrument.common.quantities import format_quantity
from instrument.common.storage import staged
from instrument.errors import InputError
from instrument.interface.readings import Reading, Setting

_NEAR_DB = 0.4  # a reading this near to a drive stands for it
_MOST_SHOWN = 2000


def explore_pulled(request: Request, real_bench: bool, out: Path | None, progress: Progress) -> Exploration:
    found = exploration_of(request, real_bench)
    with ExitStack() as held:
        folder = prepare_folder(request.scenario, f"{request.kind} {found.name}", out, None, held)
        progress(Event("start", folder=folder))
        journal, found = Journal(folder / JOURNAL, synced=False), replace(found, folder=folder)
        for reading in found.readings:
            journal.append(Entry("search", reading))
        with staged(folder) as draft:
            write_files(found, request.scenario, draft)
            store_exploration(found, range(len(found.readings)), draft)
    return found


def exploration_of(request: Request, real_bench: bool = False) -> Exploration:
    scenario, kind = request.scenario, request.kind
    if kind not in ("load-pull", "drive") or request.source is not None or request.harmonics:
        raise InputError("a load-pull file can show only a load-pull or a drive sweep, at its own source.")
    pulled = open_pulled(request.at_middle, real_bench, for_design=False)
    device, pull = pulled.devices[0], pulled.pull
    drive, notes = pull.figures["drive_dbm"], [*pull.notes, *pulled.warnings]
    # The highest drive that most loads were measured at.
    choices = [(level, _at_drive(device, level)) for level in pulled.drives[0]]
    most = max(len(rows) for _, rows in choices)
    level, rows = next(choice for choice in reversed(choices) if 2 * len(choice[1]) >= most)
    if not len(rows):
        raise InputError(
            f"it has no reading within {_NEAR_DB:g} dB of {level:g} dBm.", pull.path, "search.drive"
        )
    where = format_quantity(device.hertz, "Hz")
    if kind == "load-pull":
        notes.append(
            f"{len(rows)} loads at {where} and {level:.2f} dBm of drive; search.drive picks another."
        )
        notes.append("The file cannot tell stability.")
        axes: tuple[str, ...] = ("load_re", "load_im")
    else:
        strongest = pull.load[rows[pull.figures["output_power_dbm"][rows].argmax()]]
        wanted = (
            request.around.load if request.around else strongest if request.load is None else request.load
        )
        rows, axes = min(device.sweeps, key=lambda own: abs(pull.load[own[0]] - wanted)), ("drive_dbm",)
        load = pull.load[rows[0]]
        notes.append(f"At {where} and the measured load {abs(load):.3f}∠{np.angle(load, deg=True):.0f}°.")
    if len(rows) > _MOST_SHOWN:
        peaks = [rows[np.nanargmax(each[rows])] for each in pull.figures.values()]
        rows = np.union1d(rows[:: -(-len(rows) // _MOST_SHOWN)], peaks)
        notes.append(f"Of those, {len(rows)} are shown, with the best.")

    def reading(row: int) -> Reading:
        source, load = device.source or 0j, complex(pull.load[row])
        figures = {key: float(each[row]) for key, each in pull.figures.items() if np.isfinite(each[row])}
        reflected, passed = (
            None if each is None else complex(each[row])
            for each in (pull.input_reflection, pull.transmission)
        )
        setting = Setting(device.hertz, None, float(drive[row]), source, load)
        return Reading(setting, None, source, load, ((), ()), figures, reflected, passed)

    if device.source is None:
        notes.append("It does not state its source, which is shown as 50 Ω.")
    readings, origin = tuple(map(reading, rows)), f"as {pull.path.name} has it"
    found = Exploration(kind, scenario.name, origin, scenario.spec, readings, axes, (False,) * len(rows))
    if kind == "drive":
        with np.errstate(all="ignore"):
            columns, summary, remarks = compression.analyse(readings)
        known = {key: value for key, value in summary.items() if np.isfinite(value)}
        found = replace(found, derived={key: tuple(v) for key, v in columns.items()}, summary=known)
        notes += [text.replace("lower search.drive for", "the file does not reach") for text in remarks]
    return replace(found, notes=tuple(notes))


def _at_drive(device: PulledDevice, level: float) -> Any:
    off = np.abs(device.pull.figures["drive_dbm"] - level)
    rows = np.array([own[off[own].argmin()] for own in device.sweeps])
    return rows[off[rows] <= _NEAR_DB]

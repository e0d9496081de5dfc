"""The job `match`: networks for a table of targets, with no bench."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from designer.device.load import load_device
from designer.jobs.default_point import middle_bias, middle_drive
from designer.matching.feasibility import obstacles
from designer.matching.parts import Kit
from designer.matching.ranking import ranked_networks, summary
from designer.matching.synthesis import impedance_level
from designer.matching.topologies import Blueprint
from designer.progress import Progress, silent
from designer.prototype.amplifier import AmplifierPrototype
from designer.prototype.board import Board
from designer.prototype.brief import Brief
from designer.prototype.build import build_amplifier
from designer.prototype.contest import MOST_CANDIDATES
from designer.prototype.exports import FILE_NAMES, board_files, write_board
from designer.prototype.parts_list import part_rows
from designer.runs.folder import RUNS, new_folder
from designer.runs.result import Result, open_result
from designer.scenario.checks import check_for_design
from designer.scenario.keys import FORMAT
from designer.scenario.load import from_document, load_scenario, portable
from designer.scenario.model import Scenario
from designer.scenario.targets import read_targets
from instrument.common.storage import staged, write_json
from instrument.common.units import Z0, reflection
from instrument.errors import InputError, advised
from instrument.interface.readings import Bias, BiasRequest
from instrument.rf.twoport import renormalise

_RESULT = "match.json"
_CLOSE_ENOUGH = 0.1  # in Γ
_SIDES = {"source": "input", "load": "output"}


@advised()
def match(
    targets: str | Path,
    *,
    scenario: Scenario | str | Path | None = None,
    overrides: Mapping[str, object] | None = None,
    out: str | Path | None = None,
    bare: bool = False,
    seed: int = 0,
    progress: Progress = silent,
) -> Result:
    """Design both networks for a table of targets, and write them to the folder `out`.

    Alone, each side's networks are ranked by distance from its targets. With an amplifier's
    `scenario`, whole amplifiers are ranked by its spec, and the result has a `prototype`.
    `overrides` sets scenario keys, such as `{"matching.technology": "microstrip"}`. `bare` leaves
    out DC blocks and bias feeds, and so the prototype. `out` is by default a new folder under `runs/`.
    """
    if seed < 0:
        raise InputError("It must be zero or more.", place="seed")
    rows = read_targets(targets)
    hertz, source, load = (np.array(column) for column in zip(*map(dataclasses.astuple, rows), strict=True))
    brief = Brief(hertz, source, load, np.zeros(len(rows)), None, {})
    settings = _settings(scenario, overrides or {}, Path(targets).stem)
    _check_free(Path(out) if out else None)
    with threadpool_limits(1), np.errstate(all="ignore"):
        prototype = None
        notes: list[str] = []
        if scenario is not None and not bare:
            prototype, notes = _prototype(settings, brief, Path(targets).parent, seed, progress)
        board, data = _by_spec(prototype, brief) if prototype else _by_distance(settings, brief, bare, seed)
    data = {
        "name": settings.name,
        "z0_ohm": Z0,
        "targets": [{"frequency_hz": t.frequency_hz, "source": t.source, "load": t.load} for t in rows],
        "notes": notes,
        **data,
    }
    folder = Path(out) if out else new_folder(f"{settings.name} match", RUNS)
    with staged(folder) as draft:
        write_json(draft / _RESULT, Result(data))
        write_board(board, prototype.task.device if prototype else None, draft, hertz.tolist(), settings.name)
    return Result(data, folder)


def _settings(scenario: Scenario | str | Path | None, overrides: Mapping[str, object], name: str) -> Scenario:
    if isinstance(scenario, Scenario):
        return from_document(portable(scenario), ".", overrides=overrides) if overrides else scenario
    if scenario is not None:
        return load_scenario(scenario, overrides)
    if stray := [key for key in overrides if not key.strip().lower().startswith("matching")]:
        raise InputError("Without a scenario, only keys of [matching] can be set.", "--set", stray[0])
    blank = {"format": FORMAT, "name": name, "kind": "amplifier", "spec": {"frequency": "1 GHz"}}
    return from_document(blank, ".", overrides=overrides)


def _check_free(folder: Path | None) -> None:
    taken = ("result.json", *FILE_NAMES.values())
    if folder and not (folder / _RESULT).is_file() and any((folder / name).exists() for name in taken):
        raise InputError("It holds another job's files, which would be lost. Name a new folder.", folder)


def _by_distance(settings: Scenario, brief: Brief, bare: bool, seed: int) -> tuple[Board, dict[str, Any]]:
    options, hertz = settings.matching, brief.hertz
    kit = Kit(options, float(np.sqrt(hertz[0] * hertz[-1])))
    data: dict[str, Any] = {"explanation": [], "warnings": [], "candidates": {}, "networks": {}}
    chosen = []
    for side, name in _SIDES.items():
        targets = getattr(brief, side)
        blueprint = Blueprint(kit, impedance_level(targets), biased=not bare)
        fits = ranked_networks(blueprint, hertz, targets, MOST_CANDIDATES, seed)
        if options.candidate > len(fits):
            data["warnings"].append(f"The {side} has no candidate {options.candidate}, so its last is used.")
        best = options.chosen(fits)
        chosen.append(best.network)
        data["networks"][name] = best.network.describe()
        data["candidates"][side] = [
            {"rank": rank, "chosen": fit is best} | summary(fit, blueprint, hertz, targets, seed)
            for rank, fit in enumerate(fits, 1)
        ]
        if best.distance > _CLOSE_ENOUGH or np.abs(targets).max() >= 1:
            data["explanation"] += obstacles(side, hertz, targets)
            data["explanation"].append(
                f"The {name} network comes within {best.distance:.3f} of the {side} targets and loses "
                f"{best.loss_db:.2f} dB. The nearest of those found comes within {fits[0].distance:.3f}."
            )
        else:
            data["warnings"] += obstacles(side, hertz, targets)
    if options.supply is not None:
        data["warnings"].append("matching.supply is not used: without a device, the bias is not known.")
    board = Board.of(kit, chosen[0], chosen[1], None)
    data |= {"status": "not_met" if data["explanation"] else "met", "prototype": None}
    return board, data | {"parts": part_rows(board), "files": board_files(board, None)}


def _by_spec(prototype: AmplifierPrototype, brief: Brief) -> tuple[Board, dict[str, Any]]:
    described = prototype.to_dict()
    blocked = [text for side in _SIDES for text in obstacles(side, brief.hertz, getattr(brief, side))]
    data = {key: described[key] for key in ("status", "networks", "parts", "files")}
    data |= {"explanation": [], "warnings": blocked if prototype.met else [], "candidates": None}
    return prototype.board, data | {"prototype": described}


def _prototype(
    scenario: Scenario, brief: Brief, beside: Path, seed: int, progress: Progress
) -> tuple[AmplifierPrototype | None, list[str]]:
    """None, with a note that says why, where the spec cannot be judged."""
    by_distance = "so the networks are ranked by distance from the targets."
    if scenario.kind != "amplifier":
        return None, [f"An oscillator is only trimmed by `design`, {by_distance}"]
    if not scenario.spec:
        return None, [f"The scenario has no spec lines, {by_distance}"]
    recorded = _as_measured(brief, beside / "result.json")
    if scenario.device.file is None and recorded is None:
        return None, [f"There is no device file, and no run's result beside the targets, {by_distance}"]
    scenario = dataclasses.replace(scenario, frequencies_hz=tuple(brief.hertz.tolist()))
    check_for_design(scenario)
    device = load_device(scenario)
    if recorded is not None and _within_ranges(recorded, scenario, device.bias_plan is not None):
        brief = dataclasses.replace(recorded, request=_request_for(recorded.bias, scenario))
        notes = ["The bias and drive start from the run's result.json beside the targets."]
    elif device.model is None:
        return None, [f"The run beside the targets lies outside the scenario's [search], {by_distance}"]
    else:
        (request, notes), (drive_dbm, more) = middle_bias(scenario, device), middle_drive(scenario)
        brief = dataclasses.replace(brief, request=request, drive_dbm=brief.drive_dbm + (drive_dbm or 0.0))
        notes = [
            note.replace("its middle is used", "trimming starts from its middle") for note in notes + more
        ]
    return build_amplifier(scenario, device, brief, seed, progress), notes


def _as_measured(brief: Brief, path: Path) -> Brief | None:
    """The brief with what the bench read, if `path` is the result of the run that gave these very targets."""
    try:
        result = open_result(path)
        points, z0 = result["points"], result["z0_ohm"]
        shift = reflection(Z0, z0)
        for side in _SIDES:
            gammas = np.array([complex(*point[f"{side}_reflection"]) for point in points])
            if not np.allclose((gammas - shift) / (1 - shift * gammas), getattr(brief, side), atol=1e-3):
                return None
        if not np.allclose([point["frequency_hz"] for point in points], brief.hertz):
            return None
        figures = {
            key: np.array([point[key] for point in points])
            for key in points[0]
            if all(isinstance(point.get(key), float) for point in points)
        }
        s = renormalise(np.array([point["s"] for point in points]) @ np.array([1, 1j]), z0)
        bias = None if result["bias"]["output_voltage_v"] is None else Bias(**result["bias"])
        return Brief(brief.hertz, brief.source, brief.load, figures["drive_dbm"], None, figures, s, bias)
    except (InputError, LookupError, TypeError, ValueError):
        return None


def _request_for(bias: Bias | None, scenario: Scenario) -> BiasRequest | None:
    """The bias as `[search]` would ask for it."""
    if bias is None:
        return None
    spans = {field.name: getattr(scenario.search, field.name) for field in dataclasses.fields(BiasRequest)}
    return BiasRequest(
        **{
            name: float(np.clip(getattr(bias, name), span.min, span.max))
            for name, span in spans.items()
            if span
        }
    )


def _within_ranges(brief: Brief, scenario: Scenario, takes_bias: bool) -> bool:
    """Allowing for the error of the supplies' meters."""
    search, bias = scenario.search, brief.bias
    if bias is None:
        return not takes_bias
    pairs = [
        (search.output_voltage_v, bias.output_voltage_v),
        (search.quiescent_current_a, bias.quiescent_current_a),
    ]
    return takes_bias and all(
        span is None or abs(np.clip(value, span.min, span.max) - value) <= 0.03 * abs(value)
        for span, value in pairs
    )

"""The job `match`: networks for a table of targets, with no bench."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from designer.analysis.feasibility import obstacles
from designer.analysis.networks import described
from designer.analysis.targets import BenchTargets
from designer.circuit.parts import PartLibrary
from designer.device.load import load_device
from designer.export.files import FILE_NAMES, Export
from designer.jobs.default_point import middle_bias, middle_drive
from designer.progress import Progress, silent
from designer.runs.folder import RUNS, new_folder
from designer.runs.result import Result, open_result
from designer.scenario.checks import check_for_design
from designer.scenario.keys import FORMAT
from designer.scenario.load import from_document, load_scenario, portable
from designer.scenario.model import Scenario
from designer.scenario.targets import has_harmonic_targets, read_targets
from designer.synthesis.amplifier_result import AmplifierPrototype, build_amplifier
from designer.synthesis.networks import Matcher
from designer.synthesis.problem import impedance_level
from designer.synthesis.select import MOST_CANDIDATES
from designer.topologies.ladders import LadderFactory
from designer.topologies.networks import Side, lone_networks
from instrument.common.storage import staged, write_json
from instrument.common.units import Z0, reflection
from instrument.errors import InputError, advised
from instrument.interface.readings import Bias, BiasRequest
from instrument.rf.twoport import renormalise

_RESULT = "match.json"
_HARMONICS_UNUSED = (
    "The table's harmonic terminations are not fitted. With a scenario that has a card and asks for "
    "efficiency, the harmonics are shaped anew."
)
_CLOSE_ENOUGH = 0.1  # as a mismatch: a return loss of 20 dB
_SIDES: dict[str, Side] = {"source": "input", "load": "output"}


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

    Alone, each side's networks are ranked by mismatch to its targets. With an amplifier's
    `scenario`, whole amplifiers are ranked by its spec, and the result has a `prototype`.
    `overrides` sets scenario keys, such as `{"matching.technology": "microstrip"}`. `bare` leaves
    out DC blocks and bias feeds, and so the prototype. `out` is by default a new folder under `runs/`.
    """
    if seed < 0:
        raise InputError("It must be zero or more.", place="seed")
    rows = read_targets(targets)
    hertz, source, load = (np.array(column) for column in zip(*map(dataclasses.astuple, rows), strict=True))
    wanted = BenchTargets(hertz, source, load, np.zeros(len(rows)), None, {})
    settings = _settings(scenario, overrides or {}, Path(targets).stem)
    _check_free(Path(out) if out else None)
    with threadpool_limits(1), np.errstate(all="ignore"):
        prototype = None
        notes: list[str] = []
        if scenario is not None and not bare:
            prototype, notes = _prototype(settings, wanted, Path(targets).parent, seed, progress)
        export, data = (
            _by_spec(prototype, wanted) if prototype else _by_mismatch(settings, wanted, bare, seed)
        )
    data = {
        "name": settings.name,
        "z0_ohm": Z0,
        "targets": [{"frequency_hz": t.frequency_hz, "source": t.source, "load": t.load} for t in rows],
        "notes": notes + [_HARMONICS_UNUSED] * has_harmonic_targets(targets),
        **data,
    }
    folder = Path(out) if out else new_folder(f"{settings.name} match", RUNS)
    with staged(folder) as draft:
        write_json(draft / _RESULT, Result(data))
        export.write(draft)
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


def _by_mismatch(
    settings: Scenario, wanted: BenchTargets, bare: bool, seed: int
) -> tuple[Export, dict[str, Any]]:
    options, hertz = settings.matching, wanted.hertz
    library = PartLibrary(options, (float(hertz[0]), float(hertz[-1])))
    data: dict[str, Any] = {"explanation": [], "warnings": [], "candidates": {}, "networks": {}}
    layouts, values = {}, dict[str, tuple[float, float]]()
    for side, name in _SIDES.items():
        targets = getattr(wanted, side)
        matcher = Matcher(
            LadderFactory(library, impedance_level(targets), biased=not bare), name, hertz, targets, seed
        )
        fits = matcher.ranked(MOST_CANDIDATES)
        if options.candidate > len(fits):
            data["warnings"].append(f"The {side} has no candidate {options.candidate}, so its last is used.")
        best = options.chosen(fits)
        layouts[name] = matcher.ladders, best.layout
        values |= {part.key: (part.value, part.width_m) for part in best.network.parts}
        data["networks"][name] = described(best.network, name)
        data["candidates"][side] = [
            {"rank": rank, "chosen": fit is best} | matcher.summary(fit) for rank, fit in enumerate(fits, 1)
        ]
        if best.mismatch > _CLOSE_ENOUGH:
            data["explanation"] += obstacles(side, hertz, targets)
            data["explanation"].append(
                f"The {name} network has a mismatch of {best.mismatch:.3f} to the {side} targets, where "
                f"{_CLOSE_ENOUGH:g} counts as met, and loses {best.loss_db:.2f} dB. The best of those found "
                "has "
                f"{fits[0].mismatch:.3f}. Parts of higher Q, a finer matching.series or more "
                "matching.max_elements may help."
            )
        else:
            data["warnings"] += obstacles(side, hertz, targets)
    data["warnings"] += library.catalog.warnings
    if options.supply is not None:
        data["warnings"].append("matching.supply is not used: without a device, the bias is not known.")
    export = Export(lone_networks(layouts, values).named(), library, settings.name, hertz.tolist())
    data |= {"status": "not_met" if data["explanation"] else "met", "prototype": None}
    return export, data | {"parts": export.rows, "files": export.files}


def _by_spec(prototype: AmplifierPrototype, wanted: BenchTargets) -> tuple[Export, dict[str, Any]]:
    whole = prototype.to_dict()
    blocked = [text for side in _SIDES for text in obstacles(side, wanted.hertz, getattr(wanted, side))]
    data = {key: whole[key] for key in ("status", "networks", "parts", "files")}
    data |= {"explanation": [], "warnings": blocked if prototype.met else [], "candidates": None}
    return prototype.export, data | {"prototype": whole}


def _prototype(
    scenario: Scenario, wanted: BenchTargets, beside: Path, seed: int, progress: Progress
) -> tuple[AmplifierPrototype | None, list[str]]:
    """None, with a note that says why, where the spec cannot be judged."""
    by_mismatch = "so the networks are ranked by mismatch to the targets."
    if scenario.kind != "amplifier":
        return None, [f"An oscillator is only trimmed by `design`, {by_mismatch}"]
    if not scenario.spec:
        return None, [f"The scenario has no spec lines, {by_mismatch}"]
    recorded = _as_measured(wanted, beside / "result.json")
    if scenario.device.file is None and recorded is None:
        return None, [f"There is no device file, and no run's result beside the targets, {by_mismatch}"]
    scenario = dataclasses.replace(scenario, frequencies_hz=tuple(wanted.hertz.tolist()))
    check_for_design(scenario)
    device = load_device(scenario)
    if recorded is not None and _within_ranges(recorded, scenario, device.bias_plan is not None):
        wanted = dataclasses.replace(recorded, request=_request_for(recorded.bias, scenario))
        notes = ["The bias and drive start from the run's result.json beside the targets."]
    elif device.model is None:
        return None, [f"The run beside the targets lies outside the scenario's [search], {by_mismatch}"]
    else:
        (request, notes), (drive_dbm, more) = middle_bias(scenario, device), middle_drive(scenario)
        wanted = dataclasses.replace(wanted, request=request, drive_dbm=wanted.drive_dbm + (drive_dbm or 0.0))
        notes = [
            note.replace("its middle is used", "trimming starts from its middle") for note in notes + more
        ]
    return build_amplifier(scenario, device, wanted, seed, progress), notes


def _as_measured(wanted: BenchTargets, path: Path) -> BenchTargets | None:
    """The targets with what the bench read, if `path` is the result of the run that gave these very
    targets.
    """
    try:
        result = open_result(path)
        points, z0 = result["points"], result["z0_ohm"]
        shift = reflection(Z0, z0)
        for side in _SIDES:
            gammas = np.array([complex(*point[f"{side}_reflection"]) for point in points])
            if not np.allclose((gammas - shift) / (1 - shift * gammas), getattr(wanted, side), atol=1e-3):
                return None
        if not np.allclose([point["frequency_hz"] for point in points], wanted.hertz):
            return None
        figures = {
            key: np.array([point[key] for point in points])
            for key in points[0]
            if all(isinstance(point.get(key), float) for point in points)
        }
        read = [point["s"] for point in points]  # a scalar bench has none
        s = renormalise(np.array(read) @ np.array([1, 1j]), z0) if all(read) else None
        bias = None if result["bias"]["output_voltage_v"] is None else Bias(**result["bias"])
        return BenchTargets(
            wanted.hertz, wanted.source, wanted.load, figures["drive_dbm"], None, figures, s, bias
        )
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


def _within_ranges(wanted: BenchTargets, scenario: Scenario, takes_bias: bool) -> bool:
    """Allowing for the error of the supplies' meters."""
    search, bias = scenario.search, wanted.bias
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

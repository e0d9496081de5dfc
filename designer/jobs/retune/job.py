"""From a run folder and its board's .s2p to a diagnosis, the changes, and the response to expect."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from designer.analysis.rest import Rest
from designer.circuit.graph import INPUT_SUPPLY, Circuit, Supply
from designer.device.load import load_device
from designer.engine.spice.library import read_part
from designer.engine.stage import Stage
from designer.export.circuit_file import CIRCUIT, read_circuit
from designer.export.files import FILE_NAMES
from designer.export.parts_list import value_text
from designer.jobs.retune.boards import DRIVE, Changed, Changes
from designer.jobs.retune.changes import MOST_CHANGES, SURE, best_changes
from designer.jobs.retune.faults import Diagnosis, diagnosed
from designer.jobs.retune.measurement import read_board
from designer.jobs.retune.spares import is_spare, with_spares
from designer.jobs.retune.strays import is_seen, with_strays
from designer.progress import Event, Progress, silent
from designer.report.retune import write_retune_report
from designer.runs.folder import new_folder, open_run, run_scenario
from designer.runs.result import Result
from designer.synthesis.explain import broken_limit
from designer.synthesis.problem import DesignProblem
from designer.topologies.supply import within_supply
from instrument.common.arrays import Complexes, Reals
from instrument.common.names import listed
from instrument.common.quantities import format_quantity
from instrument.common.storage import write_json
from instrument.errors import InputError, advised

_RESULT = "retune.json"
_BOARDS = 160  # that explain the file, on which a chance is counted


@advised()
def retune(
    run: str | Path, board: str | Path, *, out: str | Path | None = None, progress: Progress = silent
) -> Result:
    """Name the fewest parts to change on the amplifier that was built from the run folder `run`.

    `board` is its small-signal .s2p, measured at its connectors with its supply on. The result has `changes`,
    and `chance_pct` that they bring it into spec. It is `met` from 95 %.
    `out` is by default a new folder under `runs/`.
    """
    problem, designed, prototype = opened(Path(run))
    if out and (Path(out) / "report.html").exists() and not (Path(out) / _RESULT).exists():
        raise InputError("It holds another job's files, which would be lost. Name a new folder.", out)
    hertz, s, notes = read_board(Path(board), problem, designed.port_ohms)
    with threadpool_limits(1), np.errstate(all="ignore"):
        data = _retuned(problem, designed, prototype, hertz, s, progress)
    folder = Path(out) if out else new_folder(f"{problem.scenario.name} retune")
    folder.mkdir(parents=True, exist_ok=True)
    result = Result(
        {"name": problem.scenario.name, "board": Path(board).name, "notes": notes, **data}
        | {"band_hz": problem.hertz[[0, -1]]},
        folder,
    )
    write_json(folder / _RESULT, result)
    write_retune_report(result, folder / "report.html")
    return result


def opened(folder: Path) -> tuple[DesignProblem, Circuit, Any]:
    prototype, scenario = open_run(folder).get("prototype"), run_scenario(folder)
    if scenario.kind != "amplifier" or not prototype or not prototype.get("points"):
        raise InputError("It holds no amplifier's prototype, and only that can be retuned.", folder)
    if not (folder / CIRCUIT).is_file():
        cause = (
            f"It has no {CIRCUIT}: it is from an earlier release or a load-pull file, and cannot be retuned."
        )
        raise InputError(cause, folder)
    circuit, pins = read_circuit(folder)
    device = (
        load_device(replace(scenario, device=replace(scenario.device, measured=())))
        if scenario.device.file
        else None
    )
    if device is None or (pins is None and isinstance(device.model, Stage)):
        raise InputError(
            "Its device is known only in the band. A retune needs a card or a Touchstone file.", folder
        )
    if pins is not None:  # the card that it was designed on, which may have been fitted
        part = read_part(folder / FILE_NAMES["netlist"], "prototype_device")
        device = replace(device, model=Stage(part, pins, 0.0, scenario.device.temperature_c))
    return DesignProblem(within_supply(scenario), device, None), circuit, prototype


def _retuned(
    problem: DesignProblem, designed: Circuit, prototype: Any, hertz: Reals, s: Complexes, progress: Progress
) -> dict[str, Any]:
    progress(Event("prototype", "Working out the board's strays"))
    circuit = with_strays(with_spares(designed, problem.library), problem.library)
    seen = diagnosed(problem, circuit, hertz, s)
    data = _as_built(seen, {"measured": s, "designed": Rest(problem, designed).small_signal(hertz).s[0]})
    if not seen.can_be_retuned:
        return data
    choosing = partial(progress, Event("prototype", "Choosing the parts to change"))
    choosing()
    boards = seen.fit.boards(seen.found, _BOARDS, seen.mended)
    now = Changed(problem, circuit, boards, design_drive_dbm(problem, prototype), {}, None, choosing)
    was_unconditional = bool((prototype.get("stability") or {}).get("unconditional"))
    best = best_changes(now, MOST_CHANGES - len(seen.mended), seen.mended, was_unconditional)
    new = {n: float(circuit.values[n]) for n in seen.mended} | dict(best.changes)
    response = best.trial.simulated[0].rest.small_signal(hertz).s
    data["curves"]["expected"] = seen.fit.as_read(response, seen.found.variables[None])[0]
    if now.verdict.stable is False and (ringing := now.verdict.stability) and ringing.unstable_hz:
        at = format_quantity(ringing.unstable_hz[0], "Hz", 2)
        data["explanation"].append(f"As built, the board may oscillate near {at}. Look at its spectrum.")
    if now.verdict.met and best.changes:
        data["explanation"].append(f"As built it may just pass, but is not sure of {_doubtful(now)[1]}.")
    data["explanation"] += _shortfall(best, _grounding_h(data["strays"]), float(hertz[-1]))
    return data | {
        "status": "met" if best.chance >= SURE else "not_met",
        "chance_pct": 100 * best.chance,
        "changes": change_rows(circuit, new),
        "drive_dbm": np.interp(problem.hertz, problem.knots_hz, best.trial.drive_dbm),
        "drive_change_db": round(10 * np.log10(new.get(DRIVE, 1.0)), 2),
        "unconditional": best.verdict.stability and best.verdict.stability.unconditional,
        "spec": _spec(best),
        "spec_before": [] if seen.faults else _spec(now),
        "warnings": _warnings(now, best, was_unconditional, bool(new), hertz[-1]),
    }


def design_drive_dbm(problem: DesignProblem, prototype: Any) -> Reals:
    known = [[point[key] for point in prototype["points"]] for key in ("frequency_hz", "drive_dbm")]
    return np.interp(problem.knots_hz, known[0], known[1])


def _as_built(seen: Diagnosis, curves: dict[str, Any]) -> dict[str, Any]:
    fit, found, strays = seen.fit, seen.found, []
    explanation = [fault["text"] for fault in seen.faults]
    if seen.is_explained:
        curves["fitted"] = fit.simulated(found.variables[None])[0]
        parts = fit.circuit.with_values(fit.values(found.variables)).parts
        strays = [{"name": x.name, "kind": x.kind, "value": x.value} for x in parts if is_seen(x)]
    elif not seen.faults:
        explanation.append(
            "Neither strays nor a wrong part or two explain the file. Check the "
            "calibration, the supply and the assembly, and that the analyser's power does not compress the "
            "amplifier."
        )
    return {
        "status": "not_met",
        "chance_pct": None,
        "changes": [],
        "faults": seen.faults,
        "strays": strays if seen.can_be_retuned else [],
        "port_delays_s": fit.delays_s(found),
        "misfit": found.misfit,
        "spec": [],
        "spec_before": [],
        "explanation": explanation,
        "warnings": [],
        "curves": {"frequency_hz": fit.hertz, **curves},
    }


def change_rows(circuit: Circuit, changes: Changes) -> list[dict[str, Any]]:
    rows = [_change(circuit, n, x) for n, x in sorted(changes.items()) if n != DRIVE]
    for number, row in enumerate((row for row in rows if row["was"] is None), 1):
        row["name"] += f"new{number}"
    return rows


def _change(circuit: Circuit, column: int, value: float) -> dict[str, Any]:
    owner, was = circuit.dimensions[column].owner, float(circuit.values[column])
    if isinstance(owner, Supply):
        name = "Vinput" if owner.net == INPUT_SUPPLY else f"V{owner.net}"
        texts = [format_quantity(each, "V") for each in (value, was)]
    elif is_spare(owner):
        text = f"{value_text(replace(owner, value=value))} {owner.name}"
        added = {"name": owner.kind[0].upper(), "value": value, "was": None, "text": text, "was_text": "none"}
        return added | {"net": owner.nets[owner.kind == "resistor"]}
    else:
        name, texts = owner.name, [value_text(replace(owner, value=each)) for each in (value, was)]
        if owner.kind == "line":
            texts[0] += ": cut it shorter" if len(owner.nets) == 1 else ": ground it nearer"
    return {"name": name, "value": value, "was": was, "text": texts[0], "was_text": texts[1]}


def _spec(one: Changed) -> list[dict[str, Any]]:
    """Each line where it is worst on the mean board, with the share of the boards that meet it."""
    rows = [each.to_dict() for each in one.verdict.worst]
    for row in rows:
        margins = one.margins.get(str(row["name"]))
        row["chance_pct"] = 100 * float(row["met"] is True if margins is None else np.mean(margins >= 0))
    return rows


def _grounding_h(strays: list[dict[str, Any]]) -> float:
    return max((row["value"] for row in strays if row["name"].startswith("Grounding")), default=0.0)


def _doubtful(one: Changed) -> tuple[list[str], str]:
    """The names of the lines and limits that may be missed, and the same in words."""
    names = [name for name, each in one.margins.items() if np.mean(each >= 0) < (1 + SURE) / 2]
    names += [each.line.name for each in one.verdict.worst if not each.met and each.line.name not in names]
    return names, listed([name.replace("_", " ") for name in names]) if names else "the whole spec"


def _shortfall(best: Changed, grounding_h: float, top_hz: float) -> list[str]:
    if best.chance >= SURE:
        return []
    verdict = best.verdict
    if verdict.stable is False:
        return ["No changes were found that keep the board from oscillating."]
    if unknown := [each.line.figure.label.lower() for each in verdict.worst if each.value is None]:
        return [f"A retune cannot judge {listed(unknown)}."]
    doubts, named = _doubtful(best)
    if best.chance >= 0.5:
        return [f"One file leaves the strays too uncertain to be sure of {named}."]
    said = [f"No {MOST_CHANGES} changes were found that are likely to meet {named}."]
    said[0] += " These come nearest." * bool(best.changes)
    said += [f"With them, {broken_limit(row)}." for row in verdict.limits if not row["met"]]
    if (found := verdict.stability) and doubts == ["stability"] and found.least_mu_hz > top_hz:
        said.append(
            "Every other line is likely to be met. "
            f"μ is least at {format_quantity(found.least_mu_hz, 'Hz', 2)}"
            ", where the strays are only guessed: measure it there before you add damping."
        )
    if "gain" in doubts and grounding_h * best.problem.library.omega > 1.0:  # an ohm costs about a decibel
        said.append(
            f"The transistor's grounding has about {1e9 * grounding_h:.2f} nH more than was designed for, "
            "which costs gain that no part gives back. Add vias beside its common pins, and measure again."
        )
    return said


def _warnings(
    now: Changed, best: Changed, was_unconditional: bool, changed: bool, top_hz: float
) -> list[str]:
    said = ["Measure again after the changes: the new parts have errors of their own."] * changed
    before, after = (each.trial.simulated[0].rest.figures.get("supply_current_a") for each in (now, best))
    if before is not None and after is not None and abs(after[0, 0] / before[0, 0] - 1) > 0.03:
        amps = [format_quantity(float(each[0, 0]), "A", 3) for each in (before, after)]
        said.append(f"The changes move the bias: the supply's current goes from {amps[0]} to {amps[1]}.")
    found = best.verdict.stability
    if found and best.problem.scenario.line("stability"):
        said.append(
            f"Above {format_quantity(top_hz, 'Hz', 2)}, stability rests on the model and not the file."
        )
    if found and not found.unconditional and was_unconditional:
        said.append(
            f"The design was stable with any load, and the board {'will not be' if changed else 'is not'}: "
            f"μ is {found.least_mu:.2f} at {format_quantity(found.least_mu_hz, 'Hz', 3)}."
        )
    return said

"""From a run folder and its board's .s2p to a diagnosis, the changes, and the response to expect."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from designer.analysis.context import Context
from designer.analysis.figures import band_figures
from designer.analysis.rest import Rest
from designer.analysis.targets import spread_out
from designer.circuit.graph import Circuit
from designer.device.load import load_device
from designer.engine.spice.library import read_part
from designer.engine.stage import Stage
from designer.export.circuit_file import CIRCUIT, read_circuit
from designer.export.files import FILE_NAMES
from designer.export.parts_list import value_text
from designer.jobs.retune.changes import MOST_CHANGES, Outcome, Retuner
from designer.jobs.retune.strays import CHIPS, MISSING, WRONG, BoardFit, Found, is_stray, with_strays
from designer.progress import Event, Progress, silent
from designer.report.retune import write_retune_report
from designer.runs.folder import new_folder, open_run, run_scenario
from designer.runs.result import Result
from designer.scenario.spec import Verdict
from instrument.common.arrays import Complexes, Reals
from instrument.common.names import listed
from instrument.common.quantities import format_quantity
from instrument.common.storage import write_json
from instrument.errors import InputError, advised
from instrument.rf.touchstone import read_touchstone
from instrument.rf.twoport import renormalise

_RESULT = "retune.json"
_BEYOND_THE_BAND = 2.5  # the fit uses the file from the band over this to the band times this
_NEAR_POINTS, _FAR_POINTS, _LEAST_POINTS = 14, 18, 5
_POOR_FIT = 0.05


@advised()
def retune(
    run: str | Path, board: str | Path, *, out: str | Path | None = None, progress: Progress = silent
) -> Result:
    """Name the fewest parts to change on the amplifier that was built from the run folder `run`.

    `board` is its small-signal .s2p, measured at its connectors with its supply on. The result has `changes`,
    and is `met` if they are expected to bring it into spec. `out` is by default a new folder under `runs/`.
    """
    context, designed, prototype = _opened(Path(run))
    if out and (Path(out) / "report.html").exists() and not (Path(out) / _RESULT).exists():
        raise InputError("It holds another job's files, which would be lost. Name a new folder.", out)
    hertz, s, notes = _measured(Path(board), context, designed.port_ohms)
    with threadpool_limits(1), np.errstate(all="ignore"):
        data = _retuned(context, designed, prototype, hertz, s, progress)
    folder = Path(out) if out else new_folder(f"{context.scenario.name} retune")
    folder.mkdir(parents=True, exist_ok=True)
    result = Result(
        {"name": context.scenario.name, "board": Path(board).name, "notes": notes, **data}, folder
    )
    write_json(folder / _RESULT, result)
    write_retune_report(result, folder / "report.html")
    return result


def _opened(folder: Path) -> tuple[Context, Circuit, Any]:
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
    return Context(scenario, device, None), circuit, prototype


def _measured(path: Path, context: Context, port_ohms: float) -> tuple[Reals, Complexes, list[str]]:
    """Some of the file's points, closer together near the band. What was not measured is NaN."""
    data, band, notes = read_touchstone(path, ports=2), context.hertz, []
    if not data.covers(band).all():
        low, high = (format_quantity(each, "Hz") for each in data.frequencies_hz[[0, -1]])
        raise InputError(f"it runs from {low} to {high}, which does not hold the spec's band.", path)
    hertz, known = data.frequencies_hz, context.transistor.band_hz or (0.0, np.inf)

    def within(reach: float, most: int) -> Any:
        rows = np.flatnonzero(
            (hertz >= max(band[0] / reach, known[0])) & (hertz <= min(band[-1] * reach, known[1]))
        )
        return rows[spread_out(len(rows), most)]

    rows = np.union1d(within(1.15, _NEAR_POINTS), within(_BEYOND_THE_BAND, _FAR_POINTS))
    if len(rows) < _LEAST_POINTS:
        raise InputError(
            f"it needs {_LEAST_POINTS} frequencies or more around the band. Sweep an octave.", path
        )
    s = data.s[rows].copy()
    # A one-path analyser writes zeros for S12 and S22, or copies of S21 and S11.
    if not s[:, :, 1].any() or np.allclose(s[:, :, 1], s[:, ::-1, 0]):
        if port_ohms != 50:
            raise InputError(f"S11 and S21 alone cannot be brought to {port_ohms:g} Ω ports.", path)
        s[:, :, 1] = np.nan
        return (
            hertz[rows],
            s,
            ["The file has only S11 and S21, so the output's match is inferred, and less sure."],
        )
    if np.abs(s[:, 0, 1]).max() > max(1.0, np.abs(s[:, 1, 0]).max()):
        s = s[:, ::-1, ::-1]
        notes.append("The ports were swapped: the gain is in S12. The file is read the other way round.")
    return hertz[rows], renormalise(s, 50.0, port_ohms), notes


def _retuned(
    context: Context, designed: Circuit, prototype: Any, hertz: Reals, s: Complexes, progress: Progress
) -> dict[str, Any]:
    progress(Event("prototype", "Working out the board's strays"))
    rest, circuit = Rest(context, designed), with_strays(designed)
    fit = BoardFit(circuit, context.library, hertz, s, rest.transistors(hertz)[0])
    found = fit.solved()
    curves = {"frequency_hz": hertz, "measured": s, "designed": rest.small_signal(hertz).s[0]}
    data: dict[str, Any] = {
        "status": "not_met",
        "changes": [],
        "faults": [],
        "strays": [],
        "spec": [],
        "warnings": [],
    }
    data |= {"spec_before": [], "misfit": found.misfit, "curves": curves, "explanation": []}
    if fault := _without_gain(context, designed, hertz, s, found):
        return data | {"faults": [fault], "explanation": [fault["text"]]}
    curves["fitted"] = fit.simulated(found.variables[None])[0]
    data["strays"] = [
        {"name": part.name, "kind": part.kind, "value": part.value}
        for part in found.circuit.parts
        if is_stray(part)
    ]
    data["port_delays_s"] = fit.delays_s(found)
    if found.misfit > _POOR_FIT:
        data["explanation"] = [
            f"No strays or single wrong part explain the file: {found.misfit:.2f} is left. "
            "Check the calibration, "
            "the supply and the assembly, and that the analyser's power does not compress the amplifier."
        ]
        return data
    mended, faults = _mended(circuit, found)
    near = np.argsort(np.abs(hertz - context.hertz.mean()))[:3]
    near = np.union1d(near, np.flatnonzero((hertz >= context.hertz[0]) & (hertz <= context.hertz[-1])))
    modelled = Rest(context, found.circuit).small_signal(hertz).s[0]
    offset_db = float(np.mean(20 * np.log10(np.abs(s[near, 1, 0] / modelled[near, 1, 0]))))
    points = prototype["points"]
    drive = np.interp(context.hertz, [p["frequency_hz"] for p in points], [p["drive_dbm"] for p in points])
    span = (report["from_hz"], report["to_hz"]) if (report := prototype.get("stability")) else None
    progress(Event("prototype", "Choosing the parts to change"))
    retuner = Retuner(context, circuit, mended, drive, 0.0 if faults else offset_db, span)
    now = retuner.judged({})
    best = retuner.best(now, MOST_CHANGES - len(faults))
    new = {
        circuit.columns[part.key]: part.value
        for part in circuit.parts
        if part.name in [f["name"] for f in faults]
    }
    marked = circuit.with_values(np.array([best.changes.get(n, x) for n, x in enumerate(circuit.values)]))
    data["changes"] = [
        {
            "name": part.name,
            "value": part.value,
            "was": old.value,
            "text": value_text(part),
            "was_text": value_text(old),
        }
        for old, part in zip(circuit.passives, marked.passives, strict=True)
        if circuit.columns[part.key] in {*new, *best.changes}
    ]
    after = found.variables.copy()
    after[: fit.count] = np.log(np.abs(best.simulated.circuit.values / circuit.values))
    curves["expected"] = fit.simulated(np.nan_to_num(after)[None])[0]
    spec = _verdicts(context, best)
    met = best.margin >= 0 and all(row["met"] for row in spec)
    data |= {"status": "met" if met else "not_met", "spec": spec, "faults": faults, "drive_dbm": drive}
    data |= {"spec_before": [] if faults else _verdicts(context, now)}
    data["explanation"] = [fault["text"] for fault in faults] + _shortfall(best, spec, met)
    if data["changes"]:
        data["warnings"].append("Measure again after the changes: the new parts have errors of their own.")
    if context.scenario.temperature_c is not None:
        data["warnings"].append("The spec is judged at the device's own temperature only.")
    return data


def _without_gain(
    context: Context, designed: Circuit, hertz: Reals, s: Complexes, found: Found
) -> dict[str, Any] | None:
    """Where nothing is amplified: whether no bias, or swapped ports, explains it better than a wrong part."""
    if np.abs(s[:, 1, 0]).max() >= 1:
        return None
    circuit, costs = with_strays(designed), {"": found.cost}
    if context.has_card:
        off = replace(designed, supplies=tuple(replace(each, volts=0.0) for each in designed.supplies))
        unpowered = Rest(context, off).transistors(hertz)[0]
        costs["no_bias"] = BoardFit(circuit, context.library, hertz, s, unpowered).solved(False).cost
    elif found.misfit > _POOR_FIT:
        costs["no_bias"] = found.cost / 2  # a file cannot tell how its transistor looks when it is off
    if np.isnan(s[:, 1, 1]).all():
        turned = replace(circuit, ports=(circuit.ports[1], circuit.ports[0]))
        powered = Rest(context, designed).transistors(hertz)[0]
        costs["swapped_ports"] = BoardFit(turned, context.library, hertz, s, powered).solved(False).cost
    texts = {
        "no_bias": "The transistor seems to have no bias. Check its current, feeds and resistors.",
        "swapped_ports": "The ports seem swapped. Measure again with port 1 at the amplifier's input.",
    }
    kind = min(costs, key=costs.__getitem__)
    return {"kind": kind, "name": None, "text": texts[kind]} if kind else None


def _mended(circuit: Circuit, found: Found) -> tuple[Circuit, list[dict[str, Any]]]:
    """The board with its wrong and missing parts put right, and which those are."""
    values, faults = found.circuit.values.copy(), []
    for part in (part for part in circuit.passives if part.kind in CHIPS and not is_stray(part)):
        column = circuit.columns[part.key]
        if abs(by := found.variables[column]) > WRONG:
            missing = (-by if part.kind == "capacitor" else by) > MISSING
            seems = value_text(replace(part, value=float(f"{values[column]:.2g}")))
            what = (
                "seems missing, or not soldered"
                if missing
                else f"acts like {seems}, and not {value_text(part)}"
            )
            kind = "missing_part" if missing else "wrong_part"
            faults.append({"kind": kind, "name": part.name, "text": f"{part.name} {what}. Check it first."})
            values[column] = part.value
    return circuit.with_values(values), faults


def _verdicts(context: Context, outcome: Outcome) -> list[dict[str, Any]]:
    """Each line at its worst frequency. One that cannot be worked out has no value, and is not met."""
    figures, rows = outcome.figures | band_figures(outcome.figures, context.rejected_hz), []
    for line in context.scenario.spec:
        values = figures.get(context.key_of(line))
        if line.name == "stability" and outcome.stability:
            verdict = Verdict(line, None, round(outcome.stability.least_mu, 6))
        elif values is None:
            verdict = Verdict(line, None, None)
        else:
            own = np.broadcast_to(values[0][: len(context.checked_hz)], context.checked_hz.shape).tolist()
            each = (Verdict(line, f, x) for f, x in zip(context.checked_hz.tolist(), own, strict=True))
            verdict = min(each, key=lambda one: one.margin)
        rows.append(verdict.to_dict())
    return rows


def _shortfall(best: Outcome, spec: list[dict[str, Any]], met: bool) -> list[str]:
    if met:
        return []
    if best.stability and not best.stability.stable:
        return ["With these strays the board may oscillate, and no change that was tried stops that."]
    if unknown := [row["name"] for row in spec if row["value"] is None]:
        return [f"A retune cannot judge {listed(unknown)}."]
    return [f"No {MOST_CHANGES} changes were found that meet the spec and the limits. These come nearest."]

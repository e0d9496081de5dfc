"""A design from a load-pull file: the best measured load, its networks, and the run folder."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from designer.device.pull_surface import LEAST_LOADS
from designer.jobs.pulled.device import Pulled, open_pulled
from designer.jobs.pulled.networks import amplifier_netlist, networks_for
from designer.jobs.pulled.target import Target, best_target, margin
from designer.progress import Event, Progress
from designer.runs.exports import write_pulled_targets
from designer.runs.folder import start_run
from designer.runs.points import bias_object, point_object
from designer.runs.result import Result
from designer.scenario.load import blame
from designer.scenario.model import Scenario
from designer.scenario.spec import judge
from instrument.common.names import listed
from instrument.common.quantities import format_quantity
from instrument.common.storage import staged
from instrument.common.units import reflection
from instrument.errors import InputError

_STABILITY = (
    "A load-pull cannot tell stability, so only the feeds are damped. Before you build, add the device's "
    ".s2p as device.measured: stability is then judged, and the input damped as it needs."
)
_NO_SOURCE = (
    "The file does not state its source, so the input network only feeds the bias and presents 50 Ω. "
    "The figures hold only if the bench's source was 50 Ω too. Else add the columns source_re and source_im."
)
_SCATTER_OF = {"gain_db": "gain_db", "output_power_dbm": "gain_db"}
_SCATTER_OF |= {"dc_efficiency_pct": "dc_efficiency_pct", "efficiency_pct": "dc_efficiency_pct"}


def design_pulled(
    scenario: Scenario, real_bench: bool, out: Path | None, seed: int, build: bool, progress: Progress
) -> Result:
    from designer.report.design import write_report

    if seed < 0:
        raise InputError("It must be zero or more.", place="seed")
    pulled = open_pulled(scenario, real_bench)
    with threadpool_limits(1), np.errstate(all="ignore"), ExitStack() as held:
        progress(Event("search", "Looking for the best load in the file"))
        surfaces = [
            list(filter(None, map(device.surface, drives)))
            for device, drives in zip(pulled.devices, pulled.drives, strict=True)
        ]
        if not all(surfaces):
            cause = f"a design needs {LEAST_LOADS} loads or more, over an area, that reach one drive."
            raise blame(scenario, "device.file", cause)
        targets = [best_target(scenario, each, seed) for each in surfaces]
        data, export = _found(scenario, pulled, targets), None
        if build and data["status"] == "met":
            progress(Event("prototype", "Synthesising the networks"))
            volts = data["bias"]["output_voltage_v"]
            export, data["prototype"] = networks_for(scenario, pulled, targets, surfaces, volts, seed)
        run = start_run(scenario, out, None, seed, "model", None, held)
        result = Result(data | {"started": run.started, "seed": seed, "sampler": "load-pull"}, run.folder)
        with staged(run.folder) as draft:
            write_pulled_targets(result, draft)
            if export is not None:
                export.write(draft)
                with (draft / export.files["networks"]).open("a", encoding="utf-8") as netlist:
                    netlist.write(amplifier_netlist(export.circuit))
        write_report(result)
        run.store(result)
        progress(Event("start", folder=run.folder))
    return result


def _found(scenario: Scenario, pulled: Pulled, targets: list[Target]) -> dict[str, Any]:
    pull, z0, points = pulled.pull, scenario.measurement.z0, list[dict[str, Any]]()
    warnings = [_STABILITY] * (pulled.small_signal is None) + [_NO_SOURCE] * (pull.source is None)
    warnings += pulled.warnings
    lines = [line for line in scenario.spec if line.name != "stability"]
    for device, target in zip(pulled.devices, targets, strict=True):
        figures = target.figures | {"drive_dbm": target.surface.drive_dbm}
        point = point_object(device.hertz, figures, device.source or 0j, target.load, None, z0)
        if device.source is None:
            point |= {"source_reflection": None, "source_impedance_ohm": None}
        errors, step = target.surface.errors, reflection(z0)
        scatter = {key: 1.96 * errors[own] for key, own in _SCATTER_OF.items() if own in errors}
        radius = target.radius * abs((1 - step**2) / (1 - step * target.load) ** 2)
        points.append(
            point
            | {"uncertainty": {"source_reflection": None, "load_reflection": radius, "s": None, **scatter}}
        )
        where = format_quantity(device.hertz, "Hz")
        if target.on_edge:
            warnings.append(
                f"At {where} the best load is at the edge of those measured. A better may lie beyond."
            )
        near = [
            line.figure.label.lower()
            for line in lines
            if 0 <= line.margin(figures[line.figure.key]) < scatter[line.figure.key]
        ]
        warnings += [f"At {where} the margin in {listed(near)} is within the file's scatter."] * bool(near)
    met = all(
        margin(scenario, {key: np.array(x) for key, x in each.figures.items()}) >= 0 for each in targets
    )
    volts = pull.figures.get("output_voltage_v")
    return {
        "status": "met" if met else "not_met",
        "name": scenario.name,
        "kind": scenario.kind,
        "simulated": False,
        "bench": f"None: the readings are those of {pull.path.name}",
        "measurements": 0,
        "readings": 0,
        "z0_ohm": z0,
        "explanation": []
        if met
        else ["No load and drive within the file meets the whole spec and the limits."],
        "warnings": warnings,
        "spec": [each.to_dict() for each in judge(lines, points)],
        "bias": bias_object(None) | ({} if volts is None else {"output_voltage_v": float(np.median(volts))}),
        "points": points,
        "prototype": None,
        "load_pull": {
            "notes": pull.notes,
            "surfaces": [
                {"drive_dbm": each.drive_dbm, "loads": each.loads, "measured": each.figures}
                | {
                    "predicted": {key: each.at(each.loads)[key] for key in each.figures},
                    "errors": each.errors,
                }
                for each in (target.surface for target in targets)
            ],
        },
    }

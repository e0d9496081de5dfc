"""The load-pull file behind a design: how it was read, its contours, and how well it predicts itself."""

from dataclasses import replace

import numpy as np

from designer.report.markup import notes, table
from designer.report.page import Panel
from designer.report.plots.colours import RED
from designer.report.plots.exploration import contours
from designer.report.plots.smith import gammas, marks
from designer.report.text import Row, hertz_text, label_and_unit
from designer.runs.exploration import Exploration
from instrument.common.units import reflection
from instrument.interface.readings import Reading, Setting

_KEY = "Dots are the measured loads, and the cross is the target. All are against 50 Ω."


def load_pull_panels(result: Row) -> list[Panel]:
    if not (pull := result.get("load_pull")):
        return []
    panels, rows = [], []
    for point, surface in zip(result["points"], pull["surfaces"], strict=True):
        hertz, drive, errors = point["frequency_hz"], surface["drive_dbm"], surface["errors"]
        columns = surface["measured"] | {"output_power_dbm": np.add(surface["measured"]["gain_db"], drive)}
        blank = Reading(Setting(hertz, None, drive, 0j, 0j), None, 0j, 0j, ((), ()))
        readings = tuple(
            replace(
                blank,
                setting=replace(blank.setting, load=load),
                figures={k: v[n] for k, v in columns.items()},
            )
            for n, load in enumerate(gammas(surface["loads"]).tolist())
        )
        shown = Exploration("load-pull", "", "", (), readings, (), (False,) * len(readings))
        keys = [key for key in ("output_power_dbm", "dc_efficiency_pct") if key in columns]
        target = reflection(gammas([point["load_impedance_ohm"]]))
        figure = contours(shown, keys)
        figure["data"] = [*figure["data"], marks(target, "Target", RED, symbol="x")]
        panels.append(Panel(f"At {hertz_text(hertz)} and {drive:.2f} dBm of drive", figure, _KEY))
        rows += [
            [hertz_text(hertz), label, f"{error:.2g} {unit}"]
            for key, error in errors.items()
            for label, unit in [label_and_unit(key)]
        ]
    scatter = Panel("Each load, predicted from the others", table(["", "Figure", "RMS error"], rows))
    return [Panel("How the file was read", notes(pull["notes"]), wide=True), *panels, scatter]

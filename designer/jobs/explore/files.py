"""An exploration's folder: its table, plots, and a scenario for each point of a front."""

from pathlib import Path
from typing import Any

import numpy as np

from designer.jobs.explore.to_mdif import write_mdif
from designer.jobs.explore.to_scenario import scenario_at
from designer.report.markup import notes
from designer.report.page import write_page
from designer.report.plots.exploration import exploration_panels
from designer.report.text import capitalised
from designer.runs.exploration import Exploration
from designer.runs.exports import write_rows
from designer.runs.inputs import device_text
from designer.scenario.load import dump
from designer.scenario.model import Scenario
from instrument.common.json_codec import plain
from instrument.common.safe import cell

FORMAT = 1  # of what `explore --json` prints


def write_files(exploration: Exploration, scenario: Scenario, folder: Path) -> None:
    if not exploration.readings:
        return
    write_csv(exploration, folder / "points.csv")
    write_mdif(exploration, folder / "points.mdf")
    for point in exploration.front:
        (folder / "front").mkdir(exist_ok=True)
        text = dump(scenario_at(scenario, exploration, point).document)
        (folder / "front" / f"point-{point}.toml").write_text(text, encoding="utf-8")
    device = [f"Device: {text}."] if (text := device_text(exploration.folder, checksum=True)) else []
    lead = notes([f"{capitalised(exploration.origin)}.", *device, *exploration.notes])
    sections = {exploration.kind.capitalize(): exploration_panels(exploration)}
    write_page(folder / "report.html", exploration.name, lead, sections)


def rows(exploration: Exploration) -> list[dict[str, Any]]:
    """A missing figure is None."""
    columns = {key: exploration.column(key) for key in exploration.columns}
    meets, front = exploration.meets, set(exploration.front)
    table = []
    for index, reading in enumerate(exploration.readings):
        row: dict[str, Any] = {"point": index}
        row |= {key: float(v[index]) if np.isfinite(v[index]) else None for key, v in columns.items()}
        row |= {"meets_spec": bool(meets[index]), "unstable": exploration.unstable[index]}
        if exploration.kind == "trade-off":
            row["on_front"] = index in front
        table.append(row | {"rejected": reading.rejected})
    return table


def to_dict(exploration: Exploration) -> dict[str, Any]:
    head = {key: getattr(exploration, key) for key in ("kind", "name", "origin", "axes", "summary", "notes")}
    return {"format": FORMAT, **plain(head | {"folder": exploration.folder}), "points": rows(exploration)}


def _text(value: Any) -> str:
    if isinstance(value, str):
        return cell(value)
    return "" if value is None else f"{value:.10g}"


def write_csv(exploration: Exploration, path: Path) -> None:
    """Reflections are against 50 Ω. Yes and no are 1 and 0."""
    table = [row | {"origin": exploration.origin} for row in rows(exploration)]
    write_rows(Path(path), [{key: _text(value) for key, value in row.items()} for row in table])

"""Amplifiers from a spec alone: how many are met, at what cost, and whether ngspice agrees.

Sets: `shared` (../shared/scenarios/briefs), and `tuned` and `held-out` (amplifier_specs.toml). Each design
is a command of its own, so its time includes starting Python, calibration, the search and the report.
"""

import argparse
import json
import tempfile
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from process import run_loadsmith
from search_cases import SHARED

from instrument.common.toml import dump_toml
from tests.support import connectors


def scenarios(chosen: str, folder: Path) -> Iterator[Path]:
    if chosen == "shared":
        paths = sorted((SHARED / "scenarios" / "briefs").glob("*.toml"))
        yield from (path for path in paths if "oscillator" not in path.read_text())
        return
    for name, tables in tomllib.loads(Path(__file__).with_name("amplifier_specs.toml").read_text()).items():
        if tables.pop("held_out", False) == (chosen == "held-out"):
            tables["device"]["file"] = str(SHARED / "data" / tables["device"]["file"])
            (path := folder / f"{name}.toml").write_text(dump_toml({"format": 1, **tables}))
            yield path


def against_ngspice(prototype: dict[str, Any], run: Path) -> dict[str, float]:
    """The greatest differences in dB, or in |S| for the reflections; and ngspice's least μ."""
    if not (run / "prototype.cir").exists():
        return {}
    netlist, ohms = (run / "prototype.cir").read_text(), prototype["connector_ohm"]
    gaps: dict[str, list[float]] = {"gain": [], "noise": [], "s22": []}
    for point in prototype["points"]:
        peer = connectors.small_signal(netlist, point["frequency_hz"], ohms)
        gaps["gain"].append(peer["gain_db"] - point["gain_db"] - point["compression_db"])
        gaps["noise"].append(peer["noise_figure_db"] - point["noise_figure_db"])
        s22 = connectors.s_parameters(netlist, point["frequency_hz"], 10 * point["frequency_hz"], 1, ohms)[1][
            0, 1, 1
        ]
        gaps["s22"].append(abs(s22) - 10 ** (-point["output_return_loss_db"] / 20))
    s = connectors.s_parameters(netlist, 1e6, 2e10, 100, ohms)[1]
    return {key: float(np.abs(values).max()) for key, values in gaps.items()} | {"mu": connectors.least_mu(s)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="+", choices=("shared", "tuned", "held-out"))
    parser.add_argument("--seeds", type=int, nargs="+", default=[0])
    parser.add_argument("--only", nargs="+", help="names to run")
    arguments = parser.parse_args()
    for chosen in arguments.sets:
        rows = []
        with tempfile.TemporaryDirectory() as folder:
            for path in scenarios(chosen, Path(folder)):
                for seed in arguments.seeds if path.stem in (arguments.only or [path.stem]) else ():
                    run = Path(folder, f"{path.stem}-{seed}")
                    cost = run_loadsmith("design", path, "--out", run, "--seed", str(seed))
                    result = (
                        json.loads((run / "result.json").read_text())
                        if (run / "result.json").exists()
                        else {}
                    )
                    prototype = result.get("prototype") or {}
                    peer = against_ngspice(prototype, run) if prototype.get("points") else {}
                    rows.append((cost.status == 0, cost.cpu_s, cost.peak_mb))
                    missed = [
                        row["name"]
                        for row in prototype.get("worst", result.get("spec", []))
                        if not row["met"]
                    ]
                    print(
                        f"{path.stem:<22}{seed} exit {cost.status} {cost.cpu_s:5.1f} s {cost.peak_mb:4.0f} "
                        "MB "
                        f"{len(prototype.get('parts', [])):2} parts  stage "
                        f"{'measured' if result.get('mounted') else 'none    '}",
                        *(f"{key} {value:.3f}" for key, value in peer.items()),
                        prototype.get("topology", ""),
                        *missed,
                        flush=True,
                    )
        met, cpu_s, peak_mb = np.transpose(rows)
        print(
            f"{chosen}: {met.sum():.0f} of {len(met)} met; CPU {np.median(cpu_s):.1f} s at the median and "
            f"{cpu_s.max():.1f} s at most; {peak_mb.max():.0f} MB"
        )


if __name__ == "__main__":
    main()

"""Every part in a folder of SPICE files: simulated and checked against ngspice, or refused, with counts.

Usage: python benchmarks/parts.py [FOLDER]. The default is the RF libraries in ../shared/data/models;
families.py has the rest of that folder.
"""

import re
import sys
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from designer.device.load import load_device
from designer.engine.spice.library import list_parts
from designer.engine.spice.writer import subcircuit
from designer.engine.stage import Stage
from designer.engine.terminations import matched
from designer.scenario.load import from_document
from instrument.common.units import db
from instrument.errors import InputError, LoadsmithError
from instrument.rf.noise import noise_factor
from tests.support import judge

RF_FILES = (
    *("infineon_rf_v2.1.lib", "philips_ph_rfdev.lib", "nxp_BFU630F.prm", "ltspice_BFU520W.sub"),
    *("user_BFP740ESD_qucs.cir", "ltspice_ATF34143.sub", "ngspice_angelov.mod"),
)
VOLTS, AMPS, DRIVE_DBM = 2.5, 5e-3, -10.0
SWEEP = (0.5e9, 6e9, 4)
MOST_NOISE_DB = 0.05
# ngspice rejects these switches of another simulator's.
FOREIGN = re.compile(r"(?i)\b(region|temp|trise|mode|noise)=\w+")


def against_ngspice(card: judge.Card, stage: Stage, point) -> tuple[float, float]:
    """The worst S error as a share of 0.01 + 1 %, and the worst noise figure error in dB."""
    hertz, _, s, figure_db = judge.small_signal(card, point.supply_v, *SWEEP)
    share = np.abs(stage.s(point, hertz, pure_delay=True) - s) / (0.01 + 0.01 * np.abs(s))
    return share.max(), np.abs(db(noise_factor(stage.noise(point, hertz))) - figure_db).max()


def check(path: Path, name: str) -> dict[str, tuple[float, float]]:
    """Its errors against ngspice, on the vendor's own text and on the card that loadsmith exports."""
    tables = {"spec": {"frequency": "1 GHz"}, "device": {"file": path.name, "part": name}}
    device = load_device(from_document(tables, path.parent))
    stage = device.model
    point = stage.bias_for_current(AMPS, VOLTS * device.bias_plan.direction)
    for warning in device.warnings:
        print(f"  warned   {name}: {warning}")
    stage.drive(point, 1e9, matched, np.sqrt(10 ** (DRIVE_DBM / 10 - 3)))
    cards = {"exported card": judge.Card(subcircuit(stage.part, "part"), "part", stage.pins)}
    if not re.search(r"(?im)^\s*\.model\s+\S+\s+angelov", path.read_text("latin-1")):
        written = judge.vendor_card(path, name)
        cards["vendor's text"] = replace(written, text=FOREIGN.sub("", written.text))
    return {source: against_ngspice(card, stage, point) for source, card in cards.items()}


def main(files: list[Path]) -> None:
    counts, worst = Counter(), {}
    for path in files:
        for name in list_parts(path):
            try:
                errors = check(path, name)
                wrong = any(share > 1 or noise > MOST_NOISE_DB for share, noise in errors.values())
                outcome = "disagrees" if wrong else "agrees"
                if wrong:
                    share, noise = np.max(list(errors.values()), axis=0)
                    print(f"  DISAGREES {name}: S by {share:.1%} of 0.01 + 1 %, NF by {noise:.3f} dB")
                for source, error in errors.items():
                    worst.setdefault(source, []).extend([] if wrong else [error])
            except InputError as error:
                outcome = "refused"
                print(f"  refused  {name}: {error.cause}")
            except (LoadsmithError, RuntimeError) as error:
                outcome = "failed"
                print(f"  FAILED   {name}: {str(error)[-300:]}")
            counts[path.name, outcome] += 1
            counts["all", outcome] += 1
    outcomes = ("agrees", "refused", "disagrees", "failed")
    print(f"\n{'':28}" + "".join(f"{outcome:>11}" for outcome in outcomes))
    for file in [*(path.name for path in files), "all"]:
        print(f"{file:28}" + "".join(f"{counts[file, outcome]:11}" for outcome in outcomes))
    for source, errors in worst.items():
        share, noise = np.max(errors, axis=0)
        print(f"{source}: {len(errors)} agree, S to {share:.1%} of 0.01 + 1 %, NF to {noise:.4f} dB")


if __name__ == "__main__":
    default = Path(__file__).resolve().parents[2] / "shared/data/models"
    with threadpool_limits(1):
        main(sorted(Path(sys.argv[1]).glob("*.*")) if sys.argv[1:] else [default / name for name in RF_FILES])

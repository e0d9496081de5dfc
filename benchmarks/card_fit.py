"""How much a fit helps: vendors' cards against their files, and wrong cards against a true bench.

Usage: python benchmarks/card_fit.py files | bench [NUMBER...].
`files` needs ../shared/data; `bench`, ngspice.
"""

import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import designer

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from tests.support.wrong_cards import WRONG, designed_on_true_bench, on_true_device

DATA = Path(__file__).resolve().parents[2] / "shared/data"
ERRORS = ("s21_db", "s21_deg", "s12_db", "s11", "s22", "nfmin_db")


def files() -> None:
    ratios: dict[str, dict[str, list[float]]] = {}
    for part in sorted({path.name.split("_")[0] for path in (DATA / "measured").glob("*.s2p")}):
        card = DATA / "models" / ("ltspice_BFU520W.sub" if part == "BFU520" else "infineon_rf_v2.1.lib")
        start = time.process_time()
        result = designer.fit_card(card, sorted((DATA / "measured").glob(f"{part}_*.s2p")))
        print(f"{part}: {time.process_time() - start:.1f} s", *result["card_fit"]["warnings"])
        for number, check in enumerate(result["card_fit"]["checks"]):
            rows = [row for row in check["errors"] if row["name"] in ERRORS]
            print(
                f"  {check['title']}:", *(f"{r['name']} {r['before']:.3g} > {r['after']:.3g};" for r in rows)
            )
            for row in rows:
                kind = ratios.setdefault("biases" if number else "frequencies", {})
                kind.setdefault(row["name"], []).append(row["after"] / row["before"])
    for kind, found in ratios.items():
        print(f"After over before, at {kind} left out:", *(f"{n} {median(r):.2f};" for n, r in found.items()))


def bench(numbers: list[int]) -> None:
    for name in [list(WRONG)[n] for n in numbers] or WRONG:
        with tempfile.TemporaryDirectory() as folder:
            start = time.process_time()
            result = designed_on_true_bench(name, Path(folder))
            seconds, said, true = (
                time.process_time() - start,
                result["prototype"]["points"][0],
                on_true_device(result),
            )
            fit = result["card_fit"]
            print(
                f"{name}: gain {said['gain_db']:.2f} dB, truly {true['gain_db']:.2f}; "
                f"said {result.met}, truly {true['met']}; {seconds:.0f} s in all",
                {key: round(value, 2) for key, value in true.items()},
                *(fit["warnings"] if fit else ["not fitted"]),
                flush=True,
            )


if __name__ == "__main__":
    files() if sys.argv[1:2] == ["files"] else bench(list(map(int, sys.argv[2:])))

"""The driver's card made wrong, a design with it on a true bench, and ngspice's verdict."""

import re

from designer import design, emulate_bench, load_scenario
from designer.scenario import builtin
from tests.support import connectors

TRUE = (builtin.folder() / "cards/npn_driver.lib").read_text()
# Factors on values. A fit moves neither XCJC, MJC, VJE, NF, VAR nor FC.
WRONG = {
    "slow": {"CJC": 1.6, "CJE": 1.6, "TF": 1.6},
    "fast": {"CJC": 0.65, "CJE": 0.7, "TF": 0.7},
    "current gain": {"BF": 1.8, "IS": 3, "VAF": 0.5},
    "resistances": {"RB": 2, "RBM": 2, "RE": 2.5, "RC": 0.5},
    "short leads": {"LEWIRE": 0.4, "LBWIRE": 0.6, "LCWIRE": 1.4},
    "pads": {"CBCPAD": 1.7, "CCEPAD": 0.4, "CBEPAD": 2},
    "no substrate": {"CJS": 0.01, "RSUB": 3, "TF": 1.2},
    "grading": {"XCJC": 0.4, "MJC": 0.6, "VJE": 0.8, "FC": 0.7},
    "ideality": {"NF": 1.05, "VAR": 0.6, "ITF": 0.4, "CJC": 1.2},
    "no package": {"LCLEAD": 0.01, "LBLEAD": 0.01, "LE1": 0.01, "LE2": 0.01, "CBEPKG": 0.01, "CCEPKG": 0.01},
}
_PREFIXES = {"": 1, "m": 1e-3, "n": 1e-9, "p": 1e-12, "f": 1e-15}


def wrong_card(factors):
    text = TRUE
    for name, factor in factors.items():
        found = re.search(rf"(?m)(?:\b{name}=|^{name} +\w+ +\w+ +)([\d.]+(?:e-\d+)?)([mnpf]?)", text)
        value = float(found[1]) * _PREFIXES[found[2]] * factor
        text = f"{text[: found.start(1)]}{value:.6g}{text[found.end() :]}"
    return text


def scenario_with(factors, folder, **overrides):
    (folder / "wrong.lib").write_text(wrong_card(factors))
    return load_scenario("driver", {"device.file": str(folder / "wrong.lib"), **overrides})


def designed_on_true_bench(name, folder):
    with emulate_bench("driver", folder / "lab.toml") as bench:
        return design(scenario_with(WRONG[name], folder), bench=bench, out=folder / "run")


def on_true_device(result):
    """The prototype's figures with the true card, word for word, in place of the one that it holds."""
    netlist, point = (result.folder / "prototype.cir").read_text(), result.prototype["points"][0]
    card = TRUE.replace("NPN_DRIVER", "prototype_device")
    netlist = re.sub(r"(?s)\.subckt prototype_device.*?\.ends prototype_device", card, netlist)
    hertz = point["frequency_hz"]
    figures = connectors.small_signal(netlist, hertz) | connectors.driven(
        netlist, hertz, point["drive_dbm"], 60
    )
    keys = {line.figure.key: line for line in load_scenario("driver").spec}
    met = all((line.min or -1e9) <= figures[key] <= (line.max or 1e9) for key, line in keys.items())
    return {key: float(figures[key]) for key in keys} | {"met": met}

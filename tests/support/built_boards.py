"""A prototype's netlist as a first board might come out, and that board measured and judged by ngspice."""

import re

import numpy as np

from instrument.rf.touchstone import write_touchstone
from tests.support import connectors

SMALL_SIGNAL = {
    "spec.output_power": None,
    "spec.input_return_loss.min": "10 dB",
    "spec.output_return_loss.min": "12 dB",
}


def with_value(netlist, name, change):
    """`change` is given the part's value."""
    found = re.search(
        rf"(?m)^{name} \S+ \S+ (\S+)$", netlist[(start := netlist.index(".subckt prototype in")) :]
    )
    return (
        f"{netlist[: start + found.start(1)]}{change(float(found[1])):.6g}{netlist[start + found.end(1) :]}"
    )


def built(result, seed, via_h=0.2e-9):
    """With up to 0.4 pF on each net and `via_h` more under the transistor, and each L and C off."""
    netlist, random = (result.folder / "prototype.cir").read_text(), np.random.default_rng(seed)
    parts = result.prototype["parts"]
    for part in (part for part in parts if part["kind"] in ("inductor", "capacitor")):
        factor = random.uniform(0.97, 1.15) if part["kind"] == "inductor" else random.uniform(0.93, 1.07)
        netlist = with_value(netlist, part["name"], lambda value, factor=factor: value * factor)
    common = next(part for part in parts if part["kind"] == "transistor")["nets"].split()[2]
    nets = sorted({net for part in parts for net in part["nets"].split()} - {"0", common})
    lines = [f"Cstray_{net} {net} 0 {random.uniform(0, 0.4e-12):.4g}" for net in nets]
    lines.append(f"Lstray moved {common} {random.uniform(0, via_h):.4g}")
    netlist = re.sub(
        r"(?m)^(Xdevice |Rdevice_pin).*", lambda m: re.sub(rf" {common} ", " moved ", m[0]), netlist
    )
    return netlist.replace(".ends prototype\n", "\n".join([*lines, ".ends prototype\n"]))


def measured(netlist, hertz, path, change=lambda s: s):
    """With 60 ps of line at each port, and an analyser's noise."""
    swept, s = connectors.s_parameters(netlist, hertz / 2.5, 2 * hertz, 120)
    noise = np.random.default_rng(0).normal(0, 0.002, (*s.shape, 2)) @ np.array([1, 1j])
    write_touchstone(
        path, swept, change(s * np.exp(-4j * np.pi * swept * 60e-12)[:, None, None] + noise), 50.0
    )
    return path


def changed(netlist, changes):
    """Each new part is exactly its marked value."""
    for each in changes:
        netlist = with_value(netlist, each["name"], lambda value, each=each: each["value"])
    return netlist


def failed_lines(netlist, result):
    """Of a small-signal spec: gain, noise figure, return losses and stability."""
    failed = set()
    for row in result.prototype["spec"]:
        if row["name"] == "stability":
            value = round(connectors.least_mu(connectors.s_parameters(netlist, 1e7, 2e10, 40)[1]), 4)
        elif row["name"] == "output_return_loss":
            value = -20 * np.log10(
                abs(
                    connectors.s_parameters(netlist, row["frequency_hz"], 2 * row["frequency_hz"], 4)[1][
                        0, 1, 1
                    ]
                )
            )
        else:
            value = connectors.small_signal(netlist, row["frequency_hz"])[f"{row['name']}_db"]
        if not (row["min"] or -np.inf) <= value <= (row["max"] or np.inf):
            failed.add(row["name"])
    return sorted(failed)

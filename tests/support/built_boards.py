"""A prototype's netlist as a first board might come out, and that board measured and judged by ngspice.

It imports nothing of loadsmith's circuits: the strays are written into the netlist's text.
"""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from instrument.rf.touchstone import write_touchstone
from tests.support import connectors

SMALL_SIGNAL = {
    "spec.output_power": None,
    "spec.input_return_loss.min": "10 dB",
    "spec.output_return_loss.min": "12 dB",
}
TOLERANCE = 0.02


def with_value(netlist, name, change):
    """`change` is given the part's value."""
    head, mark, body = netlist.partition(".subckt prototype in")
    pattern = rf"(?m)^({name} \S+ \S+ (?:dc )?)(\S+)$"
    body, count = re.subn(pattern, lambda m: f"{m[1]}{change(float(m[2])):.6g}", body)
    assert count == 1, name
    return head + mark + body


def scaled(netlist, name, factor):
    """A part with its losses, or a line, this many times as large or as long."""
    head, mark, body = netlist.partition(".subckt prototype in")
    own = name.lower()

    def times(pattern, by):
        return re.sub(rf"(?m)^({pattern})([-+.\de]+)(?= |$)", lambda m: f"{m[1]}{float(m[2]) * by:.8g}", body)

    if own.startswith("tl"):
        body = times(rf"(?:[LC]{own}_\w+|R{own}_\d+s) \S+ \S+ |T{own[1:]}_\d+ .* td=", factor)
        body = times(rf"R{own}_\d+d \S+ \S+ ", 1 / factor)
    else:
        body = times(rf"[RL]{own}_(?:core|skin|dc) \S+ \S+ ", factor)
        return with_value(head + mark + body, name, lambda value: value * factor)
    return head + mark + body


@dataclass(frozen=True)
class Board:
    design: str  # the netlist, with the copper's strays
    series: dict  # by the first letter of a part's name, the factor that its whole series is off by
    factors: dict = field(default_factory=dict)  # by part, its value over the design's

    @property
    def netlist(self):
        netlist = self.design
        for name, factor in self.factors.items():
            netlist = scaled(netlist, name, factor)
        return netlist

    def changed(self, changes, seed=0, tolerance=TOLERANCE, same_series=True):
        """Each new chip has an error of its own, and that of the series which the board was built from."""
        design, factors, random = self.design, dict(self.factors), np.random.default_rng(seed)
        for each in changes:
            name = each["name"]
            value = each["value"]
            if name[0] in self.series:
                value *= self.series[name[0]] ** same_series * (1 + random.uniform(-tolerance, tolerance))
            if each["was"] is None:
                design = with_added(design, name, each["net"], value)
            else:
                factors[name] = value / each["was"]
        return replace(self, design=design, factors=factors)


def with_added(netlist, name, net, value):
    """A capacitor from the net to ground, or a resistor from it to the transistor. Each has 0.4 nH."""
    end = "0" if name[0] == "C" else f"{name}_pin"
    if end != "0":
        netlist = re.sub(rf"(?m)^(Xdevice.*) {net} ", rf"\1 {end} ", netlist)
    lines = f"{name} {net} {name}_a {value:.6g}\nL{name} {name}_a {name}_b 0.4n\nR{name} {name}_b {end} 0.2\n"
    return netlist.replace(".ends prototype\n", f"{lines}.ends prototype\n")


def built(result, seed, via_h=0.2e-9, scale=1.0):
    """With up to 0.4 pF on each net, 0.4 nH of track at each L and C, and `via_h` more under the transistor.

    The series of inductors is from 3 % low to 15 % high, that of capacitors within 5 %, and each chip
    within 2 % of that. `scale` multiplies the pads and tracks.
    """
    netlist, random = (result.folder / "prototype.cir").read_text(), np.random.default_rng(seed)
    parts, factors, lines = result.prototype["parts"], {}, []
    series = {"L": random.uniform(0.97, 1.15), "C": random.uniform(0.95, 1.05), "R": 1.0}
    head, mark, body = netlist.partition(".subckt prototype in")
    for part in parts:
        if part["kind"] in ("inductor", "capacitor", "resistor") and part["role"] != "supply bypass":
            name, net = part["name"], part["nets"].split()[0]
            factors[name] = series[name[0]] * (1 + random.uniform(-TOLERANCE, TOLERANCE))
            if part["kind"] != "resistor":
                own = rf"(?m)^({name}|[RC]{name.lower()}(?:_core)?) {net} "
                body, count = re.subn(own, rf"\1 track_{name} ", body)
                lines += [f"Ltrack_{name} {net} track_{name} {random.uniform(0, 0.4e-9 * scale):.4g}"] * (
                    count > 0
                )
    common = next(part for part in parts if part["kind"] == "transistor")["nets"].split()[2]
    nets = sorted({net for part in parts for net in part["nets"].split()} - {"0", common})
    lines += [f"Cstray_{net} {net} 0 {random.uniform(0, 0.4e-12 * scale):.4g}" for net in nets]
    lines.append(f"Lstray moved {common} {random.uniform(0, via_h):.4g}")
    body = re.sub(r"(?m)^(Xdevice |Rdevice_pin).*", lambda m: re.sub(rf" {common} ", " moved ", m[0]), body)
    body = body.replace(".ends prototype\n", "\n".join([*lines, ".ends prototype\n"]))
    return Board(head + mark + body, series, factors)


def measured(netlist, result, path, change=lambda s: s):
    """From 0.4 to 2.5 times the band, with 60 ps of line at each port, and an analyser's noise."""
    band = [point["frequency_hz"] for point in result.prototype["points"]]
    swept, s = connectors.s_parameters(netlist, band[0] / 2.5, 2.5 * band[-1], 120)
    noise = np.random.default_rng(0).normal(0, 0.002, (*s.shape, 2)) @ np.array([1, 1j])
    write_touchstone(
        path, swept, change(s * np.exp(-4j * np.pi * swept * 60e-12)[:, None, None] + noise), 50.0
    )
    return path


def failed_lines(netlist, result, drive_change_db=0.0):
    """By name, how far each is missed. A stage with a line of power or efficiency is judged under drive."""
    rows, found = result.prototype["spec"], {}
    names = {row["name"] for row in rows}
    for point in result.prototype["points"]:
        hertz = point["frequency_hz"]
        own = connectors.small_signal(netlist, hertz)
        own["supply_current_db"] = own["supply_a"]
        if "output_return_loss" in names:
            s22 = connectors.s_parameters(netlist, hertz, 2 * hertz, 4)[1][0, 1, 1]
            own["output_return_loss_db"] = -20 * np.log10(abs(s22))
        if names & {"output_power", "efficiency"}:
            own |= connectors.driven(netlist, hertz, point["drive_dbm"] + drive_change_db, 60)
        for key, value in own.items():
            found.setdefault(key.rpartition("_")[0], []).append(value)
    found["gain_flatness"] = [np.ptp(found["gain"])]
    if "stability" in names:
        found["stability"] = [
            round(connectors.least_mu(connectors.s_parameters(netlist, 1e7, 3e10, 40)[1]), 4)
        ]
    if connectors.ringing(netlist, hertz, 25) > 0.5:
        return {"oscillation": 1.0}
    short = {
        row["name"]: max(
            -np.inf if row["min"] is None else row["min"] - min(found[row["name"]]),
            -np.inf if row["max"] is None else max(found[row["name"]]) - row["max"],
        )
        for row in rows
    }
    return {name: float(f"{by:.2g}") for name, by in short.items() if by > 0}

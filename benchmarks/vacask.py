"""The engine benchmark's circuit in VACASK's harmonic balance, run as a separate program."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np

from designer.engine.netlist import Capacitor, Inductor, Part, Resistor, Semiconductor
from tests.support.ngspice import read_plots

_LINEAR = {
    Resistor: ("resistor r", "ohms"),
    Capacitor: ("capacitor c", "farads"),
    Inductor: ("inductor l", "henries"),
}
_MODELS = {"npn": "sp_bjt type=1", "d": "sp_diode"}


def sweep(part: Part, supply_v, feed_ohm, tee, hertz, drives_dbm, order) -> np.ndarray:
    """The load's power in dBm at each drive."""
    pins = dict(zip(part.pins, ["o", "i"] + ["0"] * (len(part.pins) - 2), strict=True)) | {"0": "0"}
    lines = ["benchmark", *(f'load "{name}.osdi"' for name in ("spice/bjt", "spice/diode"))]
    for name in ("resistor", "capacitor", "inductor"):
        lines += [f'load "{name}.osdi"', f"model {name} {name}"]
    for n, element in enumerate(part.elements):
        nodes = " ".join(pins.get(node, f"n{node}") for node in element.nodes)
        if isinstance(element, Semiconductor):
            card = " ".join(f"{key}={value:.9g}" for key, value in element.model.parameters.items())
            lines += [f"model m{n} {_MODELS[element.model.kind]} {card}", f"e{n} ({nodes}) m{n}"]
        else:
            master, field = _LINEAR[type(element)]
            lines.append(f"e{n} ({nodes}) {master}={getattr(element, field):.9g}")
    peaks = ", ".join(f"{np.sqrt(400 * 10 ** (level / 10 - 3)):.9f}" for level in drives_dbm)
    lines += [
        "model vsource vsource",
        f'vs (s 0) vsource type="sine" ampl=0.1 freq={hertz:.1f}',
        f"rs (s p) resistor r=50\nci (p i) capacitor c={tee[0]}\nli (i f) inductor l={tee[1]}",
        f"rf (f di) resistor r={max(feed_ohm, 1e-3)}\nvi (di 0) vsource dc={supply_v[0]:.12g}",
        f"rl (load 0) resistor r=50\nco (load o) capacitor c={tee[0]}\nlo (o dout) inductor l={tee[1]}",
        f"vo (dout 0) vsource dc={supply_v[1]:.12g}",
        "control",
        f'sweep drive instance="vs" parameter="ampl" values=[{peaks}]',
        f"analysis hb1 hb freq=[{hertz:.1f}] nharm={order} samplefac=1",
        "endc\n",
    ]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "deck.sim").write_text("\n".join(lines))
        done = subprocess.run(["vacask", "deck.sim"], cwd=folder, capture_output=True, text=True, timeout=300)
        if done.returncode:
            raise RuntimeError("VACASK failed:\n" + (done.stdout + done.stderr)[-1500:])
        [plot] = read_plots(Path(folder, "hb1.raw").read_bytes()).values()
    return 10 * np.log10(np.abs(plot["load"][np.isclose(plot["frequency"].real, hertz)]) ** 2 / 100) + 30

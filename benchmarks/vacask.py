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
    plot = _solved(part, supply_v, feed_ohm, tee, [hertz], drives_dbm, f"nharm={order} samplefac=1")
    return _load_dbm(plot, hertz)


def two_tone_sweep(part: Part, supply_v, feed_ohm, tee, tones_hz, drives_dbm, order, sampling, reltol):
    """For each drive of both tones: the lower product, both tones and the upper product, in dBm."""
    options = f'nharm={order} immax={order} truncate="diamond" samplefac={sampling}'
    plot, (low, high) = (
        _solved(part, supply_v, feed_ohm, tee, tones_hz, drives_dbm, options, reltol),
        tones_hz,
    )
    return np.transpose([_load_dbm(plot, hertz) for hertz in (2 * low - high, low, high, 2 * high - low)])


def _load_dbm(plot, hertz) -> np.ndarray:
    return 10 * np.log10(np.abs(plot["load"][np.isclose(plot["frequency"].real, hertz)]) ** 2 / 100) + 30


def _solved(part: Part, supply_v, feed_ohm, tee, tones_hz, drives_dbm, options, reltol=1e-3):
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
    ends = ["s", "0"] if len(tones_hz) == 1 else ["s", "between", "0"]
    lines += [
        "model vsource vsource",
        *(
            f'vs{n} ({" ".join(ends[n : n + 2])}) vsource type="sine" ampl=peak freq={hertz:.1f}'
            for n, hertz in enumerate(tones_hz)
        ),
        f"rs (s p) resistor r=50\nci (p i) capacitor c={tee[0]}\nli (i f) inductor l={tee[1]}",
        f"rf (f di) resistor r={max(feed_ohm, 1e-3)}\nvi (di 0) vsource dc={supply_v[0]:.12g}",
        f"rl (load 0) resistor r=50\nco (load o) capacitor c={tee[0]}\nlo (o dout) inductor l={tee[1]}",
        f"vo (dout 0) vsource dc={supply_v[1]:.12g}",
        "control",
        f"options reltol={reltol:g}\nvar peak=0.1",
        f'sweep drive variable="peak" values=[{peaks}]',
        f"analysis hb1 hb freq=[{', '.join(f'{hertz:.1f}' for hertz in tones_hz)}] {options}",
        "endc\n",
    ]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "deck.sim").write_text("\n".join(lines))
        done = subprocess.run(["vacask", "deck.sim"], cwd=folder, capture_output=True, text=True, timeout=300)
        if done.returncode or not Path(folder, "hb1.raw").exists():
            raise RuntimeError("VACASK failed:\n" + (done.stdout + done.stderr)[-1500:])
        [plot] = read_plots(Path(folder, "hb1.raw").read_bytes()).values()
    return plot

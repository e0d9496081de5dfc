"""Test benches that put one subcircuit into ngspice. They import nothing of loadsmith."""

import re
from dataclasses import dataclass

import numpy as np

from tests.support.ngspice import run

SMALL_TEE = 12e-12, 25e-9  # a block and a choke small enough for a transient to settle soon


@dataclass(frozen=True)
class Card:
    text: str
    name: str
    pins: tuple[str, ...]  # their roles
    temperature_c: float = 27.0

    def placed(self, tag="", common="0"):
        nodes = {"input": f"i{tag}", "output": f"o{tag}", "common": common}
        return f"X{tag}dut {' '.join(nodes[role] for role in self.pins)} {self.name}"

    def deck(self, *lines):
        options = f".options reltol=1e-6 temp={self.temperature_c}"
        return "\n".join(["judge", self.text, options, *lines, ".end", ""])


def vendor_card(path, name, temperature_c=27.0):
    """A part cut from its vendor's file, word for word, with the file's options."""
    text = path.read_text(encoding="latin-1")
    block = re.search(rf"(?ims)^\s*\.subckt\s+{re.escape(name)}\s([^\n]*).*?^\s*\.ends[^\n]*", text)
    options = set(re.findall(r"(?im)^\s*\.options?\s[^\n]*", text))
    pins = ("output", "input", *["common"] * (len(block[1].split()) - 2))
    return Card("\n".join([*options, block[0]]), name, pins, temperature_c)


def small_signal(card, supply_v, start_hz, stop_hz, points, source_ohm=50.0):
    """The frequencies, the supplies' currents, S, and the noise figure in dB from `source_ohm`."""
    lines = []
    for tag, drives, ohms in (("a", (1, 0), 50), ("b", (0, 1), 50), ("n", (1, 0), source_ohm)):
        lines.append(card.placed(tag))
        for port, volts, drive, port_ohm in zip("io", supply_v, drives, (ohms, 50), strict=True):
            node = port + tag
            lines += [
                f"Vdc{node} dc{node} 0 {volts:.12g}",
                f"L{node} dc{node} {node} 1m",
                f"C{node} {node} p{node} 1u",
                f"R{node} p{node} s{node} {port_ohm} noisy=0",
                f"V{node} s{node} 0 dc 0 ac {drive}",
            ]
    sweep = f"lin {points} {start_hz:g} {stop_hz:g}"
    plots = run(card.deck(*lines, ".op", f".ac {sweep}", f".noise v(pon) Vin {sweep}"))
    ac, dc = plots["AC Analysis"], plots["Operating Point"]
    s = np.array([[2 * ac[f"v(p{port}{tag})"] for tag in "ab"] for port in "io"]).transpose(2, 0, 1) - np.eye(
        2
    )
    noise = next(v for plot in plots.values() for name, v in plot.items() if "inoise_spectrum" in name)
    figure_db = 10 * np.log10(1 + noise**2 / (4 * 1.380649e-23 * 290 * source_ohm))
    return ac["frequency"].real, -np.array([dc["i(vdcia)"][0], dc["i(vdcoa)"][0]]), s, figure_db


def tee_reflections(feed_ohm, load_ohm=50.0, tee=SMALL_TEE):
    """What the device sees in `driven`."""

    def terminations(hertz):
        s = 2j * np.pi * hertz
        ends = ((50, feed_ohm), (load_ohm, 0))
        ohms = [1 / (1 / (port + 1 / (s * tee[0])) + 1 / (feed + s * tee[1])) for port, feed in ends]
        return tuple((z - 50) / (z + 50) for z in ohms)

    return terminations


def tee_wave(hertz, feed_ohm, drive_dbm, tee=SMALL_TEE):
    """The wave g that the source in `driven` sends through its bias tee."""
    source = tee_reflections(feed_ohm, tee=tee)(np.array([hertz]))[0][0]
    amps = np.sqrt(8 * 50 * 10 ** (drive_dbm / 10 - 3)) / (50 + 1 / (2j * np.pi * hertz * tee[0]))
    return amps * 50 * (1 + source) / 2 / np.sqrt(100)


def driven(card, supply_v, feed_ohm, hertz, drive_dbm, cycles=120, load_ohm=50.0, steps=128, tee=SMALL_TEE):
    """By transient: the load's power in dBm at harmonics 1 to 3, and the output supply's current."""
    step = 1 / (hertz * steps)
    plot = run(
        card.deck(
            card.placed(),
            f"Vs s 0 sin(0 {np.sqrt(8 * 50 * 10 ** (drive_dbm / 10 - 3)):.9g} {hertz:g})",
            f"Rs s pi 50\nCi pi i {tee[0]}\nLi i fi {tee[1]}",
            f"Rf fi di {max(feed_ohm, 1e-6)}\nVi di 0 {supply_v[0]:.12g}",
            f"Rl po 0 {load_ohm}\nCo po o {tee[0]}\nLo o do {tee[1]}\nVo do 0 {supply_v[1]:.12g}",
            ".save v(po) i(Vo)",
            f".tran {step:g} {cycles / hertz:.12g} {(cycles - 3) / hertz:.12g} {step:g}",
        )
    )["Transient Analysis"]
    instants = (cycles - 2 + np.arange(2048) / 1024) / hertz
    volts, amps = (np.interp(instants, plot["time"], plot[name]) for name in ("v(po)", "i(vo)"))
    peaks = np.abs(np.fft.rfft(volts)[2:8:2]) / 1024
    return 10 * np.log10(peaks**2 / (2 * load_ohm)) + 30, -amps.mean()


def settled_tone(time, volts):
    """The frequency and peak amplitude of a waveform's fundamental, over its whole cycles."""
    level = volts - volts.mean()
    even = np.linspace(time[0], time[-1], 4 * len(time))
    windowed = np.interp(even, time, level) * np.hanning(len(even))
    spectrum = np.abs(np.fft.rfft(windowed, 16 * len(even)))
    peak = int(spectrum.argmax())
    left, middle, right = spectrum[peak - 1 : peak + 2]
    hertz = (peak + (left - right) / (2 * (left - 2 * middle + right))) / (
        16 * len(even) * (even[1] - even[0])
    )
    return hertz, 4 * middle / len(even)

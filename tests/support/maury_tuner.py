"""Maury .tun files and the emulator's motor tuners: a file for a tuner, and a tuner for a file."""

from collections import defaultdict

import numpy as np
from scipy.interpolate import CubicSpline, PchipInterpolator

from instrument.emulator.focus import STEPS
from instrument.emulator.slide_screw import depth_for
from instrument.simulated.diplexer import DIPLEXERS
from instrument.simulated.tuner import CONTROL_V, mismatch
from instrument.simulated.twoports import TwoPort, matched

_STEPS_PER_VOLT = np.array(STEPS) / CONTROL_V.max
_DEPTHS = [
    round(STEPS[1] * depth_for(b)) for b in (0, 0.03, 0.1, 0.25, 0.5, 0.8, 1.2, 1.7, 2.4, 3.3, 4.5, 6.5, 9)
]


def write_tun(path, tuner, hertz):
    """The tuner's characterisation at the frequency that it is built for."""
    positions = [(carriage, depth, 0) for depth in _DEPTHS for carriage in range(0, 8001, 250)]
    lines = ["Tuner file", f"Freq {hertz / 1e9:.5f} GHz, {len(positions)} positions"]
    for position in positions:
        s = tuner.two_port(position / _STEPS_PER_VOLT, 1.0)
        lines.append("Position " + " ".join(map(str, position)))
        lines.append(" ".join(f"{x.real:.5f} {x.imag:.5f}" for x in (s.s22, s.s21, s.s12, s.s11)))
    path.write_text("\n".join(lines) + "\n", encoding="ascii")


class RecordedTuner:
    """Behaves as a file's first probe was measured, with port 1 toward the device behind a length of line.

    It reads the file and interpolates in its own way, in steps, so that it shares nothing with the analyzer.
    """

    def __init__(self, path, hertz):
        text = path.read_text(encoding="ascii").split(f" {hertz / 1e9:.5f} GHz,")[1].split("Freq")[0]
        rings = defaultdict(dict)
        for record in text.split("Position")[1:]:
            carriage, depth, other_depth, *parts = map(float, record.split()[:11])
            if other_depth == 5000:  # withdrawn
                rings[depth][carriage] = parts
        self._rings = {
            depth: CubicSpline(sorted(ring), [ring[at] for at in sorted(ring)])
            for depth, ring in sorted(rings.items())
            if len(ring) > 1
        }

    def two_port(self, controls, ratio, slip=0j):
        carriage, depth = (controls * _STEPS_PER_VOLT)[:2]
        across = PchipInterpolator(list(self._rings), [ring(carriage) for ring in self._rings.values()])
        s11, s21, s12, s22 = across(min(depth, max(self._rings))).reshape(4, 2) @ [1, 1j]
        line = 0.98 * np.exp(-0.7j * ratio) * DIPLEXERS["wide"].transmission(ratio)
        network = TwoPort(s22, s21, s12, s11).then(matched(line))
        return network.then(mismatch(slip)) if slip else network

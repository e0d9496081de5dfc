"""Any transistor in a resistive stage that suits it, solved by the engine and by ngspice.

The stage has no bias tees, so a transient settles in a few cycles.
"""

import re
from dataclasses import dataclass

import numpy as np

from designer.device.load import load_device
from designer.device.roles import usual_roles
from designer.engine.spice.library import read_part
from designer.engine.spice.writer import subcircuit
from designer.scenario.load import from_document
from instrument.common.units import db, dbm, reflection
from instrument.rf.noise import noise_factor
from tests.support.ngspice import run

SOURCE_OHM = 50.0
BANDS_HZ = np.array([2.4e9, 433e6, 145e6, 50e6, 13.56e6, 7e6, 1.8e6])
OVERDRIVE = 1.4  # a linear device would swing by this many times its supply


@dataclass
class Case:
    device: object
    point: object
    load_ohm: float
    hertz: float
    peak_v: float  # of the source, behind its 50 Ω

    @property
    def stage(self):
        return self.device.model

    def terminations(self, hertz):
        return np.zeros(len(hertz), complex), np.full(len(hertz), reflection(self.load_ohm), complex)

    def drive(self, share=1.0, **options):
        return self.stage.drive(
            self.point, self.hertz, self.terminations, share * self.peak_v / 20, **options
        )

    def exported(self):
        ends = [
            {"input": "i", "output": "o", "common": "0"}.get(role, f"open{n}")
            for n, role in enumerate(self.stage.pins)
        ]
        return f"{subcircuit(self.stage.part, 'part')}Xdut {' '.join(ends)} part"

    def _deck(self, card, *lines):
        input_v, output_v = self.point.supply_v
        return "\n".join(
            [
                f"judge\n{card}\n.options reltol=1e-5 temp={self.stage.temperature_c}",
                f"Vs s 0 dc {input_v:.12g} ac 1 sin({input_v:.12g} {self.peak_v:.9g} {self.hertz:.12g})",
                f"Rs s i {SOURCE_OHM} noisy=0\nRl l o {self.load_ohm:.12g} noisy=0\nVl l 0 {output_v:.12g}",
                *lines,
                ".end\n",
            ]
        )

    def small_signal_errors(self, card):
        """The engine less ngspice: the current as a share, S21 in dB and degrees, the noise figure in dB."""
        stage, sweep = self.stage, f"lin 1 {self.hertz:.12g} {self.hertz:.12g}"
        # At RF alone, a negative resistor behind a block makes the load 50 Ω.
        port = f"Cp o p 1\nRp p 0 {1 / (1 / 50 - 1 / self.load_ohm + 1e-12):.12g} noisy=0"
        plots = run(
            self._deck(
                card,
                port,
                ".op",
                f".ac {sweep}",
                f".noise v(o) Vs lin 2 {self.hertz:.12g} {2 * self.hertz:.12g}",
            ),
            30,
        )
        ratio = stage.s(self.point, self.hertz, pure_delay=True)[1, 0] / (2 * plots["AC Analysis"]["v(o)"][0])
        noise = next(v[0] for plot in plots.values() for name, v in plot.items() if "inoise_spectrum" in name)
        figure_db = db(1 + noise**2 / (4 * 1.380649e-23 * 290 * SOURCE_OHM))
        return (
            self.point.current_a[1] / -plots["Operating Point"]["i(vl)"][0] - 1,
            2 * db(abs(ratio)),
            np.angle(ratio, deg=True),
            db(noise_factor(stage.noise(self.point, self.hertz))) - figure_db,
        )

    def transient(self, card, cycles, share=1.0):
        """The load's power in dBm over each of the last two cycles."""
        step = 1 / (128 * self.hertz)
        case = Case(self.device, self.point, self.load_ohm, self.hertz, share * self.peak_v)
        span = f".tran {step:g} {cycles / self.hertz:.12g} {(cycles - 2.1) / self.hertz:.12g} {step:g}"
        plot = run(case._deck(card, ".save v(o)", span), 30)["Transient Analysis"]
        volts = np.interp((cycles - 2 + np.arange(1024) / 512) / self.hertz, plot["time"], plot["v(o)"])
        return dbm(np.abs(np.fft.rfft(volts.reshape(2, -1))[:, 1] / 256) ** 2 / (2 * self.load_ohm))

    def settled_dbm(self, card):
        for cycles in (6, 24, 96, 384):
            before, last = self.transient(card, cycles)
            if abs(last - before) < 0.02 / cycles:
                return last
        raise RuntimeError("the transient has not settled")


def case(path, name, celsius=27.0, volts=5.0, amps=None):
    """A FET at a third of the current that it has well on, at a frequency where it still has gain."""
    table = {"file": path.name, "part": name, "temperature": f"{celsius} C"}
    device = load_device(from_document({"spec": {"frequency": "1 GHz"}, "device": table}, path.parent))
    stage, plan = device.model, device.bias_plan
    volts *= plan.direction
    if amps is None and not plan.bipolar:
        trials_v = [0.0] if plan.off_voltage else plan.direction * np.array([4.0, 6.0, 9.0])
        for gate_v in trials_v:
            amps = min(abs(stage.bias(gate_v, volts).current_a[1]) / 3, 0.5)
            if amps > 0.02:
                break
    amps = amps or 0.01
    load_ohm = abs(volts) / amps
    point = stage.bias_for_current(amps, 2 * volts, np.diag([SOURCE_OHM, load_ohm]))
    s, load = stage.s(point, BANDS_HZ), reflection(load_ohm)
    gains = np.abs(s[:, 1, 0] * (1 + load) / (2 * (1 - s[:, 1, 1] * load)))
    band = int(
        np.argmax(
            (gains > 0.5 * gains[-1]) & (np.abs(s[:, 0, 1]) < 0.3 * np.abs(s[:, 1, 0])) | (BANDS_HZ < 2e6)
        )
    )
    return Case(
        device, point, load_ohm, float(BANDS_HZ[band]), min(OVERDRIVE * abs(volts) / gains[band], 5.0)
    )


# The least that makes ngspice accept another simulator's syntax. No equation or value changes.
_SPELLINGS = (
    (r"\bif\s*\(", "ternary_fcn("),
    (r"\btemp\b", "temper"),
    (r"\b(rser=0|tc=0,0|(mfg|vds|ron|qg)=[^\s)]+)", ""),
    (r"(\.model\s+\S+\s+)res\b", r"\1r"),
    (r"(?m)^(r\S*\s+\S+\s+\S+\s+)([a-z]\w*)[ \t]+([\d.]\S*)", r"\1\3 \2"),
)


def vendor_text(path, name, part=None):
    """The part as its file has it, with whatever else of the file it names, placed between i and o."""
    text = re.sub(r"(?m)^[ \t]*\*.*\n|;.*|\x1a", "", path.read_text("latin-1").lower())
    subcircuits = r"(?ms)^[ \t]*\.subckt\s+(\S+).*?^[ \t]*\.ends[^\n]*"
    blocks = {found[1]: found[0] for found in reversed([*re.finditer(subcircuits, text)])}
    cards = re.finditer(r"(?m)^[ \t]*\.model\s+([^\s(]+).*(?:\n\s*\+.*)*", re.sub(subcircuits, "", text))
    defined = {found[1]: found[0] for found in reversed([*cards])} | blocks
    used = [name.lower()]
    for each in used:
        used += [
            word for word in dict.fromkeys(defined[each].split()[2:]) if word in defined and word not in used
        ]
    card = "\n".join(defined[each] for each in (used if name.lower() in blocks else used[:1]))
    for spelling, accepted in _SPELLINGS:
        card = re.sub(spelling, accepted, card)
    part = part or read_part(path, name)
    return placed(card, name, part, bare=name.lower() not in blocks)


def placed(card, name, part, bare=False):
    ends = []
    for n, role in enumerate(usual_roles(part)):
        ends.append({"input": "i", "output": "o", "common": "0"}.get(role, f"pin{n}"))
        if role == "ambient" or role.endswith(" V"):
            card += f"\nBpin{n} pin{n} 0 V={'temper' if role == 'ambient' else role[:-2]}"
    if not bare:
        return f"{card}\nXdut {' '.join(ends)} {name}"
    (chip,) = part.elements
    return f"{card}\n{chip.name} o i 0 {'0' * (chip.model.kind in ('nmos', 'pmos'))} {name}"

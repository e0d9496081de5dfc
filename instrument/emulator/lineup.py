"""Which instruments stand in the rack, how they are wired, and the bench file that says so."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

from instrument.emulator import lab as cables
from instrument.emulator import maury
from instrument.emulator.focus import STEPS, ITuner
from instrument.emulator.generators import MAX_LEVEL_DBM, KeysightGenerator, Smw200a
from instrument.emulator.hobby import LibreVna, NanoVna
from instrument.emulator.keithley import Keithley2600b
from instrument.emulator.lab import Lab, Rail
from instrument.emulator.network import PnaX, Zva
from instrument.emulator.noise import N8975a
from instrument.emulator.operator import DIVISION_MM, Person
from instrument.emulator.power import Epm, Nrp
from instrument.emulator.scpi import EmulatedInstrument
from instrument.emulator.slide_screw import Cable, SlideScrew
from instrument.emulator.spectrum import Fsw, XSeries
from instrument.emulator.supplies import Dp832, E36313a, Hmp4040, Spd3303x
from instrument.emulator.switch import Switch, positions
from instrument.emulator.voltmeters import Daq34970a, Truevolt
from instrument.errors import InputError
from instrument.interface.bench import Meter, Side
from instrument.simulated.diplexer import DIPLEXERS
from instrument.simulated.standards import KIT_OPEN_F, KIT_OPEN_S, KIT_SHORT_S
from instrument.simulated.tuner import CONTROL_V

Table = dict[str, Any]
_KEYSIGHT, _ROHDE = "Keysight Technologies", "Rohde&Schwarz"
_SIDES = ("input", "output")
BiasSupply = Literal["e36300", "hmp4040", "2602b", "2612b", "dp832", "spd3303x"]
# The volts and amperes that each gives together. Only the source-measure units have both polarities.
_CORNERS: dict[BiasSupply, tuple[tuple[float, float], ...]] = {
    "e36300": ((25.0, 2.0),),
    "hmp4040": ((16.0, 10.0), (32.0, 5.0)),
    "2602b": ((40.0, 1.01), (6.0, 3.03)),
    "2612b": ((200.0, 0.101), (20.0, 1.515)),
    "dp832": ((30.0, 3.0),),
    "spd3303x": ((32.0, 3.2),),
}
_BIPOLAR = ("2602b", "2612b")
_THRU_ADAPTER_S = 57e-12
_VNA_CABLE_DB, _VNA_TOP_DBM, _MISMATCH_DB = 1.0, 13.0, 12.0
_SAFE_DBM = 24.0  # at the spectrum analyser
_NANOVNA_PAD_DB = 20.0


@dataclass(frozen=True)
class Mix:
    """None leaves an instrument out. A bench with wave receivers gets a PNA-X, whatever `detectors` says."""

    generators: Literal["keysight", "smw200a", "one", "vna"] = "keysight"
    bias: BiasSupply | None = "e36300"
    tuners: Literal["dac", "hmp4040", "focus", "mt986", "mtune", "manual"] | None = "dac"
    detectors: Literal["truevolt", "34970a", "pna-x", "zva", "librevna", "nanovna"] | None = "truevolt"
    power: Literal["epm", "nrp"] | None = "epm"
    spectrum: Literal["x-series", "fsw"] | None = "x-series"
    noise: Literal["n8975a", "y-factor"] | None = "n8975a"
    switch: bool = True
    input_tuner: bool = True
    input_supply: bool = True
    second_source: bool = False  # for two tones
    standards: Literal["sliding short", "kit", "own"] = "sliding short"  # "own": the analyser's correction
    person: bool = False  # a stand-in, who does what the operator is told
    most_drive_dbm: float = 0.0  # these two size the driver amplifier and the analyser's attenuator
    most_output_dbm: float = 20.0

    @property
    def waves(self) -> bool:
        return self.detectors not in ("truevolt", "34970a", None)


_LOAD_PULL = Mix("vna", "e36300", "focus", "pna-x", "epm", None, None, input_tuner=False, standards="kit")
LINEUPS = {
    "keysight": Mix(),
    "rohde-schwarz": Mix("smw200a", "hmp4040", "hmp4040", "34970a", "nrp", "fsw", "y-factor"),
    "pna": Mix(bias="2602b", tuners="focus", detectors="pna-x", noise="y-factor"),
    "vna-load-pull": _LOAD_PULL,
    "scalar": Mix("one", "dp832", "mt986", None, "nrp", None, None),
    "vna": Mix("vna", "spd3303x", None, "zva", None, None, None, standards="own"),
    "manual": replace(_LOAD_PULL, bias="dp832", tuners="manual", switch=False, person=True),
}


def supply_for(preferred: BiasSupply, volts: float, amps: float, bipolar: bool) -> BiasSupply:
    for name in (preferred, *_CORNERS):
        if any(volts <= v and amps <= a for v, a in _CORNERS[name]) and (name in _BIPOLAR or not bipolar):
            return name
    raise InputError(f"The emulator has no supply that gives {volts:g} V at {amps:g} A.")


class Rack:
    """The instruments by name, and the bench file's tables but for their addresses."""

    def __init__(self, lab: Lab, mix: Mix, stem: str = "lab") -> None:
        self._lab, self._mix, self._info, self._stem = lab, mix, lab.bench.info, stem
        self.files: dict[str, str] = {}  # that the bench file names, with their text
        self._serial = self._info.identity.split()[-1]
        self.instruments: dict[str, EmulatedInstrument] = {}
        self.profiles: dict[str, str] = {}
        self.tables: dict[str, Table] = {name: {} for name in _SIDES}
        lab.spectrum_loss += 10 * max(
            math.ceil((mix.most_output_dbm - lab.spectrum_loss - _SAFE_DBM) / 10), 0
        )
        lab.bench.let_receivers_saturate()
        for side in {"one": (Side.INPUT,), "vna": ()}.get(mix.generators, Side):
            self._add_generators(side)
        self._add_bias()
        self._add_tuners()
        self._add_receivers()
        self._add_meters()
        self._add_noise()
        if mix.switch:
            self._add("switch", "scpi-switch", Switch(self._identity("Emulated", "Standards switch"), lab))
            self.tables |= {
                "switch": {"instrument": "switch"},
                "switch.positions": positions(mix.standards == "kit"),
            }
        if mix.second_source:
            generator = KeysightGenerator(self._identity(_KEYSIGHT, "N5183B"), lab.second_source, 40e9)
            box = self._add("second_source", "keysight-mxg", generator)
            self.tables["second_source"] = box | {"loss": f"{cables.SECOND_SOURCE_LOSS:g} dB"}
        if mix.person:
            self.tables["operator"] = self._add(
                "person", "emulated-operator", Person(self._identity("Emulated", "Operator"), lab)
            )

    def _identity(self, maker: str, model: str) -> str:
        return f"{maker},{model},{self._serial}-{len(self.instruments)},emulated"

    def _add(self, name: str, profile: str, instrument: EmulatedInstrument) -> Table:
        self.instruments[name], self.profiles[name] = instrument, profile
        return {"instrument": name}

    def _add_generators(self, side: Side) -> None:
        name, source, reference = _SIDES[side], self._lab.sources[side], self._lab.references[side]
        bridged = Meter.BRIDGES in self._info.meters and self._mix.detectors is not None
        if self._mix.generators == "smw200a":
            smw = Smw200a(self._identity(_ROHDE, "SMW200A"), [source, reference])
            box = self._add(f"{name}_generator", "rs-smw200a", smw)
            first, second = box | {"channel": 1}, box | {"channel": 2}
        else:
            profile, model = (("keysight-mxg", "N5183B"), ("keysight-psg", "E8257D"))[side]
            generator = KeysightGenerator(self._identity(_KEYSIGHT, model), source, 40e9)
            first = second = self._add(f"{name}_source", profile, generator)
            if bridged:
                generator = KeysightGenerator(self._identity(_KEYSIGHT, model), reference, 40e9)
                second = self._add(f"{name}_reference", profile, generator)
        loss_db, levels = cables.SOURCE_LOSS[side], self._info.reference_dbm
        self.tables[name]["source"] = first | {
            "loss": f"{loss_db:g} dB",
            "max_level": f"{MAX_LEVEL_DBM - loss_db:g} dBm",
        }
        if bridged:
            span = {"min_level": f"{levels.min:g} dBm", "max_level": f"{levels.max:g} dBm"}
            self.tables[f"{name}.bridge"] = {
                "reference": second | {"loss": f"{cables.REFERENCE_LOSS[side]:g} dB"} | span,
                "phase_sign": self._info.phase_sign[side],
            }

    def _add_hmp(self, name: str, rails: list[Any]) -> Table:
        rails = rails + [Rail() for _ in range(4 - len(rails))]
        return self._add(name, "rs-hmp4040", Hmp4040(self._identity("ROHDE&SCHWARZ", "HMP4040"), rails))

    def _add_bias(self) -> None:
        rails = self._lab.bias
        channels: tuple[object, object]
        match self._mix.bias:
            case "e36300":
                supply = E36313a(self._identity(_KEYSIGHT, "E36313A"), [Rail(), *rails])
                box, channels = self._add("bias", "keysight-e36300", supply), (2, 3)
            case "hmp4040":
                box, channels = self._add_hmp("bias", rails), (1, 2)
            case "2602b" | "2612b" as model:
                identity = self._identity("Keithley Instruments Inc.", f"Model {model.upper()}")
                smu = Keithley2600b(identity, rails, _CORNERS[model])
                box, channels = self._add("bias", "keithley-2600b", smu), ("a", "b")
                for rail in rails:
                    rail.sign = 1  # it gives either polarity
            case "dp832":
                rigol = Dp832(self._identity("RIGOL TECHNOLOGIES", "DP832"), [*rails, Rail()])
                box, channels = self._add("bias", "rigol-dp832", rigol), (1, 2)
            case "spd3303x":
                siglent = Spd3303x(self._identity("Siglent Technologies", "SPD3303X"), rails)
                box, channels = self._add("bias", "siglent-spd", siglent), (1, 2)
            case _:
                return
        for name, channel, rail in zip(_SIDES, channels, rails, strict=True):
            if name == "output" or self._mix.input_supply:
                self.tables[name]["supply"] = box | {"channel": channel, "sign": rail.sign}

    def _add_tuners(self) -> None:
        bench, dacs = self._lab.bench, ((104, 105, 204), (205, 304, 305))
        if self._mix.tuners == "dac":
            wired = {
                n: rail for side in Side for n, rail in zip(dacs[side], self._lab.controls[side], strict=True)
            }
            self._add(
                "dacs", "keysight-34970a", Daq34970a(self._identity("HEWLETT-PACKARD", "34970A"), {}, wired)
            )
        for side, name in zip(Side, _SIDES, strict=True):
            rails, span = self._lab.controls[side], self._info.tuners[side].controls[0]
            if self._mix.tuners is None or not (side or self._mix.input_tuner):
                bench.fit_tuner(side, Cable())
                continue
            if self._mix.tuners not in ("dac", "hmp4040"):
                self.tables[name]["tuner"] = self._slide_screw(side)
                continue
            box, channels = {"instrument": "dacs"}, dacs[side]
            if self._mix.tuners == "hmp4040":
                box, channels = self._add_hmp(f"{name}_tuner", rails), (1, 2, 3)
            ends = {"min": f"{span.min:g} V", "max": f"{span.max:g} V"}
            self.tables[name]["tuner"] = {"controls": [box | {"channel": n} | ends for n in channels]}

    def _slide_screw(self, side: Side) -> Table:
        lab, kind, name = self._lab, self._mix.tuners, _SIDES[side]
        lab.bench.fit_tuner(side, tuner := SlideScrew(DIPLEXERS[lab.bench.options.diplexer]))
        if kind == "focus":
            ituner = ITuner(
                f"{int(self._serial, 16)}{side}", lab, lab.controls[side], CONTROL_V.max, newer=not side
            )
            axes = [{"axis": n, "min": 0, "max": steps} for n, steps in enumerate((*STEPS[:2], 0), 1)]
            return self._add(f"{name}_tuner", "focus-ituner", ituner) | {"axes": axes}
        ratios = {hertz: hertz / lab.bench.design_hz(hertz) for hertz in lab.bench.frequencies_hz}
        file = f"{self._stem}.emulated-{name}.tunx"
        self.files[file] = maury.tunx(tuner, ratios, axes=2 if kind == "manual" else 3)
        travels = (maury.CARRIAGE_STEPS, maury.PROBE_STEPS, maury.PROBE_STEPS)
        if kind == "manual":
            maury.set_controls(lab, side, maury.volts_at((0, maury.PROBE_STEPS)))
            dials = [
                {"name": dial, "min": "0 mm", "max": f"{steps * DIVISION_MM:g} mm"}
                for dial, steps in zip(("carriage", "probe"), travels, strict=False)
            ]
            return {"dials": dials, "division": f"{DIVISION_MM:g} mm", "map": file}
        if "tuners" not in self.instruments:
            self._add(
                "tuners",
                f"maury-{kind}",
                maury.Mt986(lab) if kind == "mt986" else maury.MTune(lab, tuner, ratios),
            )
        if kind == "mt986":
            axes = [{"axis": 3 * side + n, "min": 0, "max": steps} for n, steps in enumerate(travels)]
            return {"instrument": "tuners", "axes": axes, "map": file}
        server = {
            "driver": "MauryMicrowave_Legacy, FTD2XX",
            "serial": f"300{side:d}",
            "server_file": f"C:/tuners/{name}.tunx",
        }
        return {"instrument": "tuners", "port": ("source", "load")[side], **server, "map": file}

    def _add_scalar_parts(self) -> None:
        """A second power meter, and the fixture's halves as their maker would give them."""
        meter, bench = Epm(self._identity(_KEYSIGHT, "N1913A"), self._lab), self._lab.bench
        meter.role = "input_power"
        box = self._add("input_power", "keysight-epm", meter)
        self.tables["input_power"] = box | {"loss": f"{cables.INPUT_POWER_LOSS:g} dB"}
        for side, name in zip(Side, _SIDES, strict=True):
            rows = [
                f"{hertz:.15g} "
                + " ".join(f"{x.real:.9f} {x.imag:.9f}" for x in bench.truth.fixture(side, hertz).T.ravel())
                for hertz in sorted(bench.frequencies_hz)
            ]
            self.tables[name]["fixture"] = file = f"{self._stem}.emulated-{name}.s2p"
            self.files[file] = "\n".join(
                ["! An emulated fixture half, port 1 coaxial", "# Hz S RI R 50", *rows, ""]
            )

    def _add_analyser(self) -> None:
        lab, mix, own = self._lab, self._mix, self._mix.generators == "vna"
        analyser: EmulatedInstrument
        match mix.detectors:
            case "zva":
                profile, analyser = "rs-zva", Zva(self._identity(_ROHDE, "ZVA40-4Port"), lab)
            case "librevna":
                profile, analyser = "librevna", LibreVna(self._identity("LibreVNA", "LibreVNA-GUI"), lab)
            case "nanovna":
                profile, analyser = "nanovna", NanoVna(lab)
            case _:
                profile = "keysight-pna" if own else "keysight-pna-x"
                analyser = PnaX(self._identity(_KEYSIGHT, "N5242B"), lab, own)
        box = self._add("vna" if own else "pna", profile, analyser)
        if mix.standards == "own":
            loss_db = _NANOVNA_PAD_DB if mix.detectors == "nanovna" else _VNA_CABLE_DB
            lab.source_loss, self.tables["vna"] = (loss_db, loss_db), box | {"loss": f"{loss_db:g} dB"}
            return
        self.tables["receivers"] = box
        if own:
            gain_db = max(math.ceil((mix.most_drive_dbm + _MISMATCH_DB - _VNA_TOP_DBM) / 10), 0) * 10
            pad_db = max(math.ceil((mix.most_output_dbm - _SAFE_DBM) / 10), 0) * 10
            lab.source_loss = (_VNA_CABLE_DB - gain_db, _VNA_CABLE_DB + pad_db)
            for side, name in zip(Side, _SIDES, strict=True):
                self.tables[name]["source"] = box | {
                    "channel": side + 1,
                    "loss": f"{lab.source_loss[side]:g} dB",
                }
        if mix.standards == "kit":
            lab.bench.fit_adapter(_THRU_ADAPTER_S)
            self.tables["kit"] = {
                "short": {"delay": f"{KIT_SHORT_S * 1e12:g} ps"},
                "open": {"delay": f"{KIT_OPEN_S * 1e12:g} ps", "c0": round(KIT_OPEN_F * 1e15, 6)},
                "thru": {"delay": f"{_THRU_ADAPTER_S * 1e12:g} ps"},
            }

    def _add_receivers(self) -> None:
        if self._mix.detectors is None:
            self._add_scalar_parts()
        elif Meter.BRIDGES not in self._info.meters:
            self._add_analyser()
        else:
            self._add_detectors()

    def _add_detectors(self) -> None:
        detectors = [partial(self._lab.detector_volts, side) for side in Side]
        if self._mix.detectors == "34970a":
            daq = Daq34970a(self._identity("HEWLETT-PACKARD", "34970A"), dict(enumerate(detectors, 101)), {})
            self._add("detectors", "keysight-34970a", daq)
        for side, name in enumerate(_SIDES):
            meter: Table = {"instrument": "detectors", "channel": 101 + side}
            if self._mix.detectors == "truevolt":
                voltmeter = Truevolt(self._identity(_KEYSIGHT, "34465A"), detectors[side])
                meter = self._add(f"{name}_detector", "keysight-truevolt", voltmeter)
            self.tables[f"{name}.bridge"]["detector"] = meter | {
                "sensitivity": cables.DETECTOR_VOLTS_PER_WATT[side],
                "offset": f"{cables.DETECTOR_OFFSET_V[side]:g} V",
                "full_scale": f"{self._info.detector_full_scale_w:g} W",
            }

    def _add_meters(self) -> None:
        if self._mix.power:
            if self._mix.power == "epm":
                box = self._add("power", "keysight-epm", Epm(self._identity(_KEYSIGHT, "N1913A"), self._lab))
            else:
                box = self._add("power", "rs-nrp", Nrp(self._identity("ROHDE&SCHWARZ", "NRP18S"), self._lab))
            self.tables["power"] = box | {"loss": f"{cables.POWER_LOSS:g} dB"}
        if self._mix.spectrum:
            analyser: XSeries | Fsw
            if self._mix.spectrum == "fsw":
                profile, analyser = "rs-fsw", Fsw(self._identity(_ROHDE, "FSW-26"), self._lab)
            else:
                profile, analyser = (
                    "keysight-x-series",
                    XSeries(self._identity(_KEYSIGHT, "N9030B"), self._lab),
                )
            self.tables["spectrum"] = self._add("spectrum", profile, analyser) | {
                "loss": f"{self._lab.spectrum_loss:g} dB",
                "frequency": {
                    "min": f"{min(10e6, min(self._lab.bench.frequencies_hz) / 10) / 1e6:g} MHz",
                    "max": f"{analyser.HIGHEST_HZ / 1e9:g} GHz",
                },
            }

    def _add_noise(self) -> None:
        source = {"enr": f"{cables.ENR_DB:g} dB", "input_loss": f"{cables.NOISE_SOURCE_LOSS:g} dB"}
        if self._mix.noise == "n8975a":
            meter = N8975a(self._identity("Agilent Technologies", "N8975A"), self._lab)
            box = self._add("noise", "keysight-n8975a", meter)
            self.tables["noise"] = box | source | {"output_loss": f"{cables.NOISE_METER_LOSS:g} dB"}
        elif self._mix.noise and self._mix.spectrum:
            self.tables["noise"] = source | {
                "instrument": "spectrum",
                "output_loss": f"{self._lab.spectrum_loss:g} dB",
                "receiver_noise_figure": f"{cables.ANALYSER_NOISE_FIGURE_DB:g} dB",
            }
            if self._mix.spectrum != "fsw":  # which has a drive of its own
                drive = self._add_hmp("noise_drive", [self._lab.noise_source])
                self.tables["noise"]["source"] = drive | {"channel": 1}

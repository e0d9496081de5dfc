"""Which instruments stand in the rack, how they are wired, and the bench file that says so."""

from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

from instrument.emulator import lab as cables
from instrument.emulator.focus import STEPS, ITuner
from instrument.emulator.generators import MAX_LEVEL_DBM, KeysightGenerator, Smw200a
from instrument.emulator.keithley import Keithley2600b
from instrument.emulator.lab import Lab, Rail
from instrument.emulator.network import PnaX
from instrument.emulator.noise import N8975a
from instrument.emulator.power import Epm, Nrp
from instrument.emulator.scpi import EmulatedInstrument
from instrument.emulator.slide_screw import SlideScrew
from instrument.emulator.spectrum import Fsw, XSeries
from instrument.emulator.supplies import E36313a, Hmp4040
from instrument.emulator.switch import Switch, positions
from instrument.emulator.voltmeters import Daq34970a, Truevolt
from instrument.errors import InputError
from instrument.interface.bench import Meter, Side
from instrument.simulated.diplexer import DIPLEXERS

Table = dict[str, Any]
_KEYSIGHT, _ROHDE = "Keysight Technologies", "Rohde&Schwarz"
_SIDES = ("input", "output")
BiasSupply = Literal["e36300", "hmp4040", "2602b", "2612b"]
# Volts and amperes. Only the source-measure units give both polarities on one channel.
_REACH: dict[BiasSupply, tuple[float, float]] = {
    "e36300": (25.0, 2.0),
    "hmp4040": (32.0, 10.0),
    "2602b": (40.0, 3.0),
    "2612b": (200.0, 1.5),
}
_BIPOLAR = ("2602b", "2612b")


@dataclass(frozen=True)
class Mix:
    """None leaves an instrument out. A bench with wave receivers gets a PNA-X, whatever `detectors` says."""

    generators: Literal["keysight", "smw200a"] = "keysight"
    bias: BiasSupply | None = "e36300"
    tuners: Literal["dac", "hmp4040", "focus"] = "dac"
    detectors: Literal["truevolt", "34970a", "pna-x"] = "truevolt"
    power: Literal["epm", "nrp"] | None = "epm"
    spectrum: Literal["x-series", "fsw"] | None = "x-series"
    noise: Literal["n8975a", "y-factor"] | None = "n8975a"
    switch: bool = True


# Between them, these use every instrument.
LINEUPS = {
    "keysight": Mix(),
    "rohde-schwarz": Mix("smw200a", "hmp4040", "hmp4040", "34970a", "nrp", "fsw", "y-factor"),
    "pna": Mix(bias="2602b", tuners="focus", detectors="pna-x", noise="y-factor"),
}


def supply_for(preferred: BiasSupply, volts: float, amps: float, bipolar: bool) -> BiasSupply:
    for name in (preferred, *_REACH):
        if volts <= _REACH[name][0] and amps <= _REACH[name][1] and (name in _BIPOLAR or not bipolar):
            return name
    raise InputError(f"The emulator has no supply that gives {volts:g} V at {amps:g} A.")


class Rack:
    """The instruments by name, and the bench file's tables but for their addresses."""

    def __init__(self, lab: Lab, mix: Mix) -> None:
        self._lab, self._mix, self._info = lab, mix, lab.bench.info
        self._serial = self._info.identity.split()[-1]
        self.instruments: dict[str, EmulatedInstrument] = {}
        self.profiles: dict[str, str] = {}
        self.tables: dict[str, Table] = {name: {} for name in _SIDES}
        for side in Side:
            self._add_generators(side)
        self._add_bias()
        self._add_tuners()
        self._add_receivers()
        self._add_meters()
        self._add_noise()
        if mix.switch:
            self._add("switch", "scpi-switch", Switch(self._identity("Emulated", "Standards switch"), lab))
            self.tables |= {"switch": {"instrument": "switch"}, "switch.positions": positions()}

    def _identity(self, maker: str, model: str) -> str:
        return f"{maker},{model},{self._serial}-{len(self.instruments)},emulated"

    def _add(self, name: str, profile: str, instrument: EmulatedInstrument) -> Table:
        self.instruments[name], self.profiles[name] = instrument, profile
        return {"instrument": name}

    def _add_generators(self, side: Side) -> None:
        name, source, reference = _SIDES[side], self._lab.sources[side], self._lab.references[side]
        bridged = Meter.BRIDGES in self._info.meters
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
                smu = Keithley2600b(identity, rails, *_REACH[model])
                box, channels = self._add("bias", "keithley-2600b", smu), ("a", "b")
                for rail in rails:
                    rail.sign = 1  # it gives either polarity
            case _:
                return
        for name, channel, rail in zip(_SIDES, channels, rails, strict=True):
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
            if self._mix.tuners == "focus":
                tuner = ITuner(f"{int(self._serial, 16)}{side}", self._lab, rails, span.max, newer=not side)
                bench.fit_tuner(side, SlideScrew(DIPLEXERS[bench.options.diplexer]))
                box = self._add(f"{name}_tuner", "focus-ituner", tuner)
                axes = [{"axis": n, "min": 0, "max": steps} for n, steps in enumerate((STEPS, STEPS, 0), 1)]
                self.tables[name]["tuner"] = box | {"axes": axes}
                continue
            box, channels = {"instrument": "dacs"}, dacs[side]
            if self._mix.tuners == "hmp4040":
                box, channels = self._add_hmp(f"{name}_tuner", rails), (1, 2, 3)
            ends = {"min": f"{span.min:g} V", "max": f"{span.max:g} V"}
            self.tables[name]["tuner"] = {"controls": [box | {"channel": n} | ends for n in channels]}

    def _add_receivers(self) -> None:
        if Meter.BRIDGES not in self._info.meters:
            analyser = PnaX(self._identity(_KEYSIGHT, "N5242B"), self._lab)
            self.tables["receivers"] = self._add("pna", "keysight-pna-x", analyser)
            return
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
                "loss": f"{cables.SPECTRUM_LOSS:g} dB",
                "frequency": {"min": "1 MHz", "max": f"{analyser.HIGHEST_HZ / 1e9:g} GHz"},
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
                "output_loss": f"{cables.SPECTRUM_LOSS:g} dB",
                "receiver_noise_figure": f"{cables.ANALYSER_NOISE_FIGURE_DB:g} dB",
            }
            if self._mix.spectrum != "fsw":  # which has a drive of its own
                drive = self._add_hmp("noise_drive", [self._lab.noise_source])
                self.tables["noise"]["source"] = drive | {"channel": 1}

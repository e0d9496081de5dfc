"""Bench files to start from: the whole two-signal bench to edit, or a smaller line-up from a few answers."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib.resources import files
from typing import Any

from instrument.common.names import listed, quoted, suggest
from instrument.common.toml import dump_toml
from instrument.errors import InputError
from instrument.visa.config.profile import SHIPPED, Profile, read_profile, shipped_profiles

Answers = Mapping[str, str]
Document = dict[str, Any]


@dataclass(frozen=True)
class Role:
    label: str
    sections: tuple[str, ...]  # that its profile must have
    profile: str
    advice: str = ""  # about its address

    def profiles(self) -> dict[str, str]:
        """The shipped ones that can play it, with their titles."""
        found = {name: read_profile(SHIPPED / f"{name}.toml") for name in shipped_profiles()}
        return {name: one.name for name, one in found.items() if self._fits(one)}

    def _fits(self, profile: Profile) -> bool:
        return all(getattr(profile, key) or (key == "tuner" and profile.polar_tuner) for key in self.sections)


@dataclass(frozen=True)
class Lineup:
    title: str
    about: str
    chain: tuple[tuple[str, str], ...]  # from the source to the load: a label, and the role that plays it
    roles: dict[str, Role]
    questions: dict[str, tuple[str, str]]  # a label and a first answer
    tables: Callable[[Answers], Document]
    beside: tuple[tuple[str, str], ...] = ()  # what else the picture shows

    def asked(self, answers: Answers) -> dict[str, tuple[str, str]]:
        """The questions, with first answers, for the profiles and addresses that have been chosen."""
        questions, by_steps = dict(self.questions), False
        for name, role in self.roles.items():
            if answers.get(f"{name}.address", "").strip().upper().startswith("ASRL"):
                questions[f"{name}_baud"] = (f"{role.label}: baud rate", "9600")
            if (chosen := answers.get(f"{name}.profile") or role.profile) not in shipped_profiles():
                continue
            profile, side = read_profile(SHIPPED / f"{chosen}.toml"), name.removesuffix("_tuner")
            if name == "bias" and profile.supply:
                highest = sorted((-volts.max, channel) for channel, volts in profile.supply.channels.items())
                for key, channel in zip(_CHANNELS, sorted(each for _, each in highest[:2]), strict=False):
                    questions[key] = (_CHANNELS[key][0], channel)
            elif side != name and profile.polar_tuner:
                del questions[f"{side}_axes"]
                questions |= {
                    f"{side}_{key}": (f"{role.label}: {text}", first) for key, (text, first) in _MTUNE.items()
                }
            by_steps |= side != name and not profile.polar_tuner
        return {key: question for key, question in questions.items() if by_steps or key != "travel"}


def bench_template(lineup: str | None = None, answers: Answers | None = None) -> str:
    """`answers` holds any of a line-up's questions, and `ROLE.profile` and `ROLE.address` for its roles."""
    if lineup is None:
        return files("instrument.visa.config").joinpath("template.toml").read_text(encoding="utf-8")
    if lineup not in LINEUPS:
        raise InputError(
            f"{quoted(lineup)} is not {listed(list(LINEUPS), 'or')}.{suggest(lineup, LINEUPS)}",
            place="lineup",
        )
    chosen, given = LINEUPS[lineup], answers or {}
    filled = {key: given.get(key, first).strip() for key, (_, first) in chosen.asked(given).items()}
    instruments: Document = {}
    for name, role in chosen.roles.items():
        address = (
            given.get(f"{name}.address", "").strip()
            or f"TCPIP::{name.replace('_', '-')}.invalid::5025::SOCKET"
        )
        filled[name] = next((other for other, one in instruments.items() if one["address"] == address), name)
        entry: Document = {"address": address, "profile": given.get(f"{name}.profile") or role.profile}
        if (baud := filled.get(f"{name}_baud")) is not None:
            if not baud.isdecimal():
                raise InputError("Give a whole number.", place=f"{role.label}: baud rate")
            entry["baud"] = int(baud)
        if instruments.setdefault(filled[name], entry)["profile"] != entry["profile"]:
            other = chosen.roles[filled[name]].label
            raise InputError(f"It is that of another model too ({other}).", place=f"{role.label}: address")
    document: Document = {"format": 1, "name": chosen.title, "instruments": instruments} | chosen.tables(
        filled
    )
    for side in ("input", "output"):
        if channel := filled[f"{side}_channel"]:
            sign = {"sign": -1} if channel.startswith("-") else {}
            document.setdefault(side, {})["supply"] = {
                "instrument": "bias",
                "channel": channel.lstrip("-"),
            } | sign
    advice = "Every key is in docs/bench-file.md. Then run: loadsmith bench check FILE"
    return f"# {chosen.about}\n# {advice}\n{dump_toml(document)}"


def _motor_tuner(answers: Answers, side: str) -> Document:
    common = {"instrument": answers[f"{side}_tuner"], "map": answers.get(f"{side}_map") or None}
    if f"{side}_axes" not in answers:
        port = "source" if side == "input" else "load"
        return common | {"port": port} | {key: answers[f"{side}_{key}"] for key in _MTUNE}
    numbers = answers[f"{side}_axes"].replace(",", " ").split()
    travels = answers["travel"].replace(",", " ").split()
    if len(numbers) > len(travels) or not all(word.isdecimal() for word in numbers + travels):
        raise InputError("Give whole numbers, with a travel for each axis.", place=f"the {side} tuner's axes")
    axes = [
        {"axis": int(axis), "min": 0, "max": int(top)} for axis, top in zip(numbers, travels, strict=False)
    ]
    return common | {"axes": axes}


def _kit(answers: Answers) -> Document:
    return {
        "short": {"delay": answers["short_delay"]},
        "open": {"delay": answers["open_delay"], "c0": answers["open_c0"]},
        "thru": {"delay": answers["thru_delay"]},
    }


def _load_pull(answers: Answers, tuner: Document | None = None) -> Document:
    near, far = ({"instrument": "vna", "channel": n, "loss": answers[f"port_{n}_loss"]} for n in (1, 2))
    return {
        "input": {"source": near},
        "output": {"source": far, "tuner": tuner or _motor_tuner(answers, "output")},
        "receivers": {"instrument": "vna"},
        "power": {"instrument": "power", "loss": answers["power_loss"]},
        "kit": _kit(answers),
    }


def _manual(answers: Answers) -> Document:
    dials = [{"name": name, "min": "0 mm", "max": answers[name]} for name in ("carriage", "probe")]
    return _load_pull(
        answers, {"dials": dials, "division": answers["division"], "map": answers["output_map"] or None}
    )


def _scalar(answers: Answers) -> Document:
    near, far = (
        {"tuner": _motor_tuner(answers, side), "fixture": answers[f"{side}_fixture"] or None}
        for side in ("input", "output")
    )
    return {
        "input": {"source": {"instrument": "generator", "channel": 1, "loss": answers["source_loss"]}} | near,
        "output": far,
        "power": {"instrument": "power", "loss": answers["power_loss"]},
        "input_power": {"instrument": "input_power", "loss": answers["coupling"]},
    }


def _two_sources(answers: Answers) -> Document:
    return {
        side: {
            "source": {"instrument": name, "channel": 1, "loss": answers[f"{name}_loss"]},
            "tuner": _motor_tuner(answers, side),
        }
        for side, name in (("input", "drive"), ("output", "probe"))
    } | {
        "receivers": {"instrument": "vna"},
        "power": {"instrument": "power", "loss": answers["power_loss"]},
        "spectrum": {"instrument": "spectrum", "loss": answers["spectrum_loss"]},
        "kit": _kit(answers),
    }


_BIAS = {"bias": Role("Bias supply", ("supply",), "keysight-e36300")}
_POWER = {"power": Role("Power meter", ("power_meter",), "keysight-epm")}
_OWN_SOURCES = {"vna": Role("Network analyser", ("generator", "receivers"), "keysight-pna")}
_CHANNELS = {
    "input_channel": ("Input's supply channel: -2 if reversed, empty if none", "2"),
    "output_channel": ("Output's supply channel", "3"),
}
_POWER_LOSS = {"power_loss": ("Loss from the output tuner to the power meter", "30 dB")}
_PORTS = {
    "port_1_loss": ("Loss from port 1 to the input coupler", "1 dB"),
    "port_2_loss": ("Loss from port 2 to the tuner", "10 dB"),
}
_KIT = {
    "short_delay": ("Kit: the short's delay", "31.8 ps"),
    "open_delay": ("Kit: the open's delay", "29.2 ps"),
    "open_c0": ("Kit: the open's C0 in fF", "49.4"),
    "thru_delay": ("Kit: the thru adapter's delay", "0 ps"),
}
_FOCUS = {
    "travel": ("Steps of the carriage and the probe", "14800, 10000"),
    "output_axes": ("Output tuner's axes", "1, 2"),
}
_MTUNE = {
    "driver": ("MTune's name for its driver", "MauryMicrowave_Legacy, FTD2XX"),
    "serial": ("serial number", "0000"),
    "server_file": ("its file on MTune's computer", "C:/tuners/tuner.tunx"),
}
_PORT_2 = (("Port 2, coupled in behind the tuner", "vna"),)
_DEVICE = ("Device", "device")

LINEUPS = {
    "vna": Lineup(
        "A network analyser and a supply",
        "Small-signal designs from S at each bias, by the analyser's own correction.",
        (("Port 1", "vna"), _DEVICE, ("Port 2", "vna")),
        {"vna": Role("Network analyser", ("vna",), "rs-zva")} | _BIAS,
        _CHANNELS | {"loss": ("Loss from the analyser to the fixture", "1 dB")},
        lambda answers: {"vna": {"instrument": "vna", "loss": answers["loss"]}},
    ),
    "vna-load-pull": Lineup(
        "Load-pull with a network analyser",
        "The analyser drives and reads the waves. One tuner is on the output, and the source target is "
        "computed.",
        (
            ("Port 1", "vna"),
            ("Coupler", "vna"),
            _DEVICE,
            ("Coupler", "vna"),
            ("Load tuner", "output_tuner"),
            ("Power meter", "power"),
        ),
        _OWN_SOURCES | {"output_tuner": Role("Load tuner", ("tuner",), "focus-ituner")} | _POWER | _BIAS,
        _CHANNELS | _PORTS | _POWER_LOSS | _FOCUS | _KIT,
        _load_pull,
        _PORT_2,
    ),
    "manual": Lineup(
        "Load-pull with a manual tuner",
        "As with a motor tuner, but you set its two dials as you are told.",
        (
            ("Port 1", "vna"),
            ("Coupler", "vna"),
            _DEVICE,
            ("Coupler", "vna"),
            ("Load tuner", "by hand"),
            ("Power meter", "power"),
        ),
        _OWN_SOURCES | _POWER | _BIAS,
        _CHANNELS
        | _PORTS
        | _POWER_LOSS
        | _KIT
        | {
            "carriage": ("The carriage's travel", "150 mm"),
            "probe": ("The probe's travel", "12 mm"),
            "division": ("The finest step of a dial", "0.01 mm"),
            "output_map": ("The tuner's .tun or .tunx file, if it has one", ""),
        },
        _manual,
        _PORT_2,
    ),
    "scalar": Lineup(
        "Scalar load-pull",
        "One generator, power meters, and two tuners with their own files. It gives the targets, and no S.",
        (
            ("Generator", "generator"),
            ("Input power", "input_power"),
            ("Source tuner", "input_tuner"),
            _DEVICE,
            ("Load tuner", "output_tuner"),
            ("Power meter", "power"),
        ),
        {
            "generator": Role("Generator", ("generator",), "keysight-mxg"),
            "input_power": Role("Input power meter", ("power_meter",), "keysight-epm"),
            "input_tuner": Role("Source tuner", ("tuner",), "maury-mt986"),
            "output_tuner": Role(
                "Load tuner", ("tuner",), "maury-mt986", "The same, if they share a controller"
            ),
        }
        | _POWER
        | _BIAS,
        _CHANNELS
        | _POWER_LOSS
        | {
            "source_loss": ("Loss from the generator to the source tuner", "2 dB"),
            "coupling": ("Coupling to the input power meter", "20 dB"),
            "travel": ("Steps of the carriage and both probes", "15000, 5000, 5000"),
            "input_axes": ("Source tuner's axes", "0, 1, 2"),
            "output_axes": ("Load tuner's axes", "3, 4, 5"),
            "input_map": ("Source tuner's .tun or .tunx file", "source.tunx"),
            "output_map": ("Load tuner's .tun or .tunx file", "load.tunx"),
            "input_fixture": ("Fixture's input half, as .s2p", ""),
            "output_fixture": ("Fixture's output half, as .s2p", ""),
        },
        _scalar,
    ),
    "pna": Lineup(
        "Two generators, two tuners and four receivers",
        "The whole method: adequate S under drive, and oscillators.",
        (
            ("Source", "drive"),
            ("Source tuner", "input_tuner"),
            ("Coupler", "vna"),
            _DEVICE,
            ("Coupler", "vna"),
            ("Load tuner", "output_tuner"),
            ("Probe source", "probe"),
        ),
        {
            "drive": Role("Generator", ("generator",), "keysight-mxg"),
            "probe": Role("Probe generator", ("generator",), "keysight-mxg"),
            "input_tuner": Role("Source tuner", ("tuner",), "focus-ituner"),
            "output_tuner": Role("Load tuner", ("tuner",), "focus-ituner"),
            "vna": Role("Receivers", ("receivers",), "keysight-pna-x"),
            "spectrum": Role("Spectrum analyser", ("spectrum",), "keysight-x-series"),
        }
        | _POWER
        | _BIAS,
        _CHANNELS
        | _POWER_LOSS
        | _FOCUS
        | _KIT
        | {
            "input_axes": ("Source tuner's axes", "1, 2"),
            "drive_loss": ("Loss from the generator to the source tuner", "2 dB"),
            "probe_loss": ("Loss from the probe generator to the load tuner", "10 dB"),
            "spectrum_loss": ("Loss from the load tuner to the spectrum analyser", "20 dB"),
        },
        _two_sources,
    ),
}

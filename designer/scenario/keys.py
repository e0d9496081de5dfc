"""Every key of a scenario, declared once for the reader, the app's forms and the manual."""

import dataclasses
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from designer.scenario.board import BoardOptions
from designer.scenario.figures import FIGURES, GOALS, KINDS, LINEARITY
from designer.scenario.matching import MatchingOptions
from instrument.common.option import Option
from instrument.common.option_table import declared
from instrument.errors import InputError
from instrument.interface.limits import DeviceType
from instrument.interface.measurement_options import MeasurementOptions
from instrument.interface.simulation_options import SimulationOptions

FORMAT = 1
MAX_POINTS = 201
ROLES = ("output", "input", "common", "open", "ambient")
OPTION_TABLES = {
    "matching": MatchingOptions,
    "board": BoardOptions,
    "measurement": MeasurementOptions,
    "simulation": SimulationOptions,
}

# range: one value, or { min, max }. limit: a table of min, max or both. span: { from, to }.
Shape = Literal[
    "text",
    "choice",
    "file",
    "files",
    "flag",
    "count",
    "quantity",
    "range",
    "limit",
    "frequency",
    "pins",
    "rejection",
    "span",
    "words",
    "folders",
]
_LINE_SHAPES: dict[str, Shape] = {
    "frequency": "frequency",
    "stability": "choice",
    "load_vswr": "quantity",
    "rejection": "rejection",
    "tuning_range": "span",
}


@dataclass(frozen=True)
class Key:
    path: str
    label: str
    shape: Shape
    option: Option
    default: Any = None
    kinds: tuple[str, ...] = KINDS  # the kinds of scenario that it applies to


def key_of(error: InputError) -> str | None:
    """The dotted key that an error in a scenario is about."""
    return error.place.split(" (line ")[0] if error.place and not error.place.startswith("line ") else None


def _label(name: str) -> str:
    return re.sub(r" q$", " Q", name.replace("_", " ").capitalize())


def _key(path: str, shape: Shape, help: str, default: Any = None, label: str = "", **rules: Any) -> Key:
    kinds = rules.pop("kinds", KINDS)
    label = label or _label(path.rpartition(".")[2])
    return Key(path, label, shape, Option(help, **rules), default, kinds)


def _line(name: str) -> Key:
    figure, shape = FIGURES[name], _LINE_SHAPES.get(name, "limit")
    option = Option(figure.help, figure.unit, *figure.span)
    if name == "stability":
        option = Option(figure.help, choices=("unconditional",))
    return Key(f"spec.{name}", figure.label.removesuffix(" μ"), shape, option, kinds=figure.kinds)


def _amount(path: str, shape: Shape, help: str, unit: str, low: float, high: float, **more: Any) -> Key:
    return _key(path, shape, help, unit=unit, minimum=low, maximum=high, **more)


def _options(cls: Any, place: str) -> Iterator[Key]:
    shapes: dict[Any, Shape] = {bool: "flag", int: "count", float: "quantity", Path: "file"}
    shapes |= {tuple[str, ...]: "words", tuple[Path, ...]: "folders"}
    for name, kind, default, option in declared(cls):
        if dataclasses.is_dataclass(kind):
            yield from _options(kind, f"{place}.{name}")
        else:
            shape: Shape = shapes.get(kind, "choice" if option.choices else "text")
            default = None if default in (dataclasses.MISSING, ()) else default
            yield Key(f"{place}.{name}", _label(name), shape, option, default)


_DECLARED = (
    _key("format", "count", "The version of the file's format", FORMAT, minimum=1),
    _key("name", "text", "A title for reports. The default is the file's name"),
    _key("kind", "choice", "What to design", "amplifier", choices=KINDS),
    *map(_line, FIGURES),
    _amount("spec.temperature", "limit", "Every line must hold across it", "C", -200, 300),
    _key("device.file", "file", "A SPICE, Touchstone or load-pull file. Optional on a real bench"),
    _key("device.part", "text", "The subcircuit or model, where the file holds several"),
    _key(
        "device.pins",
        "pins",
        "Each pin's role in order, or a voltage or temperature to hold it at. Default: as the card is wired",
        choices=ROLES,
    ),
    _key(
        "device.type",
        "choice",
        "Sets the bias order, where no card tells",
        choices=tuple(map(str, DeviceType)),
    ),
    _amount(
        "device.pinch_off",
        "quantity",
        "A gate-source voltage that holds a FET safely off, where no card tells",
        "V",
        -100,
        100,
        label="Pinch-off",
    ),
    _amount(
        "device.input_feed", "quantity", "DC resistance of the input's bias feed", "ohm", 0, 1e8, default=0.0
    ),
    _amount("device.common_lead", "quantity", "From the common pin to ground", "H", 0, 1e-4, default=0.0),
    _amount("device.temperature", "quantity", "Of the whole device", "C", -200, 300, default=27.0),
    _key("device.measured", "files", "Touchstone files to fit the card to, before it is used"),
    _key("varactor.file", "file", "A VCO's tuning diode: a SPICE file", kinds=KINDS[1:]),
    _key("varactor.part", "text", "The subcircuit or model, where the file holds several", kinds=KINDS[1:]),
    _amount("varactor.voltage", "range", "The reverse voltage that tunes it", "V", 0, 200, kinds=KINDS[1:]),
    _amount("search.output_voltage", "range", "The output supply, signed, against ground", "V", -500, 500),
    _amount("search.quiescent_current", "range", "The output's DC current with RF off", "A", 0, 100),
    _amount(
        "search.input_voltage", "range", "The input supply, instead of a quiescent current", "V", -500, 500
    ),
    _amount(
        "search.drive", "range", "Available power at the device's plane", "dBm", -150, 70, kinds=KINDS[:1]
    ),
    _key(
        "search.budget", "count", "Measurements at most, for each frequency", 300, minimum=1, maximum=100_000
    ),
    _key(
        "search.maximise",
        "choice",
        "A figure to go on raising once the spec is met",
        choices=GOALS,
    ),
    _key(
        "search.minimise",
        "choice",
        "A figure to go on lowering once the spec is met",
        choices=tuple(name for name in GOALS if name not in LINEARITY),
    ),
    _amount("limits.output_current", "quantity", "DC, as a magnitude", "A", 1e-9, 100),
    _amount("limits.input_current", "quantity", "DC, as a magnitude", "A", 1e-9, 100),
    _amount("limits.dissipation", "quantity", "DC power + RF in − RF out", "W", 1e-9, 1e4),
    _amount("limits.input_voltage", "limit", "What the input supply may be set to", "V", -500, 500),
    _amount(
        "limits.peak_output_voltage",
        "quantity",
        "DC plus RF, as a magnitude. Most cards have no breakdown, so set it",
        "V",
        1e-3,
        2000,
    ),
    *(key for place, cls in OPTION_TABLES.items() for key in _options(cls, place)),
)
KEYS = {key.path: key for key in _DECLARED}


def names_in(table: str) -> list[str]:
    """The keys and sub-tables directly inside a table; "" is the top level."""
    prefix = f"{table}." if table else ""
    return list(dict.fromkeys(p.removeprefix(prefix).split(".")[0] for p in KEYS if p.startswith(prefix)))

"""Reads each table of a scenario. Errors carry the dotted key; the loader adds the file and line."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from designer.scenario.figures import FIGURES, INTERCEPTS, LINEARITY
from designer.scenario.keys import KEYS, MAX_POINTS, names_in
from designer.scenario.model import DeviceTable, SearchTable, VaractorTable
from designer.scenario.spec import SpecLine
from instrument.common.names import nearest, quoted
from instrument.common.option import Option
from instrument.common.option_table import at_key, dotted, known_keys, read_value
from instrument.common.quantities import format_quantity, parse_quantity
from instrument.common.toml import folded
from instrument.errors import InputError
from instrument.interface.limits import DeviceType, Limits, Range

DEFAULT_POINTS = 5
_TYPES = {"count": int, "quantity": float, "file": Path}
_POINTS = Option("Points in a band", minimum=2, maximum=MAX_POINTS)
_OFFSET = Option("From the carrier", "Hz", 1.0, 1e9)
_SPACING = Option("Between the two tones", "Hz", 1.0, 1e10)
_SIGN_HINTS = {
    **{f"spec.{name}": figure.sign_hint for name, figure in FIGURES.items() if figure.sign_hint},
    "search.quiescent_current": "Currents are magnitudes, for a PNP too.",
    "limits.output_current": "Currents are magnitudes, for a PNP too.",
}


def refuse(place: str, cause: str) -> InputError:
    return InputError(cause, None, place)


def table_of(raw: object, place: str) -> dict[str, Any]:
    """Like `known_keys`, but it also tells of a key that belongs in another table."""
    known = names_in(place)
    for key in map(folded, raw if isinstance(raw, Mapping) else ()):
        homes = [path.rpartition(".")[0] for path in KEYS if path.rpartition(".")[2] == key]
        if (
            key not in known
            and homes
            and not (homes[0] in ("measurement", "simulation") and nearest(key, known))
        ):
            home = f"under [{homes[0]}]" if homes[0] else "at the top, above the first table"
            raise refuse(dotted(place, key), f"{quoted(key)} belongs {home}.")
    return known_keys(raw, known, None, place or None)


def read_key(path: str, table: Mapping[str, Any], folder: Path = Path()) -> Any:
    """A single value or a range, or else the key's default."""
    key, raw = KEYS[path], table.get(path.rpartition(".")[2])
    if raw is None:
        return key.default
    if key.shape == "range":
        return _range(path, raw)
    if key.shape == "pins":
        return _pins(raw)
    if key.shape == "quantity":
        return _amount(path, raw)
    with at_key(None, path):
        if key.shape == "files":
            names = raw if isinstance(raw, list | tuple) else [raw]
            return tuple(read_value(name, Path, key.option, folder) for name in names)
        return read_value(raw, _TYPES.get(key.shape, str), key.option, folder)


def _amount(path: str, raw: object, end: str | None = None) -> float:
    rules = KEYS[path].option
    try:
        value = float(read_value(raw, float, rules))
    except InputError as error:
        hint = f" {_SIGN_HINTS[path]}" if path in _SIGN_HINTS and "out of range" in error.cause else ""
        raise refuse(f"{path}.{end}" if end else path, error.cause + hint) from None
    if rules.unit == "%" and 0 < value <= 1 and not any(sign in str(raw) for sign in ("%", "percent")):
        raise refuse(f"{path}.{end}", f'{value:g} could be {value:g} % or {100 * value:g} %. Write the "%".')
    return value


def _ends(path: str, raw: object, also: tuple[str, ...] = ()) -> tuple[float | None, float | None]:
    if not isinstance(raw, Mapping):
        example = quoted(raw) if isinstance(raw, str | int | float) else '"..."'
        raise refuse(path, f"say which kind of limit it is: {{ min = {example} }}, max, or both.")
    table = known_keys(raw, ("min", "max", *also), None, path)
    low, high = (_amount(path, table[end], end) if end in table else None for end in ("min", "max"))
    if low is None and high is None:
        raise refuse(path, "it needs min, max or both.")
    if low is not None and high is not None and low > high:
        hint = " Among negative values, the one further from zero is the min." if low <= 0 else ""
        raise refuse(path, f"min ({table['min']}) is above max ({table['max']}).{hint}")
    return low, high


def _range(path: str, raw: object) -> Range:
    if isinstance(raw, list | tuple):
        raise refuse(path, "write a range as { min = ..., max = ... }.")
    low, high = _ends(path, raw) if isinstance(raw, Mapping) else (_amount(path, raw),) * 2
    if low is None or high is None:
        raise refuse(path, f"a range needs both ends, and {'min' if low is None else 'max'} is missing.")
    return Range(low, high)


def _require_kind(table: Mapping[str, Any], place: str, kind: str) -> None:
    for name in table:
        if kind not in KEYS[f"{place}.{name}"].kinds:
            raise refuse(f"{place}.{name}", f"it does not apply to an {kind}. Remove it, or change `kind`.")


def read_spec(raw: object, kind: str) -> tuple[tuple[float, ...], tuple[SpecLine, ...]]:
    table = table_of(raw, "spec")
    _require_kind(table, "spec", kind)
    if "tuning_range" in table:
        return _tuned_spec(table)
    if "frequency" not in table:
        raise refuse("spec.frequency", 'it is missing. Write frequency = "1.8 GHz" or the like under [spec].')
    frequency = table.pop("frequency")
    lines = [_line(name, table) for name in table if name not in ("temperature", "rejection")]
    if kind == "oscillator" and isinstance(frequency, Mapping):
        window = _range("spec.frequency", frequency)
        return (window.middle,), (SpecLine("frequency", window.min, window.max), *lines)
    band = _frequencies(frequency)
    _check_spacings([line for line in lines if line.spacing_hz], band[0])
    # A list of frequencies is no band: a dual-band amplifier may reject what lies between.
    spans = [(one, one) for one in band] if isinstance(frequency, list | tuple) else [(band[0], band[-1])]
    return band, (*lines, *_rejections(table.get("rejection", []), spans))


def _check_spacings(lines: list[SpecLine], lowest_hz: float) -> None:
    for line in lines:
        if line.spacing_hz != lines[0].spacing_hz:
            raise refuse(f"spec.{line.name}.spacing", f"it differs from {lines[0].name}'s. Give one spacing.")
        if (line.spacing_hz or 0) > lowest_hz / 10:
            most = format_quantity(lowest_hz / 10, "Hz")
            raise refuse(f"spec.{line.name}.spacing", f"it can be a tenth of the frequency at most: {most}.")


def _tuned_spec(table: Mapping[str, Any]) -> tuple[tuple[float, ...], tuple[SpecLine, ...]]:
    """A VCO's range is two lines: it must tune down to one end, and up to the other."""
    path, raw = "spec.tuning_range", table["tuning_range"]
    if "frequency" in table:
        raise refuse(path, "give frequency or tuning_range, not both.")
    ends = known_keys(raw, ("from", "to"), None, path) if isinstance(raw, Mapping) else {}
    if len(ends) < 2:
        raise refuse(path, 'it needs both ends, as in { from = "955 MHz", to = "1050 MHz" }.')
    low, high = (_amount(path, ends[end], end) for end in ("from", "to"))
    if low >= high:
        raise refuse(path, f"from ({ends['from']}) must be below to ({ends['to']}).")
    lines = [_line(name, table) for name in table if name not in ("temperature", "tuning_range")]
    down, up = SpecLine("tuning_range", max=low, at_hz=low), SpecLine("tuning_range", min=high, at_hz=high)
    return ((low + high) / 2,), (down, up, *lines)


def read_temperature(raw: object, device_c: float) -> Range | None:
    """From `[spec]`. One end alone reaches to the device's own temperature."""
    if (given := table_of(raw, "spec").get("temperature")) is None:
        return None
    ends = _ends("spec.temperature", given)
    return Range(*sorted(device_c if end is None else end for end in ends))


def _rejections(raw: object, band: list[tuple[float, float]]) -> list[SpecLine]:
    path, example = "spec.rejection", '{ frequency = "900 MHz", min = "20 dB" }'
    lines: dict[float, SpecLine] = {}
    for entry in raw if isinstance(raw, list | tuple) else [raw]:
        table = known_keys(entry, ("frequency", "min"), None, path) if isinstance(entry, Mapping) else {}
        if len(table) < 2:
            raise refuse(path, f"each entry needs a frequency and a min, as in {example}.")
        with at_key(None, f"{path}.frequency"):
            hertz = read_value(table["frequency"], float, KEYS["spec.frequency"].option)
        if hertz in lines or any(low <= hertz <= high for low, high in band):
            fault = "is given twice" if hertz in lines else "lies in the band that is to be amplified"
            raise refuse(path, f"{format_quantity(hertz, 'Hz', 9)} {fault}.")
        lines[hertz] = SpecLine("rejection", _amount(path, table["min"], "min"), at_hz=hertz)
    if len(lines) > MAX_POINTS:
        raise refuse(path, f"a list holds at most {MAX_POINTS} frequencies.")
    return list(lines.values())


def _line(name: str, table: Mapping[str, Any]) -> SpecLine:
    path, raw = f"spec.{name}", table[name]
    if name == "stability":
        read_key(path, table)
        return SpecLine(name, min=1.0)
    if name == "load_vswr":
        return SpecLine(name, min=_vswr(path, raw))
    if name in INTERCEPTS:
        line = SpecLine(name, *_ends(path, raw, also=("spacing",)))
        spacing = known_keys(raw, ("min", "max", "spacing")).get("spacing")
        with at_key(None, f"{path}.spacing"):
            return line if spacing is None else replace(line, spacing_hz=read_value(spacing, float, _SPACING))
    if name != "phase_noise":
        return SpecLine(name, *_ends(path, raw))
    line = SpecLine(name, *_ends(path, raw, also=("offset",)))
    offset = known_keys(raw, ("min", "max", "offset")).get("offset")
    if offset is None:
        raise refuse(path, 'it needs the distance from the carrier, such as offset = "1 MHz".')
    with at_key(None, f"{path}.offset"):
        return replace(line, offset_hz=read_value(offset, float, _OFFSET))


def _vswr(path: str, raw: object) -> float:
    """It is written 3, or "3:1"."""
    if isinstance(raw, Mapping):
        raise refuse(path, "it is one number, the most that must be survived, as in load_vswr = 3.")
    return _amount(path, re.sub(r"\s*:\s*1\s*$", "", raw) if isinstance(raw, str) else raw)


def _frequencies(raw: object) -> tuple[float, ...]:
    path = "spec.frequency"
    if isinstance(raw, list | tuple):
        if not 1 <= len(raw) <= MAX_POINTS:
            raise refuse(path, f"a list holds from 1 to {MAX_POINTS} frequencies.")
        return tuple(sorted({_amount(path, one) for one in raw}))
    if not isinstance(raw, Mapping):
        return (_amount(path, raw),)
    if {"min", "max"} & set(map(folded, raw)):
        raise refuse(path, "an amplifier's band is { from, to, points }; { min, max } is for an oscillator.")
    band = known_keys(raw, ("from", "to", "points"), None, path)
    if not {"from", "to"} <= band.keys():
        raise refuse(path, "a band needs both `from` and `to`.")
    low, high = (_amount(path, band[end], end) for end in ("from", "to"))
    if low >= high:
        ends = [format_quantity(end, "Hz", 9) for end in (low, high)]
        raise refuse(path, f"from ({ends[0]}) must be below to ({ends[1]}).")
    with at_key(None, f"{path}.points"):
        points = read_value(band.get("points", DEFAULT_POINTS), int, _POINTS)
    return tuple(sorted({round(low + (high - low) * n / (points - 1), 3) for n in range(points)}))


def _by_field(cls: Any, place: str, table: Mapping[str, Any], folder: Path = Path()) -> dict[str, Any]:
    """Each key of a table, under the name of its field: the key's own, or that with a unit."""
    paths = {f.name: f"{place}.{re.sub('_(v|a|c|h|ohm|dbm)$', '', f.name)}" for f in fields(cls)}
    return {name: read_key(path, table, folder) for name, path in paths.items() if path in KEYS}


def read_device(raw: object, folder: Path, confined: bool) -> DeviceTable:
    table = table_of(raw, "device")
    read = DeviceTable(
        **_by_field(DeviceTable, "device", table, folder),
        confined=confined,
        given=tuple(key for key in ("common_lead", "input_feed") if key in table),
    )
    return replace(
        read,
        part=read.part or None,
        measured=read.measured or (),
        type=DeviceType(read.type) if read.type else None,
    )


def pin_words(text: str) -> list[str]:
    """Roles typed in one line. A unit stays with its number."""
    return re.findall(r"[-+−.\d]+(?:,\d+)? ?(?:m?V|°?C|K)\b|[^\s,;]+", text, re.IGNORECASE)


def _held_at(word: object) -> str | None:
    """A pin's voltage or temperature, in one spelling."""
    text = str(word).strip()
    if not re.match(r"[-+−]?[.,]?\d", text):
        return None
    if not text[-1].isalpha():
        raise InputError(f'{text} needs its unit: a voltage such as "4 V", or a temperature such as "25 C".')
    unit = "V" if text[-1] in "Vv" else "C"
    value = parse_quantity(text, unit)
    if unit == "C" and not -273 < value <= 500:
        raise InputError(f"{text} is no temperature that a transistor can have.")
    return f"{value:.9g} {unit}"


def read_varactor(raw: object, folder: Path, kind: str, spec: Sequence[SpecLine]) -> VaractorTable | None:
    table, tunes = table_of(raw, "varactor"), any(line.name == "tuning_range" for line in spec)
    _require_kind(table, "varactor", kind)
    if not tunes:
        if table:
            raise refuse(
                "spec.tuning_range", "it is missing. With a [varactor], give it in place of the frequency."
            )
        return None
    for name, example in (("file", '"diodes.lib"'), ("voltage", '{ min = "0.5 V", max = "5 V" }')):
        if name not in table:
            raise refuse(f"varactor.{name}", f"it is missing, and a VCO needs it: {name} = {example}.")
    read = VaractorTable(**_by_field(VaractorTable, "varactor", table, folder))
    if read.voltage_v.fixed:
        raise refuse("varactor.voltage", "it needs a range to tune over: { min = ..., max = ... }.")
    return read


def _pins(raw: object) -> tuple[str, ...]:
    path = "device.pins"
    words = pin_words(raw) if isinstance(raw, str) else raw
    if not isinstance(words, list | tuple):
        raise refuse(path, 'it should be a list of roles, such as ["output", "input", "common"].')
    with at_key(None, path):
        roles = tuple(_held_at(word) or read_value(word, str, KEYS[path].option) for word in words)
    for role in ("output", "input", "common"):
        if role not in roles:
            raise refuse(path, f'no pin has the role "{role}".')
    return roles


def read_search(raw: object, kind: str) -> SearchTable:
    table = table_of(raw, "search")
    _require_kind(table, "search", kind)
    for one, other in (("quiescent_current", "input_voltage"), ("maximise", "minimise")):
        if one in table and other in table:
            raise refuse(f"search.{other}", f"give {one} or {other}, not both.")
    read = SearchTable(**_by_field(SearchTable, "search", table))
    for goal, name in (("maximise", read.maximise), ("minimise", read.minimise)):
        if name and kind not in FIGURES[name].kinds:
            raise refuse(f"search.{goal}", f"{name} does not apply to an {kind}.")
    if read.quiescent_current_a and read.quiescent_current_a.min == 0:
        raise refuse("search.quiescent_current", "it must be above zero. For class C, give input_voltage.")
    if read.maximise in LINEARITY:
        return replace(read, maximise=None, maximise_in_circuit=read.maximise)
    return read


def read_limits(raw: object) -> Limits:
    table = table_of(raw, "limits")
    window = table.pop("input_voltage", None)
    values = {name: read_key(f"limits.{name}", table) for name in table}
    if window is not None:
        rules = KEYS["limits.input_voltage"].option
        low, high = _ends("limits.input_voltage", window)
        assert rules.minimum is not None and rules.maximum is not None
        values["input_voltage"] = Range(
            rules.minimum if low is None else low, rules.maximum if high is None else high
        )
    return Limits(**values)

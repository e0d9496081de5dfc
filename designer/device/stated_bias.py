"""The bias at which a Touchstone file was measured, from its comments or else its name."""

import math
import re
from dataclasses import dataclass
from typing import NamedTuple

from instrument.interface.limits import DeviceType
from instrument.rf.touchstone import NetworkData

# Each rank of labels is tried only where the one before is absent: Vcc may stand behind a resistor.
_OUTPUT_VOLTS = (
    "[vu]_?(?:ce|ds)q?|output_voltage",
    "v_?(?:[cd]q?|out)|(?:collector|drain) voltage",
    "vcc|vdd",
)
_OUTPUT_AMPS = (
    "i_?(?:ce?|ds?)q|quiescent[_ ]current",
    "i_?(?:ce?|ds?|out)|(?:collector|drain) current",
    "icc|idd",
)
_INPUT_VOLTS = ("[vu]_?(?:be|g1?s)q?|input_voltage", "v_?(?:b|g1?q?|gg|in)|(?:base|gate) voltage")
_INPUT_AMPS = ("i_?in",)
_BIPOLAR = r"[vu]_?[cb]e.*|i_?ce?q?|collector.*"
_FET = r"[vu]_?(?:ds|g).*|i_?ds?q?|drain.*"
_WORDS = {
    DeviceType.NPN: "npn",
    DeviceType.PNP: "pnp",
    DeviceType.DEPLETION_FET: "depletion|d-?mode|j-?fet|mesfet",
    DeviceType.ENHANCEMENT_FET: "enhancement|e-?mode|e-?phemt|[lv]dmos",
}
_PREFIXES = {"": 1.0, "m": 1e3, "u": 1e6}
_NUMBER = r"\d{1,6}(?:[.,p]\d{1,9})?|\.\d{1,9}"
_ANOTHER = r"\s*(?:[-/~,]|\.\.+|to|or|and)\s*[\d.]"  # a range or a list goes on

# Heuristics.
_AGREEMENT = 0.05  # between a set value and a measured one
_MOST_VOLTS, _MOST_AMPS = 150.0, 20.0  # beyond these, a part's number has run into the value
_LEAST_ENHANCEMENT_V = 0.3
_JUNCTION_V, _CURRENT_GAIN = (0.65, 1.45), (10, 1000)  # silicon to GaAs HBT


@dataclass(frozen=True)
class StatedBias:
    """Voltages are signed, against the emitter or source. The current is a magnitude."""

    output_voltage_v: float
    quiescent_current_a: float
    input_voltage_v: float | None
    type: DeviceType | None
    bipolar: bool | None
    source: str  # the text that it was read from


class _Mention(NamedTuple):
    value: float  # NaN for a range or a list
    label: str
    text: str


def stated_bias(data: NetworkData) -> StatedBias | None:
    """None where the file gives no bias or two, or grounds another pin than the emitter or source."""
    name = data.path.stem if data.path else ""
    words = " ".join((*data.comments, name)).lower()
    if re.search(r"(?:common|grounded)[-_ ]?(?:base|gate|collector|drain)", words):
        return None
    volts = _mentions(data.comments, name, _OUTPUT_VOLTS, "v") or _unlabelled(data.comments, name, "v")
    amps = _mentions(data.comments, name, _OUTPUT_AMPS, "a") or _unlabelled(data.comments, name, "a")
    output_v = _agreed(volts + _in_name(name, "v") * _is_bare(name, _OUTPUT_VOLTS))
    output_a = _agreed(amps + _in_name(name, "a") * _is_bare(name, _OUTPUT_AMPS))
    if not output_v or not output_a or abs(output_v) > _MOST_VOLTS or abs(output_a) > _MOST_AMPS:
        return None
    inputs = _mentions(data.comments, name, _INPUT_VOLTS, "v")
    input_v = _agreed(inputs)
    named = {kind for kind, word in _WORDS.items() if re.search(rf"(?<![a-z])(?:{word})(?![a-z])", words)}
    bipolar = _is_bipolar([mention.label for mention in volts + amps + inputs], named)
    if bipolar is None and input_v and (input_a := _agreed(_mentions(data.comments, "", _INPUT_AMPS, "a"))):
        conducts = _JUNCTION_V[0] < abs(input_v) < _JUNCTION_V[1]
        bipolar = (conducts and _CURRENT_GAIN[0] < abs(output_a / input_a) < _CURRENT_GAIN[1]) or None
    kind = _type(bipolar, named, output_v, input_v)
    if kind is DeviceType.PNP:  # whose sheets often leave the signs out
        output_v, input_v = -abs(output_v), input_v and -abs(input_v)
    source = "; ".join(dict.fromkeys(found[0].text for found in (volts, amps, inputs) if found))
    return StatedBias(output_v, abs(output_a), input_v, kind, bipolar, source)


def _plain(text: str) -> str:
    return re.sub("[µμ]", "u", text[:500].lower()).replace("–", "-")


def _value(number: str, prefix: str | None) -> float:
    return float(re.sub("[,p_v]", ".", number)) / _PREFIXES[prefix or ""]


def _is_bare(name: str, ranks: tuple[str, ...]) -> bool:
    return not re.search(rf"(?<![a-z])(?:{'|'.join(ranks)})[-_= ]*\d", name.lower())


def _mentions(comments: tuple[str, ...], name: str, ranks: tuple[str, ...], unit: str) -> list[_Mention]:
    for labels in ranks:
        found = [mention for comment in comments for mention in _in_comment(comment, labels, unit)]
        # In a name, a hyphen parts words, and 2p5V, 2_5V and 2V5 all mean 2.5 V.
        value = rf"(\d+v\d)(?![\d.]|[mu]?a)|(\d+(?:[.,p_]\d+)?)[_ ]?([mu]?){unit}"
        for hit in re.finditer(rf"(?<![a-z])({labels})[-_= ]*(?:{value})", _plain(name)):
            found.append(_Mention(_value(hit[2] or hit[3], hit[4]), hit[1], name))
        if found:
            return found
    return []


def _in_comment(comment: str, labels: str, unit: str) -> list[_Mention]:
    """As in "Vce = 3 V", "Ic (mA): 10" and "VAR I_out= 10"."""
    text, found = _plain(comment), []
    spelt = "volts?" if unit == "v" else "amps?"
    pattern = (
        rf"(?<![a-z\d])(?P<label>{labels})(?P<ahead>(?:_| ?[(\[] ?)(?P<first>[mu]?){unit}\b ?[)\]]?)?"
        rf"[ =:_]*(?P<number>[-+]?(?:{_NUMBER}))(?P<exponent>e[-+]?\d\d?)?"
        rf"(?P<behind> ?\[?(?P<last>[mu]?)(?:{unit}(?:dc)?|{spelt})(?![a-z\d]))?"
    )
    for hit in re.finditer(pattern, text):
        prefix, rest = hit["last"] or hit["first"], text[hit.end() :]
        same_unit = rf"\d*(?:[.,]\d+)? ?[mu]?{unit}\b" if hit["behind"] else ""
        if re.match(_ANOTHER + same_unit, rest):
            found.append(_Mention(math.nan, hit["label"], comment))
            continue
        if not hit["behind"] and not hit["ahead"]:
            if unit == "a" and text.startswith("var i_"):
                prefix = "m"  # as Maury's noise bench writes currents
            elif unit == "a" or "=" not in hit[0] or re.match(r"\w| ?%", rest):
                continue
        found.append(_Mention(_value(hit["number"] + (hit["exponent"] or ""), prefix), hit["label"], comment))
    return found


def _in_name(name: str, unit: str) -> list[_Mention]:
    """Values with no label. In "x_2_5V", the 2 may or may not belong to the value."""
    value = (
        rf"(\d+v\d)(?![\d.]|p\d|[mu]?a)|(\d+(?:[.,p]\d+)?) ?{'v(?![a-z])' if unit == 'v' else 'ma(?![a-z])'}"
    )
    found = []
    for hit in re.finditer(rf"(?<![\d.,])(?:{value})", text := _plain(name)):
        before = text[: hit.start()]
        if (hit[1] and unit == "a") or re.search(
            r"(?<![a-z])(?:[vu]_?[bg]\w{0,2}|i_?[bg]|idss)[-_= m]*$", before
        ):
            continue
        number = _value(hit[1] or hit[2], "m" if unit == "a" else "")
        doubtful = re.search(r"(?<![a-z\d])\d\d?[-_]$|\dto$", before)
        found.append(_Mention(math.nan if doubtful else number, "", name))
    return found


def _unlabelled(comments: tuple[str, ...], name: str, unit: str) -> list[_Mention]:
    """In a comment, only a pair such as "3 V, 10 mA" is taken for a bias."""
    pair = rf"(?<![\w.,-])({_NUMBER}) ?v[ ,;/@]*({_NUMBER}) ?ma\b"
    return [
        _Mention(_value(volts, "") if unit == "v" else _value(amps, "m"), "", comment)
        for comment in comments
        for volts, amps in re.findall(pair, _plain(comment))
        if not re.search(r"(?i)max|rating|\bv_?[bg]", comment)
    ] or _in_name(name, unit)


def _agreed(mentions: list[_Mention]) -> float | None:
    """The first, if all are of one size. A name has no signs."""
    values = [mention.value for mention in mentions]
    same = values and all(math.isclose(abs(value), abs(values[0]), rel_tol=_AGREEMENT) for value in values)
    return values[0] if same else None


def _is_bipolar(labels: list[str], named: set[DeviceType]) -> bool | None:
    votes = {kind in (DeviceType.NPN, DeviceType.PNP) for kind in named}
    votes |= {True for label in labels if re.fullmatch(_BIPOLAR, label)}
    votes |= {False for label in labels if re.fullmatch(_FET, label)}
    return votes.pop() if len(votes) == 1 else None


def _type(
    bipolar: bool | None, named: set[DeviceType], volts: float, gate: float | None
) -> DeviceType | None:
    kinds = set(named)
    if bipolar and (volts < 0 or not named):
        kinds.add(DeviceType.PNP if volts < 0 else DeviceType.NPN)
    elif bipolar is False and gate is not None and volts > 0:
        kinds |= {DeviceType.DEPLETION_FET} if gate <= 0 else set()
        kinds |= {DeviceType.ENHANCEMENT_FET} if gate >= _LEAST_ENHANCEMENT_V else set()
    return kinds.pop() if len(kinds) == 1 and bipolar is not None else None

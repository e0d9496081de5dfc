"""Messages name a setting as a scenario file does. The app names it as its forms do."""

import re
from typing import Any

from designer.report.text import capitalised
from designer.runs.result import Result
from designer.scenario.keys import KEYS

# The set-up's tab for each table of a scenario.
TABS = {
    "": "Spec",
    "spec": "Spec",
    "device": "Device",
    "varactor": "Device",
    "search": "Ranges",
    "limits": "Limits",
    "matching": "Matching",
    "board": "Board",
    "measurement": "Advanced",
    "simulation": "Advanced",
}
_SENTENCE_KEYS = ("explanation", "warnings", "notes", "not_shown", "reasons", "highlights")
_FLAGS = {
    "--resume": "Resume",
    "--bench": "a bench file on the Bench page",
    "--frequency or --scenario": "a frequency under Spec",
}
_NAMES = {path.rpartition(".")[2]: key for path, key in reversed(KEYS.items())}
_TABLES = "|".join(filter(None, TABS))
_VALUE = r'\{[^{}]*\}|\[[^\[\]]*\]|"[^"]*"'


def place_of(path: str) -> str:
    table, dot, _ = path.partition(".")
    return f"{TABS[table if dot else '']} › {KEYS[path].label}"


def in_form_words(text: str) -> str:
    text = re.sub(rf"(?<![\w./\\-])(?:{_TABLES})(?:\.[a-z_0-9]+)+", _dotted_key, text)
    text = re.sub(rf"\b(\w+) = ({_VALUE})", _setting, text)
    text = re.sub(r"\{ ?(?:min|max|from|frequency)\b[^{}]*\}", lambda hit: _value(hit[0]), text)
    text = re.sub(rf"\[({_TABLES})\]", lambda hit: TABS[hit[1]], text)
    text = re.sub(r"`(\w+)`", lambda hit: _NAMES[hit[1]].label if hit[1] in _NAMES else hit[1], text)
    text = re.sub(r"""(?<![\w./\\"'-])[a-z]+(?:_[a-z0-9]+)+(?![\w/\\"'-]|\.\w)""", _bare_name, text)
    for flag, control in _FLAGS.items():
        text = text.replace(flag, control)
    return text


def result_in_form_words(result: Result) -> Result:
    def reworded(value: Any) -> Any:
        return in_form_words(value) if isinstance(value, str) else [reworded(one) for one in value]

    def with_sentences(part: Any) -> dict[str, Any]:
        return {**part} | {key: reworded(part[key]) for key in _SENTENCE_KEYS if part.get(key)}

    prototype = {"prototype": with_sentences(result["prototype"])} if result.get("prototype") else {}
    return Result(with_sentences(result) | prototype, result.folder)


def as_sentence(cause: str) -> str:
    """A cause is written to follow its place, so it may start in lower case."""
    return capitalised(cause) if cause.partition(" ")[0].rstrip(",").isalpha() else cause


def _dotted_key(hit: re.Match[str]) -> str:
    """What is no key, such as the file device.lib, stays as it is."""
    path, _, end = hit[0].rpartition(".")
    if hit[0] in KEYS:
        return place_of(hit[0])
    if hit[0] == "matching.substrate":
        return "Matching › Substrate"
    return (
        f"{place_of(path)} {end}"
        if path in KEYS and end in ("min", "max", "offset", "spacing", "points")
        else hit[0]
    )


def _setting(hit: re.Match[str]) -> str:
    if hit[1] in ("min", "max", "offset", "spacing"):
        return f"{hit[1]} {_value(hit[2])}"
    return f"“{_NAMES[hit[1]].label}: {_value(hit[2])}”" if hit[1] in _NAMES else hit[0]


def _value(text: str) -> str:
    """`{ min = "3 dB" }` becomes "min 3 dB", and `{ min = ..., max = ... }` becomes "min and max"."""
    bare = re.sub(r' = \.\.\.|[{}\[\]"]| =', "", text).strip()
    return bare.replace(", ", " and ") if " = ..." in text else bare


def _bare_name(hit: re.Match[str]) -> str:
    return _NAMES[hit[0]].label.lower() if hit[0] in _NAMES else hit[0]

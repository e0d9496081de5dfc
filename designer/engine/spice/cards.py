"""Reads a `.MODEL` card, and says what it holds that the engine does not model."""

import re
from collections.abc import Callable, Collection

from designer.engine.expression import Value, at_temperature, is_number
from designer.engine.models.catalog import MODELS, class_for_card
from designer.engine.netlist import Model
from designer.engine.spice.blocks import declared_name
from designer.engine.spice.numbers import looks_numeric
from designer.engine.spice.scope import Scope, blamed_on
from designer.engine.spice.statements import Statement
from instrument.common.names import listed, quoted, suggest
from instrument.errors import InputError

MAX_AKO_DEPTH = 20
_INFINITE = ("inf", "infinity", "∞")  # as data sheets print them
_ZERO_MEANS_INFINITE = ("vaf", "var", "ikf", "ikr", "irb", "vtf", "bv", "vef", "ver", "ikp")
_SATURATION_CURRENTS = ("is", "ise", "isc", "iss")
_NOT_NEGATIVE = "is ise isc iss ikf ikr vaf var rb rbm re rc rs rd rg tf beta cje cjc cjs cjo cgs cgd kf kp"
_NOTES = (
    "mfg",
    "type",
    "vceo",
    "icrating",
    "iave",
    "ipk",
    "vpk",
    "diss",
    "vds",
    "ron",
    "qg",
)  # LTspice's catalogue entries
_FLAGS = {flag for model in MODELS for flag in model.flags}
_ALIASES = {"t_measured": "tnom", "tref": "tnom", "vt0": "vto"}
_RESISTOR = ("r", "tc1", "tc2", "tnom")


def card_kind(statement: Statement) -> str:
    """The type as written, in lower case."""
    found = re.match(r"(?i)\S+\s+[^\s(]+\s+(?:ako\s*:\s*\S+\s+)?(\w+)", statement.text)
    return found[1].lower() if found else ""


def read_model(name: str, scope: Scope, warn: Callable[[str], None]) -> Model:
    owner, statement = _find(name, scope, warn)
    title = f"model {declared_name(statement)}"
    with blamed_on(statement, title):
        kind, written = _written(name, scope, warn, MAX_AKO_DEPTH)
        level = owner.value(written.pop("level", "1"), statement)
        model = None if kind == "r" else class_for_card(kind, level, set(written))
    known: Collection[str] = model.defaults if model else _RESISTOR
    aliases = {**_ALIASES, **(model.aliases if model else {})}
    formulas = {}
    values, unmodelled, positive = {}, [], model.positive.split() if model else ()
    for spelling, word in written.items():
        key = aliases.get(spelling, spelling)
        if key in values:
            warn(f"The {title} gives {key.upper()} twice. The last, {word}, is used.")
        if key in known:
            if slip := re.fullmatch(r"([-+]?[\d.]+)[-+][\d.]+", word):
                warn(
                    f"The {title} has {key.upper()}={word}, which looks like a slip. "
                    f"As in ngspice, it is {slip[1]}."
                )
                word = slip[1]
            with blamed_on(statement, f"{title}, {key.upper()}"):
                formula = _parameter(key, word, owner, statement)
                values[key] = value = at_temperature(formula, 27.0)
                formulas.update({} if is_number(formula) else {key: formula})
                if (value <= 0 and key in positive) or (value < 0 and key in _NOT_NEGATIVE.split()):
                    raise InputError(f"it is {value:g}, and must be above zero.")
        else:
            unmodelled.append(key)
    if notes := [key.upper() for key in unmodelled if _is_note(key, kind)]:
        warn(f"The {title} has {listed(notes)}: notes or ratings, which do not enter the simulation.")
    if others := [_with_hint(key, known) for key in unmodelled if not _is_note(key, kind)]:
        warn(
            f"The {title} has parameters that are not modelled, and are left out: {listed(others, most=99)}."
        )
    behind = dict.fromkeys(re.findall(r"; ?(\w{1,9}) ?= ?[-+.\d]", statement.remarks.lower()))
    if lost := [key.upper() for key in behind if key in known and key not in values]:
        warn(f'The {title} has {listed(lost)} behind a ";", which starts a comment, so it is not used.')
    if "tnom" not in values and (tnom := scope.option("tnom")) is not None:
        values["tnom"] = tnom
    if model is None:
        if formulas:
            raise statement.error(f"{title}: a resistor's model cannot hold a formula of the temperature.")
        return Model(name.lower(), kind, values)
    model.interpret(values, lambda rest: warn(f"The {title} {rest}"))
    return Model(
        name.lower(), kind, values, int(level) if level in model.levels else model.levels[0], formulas
    )


def _is_note(key: str, kind: str) -> bool:
    return key.endswith("_max") or (
        key in _NOTES and (key, kind) != ("ron", "d")
    )  # that RON is an ideal diode's


def _with_hint(key: str, known: Collection[str]) -> str:
    near = min((other for other in known if sorted(other) == sorted(key)), default=None)
    return f"{key.upper()} (did you mean {near.upper()}?)" if near else key.upper()


def _parameter(key: str, word: str, scope: Scope, statement: Statement) -> Value:
    if word.lower() in _INFINITE and key in _ZERO_MEANS_INFINITE:
        return 0.0
    value = scope.formula(word, statement)
    # A trailing "a" is amperes, except on a saturation current far too large for that.
    atto = key in _SATURATION_CURRENTS and re.fullmatch(r"(?i)[\d.,]+aa?", word) and value >= 1e-3
    return value * 1e-18 if atto else value


def _find(name: str, scope: Scope, warn: Callable[[str], None]) -> tuple[Scope, Statement]:
    owner = scope.model_owner(name)
    if owner is None:
        known = [declared_name(cards[0]) for other in scope.chain for cards in other.block.models.values()]
        raise InputError(f"the model {quoted(name)} is not defined.{suggest(name, known)}")
    first, *others = owner.block.models[name.lower()]
    if any(other.text.lower().split() != first.text.lower().split() for other in others):
        warn(f"The model {name} is defined more than once. The first, on line {first.line}, is used.")
    if orphan := owner.block.orphans.get(name.lower()):
        raise orphan.error(f'{quoted(orphan.text)} breaks into the card of {name}. Is a "+" or "*" missing?')
    return owner, first


def _written(name: str, scope: Scope, warn: Callable[[str], None], depth: int) -> tuple[str, dict[str, str]]:
    """The card's type and its values as text, with those that it inherits by AKO."""
    owner, statement = _find(name, scope, warn)
    words = statement.words()[2:]
    inherited: dict[str, str] = {}
    kind = ""
    if words and words[0].lower().startswith("ako:"):
        parent = words.pop(0)[4:] or (words.pop(0) if words else "")
        if not depth:
            raise InputError("its AKO refers to itself.")
        kind, inherited = _written(parent, owner, warn, depth - 1)
    if words and words[1:2] != ["="]:
        kind = words.pop(0).lower()
    if not kind:
        raise InputError("the card names no type, such as NPN.")
    kind = {"res": "r"}.get(kind, kind)
    if kind != "r" and not any(kind in model.kinds for model in MODELS):
        return kind, {}
    own: dict[str, str] = {}
    words = [word for word in words if word != "="][::-1]
    while words:
        key = words.pop().lower()
        if looks_numeric(key) or not key.isidentifier():
            raise InputError(f"{quoted(key)} stands where a parameter's name should.")
        if key in _FLAGS and not (words and looks_numeric(words[-1])):
            words.append("1")
        if not words or not (key in _NOTES or looks_numeric(words[-1]) or _is_value(words[-1], owner)):
            raise InputError(f"{key.upper()} has no value, or a blank parts a number from its unit.")
        if key in own and own[key].lower() != words[-1].lower():
            warn(f"The model {name} gives {key.upper()} twice. The last, {words[-1]}, is used.")
        own[key] = words.pop()
    return kind, inherited | own


def _is_value(word: str, scope: Scope) -> bool:
    return scope.knows(word.lstrip("-")) or word.startswith("–") or word.lower() in _INFINITE

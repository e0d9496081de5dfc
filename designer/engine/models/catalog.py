"""The models that the engine has, and those that it refuses by name."""

from designer.engine.models import angelov, bipolar, diode, statz
from designer.engine.models.base import Conditions, Device
from designer.engine.netlist import Model, Semiconductor
from instrument.common.names import listed
from instrument.errors import InputError

MODELS: tuple[type[Device], ...] = (bipolar.Bipolar, statz.Statz, angelov.Angelov, diode.Diode)

_BY_CARD = {(kind, level): model for model in MODELS for kind in model.kinds for level in model.levels}
_REFUSED_KINDS = {
    **{"gasfet": "PSpice's GASFET", "lpnp": "a lateral PNP", "nhfet": "an HFET", "phfet": "an HFET"},
    **{"njf": "a JFET", "pjf": "a JFET", "nmos": "a MOSFET", "pmos": "a MOSFET", "vdmos": "a power MOSFET"},
    **{"vbic": "VBIC", "mextram": "Mextram", "bjt50": "Mextram", "hicum": "HICUM"},
}
_BIPOLAR_LEVELS = {"VBIC": (4, 9, 11, 12), "Mextram": (6, 504, 505), "HICUM": (8,)}
# Parameters that give away a bipolar card which names no level.
_TELLTALES = {
    "VBIC": {"rcx", "rci", "rbx", "rbi", "ibei", "ibci", "vef"},
    "Mextram": {"rcc", "rcv", "rbc", "rbv", "ibf", "taue", "scrcv"},
    "HICUM": {"c10", "qp0", "rci0", "rbi0", "cjei0", "ibeis"},
}


def model_class(model: Model) -> type[Device]:
    return _BY_CARD[model.kind, model.level]


def is_transistor(kind: str) -> bool:
    """Whether or not it can be simulated."""
    known = any(kind in model.kinds and len(model.terminals) > 2 for model in MODELS)
    return known or kind.startswith(tuple(_REFUSED_KINDS))


def class_for_card(kind: str, level: float, given: set[str]) -> type[Device]:
    what = next((v for k, v in _REFUSED_KINDS.items() if kind.startswith(k)), f"of type {kind.upper()}")
    disguised = None
    if kind in bipolar.Bipolar.kinds:
        what = next((name for name, levels in _BIPOLAR_LEVELS.items() if level in levels), what)
        disguised = next((name for name, signs in _TELLTALES.items() if len(signs & given) >= 3), None)
    if level != 1:
        what += f" (LEVEL={level:g})"
    elif disguised:
        what, level = f"{disguised}, by its parameters", 0
    if found := _BY_CARD.get((kind, int(level))):
        return found
    known = listed([f"{model.family} ({', '.join(model.kinds).upper()})" for model in MODELS], most=99)
    raise InputError(f"it is {what}, which is not supported. loadsmith simulates {known} models.")


def build_device(element: Semiconductor, conditions: Conditions) -> Device:
    model, build = element.model, model_class(element.model)
    try:
        return build(element, conditions)
    except (ValueError, ArithmeticError) as error:
        cause = str(error) if isinstance(error, ValueError) else "a parameter is zero or far out of range"
        raise InputError(cause, place=f"model {model.name}") from None

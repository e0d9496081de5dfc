"""The models that the engine has, and those that it refuses by name."""

from designer.engine.expression import at_temperature
from designer.engine.models import angelov, bipolar, diode, jfet, mos, statz, vbic, vdmos
from designer.engine.models.base import Conditions, Device
from designer.engine.netlist import Model, Semiconductor
from instrument.common.names import listed
from instrument.errors import InputError

MODELS: tuple[type[Device], ...] = (
    bipolar.Bipolar,
    vbic.Vbic,
    jfet.Jfet,
    mos.Mos1,
    mos.Mos3,
    vdmos.Vdmos,
    statz.Statz,
    angelov.Angelov,
    diode.Diode,
)

_BY_CARD = {(kind, level): model for model in MODELS for kind in model.kinds for level in model.levels}
_REFUSED_KINDS = {
    **{"gasfet": "PSpice's GASFET", "nhfet": "an HFET", "phfet": "an HFET"},
    **{"tom": "TOM", "bsim": "BSIM", "mextram": "Mextram", "bjt50": "Mextram", "hicum": "HICUM"},
}
_BIPOLAR_LEVELS = {"VBIC 1.3": (11, 12), "Mextram": (6, 504, 505), "HICUM": (8,)}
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
    if kind in statz.Statz.kinds and level != 1:
        what = "TOM or another MESFET model"
    if level != 1:
        what += f" (LEVEL={level:g})"
    elif disguised == "VBIC":
        return vbic.Vbic
    elif disguised:
        what, level = f"{disguised}, by its parameters", 0
    if found := _BY_CARD.get((kind, int(level))):
        return found
    known = listed([model.family for model in MODELS], most=99)
    raise InputError(f"it is {what}, which is not supported. loadsmith simulates {known} models.")


def build_device(element: Semiconductor, conditions: Conditions) -> Device:
    model, build = element.model, model_class(element.model)
    try:
        if model.formulas:
            moved = {name: at_temperature(x, conditions.temperature_c) for name, x in model.formulas.items()}
            element = element.with_card({**model.parameters, **moved})
        device = build(element, conditions)
        device.finish()
        return device
    except (ValueError, ArithmeticError) as error:
        cause = str(error) if isinstance(error, ValueError) else "a parameter is zero or far out of range"
        raise InputError(cause, place=f"model {model.name}") from None

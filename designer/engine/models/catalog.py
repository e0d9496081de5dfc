"""The models that the engine has, and the parameters that each implements."""

from collections.abc import Callable, Mapping

from designer.engine.models import angelov, bipolar, diode, statz
from designer.engine.models.base import Conditions, Device
from designer.engine.netlist import Semiconductor
from instrument.errors import InputError

_MODELS: dict[str, tuple[Callable[[Semiconductor, Conditions], Device], Mapping[str, float]]] = {
    "npn": (bipolar.Bipolar, bipolar.DEFAULTS),
    "pnp": (bipolar.Bipolar, bipolar.DEFAULTS),
    "d": (diode.Diode, diode.DEFAULTS),
    "nmf": (statz.Statz, statz.DEFAULTS),
    "pmf": (statz.Statz, statz.DEFAULTS),
    "angelov": (angelov.Angelov, angelov.DEFAULTS),
}
PARAMETERS = {kind: frozenset(defaults) for kind, (_, defaults) in _MODELS.items()}

_BIPOLAR_ALIASES = {
    **{"ik": "ikf", "va": "vaf", "vb": "var", "nk": "nkf", "ccs": "cjs", "csub": "cjs", "tref": "tnom"},
    **{"pe": "vje", "me": "mje", "pc": "vjc", "mc": "mjc", "ps": "vjs", "ms": "mjs"},
}
ALIASES: dict[str, dict[str, str]] = {
    "npn": _BIPOLAR_ALIASES,
    "pnp": _BIPOLAR_ALIASES,
    "d": {"cj0": "cjo", "cj": "cjo", "pb": "vj", "mj": "m", "js": "is", "tref": "tnom"},
    "nmf": {"vt0": "vto"},
    "pmf": {"vt0": "vto"},
    "angelov": {"rtherm": "rth", "ctherm": "cth"},
}


def build_device(element: Semiconductor, conditions: Conditions) -> Device:
    model = element.model
    place = f"model {model.name}"
    if model.kind not in _MODELS:
        raise InputError(f"models of type {model.kind.upper()} are not supported", place=place)
    if unknown := sorted(set(model.parameters) - PARAMETERS[model.kind]):
        raise InputError(f"these parameters are not modelled: {', '.join(unknown).upper()}", place=place)
    try:
        return _MODELS[model.kind][0](element, conditions)
    except ValueError as error:
        raise InputError(str(error), place=place) from None
    except ArithmeticError:
        raise InputError("a parameter is zero or far out of range", place=place) from None

"""The models that cards may name: those we simulate, and those we refuse."""

from collections.abc import Iterable

from designer.engine.models import catalog

MODELLED = {**catalog.PARAMETERS, "r": frozenset(("r", "tc1", "tc2", "tnom"))}
ALIASES = {kind: {"t_measured": "tnom", **catalog.ALIASES.get(kind, {})} for kind in MODELLED}
TRANSISTORS = ("npn", "pnp", "nmf", "pmf", "angelov")
# Values that the equations cannot take.
POSITIVE = frozenset(("bf", "br", "nf", "nr", "ne", "nc", "n", "vje", "vjc", "vj", "pb", "alpha"))
NOT_NEGATIVE = frozenset(
    ("is", "ise", "isc", "ikf", "ikr", "vaf", "var", "rb", "rbm", "re", "rc", "rs", "rd", "rg", "tf", "beta")
) | {"cje", "cjc", "cjs", "cjo", "cgs", "cgd", "kf"}
# LTspice's catalogue entries.
NOTES = frozenset(("mfg", "type", "vceo", "icrating", "iave", "ipk", "vpk", "diss"))

_REFUSED_KINDS = {
    "gasfet": "PSpice's GASFET",
    "njf": "a JFET (NJF)",
    "pjf": "a JFET (PJF)",
    "nmos": "a MOSFET (NMOS)",
    "pmos": "a MOSFET (PMOS)",
    "vdmos": "a power MOSFET (VDMOS)",
    "lpnp": "a lateral PNP (LPNP)",
    "nhfet": "an HFET (NHFET)",
    "phfet": "an HFET (PHFET)",
    "vbic": "VBIC",
    "mextram": "Mextram",
    "bjt504": "Mextram",
    "bjt505": "Mextram",
    "hicum": "HICUM",
}
_BIPOLAR_LEVELS = {4: "VBIC", 9: "VBIC", 11: "VBIC", 12: "VBIC", 6: "Mextram", 504: "Mextram", 505: "Mextram"}
# Parameters that give away a card which names no level.
_TELLTALES = {
    "VBIC": frozenset(("rcx", "rci", "rbx", "rbi", "ibei", "ibci", "vef")),
    "Mextram": frozenset(("rcc", "rcv", "rbc", "rbv", "ibf", "taue", "scrcv")),
    "HICUM": frozenset(("c10", "qp0", "rci0", "rbi0", "cjei0", "ibeis")),
}
SUPPORTED = "Gummel-Poon (NPN, PNP), Statz (NMF, PMF), Angelov and diode (D) models"


def is_transistor(kind: str) -> bool:
    """Whether or not we can simulate it."""
    return kind in TRANSISTORS or kind.startswith(tuple(_REFUSED_KINDS))


def refusal(kind: str, level: float, parameters: Iterable[str]) -> str | None:
    given = set(parameters) if kind in ("npn", "pnp") else set()
    disguised = next((name for name, signs in _TELLTALES.items() if len(signs & given) >= 3), None)
    if kind not in MODELLED:
        what = next((v for k, v in _REFUSED_KINDS.items() if kind.startswith(k)), f"of type {kind.upper()}")
    elif level == 1 and not disguised:
        return None
    elif level == 1:
        what = f"{disguised}, by its parameters"
    elif kind in ("npn", "pnp") and (family := (_BIPOLAR_LEVELS | {8: "HICUM"}).get(int(level))):
        what = f"{family} (LEVEL={level:g})"
    else:
        what = f"{kind.upper()} LEVEL={level:g}"
    return f"it is {what}, which is not supported. loadsmith simulates {SUPPORTED}."

"""The models that cards may name: those we simulate, and those we refuse."""

_BIPOLAR = frozenset(
    [
        "is",
        "bf",
        "nf",
        "vaf",
        "ikf",
        "ise",
        "ne",
        "br",
        "nr",
        "var",
        "ikr",
        "isc",
        "nc",
        "rb",
        "irb",
        "rbm",
        "re",
        "rc",
        "cje",
        "vje",
        "mje",
        "cjc",
        "vjc",
        "mjc",
        "xcjc",
        "cjs",
        "vjs",
        "mjs",
        "fc",
        "tf",
        "xtf",
        "vtf",
        "itf",
        "ptf",
        "tr",
        "eg",
        "xtb",
        "xti",
        "kf",
        "af",
        "tnom",
    ]
)
_STATZ = frozenset(
    ["vto", "beta", "b", "alpha", "lambda", "rd", "rs", "cgs", "cgd", "pb", "is", "fc", "kf", "af", "tnom"]
)
MODELLED = {
    "npn": _BIPOLAR,
    "pnp": _BIPOLAR,
    "d": frozenset(
        ["is", "n", "rs", "cjo", "vj", "m", "tnom", "bv", "ibv", "tt", "fc", "eg", "xti", "kf", "af"]
    ),
    "nmf": _STATZ,
    "pmf": _STATZ,
    "r": frozenset(("r", "tc1", "tc2", "tnom")),
}
TRANSISTORS = ("npn", "pnp", "nmf", "pmf", "angelov")

_TEMPERATURE = {"tref": "tnom", "t_measured": "tnom"}
_BIPOLAR_ALIASES = _TEMPERATURE | {
    "va": "vaf",
    "vb": "var",
    "ik": "ikf",
    "pe": "vje",
    "me": "mje",
    "pc": "vjc",
    "mc": "mjc",
    "ccs": "cjs",
    "csub": "cjs",
    "ps": "vjs",
    "ms": "mjs",
    "pt": "xti",
    "nk": "nkf",
}
ALIASES = {
    "npn": _BIPOLAR_ALIASES,
    "pnp": _BIPOLAR_ALIASES,
    "d": _TEMPERATURE | {"cj0": "cjo", "cj": "cjo", "pb": "vj", "mj": "m", "js": "is"},
    "nmf": {"vt0": "vto"},
    "pmf": {"vt0": "vto"},
    "r": _TEMPERATURE,
}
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
SUPPORTED = "Gummel-Poon (NPN, PNP), Statz (NMF, PMF), Angelov and diode (D) models"


def is_transistor(kind: str) -> bool:
    """Whether or not we can simulate it."""
    return kind in TRANSISTORS or kind.startswith(tuple(_REFUSED_KINDS))


def refusal(kind: str, level: float) -> str | None:
    if kind not in MODELLED:
        what = next((v for k, v in _REFUSED_KINDS.items() if kind.startswith(k)), f"of type {kind.upper()}")
    elif level == 1:
        return None
    elif kind in ("npn", "pnp") and (family := (_BIPOLAR_LEVELS | {8: "HICUM"}).get(int(level))):
        what = f"{family} (LEVEL={level:g})"
    else:
        what = f"{kind.upper()} LEVEL={level:g}"
    return f"it is {what}, which is not supported. loadsmith simulates {SUPPORTED}."

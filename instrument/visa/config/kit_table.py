"""A bench file's `[kit]`: the figures of a calibration kit's data sheet, in its units."""

from instrument.common.units import Z0
from instrument.interface.kit import Kit, KitStandard
from instrument.interface.limits import Range
from instrument.rf.touchstone import read_touchstone
from instrument.visa.config.table import Table

# The customary units of each term: fF, 1e-27 F/Hz and so on for C0 to C3, and pH onward for L0 to L3.
_TERMS = {"open": ("c", (1e-15, 1e-27, 1e-36, 1e-45)), "short": ("l", (1e-12, 1e-24, 1e-33, 1e-42))}


def read_kit(table: Table) -> Kit:
    names = ("short", "open", "load", "thru")
    table.only(*names)
    return Kit(*(_standard(table, name) for name in names))


def _standard(kit: Table, name: str) -> KitStandard:
    if name not in kit and name in ("load", "thru"):
        return KitStandard(polynomial=(Z0,))
    table = kit.table(name)
    if "file" in table and name != "thru":
        return KitStandard(data=read_touchstone(table.only("file").path("file"), ports=1))
    letter, units = _TERMS.get(name, ("", ()))
    keys = [f"{letter}{order}" for order in range(len(units))]
    table.only("delay", "loss", *keys, *["resistance"] * (name == "load"))
    terms = [table.number(key, 0.0) * unit for key, unit in zip(keys, units, strict=True)]
    if terms and 0 < abs(table.number(keys[0], 0.0)) < 1e-6:
        raise table.error(
            f"this is in {'fF' if letter == 'c' else 'pH'}, as on the kit's data sheet.", keys[0]
        )
    if not 0 <= (loss := table.number("loss", 0.0)) < 100:
        raise table.error("this is in GΩ/s, as on the kit's data sheet.", "loss")
    resistance = table.quantity("resistance", "ohm", Z0, Range(1, 1e3))
    return KitStandard(
        table.quantity("delay", "s", 0.0, Range(0, 1e-8)), loss * 1e9, tuple(terms or [resistance])
    )

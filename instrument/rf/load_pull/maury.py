"""Maury's layouts: .cst with waves, and the sweep plan .spl."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from instrument.common.names import listed
from instrument.errors import InputError
from instrument.rf.load_pull.data import LoadPull, checked, from_peak_waves, joined, numbers, on_50_ohm

UNTRIED = "This reader is untried on files from a real bench, so check a few of its figures."
_SUPPLIES = {"vin": "v1", "iin": "i1", "vout": "v2", "iout": "i2"}
_AGREEMENT = 0.05  # in Γ


def read_cst(text: str, path: Path) -> LoadPull:
    keys: dict[str, tuple[int, list[str]]] = {}
    names: list[str] = []
    rows: list[list[float]] | None = None
    blocks, references, apart = [], set[float](), 0.0
    for number, line in enumerate(text.lower().split("\n"), 1):
        words = line.split()
        if words == ["#begin"] and rows is None:
            rows = []
        elif words == ["#end"] and rows is not None:
            if rows:
                block, ohms, off = _cst_block(
                    dict(zip(names, np.array(rows).T, strict=True)), keys, path, number
                )
                blocks.append(block)
                references, apart = references | {ohms}, max(apart, off)
            rows = None
        elif words and rows is not None:
            rows.append(numbers(words, len(names), path, number))
        elif line.startswith("#frequency("):
            names = [_SUPPLIES.get(name, name) for name in re.sub(r"\((?:hz|v|a)\)", "", line[1:]).split()]
        elif line.startswith("#"):
            keys[line[1:].partition(":")[0].strip()] = number, line.partition(":")[2].split()
        elif words:
            raise InputError("it stands outside #BEGIN and #END.", path, f"line {number}")
    if rows is not None:
        raise InputError("its last block has no #END, so it was cut short.", path)
    against = listed([f"{ohms:g} Ω" for ohms in sorted(references)]) if references else ""
    notes = [
        f"Read as Maury's .cst: peak waves against {against}, with the load as a2/b2. It states no plane."
    ]
    if apart > _AGREEMENT:
        notes.append(f"Its GAMMALOAD lies up to {apart:.2f} from a2/b2. Check the reference impedance.")
    return checked(path, joined(blocks), [*notes, UNTRIED])


def _cst_block(
    table: dict[str, Any], keys: dict[str, tuple[int, list[str]]], path: Path, line: int
) -> tuple[dict[str, Any], float, float]:
    """Its columns, its reference impedance, and how far the stated load is from the waves'."""
    wanted = ["frequency", *(f"{part}[{wave}]" for wave in ("a1", "b1", "a2", "b2") for part in ("re", "im"))]
    needed = ("z0source", "z0load", "gammasource", "gammaload")
    if missing := [name for name in wanted if name not in table] + [key for key in needed if key not in keys]:
        raise InputError(f"the block that ends here lacks {listed(missing)}.", path, f"line {line}")
    near, far, source, load = (numbers(keys[k][1], 1 + k.startswith("g"), path, keys[k][0]) for k in needed)
    if near != far or far[0] <= 0:
        raise InputError(
            "Z0SOURCE and Z0LOAD must be equal, and above zero.", path, f"line {keys['z0load'][0]}"
        )
    fundamental = table["frequency"] < 1.5 * table["frequency"].min()
    table = {name: values[fundamental] for name, values in table.items()}
    waves = np.array([table[name] for name in wanted[1:]]).T.copy().view(complex)
    gammas = [size * np.exp(1j * np.radians(angle)) for size, angle in (source, load)]
    block = from_peak_waves(waves, gammas[0], far[0]) | {"frequency_hz": table["frequency"]}
    block |= {"output_voltage_v": table.get("v2", 0.0), "output_current_a": table.get("i2", 0.0)}
    block["input_dc_w"] = table.get("v1", 0.0) * table.get("i1", 0.0)
    return block, far[0], float(np.median(np.abs(block["load"] - on_50_ohm(gammas[1], far[0]))))


def read_spl(text: str, path: Path) -> LoadPull:
    tables: list[tuple[list[str], float, list[list[float]]]] = []
    hertz, inside, slots, planned = np.nan, False, 0, 0
    for number, line in enumerate(text.lower().split("\n"), 1):
        if not (words := line.partition("!")[0].split()):
            continue
        if found := re.fullmatch(r"freq = (\S+) ([kmg])hz", " ".join(words)):
            hertz, inside = (
                numbers([found[1]], 1, path, number)[0] * 1e3 ** ("kmg".index(found[2]) + 1),
                False,
            )
        elif words[0] == "valid":  # each Γ has one name and two columns
            names = [name + part for name in words for part in (("", " im") if "gamma_" in name else ("",))]
            tables.append((names, hertz, []))
            inside = True
        elif inside:
            slots += 1
            if words[0] != "0":
                tables[-1][2].append(numbers(words, len(tables[-1][0]), path, number))
        elif not tables and len(words) == 3 and re.fullmatch(r"[\d.]+ \d{1,9} \d{1,9}", " ".join(words)):
            planned += int(words[1]) * int(words[2])
    if slots < planned:
        raise InputError(
            f"it holds {slots} of the {planned} readings in its plan, so it was cut short.", path
        )
    blocks = []
    for names, hertz, rows in (each for each in tables if each[2]):
        table = dict(zip(names, np.array(rows).T, strict=True))
        if missing := [name for name in ("gamma_ld1", "pin_avail_dbm", "pout_dbm") if name not in table]:
            raise InputError(f"it has no column {listed(missing)}.", path)
        block = {
            "frequency_hz": hertz,
            "drive_dbm": table["pin_avail_dbm"],
            "output_power_dbm": table["pout_dbm"],
        }
        for side, name in (("load", "gamma_ld1"), ("source", "gamma_src1")):
            block |= {side: table[name] + 1j * table[f"{name} im"]} if name in table else {}
        block |= {
            "output_voltage_v": table.get("vout_v", 0.0),
            "output_current_a": table.get("iout_ma", 0.0) / 1e3,
        }
        block["input_dc_w"] = table.get("vin_v", 0.0) * table.get("iin_ma", 0.0) / 1e3
        blocks.append(block | ({"efficiency_pct": table["eff_%"]} if "eff_%" in table else {}))
    note = "Read as Maury's .spl. It states no plane and no reference impedance; Γ is taken against 50 Ω."
    return checked(path, joined(blocks), [note, UNTRIED])

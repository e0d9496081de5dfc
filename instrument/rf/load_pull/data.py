"""A load-pull as every reader gives it: one row a reading, against 50 Ω."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from instrument.common.arrays import Complexes, Reals
from instrument.common.names import quoted
from instrument.common.units import dbm, from_dbm, impedance, reflection
from instrument.errors import InputError

MOST_ROWS = 200_000
_SAME_SOURCE, _SAME_SUPPLY = 0.05, 0.25  # in Γ, and as a share of the voltage, which a feed may let sag
_DBM_SPAN = (-150.0, 90.0)
_MOST_EFFICIENCY_PCT = 105.0


@dataclass(frozen=True, eq=False)
class LoadPull:
    path: Path
    hertz: Reals  # NaN where the file states none
    load: Complexes
    # `drive_dbm`, `output_power_dbm` and `gain_db`; and what it has of the efficiencies and the supply.
    figures: Mapping[str, Reals]
    source: Complexes | None
    input_reflection: Complexes | None
    transmission: Complexes | None
    notes: tuple[str, ...]  # how it was read


def numbers(words: Sequence[str], count: int, path: Path, line: int) -> list[float]:
    if len(words) != count:
        raise InputError(f"it has {len(words)} values where {count} belong.", path, f"line {line}")
    try:
        found = list(map(float, words))
    except ValueError:
        found = [np.nan]
    if not np.isfinite(sum(found)):
        raise InputError(
            f"{quoted(' '.join(words))} holds something that is no number.", path, f"line {line}"
        )
    return found


def on_50_ohm(gamma: Any, ohms: float) -> Any:
    return gamma if ohms == 50 else reflection(impedance(gamma, ohms))


def from_peak_waves(waves: Complexes, source: Any, ohms: float) -> dict[str, Any]:
    """`waves` has the columns a1, b1, a2 and b2. They and `source` are against `ohms`."""
    a1, b1, a2, b2 = waves.T
    columns = {
        "load": on_50_ohm(a2 / b2, ohms),
        "source": on_50_ohm(source + 0 * a1, ohms),
        "drive_dbm": dbm(np.abs(a1 - source * b1) ** 2 / (2 * (1 - np.abs(source) ** 2))),
        "output_power_dbm": dbm((np.abs(b2) ** 2 - np.abs(a2) ** 2) / 2),
    }
    return columns | ({"input_reflection": b1 / a1, "transmission": b2 / a1} if ohms == 50 else {})


def joined(blocks: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """The columns that every block has. A single number stands for all of its block's rows."""
    keys = [key for key in (blocks[0] if blocks else ()) if all(key in block for block in blocks)]
    return {
        key: np.concatenate([np.broadcast_to(block[key], len(block["load"])) for block in blocks])
        for key in keys
    }


def checked(path: Path, columns: Mapping[str, Any], notes: Sequence[str]) -> LoadPull:
    """`columns` has the figures, and may have `input_dc_w`, `source`, and the two waves' ratios."""
    count, said = len(columns.get("load", ())), list(notes)
    if not 1 <= count <= MOST_ROWS:
        raise InputError(f"it holds {count} readings, and may hold from 1 to {MOST_ROWS}.", path)
    usable = (np.abs(columns["load"]) < 1) & np.isfinite(columns["drive_dbm"] + columns["output_power_dbm"])
    if usable.mean() < 0.5:
        raise InputError("most of its loads are not passive, or take no power. Check its columns.", path)
    if not usable.all():
        said.append(f"{(~usable).sum()} readings are left out: the load is not passive, or takes no power.")
    own = {key: np.broadcast_to(values, count)[usable] for key, values in columns.items()}
    figures = {key: own[key] for key in ("drive_dbm", "output_power_dbm")}
    for key, values in figures.items():
        if not _DBM_SPAN[0] < values.min() <= values.max() < _DBM_SPAN[1]:
            raise InputError(
                f"its {key} runs from {values.min():g} to {values.max():g}, which cannot be.", path
            )
    figures["gain_db"] = own["output_power_dbm"] - own["drive_dbm"]
    figures |= _supply_figures(own, path, said)
    hertz, source = own.get("frequency_hz", np.full(usable.sum(), np.nan)), own.get("source")
    if (hertz <= 0).any():
        raise InputError("a frequency in it is not above zero.", path)
    if source is not None:
        _, first, group = np.unique(hertz, return_index=True, return_inverse=True)
        if not (np.abs(source - source[first][group]).max() <= _SAME_SOURCE and np.abs(source).max() < 1):
            raise InputError("its source moves, or is not passive. Only a pull of the load is read.", path)
    if (volts := own.get("output_voltage_v")) is not None and np.ptp(volts) > _SAME_SUPPLY * np.abs(
        volts
    ).max():
        raise InputError(
            f"its supply runs from {volts.min():g} to {volts.max():g} V. Give one bias a file.", path
        )
    waves = own.get("input_reflection"), own.get("transmission")
    return LoadPull(path, hertz, own["load"], figures, source, *waves, tuple(said))


def _supply_figures(own: Mapping[str, Any], path: Path, said: list[str]) -> dict[str, Reals]:
    output_w, drive_w = from_dbm(own["output_power_dbm"]), from_dbm(own["drive_dbm"])
    supplied_w = np.abs(own.get("output_voltage_v", 0.0) * own.get("output_current_a", 0.0))
    found = {key: np.abs(own[key]) for key in ("output_current_a",) if np.any(own.get(key, 0.0))}
    found |= {key: own[key] for key in ("output_voltage_v",) if np.any(own.get(key, 0.0))}
    if "dc_efficiency_pct" in own:
        dc_w, how = 100 * output_w / own["dc_efficiency_pct"], "its drain efficiency"
    elif np.all(supplied_w > 0):
        dc_w, how = supplied_w + own.get("input_dc_w", 0.0), "its voltages and currents"
    elif "efficiency_pct" in own:
        dc_w, how = (
            100 * (output_w - drive_w) / own["efficiency_pct"],
            "its PAE, taken to be on available power",
        )
    else:
        said.append("It holds no efficiency.")
        return found
    drain = 100 * output_w / dc_w
    known = (drain > 0) & np.isfinite(drain)
    if not known.any() or drain[known].max() > _MOST_EFFICIENCY_PCT:
        raise InputError(f"by {how}, the efficiency is not within 0 to 100 %. Check the units.", path)
    dc_w = np.where(known, dc_w, np.nan)
    said.append(f"Efficiency is from {how}. PAE is output less available drive, over DC power.")
    return found | {
        "dc_efficiency_pct": 100 * output_w / dc_w,
        "efficiency_pct": 100 * (output_w - drive_w) / dc_w,
        "dissipation_w": dc_w + drive_w - output_w,  # at most: some of the drive is reflected
    }

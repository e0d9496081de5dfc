"""From a Touchstone file's rows to S and noise parameters against 50 Ω."""

import re

import numpy as np

from instrument.common.arrays import Complexes, Reals
from instrument.common.units import Z0
from instrument.rf.noise import NoiseParameters
from instrument.rf.touchstone_noise import noise_block
from instrument.rf.touchstone_ports import references, volts_and_amps
from instrument.rf.touchstone_text import UNITS, Row, Settings, Sheet

_NOISE_WIDTH = 5
# For each port, whether the matrix gives its voltage (from its current) rather than its current.
_GIVES_VOLTAGE = {"z": (True, True), "y": (False, False), "h": (True, False), "g": (False, True)}


def network(sheet: Sheet) -> tuple[Reals, Complexes, Reals, NoiseParameters | None]:
    """Frequencies and S, then the noise block's frequencies and parameters."""
    settings = sheet.settings or Settings()
    lines = sheet.rows.get("network data", [])
    if not lines:
        raise sheet.error("it holds no data.")
    ports = _ports(sheet, lines)
    triangle = ports == 2 and sheet.keywords.get("matrix format", "full") != "full"
    width = 7 if triangle else 1 + 2 * ports**2
    rows, noise_rows = _join_wrapped(sheet, lines, width), sheet.rows.get("noise data", [])
    while ports == 2 and not sheet.keywords and len(rows) > 1 and len(rows[-1].values) == _NOISE_WIDTH:
        noise_rows.append(rows.pop())
    noise_rows.sort()
    if len(noise_rows) == 1 and not sheet.keywords and noise_rows[0].values[0] > rows[-1].values[0]:
        rows.append(noise_rows.pop())  # not noise, but a row that was cut short
    _check_count(sheet, "number of frequencies", rows)
    _check_count(sheet, "number of noise frequencies", noise_rows)
    frequencies, table, kept = _table(sheet, rows, width, f"a {ports}-port row")
    with np.errstate(all="ignore"):
        values = _complex(sheet, table, [rows[n] for n in kept], settings.format)
        if triangle:
            values = values[:, [0, 1, 1, 2]]
        matrix = values.reshape(-1, ports, ports)
        if ports == 2 and not triangle and _order(sheet) == "21_12":
            matrix = matrix.swapaxes(1, 2)
        ohms, from_comments = references(sheet, settings, ports, len(rows))
        s = _to_s(sheet, matrix, settings.parameter, ohms[kept])
    if not noise_rows:
        return frequencies, s, np.empty(0), None
    if ports != 2:
        raise sheet.error("only a two-port can have noise data.", noise_rows[0].line)
    port = ohms[kept, 0]
    if not from_comments and port[0] != (option := settings.ohms[0] if settings.ohms else Z0):
        port = np.full_like(port, option)
        sheet.warnings.append(
            f"Γopt is taken against the option line's {option.real:g} Ω, not port 1's reference."
        )
    noise_hz, table, kept = _table(sheet, noise_rows, _NOISE_WIDTH, "a noise row")
    numbers = [noise_rows[n].line for n in kept]
    noise = noise_block(sheet, table, numbers, np.interp(noise_hz, frequencies, port))
    return frequencies, s, noise_hz if noise else np.empty(0), noise


def _ports(sheet: Sheet, lines: list[Row]) -> int:
    named = re.fullmatch(r"(?i)\.[syzhg](\d+)p", sheet.path.suffix)
    if "number of ports" in sheet.keywords:
        ports = int(sheet.keywords["number of ports"])
    elif named:
        ports = int(named[1])
    else:
        ports = 1 if len(lines[0].values) == 3 else 2
    if ports not in (1, 2):
        raise sheet.error(f"it has {ports} ports, and only one- and two-ports can be read.")
    return ports


def _order(sheet: Sheet) -> str:
    if "version" in sheet.keywords and "two-port data order" not in sheet.keywords:
        raise sheet.error("[Two-Port Data Order] is missing, so S21 cannot be told from S12.")
    return sheet.keywords.get("two-port data order", "21_12")


def _join_wrapped(sheet: Sheet, lines: list[Row], width: int) -> list[Row]:
    """A row may go on over several lines, until it is full."""
    rows: list[Row] = []
    for line in lines:
        is_noise = not sheet.keywords and len(line.values) == _NOISE_WIDTH  # never the rest of a short row
        if rows and not is_noise and len(rows[-1].values) + len(line.values) <= width:
            rows[-1].values.extend(line.values)
        else:
            rows.append(Row(line.line, list(line.values)))
    return rows


def _check_count(sheet: Sheet, keyword: str, rows: list[Row]) -> None:
    if (stated := int(sheet.keywords.get(keyword, len(rows)))) != len(rows):
        raise sheet.error(f"[{keyword.title()}] says {stated}, but there are {len(rows)}. Is it cut short?")


def _table(sheet: Sheet, rows: list[Row], width: int, what: str) -> tuple[Reals, Reals, list[int]]:
    """Frequencies in hertz, the other columns, and which rows they came from."""
    kept: list[int] = []
    for index, row in enumerate(rows):
        if len(row.values) != width:
            raise sheet.error(f"{what} has {width} numbers, but this has {len(row.values)}.", row.line)
        if not 0 <= row.values[0] < 1e15:
            raise sheet.error(f"{row.values[0]:g} is not a frequency.", row.line)
        if not index or row.values[0] > rows[index - 1].values[0]:
            kept.append(index)
        elif row.values != rows[index - 1].values:
            before = rows[index - 1].values[0]
            raise sheet.error(f"frequencies must rise, but {row.values[0]:g} follows {before:g}.", row.line)
    table = np.array([rows[index].values for index in kept])
    hertz = table[:, 0] * 10.0 ** UNITS[(sheet.settings or Settings()).unit]
    return np.array([float(f"{f:.15g}") for f in hertz]), table[:, 1:], kept


def _complex(sheet: Sheet, table: Reals, rows: list[Row], form: str) -> Complexes:
    first, second = table[:, 0::2], table[:, 1::2]
    if form == "ma" and (negative := (first < 0).any(axis=1)).any():
        cause = "a magnitude is negative. Should the option line say DB or RI?"
        raise sheet.error(cause, rows[int(negative.argmax())].line)
    if form == "ri":
        values = first + 1j * second
    else:
        values = (first if form == "ma" else 10 ** (first / 20)) * np.exp(1j * np.radians(second))
    if (absurd := ~(np.abs(values) < 1e30).all(axis=1)).any():
        raise sheet.error("a value is not finite.", rows[int(absurd.argmax())].line)
    return values


def _to_s(sheet: Sheet, matrix: Complexes, parameter: str, ohms: Complexes) -> Complexes:
    """Each column of `volts` and `amps` is one state of the network, whichever parameters describe it."""
    ports = matrix.shape[-1]
    if parameter == "s" and (ohms == Z0).all():
        return matrix.copy()
    one = np.eye(ports)
    if parameter == "s":
        volts, amps = one + matrix, one - matrix
    elif parameter in "hg" and ports != 2:
        raise sheet.error(f"{parameter.upper()} parameters need two ports.")
    else:
        gives_voltage = np.array(_GIVES_VOLTAGE[parameter][:ports])[:, None]
        volts, amps = np.where(gives_voltage, matrix, one), np.where(gives_voltage, one, matrix)
    if parameter == "s" or "version" not in sheet.keywords:  # version 2 gives ohms and siemens as they are
        volts, amps = volts_and_amps(volts + amps, volts - amps, ohms[:, :, None], sheet.waves)
    incident = volts + Z0 * amps
    if not (np.abs(np.linalg.det(incident)) > 1e-200).all():
        raise sheet.error("its data has no finite S-parameters against 50 Ω.")
    return (volts - Z0 * amps) @ np.linalg.inv(incident)

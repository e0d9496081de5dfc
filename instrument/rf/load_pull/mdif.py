"""AWR's load-pull MDIF with A/B waves: a header, a template of one record, then bare records."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from instrument.common.arrays import Complexes, Reals
from instrument.common.names import listed
from instrument.common.safe import one_line
from instrument.errors import InputError
from instrument.rf.load_pull.data import LoadPull, checked, from_peak_waves, joined, numbers

Lines = Iterator[tuple[int, list[str]]]
_WAVES = ("a1", "b1", "a2", "b2")
_SWEPT = ("ipower", "igammal1", "f1")


def read_mdif(text: str, path: Path) -> LoadPull:
    if not re.search(r"(?im)^\s*BEGIN<>\s+ABWAVES", text):
        raise InputError(
            "it has no block BEGIN<> ABWAVES. Of MDIF, only load-pulls with A/B waves are read.", path
        )
    lines = (
        (n, w) for n, line in enumerate(text.lower().split("\n"), 1) if (w := line.partition("!")[0].split())
    )
    header: dict[str, Any] = {}
    swept: list[str] = []
    template: list[list[tuple[str, int]]] = []
    records: list[dict[str, Any]] = []
    for number, words in lines:
        if words == ["begin", "header"]:
            names, swept, template = _names(_next(lines, path), path), [], []
            header = _row(_next(lines, path), names, path)
        elif words[0] == "var<>":
            swept.append(" ".join(words[1:]).partition("(")[0])
        elif words == ["begin<>", "abwaves"]:
            names, template = _names(_next(lines, path), path), []
            while (marks := _next(lines, path)[1]) != ["end<>"]:
                template.append([name for name, mark in zip(names, marks, strict=False) if mark == "v"])
        elif words != ["end"]:
            if not template:
                raise InputError("it is no part of a header or of a record.", path, f"line {number}")
            own = [(number, words), *(_next(lines, path) for _ in range(len(swept) + len(template) - 1))]
            shapes = [*([(name, 1)] for name in swept), *template]
            read = [_row(line, shape, path) for line, shape in zip(own, shapes, strict=True)]
            record = header | {key: x for each in read[: len(swept) + 1] for key, x in each.items()}
            if missing := [key for key in (*_WAVES, "f1", "z0", "gammas1") if key not in record]:
                raise InputError(f"its record and header lack {listed(missing)}.", path, f"line {number}")
            records.append(record)
    others = [name for name in swept if name not in _SWEPT]
    kept = [each for each in records if all(each.get(name) == records[0].get(name) for name in others)]
    references = {complex(each["z0"]) for each in kept}
    if len(references) != 1 or (ohms := references.pop()).imag or ohms.real <= 0:
        raise InputError("it needs records, and one real reference impedance above zero.", path)

    def column(key: str) -> Any:
        return np.array([each.get(key, 0.0) for each in kept])

    columns = from_peak_waves(np.array([column(key) for key in _WAVES]).T, column("gammas1"), ohms.real)
    columns |= {"frequency_hz": column("f1").real, "input_dc_w": (column("v1") * column("i1")).real}
    columns |= {"output_voltage_v": column("v2").real, "output_current_a": column("i2").real}
    notes = [f"Read as AWR's MDIF: peak waves against {ohms.real:g} Ω, with the load as a2/b2."]
    if others:
        notes.append(f"It also sweeps {listed(others)}. Only the first setting of those is used.")
    return checked(path, joined([columns]), notes)


def _next(lines: Lines, path: Path) -> tuple[int, list[str]]:
    if (line := next(lines, None)) is None:
        raise InputError("it ends in the middle of a block, so it was cut short.", path)
    return line


def _names(line: tuple[int, list[str]], path: Path) -> list[tuple[str, int]]:
    """Each with the number of columns that it takes: two for the complex type, (3)."""
    if not (found := re.findall(r"(\w{1,40})\((\d)\)", " ".join(line[1]))) or line[1][0][0] != "%":
        raise InputError("a line of names, starting with %, belongs here.", path, f"line {line[0]}")
    return [(name, 1 + (kind == "3")) for name, kind in found]


def _row(line: tuple[int, list[str]], names: list[tuple[str, int]], path: Path) -> dict[str, Any]:
    values = iter(numbers(line[1], sum(width for _, width in names), path, line[0]))
    return {
        name: complex(next(values), next(values)) if width == 2 else next(values) for name, width in names
    }


def mdif_text(
    hertz: float, source: complex, indices: Sequence[tuple[int, int]], waves: Complexes, dc: Reals, title: str
) -> str:
    """For each record: its drive's and its load's number, peak a1, b1, a2 and b2, and V1, I1, V2 and I2."""
    lines = [
        f"! {one_line(title).encode('ascii', 'replace').decode()}",
        "BEGIN HEADER",
        "% index(0) NHARM(0) Z0(3) GammaS1(3) F1(1)",
        f"1 1 50 0 {source.real:.9g} {source.imag:.9g} {hertz:.12g}",
        "END",
        "VAR<> iPower(0)",
        "VAR<> iGammaL1(0)",
        "BEGIN<> ABWAVES",
        "% harm(1) a1(3) b1(3) a2(3) b2(3) V1(1) I1(1) V2(1) I2(1)",
        "V V V V V V V V V",
        "END<>",
    ]
    for (drive, load), own, supplies in zip(indices, waves, dc, strict=True):
        values = [*(part for wave in own for part in (wave.real, wave.imag)), *supplies]
        lines += ["", str(drive), str(load), "1 " + " ".join(f"{value:.9g}" for value in values)]
    return "\n".join([*lines, ""])

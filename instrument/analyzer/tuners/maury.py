"""A Maury .tun file as a tuner's map.

The file holds the tuner alone, as rings: for each depth of a probe, a run of the carriage. A few
readings on the thru then find what lies between the tuner and the coaxial plane.
"""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.polynomial import chebyshev

from instrument.analyzer.tuners.map import TunerMap
from instrument.analyzer.tuners.model import TunerModel
from instrument.common.arrays import Complexes, Reals
from instrument.common.files import read_text
from instrument.common.number_style import NumberRows, NumberStyle
from instrument.common.quantities import format_quantity, parse_cell
from instrument.errors import InputError
from instrument.interface.bench import TunerInfo

ADAPTER_POINTS = 16
_HEADING = re.compile(
    r"freq[ ,]+(\d(?:[\d.,]*\d)?)[ ,.]*([kmg]?hz)[ ,]+(\d{1,6}(?:[.,]\d{3})?)[ ,]+positions"
)
_ROW = re.compile(r'[\s"]*[-+.,]*\d[-+.,;"\de\s]*')
_MOST_S = 1.5  # a passive tuner's, with room for error
_FREQUENCY_SLACK_HZ = 6e3  # the file gives five decimals of a gigahertz
_CARRIAGE_TERMS, _PROBE_TERMS = 24, 20  # of the Chebyshev series; heuristic
_LEAST_RING, _LEAST_RINGS = 8, 4


@dataclass
class Block:
    """One frequency. Each row of `s` is S11, S21, S12, S22."""

    frequency_hz: float
    line: int
    promised: int
    positions: list[tuple[int, ...]] = field(default_factory=list)
    s: list[list[complex]] = field(default_factory=list)


def read_tun(path: Path) -> list[Block]:
    blocks: list[Block] = []
    lines = read_text(path).lower().split("\n")
    written = NumberRows.of([line for line in lines if _ROW.fullmatch(line)])
    for number, line in enumerate(lines, 1):
        words = written.words(line) if line.strip(' \t;,"') else []
        try:
            if words[:1] == ["freq"] and (blocks or "positions" in line):  # else it is a title
                blocks.append(_block(line, number, blocks, written.style))
            elif blocks and words and len(blocks[-1].s) < len(blocks[-1].positions):
                pairs = np.reshape(_numbers(words, written.style, _MOST_S), (4, 2))
                if not (np.abs(pairs).max() < _MOST_S and np.abs(pairs[1]).max() > 0):
                    raise InputError("These are not a passive tuner's S-parameters.")
                blocks[-1].s.append((pairs @ [1, 1j]).tolist())
            elif blocks and words[:1] == ["position"]:
                steps = _numbers(words[1:], written.style)
                if not all(step.is_integer() for step in steps):
                    raise ValueError
                blocks[-1].positions.append(tuple(map(int, steps)))
        except ValueError:
            cause = "Expected a position in whole steps, or the eight numbers that follow one."
            raise InputError(cause, path, f"line {number}") from None
        except InputError as error:
            raise InputError(error.cause, path, f"line {number}") from None
    if not blocks:
        raise InputError("This is not a Maury tuner file: it has no 'Freq' line.", path)
    for block in blocks:
        if not block.promised == len(block.s) == len(block.positions):
            cause = f"This frequency promises {block.promised} positions and holds {len(block.s)}."
            raise InputError(cause, path, f"line {block.line}")
    return blocks


def _numbers(words: list[str], style: NumberStyle, most: float = math.inf) -> list[float]:
    return [style.number(word, most) if _ROW.fullmatch(word) else float(word) for word in words]


def _block(line: str, number: int, earlier: Sequence[Block], style: NumberStyle) -> Block:
    heading = _HEADING.match(re.sub(r'[\s;"]+', " ", line).strip())
    if not heading:
        raise InputError("Expected a heading such as 'Freq 2.01000 GHz, 648 positions'.")
    hertz = parse_cell(heading[1] + heading[2], "Hz", style=style)
    for other in earlier:
        if other.frequency_hz == hertz:
            raise InputError(f"This frequency stands at line {other.line} too. Are two files joined?")
    return Block(hertz, number, int(re.sub("[.,]", "", heading[3])))


def tables_for(tuner: TunerInfo, frequencies_hz: Sequence[float]) -> list[TunerMap] | None:
    """The tuner's own map at each frequency, never interpolated, or None where it has no file."""
    if tuner.map_file is None:
        return None
    path = Path(tuner.map_file)
    blocks, tables = read_tun(path), []
    for hertz in frequencies_hz:
        block = min(blocks, key=lambda each: abs(each.frequency_hz - hertz))
        if abs(block.frequency_hz - hertz) > _FREQUENCY_SLACK_HZ:
            raise InputError(
                f"The tuner was not characterised at {format_quantity(hertz, 'Hz')}; the nearest is "
                f"{format_quantity(block.frequency_hz, 'Hz')}. Leave the map out to have one measured.",
                path,
            )
        for position in block.positions:
            if len(position) != len(tuner.controls) or any(
                steps not in span for steps, span in zip(position, tuner.controls, strict=True)
            ):
                cause = f"Position {position} does not fit the tuner's axes in the bench file."
                raise InputError(cause, path, f"the block at line {block.line}")
        tables.append(table(block, path))
    return tables


def table(block: Block, path: Path) -> TunerMap:
    """The rings of the probe that has most, as a model that keeps both ports: `adapted` picks one."""
    from scipy.interpolate import CubicSpline

    rings: dict[tuple[int, ...], dict[int, list[complex]]] = defaultdict(dict)
    for position, s in zip(block.positions, block.s, strict=True):
        rings[position[1:]][position[0]] = s
    depths = [depth for depth, ring in rings.items() if len(ring) >= _LEAST_RING]
    families: dict[tuple[int, ...], list[tuple[int, ...]]] = defaultdict(list)
    for depth in sorted(depths):
        for probe in range(len(depth)):
            families[probe, *depth[:probe], *depth[probe + 1 :]].append(depth)
    (probe, *_), family = max(families.items(), key=lambda item: len(item[1]), default=((0,), []))
    if len(family) < _LEAST_RINGS:
        cause = f"A map needs {_LEAST_RINGS} or more depths of one probe, each with a run of the carriage."
        raise InputError(cause, path, f"line {block.line}")

    first, last = min(min(rings[d]) for d in family), max(max(rings[d]) for d in family)
    first = max(first, int(np.median([min(rings[depth]) for depth in family])))
    along, across = chebyshev.chebpts2(2 * _CARRIAGE_TERMS), chebyshev.chebpts2(2 * _PROBE_TERMS)
    grid = []
    for depth in family:
        steps = sorted(rings[depth])
        s11, s21, _, s22 = np.array([rings[depth][step] for step in steps]).T
        rows = np.column_stack([s21, s11, s22])
        grid.append(CubicSpline(steps, rows)(first + (along + 1) / 2 * (last - first)))
    # Depths count by their order: the rings are about evenly spaced in reflection, and not in steps.
    values = CubicSpline(np.linspace(-1, 1, len(family)), np.array(grid))(across)
    values = np.dstack([np.ones_like(values[..., 0]), values[..., 1:]]) / values[..., :1]
    to_along = np.linalg.pinv(chebyshev.chebvander(along, _CARRIAGE_TERMS - 1))
    to_across = np.linalg.pinv(chebyshev.chebvander(across, _PROBE_TERMS - 1))
    core = np.einsum("ia,jb,bak->ijk", to_along, to_across, values).reshape(-1, 3)
    series = (np.eye(_CARRIAGE_TERMS, dtype=complex), np.eye(_PROBE_TERMS, dtype=complex))
    knots: list[tuple[float, ...]] = [(float(steps),) for steps in family[0]]
    knots[probe] = _between([depth[probe] for depth in family])
    return TunerMap(TunerModel(series, core), ((float(first), float(last)), *knots), True, 0.0)


def _between(depths: list[int]) -> tuple[float, ...]:
    """Four knots for each of the file's, on a smooth curve that keeps their order."""
    from scipy.interpolate import PchipInterpolator

    curve = PchipInterpolator(range(len(depths)), depths)
    return tuple(curve(np.linspace(0, len(depths) - 1, 4 * len(depths) - 3)).tolist())


def adapted(bare: TunerMap, positions: Reals, reflections: Complexes, transmissions: Complexes) -> TunerMap:
    """The map at the coaxial plane. The file does not say which port faces the device, so both are tried."""
    maps = []
    for port in (1, 2):
        model = TunerModel(bare.model.series, bare.model.core[:, [0, port]])
        h, t = model.at(positions)
        # A fixed two-port before the plane turns H into (p + q·H)/(1 + r·H), and t into t/(1 + r·H).
        rows = np.column_stack([np.ones_like(h), h, -h * reflections])
        p, q, r = np.linalg.lstsq(rows, reflections, rcond=None)[0]
        ratios = transmissions * (1 + r * h) / t
        gain = np.abs(ratios).mean() * np.exp(1j * np.angle(ratios.sum()))
        model = replace(model, core=model.core @ np.array([[1, p], [r, q]]) / gain)
        misses = np.abs(model.at(positions)[0] - reflections)
        maps.append(replace(bare, model=model, error=float(np.sqrt(misses @ misses / (len(misses) - 3)))))
    return min(maps, key=lambda each: each.error)

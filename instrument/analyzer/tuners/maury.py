"""A Maury .tun or .tunx file as a tuner's map.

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

_HEADING = re.compile(
    r"freq[ ,]+(\d(?:[\d.,]*\d)?)[ ,.]*([kmg]?hz)[ ,]+(\d{1,6}(?:[.,]\d{3})?)[ ,]+positions"
)
_ROW = re.compile(r'[\s"]*[-+.,]*\d[-+.,;"\de\s]*')
_MOST_S = 1.5  # a passive tuner's, with room for error
_FREQUENCY_SLACK_HZ = 6e3  # the file gives five decimals of a gigahertz
_CARRIAGE_TERMS, _PROBE_TERMS = 24, 20  # of the Chebyshev series; heuristic
_BAND = re.compile(r"band \d+\W+.* to .*?(\d+) freqs\W+(\d+) positions")
_POSITION = re.compile(r"band (\d+)\W+posn \d+:(.*)")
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
    blocks, tables = (read_tunx if _is_tunx(path) else read_tun)(path), []
    for hertz in frequencies_hz:
        block = min(blocks, key=lambda each: abs(each.frequency_hz - hertz))
        if abs(block.frequency_hz - hertz) > _FREQUENCY_SLACK_HZ:
            raise InputError(
                f"The tuner was not characterised at {format_quantity(hertz, 'Hz')}; the nearest is "
                f"{format_quantity(block.frequency_hz, 'Hz')}. Leave the map out to have one measured.",
                path,
            )
        if tuner.unit == "polar":
            tables.append(_polar_table(block, tuner))
            continue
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
    for port in range(1, bare.model.core.shape[1]):
        model = TunerModel(bare.model.series, bare.model.core[:, [0, port]])
        h, t = model.at(positions)
        # A fixed two-port before the plane turns H into (p + q·H)/(1 + r·H), and t into t/(1 + r·H).
        rows = np.column_stack([np.ones_like(h), h, -h * reflections])
        p, q, r = np.linalg.lstsq(rows, reflections, rcond=None)[0]
        ratios = transmissions * (1 + r * h) / t
        gain = np.abs(ratios).mean() * np.exp(1j * np.angle(ratios.sum()))
        model = replace(model, core=model.core @ np.array([[1, p], [r, q]]) / gain)
        misses = np.abs(model.at(positions)[0] - reflections)
        error = max(float(np.sqrt(misses @ misses / (len(misses) - 3))), bare.error)
        maps.append(replace(bare, model=model, error=error))
    return min(maps, key=lambda each: each.error)


def facing(bare: TunerMap, port: int) -> TunerMap:
    """The map at one of the file's ports, where there is nothing to measure it with."""
    core = bare.model.core
    return replace(bare, model=replace(bare.model, core=core[:, [0, min(port, core.shape[1] - 1)]]))


def _polar_table(block: Block, tuner: TunerInfo) -> TunerMap:
    """For a tuner that its maker's program sets by |Γ| and angle. The file then gives only its loss."""

    def terms(gamma: Complexes) -> Reals:  # heuristic: the loss grows with the standing wave
        size = np.abs(gamma) ** 2
        plain = np.column_stack(
            [np.ones_like(size), gamma.real, gamma.imag, (gamma**2).real, (gamma**2).imag]
        )
        return np.hstack([plain, plain * (size / (1 - size))[:, None]])

    s = np.array(block.s)
    s = s[np.abs(s[:, 3 * (tuner.map_port - 1)]) <= tuner.controls[0].max + 0.03]
    known = s[:, 3 * (tuner.map_port - 1)]
    loss = np.linalg.lstsq(terms(known), (1 - np.abs(known) ** 2) / np.abs(s[:, 1]) ** 2, rcond=None)[0]
    nodes = [chebyshev.chebpts2(2 * count) for count in (_PROBE_TERMS, _CARRIAGE_TERMS)]
    size, degrees = (
        span.min + (x + 1) / 2 * (span.max - span.min) for span, x in zip(tuner.controls, nodes, strict=True)
    )
    gamma = np.outer(size, np.exp(1j * np.radians(degrees))).astype(complex)
    over_t = np.sqrt((terms(gamma.ravel()) @ loss).reshape(gamma.shape) / (1 - np.abs(gamma) ** 2))
    to_size, to_angle = (np.linalg.pinv(chebyshev.chebvander(x, len(x) // 2 - 1)) for x in nodes)
    core = np.einsum("ia,jb,abk->ijk", to_size, to_angle, np.dstack([over_t, gamma * over_t])).reshape(-1, 2)
    series = tuple(np.eye(len(x) // 2, dtype=complex) for x in nodes)
    return TunerMap(TunerModel(series, core), tuple((s.min, s.max) for s in tuner.controls), False, 0.0)


def _is_tunx(path: Path) -> bool:
    return "swept tuner file" in read_text(path)[:200].lower()


def read_tunx(path: Path) -> list[Block]:
    """It runs by position first: each has a row for every frequency, in GHz, magnitudes and degrees."""
    blocks: dict[float, Block] = {}
    position: tuple[int, ...] | None = None
    promised = 0
    for number, line in enumerate(read_text(path).lower().split("\n"), 1):
        text = " ".join(re.split(r'[\s;"]+', line)).strip(" ,")
        try:
            if band := _BAND.match(text):
                promised, position = int(band[2]), None
            elif heading := _POSITION.match(text):
                position = tuple(map(int, heading[2].replace(",", " ").split()))
            elif position is not None and text[:1].isdigit():
                # No number here has thousands, so a comma between spaces is a decimal one.
                words = text.replace(",", ".").split() if " " in text else text.split(",")
                gigahertz, *rest = map(float, words)
                sizes, degrees = np.reshape(rest, (4, 2)).T
                if not (
                    0 <= sizes.min() <= sizes.max() < 1.5
                    and sizes[1]
                    and np.isfinite(gigahertz + degrees).all()
                ):
                    raise InputError("These are not a passive tuner's S-parameters.", path, f"line {number}")
                block = blocks.setdefault(gigahertz, Block(gigahertz * 1e9, number, promised))
                block.positions.append(position)
                block.s.append((sizes * np.exp(1j * np.radians(degrees))).tolist())
        except ValueError:
            cause = (
                "Expected a position in whole steps, or a frequency and four magnitudes with their angles."
            )
            raise InputError(cause, path, f"line {number}") from None
    if not blocks:
        raise InputError("This Maury tuner file holds no positions.", path)
    for block in blocks.values():
        if len(block.s) < block.promised:
            cause = f"This frequency's band promises {block.promised} positions and holds {len(block.s)}."
            raise InputError(cause, path, f"line {block.line}")
    return list(blocks.values())

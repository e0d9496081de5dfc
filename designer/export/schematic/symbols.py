"""The symbols. Points are x + jy in grid steps, with y upward; a two-pin part lies along x."""

from dataclasses import dataclass, replace

import numpy as np

from designer.device.load import Device
from instrument.common.safe import one_line
from instrument.interface.limits import DeviceType

Stroke = tuple[complex, ...]


@dataclass(frozen=True)
class Symbol:
    name: str
    pins: tuple[complex, ...]  # a transistor's: collector, base, emitter, and any held pins
    strokes: tuple[Stroke, ...]
    solids: tuple[Stroke, ...] = ()
    pin_names: tuple[str, ...] = ()


def _arc(centre: complex, radius: float, start: float = 0.0, end: float = 360.0) -> Stroke:
    angles = np.radians(np.linspace(start, end, 1 + max(8, round(abs(end - start) / 12))))
    return tuple(np.round(centre + radius * np.exp(1j * angles), 3).tolist())


def _box(half: complex) -> Stroke:
    return half, -half.conjugate(), -half, half.conjugate(), half


def _arrow(start: complex, tip: complex) -> Stroke:
    way = (tip - start) / abs(tip - start)
    return tip, tip - way * (0.5 + 0.18j), tip - way * (0.5 - 0.18j), tip


def _two_pin(name: str, half: float, *strokes: Stroke, solids: tuple[Stroke, ...] = ()) -> Symbol:
    return Symbol(name, (-2, 2), ((-2, -half), (half, 2), *strokes), solids)


def _bipolar(name: str, outward: bool) -> Symbol:
    inner, outer = -0.9 - 0.3j, -0.9j
    strokes = (-2, -0.9), (-0.9 - 0.75j, -0.9 + 0.75j), (-0.9 + 0.3j, 0.9j, 2j), (inner, outer, -2j), _CASE
    arrow = _arrow(inner, outer) if outward else _arrow(outer, inner)
    return Symbol(name, _THREE_PINS, strokes, (arrow,), ("C", "B", "E"))


def _fet(name: str, n_channel: bool, insulated: bool, plates: tuple[Stroke, ...] = ()) -> Symbol:
    strokes: tuple[Stroke, ...] = (-0.7 + 0.55j, 0.55j, 2j), (-0.7 - 0.55j, -0.55j, -2j), _CASE
    strokes += ((-0.7 - 0.8j, -0.7 + 0.8j),)
    if insulated:
        strokes += (-2, -1), *(plates or [(-1 - 0.6j, -1 + 0.6j)])
        ends = -0.7 - 0.55j, -0.55j
    else:
        strokes += ((-2, -0.7),)
        ends = -1.4, -0.7
    return Symbol(name, _THREE_PINS, strokes, (_arrow(*ends[:: 1 if n_channel else -1]),), ("D", "G", "S"))


_THREE_PINS = (2j, -2, -2j)
_CASE = _arc(-0.4, 1.2)
_ZIGZAG = (-1.2, *(-1 + 0.4 * n + 0.35j * (-1) ** n for n in range(6)), 1.2)
_TURNS = (_arc(-0.9 + 0.6 * n, 0.3, 180, 0) for n in range(4))
_PLATES = (-0.2 - 0.65j, -0.2 + 0.65j), (0.2 - 0.65j, 0.2 + 0.65j)
_ANODE = (-0.5 + 0.5j, 0.2, -0.5 - 0.5j, -0.5 + 0.5j)
SYMBOLS = {
    symbol.name: symbol
    for symbol in (
        _two_pin("resistor", 1.2, _ZIGZAG),
        _two_pin("inductor", 1.2, *_TURNS),
        _two_pin("capacitor", 0.2, *_PLATES),
        _two_pin("line", 1.4, solids=(_box(1.4 + 0.25j),)),
        _two_pin("lead", 0.5, _arc(0, 0.5), solids=(_arc(0, 0.2),)),
        _two_pin("varactor", 0.5, _ANODE, (0.2 - 0.5j, 0.2 + 0.5j), (0.5 - 0.5j, 0.5 + 0.5j)),
        _two_pin("part", 1.2, _box(1.2 + 0.5j)),
        Symbol("stub", (-2,), ((-2, -1.4),), (_box(1.4 + 0.25j),)),
        _bipolar("npn", True),
        _bipolar("pnp", False),
        _fet("n_depletion_fet", True, False),
        _fet("p_depletion_fet", False, False),
        _fet("n_enhancement_fet", True, True),
        _fet("p_enhancement_fet", False, True),
        # Of a file that does not say what kind of transistor it describes.
        Symbol(
            "device", _THREE_PINS, ((-2, -1.6), (1.13j, 2j), (-1.13j, -2j), _CASE), (), ("out", "in", "com")
        ),
        Symbol(
            "ground",
            (0,),
            ((0, -0.6j), *((-w - y * 1j, w - y * 1j) for w, y in ((0.6, 0.6), (0.38, 0.85), (0.15, 1.1)))),
        ),
        Symbol("supply", (0,), ((0, 0.9j), (-0.35 + 0.4j, 0.9j, 0.35 + 0.4j))),
        Symbol("terminal", (0,), ((0, -0.7), _arc(-1, 0.3))),
        Symbol("connector", (0, -1 - 1j), ((0, -0.8), _arc(-1, 0.2), _arc(-1, 0.55), (-1 - 0.55j, -1 - 1j))),
        Symbol(
            "header_2",
            (0, -1j),
            ((0, -1), (-1j, -1 - 1j), (-1 + 0.5j, -2 + 0.5j, -2 - 1.5j, -1 - 1.5j, -1 + 0.5j)),
        ),
    )
}


def transistor_symbol(device: Device | None) -> Symbol:
    if device is None or device.type is None:
        return SYMBOLS["device"]
    if device.type in (DeviceType.NPN, DeviceType.PNP):
        plain = SYMBOLS[device.type.name.lower()]
    else:
        plain = SYMBOLS[f"{'n' if device.polarity > 0 else 'p'}_{device.type.name.lower()}"]
    return _with_held_pins(plain, device) if device.held_pins else plain


def _with_held_pins(plain: Symbol, device: Device) -> Symbol:
    """A second gate is drawn as one. Any other pin ends at the case, under the card's name for it."""
    pins = (-2 + 2j, *(-2 * n - 2j for n in range(1, len(device.held_pins))))
    names = (*plain.pin_names, *(one_line(pin)[:6].upper() for pin in device.held_pins))
    leads: list[Stroke] = [(pin, pin.real + 0.6j * np.sign(pin.imag)) for pin in pins]
    if device.has_second_gate:
        plates = (-1 - 0.6j, -1 + 0.15j), (-1 + 0.35j, -1 + 0.8j)
        plain = _fet(plain.name, device.polarity > 0, True, plates)
        names = ("D", "G1", "S", "G2", *names[4:])
    for n, lead in enumerate(leads):
        leads[n] += (lead[1].imag * 1j - (1.0 if device.has_second_gate and not n else 1.44),)
    return replace(
        plain,
        name=f"{plain.name}_{3 + len(pins)}_pins",
        pins=(*plain.pins, *pins),
        strokes=(*plain.strokes, *leads),
        pin_names=names,
    )

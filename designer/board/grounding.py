"""The vias that ground a pad, and what they and the copper up to them are in the circuit."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from designer.board.artwork import CLEARANCE, Artwork, Via
from designer.board.copper import VIA_PAD, VIA_PITCH, Copper
from designer.board.footprints import Pad, box_at, meet
from designer.board.package import Exit

_VIA_SETBACK = 0.15  # from a pad's edge to its vias' rings, which keeps solder out of them
_MOST_VIAS = 4


class Grounding(NamedTuple):
    art: Artwork
    henries: float  # to the ground plane
    farads: float  # across them


def via_row(copper: Copper, start: complex, edge: complex, way: complex, width: float, net: str) -> Grounding:
    """A row of them past a pad's `edge`, as seen from `start`."""
    count = int(np.clip(width / VIA_PITCH + 0.5, 2, _MOST_VIAS))
    row, land = edge + way * (_VIA_SETBACK + VIA_PAD / 2), VIA_PITCH * (count - 1) + VIA_PAD
    art = Artwork([Via(row + 1j * way * VIA_PITCH * (n - (count - 1) / 2), net) for n in range(count)])
    neck = edge + way * _VIA_SETBACK
    art.strip(net, edge, neck, width)
    art.strip(net, neck, neck + way * VIA_PAD, max(land, width))
    pieces = (land, VIA_PAD / 2), (width, abs(neck - start))
    return Grounding(art, *_shorted(copper, copper.via_henries(count), pieces))


def under_the_body(copper: Copper, commons: Sequence[Exit], pads: Sequence[Pad], net: str) -> list[Grounding]:
    """For each of two common pads that lie across from each other: its way to a row of vias between them.

    The row also screens the input's pad from the output's. Empty where it has no room among the `pads`.
    """
    if len(commons) != 2 or any(pad.drill for pad in pads):
        return []
    middle, across = (commons[0].pad.at + commons[1].pad.at) / 2, commons[0].pad.at - commons[1].pad.at
    span = abs(across.imag)
    count = 1 + int(span / VIA_PITCH)
    row = Artwork([Via(middle + 1j * span * (n / max(count - 1, 1) - 0.5), net) for n in range(count)])
    row.strip(net, middle - 0.5j * (span + VIA_PAD), middle + 0.5j * (span + VIA_PAD), VIA_PAD)
    found, run = list[Grounding](), abs(across.real) / 2
    for exit in commons:
        start, width = exit.pad.at, abs(exit.pad.size.imag)
        art = Artwork([] if found else list(row.items))
        art.strip(net, start, start + np.sign((middle - start).real) * (run + VIA_PAD / 2), width)
        pieces = (width, VIA_PAD / 2), (width, run - VIA_PAD / 2)
        found.append(Grounding(art, *_shorted(copper, 2 * copper.via_henries(count), pieces)))
    own = {exit.pad.number for exit in commons}
    others = [box_at(pad.at, pad.size, CLEARANCE) for pad in pads if pad.number not in own]
    crowded = any(meet(box, other) for each in found for box, _ in each.art.copper() for other in others)
    in_a_pad = any(meet(via.box, box_at(pad.at, pad.size)) for via in row.of(Via) for pad in pads)
    return [] if crowded or in_a_pad else found


def _shorted(copper: Copper, henries: float, pieces: Sequence[tuple[float, float]]) -> tuple[float, float]:
    """Henries and farads of strips, each a width and a length, from the middle of the vias' land outward.

    The voltage falls toward the vias with the inductance that is left, and copper stores energy by its
    square. A shorted line so shows a third of its capacitance.
    """
    stored = copper.farads(*pieces[0]) * henries**2  # the land's far half
    for piece in pieces:
        below, henries = henries, henries + copper.henries(*piece)
        stored += copper.farads(*piece) * (below**2 + below * henries + henries**2) / 3
    return henries, stored / henries**2

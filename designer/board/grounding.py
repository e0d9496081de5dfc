"""The vias that ground a pad, and what they and the copper up to them are in the circuit."""

from typing import NamedTuple

import numpy as np

from designer.board.artwork import Artwork, Via
from designer.board.copper import VIA_PAD, VIA_PITCH, Copper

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
    # The voltage falls toward the vias with the inductance that is left, and each piece of copper stores
    # energy by its square. A shorted line so shows a third of its capacitance.
    henries = copper.via_henries(count)
    stored = copper.farads(land, VIA_PAD / 2) * henries**2
    for piece in ((land, VIA_PAD / 2), (width, abs(neck - start))):
        below, henries = henries, henries + copper.henries(*piece)
        stored += copper.farads(*piece) * (below**2 + below * henries + henries**2) / 3
    return Grounding(art, henries, stored / henries**2)

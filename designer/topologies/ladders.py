"""The matching ladders that synthesis chooses among, with their DC blocks and bias feeds.

A layout is spelt from the device outwards:

    L C   series inductor, capacitor        T   series line
    l c   shunt inductor, capacitor         O   open stub
    F     bias feed, as part of the match   K W the same as a plain choke: a line or a coil, and a coil
    B     a plain DC block                  R   no choke: the bias resistor meets the signal's path

The feed always lies on the device's side of the first series capacitor, which blocks its DC.
"""

from dataclasses import dataclass, field, replace
from itertools import pairwise, product

import numpy as np

from designer.circuit.graph import Component, Role
from designer.circuit.parts import LONGEST_LINE_M, PartLibrary
from designer.topologies.wiring import Branch, feed, series, shunt, stub

_MICROSTRIP = {
    2: ("TFC", "KTOB", "TKOB"),
    3: ("TFTC", "TTFC", "TOTKB", "TKTOB", "KTCO"),
    4: ("TFCTO", "TOTFC", "TOTOKB"),
    5: ("TOTOTFC", "TTOTFC"),
    6: ("TOTOTOKB",),
}
# Where stubs would be too long for a board, chip capacitors and a wound choke stand in.
_LOADED_LINES = {2: ("TFC", "TKcB"), 3: ("TFCc", "TFCl", "TcTFC"), 4: ("TcTcKB", "TFCTc")}
_SHORTEST_USEFUL_DEG = 20.0  # where the longest line is less than this, coils take the place of lines
_AMPS_PER_SQUARE_METRE = 6e7  # 2 A in a millimetre of 35 µm copper


def _lumped_layouts(count: int) -> list[str]:
    """Ladders of alternating series and shunt parts. Long ones are low-pass, high-pass or half each."""
    found = []
    for first_series, inductive in product((True, False), product((True, False), repeat=count)):
        in_series = [(place % 2 == 0) == first_series for place in range(count)]
        low_pass = [coil == path for coil, path in zip(inductive, in_series, strict=True)]
        if count < 4 or sum(a != b for a, b in pairwise(low_pass)) <= 1:
            found.append(
                "".join("clCL"[2 * path + coil] for coil, path in zip(inductive, in_series, strict=True))
            )
    return list(dict.fromkeys(found))


def _with_bias(core: str) -> str | None:
    """The ladder with a feed and a block; None where two shunt inductors would short the bias."""
    inner, block, outer = core.partition("C")
    if inner.count("l") > 1:
        return None
    return (inner.replace("l", "F") if "l" in inner else "K" + inner) + (block or "B") + outer


def uses_lines(library: PartLibrary) -> bool:
    longest_deg = 360 * LONGEST_LINE_M / library.wavelength_m
    return library.options.technology == "microstrip" and longest_deg >= _SHORTEST_USEFUL_DEG


def uses_stubs(library: PartLibrary) -> bool:
    return uses_lines(library) and library.wavelength_m / 4 <= LONGEST_LINE_M


@dataclass(frozen=True)
class LadderFactory:
    """Makes the networks for one side of a device."""

    library: PartLibrary
    ohms: float  # the size of the impedance that the device wants to see
    spare_dc_ohm: float = 0.0  # resistance that the bias can bear in its path
    dc_amps: float = 0.0
    dc_load_ohm: float = np.inf  # the bias voltage over its current
    biased: bool = True  # without bias, a network has no feed and no block
    _made: dict[tuple[str, str], list[Branch]] = field(default_factory=dict, init=False, compare=False)

    @property
    def _widening(self) -> float:
        """The middle of the band over its lower edge, where chokes and blocks must still work."""
        return self.library.hertz / self.library.band_hz[0]

    def layouts(self, count: int) -> list[str]:
        """Those with this many matching elements."""
        if uses_lines(self.library) and count:
            known = _MICROSTRIP if uses_stubs(self.library) else _LOADED_LINES
            found = known.get(count, known[2] if count == self.library.options.max_elements == 1 else ())
            bare = str.maketrans("", "", "FKBC")
            return list(dict.fromkeys(found if self.biased else (each.translate(bare) for each in found)))
        cores = _lumped_layouts(count)
        if not self.biased:
            return [core for core in cores if core and not core.islower()]  # a path needs a part in it
        return [layout for layout in map(_with_bias, cores) if layout]

    def branches(self, layout: str, site: str) -> list[Branch]:
        """From the connector inward, with values that are only a start for a fit."""
        if (layout, site) not in self._made:
            first_block = next((place for place, letter in enumerate(layout) if letter in "CB"), -1)
            self._made[layout, site] = [
                self._branch(letter, f"{site} {layout} {place}", site, place <= first_block and self.biased)
                for place, letter in enumerate(layout)
            ]
        return self._made[layout, site][::-1]

    def _branch(self, letter: str, key: str, site: str, carries_dc: bool) -> Branch:
        library, port_ohms = self.library, self.library.options.connector_impedance
        middle = float(np.sqrt(port_ohms * self.ohms))
        if letter == "R":
            return feed()
        if letter in "FKW":
            choke = series(self._choke(letter)).keyed(key if letter == "F" else f"{site} choke {letter}")
            ohms = 4.0 / self._widening
            bypass = library.capacitor(ohms, Role.BYPASS, (0.3 * ohms, 25.0))
            return feed(choke, shunt(bypass).keyed(f"{site} bypass"))
        if letter == "B":
            ohms = 4.0 / self._widening
            return series(library.capacitor(ohms, Role.BLOCK, (0.4 * ohms, 15.0))).keyed(f"{site} block")
        if letter == "C":
            branch = series(library.capacitor(middle, Role.MATCHING_BLOCK if carries_dc else Role.MATCHING))
        elif letter == "T":
            line = library.line(middle, 35.0)
            branch = series(self._carrying(line) if carries_dc else line)
        elif letter == "O":
            branch = stub(library.line(port_ohms, 35.0, span=(5.0, 78.0)))
        else:
            part = library.inductor(middle) if letter in "Ll" else library.capacitor(1.5 * middle)
            branch = series(part) if letter == "L" else shunt(part)
        return branch.keyed(key)

    def _choke(self, letter: str) -> Component:
        plain = letter != "F"
        role = Role.FEED if plain else Role.MATCHING_FEED
        if uses_stubs(self.library) and letter != "W":
            span = (55.0, 110.0) if plain else (6.0, 110.0)
            return self._carrying(self.library.line(100.0, 85.0 if plain else 40.0, role, span))
        largest = min(600.0, 8 * self.dc_load_ohm) * self._widening
        if plain:
            start = min(6 * self.ohms * self._widening, largest)
            return self.library.inductor(start, role, (min(2 * self.ohms, largest), largest))
        return self.library.inductor(1.5 * self.ohms, role, (1.0, largest))

    def _carrying(self, line: Component) -> Component:
        """The line, kept wide enough for the bias current."""
        narrowest, widest = self.library.widths
        needed = self.dc_amps / _AMPS_PER_SQUARE_METRE / self.library.board.thickness
        least = min(max(narrowest, needed), widest)
        return replace(line, width_m=max(line.width_m, least), width_bounds=(least, widest))

    def decoupling(self, site: str) -> Branch:
        """Behind the bypass, where no bias resistor is: it loads the device below the band.

        Where the bias cannot bear the resistor, an inductor takes the DC past it. All time constants
        stay within some tens of cycles.
        """
        library, role = self.library, Role.DECOUPLING
        if self.spare_dc_ohm >= 15:
            parts = [library.resistor(33.0, role, (3.0, min(self.spare_dc_ohm, 500.0)))]
        else:
            reactance = 15 * min(50.0, self.dc_load_ohm / 2)
            choke = library.fixed(library.inductor(reactance, role, (1.0, reactance)))
            parts = [library.resistor(reactance / 30, role, (reactance / 100, 300.0)), choke]
        return series(*parts).keyed(f"{site} decoupling")

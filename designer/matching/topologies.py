"""The ladders that the search chooses among, with their DC blocks, bias feeds and damping.

A layout is spelt from the device outwards:

    L C   series inductor, capacitor        T   series line
    l c   shunt inductor, capacitor         O   open stub
    F     bias feed, as part of the match   K B the same as a plain choke, and a plain DC block

The feed always lies on the device's side of the first series capacitor, which blocks its DC.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise, product

import numpy as np

from designer.circuit import microstrip
from designer.matching.network import Branch, Network, feed, series, shunt, stub
from designer.matching.parts import Component, Kit
from instrument.common.units import Z0

DAMPING = "damping"
_MICROSTRIP = {
    2: ("TFC",),
    3: ("TKOB", "TFTC", "TTFC", "TOTKB", "TKTOB"),
    4: ("TFCTO", "TOTFC", "TOTOKB"),
    5: ("TOTOTFC", "TTOTFC"),
    6: ("TOTOTOKB",),
}
# Where stubs would be too long for a board, chip capacitors and a wound choke stand in.
_LOADED_LINES = {2: ("TFC", "TKcB"), 3: ("TFCc", "TFCl", "TcTFC"), 4: ("TcTcKB", "TFCTc")}
_LONGEST_STUB_M = 0.08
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
    return found


def _with_bias(core: str) -> str | None:
    """The ladder with a feed and a block; None where two shunt inductors would short the bias."""
    inner, block, outer = core.partition("C")
    if inner.count("l") > 1:
        return None
    return (inner.replace("l", "F") if "l" in inner else "K" + inner) + (block or "B") + outer


@dataclass(frozen=True)
class Blueprint:
    """Makes the networks for one side of a device."""

    kit: Kit
    ohms: float = Z0  # the size of the impedance that the device wants to see
    spare_dc_ohm: float = 0.0  # resistance that the bias can bear in its path
    dc_amps: float = 0.0
    dc_load_ohm: float = np.inf  # the bias voltage over its current
    biased: bool = True  # without bias, a network has no feed and no block
    decoupled: bool = False  # whether bias resistors already load the feed at low frequencies

    @property
    def _loaded_lines(self) -> bool:
        return microstrip.wavelength(self.kit.board, self.kit.widths[0], self.kit.hertz) / 4 > _LONGEST_STUB_M

    def layouts(self, count: int) -> list[str]:
        """Those with this many matching elements."""
        if self.kit.options.technology == "microstrip":
            known = _LOADED_LINES if self._loaded_lines else _MICROSTRIP
            found = known.get(count, known[2] if count == self.kit.options.max_elements == 1 else ())
            bare = str.maketrans("", "", "FKBC")
            return list(dict.fromkeys(found if self.biased else (each.translate(bare) for each in found)))
        cores = _lumped_layouts(count)
        if not self.biased:
            return [core for core in cores if not core.islower()]  # a path needs a part in it
        return [layout for layout in map(_with_bias, cores) if layout]

    def network(self, layout: str) -> Network:
        """With values that are only a start for a fit."""
        first_block = next((place for place, letter in enumerate(layout) if letter in "CB"), None)
        branches = [
            self._branch(letter, carries_dc=first_block is not None and place <= first_block and self.biased)
            for place, letter in enumerate(layout)
        ]
        return Network(tuple(reversed(branches)))

    def _branch(self, letter: str, carries_dc: bool) -> Branch:
        kit, middle = self.kit, float(np.sqrt(Z0 * self.ohms))
        if letter in "FK":
            return feed(series(self._choke(letter == "K")), *self.decoupling())
        if letter == "B":
            return series(kit.capacitor(4.0, "DC block", (1.5, 15.0)))
        if letter == "C":
            return series(kit.capacitor(middle, "matching, DC block" if carries_dc else "matching"))
        if letter == "T":
            line = kit.line(middle, 35.0)
            return series(self._carrying(line) if carries_dc else line)
        if letter == "O":
            return stub(kit.line(Z0, 35.0, span=(5.0, 78.0)))
        part = kit.inductor(middle) if letter in "Ll" else kit.capacitor(1.5 * middle)
        return series(part) if letter == "L" else shunt(part)

    def _choke(self, plain: bool) -> Component:
        role = "bias feed" if plain else "matching, bias feed"
        if self.kit.options.technology == "microstrip" and not self._loaded_lines:
            span = (55.0, 110.0) if plain else (6.0, 110.0)
            return self._carrying(self.kit.line(100.0, 85.0 if plain else 40.0, role, span))
        largest = min(600.0, 8 * self.dc_load_ohm)
        if plain:
            return self.kit.inductor(6 * self.ohms, role, (min(2 * self.ohms, largest), largest))
        return self.kit.inductor(1.5 * self.ohms, role, (1.0, largest))

    def _carrying(self, line: Component) -> Component:
        """The line, kept wide enough for the bias current."""
        narrowest, widest = self.kit.widths
        least = min(max(narrowest, self.dc_amps / _AMPS_PER_SQUARE_METRE / self.kit.board.thickness), widest)
        return replace(line, width_m=max(line.width_m, least), width_bounds=(least, widest))

    def decoupling(self) -> tuple[Branch, ...]:
        """A bypass for the band, then a resistor that loads the device below it.

        Where the bias cannot bear the resistor, an inductor takes the DC past it. All time constants
        stay within some tens of cycles.
        """
        kit = self.kit
        bypass = shunt(kit.capacitor(4.0, "bypass", (1.5, 25.0)))
        if self.decoupled:
            return (bypass,)
        if self.spare_dc_ohm >= 15:
            return bypass, series(kit.resistor(33.0, "decoupling", (3.0, min(self.spare_dc_ohm, 500.0))))
        reactance = 15 * min(Z0, self.dc_load_ohm / 2)
        choke = kit.fixed("inductor", kit.inductor(reactance, span=(1.0, reactance)).value, "decoupling")
        return bypass, series(kit.resistor(reactance / 30, "decoupling", (reactance / 100, 300.0)), choke)

    def dampers(self) -> dict[str, Callable[[Network], Network]]:
        """Ways to add loss at frequencies where the device would oscillate, each under its name."""
        kit, z = self.kit, self.ohms

        def r(ohms: float, most: float = 3000.0) -> Component:
            return kit.resistor(ohms, DAMPING, (0.5, most))

        def coil(ohms: float) -> Component:
            return kit.inductor(ohms, DAMPING)

        def cap(ohms: float) -> Component:
            return kit.capacitor(ohms, DAMPING, (1.5, 3000.0))

        ways: dict[str, Callable[[Network], Network]] = {
            "shunt R+C": _at_device(shunt(r(z), cap(8 * z))),
            "series R∥L": _at_device(series(r(z / 2, 500.0), coil(z / 8))),
            "R across the feed": _across_choke(r(8 * z)),
            "shunt R+L+C": _at_device(shunt(r(2 * z), coil(4 * z), cap(2.0))),
            "R+C behind the feed": _behind_choke(
                shunt(r(z / 2, 200.0), kit.capacitor(0.5, DAMPING, (0.2, 5.0)))
            ),
        }
        if self.spare_dc_ohm >= 1:
            ways["series R"] = _at_device(series(r(z / 12, self.spare_dc_ohm)))
        if self.spare_dc_ohm >= 10:
            ways["series R∥C"] = _at_device(series(r(z / 2, min(self.spare_dc_ohm, 500.0)), cap(z / 6)))
        return ways

    def filters(self) -> dict[str, Callable[[Network], Network]]:
        """Ways to keep harmonics from the connector, each under its name."""
        kit, role = self.kit, "harmonic filter"
        if kit.options.technology == "microstrip" and not self._loaded_lines:
            traps = [stub(kit.line(70.0, degrees, role, (15.0, 55.0))) for degrees in (45.0, 30.0)]
            low_pass = (traps[0], series(kit.line(80.0, 40.0, role)), traps[1])
            return {"low-pass": _at_connector(*low_pass), "trap": _at_connector(traps[0], low_pass[1])}
        side, middle = shunt(kit.capacitor(60.0, role)), series(kit.inductor(48.0, role))
        trap = shunt(kit.inductor(40.0, role), kit.capacitor(170.0, role))
        return {"low-pass": _at_connector(side, middle, side), "trap": _at_connector(trap)}


def _at_connector(*branches: Branch) -> Callable[[Network], Network]:
    return lambda network: Network((*branches, *network.branches))


def _at_device(branch: Branch) -> Callable[[Network], Network]:
    return lambda network: Network((*network.branches, branch))


def _across_choke(resistor: Component) -> Callable[[Network], Network]:
    def add(network: Network) -> Network:
        ladder = network.feed.ladder if network.feed else ()
        if not ladder or ladder[0].parts[0].kind == "line":
            return network
        return network.with_feed([series(*ladder[0].parts, resistor), *ladder[1:]])

    return add


def _behind_choke(branch: Branch) -> Callable[[Network], Network]:
    def add(network: Network) -> Network:
        ladder = network.feed.ladder if network.feed else ()
        return network.with_feed([*ladder[:2], branch, *ladder[2:]])

    return add

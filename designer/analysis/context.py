"""What every analysis of one design shares: the scenario, the transistor, the parts and the targets."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from designer.analysis.targets import BenchTargets, spread_out
from designer.board.plan import board_plan
from designer.circuit.parts import PartLibrary
from designer.device.load import Device
from designer.device.transistor import CardTransistor, Terminals
from designer.device.transistor_choice import transistor_for
from designer.scenario.figures import FIGURES, LINEARITY
from designer.scenario.model import Scenario
from designer.scenario.spec import Bound, SpecLine, bounds_of
from instrument.common.arrays import Reals
from instrument.common.units import T0, ZERO_CELSIUS, from_dbm

_CHECKED_POINTS = 25  # across a band, at least
_WIDEST_STEP = 1.5  # between two frequencies of a list that still belong to one band


@dataclass(frozen=True)
class Corner:
    """None is the scenario's own temperature."""

    celsius: float | None = None
    beta_scale: float = 1.0


NOMINAL = Corner()


class Context:
    def __init__(self, scenario: Scenario, device: Device, targets: BenchTargets | None) -> None:
        """Without `targets`, the design rests on the device's file alone."""
        self.device, self.targets = device, targets
        self.hertz = np.array(scenario.frequencies_hz) if targets is None else targets.hertz
        read = (targets.hertz, targets.s, targets.source, targets.figures, targets.bias) if targets else None
        self.scenario, self.transistor, self.notes = transistor_for(scenario, device, read)
        asked = scenario.line("output_power")
        levels_dbm = [
            *(targets.figures.get("output_power_dbm", ()) if targets else ()),
            *([asked.min] if asked and asked.min is not None else []),
        ]
        watts = float(from_dbm(max(levels_dbm, default=-np.inf)))
        self.library = PartLibrary(
            scenario.matching, (float(self.hertz[0]), float(self.hertz[-1])), watts, scenario.board.asked
        )
        self._varactor = CardTransistor(device.varactor) if device.varactor else None
        self.notes = [*self.notes, *self.library.catalog.warnings]
        self.board = board_plan(scenario, device, self.library)
        self.has_card = self.transistor.card is not None
        self.rejected_hz = np.array([line.at_hz for line in scenario.spec if line.at_hz is not None])

    @cached_property
    def linearity_lines(self) -> frozenset[str]:
        """The names of those that are asked for and that a card can judge."""
        asked = {self.scenario.search.maximise_in_circuit, *(line.name for line in self.scenario.spec)}
        return frozenset(name for name in LINEARITY if name in asked and self.has_card)

    def varactor(self, corner: Corner = NOMINAL) -> Terminals | None:
        return self._varactor.terminals(corner.celsius) if self._varactor else None

    def kelvin(self, corner: Corner = NOMINAL) -> float:
        """Of the passive parts. Measured data is at 290 K."""
        celsius = self.scenario.device.temperature_c if corner.celsius is None else corner.celsius
        return celsius + ZERO_CELSIUS if self.has_card else T0

    @cached_property
    def held_corners(self) -> tuple[Corner, ...]:
        """Those at which every line must hold, the nominal one first."""
        span = self.scenario.temperature_c
        ends = dict.fromkeys((span.min, span.max)) if span and self.has_card else ()
        return NOMINAL, *(Corner(end) for end in ends if end != self.scenario.device.temperature_c)

    def key_of(self, line: SpecLine | Bound) -> str:
        """Among a circuit's figures. Each line of rejection has one of its own."""
        return FIGURES[line.name].key + ("" if line.at_hz is None else f" {line.at_hz:g}")

    def card_doubt(self, name: str, limit: float) -> float:
        """By how much a fitted card may still be off in a figure near `limit`, in the figure's unit."""
        doubts = (self.device.fit or {}).get("uncertainty") if self.has_card else None
        if not doubts:
            return 0.0
        if name in ("input_return_loss", "output_return_loss"):
            reflection = doubts["s11" if name.startswith("input") else "s22"]
            return float(20 * np.log10(1 + reflection * 10 ** (limit / 20)))
        if name in ("efficiency", "dc_efficiency"):
            return float(limit * (10 ** (doubts["gain_db"] / 10) - 1))
        key = {"gain": "gain_db", "output_power": "gain_db", "noise_figure": "noise_figure_db"}.get(name)
        return float(doubts.get(key, 0.0))

    @cached_property
    def bounds(self) -> list[Bound]:
        """Of the spec and the limits, with a margin for a fitted card's doubt.

        Stability is left out: it is judged far beyond the band.
        """
        lines = [line for line in self.scenario.spec if line.name != "stability"]
        found = [
            replace(each, limit=each.limit + each.sign * self.card_doubt(each.name, each.limit))
            for each in bounds_of(lines, self.scenario.limits)
        ]
        return [replace(each, key=self.key_of(each)) if each.at_hz else each for each in found]

    @cached_property
    def bands(self) -> list[Reals]:
        """The spec's frequencies. A list with a wide gap, as for a dual-band design, is several bands."""
        listed = isinstance(self.scenario.document.get("spec", {}).get("frequency"), list)
        gaps = np.flatnonzero(listed * (self.hertz[1:] > _WIDEST_STEP * self.hertz[:-1]))
        return np.split(self.hertz, gaps + 1)

    @cached_property
    def checked_hz(self) -> Reals:
        """The spec's frequencies, and others between each two of a band."""
        intervals = max(len(self.hertz) - len(self.bands), 1)
        steps = max(2, int(np.ceil((_CHECKED_POINTS - 1) / intervals)))
        places = (np.arange(steps * (len(band) - 1) + 1) / steps for band in self.bands)
        return np.concatenate(
            [np.interp(at, np.arange(len(band)), band) for at, band in zip(places, self.bands, strict=True)]
        )

    @cached_property
    def fitted_hz(self) -> Reals:
        """Enough of those for a fit."""
        found = []
        for band in self.bands:
            hertz = self.checked_hz[(self.checked_hz >= band[0]) & (self.checked_hz <= band[-1])]
            ratio = band[-1] / band[0]
            count = (
                2 if len(self.bands) > 1 and ratio < 1.15 else 3 if ratio < 1.15 else 5 if ratio < 1.5 else 7
            )
            found.append(hertz[spread_out(len(hertz), count)])
        return np.concatenate(found)

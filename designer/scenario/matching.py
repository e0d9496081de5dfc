"""The scenario's `[matching]` table."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from instrument.common.option import option

T = TypeVar("T")


@dataclass(frozen=True)
class Substrate:
    """The board under a microstrip. The defaults describe a 0.508 mm hydrocarbon-ceramic laminate."""

    permittivity: float = option(3.66, "Relative permittivity", minimum=1.05, maximum=20.0)
    height: float = option(0.508e-3, "Thickness of the dielectric", unit="m", minimum=20e-6, maximum=10e-3)
    thickness: float = option(35e-6, "Thickness of the metal", unit="m", minimum=0.1e-6, maximum=0.5e-3)
    loss_tangent: float = option(0.0037, "Loss tangent of the dielectric", minimum=0.0, maximum=0.1)
    conductivity: float = option(5.8e7, "Conductivity of the metal in S/m", minimum=1e5, maximum=1e9)
    roughness: float = option(0.0, "RMS roughness of the metal", unit="m", minimum=0.0, maximum=20e-6)
    min_width: float = option(0.2e-3, "The narrowest strip allowed", unit="m", minimum=5e-6, maximum=10e-3)
    etch_tolerance: float = option(
        20e-6, "How far a width or length may be off", unit="m", minimum=0.0, maximum=0.5e-3
    )
    permittivity_tolerance: float = option(
        1.5, "How far the permittivity may be off", unit="%", minimum=0.0, maximum=20.0
    )


@dataclass(frozen=True)
class MatchingOptions:
    technology: str = option("lumped", "What the networks are made of", choices=("lumped", "microstrip"))
    supply: float | None = option(None, "Bias from this one supply", unit="V")
    candidate: int = option(1, "Which of the ranked candidates to export", minimum=1, maximum=5)
    series: str = option(
        "E24", "The values that parts come in", choices=("E6", "E12", "E24", "E48", "E96", "none")
    )
    tolerance: float = option(2.0, "Tolerance of the parts", unit="%", minimum=0.0, maximum=30.0)
    package: str | None = option(
        None, "Size of the parts; by default it suits the frequency", choices=("0201", "0402", "0603", "0805")
    )
    inductor_q: float = option(60.0, "Q of inductors at the middle of the band", minimum=5.0, maximum=1e4)
    capacitor_q: float = option(200.0, "Q of capacitors at the middle of the band", minimum=5.0, maximum=1e5)
    max_elements: int = option(
        4, "Most matching elements a side, besides bias and damping parts", minimum=1, maximum=6
    )
    substrate: Substrate | None = option(None, "The board, for microstrip")
    connector_impedance: float = option(
        50.0, "Of the finished circuit's source and load", unit="ohm", minimum=1.0, maximum=2000.0
    )
    stages: int = option(1, "Most transistors, in cascade or cascode", minimum=1, maximum=2)
    bias: str = option("auto", "How one supply sets the bias", choices=("auto", "resistors", "active"))
    parts: tuple[Path, ...] = option(
        (), "Folders of makers' Touchstone or SPICE files for inductors and capacitors"
    )

    def chosen(self, ranked: Sequence[T]) -> T:
        """The candidate that was asked for, or the last where there are fewer."""
        return ranked[min(self.candidate, len(ranked)) - 1]

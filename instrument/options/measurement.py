"""The scenario's `[measurement]` table: how the analyzer calibrates and measures."""

from dataclasses import dataclass

from instrument.options.field import option


@dataclass(frozen=True)
class MeasurementOptions:
    z0: float = option(50.0, "The impedance that results are normalised to", unit="ohm", minimum=0.1)

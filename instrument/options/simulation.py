"""The scenario's `[simulation]` table: the simulated bench and its errors."""

from dataclasses import dataclass

from instrument.options.field import option


@dataclass(frozen=True)
class SimulationOptions:
    errors: bool = option(True, "Whether the instruments have errors")

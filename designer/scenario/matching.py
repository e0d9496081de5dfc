"""The scenario's `[matching]` table."""

from dataclasses import dataclass

from instrument.options.field import option


@dataclass(frozen=True)
class MatchingOptions:
    technology: str = option("lumped", "What the networks are made of", choices=("lumped", "microstrip"))
    supply: float | None = option(None, "Bias from this one supply, through resistors", unit="V")

"""How well a card agrees with its vendor's measured S-parameters and noise."""

from designer.jobs.compare.card import compare_card

__all__ = ["compare_card"]

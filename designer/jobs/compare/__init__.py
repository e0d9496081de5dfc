"""How well a card agrees with its vendor's measured S-parameters and noise."""

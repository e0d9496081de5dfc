"""The one description of a circuit, the models of its parts, and its compiled forms."""

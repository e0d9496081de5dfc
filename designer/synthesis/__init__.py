"""From a spec and targets to a circuit: propose, fit, put on stock values, rank."""

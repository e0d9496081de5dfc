"""Load-pull, source-pull, sweeps and trade-off fronts."""

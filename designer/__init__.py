"""loadsmith's public API: the names in `__all__`, and nothing else in `designer` or `instrument`.

Each is imported when first used, so that a command loads only what its job needs.
"""

import importlib
from typing import Any

_HOMES = {
    "load_scenario": "designer.scenario.load",
    "design": "designer.jobs.design",
    "simulate": "designer.jobs.simulate",
    "measure": "designer.jobs.measure.single",
    "compare_methods": "designer.jobs.measure.comparison",
    "verify": "designer.jobs.measure.verification",
    "match": "designer.jobs.match",
    "explore": "designer.jobs.explore.run",
    "compare_card": "designer.comparing",
    "fit_card": "designer.jobs.fit",
    "retune": "designer.jobs.retune.job",
    "check_bench": "designer.jobs.bench",
    "calibrate_bench": "designer.jobs.bench",
    "emulate_bench": "designer.jobs.bench",
    "open_run": "designer.runs.folder",
    "Result": "designer.runs.result",
    "LoadsmithError": "instrument.errors",
    "InputError": "instrument.errors",
    "BenchFault": "instrument.errors",
    "ShutdownUnconfirmed": "instrument.errors",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'designer' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__

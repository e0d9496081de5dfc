"""loadsmith's public API: the names in `__all__`, and nothing else in `designer` or `instrument`.

Each is imported when first used, so that a command loads only what its job needs.
"""

import importlib
from typing import Any

_HOMES = {
    "load_scenario": "designer.scenario.load",
    "design": "designer.workflow",
    "simulate": "designer.simulation",
    "measure": "designer.measuring.single",
    "compare_methods": "designer.measuring.comparison",
    "verify": "designer.measuring.verification",
    "match": "designer.matching_job",
    "explore": "designer.exploring.run",
    "compare_card": "designer.comparing",
    "check_bench": "designer.lab",
    "calibrate_bench": "designer.lab",
    "emulate_bench": "designer.lab",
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

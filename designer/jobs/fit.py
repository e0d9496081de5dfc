"""The job `fit`: a card fitted to measured Touchstone files."""

import re
from collections.abc import Sequence
from pathlib import Path

from threadpoolctl import threadpool_limits

from designer.device.fitting.evidence import Biased
from designer.device.fitting.from_files import bias_of, fit_to_files
from designer.device.load import as_measured, load_device
from designer.engine.netlist import Part
from designer.engine.spice.library import included_files, read_part
from designer.engine.spice.writer import subcircuit
from designer.jobs.compare.bias import choose_bias
from designer.jobs.compare.card import is_scenario, scenario_of_card
from designer.progress import Event, Progress, silent
from designer.runs.result import Result
from designer.scenario.load import from_document, load_scenario, portable
from designer.scenario.model import Scenario
from instrument.common.safe import one_line
from instrument.common.storage import write_atomically
from instrument.errors import InputError, advised
from instrument.rf.touchstone import is_touchstone, read_touchstone


@advised()
def fit_card(
    card: Scenario | str | Path,
    measured: Sequence[str | Path] | str | Path,
    *,
    part: str | None = None,
    out: str | Path | None = None,
    output_voltage: float | str | None = None,
    current: float | str | None = None,
    progress: Progress = silent,
) -> Result:
    """Fit a SPICE file's part, or a scenario's, to .s2p files, and write the fitted card to `out`.

    Each file states its own bias. For a single file, `output_voltage` and `current` may give it instead.
    The result's `card_fit` has the errors before and after, and `card` is the fitted card's text.
    """
    paths = [Path(measured)] if isinstance(measured, str | Path) else list(map(Path, measured))
    given = output_voltage is not None or current is not None
    if not paths or (given and len(paths) > 1):
        raise InputError("give one file with its bias, or one or more that state their own.", place="fit")
    scenario = _scenario(card, paths[0], {"device.measured": None} | ({"device.part": part} if part else {}))
    table = scenario.device
    if table.file is None or is_touchstone(table.file):
        raise InputError("a fit needs a SPICE card.", scenario.path or table.file, "device.file")
    inputs = [*paths, table.file, *included_files(table.file), *filter(None, [scenario.path])]
    if out is not None and Path(out).resolve() in [path.resolve() for path in inputs]:
        raise InputError("it is one of the fit's inputs, which would be lost. Name a new file.", out)
    device, own = load_device(scenario), read_part(table.file, table.part, table.confined)
    stage, direction = as_measured(scenario, own)
    files = []
    for data in (read_touchstone(path, ports=2) for path in paths):
        if given:
            request = choose_bias(scenario, device, data, output_voltage, current)[0]
            files.append((data, Biased(request.output_voltage_v, request.quiescent_current_a or 0.0)))
        else:
            files.append((data, bias_of(data, direction)))
    with threadpool_limits(1):
        said = Event("device", "Fitting the card")
        fit, summary = fit_to_files(stage, files, each_round=lambda: progress(said))
    text = card_text(fit.applied(own), summary["fitted_to"])
    if out is not None:
        write_atomically(Path(out), text)
    warnings = [*device.warnings, *summary["warnings"]]
    return Result({"name": own.name, "card_fit": summary, "card": text, "warnings": warnings})


def card_text(part: Part, fitted_to: str) -> str:
    """A subcircuit with the part's own name and pins, which loadsmith and ngspice both read."""
    name = re.sub(r"[^\w.+-]", "_", part.name, flags=re.ASCII)
    head = f"* Fitted by loadsmith to {one_line(fitted_to)}"
    return f"{head}\n.options gmin={part.gmin:g}\n{subcircuit(part, name)}"


def _scenario(card: Scenario | str | Path, first: Path, overrides: dict[str, str | None]) -> Scenario:
    if isinstance(card, Scenario):
        document = portable(card)
        folder = card.device.file.anchor if card.device.file else "."
        return from_document(document, folder, card.path, overrides=overrides)
    return (
        load_scenario(card, overrides) if is_scenario(str(card)) else scenario_of_card(card, first, overrides)
    )

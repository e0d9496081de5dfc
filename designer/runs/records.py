"""The parts of a result, typed so that an editor completes them. Units end the names."""

import functools
import typing
from typing import TYPE_CHECKING, Any, Literal

Status = Literal["met", "not_met", "stopped", "failed"]
Pair = list[float]  # a complex number: [re, im]
Matrix = list[list[Pair]]  # [i][j] is S(i+1)(j+1)
declared = functools.cache(typing.get_type_hints)


class Record(dict[str, Any]):
    """A dict whose keys are attributes too. A declared attribute that does not apply is None."""

    if not TYPE_CHECKING:  # so that a type checker finds a misspelt name

        def __getattr__(self, key):
            if key not in self and key not in declared(type(self)):
                raise AttributeError(f"This {type(self).__name__} has no {key!r}.")
            return self.get(key)


class SpecRow(Record):
    name: str
    frequency_hz: float | None
    unit: str
    min: float | None
    max: float | None
    value: float | None
    met: bool


class Bias(Record):
    input_voltage_v: float | None
    output_voltage_v: float | None
    quiescent_current_a: float | None
    input_current_a: float | None
    scheme: str | None  # a prototype's
    supply_v: float | None


class Uncertainty(Record):
    source_reflection: float
    load_reflection: float
    s: list[list[float]] | None
    gain_db: float | None
    output_power_dbm: float | None


class Effort(Record):
    tuner_moves: int
    readings: int
    connections: int
    estimated_s: float


class Point(Record):
    frequency_hz: float
    drive_dbm: float | None
    gain_db: float | None
    output_power_dbm: float | None
    noise_figure_db: float | None
    efficiency_pct: float | None
    dc_efficiency_pct: float | None
    phase_noise_dbc_hz: float | None
    compression_db: float | None
    harmonics_dbc: float | None
    oip3_dbm: float | None
    iip3_dbm: float | None
    output_p1db_dbm: float | None
    input_p1db_dbm: float | None
    input_return_loss_db: float | None
    output_return_loss_db: float | None
    input_current_a: float | None
    output_current_a: float | None
    dissipation_w: float | None
    peak_output_voltage_v: float | None
    source_reflection: Pair
    load_reflection: Pair
    source_impedance_ohm: Pair | None
    load_impedance_ohm: Pair | None
    tuner_voltages_v: dict[str, list[float]] | None
    uncertainty: Uncertainty | None
    s: Matrix | None
    small_signal_s: Matrix | None


class Part(Record):
    name: str
    kind: str
    text: str
    value: float | None
    unit: str | None
    network: str
    role: str
    package: str | None
    tolerance_pct: float | None
    q: float | None
    part_number: str | None
    maker: str | None
    width_mm: float | None
    length_mm: float | None


class Board(Record):
    width_mm: float
    height_mm: float
    package: str
    pads: dict[str, str]
    notes: list[str]
    left_out: list[str]
    bring_up: dict[str, list[Any]]


class Mounted(Record):
    description: str
    parts: list[str]


class Prototype(Record):
    status: Status
    topology: str
    reasons: list[str]
    technology: str
    spec: list[SpecRow]
    limits: list[SpecRow]
    points: list[Point]
    harmonic_targets: list[dict[str, Any]] | None
    bias: Bias
    parts: list[Part]
    files: dict[str, str]
    board: Board | None
    explanation: list[str]
    warnings: list[str]


def typed(kind: Any, data: Any) -> Any:
    """JSON's `data`, with a Record in place of each dict that `kind` declares as one."""
    inner = next(iter(typing.get_args(kind)), None)
    if isinstance(data, list) and typing.get_origin(kind) is list:
        return [typed(inner, item) for item in data]
    if isinstance(data, dict) and isinstance(record := inner or kind, type) and issubclass(record, Record):
        return record({key: typed(declared(record).get(key), item) for key, item in data.items()})
    return data

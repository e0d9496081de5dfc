"""The result object, as every job returns it."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from designer.runs.records import (
    Bias,
    Effort,
    Mounted,
    Part,
    Point,
    Prototype,
    SpecRow,
    Status,
    declared,
    typed,
)
from instrument.common.json_codec import plain
from instrument.common.storage import read_json

FORMAT = 1  # of every job's result


class Result(Mapping[str, Any]):
    """The content of `result.json`, read as `result["points"]` or `result.points`.

    It holds JSON's types alone: a complex number is `[re, im]`, and a figure that does not apply
    is None. `folder` is the run folder, where the job has one.
    """

    format: int
    status: Status
    name: str
    kind: str
    simulated: bool
    measurements: int
    readings: int
    effort: Effort | None
    z0_ohm: float
    spec: list[SpecRow]
    left_to_prototype: list[SpecRow]  # what the bench missed, and a circuit may meet
    mounted: Mounted | None
    bias: Bias
    points: list[Point]
    prototype: Prototype | None
    parts: list[Part]  # from `match`
    explanation: list[str]
    warnings: list[str]
    notes: list[str]

    def __init__(self, data: Mapping[str, Any], folder: Path | None = None) -> None:
        items = plain({"format": FORMAT, **data}).items()
        self._data: dict[str, Any] = {key: typed(declared(Result).get(key), item) for key, item in items}
        self.folder = folder

    def __getitem__(self, key: str) -> Any:
        return self._data[key]

    def __getattr__(self, key: str) -> Any:
        if key.startswith("_") or key not in self._data:
            raise AttributeError(f"This result has no {key!r}.")
        return self._data[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._data)

    def __len__(self) -> int:
        return len(self._data)

    def __repr__(self) -> str:
        return f"Result(name={self.get('name')!r}, status={self.get('status')!r}, folder={self.folder!r})"

    @property
    def met(self) -> bool:
        """Whether the bench met the spec, and so did the prototype if one was made."""
        prototype = self.get("prototype")
        return self.get("status") == "met" and (prototype is None or prototype["status"] == "met")

    def to_dict(self) -> dict[str, Any]:
        return plain(self._data)


def open_result(path: Path) -> Result:
    return Result(read_json(path, FORMAT), path.parent)

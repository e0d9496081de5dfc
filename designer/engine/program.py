"""Formulas compiled to a list of NumPy calls. On short arrays the calls cost more than their arithmetic."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from designer.engine.expression import Value, computation, is_number, ordered, variable
from instrument.common.arrays import Reals

_COMPARISONS = ("<", "<=", "==")
_MOST_BOUND = 12
# What an operand is. Each kind is numbered by itself.
_INPUT, _CONSTANT, _NUMBER, _TRUTH = range(4)
_Operand = tuple[int, int]
_Step = tuple[str, _Operand, tuple[_Operand, ...]]  # the operation, its result and its arguments


class Program:
    """Variable n is row n of the array that it is run on."""

    def __init__(self, results: Sequence[Value], inputs: int, leading: int = 0) -> None:
        """The first `leading` results can be had without the work for the rest."""
        place: dict[Any, _Operand] = {variable(n): (_INPUT, n) for n in range(inputs)}
        constants: dict[float, _Operand] = {}
        converted: dict[_Operand, _Operand] = {}
        steps: list[_Step] = []

        def step(operation: str, kind: int, *arguments: _Operand) -> _Operand:
            steps.append((operation, (kind, len(steps)), arguments))
            return steps[-1][1]

        def operand(x: Value, truth: bool = False) -> _Operand:
            found = constants.setdefault(x, (_CONSTANT, len(constants))) if is_number(x) else place[x]
            if truth == (found[0] == _TRUTH):
                return found
            if found not in converted:
                converted[found] = step("convert", _TRUTH if truth else _NUMBER, found)
            return converted[found]

        def compiled(roots: Sequence[Value]) -> tuple[tuple[_Step, ...], tuple[_Operand, ...]]:
            for node in (node for node in ordered(roots) if node not in place):
                own = (operand(x, (node.operation, n) == ("if", 0)) for n, x in enumerate(node.arguments))
                kind = _TRUTH if node.operation in _COMPARISONS else _NUMBER
                place[node] = next(own) if node.operation == "shared" else step(node.operation, kind, *own)
            found = tuple(map(operand, roots))
            return tuple(steps), found

        # Programs of one shape differ only in their constants, and can be run as one.
        self._inputs, self._leading, self._whole = inputs, compiled(results[:leading]), compiled(results)
        self.shape = inputs, self._leading, self._whole
        self.constants = np.array([*constants], dtype=float)[:, None]
        self._bound: dict[tuple[int, bool, bytes], _Bound] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_bound": {}}

    def __call__(self, v: Reals, leading: bool = False, constants: Reals | None = None) -> Reals:
        """A row for each result. Each column of other `constants` serves an equal share of the samples."""
        key = v.shape[1], leading, b"" if constants is None else constants.tobytes()
        # It is taken out while it runs, so that another thread makes its own.
        bound = self._bound.pop(key, None) or _Bound(
            self._inputs,
            *(self._leading if leading else self._whole),
            self.constants if constants is None else constants,
            v.shape[1],
        )
        found = bound(v)
        if len(self._bound) >= _MOST_BOUND:
            self._bound.clear()
        self._bound[key] = bound
        return found


class _Bound:
    """The steps with their arrays. An array is used again once its value has last been read."""

    def __init__(
        self, inputs: int, steps: Sequence[_Step], results: Sequence[_Operand], constants: Reals, samples: int
    ) -> None:
        self._inputs, self._results = np.empty((inputs, samples)), np.empty((len(results), samples))
        arrays: dict[_Operand, Any] = {(_INPUT, n): row for n, row in enumerate(self._inputs)}
        for n, row in enumerate(constants.tolist()):
            arrays[_CONSTANT, n] = (
                np.repeat(row, samples // len(row)) if len({*row}) > 1 else np.array(row[0])
            )
        rows = dict(zip(results, self._results, strict=True))
        last_read = {each: n for n, (_, _, arguments) in enumerate(steps) for each in arguments}
        spare: dict[int, list[Any]] = {_NUMBER: [], _TRUTH: []}
        self._calls: list[tuple[Callable[..., Any], tuple[Any, ...]]] = []
        for n, (operation, result, arguments) in enumerate(steps):
            free, kind = spare[result[0]], bool if result[0] == _TRUTH else float
            out = rows[result] if result in rows else free.pop() if free else np.empty(samples, kind)
            arrays[result] = out
            self._calls += _calls(operation, out, *(arrays[each] for each in arguments))
            for each in {*arguments}:
                if last_read[each] == n and each[0] in spare and each not in rows:
                    spare[each[0]].append(arrays[each])
        for result, row in zip(results, self._results, strict=True):
            if not np.may_share_memory(arrays[result], row):
                self._calls.append((np.copyto, (row, arrays[result])))

    def __call__(self, v: Reals) -> Reals:
        self._inputs[:] = v
        with np.errstate(all="ignore"):  # both sides of an `if` are computed
            for compute, arguments in self._calls:
                compute(*arguments)
        return self._results.copy()


def _calls(operation: str, out: Any, *arguments: Any) -> list[tuple[Callable[..., Any], tuple[Any, ...]]]:
    if operation == "convert":
        return [(np.copyto, (out, *arguments, "unsafe"))]
    if operation == "if":
        condition, chosen, otherwise = arguments
        return [(out.__setitem__, (..., otherwise)), (np.putmask, (out, condition, chosen))]
    if operation == "softplus":
        return [(np.logaddexp, (np.array(0.0), *arguments, out))]
    if operation in ("min", "max"):  # these take their output only by name
        return [(partial(computation(operation), out=out), arguments)]
    return [(computation(operation), (*arguments, out))]

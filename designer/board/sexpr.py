"""KiCad's nested lists. Atoms are kept as they are written, quotes and all."""

import re
from typing import Any

_TOKEN = re.compile(r'"(?:[^"\\]|\\.)*"|[()]|[^\s()"]+|"', re.DOTALL)
_DEEPEST = 40


def parse(text: str) -> list[Any]:
    """Raises `ValueError` unless the text is one whole list."""
    stack: list[list[Any]] = [[]]
    for token in _TOKEN.findall(text):
        if token == "(" and len(stack) < _DEEPEST:
            stack.append([])
        elif token == ")" and len(stack) > 1:
            stack[-2].append(stack.pop())
        elif token in '()"':
            raise ValueError("its brackets or quotes do not pair up")
        else:
            stack[-1].append(token)
    if len(stack) > 1 or len(stack[0]) != 1 or not isinstance(stack[0][0], list):
        raise ValueError("it is not one whole list in brackets")
    return stack[0][0]


def written(item: Any) -> str:
    if isinstance(item, list | tuple):
        return f"({' '.join(map(written, item))})"
    return f"{round(item, 6) + 0.0:.6f}".rstrip("0").rstrip(".") if isinstance(item, float) else str(item)


def quoted(text: str) -> str:
    return '"' + re.sub(r"[\x00-\x1f]", " ", text).replace("\\", "\\\\").replace('"', '\\"') + '"'


def children(item: list[Any], *names: str) -> list[list[Any]]:
    return [each for each in item if isinstance(each, list) and each and each[0] in names]

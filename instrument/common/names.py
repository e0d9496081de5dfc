"""Hints for misspelt names, and users' words quoted in messages."""

import difflib
from collections.abc import Iterable, Sequence

from instrument.common.safe import one_line


def nearest(word: str, known: Iterable[str]) -> str | None:
    by_folded = {name.casefold(): name for name in known}
    folded = word.casefold()[:100]
    close = difflib.get_close_matches(folded, by_folded, n=1, cutoff=0.6)
    if not close and len(folded) >= 3:
        close = sorted((name for name in by_folded if folded in name), key=len)
    return by_folded[close[0]] if close else None


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence to append to a message, with its leading blank, or "" where no name is near."""
    name = nearest(word, known)
    return f" Did you mean {quoted(name)}?" if name else ""


def quoted(value: object, width: int = 60) -> str:
    text = one_line(str(value))
    return f'"{text}"' if len(text) <= width else f'"{text[: width - 3]}..."'


def listed(names: Sequence[str], joint: str = "and", most: int = 16) -> str:
    """Names as a phrase: a, b and c."""
    if len(names) > most:
        return f"{', '.join(names[:most])} and {len(names) - most} more"
    return f"{', '.join(names[:-1])} {joint} {names[-1]}" if len(names) > 1 else "".join(names)

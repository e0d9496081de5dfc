"""Keeps users' text as text in the files that we write."""


def one_line(text: str) -> str:
    """For a comment or a terminal: no line end or control character is left to break out with."""
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())


def cell(text: str) -> str:
    """For a CSV cell: a spreadsheet will not take it for a formula."""
    text = one_line(text)
    return f"'{text}" if text.startswith(("=", "+", "-", "@")) else text

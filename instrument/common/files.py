"""The one place where a user's file becomes text."""

import codecs
import re
from pathlib import Path

from instrument.common.names import suggest
from instrument.errors import InputError

MAX_FILE_BYTES = 64 * 2**20
UNREADABLE = "\ufffd"  # stands for a character of a code page that we cannot tell

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = (
    (rb"\x80[\x02-\x05]|c(copy_?reg|skrf|numpy|os|posix|builtins|__builtin__)\S*\n\w+\n", "a Python pickle"),
    (rb"PK\x03\x04", "a zip archive or a workbook"),
    (rb"\xd0\xcf\x11\xe0", "an Office document"),
    (rb"\x1f\x8b", "a gzip archive"),
    (rb"%PDF-", "a PDF"),
    (rb"\{\\rtf", "a rich-text document"),
    (rb"(?i)\s*<(!doctype html|html)", "a web page"),
)
_LINE_ENDS = ("\r\r\n", "\r\n", "\r", "\u2028", "\u2029", "\x85")
# Fixed-width exports pad a line or a text cell with NULs. Anywhere else, they mean that data is lost.
_PADDING = re.compile(r'(?<=[^\x00])\x00{1,200}(?=[\r\n])|(?<=[^\W\d])\x00{1,200}(?=[,;\t"])')
_CODE_FENCE = re.compile(r"(?m)^```\w* *$")
_UTF8_RUN = re.compile(
    rb"(?<![\x80-\xff])((?:[\xc2-\xdf][\x80-\xbf]|[\xe1-\xec][\x80-\xbf]{2})+)(?![\x80-\xff])"
)
# A DOS end-of-file mark stays inside files that were joined together.
_SAME_AS_PLAIN = (
    {"\u2212": "-"} | dict.fromkeys("\xa0\u2009\u202f\x0c", " ") | dict.fromkeys("\ufeff\u200b\x1a", "")
)


def read_text(path: str | Path, limit: int = MAX_FILE_BYTES) -> str:
    """The file's text, with plain line ends, blanks and minus signs, however it was saved."""
    return decode(_read_bytes(Path(path), limit), path)


def decode(data: bytes, file: str | Path | None = None) -> str:
    for signature, what in _NOT_TEXT:
        if re.match(signature, data):
            raise InputError(f"this is {what}, not plain text, so it was not opened.", file)
    try:
        text = _characters(data).rstrip("\x00\x1a")
    except UnicodeDecodeError:
        raise InputError("its UTF-16 or UTF-32 text is damaged or cut short.", file) from None
    text = _PADDING.sub("", text) if "\x00" in text else text
    if "\x00" in text:
        raise InputError("this is a binary or damaged file, not plain text.", file)
    text = re.sub("\r{3,}", "\r\r", text) if "\r\r\r" in text else text
    for line_end in _LINE_ENDS:
        text = text.replace(line_end, "\n")
    for character, plain in _SAME_AS_PLAIN.items():
        text = text.replace(character, plain)
    return _CODE_FENCE.sub("", text) if "```" in text else text


def _read_bytes(path: Path, limit: int) -> bytes:
    try:
        if path.is_dir():
            raise InputError("this is a folder, not a file.", path)
        if not path.exists():
            beside = [other.name for other in path.parent.iterdir()] if path.parent.is_dir() else []
            raise InputError(f"there is no such file.{suggest(path.name, beside)}", path)
        if not path.is_file():
            raise InputError("this is a device or a pipe, not a file.", path)
        if path.stat().st_size > limit:
            raise InputError(f"it is larger than the limit of {limit / 2**20:g} MB.", path)
        return path.read_bytes()
    except (OSError, ValueError) as error:
        raise InputError(f"it cannot be read: {getattr(error, 'strerror', None) or error}.", path) from None


def _characters(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    head = data[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 40:
        return data.decode("utf-16-be" if even > odd else "utf-16-le")
    data = data.removeprefix(codecs.BOM_UTF8)
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return _in_a_code_page(data)


def _in_a_code_page(data: bytes) -> str:
    pieces = _UTF8_RUN.split(data)
    strays, sound = (len(re.findall(rb"[\x80-\xff]", b"".join(pieces[n::2]))) for n in (0, 1))
    if sound >= 2 * strays:  # UTF-8, with a few letters that another editor added
        return "".join(p.decode("utf-8" if n % 2 else "cp1252", "replace") for n, p in enumerate(pieces))
    if _looks_double_byte(data):
        return re.sub("[\x80-\xff][\x40-\xfe]?", UNREADABLE, data.decode("latin-1"))
    return data.decode("cp1251" if _looks_cyrillic(data) else "cp1252", errors="replace")


def _looks_double_byte(data: bytes) -> bool:
    """Heuristic for Chinese, Japanese or Korean: bytes that are no letters, or of jumbled case."""
    odd = rb"[\x81-\x83\x8d\x8f\x90][\x40-\xfe]|[\xa1-\xa6\xac\xb1\xb4-\xb7\xb9\xbc-\xbe][\xc0-\xff]{2}"
    jumbled = rb"[\xe0-\xff][\xc0-\xdf]{2}[\xa0-\xff]|[\xc0-\xff][\xa1-\xa7\xb1\xb5-\xb7\xbc-\xbe][\xa0-\xff]"
    return 25 * len(re.findall(odd + b"|" + jumbled, data)) > len(re.findall(rb"[\x80-\xff]", data))


def _looks_cyrillic(data: bytes) -> bool:
    """Heuristic: Cyrillic letters stand together or as units; accented ones stand among plain letters."""
    together = len(re.findall(rb"[\xc0-\xff]{2}|\d ?[\xc0\xc2](?![A-Za-z])", data))
    among_plain = len(re.findall(rb"[A-Za-z][\xc0-\xff]|[\xc0-\xff][A-Za-z]", data))
    return together > among_plain

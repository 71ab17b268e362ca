"""This module decodes users' files, and formats text for terminals, shells and spreadsheets."""

import codecs
import math
import re
import shlex
import sys
from collections.abc import Iterable, Mapping, Sequence

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SNIFFED_BYTES = 400  # enough of a file to recognise UTF-16 by its zero bytes
# These are the control characters other than tab and newline, and those for text direction.
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")

UNREADABLE = "\ufffd"


def decode(data: bytes, code_page: str = "utf-8") -> str:
    """Decode UTF-8, UTF-16 or UTF-32, and normalise the line endings.

    A file that is not valid UTF-8 is read entirely in `code_page`. Bytes that still cannot be
    decoded become `UNREADABLE`.
    """
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), "utf-8")
    head = data[:_SNIFFED_BYTES]
    # In UTF-16 without a byte order mark, Latin text has a zero in about every other byte.
    if encoding == "utf-8" and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode(code_page if encoding == "utf-8" else encoding, errors="replace")
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def printable(text: object) -> str:
    """Escape control characters, so that a label cannot send commands to the terminal."""
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], str(text))


def spreadsheet_safe(text: str) -> str:
    """Prefix an apostrophe to text that a spreadsheet would otherwise run as a formula."""
    return "'" + text if text.lstrip(" ")[:1] in tuple("=+-@\t\r") else text


def command_line(words: Iterable[str]) -> str:
    """Join words into a command that can be pasted into a shell.

    Double quotes are preferred, because cmd.exe does not understand single ones.
    """

    def quoted(word: str) -> str:
        if re.fullmatch(r"[\w+=:./-]+", word):
            return word
        # Unix shells interpret these characters even inside double quotes.
        if sys.platform != "win32" and re.search(r'["$`!]|\\(\\|$)', word):
            return shlex.quote(word)
        return '"{}"'.format(word.replace('"', r"\""))

    return " ".join(map(quoted, words))


def unquoted(setting: str) -> str:
    """Strip the single quotes that cmd.exe leaves around a KEY=VALUE argument."""
    return setting[1:-1] if re.fullmatch(r"'.+'", setting) else setting


def level_text(value: object) -> str:
    """Format a factor's level as it would be written in a study file."""
    if isinstance(value, float):
        return f"{value:.12g}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(level_text, value))}]"
    if isinstance(value, Mapping):
        return f"{{{', '.join(f'{key}: {level_text(x)}' for key, x in value.items())}}}"
    return str(value).lower() if isinstance(value, bool) else str(value)


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, such as "1 row" or "1,200 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(items: Sequence[str]) -> str:
    """Join items as in "a, b and c"."""
    return f"{', '.join(items[:-1])} and {items[-1]}" if len(items) > 1 else "".join(items)


def span(values: Iterable[float], form: str) -> str:
    """Format a range, such as "0.94 to 0.96", or one figure if both ends print the same."""
    values = list(values)
    return " to ".join(dict.fromkeys(format(end, form) for end in (min(values), max(values))))


def short(value: float) -> str:
    """Format a number with two decimals from 0.1 to 100, and else two significant digits."""
    if not math.isfinite(value):
        return "n/a" if math.isnan(value) else str(value)
    if 0.1 <= abs(value) < 100:
        return f"{value:.2f}"
    return f"{float(f'{value:.2g}'):g}".replace("e+", "e")

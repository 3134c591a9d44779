"""Turns figures, and labels that nobody vouches for, into plain aligned text."""

import unicodedata
from collections.abc import Iterable, Sequence

LABEL_LENGTH = 40
TITLE_LENGTH = 200

_ELLIPSIS = "..."


def printable(text: str) -> str:
    """Returns `text` with escapes, newlines and other controls spelled out as in Python."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def label(text: str, length: int = LABEL_LENGTH) -> str:
    """Returns `printable(text)`, less its middle if too long: labels tend to differ at one end."""
    text = printable(text)
    if len(text) <= length:
        return text
    kept = length - len(_ELLIPSIS)
    tail = kept // 2
    return text[: kept - tail] + _ELLIPSIS + text[len(text) - tail :]


def history_label(moves: Sequence[str], length: int) -> str:
    """Returns the names of some moves on one line, of at most `length` characters."""
    return label(" > ".join(moves), length) if moves else "(no moves)"


def counted(count: int, noun: str) -> str:
    """Returns, say, "1 member" or "1,200 members"."""
    ending = "" if count == 1 else "s"
    return f"{count:,} {noun}{ending}"


def figure(value: float, digits: int = 6) -> str:
    """Returns a number to some significant digits."""
    return f"{value + 0.0:.{digits}g}"  # Adding zero turns -0 into 0.


def probability(value: float) -> str:
    """Returns a probability to four places, but never a positive one as 0."""
    return f"{value:.1e}" if 0 < value < 1e-4 else f"{value:.4f}"


def table(rows: Iterable[Sequence[str]], alignment: str) -> list[str]:
    """Returns the indented lines of a table. `alignment` has a "<" or a ">" for each column."""
    printable_rows = [[printable(entry) for entry in row] for row in rows]
    widths = [max(map(_width, column)) for column in zip(*printable_rows, strict=True)]
    lines = []
    for row in printable_rows:
        entries = map(_padded, row, widths, alignment)
        lines.append("  " + "  ".join(entries).rstrip())
    return lines


def _padded(entry: str, width: int, side: str) -> str:
    padding = " " * (width - _width(entry))
    return entry + padding if side == "<" else padding + entry


def _width(text: str) -> int:
    """The columns that `text` fills on a terminal."""
    spacing = (letter for letter in text if not unicodedata.combining(letter))
    return sum(2 if unicodedata.east_asian_width(letter) in "WF" else 1 for letter in spacing)

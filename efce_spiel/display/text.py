"""Turns figures, and labels that nobody vouches for, into plain aligned text."""

import unicodedata
from collections.abc import Iterable, Sequence

LABEL_LENGTH = 40
TITLE_LENGTH = 200


def printable(text: str) -> str:
    """One line in which escapes, newlines and other controls are spelled out as in Python."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def label(text: str, length: int = LABEL_LENGTH) -> str:
    """`printable`, less its middle if too long: labels tend to differ at one end."""
    text = printable(text)
    if len(text) <= length:
        return text
    tail = (length - 3) // 2
    return f"{text[: length - 3 - tail]}...{text[-tail:]}"


def history_label(moves: Sequence[str], length: int) -> str:
    return label(" > ".join(moves), length) if moves else "(no moves)"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def figure(value: float, digits: int = 6) -> str:
    return f"{value + 0.0:.{digits}g}"  # Adding zero turns -0 into 0.


def probability(value: float) -> str:
    return f"{value:.1e}" if 0 < value < 1e-4 else f"{value:.4f}"


def table(rows: Iterable[Sequence[str]], alignment: str) -> list[str]:
    """Indented lines. `alignment` has a "<" or a ">" for each column."""
    cells = [list(map(printable, row)) for row in rows]
    widths = [max(map(_width, column)) for column in zip(*cells, strict=True)]
    return ["  " + "  ".join(map(_padded, row, widths, alignment)).rstrip() for row in cells]


def _padded(cell: str, width: int, side: str) -> str:
    padding = " " * (width - _width(cell))
    return cell + padding if side == "<" else padding + cell


def _width(text: str) -> int:
    """The columns that `text` fills on a terminal."""
    spacing = (c for c in text if not unicodedata.combining(c))
    return sum(2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in spacing)

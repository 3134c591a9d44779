"""HTML tables, which a notebook shows in place of an object's `repr`."""

import html
import numbers
import re
from collections.abc import Iterable, Sequence

from efce_spiel.text import printable


def html_table(
    rows: Iterable[Sequence[object]], header: Sequence[object] = (), caption: str = ""
) -> str:
    """Makes a table for a `_repr_html_` method. No text in it can become markup or a formula.

    Args:
        rows: the entries. Numbers are set to the right, floats with six significant digits.
            None leaves a blank. Anything else is shown as its `str`.
        header: a heading for each column, if there are to be any.
        caption: a line above the table.

    Returns:
        The table's HTML. Several tables may simply be concatenated.
    """
    lines = ["<table>"]
    if caption:
        style = "caption-side: top; text-align: left"
        lines.append(f'<caption style="{style}">{_escaped(caption)}</caption>')
    if header:
        lines.append(f"<thead>{_row(header, 'th')}</thead>")
    lines.append("<tbody>")
    lines.extend(_row(row, "td") for row in rows)
    lines.append("</tbody></table>")
    return "\n".join(lines)


def html_paragraph(sentences: str) -> str:
    """Makes a paragraph to go with the tables. Its text stays text too."""
    return f"<p>{_escaped(sentences)}</p>"


def _row(entries: Sequence[object], tag: str) -> str:
    row = "<tr>"
    for entry in entries:
        is_number = isinstance(entry, numbers.Real) and not isinstance(entry, bool)
        side = "right" if is_number else "left"
        text = "" if entry is None else str(entry)
        if isinstance(entry, float):
            text = f"{entry + 0.0:.6g}"  # Adding zero turns -0 into 0.
        row += f'<{tag} style="text-align: {side}">{_escaped(text)}</{tag}>'
    return row + "</tr>"


def _escaped(text: str) -> str:
    escaped = html.escape(printable(text))
    # Notebooks typeset $...$ and \(...\) in any output, but no formula runs across an element.
    return re.sub(r"[$\\]", r"<span>\g<0></span>", escaped)

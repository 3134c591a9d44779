"""Finds the game in a .gbt file, the *workbook* that Gambit's editor saves.

A workbook looks like XML, and holds the text of an .efg or .nfg file between two tags. The editor
does not escape that text, so a name with & or < in it makes the file invalid as XML. That is why no
XML parser is used.
"""

import html
import re

from efce_spiel.errors import FileFormatError

_COMMENT_OR_OPENING_TAG = re.compile(
    r"<!--.*?(?:-->|\Z)|<(?P<tag>[en]fgfile)(?:\s[^<>]*)?>", re.DOTALL | re.IGNORECASE
)
_CDATA_START = "<![CDATA["
_CDATA_END = "]]>"
_ENTITY = re.compile(r"&(amp|lt|gt|quot|apos|#[0-9]{1,7}|#x[0-9a-fA-F]{1,6});")
_LABEL = re.compile(r'"(?:[^"\\]|\\.)*"', re.DOTALL)


def game_text(text: str, file_name: str) -> str:
    """Returns the game within a workbook, after blank lines that keep its line numbers.

    Raises:
        FileFormatError: The workbook holds no game, or ends in the middle of it.
    """
    openings = (match for match in _COMMENT_OR_OPENING_TAG.finditer(text) if match["tag"])
    opening = next(openings, None)
    if opening is None:
        raise FileFormatError(
            f"{file_name}, line 1: expected EFG or NFG as the first word, or a .gbt file with a "
            "game between <efgfile> or <nfgfile> tags. Save the game again from Gambit."
        )
    tag = opening["tag"]
    rest = text[opening.end() :]
    closings = list(re.finditer(rf"</{tag}\s*>", rest, re.IGNORECASE))
    if not closings:
        last_line = text.count("\n") + 1
        raise FileFormatError(
            f"{file_name}, line {last_line}: expected </{tag}>, found the end of the file. Check "
            "that the file is whole."
        )
    body = rest[: closings[-1].start()]  # The last, since a name in the game may look like one.
    return "\n" * text.count("\n", 0, opening.end()) + _unescaped(body)


def _unescaped(body: str) -> str:
    """Undoes the escaping of a program that has saved the workbook as proper XML.

    Within a label, `&amp;` may be just what its author typed. Only outside one is it proof.
    """
    if body.lstrip().startswith(_CDATA_START) and body.rstrip().endswith(_CDATA_END):
        return body.replace(_CDATA_START, "").replace(_CDATA_END, "")
    is_escaped = _ENTITY.search(_LABEL.sub("", body))
    return _ENTITY.sub(lambda entity: html.unescape(entity[0]), body) if is_escaped else body

"""Names from a game, which nobody vouches for, as one line of harmless text."""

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

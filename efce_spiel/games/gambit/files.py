"""From a path to a game: reads the bytes, decodes them, and picks the format."""

import codecs
import json
import os
import re
import warnings

import pyspiel

from efce_spiel.defaults import MAX_FILE_BYTES
from efce_spiel.errors import FileFormatError, GameTooLargeError, check_count
from efce_spiel.games.gambit.efg import read_efg
from efce_spiel.games.gambit.nfg import read_nfg
from efce_spiel.games.gambit.tokens import RAISE_THE_LIMIT, Tokens
from efce_spiel.games.gambit.workbook import game_text

_VERSIONS = {"efg": "2", "nfg": "1"}
_BYTE_ORDER_MARK = "\ufeff"
_BEGINNING = re.compile(r"(?:[\s\ufeff]|#.*\n)*(?:[EN]FG\s+\d|<\?xml|<gambit)", re.IGNORECASE)
_BACKSLASH_AFTER_HIGH_BYTE = re.compile(r"(?<=[^\x00-\x7f])\\")


def read_game_file(path: str | os.PathLike, *, max_bytes: float = MAX_FILE_BYTES) -> pyspiel.Game:
    """Reads a Gambit file, whose beginning tells its format.

    Args:
        path: The file. Its extension is ignored.
        max_bytes: The limit on the file's size, and on the table of payoffs that it expands to.

    Returns:
        An `ExplicitGame` for an EFG file, or a `NamedTensorGame` for an NFG file. If the
        file gives no title, the game goes by the file's name.

    Raises:
        FileFormatError: The file cannot be read or is malformed.
        GameTooLargeError: It exceeds `max_bytes`.
    """
    limit = check_count("max_bytes", max_bytes)
    name = os.fsdecode(path)
    data = _read_bytes(name, limit)
    text = _decode_unicode(data, name)
    if text is not None:
        return _parse(text, name, limit)
    game = _parse_code_page(data, name, limit)
    warnings.warn(
        f"{name} is not Unicode, and was read as Windows-1252. The game is the same in any code "
        "page, but if its names look wrong, save the file as UTF-8.",
        UnicodeWarning,
        stacklevel=2,
    )
    return game


def is_game_text(text: str) -> bool:
    """Whether a string begins as a Gambit file does."""
    return _BEGINNING.match(text) is not None


def read_game_text(text: str, *, max_bytes: float = MAX_FILE_BYTES) -> pyspiel.Game:
    """Reads what a Gambit file would hold. See `read_game_file`."""
    text = text.encode(errors="replace").decode()  # C++ takes no lone surrogates.
    return _parse(text, "the game's text", check_count("max_bytes", max_bytes))


def _read_bytes(name: str, limit: int) -> bytearray:
    data = bytearray()
    try:
        with open(name, "rb") as file:
            size = os.fstat(file.fileno()).st_size
            # A pipe reports no size, so what arrives is counted too.
            while size <= limit and (chunk := file.read(2**20)):
                data += chunk
                size = max(size, len(data))
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise FileFormatError(
            f"Cannot read {name}: {cause}. Give the path of a Gambit file that you may read."
        ) from error
    if size > limit:
        raise GameTooLargeError(
            f"{name} has at least {size:,} bytes, and the limit is {limit:,}. {RAISE_THE_LIMIT}"
        )
    return data


def _decode_unicode(data: bytearray, name: str) -> str | None:
    """The text of a file in any form of Unicode, or None if it is in a legacy code page."""
    # Like JSON, a Gambit file begins with an ASCII character, whose zero bytes tell the encoding.
    encoding = json.detect_encoding(data)
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding.startswith("utf-8"):
            return None
        line = data[: error.start].decode(encoding).count("\n") + 1
        raise FileFormatError(
            f"{name}, line {line}: expected {encoding.upper()} text, found bytes that are not. "
            "Check that the file is whole, and save it as UTF-8."
        ) from error


def _parse_code_page(data: bytearray, name: str, limit: int) -> pyspiel.Game:
    text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    try:
        return _parse(text, name, limit)
    except FileFormatError as error:
        # In East Asian code pages, a character's second byte can look like a backslash, which
        # would escape the quote that ends its label.
        try:
            return _parse(_BACKSLASH_AFTER_HIGH_BYTE.sub(r"\\\\", text), name, limit)
        except FileFormatError:
            raise error from None


def _parse(text: str, name: str, limit: int) -> pyspiel.Game:
    # Ctrl-Z ends files from DOS.
    text = text.lstrip(_BYTE_ORDER_MARK).rstrip().rstrip("\x1a\0")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if text.lstrip().startswith("<"):  # A .gbt file.
        text = game_text(text, name)
    return _read_game(Tokens(text, name, limit), name)


def _read_game(tokens: Tokens, file_name: str) -> pyspiel.Game:
    """Reads `EFG 2 R "title" { "player" ... }`, or the same after `NFG 1`, and then the rest."""
    kind = tokens.take_word(
        tuple(_VERSIONS),
        "EFG or NFG as the first word",
        "Save the game from Gambit as an .efg, .nfg or .gbt file.",
    )
    tokens.take_word((_VERSIONS[kind],), f"the version {_VERSIONS[kind]} after {kind.upper()}")
    # R is for rational numbers and D for decimal ones, but files mix them freely.
    tokens.take_word(("r", "d"), "R or D after the version")
    title = tokens.take_string("the title")
    if not title.strip():
        # A file's name may hold bytes that are no text, which C++ would not take.
        title = os.path.basename(file_name).encode(errors="replace").decode()
    players = [
        name if name.strip() else f"Player {number}"
        for number, name in enumerate(tokens.take_names("a player"), start=1)
    ]
    return read_efg(tokens, title, players) if kind == "efg" else read_nfg(tokens, title, players)

"""The words, strings and numbers of a Gambit file, and errors that point at them."""

import decimal
import json
import math
import re
from collections.abc import Iterator
from fractions import Fraction

from efce_spiel.errors import FileFormatError, GameTooLargeError
from efce_spiel.games.sources.exact_numbers import MAX_DIGITS, Exact, Number, as_given

RAISE_THE_LIMIT = "Raise max_bytes in efce_spiel.load_game."
# It stands in the comment of a file from `save_game`. In any other, JSON's escapes are plain text.
JSON_NAMES_MARK = "efce_spiel:json-names"

# Commas are optional between payoffs, so they count as white space. The last alternative takes
# a quote that is never closed, with all that follows, so that no text is scanned repeatedly.
_TOKEN = re.compile(
    r"""
      \#[^\n]*                                # A comment.
    | [{}]
    | [^\s,{}"\#]+                            # A word or a number.
    | "[^"\\]*(?:\\.[^"\\]*)*(?P<closed>")    # A string, in which a backslash escapes.
    | ".*
    """,
    re.DOTALL | re.VERBOSE,
)
_ESCAPE = re.compile(r'\\(["\\])')
_JSON_ESCAPES = re.compile(r'(?:\\["\\bfnrt]|\\u[0-9a-fA-F]{4})+')
_DECIMAL = r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_NUMBER = re.compile(f"({_DECIMAL})(?:/({_DECIMAL}))?")
_MAX_INTEGER_DIGITS = 18
_EXCERPT_LENGTH = 40
_MAX_SUM_BITS = 2**13  # Of a denominator.
# Unlike `Fraction`, this takes linear time on any number. It rounds only those that `as_given`
# takes for floats, and its results are not finite if they are undefined.
_DECIMALS = decimal.Context(MAX_DIGITS + 1, Emin=decimal.MIN_EMIN, Emax=decimal.MAX_EMAX, traps=[])


def add(first: Number, second: Number) -> Number:
    """Their sum, which is exact unless it grows so long that further sums would be slow."""
    total = first + second
    if isinstance(total, Fraction) and total.denominator.bit_length() > _MAX_SUM_BITS:
        return float(first) + float(second)
    return total


def is_finite(number: Number) -> bool:
    """Whether a number is within the range of floats."""
    try:
        return math.isfinite(number)
    except OverflowError:
        return False


def _ratio(numerator: str, denominator: str) -> Number:
    decimals = (_DECIMALS.create_decimal(numerator), _DECIMALS.create_decimal(denominator))
    above, below = map(as_given, decimals)
    if isinstance(above, float) or isinstance(below, float) or not below:
        return float(_DECIMALS.divide(*decimals))
    return Fraction(above, below)


def shorten(text: str) -> str:
    """`text`, cut to a length that suits a message or a name."""
    return text if len(text) <= _EXCERPT_LENGTH else text[:_EXCERPT_LENGTH] + "..."


class Tokens:
    """A cursor over a file's text. Each `take` method moves on, or raises FileFormatError.

    Attributes:
        current: The next token as written, quotes included. Empty at the end of the file.
        position: Where it starts in the text.
        at_string: Whether it is a quoted string.
        ratios: Those that have been taken, for `listed_fractions`.
    """

    def __init__(self, text: str, file_name: str, max_bytes: int) -> None:
        self._text = text
        self._file_name = file_name
        self._max_bytes = max_bytes
        self._has_json_names = JSON_NAMES_MARK in text
        self.ratios: dict[float, Exact] = {}
        self._matches = _TOKEN.finditer(text)
        self.advance()

    def advance(self) -> None:
        """Moves to the next token that is not a comment."""
        for match in self._matches:
            token = match.group()
            if token[0] != "#":
                self.current = token
                self.position = match.start()
                self.at_string = match.lastgroup == "closed"
                return
        self.current = ""
        self.position = len(self._text)
        self.at_string = False

    def line(self, position: int) -> int:
        return self._text.count("\n", 0, position) + 1

    def place(self, position: int) -> str:
        return f"{self._file_name}, line {self.line(position)}"

    def error(self, message: str, position: int) -> FileFormatError:
        return FileFormatError(f"{self.place(position)}: {message}")

    def unexpected(self, expected: str, remedy: str = "") -> FileFormatError:
        """The error for a current token that is not what the format asks for."""
        found = repr(shorten(self.current))
        if not self.current:
            found = "the end of the file"
            remedy = remedy or "Check that the file is whole."
        elif self.current[0] == '"' and not self.at_string:
            found = "a quote that is never closed"
            remedy = 'Close it; write \\" inside a name.'
        elif self.current[0] in "\u201c\u201d\u201e\u2018'":
            remedy = 'Put names in straight double quotes (").'
        remedy = remedy or "Correct the file at or just before this place."
        return self.error(f"expected {expected}, found {found}. {remedy}", self.position)

    def check_payoff_count(self, count: int) -> None:
        """Stops a short file that would fill the memory by reusing the payoffs of many players."""
        if 8 * count > self._max_bytes:
            raise GameTooLargeError(
                f"{self.place(self.position)}: the payoffs so far take {8 * count:,} bytes, and "
                f"the limit is {self._max_bytes:,}. {RAISE_THE_LIMIT}"
            )

    def take_word(self, words: tuple[str, ...], expected: str, remedy: str = "") -> str:
        """One of `words`, which are in lower case; the file may use either case."""
        word = self.current.lower()
        if word not in words:
            raise self.unexpected(expected, remedy)
        self.advance()
        return word

    def take_string(self, expected: str) -> str:
        """The text of a quoted string. `expected` describes it for an error."""
        if not self.at_string:
            raise self.unexpected(f"{expected} in double quotes")
        text = self.current[1:-1]
        self.advance()
        if self._has_json_names:
            text = _JSON_ESCAPES.sub(lambda escapes: json.loads(f'"{escapes[0]}"'), text)
            return text.encode(errors="replace").decode()  # C++ takes no lone surrogates.
        # Any other backslash stays, since descriptions hold LaTeX.
        return _ESCAPE.sub(r"\1", text) if "\\" in text else text

    def take_optional_string(self) -> str:
        """The text of a quoted string if one comes next, or else the empty string."""
        return self.take_string("a name") if self.at_string else ""

    def take_integer(self, expected: str, minimum: int = 0, maximum: float = math.inf) -> int:
        """A whole number from `minimum` to `maximum`."""
        word = self.current
        is_integer = word.isascii() and word.isdigit() and len(word) <= _MAX_INTEGER_DIGITS
        if not is_integer or not minimum <= int(word) <= maximum:
            raise self.unexpected(expected)
        self.advance()
        return int(word)

    def take_number(self, expected: str) -> Number:
        """A decimal or a ratio, within the range of floats."""
        match = _NUMBER.fullmatch(self.current.replace("\N{MINUS SIGN}", "-"))
        if match is None:
            hint = "Write a number as in 3, -0.25, 1e-3 or 2/3." if self.current else ""
            raise self.unexpected(expected, hint)
        numerator, denominator = match.groups()
        if denominator is not None:
            value = _ratio(numerator, denominator)
        elif len(numerator) <= _MAX_INTEGER_DIGITS and numerator.lstrip("-").isdigit():
            value = int(numerator)  # The commonest kind, which needs no decimal.
        else:
            value = as_given(_DECIMALS.create_decimal(numerator))
        if not is_finite(value):
            raise self.unexpected(
                expected, "Keep numbers below 1.8e308 in size, and denominators nonzero."
            )
        if denominator and not isinstance(value, float) and "e" not in self.current.lower():
            self.ratios[float(value)] = value
        self.advance()
        return value

    def take_list(self, contents: str) -> Iterator[None]:
        """Takes a pair of braces, and yields for the caller to take each item between them."""
        self.take_word(("{",), f"'{{' and then {contents}")
        while self.current != "}":
            yield
        self.advance()

    def take_names(self, owner: str) -> list[str]:
        """A list of one or more names in braces."""
        position = self.position
        expected = f"'}}' or the name of {owner}"
        names = [self.take_string(expected) for _ in self.take_list(f"the name of {owner}")]
        if not names:
            raise self.error(f"expected the name of {owner}, found '{{ }}'. List one.", position)
        return names

    def take_payoffs(self, players: int) -> tuple[Number, ...]:
        """One number for each player, and the brace that closes them."""
        position = self.position
        payoffs = []
        while self.current != "}":
            payoffs.append(self.take_number("a payoff or '}'"))
        if len(payoffs) != players:
            raise self.error(
                f"expected {players} payoffs, found {len(payoffs)}. Give one for each player, "
                "and use no comma inside a number.",
                position,
            )
        self.advance()
        return tuple(payoffs)

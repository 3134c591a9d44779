"""Checks a certificate about the best equilibrium of a game, in exact fractions.

    python checker.py GAME proof.json

GAME is an OpenSpiel game string, or the path of a Gambit file. It exits with 0 only if the claims
hold. This file is all that a proof rests on, beside Python and the game itself. It shares no code
with the search that wrote the certificate, and runs from any folder.

A *move* is an action at an infoset. Moves are numbered as a depth-first walk finds them, after one
for each player that stands for "has not moved yet". A *plan* picks a move at every infoset. A
*product* is a tuple of one move of each player, and a plan *plays* it if it picks those moves and
all the same players' moves before them. Each terminal has the product of the last moves on its way.

A certificate holds a question, a device and a bound. Its claims are found again from those.

- `Reading` says which fraction each float of the game or of the question stands for.
- `measure` finds the device's value, and the most that the players gain by disobeying it.
- `upper_bound` gives some deviations multipliers. No equilibrium gains by them, so none is worth
  more than the best plan is, after the multiplied gains are taken off the objective.

A certificate about a team holds a device for each side. `best_reply` finds what each guarantees.
"""

import bisect
import functools
import gc
import heapq
import importlib
import itertools
import json
import math
import operator
import os
import re
import sys
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Generator, Iterable, Iterator, Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple, TypeVar

import pyspiel

FORMAT = "efce_spiel certificate"
VERSION = 2
MAX_BYTES = 2**27
_MAX_REMEMBERED = 4 * 10**7  # Numbers that a recursion holds, before it is refused as too large.
_MAX_BITS = 2**18  # Of a denominator, likewise.
_FRACTION = re.compile(r"(-?[0-9]{1,20000})(?:/([1-9][0-9]{0,19999}))?")

Exact = int | Fraction  # Whole numbers stay ints, which are quicker. So never divide them with /.
Number = Exact | float
Product = tuple[int, ...]
Prices = dict[Product, Exact]
Item = TypeVar("Item")


class CertificateError(ValueError):
    """A certificate is malformed, or claims what does not follow."""


class GameError(Exception):
    """A game cannot be read with certainty."""


def require(condition: object, requirement: str) -> None:
    if not condition:
        raise CertificateError(requirement)


# ---- Numbers


@functools.lru_cache(2**10)
def parse(text: str, may_be_negative: bool = True) -> Exact:
    """Reads "3" or "-3/4". Going through `Decimal` lifts Python's limit on the digits."""
    match = _FRACTION.fullmatch(text) if isinstance(text, str) else None
    if match is None or not (may_be_negative or text[0] != "-"):
        kind = "a fraction" if may_be_negative else "a fraction of at least 0"
        raise CertificateError(f'expected {kind}, such as "3/4"; found {text!r:.40}')
    numerator = int(Decimal(match[1]))
    return Fraction(numerator, int(Decimal(match[2]))) if match[2] else numerator


def spell(number: Exact) -> str:
    """The inverse of `parse`."""
    numerator = Decimal(int(number.numerator))
    denominator = Decimal(int(number.denominator))
    return f"{numerator}" if denominator == 1 else f"{numerator}/{denominator}"


def write(number: Number) -> str | float:
    """An entry of a question. A computed float stays one, for the checker to read."""
    if isinstance(number, float):
        number = float(number)  # NumPy's is a subclass.
        return spell(_as_typed(number)) if _is_typed(number, digits=10) else number
    return spell(number)


def add(first: Exact, second: Exact) -> Exact:
    """Their sum. A long sum of fractions that are made for it could otherwise take for ever."""
    total = first + second
    require(total.denominator.bit_length() <= _MAX_BITS, "its fractions are too long to check")
    return total


def common_multiple(denominators: Iterable[int]) -> int:
    common = 1
    for denominator in set(denominators):
        common = math.lcm(common, denominator)
        require(common.bit_length() <= _MAX_BITS, "its fractions are too long to check")
    return common


def in_common(numbers: Collection[Exact]) -> tuple[int, list[Exact]]:
    """A *scale*, and the numbers times it. They are then whole, unless that makes them too long.

    Any scale gives the same results. Whole numbers are just much quicker than fractions.
    """
    denominators = {number.denominator for number in numbers}
    most_bits = 2 * max(denominators, default=1).bit_length() + 2048
    scale = 1
    for denominator in denominators:
        scale = math.lcm(scale, denominator)
        if scale.bit_length() > most_bits:
            return 1, list(numbers)
    factors = {denominator: scale // denominator for denominator in denominators}
    return scale, [number.numerator * factors[number.denominator] for number in numbers]


def as_whole(weights: Sequence[Exact]) -> list[int]:
    """Whole numbers in the same proportions."""
    scale = common_multiple(weight.denominator for weight in weights)
    whole = [weight.numerator * (scale // weight.denominator) for weight in weights]
    require(any(whole) and min(whole) >= 0, "weights must be at least 0, and not all 0")
    return whole


def normalised(weights: Sequence[Exact]) -> list[Exact]:
    """Weights scaled to sum to 1."""
    whole = as_whole(weights)
    total = sum(whole)
    return [Fraction(weight, total) if 0 < weight < total else weight // total for weight in whole]


# ---- Numbers as they were meant

_REACH = 1e-11  # The most that rounding is taken to have moved a float, as a share of its size.
_UNLIKELY = 1e-4  # The *luck* of a reading is the chance that a random float is as near to one.
_ALL_BUT_IMPOSSIBLE = 1e-9
_FEW_ROUNDINGS = 4


class Reading:
    """Reads each float as the fraction that was meant, and notes what that has changed.

    Attributes:
        moves: by float, how far it has moved, if that is more than one rounding.
    """

    def __init__(self) -> None:
        self.moves: dict[float, float] = {}

    def of(self, numbers: Sequence[Number], are_chances: bool = False) -> list[Exact]:
        """Reads a table, such as one player's payoffs. Its exact numbers stay as they are."""
        floats = sorted({number for number in numbers if isinstance(number, float)})
        require(all(map(math.isfinite, floats)), "a number is not finite")
        meant = _read_floats(floats, numbers, are_chances)
        for number, fraction in meant.items():
            self._note(number, fraction)
        meant |= {n: Fraction(*n.as_integer_ratio()) for n in floats if n not in meant}
        return [meant[number] if isinstance(number, float) else number for number in numbers]

    def shares(self, given: Sequence[Number], read: list[Exact]) -> list[Exact]:
        """Makes a node's chances sum to 1. Scaling would give each its own denominator."""
        missing = 1 - functools.reduce(add, read)
        largest = read.index(max(read))
        is_rounded = isinstance(given[largest], float) and -1e-12 < missing < 1e-12
        if missing and is_rounded and read.count(read[largest]) == 1:
            read[largest] += missing
            self._note(float(given[largest]), read[largest])
        return normalised(read)

    def _note(self, number: float, fraction: Exact) -> None:
        move = abs(float(fraction) - number)
        if move > math.ulp(number):
            self.moves[number] = max(move, self.moves.get(number, 0))


def _read_floats(
    floats: list[float], table: Sequence[Number], are_chances: bool
) -> dict[float, Exact]:
    """What some sorted floats stand for, if not for themselves. The whole `table` is evidence."""
    if all(_is_typed(number, digits=14) for number in floats):
        return {number: _as_typed(number) for number in floats}
    meant = {number: _as_typed(number) for number in floats if _is_typed(number, digits=10)}
    computed = [number for number in floats if number not in meant]
    guesses = _guesses(computed, sorted(set(map(float, table))), are_chances)

    # A tiny number that is simple at its own size, such as 3 * 1e-20, is as good as typed.
    for number, fraction in guesses.items():
        if abs(number) < _REACH and abs(number - fraction) <= _FEW_ROUNDINGS * math.ulp(number):
            meant[number] = fraction
    computed = [number for number in computed if number not in meant]

    # Rounding leaves a gap around the floats that share a meaning. A chain of small steps does not.
    padded = [-math.inf, *computed, math.inf]
    for guess, run in itertools.groupby(range(len(computed)), lambda k: guesses.get(computed[k])):
        if guess is not None:
            positions = list(run)
            below, *alike, above = padded[positions[0] : positions[-1] + 3]
            move = max(abs(number - float(guess)) for number in alike)
            if min(alike[0] - below, above - alike[-1]) > 1000 * move:
                meant |= dict.fromkeys(alike, guess)

    # Any other float is taken at its word, but still ties with one that is a rounding or so away.
    first = -math.inf
    for number in computed:
        if number not in meant:
            if number - first > min(_FEW_ROUNDINGS * math.ulp(number), _UNLIKELY):
                first = number
            else:
                meant[number] = Fraction(first)
    return meant


def _is_typed(number: float, digits: int) -> bool:
    """Whether a float is a whole number, or a decimal of so few digits."""
    return (number % 1 == 0 and abs(number) <= 2**53) or float(f"{number:.{digits}g}") == number


def _as_typed(number: float) -> Exact:
    return int(number) if number % 1 == 0 and abs(number) <= 2**53 else Fraction(repr(number))


def _guesses(computed: list[float], table: list[float], are_chances: bool) -> dict[float, Exact]:
    """The simple fractions that some floats of a sorted table are near."""
    magnitudes = [1.0] if are_chances else sorted(abs(number) for number in table if number)

    def size_of(number: float) -> float:
        """Rounding comes from the operands, which are like the table's larger numbers."""
        count = bisect.bisect(magnitudes, 1e4 * abs(number))  # Huge penalties have no say.
        return max(abs(number), magnitudes[3 * count // 4])

    def is_residue(number: float) -> bool:
        """Whether it may be what rounding has left of 0, as of 0.1 + 0.2 - 0.3."""
        if are_chances:  # Unlike a rare event, the rest of a sum has only its leading bits.
            return abs(number) < 1e-15 and number * 2**58 % 1 == 0
        larger = bisect.bisect(magnitudes, max(1e4 * abs(number), 1e-6))
        return abs(number) < _REACH * size_of(magnitudes[min(larger, len(magnitudes) - 1)])

    def guess(number: float, luck: float, grid: int) -> Exact | None:
        if abs(number) < luck and is_residue(number):
            return _simplest_near(number, abs(number), _ALL_BUT_IMPOSSIBLE, grid=1) or 0
        found = _simplest_near(number, size_of(number), luck, grid)
        if found is None and are_chances:  # A rare event is often a product, such as 0.05**15.
            return _simplest_near(number, abs(number), luck, grid=1)
        return found

    # Numbers that come from one grid share their denominators.
    sample = table[:: 1 + len(table) // 64]
    found = [guess(number, _UNLIKELY, grid=1) for number in sample]
    grid = 1
    for denominator, count in sorted(Counter(each.denominator for each in found if each).items()):
        if count > 1 and math.lcm(grid, denominator) < 1e9:
            grid = math.lcm(grid, denominator)

    # Among floats that are mostly not simple, one that seems simple is so by luck.
    simple = [
        number
        for number, fraction in zip(sample, found, strict=True)
        if fraction or _is_typed(number, digits=10) or (grid > 1 and guess(number, _UNLIKELY, grid))
    ]
    luck = _UNLIKELY if 2 * len(simple) > len(sample) else _ALL_BUT_IMPOSSIBLE
    has_any = any(_is_typed(each, 10) or guess(each, _ALL_BUT_IMPOSSIBLE, grid) for each in simple)
    is_worth_trying = has_any or luck == _UNLIKELY  # Or else only a residue of 0 may move.
    tried = computed if is_worth_trying else [number for number in computed if abs(number) < luck]
    return {number: each for number in tried if (each := guess(number, luck, grid)) is not None}


def _simplest_near(number: float, size: float, luck: float, grid: int) -> Fraction | None:
    """The fraction within reach, other than 0, that needs the least luck; if less than `luck`."""
    reach = min(_REACH * size, _UNLIKELY)
    rounding = math.ulp(number)
    if size < 1e-200 or rounding >= reach:
        return None
    found = None
    for numerator, denominator, crowding in _fractions_near(number, size, grid, luck / rounding):
        error = max(abs(number - numerator / denominator), rounding)
        if numerator and error < reach and error * crowding < luck:
            luck = error * crowding
            found = Fraction(numerator, denominator)
    return found


def _fractions_near(
    number: float, size: float, grid: int, most: float
) -> Iterator[tuple[int, int, float]]:
    """Numerators and denominators, each with how many fractions of its kind lie between 0 and 1."""
    yield round(number * grid), grid, grid

    magnitude = math.floor(math.log10(size))
    places = max(11 - magnitude, 0)
    digits = round(number * 10**places)
    zeros = len(str(digits)) - len(str(digits).rstrip("0"))
    yield digits, 10**places, 10.0 ** (places - zeros)

    # The convergents of its continued fraction; and the same in units such as billions.
    for power in {0, magnitude if abs(magnitude) > 2 else 0}:
        times, over = 10 ** max(power, 0), 10 ** max(-power, 0)
        dividend, divisor = number.as_integer_ratio()
        dividend, divisor = dividend * over, divisor * times
        numerator, denominator, earlier_numerator, earlier_denominator = 1, 0, 0, 1
        while divisor and denominator**2 * over < most * times:
            whole, remainder = divmod(dividend, divisor)
            dividend, divisor = divisor, remainder
            numerator, earlier_numerator = whole * numerator + earlier_numerator, numerator
            denominator, earlier_denominator = (
                whole * denominator + earlier_denominator,
                denominator,
            )
            yield numerator * times, denominator * over, denominator**2 * over / times


class Version1Reading(Reading):
    """How certificates of version 1 read a game: as floats, and each on its own.

    A float that rounds one of the fractions `written` by the game's author stands for that.
    """

    def __init__(self, written: Iterable[Exact] = ()) -> None:
        super().__init__()
        self._written = {float(fraction): fraction for fraction in written}

    def of(self, numbers: Sequence[Number], are_chances: bool = False) -> list[Exact]:
        return [self._written.get(number) or fraction_of(number) for number in map(float, numbers)]

    def shares(self, given: Sequence[Number], read: list[Exact]) -> list[Exact]:
        return normalised(read)


@functools.lru_cache(2**16)
def fraction_of(number: float) -> Exact:
    """A short decimal or a simple ratio within four roundings of a float; or else that float."""
    if number % 1 == 0 and abs(number) < 2**53:
        return int(number)
    exact = Fraction(number)
    decimal = Fraction(f"{number:.13g}")
    ratio = exact.limit_denominator(max(int(1e6 / math.sqrt(abs(number))), 1))
    near = [each for each in (decimal, ratio) if abs(float(each) - number) <= 4 * math.ulp(number)]
    return min(near, key=lambda each: each.denominator, default=exact)


# ---- The game


class Node(NamedTuple):
    """A player's node, a chance node or a terminal. A game is its nodes in depth-first order."""

    player: int | None = None
    infoset: object = None  # What the player knows.
    actions: Sequence[object] = ()
    chances: Sequence[Number] = ()
    payoffs: Sequence[Number] = ()


class Infoset(NamedTuple):
    player: int
    parent: int  # The player's last move before it.
    moves: range
    depth: int  # Of its first node, but more than that of its parent.


class Game:
    """A game in fractions. With `remembers`, each player is given perfect recall if it lacks it.

    Attributes:
        reading: has read its floats.
        infoset_of: by move; None for "has not moved yet".
        first_of: by move, the first one of its infoset, if it has one; or else itself.
        after: by move, the infosets at which its player may have to act next.
        terminals: each one's product and chance.
        returns: by player, its payoff at each terminal.
        lotteries: the chances at each chance node.
        tick: is called now and then, and may raise to stop a long check.
    """

    def __init__(
        self,
        players: int,
        nodes: Iterable[Node],
        remembers: bool = False,
        reading: Reading | None = None,
        tick: Callable[[], None] = lambda: None,
    ) -> None:
        self.players = players
        self.reading = reading or Reading()
        self.tick = tick
        self.infosets: list[Infoset] = []
        self.infoset_of: list[Any] = [None] * players
        self.first_of = list(range(players))
        self.after: dict[int, list[Infoset]] = defaultdict(list)

        # No number can be read until all are known. So a node notes the last *outcome* of chance
        # on its way. Those are numbered from 1, in the order in which their nodes are found.
        lotteries: list[tuple[int, tuple[Number, ...]]] = []
        outcomes = 1
        ends: list[tuple[Product, int]] = []
        payoffs: list[Number] = []
        known: dict[object, tuple[Infoset, Sequence[object]]] = {}
        waiting: list[tuple[Product, int, int]] = [(tuple(range(players)), 0, 0)]
        for node in self.ticking(nodes):
            product, outcome, depth = waiting.pop()
            if node.player is not None:
                parent = product[node.player]
                key = (node.player, node.infoset, parent if remembers else None)
                if key not in known:
                    known[key] = (self._add_infoset(node, node.player, parent, depth), node.actions)
                infoset, actions = known[key]
                require(infoset.parent == parent, "the game lacks perfect recall")
                require(actions == node.actions, "the game's actions differ within an infoset")
                for move in reversed(infoset.moves):
                    waiting.append((replaced(product, node.player, move), outcome, depth + 1))
            elif node.chances:
                lotteries.append((outcome, tuple(node.chances)))
                own = range(outcomes, outcomes + len(node.chances))
                waiting += [(product, each, depth + 1) for each in reversed(own)]
                outcomes += len(own)
            else:
                require(len(node.payoffs) == players, "the game's payoffs do not fit its players")
                ends.append((product, outcome))
                payoffs += node.payoffs
        require(not waiting, "the game's tree is cut short")
        self.lotteries: list[list[Exact]] = []
        chances = self._chances_of_outcomes(lotteries)
        self.terminals = [(product, chances[outcome]) for product, outcome in ends]
        self.returns = [self.reading.of(payoffs[i::players]) for i in range(players)]

    @functools.cached_property
    def payoffs(self) -> dict[Product, list[Exact]]:
        """By product, the sum over its terminals of chance times each player's payoff."""
        sums: dict[Product, list[Exact]] = {}
        for (product, chance), *paid in self.ticking(zip(self.terminals, *self.returns)):  # noqa: B905
            if chance != 1:
                paid = [chance * payoff for payoff in paid]
            sums[product] = list(map(add, sums[product], paid)) if product in sums else paid
        return sums

    @functools.cached_property
    def scaled_payoffs(self) -> tuple[int, list[list[tuple[Product, Exact]]]]:
        """A scale. And by move, the products at which its player is paid, and how much times it."""
        scale, scaled = in_common([payoff for row in self.payoffs.values() for payoff in row])
        places = ((move, product) for product in self.payoffs for move in product)
        ending_after: list[list[tuple[Product, Exact]]] = [[] for _ in self.infoset_of]
        for (move, product), payoff in self.ticking(zip(places, scaled, strict=True)):
            if payoff:
                ending_after[move].append((product, payoff))
        return scale, ending_after

    def ticking(self, items: Iterable[Item], every: int = 256) -> Iterator[Item]:
        """The same items, with a tick now and then."""
        for count, item in enumerate(items, start=1):
            if count % every == 0:
                self.tick()
            yield item

    def _chances_of_outcomes(self, lotteries: list[tuple[int, tuple[Number, ...]]]) -> list[Exact]:
        table = [share for _, given in lotteries for share in given]
        read = iter(self.reading.of(table, are_chances=True))
        chances: list[Exact] = [1]
        for outcome, given in self.ticking(lotteries):
            shares = self.reading.shares(given, list(itertools.islice(read, len(given))))
            self.lotteries.append(shares)
            chances += [chances[outcome] * share for share in shares]
        return chances

    def _add_infoset(self, node: Node, player: int, parent: int, depth: int) -> Infoset:
        if parent >= self.players:
            depth = max(depth, self.infoset_of[parent].depth + 1)
        first = len(self.infoset_of)
        infoset = Infoset(player, parent, range(first, first + len(node.actions)), depth)
        self.infosets.append(infoset)
        self.infoset_of += [infoset] * len(node.actions)
        self.first_of += [first] * len(node.actions)
        self.after[parent].append(infoset)
        return infoset

    def checked_move(self, move: Any, least: int | None = None) -> int:
        least = self.players if least is None else least
        is_move = type(move) is int and least <= move < len(self.infoset_of)
        require(is_move, f"the game has no move {move!r:.40}")
        return move

    def choices(self, product: Product) -> Product:
        """The moves that a plan must pick to play a product. Forced ones are left out."""
        found = []
        for move in product:
            while infoset := self.infoset_of[move]:
                if len(infoset.moves) > 1:
                    found.append(move)
                move = infoset.parent
        return tuple(found)

    def below(self, tops: Iterable[Infoset]) -> list[Infoset]:
        """Some infosets, and then those of their players that may follow, parents first."""
        found = list(tops)
        for infoset in found:  # The list grows as we go.
            for move in infoset.moves:
                found += self.after[move]
        return found

    def reach(
        self, tops: Iterable[Infoset], shares: Mapping[int, Exact], start: Exact = 1
    ) -> dict[int, Exact]:
        """The chance of each move at and below `tops`, times `start`.

        At an infoset without shares, the first move is taken.
        """
        reached: dict[int, Exact] = {}
        waiting = [(infoset, start) for infoset in tops]
        for infoset, arriving in waiting:  # The list grows as we go.
            moves = [move for move in infoset.moves if shares.get(move)] or [infoset.moves[0]]
            if len(moves) == 1:
                reached[moves[0]] = arriving
            else:
                whole = as_whole([shares[move] for move in moves])
                total = arriving.denominator * sum(whole)
                for move, share in zip(moves, whole, strict=True):
                    reached[move] = Fraction(arriving.numerator * share, total)
            waiting += [(below, reached[move]) for move in moves for below in self.after[move]]
        return reached

    def read_shares(self, pairs: Any) -> dict[int, Exact]:
        shares = {self.checked_move(move): parse(share, False) for move, share in pairs}
        require(len(shares) == len(pairs), "it lists a move twice")
        return shares


def replaced(product: Product, player: int, move: int) -> Product:
    return (*product[:player], move, *product[player + 1 :])


def openspiel_nodes(game: pyspiel.Game, by_history: bool) -> Iterator[Node]:
    """The nodes of any `pyspiel.Game`. A game of perfect information needs no infostate strings."""
    if game.get_type().dynamics == pyspiel.GameType.Dynamics.SIMULTANEOUS:
        game = pyspiel.convert_to_turn_based(game)

    def inner(state: pyspiel.State) -> pyspiel.State:
        is_converted = isinstance(state, pyspiel.TurnBasedSimultaneousState)
        return state.simultaneous_game_state() if is_converted else state

    root = game.new_initial_state()
    kind = inner(root).get_game().get_type()
    require(kind.chance_mode != kind.ChanceMode.SAMPLED_STOCHASTIC, "the game hides its chance")
    is_perfect = kind.information == kind.Information.PERFECT_INFORMATION
    require(is_perfect or not by_history, "the game's players do not see its history")
    waiting = [root]
    while waiting:
        state = waiting.pop()
        if state.is_terminal():
            yield Node(payoffs=list(map(float, state.returns())))
            continue
        player = state.current_player()
        if player == pyspiel.PlayerId.CHANCE:
            actions, chances = zip(*state.chance_outcomes(), strict=True)
            yield Node(chances=list(map(float, chances)))
        else:
            actions = tuple(sorted(state.legal_actions()))
            key = (
                inner(state).history_str() if by_history else state.information_state_string(player)
            )
            yield Node(player, key, actions)
        waiting += [state.child(action) for action in reversed(actions)]


# ---- Gambit's files. OpenSpiel misreads many of them.

_NAME = r'"[^"\\]*(?:\\.[^"\\]*)*"'
_DECIMAL = r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:e[+-]?[0-9]{1,3})?"


def gambit_text(data: bytes) -> str:
    """The text of an .efg or .nfg file, or that within a .gbt file."""
    encoding = json.detect_encoding(data)  # Any form of Unicode.
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        # Only the names depend on a code page, unless one of its bytes looks like a backslash.
        is_certain = encoding.startswith("utf-8") and not re.search(rb"[\x80-\xff]\\", data)
        require(is_certain, "its encoding is uncertain; save it as UTF-8")
        text = data.removeprefix(b"\xef\xbb\xbf").decode("cp1252", "replace")
    text = text.replace("\r", "\n").strip().rstrip("\x1a\0")
    if not text.startswith("<"):
        return text
    for tag in re.finditer(r"(?is)<!--.*?(?:-->|\Z)|<([en]fgfile)(?:\s[^<>]*)?>", text):
        if tag[1]:
            body = re.match(rf"(?is)(.*)</{tag[1]}\s*>", text[tag.end() :])
            if body and "&" not in re.sub(_NAME, "", body[1], flags=re.S):
                return re.sub(r"(?s)\A\s*<!\[CDATA\[(.*)\]\]>\s*\Z", r"\1", body[1])
            break
    raise CertificateError("it holds no whole game in plain text; save it as an .efg or .nfg file")


class GambitFile:
    """Takes the words of a file one by one, and refuses any that is out of place.

    Attributes:
        players: how many.
        nodes: those of the game, with every number exact.
        ratios: the numbers that are written with a slash.
    """

    def __init__(self, text: str) -> None:
        words = re.findall(rf'#[^\n]*|{_NAME}|[{{}}"]|[^\s,{{}}"#]+', text, re.S)
        self._words = ["", *(word for word in reversed(words) if word[0] != "#")]
        self.ratios: list[Exact] = []
        is_tree = self._take("efg|nfg", "EFG or NFG") == "efg"
        self._take("2" if is_tree else "1", "the format's version")
        self._take("r|d", "R or D")
        self._name()
        self.players = len(self._list(self._name))
        self.nodes = list(self._tree() if is_tree else self._table())
        self._take("", "the end of the file")

    def _tree(self) -> Iterator[Node]:
        self._skip_name()
        nothing: list[Exact] = [0] * self.players
        described: dict[object, Any] = {("outcome", 0): nothing}
        labelled: dict[object, list[str]] = {}

        def describe(owner: object, read: Callable[[object], Any]) -> tuple[int, Any]:
            """A number, and what is listed after it. The list need not be given again."""
            number = self._count()
            self._skip_name()
            key = (owner, number)
            if key not in described or self._words[-1] == "{":
                listed = read(key)
                is_same = described.setdefault(key, listed) == listed
                require(is_same, f"{owner} {number} is described in two ways")
            return number, described[key]

        def moves(key: object, labels: list[str]) -> range:
            earlier = labelled.get(key, labels)
            is_reordered = labels != earlier and sorted(labels) == sorted(earlier)
            require(not is_reordered, "an infoset's actions are listed in two orders")
            labelled[key] = [new if old == '""' else old for old, new in zip(earlier, labels)]  # noqa: B905
            return range(len(labels))

        def chances(key: object) -> list[Exact]:
            listed = self._list(lambda: (self._name(), self._words[-1], self._number()))
            labels, spellings, shares = map(list, zip(*listed, strict=True))
            moves(key, labels)
            is_whole = max(shares) <= 1 + 1e-6 and _is_rounded(shares, spellings)
            require(is_whole, f"the chances {' '.join(spellings):.60} do not sum to 1")
            return normalised(shares)

        waiting = [nothing]
        while waiting:
            kind = self._take("p|c|t", "p, c or t to begin a node")
            self._skip_name()
            if kind == "p":
                player = self._count(1, self.players)
                number, listed = describe(
                    f"player {player}'s infoset", lambda key: moves(key, self._list(self._name))
                )
                yield Node(player - 1, number, listed)
            elif kind == "c":
                _, listed = describe("chance's infoset", chances)
                yield Node(chances=listed)
            _, payoffs = describe("outcome", lambda _: self._payoffs())
            paid = list(map(add, waiting.pop(), payoffs))
            require(max(*paid, -min(paid)) <= sys.float_info.max, "a sum of payoffs is too large")
            if kind == "t":
                yield Node(payoffs=paid)
            else:
                waiting += [paid] * len(listed)

    def _table(self) -> Iterator[Node]:
        sizes = self._list(
            lambda: len(self._list(self._name)) if self._words[-1] == "{" else self._count(1)
        )
        require(len(sizes) == self.players, "its strategies do not fit its players")
        self._skip_name()
        profiles = range(math.prod(sizes))
        if self._words[-1] == "{":
            listed = self._list(lambda: self._payoffs(may_be_named=True), may_be_empty=True)
            outcomes = [[0] * self.players, *listed]
            payoffs = [outcomes[self._count(0, len(outcomes) - 1)] for _ in profiles]
        else:
            payoffs = [[self._number() for _ in sizes] for _ in profiles]
        waiting = [(0, 0)]
        while waiting:
            player, profile = waiting.pop()
            if player == self.players:
                yield Node(payoffs=payoffs[profile])
            else:
                actions = range(sizes[player])
                yield Node(player, None, actions)
                stride = math.prod(sizes[:player])
                waiting += [(player + 1, profile + action * stride) for action in reversed(actions)]

    def _take(self, pattern: str, expected: str) -> str:
        word = self._words[-1]
        if not re.fullmatch(pattern, word.replace("\N{MINUS SIGN}", "-"), re.I | re.S | re.A):
            found = f"{word!r:.40}" if word else "the end of the file"
            raise CertificateError(f"expected {expected}, found {found}")
        return self._words.pop().lower()

    def _name(self) -> str:
        name = self._words[-1]
        self._take(_NAME, "a name in double quotes")
        return name

    def _skip_name(self) -> None:
        if self._words[-1].startswith('"'):
            self._name()

    def _count(self, least: int = 0, most: float = math.inf) -> int:
        count = int(self._take("[0-9]{1,18}", "a whole number"))
        require(least <= count <= most, f"expected a number from {least} to {most}, found {count}")
        return count

    def _number(self) -> Exact:
        word = self._take(f"{_DECIMAL}(?:/{_DECIMAL})?", "a number").replace("\N{MINUS SIGN}", "-")
        top, slash, bottom = word.partition("/")
        numerator, denominator = Fraction(Decimal(top)), Fraction(Decimal(bottom or 1))
        is_finite = denominator and abs(numerator / denominator) <= sys.float_info.max
        require(is_finite, f"the number {word:.40} is too large")
        number = numerator / denominator
        self.ratios += [number] if slash else []
        return int(number) if number.denominator == 1 else number

    def _payoffs(self, may_be_named: bool = False) -> list[Any]:
        self._take("{", "a list of payoffs")
        if may_be_named:
            self._skip_name()
        payoffs = [self._number() for _ in range(self.players)]
        self._take("}", f"the end of a list of {self.players} payoffs")
        return payoffs

    def _list(self, take_item: Callable[[], Item], may_be_empty: bool = False) -> list[Item]:
        self._take("{", "a list in braces")
        items = [] if may_be_empty else [take_item()]
        while self._words[-1] != "}":
            items.append(take_item())
        self._words.pop()
        return items


def _is_rounded(shares: list[Exact], spellings: list[str]) -> bool:
    """Whether some written chances sum to 1, but for what their rounding explains."""
    slacks = [0.0] * len(shares)
    for i, spelling in enumerate(spellings):
        if re.fullmatch(_DECIMAL, spelling, re.I):
            # Zeros at the end may be padding, as in 0.330000. But 0.5 is no rounded number.
            number = Decimal(spelling)
            places, unpadded = (-int(n.as_tuple().exponent) for n in (number, number.normalize()))
            places = unpadded if unpadded >= 2 else places
            slacks[i] = 0 if places < 2 else 0.005 if places == 2 else 10.0**-places

    def are_multiples_of(parts: int) -> bool:
        counts = [round(float(share) * parts) for share in shares]
        misses = (abs(count / parts - share) for count, share in zip(counts, shares, strict=True))
        return sum(counts) == parts and max(map(operator.sub, misses, slacks)) <= 1e-12

    error = abs(float(sum(shares)) - 1)
    if error > max(0.999 * min(sum(slacks), 0.05), 1e-6):
        return False
    # A larger error may be a slip, unless simple fractions that sum to 1 round to these numbers.
    denominators = [*range(2, 37 if 0.005 in slacks else 101), len(shares)]
    return error <= 0.0021 or any(map(are_multiples_of, denominators))


# ---- The question


class Question(NamedTuple):
    """Maximise the least of some *parts* over the equilibria that give each player its floor.

    A part has a weight for each player's value, and then one for the mean of a `function`. The
    `committed` players obey whatever they are told, so an equilibrium guards only against the rest.
    """

    concept: str
    parts: list[list[Exact]]
    function: Prices
    floors: dict[int, Exact]
    committed: tuple[int, ...] = ()
    worths: list[Exact] | None = None  # The function's, by terminal.
    moves: Mapping[float, float] = {}  # As those of a `Reading`.


def read_question(game: Game, question: Any) -> Question:
    """Its weights are read as one table. So is its function, and so are its floors."""
    reading = Reading()

    def read(entries: Iterable[Any]) -> list[Exact]:
        return reading.of([each if type(each) is float else parse(each) for each in entries])

    require(question["concept"] in ("efce", "efcce", "cce"), "the concept is unknown")
    width = game.players + 1
    require(set(map(len, question["parts"])) == {width}, "the weights do not fit the game")
    weights = read(weight for part in question["parts"] for weight in part)
    parts = [weights[first : first + width] for first in range(0, len(weights), width)]
    require(len(question["at_least"]) == game.players, "the floors do not fit the game")
    given = {i: floor for i, floor in enumerate(question["at_least"]) if floor is not None}
    floors = dict(zip(given, read(given.values()), strict=True))
    committed = tuple(question.get("committed", ()))  # Version 1 has none.
    in_order = tuple(player for player in range(game.players) if player in committed)
    require(committed == in_order, "the committed must be players of the game, in rising order")
    function: Prices = defaultdict(int)
    worths = None
    if question["function"] is not None:
        require(len(question["function"]) == len(game.terminals), "the function fits another game")
        worths = read(question["function"])
        for (product, chance), worth in game.ticking(zip(game.terminals, worths, strict=True)):
            function[product] += chance * worth
    return Question(question["concept"], parts, function, floors, committed, worths, reading.moves)


def moved(game: Game, question: Question | None) -> tuple[int, float]:
    """How many distinct floats have moved by more than a few roundings, and the longest move."""
    moves = {*game.reading.moves.items(), *(question.moves.items() if question else ())}
    long = [move for number, move in moves if move > _FEW_ROUNDINGS * math.ulp(number)]
    return len(long), max(long, default=0.0)


def remarks(game: Game, question: Question | None, knowledge: str) -> list[str]:
    """In which ways the game that is checked may not be the one that was given."""
    found = []
    if knowledge == "memories":
        found.append("The players were given perfect recall.")
    if isinstance(game.reading, Version1Reading):
        found.append(
            "The certificate is of version 1, which reads each number as a float, and may break or "
            "make a tie. It is advisable to make it again."
        )
    count, furthest = moved(game, question)
    if count:
        floats = "1 float was" if count == 1 else f"{count:,} floats were"
        found.append(
            f"{floats} read as what was meant before rounding, at most {furthest:.2g} away."
        )
    return found


# ---- The device

Ratio = tuple[Exact, int]  # A numerator and a denominator, which are quicker than a `Fraction`.
_Table = tuple[int, dict[Product, int]]  # A denominator, and by some moves a numerator.


class Device:
    """Gives the chance that its plan plays a product. It works each out only once."""

    def __init__(self, game: Game, ratio: Callable[[Product], Ratio]) -> None:
        self._game = game
        self._ratio = functools.cache(ratio)

    def __call__(self, product: Product) -> Exact:
        return Fraction(*self._ratio(product))

    def chances(self, products: list[Product]) -> tuple[int, list[Exact]]:
        """A scale, and the chances of some products times it."""
        ratios = list(map(self._ratio, self._game.ticking(products)))
        scale = common_multiple([denominator for _, denominator in ratios])
        return scale, [numerator * (scale // denominator) for numerator, denominator in ratios]

    def collects(self, prices: Collection[tuple[Product, Exact]], scale: int = 1) -> Exact:
        """The mean of the prices that its plan plays, divided by `scale`."""
        if not prices:
            return 0
        own_scale, chances = self.chances([product for product, _ in prices])
        total = sum(map(operator.mul, chances, [price for _, price in prices]))
        return total and Fraction(total, own_scale * scale)


def read_device(game: Game, device: Any) -> Device:
    ratio = _flow(game, device["flow"]) if "flow" in device else _members(game, device["members"])
    return Device(game, ratio)


def _members(game: Game, members: Any) -> Callable[[Product], Ratio]:
    """A member is drawn by its weight, and then a move at each infoset by its shares."""
    weights = as_whole([parse(member["weight"], False) for member in members])
    denominator = sum(weights)
    shares = [game.read_shares(member["moves"]) for member in game.ticking(members, every=1)]
    reach: list[dict[int, Exact]] = [{} for _ in game.infoset_of]  # By move and member.
    for player in range(game.players):
        chances: dict[tuple[int, int], Exact] = {}
        for number, own in game.ticking(enumerate(shares), every=1):
            reached = {player: 1} | game.reach(game.after[player], own)
            chances |= {(move, number): chance for move, chance in reached.items()}
        scale, scaled = in_common(chances.values())
        denominator *= scale
        for (move, number), chance in zip(chances, scaled, strict=True):
            reach[move][number] = chance

    def ratio(product: Product) -> Ratio:
        columns = [reach[move] for move in product]
        total: Exact = 0
        for number in min(columns, key=len):
            chance: Exact = weights[number]
            for column in columns:
                chance *= column.get(number, 0)
            total = add(total, chance) if chance else total
        return total, denominator

    return ratio


class _FlowNode(NamedTuple):
    first: int  # A flow knows an infoset by its first move.
    total: int  # Of its shares.
    edges: dict[int, tuple[int, dict[int, int]]]  # By move: its share, and who decides what.
    scope: set[int]  # The infosets that are decided at or below it.


def _flow_nodes(game: Game, listed: Any) -> list[_FlowNode]:
    """Children come first, and the root last. Nodes that are alike become one, to share work."""
    nodes: list[_FlowNode] = []

    @functools.cache
    def add_node(moves: range, edges: Sequence[tuple[str, Sequence[int]]]) -> int:
        shares = as_whole([parse(text, False) for text, _ in edges])
        node = _FlowNode(moves[0], sum(shares), {}, {moves[0]})
        for move, share, (_, children) in zip(moves, shares, edges, strict=True):
            deciders = {infoset: child for child in children for infoset in nodes[child].scope}
            if children:
                is_apart = len(deciders) == sum(len(nodes[child].scope) for child in children)
                require(is_apart and moves[0] not in deciders, "the flow decides an infoset twice")
                node.scope.update(deciders)
            if share:
                node.edges[move] = (share, deciders)
        nodes.append(node)
        return len(nodes) - 1

    renamed: dict[int, int] = {}
    for number in game.ticking(reversed(range(len(listed)))):
        first, edges = listed[number]
        moves = game.infoset_of[game.checked_move(first)].moves if number else range(-1, 0)
        require(not number or first == moves[0], "a node of the flow must name a first move")
        edges = [(share, tuple(map(renamed.__getitem__, children))) for share, children in edges]
        renamed[number] = add_node(moves, tuple(edges))
    require(nodes, "the flow is empty")
    return nodes


def _flow(game: Game, listed: Any) -> Callable[[Product], Ratio]:
    """A node draws a move of its infoset, and the plan goes on at all the children of that move.

    The first node has no infoset. An infoset that no node decides takes its first move.
    """
    nodes = _flow_nodes(game, listed)
    first_of = game.first_of

    def picks(number: int, wanted: Product, asked: Product) -> Generator[Any, _Table, _Table]:
        """For each way to decide the `asked` infosets, the chance of it and of the wanted moves."""
        node = nodes[number]
        own = [move for move in wanted if first_of[move] == node.first]
        tables = []
        for move in node.edges.keys() & own if own else node.edges:
            share, deciders = node.edges[move]
            picked: Product = ()
            wanted_of: dict[int, Product] = {}
            asked_of: dict[int, Product] = {}
            for each in wanted:
                if (child := deciders.get(first_of[each])) is not None:
                    wanted_of[child] = (*wanted_of.get(child, ()), each)
                elif each != (move if each in own else first_of[each]):
                    share = 0
            for first in asked:
                if (child := deciders.get(first)) is not None:
                    asked_of[child] = (*asked_of.get(child, ()), first)
                else:
                    picked += (move if first == node.first else first,)
            denominator, chances = node.total, {picked: share} if share else {}
            for child in wanted_of | asked_of:
                if chances:  # The children draw independently.
                    bottom, table = yield child, wanted_of.get(child, ()), asked_of.get(child, ())
                    denominator *= bottom
                    chances = {a + b: p * q for a, p in chances.items() for b, q in table.items()}
            if chances:
                tables.append((denominator, chances))
        return _sum_of_tables(tables)

    recursion = _Recursion(game, picks, size=lambda _, table: 4 + len(table[1]))

    @functools.cache
    def table_at(firsts: Product) -> _Table:
        """The chances of all the products of some infosets' moves, which share most of the work."""
        asked = tuple(first for first in firsts if first >= game.players)
        wanted = game.choices(tuple(game.infoset_of[first].parent for first in asked))
        denominator, chances = recursion(len(nodes) - 1, wanted, asked)
        by_product: dict[Product, int] = defaultdict(int)
        for moves, chance in chances.items():
            picked = {first_of[move]: move for move in moves}
            by_product[tuple(map(picked.get, firsts, firsts))] += chance
        return denominator, by_product

    def ratio(product: Product) -> Ratio:
        denominator, chances = table_at(tuple(map(first_of.__getitem__, product)))
        return chances.get(product, 0), denominator

    return ratio


def _sum_of_tables(tables: list[_Table]) -> _Table:
    if len(tables) == 1:
        return tables[0]
    denominator = common_multiple(bottom for bottom, _ in tables)
    sums: dict[Product, int] = defaultdict(int)
    for bottom, chances in tables:
        factor = denominator // bottom
        for moves, chance in chances.items():
            sums[moves] += factor * chance
    common = math.gcd(denominator, *sums.values())
    return denominator // common, {moves: chance // common for moves, chance in sums.items()}


class _Recursion:
    """Runs a generator that yields its recursive calls, to any depth, and remembers the results.

    `size` says about how many numbers are held for the arguments and the result of one call.
    """

    def __init__(
        self,
        game: Game,
        function: Callable[..., Generator[Any, Any, Any]],
        size: Callable[[Any, Any], int],
    ) -> None:
        self._game = game
        self._function = function
        self._size = size
        self._held = 0
        self._known: dict[object, Any] = {}

    def __call__(self, *arguments: object) -> Any:
        calls = [(arguments, self._function(*arguments))]
        result: Any = None
        while calls:
            try:
                inner = calls[-1][1].send(result)
            except StopIteration as end:
                finished, _ = calls.pop()
                result = self._known[finished] = end.value
                self._held += self._size(finished, result)
                require(self._held < _MAX_REMEMBERED, "it is too large to check")
                if len(self._known) % 64 == 0:
                    self._game.tick()
                continue
            if (result := self._known.get(inner)) is None:
                calls.append((inner, self._function(*inner)))
        return result


class Measure(NamedTuple):
    """A device's values, its objective and its distance from equilibrium."""

    values: list[Exact]
    value: Exact
    distance: Exact
    meets_floors: bool
    gains: dict[tuple[Infoset, int], Exact]  # By where a player disobeys, and on being told what.
    device: Device


def _earned(game: Game, device: Device) -> list[Exact]:
    """What obeying earns at and below each move."""
    scale, ending_after = game.scaled_payoffs
    earned = [device.collects(ends, scale) for ends in game.ticking(ending_after, every=16)]
    for infoset in game.ticking(reversed(game.infosets)):
        earned[infoset.parent] += sum(earned[move] for move in infoset.moves)
    return earned


def _objective(question: Question, device: Device, values: list[Exact]) -> Exact:
    mean = device.collects([(each, worth) for each, worth in question.function.items() if worth])
    return min(sum(map(operator.mul, part, [*values, mean])) for part in question.parts)


def measure(game: Game, question: Question, device: Device) -> Measure:
    """The distance is the sum of the most that each uncommitted player gains by disobeying."""
    scale, ending_after = game.scaled_payoffs
    earned = _earned(game, device)

    def best_responses(top: Infoset, conditions: Iterable[int]) -> Iterator[Exact]:
        """What the best continuation from `top` earns, in the plans that play each condition."""
        player = top.player
        region = game.below([top])
        ends = [
            (move, product[:player], product[player + 1 :], payoff)
            for infoset in region
            for move in infoset.moves
            for product, payoff in ending_after[move]
        ]
        for condition in conditions:
            if not ends or not device(replaced(tuple(range(game.players)), player, condition)):
                yield 0
                continue
            game.tick()
            own = (condition,)
            common, chances = device.chances([before + own + after for _, before, after, _ in ends])
            best: dict[int, Exact] = defaultdict(int)
            for (move, _, _, payoff), chance in zip(ends, chances, strict=True):
                best[move] += chance * payoff
            for infoset in reversed(region):
                best[infoset.parent] += max(map(best.__getitem__, infoset.moves))
            yield Fraction(best[top.parent], common * scale)

    gains = {}
    most: list[Exact] = [0] * len(earned)  # What disobeying gains, below each move.
    for infoset in game.ticking(reversed(game.infosets)):
        if infoset.player in question.committed:
            continue
        if question.concept == "efce":
            responses = best_responses(infoset, infoset.moves)
            for move, best in zip(infoset.moves, responses, strict=True):
                gain = gains[infoset, move] = best - earned[move]
                most[infoset.parent] += max(gain, most[move])
        elif question.concept == "efcce" or infoset.parent < game.players:
            [best] = best_responses(infoset, [infoset.parent])
            gain = gains[infoset, infoset.parent] = best - sum(earned[m] for m in infoset.moves)
            later = sum(most[move] for move in infoset.moves)
            most[infoset.parent] += gain if question.concept == "cce" else max(gain, later)

    values = earned[: game.players]
    distance = sum(max(gain, 0) for gain in most[: game.players])
    meets_floors = all(values[player] >= floor for player, floor in question.floors.items())
    value = _objective(question, device, values)
    return Measure(values, value, distance, meets_floors, gains, device)


# ---- The bound


class Deviation(NamedTuple):
    """In the plans that play `condition`, a player gives up some moves, and plays by `shares`."""

    player: int
    condition: int
    given_up: list[int]
    tops: list[Infoset]  # Where it begins.
    shares: dict[int, Exact]


def read_deviation(game: Game, question: Question, deviation: Any) -> Deviation:
    """One of a bound's.

    It starts when the player is "told" a move; or "before" it is told one at that move's infoset;
    or at the "start", if the move is that of not having moved yet.
    """
    when = deviation["when"]
    allowed = {"efce": ("told", "before", "start"), "efcce": ("before", "start"), "cce": ("start",)}
    require(when in allowed[question.concept], f"no {question.concept} guards against {when!r:.20}")
    move = game.checked_move(deviation["move"], least=0)
    require((when == "start") == (move < game.players), f"move {move} does not go with {when!r}")
    tops = game.after[move] if when == "start" else [game.infoset_of[move]]
    player = move if when == "start" else tops[0].player
    require(player not in question.committed, f"player {player} is committed, and cannot disobey")
    condition = tops[0].parent if when == "before" else move
    given_up = [move] if when == "told" else [each for top in tops for each in top.moves]
    later = game.below(infoset for each in given_up for infoset in game.after[each])
    given_up += [each for infoset in later for each in infoset.moves]
    return Deviation(player, condition, given_up, tops, game.read_shares(deviation["plays"]))


def losses_of(game: Game, multiplied: list[tuple[Exact, Deviation]]) -> tuple[int, Prices]:
    """A scale. And what some deviations lose, as prices, times their multipliers and that scale."""
    played: dict[tuple[int, int], Exact] = {}  # By move and condition.
    for multiplier, deviation in game.ticking(multiplied, every=4):
        for move, rate in game.reach(deviation.tops, deviation.shares, multiplier).items():
            key = (move, deviation.condition)
            played[key] = add(played[key], rate) if key in played else rate
    scale, scaled = in_common([*played.values(), *(multiplier for multiplier, _ in multiplied)])
    rates: dict[tuple[int, int], Exact] = defaultdict(int)
    rates.update((key, -rate) for key, rate in zip(played, scaled, strict=False))
    obeying = zip(multiplied, scaled[len(played) :], strict=True)
    for (_, deviation), multiplier in game.ticking(obeying, every=4):
        for move in deviation.given_up:
            rates[move, move] = add(rates[move, move], multiplier)

    payoffs_scale, ending_after = game.scaled_payoffs
    prices: Prices = defaultdict(int)
    for (move, condition), rate in game.ticking(rates.items(), every=16):
        for product, payoff in ending_after[move]:
            prices[replaced(product, game.infoset_of[move].player, condition)] += rate * payoff
    return scale * payoffs_scale, prices


def upper_bound(game: Game, question: Question, bound: Any) -> Exact | float:
    """No equilibrium that meets the floors is worth more. It is -inf if there is none."""
    on_parts = [parse(multiplier, False) for multiplier in bound["parts"]]
    weights: list[Exact] = [0] * (game.players + 1)
    for multiplier, part in zip(on_parts, question.parts, strict=True):
        weights = [weight + multiplier * own for weight, own in zip(weights, part, strict=True)]
    owed: Exact = 0
    for text, (player, floor) in zip(bound["floors"], question.floors.items(), strict=True):
        weights[player] += parse(text, False)
        owed += parse(text, False) * floor
    multiplied = [
        (parse(each["multiplier"], False), read_deviation(game, question, each))
        for each in game.ticking(bound["deviations"])
    ]

    # From here on, every price and every shift is multiplied by `scale`.
    losses_scale, prices = losses_of(game, multiplied)
    payoffs_scale, ending_after = game.scaled_payoffs
    rates: list[Exact] = [Fraction(weight, payoffs_scale) for weight in weights[:-1]]
    worths = [weights[-1] * worth for worth in question.function.values()]
    amounts = [parse(amount) for _, _, amount in game.ticking(bound["shifts"] or [])]
    scale, scaled = in_common([Fraction(1, losses_scale), *rates, *worths, *amounts])
    taken = iter(scaled)
    factor = next(taken)
    rates, worths, amounts = ([next(taken) for _ in each] for each in (rates, worths, amounts))
    for product in game.ticking(prices):
        prices[product] *= factor
    for move, infoset in game.ticking(enumerate(game.infoset_of), every=16):
        for product, payoff in ending_after[move]:
            prices[product] += rates[infoset.player if infoset else move] * payoff
    for product, worth in zip(question.function, worths, strict=True):
        prices[product] += worth

    if bound["shifts"] is None:
        collected = _branch(game, prices)
    else:
        shifts = [
            (*shift[:2], amount) for shift, amount in zip(bound["shifts"], amounts, strict=True)
        ]
        collected = _shift(game, prices, shifts)
    most = Fraction(collected, scale) - owed
    if any(on_parts):
        return most / sum(on_parts)
    return -math.inf if most < 0 else math.inf  # Every equilibrium would have collected at least 0.


def _shift(game: Game, prices: Prices, shifts: Any) -> Exact:
    """At least the most that a plan collects of the prices.

    A plan that arrives at an infoset picks just one move there. So no plan's total changes if an
    amount is taken off the products of all those moves, and added to the product before them.
    """

    def shift(product: Product, infoset: Infoset, amount: Exact) -> Product:
        for move in infoset.moves:
            prices[replaced(product, infoset.player, move)] -= amount
        before = replaced(product, infoset.player, infoset.parent)
        prices[before] = add(prices[before], amount)
        return before

    for moves, player, amount in game.ticking(shifts):
        product = tuple(game.checked_move(move, least=0) for move in moves)
        owners = [move if move < game.players else game.infoset_of[move].player for move in product]
        require(owners == list(range(game.players)), "a product needs one move of each player")
        require(0 <= player < game.players, f"the game has no player {player!r:.40}")
        shift(product, game.infoset_of[game.checked_move(product[player])], amount)

    # From the deepest infosets up, shift the best price, which leaves none above 0.
    depths = [
        (-infoset.depth, -infoset.player) if infoset else (1, 0) for infoset in game.infoset_of
    ]
    waiting = [(min(depths[move] for move in each), each) for each in prices if prices[each]]
    heapq.heapify(waiting)
    for _ in game.ticking(itertools.count()):
        if not waiting or waiting[0][0] >= (1, 0):
            break
        product = heapq.heappop(waiting)[1]
        infoset = game.infoset_of[min(product, key=depths.__getitem__)]
        best = max(prices[replaced(product, infoset.player, move)] for move in infoset.moves)
        if best:
            before = shift(product, infoset, best)
            heapq.heappush(waiting, (min(depths[move] for move in before), before))
    empty = prices.pop(tuple(range(game.players)), 0)
    return empty + sum(price for price in prices.values() if price > 0)


def _branch(game: Game, prices: Prices) -> Exact:
    """The most that a plan collects of the prices.

    A *term* is a price, and the *path* of moves that it still needs of each player. It *waits* at
    the infosets at which those paths begin. Terms that need one infoset also wait at one.
    """
    # A path is held as a tuple of its number, or as an empty tuple once nothing is left of it.
    next_move: list[int] = []  # By that number.
    rest_of: list[Product] = []

    @functools.cache
    def path_of(move: int, rest: Product) -> Product:
        next_move.append(move)
        rest_of.append(rest)
        return (len(next_move) - 1,)

    @functools.cache
    def path_to(last: int) -> Product:
        path: Product = ()
        for move in game.choices((last,)):
            path = path_of(move, path)
        return path

    all_terms: Prices = defaultdict(int)
    for product, price in game.ticking(prices.items()):
        if price:
            all_terms[sum(map(path_to, product), ())] += price
    waits_at = [game.first_of[move] for move in next_move]

    def best_of_all(terms: Prices) -> Generator[Any, Exact, Exact]:
        """Terms that share no infoset, even through others, are decided apart."""
        total = terms.pop((), 0)
        waiting = defaultdict(list)
        for paths in terms:
            for path in paths:
                waiting[waits_at[path]].append(paths)
        while terms:
            part = [terms.popitem()]
            for paths, _ in part:  # The list grows as we go.
                for path in paths:
                    if waits_at[path] in waiting:
                        others = waiting.pop(waits_at[path])
                        part += [(other, terms.pop(other)) for other in others if other in terms]
            total += max(part[0][1], 0) if len(part) == 1 else (yield (frozenset(part),))
        return total

    def best_of_part(part: frozenset[tuple[Product, Exact]]) -> Generator[Any, Exact, Exact]:
        """Tries each move of the infoset at which most terms wait that also wait elsewhere."""
        counts = Counter([waits_at[path] for paths, _ in part for path in paths])
        links = Counter([waits_at[path] for paths, _ in part if len(paths) > 1 for path in paths])
        first = max(counts, key=lambda each: (links[each], counts[each], -each))
        by_move: dict[int, Prices] = {move: {} for move in game.infoset_of[first].moves}
        others: Prices = {}
        for paths, price in part:
            for position, path in enumerate(paths):
                if waits_at[path] == first:
                    left = paths[:position] + rest_of[path] + paths[position + 1 :]
                    by_move[next_move[path]][left] = price
                    break
            else:
                others[paths] = price
        totals = []
        for terms in by_move.values():
            if len(part) > 1000:
                game.tick()
            for paths, price in others.items():
                terms[paths] = terms.get(paths, 0) + price
            is_decided = terms.keys() <= {()}
            totals.append(terms.get((), 0) if is_decided else (yield from best_of_all(terms)))
        return max(totals)

    recursion = _Recursion(
        game,
        lambda part: best_of_part(part) if part else best_of_all(all_terms),
        size=lambda arguments, _: len(arguments[0]),
    )
    return recursion(frozenset())


# ---- Teams


def read_team(game: Game, question: Any) -> tuple[int, ...]:
    team = tuple(question["team"])
    in_order = tuple(player for player in range(game.players) if player in team)
    require(team == in_order, "the team must be players of the game, in rising order")
    require(0 < len(team) < game.players, "each side needs a player")
    return team


def best_reply(game: Game, team: Collection[int], device: Device, is_by_team: bool) -> Exact:
    """The team's total if one side draws from a device, and the other has its best joint plan.

    The team is best off with the highest total, and its opponents with the lowest.
    """
    sign = 1 if is_by_team else -1
    replies = [(player in team) == is_by_team for player in range(game.players)]
    prices: Prices = defaultdict(int)
    for product, paid in game.ticking(game.payoffs.items()):
        drawn = tuple(i if replies[i] else move for i, move in enumerate(product))
        if chance := device(drawn):
            reply = tuple(move if replies[i] else i for i, move in enumerate(product))
            prices[reply] += sign * chance * sum(paid[member] for member in team)
    scale, scaled = in_common(prices.values())
    return sign * Fraction(_branch(game, dict(zip(prices, scaled, strict=True))), scale)


def team_claims(game: Game, certificate: Any) -> dict[str, Any]:
    """What the team's device is sure of, and what the opponents' device holds any team plan to."""
    team = read_team(game, certificate["question"])
    value = best_reply(game, team, read_device(game, certificate["device"]), is_by_team=False)
    bound = best_reply(game, team, read_device(game, certificate["opponents"]), is_by_team=True)
    return {"value": spell(value), "upper_bound": spell(bound), "is_proof": value == bound}


# ---- The certificate


def claims_of(measured: Measure | None, bound: Exact | float) -> dict[str, Any]:
    """What follows from a device, if there is one, and a bound."""
    is_attained = measured and measured[1:4] == (bound, 0, True)
    return {
        "value": measured and spell(measured.value),
        "distance": measured and spell(measured.distance),
        "meets_floors": measured and measured.meets_floors,
        "upper_bound": str(bound) if isinstance(bound, float) else spell(bound),
        "is_proof": bool(is_attained) or bound == -math.inf,
    }


class _Either(NamedTuple):
    first: Any
    second: Any


def _shape(version: int, is_of_team: bool) -> Any:
    """What a certificate holds. A list may have any length here, and a tuple only its own."""
    entry = str if version == 1 else _Either(str, float)
    shares = [(int, str)]
    members = {"members": [{"weight": str, "moves": shares}]}
    flow = {"flow": [(int, [(str, [int])])]}
    if is_of_team:
        return {
            "format": str,
            "version": int,
            "claims": {"value": str, "upper_bound": str, "is_proof": bool},
            "question": {"infosets": str, "team": [int]},
            "device": _Either(flow, members),
            "opponents": _Either(flow, members),
        }
    return {
        "format": str,
        "version": int,
        "claims": {
            "value": _Either(None, str),
            "distance": _Either(None, str),
            "meets_floors": _Either(None, bool),
            "upper_bound": str,
            "is_proof": bool,
        },
        "question": {
            "concept": str,
            "infosets": str,
            "parts": [[entry]],
            "function": _Either(None, [entry]),
            "at_least": [_Either(None, entry)],
            **({} if version == 1 else {"committed": [int]}),
        },
        "device": _Either(None, _Either(flow, members)),
        "bound": {
            "parts": [str],
            "floors": [str],
            "deviations": [{"when": str, "move": int, "multiplier": str, "plays": shares}],
            "shifts": _Either(None, [([int], int, str)]),
        },
    }


def _require_shape(entry: Any, shape: Any, place: str) -> None:
    """So a certificate holds nothing that is not checked, and nothing that reads in two ways."""
    while type(shape) is _Either:
        shape = shape.first if _is_like(entry, shape.first) else shape.second
    if not _is_like(entry, shape):
        is_object = type(shape) is type(entry) is dict
        fault = f"has the keys {[*entry]}, not {[*shape]}" if is_object else f"has {entry!r:.40}"
        raise CertificateError(f"it is malformed: {place} {fault:.300}")
    if type(shape) is dict:
        for key in shape:
            _require_shape(entry[key], shape[key], f'"{key}"')
    elif type(shape) in (list, tuple):
        for inner, inner_shape in zip(entry, itertools.cycle(shape)):
            if type(inner) is not inner_shape:
                _require_shape(inner, inner_shape, place)


def _is_like(entry: Any, shape: Any) -> bool:
    """Whether it has the shape, to look at it from outside."""
    if type(shape) is dict:
        return type(entry) is dict and entry.keys() == shape.keys()
    if type(shape) in (list, tuple):
        return type(entry) is list and (type(shape) is list or len(entry) == len(shape))
    return entry is None if shape is None else type(entry) is shape


def check(certificate: Any, read_game: Callable[[str, int], Game]) -> tuple[Game, Measure | None]:
    """Raises `CertificateError` unless the claims follow.

    `read_game` is told what the players know, and the certificate's version.
    """
    is_ours = type(certificate) is dict and certificate.get("format") == FORMAT
    require(is_ours, "it is malformed, or no certificate")
    version = certificate.get("version")
    require(version in (1, VERSION), f"only versions 1 and {VERSION} can be read here")
    is_of_team = version > 1 and "opponents" in certificate
    _require_shape(certificate, _shape(version, is_of_team), "the file")
    knowledge = certificate["question"]["infosets"]
    require(knowledge in ("strings", "memories", "histories"), "its infosets are unknown")
    game = read_game(knowledge, version)
    measured = None
    try:
        if is_of_team:
            found = team_claims(game, certificate)
        else:
            question = read_question(game, certificate["question"])
            if certificate["device"] is not None:
                measured = measure(game, question, read_device(game, certificate["device"]))
            found = claims_of(measured, upper_bound(game, question, certificate["bound"]))
    except CertificateError:
        raise
    except (LookupError, ValueError, OverflowError) as error:
        kind = type(error).__name__
        raise CertificateError(f"it is malformed ({kind}: {error!s:.80})") from error
    for name, truth in found.items():
        claim = certificate["claims"][name]
        require(claim == truth, f"it claims {name} = {claim!s:.60}, but {truth!s:.60} follows")
    return game, measured


def load(path: str) -> Any:
    """A certificate's JSON."""

    def as_object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        require(len(dict(pairs)) == len(pairs), "a key is repeated")
        return dict(pairs)

    def refuse(word: str) -> None:
        raise CertificateError(f"{word} is no number")

    with open(path, "rb") as file:
        data = file.read(MAX_BYTES + 1)
    require(len(data) <= MAX_BYTES, f"it is larger than {MAX_BYTES:,} bytes")
    try:
        return json.loads(data, object_pairs_hook=as_object, parse_constant=refuse)
    except (ValueError, RecursionError) as error:
        raise CertificateError(f"it is not JSON of one meaning ({error})") from error


# ---- The command


def game_named(name: str, knowledge: str, version: int) -> Game:
    """The game of an OpenSpiel string, or of a Gambit file. Raises `GameError` if in doubt."""
    wrapped = re.fullmatch(r"[en]fg_game\(filename=([^(),=]+)\)", name)
    has_suffix = name.lower().endswith((".efg", ".nfg", ".gbt"))
    is_file = has_suffix or (os.path.isfile(name) and name not in pyspiel.registered_names())
    nodes: Iterable[Node]
    try:
        if wrapped or is_file:
            with open(wrapped[1] if wrapped else name, "rb") as file:
                gambit = GambitFile(gambit_text(file.read()))
            players, nodes, ratios = gambit.players, gambit.nodes, gambit.ratios
        else:
            game = _openspiel_game(name)
            nodes = openspiel_nodes(game, knowledge == "histories")
            players, ratios = game.num_players(), []
        reading = Version1Reading(ratios) if version == 1 else Reading()
        return Game(players, nodes, knowledge == "memories", reading)
    except (ValueError, LookupError, OSError, RuntimeError) as error:
        raise GameError(f"Cannot read the game {name}: {error!s:.300}") from error


def _openspiel_game(name: str) -> pyspiel.Game:
    require(not re.search(r"\b[en]fg_game\b", name), "give the path of its Gambit file instead")
    if name.startswith("python_"):
        importlib.import_module("open_spiel.python.games")  # That registers them.
    for kind in pyspiel.registered_games():  # OpenSpiel refuses 5 where it wants 5.0.
        for key, default in kind.parameter_specification.items():
            if isinstance(default, float) and f"{kind.short_name}(" in name:
                name = re.sub(rf"([(,]{key}=-?[0-9]+)(?=[,)])", r"\1.0", name)
    return pyspiel.load_game(name)


def main(arguments: list[str]) -> int:
    if len(arguments) != 2:
        print("Usage: python checker.py GAME proof.json", file=sys.stderr)
        return 2
    try:
        certificate = load(arguments[1])
        game, _ = check(certificate, functools.partial(game_named, arguments[0]))
    except GameError as error:
        print(f"{error}\nSo the claims are NOT checked.", file=sys.stderr)
        return 1
    except (CertificateError, OSError) as error:
        print(f"The certificate is NOT accepted: {error!s:.400}", file=sys.stderr)
        return 1

    knowledge = certificate["question"]["infosets"]
    shown = dict(certificate["question"])
    question = None if "team" in shown else read_question(game, shown)
    if question is not None:  # Its numbers are shown as they were read.
        floors = [question.floors.get(player) for player in range(game.players)]
        shown["parts"] = [list(map(spell, part)) for part in question.parts]
        shown["function"] = list(map(spell, question.worths or [])) or None
        shown["at_least"] = [floor if floor is None else spell(floor) for floor in floors]
    print("The claims hold.")
    for name, entry in (shown | certificate["claims"]).items():
        is_cut = name == "function" and len(str(entry)) > 200
        print(f"  {name}: {entry!s:.200} (cut short)" if is_cut else f"  {name}: {entry}")
    for remark in remarks(game, question, knowledge):
        print(remark)
    return 0


if __name__ == "__main__":
    gc.disable()  # A check makes millions of objects, and hardly any garbage.
    sys.exit(main(sys.argv[1:]))

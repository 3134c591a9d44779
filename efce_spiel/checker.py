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

- `measure` finds the device's value, and the most that the players gain by disobeying it.
- `upper_bound` gives some deviations multipliers. No equilibrium gains by them, so none is worth
  more than the best plan is, after the multiplied gains are taken off the objective.
"""

import bisect
import codecs
import functools
import heapq
import importlib
import itertools
import json
import math
import re
import sys
from collections import Counter, defaultdict
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple, TypeVar

import pyspiel

FORMAT = "efce_spiel certificate"
VERSION = 2
MAX_BYTES = 2**27
_MAX_REMEMBERED = 10**7  # Results of a recursion, before the check is refused as too large.
_MAX_BITS = 2**18  # Of a denominator, likewise.
_FRACTION = re.compile(r"(-?[0-9]{1,20000})(?:/([1-9][0-9]{0,19999}))?")

Exact = int | Fraction  # Whole numbers stay ints, which are quicker. So never divide them with /.
Number = Exact | float
Product = tuple[int, ...]
Prices = dict[Product, Exact]
Item = TypeVar("Item")


class CertificateError(ValueError):
    """A certificate is malformed, or claims what does not follow."""


def require(condition: object, requirement: str) -> None:
    if not condition:
        raise CertificateError(requirement)


# ---- Numbers


def parse(text: Any, may_be_negative: bool = True) -> Exact:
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


def normalised(weights: Sequence[Exact]) -> list[Exact]:
    """Weights scaled to sum to 1."""
    total = functools.reduce(add, [0, *weights])
    require(total > 0 and min(weights) >= 0, "weights must be at least 0, and not all 0")
    return list(weights) if total == 1 else [Fraction(weight, total) for weight in weights]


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
        is_rounded = isinstance(given[largest], float) and 0 < abs(missing) < 1e-12
        if is_rounded and read.count(read[largest]) == 1:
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
    tried = computed if simple else [number for number in computed if abs(number) < luck]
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
        after: by move, the infosets at which its player may have to act next.
        terminals: each one's product and chance.
        returns: by player, its payoff at each terminal.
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
    def ending_after(self) -> dict[int, list[Product]]:
        """By move, the products at which its player is paid."""
        found = defaultdict(list)
        for product, payoffs in self.ticking(self.payoffs.items()):
            for move in itertools.compress(product, payoffs):
                found[move].append(product)
        return found

    def ticking(self, items: Iterable[Item]) -> Iterator[Item]:
        """The same items, with a tick now and then."""
        for count, item in enumerate(items):
            if count % 256 == 0:
                self.tick()
            yield item

    def _chances_of_outcomes(self, lotteries: list[tuple[int, tuple[Number, ...]]]) -> list[Exact]:
        table = [share for _, given in lotteries for share in given]
        read = iter(self.reading.of(table, are_chances=True))
        chances: list[Exact] = [1]
        for outcome, given in self.ticking(lotteries):
            shares = self.reading.shares(given, list(itertools.islice(read, len(given))))
            chances += [chances[outcome] * share for share in shares]
        return chances

    def _add_infoset(self, node: Node, player: int, parent: int, depth: int) -> Infoset:
        if parent >= self.players:
            depth = max(depth, self.infoset_of[parent].depth + 1)
        first = len(self.infoset_of)
        infoset = Infoset(player, parent, range(first, first + len(node.actions)), depth)
        self.infosets.append(infoset)
        self.infoset_of += [infoset] * len(node.actions)
        self.after[parent].append(infoset)
        return infoset

    def checked_move(self, move: Any, least: int | None = None) -> int:
        least = self.players if least is None else least
        is_move = type(move) is int and least <= move < len(self.infoset_of)
        require(is_move, f"the game has no move {move!r:.40}")
        return move

    def way_to(self, move: int) -> Iterator[int]:
        """The move, and its player's moves before it."""
        while move >= self.players:
            yield move
            move = self.infoset_of[move].parent

    def reach(self, tops: Iterable[Infoset], shares: Mapping[int, Exact]) -> dict[int, Exact]:
        """The chance of each move at and below `tops`. Without shares, the first move is taken."""
        reached: dict[int, Exact] = {}
        waiting: list[tuple[Infoset, Exact]] = [(infoset, 1) for infoset in tops]
        for infoset, arriving in waiting:  # The list grows as we go.
            moves = [move for move in infoset.moves if shares.get(move)] or [infoset.moves[0]]
            for move, share in zip(moves, normalised([shares.get(m) or 1 for m in moves])):  # noqa: B905
                reached[move] = arriving * share
                waiting += [(below, reached[move]) for below in self.after[move]]
        return reached

    def read_shares(self, pairs: Any) -> dict[int, Exact]:
        return {self.checked_move(move): parse(share, False) for move, share in pairs}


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


def gambit_nodes(text: str) -> tuple[int, Iterator[Node], list[Fraction]]:
    """The players, nodes and ratios of a well-formed Gambit file. OpenSpiel misreads many."""
    text = re.split(r"</?[en]fgfile[^>]*>", text)[1] if text.lstrip().startswith("<") else text
    items: list[Any] = []  # Words, numbers and lists in braces. Names become None.
    lists = [items]
    ratios = []
    for token in re.findall(r'#.*|"(?:[^"\\]|\\[\s\S])*"|[{}]|[^\s,{}"#]+', text):
        if token == "{":
            lists[-1].append([])
            lists.append(lists[-1][-1])
        elif token == "}":
            lists.pop()
        elif token[0] != "#":
            lists[-1].append(None if token[0] == '"' else token.lower())
            ratios += [token] if token[0] != '"' and "/" in token else []
    kind, _, _, names, *rest = [item for item in items if item is not None]
    read = _tree_nodes if kind == "efg" else _table_nodes
    return len(names), read(len(names), rest), _numbers(ratios)


def _numbers(words: list[Any]) -> list[Fraction]:
    ratios = [word.replace("\N{MINUS SIGN}", "-").partition("/") for word in words if word]
    return [
        Fraction(numerator) / Fraction(denominator or 1) for numerator, _, denominator in ratios
    ]


def _tree_nodes(players: int, items: list[Any]) -> Iterator[Node]:
    described: dict[object, list[Any]] = {("outcome", 0): ["0"] * players}
    items = ["end", *reversed(items)]

    def take(owner: object) -> tuple[int, list[Any]]:
        """A number, and the list that follows it where it first appears."""
        number = int(items.pop())
        if isinstance(items[-1], list):
            described.setdefault((owner, number), items.pop())
        return number, described[owner, number]

    waiting = [[Fraction(0)] * players]
    while waiting:
        kind = items.pop()
        player = int(items.pop()) - 1 if kind == "p" else None
        number, listed = (0, []) if kind == "t" else take(player)
        paid = [
            sum(pair, Fraction(0))
            for pair in zip(waiting.pop(), _numbers(take("outcome")[1]), strict=True)
        ]
        if kind == "t":
            yield Node(payoffs=paid)
        elif kind == "c":
            listed = normalised(_numbers(listed))
            yield Node(chances=listed)
        else:
            yield Node(player, number, range(len(listed)))
        waiting += [paid] * len(listed)


def _table_nodes(players: int, items: list[Any]) -> Iterator[Node]:
    sizes = [len(entry) if isinstance(entry, list) else int(entry) for entry in items[0]]
    words = items[1:]
    if isinstance(words[0], list):
        outcomes = [["0"] * players, *words[0]]
        words = [word for number in words[1:] for word in outcomes[int(number)]]
    payoffs = _numbers(words)
    waiting = [(0, 0)]
    while waiting:
        player, position = waiting.pop()
        if player == players:
            yield Node(payoffs=payoffs[position : position + players])
        else:
            yield Node(player, None, range(sizes[player]))
            stride = players * math.prod(sizes[:player])
            waiting += [(player + 1, position + a * stride) for a in reversed(range(sizes[player]))]


# ---- The question


class Question(NamedTuple):
    """Maximise the least of some *parts* over the equilibria that give each player its floor.

    A part has a weight for each player's value, and then one for the mean of a `function`.
    """

    concept: str
    parts: list[list[Exact]]
    function: Prices
    floors: dict[int, Exact]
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
    function: Prices = defaultdict(int)
    if question["function"] is not None:
        require(len(question["function"]) == len(game.terminals), "the function fits another game")
        worths = zip(game.terminals, read(question["function"]), strict=True)
        for (product, chance), worth in game.ticking(worths):
            function[product] += chance * worth
    return Question(question["concept"], parts, function, floors, reading.moves)


def moved(game: Game, question: Question) -> tuple[int, float]:
    """How many distinct floats have moved by more than a few roundings, and the longest move."""
    moves = {*game.reading.moves.items(), *question.moves.items()}
    long = [move for number, move in moves if move > _FEW_ROUNDINGS * math.ulp(number)]
    return len(long), max(long, default=0.0)


def remarks(game: Game, question: Question, knowledge: str) -> list[str]:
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

Chance = Callable[[Product], Exact]  # That a device's plan plays a product.


def read_device(game: Game, device: Any) -> Chance:
    read = _flow(game, device["flow"]) if "flow" in device else _members(game, device["members"])
    return functools.cache(read)


def _members(game: Game, members: Any) -> Chance:
    """A member is drawn by its weight, and then a move at each infoset by its shares."""
    weights = normalised([parse(member["weight"], False) for member in members])
    tops = [infoset for player in range(game.players) for infoset in game.after[player]]
    reach: dict[int, dict[int, Exact]] = defaultdict(dict)  # By move and member.
    for number, member in enumerate(members):
        game.tick()
        reached = game.reach(tops, game.read_shares(member["moves"]))
        for move, chance in (dict.fromkeys(range(game.players), 1) | reached).items():
            reach[move][number] = chance

    def chance_of(product: Product) -> Exact:
        columns = [reach[move] for move in product]
        playing = set(sorted(columns, key=len)[0]).intersection(*columns)
        chances = (math.prod(column[k] for column in columns) * weights[k] for k in playing)
        return functools.reduce(add, [0, *chances])

    return chance_of


def _flow(game: Game, nodes: Any) -> Chance:
    """A node draws a move of its infoset, and the plan goes on at all the children of that move.

    The first node has no infoset. An infoset that no node decides takes its first move.
    """
    edges: dict[int, dict[int, tuple[Exact, dict[int, int]]]] = {}  # A share, and who decides what.
    scopes: dict[int, set[int]] = {}  # The infosets decided at or below a node, by first move.
    first_of = [infoset and infoset.moves[0] for infoset in game.infoset_of]
    for node, (first, listed) in reversed(list(enumerate(nodes))):
        game.tick()
        moves = game.infoset_of[game.checked_move(first)].moves if node else range(-1, 0)
        shares = normalised([parse(share, False) for share, _ in listed])
        edges[node] = {}
        scope = {moves[0]}
        for move, share, (_, children) in zip(moves, shares, listed, strict=True):
            deciders = {infoset: child for child in children for infoset in scopes[child]}
            is_apart = len(deciders) == sum(len(scopes[child]) for child in children)
            require(is_apart and moves[0] not in deciders, "the flow decides an infoset twice")
            scope.update(deciders)
            if share:
                edges[node][move] = (share, deciders)
        scopes[node] = scope

    def picks(node: int, wanted: Product) -> Generator[tuple[int, Product], Exact, Exact]:
        """The chance that all the wanted moves, which are in the node's scope, are picked."""
        own = first_of[nodes[node][0]] if node else None
        total: Exact = 0
        for move in [move for move in wanted if first_of[move] == own] or edges[node]:
            chance, deciders = edges[node].get(move, (0, {}))
            by_child = defaultdict(list)
            for other in wanted:
                if first_of[other] in deciders:
                    by_child[deciders[first_of[other]]].append(other)
                elif other != move and other != first_of[other]:
                    chance = 0
            for child, theirs in by_child.items():
                chance = chance and chance * (yield child, tuple(theirs))
            total = add(total, chance)
        return total

    recursion = _Recursion(game, picks)
    return lambda product: recursion(0, tuple(m for last in product for m in game.way_to(last)))


class _Recursion:
    """Runs a generator that yields its recursive calls, to any depth, and remembers the results."""

    def __init__(self, game: Game, function: Callable[..., Generator[Any, Exact, Exact]]) -> None:
        self._game = game
        self._function = function
        self._known: dict[object, Exact] = {}

    def __call__(self, *arguments: object) -> Exact:
        calls = [(arguments, self._function(*arguments))]
        result: Any = None
        while calls:
            try:
                inner = calls[-1][1].send(result)
            except StopIteration as end:
                result = self._known[calls.pop()[0]] = end.value
                continue
            if (result := self._known.get(inner)) is None:
                self._game.tick()
                require(len(self._known) < _MAX_REMEMBERED, "it is too large to check")
                calls.append((inner, self._function(*inner)))
        return result


class Measure(NamedTuple):
    """A device's values, its objective and its distance from equilibrium."""

    values: list[Exact]
    value: Exact
    distance: Exact
    meets_floors: bool
    gains: dict[tuple[Infoset, int], Exact]  # By where a player disobeys, and on being told what.


def measure(game: Game, question: Question, chance_of: Chance) -> Measure:
    """The distance is the sum over players of the most that each gains by disobeying."""
    earned: list[Exact] = [0] * len(game.infoset_of)  # By obeying, at and below each move.
    for move in range(len(earned)):
        game.tick()
        for product in game.ending_after[move]:
            earned[move] += game.payoffs[product][product.index(move)] * chance_of(product)

    def best_response(top: Infoset, condition: int) -> Exact:
        """What the best continuation from `top` earns, in the plans that play `condition`."""
        if not chance_of(replaced(tuple(range(game.players)), top.player, condition)):
            return 0
        region = [top]
        for infoset in region:  # The list grows as we go.
            region += [below for move in infoset.moves for below in game.after[move]]
        best: dict[int, Exact] = defaultdict(int)
        for infoset in reversed(region):
            game.tick()
            for move in infoset.moves:
                for product in game.ending_after[move]:
                    if chance := chance_of(replaced(product, top.player, condition)):
                        best[move] += chance * game.payoffs[product][top.player]
            best[infoset.parent] += max(best[move] for move in infoset.moves)
        return best[top.parent]

    gains = {}
    most: list[Exact] = [0] * len(earned)  # What disobeying gains, below each move.
    for infoset in reversed(game.infosets):
        followed = sum(earned[move] for move in infoset.moves)
        earned[infoset.parent] += followed
        if question.concept == "efce":
            for move in infoset.moves:
                gains[infoset, move] = best_response(infoset, move) - earned[move]
                most[infoset.parent] += max(gains[infoset, move], most[move])
        elif question.concept == "efcce" or infoset.parent < game.players:
            gain = gains[infoset, infoset.parent] = (
                best_response(infoset, infoset.parent) - followed
            )
            later = sum(most[move] for move in infoset.moves)
            most[infoset.parent] += gain if question.concept == "cce" else max(gain, later)

    values = earned[: game.players]
    mean = sum(worth * chance_of(product) for product, worth in question.function.items() if worth)
    parts = [
        sum(w * v for w, v in zip(part, [*values, mean], strict=True)) for part in question.parts
    ]
    distance = sum(max(gain, 0) for gain in most[: game.players])
    meets_floors = all(values[player] >= floor for player, floor in question.floors.items())
    return Measure(values, min(parts), distance, meets_floors, gains)


# ---- The bound


def gain_of(game: Game, question: Question, deviation: Any) -> Prices:
    """What a deviation gains, as a price on each product.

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
    condition = tops[0].parent if when == "before" else move

    prices: Prices = defaultdict(int)
    for played, chance in game.reach(tops, game.read_shares(deviation["plays"])).items():
        for product in game.ending_after[played]:
            prices[replaced(product, player, condition)] += chance * game.payoffs[product][player]
    given_up = [move] if when == "told" else [each for top in tops for each in top.moves]
    for obeyed in given_up:  # The list grows as we go.
        given_up += [later for infoset in game.after[obeyed] for later in infoset.moves]
        for product in game.ending_after[obeyed]:
            prices[product] -= game.payoffs[product][player]
    return prices


def upper_bound(game: Game, question: Question, bound: Any) -> Exact | float:
    """No equilibrium that meets the floors is worth more. It is -inf if there is none."""
    on_parts = [parse(multiplier, False) for multiplier in bound["parts"]]
    weights: list[Exact] = [0] * (game.players + 1)
    for multiplier, part in zip(on_parts, question.parts, strict=True):
        weights = [weight + multiplier * own for weight, own in zip(weights, part, strict=True)]
    prices: Prices = defaultdict(int)
    for text, (player, floor) in zip(bound["floors"], question.floors.items(), strict=True):
        weights[player] += parse(text, False)
        prices[tuple(range(game.players))] -= parse(text, False) * floor
    for product, payoffs in game.payoffs.items():
        worths = [*payoffs, question.function.get(product, 0)]
        prices[product] += sum(w * worth for w, worth in zip(weights, worths, strict=True) if w)
    for deviation in bound["deviations"]:
        game.tick()
        multiplier = parse(deviation["multiplier"], False)
        for product, gain in gain_of(game, question, deviation).items():
            prices[product] = add(prices[product], -multiplier * gain)

    most = (
        _branch(game, prices) if bound["shifts"] is None else _shift(game, prices, bound["shifts"])
    )
    if any(on_parts):
        return Fraction(most, sum(on_parts))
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

    for moves, player, amount in shifts:
        product = tuple(game.checked_move(move, least=0) for move in moves)
        owners = [move if move < game.players else game.infoset_of[move].player for move in product]
        require(owners == list(range(game.players)), "a product needs one move of each player")
        shift(product, game.infoset_of[game.checked_move(product[player])], parse(amount))

    # Foresight: from the deepest infosets up, shift the best price, which leaves none above 0.
    depths = [
        (-infoset.depth, -infoset.player) if infoset else (1, 0) for infoset in game.infoset_of
    ]
    waiting = [(min(depths[move] for move in each), each) for each in prices if prices[each]]
    heapq.heapify(waiting)
    while waiting and waiting[0][0] < (1, 0):
        game.tick()
        product = heapq.heappop(waiting)[1]
        infoset = game.infoset_of[min(product, key=depths.__getitem__)]
        best = max(prices[replaced(product, infoset.player, move)] for move in infoset.moves)
        if best:
            before = shift(product, infoset, best)
            heapq.heappush(waiting, (min(depths[move] for move in before), before))
    empty = prices.pop(tuple(range(game.players)), 0)
    return empty + sum(price for price in prices.values() if price > 0)


def _branch(game: Game, prices: Prices) -> Exact:
    """The most that a plan collects of the prices. A *term* is a price, and the moves it needs."""
    first_of = [infoset and infoset.moves[0] for infoset in game.infoset_of]

    def best_of_all(terms: dict[Product, int]) -> Generator[Any, Exact, Exact]:
        """Terms that share no infoset, even through others, are decided apart."""
        total: Exact = terms.pop((), 0)
        needing = defaultdict(list)
        for moves in terms:
            for move in moves:
                needing[first_of[move]].append(moves)
        while terms:
            part = [terms.popitem()]
            for moves, _ in part:  # The list grows as we go.
                for move in moves:
                    others = needing.pop(first_of[move], ())
                    part += [(other, terms.pop(other)) for other in others if other in terms]
            total += max(part[0][1], 0) if len(part) == 1 else (yield (frozenset(part),))
        return total

    def best_of_part(part: frozenset[tuple[Product, int]]) -> Generator[Any, Exact, Exact]:
        """Tries each move of the infoset that most of the terms need."""
        counts = Counter(first_of[move] for moves, _ in part for move in moves)
        infoset = game.infoset_of[max(counts, key=lambda first: (counts[first], -first))]
        by_move: dict[int | None, dict[Product, int]] = defaultdict(dict)
        for moves, price in part:
            needed = next((move for move in moves if move in infoset.moves), None)
            by_move[needed][tuple(move for move in moves if move != needed)] = price
        totals = []
        for move in infoset.moves:
            left = dict(by_move[None])
            for moves, price in by_move[move].items():
                left[moves] = left.get(moves, 0) + price
            totals.append((yield from best_of_all(left)))
        return max(totals)

    denominator = math.lcm(*(price.denominator for price in prices.values()))
    terms: dict[Product, int] = defaultdict(int)
    for product, price in prices.items():
        if price:
            moves = (move for last in product for move in game.way_to(last))
            choices = tuple(move for move in moves if len(game.infoset_of[move].moves) > 1)
            terms[choices] += price.numerator * (denominator // price.denominator)
    recursion = _Recursion(game, lambda part: best_of_part(part) if part else best_of_all(terms))
    return Fraction(recursion(None), denominator)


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


def check(
    certificate: Any, read_game: Callable[[str, int], Game]
) -> tuple[Game, Question, Measure | None]:
    """Raises `CertificateError` unless the claims follow.

    `read_game` is told what the players know, and the certificate's version.
    """
    try:
        require(certificate["format"] == FORMAT, "it is no certificate")
        version = certificate["version"]
        require(version in (1, VERSION), f"only versions 1 and {VERSION} can be read here")
        knowledge = certificate["question"]["infosets"]
        require(knowledge in ("strings", "memories", "histories"), "its infosets are unknown")
        game = read_game(knowledge, version)
        question = read_question(game, certificate["question"])
        device = certificate["device"]
        measured = None if device is None else measure(game, question, read_device(game, device))
        found = claims_of(measured, upper_bound(game, question, certificate["bound"]))
        for name, truth in found.items():
            claim = certificate["claims"][name]
            require(claim == truth, f"it claims {name} = {claim!s:.60}, but {truth!s:.60} follows")
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        if isinstance(error, CertificateError):
            raise
        raise CertificateError(
            f"it is malformed ({type(error).__name__}: {error!s:.80})"
        ) from error
    return game, question, measured


def load(path: str) -> Any:
    """A certificate's JSON."""
    with open(path, "rb") as file:
        data = file.read(MAX_BYTES + 1)
    require(len(data) <= MAX_BYTES, f"it is larger than {MAX_BYTES:,} bytes")
    try:
        return json.loads(data)
    except (ValueError, RecursionError) as error:
        raise CertificateError(f"it is not JSON ({error})") from error


def game_named(name: str, knowledge: str, version: int) -> Game:
    """The game of an OpenSpiel string, or of a Gambit file."""
    if name.lower().endswith((".efg", ".nfg", ".gbt")):
        with open(name, "rb") as file:
            data = file.read()
        is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = data.decode("utf-16" if is_wide else "utf-8-sig", "replace")
        players, nodes, ratios = gambit_nodes(text)
        reading = Version1Reading(ratios) if version == 1 else Reading()
        return Game(players, nodes, knowledge == "memories", reading)
    if name.startswith("python_"):
        importlib.import_module("open_spiel.python.games")  # That registers them.
    for kind in pyspiel.registered_games():  # OpenSpiel refuses 5 where it wants 5.0.
        for key, default in kind.parameter_specification.items():
            if isinstance(default, float) and f"{kind.short_name}(" in name:
                name = re.sub(rf"([(,]{key}=-?[0-9]+)(?=[,)])", r"\1.0", name)
    game = pyspiel.load_game(name)
    nodes = openspiel_nodes(game, knowledge == "histories")
    reading = Version1Reading() if version == 1 else Reading()
    return Game(game.num_players(), nodes, knowledge == "memories", reading)


def main(arguments: list[str]) -> int:
    if len(arguments) != 2:
        print("Usage: python checker.py GAME proof.json", file=sys.stderr)
        return 2
    try:
        certificate = load(arguments[1])
        game, question, _ = check(certificate, functools.partial(game_named, arguments[0]))
    except (CertificateError, OSError, pyspiel.SpielError) as error:
        print(f"The certificate is NOT accepted: {error!s:.300}", file=sys.stderr)
        return 1
    print("The claims hold.")
    for name, entry in (certificate["question"] | certificate["claims"]).items():
        if name in ("concept", "infosets", "parts", "function", "at_least", *claims_of(None, 0)):
            print(f"  {name}: {entry!s:.200}")
    for remark in remarks(game, question, certificate["question"]["infosets"]):
        print(remark)
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))

"""`game_from_function`: a game from its rules, which are run once for each terminal.

Each run is fed the choices that lead to its terminal. Like the digits of a counter, the last choice
that has an option left then moves on to it.
"""

import dataclasses
import itertools
import math
import numbers
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence, Set
from decimal import Decimal
from fractions import Fraction
from typing import Any, NoReturn

import numpy as np
import pyspiel

from efce_spiel.defaults import MAX_NODES, MAX_RULES_DEPTH
from efce_spiel.errors import (
    EFCESpielError,
    GameTooLargeError,
    InvalidInputError,
    UnsupportedGameError,
    check_count,
    check_name,
)
from efce_spiel.games.checking.limits import Limits, SizeProbe
from efce_spiel.games.checking.randomness import DrawWatch
from efce_spiel.games.sources.exact_numbers import Exact, Number, as_given, listed_fractions
from efce_spiel.games.sources.explicit_game import ExplicitGame
from efce_spiel.games.sources.labelled import is_labelled
from efce_spiel.games.sources.node_table import CHANCE, TableWriter
from efce_spiel.games.sources.plain_values import (
    Freezer,
    IncomparableError,
    shown,
    snapshot,
    unshared,
)
from efce_spiel.runtime.deadline import Deadline
from efce_spiel.runtime.memory import available_bytes

_LISTED_TYPES = (int, Fraction, Decimal, np.generic, np.ndarray)  # See `listed_fractions`.
_CHANCE_TOLERANCE = 1e-6
_EARLY_SECONDS = 0.1  # For so long, each run is repeated ...
_EARLY_REPEATS = 16  # ... so many times, since a random answer can repeat by luck.
_RUNS_PER_REPEAT = 64  # The first so many runs are always repeated, and then one in so many.
_SECONDS_BETWEEN_PROBES = 0.5
_SECONDS_IF_SUSPECT = 20.0  # For probes. A game near the limit takes minutes to build.
_BYTES_PER_NODE = 250
_BYTES_PER_OPTION = 800  # Of a node that is being opened.
_MOVES_SHOWN = 12
_NOT_REPEATED = (
    "The rules do not repeat themselves: given the same choices, they {}. All randomness must come "
    "from play.chance, nothing may be kept from one run to the next, and values must be plain ones"
)


def game_from_function(
    rules: Callable[["Play"], Any],
    players: int | Iterable[str],
    *,
    name: str | None = None,
    max_nodes: int = MAX_NODES,
    max_depth: int = MAX_RULES_DEPTH,
) -> pyspiel.Game:
    """Makes a game from a function that plays it once.

    A player knows what it `sees`, the actions on offer, and all that it has seen and done before.
    So recall is perfect, and a move that nobody is shown is simultaneous. A state's attribute
    `moves` lists what `chance` and `move` have returned on the way there.

    Args:
        rules: takes a `Play`, calls its `chance` and `move`, and returns each player's payoff.
        players: how many there are, or their names.
        name: what reports and theorems call the game. By default it is the function's name.
        max_nodes: the game is refused if it has more states, or more than fit in memory.
        max_depth: the game is refused if a play has more moves.

    Returns:
        A sequential game, like one from a Gambit file.

    Raises:
        UnsupportedGameError: the rules have a mistake. The message shows the play so far.
        GameTooLargeError: a limit is exceeded.

    Example:
        >>> def pennies(play):
        ...     first = play.move(0, ["heads", "tails"])
        ...     second = play.move(1, ["heads", "tails"])
        ...     return (1, -1) if first == second else (-1, 1)
        >>> game = game_from_function(pennies, players=2)
        >>> game.new_initial_state().child(1).child(0).moves
        ['tails', 'heads']
    """
    if not callable(rules):
        raise InvalidInputError(f"rules must be a function of one argument; got {rules!r:.60}.")
    function = getattr(rules, "func", rules)
    own_name = getattr(function, "__name__", "")
    title = check_name(name, default=own_name if own_name.isidentifier() else "untitled game")
    names = _checked_names(players)
    limits = (check_count("max_nodes", max_nodes), check_count("max_depth", max_depth))
    watch = DrawWatch(function)
    play = Play(rules, names, *limits)
    play._run_all()
    watch.check(lambda: Play(rules, names, *limits)._run_all(), "play.chance")
    fractions = listed_fractions(play._by_float)
    return ExplicitGame(play._writer.table(title), play._values, fractions, play._writer.exact())


def _checked_names(players: Any) -> list[str]:
    if isinstance(players, numbers.Integral):
        return [f"Player {player}" for player in range(check_count("players", players, minimum=1))]
    is_list = isinstance(players, Iterable) and not isinstance(players, str | Set)
    names = list(players) if is_list else []
    if (
        not names
        or not all(isinstance(name, str) for name in names)
        or len(set(names)) < len(names)
    ):
        raise InvalidInputError(
            f"players must be a number, or a list of different names; got {players!r:.60}."
        )
    return [name.encode(errors="replace").decode() for name in names]  # C++ takes no surrogates.


@dataclasses.dataclass(slots=True)
class _Choice:
    """A node on the way to the present terminal."""

    player: int
    seen: Hashable
    given: Any  # The options, as the rules gave them.
    options: list[Any]
    keys: tuple[Hashable, ...]  # What they were then, for the rules may change them.
    weights: list[Any]  # Their probabilities, if those were given.
    picks: list[int]  # For each edge, the position of its option.
    infoset: str = ""
    edge: int = 0  # The one that is being followed.

    @property
    def chosen(self) -> Any:
        return self.options[self.picks[self.edge]]


class _Paused(BaseException):
    """Stops the rules at the first node beyond the path, whatever errors they catch."""


@dataclasses.dataclass
class _Prefix:
    """The start of a play, as a game and a state for `SizeProbe`. A terminal has no `next`."""

    play: "Play"
    path: list[_Choice]
    next: _Choice | None = None

    def new_initial_state(self) -> "_Prefix":
        return self.play._prefix([])

    def child(self, edge: int) -> "_Prefix":
        assert self.next is not None
        return self.play._prefix([*self.path, dataclasses.replace(self.next, edge=edge)])

    def edges(self) -> range:
        return range(len(self.next.picks) if self.next else 0)


class Play:
    """One play of a game, which `game_from_function` hands to the rules."""

    def __init__(
        self, rules: Callable[["Play"], Any], names: list[str], max_nodes: int, max_depth: int
    ):
        self._rules = rules
        self._names = names
        self._numbers: dict[object, int] = {name: player for player, name in enumerate(names)}
        self._numbers |= {player: player for player in range(len(names))}
        self._max_nodes = max_nodes
        room = available_bytes()
        self._most_nodes = int(max(min(max_nodes, room / _BYTES_PER_NODE), 1))
        self._most_options = int(min(max_nodes, room / _BYTES_PER_OPTION))
        self._max_depth = max_depth
        self._path: list[_Choice] = []
        self._depth = 0  # Of the present run.
        self._is_probing = False
        self._key = Freezer().key
        self._infosets: dict[Hashable, tuple[str, dict[Hashable, int]]] = {}
        self._memories: dict[str, str] = {}  # By infoset: all that its player has seen and done.
        self._writer = TableWriter(names)
        self._values: list[Any] = []  # By edge.
        self._by_float: dict[float, Exact] = {}

    def chance(self, outcomes: Mapping[Any, Any] | Iterable[Any]) -> Any:
        """Returns an outcome. A dict or a `Series` gives their probabilities; a list is uniform."""
        return self._choose(CHANCE, self._by_label(outcomes), None)

    def move(self, player: int | str, actions: Iterable[Any], sees: Any = None) -> Any:
        """Returns the action that a player takes, after it has been shown `sees`."""
        if not isinstance(player, str | numbers.Integral) or player not in self._numbers:
            self._refuse(
                f"There is no player {player!r:.40}. Name one of {self._names}, or its number"
            )
        return self._choose(self._numbers[player], actions, sees)

    def _by_label(self, given: Any) -> Any:
        """A `Series` as a dict. Anything without labels stays as it is."""
        if not is_labelled(given):
            return given
        if given.ndim != 1 or not given.index.is_unique:
            self._refuse("Give a Series with each label once. A DataFrame's .stack() makes one")
        return dict(given.items())

    def _choose(self, player: int, given: Any, sees: Any) -> Any:
        if self._depth == len(self._path):
            self._path.append(self._open(player, given, sees))
            if self._is_probing:
                raise _Paused
            options: Sequence[Any] = self._path[-1].options
        else:
            options = self._options_again(self._path[self._depth], player, given, sees)
        choice = self._path[self._depth]
        self._depth += 1
        return unshared(options[choice.picks[choice.edge]])

    def _options_again(self, choice: _Choice, player: int, given: Any, sees: Any) -> Sequence[Any]:
        if player != choice.player or self._key(sees) != choice.seen:
            self._refuse(_NOT_REPEATED.format("have another player move, or see something else"))
        # Comparing a wide list at each run would take quadratic time.
        is_kept = given is choice.given or (type(given) is range and given == choice.given)
        if (
            is_kept
            and isinstance(given, Sequence | Mapping | Set)
            and len(given) == len(choice.options)
        ):
            return choice.options
        options = self._listed(given)
        if not self._is_probing and (self._key(options), _weights(given)) != (
            choice.keys,
            choice.weights,
        ):
            self._refuse(
                _NOT_REPEATED.format(
                    f"offer {shown(given):.80} in place of {shown(choice.options):.80}"
                )
            )
        return options

    def _listed(self, given: Any) -> list[Any]:
        if isinstance(given, str | bytes) or not isinstance(given, Iterable):
            self._refuse(f"The rules offer {given!r:.60}. Give a list of actions or outcomes")
        options = list(itertools.islice(given, self._most_options + 1))  # They may never end.
        if len(options) > self._most_options:
            finding = f"The rules offer more than {self._most_options:,} options at once"
            self._refuse(
                f"{finding}. Offer fewer, or allow more memory and nodes", GameTooLargeError
            )
        if isinstance(given, Set):
            options.sort(key=shown)
        if not options:
            self._refuse("The rules offer nothing to choose from. Offer an action, or end the game")
        return options

    def _open(self, player: int, given: Any, sees: Any) -> _Choice:
        """Adds a node and its edges."""
        if self._depth >= self._max_depth:
            finding = (
                f"A play has more than {self._max_depth:,} moves. Make sure that the game ends"
            )
            self._refuse(f"{finding}, or raise max_depth", GameTooLargeError)
        options = self._listed(given)
        keys = tuple(map(self._key, options))
        positions = dict(zip(reversed(keys), reversed(range(len(keys))), strict=True))
        picks = sorted(positions.values())  # Where each distinct option is first listed.
        choice = _Choice(player, self._key(sees), given, options, keys, _weights(given), picks)
        if self._is_probing:
            return choice
        if len(self._values) + len(picks) >= self._most_nodes:
            self._refuse_size("more than that")

        choice.options = options = list(map(unshared, options))
        values = [options[pick] for pick in picks]
        labels = map(shown, values)
        if player == CHANCE:
            chances, rounded = self._probabilities(given, list(Counter(keys).values()))
            self._writer.add(CHANCE, "", range(len(picks)), labels, chances, rounded)
        else:
            if len(picks) < len(options):
                self._refuse(f"The actions {shown(options):.80} repeat. Make each one different")
            choice.infoset, ids = self._find_infoset(choice, sees)
            self._writer.add(player, choice.infoset, [ids[key] for key in keys], labels)
        self._values += map(snapshot, values)
        return choice

    def _find_infoset(self, choice: _Choice, sees: Any) -> tuple[str, dict[Hashable, int]]:
        """Its string, and each action's id. The order of the actions tells nothing."""
        last = next((each for each in reversed(self._path) if each.player == choice.player), None)
        past = last and (last.infoset, last.keys[last.edge])
        key = (choice.player, past, choice.seen, frozenset(choice.keys))
        if key not in self._infosets:
            steps = [] if sees is None else [f"sees {shown(sees)}"]
            name = self._names[choice.player]
            if last is not None:
                name = self._memories[last.infoset]
                steps.insert(0, f"plays {shown(last.chosen)}")
            string = memory = ", ".join([name, *steps])
            if string in self._memories:
                string += f", among {shown(choice.options)}"
            while string in self._memories:  # Different values can look alike.
                string += "'"
            self._memories[string] = memory
            self._infosets[key] = (string, {action: i for i, action in enumerate(choice.keys)})
        return self._infosets[key]

    def _probabilities(self, given: Any, counts: list[int]) -> tuple[Sequence[Number], list[float]]:
        """Scaled to sum to 1: as they were given, and as floats."""
        if not isinstance(given, Mapping):
            listed = sum(counts)
            shares = {count: Fraction(count, listed) for count in set(counts)}
            return [shares[count] for count in counts], [count / listed for count in counts]
        chances: list[Any] = list(map(self._number, given.values()))
        rounded = list(map(float, chances))
        total = math.fsum(rounded)
        if not (min(chances) >= 0 and abs(total - 1) <= _CHANCE_TOLERANCE):
            self._refuse(
                f"The probabilities {shown(list(given.values())):.80} must be numbers of at least "
                f"0 that sum to 1, and their sum is {total:.10g}. For equally likely outcomes, "
                "give a list"
            )
        needs_scaling = abs(total - 1) >= 1e-15
        if needs_scaling:
            rounded = [chance / total for chance in rounded]
        if float in map(type, chances):
            return rounded if needs_scaling else chances, rounded
        exact_total = sum(chances)
        if exact_total != 1:
            chances = [Fraction(chance, exact_total) for chance in chances]
        return chances, rounded

    def _number(self, given: Any) -> Number:
        """NaN for what is no finite number."""
        try:
            number = as_given(given)
            rounded = float(number)
        except (TypeError, OverflowError):
            return math.nan
        if not abs(rounded) < 1e308:
            return math.nan
        if not isinstance(number, float) and isinstance(given, _LISTED_TYPES):
            self._by_float[rounded] = number
        return number

    def _run_all(self) -> None:
        limits = Limits(self._most_nodes, self._max_depth + 1)
        probe = SizeProbe(_Prefix(self, []), limits, _Prefix.edges, _SECONDS_IF_SUSPECT)
        early, next_probe = Deadline(_EARLY_SECONDS), Deadline(_SECONDS_BETWEEN_PROBES)
        runs = 0
        while self._path or not runs:
            payoffs = self._run()
            runs += 1
            for repeat in range(_EARLY_REPEATS):
                is_due = repeat == 0 and (runs < _RUNS_PER_REPEAT or runs % _RUNS_PER_REPEAT == 0)
                if not is_due and early.has_passed:
                    break
                if self._run() != payoffs:
                    self._refuse(_NOT_REPEATED.format("return other payoffs"))
            if next_probe.has_passed:
                self._look(probe)
                next_probe = Deadline(_SECONDS_BETWEEN_PROBES)
            self._writer.add_terminal(payoffs)
            while self._path and self._path[-1].edge == len(self._path[-1].picks) - 1:
                self._path.pop()
            if self._path:
                self._path[-1].edge += 1

    def _run(self) -> list[Number]:
        self._depth = 0
        try:
            payoffs = self._rules(self)
        except MemoryError:
            self._refuse("The rules run out of memory. Make the game smaller", GameTooLargeError)
        except IncomparableError as error:
            self._refuse(f"{error}. Show and offer plain values, such as a tuple of its fields")
        except Exception as error:
            if not isinstance(error, EFCESpielError):
                error.add_note(f"The play so far: {self._so_far()}.")
            raise
        if self._depth < len(self._path):
            self._refuse(_NOT_REPEATED.format("end sooner"))
        listed = payoffs = self._by_label(payoffs)
        if isinstance(payoffs, Mapping):
            listed = [payoffs.get(name, payoffs.get(i)) for i, name in enumerate(self._names)]
            listed += [None] * (len(payoffs) - len(listed))  # For keys that name nobody.
        elif isinstance(payoffs, Set | str | bytes) or not np.iterable(payoffs):
            listed = [payoffs]
        returns = list(map(self._number, listed))
        if len(returns) != len(self._names) or not all(map(math.isfinite, returns)):
            count = len(self._names)
            self._refuse(
                f"The rules return {payoffs!r:.80}. Return {count} finite numbers, one a player, "
                f"in order or by the names {self._names}"
            )
        return returns

    def _look(self, probe: SizeProbe) -> None:
        """Refuses a game early if random plays show that it is too large."""
        try:
            probe.look()
        except GameTooLargeError:
            self._refuse_size(f"about {probe.estimate:.0e}, judging by random plays")

    def _prefix(self, path: list[_Choice]) -> _Prefix:
        """Runs the rules along a path, to see what comes next. Nothing is written."""
        present = self._path, self._depth
        self._path, self._is_probing = list(path), True
        try:
            self._run()
            return _Prefix(self, path)
        except _Paused:
            return _Prefix(self, path, self._path[-1])
        finally:
            (self._path, self._depth), self._is_probing = present, False

    def _so_far(self) -> str:
        moves = [
            f"{'chance' if each.player == CHANCE else self._names[each.player]}: "
            f"{shown(each.chosen):.40}"
            for each in self._path[: self._depth]
        ]
        if len(moves) > _MOVES_SHOWN:
            moves[_MOVES_SHOWN // 2 : -_MOVES_SHOWN // 2] = ["..."]
        return "; ".join(moves) or "nothing"

    def _refuse_size(self, size: str) -> NoReturn:
        remedy = "raise max_nodes" if self._most_nodes >= self._max_nodes else "allow more memory"
        finding = f"The game may have {self._most_nodes:,} nodes, and has {size}"
        self._refuse(f"{finding}. Make it smaller, or {remedy}", GameTooLargeError)

    def _refuse(self, message: str, kind: type[EFCESpielError] = UnsupportedGameError) -> NoReturn:
        raise kind(f"{message}. The play so far: {self._so_far()}.")


def _weights(given: Any) -> list[Any]:
    return list(given.values()) if isinstance(given, Mapping) else []

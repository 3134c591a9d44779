"""`game_from_function`: a game from its rules, which are run once for each terminal.

Each run is fed the choices that lead to its terminal. Like the digits of a counter, the last choice
that has an option left then moves on to it.
"""

import dataclasses
import math
import numbers
import random
import statistics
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
)
from efce_spiel.games.sources.exact_numbers import Exact, Number, as_given, listed_fractions
from efce_spiel.games.sources.explicit_game import ExplicitGame
from efce_spiel.games.sources.node_table import CHANCE, TableWriter
from efce_spiel.games.sources.plain_values import frozen, shown, unshared

_LISTED_TYPES = (int, Fraction, Decimal, np.generic, np.ndarray)  # See `listed_fractions`.
_CHANCE_TOLERANCE = 1e-6
_RUNS_PER_REPEAT = 64  # The first so many runs are made twice, and then one in so many.
_RUNS_BEFORE_PROBES = 4096
_PROBES = 15  # Their median exceeds ten times a game's true size less than once in 10,000 times.
_MOVES_SHOWN = 12
_NOT_REPEATED = (
    "The rules do not repeat themselves: given the same choices, they {}. All randomness must come "
    "from play.chance, nothing may be kept from one run to the next, and values must be plain ones"
)


def game_from_function(
    rules: Callable[["Play"], Any],
    players: int | Iterable[str],
    *,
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
        max_nodes: the game is refused if it has more states.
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
    limits = (check_count("max_nodes", max_nodes), check_count("max_depth", max_depth))
    play = Play(rules, _checked_names(players), *limits)
    play._run_all()
    title = getattr(getattr(rules, "func", rules), "__name__", "rules")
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
    return names


@dataclasses.dataclass(slots=True)
class _Choice:
    """A node on the way to the present terminal."""

    player: int
    seen: Hashable
    given: Any  # The options, as the rules gave them.
    options: list[Any]
    weights: list[Any]  # Their probabilities, if those were given.
    picks: list[int]  # For each edge, the position of its option.
    infoset: str = ""
    edge: int = 0  # The one that is being followed.

    @property
    def chosen(self) -> Any:
        return self.options[self.picks[self.edge]]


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
        self._max_depth = max_depth
        self._path: list[_Choice] = []
        self._depth = 0  # Of the present run.
        self._probe: random.Random | None = None
        self._infosets: dict[Hashable, tuple[str, dict[Hashable, int]]] = {}
        self._memories: dict[str, str] = {}  # By infoset: all that its player has seen and done.
        self._writer = TableWriter(names)
        self._values: list[Any] = []  # By edge.
        self._by_float: dict[float, Exact] = {}

    def chance(self, outcomes: Mapping[Any, Any] | Iterable[Any]) -> Any:
        """Returns an outcome. A dict gives each one's probability, and a list is uniform."""
        return self._choose(CHANCE, outcomes, None)

    def move(self, player: int | str, actions: Iterable[Any], sees: Any = None) -> Any:
        """Returns the action that a player takes, after it has been shown `sees`."""
        if not isinstance(player, str | numbers.Integral) or player not in self._numbers:
            self._refuse(
                f"There is no player {player!r:.40}. Name one of {self._names}, or its number"
            )
        return self._choose(self._numbers[player], actions, sees)

    def _choose(self, player: int, given: Any, sees: Any) -> Any:
        if self._depth == len(self._path):
            self._path.append(self._open(player, given, sees))
            options: Sequence[Any] = self._path[-1].options
        else:
            options = self._options_again(self._path[self._depth], player, given, sees)
        choice = self._path[self._depth]
        self._depth += 1
        return unshared(options[choice.picks[choice.edge]])

    def _options_again(self, choice: _Choice, player: int, given: Any, sees: Any) -> Sequence[Any]:
        if player != choice.player or frozen(sees) != choice.seen:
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
        if frozen(options) != frozen(choice.options) or _weights(given) != choice.weights:
            self._refuse(
                _NOT_REPEATED.format(
                    f"offer {shown(given):.80} in place of {shown(choice.options):.80}"
                )
            )
        return options

    def _listed(self, given: Any) -> list[Any]:
        if isinstance(given, str | bytes) or not isinstance(given, Iterable):
            self._refuse(f"The rules offer {given!r:.60}. Give a list of actions or outcomes")
        options = sorted(given, key=shown) if isinstance(given, Set) else list(given)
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
        options = list(map(unshared, self._listed(given)))
        positions: dict[Hashable, list[int]] = {}
        for position, option in enumerate(options):
            positions.setdefault(frozen(option), []).append(position)
        picks = [first for first, *_ in positions.values()]
        choice = _Choice(player, frozen(sees), given, options, _weights(given), picks)
        if self._probe is not None:
            choice.edge = self._probe.randrange(len(picks))
            return choice

        values = [options[pick] for pick in picks]
        labels = map(shown, values)
        if player == CHANCE:
            chances, rounded = self._probabilities(given, list(map(len, positions.values())))
            self._writer.add(CHANCE, "", range(len(picks)), labels, chances, rounded)
        else:
            if len(picks) < len(options):
                self._refuse(f"The actions {shown(options):.80} repeat. Make each one different")
            choice.infoset, ids = self._find_infoset(choice, sees, positions)
            self._writer.add(player, choice.infoset, [ids[each] for each in positions], labels)
        self._values += values
        return choice

    def _find_infoset(
        self, choice: _Choice, sees: Any, actions: Iterable[Hashable]
    ) -> tuple[str, dict[Hashable, int]]:
        """Its string, and each action's id. The order of the actions tells nothing."""
        last = next((each for each in reversed(self._path) if each.player == choice.player), None)
        past = last and (last.infoset, frozen(last.chosen))
        key = (choice.player, past, choice.seen, frozenset(actions))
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
            self._infosets[key] = (string, {action: i for i, action in enumerate(actions)})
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
                f"0 that sum to 1, and their sum is {total:.10g}"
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
        runs = 0
        while self._path or not runs:
            payoffs = self._run()
            runs += 1
            if (runs < _RUNS_PER_REPEAT or runs % _RUNS_PER_REPEAT == 0) and self._run() != payoffs:
                self._refuse(_NOT_REPEATED.format("return other payoffs"))
            if runs == _RUNS_BEFORE_PROBES:
                self._estimate_size()
            self._writer.add_terminal(payoffs)
            if self._writer.num_nodes > self._max_nodes:
                self._refuse_size("more than that")
            while self._path and self._path[-1].edge == len(self._path[-1].picks) - 1:
                self._path.pop()
            if self._path:
                self._path[-1].edge += 1

    def _run(self) -> list[Number]:
        self._depth = 0
        try:
            payoffs = self._rules(self)
        except Exception as error:
            if not isinstance(error, EFCESpielError):
                error.add_note(f"The play so far: {self._so_far()}.")
            raise
        if self._depth < len(self._path):
            self._refuse(_NOT_REPEATED.format("end sooner"))
        listed = payoffs
        if isinstance(payoffs, Mapping):
            listed = [payoffs.get(name, payoffs.get(i)) for i, name in enumerate(self._names)]
            listed += [None] * (len(payoffs) - len(listed))  # For keys that name nobody.
        elif isinstance(payoffs, Set | str | bytes) or not np.iterable(payoffs):
            listed = [payoffs]
        returns = list(map(self._number, listed))
        if len(returns) != len(self._names) or not all(map(math.isfinite, returns)):
            count = len(self._names)
            self._refuse(
                f"The rules return {payoffs!r:.80}. Return {count} finite numbers, one a player"
            )
        return returns

    def _estimate_size(self) -> None:
        """Refuses a game early if random plays show that it is far too large."""
        path = self._path
        self._probe = random.Random(0)
        sizes = []
        for _ in range(_PROBES):
            self._path = []
            self._run()
            sizes.append(math.prod(len(choice.picks) for choice in self._path))
        if (size := statistics.median(sizes)) > 10 * self._max_nodes:
            self._refuse_size(f"about 1e{math.log10(size):.0f}, judging by random plays")
        self._path = path
        self._probe = None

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
        finding = f"The game may have {self._max_nodes:,} nodes, and has {size}"
        self._refuse(f"{finding}. Make it smaller, or raise max_nodes", GameTooLargeError)

    def _refuse(self, message: str, kind: type[EFCESpielError] = UnsupportedGameError) -> NoReturn:
        raise kind(f"{message}. The play so far: {self._so_far()}.")


def _weights(given: Any) -> list[Any]:
    return list(given.values()) if isinstance(given, Mapping) else []

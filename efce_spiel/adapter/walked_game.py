"""What a walk has learnt of a game, and the questions that this answers.

`GameTree` adds the walk itself and the conversion of policies, which both build on this class.
"""

import dataclasses
import functools
import math

import numpy as np
import pyspiel

from efce_spiel.errors import InvalidInputError, check_count
from efce_spiel.games.checking.consistency import TerminalSample, WalkRecord
from efce_spiel.games.checking.walkable import sequential_form
from efce_spiel.games.histories import Histories, Offered, action_name, replay
from efce_spiel.games.keys import KeyedGame, Keying, infoset_key
from efce_spiel.games.saving.recipes import GameRecipe, recipe_for, snapshot_recipe
from efce_spiel.games.sources.declarations import is_registered
from efce_spiel.numerics.compiled import Floats
from efce_spiel.sequence_form.frozen import frozen
from efce_spiel.sequence_form.payoffs import Payoffs
from efce_spiel.sequence_form.treeplex import Forest, Treeplex, build_forest


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class WalkedGame:
    """The data of a `GameTree`, which describes each field. Its arrays are read-only."""

    original_game: pyspiel.Game
    keying: Keying
    players: tuple[Treeplex, ...]
    histories: tuple[Histories, ...]
    payoffs: Payoffs
    num_nodes: int
    num_terminals: int
    depth: int
    lowest_payoffs: Floats
    highest_payoffs: Floats
    samples: tuple[TerminalSample, ...] = ()

    def __post_init__(self) -> None:
        histories = [Histories(frozen(own.bounds), frozen(own.actions)) for own in self.histories]
        object.__setattr__(self, "histories", tuple(histories))
        object.__setattr__(self, "lowest_payoffs", frozen(self.lowest_payoffs))
        object.__setattr__(self, "highest_payoffs", frozen(self.highest_payoffs))

    @functools.cached_property
    def sequential_game(self) -> pyspiel.Game:
        """`original_game`, made turn-based if its moves are simultaneous."""
        return sequential_form(self.original_game)

    @functools.cached_property
    def game(self) -> pyspiel.Game:
        """The sequential game whose infostate strings are those of `players`."""
        if self.keying is Keying.STRINGS:
            return self.sequential_game
        utilities = (float(self.lowest_payoffs.min()), float(self.highest_payoffs.max()))
        return KeyedGame(self.sequential_game, self.keying, utilities, self.depth)

    @functools.cached_property
    def forest(self) -> Forest:
        """All the players' treeplexes side by side, as the compiled code takes them."""
        return build_forest(self.players)

    @functools.cached_property
    def offered(self) -> Offered:
        """For replays of the game's histories to share."""
        return Offered()

    @property
    def record(self) -> WalkRecord:
        """What the walk saw, for checking that a game is still the one that was walked."""
        return WalkRecord(self.keying, self.players, self.histories, self.samples, self.num_nodes)

    @functools.cached_property
    def recipe(self) -> GameRecipe:
        """How to rebuild the game in another process."""
        recipe = recipe_for(self.original_game, self.keying)
        if recipe.form == "string":
            # Loading makes this same check, and a file that failed it then would be lost.
            rebuilt = sequential_form(recipe.build())
            if self.record.first_difference(rebuilt):
                return snapshot_recipe(self.original_game, self.keying)
        return recipe

    @functools.cached_property
    def fingerprint(self) -> Floats:
        """The gradient at a fixed, irregular vector, in which any change of a payoff shows."""
        positions = np.arange(self.forest.sequence_bounds[-1])
        vector = 1.0 + positions * (math.sqrt(5) - 1) / 2 % 1.0  # The golden ratio spreads evenly.
        return frozen(np.concatenate(self.gradients(self.split(vector))))

    @functools.cached_property
    def is_converted(self) -> bool:
        """Whether a simultaneous-move game lies behind `game`."""
        root = self.sequential_game.new_initial_state()
        return isinstance(root, pyspiel.TurnBasedSimultaneousState)

    @property
    def num_players(self) -> int:
        """The number of players, chance not included."""
        return len(self.players)

    @property
    def player_names(self) -> list[str]:
        """The names that the game gives its players, or else "Player 0" and so on."""
        names = getattr(self.original_game, "player_names", None)
        if not isinstance(names, list) or len(names) != self.num_players:
            names = [""] * self.num_players
        return [str(name) or f"Player {player}" for player, name in enumerate(names)]

    @property
    def name(self) -> str:
        """The game's string or title. It is for display only: different games can share one."""
        if is_registered(self.original_game):
            return str(self.original_game)
        game_type = self.original_game.get_type()
        return game_type.long_name if game_type.long_name.strip() else game_type.short_name

    @property
    def payoff_range(self) -> float:
        """The largest spread between two payoffs of one player."""
        return float((self.highest_payoffs - self.lowest_payoffs).max())

    @property
    def is_matrix_game(self) -> bool:
        """Whether every player makes exactly one choice, knowing nothing."""
        if any(player.num_infosets != 1 for player in self.players):
            return False
        joint_actions = math.prod(player.num_sequences - 1 for player in self.players)
        return self.num_terminals == joint_actions and self.depth == self.num_players

    def checked_player(self, player: int) -> int:
        """Returns `player` as an int.

        Raises:
            InvalidInputError: The game has no such player.
        """
        if check_count("player", player) >= self.num_players:
            raise InvalidInputError(f"player must be below {self.num_players}; got {player}.")
        return int(player)

    def key(self, state: pyspiel.State, player: int) -> str:
        """Returns the string of the infoset at which `player` is about to act.

        Args:
            state: A state of `game`, `sequential_game` or `original_game`.
            player: A player who moves in that state.
        """
        return infoset_key(self.keying, self.is_converted, state, player)

    def action_names(self, player: int, infoset: int) -> list[str]:
        """Returns the names of an infoset's actions, in the order of its sequences.

        An action that the game does not name goes by its id.

        Args:
            player: The owner of the infoset.
            infoset: Its number in `players[player]`.
        """
        treeplex = self.players[player]
        state = replay(self.sequential_game, self.histories[player].at(infoset), self.offered)
        actions = treeplex.actions[treeplex.sequences(infoset)].tolist()
        return [action_name(state, player, action) for action in actions]

    def split(self, profile: Floats) -> list[Floats]:
        """Returns views of each player's part of a profile: all their vectors, end to end."""
        return np.split(profile, self.forest.sequence_bounds[1:-1])

    def gradients(self, strategies: "list[Floats]") -> list[Floats]:
        """Returns each player's utility vector, when all play these sequence-form strategies.

        A player's expected payoff is the dot product of its strategy and its utility vector.

        Args:
            strategies: For each player, a weight for each of its sequences.

        Raises:
            InvalidInputError: The strategies have the wrong shapes.
        """
        profile = self._joined(strategies)
        gradient = np.empty_like(profile)
        self.payoffs.gradient(profile, range(self.num_players), gradient)
        return self.split(gradient)

    def _joined(self, strategies: "list[Floats]") -> Floats:
        """Returns the strategies as a new profile, once their shapes have been checked."""
        shapes = [(player.num_sequences,) for player in self.players]
        advice = f"Expected one strategy for each player, as arrays of numbers of shapes {shapes}."
        try:
            arrays = [np.asarray(strategy, np.float64) for strategy in strategies]
        except (TypeError, ValueError):
            raise InvalidInputError(advice) from None
        if [array.shape for array in arrays] != shapes:
            raise InvalidInputError(advice)
        return np.concatenate(arrays)

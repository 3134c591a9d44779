"""A game in sequence form, with the way back to OpenSpiel."""

import dataclasses
import functools
import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pyspiel

from efce_spiel.adapter.walk import MismatchedActionsError, Survey
from efce_spiel.adapter.whole_walk import walk_whole
from efce_spiel.defaults import MAX_CELLS, MAX_DEPTH, MAX_NODES
from efce_spiel.errors import (
    ImperfectRecallError,
    InvalidInputError,
    UnsupportedGameError,
    check_count,
)
from efce_spiel.games.consistency import (
    TerminalSample,
    UnstableStringsError,
    WalkRecord,
    thinned,
)
from efce_spiel.games.hidden_information import warn_of_hidden_information
from efce_spiel.games.histories import Histories, action_name, replay
from efce_spiel.games.keys import KeyedGame, Keying, infoset_key, marked_with_player
from efce_spiel.games.limits import Limits
from efce_spiel.games.recipes import GameRecipe, recipe_for, snapshot_recipe
from efce_spiel.games.support import (
    check_payoff_sizes,
    declares_perfect_information,
    keyings_to_try,
    sequential_form,
)
from efce_spiel.numerics.compiled import Floats
from efce_spiel.sequence_form.payoffs import Payoffs
from efce_spiel.sequence_form.treeplex import Forest, Treeplex, build_forest

if TYPE_CHECKING:
    from distributed import Client

# How many sampled terminals a tree keeps, to check its game against when it is loaded again.
_SAMPLES_KEPT = 256


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class GameTree:
    """What one walk learns of a game. Build it with `from_game`, and share it between solvers.

    Attributes:
        original_game: the game as it was given.
        keying: how its infosets are told apart.
        players: each player's `Treeplex`.
        histories: for each player, one history that leads to each of its infosets.
        payoffs: the payoff table, here or on a cluster.
        num_nodes, num_terminals, depth: counted in the sequential game.
        lowest_payoffs, highest_payoffs: by player, as found in the tree.
    """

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

    @classmethod
    def from_game(
        cls,
        game: "pyspiel.Game | GameTree",
        *,
        max_nodes: int = MAX_NODES,
        max_depth: int = MAX_DEPTH,
        max_cells: int = MAX_CELLS,
        remember_past: bool = False,
        workers: int = 1,
        client: "Client | None" = None,
        progress: bool | None = None,
    ) -> "GameTree":
        """Walks `game`. A `GameTree` is returned as it is.

        Args:
            game: any finite game with explicit chance; simultaneous moves are converted.
            max_nodes, max_depth, max_cells: the limits beyond which the game is refused.
            remember_past: if recall is imperfect, let each player remember all that it saw and
                did. That is a different game.
            workers: processes that walk subtrees. The tree is the same for any number.
            client: a Dask client, whose workers walk the subtrees and keep their payoffs.
            progress: whether a long walk shows a bar; by default, on a terminal.

        Raises:
            UnsupportedGameError, ImperfectRecallError, GameTooLargeError.
        """
        if isinstance(game, GameTree):
            return game
        limits = Limits(max_nodes, max_depth, max_cells)
        workers = check_count("workers", workers, minimum=1)
        if client is not None and workers > 1:
            raise InvalidInputError("Give workers or client, not both: a client has its workers.")
        sequential = sequential_form(game)

        def walk(keying: Keying) -> "GameTree":
            found: tuple[Survey, Payoffs]
            if client is not None:
                from efce_spiel.adapter.parallel.cluster import walk_on_cluster

                found = walk_on_cluster(game, keying, limits, progress, client)
            elif workers > 1:
                from efce_spiel.adapter.parallel.processes import walk_in_processes

                found = walk_in_processes(game, keying, limits, progress, workers)
            else:
                found = walk_whole(sequential, keying, limits, progress)
            try:
                tree = cls._assemble(game, keying, *found)
            except UnsupportedGameError:
                found[1].close()
                raise
            if client is not None:
                _ = tree.fingerprint  # Saving needs it, and must work when the cluster is lost.
            return tree

        *preferred, last_resort = keyings_to_try(sequential, limits, remember_past)
        for keying in preferred:
            try:
                return walk(keying)
            except (ImperfectRecallError, MismatchedActionsError):
                continue
            except UnstableStringsError:
                if last_resort is not Keying.HISTORY:
                    raise
        return walk(last_resort)

    @classmethod
    def _assemble(
        cls, game: pyspiel.Game, keying: Keying, survey: Survey, payoffs: Payoffs
    ) -> "GameTree":
        check_payoff_sizes(survey.lowest, survey.highest)
        players = [table.treeplex() for table in survey.tables]
        distinct = set().union(*(table.infosets for table in survey.tables))
        if len(distinct) < sum(player.num_infosets for player in players):
            keying = Keying.PLAYER_STRINGS  # A TabularPolicy has one row for each string.
            players = [
                dataclasses.replace(p, infosets=[marked_with_player(key, i) for key in p.infosets])
                for i, p in enumerate(players)
            ]
        histories = tuple(table.histories() for table in survey.tables)
        sequential = sequential_form(game)
        record = WalkRecord(keying, players, histories, survey.samples, survey.nodes)
        if difference := record.first_difference(sequential):
            raise difference.as_error()
        if declares_perfect_information(sequential):
            warn_of_hidden_information(sequential, record)
        return cls(
            original_game=game,
            keying=keying,
            players=tuple(players),
            histories=histories,
            payoffs=payoffs,
            num_nodes=survey.nodes,
            num_terminals=survey.terminals,
            depth=survey.depth,
            lowest_payoffs=survey.lowest,
            highest_payoffs=survey.highest,
            samples=tuple(thinned(survey.samples, _SAMPLES_KEPT)),
        )

    @property
    def record(self) -> WalkRecord:
        """What the walk saw, for checking that a game is still the one that was walked."""
        return WalkRecord(self.keying, self.players, self.histories, self.samples, self.num_nodes)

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
        return build_forest(self.players)

    @functools.cached_property
    def recipe(self) -> GameRecipe:
        """How to rebuild the game in another process."""
        recipe = recipe_for(self.original_game, self.keying)
        # A file must pass, when it is loaded, the check that is tried here.
        if recipe.form == "string":
            rebuilt = sequential_form(recipe.build())
            if self.record.first_difference(rebuilt):
                return snapshot_recipe(self.original_game, self.keying)
        return recipe

    @functools.cached_property
    def fingerprint(self) -> Floats:
        """The gradient at a fixed, irregular vector: a sum that any change of a payoff shows in."""
        vector = 1.0 + np.arange(self.forest.sequence_bounds[-1]) * (math.sqrt(5) - 1) / 2 % 1.0
        return np.concatenate(self.gradients(self.split(vector)))

    @functools.cached_property
    def is_converted(self) -> bool:
        """Whether a simultaneous-move game lies behind `game`."""
        root = self.sequential_game.new_initial_state()
        return isinstance(root, pyspiel.TurnBasedSimultaneousState)

    @property
    def num_players(self) -> int:
        return len(self.players)

    @property
    def player_names(self) -> list[str]:
        """The names in the game's file, or else "Player 0" and so on."""
        names = getattr(self.original_game, "player_names", None)
        if not isinstance(names, list) or len(names) != self.num_players:
            names = [""] * self.num_players
        return [str(name) or f"Player {player}" for player, name in enumerate(names)]

    @property
    def name(self) -> str:
        """For display only: different games can share one."""
        game_type = self.original_game.get_type()
        is_registered = game_type.short_name in pyspiel.registered_names()
        return str(self.original_game) if is_registered else game_type.long_name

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
        if check_count("player", player) >= self.num_players:
            raise InvalidInputError(f"player must be below {self.num_players}; got {player}.")
        return int(player)

    def key(self, state: pyspiel.State, player: int) -> str:
        """The infoset string of `player`, about to act in a state of `game` or `original_game`."""
        return infoset_key(self.keying, self.is_converted, state, player)

    def action_names(self, player: int, infoset: int) -> list[str]:
        """The game's words for the actions of a player's infoset, in the order of its sequences."""
        treeplex = self.players[player]
        state = replay(self.sequential_game, self.histories[player].at(infoset))
        actions = treeplex.actions[treeplex.sequences(infoset)].tolist()
        return [action_name(state, player, action) for action in actions]

    def split(self, profile: Floats) -> list[Floats]:
        """Each player's part of a profile, as views."""
        return np.split(profile, self.forest.sequence_bounds[1:-1])

    def gradients(self, strategies: "list[Floats]") -> list[Floats]:
        """Each player's utility vector, when all play these sequence-form strategies."""
        shapes = [(player.num_sequences,) for player in self.players]
        if [np.shape(strategy) for strategy in strategies] != shapes:
            raise InvalidInputError(f"Expected one strategy for each player, of shapes {shapes}.")
        profile = np.concatenate(strategies, dtype=np.float64)
        gradient = np.empty_like(profile)
        self.payoffs.gradient(profile, range(self.num_players), gradient)
        return self.split(gradient)

    def close(self) -> None:
        """Releases the shards that a cluster holds. Does nothing to a local tree."""
        self.payoffs.close()

    def __enter__(self) -> "GameTree":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __deepcopy__(self, memo: object) -> "GameTree":
        return self  # It never changes.

    def __reduce__(self) -> tuple[object, ...]:
        self._check_game_is_unchanged()
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return _unpickle_tree, (fields | {"original_game": self.recipe},)

    def _check_game_is_unchanged(self) -> None:
        if difference := self.record.first_difference(self.sequential_game):
            raise difference.as_error()

    def __repr__(self) -> str:
        infosets = [player.num_infosets for player in self.players]
        return f"GameTree({self.name!r}, infosets={infosets}, terminals={self.num_terminals})"


def _unpickle_tree(fields: dict[str, Any]) -> GameTree:
    recipe = fields["original_game"]
    tree = GameTree(**fields | {"original_game": recipe.build(), "keying": recipe.keying})
    tree._check_game_is_unchanged()
    return tree

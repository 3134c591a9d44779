"""A game in sequence form, with the way back to OpenSpiel."""

import dataclasses
import functools
from typing import TYPE_CHECKING, Any

import numpy as np
import pyspiel

from efce_spiel.adapter.dispatch import WalkOptions, walk_game
from efce_spiel.adapter.policies_in import PolicyReader, strategy_fault
from efce_spiel.adapter.policies_out import TreePolicy
from efce_spiel.adapter.table_walk import walk_table
from efce_spiel.adapter.walk import MismatchedActionsError, Survey
from efce_spiel.adapter.walked_game import WalkedGame
from efce_spiel.defaults import MAX_CELLS, MAX_DEPTH, MAX_NODES
from efce_spiel.errors import ImperfectRecallError, InvalidInputError
from efce_spiel.games.checking.consistency import UnstableStringsError, thinned
from efce_spiel.games.checking.hidden_information import check_nothing_is_hidden
from efce_spiel.games.checking.limits import Limits
from efce_spiel.games.checking.randomness import DrawWatch
from efce_spiel.games.checking.walkable import (
    blaming_parameters,
    check_payoff_sizes,
    check_walkable,
    declares_perfect_information,
    keyings_to_try,
    sequential_form,
)
from efce_spiel.games.keys import Keying, marked_with_player
from efce_spiel.numerics.compiled import Floats
from efce_spiel.sequence_form.payoffs import Payoffs
from efce_spiel.sequence_form.treeplex import Treeplex

if TYPE_CHECKING:
    from distributed import Client

# How many sampled terminals a tree keeps, to check its game against when it is loaded again.
_SAMPLES_KEPT = 256


class GameTree(WalkedGame):
    """What one walk learns of a game. Build it with `from_game`, and share it between solvers.

    The tree is in sequence form. A player's sequence is one of its infosets together with an
    action there, and a strategy gives each sequence the product of the player's own probabilities
    on the way to it. A tree never changes, and its arrays are read-only.

    Attributes:
        original_game: The game as it was given.
        keying: How its infosets are told apart: by the game's own strings, or by strings of ours.
        players: Each player's infosets and sequences, as a `Treeplex`.
        histories: For each player, one history that leads to each of its infosets.
        payoffs: The payoffs, held here or on a cluster.
        num_nodes: The number of states of the sequential game.
        num_terminals: How many of them are terminal.
        depth: The length of the longest history.
        lowest_payoffs: Each player's lowest payoff in the tree.
        highest_payoffs: Each player's highest payoff in the tree.
        samples: What the walk saw at some terminals, to check the game against later.
    """

    @classmethod
    def from_game(
        cls,
        game: "pyspiel.Game | GameTree",
        *,
        max_nodes: int = MAX_NODES,
        max_depth: int = MAX_DEPTH,
        max_cells: int = MAX_CELLS,
        remember_past: bool = False,
        walker: str = "auto",
        workers: int | None = None,
        client: "Client | None" = None,
        progress: bool | None = None,
    ) -> "GameTree":
        """Walks a game, and plays a sample of it again to see that it answers the same.

        Args:
            game: Any finite game with explicit chance. Simultaneous moves are made turn-based. A
                `GameTree` is returned as it is.
            max_nodes: The game is refused if it has more states.
            max_depth: The game is refused if it has a longer history.
            max_cells: The game is refused if a solver would need more regrets, or cells.
            remember_past: If recall is imperfect, let each player remember all that it saw and
                did. That is a different game.
            walker: "python", "native" or "auto". The native walker is in C++, and is built on
                first need. "auto" uses it where it can, if that is sooner. The tree is the same.
            workers: The number of threads that walk in C++, or of processes that walk in Python.
                The tree is the same for any number. By default, a long walk of one of OpenSpiel's
                own games uses the machine's cores.
            client: A Dask client, whose workers walk the game and keep its payoffs.
            progress: Whether a long walk shows a bar. By default it does so on a terminal.

        Returns:
            The tree.

        Raises:
            UnsupportedGameError: The game is no finite tree with explicit chance, breaks
                OpenSpiel's rules, is not the same each time that it is played, or declares
                perfect information though it hides some.
            ImperfectRecallError: A player forgets something that it knew or did.
            GameTooLargeError: A limit is exceeded.
            ClusterError: The cluster was lost.
            EFCESpielError: `walker` is "native", and this machine cannot build it.

        Warns:
            RuntimeWarning: The game could not be walked as `walker` or `workers` asked.

        Example:
            >>> tree = GameTree.from_game(pyspiel.load_game("kuhn_poker"))
            >>> tree
            GameTree('kuhn_poker()', infosets=[6, 6], terminals=30)
        """
        if isinstance(game, GameTree):
            return game
        limits = Limits(max_nodes, max_depth, max_cells)
        return build_tree(
            game, WalkOptions(limits, remember_past, walker, workers, client, progress)
        )

    def to_sequence_form(self, policy: Any) -> list[Floats]:
        """Converts a policy to one sequence-form strategy for each player.

        Args:
            policy: Any OpenSpiel policy, a dict {infoset: {action: probability}}, or a list with
                one of these for each player. It may be made for `game` or for `original_game`.

        Returns:
            For each player, a new array with the weight of each sequence of `players[player]`.

        Raises:
            InvalidInputError: The policy lacks an infoset, gives bad probabilities, or does not
                show which of the games it was made for.

        Example:
            >>> tree = GameTree.from_game(pyspiel.load_game("kuhn_poker"))
            >>> strategies = tree.to_sequence_form(pyspiel.UniformRandomPolicy(tree.game))
            >>> strategies[0][:5].tolist()
            [1.0, 0.5, 0.5, 0.25, 0.25]
            >>> round(float(strategies[0] @ tree.gradients(strategies)[0]), 6)  # Player 0's value.
            0.125
        """
        return self.split(PolicyReader(self).read(policy, "to_sequence_form"))

    def to_policy(self, strategies: "list[Floats]") -> TreePolicy:
        """Converts one sequence-form strategy for each player to a policy.

        Args:
            strategies: For each player, the weight of each sequence. The empty sequence has weight
                1, and the sequences of an infoset share the weight of their parent.

        Returns:
            An OpenSpiel `TabularPolicy` for `game`, which also answers for `original_game`. It is
            uniform at the infosets that a player's own strategy never reaches.

        Raises:
            InvalidInputError: An array has the wrong shape, or is no sequence-form strategy.

        Example:
            >>> tree = GameTree.from_game(pyspiel.load_game("kuhn_poker"))
            >>> strategies = tree.to_sequence_form(pyspiel.UniformRandomPolicy(tree.game))
            >>> tree.to_policy(strategies).policy_for_key("0pb").tolist()
            [0.5, 0.5]
        """
        profile = self._joined(strategies)
        for player, strategy in enumerate(self.split(profile)):
            if fault := strategy_fault(self.players[player], strategy):
                raise InvalidInputError(
                    f"The strategy of player {player} is not in sequence form: {fault}. "
                    "to_sequence_form makes such strategies from a policy."
                )
        # A linear program's solution can be a little below 0.
        return TreePolicy(self, np.maximum(profile, 0.0))

    def close(self) -> None:
        """Releases the payoffs that a cluster holds. Does nothing to a local tree."""
        self.payoffs.close()

    def __enter__(self) -> "GameTree":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __deepcopy__(self, memo: object) -> "GameTree":
        return self  # It never changes.

    def __reduce__(self) -> tuple[object, ...]:
        # A game that has changed since the walk would make a pickle that cannot be opened.
        self.record.check(self.sequential_game)
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        fields["original_game"] = self.recipe
        return _unpickle_tree, (fields,)

    def __repr__(self) -> str:
        infosets = [player.num_infosets for player in self.players]
        return f"GameTree({self.name!r}, infosets={infosets}, terminals={self.num_terminals})"


def build_tree(
    game: pyspiel.Game, options: WalkOptions, checks_information: bool = True
) -> GameTree:
    """Does the work of `GameTree.from_game`.

    Unless it `checks_information`, it believes a game that declares perfect information.
    """
    check_walkable(game)
    watch = DrawWatch(game)
    with blaming_parameters(game):
        may_use_table = options.client is None and options.walker != "native"
        if may_use_table and (found := walk_table(game, options.limits)):
            return _assemble(game, Keying.STRINGS, *found, replays=False)
        keyings = keyings_to_try(sequential_form(game), options.limits, options.remember_past)
        for keying in keyings:
            try:
                assemble = functools.partial(
                    _assemble, game, keying, checks_information=checks_information
                )
                tree = walk_game(game, keying, options, assemble)
                break
            except (ImperfectRecallError, MismatchedActionsError):
                if keying is keyings[-1]:
                    raise
            except UnstableStringsError:  # Only histories need no strings.
                if keying is keyings[-1] or keyings[-1] is not Keying.HISTORY:
                    raise
    if tree.payoffs.is_local:  # A game on a cluster is too large to play through here.
        watch.check_class(tree.sequential_game)
    return tree


def _assemble(
    game: pyspiel.Game,
    keying: Keying,
    survey: Survey,
    payoffs: Payoffs,
    replays: bool = True,
    checks_information: bool = True,
) -> GameTree:
    """Makes the tree of a walk. If it `replays`, it checks the tree against the game."""
    players = [rows.treeplex() for rows in survey.infosets]
    distinct_keys = set().union(*(rows.keys for rows in survey.infosets))
    if len(distinct_keys) < sum(treeplex.num_infosets for treeplex in players):
        # Two players share a string, but a TabularPolicy has only one row for each string.
        keying = Keying.PLAYER_STRINGS
        players = [_marked(treeplex, player) for player, treeplex in enumerate(players)]
    tree = GameTree(
        original_game=game,
        keying=keying,
        players=tuple(players),
        histories=tuple(rows.histories() for rows in survey.infosets),
        payoffs=payoffs,
        num_nodes=survey.nodes,
        num_terminals=survey.terminals,
        depth=survey.depth,
        lowest_payoffs=survey.lowest,
        highest_payoffs=survey.highest,
        samples=tuple(thinned(survey.samples, _SAMPLES_KEPT)),
    )
    whole_record = dataclasses.replace(tree.record, samples=survey.samples)
    try:
        check_payoff_sizes(survey.lowest, survey.highest)
        if replays:
            whole_record.check(tree.sequential_game)
            if checks_information and declares_perfect_information(tree.sequential_game):
                check_nothing_is_hidden(tree.sequential_game, tree.record)
        if not payoffs.is_local:
            _ = tree.fingerprint  # Saving needs it, and must work when the cluster is lost.
    except BaseException:
        payoffs.close()
        raise
    return tree


def _unpickle_tree(fields: dict[str, Any]) -> GameTree:
    recipe = fields["original_game"]
    rebuilt = {"original_game": recipe.build(), "keying": recipe.keying}
    tree = GameTree(**(fields | rebuilt))
    tree.record.check(tree.sequential_game)
    return tree


def _marked(treeplex: Treeplex, player: int) -> Treeplex:
    infosets = [marked_with_player(key, player) for key in treeplex.infosets]
    return dataclasses.replace(treeplex, infosets=infosets)

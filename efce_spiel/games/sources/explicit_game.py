"""The pyspiel game that plays a `NodeTable`."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np
import pyspiel

from efce_spiel.errors import InvalidInputError
from efce_spiel.games.saving.move_values import checked_moves
from efce_spiel.games.saving.pickling import Reduction, reduce_state
from efce_spiel.games.sources.declarations import InfostateObserver, classify_utility
from efce_spiel.games.sources.exact_numbers import ExactArrays, migrated
from efce_spiel.games.sources.node_table import (
    CHANCE,
    TERMINAL,
    NodeTable,
    edge_sources,
    first_node_of_infoset,
)
from efce_spiel.games.sources.plain_values import unshared


class ExplicitGame(pyspiel.Game):
    """The sequential game that a `NodeTable` describes. The table is not copied.

    Only the player who moves has an infostate string; the others are told that it is not their
    turn. There are no observations and no tensors. `values` may give each edge a value, to stand
    in place of its label in a state's `moves`. `exact_numbers` explains `fractions` and `exact`.
    """

    def __init__(
        self,
        nodes: NodeTable,
        values: list[Any] | None = None,
        fractions: Sequence[Fraction] = (),
        exact: ExactArrays | None = None,
    ) -> None:
        game_type, game_info = _declarations(nodes)
        super().__init__(game_type, game_info, {})
        self.nodes = nodes
        self.values = values
        self.fractions = list(fractions)
        if exact is None:
            exact = migrated(fractions, probability=nodes.probability, returns=nodes.returns)
        self.exact = exact
        self.player_names = list(nodes.player_names)
        self._max_chance_nodes = _most_on_a_path(nodes, nodes.player == CHANCE)

    def new_initial_state(self) -> "ExplicitState":
        return ExplicitState(self)

    def max_chance_nodes_in_history(self) -> int:
        return self._max_chance_nodes

    def make_py_observer(
        self, iig_obs_type: object = None, params: object = None
    ) -> InfostateObserver:
        if not getattr(iig_obs_type, "perfect_recall", False):
            raise InvalidInputError(
                "This game has no observations. Use information_state_string instead."
            )
        return InfostateObserver(_infostate_string)

    def __reduce__(self) -> Reduction:
        # pyspiel would store the game's name, and find no game of that name to load.
        return type(self), (self.nodes, self.values, self.fractions, self.exact)


class ExplicitState(pyspiel.State):
    """A node of an `ExplicitGame`. It holds only a number: pyspiel deep-copies it to clone it."""

    def __init__(self, game: ExplicitGame) -> None:
        super().__init__(game)
        self.node = 0

    @property
    def moves(self) -> list[Any]:
        """What chance and the players have chosen so far, in the game's own words or values."""
        return checked_moves(self.unchecked_moves())

    def unchecked_moves(self) -> list[Any]:
        game = self.get_game()
        nodes = game.nodes
        moves = []
        node = 0
        for action in self.history():
            edge = _find_edge(nodes, node, action)
            moves.append(game.values[edge] if game.values else nodes.strings[nodes.label[edge]])
            node = nodes.child.item(edge)
        return list(map(unshared, moves))

    def current_player(self) -> int:
        return self.get_game().nodes.player.item(self.node)

    def is_terminal(self) -> bool:
        return self.current_player() == TERMINAL

    def returns(self) -> list[float]:
        return self.get_game().nodes.returns[self.node].tolist()

    def chance_outcomes(self) -> list[tuple[int, float]]:
        nodes = self.get_game().nodes
        edges = _edges(nodes, self.node)
        actions = nodes.action[edges].tolist()
        probabilities = nodes.probability[edges].tolist()
        return list(zip(actions, probabilities, strict=True))

    def _legal_actions(self, player: int) -> list[int]:
        nodes = self.get_game().nodes
        return sorted(nodes.action[_edges(nodes, self.node)].tolist())

    def _apply_action(self, action: int) -> None:
        nodes = self.get_game().nodes
        edge = _find_edge(nodes, self.node, action)
        if edge is None:
            raise InvalidInputError(
                f"Action {action} is not legal after {self.history()}. "
                "Choose one of legal_actions()."
            )
        self.node = nodes.child.item(edge)

    def _action_to_string(self, player: int, action: int) -> str:
        nodes = self.get_game().nodes
        edge = _find_edge(nodes, self.node, action) if player == self.current_player() else None
        # An action has a label only at the nodes that offer it.
        return str(action) if edge is None else nodes.strings[nodes.label[edge]]

    def __str__(self) -> str:
        # OpenSpiel's best response tells histories apart by this string.
        return f"node {self.node}"

    def __reduce__(self) -> Reduction:
        return reduce_state(self)


def _edges(nodes: NodeTable, node: int) -> slice:
    return slice(nodes.edge_bounds.item(node), nodes.edge_bounds.item(node + 1))


def _find_edge(nodes: NodeTable, node: int, action: int) -> Any:
    """None if the node has no such action."""
    edges = _edges(nodes, node)
    # Ids are usually positions, which spares a search among many actions.
    guess = edges.start + action
    if edges.start <= guess < edges.stop and nodes.action.item(guess) == action:
        return guess
    matches = np.flatnonzero(nodes.action[edges] == action)
    return edges.start + matches.item(0) if len(matches) else None


def _declarations(nodes: NodeTable) -> tuple[pyspiel.GameType, pyspiel.GameInfo]:
    """Works out from the nodes all that OpenSpiel wants declared."""
    is_chance = nodes.player == CHANCE
    is_chance_edge = is_chance[edge_sources(nodes)]
    returns = nodes.returns[nodes.player == TERMINAL]
    utility, utility_sum = classify_utility(returns)
    num_players = len(nodes.player_names)

    chance_mode = pyspiel.GameType.ChanceMode.DETERMINISTIC
    if is_chance.any():
        chance_mode = pyspiel.GameType.ChanceMode.EXPLICIT_STOCHASTIC
    information = pyspiel.GameType.Information.IMPERFECT_INFORMATION
    if np.array_equal(first_node_of_infoset(nodes), np.arange(len(nodes.player))):
        information = pyspiel.GameType.Information.PERFECT_INFORMATION

    game_type = pyspiel.GameType(
        short_name="explicit_game",
        long_name=nodes.title,
        dynamics=pyspiel.GameType.Dynamics.SEQUENTIAL,
        chance_mode=chance_mode,
        information=information,
        utility=utility,
        reward_model=pyspiel.GameType.RewardModel.TERMINAL,
        max_num_players=num_players,
        min_num_players=num_players,
        provides_information_state_string=True,
        provides_information_state_tensor=False,
        provides_observation_string=False,
        provides_observation_tensor=False,
    )
    game_info = pyspiel.GameInfo(
        num_distinct_actions=int(nodes.action[~is_chance_edge].max(initial=0)) + 1,
        max_chance_outcomes=int(nodes.action[is_chance_edge].max(initial=-1)) + 1,
        num_players=num_players,
        min_utility=float(returns.min()),
        max_utility=float(returns.max()),
        utility_sum=utility_sum,
        max_game_length=_most_on_a_path(nodes, nodes.player >= 0),
    )
    return game_type, game_info


def _most_on_a_path(nodes: NodeTable, is_counted: np.ndarray) -> int:
    """Returns the most counted nodes on any path from the root.

    Each pass doubles the stretch of path that is summed, so a deep tree takes few passes.
    """
    ancestor = np.zeros_like(nodes.player)  # The root is its own parent.
    ancestor[nodes.child] = edge_sources(nodes)
    totals = is_counted.astype(np.int64)
    totals[0] = 0  # Or the root would be counted in every pass.
    while ancestor.any():
        totals += totals[ancestor]
        ancestor = ancestor[ancestor]
    return int(totals.max()) + int(is_counted[0])


def _infostate_string(state: ExplicitState, player: int) -> str:
    nodes = state.get_game().nodes
    if player != nodes.player.item(state.node):
        return f"Not the turn of player {player}"
    return nodes.strings[nodes.infoset.item(state.node)]

"""pyspiel games that are written out in full: a table of nodes, or a tensor of payoffs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyspiel
from numpy.typing import ArrayLike

from efce_spiel.errors import FileFormatError, InvalidInputError

CHANCE = int(pyspiel.PlayerId.CHANCE)
TERMINAL = int(pyspiel.PlayerId.TERMINAL)

# pyspiel counts distinct actions in a 32-bit integer.
_LARGEST_ACTION = 2**31 - 2
# Loose enough for probabilities that a game computed in single precision.
_CHANCE_TOLERANCE = 1e-5


@dataclass(frozen=True, eq=False)
class NodeTable:
    """A game tree as arrays. The root is node 0, and children are numbered after their parent.

    Attributes:
        title: The name of the game.
        player_names: One name for each player.
        strings: The pool of infostate strings and action labels.
        player: For each node, who moves: a player, `CHANCE` or `TERMINAL`.
        infoset: For each node, the mover's infostate string in `strings`; -1 if no player moves.
        edge_bounds: The edges out of node n are `edge_bounds[n]` up to `edge_bounds[n + 1]`.
        child: For each edge, the node that it leads to.
        action: For each edge, its pyspiel action id.
        label: For each edge, its name in `strings`.
        probability: For each edge, its probability; 0 out of a decision node.
        returns: Shape (nodes, players). The total payoff at terminals, 0 elsewhere.
    """

    title: str
    player_names: list[str]
    strings: list[str]
    player: np.ndarray
    infoset: np.ndarray
    edge_bounds: np.ndarray
    child: np.ndarray
    action: np.ndarray
    label: np.ndarray
    probability: np.ndarray
    returns: np.ndarray

    def validate(self) -> None:
        """Raises FileFormatError unless the table is a game tree. Perfect recall is not checked."""
        # Each step indexes with what the steps before it have checked.
        _check_types_and_shapes(self)
        _check_tree(self)
        _check_moves(self)
        _check_numbers(self)


def _require(condition: object, requirement: str) -> None:
    if not np.all(np.asarray(condition)):
        raise FileFormatError(
            f"The stored game tree is damaged: {requirement}. "
            "Load the game from its source and save it again."
        )


def _are_texts(values: object) -> bool:
    """Whether `values` is a list of strings that C++ can take, which lone surrogates are not."""
    try:
        return isinstance(values, list) and "".join(values).encode() is not None
    except (TypeError, UnicodeEncodeError):
        return False


def _check_types_and_shapes(table: NodeTable) -> None:
    _require(_are_texts([table.title]), "title must be text")
    _require(_are_texts(table.strings), "strings must be a list of text")
    _require(_are_texts(table.player_names), "player_names must be a list of text")
    _require(len(table.player_names) > 0, "player_names must not be empty")
    _require(isinstance(table.player, np.ndarray) and table.player.size, "player must have a root")
    count = table.player.size
    for name, dtype, shape in (
        ("player", "int64", (count,)),
        ("infoset", "int64", (count,)),
        ("edge_bounds", "int64", (count + 1,)),
        ("child", "int64", (count - 1,)),
        ("action", "int64", (count - 1,)),
        ("label", "int64", (count - 1,)),
        ("probability", "float64", (count - 1,)),
        ("returns", "float64", (count, len(table.player_names))),
    ):
        array = getattr(table, name)
        _require(
            isinstance(array, np.ndarray) and array.dtype == dtype and array.shape == shape,
            f"{name} must be an array of {dtype} with shape {shape}",
        )


def _check_tree(table: NodeTable) -> None:
    bounds, count = table.edge_bounds, len(table.player)
    _require(
        bounds[0] == 0 and bounds[-1] == count - 1 and np.all(bounds[:-1] <= bounds[1:]),
        "edge_bounds must rise from 0 to the number of edges",
    )
    _require(
        (table.child > _edge_sources(table)) & (table.child < count),
        "each child must be a node numbered after its parent",
    )
    _require(np.bincount(table.child) <= 1, "no node may be the child of two edges")
    _require(
        np.isin(table.player, [CHANCE, TERMINAL, *range(len(table.player_names))]),
        "player must name a player, chance or a terminal",
    )
    _require(
        (table.player == TERMINAL) == (np.diff(bounds) == 0),
        "terminals, and only they, must have no edges",
    )


def _check_moves(table: NodeTable) -> None:
    decides, pool_size = table.player >= 0, len(table.strings)
    _require(
        np.where(decides, (table.infoset >= 0) & (table.infoset < pool_size), table.infoset == -1),
        "infoset must index strings where a player moves, and be -1 elsewhere",
    )
    _require((table.label >= 0) & (table.label < pool_size), "label must index strings")
    _require(
        (table.action >= 0) & (table.action <= _LARGEST_ACTION),
        f"action must be from 0 to {_LARGEST_ACTION}",
    )

    source = _edge_sources(table)
    action = table.action[np.lexsort((table.action, source))]
    _require((np.diff(action) > 0) | (np.diff(source) > 0), "the actions of a node must differ")

    first, degree = _first_node_of_infoset(table), np.diff(table.edge_bounds)
    same_actions = "the nodes of an infoset must have the same actions"
    _require(degree == degree[first], same_actions)
    distance_to_first = table.edge_bounds[first] - table.edge_bounds[:-1]
    _require(action == action[np.arange(len(action)) + distance_to_first[source]], same_actions)


def _check_numbers(table: NodeTable) -> None:
    source = _edge_sources(table)
    _require(
        np.where(table.player[source] == CHANCE, table.probability >= 0, table.probability == 0),
        "probability must be at least 0 out of chance nodes, and 0 elsewhere",
    )
    totals = np.bincount(source, table.probability, minlength=len(table.player))
    _require(
        np.abs(totals[table.player == CHANCE] - 1) <= _CHANCE_TOLERANCE,
        "probability must sum to 1 at each chance node",
    )
    _require(np.isfinite(table.returns), "returns must be finite")
    _require(table.returns[table.player != TERMINAL] == 0, "returns must be 0 before the end")


def _edge_sources(table: NodeTable) -> np.ndarray:
    return np.repeat(np.arange(len(table.player)), np.diff(table.edge_bounds))


def _first_node_of_infoset(table: NodeTable) -> np.ndarray:
    """For each node, the first of its infoset. Chance nodes and terminals stand alone."""
    # Infosets are told apart by their text, which the pool may hold twice.
    text_ids: dict[str, int] = {}
    text_id = np.array([text_ids.setdefault(text, len(text_ids)) for text in table.strings], int)
    decisions = np.flatnonzero(table.player >= 0)
    keys = text_id[table.infoset[decisions]] * len(table.player_names) + table.player[decisions]
    _, first_with_key, key_index = np.unique(keys, return_index=True, return_inverse=True)
    first = np.arange(len(table.player))
    first[decisions] = decisions[first_with_key[key_index]]
    return first


def sum_along_paths(parent: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each node, the sum of `values` from the root down to it. The root is its own parent.

    Each pass doubles the stretch of path that is summed, so a deep tree takes few passes.
    """
    totals = values.copy()
    totals[0] = 0
    ancestor = parent
    while ancestor.any():
        totals += totals[ancestor]
        ancestor = ancestor[ancestor]
    return totals + values[0]


def _classify_utility(returns: np.ndarray) -> tuple[pyspiel.GameType.Utility, float | None]:
    """The utility type and the constant sum, if any, of returns of shape (terminals, players)."""
    # Scaled, so that the test does not depend on the unit and the sums cannot overflow.
    scale = float(np.abs(returns).max()) or 1.0
    sums = (returns / scale).sum(axis=1)
    rounding = 4 * np.finfo(float).eps * returns.shape[1]
    if np.abs(sums).max() <= rounding:
        return pyspiel.GameType.Utility.ZERO_SUM, 0.0
    if np.ptp(sums) <= rounding:
        return pyspiel.GameType.Utility.CONSTANT_SUM, sum(returns[0].tolist())
    if np.all(returns == returns[:, :1]):
        return pyspiel.GameType.Utility.IDENTICAL, None
    return pyspiel.GameType.Utility.GENERAL_SUM, None


class ExplicitGame(pyspiel.Game):
    """The sequential game that a `NodeTable` describes. The table is validated, and not copied.

    Only the player who moves has an infostate string; the others are told that it is not their
    turn. There are no observations and no tensors.
    """

    def __init__(self, nodes: NodeTable) -> None:
        nodes.validate()
        source = _edge_sources(nodes)
        parent = np.zeros_like(nodes.player)
        parent[nodes.child] = source
        is_chance = nodes.player == CHANCE
        chance_edges = is_chance[source]
        returns = nodes.returns[nodes.player == TERMINAL]
        utility, utility_sum = _classify_utility(returns)
        sees_everything = np.array_equal(_first_node_of_infoset(nodes), np.arange(len(parent)))
        players = len(nodes.player_names)
        game_type = pyspiel.GameType(
            short_name="explicit_game",
            long_name=nodes.title,
            dynamics=pyspiel.GameType.Dynamics.SEQUENTIAL,
            chance_mode=(
                pyspiel.GameType.ChanceMode.EXPLICIT_STOCHASTIC
                if is_chance.any()
                else pyspiel.GameType.ChanceMode.DETERMINISTIC
            ),
            information=(
                pyspiel.GameType.Information.PERFECT_INFORMATION
                if sees_everything
                else pyspiel.GameType.Information.IMPERFECT_INFORMATION
            ),
            utility=utility,
            reward_model=pyspiel.GameType.RewardModel.TERMINAL,
            max_num_players=players,
            min_num_players=players,
            provides_information_state_string=True,
            provides_information_state_tensor=False,
            provides_observation_string=False,
            provides_observation_tensor=False,
        )
        game_info = pyspiel.GameInfo(
            num_distinct_actions=int(nodes.action[~chance_edges].max(initial=0)) + 1,
            max_chance_outcomes=int(nodes.action[chance_edges].max(initial=-1)) + 1,
            num_players=players,
            min_utility=float(returns.min()),
            max_utility=float(returns.max()),
            utility_sum=utility_sum,
            max_game_length=int(sum_along_paths(parent, (nodes.player >= 0).astype(int)).max()),
        )
        super().__init__(game_type, game_info, {})
        self.nodes = nodes
        self.player_names = list(nodes.player_names)
        self._max_chance_nodes = int(sum_along_paths(parent, is_chance.astype(int)).max())

    def new_initial_state(self) -> "ExplicitState":
        return ExplicitState(self)

    def max_chance_nodes_in_history(self) -> int:
        return self._max_chance_nodes

    def make_py_observer(
        self, iig_obs_type: object = None, params: object = None
    ) -> "_InfostateObserver":
        if not getattr(iig_obs_type, "perfect_recall", False):
            raise InvalidInputError(
                "This game has no observations. Use information_state_string instead."
            )
        return _InfostateObserver()

    def __reduce__(self) -> tuple[type, tuple[NodeTable]]:
        # pyspiel would store the game's name, and find no game of that name to load.
        return type(self), (self.nodes,)


class ExplicitState(pyspiel.State):
    """A node of an `ExplicitGame`. It holds only a number: pyspiel deep-copies it to clone it."""

    def __init__(self, game: ExplicitGame) -> None:
        super().__init__(game)
        self.node = 0

    def current_player(self) -> int:
        return self.get_game().nodes.player.item(self.node)

    def is_terminal(self) -> bool:
        return self.current_player() == TERMINAL

    def returns(self) -> list[float]:
        return self.get_game().nodes.returns[self.node].tolist()

    def chance_outcomes(self) -> list[tuple[int, float]]:
        nodes = self.get_game().nodes
        edges = self._edges(nodes)
        return list(
            zip(nodes.action[edges].tolist(), nodes.probability[edges].tolist(), strict=True)
        )

    def _legal_actions(self, player: int) -> list[int]:
        nodes = self.get_game().nodes
        return sorted(nodes.action[self._edges(nodes)].tolist())

    def _apply_action(self, action: int) -> None:
        nodes = self.get_game().nodes
        edge = self._find_edge(nodes, action)
        if edge is None:
            raise InvalidInputError(
                f"Action {action} is not legal after {self.history()}. "
                "Choose one of legal_actions()."
            )
        self.node = nodes.child.item(edge)

    def _action_to_string(self, player: int, action: int) -> str:
        nodes = self.get_game().nodes
        edge = self._find_edge(nodes, action) if player == self.current_player() else None
        # An action has a label only at the nodes that offer it.
        return str(action) if edge is None else nodes.strings[nodes.label[edge]]

    def _edges(self, nodes: NodeTable) -> slice:
        return slice(nodes.edge_bounds.item(self.node), nodes.edge_bounds.item(self.node + 1))

    def _find_edge(self, nodes: NodeTable, action: int) -> int | None:
        edges = self._edges(nodes)
        # Ids are usually positions, which spares a search among many actions.
        guess = edges.start + action
        if edges.start <= guess < edges.stop and nodes.action.item(guess) == action:
            return guess
        matches = np.flatnonzero(nodes.action[edges] == action)
        return edges.start + matches.item(0) if len(matches) else None

    def __str__(self) -> str:
        # OpenSpiel's best response tells histories apart by this string.
        return f"node {self.node}"

    def __reduce__(self) -> tuple[object, tuple[ExplicitGame, list[int]]]:
        return _replay, (self.get_game(), self.history())


def _replay(game: ExplicitGame, history: list[int]) -> ExplicitState:
    state = game.new_initial_state()
    for action in history:
        state.apply_action(action)
    return state


class _InfostateObserver:
    """How OpenSpiel's C++ code asks a Python game for infostate strings."""

    tensor = None

    def __init__(self) -> None:
        self.dict: dict[str, np.ndarray] = {}

    def set_from(self, state: ExplicitState, player: int) -> None:
        """There is no tensor to fill."""

    def string_from(self, state: ExplicitState, player: int) -> str:
        nodes = state.get_game().nodes
        if player != nodes.player.item(state.node):
            return f"Not the turn of player {player}"
        return nodes.strings[nodes.infoset.item(state.node)]


class NamedTensorGame(pyspiel.TensorGame):
    """A one-shot simultaneous game that keeps the names of its players and can be pickled.

    `action_names` has a list of labels for each player, which may repeat or be empty.
    `payoffs` has the shape (players, actions of player 0, actions of player 1, ...).
    """

    def __init__(
        self,
        title: str,
        player_names: Sequence[str],
        action_names: Sequence[Sequence[str]],
        payoffs: ArrayLike,
    ) -> None:
        table = np.asarray(payoffs, dtype=np.float64)
        players = len(player_names)
        shape = (players, *(len(names) for names in action_names))
        # The C++ constructor reads out of bounds when given any of these.
        if len(action_names) != players or table.shape != shape or table.size == 0:
            raise InvalidInputError(
                f"Got {players} players, action lists of lengths {shape[1:]} and payoffs of shape "
                f"{table.shape}. Give each player a list of at least one action, and payoffs of "
                "shape (players, *actions)."
            )
        if not np.isfinite(table).all():
            raise InvalidInputError("Some payoffs are NaN or infinite. Give finite numbers.")
        by_player = table.reshape(players, -1)
        game_type = pyspiel.GameType(
            short_name="named_tensor_game",
            long_name=title,
            dynamics=pyspiel.GameType.Dynamics.SIMULTANEOUS,
            chance_mode=pyspiel.GameType.ChanceMode.DETERMINISTIC,
            information=pyspiel.GameType.Information.ONE_SHOT,
            utility=_classify_utility(by_player.T)[0],
            reward_model=pyspiel.GameType.RewardModel.TERMINAL,
            max_num_players=players,
            min_num_players=players,
            provides_information_state_string=True,
            provides_information_state_tensor=True,
            provides_observation_string=False,
            provides_observation_tensor=False,
        )
        super().__init__(game_type, {}, [list(names) for names in action_names], by_player.tolist())
        self.player_names = list(player_names)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        action_names = [
            [self.action_name(player, action) for action in range(count)]
            for player, count in enumerate(self.shape())
        ]
        payoffs = np.stack([self.player_utilities(player) for player in range(self.num_players())])
        return type(self), (self.get_type().long_name, self.player_names, action_names, payoffs)

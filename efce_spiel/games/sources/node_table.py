"""A game tree as arrays: how to write one, and the checks that make one from a file safe to use."""

from array import array
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pyspiel

from efce_spiel.errors import FileFormatError
from efce_spiel.games.sources.exact_numbers import ExactArrays, Number, NumberWriter

CHANCE = int(pyspiel.PlayerId.CHANCE)
TERMINAL = int(pyspiel.PlayerId.TERMINAL)
INDEX_FIELDS = ("player", "infoset", "edge_bounds", "child", "action", "label")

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
        """Raises FileFormatError unless arrays of the right shapes and types form a game tree."""
        # Each step indexes with what the steps before it have checked.
        _check_tree(self)
        _check_moves(self)
        _check_numbers(self)


class TableWriter:
    """Makes a `NodeTable` from its nodes, which must come depth first."""

    def __init__(self, player_names: list[str]) -> None:
        self.num_nodes = 0
        self._player_names = player_names
        self._strings: dict[str, int] = {}
        self._columns: dict[str, array] = {name: array("q") for name in INDEX_FIELDS}
        self._probability = NumberWriter()
        self._returns = NumberWriter()
        self._columns["edge_bounds"].append(0)
        self._childless_edges: list[int] = []  # The next node hangs from the last of these.

    def add_terminal(self, returns: Sequence[Number]) -> None:
        self._add_node(TERMINAL, -1, degree=0)
        self._returns.extend(returns)

    def add(
        self,
        player: int,
        infoset: str,
        actions: Sequence[int],
        labels: Iterable[str],
        probabilities: Sequence[Number] = (),
        rounded: Iterable[float] | None = None,
    ) -> None:
        """Adds a node and its edges. Only a player's infoset counts, and chance's probabilities.

        The floats of those probabilities are the nearest ones, unless `rounded` gives them.
        """
        degree = len(actions)
        number = -1 if player == CHANCE else self._string_number(infoset)
        self._add_node(player, number, degree)
        self._returns.floats.extend([0] * len(self._player_names))
        children = self._columns["child"]
        self._childless_edges += reversed(range(len(children), len(children) + degree))
        children.extend([0] * degree)
        self._columns["action"].extend(actions)
        self._columns["label"].extend(map(self._string_number, labels))
        if player == CHANCE:
            self._probability.extend(probabilities, rounded)
        else:
            self._probability.floats.extend([0] * degree)

    def table(self, title: str) -> NodeTable:
        arrays = {name: np.array(column) for name, column in self._columns.items()}
        arrays["probability"] = np.array(self._probability.floats)
        arrays["returns"] = np.array(self._returns.floats).reshape(self.num_nodes, -1)
        return NodeTable(title, self._player_names, list(self._strings), **arrays)

    def exact(self) -> ExactArrays:
        return self._probability.exact("probability") | self._returns.exact("returns")

    def _add_node(self, player: int, infoset: int, degree: int) -> None:
        columns = self._columns
        if self.num_nodes:
            columns["child"][self._childless_edges.pop()] = self.num_nodes
        self.num_nodes += 1
        columns["player"].append(player)
        columns["infoset"].append(infoset)
        columns["edge_bounds"].append(columns["edge_bounds"][-1] + degree)

    def _string_number(self, string: str) -> int:
        return self._strings.setdefault(string, len(self._strings))


def _require(condition: object, requirement: str) -> None:
    if not np.all(np.asarray(condition)):
        raise FileFormatError(
            f"The stored game tree is damaged: {requirement}. "
            "Load the game from its source and save it again."
        )


def _check_tree(table: NodeTable) -> None:
    bounds = table.edge_bounds
    count = len(table.player)
    _require(
        bounds[0] == 0 and bounds[-1] == count - 1 and np.all(bounds[:-1] <= bounds[1:]),
        "edge_bounds must rise from 0 to the number of edges",
    )
    _require(
        (table.child > edge_sources(table)) & (table.child < count),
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
    decides = table.player >= 0
    pool_size = len(table.strings)
    _require(
        np.where(decides, (table.infoset >= 0) & (table.infoset < pool_size), table.infoset == -1),
        "infoset must index strings where a player moves, and be -1 elsewhere",
    )
    _require((table.label >= 0) & (table.label < pool_size), "label must index strings")
    _require(
        (table.action >= 0) & (table.action <= _LARGEST_ACTION),
        f"action must be from 0 to {_LARGEST_ACTION}",
    )

    # Sorting the actions of each node puts repeats side by side, and lets nodes be compared.
    source = edge_sources(table)
    action = table.action[np.lexsort((table.action, source))]
    _require((np.diff(action) > 0) | (np.diff(source) > 0), "the actions of a node must differ")

    first = first_node_of_infoset(table)
    degree = np.diff(table.edge_bounds)
    same_actions = "the nodes of an infoset must have the same actions"
    _require(degree == degree[first], same_actions)
    distance_to_first = table.edge_bounds[first] - table.edge_bounds[:-1]
    twin_edge = np.arange(len(action)) + distance_to_first[source]
    _require(action == action[twin_edge], same_actions)


def _check_numbers(table: NodeTable) -> None:
    source = edge_sources(table)
    _require(
        np.where(table.player[source] == CHANCE, table.probability >= 0, table.probability == 0),
        "probability must be at least 0 out of chance nodes, and 0 elsewhere",
    )
    totals = np.bincount(source, table.probability, minlength=len(table.player))
    _require(
        np.abs(totals[table.player == CHANCE] - 1) <= _CHANCE_TOLERANCE,
        "probability must sum to 1 at each chance node",
    )
    _require(table.returns[table.player != TERMINAL] == 0, "returns must be 0 before the end")


def edge_sources(table: NodeTable) -> np.ndarray:
    """Returns, for each edge, the node that it leaves."""
    return np.repeat(np.arange(len(table.player)), np.diff(table.edge_bounds))


def first_node_of_infoset(table: NodeTable) -> np.ndarray:
    """Returns, for each node, the first of its infoset. Other nodes stand for themselves."""
    # Infosets are told apart by their text, which the pool may hold twice.
    text_ids: dict[str, int] = {}
    ids = [text_ids.setdefault(text, len(text_ids)) for text in table.strings]
    text_id = np.array(ids, np.int64)
    decisions = np.flatnonzero(table.player >= 0)
    keys = text_id[table.infoset[decisions]] * len(table.player_names) + table.player[decisions]
    _, first_with_key, key_index = np.unique(keys, return_index=True, return_inverse=True)
    first = np.arange(len(table.player))
    first[decisions] = decisions[first_with_key[key_index]]
    return first

"""A device in the game's own words: how play ends, and what is recommended on the way."""

import difflib
import math
from typing import Any, NamedTuple

import numpy as np

from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.adapter.policies_in import SUM_TOLERANCE
from efce_spiel.adapter.terminals import list_terminals
from efce_spiel.adapter.walk import Terminals
from efce_spiel.equilibrium.notebook import html_table
from efce_spiel.equilibrium.storing.mixture import Mixture
from efce_spiel.errors import GameTooLargeError, InvalidInputError, check_count
from efce_spiel.games.histories import History, Offered, action_names, replay
from efce_spiel.games.saving.move_values import checked_moves
from efce_spiel.games.sources.labelled import aligned
from efce_spiel.games.sources.moves import moves_of
from efce_spiel.numerics.compiled import Floats

_MAX_TERMINALS = 5_000_000  # Each one's history is held in memory.
_PRODUCT_FLOATS = 2**18
_MAX_ROWS_SHOWN = 60  # In a notebook; the same goes for columns.


class _OutcomeFields(NamedTuple):
    probability: float
    history: tuple[str, ...]
    actions: tuple[int, ...]
    returns: tuple[float, ...]


class Outcome(_OutcomeFields):
    """One way for the game to end.

    Attributes:
        probability: how often it ends so, when all obey.
        history: the game's word for each action on the way, chance's included.
        actions: the ids of those actions.
        returns: each player's payoff.
    """

    _moves: list[Any] | None = None  # No field, so that an outcome unpacks into the four above.

    @property
    def moves(self) -> list[Any]:
        """The user's own values, as in a state's `moves`. In other games, those of `history`."""
        return checked_moves(self._moves or list(self.history))


class JointTable(NamedTuple):
    """The distribution of play in a matrix game.

    Attributes:
        action_names: for each player, the names of its actions.
        probabilities: an array with an axis for each player. Entry `[a, b, ...]` is the probability
            that player 0 plays `action_names[0][a]`, player 1 `action_names[1][b]`, and so on.
    """

    action_names: list[list[str]]
    probabilities: Floats

    def _repr_html_(self) -> str:
        shares = self.probabilities
        rows: list[tuple[object, ...]] = []
        if shares.ndim == 2 and max(shares.shape) <= _MAX_ROWS_SHOWN:
            row_names, column_names = self.action_names
            rows = [(name, *row) for name, row in zip(row_names, shares, strict=True)]
            return html_table(rows, ["", *column_names])
        likeliest = np.argsort(-shares, axis=None, kind="stable")[:_MAX_ROWS_SHOWN]
        for joint_action in zip(*np.unravel_index(likeliest, shares.shape), strict=True):
            names = [own[a] for own, a in zip(self.action_names, joint_action, strict=True)]
            rows.append((*names, shares[joint_action]))
        players = [f"player {player}" for player in range(shares.ndim)]
        return html_table(rows, [*players, "probability"], _note_of_cut(shares.size))


class Recommendation(NamedTuple):
    """One thing that the mediator may say at an infoset.

    Attributes:
        action: the action's id.
        action_name: the game's word for it.
        probability: how often it is the one recommended there.
    """

    action: int
    action_name: str
    probability: float


class _Outcomes(list[Outcome]):
    """A list that a notebook shows as a table."""

    def _repr_html_(self) -> str:
        rows = [
            (outcome.probability, " > ".join(outcome.history), *outcome.returns)
            for outcome in self[:_MAX_ROWS_SHOWN]
        ]
        num_players = len(self[0].returns) if self else 0
        payoffs = [f"payoff {player}" for player in range(num_players)]
        return html_table(rows, ["probability", "history", *payoffs], _note_of_cut(len(self)))


class _Recommendations(list[Recommendation]):
    """A list that a notebook shows as a table."""

    def _repr_html_(self) -> str:
        return html_table(self, ["action", "name", "probability"])


def likeliest_outcomes(device: Mixture, limit: int | None) -> list[Outcome]:
    """Returns up to `limit` outcomes of positive probability, likeliest first."""
    limit = None if limit is None else check_count("limit", limit)
    histories, terminals, probabilities = _terminal_probabilities(device)
    order = np.argsort(-probabilities, kind="stable")[: np.count_nonzero(probabilities)]
    game = device.tree.sequential_game
    offered = Offered()
    outcomes = _Outcomes()
    for terminal in order[:limit]:
        outcome = Outcome(
            probability=float(probabilities[terminal]),
            history=tuple(action_names(game, histories[terminal])),
            actions=histories[terminal],
            returns=tuple(terminals.returns[terminal].tolist()),
        )
        outcome._moves = moves_of(replay(game, outcome.actions, offered))
        outcomes.append(outcome)
    return outcomes


def joint_table(device: Mixture) -> JointTable:
    """Returns the probability of each joint action of a matrix game."""
    tree = device.tree
    shape = table_shape(tree, "Use outcomes() for this one.")
    names = [tree.action_names(player, 0) for player in range(tree.num_players)]
    if device.holds_flow:
        cells = np.indices(shape).reshape(len(shape), -1).T + tree.forest.first
        return JointTable(names, device.chances(cells).reshape(shape))

    table = np.zeros((math.prod(shape[:-1]), shape[-1]))
    stride = max(_PRODUCT_FLOATS // len(table), 1)
    for weights, profiles in device.blocks():
        for start in range(0, len(weights), stride):
            rows = slice(start, start + stride)
            *earlier, last = np.split(profiles[rows], tree.forest.sequence_bounds[1:-1], axis=1)
            joint = weights[rows, None]  # By member, and joint action of the players so far.
            for strategies in earlier:
                joint = (joint[:, :, None] * strategies[:, None, 1:]).reshape(len(joint), -1)
            table += joint.T @ last[:, 1:]
    return JointTable(names, table.reshape(shape))


def table_shape(tree: GameTree, remedy: str) -> tuple[int, ...]:
    """Returns each player's number of actions, or raises an error if this is no matrix game."""
    if not tree.is_matrix_game:
        raise InvalidInputError(
            f"Only a game in which each player makes one choice, blind, has a joint table. {remedy}"
        )
    return tuple(player.num_sequences - 1 for player in tree.players)


def checked_table(tree: GameTree, probabilities: object) -> Floats:
    """Returns a caller's joint table as an array, or raises an error that names its fault."""
    shape = table_shape(tree, "Use from_policies for this one.")
    if isinstance(probabilities, JointTable):
        probabilities = probabilities.probabilities
    names = [tree.action_names(player, 0) for player in range(tree.num_players)]
    probabilities = aligned(probabilities, names, "probabilities")
    try:
        table = np.array(probabilities, np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InvalidInputError(
            f"probabilities must be numbers in the shape {shape}; got {probabilities!r:.60}."
        ) from None
    if table.shape != shape:
        raise InvalidInputError(
            f"probabilities has the shape {table.shape}, and the game needs {shape}: one axis for "
            "each player, in order, with an entry for each of its actions."
        )
    for cell in np.argwhere(~(np.isfinite(table) & (table >= 0))).tolist():
        raise InvalidInputError(
            f"probabilities{cell} is {table[tuple(cell)]:g}. No entry may be negative, infinite or "
            "NaN. If it is a solver's rounding, clip the table at 0."
        )
    if abs(table.sum() - 1) > SUM_TOLERANCE:
        raise InvalidInputError(
            f"probabilities sum to {table.sum():.10g}, not to 1. Divide the table by its sum."
        )
    return table


def infoset_number(tree: GameTree, player: int, infoset: str) -> int:
    """Returns the number of a player's infoset, or raises an error that suggests near strings."""
    treeplex = tree.players[player]
    if not isinstance(infoset, str) or infoset not in treeplex.index:
        nearest = difflib.get_close_matches(str(infoset), treeplex.infosets[:10_000], cutoff=0)
        raise InvalidInputError(f"Player {player} has no infoset {infoset!r}. Nearest: {nearest}.")
    return treeplex.index[infoset]


def recommendations(
    tree: GameTree, by_sequence: Floats, player: int, infoset: int
) -> list[Recommendation]:
    """Shares out an infoset's actions by their weights in `by_sequence`, unless all are 0."""
    treeplex = tree.players[player]
    sequences = treeplex.sequences(infoset)
    weights = tree.split(by_sequence)[player][sequences]
    if not weights.any():
        return _Recommendations()
    actions = treeplex.actions[sequences].tolist()
    names = tree.action_names(player, infoset)
    shares = (weights / weights.sum()).tolist()
    return _Recommendations(map(Recommendation, actions, names, shares))


def sequence_probabilities(device: Mixture) -> Floats:
    """Returns, for each sequence, the probability that play takes it when all obey."""
    forest = device.tree.forest
    _, terminals, probabilities = _terminal_probabilities(device)
    totals = np.zeros(device.members.size)
    np.add.at(totals, terminals.sequences, probabilities[:, None])
    for infoset in reversed(range(len(forest.first))):  # Children come after their parents.
        first = forest.first[infoset]
        totals[forest.parent[infoset]] += totals[first : first + forest.num_actions[infoset]].sum()
    return totals


def _note_of_cut(count: int) -> str:
    return f"The first {_MAX_ROWS_SHOWN} of {count:,}" if count > _MAX_ROWS_SHOWN else ""


def _terminal_probabilities(device: Mixture) -> tuple[list[History], Terminals, Floats]:
    """Every terminal of the game, and the probability that obedient play ends there."""
    tree = device.tree
    if tree.num_terminals > _MAX_TERMINALS:
        raise GameTooLargeError(
            f"The game has {tree.num_terminals:,} outcomes, and at most {_MAX_TERMINALS:,} can be "
            "listed. Sample them with a Mediator instead."
        )
    histories: list[History] = []
    terminals = list_terminals(tree, lambda _, history: histories.append(history))
    return histories, terminals, device.chances(terminals.sequences) * terminals.chance

"""The game as a search sees it: with the same equilibria, but with numbers of a workable size.

Linear programs and regrets both lose their precision beside a huge constant or a huge penalty. So
in such a game a constant is taken off each player's payoffs, and the penalty for an action that is
worse than another in every case is made mild. No EFCE ever plays such an action where the game
really goes, and no best deviation does, so the size of the penalty does not matter to it.

Whatever is found in the model is still measured in the game itself.
"""

import dataclasses
import functools

import numpy as np

from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.equilibrium.measuring.scales import payoff_magnitudes, payoff_scales, robust_range
from efce_spiel.equilibrium.windows import Candidate
from efce_spiel.numerics.compiled import Floats, kernel
from efce_spiel.optimize.terminals import TerminalFunction, TerminalList, list_terminals
from efce_spiel.sequence_form.payoffs import PayoffTable, gradients_of
from efce_spiel.sequence_form.treeplex import Forest

_WORKABLE_SIZE = 1e3  # Payoffs of up to this many scales are left as they are.
_MILD_PENALTY = 10.0  # In scales, below what the player can be sure of.
# The terminals of a larger game are listed only for an objective that needs them.
MAX_LISTED_NODES = 400_000


class Model:
    """A game prepared for searching. Its *figures* are the players' values, then the bonus.

    The *bonus* is the mean of the caller's function of the terminal state, or 0 without one.

    Args:
        game: the game's own tree.
        function: the caller's function, if any.
        soften: whether penalties may be made mild.

    Attributes:
        game: as given.
        tree: the same infosets, with the model's payoffs.
        bonus_table: pays every player the function, less its shift; None without a function.
        shifts: by figure, what has been taken off it.
        scales: by figure, its scale; 0 if it is constant.
        lowest: by figure, a value that it is never below.
        highest: by figure, a value that it is never above.
    """

    def __init__(
        self, game: GameTree, function: TerminalFunction | None = None, soften: bool = True
    ) -> None:
        self.game = game
        self.tree = game
        self._function = function
        self.bonus_table: PayoffTable | None = None
        self.shifts = np.zeros(game.num_players + 1)
        self.scales = np.append(payoff_scales(game), 0.0)
        self.lowest = np.append(game.lowest_payoffs, 0.0)
        self.highest = np.append(game.highest_payoffs, 0.0)

        if function is not None:
            self._tabulate_bonus()
        scales = self.scales[:-1]
        is_unwieldy = (payoff_magnitudes(game) > _WORKABLE_SIZE * scales) & (scales > 0)
        if is_unwieldy.any() and self.can_list_terminals:
            self._temper_payoffs(soften)
        is_constant = self.scales == 0
        self.shifts[is_constant] = self.lowest[is_constant]

    @property
    def can_list_terminals(self) -> bool:
        """Whether `terminals` is cheap, or needed in any case."""
        return self._function is not None or self.game.num_nodes <= MAX_LISTED_NODES

    @functools.cached_property
    def terminals(self) -> TerminalList:
        """The game's own terminals."""
        return list_terminals(self.game, self._function)

    @functools.cached_property
    def inverse_scales(self) -> Floats:
        """By figure, what turns it into a number of scales; 0 if it is constant."""
        return np.divide(1.0, self.scales, out=np.zeros(len(self.scales)), where=self.scales > 0)

    @functools.cached_property
    def is_zero_sum_duel(self) -> bool:
        """Whether two players' payoffs cancel, and nothing but their values is asked for."""
        game = self.game
        if game.num_players != 2 or self.bonus_table is not None or self.tree is not game:
            return False
        return game.payoffs.is_local and not game.payoffs.table().payoffs.sum(axis=1).any()

    def bonus_of(self, candidate: Candidate) -> float:
        """The mean of the function under a device."""
        if self.bonus_table is None:
            return 0.0
        first_player = slice(self.bonus_table.sequence_bounds[1])
        total = 0.0
        total_weight = 0.0
        for weights, profiles in candidate.blocks():
            earned = profiles * gradients_of(self.bonus_table, profiles)
            total += weights @ earned[:, first_player].sum(axis=1)
            total_weight += weights.sum()
        return float(self.shifts[-1] + total / total_weight)

    def _tabulate_bonus(self) -> None:
        worth = self.terminals.figures[:, -1]
        self.lowest[-1] = worth.min()
        self.highest[-1] = worth.max()
        self.scales[-1] = robust_range(worth, float(np.ptp(worth)))
        if abs(worth).max() > _WORKABLE_SIZE * self.scales[-1]:
            self.shifts[-1] = self._shift_for(worth)
        for_everybody = (worth - self.shifts[-1])[:, None].repeat(self.game.num_players, axis=1)
        self.bonus_table = self._table_of(for_everybody)

    def _temper_payoffs(self, soften: bool) -> None:
        payoffs = self.terminals.figures[:, :-1].copy()
        for player in range(self.game.num_players):
            if soften:
                payoffs[:, player] = self._softened(player)
            self.shifts[player] = self._shift_for(payoffs[:, player])
        payoffs -= self.shifts[:-1]
        self.tree = dataclasses.replace(
            self.game,
            payoffs=self._table_of(payoffs),
            lowest_payoffs=payoffs.min(axis=0),
            highest_payoffs=payoffs.max(axis=0),
        )

    def _shift_for(self, values: Floats) -> float:
        """A typical value; but 0 if chance's probabilities miss 1, which would distort a shift."""
        terminals = self.terminals
        totals = np.bincount(terminals.node_parent[1:], terminals.node_chance[1:])
        if (abs(totals[totals > 0] - 1) > 1e-14).any():
            return 0.0
        distinct = np.unique(values)
        return float(distinct[len(distinct) // 2])

    def _softened(self, player: int) -> Floats:
        forest = self.game.forest
        sequences = self.terminals.sequences[:, player]
        payoffs = self.terminals.figures[:, player]
        worst = np.full(len(forest.infoset_of), np.inf)
        best = -worst
        np.minimum.at(worst, sequences, payoffs)
        np.maximum.at(best, sequences, payoffs)
        dominating = np.full(len(worst), -np.inf)
        _find_dominated(forest, worst, best, dominating)
        return np.maximum(payoffs, dominating[sequences] - _MILD_PENALTY * self.scales[player])

    def _table_of(self, payoffs: Floats) -> PayoffTable:
        weighted = payoffs * self.terminals.chance[:, None]
        bounds = self.game.forest.sequence_bounds
        return PayoffTable.merged(self.terminals.sequences, weighted, bounds)


@kernel
def _find_dominated(forest: Forest, worst: Floats, best: Floats, dominating: Floats) -> None:
    """For each sequence at or below a dominated action, what the player could have been sure of.

    `worst` and `best` hold the payoffs at the terminals where a sequence is the player's last. They
    come to hold what the player can be sure of after it, and the most that it can get.
    """
    for infoset in range(len(forest.first) - 1, -1, -1):
        first = forest.first[infoset]
        parent = forest.parent[infoset]
        assured = -np.inf
        for sequence in range(first, first + forest.num_actions[infoset]):
            assured = max(assured, worst[sequence])
            best[parent] = max(best[parent], best[sequence])
        worst[parent] = min(worst[parent], assured)
        for sequence in range(first, first + forest.num_actions[infoset]):
            if best[sequence] < assured:
                dominating[sequence] = assured

    for infoset in range(len(forest.first)):
        first = forest.first[infoset]
        above = dominating[forest.parent[infoset]]
        for sequence in range(first, first + forest.num_actions[infoset]):
            if above > -np.inf:
                dominating[sequence] = above

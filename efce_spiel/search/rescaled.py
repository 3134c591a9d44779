"""The game as a search sees it: with the same equilibria, but with numbers of a workable size.

Linear programs and regrets both lose their precision beside a huge constant or a huge penalty. So
in such a game a constant is taken off each player's payoffs, and the penalty for an action that is
worse than another in every case is made mild. No EFCE ever plays such an action where the game
really goes, and no best deviation does, so the size of the penalty does not matter to it.

Whatever is found in the rescaled game is still measured in the game itself.
"""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np

from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.equilibrium.measuring.scales import (
    ROUNDING,
    payoff_magnitudes,
    payoff_scales,
    robust_range,
)
from efce_spiel.equilibrium.storing.mixture import Mixture
from efce_spiel.numerics.compiled import Floats, kernel
from efce_spiel.search import tuning
from efce_spiel.search.concepts import EFCE, Concept
from efce_spiel.search.nodes import NodeList, TerminalFunction, list_nodes
from efce_spiel.sequence_form.payoffs import PayoffTable, gradients_of
from efce_spiel.sequence_form.strategies import uniform_profile
from efce_spiel.sequence_form.treeplex import Forest


class RescaledGame:
    """A game prepared for searching. Its *values* are the players', and then the mediator's.

    The mediator's payoff is the caller's function of the terminal state, or 0 without one.

    Args:
        original: the game's own tree.
        function: the caller's function, if any.
        concept: the kind of equilibrium that is sought.
        is_rising: whether the objective can only gain from a higher value of a player.

    Attributes:
        original: as given.
        tree: the same infosets, with the rescaled payoffs.
        mediator_table: pays every player the function, less its shift; None without a function.
        shifts: by value, what has been taken off it.
        scales: by value, its scale; 0 if it is constant.
        inverse_scales: by value, what turns it into a number of scales; 0 if it is constant.
        lowest: by value, what it is never below.
        highest: by value, what it is never above.
    """

    def __init__(
        self,
        original: GameTree,
        function: TerminalFunction | None = None,
        concept: Concept = EFCE,
        is_rising: bool = False,
    ) -> None:
        self.original = original
        self.tree = original
        self.mediator_table: PayoffTable | None = None
        self.shifts = np.zeros(original.num_players + 1)
        self.scales = np.append(payoff_scales(original), 0.0)
        self.lowest = np.append(original.lowest_payoffs, 0.0)
        self.highest = np.append(original.highest_payoffs, 0.0)
        self._function = function
        self._nodes: NodeList | None = None

        if function is not None:
            self._tabulate_function()
        scales = self.scales[:-1]
        is_unwieldy = (payoff_magnitudes(original) > tuning.WORKABLE_SIZE * scales) & (scales > 0)
        if is_unwieldy.any() and self.can_list_nodes:
            self._temper_payoffs(_largest_penalty(concept, is_rising))
        varies = self.scales > 0
        self.inverse_scales = np.divide(1.0, self.scales, out=np.zeros(len(varies)), where=varies)

    @property
    def is_rescaled(self) -> bool:
        """Whether the payoffs differ from the original's."""
        return self.tree is not self.original

    @property
    def is_normal_form(self) -> bool:
        """Whether no player has more than one infoset."""
        return all(player.num_infosets <= 1 for player in self.tree.players)

    @property
    def can_list_nodes(self) -> bool:
        """Whether `nodes` is cheap, or needed in any case."""
        return self._function is not None or self.original.num_nodes <= tuning.MAX_LISTED_NODES

    def nodes(self, check_time: Callable[[], None] = lambda: None) -> NodeList:
        """The original's nodes. The first call walks the game, and `check_time` may end that."""
        if self._nodes is None:
            self._nodes = list_nodes(self.original, self._function, check_time)
        return self._nodes

    @functools.cached_property
    def is_duel(self) -> bool:
        """Whether two players' payoffs have a constant sum, and only their values are asked for."""
        tree = self.tree
        is_plain = self.mediator_table is None and not self.is_rescaled and tree.payoffs.is_local
        if tree.num_players != 2 or not is_plain:
            return False
        payoffs = tree.payoffs.table().payoffs
        if (abs(payoffs.sum(axis=1)) <= ROUNDING * abs(payoffs).sum(axis=1)).all():
            return True

        # The table has merged chance into the payoffs, so another constant takes a walk to confirm.
        constant = self.lowest[0] + self.highest[1]
        noise = ROUNDING * payoff_magnitudes(tree).sum()
        uniform = uniform_profile(tree.forest)[None]
        welfare = (uniform * gradients_of(tree.payoffs, uniform)).sum()
        if abs(welfare - constant) > 1e3 * noise or not self.can_list_nodes:
            return False
        is_constant = abs(self.nodes().payoffs[:, :2].sum(axis=1) - constant).max() <= noise
        return bool(is_constant) and self.nodes().has_exact_chance

    def mediator_value(self, device: Callable[[], Mixture]) -> float:
        """The mean of the function under a device, which is built only if there is a function."""
        table = self.mediator_table
        if table is None:
            return 0.0
        return float(self.shifts[-1] + device().chances(table.sequences) @ table.payoffs[:, 0])

    def _tabulate_function(self) -> None:
        worth = self.nodes().payoffs[:, -1]
        self.lowest[-1] = worth.min()
        self.highest[-1] = worth.max()
        self.scales[-1] = robust_range(worth, float(np.ptp(worth)))
        if abs(worth).max() > tuning.WORKABLE_SIZE * self.scales[-1]:
            self.shifts[-1] = self._shift_for(worth)
        for_everybody = (worth - self.shifts[-1])[:, None].repeat(self.tree.num_players, axis=1)
        self.mediator_table = self._table_of(for_everybody)

    def _temper_payoffs(self, penalty: float | None) -> None:
        payoffs = self.nodes().payoffs[:, :-1].copy()
        for player in range(self.original.num_players):
            if penalty is not None:
                payoffs[:, player] = self._softened(player, penalty)
            self.shifts[player] = self._shift_for(payoffs[:, player])
        payoffs -= self.shifts[:-1]
        self.tree = dataclasses.replace(
            self.original,
            payoffs=self._table_of(payoffs),
            lowest_payoffs=payoffs.min(axis=0),
            highest_payoffs=payoffs.max(axis=0),
        )

    def _shift_for(self, payoffs: Floats) -> float:
        """A typical payoff; but 0 if chance's probabilities miss 1, which would distort a shift."""
        distinct = np.unique(payoffs)
        return float(distinct[len(distinct) // 2]) if self.nodes().has_exact_chance else 0.0

    def _softened(self, player: int, penalty: float) -> Floats:
        forest = self.original.forest
        nodes = self.nodes()
        sequences = nodes.products[nodes.terminals, player]
        payoffs = nodes.payoffs[:, player]
        worst = np.full(len(forest.infoset_of), np.inf)
        best = -worst
        np.minimum.at(worst, sequences, payoffs)
        np.maximum.at(best, sequences, payoffs)
        dominating = np.full(len(worst), -np.inf)
        _find_dominated(forest, worst, best, dominating)
        return np.maximum(payoffs, dominating[sequences] - penalty * self.scales[player])

    def _table_of(self, payoffs: Floats) -> PayoffTable:
        nodes = self.nodes()
        weighted = payoffs * nodes.reach[nodes.terminals, None]
        bounds = self.original.forest.sequence_bounds
        return PayoffTable.merged(nodes.products[nodes.terminals], weighted, bounds)


def _largest_penalty(concept: Concept, is_rising: bool) -> float | None:
    """The size, in scales, to which larger penalties are cut; None to leave them."""
    if concept.sees_advice:
        return tuning.MILD_PENALTY
    # Under a coarse concept a player can be told to ruin itself. A milder penalty then admits
    # all the same equilibria, but bounds the objective only if higher values are better.
    return tuning.COARSE_PENALTY if is_rising else None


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

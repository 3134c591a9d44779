"""How far apart two devices' outcomes are: the most that the chance of any event differs."""

import numpy as np

from efce_spiel.adapter.terminals import list_terminals
from efce_spiel.equilibrium.storing.mixture import Mixture
from efce_spiel.numerics.compiled import Floats, Indices
from efce_spiel.sequence_form.plan_graph.products import distinct_products

_MAX_LISTED = 500_000  # Of terminals. A larger game's are sampled.
_SAMPLES = 10_000
_STANDARD_ERRORS = 4


class OutcomeDistance:
    """The total variation distance from one device's distribution over terminals."""

    def __init__(self, device: Mixture) -> None:
        self._is_sampled = device.tree.num_terminals > _MAX_LISTED
        if self._is_sampled:
            ends = _sampled_ends(device)
        else:
            ends, _, chance = list_terminals(device.tree, lambda state, history: None)
        self._products, position = distinct_products(ends)
        self._chances = device.chances(self._products)
        self._weights: np.ndarray
        if self._is_sampled:
            self._weights = np.bincount(position) / _SAMPLES / self._chances
        else:
            self._weights = np.bincount(position, chance)

    def to(self, other: Mixture) -> float:
        """The distance. If it is an estimate, some standard errors are added."""
        lost = (self._chances - other.chances(self._products)).clip(0.0)
        distance = float(self._weights @ lost)
        return distance + self._is_sampled * _STANDARD_ERRORS * (distance / _SAMPLES) ** 0.5


def _sampled_ends(device: Mixture) -> Indices:
    """Each player's last sequence, in some plays in which all obey."""
    tree = device.tree
    rng = np.random.default_rng(0)
    numbers = [{key: j for j, key in enumerate(player.infosets)} for player in tree.players]
    empty_sequences = tree.forest.sequence_bounds[:-1]
    ends = np.tile(empty_sequences, (_SAMPLES, 1)).astype(np.uint32)
    for end in ends:
        strategies = tree.split(device.members.draw(rng))
        state = tree.sequential_game.new_initial_state()
        while not state.is_terminal():
            if state.is_chance_node():
                actions, chances = zip(*state.chance_outcomes(), strict=True)
                state.apply_action(actions[_draw(np.array(chances), rng)])
                continue
            player = state.current_player()
            own = tree.players[player].sequences(numbers[player][tree.key(state, player)])
            sequence = own.start + _draw(strategies[player][own], rng)
            end[player] = empty_sequences[player] + sequence
            state.apply_action(int(tree.players[player].actions[sequence]))
    return ends


def _draw(weights: Floats, rng: np.random.Generator) -> int:
    totals = weights.cumsum()
    return int(totals.searchsorted(rng.random() * totals[-1], side="right"))

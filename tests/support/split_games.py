"""Games and comparisons for the walks that are shared among processes."""

from pathlib import Path

import numpy as np
import pytest

from efce_spiel import GameTree
from tests.support import games
from tests.support.games import Chance, Decision, Terminal, TreeGame


def choice(player, infoset, actions=(0, 1), then=None):
    return Decision(player, infoset, {a: then or Terminal([a, -2.0 * a]) for a in actions})


def dealt(*branches):
    """Chance picks one of the branches, which thus lie in different subtrees."""
    return TreeGame(Chance([(1 / len(branches), branch) for branch in branches]), 2)


def _others(count):
    return [choice(1, f"other {number}") for number in range(count)]


_FORGETFUL = choice(0, "first", (0,), then=choice(0, "x"))

# Each has its first fault late, in conflict with an early subtree, and other faults after it.
FAULTY = {
    "recall": dealt(*[choice(0, "x")] * 9, *_others(9), *[_FORGETFUL] * 9),
    "actions": dealt(*[choice(0, "x")] * 9, *_others(9), choice(0, "x", (0, 2)), _FORGETFUL),
    "payoffs": dealt(choice(0, "x"), *_others(9), Terminal([np.inf, 0]), _FORGETFUL),
    "no action": dealt(choice(0, "x"), *_others(9), Decision(0, "stuck", {}), _FORGETFUL),
    "chance": dealt(*_others(9), Chance([(0.5, choice(0, "x")), (0.4, _FORGETFUL)])),
}


def notebook_game():
    """A game whose classes cannot be imported, as if they had been typed into a notebook."""
    cell = {"__name__": "__main__"}
    exec(Path(games.__file__).read_text(encoding="utf-8"), cell)
    return cell["random_game"](3, players=3, depth=6, max_sequences=80)


def assert_same_error(game, shared_walk, **limits):
    with pytest.raises(Exception) as alone:
        GameTree.from_game(game, **limits)
    with pytest.raises(type(alone.value)) as shared:
        GameTree.from_game(game, **limits, **shared_walk)
    assert str(shared.value) == str(alone.value)


def assert_same_survey(tree, expected):
    """Everything but the payoff table."""
    for name in ("keying", "num_nodes", "num_terminals", "depth"):
        assert getattr(tree, name) == getattr(expected, name)
    np.testing.assert_array_equal(tree.lowest_payoffs, expected.lowest_payoffs)
    np.testing.assert_array_equal(tree.highest_payoffs, expected.highest_payoffs)
    np.testing.assert_equal(tree.histories, expected.histories)
    for player, other in zip(tree.players, expected.players, strict=True):
        assert player.infosets == other.infosets
        for name in ("parent_sequence", "first_sequence", "actions"):
            np.testing.assert_array_equal(getattr(player, name), getattr(other, name))

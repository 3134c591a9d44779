"""How the three gaps are ordered. docs/method.md has the same four devices."""

import itertools

import numpy as np
import pytest
from hypothesis import given

from tests.equilibrium.test_incentives import games, random_device, report_of, seeds
from tests.support import brute_force
from tests.support.examples import examples
from tests.support.games import Chance, Decision, Terminal, TreeGame


def choice(infoset, *payoffs):
    return Decision(0, infoset, {a: Terminal([payoff, 0]) for a, payoff in enumerate(payoffs)})


def after_hidden_move(*payoffs):
    """Player 1, who is paid nothing, picks the payoffs of player 0's choice."""
    return Decision(1, "hidden", {a: choice("guess", *row) for a, row in enumerate(payoffs)})


def coin(heads, tails):
    return Chance([(0.5, heads), (0.5, tails)])


def told(*plans):
    return [(1 / len(plans), {key: {a: 1.0} for key, a in plan.items()}) for plan in plans]


# A game, a device, and its efce_gap, efcce_gap and cce_gap.
CASES = [
    (  # Rock, paper, scissors.
        after_hidden_move([0, 1, -1], [-1, 0, 1], [1, -1, 0]),
        told(*({"hidden": a, "guess": a} for a in range(3))),
        (1 / 3, 0, 0),
    ),
    (choice("pick", 1, 0, 0), told({"pick": 1}, {"pick": 2}), (1 / 2, 1, 1)),
    (
        coin(choice("heads", 1, 0), choice("tails", 1, 0)),
        told({"heads": 1, "tails": 1}),
        (1 / 2, 1 / 2, 1),
    ),
    (
        coin(after_hidden_move([1, -1], [-1, 1]), choice("tails", 1, 0)),
        told(*({"hidden": a, "guess": a, "tails": 1} for a in range(2))),
        (1 / 2, 1 / 2, 0),
    ),
]


@pytest.mark.parametrize(("root", "device", "expected"), CASES)
def test_the_gaps_of_a_counterexample(root, device, expected):
    game = TreeGame(root, num_players=2)
    report = report_of(game, device)
    assert (report.efce_gap, report.efcce_gap, report.cce_gap) == pytest.approx(expected)
    player = brute_force.Recommendations(brute_force.Enumeration(game), device, 0)
    gaps = [max(0, *player.trigger_gains(coarse).values()) for coarse in (False, True)]
    assert (*gaps, player.best_gain_from_ignoring()) == pytest.approx(expected)


def test_each_gap_exceeds_each_other_in_some_counterexample():
    for larger, smaller in itertools.permutations(range(3), 2):
        assert any(gaps[larger] > gaps[smaller] for _, _, gaps in CASES)


@examples(50)
@given(game=games, seed=seeds)
def test_the_bounds_that_do_hold(game, seed):
    enumeration, device = random_device(game, seed, members=3)
    report = report_of(game, device)
    for player in enumeration.players:
        own = [infoset for infoset in enumeration.infosets.values() if infoset.player == player]
        actions = max((len(infoset.actions) for infoset in own), default=0)
        first_infosets = sum(not infoset.path for infoset in own)
        assert report.efcce_gaps[player] <= actions * report.efce_gaps[player] + 1e-10
        assert report.cce_gaps[player] <= first_infosets * report.efcce_gaps[player] + 1e-10
    assert (report.efce_gaps <= report.efce_dists + 1e-10).all()
    assert (report.efcce_gaps <= report.efcce_dists + 1e-10).all()
    assert np.array_equal(report.cce_gaps, report.cce_dists)
    assert (
        np.diff([report.cce_dists, report.efcce_dists, report.efce_dists], axis=0) > -1e-10
    ).all()

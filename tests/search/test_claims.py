"""Tries to fool "optimal" and "infeasible", which are about exact equilibria."""

import json
import math

import numpy as np
import pyspiel
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from efce_spiel import (
    AboveBoundWarning,
    CorrelationDevice,
    GameTree,
    game_from_arrays,
    optimal_efce,
    payoff_scales,
)
from efce_spiel.equilibrium.windows import Candidate
from efce_spiel.search import tuning
from efce_spiel.search.arguments import pose
from efce_spiel.search.judge import Judge
from tests.support.examples import examples
from tests.support.games import (
    Chance,
    Decision,
    Terminal,
    TreeGame,
    game_with_types,
    ladder,
    mapped,
    matrix_game,
    random_game,
    with_wild_payoffs,
)
from tests.support.optima import brute_force_optimum, exact_optimum
from tests.support.searching import only

seeds = st.integers(0, 10**6)
concepts = st.sampled_from(["efce", "efcce", "cce"])


def doubling(move):
    return 0.4 * 2**move, 0.1 * 2**move


def linear(move):
    return move + 3, move


@pytest.mark.parametrize("concept", ["efce", "efcce"])
@pytest.mark.parametrize(
    ("game", "welfare"),
    [
        (ladder(14, doubling), 0.5),
        (ladder(24, doubling), 0.5),
        (ladder(100, doubling), 0.5),
        (ladder(30, linear), 3),
        (ladder(200, linear), 3),
        (ladder(40, linear, players=3), 3),
        (ladder(30, doubling, players=4, ending=0.25), 0.7),
    ],
)
def test_on_a_ladder_the_first_player_takes_at_once(game, welfare, concept):
    tree = GameTree.from_game(game)
    best = optimal_efce(tree, concept=concept)
    assert best.optimal
    assert best.value == pytest.approx(welfare)
    assert optimal_efce(tree, concept=concept, at_least=[1] * tree.num_players).infeasible
    longest = optimal_efce(tree, concept=concept, objective=lambda state: len(state.history()))
    assert (longest.optimal, longest.value) == (True, pytest.approx(1))


def test_a_ladder_may_stand_beside_a_game_that_needs_a_program():
    chicken = matrix_game([[6, 2], [7, 0]], [[6, 7], [2, 0]])
    best = optimal_efce(TreeGame(Chance([(0.5, chicken.root), (0.5, ladder(40, linear).root)]), 2))
    assert (best.optimal, best.value) == (True, pytest.approx((10.5 + 3) / 2))


def test_a_ladder_may_hold_only_on_average_over_hidden_chance():
    """In one deal the taker gets less than by waiting, but nobody sees the deal."""
    deals = [ladder(40, lambda move, more=more: (move + more, move)).root for more in (-1, 7)]
    best = optimal_efce(TreeGame(Chance([(0.5, deal) for deal in deals]), 2))
    assert (best.optimal, best.value) == (True, pytest.approx(3))


@pytest.mark.filterwarnings("ignore::efce_spiel.AboveBoundWarning")
@pytest.mark.parametrize("game", [ladder(24, doubling), ladder(60, linear)])
def test_a_program_that_is_left_alone_with_a_ladder_claims_nothing_wrong(game):
    with only("build_graph", "solve_on_graph"):
        best = optimal_efce(game)
    exact = optimal_efce(game).value
    assert best.upper_bound >= exact
    assert not best.optimal or best.value == pytest.approx(exact)


def test_weak_dominance_solves_the_travelers_dilemma():
    mine, yours = np.meshgrid(*[np.arange(2, 61)] * 2, indexing="ij")
    payoffs = np.minimum(mine, yours) + 2 * np.sign(yours - mine)
    best = optimal_efce(game_from_arrays(payoffs, payoffs.T))
    assert (best.optimal, best.value, best.report.efce_dist) == (True, 4, 0)


@pytest.mark.slow
def test_a_solution_that_is_too_rough_to_be_exact_is_refined():
    payoffs = np.random.default_rng(3).random((2, 70, 70))
    with only("build_graph", "solve_on_graph"):
        assert optimal_efce(game_from_arrays(*payoffs)).optimal


def test_a_move_that_is_ruled_out_is_still_a_threat():
    """The incumbent would never fight, but the entrant stays out if it is to be told so."""
    incumbent = Decision(1, "entered", {0: Terminal([2, 1]), 1: Terminal([-1, -1])})
    best = optimal_efce(TreeGame(Decision(0, "root", {0: Terminal([0, 5]), 1: incumbent}), 2))
    assert (best.optimal, best.value) == (True, pytest.approx(5))


def small_favour():
    """Player 0 would lose a billionth of its scale by doing player 1 a great favour."""
    actions = {0: Terminal([2e-9, 0]), 1: Terminal([1e-9, 1]), 2: Terminal([-1, 0])}
    others = Decision(0, "other", {0: Terminal([1, 0]), 1: Terminal([0, 0])})
    return TreeGame(Chance([(0.5, Decision(0, "favour", actions)), (0.5, others)]), 2)


def test_a_device_that_meets_the_bound_is_not_optimal_unless_it_is_exact():
    tree = GameTree.from_game(small_favour())
    favour = CorrelationDevice.from_policies(tree, [(1, {"favour": {1: 1}, "other": {0: 1}})])
    judge = Judge(pose(tree, "efce", weights=[0, 1], tolerance=1e-6))
    judge.offer_bound(judge.problem.to_scaled(0.5))
    [verdict] = judge.offer([Candidate.of("", tree, next(favour.blocks()))], "by hand")
    assert verdict.is_accepted
    assert judge.value == judge.upper_bound
    assert not judge.is_optimal

    best = optimal_efce(tree, [0, 1], tolerance=1e-6)
    assert (best.optimal, best.value) == (True, 0)


def test_a_device_above_the_bound_comes_with_a_warning():
    indifferent = Decision(0, "either", {0: Terminal([3, 0]), 1: Terminal([3, 0])})
    game = TreeGame(Chance([(0.5, ladder(30, linear).root), (0.5, indifferent)]), 2)
    with pytest.warns(AboveBoundWarning, match="proved bound 3"):
        best = optimal_efce(game, tolerance=100, method="steering", max_steps=16)
    assert not best.optimal
    assert best.value > best.upper_bound == pytest.approx(3)
    assert "above the proved bound" in repr(best)


@given(seed=seeds, concept=concepts)
@examples(10)
def test_the_rational_reference_agrees_with_scipy(seed, concept):
    game = with_wild_payoffs(random_game(seed, max_sequences=7), seed, decades=0)
    expected = brute_force_optimum(game, [1, 2], concept)
    assert float(exact_optimum(game, [1, 2], concept)) == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore::efce_spiel.AboveBoundWarning")
@given(
    seed=seeds, concept=concepts, players=st.integers(2, 3), decades=st.sampled_from([6, 12, 18])
)
@example(seed=7024, concept="cce", players=2, decades=6)  # A penalty is worth paying.
@example(seed=7299, concept="cce", players=3, decades=18)  # Refinement stops gaining.
@examples(60)
@pytest.mark.slow
def test_every_claim_holds_in_rational_arithmetic(seed, concept, players, decades):
    rng = np.random.default_rng(seed)
    game = with_wild_payoffs(random_game(seed, players, max_sequences=10 - players), seed, decades)
    weights = rng.integers(-1, 3, players).astype(float)
    floors = [None] * players
    if rng.random() < 0.4:
        floors[0] = rng.normal() * 10.0 ** rng.integers(-decades // 2, decades // 2)
    exact = float(exact_optimum(game, weights, concept, floors))

    tree = GameTree.from_game(game)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tuning, "DEFAULT_WORK", 2e8)
        best = optimal_efce(tree, weights, concept, at_least=floors)
    assert best.optimal or best.infeasible or decades > 6
    if exact == -math.inf:
        assert not best.optimal
        return
    margin = 1e-7 * abs(weights) @ payoff_scales(tree) + 1e-13 * abs(exact)
    assert best.upper_bound >= exact - margin
    assert not best.optimal or best.value == pytest.approx(exact, rel=0, abs=margin)


def thirds(payoffs):
    """Chance's probabilities are rounded, as people type them."""
    ends = {0: Terminal(payoffs[0]), 1: Terminal(payoffs[1])}
    return TreeGame(Chance([(0.3333333, Decision(0, str(deal), ends)) for deal in range(3)]), 2)


def test_a_constant_is_counted_once_where_chance_is_rounded():
    best = optimal_efce(thirds([[1, 0], [0, 1]]), objective=lambda state: 2.0)
    assert (best.optimal, best.value) == (True, pytest.approx(2, abs=1e-6))
    best = optimal_efce(thirds([[1e4 + 1, 5], [1e4, 5]]))
    assert (best.optimal, best.value) == (True, pytest.approx(1e4 + 6, rel=1e-6))


def test_a_constant_objective_needs_only_an_equilibrium():
    best = optimal_efce(pyspiel.load_game("kuhn_poker(players=3)"))
    assert (best.optimal, best.value) == (True, pytest.approx(0, abs=1e-12))
    assert all(point.upper_bound < 1e-9 for point in best.history)


@given(seed=seeds, constant=st.sampled_from([0, 0.1, 7]), sign=st.sampled_from([1, -1]))
@examples(10)
def test_a_constant_sum_has_its_minimax_value(seed, constant, sign):
    game = mapped(game_with_types(seed), lambda payoffs: [payoffs[0], constant - payoffs[0]])
    value = brute_force_optimum(game, [1, 0], "efce")
    with only("solve_minimax"):
        best = optimal_efce(game, [sign, 0])
        assert (best.optimal, best.value) == (True, pytest.approx(sign * value))
        assert optimal_efce(game, at_least=[value + 1e-3, None]).infeasible
        assert optimal_efce(game, at_least=[value - 1e-3, None]).optimal


def test_the_claims_are_plain_booleans():
    best = optimal_efce(game_with_types(0), objective="maxmin")
    assert json.dumps([best.optimal, best.infeasible, best.history[-1].accepted]).count("e") == 3
    assert type(best.value) is type(best.upper_bound) is float

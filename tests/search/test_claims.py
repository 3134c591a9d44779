"""Tries to fool "optimal" and "infeasible", which are about exact equilibria."""

import math

import numpy as np
import pyspiel
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.route_stages import only
from efce_spiel import (
    AboveBoundWarning,
    CorrelationDevice,
    GameTree,
    game_from_arrays,
    optimal_efce,
)
from efce_spiel.search import stages
from efce_spiel.search.arguments import pose
from efce_spiel.search.budget import Budget
from efce_spiel.search.candidates import measure
from efce_spiel.search.judge import Judge
from efce_spiel.search.methods.foresight import foresee
from efce_spiel.search.methods.graph_program import GraphProgram, graph_of
from efce_spiel.search.offers import Offer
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
        (ladder(70, doubling), 0.5),
        (ladder(30, linear), 3),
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


@pytest.mark.slow
def test_a_ladder_of_200_moves_is_certified():
    certificate = optimal_efce(ladder(200, linear)).certify()
    assert (certificate.is_proof, certificate.value) == (True, 3)


def test_a_ladder_may_stand_beside_a_game_that_needs_a_program():
    chicken = matrix_game([[6, 2], [7, 0]], [[6, 7], [2, 0]])
    best = optimal_efce(TreeGame(Chance([(0.5, chicken.root), (0.5, ladder(40, linear).root)]), 2))
    assert (best.optimal, best.value) == (True, pytest.approx((10.5 + 3) / 2))


def test_a_ladder_may_hold_only_on_average_over_hidden_chance():
    """In one deal the taker gets less than by waiting, but nobody sees the deal."""
    deals = [ladder(40, lambda move, more=more: (move + more, move)).root for more in (-1, 7)]
    best = optimal_efce(TreeGame(Chance([(0.5, deal) for deal in deals]), 2))
    assert (best.optimal, best.value) == (True, pytest.approx(3))


@pytest.mark.parametrize(
    ("game", "welfare"), [(ladder(24, doubling), 0.5), (ladder(20, linear), 3)]
)
def test_exact_pivots_climb_a_short_ladder_without_elimination(game, welfare, monkeypatch):
    monkeypatch.setattr(stages, "find_ladder", lambda *_: None)
    best = optimal_efce(game)
    assert (best.optimal, best.value) == (True, welfare)


def test_weak_dominance_solves_the_travelers_dilemma():
    mine, yours = np.meshgrid(*[np.arange(2, 61)] * 2, indexing="ij")
    payoffs = np.minimum(mine, yours) + 2 * np.sign(yours - mine)
    best = optimal_efce(game_from_arrays(payoffs, payoffs.T))
    assert (best.optimal, best.value, best.report.efce_dist) == (True, 4, 0)


@pytest.mark.slow
def test_a_solution_that_is_too_rough_to_be_exact_is_refined():
    payoffs = np.random.default_rng(3).random((2, 70, 70))
    with only("program"):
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


@pytest.mark.parametrize("prove", [False, True])
def test_a_device_that_meets_the_bound_settles_nothing_unless_it_is_exact(prove):
    tree = GameTree.from_game(small_favour())
    favour = CorrelationDevice.from_policies(tree, [(1, {"favour": {1: 1}, "other": {0: 1}})])
    problem = pose(tree, "efce", weights=[0, 1], tolerance=1e-6)
    judge = Judge(problem, Budget(None))
    judge.consider(next(foresee(problem)))
    judge.consider(Offer("a test", [measure(problem, favour)]))
    assert judge.value == pytest.approx(judge.upper_bound, rel=1e-12)
    assert not judge.is_settled

    best = optimal_efce(tree, [0, 1], tolerance=1e-6, prove=prove)
    assert (best.converged, best.optimal, best.value) == (True, prove, 0)


def test_a_device_above_the_bound_comes_with_a_warning(monkeypatch):
    dilemma = matrix_game([[3, 0], [4, 1]], [[3, 4], [0, 1]])
    tree = GameTree.from_game(dilemma)
    cooperation = CorrelationDevice.from_table(tree, [[1, 0], [0, 0]])

    def offer_cooperation(search):
        search.run("a test", iter([Offer("a test", [measure(search.problem, cooperation)])]))
        search.run("the bound", (o._replace(candidates=()) for o in bounds(search)))

    def bounds(search):
        graph = graph_of(search.problem, search.budget, 1000)
        return GraphProgram.pose(search.problem, search.budget, graph, math.inf).solve()

    monkeypatch.setattr(stages, "solve_by_programs", offer_cooperation)
    monkeypatch.setattr(stages, "learn", lambda search: None)
    with pytest.warns(AboveBoundWarning, match="upper bound 2"):
        best = optimal_efce(tree, tolerance=100, prove=False)
    assert not best.optimal
    assert best.value > best.upper_bound == pytest.approx(2)
    assert "above the upper bound" in repr(best)


@given(seed=seeds, concept=concepts)
@examples(10)
def test_the_rational_reference_agrees_with_scipy(seed, concept):
    game = with_wild_payoffs(random_game(seed, max_sequences=7), seed, decades=0)
    expected = brute_force_optimum(game, [1, 2], concept)
    assert float(exact_optimum(game, [1, 2], concept)) == pytest.approx(expected)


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


@given(seed=seeds, constant=st.sampled_from([0, 0.1, 7]), sign=st.sampled_from([1, -1]))
@examples(10)
def test_a_constant_sum_has_its_minimax_value(seed, constant, sign):
    game = mapped(
        game_with_types(seed),
        lambda paid: [round(paid[0], 2), round(constant - round(paid[0], 2), 2)],
    )
    value = brute_force_optimum(game, [1, 0], "efce")
    with only("special cases"):
        best = optimal_efce(game, [sign, 0])
        assert (best.optimal, best.value) == (True, pytest.approx(sign * value))
        assert optimal_efce(game, at_least=[value + 1e-3, None]).infeasible
        assert optimal_efce(game, at_least=[value - 1e-3, None]).optimal


def test_the_claims_are_plain_booleans():
    best = optimal_efce(game_with_types(0), objective="maxmin")
    assert best.optimal is True
    assert best.infeasible is False
    assert type(best.history[-1].accepted) is bool
    assert type(best.value) is type(best.upper_bound) is float

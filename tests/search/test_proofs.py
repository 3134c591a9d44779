"""A theorem is about the game that was meant, and only the checker states one."""

import operator
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from efce_spiel import (
    GameTree,
    checker,
    defaults,
    evaluate,
    game_from_arrays,
    game_from_function,
    optimal_efce,
    reachable_payoffs,
)
from efce_spiel.numerics import exact_simplex
from tests.support.examples import examples
from tests.support.games import ladder
from tests.support.optima import brute_force_optimum

CHICKEN = game_from_arrays([[6, 2], [7, 0]], [[6, 7], [2, 0]])


def price_war(prices, cost):
    """The cheaper seller serves one buyer, and a tie is shared."""
    row = [
        [(own - cost) * (1 + (own < other) - (own > other)) / 2 for other in prices]
        for own in prices
    ]
    return game_from_arrays(row, np.transpose(row))


@pytest.mark.parametrize("prove", [None, False])
@pytest.mark.parametrize("cost", [1, 100, 1000])
def test_rounding_breaks_no_tie_on_a_grid_of_prices(cost, prove):
    """At two ticks above cost, undercutting by one earns just as much."""
    tree = GameTree.from_game(price_war(np.linspace(cost, cost + 1, 11).tolist(), cost))
    best = optimal_efce(tree, prove=prove)
    assert (best.converged, best.optimal) == (True, prove is None)
    assert best.value == pytest.approx(0.2)
    assert best.device.tree is tree
    assert best.report == evaluate(best.device)
    assert best.certify().value == Fraction(1, 5)


def test_a_game_too_large_for_a_proof_is_still_searched_as_it_was_meant(monkeypatch):
    monkeypatch.setattr(defaults, "PROOF_NODES", 10)
    game = price_war(np.linspace(1000, 1001, 11).tolist(), 1000)
    best = optimal_efce(game)
    assert (best.converged, best.optimal, best.stopped_by) == (True, False, "converged")
    assert (best.value, best.caveat) == (pytest.approx(0.2), "")
    assert optimal_efce(game, prove=True).optimal


@st.composite
def grids(draw):
    """The same points as NumPy computes them, and in fractions."""
    low, count = draw(st.sampled_from([0, 1, 10])), draw(st.integers(3, 8))
    if draw(st.booleans()):
        step = Fraction(draw(st.sampled_from([1, 2, 3])), count - 1)
        floats = np.linspace(low, float(low + step * (count - 1)), count)
    else:
        step = Fraction(draw(st.sampled_from([1, 5, 10, 30])), 100)
        floats = np.arange(low, float(low + step * count - step / 2), float(step))
    return floats.tolist(), [low + step * k for k in range(count)]


def divided(first, second):
    return first / (1 + abs(second))


leaves = st.sampled_from(["own", "other", "wins", 1, 2, 3])
operations = st.sampled_from([operator.add, operator.sub, operator.mul, divided])
formulas = st.recursive(leaves, lambda inner: st.tuples(operations, inner, inner), max_leaves=4)


def game_of(formula, grid):
    def worth(term, own, other):
        if isinstance(term, tuple):
            operation, *operands = term
            return operation(*(worth(operand, own, other) for operand in operands))
        wins = Fraction(1 + (own > other) - (own < other), 2)
        return type(grid[-1])({"own": own, "other": other, "wins": wins}.get(term, term))

    row = [[worth(formula, own, other) for other in grid] for own in grid]
    return game_from_arrays(row, np.transpose(row))


@given(formula=st.tuples(operations, formulas, formulas), grid=grids())
@examples(100)
def test_a_formula_has_the_same_theorem_in_floats_as_in_fractions(formula, grid):
    in_floats, in_fractions = (optimal_efce(game_of(formula, own)).certify() for own in grid)
    assert in_floats.is_proof
    assert in_fractions.is_proof
    assert in_floats.value == in_fractions.value


def test_weights_floors_and_a_function_are_read_as_they_were_meant():
    assert optimal_efce(CHICKEN, [1.1 - 1, 0.1]).certify().value == Fraction(21, 20)
    assert optimal_efce(CHICKEN, at_least=[105.25 - 100 + 1e-14, 5.25]).optimal
    tenth = optimal_efce(CHICKEN, objective=lambda state: (100.1 - 100) * sum(state.returns()))
    assert tenth.certify().value == Fraction(21, 20)
    wide = Fraction(np.int64(10**18), np.int64(3))
    assert optimal_efce(CHICKEN, [wide, wide]).certify().value == 35 * 10**17


def rare_accident(play):
    """Speeding pleases the passenger, and costs the driver something once in 10^18 rides."""
    speeds = play.move(0, [False, True])
    rare = Fraction(1, 10**6)
    crashes = sum(play.chance({1: rare, 0: 1 - rare}) for _ in range(3)) == 3
    return 1 - (speeds and crashes), speeds


def test_the_checker_overrules_what_floats_have_converged_on():
    game = game_from_function(rare_accident, 2)
    best = optimal_efce(game)
    assert (best.optimal, best.value, best.upper_bound) == (True, 1, 1)
    assert optimal_efce(game, at_least=[None, 0.5]).infeasible
    assert not optimal_efce(game, prove=False).optimal


def test_a_chain_of_incentives_that_floats_cannot_hold_is_proved():
    def favours(play):
        paid = [1, 1]
        for turn in range(64):
            if not play.move(turn % 2, [False, True]):
                break
            paid[turn % 2] -= Fraction(1, 2**turn)
            paid[1 - turn % 2] += Fraction(3, 2**turn)
        return paid

    best = optimal_efce(game_from_function(favours, 2))
    assert (best.optimal, best.value) == (True, 2)


def test_floats_do_not_converge_where_they_cannot_tell_payoffs_apart():
    row = np.array([[3, 0], [4, 1]]) + 10**18
    game = game_from_arrays(row, row.T)

    def both_cooperate(state):
        return state.history() == [0, 0]

    assert optimal_efce(game, objective=both_cooperate).value == 0
    rough = optimal_efce(game, objective=both_cooperate, prove=False)
    assert (rough.converged, rough.stopped_by) == (False, "rounding")
    assert "NOT converged" in rough.caveat


def test_without_a_proof_nothing_is_called_proved():
    refuted = optimal_efce(CHICKEN, at_least=[6, 6], prove=False)
    assert (refuted.converged, refuted.infeasible, refuted.device) == (True, False, None)
    assert refuted.certify().is_proof
    region = reachable_payoffs(CHICKEN, prove=False)
    assert (region.converged, region.exact) == (True, False)
    assert region.vertices == pytest.approx(reachable_payoffs(CHICKEN).vertices)
    best = optimal_efce(CHICKEN, prove=False)
    assert "prove" not in repr(best) + best._repr_html_()


def test_floats_alone_converge_on_a_centipede():
    best = optimal_efce(ladder(40, lambda move: (move + 3, move)), prove=False)
    assert (best.converged, best.value) == (True, pytest.approx(3))


@pytest.mark.parametrize("concept", ["efce", "efcce", "cce"])
@pytest.mark.parametrize("shape", [(4, 5), (3, 2, 4)])
def test_the_textbook_program_agrees_with_brute_force(shape, concept):
    payoffs = np.random.default_rng(1).random((len(shape), *shape))
    game = game_from_arrays(*(payoffs - payoffs.mean(axis=0)))
    weights = [-2, *[1] * (len(shape) - 1)]
    best = optimal_efce(game, weights, concept, prove=False)
    assert best.converged
    assert best.steps <= 4
    assert best.value == pytest.approx(
        brute_force_optimum(GameTree.from_game(game).game, weights, concept)
    )


def test_a_device_is_checked_once(monkeypatch):
    measured = []
    measure = checker.measure
    monkeypatch.setattr(checker, "measure", lambda *given: measured.append(1) or measure(*given))
    game = game_from_arrays(*np.random.default_rng(0).random((2, 12, 12)))
    certificate = optimal_efce(game, [-1, -1]).certify()
    assert str(certificate).startswith("Theorem")
    assert len(measured) == 1


def test_an_exact_solve_stops_before_memory_runs_out(monkeypatch):
    monkeypatch.setattr(exact_simplex, "available_bytes", lambda: 2**20)
    best = optimal_efce(game_from_arrays(*np.random.default_rng(0).random((2, 30, 30))))
    assert (best.converged, best.optimal) == (True, False)

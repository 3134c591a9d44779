"""No default target is fooled by the size of the payoffs.

Each game here has the same equilibria as a plain one, in which the results are then judged.
"""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from efce_spiel import (
    EFCESolver,
    GameTree,
    evaluate,
    find_efce,
    game_from_arrays,
    optimal_efce,
    payoff_scales,
    reachable_payoffs,
)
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
)
from tests.support.optima import brute_force_optimum

FORBIDDEN = 9  # An action id that no plain game here uses.

seeds = st.integers(0, 10**6)
plain_games = st.one_of(
    st.builds(random_game, seeds, max_sequences=st.just(9)),
    st.builds(game_with_types, seeds, types=st.just(2)),
)


def with_forbidden_action(game, penalty, fewest_actions=2):
    """Wherever it has a choice, a player may also end the game and pay `penalty`."""

    def copy(node):
        if isinstance(node, Terminal):
            return node
        if isinstance(node, Chance):
            return Chance([(chance, copy(child)) for chance, child in node.outcomes])
        children = {action: copy(child) for action, child in node.children.items()}
        if len(children) >= fewest_actions:
            children[FORBIDDEN] = Terminal([-penalty * (node.player == i) for i in range(2)])
        return Decision(node.player, node.infoset, children)

    return TreeGame(copy(game.root), 2)


class Disguise:
    """Multiplies player 0's payoffs, shifts them, and gives both players a forbidden action."""

    def __init__(self, factor=1.0, shift=0.0, penalty=None):
        self.factors = np.array([factor, 1])
        self.shifts = np.array([shift * factor, 0])
        self.penalty = penalty

    def __repr__(self):
        return f"Disguise({vars(self)})"

    def apply(self, game):
        if self.penalty is not None:
            game = with_forbidden_action(game, self.penalty)
        return mapped(game, lambda payoffs: payoffs * self.factors + self.shifts)

    def plain(self, game):
        """The mediator may threaten with a forbidden action, so that stays, at a mild penalty."""
        return game if self.penalty is None else with_forbidden_action(game, 10)

    def plain_values(self, values):
        return (values - self.shifts) / self.factors


def powers_of_ten(lowest, highest):
    return st.integers(lowest, highest).map(lambda exponent: 10.0**exponent)


factors = powers_of_ten(-6, 6)
shifts = st.sampled_from([-1e6, -30.0, 1e3, 1e6])
penalties = powers_of_ten(1, 11)
disguises = st.one_of(
    st.builds(Disguise, factor=factors),
    st.builds(Disguise, shift=shifts),
    st.builds(Disguise, penalty=penalties),
    st.builds(Disguise, factors, shifts, penalties),
)


@given(game=plain_games, disguise=disguises)
def test_a_solve_that_converged_is_near_equilibrium_for_each_player(game, disguise):
    result = EFCESolver(disguise.apply(game)).solve()
    # A forbidden action in the first iterate is remembered for ever, so only such runs may fail.
    assert result.converged or disguise.penalty is not None
    if result.converged:
        assert (result.report.efce_gaps / disguise.factors).max() <= 1e-4


@given(game=plain_games, factor=factors)
def test_a_players_unit_does_not_change_when_a_solve_ends(game, factor):
    plain = EFCESolver(game).solve()
    scaled = EFCESolver(Disguise(factor).apply(game)).solve()
    assert scaled.converged and plain.converged
    assert np.array(scaled.target.efce_gaps) / [factor, 1] == pytest.approx(plain.target.efce_gaps)


@given(game=plain_games, disguise=disguises)
def test_find_efce_reaches_equilibrium_for_each_player(game, disguise):
    found = find_efce(disguise.apply(game))
    assert found.converged
    assert (evaluate(found.device).efce_dists / disguise.factors).max() <= 1e-7


@given(game=plain_games, disguise=disguises, seed=seeds)
def test_the_optimum_is_that_of_the_plain_game(game, disguise, seed):
    weights = np.random.default_rng(seed).uniform(-1, 2, 2)
    best = optimal_efce(disguise.apply(game), weights / disguise.factors)
    assert best.optimal
    value = disguise.plain_values(best.report.values) @ weights
    expected = brute_force_optimum(disguise.plain(game), weights, "efce")
    assert value == pytest.approx(expected, abs=1e-4)
    assert (best.report.efce_dists / disguise.factors).max() <= 1e-4


@given(game=plain_games, disguise=disguises, seed=seeds)
@pytest.mark.slow
def test_the_region_is_that_of_the_plain_game(game, disguise, seed):
    region = reachable_payoffs(disguise.apply(game))
    assert region.exact
    vertices = disguise.plain_values(region.vertices)
    for direction in np.random.default_rng(seed).normal(size=(3, 2)):
        expected = brute_force_optimum(disguise.plain(game), direction, "efce")
        assert (vertices @ direction).max() == pytest.approx(expected, abs=1e-4)


@given(game=plain_games, disguise=disguises)
def test_compressing_keeps_each_players_value_and_distance(game, disguise):
    solver = EFCESolver(disguise.apply(game))
    solver.run(300)
    before = solver.report()
    after = evaluate(solver.correlation_device().compress())
    assert (abs(after.values - before.values) / disguise.factors).max() <= 1e-4
    assert ((after.efce_dists - before.efce_dists) / disguise.factors).max() <= 1e-4


def dilemma():
    """Each player's second action is dominant, and pays (2, 2) if both take it."""
    return matrix_game([[4, 0], [5, 2]], [[4, 5], [0, 2]])


@pytest.mark.parametrize(
    ("game", "values"),
    [
        (with_forbidden_action(dilemma(), 1e6), [2, 2]),
        (
            TreeGame(Chance([(0, Terminal([1e9, -1e9])), (1, dilemma().root)]), 2),
            [2, 2],
        ),
        (matrix_game([[0, 0], [8e6, 8e6]], [[4, 0], [5, 2]]), [8e6, 5]),
        (matrix_game([[8e6, 0], [8e6, 0]], [[1, 2], [1, 2]]), [0, 2]),
    ],
    ids=["penalty", "chance of zero", "unequal units", "a bystander's millions"],
)
def test_uniform_play_does_not_pass_for_an_equilibrium(game, values):
    result = EFCESolver(game).solve()
    assert result.converged
    assert result.report.efce_gaps[1] <= 1e-4
    assert result.report.values[1] == pytest.approx(values[1], abs=1e-3)
    assert find_efce(game).report.values == pytest.approx(values, abs=1e-3)


@pytest.mark.parametrize("penalty", [1e4, 1e7, 1e11])
def test_a_forbidden_move_leaves_chicken_as_it_was(penalty):
    game = with_forbidden_action(matrix_game([[6, 2], [7, 0]], [[6, 7], [2, 0]]), penalty)
    best = optimal_efce(game)
    assert (best.optimal, best.value) == (True, pytest.approx(10.5, abs=1e-5))
    region = reachable_payoffs(game)
    assert region.exact
    kite = [[2, 7], [3.6, 3.6], [7, 2], [5.25, 5.25]]
    np.testing.assert_allclose(region.vertices, kite, atol=1e-5)


@pytest.mark.parametrize("seed", [5, 16, 46, 60])
def test_a_penalty_is_no_scale_even_where_most_moves_are_forced(seed):
    game = with_forbidden_action(random_game(seed, max_sequences=9), 1e8, fewest_actions=1)
    assert payoff_scales(GameTree.from_game(game)).max() < 1e3


def test_the_scale_of_an_ordinary_game_is_its_range():
    tree = GameTree.from_game(dilemma())
    assert payoff_scales(tree).tolist() == [5, 5]


def test_an_explicit_target_is_taken_as_it_stands():
    game = with_forbidden_action(dilemma(), 1e6)
    result = EFCESolver(game).solve(target_gap=1e6)
    assert (result.converged, result.iterations, result.target.efce_gap) == (True, 1, 1e6)


def test_nothing_is_claimed_that_rounding_hides():
    """Beside 1e15, a payoff of 1 is only eight steps of floating point."""
    game = Disguise(shift=1e15).apply(dilemma())
    result = EFCESolver(game).solve()
    assert (result.converged, result.stopped_by) == (False, "rounding")
    found = find_efce(game)
    assert (found.converged, found.stopped_by) == (False, "rounding")
    assert optimal_efce(game).certify().values[0] == 10**15 + 2  # Fractions hide nothing.
    assert optimal_efce(game, prove=False).stopped_by == "rounding"
    assert not reachable_payoffs(game, prove=False).converged


def game_of_forbidden_moves(seed):
    """Small payoffs, but most moves are forbidden, and some players have just one left."""
    rng = np.random.default_rng(seed)
    shape = rng.integers(2, 4, rng.integers(2, 4))
    payoffs = rng.integers(1, 10, (len(shape), *shape)).astype(float)
    for player, own in enumerate(payoffs):
        is_forbidden = rng.random(shape[player]) < 0.7
        is_forbidden[rng.integers(shape[player])] = False
        np.moveaxis(own, player, 0)[is_forbidden] = -1e9
    return game_from_arrays(*payoffs)


@pytest.mark.parametrize("seed", range(12))
def test_no_default_run_converges_on_play_that_pays_a_penalty(seed):
    result = EFCESolver(game_of_forbidden_moves(seed), keep_device=False).solve()
    assert result.converged
    assert result.report.efce_gap < 1e-3
    assert result.report.values.min() > 0.99


def test_a_far_prize_excuses_no_play_that_stays_far_from_it():
    found = find_efce(ladder(100, lambda move: (4 * 2.0**move, 2.0**move)))
    assert found.converged
    assert found.report.efce_dist < 1e-6 * found.report.values.min()


@pytest.mark.parametrize("call", [find_efce, optimal_efce])
def test_an_interrupt_during_the_walk_has_no_best(call):
    with (
        mock.patch.object(GameTree, "from_game", side_effect=KeyboardInterrupt),
        pytest.raises(KeyboardInterrupt) as caught,
    ):
        call(dilemma())
    assert caught.value.best is None

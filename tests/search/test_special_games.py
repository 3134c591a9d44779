"""The methods for kinds of games: pivoting for two players, climbing for a team, dense programs."""

import numpy as np
import pyspiel
import pytest
from hypothesis import given
from hypothesis import strategies as st
from open_spiel.python.algorithms import exploitability

from benchmarks.games import make_game
from benchmarks.matrices import textbook_optimum
from benchmarks.route_stages import only
from efce_spiel import GameTree, evaluate, find_efce, game_from_arrays, load_game, optimal_efce
from efce_spiel.numerics.linear_program import LinearProgram
from efce_spiel.search import finding
from efce_spiel.search.methods.lemke import follow_paths
from efce_spiel.search.programs import solving
from efce_spiel.sequence_form.strategies import uniform_profile
from tests.support.examples import examples
from tests.support.games import game_with_types, mapped, random_game
from tests.support.optima import JointPlans, brute_force_optimum, maximise_least

seeds = st.integers(0, 10**6)


def pivoted(game):
    """What `find_efce` finds by pivoting alone, from uniform play."""

    def pivot(search):
        uniform = uniform_profile(search.problem.tree.forest)
        search.run("pivoting", follow_paths(search.problem, search.budget, lambda: uniform, 0))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(finding, "search_for_any", pivot)
        return find_efce(game)


@examples(40)
@given(seeds, st.sampled_from([random_game, game_with_types]), st.booleans())
def test_pivoting_ends_on_a_nash_equilibrium_even_among_ties(seed, make, has_ties):
    game = make(seed)
    if has_ties:
        game = mapped(game, lambda payoffs: np.sign(payoffs).tolist())
    found = pivoted(game)
    assert found.converged
    [(_, policy)] = found.device
    assert exploitability.nash_conv(found.device.game, policy) <= 1e-9


def test_pivoting_finds_the_value_of_kuhn_poker():
    found = pivoted(load_game("kuhn_poker"))
    assert found.report.values == pytest.approx([-1 / 18, 1 / 18], abs=1e-12)


@pytest.mark.parametrize("seed", [504, 517, 520])
def test_an_exact_equilibrium_is_found_where_the_dynamics_have_a_long_tail(seed):
    found = find_efce(make_game(f"random_2_2_2_{seed}"), target_dist=1e-9)
    assert found.converged
    assert evaluate(found.device).efce_dist <= 1e-11


def as_team(game, scale=1.0):
    return mapped(game, lambda payoffs: [scale * payoffs[0]] * len(payoffs))


@examples(10)
@given(seeds, st.sampled_from([1e-12, 1.0, 1e9]))
def test_a_team_climbs_to_the_optimum_of_brute_force(seed, scale):
    game = game_with_types(seed, types=2)
    optimum = brute_force_optimum(as_team(game), [1, 1], "efce")
    with only("steering"):
        best = optimal_efce(as_team(game, scale))
    assert best.value / scale == pytest.approx(optimum, abs=1e-6)


def test_the_worst_equilibrium_of_a_team_is_not_left_to_climbing():
    game = as_team(game_with_types(3, types=2))
    worst = optimal_efce(game, [-1, -1])
    assert worst.optimal
    assert worst.value == pytest.approx(brute_force_optimum(game, [-1, -1], "efce"), abs=1e-6)


@pytest.mark.slow
def test_a_team_that_stops_climbing_ends_the_search():
    best = optimal_efce(GameTree.from_game(load_game("tiny_bridge_2p(abstracted=True)")))
    assert best.stopped_by == "no progress"
    assert best.value > 41.9  # Steering gets no further with the whole budget.
    assert "seed" in best.advice


def test_the_interior_point_method_proves_what_simplex_does(monkeypatch):
    game = game_with_types(0, 2, 3)
    by_simplex = optimal_efce(game, [-1, -1])
    solvers = []
    set_options = LinearProgram.set_options

    def record(program, **options):
        solvers.append(options.get("solver"))
        set_options(program, **options)

    monkeypatch.setattr(LinearProgram, "set_options", record)
    monkeypatch.setattr(solving, "_SIMPLEX_SIZE", 0)
    best = optimal_efce(game, [-1, -1])
    assert "ipx" in solvers
    assert best.optimal and by_simplex.optimal
    assert best.value == pytest.approx(by_simplex.value, abs=1e-9)


@examples(20)
@given(
    seeds,
    st.sampled_from([(6, 5), (2, 9), (3, 3, 3)]),
    st.sampled_from(["efce", "cce"]),
    st.sampled_from([None, 0.6]),
    st.booleans(),
)
def test_adding_rows_lazily_proves_the_optimum_of_brute_force(
    seed, shape, concept, floor, is_maxmin
):
    game = game_from_arrays(*np.random.default_rng(seed).random((len(shape), *shape)))
    floors = [floor] + [None] * (len(shape) - 1)
    plans = JointPlans(pyspiel.convert_to_turn_based(game), concept)
    parts = plans.values if is_maxmin else [np.sum(plans.values, axis=0)]
    optimum = maximise_least(parts, plans.gains, plans.values, floors)
    objective = "maxmin" if is_maxmin else "welfare"
    with only("program"), pytest.MonkeyPatch.context() as patch:
        patch.setattr(solving, "_ROWS_PER_ROUND", 3)
        best = optimal_efce(game, objective=objective, concept=concept, at_least=floors)
    assert best.upper_bound == pytest.approx(optimum, abs=1e-6)
    assert best.optimal == (optimum > -np.inf)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [11, 13, 19])
def test_an_optimum_that_rests_on_very_rare_recommendations_is_proved(seed):
    payoffs = np.random.default_rng(seed).random((2, 70, 70))
    best = optimal_efce(game_from_arrays(*payoffs))
    assert best.optimal
    assert best.value == pytest.approx(textbook_optimum(payoffs, [1, 1]), abs=1e-6)


@pytest.mark.parametrize(
    "name", ["matrix_bos", "matrix_mp", "sheriff(num_rounds=2)", "all_pay_6_8"]
)
def test_one_member_is_returned_if_independent_play_is_as_good(name):
    best = optimal_efce(make_game(name))
    assert (best.optimal, len(best.device)) == (True, 1)


@examples(30)
@given(seeds)
def test_a_pure_nash_equilibrium_that_ties_with_the_best_is_preferred(seed):
    rows, columns = np.random.default_rng(seed).integers(0, 3, (2, 3, 3))
    is_nash = (rows == rows.max(axis=0)) & (columns == columns.max(axis=1, keepdims=True))
    best = optimal_efce(game_from_arrays(rows, columns))
    assert len(best.device) == 1 or (rows + columns)[is_nash].max(initial=-1) < best.value

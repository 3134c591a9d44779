"""No claim is false, and none is left unproved, against brute force in fractions."""

import math
import os
from fractions import Fraction

import numpy as np
import pytest

from efce_spiel import checker, evaluate, game_from_arrays, optimal_efce, reachable_payoffs, verify
from tests.support.optima import exact_optimum
from tests.support.tricky import decimal, tricky_case, tricky_game, with_inner_payoffs

CASES = int(os.environ.get("EFCE_SPIEL_CASES", "120"))


@pytest.mark.parametrize("seed", range(CASES))
def test_every_tricky_case_is_proved_at_its_true_optimum(seed, tmp_path):
    case = tricky_case(seed)
    optimum = case.optimum()
    game = with_inner_payoffs(case.game, tmp_path / "game.efg") if seed % 2 else case.game
    best = optimal_efce(game, case.weights, case.concept, at_least=case.floors)
    assert (best.optimal, best.infeasible) == (optimum > -math.inf, optimum == -math.inf)
    assert best.value == best.upper_bound == float(optimum)
    assert best.device is None or best.report == evaluate(best.device)

    best.certify().save(tmp_path / "proof.json")
    certificate = verify(game, tmp_path / "proof.json")
    assert (certificate.is_proof, certificate.upper_bound) == (True, optimum)
    if seed % 2:
        assert checker.main([str(tmp_path / "game.efg"), str(tmp_path / "proof.json")]) == 0


@pytest.mark.filterwarnings("ignore::efce_spiel.AboveBoundWarning")
@pytest.mark.parametrize("seed", range(CASES // 3))
def test_nothing_false_is_claimed_in_floats(seed):
    case = tricky_case(seed)._replace(floors=None)
    optimum = float(case._replace(floors=()).optimum())
    best = optimal_efce(case.game, case.weights, case.concept, max_steps=300, prove=False)
    paid = 0 if best.report is None else abs(best.report.values) @ [abs(w) for w in case.weights]
    margin = 1e-6 * max(paid, abs(optimum), 1e-2)
    assert best.upper_bound >= optimum - 1e-12 * abs(optimum)
    assert not best.optimal
    assert not best.converged or best.value == pytest.approx(optimum, rel=0, abs=margin)


@pytest.mark.parametrize("seed", range(CASES // 10))
def test_the_lowest_value_can_be_raised_no_further(seed):
    game, _, concept, _ = tricky_case(seed)
    certificate = optimal_efce(game, concept=concept, objective="maxmin").certify()
    assert certificate.is_proof
    nothing = [0] * game.num_players()
    for more, expected in [(0, 0), (Fraction(1, 10**40), -math.inf)]:
        floors = [certificate.value + more] * game.num_players()
        assert exact_optimum(game, nothing, concept, floors, decimal) == expected


@pytest.mark.parametrize("seed", range(CASES // 10))
def test_a_function_that_weighs_the_returns_has_the_optimum_of_those_weights(seed):
    game, _, concept, _ = tricky_case(seed)
    best = optimal_efce(game, concept=concept, objective=lambda state: -state.returns()[1])
    certificate = best.certify()
    weights = [-(player == 1) for player in range(game.num_players())]
    assert certificate.is_proof
    assert certificate.value == exact_optimum(game, weights, concept, (), decimal)


@pytest.mark.parametrize("seed", range(CASES // 10))
def test_a_region_is_exact_in_every_direction(seed):
    game = next(g for g in map(tricky_game, range(100 * seed, 10**9)) if g.num_players() == 2)
    region = reachable_payoffs(game)
    assert region.exact
    for direction in [(1, 3), (-2, 1), (-1, -1), (5, -1)]:
        optimum = float(exact_optimum(game, direction, "efce", (), decimal))
        size = (abs(region.vertices) @ [abs(each) for each in direction]).max()
        assert (region.vertices @ direction).max() == pytest.approx(
            optimum, rel=0, abs=1e-14 * size
        )


def game_of_many_penalties(seed):
    """Cents, and in 15% of the cells a penalty of 1e6 to 1e15. HiGHS is lost on most such games."""
    rng = np.random.default_rng(seed)
    size = rng.integers(5, 25)
    payoffs = rng.integers(0, 100, (2, size, size)) / 100
    is_forbidden = rng.random(payoffs.shape) < 0.15
    payoffs[is_forbidden] = -(10.0 ** rng.integers(6, 16, is_forbidden.sum()))
    return game_from_arrays(*payoffs)


@pytest.mark.parametrize("seed", [54, pytest.param(16, marks=pytest.mark.slow)])
def test_exact_pivots_prove_a_game_on_which_highs_fails(seed, tmp_path):
    game = game_of_many_penalties(seed)
    best = optimal_efce(game)
    best.certify().save(tmp_path / "proof.json")
    certificate = verify(game, tmp_path / "proof.json")
    assert (best.optimal, certificate.is_proof) == (True, True)
    assert best.value == float(certificate.upper_bound)


def test_a_search_that_ends_during_its_exact_pivots_has_a_device(monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr("efce_spiel.search.proof.exact_program.maximise", interrupt)
    with pytest.raises(KeyboardInterrupt) as caught:
        optimal_efce(game_of_many_penalties(16))
    assert evaluate(caught.value.best.device).efce_dist < 1e-6
    assert not caught.value.best.optimal


def test_the_method_of_programs_does_not_steer_for_a_first_device():
    best = optimal_efce(game_of_many_penalties(54), method="programs")
    assert best.optimal
    assert "steering" not in {point.method for point in best.history}

"""The benchmarks read their rivals rightly, and judge them as `evaluate` would."""

import numpy as np
import pytest

from benchmarks.empirical_play import WEIGHTINGS, EmpiricalPlay
from benchmarks.games import make_game
from benchmarks.rivals import RIVALS
from efce_spiel import CorrelationDevice, GameTree, evaluate

GAMES = ["kuhn_3p", "sheriff_3_1", "biased_shapley", "random_2_1_2_0"]


def marginals(device):
    played = device.sums().played
    return played / played[0]


def as_device(tree, policy):
    return CorrelationDevice.from_policies(tree, [(1, policy)])


@pytest.mark.parametrize("game", GAMES)
@pytest.mark.parametrize(
    ("name", "weighting"),
    [("CFR", "uniform"), ("CFR+", "linear"), ("Python CFR", "uniform"), ("EFR", "uniform")],
)
def test_empirical_play_has_the_marginals_of_the_rivals_average(game, name, weighting):
    tree = GameTree.from_game(make_game(game))
    play = EmpiricalPlay(name, tree)
    for until in (1, 3, 6):
        play.advance(until)
    average = as_device(tree, play.rival.solver.average_policy())
    np.testing.assert_allclose(marginals(play.devices[weighting]), marginals(average), atol=1e-9)


@pytest.mark.parametrize("game", GAMES)
def test_liteefg_play_has_the_marginals_of_its_average(game):
    pytest.importorskip("LiteEFG")
    tree = GameTree.from_game(make_game(game))
    play = EmpiricalPlay("LiteEFG CFR", tree)
    play.advance(6)
    policy, _ = play.rival.environment.get_strategy(play.rival.strategy, "avg-iterate")
    expected = marginals(as_device(tree, policy))
    np.testing.assert_allclose(marginals(play.devices["uniform"]), expected, atol=1e-7)


def test_liteefg_updates_every_player_as_openspiel_does():
    pytest.importorskip("LiteEFG")
    tree = GameTree.from_game(make_game("random_3_1_2_0"))
    plays = [EmpiricalPlay(name, tree) for name in ("CFR+", "LiteEFG CFR+")]
    for play in plays:
        play.advance(10)
    np.testing.assert_allclose(*(marginals(play.devices["linear"]) for play in plays), atol=1e-7)


@pytest.mark.parametrize("game", GAMES)
@pytest.mark.parametrize("weighting", WEIGHTINGS)
def test_running_sums_are_judged_like_the_whole_device(game, weighting):
    tree = GameTree.from_game(make_game(game))
    play, twin = EmpiricalPlay("CFR+", tree), RIVALS["CFR+"].start(tree.game)
    for until in (1, 5, 20):
        play.advance(until)

    def members():
        for number in range(1, 21):
            yield number ** WEIGHTINGS[weighting], twin.solver.current_policy()
            twin.iterate()

    expected = evaluate(CorrelationDevice.from_policies(tree, members()))
    found = play.measure()[weighting]
    assert (found.efce_gap, found.efce_dist) == pytest.approx(
        (expected.efce_gap, expected.efce_dist), abs=1e-12
    )


def test_a_rival_stops_when_its_clock_runs_out():
    play = EmpiricalPlay("CFR", GameTree.from_game(make_game("kuhn_poker")))
    play.advance(1000, max_seconds=0)
    assert play.iterations == 1

"""Players who obey whatever they are told, against brute force and the textbook programs."""

import itertools
import json
import pickle
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from benchmarks.route_stages import ROUTES, only
from efce_spiel import (
    FileFormatError,
    InvalidInputError,
    checker,
    evaluate,
    game_from_arrays,
    game_from_function,
    optimal_efce,
    reachable_payoffs,
    verify,
)
from efce_spiel.cli.main import main
from tests.certificates.test_checker import assert_true_by_brute_force, with_claims_found_again
from tests.support.examples import examples
from tests.support.games import matrix_game, random_game
from tests.support.optima import JointPlans, exact_optimum, maximise_least
from tests.support.tricky import decimal, tricky_case

CONCEPTS = ["efce", "efcce", "cce"]
# Up is dominant, and gets the leader 1. An even mix makes the follower go right, which gets it 5/2.
LEADER = game_from_arrays(
    [[1, 3], [0, 2]], [[1, 0], [0, 1]], player_names=["Leader", "Follower"], name="Leading"
)


def subsets(players):
    return [
        list(some)
        for size in range(players + 1)
        for some in itertools.combinations(range(players), size)
    ]


@given(st.integers(0, 10**6), st.sampled_from(CONCEPTS), st.data())
@examples(60)
def test_any_committed_players_get_the_optimum_of_brute_force(seed, concept, data):
    game, weights, _, floors = tricky_case(seed)
    committed = data.draw(st.sampled_from(subsets(game.num_players())[1:]))
    optimum = exact_optimum(game, weights, concept, floors, decimal, committed)
    best = optimal_efce(game, weights, concept, at_least=floors, committed=committed)
    assert best.optimal or best.infeasible
    assert best.value == float(optimum)
    certificate = pickle.loads(pickle.dumps(best.certify()))  # That runs the checker again.
    assert (certificate.upper_bound, certificate.committed) == (optimum, tuple(committed))
    if best.device is not None:
        parts = evaluate(best.device).efce_dists.copy()
        parts[committed] = 0
        assert best.report.efce_dists.tolist() == parts.tolist()


@pytest.mark.parametrize("route", sorted(ROUTES.keys() - {"special cases"}))
@pytest.mark.parametrize("concept", CONCEPTS)
def test_each_method_alone_leaves_out_the_committed(route, concept):
    game = random_game(26, players=2, max_sequences=8)
    weights = np.array([1, -1])
    optima = []
    for committed in subsets(2):
        plans = JointPlans(game, concept, committed=committed)
        optima.append(maximise_least([weights @ plans.values], plans.gains))
        with only(route):
            best = optimal_efce(
                game, weights, concept, committed=committed, tolerance=1e-4, prove=False
            )
        assert best.value == pytest.approx(optima[-1], abs=1e-2)
        assert best.upper_bound >= optima[-1] - 1e-9
    assert optima[0] < min(optima[1:]) - 0.05  # Or the game would show nothing.


def stackelberg_value(leader, follower):
    """One program for each reply: the leader's best mix among those to which it is a best one."""
    mixes = [
        linprog(-paid, follower.T - own, np.zeros(len(follower.T)), [np.ones(len(paid))], [1])
        for paid, own in zip(leader.T, follower.T, strict=True)
    ]
    return max(-mix.fun for mix in mixes if mix.status == 0)


@pytest.mark.parametrize("seed", range(8))
def test_a_committed_leader_gets_its_stackelberg_value(seed):
    rng = np.random.default_rng(seed)
    leader, follower = rng.integers(-9, 10, (2, *rng.integers(2, 8, 2)))
    expected = pytest.approx(stackelberg_value(leader, follower))
    first = optimal_efce(game_from_arrays(leader, follower), [1, 0], committed=0)
    second = optimal_efce(game_from_arrays(follower.T, leader.T), [0, 1], committed=1)
    assert (first.value, second.value) == (expected, expected)
    assert first.optimal
    assert second.optimal


@pytest.mark.parametrize("method", ["auto", "programs", "steering"])
def test_a_committed_prosecutor_persuades(method):
    def trial(play):
        is_guilty = play.chance({True: 0.3, False: 0.7})
        message = play.move("Prosecutor", [0, 1], sees=is_guilty)
        convicts = play.move("Judge", [False, True], sees=message)
        return convicts, convicts == is_guilty

    game = game_from_function(trial, ["Prosecutor", "Judge"])
    best = optimal_efce(game, [1, 0], committed="Prosecutor", method=method)
    assert best.value == pytest.approx(0.6, abs=1e-4)
    assert best.report.efce_dist < 1e-6 < evaluate(best.device).efce_dist


@pytest.mark.parametrize("committed", subsets(2))
@pytest.mark.parametrize("weights", [[1, 0], [-1, 0], [0, 1]])
def test_only_a_rational_player_can_be_sure_of_its_minimax_value(committed, weights):
    game = matrix_game([[2, -1], [-1, 1]], [[-2, 1], [1, -1]])
    best = optimal_efce(game, weights, committed=committed)
    assert best.optimal
    assert best.value == float(exact_optimum(game, weights, "efce", committed=committed))


@pytest.mark.parametrize(
    ("committed", "welfare"), [([], 2), ([0], None), ([1], None), ([0, 1], 42)]
)
def test_a_committed_player_may_make_a_dominated_move(committed, welfare):
    def centipede(play):
        for turn in range(20):
            if play.move(turn % 2, ["take", "pass"], sees=turn) == "take":
                return (turn + 2, turn) if turn % 2 == 0 else (turn, turn + 2)
        return 22, 20

    game = game_from_function(centipede, 2)
    plans = JointPlans(game, "efce", committed=committed)
    best = optimal_efce(game, committed=committed)
    assert best.optimal
    assert best.value == pytest.approx(maximise_least([plans.values.sum(0)], plans.gains))
    assert best.value > 30 if welfare is None else best.value == welfare


def test_the_region_of_a_committed_leader():
    assert reachable_payoffs(LEADER).vertices.tolist() == [[1, 1]]
    region = reachable_payoffs(LEADER, committed=["Leader"])
    assert region.exact
    assert sorted(region.vertices.tolist()) == [[0.5, 0.5], [1, 1], [2, 1], [2.5, 0.5]]


@pytest.mark.parametrize("prove", [None, False])
def test_the_result_its_report_and_the_theorem_say_who_is_committed(prove):
    best = optimal_efce(LEADER, [1, 0], committed="Leader", prove=prove)
    assert best.committed == best.report.committed == (0,)
    assert "committed=Leader" in repr(best)
    assert "Leader is committed" in str(best)
    assert "committed=[0]" in repr(best.report)
    assert "player 0 (committed)" in best._repr_html_()
    assert best.report.worst_trigger.player == 1
    theorem = " ".join(str(best.certify()).split())
    assert "Leader committed to obey, the greatest value to Leader of any EFCE is 5/2" in theorem


def test_if_all_are_committed_no_trigger_is_left():
    best = optimal_efce(LEADER, [1, 0], committed=[1, "Leader"])
    assert (best.value, best.optimal, best.report.worst_trigger) == (3, True, None)


@pytest.mark.parametrize("bad", [[2], [-1], "leader", [0, "Leader"], [True], [0.0], None, {0: 1}])
def test_players_that_the_game_lacks_are_refused(bad):
    with pytest.raises(InvalidInputError, match=r"committed (must list players|lists player 0 tw)"):
        optimal_efce(LEADER, committed=bad)


@pytest.mark.parametrize("forged", [[], [1], [0, 1], [0, 0], [1, 0], [2], [-1], ["0"], [False], 0])
def test_a_certificate_fits_no_other_committed_players(forged, tmp_path):
    content = optimal_efce(LEADER, [1, 0], committed=0).certify().content
    content["question"]["committed"] = forged
    (tmp_path / "proof.json").write_text(json.dumps(content))
    with pytest.raises(FileFormatError, match="not accepted"):
        verify(LEADER, tmp_path / "proof.json")


@given(st.integers(0, 10**6), st.data())
def test_whatever_is_accepted_for_other_committed_players_is_true(seed, data):
    game, weights, concept, _ = tricky_case(seed)
    choices = subsets(game.num_players())
    best = optimal_efce(game, weights, concept, committed=data.draw(st.sampled_from(choices)))
    content = json.loads(json.dumps(best.certify().content))
    for forged in choices:
        content["question"]["committed"] = forged
        if claims := with_claims_found_again(content, game):
            assert_true_by_brute_force(claims, content["question"], game)


def test_the_command_and_the_checker_name_the_committed(tmp_path, capsys):
    proof = str(tmp_path / "proof.json")
    flags = ["--weights=0,1", "--committed=Player 0,1", f"--certificate={proof}", "--json"]
    assert main(["optimize", "matrix_pd", *flags]) == 0
    document = json.loads(capsys.readouterr().out)
    assert (document["committed"], Fraction(document["value"])) == ([0, 1], 10)
    assert main(["verify", "matrix_pd", proof, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["committed"] == [0, 1]
    assert checker.main(["matrix_pd", proof]) == 0
    assert "committed: [0, 1]" in capsys.readouterr().out

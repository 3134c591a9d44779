"""Steering's gradient against a literal score, and its results against proved optima."""

import csv
import math
import os
import pickle
import signal
from pathlib import Path

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from efce_spiel import GameTree, evaluate, load_game, optimal_efce
from efce_spiel.numerics import threads
from efce_spiel.numerics.lanes import WIDTH
from efce_spiel.search.arguments import pose
from efce_spiel.search.deviations import list_switches
from efce_spiel.search.learners import member_lanes
from efce_spiel.search.learners.deviator import Deviator
from efce_spiel.search.methods.steering import SteeringRun
from tests.support.brute_force import Enumeration
from tests.support.examples import examples
from tests.support.games import game_with_types, random_game, sheriff
from tests.support.optima import brute_force_optimum

CONCEPTS = ["efce", "efcce", "cce"]
CORPUS = os.environ.get("EFCE_SPIEL_CORPUS")

seeds = st.integers(0, 10**6)


@numba.njit
def add_own_slopes(forest, score, members, player):
    """The step of this name, which only compiled code can call."""
    member_lanes._add_own_slopes(forest, score, members, player, 0)


class LiteralScore:
    """A member's score, terminal by terminal, for any numbers in place of its strategies.

    Of the deviator it reads only its strategy: each deviation's rate, and its continuation.
    """

    def __init__(self, game, tree, disobedience, value_weights):
        self._terminals = Enumeration(game).terminals
        self._value_weights = value_weights
        self._forest = tree.forest
        self._disobedience = disobedience
        self._numbers = {}
        for player, own in enumerate(tree.players):
            for infoset, number in own.index.items():
                for sequence in np.arange(own.num_sequences)[own.sequences(number)]:
                    key = (infoset, own.actions[sequence])
                    self._numbers[key] = tree.forest.sequence_bounds[player] + sequence

    def __call__(self, profile):
        score = 0.0
        for end in self._terminals:
            paths = [
                [self._forest.sequence_bounds[player], *map(self._numbers.get, path)]
                for player, path in enumerate(end.paths)
            ]
            reaches = [profile[path[-1]] for path in paths]
            for player, path in enumerate(paths):
                others = math.prod(reaches[:player] + reaches[player + 1 :])
                change = self._change(player, path, profile)
                coefficient = self._value_weights[player] * reaches[player] - change
                score += coefficient * others * end.chance * end.payoffs[player]
        return score

    def _change(self, player, path, profile):
        """The penalty times the change that the deviator makes in the chance of `path`."""
        deviations = self._disobedience.deviations
        change = 0.0
        for deviation, continuation in self._continuations(player):
            followed = [continuation[sequence] for sequence in path if sequence in continuation]
            if followed and deviations.entry[deviation] in path:
                condition = deviations.condition[deviation]
                change += (
                    self._disobedience.rates[deviation] * profile[condition] * math.prod(followed)
                )
                if condition in path:
                    change -= self._disobedience.rates[deviation] * profile[path[-1]]
        return change

    def _continuations(self, player):
        """Each of the player's deviations, and the probability of each action in its region."""
        deviations = self._disobedience.deviations
        own = range(*self._forest.sequence_bounds[player : player + 2])
        for deviation, condition in enumerate(deviations.condition):
            if condition in own:
                region = [deviations.region_start[deviation], deviations.region_stop[deviation]]
                sequences = deviations.sequences[slice(*deviations.sequence_bounds[region])]
                cells = slice(*deviations.cell_bounds[deviation : deviation + 2])
                behaviour = self._disobedience.shares[cells]
                yield deviation, dict(zip(sequences, behaviour, strict=True))


@pytest.mark.parametrize("concept", CONCEPTS)
@given(seed=seeds, players=st.sampled_from([1, 2, 3]))
@examples(8)
@pytest.mark.slow
def test_the_gradient_is_that_of_the_literal_score(concept, seed, players):
    rng = np.random.default_rng(seed)
    game = random_game(seed, players)
    tree = GameTree.from_game(game)
    problem = pose(tree, concept)
    run = SteeringRun(problem, WIDTH, rng)
    for _ in range(3):
        run.iterate()
    value_weights = rng.normal(size=players + 1)
    deviations = problem.deviations
    deviator = Deviator(tree.forest, deviations, np.full(players, math.inf))
    for _ in range(3):  # Against noise, it learns some strategy that is far from uniform.
        earned = rng.normal(size=len(tree.forest.infoset_of))
        deviator.observe(earned, rng.normal(size=deviations.cell_bounds[-1]))
    disobedience = deviator.choose(rng.uniform(1, 5, players))
    in_lanes = member_lanes.Score(value_weights, list_switches(tree.forest, disobedience))
    score = LiteralScore(game, tree, disobedience, value_weights)

    members = run._members
    run._restart(np.arange(WIDTH))
    for player in range(players):
        member_lanes.find_coefficients(tree.forest, in_lanes, members, player, 0, 1)
    for player in range(players):
        run._find_slopes(player, function_weight=0.0)
        add_own_slopes(tree.forest, in_lanes, members, player)
        lane = rng.integers(WIDTH)
        profile = members.profiles[0, :, lane]
        for sequence in range(*tree.forest.sequence_bounds[player : player + 2]):
            nudge = 1e-3 * (np.arange(len(profile)) == sequence)
            slope = (score(profile + nudge) - score(profile - nudge)) / 2e-3
            assert members.slopes[0, sequence, lane] == pytest.approx(slope, abs=1e-9)
    assert run._find_scores(0.0)[lane] == pytest.approx(score(profile), abs=1e-12)


def check_steered(game, weights, concept, optimum, max_steps=None):
    """Steering comes near the optimum, and passes it only by what its distance can buy."""
    tree = GameTree.from_game(game)
    tolerance = 1e-4 * tree.payoff_range
    best = optimal_efce(
        tree, weights, concept, method="steering", tolerance=tolerance, max_steps=max_steps
    )
    distance = getattr(evaluate(best.device), f"{concept}_dist")
    assert best.method == "steering"
    assert distance <= tolerance
    assert optimum - 1e-4 * tree.payoff_range <= best.value <= optimum + 100 * distance + 1e-7
    assert best.upper_bound >= max(best.value, optimum - 1e-7)
    return best


@pytest.mark.parametrize("concept", CONCEPTS)
@pytest.mark.parametrize("players", [2, 3])
@pytest.mark.slow
def test_steering_reaches_the_optimum_of_brute_force(players, concept):
    game = game_with_types(players, players, types=2)
    weights = [1, -0.5, 2][:players]
    check_steered(game, weights, concept, brute_force_optimum(game, weights, concept))


@pytest.mark.parametrize("concept", CONCEPTS)
@pytest.mark.slow
def test_steering_finds_what_the_programs_prove_but_claims_no_proof(concept):
    game = sheriff(items=3, rounds=1)
    proved = optimal_efce(game, concept=concept, method="programs")
    assert proved.optimal
    steered = check_steered(game, [1, 1], concept, proved.value)
    assert (steered.optimal, steered.stopped_by) == (False, "no progress")


@pytest.mark.skipif(not CORPUS, reason="EFCE_SPIEL_CORPUS is not set")
@pytest.mark.slow
def test_steering_reaches_the_optima_of_the_corpus():
    with open(Path(CORPUS) / "optima.csv", newline="") as file:
        for row in csv.DictReader(file):
            check_steered(
                load_game(row["game"]), [1, 1], "efce", float(row["efce"]), max_steps=14_000
            )


def trace(game, **arguments):
    best = optimal_efce(game, method="steering", max_steps=700, tolerance=1e-2, **arguments)
    assert (best.steps, best.stopped_by) == (700, "max_steps")
    return best.report, [(point.steps, point.value, point.distance) for point in best.history]


def test_a_seed_and_a_number_of_steps_fix_the_result_on_any_threads(monkeypatch):
    tree = GameTree.from_game(sheriff(items=3, rounds=2))
    alone = trace(tree, seed=1)
    assert trace(tree, seed=2) != alone

    monkeypatch.setattr(threads, "MIN_WORK", 50)
    monkeypatch.setattr(threads, "available_threads", lambda: 3)
    assert trace(tree, seed=1) == alone


@pytest.mark.slow
def test_the_history_tells_the_truth_about_the_result():
    best = optimal_efce(sheriff(items=3, rounds=1), method="steering", tolerance=1e-4)
    accepted = [point for point in best.history if point.accepted]
    assert best.value in [point.value for point in accepted]
    assert all(point.distance <= 1e-4 for point in accepted)
    assert all(point.value <= point.upper_bound for point in accepted)
    assert any(point.distance > 1e-4 for point in best.history)


def test_a_near_miss_names_the_tolerance_that_would_accept_it():
    arguments = {"game": sheriff(items=3, rounds=1), "method": "steering", "max_steps": 300}
    strict = optimal_efce(**arguments, tolerance=1e-12)
    assert strict.device is None
    lenient = optimal_efce(**arguments, tolerance=1.01 * strict.near_miss.distance)
    assert lenient.value >= strict.near_miss.value - strict.near_miss.distance
    assert lenient.near_miss is None


def test_a_near_miss_brings_its_device_and_is_never_passed_over_in_silence():
    best = optimal_efce(sheriff(items=3, rounds=1), method="steering", max_steps=300, tolerance=0)
    miss = best.near_miss
    assert miss.report == evaluate(miss.device)
    assert (miss.value, miss.distance) == (miss.report.welfare, miss.report.efce_dist)
    assert "near_miss.device" in repr(best)
    assert "near_miss.device" in best._repr_html_()
    assert pickle.loads(pickle.dumps(best)).near_miss.report == miss.report


def test_a_near_miss_meets_the_floors():
    arguments = {"method": "steering", "max_steps": 1000, "tolerance": 1e-12}
    best = optimal_efce(sheriff(items=3, rounds=1), at_least=[4.5, 1.5], **arguments)
    assert best.device is None
    assert best.near_miss is None or (best.near_miss.report.values >= [4.5, 1.5]).all()


@pytest.mark.parametrize("method", ["steering", "auto"])
def test_the_bar_is_shown_on_request(method, capsys):
    game = sheriff(items=3, rounds=1)
    optimal_efce(game, method=method, max_steps=200)
    assert capsys.readouterr().err == ""
    optimal_efce(game, method=method, max_steps=200, progress=True)
    assert "Searching" in capsys.readouterr().err


def test_ctrl_c_leaves_the_best_so_far_on_the_exception(monkeypatch):
    iterate = SteeringRun.iterate

    def iterate_until_interrupted(run):
        iterate(run)
        if run.iterations == 900:
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(SteeringRun, "iterate", iterate_until_interrupted)
    with pytest.raises(KeyboardInterrupt) as caught:
        optimal_efce(sheriff(items=3, rounds=1), method="steering", tolerance=1e-2)
    best = caught.value.best
    assert (best.stopped_by, best.optimal) == ("interrupt", False)
    assert evaluate(best.device) == best.report
    assert best.report.efce_dist <= 1e-2
    assert best.value > 5

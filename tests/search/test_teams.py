"""A team against the rest: published values, and brute force over both sides' joint plans."""

import copy
import itertools
import json
import pickle
import random
from fractions import Fraction
from unittest import mock

import numpy as np
import pyspiel
import pytest
from hypothesis import given
from hypothesis import strategies as st

from efce_spiel import (
    CorrelationDevice,
    FileFormatError,
    InvalidInputError,
    Mediator,
    checker,
    evaluate,
    game_from_arrays,
    game_from_function,
    load_game,
    team_equilibrium,
    verify,
)
from efce_spiel.cli.main import main
from efce_spiel.search.teams import columns, devices, stages
from tests.certificates.test_checker import reader_of
from tests.support.brute_force import Enumeration
from tests.support.examples import examples
from tests.support.games import mapped, random_game
from tests.support.optima import JointPlans, _simplex
from tests.support.tricky import decimal, tricky_game

KUHN = load_game("kuhn_poker(players=3)")
METHODS = {
    "program": lambda: mock.patch.object(stages, "_SMALL_PROGRAM", 1e8),
    "learning": lambda: mock.patch.object(stages, "pose_on_graphs", lambda *_: None),
    "columns": lambda: mock.patch.object(stages, "build_graph", lambda *_, **__: None),
}


def teams_of(game):
    players = range(game.num_players())
    return [list(team) for k in players[1:] for team in itertools.combinations(players, k)]


def team_matrix(game, team, number):
    """The team's total, by its joint plan and then the opponents'."""
    players = range(game.num_players())
    sizes = [len(Enumeration(game).plans(player)) for player in players]
    totals = JointPlans(game, "cce", number, committed=players).values[team].sum(axis=0)
    order = [*team, *(player for player in players if player not in team)]
    return totals.reshape(sizes).transpose(order).reshape(np.prod([sizes[i] for i in team]), -1)


def exact_value(game, team, number=decimal):
    """The greatest v with v <= x @ each column, and x summing to at most 1, for payoffs over 0."""
    matrix = team_matrix(game, team, number)
    lowest = matrix.min()
    rows = [[Fraction(1), *(lowest - column)] for column in matrix.T]
    rows.append([Fraction(0)] + [Fraction(1)] * len(matrix))
    return lowest + _simplex(np.array(rows), np.array([Fraction(0)] * (len(rows) - 1) + [1]))


def guarantee(device, game, team):
    """The least total that the team's part of a device gets, against any pure joint plan."""
    enumeration = Enumeration(game)
    others = [player for player in enumeration.players if player not in team]
    members = [(weight, policy.to_dict()) for weight, policy in device]
    paid = []
    for end in enumeration.terminals:
        moves = [move for player in team for move in end.paths[player]]
        chance = sum(w * np.prod([dict(own[key])[a] for key, a in moves]) for w, own in members)
        paid.append(end.chance * chance * sum(end.payoffs[player] for player in team))
    return min(
        sum(
            amount
            for amount, end in zip(paid, enumeration.terminals, strict=True)
            if all(plan.issuperset(end.paths[i]) for i, plan in zip(others, plans, strict=True))
        )
        for plans in itertools.product(*map(enumeration.plans, others))
    )


@pytest.mark.parametrize(
    ("players", "team", "value"),
    [
        (3, [1, 2], Fraction(5, 132)),
        (3, [0, 2], Fraction(7, 264)),
        (3, [0, 1], Fraction(-1, 24)),
        (4, [0, 1], Fraction(-7, 190)),
        (2, [0], Fraction(-1, 18)),
    ],
)
def test_kuhn_poker_is_proved_to_have_its_known_values(players, team, value, tmp_path):
    game = load_game(f"kuhn_poker(players={players})")
    best = team_equilibrium(game, team)
    assert (best.optimal, best.converged, best.stopped_by) == (True, True, "proof")
    assert best.value == best.upper_bound == float(value)
    assert best.report.values[team].sum() == pytest.approx(float(value))
    best.certify().save(tmp_path / "proof.json")
    theorem = verify(game, tmp_path / "proof.json")
    assert (theorem.value, theorem.is_proof, theorem.team) == (value, True, tuple(team))
    assert str(value) in str(theorem)
    assert {advice.player for plan in theorem.plans[:5] for advice in plan.advice} == set(team)


@pytest.mark.parametrize("method", METHODS)
def test_each_method_converges_and_proves_nothing_itself(method):
    with METHODS[method]():
        best = team_equilibrium(KUHN, [1, 2], prove=False)
    assert (best.converged, best.optimal, best.stopped_by) == (True, False, "converged")
    assert best.value <= 5 / 132 <= best.upper_bound <= best.value + best.tolerance
    assert best.certify().value == Fraction(5, 132)


@given(st.integers(0, 10**6), st.data())
@examples(100)
def test_a_tricky_game_is_proved_to_have_the_value_of_brute_force(seed, data):
    game = tricky_game(seed)
    team = data.draw(st.sampled_from(teams_of(game)))
    value = exact_value(game, team)
    best = team_equilibrium(game, team)
    assert (best.optimal, best.value) == (True, float(value))
    assert pickle.loads(pickle.dumps(best.certify())).value == value  # That checks it again.


@given(st.integers(0, 10**6), st.sampled_from(sorted(METHODS)), st.data())
@examples(100)
def test_no_method_puts_its_bounds_on_the_wrong_side(seed, method, data):
    game = tricky_game(seed)
    team = data.draw(st.sampled_from(teams_of(game)))
    value = float(exact_value(game, team))
    with METHODS[method]():
        best = team_equilibrium(game, team, prove=False, max_steps=300)
    assert best.value <= value <= best.upper_bound
    assert best.converged == (best.upper_bound - best.value <= best.tolerance)


@given(st.integers(0, 10**6), st.integers(3, 5), st.sampled_from(sorted(METHODS)), st.data())
@examples(60)
def test_a_team_of_any_shape_gets_a_device_that_guarantees_its_value(seed, players, method, data):
    shape = random_game(seed, players, depth=5, max_sequences=11 - players)
    game = mapped(shape, lambda payoffs: [round(8 * payoff) for payoff in payoffs])
    team = data.draw(st.sampled_from(teams_of(game)))
    with METHODS[method]():
        best = team_equilibrium(game, team, prove=False)
    assert best.converged
    assert best.value == pytest.approx(float(exact_value(game, team, Fraction)), abs=1e-5)
    assert guarantee(best.device, game, team) >= best.value - 1e-12


def places_of_numbers(entry, path=()):
    if isinstance(entry, dict | list):
        for key in entry if isinstance(entry, dict) else range(len(entry)):
            yield from places_of_numbers(entry[key], (*path, key))
    elif not isinstance(entry, str) or entry.lstrip("-")[:1].isdigit():
        yield path


@given(st.integers(0, 10**6), st.sampled_from([0, 256]), st.data())
@examples(25)
def test_whatever_is_accepted_after_one_number_has_changed_is_true(seed, few_plans, data):
    game = tricky_game(seed)
    values = {tuple(team): exact_value(game, team) for team in teams_of(game)}
    with mock.patch("efce_spiel.certificates.exact_game.FEW_PLANS", few_plans):
        content = team_equilibrium(game, data.draw(st.sampled_from(list(values)))).certify().content
    rng = random.Random(seed)
    refused = 0
    for *way, key in places_of_numbers(content):
        forged = holder = copy.deepcopy(content)
        for step in way:
            holder = holder[step]
        old = holder[key]
        if isinstance(old, bool):
            holder[key] = not old
        elif isinstance(old, int):
            holder[key] = old + rng.choice([-1, 1])
        else:
            holder[key] = str(Fraction(old) + rng.choice([-1, 1, Fraction(1, 10**30)]))
        try:
            checker.check(forged, reader_of(game))
        except checker.CertificateError:
            refused += 1
        else:
            assert Fraction(forged["claims"]["value"]) == values[tuple(forged["question"]["team"])]
        try:
            claims = checker.team_claims(reader_of(game)("strings", 2), forged)
        except (ValueError, LookupError):
            continue
        value = values[tuple(forged["question"]["team"])]
        assert Fraction(claims["value"]) <= value <= Fraction(claims["upper_bound"])
    assert refused >= 3


def matching(play):
    """The two win only if they agree with each other, and the third fails to guess how."""
    first, second, guess = (play.move(name, ["H", "T"]) for name in ("Ann", "Bo", "Cy"))
    wins = first == second != guess
    return wins, wins, -2 * wins


MATCHING = game_from_function(matching, ["Ann", "Bo", "Cy"])


def test_the_team_correlates_and_is_independent_of_its_opponent(tmp_path):
    best = team_equilibrium(MATCHING, ["Bo", "Ann"])
    assert (best.team, best.opponents, best.value) == (
        (0, 1),
        (2,),
        1,
    )  # Independent play gets 1/2.
    best.device.save(tmp_path / "team.efce")
    table = CorrelationDevice.load(tmp_path / "team.efce").joint_table().probabilities
    assert table.tolist() == [[[0.25, 0.25], [0, 0]], [[0, 0], [0.25, 0.25]]]
    text = str(best)
    assert "Ann, Bo" in text
    assert "efce" not in text + repr(best) + best._repr_html_()


def test_two_flows_side_by_side_have_the_outcomes_of_their_members(tmp_path):
    with mock.patch.object(devices, "FEW_PLANS", 0), METHODS["learning"]():
        best = team_equilibrium(KUHN, [0, 1], prove=False)
    best.device.save(tmp_path / "team.efce")
    for device in (
        pickle.loads(pickle.dumps(best.device)),
        CorrelationDevice.load(tmp_path / "team.efce"),
    ):
        assert device.holds_flow
        members = CorrelationDevice.from_blocks(device.tree, device.blocks())
        assert evaluate(members).values == pytest.approx(best.report.values)
        assert evaluate(device).values[:2].sum() == pytest.approx(-1 / 24, abs=1e-6)
    bots = Mediator(best.device, seed=0).bots()
    assert sum(pyspiel.evaluate_bots(KUHN.new_initial_state(), bots, 0)) == 0


def test_a_game_too_large_for_every_method_gets_a_plan_and_true_bounds():
    with METHODS["columns"](), mock.patch.object(columns, "_MAX_RELAXATION", 0):
        best = team_equilibrium(KUHN, [1, 2])
    assert (best.converged, best.optimal, best.stopped_by) == (False, False, "no progress")
    assert 0 < best.value <= 5 / 132 < best.upper_bound
    assert "NOT converged" in best.caveat
    certificate = best.certify()
    assert certificate.value == pytest.approx(best.value, abs=1e-9)


@pytest.mark.parametrize("budget", [{"max_seconds": 0}, {"max_steps": 0}])
def test_a_spent_budget_leaves_uniform_play(budget):
    best = team_equilibrium(KUHN, [1, 2], **budget)
    assert (best.converged, best.stopped_by, best.method) == (False, *budget, "uniform play")
    assert best.value < 5 / 132 < best.upper_bound


def test_uniform_play_is_in_the_history_when_it_is_the_answer():
    (point,) = team_equilibrium(load_game("matrix_rps"), [0]).history
    assert (point.method, point.accepted) == ("uniform play", True)


def test_a_certificate_lists_few_draws_for_a_flow_of_very_many():
    certificate = team_equilibrium(KUHN, [0, 1], max_steps=0).certify()
    assert certificate.is_large_flow
    plans = list(itertools.islice(certificate.iter_plans(), 2000))
    assert sum(plan.probability for plan in plans) == 1


def test_a_team_of_three_converges_without_waiting_for_the_relaxed_game():
    with mock.patch.object(columns, "_relaxed_chances") as relaxed:
        best = team_equilibrium(load_game("kuhn_poker(players=4)"), [1, 2, 3])
    assert (best.converged, best.method, relaxed.called) == (True, "column generation", False)


def test_a_small_program_that_floats_cannot_settle_is_proved_before_any_learning():
    rng = np.random.default_rng(9)
    payoffs = rng.integers(-5, 6, (3, 3, 3, 3, 3, 2))
    payoffs[rng.random(payoffs.shape) < 0.03] = 10**9

    def rules(play):
        types = [play.chance({0: 0.5, 1: 0.4999999, 2: 1e-7}) for _ in range(2)]
        moves = [play.move(player, range(3), sees) for player, sees in enumerate([*types, None])]
        return payoffs[(*types, *moves)][0], 0, 0

    assert team_equilibrium(game_from_function(rules, 3), [0, 1], max_steps=20).optimal


def test_ctrl_c_leaves_the_best_so_far():
    with (
        METHODS["learning"](),
        mock.patch.object(stages, "DoubleOracle", side_effect=KeyboardInterrupt),
        pytest.raises(KeyboardInterrupt) as caught,
    ):
        team_equilibrium(KUHN, [1, 2])
    best = caught.value.best
    assert (best.stopped_by, best.converged) == ("interrupt", False)
    assert 0 < best.value < 5 / 132 < best.upper_bound


def test_a_huge_constant_is_not_called_converged_in_floats():
    game = game_from_arrays(np.array([[2, -1], [-1, 1]]) + 10**13, np.zeros((2, 2)))
    assert team_equilibrium(game, 0, prove=False).stopped_by == "rounding"
    assert team_equilibrium(game, 0).certify().value == 10**13 + Fraction(1, 5)


@pytest.mark.parametrize("method", METHODS)
def test_a_game_that_pays_nothing_has_the_value_zero(method):
    with METHODS[method]():
        best = team_equilibrium(game_from_arrays(*np.zeros((3, 2, 2, 2))), [0, 2])
    assert (best.value, best.upper_bound, best.converged) == (0, 0, True)


@pytest.mark.parametrize(
    ("team", "message"),
    [
        ([], "empty"),
        ([0, 1, "Cy"], "every player"),
        ([3], "The players are 0 .Ann."),
        ("ann", "must list players"),
        ([0, "Ann"], "twice"),
    ],
)
def test_a_bad_team_is_refused(team, message):
    with pytest.raises(InvalidInputError, match=message):
        team_equilibrium(MATCHING, team)


def test_a_certificate_fits_no_other_game(tmp_path):
    team_equilibrium(load_game("matrix_rps"), [0]).certify().save(tmp_path / "proof.json")
    with pytest.raises(FileFormatError, match="not accepted"):
        verify(load_game("matrix_rpsw"), tmp_path / "proof.json")


def test_the_command_and_the_checker(tmp_path, capsys):
    game, proof = "kuhn_poker(players=3)", str(tmp_path / "proof.json")
    files = [f"--certificate={proof}", f"--output={tmp_path / 'team.efce'}"]
    assert main(["team", game, "--team=1,Player 2", *files, "--json"]) == 0
    document = json.loads(capsys.readouterr().out)
    assert (document["team"], document["optimal"], document["value"]) == ([1, 2], True, 5 / 132)
    assert main(["verify", game, proof]) == checker.main([game, proof]) == 0
    assert capsys.readouterr().out.count("5/132") == 3
    assert main(["team", game, "--team=1,2", "--max_seconds=0"]) == 3
    assert main(["team", game]) == main(["team", game, "--team=7"]) == 2

"""The figures of a report, against brute force, OpenSpiel and devices with known answers."""

import copy
import math
import pickle

import numpy as np
import pyspiel
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from open_spiel.python import policy as policies
from open_spiel.python.algorithms import expected_game_score, exploitability

from efce_spiel import ClassicEFCESolver, CorrelationDevice, EFCESolver, EFCESpielError, evaluate
from efce_spiel.errors import InvalidInputError
from tests.support import brute_force
from tests.support.examples import examples
from tests.support.games import Decision, Terminal, TreeGame, matrix_game, random_game

FIGURES = ("efce_gap", "efce_dist", "efcce_dist", "cce_dist")
KUHN = pyspiel.load_game("kuhn_poker")

seeds = st.integers(0, 2**32)
games = st.builds(random_game, seeds, players=st.integers(1, 4), chance=st.booleans())


def random_policy(enumeration, rng):
    """A dict policy that is pure at a random share of its infosets."""
    purity = rng.choice([0, 0.5, 1, 1])
    table = {}
    for key, (_, actions, _) in enumeration.infosets.items():
        mixed = rng.dirichlet(np.ones(len(actions)))
        chosen = rng.multinomial(1, mixed) if rng.random() < purity else mixed
        table[key] = dict(zip(actions, map(float, chosen), strict=True))
    return table


def random_device(game, seed, members):
    """The game's enumeration, and a device as the brute force takes it."""
    enumeration, rng = brute_force.Enumeration(game), np.random.default_rng(seed)
    weights = rng.dirichlet(np.ones(members)).tolist()
    return enumeration, [(weight, random_policy(enumeration, rng)) for weight in weights]


def report_of(game, members):
    return evaluate(CorrelationDevice.from_policies(game, members))


def assert_same_figures(report, expected):
    assert_allclose(report.values, expected.values, rtol=0, atol=1e-10)
    assert report.welfare == pytest.approx(sum(expected.values), abs=1e-10)
    for name in FIGURES:
        assert getattr(report, name) == pytest.approx(getattr(expected, name), abs=1e-10), name


def as_cpp_policy(table):
    return pyspiel.TabularPolicy({key: list(row.items()) for key, row in table.items()})


def as_python_policy(game, table):
    policy = policies.TabularPolicy(game)
    for key, row in table.items():
        policy.policy_for_key(key)[list(row)] = list(row.values())
    return policy


def on_cells(weights):
    """A device for a matrix game, from a weight for each (row, column)."""
    return [(w, {"row": {row: 1}, "column": {column: 1}}) for (row, column), w in weights.items()]


@examples(100)
@given(game=games, seed=seeds, members=st.sampled_from([2, 3, 5, 11, 20]))
def test_figures_equal_brute_force(game, seed, members):
    enumeration, device = random_device(game, seed, members)
    assert_same_figures(report_of(game, device), brute_force.incentives(enumeration, device))


def test_figures_equal_brute_force_on_kuhn_poker():
    enumeration, device = random_device(KUHN, seed=0, members=4)
    assert_same_figures(report_of(KUHN, device), brute_force.incentives(enumeration, device))


@pytest.mark.parametrize(
    "make_solver",
    [
        EFCESolver,
        lambda game: EFCESolver(game, alternating_updates=False, regret_matching="plus"),
        lambda game: ClassicEFCESolver(game, seed=0),
        lambda game: ClassicEFCESolver(game, sampled=False),
    ],
    ids=["default", "simultaneous", "sampled", "classic"],
)
@examples(8)
@given(game=games)
def test_a_solver_reports_the_incentives_of_its_device(make_solver, game):
    solver = make_solver(game)
    solver.run(19)
    device = solver.correlation_device()
    members = [
        (weight, {key: dict(row) for key, row in policy.policy_table().items()})
        for weight, policy in device.to_openspiel()
    ]
    expected = brute_force.incentives(brute_force.Enumeration(game), members)
    assert_same_figures(solver.report(), expected)
    assert_same_figures(evaluate(device), expected)
    assert solver.efce_gap() == pytest.approx(expected.efce_gap, abs=1e-10)


@pytest.mark.parametrize(
    "name", ["kuhn_poker", "kuhn_poker(players=3)", "sheriff(num_rounds=1)", "tiny_hanabi"]
)
def test_cce_dist_equals_openspiel(name):
    game = pyspiel.load_game(name)
    _, members = random_device(game, seed=1, members=4)
    device = CorrelationDevice.from_policies(game, members)
    direct = pyspiel.cce_dist(game, [(weight, as_cpp_policy(table)) for weight, table in members])
    report = evaluate(device)
    assert report.cce_dist == pytest.approx(direct.dist_value)
    assert_allclose(report.values, direct.on_policy_values, atol=1e-12)
    assert report.cce_dist == pytest.approx(
        pyspiel.cce_dist(game, device.to_openspiel()).dist_value
    )


def test_a_coarse_equilibrium_that_a_recommendation_gives_away():
    game = matrix_game([[1, 0], [0, 2], [-1, 1]], [[0, 0]] * 3)
    device = on_cells({(0, 0): 1 / 2, (1, 1): 1 / 4, (2, 1): 1 / 4})
    expected = brute_force.Incentives([1.25, 0], 1 / 4, 1 / 4, efcce_dist=0, cce_dist=0)
    report = report_of(game, device)
    assert brute_force.incentives(brute_force.Enumeration(game), device) == expected
    assert_same_figures(report, expected)
    worst = report.worst_trigger
    assert (worst.player, worst.infoset, worst.action) == (0, "row", 2)
    assert (worst.action_name, worst.continuation) == ("action 2", {"row": 1})


def test_a_late_recommendation_gives_away_what_an_early_one_hides():
    """Being sent to "late" tells the player that the coin shows 1, and action 1 then pays more."""

    def second_player(coin):
        late = Decision(1, "late", {0: Terminal([0, 1]), 1: Terminal([0, 2 if coin else -9])})
        return Decision(1, "early", {0: Terminal([0, 0 if coin else 5]), 1: late})

    game = TreeGame(Decision(0, "coin", {coin: second_player(coin) for coin in (0, 1)}), 2)
    device = [(0.5, {"coin": {coin: 1}, "early": {coin: 1}, "late": {0: 1}}) for coin in (0, 1)]
    expected = brute_force.Incentives([0, 3], 1 / 2, 1 / 2, efcce_dist=1 / 2, cce_dist=0)
    assert brute_force.incentives(brute_force.Enumeration(game), device) == expected
    assert_same_figures(report_of(game, device), expected)


def test_the_correlated_equilibrium_of_shapleys_game():
    game = matrix_game(np.eye(3), np.roll(np.eye(3), 1, axis=1))
    device = on_cells({(row, (row + shift) % 3): 1 / 6 for row in range(3) for shift in (0, 1)})
    assert_same_figures(report_of(game, device), brute_force.Incentives([0.5, 0.5], 0, 0, 0, 0))


@given(game=games, seed=seeds)
def test_with_one_member_every_distance_is_nash_conv(game, seed):
    _, [(_, table)] = random_device(game, seed, members=1)
    policy = as_python_policy(game, table)
    report = report_of(game, [(1, policy)])
    nash_conv = exploitability.nash_conv(game, policy)
    assert_allclose([report.efce_dist, report.efcce_dist, report.cce_dist], nash_conv, atol=1e-10)
    values = expected_game_score.policy_value(
        game.new_initial_state(), [policy] * game.num_players()
    )
    assert_allclose(report.values, values, atol=1e-10)


@given(seed=seeds, members=st.integers(1, 12))
def test_stronger_concepts_are_further_away(seed, members):
    game = random_game(seed, players=2, depth=6, max_sequences=60)
    report = report_of(game, random_device(game, seed, members)[1])
    assert 0 <= report.cce_dist <= report.efcce_dist + 1e-12
    assert report.efcce_dist <= report.efce_dist + 1e-12
    assert 0 <= report.efce_gap <= report.efce_dist + 1e-12


@examples(50)
@given(game=games, seed=seeds)
def test_the_worst_trigger_gains_the_gap(game, seed):
    enumeration, device = random_device(game, seed, members=3)
    report = report_of(game, device)
    if report.efce_gap < 1e-9:
        assert brute_force.incentives(enumeration, device).efce_gap < 1e-9
        return
    worst = report.worst_trigger
    told = brute_force.Recommendations(enumeration, device, worst.player)
    assert enumeration.infosets[worst.infoset].player == worst.player
    assert worst.action_name == f"action {worst.action}"
    assert all(enumeration.is_at_or_below(key, worst.infoset) for key in worst.continuation)
    assert any(c <= worst.continuation.items() for c in enumeration.continuations(worst.infoset))
    gain = told.gain(worst.infoset, [worst.action], worst.continuation.items())
    assert_allclose([worst.gain, gain], report.efce_gap, atol=1e-10)


class LookUp(policies.Policy):
    """A Python policy that is not tabular: it answers only when shown a state."""

    def __init__(self, table):
        super().__init__(KUHN, [0, 1])
        self._table = table

    def action_probabilities(self, state, player_id=None):
        return self._table[state.information_state_string()]


def split_by_player(table):
    owners = brute_force.Enumeration(KUHN).infosets
    return [{k: row for k, row in table.items() if owners[k].player == player} for player in (0, 1)]


POLICY_KINDS = {
    "dict": lambda table: table,
    "dict without zeros": lambda table: {
        key: {action: p for action, p in row.items() if p} for key, row in table.items()
    },
    "Python tabular": lambda table: as_python_policy(KUHN, table),
    "Python by state": LookUp,
    "C++": as_cpp_policy,
    "one for each player": split_by_player,
    "a different kind for each player": lambda table: [
        LookUp(split_by_player(table)[0]),
        as_cpp_policy(split_by_player(table)[1]),
    ],
}


@pytest.mark.parametrize("kind", POLICY_KINDS)
def test_every_kind_of_policy_is_accepted(kind):
    enumeration, device = random_device(KUHN, seed=2, members=3)
    converted = [(weight, POLICY_KINDS[kind](table)) for weight, table in device]
    assert_same_figures(report_of(KUHN, converted), brute_force.incentives(enumeration, device))


@pytest.mark.parametrize(
    "policy",
    [policies.UniformRandomPolicy(KUHN), pyspiel.UniformRandomPolicy(KUHN)],
    ids=["Python", "C++"],
)
def test_openspiels_uniform_policies_are_accepted(policy):
    assert report_of(KUHN, [(1, policy)]).efce_dist == pytest.approx(11 / 12)


def test_the_output_of_cfr_can_be_measured():
    cfr = pyspiel.CFRSolver(KUHN)
    for _ in range(20):
        cfr.evaluate_and_update_policy()
    policy = cfr.average_policy()
    assert report_of(KUHN, [(1, policy)]).efce_dist == pytest.approx(
        pyspiel.nash_conv(KUHN, policy)
    )


def test_weights_are_normalised_and_may_be_zero():
    enumeration, device = random_device(KUHN, seed=3, members=3)
    unused = (0, policies.UniformRandomPolicy(KUHN))
    inflated = [unused] + [(40 * weight, table) for weight, table in device]
    assert_same_figures(report_of(KUHN, inflated), brute_force.incentives(enumeration, device))


def uniform_table():
    return {key: {0: 0.5, 1: 0.5} for key in brute_force.Enumeration(KUHN).infosets}


def refusal(members):
    with pytest.raises(InvalidInputError) as caught:
        CorrelationDevice.from_policies(KUHN, members)
    assert isinstance(caught.value, EFCESpielError) and isinstance(caught.value, ValueError)
    return str(caught.value)


@pytest.mark.parametrize("weight", [-0.5, math.nan, math.inf, "half", None])
def test_a_bad_weight_is_refused(weight):
    assert "member 1" in refusal([(1, uniform_table()), (weight, uniform_table())])


@pytest.mark.parametrize("weights", [[], [0, 0]])
def test_a_device_needs_some_weight(weights):
    assert "weight" in refusal([(weight, uniform_table()) for weight in weights])


@pytest.mark.parametrize("policy", [None, 3, "uniform", [{}], [{}, {}, {}]])
def test_what_is_not_a_policy_is_refused(policy):
    assert "member 1" in refusal([(1, uniform_table()), (1, policy)])


@pytest.mark.parametrize("kind", ["dict", "Python by state", "C++", "one for each player"])
def test_a_missing_infoset_is_named(kind):
    table = uniform_table()
    del table["1pb"]
    message = refusal([(1, uniform_table()), (1, POLICY_KINDS[kind](table))])
    assert "member 1" in message and "1pb" in message


@pytest.mark.parametrize("kind", ["dict", "Python tabular", "Python by state", "C++"])
@pytest.mark.parametrize(
    "row", [{0: 0.5, 1: 0.4}, {0: 1.5, 1: -0.5}, {0: math.nan, 1: 1.0}, {0: 0.0, 1: 0.0}], ids=str
)
def test_bad_probabilities_are_named(kind, row):
    bad = POLICY_KINDS[kind](uniform_table() | {"2b": row})
    message = refusal([(1, uniform_table()), (1, uniform_table()), (1, bad)])
    assert "member 2" in message and "2b" in message


@pytest.mark.parametrize("row", [{0: 0.5, 7: 0.5}, {0: 0.5, 1: 0.5, 7: 0.5}], ids=str)
def test_an_illegal_action_is_named(row):
    message = refusal([(1, uniform_table() | {"2b": row})])
    assert "member 0" in message and "2b" in message


@examples(25)
@given(game=games, seed=seeds)
def test_each_players_figures_equal_brute_force(game, seed):
    enumeration, device = random_device(game, seed, members=3)
    figures = report_of(game, device).to_dict()
    for player in enumeration.players:
        told = brute_force.Recommendations(enumeration, device, player)
        for concept in ("efce", "efcce"):
            gains = told.trigger_gains(coarse=concept == "efcce")
            gap, distance = max([0, *gains.values()]), told.best_total(gains)
            assert figures[f"{concept}_gaps"][player] == pytest.approx(gap, abs=1e-10)
            assert figures[f"{concept}_dists"][player] == pytest.approx(distance, abs=1e-10)
        for name in ("cce_gaps", "cce_dists"):
            assert figures[name][player] == pytest.approx(told.best_gain_from_ignoring(), abs=1e-10)
    for concept in ("efce", "efcce", "cce"):
        assert figures[f"{concept}_gap"] == max(figures[f"{concept}_gaps"])
        assert figures[f"{concept}_dist"] == pytest.approx(sum(figures[f"{concept}_dists"]))


def test_a_huge_penalty_does_not_hide_the_worst_trigger():
    game = matrix_game([[0, 0], [-1e18, -1e18]], [[0, 1], [0, 0]])
    worst = report_of(game, on_cells({(0, 0): 1})).worst_trigger
    assert (worst.player, worst.action, worst.gain) == (1, 0, 1)


def test_a_report_cannot_be_changed_and_opens_from_an_older_pickle():
    report = report_of(KUHN, [(1, uniform_table())])
    for array in (report.values, report.efce_gaps, copy.deepcopy(report).efce_dists):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0
    del vars(report)["efce_gaps"], vars(report)["efce_dists"]
    older = pickle.loads(pickle.dumps(report))
    assert older.efce_dist == pytest.approx(11 / 12)
    assert older.to_dict()["efce_gaps"] == []


def test_a_report_from_before_cce_gap_shows_the_figures_that_it_has():
    report = report_of(KUHN, [(1, uniform_table())])
    for name in ("cce_gap", "cce_gaps", "cce_dists", "efcce_gaps", "efcce_dists"):
        del vars(report)[name]
    older = pickle.loads(pickle.dumps(report))
    for shown in (repr(older), older.describe(["one", "two"]), older._repr_html_()):
        assert shown.count("cce_gap") == shown.count("efcce_gap") > 0

"""Every game is solved correctly or refused with its cause."""

import math

import numpy as np
import pyspiel
import pytest
from hypothesis import given
from hypothesis import strategies as st
from open_spiel.python import policy
from open_spiel.python.algorithms import exploitability

from efce_spiel import (
    CorrelationDevice,
    EFCESolver,
    GameTree,
    ImperfectRecallError,
    InvalidInputError,
    UnsupportedGameError,
    evaluate,
    load_game,
)
from tests.support import brute_force
from tests.support.games import Chance, Decision, Terminal, TreeGame, biased_shapley, random_game
from tests.support.playing import after, as_dicts, count_nodes, expected_returns, figures
from tests.support.simultaneous import Round, SimultaneousGame, random_rounds

PERFECT = pyspiel.GameType.Information.PERFECT_INFORMATION


def choice(player, infoset, *payoffs):
    return Decision(player, infoset, dict(enumerate(map(Terminal, payoffs))))


def solved_values(game):
    result = EFCESolver(game).solve(target_dist=1e-6, max_iterations=5000)
    assert result.converged
    return result.report.values


AWKWARD = {
    "one player": (choice(0, "pick", [1], [3], [2]), [3]),
    "a player who never moves": (choice(1, "pick", [5, 1], [7, 2]), [7, 2]),
    "a terminal root": (Terminal([4, -1]), [4, -1]),
    "chance alone": (Chance([(0.25, Terminal([4, 0])), (0.75, Terminal([0, 4]))]), [1, 3]),
    "infosets of one action": (
        Decision(0, "wait", {3: Decision(1, "nod", {0: choice(0, "pick", [1, 0], [2, 5])})}),
        [2, 5],
    ),
    "chance of probability zero": (
        Chance([(0.0, choice(0, "never", [9], [-9])), (1.0, choice(0, "always", [1], [2]))]),
        [2],
    ),
    "the empty string as a key": (choice(0, "", [1], [2]), [2]),
    "hundreds of actions": (choice(0, "pick", *([float(a == 123)] for a in range(200))), [1]),
    "all payoffs zero": (choice(0, "pick", [0, 0], [0, 0]), [0, 0]),
    "all payoffs equal": (choice(0, "pick", [0.1, 7], [0.1, 7], [0.1, 7]), [0.1, 7]),
    "a large constant in every payoff": (choice(0, "pick", [1e6], [1e6 + 1]), [1e6 + 1]),
    "players that share a key": (
        Decision(0, "go", {0: choice(1, "go", [3, 1], [0, 0]), 1: Terminal([1, 0])}),
        [3, 1],
    ),
}


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_games_go_the_whole_way(name, tmp_path):
    root, values = AWKWARD[name]
    game = TreeGame(root, len(values))
    solver = EFCESolver(game)
    result = solver.solve(target_dist=1e-5, max_iterations=2000)
    assert result.converged
    assert result.report.values == pytest.approx(values, abs=1e-4)

    device = solver.correlation_device()
    for played in (solver.average_policy(), device.sample(0)):
        assert expected_returns(solver.game, played) == pytest.approx(values, abs=1e-4)
    assert sum(outcome.probability for outcome in device.outcomes()) == pytest.approx(1)
    solver.save(tmp_path / "solver")
    assert EFCESolver.load(tmp_path / "solver", game).report() == result.report


def test_rewards_on_the_way_add_up():
    # Up, two steps along the cliff and down, at a cost of one each.
    game = load_game("cliff_walking(width=3,height=2,horizon=5)")
    assert solved_values(game) == pytest.approx([-4], abs=1e-4)


def test_a_deep_game_needs_no_recursion():
    node = choice(0, "pick", [1], [2])
    for _ in range(3000):
        node = Chance([(1.0, node)])
    assert solved_values(TreeGame(node, 1)) == pytest.approx([2], abs=1e-4)


def test_declared_bounds_are_not_trusted():
    game = TreeGame(Terminal([0.0]), 1)
    game.root = Decision(0, "first", {0: choice(0, "second", [-50], [70])})
    tree = GameTree.from_game(game)
    assert (game.max_utility(), game.max_game_length()) == (0, 0)
    assert (tree.lowest_payoffs[0], tree.highest_payoffs[0], tree.depth) == (-50, 70, 2)


def test_strings_are_used_even_if_the_game_denies_having_them():
    game = TreeGame(choice(0, "pick", [1], [2]), 1, provides_information_state_string=False)
    assert GameTree.from_game(game).players[0].infosets == ["pick"]


@given(seed=st.integers(0, 10**6), players=st.integers(1, 3))
def test_the_walk_finds_what_a_recursion_finds(seed, players):
    game = random_game(seed, players)
    tree, enumeration = GameTree.from_game(game), brute_force.Enumeration(game)
    assert tree.num_nodes == count_nodes(game.new_initial_state())
    assert tree.num_terminals == len(enumeration.terminals)
    assert {
        key: (player, treeplex.actions[treeplex.sequences(infoset)].tolist())
        for player, treeplex in enumerate(tree.players)
        for infoset, key in enumerate(treeplex.infosets)
    } == {key: (player, actions) for key, (player, actions, _) in enumeration.infosets.items()}


@pytest.mark.parametrize(
    "name",
    [
        "catch(rows=4,columns=3)",
        "pig(winscore=2,horizon=3,diceoutcomes=3)",
        "goofspiel(num_cards=4,points_order=descending)",
        "goofspiel(num_cards=3,imp_info=True,points_order=descending)",
        "turn_based_simultaneous_game(game=goofspiel(num_cards=4,points_order=descending))",
        "repeated_game(stage_game=matrix_pd,num_repetitions=2)",
        "oshi_zumo(coins=3,size=1,horizon=2)",
        "matrix_bos",
    ],
)
def test_policies_play_in_the_solvers_game_and_in_the_original(name):
    game = load_game(name)
    solver = after(EFCESolver(game), 20)
    average = solver.average_policy()
    ours = evaluate(CorrelationDevice.from_policies(solver.tree, [(1, average)]))
    assert expected_returns(game, average) == pytest.approx(ours.values)
    assert expected_returns(solver.game, average) == pytest.approx(ours.values)
    assert exploitability.nash_conv(solver.game, average) == pytest.approx(ours.efce_dist)


def test_perfect_information_is_keyed_by_history_when_strings_forget():
    def ending(bonus):
        return choice(0, "last", [bonus], [1])

    root = Decision(0, "first", {0: ending(0), 1: ending(2)})
    assert GameTree.from_game(TreeGame(root, 1, PERFECT)).players[0].num_infosets == 3
    assert solved_values(TreeGame(root, 1, PERFECT)) == pytest.approx([2], abs=1e-4)


def test_history_keys_do_not_show_a_move_made_at_the_same_time():
    def pennies(then):
        return Round(["same"] * 2, {(a, b): then(a == b) for a in (0, 1) for b in (0, 1)})

    root = pennies(lambda one: pennies(lambda two: Terminal([one + two, 2 - one - two])))
    game = SimultaneousGame(root, 2, information=PERFECT)
    assert [player.num_infosets for player in GameTree.from_game(game).players] == [5, 5]
    assert solved_values(game) == pytest.approx([1, 1], abs=1e-4)  # A peek would give [0, 2].


@pytest.mark.parametrize("keys", ["own", "history", "memory"])
@pytest.mark.parametrize(("seed", "players"), [(0, 2), (1, 2), (2, 2), (7, 3), (8, 3)])
def test_simultaneous_games_with_idle_players(keys, seed, players):
    fields = {"information": PERFECT} if keys == "history" else {}
    game = random_rounds(seed, players, forgetful=keys != "own", **fields)
    solver = after(EFCESolver(GameTree.from_game(game, remember_past=keys == "memory")), 5)
    average = solver.average_policy()
    ours = evaluate(CorrelationDevice.from_policies(solver.tree, [(1, average)]))
    assert expected_returns(game, average) == pytest.approx(ours.values)
    assert exploitability.nash_conv(solver.game, average) == pytest.approx(ours.efce_dist)


@pytest.mark.parametrize("seed", range(6))
def test_remembering_the_past_gives_the_game_whose_strings_remember(seed):
    forgetful = GameTree.from_game(random_rounds(seed, forgetful=True), remember_past=True)
    reports = [after(EFCESolver(game), 30).report() for game in (forgetful, random_rounds(seed))]
    assert figures(reports[0]) == pytest.approx(figures(reports[1]), abs=1e-12)


FORGETS_ITS_MOVE = Decision(
    0, "first", {0: choice(0, "second", [1], [0]), 1: choice(0, "second", [0], [2])}
)
FORGETS_WHAT_IT_SAW = Chance(
    [
        (0.5, Decision(0, "heads", {0: choice(0, "second", [2], [0])})),
        (0.5, Decision(0, "tails", {0: choice(0, "second", [0], [2])})),
    ]
)
ABSENT_MINDED = Decision(0, "second", {0: Terminal([0]), 1: choice(0, "second", [2], [1])})


@pytest.mark.parametrize(
    ("root", "one", "other"),
    [
        (FORGETS_ITS_MOVE, "actions [0]", "actions [1]"),
        (FORGETS_WHAT_IT_SAW, "actions [0, 0]", "actions [1, 0]"),
        (ABSENT_MINDED, "the root", "actions [1]"),
    ],
)
def test_imperfect_recall_is_named_and_can_be_repaired(root, one, other):
    game = TreeGame(root, 1)
    with pytest.raises(ImperfectRecallError) as caught:
        EFCESolver(game)
    for part in ("Player 0", "'second'", one, other, "remember_past"):
        assert part in str(caught.value)

    solver = after(EFCESolver(GameTree.from_game(game, remember_past=True)), 500)
    assert expected_returns(game, solver.average_policy()) == pytest.approx([2], abs=1e-4)


def test_remembering_reveals_nothing_that_the_player_never_saw():
    def guess_twice(coin):
        second = choice(0, "second", [coin], [1 - coin])
        return Decision(0, "first", {0: second, 1: second})

    game = TreeGame(Chance([(0.5, guess_twice(0)), (0.5, guess_twice(1))]), 1)
    assert solved_values(GameTree.from_game(game, remember_past=True)) == pytest.approx([0.5])


def test_remembering_leaves_a_game_of_perfect_recall_alone():
    game = load_game("kuhn_poker")
    assert GameTree.from_game(game, remember_past=True).game is game


def test_openspiel_agrees_on_a_repaired_game():
    tree = GameTree.from_game(load_game("liars_dice_ir(dice_sides=3)"), remember_past=True)
    uniform = policy.UniformRandomPolicy(tree.game)
    ours = evaluate(CorrelationDevice.from_policies(tree, [(1, uniform)]))
    assert ours.efce_dist == pytest.approx(exploitability.nash_conv(tree.game, uniform))


def test_a_converted_game_agrees_with_brute_force():
    solver = after(EFCESolver(load_game("matrix_rpsw")), 7)
    enumeration = brute_force.Enumeration(solver.game)
    values, *distances = brute_force.incentives(enumeration, as_dicts(solver.correlation_device()))
    assert figures(solver.report()) == pytest.approx([*values, *distances])


END = Terminal([0])
BROKEN = {
    "offers no action": Decision(0, "a", {0: END, 1: Decision(0, "b", {})}),
    "offers no action at the root": Chance([]),
    r"has actions \[0\] at .* but \[0, 1\]": Chance(
        [(0.5, Decision(0, "a", {0: END})), (0.5, Decision(0, "a", {0: END, 1: END}))]
    ),
    r"sum 0\.9\)": Chance([(0.5, END), (0.4, END)]),
    r"probabilities \[1\.5, -0\.5\]": Chance([(1.5, END), (-0.5, END)]),
    r"probabilities \[1\.0, nan\]": Chance([(1.0, END), (math.nan, END)]),
    r"pays \[nan\] at history \['action 1'\]": choice(0, "a", [0], [math.nan]),
    r"pays \[-inf\]": choice(0, "a", [0], [-math.inf]),
    "one finite number for each": choice(0, "a", [0, 0]),
    "has player 3 move": Decision(0, "a", {0: choice(3, "b", [0])}),
}


@pytest.mark.parametrize("finding", BROKEN)
def test_a_broken_game_is_refused_with_the_place(finding):
    with pytest.raises(UnsupportedGameError, match=finding):
        EFCESolver(TreeGame(BROKEN[finding], 1))


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("negotiation", "samples its chance"),
        ("misere(game=negotiation)", "samples its chance"),
        ("mfg_crowd_modelling", "mean-field"),
        ("coin_game", "no infostate strings"),
        ("go_fish", "offers no action"),
    ],
)
def test_openspiels_unsuitable_games_are_refused_quietly(name, cause, capfd):
    with pytest.raises(UnsupportedGameError, match=cause):
        EFCESolver(load_game(name))
    assert capfd.readouterr().err == ""


def test_a_bug_in_a_games_strings_is_not_hidden():
    game = TreeGame(choice(0, "pick", [1], [2]), 1)
    del game.root.infoset
    with pytest.raises(UnsupportedGameError, match="has no attribute 'infoset'"):
        EFCESolver(game)


def test_the_repeated_ids_of_openspiels_reader_are_refused():
    text = 'EFG 2 R "" { "A" } ""\np "" 1 1 "" { "go" "go" } 0\nt "" 1 "" { 1 }\nt "" 2 "" { 2 }\n'
    with pytest.raises(UnsupportedGameError, match=r"repeats an action id.*efce_spiel\.load_game"):
        EFCESolver(pyspiel.load_efg_game(text))


def test_payoffs_are_refused_before_their_sums_can_overflow():
    with pytest.raises(UnsupportedGameError, match="Divide all payoffs"):
        EFCESolver(biased_shapley(1e300))
    large, plain = (
        after(EFCESolver(biased_shapley(scale), averaging_power=8), 3000).report()
        for scale in (2.0**660, 1)
    )
    assert np.ldexp(figures(large), -660) == pytest.approx(figures(plain), abs=1e-12)


def test_a_name_is_not_a_game():
    with pytest.raises(InvalidInputError, match="load_game"):
        EFCESolver("kuhn_poker")

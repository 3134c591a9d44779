"""`game_from_function`, against OpenSpiel's games and against Gambit files."""

import itertools
import pickle
import random
import runpy
from fractions import Fraction
from pathlib import Path

import numpy as np
import pyspiel
import pytest
from hypothesis import given
from hypothesis import strategies as st
from open_spiel.python.algorithms import cfr, exploitability

from efce_spiel import (
    CorrelationDevice,
    GameTooLargeError,
    GameTree,
    InvalidInputError,
    UnsupportedGameError,
    evaluate,
    game_from_function,
    load_game,
    optimal_efce,
)
from efce_spiel.sequence_form.strategies import random_profile
from tests.support.games import Chance, Terminal, random_game
from tests.support.playing import figures
from tests.support.tricky import with_inner_payoffs

PAPERS = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "papers_games.py"))


def random_report(game):
    tree = GameTree.from_game(game)
    rng = np.random.default_rng(0)
    members = [(rng.random(), random_profile(tree.forest, rng, 0.5)) for _ in range(3)]
    return figures(evaluate(CorrelationDevice.from_profiles(tree, members)))


@pytest.mark.parametrize(
    ("name", "sizes", "string"),
    [
        ("kuhn_poker", (2, 3), "kuhn_poker"),
        ("kuhn_poker", (3, 4), "kuhn_poker(players=3)"),
        ("leduc_poker", (2, 3), "leduc_poker(suit_isomorphism=True)"),
        ("liars_dice", (2, 3), "liars_dice(dice_sides=3)"),
    ],
)
def test_the_papers_games_have_the_reports_of_openspiels(name, sizes, string):
    assert random_report(PAPERS[name](*sizes)) == pytest.approx(random_report(load_game(string)))


@given(seed=st.integers(0, 10**6), players=st.integers(1, 3))
def test_random_rules_have_the_reports_of_the_same_gambit_file(seed, players, tmp_path_factory):
    game = random_game(seed, players)

    def rules(play):
        node = game.root
        while not isinstance(node, Terminal):
            if isinstance(node, Chance):
                chances = {number: chance for number, (chance, _) in enumerate(node.outcomes)}
                node = node.outcomes[play.chance(chances)][1]
            else:  # Only the last letter of an infoset's name is news to its player.
                node = node.children[play.move(node.player, node.children, sees=node.infoset[-1])]
        return node.payoffs

    written = with_inner_payoffs(game, tmp_path_factory.mktemp("rules") / "game.efg")
    assert random_report(game_from_function(rules, players)) == pytest.approx(
        random_report(written)
    )


def guessing(play):
    card = play.chance({("ace", 1): Fraction(1, 3), ("king", 2): Fraction(2, 3)})
    hint = play.move("Knower", [None, 0.5, [1, 2]], sees={"card": card})
    guess = play.move("Guesser", {"king", "ace"}, sees=hint)
    return {"Knower": Fraction(1, 7) * (guess == card[0]), "Guesser": guess == "ace"}


def test_values_are_shown_and_returned_as_they_were_written():
    game = game_from_function(guessing, ["Knower", "Guesser"])
    assert game.new_initial_state().child(1).child(2).child(0).moves == [("king", 2), [1, 2], "ace"]
    tree = GameTree.from_game(game)
    assert tree.players[0].infosets[0] == "Knower, sees {card: (ace, 1)}"
    assert tree.action_names(0, 0) == ["None", "0.5", "[1, 2]"]


def test_the_game_is_certified_saved_pickled_and_solved_by_openspiel(tmp_path):
    game = pickle.loads(pickle.dumps(game_from_function(guessing, ["Knower", "Guesser"])))
    best = optimal_efce(game, objective=lambda state: state.moves[0][1])
    assert best.certify().values == [Fraction(1, 21), 1]
    assert best.certify().value == Fraction(5, 3)
    best.device.save(tmp_path / "device")
    assert evaluate(CorrelationDevice.load(tmp_path / "device")) == best.report
    solver = cfr.CFRPlusSolver(game)
    for _ in range(100):
        solver.evaluate_and_update_policy()
    assert exploitability.nash_conv(game, solver.average_policy()) < 1e-3


@pytest.mark.parametrize(
    ("offer", "sees", "infosets"),
    [
        (lambda coin: ["a", "b"][:: 1 - 2 * coin], lambda coin: None, 1),
        (lambda coin: ["a", "b"], lambda coin: [0.0] if coin else (np.int64(0),), 1),
        (lambda coin: ["a", "b"], lambda coin: "0" if coin else 0, 2),
        (lambda coin: ["a", "b", "c"][coin:], lambda coin: None, 2),
    ],
    ids=["order tells nothing", "equal values", "values that look alike", "actions tell"],
)
def test_a_player_knows_just_what_it_sees_and_is_offered(offer, sees, infosets):
    def rules(play):
        coin = play.chance([0, 1])
        return play.move(0, offer(coin), sees(coin)) == "a"

    tree = GameTree.from_game(game_from_function(rules, 1))
    assert tree.players[0].num_infosets == infosets
    assert optimal_efce(tree).value == (0.5 if len(offer(1)) < len(offer(0)) else 1)


COUNTER = itertools.count()
DECK = list(range(1000))


def endless(play):
    while play.move(0, ["stop", "go"]) == "go":
        pass
    return 0, 0


@pytest.mark.parametrize(
    ("rest", "kind", "message"),
    [
        (lambda play: (random.random(), 0), UnsupportedGameError, "other payoffs"),
        (lambda play: [play.move(0, [1, 2], next(COUNTER))] * 2, UnsupportedGameError, "repeat"),
        (
            lambda play: [play.move(0, [0, -next(COUNTER) - 1])] * 2,
            UnsupportedGameError,
            "in place of",
        ),
        (lambda play: [DECK.pop(play.chance(DECK))] * 2, UnsupportedGameError, "in place of"),
        (lambda play: [play.move(0, [1], object())] * 2, UnsupportedGameError, "plain ones"),
        (lambda play: play.move("Carol", [1]), UnsupportedGameError, "no player 'Carol'"),
        (lambda play: play.move(2, [1]), UnsupportedGameError, "no player 2"),
        (lambda play: play.move(0, []), UnsupportedGameError, "nothing to choose"),
        (lambda play: play.move(0, "ab"), UnsupportedGameError, "Give a list"),
        (lambda play: play.move(0, [1, 1]), UnsupportedGameError, "repeat. Make each"),
        (lambda play: play.chance({1: 0.5, 2: 0.4}), UnsupportedGameError, "their sum is 0.9"),
        (lambda play: play.chance({1: 2, 2: -1}), UnsupportedGameError, "at least 0"),
        (lambda play: play.chance({1: "1"}), UnsupportedGameError, "must be numbers"),
        (lambda play: None, UnsupportedGameError, "Return 2 finite numbers"),
        (lambda play: (1, 2, 3), UnsupportedGameError, "Return 2 finite numbers"),
        (lambda play: (1, "2"), UnsupportedGameError, "Return 2 finite numbers"),
        (lambda play: (1, float("inf")), UnsupportedGameError, "Return 2 finite numbers"),
        (endless, GameTooLargeError, "Make sure that the game ends"),
        (lambda play: [play.chance(range(9)) for _ in range(20)][:2], GameTooLargeError, r"1e\+19"),
    ],
)
def test_a_mistake_is_shown_with_the_play_so_far(rest, kind, message):
    def rules(play):
        play.move("Bob", ["hello"])
        return rest(play)

    with pytest.raises(kind, match=f"{message}.*The play so far: Bob: hello"):
        game_from_function(rules, ["Alice", "Bob"], max_depth=100)


def test_an_exception_of_the_users_keeps_its_traceback():
    def rules(play):
        return 1 / play.chance([1, 0])

    with pytest.raises(ZeroDivisionError) as caught:
        game_from_function(rules, 1)
    assert caught.traceback[-1].name == "rules"
    assert caught.value.__notes__ == ["The play so far: chance: 0."]


@pytest.mark.parametrize("players", [0, "AB", ["A", "A"], [], None, 1.5])
def test_bad_players_are_refused(players):
    with pytest.raises(InvalidInputError, match="players"):
        game_from_function(guessing, players)


def test_the_error_for_ranks_points_to_the_example():
    with pytest.raises(UnsupportedGameError, match="papers_games"):
        load_game("kuhn_poker(ranks=6)")


def test_the_text_of_a_gambit_file_is_a_game():
    text = '\n# Chicken\nNFG 1 R "" { "A" "B" } { 2 2 }\n6 6 7 2 2 7 0 0'
    assert optimal_efce(load_game(text)).value == 10.5
    assert optimal_efce(load_game(pyspiel.get_kuhn_poker_efg_data()), [1, 0]).value == -1 / 18


def test_the_rules_may_change_what_they_are_handed():
    def rules(play):
        hand = play.chance([[1, 2], [2, 3]])
        hand.remove(play.move(0, hand, sees={"hand": hand}.values()))
        return np.where(hand == [3], 1.0, 0.0)

    tree = GameTree.from_game(game_from_function(rules, 1))
    assert (tree.num_terminals, tree.highest_payoffs.tolist()) == (4, [1])
    again = pickle.loads(pickle.dumps(tree))
    assert again.game.new_initial_state().child(1).child(0).moves == [[2, 3], 2]


def test_a_payoff_for_nobody_is_refused():
    with pytest.raises(UnsupportedGameError, match="Return 2 finite numbers"):
        game_from_function(lambda play: {0: 1, 1: 2, 2: 5}, 2)

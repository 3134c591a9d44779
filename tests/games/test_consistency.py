"""A game that is not what it says is refused, with the place where it shows."""

import itertools
import os
import pickle
import random
import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st
from open_spiel.python import policy
from open_spiel.python.algorithms import exploitability

from efce_spiel import EFCESolver, FileFormatError, GameTree, UnsupportedGameError, load_game
from efce_spiel.games.checking import consistency
from tests.support.doors import NOISY_KUHN, Doors, PerfectDoors
from tests.support.playing import after

pytestmark = pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")

EVERY_ENDING = list(itertools.product(range(3), repeat=3))


@pytest.mark.parametrize("remember_past", [False, True])
@pytest.mark.parametrize("stamp", ["address", "counter"])
def test_a_string_that_holds_more_than_knowledge_is_shown_twice(stamp, remember_past):
    counter = itertools.count()

    class Stamped(Doors):
        def string(self, state, player):
            number = id(state) if stamp == "address" else next(counter)
            return f"{super().string(state, player)} #{number}"

    with pytest.raises(UnsupportedGameError, match=r"two strings.* was '.*#\d+' and is now '.*#\d"):
        GameTree.from_game(Stamped(), remember_past=remember_past)


@given(st.sampled_from(EVERY_ENDING))
def test_one_unstable_payoff_in_a_small_game_is_found(ending):
    generator = random.Random(0)

    class Noisy(Doors):
        def pay(self, moves):
            return [generator.random(), 0.0] if tuple(moves) == ending else super().pay(moves)

    with pytest.raises(UnsupportedGameError, match="list of payoffs") as caught:
        GameTree.from_game(Noisy())
    assert f"actions {list(ending)}" in str(caught.value)


def test_chance_that_drifts_is_found():
    generator = random.Random(0)

    class Drifting(Doors):
        def odds(self):
            first = generator.random() / 2
            return [first, 0.5 - first, 0.5]

    with pytest.raises(UnsupportedGameError, match="probability of chance"):
        GameTree.from_game(Drifting())


def test_unstable_strings_do_no_harm_under_perfect_information():
    counter = itertools.count()

    class Counting(PerfectDoors):
        def string(self, state, player):
            return f"{state.moves} #{next(counter)}"

        def observation(self, state, player):
            return str(state.moves)

    tree = GameTree.from_game(Counting())
    assert tree.players[1].infosets[1] == "Player 1: after [0, 1]"


def test_replaying_a_large_game_takes_a_small_share_of_the_steps(monkeypatch):
    play = consistency.Replayer._play
    steps = []

    def counting_play(replayer, history):
        steps.append(len(history))
        return play(replayer, history)

    monkeypatch.setattr(consistency.Replayer, "_play", counting_play)
    tree = GameTree.from_game(load_game("kuhn_poker(players=4)"))
    assert 0.01 < sum(steps) / tree.num_nodes < 0.04


def test_noise_drawn_in_each_process_is_refused():
    with pytest.raises(UnsupportedGameError, match="workers=1"):
        GameTree.from_game(load_game(NOISY_KUHN), workers=2)


def test_noise_drawn_in_this_process_survives_files_and_pickles(tmp_path):
    solver = after(EFCESolver(load_game(NOISY_KUHN)), 20)
    solver.save(tmp_path / "solver")
    expected = exploitability.nash_conv(solver.game, policy.UniformRandomPolicy(solver.game))
    for copy in (EFCESolver.load(tmp_path / "solver"), pickle.loads(pickle.dumps(solver))):
        uniform = policy.UniformRandomPolicy(copy.game)
        assert exploitability.nash_conv(copy.game, uniform) == pytest.approx(expected)


def test_a_game_that_has_changed_is_not_pickled():
    game = Doors()
    tree = GameTree.from_game(game)
    game.prize = 5.0
    with pytest.raises(UnsupportedGameError, match="list of payoffs"):
        pickle.dumps(tree)


def test_a_pickle_from_a_process_with_other_strings_is_refused():
    script = (
        "import os, pickle, sys, efce_spiel\n"
        "from tests.support.doors import Doors\n"
        "class Local(Doors):\n"
        "    def string(self, state, player):\n"
        "        return Doors.string(self, state, player) + str(os.getpid())\n"
        "sys.stdout.buffer.write(pickle.dumps(efce_spiel.GameTree.from_game(Local())))\n"
    )
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    pickled = subprocess.check_output([sys.executable, "-c", script], env=environment)
    with pytest.raises(UnsupportedGameError, match=f"two strings.*{os.getpid()}"):
        pickle.loads(pickled)


def test_a_file_whose_game_now_pays_otherwise_is_refused(tmp_path, monkeypatch):
    game = load_game("python_kuhn_poker")
    EFCESolver(game).save(tmp_path / "solver")
    state_class = type(game.new_initial_state())
    returns = state_class.returns
    monkeypatch.setattr(state_class, "returns", lambda state: [2 * r for r in returns(state)])
    with pytest.raises(FileFormatError, match="list of payoffs"):
        EFCESolver.load(tmp_path / "solver")


def test_perfect_information_that_the_observations_deny():
    with pytest.raises(UnsupportedGameError, match=r"actions \[.*actions \[.*IMPERFECT"):
        GameTree.from_game(PerfectDoors())


def test_hangman_shows_its_secret_word():
    with pytest.raises(UnsupportedGameError, match="declares perfect information"):
        GameTree.from_game(load_game("python_hangman(max_num_incorrect_guesses=0)"))


def test_an_unseen_move_that_changes_nothing_is_no_alarm():
    class Indifferent(PerfectDoors):
        def pay(self, moves):
            return [float(moves[2]), 0.0]

    assert GameTree.from_game(Indifferent()).num_terminals == 27


def test_a_class_that_draws_is_refused_though_its_answers_seldom_differ():
    class Lucky(Doors):
        def pay(self, moves):
            return [float(moves == [2, 1, 0] and random.random() < 1e-9), 0.0]

    with pytest.raises(UnsupportedGameError, match=r"random numbers of its own.*chance nodes"):
        GameTree.from_game(Lucky())

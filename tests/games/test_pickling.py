"""Games and states can be copied and pickled, however they were written or wrapped."""

import copy
import pickle
import threading
import types

import numpy as np
import pyspiel
import pytest

from efce_spiel import EFCESolver, GameTree, evaluate, game_from_arrays, load_game, optimal_efce
from efce_spiel.games.histories import successors
from tests.support.doors import Doors, DoorsState
from tests.support.games import Decision, Terminal, TreeGame
from tests.support.saved_games import CHICKEN, FORGETFUL, from_text
from tests.support.simultaneous import random_rounds

SHARED_STRING = Decision(0, "go", {0: Decision(1, "go", {0: Terminal([1, 2])})})

TREES = {
    "wrapped": lambda: GameTree.from_game(load_game("catch(rows=3,columns=2)")),
    "wrapped file": lambda: GameTree.from_game(from_text(FORGETFUL), remember_past=True),
    "wrapped class": lambda: GameTree.from_game(TreeGame(SHARED_STRING, 2)),
    "converted file": lambda: GameTree.from_game(from_text(CHICKEN)),
    "converted class": lambda: GameTree.from_game(random_rounds(0)),
    "converted and wrapped": lambda: GameTree.from_game(
        random_rounds(0, forgetful=True), remember_past=True
    ),
    "repeated table": lambda: GameTree.from_game(
        load_game("repeated_game(num_repetitions=2)", {"stage_game": from_text(CHICKEN)})
    ),
    "registered": lambda: GameTree.from_game(load_game("matrix_rps")),
}


def through_pickle(value):
    return pickle.loads(pickle.dumps(value))


def play_out(state):
    """Takes the last action everywhere, and returns all that is seen on the way."""
    seen = []
    while actions := successors(state):
        seen.append(actions if state.is_chance_node() else state.information_state_string())
        state.apply_action(actions[-1])
    return seen, state.history(), state.returns()


@pytest.mark.parametrize("duplicate", [copy.deepcopy, through_pickle])
@pytest.mark.parametrize("name", TREES)
def test_the_solvers_game_and_its_states_are_duplicated(name, duplicate):
    game = TREES[name]().game
    assert play_out(duplicate(game).new_initial_state()) == play_out(game.new_initial_state())

    state = game.new_initial_state()
    state.apply_action(successors(state)[-1])
    from_twin = play_out(duplicate(state))
    assert len(state.history()) == 1
    assert from_twin == play_out(state)


def test_openspiels_own_games_are_pickled_as_before():
    GameTree.from_game(game_from_arrays([1, 2]))
    game = pyspiel.load_game("kuhn_poker(players=3)")
    assert b"efce_spiel" not in pickle.dumps(game)
    assert through_pickle(game) == game


class KeepsItself(Doors):
    def new_initial_state(self):
        state = DoorsState(self)
        state.game = self
        return state


class KeepsItselfDeeper(Doors):
    def new_initial_state(self):
        state = DoorsState(self)
        state.rules = types.SimpleNamespace(pay=self.pay)
        return state


@pytest.mark.parametrize("game_class", [Doors, KeepsItself, KeepsItselfDeeper])
def test_a_game_as_people_write_it_goes_the_whole_way(game_class, tmp_path, capfd):
    solver = EFCESolver(game_class())
    report = solver.solve().report
    np.testing.assert_allclose(report.values, [2 / 3, 1 / 3], atol=1e-6)
    assert solver.tree.action_names(1, 0) == ["0", "1", "2"]
    assert optimal_efce(solver.tree).value == pytest.approx(1)

    solver.save(tmp_path / "solver")
    for twin in (through_pickle(solver), EFCESolver.load(tmp_path / "solver", game_class())):
        device = twin.correlation_device()
        assert evaluate(device).values == pytest.approx(report.values)
        assert sum(outcome.probability for outcome in device.outcomes()) == pytest.approx(1)
    assert "OpenSpiel" not in capfd.readouterr().err


class HoldsALock(Doors):
    def __init__(self):
        super().__init__()
        self.lock = threading.Lock()

    def __getstate__(self):
        return {name: value for name, value in vars(self).items() if name != "lock"}


class RemakesItsLock(HoldsALock):
    def __getstate__(self):
        return [self.prize]

    def __setstate__(self, state):
        self.__init__()
        (self.prize,) = state


@pytest.mark.parametrize("game_class", [HoldsALock, RemakesItsLock])
def test_a_games_own_getstate_and_setstate_are_used(game_class):
    game = game_class()
    game.prize = 0.5
    twin = through_pickle(EFCESolver(game)).tree.original_game
    assert twin.prize == 0.5
    assert hasattr(twin, "lock") == (game_class is RemakesItsLock)

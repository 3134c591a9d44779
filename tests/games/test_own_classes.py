"""Chicken as a class in the styles that people write. Its best welfare is 10.5."""

import pickle

import numpy as np
import pyspiel
import pytest

from efce_spiel import (
    CorrelationDevice,
    GameTree,
    UnsupportedGameError,
    evaluate,
    game_from_function,
    load_game,
    optimal_efce,
)
from efce_spiel.games.sources.explicit_game import ExplicitState

Type = pyspiel.GameType
SEQUENTIAL, SIMULTANEOUS = Type.Dynamics.SEQUENTIAL, Type.Dynamics.SIMULTANEOUS


class Chicken(pyspiel.Game):
    def __init__(self, style, dynamics=SEQUENTIAL):
        kinds = (Type.ChanceMode.DETERMINISTIC, Type.Information.IMPERFECT_INFORMATION)
        payoffs = (Type.Utility.GENERAL_SUM, Type.RewardModel.TERMINAL)
        kind = Type("own", "own", dynamics, *kinds, *payoffs, 2, 2, True, False, False, False, {})
        super().__init__(kind, pyspiel.GameInfo(2, 0, 2, 0, 7, None, 2), {})
        self.style = style

    def new_initial_state(self):
        return self.style(self)


class Drivers(pyspiel.State):
    def __init__(self, game):
        super().__init__(game)
        self.dared = ()

    def is_terminal(self):
        return len(self.dared) == 2

    def current_player(self):
        return pyspiel.PlayerId.TERMINAL if self.is_terminal() else len(self.dared)

    def information_state_string(self, player):
        return str(player)

    def returns(self):
        return {(0, 0): [6, 6], (0, 1): [2, 7], (1, 0): [7, 2]}.get(self.dared, [0, 0])

    def _legal_actions(self, player):
        return np.arange(2)


class InTurn(Drivers):
    def _apply_action(self, action):
        self.dared += (action,)


class AtOnce(Drivers):
    def current_player(self):
        return pyspiel.PlayerId.TERMINAL if self.is_terminal() else pyspiel.PlayerId.SIMULTANEOUS

    def _apply_actions(self, actions):
        self.dared = tuple(actions)


@pytest.mark.parametrize("dynamics", [SEQUENTIAL, SIMULTANEOUS])
def test_a_simultaneous_move_needs_neither_an_observer_nor_a_declaration(dynamics, tmp_path):
    game = Chicken(AtOnce, dynamics)
    best = optimal_efce(game)
    assert (best.optimal, best.value) == (True, 10.5)
    assert not hasattr(game, "make_py_observer")
    best.device.save(tmp_path / "device")
    assert evaluate(CorrelationDevice.load(tmp_path / "device", game)) == best.report
    assert evaluate(pickle.loads(pickle.dumps(best.device))) == best.report


def test_openspiels_cached_tree_may_hold_a_simultaneous_game():
    assert optimal_efce(load_game("cached_tree(game=matrix_pd())")).value == 2


@pytest.mark.parametrize("name", [name for name in dir(pyspiel.State) if name[0] != "_"])
def test_any_name_may_be_shadowed_or_is_named_in_the_error(name):
    class Shadowing(InTurn):
        def __init__(self, game):
            super().__init__(game)
            setattr(self, name, [])

    try:
        best = optimal_efce(Chicken(Shadowing), objective=lambda state: sum(state.returns()))
    except UnsupportedGameError as error:
        assert f"attribute {name!r}" in str(error)
        assert name != "history"
    else:
        assert best.certify().value == 10.5


class OverridesApplying(Drivers):
    def apply_action(self, action):
        self.dared += (action,)


class ReturnsAnArray(InTurn):
    def legal_actions(self, player=None):
        return np.arange(2)


@pytest.mark.parametrize(
    ("style", "remedy"),
    [(OverridesApplying, "to _apply_action"), (ReturnsAnArray, "Return a list")],
)
def test_a_public_method_that_cannot_work_is_named(style, remedy):
    with pytest.raises(UnsupportedGameError, match=remedy):
        GameTree.from_game(Chicken(style))


def test_a_wide_chance_node_is_asked_for_its_outcomes_only_a_few_times(monkeypatch):
    def rules(play):
        return play.move(0, [0, 1], sees=play.chance(range(3000)))

    game = game_from_function(rules, 1)
    calls = []
    outcomes = ExplicitState.chance_outcomes
    monkeypatch.setattr(ExplicitState, "chance_outcomes", lambda s: calls.append(s) or outcomes(s))
    tree = GameTree.from_game(game)
    assert {tree.action_names(0, infoset)[1] for infoset in range(3000)} == {"1"}
    assert len(calls) < 20

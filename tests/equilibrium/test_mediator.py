"""Simulated play under a mediator bears the report out."""

import numpy as np
import pyspiel
import pytest
from open_spiel.python.algorithms.evaluate_bots import evaluate_bots

from efce_spiel import (
    CorrelationDevice,
    EFCESolver,
    GameTree,
    InvalidInputError,
    Mediator,
    evaluate,
    load_game,
)
from tests.support.games import Decision, Terminal, TreeGame, matrix_game, random_game
from tests.support.playing import after
from tests.support.simultaneous import random_rounds

EPISODES = 1500


def simulate(game, bots, episodes=EPISODES):
    rng = np.random.RandomState(0)
    return np.array([evaluate_bots(game.new_initial_state(), bots, rng) for _ in range(episodes)])


def margin(samples):
    """Four standard errors of the mean."""
    return 4 * samples.std(axis=0) / len(samples) ** 0.5 + 1e-12


def coordination_device():
    """Both play left, or both right. Separate draws would miss each other, and score 0."""
    game = matrix_game([[1, 0], [0, 3]], [[2, 0], [0, 1]])
    members = [(weight, {"row": {a: 1}, "column": {a: 1}}) for a, weight in enumerate([3, 1])]
    return CorrelationDevice.from_policies(game, members)


class Deviator(pyspiel.Bot):
    """Obeys until the trigger fires, and then plays its continuation."""

    def __init__(self, mediator, trigger):
        super().__init__()
        self.mediator, self.trigger = mediator, trigger

    def restart_at(self, state):
        self.has_fired = False

    def step(self, state):
        key, trigger = state.information_state_string(), self.trigger
        if not self.has_fired:
            action = self.mediator.recommend(state)
            self.has_fired = (key, action) == (trigger.infoset, trigger.action)
        return trigger.continuation[key] if self.has_fired else action


@pytest.mark.parametrize(
    "make_game",
    [
        lambda: load_game("kuhn_poker(players=3)"),
        lambda: load_game("goofspiel(num_cards=4,points_order=descending)"),
        lambda: GameTree.from_game(random_rounds(1, forgetful=True), remember_past=True),
    ],
    ids=["sequential", "simultaneous", "idle players"],
)
@pytest.mark.slow
def test_simulated_returns_match_the_values(make_game):
    solver = after(EFCESolver(make_game()), 5)
    bots = Mediator(solver.correlation_device(), seed=0).bots()
    returns = simulate(solver.tree.original_game, bots)
    assert (abs(returns.mean(axis=0) - solver.report().values) <= margin(returns)).all()


@pytest.mark.parametrize("name", ["kuhn_poker", "random"])
@pytest.mark.slow
def test_the_worst_trigger_gains_what_the_report_says(name):
    solver = after(EFCESolver(random_game(4) if name == "random" else load_game(name)), 2)
    trigger = solver.report().worst_trigger
    returns = []
    for deviates in (False, True):
        mediator = Mediator(solver.correlation_device(), seed=0)
        bots = mediator.bots()
        if deviates:
            bots[trigger.player] = Deviator(mediator, trigger)
        # The same plans and the same chance in both, so that only the deviation differs.
        states = (solver.game.new_initial_state() for _ in range(3000))
        returns.append(
            [
                evaluate_bots(state, bots, np.random.default_rng(episode))[trigger.player]
                for episode, state in enumerate(states)
            ]
        )
    gains = np.subtract(returns[1], returns[0])
    assert abs(gains.mean() - trigger.gain) <= margin(gains) < trigger.gain / 2


@pytest.mark.parametrize("runner", ["python", "c++"])
def test_bots_share_a_fresh_draw_in_each_episode(runner):
    device = coordination_device()
    bots = Mediator(device, seed=0).bots()
    if runner == "python":
        returns = simulate(device.game, bots)
    else:
        states = (device.game.new_initial_state() for _ in range(EPISODES))
        returns = np.array([pyspiel.evaluate_bots(state, bots, 0) for state in states])
    assert {tuple(row) for row in returns} == {(1, 2), (3, 1)}
    assert (abs(returns.mean(axis=0) - evaluate(device).values) <= margin(returns)).all()


def test_a_bot_among_strangers_gets_a_fresh_draw_too():
    device = coordination_device()
    bots = [pyspiel.make_uniform_random_bot(0, 0), Mediator(device, seed=0).bot(1)]
    assert {tuple(row) for row in simulate(device.game, bots, 100)} == {(0, 0), (1, 2), (3, 1)}


def test_a_seed_fixes_the_episodes():
    device = coordination_device()
    runs = [simulate(device.game, Mediator(device, seed).bots(), 50).tolist() for seed in (1, 1, 2)]
    assert runs[0] == runs[1] != runs[2]


def test_a_recommendation_stands_until_the_next_episode():
    device = after(EFCESolver(load_game("matrix_rps")), 1).correlation_device()  # Uniform, mixed.
    mediator, root = Mediator(device, seed=0), device.tree.original_game.new_initial_state()
    seen = set()
    for _ in range(30):
        mediator.new_episode()
        (action,) = {mediator.recommend(root, 1) for _ in range(5)}
        assert mediator.recommend(device.game.new_initial_state().child(0)) == action
        seen.add(action)
    assert seen == {0, 1, 2}


def test_a_player_that_departs_gets_no_more_but_the_others_do():
    def moves(past):
        if len(past) == 4:
            return Terminal([0, 0])
        player = len(past) % 2
        return Decision(player, f"{player} {past}", {a: moves((*past, a)) for a in (0, 1)})

    game = TreeGame(moves(()), 2)
    mediator = Mediator(after(EFCESolver(game), 1).correlation_device(), seed=0)
    state = game.new_initial_state()
    state.apply_action(1 - mediator.recommend(state))
    state.apply_action(mediator.recommend(state))
    assert mediator.recommend(state) is None
    with pytest.raises(InvalidInputError, match="has left its plan"):
        mediator.bot(0).step(state)
    assert mediator.recommend(state.child(0)) in (0, 1)


def test_a_player_is_told_nothing_out_of_turn():
    mediator = Mediator(after(EFCESolver(load_game("kuhn_poker")), 1).correlation_device())
    root = mediator.device.game.new_initial_state()
    dealt = root.child(0).child(1)
    for state, player, fault in [
        (root, None, "No single player"),
        (root, 0, "not to move"),
        (dealt, 1, "not to move"),
        (dealt.child(0).child(0), 0, "not to move"),
        (dealt, 2, "below 2"),
        (dealt, -1, "whole number"),
        (load_game("tic_tac_toe").new_initial_state(), 0, r"state of device\.game"),
        (0, dealt, r"pyspiel\.State"),
    ]:
        with pytest.raises(InvalidInputError, match=fault):
            mediator.recommend(state, player)


def test_bad_arguments_are_refused():
    with pytest.raises(InvalidInputError, match="correlation_device"):
        Mediator(EFCESolver(load_game("kuhn_poker")))
    with pytest.raises(InvalidInputError, match="generator"):
        Mediator(coordination_device(), seed="abc")
    with pytest.raises(InvalidInputError, match="below 2"):
        Mediator(coordination_device()).bot(2)

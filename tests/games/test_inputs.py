"""What people put into a game is read as they meant it, or is refused."""

import collections
import dataclasses
import enum
import functools
import itertools
import pickle
import random
import threading
import types
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pyspiel
import pytest

from efce_spiel import (
    CorrelationDevice,
    EFCESolver,
    FileFormatError,
    GameTooLargeError,
    GameTree,
    InvalidInputError,
    UnsupportedGameError,
    checker,
    game_from_arrays,
    game_from_function,
    load_game,
    optimal_efce,
)
from efce_spiel.games.saving.move_values import from_text, to_text
from efce_spiel.games.sources import arrays, rules

Side = enum.Enum("Side", "LEFT RIGHT")
Pair = collections.namedtuple("Pair", "first second")
GENERATOR = np.random.default_rng(0)


@dataclasses.dataclass
class Box:
    content: object


@dataclasses.dataclass(frozen=True)
class Sealed:
    content: object


class Plain:
    def __init__(self, content):
        self.content = content


class Equal(Plain):
    def __eq__(self, other):
        return self.content == other.content


class Hashed(Equal):
    def __hash__(self):
        return hash(self.content)


def long_array(middle):
    return np.insert(np.zeros(2000), 1000, middle)


def refilled(holder):
    def fill(content):
        holder.content = content
        return holder

    return fill


def count_infosets(show):
    """Chance picks one of four numbers, and the player is shown whether it is odd."""
    game = game_from_function(lambda play: play.move(0, [0, 1], show(play.chance(range(4)) % 2)), 1)
    return GameTree.from_game(game).players[0].num_infosets


@pytest.mark.parametrize(
    "show",
    [
        lambda bit: Box(long_array(bit)),
        lambda bit: Sealed(long_array(bit)),
        lambda bit: types.SimpleNamespace(cells=long_array(bit)),
        lambda bit: pd.Series(long_array(bit)),
        lambda bit: pd.DataFrame({"cells": long_array(bit)}),
        lambda bit: pd.Series([1], index=[bit]),
        lambda bit: float("nan") if bit else 0,
        lambda bit: {1: 2} if bit else {(1, 2)},
        lambda bit: collections.deque([bit]),
        Equal,
        refilled(Box(0)),
        refilled(Hashed(0)),
        [object(), Plain(0)].__getitem__,
        [Sealed(object()), Sealed(object())].__getitem__,
        [Side.LEFT, Side].__getitem__,
        [len, lambda: 0].__getitem__,
    ],
)
def test_objects_are_told_apart_by_value(show):
    assert count_infosets(show) == 2


@pytest.mark.parametrize(
    "show",
    [Plain, refilled(Plain(0)), lambda bit: Equal(long_array(bit)), lambda bit: (b for b in [bit])],
)
def test_objects_that_cannot_be_compared_are_refused(show):
    with pytest.raises(UnsupportedGameError, match="plain"):
        count_infosets(show)


def test_a_sentinel_in_an_action_stays_itself():
    win = object()
    game = game_from_function(lambda play: play.move(0, [[win], [0]])[0] is win, 1)
    assert optimal_efce(game).device.outcomes()[0].moves == [[win]]


@pytest.mark.parametrize(
    "rare_luck",
    [
        lambda play: play.move(0, range(99)) == 70 and random.random() < 1e-9,
        lambda play: play.move(0, range(99)) == 70 and np.random.rand() < 1e-9,
        lambda play: play.move(0, range(99)) == 70 and GENERATOR.random() < 1e-9,
        lambda play: play.move(0, range(9)) < 3 and np.random.default_rng().random() < 0.5,
    ],
)
def test_rules_that_draw_are_refused(rare_luck):
    with pytest.raises(UnsupportedGameError, match=r"play\.chance"):
        game_from_function(rare_luck, 1)


def test_draws_that_repeat_are_no_randomness():
    def seeded(action):
        np.random.seed(action)
        return np.random.rand()

    for pay in (seeded, functools.cache(lambda action: random.random())):
        game = game_from_function(lambda play, pay=pay: pay(play.move(0, range(3))), 1)
        assert game.max_utility() == max(map(pay, range(3)))


def test_the_draws_of_another_thread_are_no_alarm():
    done = threading.Event()

    def draw():
        while not done.wait(0.001):
            random.random()

    thread = threading.Thread(target=draw)
    thread.start()
    try:
        assert game_from_function(lambda play: play.move(0, range(3000)), 1).max_utility() == 2999
    finally:
        done.set()
        thread.join()


@pytest.mark.parametrize(
    ("chances", "is_rounded"),
    [
        ("0.14 " * 7, True),
        ("0.03 0.06 0.08 0.11 0.14 0.17 0.14 0.11 0.08 0.06 0.03", True),
        ("0.15 0.25 0.14 0.45", False),
        ("0.1 0.15 0.15 0.15 0.18 0.25", False),
        ("0.125 " * 7 + "0.121", False),
    ],
)
def test_the_reader_and_the_checker_tell_a_slip_from_rounding(chances, is_rounded):
    spellings = chances.split()
    assert checker._is_rounded(list(map(Fraction, spellings)), spellings) == is_rounded
    moves = " ".join(f'"" {chance}' for chance in spellings)
    text = f'EFG 2 R "" {{ "A" }} c "" 1 "" {{ {moves} }} 0' + ' t "" 0' * len(spellings)
    if is_rounded:
        assert GameTree.from_game(load_game(text)).num_terminals == len(spellings)
    else:
        with pytest.raises(FileFormatError, match="sum to 1"):
            load_game(text)


def test_a_series_is_a_prior_or_payoffs_by_name():
    def weather(play):
        is_wet = play.chance(pd.Series({"dry": 0.75, "wet": 0.25})) == "wet"
        return pd.Series({"B": 8 * is_wet, "A": 1})

    game = game_from_function(weather, ["A", "B"])
    assert optimal_efce(game, pd.Series({"B": 10, "A": 1})).value == 21
    assert optimal_efce(game, at_least=pd.Series({1: 2, 0: None})).value == 3
    with pytest.raises(UnsupportedGameError, match="by the names"):
        game_from_function(weather, ["A", "C"])


def test_frames_are_aligned_by_their_labels():
    row = pd.DataFrame([[1, 2, 3], [4, 5, 6]], index=["up", "down"], columns=[0.5, 1.5, 2.5])
    shuffled = row.iloc[::-1, [2, 0, 1]]
    game = game_from_arrays(row, -shuffled)
    assert np.array_equal(game.player_utilities(1), -row)
    (outcome,) = CorrelationDevice.from_table(game, shuffled == 4).outcomes()
    assert (outcome.moves, outcome.returns) == (["down", 0.5], (4, -4))
    with pytest.raises(InvalidInputError, match=r"player 1: the labels \['side', 'down'\]"):
        game_from_arrays(row, row.rename({"up": "side"}))


VALUES = [
    *(None, True, 2**70, 0.1, float("inf"), "1", "\ud800", Fraction(1, 3), Decimal("0.30")),
    *((1, [2]), {3}, frozenset({4}), {(5,): "five"}, np.float32(6), np.str_("x"), np.eye(2)),
]


def loaded(game, path):
    EFCESolver(game).save(path)
    return EFCESolver.load(path).tree


@pytest.mark.parametrize("source", ["rules", "arrays", "converted", "repeated"])
def test_moves_are_the_users_values_after_saving(source, tmp_path):
    game = game_from_arrays(np.zeros(len(VALUES)), action_names=[VALUES])
    if source == "rules":
        game = game_from_function(lambda play: [play.move(0, VALUES), 0][1], 1)
    elif source == "converted":
        game = pyspiel.convert_to_turn_based(game)
    elif source == "repeated":
        game = load_game("repeated_game", {"stage_game": game, "num_repetitions": 1})
    tree = GameTree.from_game(game)
    for each in (tree, loaded(game, tmp_path / "saved"), pickle.loads(pickle.dumps(tree))):
        seen = []

        def note(state, seen=seen):
            seen += state.moves
            return isinstance(state, pyspiel.State) and state.is_terminal()

        assert optimal_efce(each, objective=note).value == 1
        assert repr(seen) == repr(VALUES)


def test_the_moves_of_a_repeated_game_are_positions_by_round():
    stage = game_from_arrays([[0, 0], [1, 1]], [[1, 0], [1, 0]])
    twice = load_game("repeated_game", {"stage_game": stage, "num_repetitions": 2})
    (outcome,) = optimal_efce(twice).device.outcomes()
    assert outcome.moves == [1, 0, 1, 0]
    assert len(outcome) == 4


@pytest.mark.parametrize("value", [Side.LEFT, Pair(1, 2), [Sealed(1)]])
def test_a_move_that_no_file_holds_asks_for_the_game(value, tmp_path):
    game = game_from_function(lambda play: play.move(0, [value, 0]) == value, 1)
    tree = loaded(game, tmp_path / "saved")
    with pytest.raises(InvalidInputError, match="game="):
        optimal_efce(tree, objective=lambda state: state.moves == [value])
    assert optimal_efce(tree).device.outcomes()[0].returns == (1,)
    tree = EFCESolver.load(tmp_path / "saved", game=game).tree
    assert optimal_efce(tree).device.outcomes()[0].moves == [value]


def test_a_saved_value_cannot_name_any_dtype():
    with pytest.raises(ValueError, match="O"):
        from_text(to_text(np.int8(1)).replace("i1", "O"))


def exits(play):
    for _ in range(9):
        play.chance(range(12))
        if play.move(0, [False, True]):
            break
    return 0


@pytest.mark.parametrize(
    "huge",
    [
        exits,
        lambda play: play.move(0, range(10**30)),
        lambda play: play.chance(itertools.count()),
        lambda play: play.move(0, range(3000)) + play.move(0, range(3000)),
    ],
)
def test_rules_that_would_not_fit_in_memory_are_refused(huge, monkeypatch):
    monkeypatch.setattr(rules, "available_bytes", lambda: 2**28)
    with pytest.raises(GameTooLargeError, match="more memory"):
        game_from_function(huge, 1)


def test_arrays_that_would_not_fit_in_memory_are_refused(monkeypatch):
    monkeypatch.setattr(arrays, "available_bytes", lambda: 2**32)
    for table in (np.broadcast_to(0.0, (10**4, 10**4)), [[0] * 10**4] * 10**4):
        with pytest.raises(GameTooLargeError, match="200,000,000 payoffs"):
            game_from_arrays(table, table)


def test_a_game_has_a_name():
    assert GameTree.from_game(game_from_function(lambda play: 0, 1)).name == "untitled game"
    assert GameTree.from_game(game_from_function(lambda play: 0, 1, name="Nil")).name == "Nil"
    assert GameTree.from_game(game_from_arrays([1], name="One")).name == "One"
    with pytest.raises(InvalidInputError, match="name must be text"):
        game_from_arrays([1], name=1)

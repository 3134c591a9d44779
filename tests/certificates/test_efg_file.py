"""A game that `save_game` has written is the same game, to `load_game` and to the checker."""

import re
from fractions import Fraction

import pyspiel
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from efce_spiel import (
    GameTree,
    InvalidInputError,
    checker,
    game_from_arrays,
    game_from_function,
    load_game,
    optimal_efce,
    save_game,
    verify,
)
from efce_spiel.games.keys import Keying
from tests.support.examples import examples
from tests.support.games import Decision, Terminal, TreeGame, random_game
from tests.support.tricky import tricky_game


def assert_same_theorem(game, folder):
    path, proof = folder / "game.efg", folder / "proof.json"
    save_game(game, path)
    certificate = optimal_efce(game).certify()
    certificate.save(proof)
    assert checker.main([str(path), str(proof)]) == 0
    assert verify(load_game(path), proof).values == certificate.values
    again = optimal_efce(load_game(path)).certify()
    assert certificate.is_proof
    assert again.is_proof
    assert again.value == certificate.value


@examples(25)
@given(seed=st.integers(0, 10**6), make=st.sampled_from([random_game, tricky_game]))
def test_a_random_game_keeps_its_theorem(tmp_path_factory, seed, make):
    assert_same_theorem(make(seed), tmp_path_factory.mktemp("saved"))


@pytest.mark.parametrize("name", ["kuhn_poker", "matrix_shapleys_game", "sheriff(num_rounds=1)"])
def test_openspiels_games(tmp_path, name):
    assert_same_theorem(load_game(name), tmp_path)


@pytest.mark.parametrize(
    ("information", "keying"),
    [("PERFECT_INFORMATION", Keying.HISTORY), ("IMPERFECT_INFORMATION", Keying.MEMORY)],
)
def test_games_with_keys_of_ours(tmp_path, information, keying):
    def again(payoff):
        return Decision(0, "again", {2: Terminal([payoff, 1]), 5: Terminal([2, payoff])})

    root = Decision(0, "first", {0: again(1), 3: again(3)})
    game = TreeGame(root, 2, getattr(pyspiel.GameType.Information, information))
    tree = GameTree.from_game(game, remember_past=True)
    assert tree.keying is keying
    assert_same_theorem(tree, tmp_path)


def test_numbers_are_written_as_they_were_meant(tmp_path):
    def rules(play):
        play.chance({"rain": 1 / 3, "sun": 1 - 1 / 3})
        return [0.1 + 0.2, Fraction(10**30 + 1, 7)]

    save_game(game_from_function(rules, 2), tmp_path / "game.efg")
    text = (tmp_path / "game.efg").read_text()
    assert '{ "rain" 1/3 "sun" 2/3 }' in text
    assert f"{{ 3/10, {Fraction(10**30 + 1, 7)} }}" in text


@examples(100)
@given(name=st.text(st.sampled_from('\\" \r\nu0é') | st.characters(codec="utf-8")))
@example(name="Chance")
def test_names_survive_in_a_form_that_gambit_takes(tmp_path_factory, name):
    path = tmp_path_factory.mktemp("saved") / "game.efg"
    player = name if name.strip() else "Ann"
    game = game_from_arrays([1, 2, 3], player_names=[player], action_names=[[name, name, ""]])
    save_game(game, path)
    tree, read = GameTree.from_game(game), GameTree.from_game(load_game(path))
    assert read.player_names == [player]
    assert read.action_names(0, 0) == [name, name, ""]
    assert read.players[0].infosets == tree.players[0].infosets
    for label in re.findall(r'"((?:\\.|[^"\\])*)"', path.read_text("ascii")):
        assert label.isprintable()
        assert label == " ".join(label.split()) != "Chance"
        assert not label.endswith("\\")


def test_escapes_are_plain_text_in_anybody_elses_file():
    assert load_game(r'EFG 2 R "" { "\nu" } t "" 0').player_names == [r"\nu"]


def test_only_a_misleading_suffix_is_refused(tmp_path):
    game = load_game("matrix_rps")
    with pytest.raises(InvalidInputError, match=r"end in \.efg"):
        save_game(game, tmp_path / "game.NFG")
    save_game(game, tmp_path / "game.txt")
    assert [path.name for path in tmp_path.iterdir()] == ["game.txt"]

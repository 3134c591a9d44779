"""`load_game`: game strings as people type them, and paths."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyspiel
import pytest

from efce_spiel import (
    FileFormatError,
    GameTooLargeError,
    InvalidInputError,
    UnsupportedGameError,
    load_game,
)
from efce_spiel.games.quiet import quiet_openspiel

# OpenSpiel's own reader gives both actions one id.
REPEATED_LABELS = (
    'EFG 2 R "" { "A" }\np "" 1 1 "" { "go" "go" } 0\nt "" 1 "" { 1 }\nt "" 2 "" { 2 }'
)


@pytest.mark.parametrize(
    ("typed", "strict"),
    [
        ("kuhn_poker", "kuhn_poker"),
        ("kuhn_poker()", "kuhn_poker"),
        (" kuhn_poker ( players = 3, ) ", "kuhn_poker(players=3)"),
        ("kuhn_poker(players=3.0)", "kuhn_poker(players=3)"),
        ("sheriff(item_value=5)", "sheriff(item_value=5.0)"),
        ("sheriff(item_value=2e-1)", "sheriff(item_value=0.2)"),
        ("goofspiel(num_turns=-1)", "goofspiel(num_turns=-1)"),
        ("goofspiel(imp_info=true)", "goofspiel(imp_info=True)"),
        ("goofspiel(points_order='descending')", "goofspiel(points_order=descending)"),
        (
            "misere(game=sheriff(item_value=5, num_rounds=1))",
            "misere(game=sheriff(item_value=5.0,num_rounds=1))",
        ),
        (
            "battleship(ship_sizes=[1;2], ship_values=[1;1])",
            "battleship(ship_sizes=[1;2],ship_values=[1;1])",
        ),
    ],
)
def test_loose_strings_give_the_game_of_the_strict_ones(typed, strict):
    assert str(load_game(typed)) == str(pyspiel.load_game(strict))


def test_a_text_parameter_may_look_like_a_number():
    game = load_game("start_at(game=tic_tac_toe,history=4)")
    assert 4 not in game.new_initial_state().legal_actions()


def test_games_in_python_are_found_without_an_import():
    code = "import efce_spiel; print(efce_spiel.load_game('python_kuhn_poker').num_players())"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "2\n"


@pytest.mark.parametrize(
    ("typed", "advice"),
    [
        ("khun_poker", "Did you mean kuhn_poker"),
        ("Leduc", "Did you mean leduc_poker"),
        ("", "registered_names"),
        ("misere(game=gofspiel)", "Did you mean goofspiel"),
        ("kuhn_poker(player=3)", "Did you mean players"),
        ("kuhn_poker(zzz=3)", "It takes: players"),
        ("kuhn_poker(players=2.5)", "must be a whole number"),
        ("kuhn_poker(players=nan)", "must be a whole number"),
        ("kuhn_poker(players=1e12)", "must be a whole number"),
        ("havannah(board_size=-1)", "board_size of havannah must be at least 0"),
        ("first_sealed_auction(players=0)", "must be at least 1"),
        ("sheriff(item_value=five)", "must be a number"),
        ("goofspiel(imp_info=maybe)", "must be True or False"),
        ("kuhn_poker(players=3", "name\\(key=value"),
        ("kuhn_poker(3)", "name\\(key=value"),
        ("kuhn_poker(players=2,players=3)", "each key once"),
        ("kuhn_poker(players=1)", "Check its parameters"),
        ("repeated_game", "Missing parameter"),
        ("misere(game=efg_game(filename=a))", "Pass the file's path"),
    ],
)
def test_a_mistake_gets_one_line_of_advice(typed, advice, capfd):
    with pytest.raises(UnsupportedGameError, match=advice) as caught:
        load_game(typed)
    assert "\n" not in str(caught.value)
    assert capfd.readouterr().err == ""


def test_loads_that_overlap_in_two_threads_give_stderr_back(capfd):
    first, second = quiet_openspiel(), quiet_openspiel()
    first.__enter__()
    second.__enter__()
    first.__exit__(None, None, None)
    os.write(2, b"held, ")
    assert capfd.readouterr().err == ""
    second.__exit__(None, None, None)
    os.write(2, b"shown")
    assert capfd.readouterr().err == "held, shown"


def test_only_openspiels_exception_is_kept_off_stderr(capfd):
    with ThreadPoolExecutor(1) as other_thread, quiet_openspiel():
        other_thread.submit(os.write, 2, b"before, ").result()
        with pytest.raises(pyspiel.SpielError), quiet_openspiel():
            pyspiel.load_game("kuhn_poker(players=1)")
        other_thread.submit(os.write, 2, b"after").result()
    assert capfd.readouterr().err == "before, after"


@pytest.mark.parametrize(
    ("name", "key", "given", "written"),
    [
        ("battleship(ship_values=[1])", "ship_sizes", [1], "[1]"),
        ("battleship(ship_values=[1])", "ship_sizes", 2, "[2]"),
        ("battleship(ship_values=[1, 2.5])", "ship_sizes", np.array([1.0, 2.0]), "[1;2]"),
        ("battleship(ship_sizes=[1;2])", "ship_values", (1.0, 2.5), "[1.0;2.5]"),
        ("nim", "pile_sizes", range(1, 4), "1;2;3"),
        ("nim", "pile_sizes", "[1, 2]", "1;2"),
        ("nim", "pile_sizes", "1;2", "1;2"),
        (
            "lewis_signaling(num_states=2,num_messages=2)",
            "payoffs",
            [[1, 0], [0, 0.5]],
            "1,0,0,0.5",
        ),
        ("start_at(game=tic_tac_toe)", "history", [4, 0], "4;0"),
        ("markov_soccer", "grid", [".OB.", ".AO."], ".OB.\n.AO."),
    ],
)
def test_a_list_is_written_as_the_game_reads_it(name, key, given, written):
    assert load_game(name, {key: given}).get_parameters()[key] == written


@pytest.mark.parametrize("given", [[1, None], [[1], [2, 3]], {1, 2}, {"a": 1}])
def test_what_is_no_list_of_numbers_is_refused(given):
    with pytest.raises(UnsupportedGameError, match="must be a list of numbers"):
        load_game("nim", {"pile_sizes": given})


@pytest.mark.parametrize("name", ["game.efg", "GAME.EFG", "a (1), b=2.efg", "no_extension"])
def test_a_path_may_be_text_or_a_path(name, tmp_path):
    (tmp_path / name).write_text(REPEATED_LABELS)
    for path in (tmp_path / name, str(tmp_path / name)):
        assert load_game(path).new_initial_state().child(1).returns() == [2]


def test_openspiels_string_for_a_file_goes_through_our_reader(tmp_path):
    (tmp_path / "game.efg").write_text(REPEATED_LABELS)
    game = load_game(f"efg_game(filename={tmp_path / 'game.efg'})")
    assert game.new_initial_state().legal_actions() == [0, 1]


def test_a_file_does_not_hide_a_game_of_its_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "kuhn_poker").write_text("notes")
    assert load_game("kuhn_poker").get_type().short_name == "kuhn_poker"


def test_a_missing_file_is_not_taken_for_a_misspelt_game(tmp_path):
    with pytest.raises(FileFormatError, match="No such file"):
        load_game(str(tmp_path / "absent.nfg"))


@pytest.mark.parametrize("form", ["{}", "efg_game(filename={})"])
def test_the_limit_on_a_files_size_can_be_moved(form, tmp_path):
    (tmp_path / "game.efg").write_text(REPEATED_LABELS)
    source, size = form.format(tmp_path / "game.efg"), (tmp_path / "game.efg").stat().st_size
    with pytest.raises(GameTooLargeError, match=r"max_bytes in efce_spiel\.load_game"):
        load_game(source, max_bytes=size - 1)
    assert load_game(source, max_bytes=size).num_players() == 1


@pytest.mark.parametrize("source", [None, 3, pyspiel.load_game("kuhn_poker")])
def test_anything_else_is_refused(source):
    with pytest.raises(InvalidInputError, match="game string or a path"):
        load_game(source)


@pytest.mark.parametrize(
    ("name", "parameters", "strict"),
    [
        ("kuhn_poker", {}, "kuhn_poker"),
        ("kuhn_poker", {"players": np.int64(3)}, "kuhn_poker(players=3)"),
        ("sheriff(max_items=1)", {"item_value": 5}, "sheriff(item_value=5.0,max_items=1)"),
        ("goofspiel", {"imp_info": np.True_}, "goofspiel(imp_info=True)"),
        ("misere", {"game": "kuhn_poker(players=3)"}, "misere(game=kuhn_poker(players=3))"),
        (
            "misere",
            {"game": {"name": "nim", "pile_sizes": "1;2"}},
            "misere(game=nim(pile_sizes=1;2))",
        ),
        ("misere", {"game": pyspiel.load_game("kuhn_poker")}, "misere(game=kuhn_poker(players=2))"),
    ],
)
def test_parameters_may_come_as_a_dict(name, parameters, strict):
    assert str(load_game(name, parameters)) == str(pyspiel.load_game(strict))


def test_a_float_parameter_keeps_all_its_digits():
    game = load_game("sheriff", {"item_value": 1 / 3})
    assert game.get_parameters()["item_value"] == 1 / 3


@pytest.mark.parametrize(
    ("name", "parameters", "advice"),
    [
        ("kuhn_poker", {"player": 3}, "Did you mean players"),
        ("kuhn_poker", {"players": True}, "must be a whole number"),
        ("kuhn_poker", {"players": None}, "must be a whole number"),
        ("kuhn_poker(players=2)", {"players": 3}, "Drop one"),
        ("kuhn_poker", 3, "must be a dict"),
        ("goofspiel", {"points_order": [1, 2]}, "must be text"),
        ("misere", {"game": {"players": 3}}, 'a dict with a "name"'),
        ("game.efg", {"players": 3}, "takes no parameters"),
    ],
)
def test_a_mistake_in_a_dict_gets_advice(name, parameters, advice):
    with pytest.raises((UnsupportedGameError, InvalidInputError), match=advice):
        load_game(name, parameters)

"""`repeated_game` takes a table of the user's as its stage game."""

import numpy as np
import pyspiel
import pytest

from efce_spiel import EFCESolver, GameTree, UnsupportedGameError, game_from_arrays, load_game

ROW = np.array([[6, 2], [7, 0]])
TABLE = 'NFG 1 R "" { "A" "B" } { { "x" "x" } { "" "" } } ""\n6 6 7 2 2 7 0 0\n'
TREE = 'EFG 2 R "" { "A" }\nt "" 1 "" { 1 }'

STAGES = {
    "arrays": lambda path: game_from_arrays(ROW, ROW.T),
    "repeated names": lambda path: game_from_arrays(ROW, ROW.T, action_names=[["x", "x"]] * 2),
    "path": lambda path: path,
    "text": str,
    "nfg_game": lambda path: f"nfg_game(filename={path})",
    "namesake": lambda path: pyspiel.create_matrix_game(
        "matrix_pd", "", ["a", "b"], ["a", "b"], ROW.tolist(), ROW.T.tolist()
    ),
}


@pytest.fixture
def path(tmp_path):
    (tmp_path / "stage.nfg").write_text(TABLE)
    return tmp_path / "stage.nfg"


@pytest.mark.parametrize("stage", STAGES)
def test_the_table_is_played_twice_with_all_moves_seen(stage, path):
    game = load_game("repeated_game", {"stage_game": STAGES[stage](path), "num_repetitions": 2})
    state = game.new_initial_state()
    state.apply_actions([1, 0])
    state.apply_actions([0, 0])
    assert state.returns() == [13, 8]
    assert [player.num_infosets for player in GameTree.from_game(game).players] == [5, 5]


def test_a_saved_solver_needs_the_file_no_more(path, tmp_path):
    solver = EFCESolver(load_game(f"repeated_game(stage_game={path}, num_repetitions=2)"))
    solver.run(5)
    solver.save(tmp_path / "solver")
    path.unlink()
    assert EFCESolver.load(tmp_path / "solver").efce_gap() == solver.efce_gap()


def test_one_of_openspiels_own_tables_keeps_its_name():
    game = load_game("repeated_game(num_repetitions=2)", {"stage_game": load_game("matrix_pd")})
    assert "stage_game=matrix_pd" in str(game)


@pytest.mark.parametrize(
    ("name", "text", "advice"),
    [
        ("repeated_game", TABLE, "needs num_repetitions"),
        ("repeated_game(num_repetitions=-1)", TABLE, "at least 1"),
        ("repeated_game(repetitions=2)", TABLE, "Did you mean num_repetitions"),
        ("repeated_game(num_repetitions=2)", TREE, "is a tree"),
    ],
)
def test_a_mistake_gets_advice(name, text, advice, path):
    path.write_text(text)
    with pytest.raises(UnsupportedGameError, match=advice):
        load_game(name, {"stage_game": path})


def test_other_wrappers_say_what_they_take():
    with pytest.raises(UnsupportedGameError, match="Only repeated_game"):
        load_game("zerosum", {"game": game_from_arrays(ROW, ROW.T)})

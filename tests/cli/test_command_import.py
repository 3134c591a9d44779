"""--import, which runs a user's own Python file so that it can register a game."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from tests.cli.test_command import COMMAND, ENVIRONMENT, run  # noqa: F401

# ruff: noqa: F811
GAME_FILE = """
from pathlib import Path

import pyspiel
from prizes import PRIZES

Path("ran").touch()
print("Loading the game.")
Type = pyspiel.GameType
TYPE = Type(
    "sharing", "Sharing", Type.Dynamics.SEQUENTIAL, Type.ChanceMode.DETERMINISTIC,
    Type.Information.PERFECT_INFORMATION, Type.Utility.GENERAL_SUM, Type.RewardModel.TERMINAL,
    2, 2, True, False, False, False, {},
)


class State(pyspiel.State):
    def current_player(self):
        return pyspiel.PlayerId.TERMINAL if self.is_terminal() else len(self.history())

    def _legal_actions(self, player):
        return [0, 1]

    def _apply_action(self, action):
        pass

    def _action_to_string(self, player, action):
        return str(action)

    def is_terminal(self):
        return len(self.history()) == 2

    def returns(self):
        return PRIZES.get(tuple(self.history()), [0.0, 0.0])


class Observer:
    tensor, dict = None, {}

    def set_from(self, state, player):
        pass

    def string_from(self, state, player):
        return str(state.history())


class Sharing(pyspiel.Game):
    def __init__(self, parameters=None):
        super().__init__(TYPE, pyspiel.GameInfo(2, 0, 2, 0.0, 5.0, None, 2), parameters or {})

    def new_initial_state(self):
        return State(self)

    def make_py_observer(self, kind=None, parameters=None):
        return Observer()


pyspiel.register_game(TYPE, Sharing)

if __name__ == "__main__":
    raise RuntimeError("This block is for scripts.")
"""


def in_new_process(*arguments):
    """A game stays registered for the life of a process, so these tests cannot share ours."""
    return subprocess.run([*COMMAND, *arguments], env=ENVIRONMENT, capture_output=True, text=True)


@pytest.mark.slow
def test_an_imported_game_is_solved_saved_and_read_again(run):
    Path("mine").mkdir()
    Path("mine/random.py").write_text(GAME_FILE)  # Named as one of Python's own modules is.
    Path("mine/prizes.py").write_text("PRIZES = {(0, 0): [1.0, 4.0], (1, 1): [5.0, 3.0]}")
    flags = ["--import=mine/random.py", "--json"]
    solved = in_new_process("solve", "sharing", "--workers=2", "--output=d.efce", *flags)
    values = json.loads(solved.stdout)["report"]["values"]
    assert values == pytest.approx([5, 3], abs=1e-3)

    Path("ran").unlink()
    assert "--import" in run.refusal("evaluate", "d.efce")
    assert not Path("ran").exists()

    evaluated = in_new_process("evaluate", "d.efce", *flags)
    assert json.loads(evaluated.stdout)["report"]["values"] == pytest.approx(values)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (b"x = 1\nx / 0\n", "at line 2 with ZeroDivisionError"),
        (b"import absent_module", "No module named 'absent_module'"),
        (b"\ndef f(:\n", "line 2"),
        (b"\xff\x00", "failed with"),
        (b"import sys\nsys.exit(0)", "tried to end the program at line 2"),
    ],
)
def test_a_file_that_fails_gets_one_message(run, monkeypatch, source, message):
    monkeypatch.setattr(sys, "path", sys.path.copy())
    Path("mine.py").write_bytes(source)
    assert message in run.refusal("info", "kuhn_poker", "--import=mine.py")


def test_every_file_is_run_in_order(run, monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path.copy())
    for name in "ab":
        Path(f"{name}.py").write_text(f"print({name!r})")
    finished = run("info", "kuhn_poker", "--import=b.py", "--import=a.py", "--json")
    assert (finished.code, finished.errors) == (0, ["b", "a"])


def test_a_game_that_needs_the_flag_points_to_it(run):
    Path("mine.py").write_text("")
    assert "--import=FILE" in run.refusal("info", "mine.py")
    assert "--import=FILE" in run.refusal("info", "my_game(size=2)")
    assert "--import" not in run.refusal("info", "kuhn_poker(size=2)")


def test_the_file_must_exist_and_is_never_overwritten(run):
    assert "Cannot read --import=mine.py" in run.refusal("info", "kuhn_poker", "--import=mine.py")
    Path("mine.py").write_text("")
    flags = ["--import=mine.py", "--output=./mine.py"]
    assert "would overwrite --import" in run.refusal("solve", "kuhn_poker", *flags)

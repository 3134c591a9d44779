"""Under `pythonw`, in a service or after `2>&-`, there is nowhere to draw a bar or to print."""

import json
import os
import subprocess
import sys

import pytest

from efce_spiel import EFCESolver, GameTree, find_efce, load_game, optimal_efce
from efce_spiel.cli.main import main
from tests.cli.test_command import COMMAND, ENVIRONMENT


@pytest.mark.parametrize("progress", [None, True])
def test_the_library_needs_no_streams(progress, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", None)
        patch.setattr(sys, "stderr", None)
        tree = GameTree.from_game(load_game("matrix_bos"), progress=progress)
        assert EFCESolver(tree).solve(target_gap=1e-3, progress=progress).converged
        assert find_efce(tree, progress=progress).converged
        assert optimal_efce(tree, progress=progress).optimal


def test_the_command_needs_no_streams(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", None)
        patch.setattr(sys, "stderr", None)
        assert [main(["solve", name]) for name in ("kuhn_poker", "nothing")] == [0, 2]


@pytest.mark.posix
def test_the_command_runs_with_its_error_stream_closed():
    command = [*COMMAND, "optimize", "matrix_bos", "--json"]
    output = subprocess.check_output(command, env=ENVIRONMENT, preexec_fn=lambda: os.close(2))
    assert json.loads(output)["optimal"]

"""A saved file takes its own game, and no game whose payoffs differ by more than rounding."""

import contextlib
from unittest import mock

import numpy as np
import pytest

from efce_spiel import (
    CorrelationDevice,
    EFCESolver,
    FileFormatError,
    GameTree,
    UnsupportedGameError,
    game_from_arrays,
)
from tests.support.doors import PerfectDoors
from tests.support.tables import always_diagrams


def tree_of(payoffs, form):
    with always_diagrams(8) if form == "diagram" else contextlib.nullcontext():
        return GameTree.from_game(game_from_arrays(*payoffs))


@pytest.mark.parametrize("saved_form", ["table", "diagram"])
@pytest.mark.parametrize("given_form", ["table", "diagram"])
def test_a_penalty_hides_no_change(tmp_path, saved_form, given_form):
    payoffs = np.random.default_rng(0).integers(1, 9, (3, 3, 3, 3)) / 10
    payoffs[:, 0, 0, 0] = -1e15
    payoffs[:, 2, 2, 2] = 0
    tree = tree_of(payoffs, saved_form)
    uniform = [np.array([1, 1 / 3, 1 / 3, 1 / 3])] * 3
    path = tmp_path / "device"
    CorrelationDevice.from_policies(tree, [(1, uniform)]).save(path)

    for same in [payoffs, np.nextafter(payoffs, 9)]:
        given = tree_of(same, given_form)
        assert CorrelationDevice.load(path, game=given).tree is given
    for place, change in [((0, 0, 0, 1), 3), ((0, 0, 0, 0), 3), ((1, 2, 2, 2), 1e-6)]:
        changed = payoffs.copy()
        changed[place] += change
        with pytest.raises(FileFormatError, match="other payoffs"):
            CorrelationDevice.load(path, game=tree_of(changed, given_form))


def test_a_file_of_a_game_that_is_now_refused_for_hiding_information_opens(tmp_path):
    with mock.patch("efce_spiel.adapter.game_tree.check_nothing_is_hidden"):  # As releases did.
        solver = EFCESolver(PerfectDoors())
    solver.run(3)
    solver.save(tmp_path / "solver")
    with pytest.raises(UnsupportedGameError, match="declares perfect information"):
        GameTree.from_game(PerfectDoors())
    loaded = EFCESolver.load(tmp_path / "solver", game=PerfectDoors())
    assert loaded.report().efce_dist == solver.report().efce_dist

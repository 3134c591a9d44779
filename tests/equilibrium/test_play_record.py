"""A record of play, against brute force and against the device with the same members."""

import copy
import math
import pickle

import numpy as np
import pytest
from hypothesis import given

from efce_spiel import InvalidInputError
from efce_spiel.equilibrium.play_record import PlayRecord
from tests.equilibrium.test_incentives import (
    KUHN,
    assert_same_figures,
    games,
    random_device,
    report_of,
    seeds,
    uniform_table,
)
from tests.support import brute_force
from tests.support.examples import examples
from tests.support.games import Terminal, TreeGame


def as_row(tree, table):
    rows = [table[key] for player in tree.players for key in player.infosets]
    return [row[action] for row in rows for action in sorted(row)]


@examples(20)
@given(game=games, seed=seeds)
def test_both_ways_of_adding_equal_brute_force(game, seed):
    enumeration, members = random_device(game, seed, members=11)
    record = PlayRecord(game)
    for weight, table in members[:5]:
        record.add(weight, table)
        record.report()  # A look in between must change nothing.
    weights, tables = zip(*members[5:], strict=True)
    record.add_arrays(weights, [as_row(record.tree, table) for table in tables])
    assert len(record) == 11
    assert_same_figures(record.report(), brute_force.incentives(enumeration, members))


@pytest.mark.parametrize(
    "weights", [[1e308] * 12, [5e-324] * 12, [1e-300, 1.0, 1e300, 2e300, 0.0], 3.0 ** np.arange(20)]
)
def test_only_the_ratios_of_the_weights_matter(weights):
    _, members = random_device(KUHN, seed=0, members=len(weights))
    record = PlayRecord(KUHN)
    scaled = []
    for weight, (_, table) in zip(weights, members, strict=True):
        record.add(weight, table)
        scaled.append((weight / max(weights), table))
    assert_same_figures(record.report(), report_of(KUHN, scaled))


def test_its_size_does_not_grow():
    record = PlayRecord(KUHN)
    sizes = []
    for _ in range(3):
        first_action = np.random.default_rng(0).random((4096, 12, 1))
        rows = np.concatenate([first_action, 1 - first_action], axis=2).reshape(4096, 24)
        record.add_arrays(np.ones(4096), rows)
        sizes.append(len(pickle.dumps(record)))
    assert len(record) == 3 * 4096
    assert len(set(sizes)) == 1


@pytest.mark.parametrize("clone", [copy.copy, lambda record: pickle.loads(pickle.dumps(record))])
def test_a_copy_carries_on_by_itself(clone):
    _, members = random_device(KUHN, seed=1, members=12)
    record = PlayRecord(KUHN)
    for member in members[:11]:
        record.add(*member)
    other = clone(record)
    other.add(*members[11])
    assert_same_figures(record.report(), report_of(KUHN, members[:11]))
    assert_same_figures(other.report(), report_of(KUHN, members))


@pytest.mark.parametrize(
    ("method", "arguments", "words"),
    [
        ("add", (-1, uniform_table()), "weight"),
        ("add", (math.inf, uniform_table()), "weight"),
        ("add", (1, {}), "no entry"),
        ("add_arrays", ([math.nan], [[0.5] * 24]), "weights"),
        ("add_arrays", ([1], [[0.5] * 23]), r"shape \(1, 24\)"),
        ("add_arrays", ([1], "text"), "array of numbers"),
        ("add_arrays", ([1, 1], [[0.5] * 24, [1.5, -0.5] * 12]), "row 1, at infoset '0'"),
        ("add_arrays", ([1], [[0.5] * 23 + [math.nan]]), "sum to 1"),
    ],
)
def test_bad_input_changes_nothing(method, arguments, words):
    record = PlayRecord(KUHN)
    record.add(1, uniform_table())
    before = record.report()
    with pytest.raises(InvalidInputError, match=words):
        getattr(record, method)(*arguments)
    assert len(record) == 1
    assert record.report() == before


def test_an_empty_record_has_no_report():
    record = PlayRecord(KUHN)
    record.add(0, uniform_table())
    with pytest.raises(InvalidInputError, match="empty"):
        record.report()


def test_a_game_without_moves():
    record = PlayRecord(TreeGame(Terminal([1, 2]), 2))
    record.add_arrays([1], [[]])
    assert record.report().values.tolist() == [1, 2]

"""Exact numbers reach the checker as they were given, from every source of games."""

import copy
import dataclasses
import pickle
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import gmpy2
import numpy as np
import pyspiel
import pytest
from hypothesis import given
from hypothesis import strategies as st

from efce_spiel import (
    CorrelationDevice,
    EFCESolver,
    FileFormatError,
    GameTooLargeError,
    GameTree,
    checker,
    game_from_arrays,
    game_from_function,
    load_game,
)
from efce_spiel.certificates.game_nodes import nodes_of, version_1_fractions
from efce_spiel.games.keys import Keying
from efce_spiel.games.sources.exact_numbers import as_given
from tests.support.damage import damaged_copies, pack, unpack
from tests.support.playing import after
from tests.support.saved_games import LONG, LONG_TABLE, long_rules, saved_games

DATA = Path(__file__).parents[1] / "data"
THIRD = Fraction(1, 3)
NUMBERS = [
    (10**17 + 1, 10**17 + 1),
    (True, 1),
    (np.True_, 1),
    (np.int64(2**62 + 1), 2**62 + 1),
    (np.uint64(2**64 - 1), 2**64 - 1),
    (1 - Fraction(1, 10**18), Fraction(10**18 - 1, 10**18)),
    (Fraction(np.int64(2**62 + 1), np.int64(3)), Fraction(2**62 + 1, 3)),
    (Fraction(0.1), Fraction(3602879701896397, 2**55)),
    (Decimal("0.1000000000000000000000000000001"), Fraction(10**30 + 1, 10**31)),
    (Decimal("1e-400"), Fraction(1, 10**400)),
    (gmpy2.mpz(10**30 + 1), 10**30 + 1),
    (gmpy2.mpq(19**9, 20**9), LONG),
    (0.1, 0.1),
    (np.float32(0.25), 0.25),
    (Decimal("1e-999999999"), 0),
]


def spelled(numbers):
    """Unlike `==`, this tells a float from a fraction, and NumPy's integers from Python's."""
    return [
        (each, type(each), None if isinstance(each, float) else type(each.numerator))
        for each in numbers
    ]


def numbers_in(tree):
    nodes = nodes_of(tree, checker.Reading())
    return [number for node in nodes for number in (*node.chances, *node.payoffs)]


def trees_of(game, folder):
    """The game's tree, and what becomes of it on each way to another process."""
    solver = after(EFCESolver(game), 1)
    solver.save(folder / "solver")
    loaded = EFCESolver.load(folder / "solver")
    loaded.correlation_device().save(folder / "device")
    yield solver.tree
    yield loaded.tree
    yield CorrelationDevice.load(folder / "device").tree
    yield pickle.loads(pickle.dumps(solver)).tree


def assert_keeps(game, expected, folder):
    copied = GameTree.from_game(pickle.loads(pickle.dumps(game)))
    for tree in (copied, *trees_of(game, folder)):
        assert spelled(numbers_in(tree)) == spelled(expected)


@pytest.mark.parametrize(("number", "exact"), NUMBERS, ids=str)
def test_rules_and_arrays_keep_each_kind_of_number(number, exact, tmp_path):
    def rules(play):
        return [[number, 0.5][play.move(0, range(2))]]

    for game in (game_from_function(rules, 1), game_from_arrays([number, 0.5])):
        assert_keeps(game, [exact, 0.5], tmp_path)


def test_as_given_opens_an_array_of_one_number_and_refuses_text():
    assert spelled([as_given(np.array(2**62 + 1))]) == spelled([2**62 + 1])
    with pytest.raises(TypeError, match="not a real number"):
        as_given("1")


def test_an_array_of_large_integers_stays_exact_beside_one_of_floats(tmp_path):
    game = game_from_arrays([[0.5, 1.5], [2.5, 3.5]], np.array([[1, 2], [3, 4]]) + 2**60)
    expected = [0.5, 2**60 + 1, 1.5, 2**60 + 2, 2.5, 2**60 + 3, 3.5, 2**60 + 4]
    assert_keeps(game, expected, tmp_path)


def test_floats_and_small_integers_need_nothing_kept():
    assert game_from_function(lambda play: [play.move(0, [1, 0.1, 2**53])], 1).exact == {}


@pytest.mark.parametrize(
    ("outcomes", "chances"),
    [
        (["a", "b", "a"], [2 * THIRD, THIRD]),
        ({"a": LONG, "b": 1 - LONG}, [LONG, 1 - LONG]),
        ({"a": Decimal("0.3333333"), "b": Decimal("0.6666666")}, [THIRD, 2 * THIRD]),
        ({"a": THIRD, "b": 2 / 3}, [THIRD, 2 / 3]),
    ],
)
def test_chances_from_rules(outcomes, chances, tmp_path):
    game = game_from_function(lambda play: [play.chance(outcomes) == "a"], 1)
    assert_keeps(game, [*chances, 1, 0], tmp_path)


def test_a_tree_in_a_file_has_exact_decimals_and_sums(tmp_path):
    game = load_game(
        f"""EFG 2 R "" {{ "A" }} c "" 1 "" {{ "" 0.33 "" 0.33 "" 0.33 }} 1 "" {{ {LONG} }}
        t "" 2 "" {{ 0.1 }} t "" 3 "" {{ 10000000000000001 }} t "" 4 "" {{ -1e-3/7 }}"""
    )
    paid = [LONG + Fraction(1, 10), LONG + 10**16 + 1, LONG - Fraction(1, 7000)]
    assert_keeps(game, [THIRD] * 3 + paid, tmp_path)


@pytest.mark.parametrize(
    "payoffs",
    [
        "10000000000000001 0.1 0 0 1/3 2 10000000000000001 0.1",
        '{ { "" 1/3 2 } { "" 10000000000000001 0.1 } } 2 0 1 2',
    ],
)
def test_a_table_in_a_file_is_exact(payoffs, tmp_path):
    game = load_game(f'NFG 1 R "" {{ "A" "B" }} {{ 2 2 }} {payoffs}')
    corner = [10**16 + 1, Fraction(1, 10)]
    assert_keeps(game, [*corner, THIRD, 2, 0, 0, *corner], tmp_path)


def test_an_outcome_must_come_again_with_exactly_its_payoffs():
    text = 'EFG 2 R "" { "A" } p "" 1 1 "" { "" "" } 0 t "" 1 "" { 1e16 } t "" 1 "" { %d }'
    assert numbers_in(GameTree.from_game(load_game(text % 10**16))) == [10**16] * 2
    with pytest.raises(FileFormatError, match="same payoffs as before"):
        load_game(text % (10**16 + 1))


def test_absurdly_long_numbers_and_sums_become_floats():
    steps = [f'c "" {k} "" {{ "" 1 }} {k} "" {{ 1/{10**900 + k} }}' for k in range(1, 9)]
    game = load_game(f'EFG 2 R "" {{ "A" }} {" ".join(steps)} t "" 9 "" {{ 1/2 }}')
    assert spelled(numbers_in(GameTree.from_game(game))[-1:]) == spelled([0.5])
    table = load_game(f'NFG 1 R "" {{ "A" }} {{ 2 }} 0.{"3" * 5000} 1e99999999/4e99999999')
    assert spelled(numbers_in(GameTree.from_game(table))) == spelled([1 / 3, 0.25])


def test_long_sums_count_towards_the_limit_on_a_files_payoffs():
    text = 'EFG 2 R "" { "A" } p "" 1 1 "" { ' + '"" ' * 100 + '} 1 "" { %s }' + " t 2 { 1 }" * 100
    assert load_game(text % "1e-9", max_bytes=10_000).max_utility() == 1 + 1e-9
    with pytest.raises(GameTooLargeError, match="max_bytes"):
        load_game(text % "1e-999", max_bytes=10_000)


def repeated(*payoffs):
    stage = game_from_arrays(*payoffs)
    return load_game("repeated_game", {"stage_game": stage, "num_repetitions": 2})


def test_a_repeated_game_sums_exact_payoffs_and_floats_as_they_were_meant(tmp_path):
    game = repeated([[LONG, THIRD]], [[1.1 - 1, 0.2]])
    tenth = Fraction(1, 10)
    mixed = [LONG + THIRD, 3 * tenth]
    assert_keeps(game, [2 * LONG, 2 * tenth, *mixed, *mixed, 2 * THIRD, 4 * tenth], tmp_path)
    reading = checker.Reading()
    list(nodes_of(GameTree.from_game(game), reading))
    assert len(reading.moves) == 1


def test_a_conversion_to_turns_needs_no_one_to_hold_the_original(tmp_path):
    for tree in trees_of(pyspiel.convert_to_turn_based(game_from_arrays([LONG, 1])), tmp_path):
        assert spelled(numbers_in(tree)) == spelled([LONG, 1])


def outline(nodes):
    """The nodes in floats, with infosets numbered as they are found."""
    found = {}
    return [
        (
            node.player,
            found.setdefault((node.player, node.infoset), len(found)),
            tuple(node.actions),
            pytest.approx([float(number) for number in (*node.chances, *node.payoffs)], rel=1e-15),
        )
        for node in nodes
    ]


def assert_agrees_with_openspiel(tree):
    walked = outline(checker.openspiel_nodes(tree.sequential_game, tree.keying is Keying.HISTORY))
    for as_floats in (False, True):
        nodes = outline(nodes_of(tree, checker.Reading(), as_floats))
        assert [(*node[:3], node[3].expected) for node in nodes] == walked


PAYOFFS = st.integers(-(10**20), 10**20) | st.floats(-9, 9) | st.fractions(-9, 9)


@given(st.data())
def test_tables_are_read_as_openspiel_walks_them(data):
    shape = data.draw(st.lists(st.integers(1, 3), min_size=1, max_size=3))
    size = len(shape) * int(np.prod(shape))
    entries = data.draw(st.lists(PAYOFFS, min_size=size, max_size=size))
    payoffs = np.array(entries, object).reshape(len(shape), *shape)
    assert_agrees_with_openspiel(GameTree.from_game(game_from_arrays(*payoffs)))


@given(st.lists(st.tuples(st.integers(-1, 1), st.booleans()), max_size=4), PAYOFFS, st.integers())
def test_trees_are_read_as_openspiel_walks_them(turns, unit, seed):
    def rules(play):
        past = [seed % 3]
        for player, is_shown in turns:
            options = [0, 1, 2][:: 1 if sum(past) % 2 else -1]  # An infoset's ids keep one order.
            if player < 0:
                past.append(play.chance([*options, 0]))
            else:
                past.append(play.move(player, options, sees=past[-1] if is_shown else None))
            if past[-2:] == [2, 2]:
                break
        return unit * (hash(tuple(past)) % 7), past[-1]

    assert_agrees_with_openspiel(GameTree.from_game(game_from_function(rules, 2)))


@pytest.mark.parametrize("name", saved_games())
def test_every_kind_of_saved_game_is_read_as_openspiel_walks_it(name, tmp_path):
    for tree in trees_of(saved_games()[name], tmp_path):
        assert_agrees_with_openspiel(tree)


def test_a_tree_can_be_keyed_by_its_histories():
    tree = GameTree.from_game(game_from_function(long_rules, 1))
    assert_agrees_with_openspiel(dataclasses.replace(tree, keying=Keying.HISTORY))


def test_version_1_lists_long_numbers_of_rules_and_ratios_of_files_alone(tmp_path):
    sums = f'EFG 2 R "" {{ "A" }} c "" 1 "" {{ "" 1 }} 1 "" {{ {LONG} }} t "" 2 "" {{ 0.123456 }}'
    for game, listed in [
        (game_from_function(long_rules, 1), [10**18 + 1, LONG, 1 - LONG]),
        (load_game(LONG_TABLE), [LONG, -LONG]),
        (load_game(sums), [LONG]),
        (game_from_arrays([LONG, 1]), []),
        (load_game("repeated_game(num_repetitions=2)", {"stage_game": load_game(LONG_TABLE)}), []),
    ]:
        for tree in trees_of(game, tmp_path):
            assert version_1_fractions(tree) == listed


@pytest.mark.parametrize(
    ("name", "expected"),
    [("long_rules", [10**18 + 1, LONG, 1 - LONG, LONG, 3]), ("long_nfg", [LONG, 1, 2, -LONG])],
)
def test_earlier_files_and_pickles_keep_their_fractions(name, expected, tmp_path):
    game, device = pickle.loads((DATA / "version4_long_games.pickle").read_bytes())[name]
    saved = [CorrelationDevice.load(DATA / f"version{v}_{name}_device.npz") for v in (4, 5)]
    for each in (copy.deepcopy(game), device.tree, *(loaded.tree for loaded in saved)):
        for tree in trees_of(each, tmp_path):
            assert spelled(numbers_in(tree)) == spelled(expected)
            assert LONG in version_1_fractions(tree)


@pytest.mark.parametrize("game", [game_from_function(long_rules, 1), repeated([LONG, THIRD])])
def test_damage_to_exact_numbers_is_refused_or_changes_no_float(game, tmp_path):
    path = tmp_path / "device"
    device = after(EFCESolver(game), 1).correlation_device()
    device.save(path)
    floats = list(map(float, numbers_in(device.tree)))
    refused = 0
    for where, header, arrays in damaged_copies(*unpack(path)):
        if any(word in where for word in ("_pool", "_index", "game.repetition")):
            pack(path, header, arrays)
            try:
                numbers = numbers_in(CorrelationDevice.load(path).tree)
            except FileFormatError:
                refused += 1
            else:
                assert list(map(float, numbers)) == pytest.approx(floats, rel=1e-12), where
    assert refused > 30

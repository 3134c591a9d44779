"""A diagram holds the very rows of its table, and its kernels equal the table's."""

import dataclasses
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from efce_spiel import ClassicEFCESolver, EFCESolver, GameTree, evaluate, load_game
from efce_spiel.equilibrium.device import CorrelationDevice
from efce_spiel.numerics import threads
from efce_spiel.sequence_form import collector
from efce_spiel.sequence_form.diagram.distinct import number_distinct
from efce_spiel.sequence_form.diagram.payoffs import PayoffDiagram
from efce_spiel.sequence_form.payoffs import PayoffTable
from efce_spiel.sequence_form.treeplex import bounds_of
from tests.support.examples import examples
from tests.support.games import random_game
from tests.support.playing import after, as_dicts, figures
from tests.support.tables import (
    always_diagrams,
    as_diagram,
    literal_gradients,
    literal_influence,
    random_groups,
)

SEEDS = st.integers(0, 2**32)

# Few distinct payoffs, so that many nodes are equal, and others differ by very little.
PAYOFF_SETS = st.sampled_from(
    [
        [0.0],
        [0.0, -0.0, 1.0],
        [1.0, -1.0],
        [0.1, np.nextafter(0.1, 1)],
        [1e11, 1e-3, 2e-3, 0.0],
        [1e15, 1e15 + 1],
        [1e-300, 1e100, -1e100],
    ]
)


def repetitive_rows(rng, players, rows, values):
    """Sequences in each player's own numbering, payoffs that depend on few of them, and bounds."""
    sizes = rng.integers(1, 6, players)
    sequences = rng.integers(0, sizes, (rows, players)).astype(np.uint32)
    outcomes = rng.choice(values, (4, players))
    payoffs = outcomes[sequences[:, rng.integers(players, size=2)].sum(axis=1) % 4]
    return sequences, payoffs, bounds_of(sizes)


def repetitive_table(rng, players, rows, values):
    sequences, payoffs, bounds = repetitive_rows(rng, players, rows, values)
    sequences, first = np.unique(sequences, axis=0, return_index=True)
    return PayoffTable.merged(sequences + bounds[:-1].astype(np.uint32), payoffs[first], bounds)


def assert_same_rows(table, expected):
    np.testing.assert_array_equal(table.sequences, expected.sequences)
    np.testing.assert_array_equal(table.payoffs, expected.payoffs)


def assert_equal_up_to_rounding(found, expected, summed_sizes):
    """Each entry is held to the size of its own terms, so a small payoff cannot hide."""
    assert (abs(found - expected) <= 1e-14 * summed_sizes).all()


@given(st.lists(st.lists(st.sampled_from([0, 1, -1, 2**32, -(2**63)]), max_size=3), max_size=60))
def test_runs_are_numbered_as_a_dict_numbers_them(runs):
    known = {}
    expected = [known.setdefault(tuple(run), len(known)) if run else -1 for run in runs]
    words = np.array([word for run in runs for word in run], np.int64)
    numbers, is_first = number_distinct(words, bounds_of([len(run) for run in runs]))
    assert numbers.tolist() == expected
    assert numbers[is_first].tolist() == list(range(len(known)))


@examples(80)
@given(SEEDS, st.integers(1, 5), st.integers(0, 600), PAYOFF_SETS)
def test_merging_is_exact_and_kernels_equal_the_literal_sums(seed, players, rows, values):
    rng = np.random.default_rng(seed)
    table = repetitive_table(rng, players, rows, values)
    diagram = as_diagram(table)
    assert diagram.num_terminals == table.num_terminals
    assert_same_rows(diagram.table(), table)

    bounds = table.sequence_bounds
    sizes = PayoffTable(table.sequences, abs(table.payoffs), bounds)
    profiles = random_groups(rng, 2, bounds[-1])
    coefficients = random_groups(rng, 2, bounds[-1]) - 0.5
    gradients = literal_gradients(table, profiles)
    gradient_sizes = literal_gradients(sizes, profiles)
    for player in range(players):
        own = np.zeros((bounds[-1], 1), bool)
        own[bounds[player] : bounds[player + 1]] = True
        expected = np.where(own, gradients, 7.0)

        single = np.full(bounds[-1], 7.0)
        diagram.gradient(profiles[0, :, 0].copy(), range(player, player + 1), single)
        assert_equal_up_to_rounding(single, expected[0, :, 0], gradient_sizes[0, :, 0])

        out = np.full_like(profiles, 7.0)
        diagram.group_gradients(profiles, out, range(player, player + 1))
        assert_equal_up_to_rounding(out, expected, gradient_sizes)

        out = np.full_like(profiles, 7.0)
        diagram.group_influence(profiles, coefficients, player, out)
        expected = np.where(own, literal_influence(table, profiles, coefficients, player), 7.0)
        influence_sizes = literal_influence(sizes, profiles, abs(coefficients), player)
        assert_equal_up_to_rounding(out, expected, influence_sizes)


@examples(60)
@given(SEEDS, st.integers(3, 5), st.integers(0, 400), st.integers(1, 90))
def test_parts_add_up_to_the_whole_however_they_arrive(seed, players, rows, part):
    rng = np.random.default_rng(seed)
    # Rows repeat, and whole numbers add up exactly, at times to zero.
    sequences, payoffs, bounds = repetitive_rows(rng, players, rows, [0.0, 1.0, 3.0])
    payoffs *= rng.choice([1.0, 1.0, -1.0], (rows, 1))
    whole = as_diagram(PayoffTable.merged(sequences + np.uint32(bounds[:-1]), payoffs, bounds))

    def collected(cuts):
        gathered = collector.PayoffCollector(players)
        for piece in np.split(np.arange(rows), cuts):
            gathered.add(sequences[piece], payoffs[piece], np.ones(len(piece)))
        return gathered.finish(bounds)

    with always_diagrams(part):
        at_once = collected([])
        in_pieces = collected(np.sort(rng.integers(0, rows + 1, 7)))
    assert_same_rows(at_once.table(), whole.table())
    assert at_once.diagram.num_edges == whole.diagram.num_edges
    np.testing.assert_equal(in_pieces.diagram, at_once.diagram)


@pytest.mark.parametrize("part", [10, 1000, 10**6], ids=["retried", "parts", "whole"])
@pytest.mark.parametrize("repeats", [True, False])
def test_only_a_table_that_repeats_itself_becomes_a_diagram(monkeypatch, part, repeats):
    monkeypatch.setattr(collector, "PART_TERMINALS", part)
    sequences = np.indices((30, 30, 30), np.uint32).reshape(3, -1).T.copy()
    payoffs = np.random.default_rng(0).random(sequences.shape)
    if repeats:
        payoffs = 1.0 + (sequences == sequences.max(axis=1, keepdims=True))
    gathered = collector.PayoffCollector(3)
    gathered.add(sequences, payoffs, np.ones(len(payoffs)))
    result = gathered.finish(bounds_of([30, 30, 30]))
    assert isinstance(result, PayoffDiagram) == repeats
    np.testing.assert_array_equal(result.table().payoffs, payoffs)


def both_forms(game):
    """The game's tree with a table, and with a diagram."""
    tree = GameTree.from_game(game)
    table = tree.payoffs.table()
    return [dataclasses.replace(tree, payoffs=payoffs) for payoffs in (table, as_diagram(table))]


@given(st.integers(0, 10**6), st.integers(1, 4))
def test_a_device_has_the_same_report_in_both_forms(seed, players):
    on_table, on_diagram = both_forms(random_game(seed, players, depth=6, max_sequences=40))
    solver = after(EFCESolver(on_diagram), 20)
    members = as_dicts(solver.correlation_device())
    expected = figures(evaluate(CorrelationDevice.from_policies(on_table, members)))
    tolerance = 1e-12 * max(on_table.payoff_range, 1)
    np.testing.assert_allclose(figures(solver.report()), expected, rtol=0, atol=tolerance)


SOLVERS = [
    EFCESolver,
    lambda tree: EFCESolver(tree, alternating_updates=False),
    lambda tree: ClassicEFCESolver(tree, seed=1),
]


@pytest.mark.parametrize("make_solver", SOLVERS)
def test_self_play_follows_that_on_the_table_on_any_number_of_threads(monkeypatch, make_solver):
    on_table, on_diagram = both_forms(load_game("kuhn_poker(players=4)"))
    alone = figures(after(make_solver(on_diagram), 10).report())
    expected = figures(after(make_solver(on_table), 10).report())
    np.testing.assert_allclose(alone, expected, rtol=0, atol=1e-9)
    monkeypatch.setattr(threads, "MIN_WORK", 1)
    assert figures(after(make_solver(on_diagram), 10).report()) == alone


def test_kernels_give_the_same_bits_on_threads_and_after_pickling(monkeypatch):
    rng = np.random.default_rng(0)
    diagram = as_diagram(GameTree.from_game(load_game("kuhn_poker(players=3)")).payoffs)
    profiles = random_groups(rng, 3, diagram.sequence_bounds[-1])
    coefficients = random_groups(rng, 3, diagram.sequence_bounds[-1])

    def results(payoffs):
        out = np.zeros((2, *profiles.shape))
        single = np.zeros(profiles.shape[1])
        payoffs.group_gradients(profiles, out[0])
        payoffs.group_influence(profiles, coefficients, 1, out[1])
        payoffs.gradient(profiles[0, :, 0].copy(), range(3), single)
        return out, single

    alone = results(diagram)
    monkeypatch.setattr(threads, "MIN_WORK", 1)
    np.testing.assert_equal(results(pickle.loads(pickle.dumps(diagram))), alone)

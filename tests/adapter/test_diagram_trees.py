"""Trees that hold a diagram: built during the walk, shared among processes, saved and pickled."""

import contextlib
import pickle
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from efce_spiel import EFCESolver, FileFormatError, GameTree, load_game, optimal_efce
from efce_spiel.adapter import walk
from efce_spiel.adapter.walk import Walk
from efce_spiel.sequence_form import collector
from efce_spiel.sequence_form.diagram.payoffs import PayoffDiagram
from efce_spiel.sequence_form.payoffs import PayoffTable
from tests.support.damage import other_arrays, pack, unpack
from tests.support.games import Chance, Decision, Terminal, TreeGame, random_game
from tests.support.playing import after
from tests.support.solvers import assert_same_run
from tests.support.split_games import assert_same_survey
from tests.support.tables import always_diagrams

pytestmark = pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")

KUHN = load_game("kuhn_poker(players=3)")


def diagram_tree(game, part_terminals=50, **options):
    """The tree of `game`, whose walk has handed over its terminals a few at a time."""
    with always_diagrams(part_terminals), pytest.MonkeyPatch.context() as patch:
        patch.setattr(walk, "NODES_PER_CHECK", 16)
        patch.setattr(walk, "TERMINALS_PER_HANDOVER", 3)
        tree = GameTree.from_game(game, **options)
    assert isinstance(tree.payoffs, PayoffDiagram)
    return tree


@pytest.mark.parametrize(
    ("name", "form"),
    [
        ("leduc_poker", PayoffTable),
        ("kuhn_poker(players=3)", PayoffTable),
        ("kuhn_poker(players=5)", PayoffDiagram),
        ("first_sealed_auction(players=4,max_value=5)", PayoffDiagram),
    ],
)
def test_each_game_gets_its_faster_form(name, form):
    assert type(GameTree.from_game(load_game(name)).payoffs) is form


@given(st.integers(0, 10**6), st.integers(3, 4), st.integers(1, 40))
def test_a_diagram_built_in_parts_holds_the_table_of_a_whole_walk(seed, players, part):
    game = random_game(seed, players, depth=6, max_sequences=40)
    expected = GameTree.from_game(game)
    tree = diagram_tree(game, part)
    assert_same_survey(tree, expected)
    table = tree.payoffs.table()
    np.testing.assert_array_equal(table.sequences, expected.payoffs.sequences)
    # Terminals with the same sequences are added up in another order.
    np.testing.assert_allclose(table.payoffs, expected.payoffs.payoffs, rtol=0, atol=1e-14)


def test_a_small_payoff_survives_beside_a_huge_one_and_a_branch_of_no_chance():
    def choose(player, then):
        return Decision(player, f"player {player}", {action: then(action) for action in (0, 1)})

    def play(payoff):
        return choose(
            0, lambda a: choose(1, lambda b: choose(2, lambda c: Terminal([payoff(a, b, c), 0, 1])))
        )

    likely = play(lambda a, b, c: -1e11 if c else 1e-3 * (1 + a))
    never = play(lambda a, b, c: 1e15)
    tree = diagram_tree(TreeGame(Chance([(1.0, likely), (0.0, never)]), 3), part_terminals=3)
    first_action = np.array([1.0, 1.0, 0.0])
    assert tree.gradients([first_action] * 3)[0].tolist() == [0.0, 1e-3, 2e-3]


@pytest.mark.parametrize("game", [KUHN, random_game(5, 4, depth=7, max_sequences=60)])
@pytest.mark.slow
def test_processes_build_the_same_diagram(game):
    alone = diagram_tree(game, part_terminals=7)
    shared = diagram_tree(game, part_terminals=7, workers=2)
    assert_same_survey(shared, alone)
    np.testing.assert_equal(shared.payoffs.diagram, alone.payoffs.diagram)


@pytest.mark.slow
def test_the_whole_table_is_never_held(monkeypatch):
    game = load_game("kuhn_poker(players=5)")
    monkeypatch.setattr(collector, "PART_TERMINALS", 2000)
    monkeypatch.setattr(walk, "TERMINALS_PER_HANDOVER", 1000)
    GameTree.from_game(game, walker="python")  # Loading kernels takes memory too.
    tracemalloc.start()
    try:
        tree = GameTree.from_game(game, walker="python")
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    table = tree.payoffs.table()
    assert peak < table.sequences.nbytes + table.payoffs.nbytes


def test_files_and_pickles_carry_on_to_the_bit_without_a_walk(tmp_path, monkeypatch):
    solver = after(EFCESolver(diagram_tree(KUHN)), 13)
    solver.save(tmp_path / "saved")
    pickled = pickle.dumps(solver)
    solver.run(20)
    monkeypatch.delattr(Walk, "run")
    for resumed in (EFCESolver.load(tmp_path / "saved"), pickle.loads(pickled)):
        assert isinstance(resumed.tree.payoffs, PayoffDiagram)
        assert_same_run(after(resumed, 20), solver)


def test_a_file_of_one_form_opens_on_a_tree_of_the_other(tmp_path):
    trees = [GameTree.from_game(KUHN), diagram_tree(KUHN)]
    for saved_on, opened_on in (trees, trees[::-1]):
        solver = after(EFCESolver(saved_on), 9)
        solver.save(tmp_path / "saved")
        resumed = EFCESolver.load(tmp_path / "saved", game=opened_on)
        assert resumed.report().efce_dist == pytest.approx(solver.report().efce_dist, abs=1e-14)


@pytest.mark.slow
def test_a_damaged_diagram_is_refused_or_changes_nothing(tmp_path):
    path = tmp_path / "saved"
    game = load_game("first_sealed_auction(players=3,max_value=2)")
    solver = after(EFCESolver(diagram_tree(game)), 3)
    solver.save(path)
    header, arrays = unpack(path)
    names = [name for name in arrays if name.startswith("diagram/")]
    assert len(names) == 10
    for name in names:
        for other in other_arrays(arrays[name]):
            pack(path, header, arrays | {name: other})
            with contextlib.suppress(FileFormatError):
                loaded = EFCESolver.load(path).tree.payoffs.table()
                np.testing.assert_array_equal(loaded.payoffs, solver.tree.payoffs.table().payoffs)


def test_the_linear_programs_work_on_a_diagram():
    game = load_game("first_sealed_auction(players=3,max_value=2)")
    expected = optimal_efce(game)
    found = optimal_efce(diagram_tree(game))
    assert found.value == pytest.approx(expected.value, abs=1e-9)

"""The plan graph against brute force over joint plans, and flows against their own members."""

import itertools
import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import linprog

from benchmarks.route_stages import only
from efce_spiel import (
    CorrelationDevice,
    FileFormatError,
    GameTooLargeError,
    GameTree,
    Mediator,
    evaluate,
    mediated_game,
    optimal_efce,
    plots,
)
from efce_spiel.equilibrium.storing.flow import Flow
from efce_spiel.numerics import folding
from efce_spiel.search.programs import graph_builder, solving
from efce_spiel.sequence_form.plan_graph.graph import best_values, fullest_plan
from efce_spiel.sequence_form.plan_graph.products import (
    distinct_products,
    ledger_terms,
    monomials_of,
)
from tests.support import brute_force
from tests.support.damage import pack, unpack
from tests.support.examples import examples
from tests.support.games import game_with_types, matrix_game, random_game, sheriff
from tests.support.optima import brute_force_optimum
from tests.support.playing import as_dicts, expected_returns, figures

seeds = st.integers(0, 10**6)
concepts = st.sampled_from(["efce", "efcce", "cce"])
tiny_games = st.one_of(
    st.builds(random_game, seeds, st.integers(2, 4), depth=st.just(5), max_sequences=st.just(6)),
    st.builds(game_with_types, seeds, st.integers(2, 4), st.just(2)),
)


def random_products(tree, rng, count):
    bounds = tree.forest.sequence_bounds
    return distinct_products(rng.integers(bounds[:-1], bounds[1:], (count, tree.num_players)))[0]


def built_for(tree, products):
    builder = graph_builder.GraphBuilder(tree.forest, products)
    while not builder.is_finished:
        builder.advance(5)
    return builder.result()


def joint_plans(game, tree):
    """The profile of every pure joint plan."""
    enumeration = brute_force.Enumeration(game)
    first_actions = {key: {at.actions[0]: 1} for key, at in enumeration.infosets.items()}
    for plans in itertools.product(*map(enumeration.plans, enumeration.players)):
        policy = first_actions | {key: {action: 1} for plan in plans for key, action in plan}
        yield np.concatenate(tree.to_sequence_form(policy))


def random_flow(game, seed, products=None):
    """Its graph is that of so many random products, or else of all that a report depends on."""
    rng = np.random.default_rng(seed)
    tree = GameTree.from_game(game)
    [(_, in_ledger, _)] = monomials_of(
        tree.forest, tree.payoffs.table(), *ledger_terms(tree.forest)
    )
    wanted = random_products(tree, rng, products) if products else distinct_products(in_ledger)[0]
    graph = built_for(tree, wanted).graph
    edges = len(graph.child_bounds) - 1
    weights = rng.random(edges) * (rng.random(edges) < 0.8)
    return CorrelationDevice(tree, Flow.of(tree.forest, graph, weights))


@given(game=tiny_games, seed=seeds)
def test_the_best_response_is_that_of_brute_force(game, seed):
    rng = np.random.default_rng(seed)
    tree = GameTree.from_game(game)
    products = random_products(tree, rng, 30)
    prices = rng.normal(size=len(products))
    graph, bounds, product = built_for(tree, products)
    edge = np.arange(len(bounds) - 1).repeat(np.diff(bounds))
    values = best_values(graph, np.bincount(edge, prices[product], len(graph.child_bounds) - 1))

    best = max(prices @ plan[products].prod(axis=1) for plan in joint_plans(game, tree))
    assert values[0] == pytest.approx(best)
    found = fullest_plan(tree.forest, graph, values)
    assert prices @ found[products].prod(axis=1) == pytest.approx(best)


@given(game=tiny_games, concept=concepts, seed=seeds)
def test_the_optimum_of_the_program_is_that_of_brute_force(game, concept, seed):
    weights = np.random.default_rng(seed).uniform(-1, 2, game.num_players())
    with only("program"):
        best = optimal_efce(game, weights, concept)
    assert best.optimal
    assert best.value == pytest.approx(brute_force_optimum(game, weights, concept), abs=1e-7)


@pytest.mark.filterwarnings("ignore::efce_spiel.AboveBoundWarning")
@pytest.mark.parametrize("concept", ["efce", "efcce", "cce"])
@pytest.mark.parametrize("arguments", [{}, {"objective": "maxmin"}, {"at_least": [0.1, None]}])
def test_learning_closes_in_on_the_optimum_from_both_sides(concept, arguments):
    game = game_with_types(4)
    proved = optimal_efce(game, concept=concept, **arguments)
    assert proved.optimal
    with only("learning on the graph"):
        best = optimal_efce(game, concept=concept, tolerance=1e-3, max_steps=1500, **arguments)
    bounds = [point.upper_bound for point in best.history]
    assert bounds == sorted(bounds, reverse=True)
    assert proved.value - 1e-9 <= best.upper_bound <= proved.value + 2e-3
    assert best.value == pytest.approx(proved.value, abs=5e-3)


@given(game=tiny_games, seed=seeds)
def test_a_flow_has_the_report_of_its_peeled_members(game, seed):
    device = random_flow(game, seed)
    members = as_dicts(device)
    assert len(members) == len(device)
    literal = brute_force.incentives(brute_force.Enumeration(game), members)
    assert figures(evaluate(device)) == pytest.approx([*literal.values, *literal[1:]], abs=1e-12)


def descents(flow, nodes):
    """(probability, {infoset: action}) for each way to decide these nodes and those below them."""
    if not nodes:
        yield 1.0, {}
        return
    graph, node = flow.graph, nodes[0]
    for action, edge in enumerate(range(*graph.edge_bounds[node : node + 2])):
        children = graph.children[slice(*graph.child_bounds[edge : edge + 2])]
        for chance, actions in descents(flow, [*nodes[1:], *children]):
            yield flow.shares[edge] * chance, {graph.infoset[node]: action} | actions


@given(game=tiny_games, seed=seeds)
def test_a_flow_knows_the_chance_of_products_that_its_graph_does_not(game, seed):
    device = random_flow(game, seed, products=6)
    forest = device.tree.forest
    products = random_products(device.tree, np.random.default_rng(seed + 1), 50)
    expected = np.zeros(len(products))
    for chance, actions in descents(device.members, [0]):
        plan = 1.0 * (forest.infoset_of < 0)
        for infoset, (first, parent) in enumerate(zip(forest.first, forest.parent, strict=True)):
            plan[first + actions.get(infoset, 0)] = plan[parent]
        expected += chance * plan[products].prod(axis=1)
    assert device.chances(products) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("seed", range(3))
def test_plans_are_drawn_as_often_as_the_flow_says(seed):
    device = random_flow(game_with_types(seed, 3, 2), seed)
    rng = np.random.default_rng(seed)
    products = random_products(device.tree, rng, 200)
    draws = np.array([device.sample_profile(rng) for _ in range(4000)])
    frequencies = draws[:, products].prod(axis=2).mean(axis=0)
    assert frequencies == pytest.approx(device.chances(products), abs=0.04)


def test_a_flow_in_a_matrix_game_has_a_joint_table():
    device = random_flow(matrix_game(np.eye(3), np.ones((3, 3))), seed=1)
    peeled = CorrelationDevice.from_policies(device.tree, device)
    assert device.joint_table().probabilities == pytest.approx(peeled.joint_table().probabilities)


@pytest.fixture(scope="module")
def battleship():
    return CorrelationDevice.load(Path(__file__).parents[1] / "data/version3_flow_device.npz")


def test_a_flow_is_used_like_any_device_without_being_peeled(battleship, tmp_path, monkeypatch):
    monkeypatch.delattr(Flow, "_peel")
    assert "a flow on" in repr(battleship)
    report = evaluate(battleship)
    assert (report.welfare, report.efce_dist) == pytest.approx((-0.525, 0), abs=1e-12)
    earned = sum(one.probability * np.array(one.returns) for one in battleship.outcomes())
    assert earned == pytest.approx(report.values)

    state = battleship.game.new_initial_state()
    for in_play in (False, True):
        advice = battleship.recommendations(0, state.information_state_string(), in_play)
        assert [one.probability for one in advice] == pytest.approx([0.25] * 4)
    mediator = Mediator(battleship, seed=0)
    while not state.is_terminal():
        state.apply_action(mediator.recommend(state))
    mediated = mediated_game(battleship)
    assert expected_returns(mediated, mediated.obedient_policy()) == pytest.approx(report.values)
    assert plots.tree(battleship).axes

    battleship.save(tmp_path / "flow")
    assert evaluate(CorrelationDevice.load(tmp_path / "flow")) == report
    assert evaluate(pickle.loads(pickle.dumps(battleship))) == report


def test_a_flow_can_be_compressed_or_is_refused_by_size(battleship):
    small = battleship.compress(tolerance=1e-2, max_seconds=1)
    assert evaluate(small).welfare == pytest.approx(-0.525, abs=2e-2)
    with pytest.raises(GameTooLargeError, match="members"):
        battleship.to_openspiel(max_bytes=1000)


@pytest.mark.parametrize("name", ["infosets", "shares", "child_bounds", "children"])
def test_a_damaged_flow_is_refused_or_is_still_a_distribution_over_plans(name, tmp_path):
    device = random_flow(game_with_types(0, 3, 2), seed=0)
    path = tmp_path / "flow"
    device.save(path)
    header, arrays = unpack(path)
    [key] = [key for key in arrays if key.startswith(f"flow/{name}")]
    refused = 0
    for position, change in itertools.product(range(len(arrays[key]))[:12], (-1, 1, 2**40)):
        damaged = arrays[key].copy()
        damaged[position] += change
        pack(path, header, arrays | {key: damaged})
        try:
            loaded = CorrelationDevice.load(path, device.tree)
        except FileFormatError:
            refused += 1
            continue
        peeled = CorrelationDevice.from_policies(device.tree, loaded)
        assert figures(evaluate(loaded)) == pytest.approx(figures(evaluate(peeled)))
    assert refused >= 12


@given(seed=seeds, copies=st.integers(1, 4))
@examples(10)
def test_a_folded_program_is_smaller_and_has_the_same_optimum(seed, copies):
    rng = np.random.default_rng(seed)
    own, shared = rng.random((2, 3, 4))
    matrix = np.kron(np.eye(copies), own) + np.kron(np.ones((copies, copies)), shared)
    limits, costs = np.tile(rng.random(3), copies), np.tile(rng.random(4), copies)
    halves = (sparse.csr_array(matrix / 2), sparse.csr_array(sparse.eye(len(costs))))
    program = folding.Program(halves[0], halves, limits, limits < 0, costs, costs < 0)
    found = folding.find_folding(program, np.inf, lambda: None)
    small = found.fold(program)
    assert small.direct.shape == (3, 4)

    solved = linprog(-small.costs, small.direct, small.limits)
    solution = solved.x[found.column_colour] / copies
    duals = -solved.ineqlin.marginals[found.row_colour]
    assert (matrix @ solution <= limits + 1e-9).all()
    assert (duals @ matrix >= costs - 1e-9).all()
    assert costs @ solution == pytest.approx(duals @ limits)


@pytest.mark.filterwarnings("ignore::efce_spiel.AboveBoundWarning")
def test_a_wrong_folding_proves_nothing_wrong(monkeypatch):
    def by_costs_alone(program, *_):
        kinds = (program.limits + 2 * program.is_equality, program.costs + 2 * program.is_free)
        rows, columns = (np.unique(kind, return_index=True, return_inverse=True) for kind in kinds)
        return folding.Folding(rows[2], columns[2], rows[1], columns[1])

    monkeypatch.setattr(solving, "find_folding", by_costs_alone)
    monkeypatch.setattr(solving, "_FEW_ENTRIES", 0)
    with only("program"):
        rough = optimal_efce(sheriff(items=3, rounds=1), prove=False)
        best = optimal_efce(sheriff(items=3, rounds=1))  # Its proof poses the program again, whole.
    assert not rough.converged
    assert rough.upper_bound >= 5.3164557
    assert (best.optimal, best.value) == (True, pytest.approx(5.3164557))

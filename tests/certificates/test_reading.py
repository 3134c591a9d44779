"""Floats are read as the fractions that were meant, and are otherwise left alone."""

import json
import math
import operator
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from efce_spiel import GameTree, checker, game_from_arrays, load_game, optimal_efce, verify
from efce_spiel.certificates.exact_game import ExactGame
from efce_spiel.checker import Node, Reading
from tests.support.examples import examples

DATA = Path(__file__).parents[1] / "data"


@st.composite
def grids(draw):
    """The same points in floats and in fractions."""
    low = draw(st.sampled_from([0, 1, 2, Fraction(3, 10)]))
    count = draw(st.integers(3, 15))
    if draw(st.booleans()):
        width = draw(st.sampled_from([1, 2, 10]))
        step = Fraction(width, count - 1)
        floats = np.linspace(float(low), float(low + width), count)
    else:
        step = draw(st.sampled_from([Fraction(1, 10), Fraction(1, 20), Fraction(3, 10)]))
        floats = np.arange(float(low), float(low + step * count - step / 2), float(step))
    return floats.tolist(), [low + step * k for k in range(count)]


def quotient(top, bottom):
    return top / (1 + abs(bottom))


operands = st.sampled_from(["own", "other", 1, Fraction(1, 2), Fraction(3, 10), Fraction(2, 3)])
sums = st.tuples(st.sampled_from([operator.add, operator.sub]), operands, operands) | operands
products = st.tuples(st.sampled_from([operator.mul, quotient]), sums, sums)
formulas = products | st.tuples(st.sampled_from([operator.add, operator.sub]), products, operands)


def worked_out(formula, own, other):
    if isinstance(formula, tuple):
        return formula[0](*(worked_out(each, own, other) for each in formula[1:]))
    return {"own": own, "other": other}.get(formula) if type(formula) is str else type(own)(formula)


@given(grids(), formulas)
@settings(examples(300), derandomize=True)
def test_a_formula_on_a_grid_is_read_as_in_fractions(grid, formula):
    floats, fractions = ([worked_out(formula, a, b) for a in each for b in each] for each in grid)
    assert Reading().of(floats) == fractions


@pytest.mark.parametrize("size", [1e-6, 1, 1e6, 1e12])
def test_random_floats_are_left_alone(size):
    floats = (size * np.random.default_rng(0).normal(size=3000)).tolist()
    reading = Reading()
    assert [float(each) for each in reading.of(floats)] == floats
    assert not reading.moves


def test_a_tiny_payoff_stays_but_what_rounding_left_of_0_goes():
    read = Reading().of([1e-20, 3 * 1e-20, 0.1 + 0.2 - 0.3, 1.1 - 1, 1.0, -1e15])
    tiny = Fraction(1, 10**20)
    assert read == [tiny, 3 * tiny, 0, Fraction(1, 10), 1, -(10**15)]


def test_a_long_chain_of_small_steps_stays():
    floats = [4 / 3 + (-0.5) ** k for k in range(47)] + [float(k) for k in range(100)]
    assert len(set(Reading().of(floats))) == len(set(floats))


def test_exact_numbers_stay_as_they_are():
    exact = [1 - Fraction(1, 10**18), 10**16 + 1]
    assert Reading().of([*exact, 1.1 - 1])[:2] == exact


def lottery(*chances):
    nodes = [Node(chances=chances), *(Node(payoffs=[0]) for _ in chances)]
    return [chance for _, chance in checker.Game(1, nodes).terminals]


def test_chances_are_read_at_their_own_size_and_sum_to_1():
    rare = Fraction(1, 20) ** 15
    assert lottery(0.05**15, 1 - 0.05**15) == [rare, 1 - rare]
    assert lottery(0.7, 0.3, 1 - 0.7 - 0.3) == [Fraction(7, 10), Fraction(3, 10), 0]
    small = math.exp(-3)
    assert lottery(small, 1 - small) == [Fraction(small), 1 - Fraction(small)]
    assert lottery(0.33, 0.33, 0.33) == [Fraction(1, 3)] * 3


def bertrand():
    prices = np.linspace(1, 2, 11)
    row = (prices[:, None] - 1) * ((prices[:, None] < prices) + (prices[:, None] == prices) / 2)
    return game_from_arrays(row, row.T)


def test_the_floats_of_a_question_are_read_by_the_checker():
    game = ExactGame(GameTree.from_game(game_from_arrays([[1, 0]], [[0, 1]]))).game
    weights = [checker.write(each) for each in (1.1 - 1, 0.5, Fraction(1, 3))]
    assert weights == [1.1 - 1, "1/2", "1/3"]
    written = {
        "concept": "cce",
        "parts": [weights],
        "function": None,
        "at_least": [0.1 + 0.2, None],
    }
    for _ in range(2):
        question = checker.read_question(game, json.loads(json.dumps(written)))
        assert question.parts == [[Fraction(1, 10), Fraction(1, 2), Fraction(1, 3)]]
        assert question.floors == {0: Fraction(3, 10)}
        assert checker.moved(game, question) == (1, 1.1 - 1 - 0.1)


@pytest.mark.parametrize(
    ("row", "has_moved", "is_blurred"),
    [
        ([0.1, math.pi], False, False),
        ([1.1 - 1, 0.1], True, False),
        ([10**16 + 1, 10**16], False, True),
    ],
)
def test_a_game_says_whether_its_floats_will_do(row, has_moved, is_blurred):
    exact = ExactGame(GameTree.from_game(game_from_arrays([row], [[0, 1]])))
    assert (exact.has_moved, exact.is_blurred) == (has_moved, is_blurred)


def test_a_file_of_version_2_says_what_has_moved():
    certificate = verify(bertrand(), DATA / "certificate_2_bertrand.json")
    assert (certificate.is_proof, certificate.value) == (True, Fraction(1, 5))
    assert certificate.floats_moved > 0
    assert 0 < certificate.furthest_move < 1e-15
    assert f"{certificate.floats_moved} floats were read" in repr(certificate)


def test_a_file_of_version_1_keeps_its_reading_of_a_grid_and_says_so():
    certificate = verify(bertrand(), DATA / "certificate_1_bertrand.json")
    assert (certificate.is_proof, certificate.value) == (True, Fraction(1.1 - 1))
    assert "version 1" in " ".join(repr(certificate).split())


def test_a_file_of_version_1_keeps_its_reading_of_sums_and_says_so(capsys, tmp_path):
    game, proof = DATA / "instalments.efg", DATA / "certificate_1_instalments.json"
    assert verify(load_game(game), proof).value == 0
    assert checker.main([str(game), str(proof)]) == 0
    assert "make it again" in capsys.readouterr().out

    again = optimal_efce(load_game(game), [0, 1]).certify()
    again.save(tmp_path / "proof.json")
    assert (again.is_proof, again.value) == (True, 7)
    assert checker.main([str(game), str(tmp_path / "proof.json")]) == 0
    assert "make it again" not in capsys.readouterr().out

"""What `certify` gives, and how it reads."""

import csv
import math
import os
import pickle
from fractions import Fraction
from pathlib import Path

import pytest

from benchmarks.games import make_game
from efce_spiel import (
    GameTooLargeError,
    GameTree,
    InvalidInputError,
    checker,
    game_from_arrays,
    load_game,
    optimal_efce,
    verify,
)
from tests.support.games import sheriff
from tests.support.optima import exact_optimum

CORPUS = os.environ.get("EFCE_SPIEL_CORPUS")
NAMES = [["Swerve", "Straight"]] * 2


def chicken(dare=7):
    return game_from_arrays([[6, 2], [dare, 0]], [[6, dare], [2, 0]], action_names=NAMES)


def test_chicken_reads_like_aumanns_example():
    certificate = optimal_efce(chicken()).certify()
    assert (certificate.value, certificate.upper_bound) == (Fraction(21, 2), Fraction(21, 2))
    draws = {tuple(a.action for a in plan.advice): plan.probability for plan in certificate.plans}
    assert draws == {
        ("Swerve", "Swerve"): Fraction(1, 2),
        ("Swerve", "Straight"): Fraction(1, 4),
        ("Straight", "Swerve"): Fraction(1, 4),
    }
    binding = [(i.player, i.told, i.instead[0].action, i.slack) for i in certificate.incentives]
    assert sorted(binding) == [(0, "Swerve", "Straight", 0), (1, "Swerve", "Straight", 0)]
    for shown in (repr(certificate), certificate._repr_html_()):
        assert "the greatest welfare of any EFCE is 21/2." in shown
        assert "told Swerve" in shown


def test_a_shadow_price_is_the_slope_of_the_optimum():
    """If daring pays e less, each binding deviation gains e/2 less, and welfare is e/2 less."""
    certificate = optimal_efce(chicken()).certify()
    prices = sum(incentive.shadow_price for incentive in certificate.incentives)
    step = Fraction(1, 2**30)
    nudged = exact_optimum(GameTree.from_game(chicken(float(7 - step))).game, [1, 1], "efce")
    assert float((nudged - certificate.value) / step) == pytest.approx(prices / 2 - 0.5, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "weights", "optimum"),
    [
        ("sheriff_3_1", None, Fraction(420, 79)),
        ("sheriff_10_2", None, Fraction(935, 103)),
        ("kuhn_poker", [1, 0], Fraction(-1, 18)),
        ("kuhn_3p", [1, 0, 0], Fraction(-1, 48)),
        ("kuhn_3p", None, 0),
        ("first_price_2_10", None, Fraction(747, 200)),
        ("all_pay_6_8", None, Fraction(823, 180)),
        ("cournot_5_8", None, Fraction(1078, 25)),
        pytest.param("battleship_2x2_3", None, Fraction(-140, 199), marks=pytest.mark.slow),
    ],
)
def test_known_optima_are_certified(name, weights, optimum, tmp_path):
    game = make_game(name)
    optimal_efce(game, weights).certify().save(tmp_path / "proof.json")
    certificate = verify(game, tmp_path / "proof.json")
    assert (certificate.is_proof, certificate.value, certificate.distance) == (True, optimum, 0)
    assert sum(plan.probability for plan in certificate.plans) == 1
    assert all(incentive.slack == 0 for incentive in certificate.incentives)


def test_without_a_proof_every_figure_is_still_exact(tmp_path):
    game = sheriff(items=3, rounds=1)
    best = optimal_efce(game, method="steering", tolerance=1e-2, max_steps=1000)
    best.certify().save(tmp_path / "proof.json")
    certificate = verify(game, tmp_path / "proof.json")
    assert not certificate.is_proof
    assert certificate.upper_bound >= Fraction(420, 79)
    figures = [certificate.value, certificate.distance, certificate.upper_bound]
    assert all(isinstance(figure, Fraction) for figure in figures)
    assert figures == pytest.approx([best.value, best.report.efce_dist, best.upper_bound], abs=1e-8)
    assert "No optimum is proved" in repr(certificate)
    assert min(incentive.slack for incentive in certificate.incentives) < 0


def test_without_a_device_there_is_still_a_bound():
    certificate = optimal_efce(chicken(), max_seconds=0).certify()
    assert (certificate.is_proof, certificate.value, certificate.upper_bound) == (
        False,
        -math.inf,
        12,
    )
    assert certificate.plans == []


def test_infeasible_floors_are_a_theorem():
    certificate = optimal_efce(chicken(), at_least=[5.3, 5.3]).certify()
    assert (certificate.is_proof, certificate.upper_bound) == (True, -math.inf)
    assert "no EFCE gives Player 0 at least 53/10 and" in repr(certificate)


def test_a_long_certificate_is_cut_short_and_says_so():
    shown = repr(optimal_efce(make_game("sheriff_10_2")).certify())
    assert "cut short" in shown
    assert len(shown.splitlines()) < 40


def test_results_and_certificates_can_be_pickled():
    best = pickle.loads(pickle.dumps(optimal_efce(chicken())))
    assert pickle.loads(pickle.dumps(best.certify())).value == Fraction(21, 2)


def test_a_result_without_its_question_says_what_to_do():
    best = optimal_efce(chicken(), objective=lambda state: 1, max_seconds=0)
    with pytest.raises(InvalidInputError, match="optimal_efce again"):
        best.certify()


@pytest.mark.skipif(not CORPUS, reason="EFCE_SPIEL_CORPUS is not set")
@pytest.mark.slow
def test_the_checker_reads_every_small_game_of_the_corpus_as_the_package_does(tmp_path):
    names = []
    for listing, column in (("games.csv", "game"), ("files.csv", "file")):
        with open(Path(CORPUS) / listing, newline="", encoding="utf-8") as file:
            rows = [row[column] for row in csv.DictReader(file) if row["outcome"] == "solves"]
        names += rows if column == "game" else [str(Path(CORPUS) / row) for row in rows]
    checked = 0
    for name in names:
        try:
            tree = GameTree.from_game(load_game(name), max_nodes=500)
        except GameTooLargeError:
            continue
        certificate = optimal_efce(tree).certify()
        assert certificate.is_proof, name
        certificate.save(tmp_path / "proof.json")
        assert checker.main([name, str(tmp_path / "proof.json")]) == 0, name
        checked += 1
    assert checked > 150

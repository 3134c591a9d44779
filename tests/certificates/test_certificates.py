"""What `certify` gives, and how it reads."""

import csv
import itertools
import math
import os
import pickle
from fractions import Fraction
from pathlib import Path

import pytest

from benchmarks.games import make_game
from efce_spiel import (
    CorrelationDevice,
    GameTooLargeError,
    GameTree,
    InvalidInputError,
    checker,
    game_from_arrays,
    game_from_function,
    load_game,
    optimal_efce,
    verify,
)
from efce_spiel.certificates import exact_game
from efce_spiel.certificates.certificate import checked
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
    certificate = optimal_efce(make_game("sheriff_10_2")).certify()
    shown = repr(certificate)
    assert "cut short. The method `tables()` has all." in shown
    assert max(map(len, shown.splitlines())) <= 100
    slacks = [row[3] for row in certificate.tables()["deviations"].rows if row[3]]
    assert shown.count("told") <= 30 < len(slacks) == len(certificate.incentives)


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


def entry_game(worth):
    """Going in is worth exactly as much as staying out, and only the other player cares."""

    def rules(play):
        if play.move(0, ["out", "in"]) == "out":
            return worth, 0
        return play.chance([0, 3 * worth, 0]), 1

    return game_from_function(rules, 2)


@pytest.mark.parametrize(
    "worth", [Fraction(99, 100) ** 9, Fraction(19, 20) ** 11, Fraction(2, 3) ** 17, 10**18 + 1]
)
def test_fractions_that_floats_would_lose_are_kept(worth, tmp_path):
    game = entry_game(worth)
    best = optimal_efce(game, [0, 1])
    best.device.save(tmp_path / "device")
    loaded = CorrelationDevice.load(tmp_path / "device").tree
    for same in (game, pickle.loads(pickle.dumps(best.device.tree)), loaded):
        certificate = optimal_efce(same, [0, 1], at_least=[worth, None]).certify()
        assert (certificate.is_proof, list(certificate.values)) == (True, [worth, 1])


def test_long_ratios_in_a_gambit_file_are_kept_by_both_readers(tmp_path):
    worth = Fraction(99, 100) ** 9
    path = tmp_path / "entry.efg"
    path.write_text(
        f"""EFG 2 R "" {{ "A" "B" }} p "" 1 1 "" {{ "out" "in" }} 0 t "" 1 "" {{ {worth} 0 }}
        c "" 1 "" {{ "" 1/3 "" 2/3 }} 0 t "" 2 "" {{ {3 * worth} 1 }} t "" 3 "" {{ 0 1 }}"""
    )
    certificate = optimal_efce(load_game(path), [0, 1]).certify()
    assert (certificate.is_proof, certificate.value) == (True, 1)
    certificate.save(tmp_path / "proof.json")
    assert checker.main([str(path), str(tmp_path / "proof.json")]) == 0


def test_the_checker_alone_takes_a_whole_number_for_a_float(tmp_path):
    name = "sheriff(item_value=5,num_rounds=1)"
    optimal_efce(load_game(name)).certify().save(tmp_path / "proof.json")
    assert checker.main([name, str(tmp_path / "proof.json")]) == 0


def cheap_talk(play):
    """Rounding breaks many of its ties."""
    state = play.chance([each / 6 for each in range(6)])
    message = play.move(0, range(4), sees=state)
    action = play.move(1, [each / 6 for each in range(6)], sees=message)
    return -((action - state - 0.1) ** 2), -((action - state) ** 2)


def job_market(play):
    """Its relaxation is not tight."""
    talent = play.chance({1: 0.5, 2: 0.3, 3: 0.2})
    school = play.move(0, range(4), sees=talent)
    wages = [play.move(firm, [1, 1.5, 2, 2.5, 3], sees=school) for firm in (1, 2)]
    wage = Fraction(max(wages))
    profits = [(each == wage) * (talent - wage) / wages.count(wage) for each in wages]
    return wage - Fraction(7 * school, 10 * talent), *profits


@pytest.mark.slow
@pytest.mark.parametrize(("rules", "players"), [(cheap_talk, 2), (job_market, 3)])
def test_the_worst_equilibria_of_signalling_are_certified(rules, players):
    best = optimal_efce(game_from_function(rules, players), [-1] * players)
    assert best.optimal
    assert best.certify(max_seconds=0).is_proof


def certificate_of(game, device, concept="efce"):
    """One with the plainest bound, whose claims are right."""
    exact = exact_game.ExactGame(GameTree.from_game(game))
    written = {
        "concept": concept,
        "infosets": exact.knowledge,
        "parts": [["2/2", "1", "0/5"]],
        "function": None,
        "at_least": [None, None],
        "committed": [],
    }
    bound = {"parts": ["1"], "floors": [], "deviations": [], "shifts": None}
    question = checker.read_question(exact.game, written)
    measured = checker.measure(exact.game, question, checker.read_device(exact.game, device))
    claims = checker.claims_of(measured, checker.upper_bound(exact.game, question, bound))
    content = {"format": checker.FORMAT, "version": checker.VERSION, "claims": claims}
    return checked(game, content | {"question": written, "device": device, "bound": bound})


TWO_COINS = {
    "flow": [[0, [["1", [1, 2]]]], [2, [["2", []], ["1", []]]], [4, [["2", []], ["1", []]]]]
}


@pytest.mark.parametrize("most_ways", [1, 100])
def test_what_a_flow_draws_independently_is_shown_so(most_ways, monkeypatch):
    monkeypatch.setattr(exact_game, "_MOST_WAYS", most_ways)
    certificate = certificate_of(chicken(), TWO_COINS)
    draws = {tuple(a.action for a in plan.advice): plan.probability for plan in certificate.plans}
    chance = {"Swerve": Fraction(2, 3), "Straight": Fraction(1, 3)}
    assert draws == {(a, b): chance[a] * chance[b] for a, b in itertools.product(chance, chance)}
    assert ("Swerve (2/3)" if most_ways == 1 else "4/9") in repr(certificate)


def test_only_what_the_checker_has_used_is_shown():
    members = [{"weight": "6/2", "moves": [[3, "5"], [5, "0"]]}, {"weight": "0", "moves": []}]
    certificate = certificate_of(chicken(), {"members": members})
    [plan] = certificate.plans
    assert [(a.action, a.probability) for a in plan.advice] == [("Straight", 1), ("Swerve", 1)]
    assert "the welfare of any EFCE" in repr(certificate)


def test_a_cce_lists_only_deviations_from_the_start():
    def rules(play):
        kind = play.chance([0, 1])
        return (1 + kind) * (play.move(0, [0, 1], sees=kind) == kind), 0 * play.move(1, [0, 1])

    game = game_from_function(rules, 2)
    [incentive] = certificate_of(
        game, {"members": [{"weight": "1", "moves": []}]}, "cce"
    ).incentives
    assert (incentive.player, incentive.infoset, incentive.told, incentive.slack) == (
        0,
        None,
        None,
        -1,
    )


def test_the_theorem_says_if_players_were_given_perfect_recall(tmp_path):
    game = load_game("""EFG 2 R "" { "A" } p "" 1 1 "" { "l" "r" } 0
        p "" 1 2 "" { "l" "r" } 0 t "" 1 "" { 1 } t "" 0 p "" 1 2 0 t "" 0 t "" 1""")
    optimal_efce(GameTree.from_game(game, remember_past=True)).certify().save(tmp_path / "proof")
    assert "were given perfect recall" in " ".join(repr(verify(game, tmp_path / "proof")).split())


def test_printing_does_not_measure_the_device_again(monkeypatch):
    certificate = optimal_efce(chicken()).certify()
    monkeypatch.delattr(checker, "read_device")
    assert "told Swerve" in repr(certificate)

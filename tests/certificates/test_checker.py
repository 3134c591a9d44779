"""Tries to fool the checker, and to break its reader."""

import ast
import copy
import itertools
import json
import math
import random
import shutil
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.route_stages import only
from efce_spiel import FileFormatError, checker, load_game, optimal_efce, verify
from efce_spiel.certificates import exact_game
from efce_spiel.search import stages
from tests.support.examples import examples
from tests.support.games import Chance, Decision, Terminal, TreeGame, mapped, matrix_game
from tests.support.optima import JointPlans, exact_optimum
from tests.support.tricky import decimal, tricky_case

CHICKEN = matrix_game([[6, 2], [7, 0]], [[6, 7], [2, 0]])
FIXTURE = Path(__file__).parents[1] / "data" / "certificate_1.json"


def reader_of(game):
    return lambda *_: checker.Game(game.num_players(), checker.openspiel_nodes(game, False))


def content_for(case, kind):
    """A certificate whose device is a list or a flow, or whose bound has shifts."""
    with pytest.MonkeyPatch.context() as patch:
        if kind == "flow":
            patch.setattr(exact_game, "FEW_PLANS", 0)
            patch.setattr(stages, "prefer_one_member", lambda _: None)
        with only("column generation" if kind == "shifts" else "program"):
            best = optimal_efce(case.game, case.weights, case.concept, at_least=case.floors)
    return json.loads(json.dumps(best.certify().content))


def places(content):
    """Each container and key that holds a number."""
    for key, entry in content.items() if isinstance(content, dict) else enumerate(content):
        if isinstance(entry, dict | list):
            yield from places(entry)
        elif type(entry) is int or (isinstance(entry, str) and entry[-1].isdigit()):
            yield content, key


def with_claims_found_again(content, game):
    """A forger would not leave the old claims. Returns None if the checker refuses even so."""
    try:
        read = reader_of(game)("strings")
        question = checker.read_question(read, content["question"])
        device = content["device"]
        measured = device and checker.measure(read, question, checker.read_device(read, device))
        claims = checker.claims_of(measured, checker.upper_bound(read, question, content["bound"]))
    except (ValueError, LookupError):
        return None
    checker.check(content | {"claims": claims}, reader_of(game))
    return claims


def assert_true_by_brute_force(claims, question, game):
    [[*weights, _]] = [[Fraction(weight) for weight in part] for part in question["parts"]]
    floors = [floor and Fraction(floor) for floor in question["at_least"]]
    optimum = exact_optimum(game, weights, question["concept"], floors, decimal)
    bound = claims["upper_bound"]
    bound = float(bound) if bound.endswith("inf") else Fraction(bound)
    assert optimum == bound if claims["is_proof"] else optimum <= bound
    if claims["distance"] == "0" and claims["meets_floors"]:
        assert Fraction(claims["value"]) <= optimum


def small_cases(count):
    cases = map(tricky_case, itertools.count())
    is_small = lambda case: 4 <= JointPlans(case.game, "cce").values.shape[1] <= 16  # noqa: E731
    return itertools.islice(filter(is_small, cases), count)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["list", "flow", "shifts"])
def test_whatever_is_accepted_after_one_number_has_changed_is_true(kind):
    rng = random.Random(0)
    refused = accepted = 0
    for case in small_cases(8):
        original = content_for(case, kind)
        for position in range(len(list(places(original)))):
            content = copy.deepcopy(original)
            holder, key = list(places(content))[position]
            if type(holder[key]) is int:
                holder[key] += rng.choice([-1, 1, 2])
            else:
                change = rng.choice([-1, 1, Fraction(1, 10**30), -Fraction(holder[key])])
                holder[key] = str(Fraction(holder[key]) + change)
            try:
                checker.check(content, reader_of(case.game))
                assert_true_by_brute_force(content["claims"], content["question"], case.game)
            except checker.CertificateError:
                refused += 1
            if content["version"] == 2 and (claims := with_claims_found_again(content, case.game)):
                assert_true_by_brute_force(claims, content["question"], case.game)
                accepted += 1
    assert min(refused, accepted) > 50


@pytest.mark.slow
def test_whatever_is_accepted_after_one_payoff_has_changed_is_true():
    refused = 0
    for case in small_cases(6):
        content = content_for(case, "list")
        for chosen in range(12):
            count = itertools.count()

            def change(payoffs, chosen=chosen, count=count):
                return [float(f"{p + (next(count) == chosen):.13g}") for p in payoffs]

            game = mapped(case.game, change)
            claims = with_claims_found_again(content, game)
            assert_true_by_brute_force(claims, content["question"], game)
            if claims != content["claims"]:
                with pytest.raises(checker.CertificateError, match="follows"):
                    checker.check(content, reader_of(game))
                refused += 1
    assert refused > 10


def test_a_coarse_concept_may_not_use_the_deviations_of_a_finer_one():
    content = optimal_efce(CHICKEN).certify().content
    coarse = content | {"question": content["question"] | {"concept": "cce"}}
    with pytest.raises(checker.CertificateError, match="no cce guards"):
        checker.check(coarse, reader_of(CHICKEN))


@pytest.mark.parametrize(
    ("number", "fraction"),
    [
        (0.1 + 0.2, Fraction(3, 10)),
        (1 / 3, Fraction(1, 3)),
        (1 - 2 / 7, Fraction(5, 7)),
        (3 * 1e-9, Fraction(3, 10**9)),
        (1e30, 10**30),
        (math.pi, Fraction(math.pi)),
    ],
)
def test_a_float_is_read_as_what_was_meant(number, fraction):
    assert checker.fraction_of(number) == fraction


anything = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.sampled_from(["1", "1/0", "-1", ""]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.just("flow"), inner),
    max_leaves=6,
)
CONTENTS = {}


@given(st.sampled_from(["list", "flow", "shifts"]), st.randoms(use_true_random=False), anything)
@examples(600)
def test_a_damaged_certificate_is_refused_or_harmless(kind, rng, junk):
    case = tricky_case(0)._replace(game=CHICKEN, weights=[1, 1], concept="efce", floors=[1, None])
    if kind not in CONTENTS:
        CONTENTS[kind] = content_for(case, kind)
    holder = root = [copy.deepcopy(CONTENTS[kind])]
    key = 0
    while isinstance(holder[key], dict | list) and holder[key] and rng.random() < 0.85:
        holder = holder[key]
        key = rng.choice(list(holder) if isinstance(holder, dict) else range(len(holder)))
    holder[key] = junk
    try:
        checker.check(root[0], reader_of(CHICKEN))
    except checker.CertificateError:
        return
    assert root[0]["claims"]["upper_bound"] == "21/2"


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "not JSON"),
        (b"\xff\xfe\x00", "not JSON"),
        (b"[" * 10**6, "not JSON"),
        (b"1" * 10**6, "not JSON"),
        (b"[]", "malformed"),
        (b'{"format": "efce_spiel certificate", "version": 3}', "only versions 1 and 2"),
    ],
    ids=range(6),
)
def test_a_malformed_file_gets_a_clear_error(data, message, tmp_path):
    (tmp_path / "proof.json").write_bytes(data)
    with pytest.raises(FileFormatError, match=message):
        verify(CHICKEN, tmp_path / "proof.json")


def test_a_huge_file_is_not_read(tmp_path):
    with open(tmp_path / "proof.json", "wb") as file:
        file.truncate(checker.MAX_BYTES + 1)
    with pytest.raises(FileFormatError, match="larger than"):
        verify(CHICKEN, tmp_path / "proof.json")


def test_fractions_that_are_made_to_grow_are_refused():
    content = optimal_efce(CHICKEN).certify().content
    members = [{"weight": f"1/1{'0' * 4000}{k}", "moves": []} for k in range(1000, 3000)]
    with pytest.raises(checker.CertificateError, match="too long"):
        checker.check(content | {"device": {"members": members}}, reader_of(CHICKEN))


def test_a_game_without_perfect_recall_is_refused():
    again = Decision(0, "second", {0: Terminal([0]), 1: Terminal([1])})
    forgetful = TreeGame(Chance([(1, Decision(0, "first", {0: again, 1: again}))]), 1)
    with pytest.raises(checker.CertificateError, match="perfect recall"):
        reader_of(forgetful)("strings")


def test_it_imports_only_the_standard_library_and_pyspiel():
    nodes = list(ast.walk(ast.parse(Path(checker.__file__).read_text(encoding="utf-8"))))
    names = {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    names |= {node.module.split(".")[0] for node in nodes if isinstance(node, ast.ImportFrom)}
    assert names - sys.stdlib_module_names == {"pyspiel"}


def test_a_copy_runs_away_from_the_package(tmp_path):
    shutil.copy(checker.__file__, tmp_path)
    blocked = "import runpy, sys; sys.modules['efce_spiel'] = None; sys.argv.pop(0); "
    command = [sys.executable, "-c", blocked + "runpy.run_path('checker.py', run_name='__main__')"]
    for game, code, words in [("kuhn_poker(players=3)", 0, "-1/48"), ("kuhn_poker", 1, "NOT")]:
        arguments = [*command, "checker.py", game, FIXTURE]
        done = subprocess.run(arguments, cwd=tmp_path, capture_output=True, text=True)
        assert (done.returncode, words in done.stdout + done.stderr) == (code, True)


def test_a_file_of_version_1_still_proves_its_theorem():
    certificate = verify(load_game("kuhn_poker(players=3)"), FIXTURE)
    assert (certificate.is_proof, certificate.value) == (True, Fraction(-1, 48))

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
    optimum = exact_optimum(
        game, weights, question["concept"], floors, decimal, question["committed"]
    )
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
def test_version_1_reads_each_float_on_its_own(number, fraction):
    assert checker.Version1Reading().of([number]) == [fraction]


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


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"claims":{', '"claims":{"concept":"cce",', "has the keys"),
        ('"question":{', '"question":{"note":"",', "has the keys"),
        ('"weight"', '"name":"","weight"', "has the keys"),
        ('"when"', '"slack":"0","when"', "has the keys"),
        ('"version"', '"title":"","version"', "has the keys"),
        ('"device":{', '"device":{"flow":[[0,[["1",[]]]]],', "has the keys"),
        ('"question":{', '"question":{"concept":"cce",', "repeated"),
        ('"at_least":[null', '"at_least":[NaN', "no number"),
        ('"at_least":[null', '"at_least":[-Infinity', "no number"),
        ('"at_least":[null', '"at_least":[-1e999', "not finite"),
        ('"is_proof":true', '"is_proof":1', "malformed"),
        ('"version":2', '"version":true', "malformed"),
        ('[["1","1","0"]]', '["110"]', "malformed"),
        ('"moves":[', '"moves":[[2,"0"],[2,"1"],', "twice"),
    ],
)
def test_a_certificate_that_reads_in_two_ways_is_refused(old, new, message, tmp_path):
    path = tmp_path / "proof.json"
    optimal_efce(CHICKEN).certify().save(path)
    path.write_text(path.read_text().replace(old, new, 1))
    with pytest.raises(FileFormatError, match=message):
        verify(CHICKEN, path)


def test_the_question_is_printed_as_it_was_read(tmp_path, capsys):
    content = json.loads(FIXTURE.read_text())
    content["question"]["parts"] = [["2/2", "0/7", "-0", "0"]]
    (tmp_path / "proof.json").write_text(json.dumps(content))
    assert checker.main(["kuhn_poker(players=3)", str(tmp_path / "proof.json")]) == 0
    assert "parts: [['1', '0', '0', '0']]" in capsys.readouterr().out


TABLE = 'NFG 1 R "é" { "A" "B" } { 2 1 } 1 2 3 0.1'
COIN = 'EFG 2 R "" { "A" } c "" 1 "" { "h" %s "t" %s } 0 t "" 1 "" { 1 } t "" %s'
TWICE = 'EFG 2 R "" { "A" } c "" 1 "" { "h" 1/2 "t" 1/2 } 0 %s t "" 0 t "" 0 %s t "" 0 t "" 0'


@pytest.mark.parametrize(
    "text",
    [
        TABLE[:-4],
        TABLE + " 5",
        TABLE.replace("0.1", "1/0"),
        TABLE.replace("0.1", "1e999"),
        f"<gambit><nfgfile>{TABLE}",
        f"<gambit><!-- <nfgfile>{TABLE}</nfgfile> --></gambit>",
        COIN % (0.5, 0.1, 0),
        COIN % (0.51, 0.48, 0),
        COIN % (1.5, -0.5, 0),
        COIN % (0.5, 0.5, '1 "" { 2 }'),
        COIN % (0.5, 0.5, '0 t "" 0'),
        TWICE % ('p "" 1 1 "" { "l" "r" } 0', 'p "" 1 1 "" { "r" "l" } 0'),
        TWICE % ('c "" 1 "" { "h" 1/3 "t" 2/3 } 0', 'c "" 1 0'),
    ],
)
def test_a_faulty_game_file_is_refused_in_words_about_it(text, tmp_path, capsys):
    path = tmp_path / "game.efg"
    path.write_text(text, encoding="utf-8")
    with pytest.raises(FileFormatError):
        load_game(path)
    assert checker.main([str(path), str(FIXTURE)]) == 1
    assert capsys.readouterr().err.startswith(f"Cannot read the game {path}: ")


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]
)
def test_a_game_file_is_read_in_any_encoding_and_past_a_comment(encoding, tmp_path):
    decoy = TABLE.replace("3", "4")
    text = f"<gambit><!-- <nfgfile>{decoy}</nfgfile> --><nfgfile>{TABLE}</nfgfile></gambit>"
    path = tmp_path / "game.gbt"
    path.write_text(text, encoding=encoding)
    for name in (str(path), f"nfg_game(filename={path})"):
        assert checker.game_named(name, "strings", 2).returns == [[1, 3], [2, Fraction(1, 10)]]


def test_openspiels_own_reader_of_files_is_never_used():
    with pytest.raises(checker.GameError, match="give the path"):
        checker.game_named("misere(game=efg_game(filename=game.efg))", "strings", 2)


def random_flow(game, rng):
    """Any flow at all, and the chance of each set of moves that it draws."""
    nodes = [None]

    def branch(infosets):
        """Some children that decide some of the infosets, and what they draw together."""
        children, draws = [], {frozenset(): Fraction(1)}
        infosets = rng.sample(infosets, len(infosets))
        while infosets and rng.random() < 0.85:
            size = rng.randint(1, len(infosets))
            (own, *later), infosets = infosets[:size], infosets[size:]
            shares = [rng.randrange(3) for _ in own.moves]
            shares[rng.randrange(len(shares))] += 1
            children.append(len(nodes))
            nodes.append([own.moves[0], edges := []])
            theirs = {}
            for move, share in zip(own.moves, shares, strict=True):
                below, drawn = branch(later)
                edges.append([str(share), below])
                theirs |= {a | {move}: p * Fraction(share, sum(shares)) for a, p in drawn.items()}
            draws = {a | b: p * q for a, p in draws.items() for b, q in theirs.items()}
        return children, draws

    children, draws = branch(game.infosets)
    nodes[0] = [0, [["1", children]]]
    return nodes, draws


def test_any_flow_has_the_chances_of_its_draws():
    ends = {action: Terminal([0, 0]) for action in range(3)}
    forced = Decision(0, "forced", {0: Decision(1, "late", ends)})
    early = Decision(1, "early", {0: Decision(0, "again", ends), 1: forced})
    game = reader_of(TreeGame(Decision(0, "first", {0: Decision(1, "other", ends), 1: early}), 2))()
    own = [[i, *(m for s in game.infosets if s.player == i for m in s.moves)] for i in range(2)]
    for seed in range(40):
        nodes, draws = random_flow(game, random.Random(seed))
        members = [{"weight": str(p), "moves": [[m, "1"] for m in a]} for a, p in draws.items()]
        shown = list(exact_game.members_of({"flow": nodes}))
        devices = [{"flow": nodes}, {"members": members}, {"members": shown}]
        read = [checker.read_device(game, device) for device in devices]
        for product in itertools.product(*own):
            assert len({chance_of(product) for chance_of in read}) == 1

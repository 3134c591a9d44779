"""The command, as a user meets it: output, files, exit codes and messages."""

import io
import json
import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import pytest

import efce_spiel
from efce_spiel import ClassicEFCESolver, CorrelationDevice, EFCESolver, evaluate, load_game, text
from efce_spiel.cli.flags import WALK_FLAGS
from efce_spiel.cli.main import main
from efce_spiel.cli.parser import COMMANDS

ROOT = Path(__file__).parents[2]
COMMAND = [sys.executable, "-m", "efce_spiel"]
ENVIRONMENT = os.environ | {"PYTHONPATH": str(ROOT)}

COORDINATION = """EFG 2 R "Coordination" { "Ann" "Bob" }
p "" 1 1 "Ann picks" { "left" "right" } 0
p "" 2 1 "Bob picks" { "left" "right" } 0
t "" 1 "" { 2, 1 }
t "" 2 "" { 0, 0 }
p "" 2 1 "Bob picks" { "left" "right" } 0
t "" 2 "" { 0, 0 }
t "" 3 "" { 1, 2 }
"""
ODD_LABELS = (
    COORDINATION.replace("Coordination", "$\\frac{$ \x1b]0;title\x07")
    .replace("Ann", "\x1b[31m$a_$")
    .replace("left", "$5 or $^\x1b[2J\n")
    .replace("right", "中\x9b")
)


class Finished(NamedTuple):
    code: int
    out: str
    errors: list[str]


class Runner:
    """Runs the command in this process."""

    def __init__(self, capture):
        self._capture = capture

    def __call__(self, *arguments):
        code = main(arguments)
        out, errors = self._capture.readouterr()
        out = out.replace(os.linesep, "\n")
        return Finished(code, out, [e for e in errors.splitlines() if "Compiling" not in e])

    def json(self, *arguments, code=0):
        finished = self(*arguments, "--json")
        assert (finished.code, finished.errors) == (code, [])
        return json.loads(finished.out)

    def refusal(self, *arguments):
        code, out, errors = self(*arguments)
        assert (code, out, len(errors)) == (2, "", 1), errors
        return errors[0]


@pytest.fixture
def run(capfd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("game.efg").write_text(COORDINATION)
    return Runner(capfd)


def modules_loaded_by(*arguments):
    script = "import sys; from efce_spiel.cli.main import main; main(); print(*sys.modules)"
    output = subprocess.check_output(
        [sys.executable, "-c", script, *arguments], env=ENVIRONMENT, text=True
    )
    return set(output.splitlines()[-1].split())


@pytest.mark.parametrize("arguments", [["--help"], ["solve", "-h"], ["solve", "x", "--seed=no"]])
def test_help_and_usage_errors_load_nothing_slow(arguments):
    assert not modules_loaded_by(*arguments) & {"numpy", "numba", "pyspiel", "matplotlib"}


def test_a_plain_solve_loads_no_extra():
    loaded = modules_loaded_by("solve", "kuhn_poker")
    assert "numba" in loaded
    assert not loaded & {"dask", "distributed", "matplotlib", "highspy"}


@pytest.mark.parametrize("name", COMMANDS)
def test_the_help_and_the_manual_have_every_flag(run, name):
    code, out, _ = run(name, "--help")
    assert code == 0
    assert f"Example: efce-spiel {name} " in out
    assert name in run("--help").out
    manual = (ROOT / "docs/command.md").read_text(encoding="utf-8")
    for flag in [*COMMANDS[name].flags.split(), *WALK_FLAGS]:
        assert f"--{flag}" in out
        assert f"`--{flag}" in manual or f"`--no{flag}" in manual


@pytest.mark.parametrize(
    "line",
    [
        "solve kuhn_poker --max_iterations 9 --noalternating_updates",
        "solve kuhn_poker -max_iterations=9e0 --alternating_updates=false",
        "--max_iterations 9 solve --alternating_updates --noalternating_updates kuhn_poker",
        "solve --flagfile=flags.txt kuhn_poker",
    ],
)
def test_flags_follow_abseils_rules(run, line):
    Path("flags.txt").write_text("# Short.\n--max_iterations=9\n--noalternating_updates\n")
    solver = EFCESolver(load_game("kuhn_poker"), alternating_updates=False)
    assert run.json(*line.split())["report"] == solver.solve(max_iterations=9).report.to_dict()


def test_version(run):
    assert run("--version") == (0, f"efce-spiel {efce_spiel.__version__}\n", [])


def test_solve_with_no_flags_is_the_librarys_default(run):
    expected = EFCESolver(load_game("kuhn_poker(players=3)")).solve()
    document = run.json("solve", "kuhn_poker(players=3)")
    assert document["report"] == expected.report.to_dict()
    assert (document["iterations"], document["converged"]) == (expected.iterations, True)

    code, out, errors = run("solve", "kuhn_poker(players=3)")
    assert (code, errors) == (0, [])
    rows = [line.split() for line in out.splitlines()]
    assert ["Player", "2", f"{expected.report.values[2]:.6g}"] in rows
    assert ["efce_dist", f"{expected.report.efce_dist:.3g}"] in [row[:2] for row in rows]
    assert "Target reached" in out


@pytest.mark.parametrize(
    ("flags", "kind", "options"),
    [
        ("--variant=plus", EFCESolver, {"regret_matching": "plus"}),
        ("--variant=vanilla", EFCESolver, {"regret_matching": "vanilla"}),
        ("--noalternating_updates", EFCESolver, {"alternating_updates": False}),
        ("--averaging_power=1 --nokeep_device", EFCESolver, {"averaging_power": 1}),
        ("--seed=7", EFCESolver, {"seed": 7}),
        ("--variant=classic --seed=7", ClassicEFCESolver, {"seed": 7}),
        ("--variant=classic-mixed", ClassicEFCESolver, {"sampled": False}),
    ],
)
def test_variants(run, flags, kind, options):
    expected = kind(load_game("kuhn_poker"), **options).solve(max_iterations=40).report
    document = run.json("solve", "kuhn_poker", "--max_iterations=4e1", *flags.split())
    assert document["report"] == expected.to_dict()
    assert document["converged"] is None


def write_matrix_game(path, rows, columns):
    """Writes a two-player .nfg file, in which the first player's action varies fastest."""
    cells = [(i, j) for j in range(len(rows[0])) for i in range(len(rows))]
    payoffs = " ".join(f"{rows[i][j]!r} {columns[i][j]!r}" for i, j in cells)
    Path(path).write_text(f'NFG 1 R "M" {{ "A" "B" }} {{ {len(rows)} {len(rows[0])} }} {payoffs}')


def test_each_player_has_its_own_default_target(run):
    # Defecting is dominant for both, and the first is paid in millions.
    write_matrix_game("m.nfg", [[3e6, 0], [4e6, 1e6]], [[3, 4], [0, 1]])
    document = run.json("solve", "m.nfg")
    assert document["targets"] == pytest.approx({"efce_gap": 4})
    assert document["player_targets"]["efce_gaps"] == pytest.approx([4, 4e-6])
    assert document["report"]["values"] == pytest.approx([1e6, 1], rel=1e-4)
    assert "Target reached: efce_gap <= 4, 4e-06 (by player)." in run("solve", "m.nfg").out


def test_the_default_target_can_have_a_budget_of_your_own(run):
    flags = ["--target_gap=default", "--max_iterations=3"]
    short = run.json("solve", "kuhn_poker", *flags, code=3)
    assert short["iterations"] == 3
    assert short["targets"] == run.json("solve", "kuhn_poker")["targets"]


def test_a_target_that_rounding_hides_is_not_claimed(run):
    shifted = [[1e12 + payoff for payoff in row] for row in [[3, 0], [4, 1]]]
    write_matrix_game("m.nfg", shifted, [[3, 4], [0, 1]])
    document = run.json("solve", "m.nfg", code=3)
    assert (document["converged"], document["rounding_limited"]) == (False, True)
    out = run("solve", "m.nfg").out
    assert "NOT confirmed" in out
    assert "Raise" not in out


def test_a_solve_that_stops_at_uniform_play_points_elsewhere(run):
    assert "Better equilibria may exist" in run("solve", "matrix_coordination").out
    assert "Better" not in run("solve", "kuhn_poker").out
    assert "Better" not in run("solve", "kuhn_poker", "--max_iterations=1").out
    assert "Better" not in run("solve", "matrix_coordination", "--seed=1", "--target_gap=9").out
    seeded = run.json("solve", "matrix_coordination", "--seed=1")
    assert seeded["report"]["values"] == pytest.approx([1, 1], abs=1e-3)


@pytest.mark.parametrize("penalty", [-10, -1e16])
@pytest.mark.parametrize(("action", "is_stable"), [(0, False), (1, True)])
def test_a_payoff_that_play_never_meets_hides_no_gain(run, penalty, action, is_stable):
    write_matrix_game("m.nfg", [[1, 1], [2, 2], [penalty, penalty]], [[0, 0]] * 3)
    tree = efce_spiel.GameTree.from_game(load_game("m.nfg"))
    first, second = (player.infosets[0] for player in tree.players)
    policy = {first: {action: 1}, second: {0: 1}}
    CorrelationDevice.from_policies(tree, [(1, policy)]).save("d.efce")
    assert ("Nobody gains" in run("evaluate", "d.efce").out) == is_stable


def test_a_missed_target_has_its_own_code_and_still_saves(run):
    flags = ["--target_dist=1e-12", "--max_iterations=30", "--output=d.efce"]
    document = run.json("solve", "kuhn_poker", *flags, code=3)
    assert (document["converged"], document["files"]) == (False, {"output": "d.efce"})
    saved = run.json("evaluate", "d.efce")["report"]
    assert saved["efce_dist"] == pytest.approx(document["report"]["efce_dist"])
    assert "NOT reached" in run("solve", "kuhn_poker", "--target_gap=0", "--max_seconds=0").out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "required: COMMAND"),
        ("slove kuhn_poker", "invalid choice: 'slove'"),
        ("solve", "required: GAME"),
        ("solve kuhn_poker leduc_poker", "unrecognized arguments: leduc_poker"),
        ("solve kuhn", "Did you mean kuhn_poker"),
        ("solve kuhn_poker(players=1)", "cannot build"),
        ("solve absent.efg", "Cannot read absent.efg"),
        ("solve kuhn_poker --target-gap=1", "unrecognized arguments: --target-gap"),
        ("solve kuhn_poker --target_gap=nan", "finite number"),
        ("solve kuhn_poker --max_iterations=2.5", "whole number"),
        ("solve kuhn_poker --output --json", "expected a value"),
        ("solve kuhn_poker --json=maybe", "maybe"),
        ("solve kuhn_poker --flagfile=absent", "flagfile"),
        ("solve kuhn_poker --limit=3", "unrecognized arguments: --limit"),
        ("solve kuhn_poker --nokeep_device --output=d.efce", "needs the device"),
        ("solve kuhn_poker --variant=classic --averaging_power=1", "does not apply"),
        ("solve kuhn_poker --checkpoint_seconds=1", "Add --checkpoint"),
        ("info kuhn_poker --max_nodes=10", "--max_nodes"),
        ("info kuhn_poker --max_depth=2", "--max_depth"),
        ("info kuhn_poker --max_cells=2", "--max_cells"),
        ("info liars_dice_ir(dice_sides=3)", "--remember_past"),
        ("optimize kuhn_poker --weights=1", "Give one for each"),
        ("optimize kuhn_poker(players=3) --plot=p.png", "pairs of payoffs"),
        ("evaluate absent.efce", "Cannot read absent.efce"),
        ("show game.efg", "is a game, not a result"),
        # The game does not exist, so these show that paths are checked first.
        ("solve nothing --output=absent/d.efce", "Cannot write --output"),
        pytest.param(
            f"solve nothing --output={'x' * 300}",
            "too long",
            id="long name",
            marks=pytest.mark.posix,
        ),
        ("solve nothing --checkpoint=.", "not a regular file"),
        ("solve nothing --plot=gap.txt", ".png"),
        ("solve nothing --output=a --checkpoint=./a", "would overwrite --checkpoint"),
        ("solve nothing --output=game.efg", "names a Gambit file"),
        ("solve game.efg --output=./game.efg", "would overwrite the input"),
    ],
)
def test_bad_input_gets_one_message_and_touches_nothing(run, line, message):
    assert message in run.refusal(*line.split())
    assert {path.name: path.read_text() for path in Path().iterdir()} == {"game.efg": COORDINATION}


def test_a_missing_extra_is_named(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "install matplotlib" in run.refusal("solve", "kuhn_poker", "--plot=gap.png")
    assert "install distributed" in run.refusal("info", "kuhn_poker", "--scheduler=unused")
    assert "not both" in run.refusal("info", "kuhn_poker", "--scheduler=unused", "--workers=2")


def test_a_save_that_fails_late_loses_nothing(run, monkeypatch, tmp_path):
    Path("results").mkdir()
    solve = EFCESolver.solve

    def solve_and_remove_the_folder(self, **limits):
        Path("results").rmdir()
        return solve(self, **limits)

    monkeypatch.setattr(EFCESolver, "solve", solve_and_remove_the_folder)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    code, out, errors = run("solve", "kuhn_poker", "--output=results/d.efce", "--json")
    document = json.loads(out)
    assert (code, len(errors)) == (1, 1)
    assert document["files"]["output"] in errors[0]
    rescued = evaluate(CorrelationDevice.load(document["files"]["output"]))
    assert rescued.values == pytest.approx(document["report"]["values"])


def test_info(run):
    document = run.json("info", "kuhn_poker")
    counts = [document[key] for key in ("infosets", "sequences", "terminals", "nodes")]
    assert counts == [[6, 6], [13, 13], 30, 58]
    assert "-2 to 2" in run("info", "kuhn_poker").out
    assert run("info", "liars_dice_ir(dice_sides=3)", "--remember_past").code == 0


def mixture(**changes):
    members = [
        {"weight": 1, "policy": {"Ann picks": {"0": 1}, "Bob picks": {"0": 1}}},
        {"weight": 3, "policy": [{"Ann picks": {"0": 0.2, "1": 0.8}}, {"Bob picks": {"1": 1}}]},
    ]
    return json.dumps({"game": "game.efg", "members": members} | changes)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_evaluate_a_mixture(run, encoding):
    Path("m.json").write_text(mixture(), encoding=encoding)
    report = run.json("evaluate", "m.json")["report"]
    # Play is (left, left) 0.25, (left, right) 0.15 and (right, right) 0.6.
    assert report["values"] == pytest.approx([1.1, 1.45])
    assert report["efce_gap"] == 0


def test_a_mixtures_game_is_found_beside_it_or_given(run):
    Path("other").mkdir()
    Path("other/game.efg").write_text(COORDINATION.replace("Coordination", "Beside"))
    Path("other/m.json").write_text(mixture())
    assert run.json("evaluate", "other/m.json")["game"] == "Beside"
    assert run.json("evaluate", "other/m.json", "--game=game.efg")["game"] == "Coordination"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "valid JSON"),
        (mixture()[:-1], "line 1"),
        pytest.param("[" * 100_000, "valid JSON", id="deep"),
        ("[]", "must be an object"),
        ("PK, and then no archive", "Cannot load"),
        (mixture(game=None), "--game"),
        (mixture(members=[]), "at least one member"),
        (mixture(members=[{"policy": {}}]), 'member 0 has no "weight"'),
        (mixture().replace('"weight": 3', '"weight": -3'), "weight of member 1"),
        (mixture().replace('"weight": 3', '"weight": true'), "a number, not true"),
        (mixture().replace("Bob", "Zoë"), "UTF-8"),
        (mixture().replace('"1": 0.8', '"0": 0.8'), "repeats the key '0'"),
        (mixture().replace('"1": 0.8', '"right": 0.8'), "not an id"),
        (mixture().replace('"1": 0.8', '"2": 0.8'), "not legal"),
        (mixture().replace("0.8", "NaN"), "probability nan"),
        (mixture().replace("0.8", "0.7"), "member 1, at infoset 'Ann picks'"),
        (mixture().replace("Bob picks", "Bob"), "member 0, at infoset 'Bob picks'"),
    ],
)
def test_a_bad_mixture_is_refused(run, content, message):
    Path("m.json").write_text(content, encoding="cp1252")
    assert message in run.refusal("evaluate", "m.json")


def test_show(run):
    Path("m.json").write_text(mixture())
    document = run.json("show", "m.json", "--limit=2")
    histories = [outcome["history"] for outcome in document["outcomes"]]
    assert histories == [["right", "right"], ["left", "left"]]
    assert document["joint_table"]["probabilities"][0] == pytest.approx([0.25, 0.15])
    assert ["right", "0.0000", "0.6000"] in map(str.split, run("show", "m.json").out.splitlines())

    for flag in ("--player=Bob", "--player=1", "--infoset=Bob picks"):
        (advice,) = run.json("show", "m.json", flag)["recommendations"]
        assert [a["probability"] for a in advice["actions"]] == pytest.approx([0.25, 0.75])
    assert "1 (Bob)" in run.refusal("show", "m.json", "--player=2")
    assert "Bob picks" in run.refusal("show", "m.json", "--player=1", "--infoset=Bob")


def test_show_draws_the_tree(run):
    Path("m.json").write_text(mixture())
    assert run.json("show", "m.json", "--tree_plot=t.svg")["files"] == {"tree_plot": "t.svg"}
    assert "right" in Path("t.svg").read_text(encoding="utf-8")
    assert "--tree_plot=t.txt must end in" in run.refusal("show", "m.json", "--tree_plot=t.txt")


def test_a_run_without_a_device_can_be_evaluated_but_not_shown(run):
    solved = run.json("solve", "kuhn_poker", "--nokeep_device", "--checkpoint=run.efce")
    assert run.json("evaluate", "run.efce")["report"] == solved["report"]
    assert "kept no device" in run.refusal("show", "run.efce")
    assert "another game" in run.refusal("evaluate", "run.efce", "--game=game.efg")


def test_labels_never_reach_the_terminal_as_controls(run):
    Path("odd.efg").write_text(ODD_LABELS, encoding="utf-8")
    for line in (
        "solve odd.efg --max_iterations=3 --output=d.efce",
        "info odd.efg",
        "show d.efce",
        "show d.efce --player=0",
        "show d.efce --player=nobody",
    ):
        _, out, errors = run(*line.split())
        printed = out.replace("\n", "") + "".join(errors)
        assert printed.isprintable()
        assert "\\x1b[31m$a_$" in printed
    assert run.json("info", "odd.efg")["players"][0] == "\x1b[31m$a_$"
    assert run("show", "d.efce", "--infoset=\\x1b[31m$a_$ picks").code == 0


def test_tables_align_wide_characters():
    assert text.table([("中", "1"), ("abc", "22")], "<>") == ["  中    1", "  abc  22"]


def test_a_narrow_encoding_spells_out_what_it_lacks(run, monkeypatch):
    Path("odd.efg").write_text(COORDINATION.replace("Ann", "中"), encoding="utf-8")
    monkeypatch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), "ascii"))
    assert main(["info", "odd.efg"]) == 0
    assert b"\\u4e2d" in stream.buffer.getvalue()


def test_a_reader_that_leaves_early_is_no_error():
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "wb") as pipe:
        finished = subprocess.run(
            [*COMMAND, "--help"], stdout=pipe, stderr=subprocess.PIPE, env=ENVIRONMENT
        )
    assert (finished.returncode, finished.stderr) == (0, b"")


def test_progress_appears_on_a_terminal(run, monkeypatch):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", terminal)
    assert "Solving" not in run("solve", "kuhn_poker").out
    assert "Solving" in terminal.getvalue()


def test_a_cold_cache_is_announced(tmp_path):
    environment = ENVIRONMENT | {"NUMBA_CACHE_DIR": str(tmp_path)}
    with subprocess.Popen(
        [*COMMAND, "solve", "kuhn_poker"], stderr=subprocess.PIPE, env=environment, text=True
    ) as process:
        notice = process.stderr.readline()
        process.kill()
    assert "Compiling" in notice


@pytest.mark.parametrize(
    ("flags", "value"),
    [
        ([], 3),
        (["--weights=1,0", "--concept=CCE"], 2),
        (["--weights", "-1,-1"], -4 / 3),
        (["--weights=-1,-1", "--objective=welfare"], -4 / 3),
    ],
)
def test_optimize(run, flags, value):
    document = run.json("optimize", "game.efg", "--output=best.efce", *flags)
    assert document["concept"] == ("cce" if "--concept=CCE" in flags else "efce")
    assert document["optimal"]
    assert [document["value"], document["upper_bound"]] == pytest.approx([value, value])
    saved = evaluate(CorrelationDevice.load("best.efce"))
    assert saved.values @ document["weights"] == pytest.approx(value)
    assert "Proved optimal" in run("optimize", "game.efg", *flags).out


def test_optimize_with_no_time_claims_nothing(run):
    line = ["optimize", "leduc_poker", "--weights=1,0", "--max_seconds=0", "--output=best.efce"]
    document = run.json(*line, code=3)
    assert [document[key] for key in ("optimal", "value", "files")] == [False, None, {}]
    assert "No equilibrium was found" in run(*line).out


def test_compress_saves_a_smaller_device(run):
    flags = ["--max_iterations=300", "--compress=1e-4", "--output=d.efce"]
    document = run.json("solve", "kuhn_poker(players=3)", *flags)
    saved = run.json("evaluate", "d.efce")
    assert saved["members"] == document["compressed"]["members"] < 100
    assert saved["report"]["efce_dist"] <= document["report"]["efce_dist"] + 1e-4


@pytest.mark.parametrize(("failure", "code"), [(MemoryError, 1), (KeyboardInterrupt, 130)])
def test_the_whole_device_is_saved_if_compressing_stops(run, monkeypatch, failure, code):
    monkeypatch.setattr(CorrelationDevice, "compress", mock.Mock(side_effect=failure))
    finished = run("solve", "kuhn_poker", "--compress=1e-4", "--output=d.efce", "--json")
    assert (finished.code, len(finished.errors)) == (code, 1)
    saved = evaluate(CorrelationDevice.load("d.efce"))
    assert saved.values == pytest.approx(json.loads(finished.out)["report"]["values"])

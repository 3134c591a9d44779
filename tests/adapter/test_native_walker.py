"""The walker in C++ builds the very tree that Python builds, and its failures do no harm."""

import os
import re
import shlex
import shutil
import signal
import sys
import tracemalloc
from unittest import mock

import pyspiel
import pytest

from efce_spiel import EFCESpielError, GameTree, InvalidInputError, load_game
from efce_spiel.adapter import dispatch
from efce_spiel.adapter.native import library
from efce_spiel.adapter.native.walker import NativeWalker
from efce_spiel.adapter.parallel import splitting
from efce_spiel.adapter.walk import Walk
from efce_spiel.cli.main import main
from efce_spiel.sequence_form import collector
from tests.support.clusters import local_client
from tests.support.scripts import ROOT, run_script, start_script
from tests.support.split_games import assert_same_error, assert_same_survey, choice, dealt
from tests.test_corpus import rows

COMPILER = shutil.which("g++") or shutil.which("c++") or shutil.which("clang++")
CAN_BUILD = sys.platform == "linux" and COMPILER is not None

pytestmark = [
    pytest.mark.skipif(
        not CAN_BUILD and not os.environ.get("EFCE_SPIEL_NEEDS_COMPILER"),
        reason="The native walker needs Linux and a C++ compiler.",
    ),
    pytest.mark.filterwarnings("error:The game was walked"),  # So no test passes by falling back.
]

KUHN = load_game("kuhn_poker(players=4)")
NATIVE = {"walker": "native"}
NOT_LOADED_BY_PARAMETERS = ("python_", "chat_game", "restricted_nash_response")


def assert_same_tree(game, **options):
    tree = GameTree.from_game(game, **options)
    assert_same_bits(tree, GameTree.from_game(game, walker="python", workers=1))
    return tree


def assert_same_bits(tree, expected):
    assert_same_survey(tree, expected)
    assert type(tree.payoffs) is type(expected.payoffs)
    assert tree.fingerprint.tobytes() == expected.fingerprint.tobytes()


@pytest.fixture
def walkers(monkeypatch):
    """Counts the walks that the native walker begins."""
    spy = mock.Mock(wraps=dispatch.walk_on_threads)
    monkeypatch.setattr(dispatch, "walk_on_threads", spy)
    return spy


@pytest.fixture
def eager(monkeypatch):
    """Makes "auto" take `KUHN` for a game that is worth a build."""
    monkeypatch.setattr(dispatch, "NODES_WORTH_NATIVE", 1000)
    monkeypatch.setattr(dispatch, "NODES_WORTH_A_BUILD", 1000)


@pytest.fixture
def brief_probes(monkeypatch):
    """A game that is near its limit is otherwise probed for seconds."""
    monkeypatch.setattr("efce_spiel.games.checking.limits._SECONDS_IF_SUSPECT", 0.0)


def built_walker():
    GameTree.from_game(load_game("kuhn_poker"), **NATIVE)
    return library._cache_path()


class Machine:
    """A machine with an empty cache, whose compiler is a shell script."""

    def __init__(self, folder, monkeypatch):
        self.folder = folder
        self.cache = folder / "cache"
        shutil.copy(built_walker(), folder / "real.so")
        monkeypatch.setenv("EFCE_SPIEL_CACHE_DIR", str(self.cache))
        monkeypatch.setenv("CXX", shlex.quote(str(folder / "compiler")))

    def install(self, script='cp real.so "$output"'):
        compiler = self.folder / "compiler"
        folder = shlex.quote(str(self.folder))
        start = f"#!/bin/sh\ncd {folder}\necho >> builds\nfor output; do :; done\n"
        compiler.write_text(f"{start}{script}\n")
        compiler.chmod(0o700)

    def install_walker(self, source):
        (self.folder / "other.cc").write_text(source)
        self.install(f'{COMPILER} -shared -fPIC other.cc -o "$output"')

    @property
    def builds(self):
        path = self.folder / "builds"
        return len(path.read_text()) if path.exists() else 0

    def walk_as_a_new_process(self):
        library._build.cache_clear()
        assert GameTree.from_game(load_game("kuhn_poker"), **NATIVE).num_terminals == 30


@pytest.fixture
def machine(tmp_path, monkeypatch):
    return Machine(tmp_path, monkeypatch)


@pytest.mark.parametrize(
    "name",
    [
        "kuhn_poker",
        "kuhn_poker(players=5)",  # Its payoffs are a diagram, and come in several pieces.
        "leduc_poker",
        "goofspiel(num_cards=3,imp_info=True)",
        "turn_based_simultaneous_game(game=blotto(coins=3,fields=2))",
        "misere(game=kuhn_poker(players=3))",
        "start_at(game=kuhn_poker(),history=0;1;0;0)",  # Its root is terminal.
    ],
)
@pytest.mark.slow
def test_same_tree(name, walkers):
    game = load_game(name)
    expected = GameTree.from_game(game, walker="python")
    alone = GameTree.from_game(game, **NATIVE)
    assert walkers.call_count == 1
    assert alone.samples
    assert_same_bits(alone, expected)
    assert_same_bits(GameTree.from_game(game, workers=3, **NATIVE), expected)


def test_parameters_that_the_games_string_would_spoil():
    rounded = {"item_value": 1 / 3, "item_penalty": 1e-20, "num_rounds": 1}
    assert_same_tree(pyspiel.load_game("sheriff", rounded), **NATIVE)
    assert_same_tree(pyspiel.load_game("nim", {"pile_sizes": "4"}), **NATIVE)


@pytest.mark.parametrize(
    "game",
    [
        dealt(choice(0, "x"), choice(1, "y")),
        load_game("python_kuhn_poker"),
        load_game("goofspiel(num_cards=4)"),  # Its strings forget, so it needs our keys.
        load_game("add_noise(game=kuhn_poker(),epsilon=0.1,seed=1)"),
        pyspiel.create_matrix_game("matrix_pd", "", ["a"], ["b"], [[1.0]], [[2.0]]),
        pyspiel.create_repeated_game(load_game("matrix_pd"), {"num_repetitions": 2}),
    ],
    ids=["user's", "in Python", "keyed", "noisy", "namesake", "made by a function"],
)
def test_games_that_keep_the_python_walk(game):
    with pytest.warns(RuntimeWarning, match="walked in Python"):
        assert_same_tree(game, **NATIVE)


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize(
    ("name", "limits"),
    [
        ("liars_dice_ir(dice_sides=4)", {}),
        ("leduc_poker(action_mapping=True)", {}),
        ("bargaining(max_turns=4,max_num_instances=1,prob_end=2.0)", {}),  # A chance of -1.
        ("sheriff(num_rounds=1,item_value=1e308)", {}),  # A payoff overflows.
        ("kuhn_poker(players=4)", {"max_nodes": 7885}),
        ("kuhn_poker(players=4)", {"max_cells": 979}),
    ],
)
def test_same_errors(name, limits, workers, walkers, brief_probes):
    assert_same_error(load_game(name), NATIVE | {"workers": workers}, **limits)
    assert walkers.call_count == 1


def test_limits_beyond_64_bits():
    assert_same_tree(KUHN, max_nodes=10**30, **NATIVE)


def test_the_whole_table_is_never_held(monkeypatch):
    game = load_game("kuhn_poker(players=5)")
    monkeypatch.setattr(collector, "PART_TERMINALS", 2000)
    monkeypatch.setattr(splitting, "_NODES_PER_SUBTREE", 1000)
    GameTree.from_game(game, **NATIVE)  # Loading kernels takes memory too.
    tracemalloc.start()
    try:
        table = GameTree.from_game(game, **NATIVE).payoffs
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < table.table().sequences.nbytes + table.table().payoffs.nbytes


def test_auto_builds_only_for_a_long_walk_and_spares_a_short_one(machine, monkeypatch, walkers):
    machine.install()
    monkeypatch.setattr(dispatch, "NODES_WORTH_NATIVE", 1000)
    GameTree.from_game(KUHN)
    assert (machine.builds, walkers.call_count) == (0, 0)
    with monkeypatch.context() as patch:
        patch.setattr(dispatch, "NODES_WORTH_A_BUILD", 1000)
        assert_same_tree(KUHN)
    assert (machine.builds, walkers.call_count) == (1, 1)
    GameTree.from_game(KUHN)
    GameTree.from_game(load_game("kuhn_poker(players=3)"))
    GameTree.from_game(KUHN, walker="python")
    assert (machine.builds, walkers.call_count) == (1, 2)


@pytest.mark.parametrize(
    ("script", "reason"),
    [
        (None, r"Install.*g\+\+.*No such file"),
        ("echo no such flag >&2; exit 3", r"(?s)Install.*status 3.*no such flag"),
        ("exit 0", "could not be built"),
    ],
    ids=["missing", "failing", "idle"],
)
def test_a_compiler_that_is_of_no_use(machine, eager, capfd, script, reason):
    if script:
        machine.install(script)
    assert_same_tree(KUHN)
    assert_same_tree(KUHN)
    assert capfd.readouterr() == ("", "")
    with pytest.raises(EFCESpielError, match=reason):
        GameTree.from_game(KUHN, **NATIVE)


def test_no_compiler_on_the_path(machine, monkeypatch):
    monkeypatch.delenv("CXX")
    monkeypatch.setenv("PATH", str(machine.folder))
    with pytest.raises(EFCESpielError, match=r"apt install g\+\+"):
        GameTree.from_game(KUHN, **NATIVE)


@pytest.mark.parametrize("body", ["__builtin_trap();", "return 57;"], ids=["crashes", "miscounts"])
def test_a_walker_that_fails_its_trial_is_not_used_or_kept(machine, eager, walkers, body):
    machine.install_walker(f'extern "C" int count_kuhn_poker_nodes() {{ {body} }}')
    assert_same_tree(KUHN)
    with pytest.raises(EFCESpielError, match="could not be built or loaded"):
        GameTree.from_game(KUHN, **NATIVE)
    assert not walkers.called
    assert not machine.cache.exists()


def test_a_walker_that_fails_on_a_sound_game_gives_way_to_python(machine, eager, walkers):
    machine.install_walker(
        'extern "C" { int count_kuhn_poker_nodes() { return 58; } void walk() {} }'
    )
    assert_same_tree(KUHN)
    assert walkers.call_count == 1
    with pytest.warns(RuntimeWarning, match="walked in Python"):
        assert_same_tree(KUHN, **NATIVE)


def test_the_walker_asks_for_nothing_that_only_a_recent_libstdcxx_has():
    versions = re.findall(rb"GLIBCXX_3\.4\.(\d+)", built_walker().read_bytes())
    assert max(map(int, versions)) <= 30


def test_the_package_may_be_in_a_zip_file(machine, tmp_path):
    machine.install()
    archive = shutil.make_archive(str(tmp_path / "package"), "zip", ROOT, "efce_spiel")
    script = """
        import sys
        sys.path.insert(0, sys.argv[1])
        import efce_spiel
        tree = efce_spiel.GameTree.from_game(efce_spiel.load_game("kuhn_poker"), walker="native")
        print(".zip" in efce_spiel.__file__, tree.num_terminals)
    """
    assert run_script(script, archive) == "True 30"
    assert machine.builds == 1


def test_a_walker_that_the_replay_contradicts_gives_way_to_python(monkeypatch):
    other = {"name": "sheriff", "num_rounds": 2, "sheriff_penalty": 9.0, "item_value": 9.0}
    monkeypatch.setattr(dispatch, "exact_parameters", lambda game: other)
    with pytest.warns(RuntimeWarning, match="did not pass the checks"):
        assert_same_tree(load_game("sheriff(num_rounds=2)"), **NATIVE)


def test_the_cache_saves_a_build_and_a_damaged_one_is_named(machine):
    machine.install()
    machine.walk_as_a_new_process()
    (file,) = machine.cache.glob("walker-*")
    file.write_bytes(b"")
    with pytest.raises(EFCESpielError, match=f"{file.name} exists, delete it"):
        machine.walk_as_a_new_process()
    file.unlink()
    machine.walk_as_a_new_process()
    machine.walk_as_a_new_process()
    assert machine.builds == 2


def test_without_a_cache_a_process_builds_once(machine):
    machine.install()
    machine.cache.write_text("A file stands where the folder should be.")
    machine.walk_as_a_new_process()
    assert_same_tree(KUHN, **NATIVE)
    assert machine.builds == 1


WALK_KUHN = """
    import sys, threading, warnings, efce_spiel
    warnings.simplefilter("error", RuntimeWarning)
    game = efce_spiel.load_game(sys.argv[1])
    try:
        tree = efce_spiel.GameTree.from_game(game, walker="native", workers=1, progress=True)
    except KeyboardInterrupt:
        print("interrupted", threading.active_count())
    else:
        print(tree.num_terminals)
"""


@pytest.mark.slow
def test_two_processes_build_at_once(machine):
    machine.install('while [ $(wc -l < builds) -lt 2 ]; do sleep 0.05; done; cp real.so "$output"')
    with start_script(WALK_KUHN, "kuhn_poker") as one, start_script(WALK_KUHN, "kuhn_poker") as two:
        assert [script.communicate(timeout=120)[0] for script in (one, two)] == ["30\n"] * 2
    assert len(list(machine.cache.iterdir())) == 1
    machine.walk_as_a_new_process()
    assert machine.builds == 2


@pytest.mark.slow
def test_a_long_walk_shows_its_bar_and_answers_ctrl_c():
    built_walker()
    pipes = {"stderr": -1}
    with start_script(WALK_KUHN, "kuhn_poker(players=7)", **pipes) as script:
        try:
            shown = ""
            while "Walking" not in shown and (character := script.stderr.read(1)):
                shown += character
            script.send_signal(signal.SIGINT)
            assert script.stdout.readline() == "interrupted 1\n"
        finally:
            script.kill()
    assert "Walking" in shown


@pytest.mark.slow
def test_on_a_cluster(brief_probes, tmp_path):
    empty = str(tmp_path)
    built_walker()

    def allow_python_walk(is_allowed):
        Walk.kept_run = getattr(Walk, "kept_run", Walk.run)
        Walk.run = Walk.kept_run if is_allowed else None

    with local_client(2) as client:
        with GameTree.from_game(KUHN, walker="python", client=client) as expected:
            client.run(allow_python_walk, False)
            with GameTree.from_game(KUHN, client=client, **NATIVE) as tree:
                assert_same_bits(tree, expected)
        assert_same_error(load_game("liars_dice_ir"), NATIVE | {"client": client})
        assert_same_error(KUHN, NATIVE | {"client": client}, max_nodes=7000)

        client.run(allow_python_walk, True)
        client.run(lambda: setattr(NativeWalker, "walk", lambda *_: [][0]))
        with pytest.warns(RuntimeWarning, match="walked in Python.*IndexError"):
            GameTree.from_game(KUHN, client=client, **NATIVE).close()
        client.run(lambda: os.environ.update(CXX="absent", EFCE_SPIEL_CACHE_DIR=empty))
        with pytest.raises(EFCESpielError, match="could not be built"):
            GameTree.from_game(KUHN, client=client, **NATIVE)


def test_the_command(walkers, capsys):
    assert main(["info", "kuhn_poker", "--walker=native"]) == 0
    assert walkers.call_count == 1
    assert main(["info", "kuhn_poker", "--walker=rust"]) == 2
    assert "native" in capsys.readouterr().err


@pytest.mark.parametrize("walker", ["c++", None, True, ["native"]])
def test_bad_walker(walker):
    with pytest.raises(InvalidInputError, match="walker must be"):
        GameTree.from_game(KUHN, walker=walker)


@pytest.mark.filterwarnings("always:The game was walked")
@pytest.mark.parametrize("row", rows("games.csv"))
def test_both_walkers_agree_on_the_corpus(row, recwarn, walkers):
    game = load_game(row["game"])
    try:
        tree = GameTree.from_game(game, workers=1, **NATIVE)
    except EFCESpielError as error:
        assert row["outcome"] != "solves"
        with pytest.raises(type(error)) as in_python:
            GameTree.from_game(game, workers=1, walker="python")
        if row["outcome"] != "too_large":  # Of several limits, either may be met first.
            assert str(in_python.value) == str(error)
        return
    excuses = [str(warning.message) for warning in recwarn if "was walked" in str(warning.message)]
    if excuses:  # It was the Python walk, which need not be compared with itself.
        is_table = "matrix_" in row["game"] or row["game"].startswith("normal_form")
        has_no_parameters = is_table or row["game"].startswith(NOT_LOADED_BY_PARAMETERS)
        assert has_no_parameters or "own infostate strings" in excuses[0]
    else:
        assert walkers.call_count == 1
        assert_same_bits(tree, GameTree.from_game(game, workers=1, walker="python"))

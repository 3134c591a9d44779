"""Solvers and devices come back from files, pickles and copies just as they were."""

import copy
import errno
import json
import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyspiel
import pytest
from hypothesis import given
from hypothesis import strategies as st

from efce_spiel import (
    ClassicEFCESolver,
    CorrelationDevice,
    EFCESolver,
    FileFormatError,
    GameTree,
    InvalidInputError,
    StorageError,
    evaluate,
    load_game,
)
from efce_spiel.adapter.walk import Walk
from efce_spiel.runtime.archive import VERSION, write_archive
from tests.support.damage import pack, unpack
from tests.support.games import biased_shapley, random_game
from tests.support.playing import after, expected_returns, figures
from tests.support.saved_games import saved_games
from tests.support.solvers import VARIANTS, assert_same_run, members_of

DATA = Path(__file__).parents[1] / "data"
KUHN = GameTree.from_game(load_game("kuhn_poker(players=3)"))


def through_pickle(original):
    return pickle.loads(pickle.dumps(original))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "saved"


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("options", [{}, {"keep_device": False}, {"memory_budget": 3000}], ids=str)
def test_fifty_and_fifty_more_equal_a_hundred(variant, options, path):
    after(VARIANTS[variant](KUHN, **options), 50).save(path)
    straight = after(VARIANTS[variant](KUHN, **options), 100)
    assert_same_run(after(EFCESolver.load(path), 50), straight)


@given(
    seed=st.integers(0, 10**6),
    variant=st.sampled_from(list(VARIANTS)),
    stop=st.sampled_from([0, 1, 7, 8, 63, 64, 65, 128]),
)
def test_a_run_resumes_from_any_point(seed, variant, stop, tmp_path_factory):
    game, path = random_game(seed, players=1 + seed % 3), tmp_path_factory.mktemp("run") / "saved"
    after(VARIANTS[variant](game), stop).save(path)
    resumed = after(EFCESolver.load(path, game), 150 - stop)
    assert_same_run(resumed, after(VARIANTS[variant](game), 150))


def test_a_run_resumes_on_either_side_of_the_safeguard(path, monkeypatch):
    monkeypatch.setattr("efce_spiel.solver.safeguard.has_stalled", lambda gaps, _: len(gaps) == 2)
    straight = after(EFCESolver(KUHN), 300)
    assert not straight.is_alternating
    for stop in (100, 128, 200):
        after(EFCESolver(KUHN), stop).save(path)
        assert_same_run(after(EFCESolver.load(path), 300 - stop), straight)


def test_an_unseeded_run_resumes_as_it_would_have_gone_on(path):
    solver = after(ClassicEFCESolver(KUHN), 10)
    solver.save(path)
    assert_same_run(after(EFCESolver.load(path), 10), after(solver, 10))


@pytest.mark.parametrize("duplicate", [through_pickle, copy.deepcopy, copy.copy])
@pytest.mark.parametrize("variant", ["default", "sampled"])
def test_a_copy_goes_on_alike_and_alone(duplicate, variant):
    def fresh():
        return VARIANTS[variant](KUHN, memory_budget=3000)

    solver = after(fresh(), 150)
    twin, device = duplicate(solver), duplicate(solver.correlation_device())
    assert_same_run(after(twin, 50), after(fresh(), 200))
    assert_same_run(solver, after(fresh(), 150))
    np.testing.assert_array_equal(members_of(device), members_of(solver.correlation_device()))


@pytest.mark.parametrize("name", saved_games())
def test_every_kind_of_game_comes_back_without_a_walk(name, path, monkeypatch):
    solver = after(EFCESolver(saved_games()[name]), 5)
    device = solver.correlation_device()
    solver.save(path)
    with monkeypatch.context() as patch:
        patch.delattr(Walk, "run")
        twins = [EFCESolver.load(path), through_pickle(solver)]
    for twin in twins:
        assert_same_run(twin, solver)
        assert twin.tree.player_names == solver.tree.player_names
        assert twin.correlation_device().outcomes() == device.outcomes()
        assert expected_returns(twin.game, twin.average_policy()) == pytest.approx(
            expected_returns(solver.game, solver.average_policy())
        )
    assert_same_run(EFCESolver.load(path, solver.tree.original_game), solver)


RESUMES = """
import json, pathlib, pickle, sys
from efce_spiel import EFCESolver

reports = {}
for path in pathlib.Path(sys.argv[1]).iterdir():
    is_pickle = path.suffix == ".pickle"
    solver = pickle.loads(path.read_bytes()) if is_pickle else EFCESolver.load(path)
    solver.run(5)
    reports[path.name] = solver.report().to_dict()
print(json.dumps(reports))
"""


def test_a_new_process_needs_nothing_but_the_file(tmp_path):
    expected = {}
    for name, game in saved_games().items():
        solver = after(EFCESolver(game), 5)
        solver.save(tmp_path / name)
        (tmp_path / f"{name}.pickle").write_bytes(pickle.dumps(solver))
        expected[name] = expected[f"{name}.pickle"] = after(solver, 5).report().to_dict()
    output = subprocess.check_output([sys.executable, "-c", RESUMES, tmp_path])
    assert json.loads(output) == expected


def test_a_game_class_of_ones_own_must_be_passed_and_must_be_the_same(path):
    solver = after(EFCESolver(biased_shapley()), 5)
    solver.save(path)
    assert_same_run(EFCESolver.load(path, biased_shapley()), solver)
    assert_same_run(through_pickle(solver), solver)
    with pytest.raises(FileFormatError, match=r"TreeGame.*load\(path, game="):
        EFCESolver.load(path)

    other_payoff, other_key = biased_shapley(), biased_shapley()
    other_payoff.root.children[2].children[1].payoffs[0] += 1e-6
    other_key.root.infoset = "renamed"
    for other in (other_payoff, other_key, KUHN, load_game("chess")):
        for kind in (EFCESolver, CorrelationDevice):
            with pytest.raises(FileFormatError, match="another game"):
                kind.load(path, other)


def test_a_game_that_cannot_be_solved_is_another_game_too(path):
    after(EFCESolver(load_game("leduc_poker")), 1).save(path)
    for name in ("liars_dice_ir", "negotiation"):
        with pytest.raises(FileFormatError, match="another game"):
            EFCESolver.load(path, load_game(name))


@pytest.mark.parametrize("variant", ["default", "sampled"])
def test_a_device_loads_from_its_own_file_or_its_solvers(variant, path):
    solver = after(VARIANTS[variant](KUHN), 50)
    device = solver.correlation_device()
    for saved in (solver, device):
        saved.save(path)
        np.testing.assert_array_equal(members_of(CorrelationDevice.load(path)), members_of(device))
    with pytest.raises(FileFormatError, match=r"CorrelationDevice\.load"):
        EFCESolver.load(path)


def test_numpy_reads_the_file_without_pickle(path):
    after(EFCESolver(KUHN), 3).save(path)
    with np.load(path, allow_pickle=False) as file:
        entries = dict(file)
    assert json.loads(entries.pop("header.json"))["version"] == VERSION
    assert {array.dtype.kind for array in entries.values()} == set("fiu")
    assert entries["members/weights"].tolist() == [1, 4, 9]


@pytest.mark.parametrize("version", range(1, VERSION + 1))
def test_files_of_every_version_still_load(version):
    """The files hold 5 iterations each; tests/data/README.md says how they were made."""
    for name, make in [("string", EFCESolver), ("efg", VARIANTS["sampled"])]:
        resumed = after(EFCESolver.load(DATA / f"version{version}_{name}_solver.npz"), 5)
        assert (type(resumed), resumed.iterations) == (type(make(KUHN)), 10)
        assert figures(evaluate(resumed.correlation_device())) == pytest.approx(
            figures(resumed.report()), abs=1e-12
        )
    device = CorrelationDevice.load(DATA / f"version{version}_nfg_device.npz")
    assert device.joint_table().probabilities.tolist() == [[0.5, 0.25], [0.25, 0]]
    assert figures(evaluate(device)) == [5.25, 5.25, 0, 0, 0, 0]  # Aumann's game of chicken.


def test_a_file_of_version_2_with_a_diagram_of_its_payoffs_carries_on():
    path = DATA / "version2_diagram_solver.npz"
    assert "diagram" in unpack(path)[0]
    resumed = after(EFCESolver.load(path), 5)
    straight = after(EFCESolver(KUHN), 10)
    assert figures(resumed.report()) == pytest.approx(figures(straight.report()), abs=1e-12)


def test_version_1_has_no_seed_and_version_2_must_have_one(path):
    old = EFCESolver.load(DATA / "version1_string_solver.npz")
    assert old.options == EFCESolver(old.tree).options
    assert EFCESolver.load(DATA / "version2_string_solver.npz").options.seed == 3

    old.save(path)
    header, arrays = unpack(path)
    assert (header["version"], header["options"].pop("seed")) == (VERSION, None)
    assert_same_run(EFCESolver.load(path), old)
    pack(path, header, arrays)
    with pytest.raises(FileFormatError, match=r"options\.seed"):
        EFCESolver.load(path)


@pytest.mark.parametrize("seed", [0, 2**70])
def test_a_seed_is_kept_before_the_first_iteration_too(seed, path):
    solver = EFCESolver(KUHN, seed=seed)
    solver.save(path)
    for twin in (EFCESolver.load(path), through_pickle(solver)):
        assert twin.options.seed == seed
        assert_same_run(after(twin, 5), after(EFCESolver(KUHN, seed=seed), 5))


def test_no_saved_type_depends_on_the_platform(path):
    arrays = {"narrow": np.arange(3, dtype=np.int32), "big_endian": np.arange(3, dtype=">f8")}
    write_archive(path, "device", {"test": arrays})
    _, saved = unpack(path)
    assert [array.dtype.str for array in saved.values()] == ["<i8", "<f8"]
    assert [array.tolist() for array in saved.values()] == [[0, 1, 2]] * 2


def test_version_1_may_hold_a_platforms_narrow_integers(path):
    original = DATA / "version1_efg_solver.npz"
    header, arrays = unpack(original)
    arrays["game/child"] = arrays["game/child"].astype(np.int32)
    pack(path, header, arrays)
    assert_same_run(EFCESolver.load(path), EFCESolver.load(original))


def test_a_failed_save_leaves_the_earlier_file_and_no_other(path, monkeypatch):
    solver = after(EFCESolver(KUHN), 5)
    solver.save(path)

    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(StorageError, match=r"No space left.*intact"):
        after(solver, 5).save(path)
    assert list(path.parent.iterdir()) == [path]
    assert EFCESolver.load(path).iterations == 5


@pytest.mark.posix
def test_saving_keeps_links_and_permissions_and_takes_long_names(path, tmp_path):
    target = tmp_path / ("x" * 250)
    target.touch(mode=0o600)
    path.symlink_to(target)
    after(EFCESolver(KUHN), 5).save(path)
    assert path.is_symlink()
    assert target.stat().st_mode & 0o777 == 0o600
    assert EFCESolver.load(target).iterations == 5


def test_a_bad_path_is_explained(tmp_path):
    solver = EFCESolver(KUHN)
    for place in (tmp_path, tmp_path / "absent" / "saved"):
        with pytest.raises(StorageError, match="Cannot write"):
            solver.save(place)
        with pytest.raises(FileFormatError, match="Cannot read"):
            EFCESolver.load(place)
    for not_a_path in (None, 1, "a\0b", pyspiel.load_game("kuhn_poker")):
        for call in (solver.save, EFCESolver.load):
            with pytest.raises(InvalidInputError, match="path of a file"):
                call(not_a_path)

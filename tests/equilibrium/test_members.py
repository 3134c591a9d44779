"""Long runs: a device's members are merged, packed and moved to disk, and none is lost."""

import collections
import copy
import errno
import functools
import gc
import itertools
import multiprocessing
import os
import pickle
import tempfile
import tracemalloc
import types

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from efce_spiel import (
    ClassicEFCESolver,
    CorrelationDevice,
    EFCESolver,
    GameTooLargeError,
    GameTree,
    InvalidInputError,
    StorageError,
    evaluate,
    load_game,
)
from efce_spiel.equilibrium.storing.members import Members
from tests.support.games import biased_shapley, matrix_game
from tests.support.playing import after, figures
from tests.support.solvers import assert_same_run, members_of

KUHN = GameTree.from_game(load_game("kuhn_poker(players=3)"))
MEMBER_BYTES = 8 * 100  # A weight, and 99 sequences.


def open_temporary_files_with(opener, monkeypatch):
    """For members only: Numba's cache opens temporary files too."""
    stand_in = types.SimpleNamespace(TemporaryFile=opener)
    monkeypatch.setattr("efce_spiel.equilibrium.storing.chunks.tempfile", stand_in)


@pytest.fixture
def spill_files(monkeypatch, tmp_path):
    """The temporary files opened so far. They lie in `tmp_path`."""
    opened = []

    def recorded(mode, **options):
        opened.append(tempfile.TemporaryFile(mode, dir=tmp_path, **options))  # noqa: SIM115
        return opened[-1]

    open_temporary_files_with(recorded, monkeypatch)
    return opened


@given(
    picks=st.lists(st.integers(0, 5), min_size=1, max_size=60),
    is_pure=st.booleans(),
    budget=st.sampled_from([0, 100, 1000, 10**6]),
    batch=st.integers(1, 9),
)
def test_every_profile_keeps_its_total_weight(picks, is_pure, budget, batch):
    profiles = np.random.default_rng(0).random((6, 11))
    profiles[1], profiles[2] = np.arange(11) == 3, np.arange(11) == 4  # Equal but for their zeros.
    profiles[3, ::2] = 0
    profiles = profiles.round() if is_pure else profiles
    weights, members = np.arange(1.0, len(picks) + 1), Members(11, is_pure, budget)
    for start in range(0, len(picks), batch):
        members.add(weights[start : start + batch], profiles[picks[start : start + batch]])
        members.make_room()
    expected, found = collections.Counter(), collections.Counter()
    for weight, pick in zip(weights, picks, strict=True):
        expected[tuple(profiles[pick])] += weight
    for block in members.blocks():
        for weight, profile in zip(*block, strict=True):
            found[tuple(profile)] += weight
    assert found == expected
    assert members.total_weight() == weights.sum()


@pytest.mark.parametrize("budget", [0, 20_000])
def test_a_device_on_disk_is_the_one_in_memory(budget, spill_files, tmp_path):
    resident = after(EFCESolver(KUHN), 2500).correlation_device()
    assert not spill_files
    spilled = after(EFCESolver(KUHN, memory_budget=budget), 2500).correlation_device()
    assert os.fstat(spill_files[0].fileno()).st_size > 2000 * MEMBER_BYTES / 8
    assert len(spilled) == 2500
    assert evaluate(spilled) == evaluate(resident)
    spilled.save(tmp_path / "device")
    for device in (spilled, CorrelationDevice.load(tmp_path / "device")):
        np.testing.assert_array_equal(members_of(device), members_of(resident))


def test_a_device_shares_its_solvers_members(spill_files):
    solver = after(EFCESolver(KUHN, memory_budget=0), 200)
    devices = [solver.correlation_device() for _ in range(3)]
    devices.append(copy.deepcopy(devices[0]))
    assert sum(os.fstat(file.fileno()).st_size for file in spill_files) <= 200 * MEMBER_BYTES


def test_members_on_disk_are_drawn_by_weight(spill_files):
    members = Members(1, is_pure=False, memory_budget=200)
    members.add(np.arange(1.0, 21), np.arange(20.0)[:, None])
    members.make_room()
    assert spill_files
    rng = np.random.default_rng(0)
    counts = np.bincount([int(members.draw(rng)[0]) for _ in range(5000)])
    expected = 5000 * np.arange(1, 21) / 210
    assert (abs(counts - expected) < 4 * np.sqrt(expected)).all()


def test_memory_stays_far_below_the_size_of_the_device(tmp_path):
    path = tmp_path / "solver"
    after(EFCESolver(KUHN), 10).save(path)
    evaluate(EFCESolver.load(path).correlation_device())  # Loading kernels takes memory too.
    tracemalloc.start()
    try:
        solver = after(EFCESolver(KUHN, memory_budget=2**20), 100_000)
        solver.save(path)
        device = EFCESolver.load(path).correlation_device()
        assert figures(evaluate(device)) == pytest.approx(figures(solver.report()), abs=1e-12)
        device.sample(0)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < path.stat().st_size / 2
    path.unlink()


def test_the_temporary_file_has_no_name_and_goes_with_its_last_user(spill_files, tmp_path):
    solver = after(EFCESolver(KUHN, memory_budget=0), 200)
    device, report = solver.correlation_device(), solver.report()
    assert os.name == "nt" or not list(tmp_path.iterdir())
    del solver
    gc.collect()
    assert evaluate(device).efce_dist == pytest.approx(report.efce_dist)
    del device
    gc.collect()
    assert [file.closed for file in spill_files] == [True]


class SmallDisk:
    """A temporary file that takes a few bytes at a time, until `space` is used up."""

    def __init__(self, space):
        self.file, self.space = tempfile.TemporaryFile(buffering=0), space  # noqa: SIM115

    def write(self, data):
        if self.file.tell() >= self.space:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return self.file.write(data[:1000])

    def __getattr__(self, name):
        return getattr(self.file, name)


def test_a_full_disk_is_explained_and_loses_nothing(monkeypatch, tmp_path):
    disk = SmallDisk(space=100_500)
    open_temporary_files_with(lambda *_, **__: disk, monkeypatch)
    solver = EFCESolver(KUHN, memory_budget=20_000)
    for _ in range(2):
        with pytest.raises(StorageError, match=r"No space left.*TMPDIR.*keep_device=False"):
            solver.run(3000)
    assert 0 < solver.iterations == len(solver.correlation_device()) < 3000
    assert evaluate(solver.correlation_device()).efce_dist == pytest.approx(
        solver.report().efce_dist
    )
    solver.save(tmp_path / "elsewhere")

    disk.space = 10**9
    solver.run(3000 - solver.iterations)
    monkeypatch.undo()
    assert_same_run(solver, after(EFCESolver(KUHN, memory_budget=20_000), 3000))


def test_a_missing_temporary_folder_is_explained(monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    with pytest.raises(StorageError, match="TMPDIR"):
        EFCESolver(KUHN, memory_budget=0).run(200)


@pytest.mark.posix
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_forked_processes_do_not_disturb_each_others_members():
    solver = after(EFCESolver(KUHN, memory_budget=0), 300)
    expected = members_of(after(EFCESolver(KUHN), 3000).correlation_device())

    def go_on():
        solver.run(2700)
        for _ in range(3):
            np.testing.assert_array_equal(members_of(solver.correlation_device()), expected)

    children = [multiprocessing.get_context("fork").Process(target=go_on) for _ in range(2)]
    for child in children:
        child.start()
    go_on()
    for child in children:
        child.join()
    assert [child.exitcode for child in children] == [0, 0]


def test_repeated_pure_plans_are_merged():
    solver = after(ClassicEFCESolver(biased_shapley(), seed=0), 5000)
    device = solver.correlation_device()
    assert len(device) <= 9
    counts = 5000 * device.joint_table().probabilities
    np.testing.assert_allclose(counts, counts.round())


def test_a_run_that_stands_still_is_one_member():
    pennies = matrix_game([[1, 0], [0, 1]], [[0, 1], [1, 0]])
    assert len(after(EFCESolver(pennies), 5000).correlation_device()) == 1


def test_pure_plans_take_a_bit_for_each_sequence(tmp_path):
    sizes = []
    for iterations in (1, 1001):
        device = after(ClassicEFCESolver(KUHN, seed=0), iterations).correlation_device()
        device.save(tmp_path / "device")
        sizes.append((tmp_path / "device").stat().st_size)
    assert len(device) > 100
    assert (sizes[1] - sizes[0]) / (len(device) - 1) == pytest.approx(8 + 13, abs=0.1)


def test_without_a_device_the_report_and_the_average_remain(spill_files, tmp_path):
    full = after(EFCESolver(KUHN), 300)
    lean = after(EFCESolver(KUHN, keep_device=False, memory_budget=0), 300)
    assert not spill_files
    assert lean.report() == full.report()
    assert lean.average_policy().to_dict() == full.average_policy().to_dict()
    with pytest.raises(InvalidInputError, match="keep_device=True"):
        lean.correlation_device()
    lean.save(tmp_path / "solver")
    with pytest.raises(InvalidInputError, match="keep_device=False"):
        CorrelationDevice.load(tmp_path / "solver")


def test_to_openspiel_refuses_what_would_not_fit():
    device = after(EFCESolver(KUHN), 100).correlation_device()
    with pytest.raises(GameTooLargeError, match=r"100 members.*evaluate.*compress.*max_bytes"):
        device.to_openspiel(max_bytes=100 * MEMBER_BYTES)
    with pytest.raises(InvalidInputError, match="max_bytes"):
        device.to_openspiel(max_bytes=None)
    weights = [weight for weight, _ in device.to_openspiel()]
    assert weights == pytest.approx([t**2 / 338_350 for t in range(1, 101)])


@pytest.mark.parametrize("make_solver", [EFCESolver, functools.partial(ClassicEFCESolver, seed=0)])
@pytest.mark.parametrize("budget", [2000, 10**6])
def test_a_device_cannot_change_its_solver(make_solver, budget):
    solver = after(make_solver(KUHN, memory_budget=budget), 50)
    device = solver.correlation_device()
    expected = members_of(device)
    for view in (device.members, pickle.loads(pickle.dumps(device)).members):
        assert not {"add", "append", "extend", "make_room"} & set(dir(view))
    members = device.members
    blocks = [*members.stored_blocks(), *members.blocks(), *device.blocks()]
    for array in [*itertools.chain(*blocks), *members.weight_blocks()]:
        array[:] = 0
    for _, policy in device:
        policy.action_probability_array[:] = 0
    np.testing.assert_array_equal(members_of(device), expected)
    np.testing.assert_array_equal(members_of(solver.correlation_device()), expected)


def test_iterating_gives_the_members():
    solver = after(EFCESolver(KUHN), 9)
    device = solver.correlation_device()
    assert [weight for weight, _ in device] == pytest.approx([t**2 / 285 for t in range(1, 10)])
    again = CorrelationDevice.from_policies(KUHN, device)
    assert figures(evaluate(again)) == pytest.approx(figures(solver.report()), abs=1e-12)

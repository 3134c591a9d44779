"""A truncated, foreign, inconsistent or newer file gets FileFormatError, and never a crash."""

import contextlib
import itertools
import pickle
import zipfile

import numpy as np
import pytest

from efce_spiel import (
    CorrelationDevice,
    EFCESolver,
    FileFormatError,
    GameTooLargeError,
    UnsupportedGameError,
)
from efce_spiel.games.sources.node_table import INDEX_FIELDS
from tests.support.damage import damaged_copies, pack, unpack
from tests.support.playing import after, figures
from tests.support.saved_games import saved_games
from tests.support.solvers import VARIANTS, assert_same_run


@pytest.fixture
def path(tmp_path):
    return tmp_path / "saved"


def save(path, game="efg", variant="default"):
    solver = after(VARIANTS[variant](saved_games()[game]), 70)
    solver.save(path)
    return solver


def test_a_truncated_file_is_refused(path):
    save(path)
    whole = path.read_bytes()
    for length in [*range(0, len(whole), 499), len(whole) - 1]:
        path.write_bytes(whole[:length])
        for kind in (EFCESolver, CorrelationDevice):
            with pytest.raises(FileFormatError, match="cut short"):
                kind.load(path)


def test_a_flipped_bit_is_noticed_or_changes_nothing(path):
    solver, refused = save(path), 0
    whole = path.read_bytes()
    positions = range(0, len(whole), 101)
    for position in positions:
        damaged = bytearray(whole)
        damaged[position] ^= 1 << position % 8
        path.write_bytes(damaged)
        try:
            assert_same_run(EFCESolver.load(path), solver)
        except FileFormatError:
            refused += 1
    assert refused > len(positions) / 2


def test_foreign_files_are_refused(path):
    def write_arrays():
        with open(path, "wb") as file:
            np.savez(file, weights=np.ones(3))

    for write in (
        write_arrays,
        lambda: path.write_bytes(pickle.dumps(save(path))),
        lambda: path.write_text('{"format": "efce_spiel"}'),
        lambda: pack(path, {"format": "other", "version": 1, "kind": "solver"}, {}),
        lambda: pack(path, [], {}),
    ):
        write()
        with pytest.raises(FileFormatError, match=r"not a saved solver|another program"):
            EFCESolver.load(path)


def test_a_newer_file_asks_for_an_upgrade(path):
    save(path)
    header, arrays = unpack(path)
    pack(path, header | {"version": header["version"] + 1}, arrays)
    with pytest.raises(FileFormatError, match="Upgrade"):
        EFCESolver.load(path)


def test_compressed_entries_are_refused_because_they_can_fill_the_memory(path):
    save(path)
    pack(path, *unpack(path), zipfile.ZIP_DEFLATED)
    with pytest.raises(FileFormatError, match="compressed"):
        EFCESolver.load(path)


@pytest.mark.parametrize(
    ("name", "position", "entry", "fault"),
    [
        ("payoffs/sequences", 0, 10**6, "not its player's"),
        ("payoffs/sequences", 1, 0, "not its player's"),
        ("payoffs/payoffs", 0, 9.0, "fingerprint"),
        ("player0/parent_sequence", 0, 1, "do not form a tree"),
        ("player0/parent_sequence", 1, -1, "do not form a tree"),
        ("player0/first_sequence", 1, 99, "do not form a tree"),
        ("player0/actions", 1, 5, "not that of the game"),
        ("player1/history_actions", 0, 7, "not that of the game"),
        ("player0/history_bounds", 1, 99, "histories"),
        ("game/child", 0, 0, "child"),
        ("state/strategy", 1, 2.0, "strategy"),
        ("state/regret", 0, np.inf, "not finite"),
        ("members/weights", 0, -1.0, "not positive"),
        ("members/weights", 0, 1e6, "another run's"),
        ("members/profiles", 1, 0.9, "not a strategy"),
    ],
)
def test_an_inconsistent_array_is_refused(name, position, entry, fault, path):
    save(path)
    header, arrays = unpack(path)
    arrays[name].flat[position] = entry
    pack(path, header, arrays)
    with pytest.raises(FileFormatError, match=fault):
        EFCESolver.load(path)


@pytest.mark.parametrize("name", [*INDEX_FIELDS, "probability", "returns"])
@pytest.mark.parametrize(
    "damage", [lambda a: a[:-1], lambda a: a[:0], lambda a: a[None], lambda a: a.astype("f4")]
)
def test_a_game_tree_of_the_wrong_shape_or_type_is_refused(name, damage, path):
    save(path)
    header, arrays = unpack(path)
    arrays[f"game/{name}"] = damage(arrays[f"game/{name}"])
    pack(path, header, arrays)
    with pytest.raises(FileFormatError, match=r"game/.* (has shape|holds float32)"):
        EFCESolver.load(path)


@pytest.mark.parametrize(
    ("game", "section", "name", "value", "fault"),
    [
        ("string", "game", "string", "leduc_poker()", "not that of the game"),
        ("string", "game", "string", "no_such_game()", "cannot be rebuilt"),
        ("string", "game", "string", "efg_game(filename=other)", "names another file"),
        ("nfg", "game", "title", "\ud800", "not a saved solver"),
        ("efg", "game", "player_names", [], "no players"),
        ("nfg", "game", "action_names", [[], []], "lists of names"),
        ("keyed", "tree", "depth", 2**40, "counts"),
        ("efg", "options", "keep_device", False, "options disagree"),
        ("efg", "options", "regret_matching", "best", "regret_matching"),
        ("efg", "state", "iterations", 0, "iterations"),
    ],
    ids=ascii,
)
def test_an_inconsistent_header_is_refused(game, section, name, value, fault, path):
    save(path, game)
    header, arrays = unpack(path)
    header[section][name] = value
    pack(path, header, arrays)
    with pytest.raises(FileFormatError, match=fault):
        EFCESolver.load(path)


@pytest.mark.parametrize(
    ("start", "game", "variant"),
    [(0, "keyed", "default"), (1, "efg", "sampled"), (2, "nfg", "simultaneous")],
)
@pytest.mark.slow
def test_whatever_loads_can_be_used(start, game, variant, path):
    save(path, game, variant)
    for where, *contents in itertools.islice(damaged_copies(*unpack(path)), start, None, 3):
        pack(path, *contents)
        try:
            solver = EFCESolver.load(path)
        except FileFormatError:
            continue
        assert np.isfinite(figures(after(solver, 70).report())).all(), where
        solver.average_policy()
        with contextlib.suppress(UnsupportedGameError, GameTooLargeError):  # A count was changed.
            solver.correlation_device().outcomes()

"""A game tree in a saved file, with every index checked on the way in."""

import dataclasses

import numpy as np
import pyspiel

from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.errors import (
    EFCESpielError,
    FileFormatError,
    GameTooLargeError,
    UnsupportedGameError,
)
from efce_spiel.games.game_file import read_recipe, recipe_entries
from efce_spiel.games.histories import Histories, replay, successors
from efce_spiel.games.quiet import first_line, quiet_openspiel
from efce_spiel.games.recipes import GameRecipe, names_a_file
from efce_spiel.numerics.compiled import Floats, Ints
from efce_spiel.runtime.archive import Archive, Section, Sections
from efce_spiel.sequence_form.payoffs import PayoffTable
from efce_spiel.sequence_form.treeplex import Treeplex, bounds_of

_COUNTS = ("num_nodes", "num_terminals", "depth")
_RANGES = ("lowest_payoffs", "highest_payoffs")
_SPOT_CHECKS = 50


def tree_sections(tree: GameTree) -> Sections:
    """Payoffs held by a cluster are left out: the driver never has them, and they may be gone."""
    summary = {name: getattr(tree, name) for name in _COUNTS + _RANGES}
    summary |= {"num_players": tree.num_players, "fingerprint": tree.fingerprint}
    sections = {"game": recipe_entries(tree.recipe), "tree": summary}
    for player, (treeplex, histories) in enumerate(zip(tree.players, tree.histories, strict=True)):
        entries = {
            field.name: getattr(treeplex, field.name) for field in dataclasses.fields(treeplex)
        }
        entries |= {"history_bounds": histories.bounds, "history_actions": histories.actions}
        sections[f"player{player}"] = entries
    if tree.payoffs.is_local:
        table = tree.payoffs.table()
        sections["payoffs"] = {"sequences": table.sequences, "payoffs": table.payoffs}
    return sections


def read_tree(archive: Archive, game: pyspiel.Game | GameTree | None) -> GameTree:
    """The saved tree. If `game` is given, its own tree, once that has proved to be the same."""
    summary, recipe = archive.section("tree"), read_recipe(archive.section("game"))
    num_players = summary.count("num_players")
    summary.require(num_players > 0, "it has no players")
    sections = [archive.section(f"player{player}") for player in range(num_players)]
    players = tuple(map(_read_treeplex, sections))
    bounds = bounds_of([player.num_sequences for player in players])
    fingerprint = summary.array("fingerprint", np.float64, (int(bounds[-1]),))
    nodes, terminals, depth = map(summary.count, _COUNTS)
    summary.require(0 < terminals <= nodes and depth < min(nodes, 2**31), "its counts are wrong")

    if game is not None or recipe.form == "python" or "payoffs" not in archive:
        game = _rebuild(archive, recipe) if game is None else game
        cells = sum(player.num_cells for player in players)
        try:
            tree = GameTree.from_game(
                game, max_nodes=nodes + 1, max_depth=depth + 1, max_cells=cells + 1,
                remember_past=True,  # Only if needed; the keys then show whether it was before.
            )  # fmt: skip
        except GameTooLargeError:
            raise _other_game(archive, "is larger") from None
        except UnsupportedGameError as error:
            raise _other_game(archive, "cannot be solved") from error
        if not _same_players(tree.players, players):
            raise _other_game(archive, "has other infosets or actions")
        if not _same_payoffs(tree, fingerprint):
            raise _other_game(archive, "has other payoffs or chances")
        return tree

    tree = GameTree(
        _rebuild(archive, recipe),
        recipe.keying,
        players,
        tuple(map(_read_histories, sections, players)),
        _read_table(archive.section("payoffs"), bounds),
        *(nodes, terminals, depth),
        *(summary.array(name, np.float64, (num_players,)) for name in _RANGES),
    )
    summary.require((tree.lowest_payoffs <= tree.highest_payoffs).all(), "its ranges are wrong")
    summary.require(_same_payoffs(tree, fingerprint), "its payoffs disagree with their fingerprint")
    summary.require(_fits_its_game(tree), "its tree is not that of the game that it names")
    return tree


def _rebuild(archive: Archive, recipe: GameRecipe) -> pyspiel.Game:
    what = recipe.parts.get("class") or recipe.parts.get("string") or recipe.form
    if recipe.form == "python":
        # The user may have registered the class, in which case its string loads it.
        archive.require(not names_a_file(recipe.parts["string"]), f"pass the game, a {what}")
        recipe = dataclasses.replace(recipe, form="string")
    try:
        return recipe.build()
    except (EFCESpielError, pyspiel.SpielError) as error:
        raise FileFormatError(
            f"{archive.path} was saved from the game {what}, which cannot be rebuilt here. Build "
            f"it yourself and pass it: load(path, game=...). ({first_line(error)})"
        ) from error


def _other_game(archive: Archive, difference: str) -> FileFormatError:
    return FileFormatError(
        f"{archive.path} was saved from another game: this one {difference}. Give the same game, "
        "with the same parameters."
    )


def _same_players(some: tuple[Treeplex, ...], others: tuple[Treeplex, ...]) -> bool:
    return len(some) == len(others) and all(
        list(one.infosets) == list(other.infosets)
        and np.array_equal(one.parent_sequence, other.parent_sequence)
        and np.array_equal(one.first_sequence, other.first_sequence)
        and np.array_equal(one.actions, other.actions)
        for one, other in zip(some, others, strict=True)
    )


def _same_payoffs(tree: GameTree, fingerprint: Floats) -> bool:
    noise = 1e-13 * max(np.abs(fingerprint).max(), tree.payoff_range)
    return bool(np.allclose(tree.fingerprint, fingerprint, rtol=1e-11, atol=noise))


def _fits_its_game(tree: GameTree) -> bool:
    """Replays some infosets, since a game can change between releases of OpenSpiel."""
    if tree.original_game.num_players() != tree.num_players:
        return False
    for player, treeplex in enumerate(tree.players):
        for infoset in range(0, treeplex.num_infosets, treeplex.num_infosets // _SPOT_CHECKS + 1):
            try:
                with quiet_openspiel():
                    state = replay(tree.sequential_game, tree.histories[player].at(infoset))
                    if state.is_terminal() or state.current_player() != player:
                        return False
                    found = (tree.key(state, player), successors(state))
            except (EFCESpielError, pyspiel.SpielError):
                return False
            actions = treeplex.actions[treeplex.sequences(infoset)].tolist()
            if found != (treeplex.infosets[infoset], actions):
                return False
    return True


def _read_treeplex(section: Section) -> Treeplex:
    infosets = section.strings("infosets")
    parent = section.array("parent_sequence", np.int64, (len(infosets),))
    first = section.array("first_sequence", np.int64, (len(infosets) + 1,))
    actions = section.array("actions", np.int64, (None,))
    section.require(
        len(set(infosets)) == len(infosets)
        and (first[0], first[-1]) == (1, len(actions))
        and (first[:-1] < first[1:]).all()
        and ((parent >= 0) & (parent < first[:-1])).all()
        and ((actions[1:] >= 0) & (actions[1:] < 2**31)).all(),
        "a player's infosets do not form a tree",
    )
    return Treeplex(infosets, parent, first, actions)


def _read_histories(section: Section, treeplex: Treeplex) -> Histories:
    bounds = section.array("history_bounds", np.int64, (treeplex.num_infosets + 1,))
    section.require(bounds[0] == 0 and (bounds[:-1] <= bounds[1:]).all(), "its histories overlap")
    return Histories(bounds, section.array("history_actions", np.int64, (int(bounds[-1]),)))


def _read_table(section: Section, bounds: Ints) -> PayoffTable:
    sequences = section.array("sequences", np.uint32, (None, len(bounds) - 1))
    in_range = (sequences >= bounds[:-1]).all() and (sequences < bounds[1:]).all()
    section.require(in_range, "a terminal names a sequence that is not its player's")
    return PayoffTable(sequences, section.array("payoffs", np.float64, sequences.shape), bounds)

"""A game tree in a saved file, with every index checked on the way in."""

import dataclasses
from typing import Any

import numpy as np
import pyspiel

from efce_spiel.adapter.dispatch import WalkOptions
from efce_spiel.adapter.game_tree import GameTree, build_tree
from efce_spiel.adapter.payoffs_file import are_equal, holds_payoffs, payoff_sections, read_payoffs
from efce_spiel.errors import (
    EFCESpielError,
    FileFormatError,
    GameTooLargeError,
    UnsupportedGameError,
)
from efce_spiel.games.checking.consistency import TerminalSample
from efce_spiel.games.checking.limits import Limits
from efce_spiel.games.histories import Histories, describe
from efce_spiel.games.quiet import first_line
from efce_spiel.games.saving.game_file import read_recipe, recipe_entries
from efce_spiel.games.saving.recipes import GameRecipe
from efce_spiel.games.sources.loading import names_a_file
from efce_spiel.numerics.compiled import Floats
from efce_spiel.runtime.archive import Archive, Section, Sections
from efce_spiel.sequence_form.treeplex import Treeplex, bounds_of


def tree_sections(tree: GameTree) -> Sections:
    """Returns the sections of a saved file that describe `tree`."""
    sections = {"game": recipe_entries(tree.recipe)}
    sections["tree"] = {
        "num_nodes": tree.num_nodes,
        "num_terminals": tree.num_terminals,
        "depth": tree.depth,
        "lowest_payoffs": np.asarray(tree.lowest_payoffs, np.float64),
        "highest_payoffs": np.asarray(tree.highest_payoffs, np.float64),
        "num_players": tree.num_players,
        "fingerprint": np.asarray(tree.fingerprint, np.float64),
    }
    for player, treeplex in enumerate(tree.players):
        sections[f"player{player}"] = {
            "infosets": list(treeplex.infosets),
            "parent_sequence": np.asarray(treeplex.parent_sequence, np.int64),
            "first_sequence": np.asarray(treeplex.first_sequence, np.int64),
            "actions": np.asarray(treeplex.actions, np.int64),
            **_history_entries(tree.histories[player]),
        }
    if tree.samples:
        sections["samples"] = {
            **_history_entries(Histories.packed([sample.history for sample in tree.samples])),
            "returns": np.array([sample.returns for sample in tree.samples], np.float64),
            "chance": np.array([sample.chance for sample in tree.samples], np.float64),
        }
    return sections | payoff_sections(tree.payoffs)


def _history_entries(histories: Histories) -> dict[str, Any]:
    return {
        "history_bounds": np.asarray(histories.bounds, np.int64),
        "history_actions": np.asarray(histories.actions, np.int64),
    }


def read_tree(archive: Archive, game: pyspiel.Game | GameTree | None) -> GameTree:
    """Returns the saved tree.

    Args:
        archive: The open file.
        game: If given, its own tree is returned, once that has proved to be the saved one.

    Raises:
        FileFormatError: The file is damaged, or its game cannot be rebuilt or is another one.
    """
    recipe = read_recipe(archive.section("game"))
    outline = _Outline(archive)
    if game is not None:
        return _walk_and_compare(archive, game, outline)
    rebuilt = _rebuild(archive, recipe)
    if recipe.form == "python" or not holds_payoffs(archive):
        return _walk_and_compare(archive, rebuilt, outline)
    return _read_whole(archive, rebuilt, recipe, outline)


class _Outline:
    """What every file says of its tree, whether or not it holds the payoffs."""

    def __init__(self, archive: Archive) -> None:
        summary = archive.section("tree")
        num_players = summary.count("num_players")
        summary.require(num_players > 0, "it has no players")
        self.player_sections = [archive.section(f"player{own}") for own in range(num_players)]
        self.players = tuple(_read_treeplex(section) for section in self.player_sections)
        self.sequence_bounds = bounds_of([player.num_sequences for player in self.players])
        size = int(self.sequence_bounds[-1])
        self.fingerprint = summary.array("fingerprint", np.float64, (size,))
        self.nodes = summary.count("num_nodes")
        self.terminals = summary.count("num_terminals")
        self.depth = summary.count("depth")
        is_possible = 0 < self.terminals <= self.nodes and self.depth < min(self.nodes, 2**31)
        summary.require(is_possible, "its counts are wrong")


def _walk_and_compare(
    archive: Archive, game: pyspiel.Game | GameTree, outline: _Outline
) -> GameTree:
    """Returns the tree of `game`, if it is the one that the file outlines."""
    cells = sum(player.num_cells for player in outline.players)
    limits = Limits(outline.nodes + 1, outline.depth + 1, cells + 1)
    # The past is remembered only if need be, and the keys then show whether it was before.
    options = WalkOptions(limits, remember_past=True)
    try:
        # Earlier releases accepted a game that declares perfect information but hides some.
        is_tree = isinstance(game, GameTree)
        tree = game if is_tree else build_tree(game, options, checks_information=False)
    except GameTooLargeError:
        raise _other_game(archive, "is larger") from None
    except UnsupportedGameError as error:
        raise _other_game(archive, "cannot be solved") from error
    if not _same_players(tree.players, outline.players):
        detail = _first_other_string(tree, outline.players)
        raise _other_game(archive, f"has other infosets or actions{detail}")
    is_same = _same_fingerprint(tree, outline.fingerprint)
    if is_same and holds_payoffs(archive) and tree.payoffs.is_local:
        # A fingerprint is made of sums, in which a large payoff hides a change of a small one.
        saved = read_payoffs(archive, outline.sequence_bounds, outline.terminals)
        is_same = are_equal(saved, tree.payoffs)
    if not is_same:
        raise _other_game(archive, "has other payoffs or chances")
    return tree


def _read_whole(
    archive: Archive, game: pyspiel.Game, recipe: GameRecipe, outline: _Outline
) -> GameTree:
    """Returns the tree that the file holds, without walking `game`."""
    summary = archive.section("tree")
    num_players = len(outline.players)
    histories = [
        _read_histories(section, treeplex.num_infosets)
        for section, treeplex in zip(outline.player_sections, outline.players, strict=True)
    ]
    tree = GameTree(
        original_game=game,
        keying=recipe.keying,
        players=outline.players,
        histories=tuple(histories),
        payoffs=read_payoffs(archive, outline.sequence_bounds, outline.terminals),
        num_nodes=outline.nodes,
        num_terminals=outline.terminals,
        depth=outline.depth,
        lowest_payoffs=summary.array("lowest_payoffs", np.float64, (num_players,)),
        highest_payoffs=summary.array("highest_payoffs", np.float64, (num_players,)),
        samples=_read_samples(archive, num_players),
    )
    summary.require((tree.lowest_payoffs <= tree.highest_payoffs).all(), "its ranges are wrong")
    is_intact = _same_fingerprint(tree, outline.fingerprint)
    summary.require(is_intact, "its payoffs disagree with their fingerprint")
    # A game can change between processes, and between releases of OpenSpiel.
    difference = tree.record.first_difference(tree.sequential_game)
    summary.require(not difference, f"its tree is not that of the game that it names: {difference}")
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
            "it yourself and pass it: load(path, game=...). On the command line, give "
            f"--import=FILE for the file that registers it. ({first_line(error)})"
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


def _first_other_string(tree: GameTree, saved_players: tuple[Treeplex, ...]) -> str:
    """Shows the first infoset whose string is not the saved one, if there is such an infoset."""
    for player, histories, saved in zip(tree.players, tree.histories, saved_players, strict=False):
        pairs = zip(player.infosets, saved.infosets, strict=False)
        for infoset, (key, saved_key) in enumerate(pairs):
            if key != saved_key:
                place = describe(tree.sequential_game, histories.at(infoset))
                return f" ({key!r} at {place}, where the file has {saved_key!r})"
    return ""


def _same_fingerprint(tree: GameTree, fingerprint: Floats) -> bool:
    rounding = 1e-13 * max(np.abs(fingerprint).max(), tree.payoff_range)
    return bool(np.allclose(tree.fingerprint, fingerprint, rtol=1e-11, atol=rounding))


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


def _read_histories(section: Section, count: int) -> Histories:
    bounds = section.array("history_bounds", np.int64, (count + 1,))
    section.require(bounds[0] == 0 and (bounds[:-1] <= bounds[1:]).all(), "its histories overlap")
    actions = section.array("history_actions", np.int64, (int(bounds[-1]),))
    return Histories(bounds, actions)


def _read_samples(archive: Archive, num_players: int) -> tuple[TerminalSample, ...]:
    if "samples" not in archive:  # Files of version 1 have none.
        return ()
    section = archive.section("samples")
    chance = section.array("chance", np.float64, (None,)).tolist()
    returns = section.array("returns", np.float64, (len(chance), num_players)).tolist()
    histories = _read_histories(section, len(chance))
    return tuple(
        TerminalSample(tuple(histories.at(number)), tuple(returns[number]), chance[number])
        for number in range(len(chance))
    )

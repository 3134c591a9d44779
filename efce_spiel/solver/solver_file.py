"""Saves a run of the dynamics, and loads it with every part checked."""

import dataclasses
from typing import Any

import numpy as np
import pyspiel

from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.adapter.tree_file import read_tree, tree_sections
from efce_spiel.equilibrium.members_file import members_section, read_members
from efce_spiel.errors import FileFormatError, InvalidInputError
from efce_spiel.runtime.archive import PathLike, Section, open_archive, write_archive
from efce_spiel.sequence_form.strategies import are_profiles
from efce_spiel.sequence_form.treeplex import Forest
from efce_spiel.solver import safeguard
from efce_spiel.solver.dynamics import Dynamics, Options
from efce_spiel.solver.self_play import NO_SAMPLING


def save_dynamics(path: PathLike, dynamics: Dynamics, is_classic: bool) -> None:
    sections = tree_sections(dynamics.tree)
    sections["options"] = dataclasses.asdict(dynamics.options) | {"is_classic": is_classic}
    sections["state"] = dynamics.export_state()
    if dynamics.members is not None:
        sections |= members_section(dynamics.members)
    write_archive(path, "solver", sections)


def load_dynamics(path: PathLike, game: pyspiel.Game | GameTree | None) -> tuple[Dynamics, bool]:
    """The run, and whether it is a `ClassicEFCESolver`'s."""
    with open_archive(path) as archive:
        if archive.kind != "solver":
            raise FileFormatError(f"{path} holds a device. Open it with CorrelationDevice.load.")
        options = _read_options(archive.section("options"))
        tree = read_tree(archive, game)
        state = _read_state(archive.section("state"), tree.forest)
        archive.require(
            options.alternating_updates or not state["is_alternating"], "its options disagree"
        )
        archive.require(options.keep_device == ("members" in archive), "its options disagree")
        members = None
        if options.keep_device:
            members = read_members(archive.section("members"), tree.forest, options.memory_budget)
            weight = state["played"][0] + state["waiting_weights"].sum()
            agrees = np.isclose(members.total_weight(), weight, rtol=1e-6, atol=0)
            is_sampled = options.sampling_key != NO_SAMPLING
            archive.require(
                agrees and members.is_pure == is_sampled, "its members are another run's"
            )
        is_classic = archive.section("options").field("is_classic", bool)
    dynamics = Dynamics(tree, options)
    dynamics.import_state(state, members)
    return dynamics, is_classic


def _read_options(section: Section) -> Options:
    kinds: dict[str, Any] = {field.name: field.type for field in dataclasses.fields(Options)}
    try:
        options = Options(*(section.field(name, kind) for name, kind in kinds.items())).checked()
    except InvalidInputError as error:
        raise section.error(str(error).rstrip(".")) from error
    highest_key = NO_SAMPLING if options.alternating_updates else 2**63 - 1
    section.require(NO_SAMPLING <= options.sampling_key <= highest_key, "its sampling key is wrong")
    return options


def _read_state(section: Section, forest: Forest) -> dict[str, Any]:
    size, cells = int(forest.sequence_bounds[-1]), int(forest.cell_bounds[-1])
    triggers = int(forest.num_actions.sum())
    lengths = {
        **dict.fromkeys(("strategy", "earned", "played"), size),
        **dict.fromkeys(("regret", "behaviour", "cells"), cells),
        **dict.fromkeys(("trigger_regret", "mixture"), triggers),
        **dict.fromkeys(("watched_gaps", "waiting_weights"), None),
    }
    state: dict[str, Any] = {
        name: section.array(name, np.float64, (length,)) for name, length in lengths.items()
    }
    waiting = (len(state["waiting_weights"]), size)
    state["waiting_profiles"] = section.array("waiting_profiles", np.float64, waiting)
    state["iterations"] = iterations = section.count("iterations")
    state["is_alternating"] = section.field("is_alternating", bool)

    profiles = np.vstack([state["strategy"], state["waiting_profiles"]])
    section.require(are_profiles(forest, profiles), "it holds a strategy that is not one")
    for name in ("played", "behaviour", "mixture", "waiting_weights"):
        section.require((state[name] >= 0).all(), f"state/{name} has a negative entry")
    has_weight = state["played"][0] + state["waiting_weights"].sum() > 0
    is_on_schedule = iterations <= safeguard.next_look(state["watched_gaps"])
    section.require(
        has_weight == (iterations > 0) and (is_on_schedule or not state["is_alternating"]),
        "its count of iterations is wrong",
    )
    return state

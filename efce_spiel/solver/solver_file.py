"""Saves a run of the dynamics, and loads it with every part checked."""

from typing import Any

import numpy as np
import pyspiel

from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.adapter.tree_file import read_tree, tree_sections
from efce_spiel.equilibrium.storing.members import Members
from efce_spiel.equilibrium.storing.members_file import members_section, read_members
from efce_spiel.errors import FileFormatError, InvalidInputError
from efce_spiel.learning.triggers import count_own_triggers, with_triggers
from efce_spiel.runtime.archive import PathLike, Section, open_archive, write_archive
from efce_spiel.sequence_form.concepts import Concept
from efce_spiel.sequence_form.strategies import are_profiles
from efce_spiel.sequence_form.treeplex import Forest
from efce_spiel.solver import safeguard
from efce_spiel.solver.dynamics import Dynamics, SolverOptions
from efce_spiel.solver.self_play import NO_SAMPLING


def save_dynamics(path: PathLike, dynamics: Dynamics, is_classic: bool) -> None:
    """Writes a run and its game. `is_classic` says whether it is a `ClassicEFCESolver`'s."""
    options = dict(vars(dynamics.options))
    if options.pop("minimizer") is not None:
        raise InvalidInputError(
            "A saved file holds no code, so it cannot hold your minimizer. Pickle the solver "
            "instead, or save its device: solver.correlation_device().save(path)."
        )
    sections = tree_sections(dynamics.tree)
    sections["options"] = options | {"is_classic": is_classic}
    sections["state"] = dynamics.export_state()
    if dynamics.members is not None:
        sections |= members_section(dynamics.members)
    write_archive(path, "solver", sections)


def load_dynamics(path: PathLike, game: pyspiel.Game | GameTree | None) -> tuple[Dynamics, bool]:
    """Reads a run. Returns it, and whether it is a `ClassicEFCESolver`'s."""
    with open_archive(path) as archive:
        if archive.kind != "solver":
            raise FileFormatError(f"{path} holds a device. Open it with CorrelationDevice.load.")
        options = _read_options(archive.section("options"))
        is_classic = archive.section("options").field("is_classic", bool)
        tree = read_tree(archive, game)
        state = _read_state(archive.section("state"), tree.forest, Concept(options.concept))

        # A run can stop alternating, but never start.
        could_alternate = options.alternating_updates or not state["is_alternating"]
        archive.require(could_alternate, "its options disagree")
        archive.require(options.keep_device == ("members" in archive), "its options disagree")

        members = None
        if options.keep_device:
            members = read_members(archive.section("members"), tree.forest, options.memory_budget)
            archive.require(_belong_to(members, state, options), "its members are another run's")
    dynamics = Dynamics(tree, options)
    dynamics.import_state(state, members)
    return dynamics, is_classic


def _read_options(section: Section) -> SolverOptions:
    options = SolverOptions(
        regret_matching=section.field("regret_matching", str),
        alternating_updates=section.field("alternating_updates", bool),
        averaging_power=section.field("averaging_power", float),
        keep_device=section.field("keep_device", bool),
        memory_budget=section.field("memory_budget", int),
        sampling_key=section.field("sampling_key", int),
        # Every run of version 1 began with uniform play.
        seed=section.field_or_none("seed", int) if section.version >= 2 else None,
        concept=section.field("concept", str) if section.version >= 4 else "efce",
    )
    try:
        options = options.checked()
    except InvalidInputError as error:
        raise section.error(str(error).rstrip(".")) from error
    # Only simultaneous updates can sample.
    highest_key = NO_SAMPLING if options.alternating_updates else 2**63 - 1
    section.require(NO_SAMPLING <= options.sampling_key <= highest_key, "its sampling key is wrong")
    return options


def _read_state(section: Section, forest: Forest, concept: Concept) -> dict[str, Any]:
    """Reads what `Dynamics.export_state` gave."""
    sequences = int(forest.sequence_bounds[-1])
    cells = int(forest.cell_bounds[-1])
    if section.version < 5:  # The learners' arrays were the EFCE's, whatever the concept.
        section.require(concept.begins_in_play, "its concept is wrong")
        concept = Concept.EFCE
    own_cells = int(with_triggers(forest, concept).cell_bounds[-1])
    triggers = int(count_own_triggers(forest, concept).sum())
    lengths = {
        "strategy": sequences,
        "regret": own_cells,
        "behaviour": own_cells,
        "trigger_regret": triggers,
        "mixture": triggers,
        "cells": cells,
        "earned": sequences,
        "played": sequences,
        "watched_gaps": None,
        "waiting_weights": None,
    }
    state: dict[str, Any] = {}
    for name, length in lengths.items():
        state[name] = section.array(name, np.float64, (length,))
    waiting_shape = (len(state["waiting_weights"]), sequences)
    state["waiting_profiles"] = section.array("waiting_profiles", np.float64, waiting_shape)
    state["iterations"] = section.count("iterations")
    state["is_alternating"] = section.field("is_alternating", bool)

    profiles = np.vstack([state["strategy"], state["waiting_profiles"]])
    section.require(are_profiles(forest, profiles), "it holds a strategy that is not one")
    for name in ("played", "behaviour", "mixture", "waiting_weights"):
        section.require((state[name] >= 0).all(), f"state/{name} has a negative entry")

    iterations = state["iterations"]
    has_weight = _total_weight(state) > 0
    section.require(has_weight == (iterations > 0), "its count of iterations is wrong")
    if state["is_alternating"]:
        next_look = safeguard.next_look(state["watched_gaps"])
        section.require(iterations <= next_look, "its count of iterations is wrong")
    return state


def _belong_to(members: Members, state: dict[str, Any], options: SolverOptions) -> bool:
    """Whether the members have the run's total weight, and are pure just if it samples."""
    is_sampled = options.sampling_key != NO_SAMPLING
    has_weight = np.isclose(members.total_weight(), _total_weight(state), rtol=1e-6, atol=0)
    return bool(has_weight) and members.is_pure == is_sampled


def _total_weight(state: dict[str, Any]) -> float:
    # Every profile plays the empty sequence, which is the first.
    return float(state["played"][0] + state["waiting_weights"].sum())

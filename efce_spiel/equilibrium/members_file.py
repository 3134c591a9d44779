"""A device's members in a saved file, streamed both ways."""

import math

import numpy as np

from efce_spiel.equilibrium.members import MEMORY_BUDGET, Members
from efce_spiel.runtime.archive import Section, Sections, Streamed
from efce_spiel.sequence_form.strategies import are_profiles
from efce_spiel.sequence_form.treeplex import Forest


def members_section(members: Members) -> Sections:
    count, rows = len(members), (rows for _, rows in members.stored_blocks())
    entries = {
        "count": count,
        "is_pure": members.is_pure,
        "weights": Streamed((count,), np.float64, members.weight_blocks()),
        "profiles": Streamed((count, members.row_length), members.dtype, rows),
    }
    return {"members": entries}


def read_members(section: Section, forest: Forest, memory_budget: int = MEMORY_BUDGET) -> Members:
    members = Members(
        int(forest.sequence_bounds[-1]), section.field("is_pure", bool), memory_budget
    )
    count, length = section.count("count"), members.block_length
    for weights, rows in zip(
        section.blocks("weights", np.float64, (count,), length),
        section.blocks("profiles", members.dtype, (count, members.row_length), length),
        strict=True,
    ):
        section.require((weights > 0).all(), "a member's weight is not positive")
        section.require(are_profiles(forest, members.unpack(rows)), "a member is not a strategy")
        members.append((weights, rows))
    section.require(members.total_weight() < math.inf, "its weights overflow")
    return members

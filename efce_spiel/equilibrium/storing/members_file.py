"""A device's members in a saved file, streamed both ways."""

import math

import numpy as np

from efce_spiel.defaults import MEMORY_BUDGET
from efce_spiel.equilibrium.storing.members import Members, MembersView
from efce_spiel.runtime.archive import Section, Sections, Streamed
from efce_spiel.sequence_form.strategies import are_profiles
from efce_spiel.sequence_form.treeplex import Forest


def members_section(members: MembersView) -> Sections:
    """Returns the part of a saved file that holds `members`. They are read as it is written."""
    count = len(members)
    row_blocks = (rows for _, rows in members.stored_blocks())
    entries = {
        "count": count,
        "is_pure": members.is_pure,
        "weights": Streamed((count,), np.float64, members.weight_blocks()),
        "profiles": Streamed((count, members.row_length), members.dtype, row_blocks),
    }
    return {"members": entries}


def read_members(section: Section, forest: Forest, memory_budget: int = MEMORY_BUDGET) -> Members:
    """Reads what `members_section` wrote, holding no more than `memory_budget` in memory.

    Raises:
        FileFormatError: a weight is not positive, or a profile is not one of `forest`.
    """
    size = int(forest.sequence_bounds[-1])
    members = Members(size, section.field("is_pure", bool), memory_budget)
    count = section.count("count")
    shape = (count, members.row_length)
    weight_blocks = section.blocks("weights", np.float64, (count,), members.block_length)
    row_blocks = section.blocks("profiles", members.dtype, shape, members.block_length)
    for weights, rows in zip(weight_blocks, row_blocks, strict=True):
        section.require((weights > 0).all(), "a member's weight is not positive")
        section.require(are_profiles(forest, members.unpack(rows)), "a member is not a strategy")
        members.append((weights, rows))
    section.require(members.total_weight() < math.inf, "its weights overflow")
    return members

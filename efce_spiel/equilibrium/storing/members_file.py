"""A device's members in a saved file: a list, which is streamed both ways, or a flow."""

import math

import numpy as np

from efce_spiel.defaults import MEMORY_BUDGET
from efce_spiel.equilibrium.storing.flow import Flow
from efce_spiel.equilibrium.storing.members import Members, MembersView
from efce_spiel.runtime.archive import Section, Sections, Streamed
from efce_spiel.sequence_form.plan_graph.graph import PlanGraph, sources
from efce_spiel.sequence_form.strategies import are_profiles
from efce_spiel.sequence_form.treeplex import Forest, bounds_of

_SUM_TOLERANCE = 1e-9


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


def flow_section(flow: Flow) -> Sections:
    """Returns the part of a saved file that holds `flow`."""
    graph = flow.graph
    entries = {
        "infosets": graph.infoset[1:],
        "shares": flow.shares,
        "child_bounds": graph.child_bounds,
        "children": graph.children,
        "split": flow.split,
    }
    return {"flow": entries}


def read_flow(section: Section, forest: Forest) -> Flow:
    """Reads what `flow_section` wrote.

    Raises:
        FileFormatError: the arrays are not a distribution over the plans of `forest`.
    """
    infosets = section.array("infosets", np.int64, (None,))
    are_known = (infosets >= 0) & (infosets < len(forest.first))
    section.require(are_known.all(), "a node of its flow decides an unknown infoset")
    edge_bounds = bounds_of(np.append(1, forest.num_actions[infosets]))
    edges = int(edge_bounds[-1])
    shares = section.array("shares", np.float64, (edges,))
    child_bounds = section.array("child_bounds", np.int64, (edges + 1,))
    children = section.array("children", np.int64, (None,))
    graph = PlanGraph(np.append(-1, infosets), edge_bounds, child_bounds, children)

    are_in_order = (child_bounds[:-1] <= child_bounds[1:]).all()
    are_bounds = are_in_order and child_bounds[0] == 0 and child_bounds[-1] == len(children)
    section.require(are_bounds, "the children of its flow are out of order")
    source = sources(graph)
    are_later = (children > source.repeat(np.diff(child_bounds))) & (children <= len(infosets))
    section.require(are_later.all(), "an edge of its flow leads to no later node")
    are_shares = (shares >= 0).all() and abs(np.bincount(source, shares) - 1).max() < _SUM_TOLERANCE
    section.require(are_shares, "the shares of a node of its flow are no distribution")
    split = section.count("split") if "split" in section else 0
    section.require(split <= child_bounds[1], "its flow's first side has too many nodes")
    try:
        return Flow(forest, graph, shares, split)
    except ValueError:
        raise section.error("its flow decides an infoset twice, or out of turn") from None

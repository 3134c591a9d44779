"""Local payoffs in a saved file: a table or a diagram, with every index checked on the way in."""

import numpy as np

from efce_spiel.numerics.compiled import Floats, Ints
from efce_spiel.runtime.archive import Archive, Section, Sections
from efce_spiel.sequence_form.diagram.levels import Diagram, Level, added
from efce_spiel.sequence_form.diagram.payoffs import PayoffDiagram
from efce_spiel.sequence_form.payoffs import Payoffs, PayoffTable, merge_rows


def payoff_sections(payoffs: Payoffs) -> Sections:
    """Returns the section that holds `payoffs` in the form that they have.

    Payoffs held by a cluster are left out: the driver never has them, and they may be gone.
    """
    if not payoffs.is_local:
        return {}
    if isinstance(payoffs, PayoffDiagram):
        entries: dict[str, np.ndarray] = {"payoffs": payoffs.diagram.payoffs}
        for player, level in enumerate(payoffs.diagram.levels):
            entries[f"bounds{player}"] = np.asarray(level.bounds, np.int64)
            entries[f"sequences{player}"] = np.asarray(level.sequences, np.uint32)
            entries[f"children{player}"] = np.asarray(level.children, np.uint32)
        return {"diagram": entries}
    table = payoffs.table()
    entries = {
        "sequences": np.asarray(table.sequences, np.uint32),
        "payoffs": np.asarray(table.payoffs, np.float64),
    }
    return {"payoffs": entries}


def holds_payoffs(archive: Archive) -> bool:
    """Returns whether `read_payoffs` has anything to read."""
    return "diagram" in archive or "payoffs" in archive


def read_payoffs(archive: Archive, sequence_bounds: Ints, num_terminals: int) -> Payoffs:
    """Returns the payoffs in the form in which they were saved, so a run carries on to the bit.

    Args:
        archive: The open file.
        sequence_bounds: Where each player's sequences begin in a profile.
        num_terminals: The game's number of terminals.

    Raises:
        FileFormatError: The payoffs are damaged.
    """
    if "diagram" in archive:
        return _read_diagram(archive.section("diagram"), sequence_bounds, num_terminals)
    return _read_table(archive.section("payoffs"), sequence_bounds)


def are_equal(saved: Payoffs, walked: Payoffs) -> bool:
    """Whether local payoffs agree entry by entry, but for rounding on another machine."""
    for before, now in zip(*np.split(_side_by_side(saved, walked).T, 2), strict=True):
        # Rounding is judged by the player's smaller payoffs, so that a penalty excuses nothing.
        sizes = np.unique(abs(before[before != 0]))
        small = sizes[len(sizes) // 10] if len(sizes) else 0.0
        tolerance = 1e-11 * abs(before).clip(small, 1e5 * small) + 4 * np.spacing(abs(before))
        if (abs(now - before) > tolerance).any():
            return False
    return True


def _side_by_side(one: Payoffs, other: Payoffs) -> Floats:
    """Rows of the players' payoffs in `one`, followed by theirs in `other` at the same product."""
    if isinstance(one, PayoffDiagram) and isinstance(other, PayoffDiagram):  # Tables may not fit.
        left, right = one.diagram, other.diagram
        return added(
            Diagram(left.levels, np.hstack([left.payoffs, 0 * left.payoffs])),
            Diagram(right.levels, np.hstack([0 * right.payoffs, right.payoffs])),
        ).payoffs
    first, second = one.table(), other.table()
    if np.array_equal(first.sequences, second.sequences):
        return np.hstack([first.payoffs, second.payoffs])
    sequences = np.tile(np.vstack([first.sequences, second.sequences]), 2)
    payoffs = np.block([[first.payoffs, 0 * first.payoffs], [0 * second.payoffs, second.payoffs]])
    return merge_rows(sequences, payoffs)[1]


def _read_table(section: Section, bounds: Ints) -> PayoffTable:
    sequences = section.array("sequences", np.uint32, (None, len(bounds) - 1))
    in_range = (sequences >= bounds[:-1]).all() and (sequences < bounds[1:]).all()
    section.require(in_range, "a terminal names a sequence that is not its player's")
    payoffs = section.array("payoffs", np.float64, sequences.shape)
    return PayoffTable(sequences, payoffs, bounds)


def _read_diagram(section: Section, bounds: Ints, num_terminals: int) -> PayoffDiagram:
    payoffs = section.array("payoffs", np.float64, (None, len(bounds) - 1))
    levels: list[Level] = []
    num_nodes = len(payoffs)
    for player in reversed(range(len(bounds) - 1)):
        num_sequences = bounds[player + 1] - bounds[player]
        levels.insert(0, _read_level(section, player, num_sequences, num_children=num_nodes))
        num_nodes = levels[0].num_nodes
    section.require(num_nodes <= 1, "its diagram has more than one root")
    diagram = Diagram(tuple(levels), payoffs)
    # A few edges can make more paths than any memory could hold as a table.
    has_few_paths = diagram.paths_to_leaves().sum() <= num_terminals
    section.require(has_few_paths, "its diagram has more paths than its game has terminals")
    return PayoffDiagram(diagram, bounds)


def _read_level(section: Section, player: int, num_sequences: int, num_children: int) -> Level:
    sequences = section.array(f"sequences{player}", np.uint32, (None,))
    children = section.array(f"children{player}", np.uint32, sequences.shape)
    bounds = section.array(f"bounds{player}", np.int64, (None,))
    covers_the_edges = len(bounds) > 0 and bounds[0] == 0 and bounds[-1] == len(sequences)
    is_rising = (bounds[:-1] < bounds[1:]).all()
    section.require(covers_the_edges and is_rising, "the nodes of its diagram overlap")

    in_range = (sequences < num_sequences).all()
    section.require(in_range, "its diagram names a sequence that is not its player's")
    restarts = np.flatnonzero(sequences[1:] <= sequences[:-1]) + 1
    section.require(np.isin(restarts, bounds).all(), "the edges of its diagram are out of order")
    reaches_all = np.array_equal(np.unique(children), np.arange(num_children))
    section.require(reaches_all, "the edges of its diagram do not lead to its nodes")
    return Level(bounds, sequences, children)

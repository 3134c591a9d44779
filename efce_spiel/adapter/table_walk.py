"""Walks a game that is held in arrays, a whole depth at a time and without OpenSpiel's states.

It finds just what walk.py would, to the bit. It words no fault of a game: it gives up instead,
and leaves that to walk.py.
"""

from typing import NamedTuple

import numpy as np
import pyspiel

from efce_spiel.adapter.infosets import InfosetRows
from efce_spiel.adapter.walk import CHANCE_TOLERANCE, Survey, sequence_bounds_of
from efce_spiel.games.checking.consistency import TerminalSample, TerminalSampler, is_users_class
from efce_spiel.games.checking.limits import Limits
from efce_spiel.games.checking.walkable import sequential_form
from efce_spiel.games.histories import Histories
from efce_spiel.games.keys import inner_game
from efce_spiel.games.sources.explicit_game import ExplicitGame
from efce_spiel.games.sources.node_table import (
    CHANCE,
    TERMINAL,
    NodeTable,
    edge_sources,
    first_node_of_infoset,
)
from efce_spiel.numerics.compiled import Floats, Ints
from efce_spiel.sequence_form.collector import PayoffCollector
from efce_spiel.sequence_form.payoffs import Payoffs
from efce_spiel.sequence_form.treeplex import Treeplex, bounds_of, expand_ranges


class _Paths(NamedTuple):
    """By node, what lies on the way to it."""

    parent: Ints
    action: Ints  # The last one.
    depth: Ints
    chance: Floats
    rank: Ints  # How many nodes a depth-first walk visits before it.
    last_move: Ints  # By player too: the node that its last move led to, or else the root.


def walk_table(game: pyspiel.Game, limits: Limits) -> tuple[Survey, Payoffs] | None:
    """Returns None if the game is not held in arrays, lacks perfect recall or has a bad number.

    Raises:
        GameTooLargeError: A limit is exceeded.
    """
    if is_users_class(type(game)):
        return None
    sequential = sequential_form(game)
    if isinstance(game, ExplicitGame):
        table = game.nodes
    elif isinstance(inner_game(sequential), pyspiel.MatrixGame | pyspiel.TensorGame):
        table = _one_shot_table(sequential, limits)
    else:
        return None
    totals = np.bincount(edge_sources(table), table.probability, len(table.player))
    has_bad_chances = (abs(totals[table.player == CHANCE] - 1) > CHANCE_TOLERANCE).any()
    if has_bad_chances or not np.isfinite(table.returns).all():
        return None
    limits.check(nodes=len(table.player))
    return _walk(table, limits, TerminalSampler(sequential.new_initial_state(), seed=0))


def _one_shot_table(sequential: pyspiel.Game, limits: Limits) -> NodeTable:
    """The tree of a matrix or tensor game in which the players move in turn. It has no labels."""
    players = range(sequential.num_players())
    state = sequential.new_initial_state()
    keys, sizes = [], []
    for player in players:
        keys.append(state.information_state_string(player))
        sizes.append(len(state.legal_actions()))
        state.apply_action(0)
    widths = np.cumprod([1, *sizes])  # The number of nodes at each depth.
    limits.check(nodes=int(widths.sum()))
    mover = np.repeat([*players, TERMINAL], widths)
    degree = np.repeat([*sizes, 0], widths)
    _, action = expand_ranges(np.zeros_like(degree), degree)
    returns = np.zeros((len(mover), len(players)))
    one_shot = inner_game(sequential)
    for player in players:
        returns[mover == TERMINAL, player] = np.ravel(one_shot.player_utilities(player))
    return NodeTable(
        title="",
        player_names=[""] * len(players),
        strings=keys,
        player=mover,
        infoset=mover.clip(-1),
        edge_bounds=bounds_of(degree),
        child=np.arange(1, len(mover)),
        action=action,
        label=np.zeros_like(action),
        probability=np.zeros(len(action)),
        returns=returns,
    )


def _walk(
    table: NodeTable, limits: Limits, sampler: TerminalSampler
) -> tuple[Survey, Payoffs] | None:
    # A player's edges go by rising action, and those of chance as they are listed.
    source = edge_sources(table)
    order = np.lexsort((np.where(table.player[source] == CHANCE, 0, table.action), source))
    paths = _paths(table, table.child[order], limits)
    visited = np.empty_like(paths.rank)
    visited[paths.rank] = np.arange(len(visited))
    movers = table.player[visited]

    infoset_of = first_node_of_infoset(table)
    sequence_into = np.zeros(len(visited), np.int64)  # By node, that of the move which led to it.
    treeplexes, first_nodes = [], []
    for player in range(len(table.player_names)):
        own = visited[movers == player]
        firsts = own[np.sort(np.unique(infoset_of[own], return_index=True)[1])]
        sequence_bounds = bounds_of(np.diff(table.edge_bounds)[firsts], start=1)
        first_sequence = np.zeros_like(sequence_into)
        first_sequence[infoset_of[firsts]] = sequence_bounds[:-1]
        owner, edges = expand_ranges(table.edge_bounds[own], table.edge_bounds[own + 1])
        sequences = edges + (first_sequence[infoset_of[own]] - table.edge_bounds[own])[owner]
        sequence_into[table.child[order[edges]]] = sequences
        actions = np.full(sequence_bounds[-1], -1)
        actions[sequences] = table.action[order[edges]]

        last_move = paths.last_move[:, player]
        if (sequence_into[last_move[own]] != sequence_into[last_move[infoset_of[own]]]).any():
            return None
        keys = [table.strings[number] for number in table.infoset[firsts].tolist()]
        parents = sequence_into[last_move[firsts]]
        treeplexes.append(Treeplex(keys, parents, sequence_bounds, actions))
        first_nodes.append(firsts)
    limits.check(cells=sum(treeplex.num_cells for treeplex in treeplexes))

    terminals = visited[movers == TERMINAL]
    returns = table.returns[terminals]
    survey = Survey(
        infosets=list(map(_rows, treeplexes, [_histories(paths, own) for own in first_nodes])),
        nodes=len(visited),
        terminals=len(terminals),
        depth=int(paths.depth.max()),
        lowest=np.array([column.min() for column in returns.T]),
        highest=np.array([column.max() for column in returns.T]),
        samples=_samples(table, paths, terminals, sampler),
    )
    collector = PayoffCollector(len(treeplexes))
    products = sequence_into.astype(np.uint32)[paths.last_move[terminals, :-1]]
    collector.add(products, returns, paths.chance[terminals])
    return survey, collector.finish(sequence_bounds_of(survey))


def _paths(table: NodeTable, children: Ints, limits: Limits) -> _Paths:
    """`children` is `table.child`, with each node's in the order of the walk."""
    bounds = table.edge_bounds
    count = len(table.player)
    source = edge_sources(table)
    parent, action, depth, rank = np.zeros((4, count), np.int64)
    chance = np.ones(count)
    parent[table.child] = source
    action[table.child] = table.action
    chance[table.child] = np.where(table.player[source] == CHANCE, table.probability, 1.0)

    levels = [np.zeros(1, np.int64)]  # The nodes at each depth.
    while len(edges := expand_ranges(bounds[levels[-1]], bounds[levels[-1] + 1])[1]):
        limits.check(depth=len(levels))
        levels.append(children[edges])

    # A node is visited after its parent, and after the subtrees of its earlier siblings.
    size = np.ones(count, np.int64)
    for level in reversed(levels[1:]):
        np.add.at(size, parent[level], size[level])
    sizes_before = bounds_of(size[children])
    rank[children] = 1 + sizes_before[:-1] - sizes_before[bounds[source]]

    last_move = np.zeros((count, len(table.player_names) + 1), np.int64)  # Column -1 is chance's.
    for number, level in enumerate(levels[1:], start=1):
        above = parent[level]
        depth[level] = number
        rank[level] += rank[above]
        chance[level] *= chance[above]
        last_move[level] = last_move[above]
        last_move[level, table.player[above]] = level
    return _Paths(parent, action, depth, chance, rank, last_move)


def _histories(paths: _Paths, nodes: Ints) -> Histories:
    """Writes them all at once, each from its last action back to the root."""
    bounds = bounds_of(paths.depth[nodes])
    actions = np.empty(bounds[-1], np.int64)
    ends = bounds[1:]
    while (is_below_root := nodes > 0).any():
        nodes, ends = nodes[is_below_root], ends[is_below_root] - 1
        actions[ends] = paths.action[nodes]
        nodes = paths.parent[nodes]
    return Histories(bounds, actions)


def _rows(treeplex: Treeplex, histories: Histories) -> InfosetRows:
    return InfosetRows(
        keys=list(treeplex.infosets),
        parents=treeplex.parent_sequence,
        num_actions=treeplex.num_actions,
        actions=treeplex.actions[1:],
        num_triggers=treeplex.num_triggers.repeat(treeplex.num_actions),
        history_lengths=np.diff(histories.bounds),
        history_actions=histories.actions,
    )


def _samples(
    table: NodeTable, paths: _Paths, terminals: Ints, sampler: TerminalSampler
) -> list[TerminalSample]:
    counts = paths.rank[terminals] + 1.0  # Of the nodes that a walk has seen at each terminal.
    position = 0
    while position < len(terminals):
        node = terminal = terminals.item(position)
        history = []
        while node:
            history.append(paths.action.item(node))
            node = paths.parent.item(node)
        returns = tuple(table.returns[terminal].tolist())
        sample = TerminalSample(tuple(reversed(history)), returns, paths.chance.item(terminal))
        due = sampler.note(sample, int(counts[position]))
        position = max(position + 1, int(counts.searchsorted(due)))
    return sampler.samples

"""A tree's game as the checker reads it, and devices on their way between the two."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from efce_spiel import checker
from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.certificates.game_nodes import nodes_of, version_1_fractions
from efce_spiel.checker import Exact, spell
from efce_spiel.defaults import FEW_PLANS
from efce_spiel.equilibrium.averaging import Block
from efce_spiel.equilibrium.storing.flow import Flow
from efce_spiel.errors import UnsupportedGameError
from efce_spiel.games.keys import Keying
from efce_spiel.numerics.compiled import Floats
from efce_spiel.runtime.garbage import garbage_collection_paused
from efce_spiel.sequence_form.payoffs import PayoffTable
from efce_spiel.sequence_form.plan_graph.graph import PlanGraph
from efce_spiel.sequence_form.strategies import to_behaviour, to_sequence_form
from efce_spiel.sequence_form.treeplex import bounds_of

Json = dict[str, Any]
_MOST_WAYS = 4096  # Down a flow, for each of them to be listed as a plan.


class ExactGame:
    """Walks the game again, by the checker's own code. `tick` may raise to stop that, or a check.

    Attributes:
        tree: as given.
        knowledge: how a certificate says that the infosets are told apart.
        game: the checker's.
        move_of: by sequence, the checker's number for it.
        sequence_of: the inverse.
    """

    def __init__(
        self,
        tree: GameTree,
        tick: Callable[[], None] = lambda: None,
        version: int = checker.VERSION,
    ) -> None:
        self.tree = tree
        kinds = {Keying.HISTORY: "histories", Keying.MEMORY: "memories"}
        self.knowledge = kinds.get(tree.keying, "strings")
        is_old = version == 1
        reading = (
            checker.Version1Reading(version_1_fractions(tree)) if is_old else checker.Reading()
        )
        nodes = nodes_of(tree, reading, as_floats=is_old)
        remembers = tree.keying is Keying.MEMORY
        with garbage_collection_paused():
            self.game = checker.Game(tree.num_players, nodes, remembers, reading, tick)
        # Both number a player's infosets in the order in which a depth-first walk finds them.
        infosets = self.game.infoset_of[tree.num_players :]
        owners = [*range(tree.num_players), *(infoset.player for infoset in infosets)]
        self.move_of = np.argsort(owners, kind="stable")
        self.sequence_of = self.move_of.argsort()
        found = sorted(self.game.infosets, key=lambda infoset: infoset.player)
        shape = [(self.sequence_of[each.parent], len(each.moves)) for each in found]
        if shape != list(zip(tree.forest.parent, tree.forest.num_actions, strict=True)):
            raise UnsupportedGameError(
                "The game is no longer the one that this tree was made for. Solve it again."
            )

    @property
    def has_moved(self) -> bool:
        """Whether a float was read as more than a rounding away. A search then needs `table`."""
        return bool(self.game.reading.moves)

    @functools.cached_property
    def is_blurred(self) -> bool:
        """Whether a player has two different payoffs that floats can hardly tell apart."""
        for payoffs in self.game.returns:
            rounded = np.array(payoffs, np.float64)
            order = rounded.argsort()
            is_near = np.isclose(rounded[order[:-1]], rounded[order[1:]], rtol=1e-13, atol=0)
            pairs = zip(order[:-1][is_near].tolist(), order[1:][is_near].tolist(), strict=True)
            if any(payoffs[first] != payoffs[second] for first, second in pairs):
                return True
        return False

    def table(self) -> PayoffTable:
        """The payoffs, summed exactly and rounded once. So none of them is lost."""
        rows = {product: paid for product, paid in self.game.payoffs.items() if any(paid)}
        shape = (len(rows), self.tree.num_players)
        products = self.sequence_of[np.array(list(rows), np.int64).reshape(shape)]
        payoffs = np.array(list(rows.values()), np.float64).reshape(shape)
        bounds = self.tree.forest.sequence_bounds
        return PayoffTable.merged(products.astype(np.uint32), payoffs, bounds)

    def products(self, table: PayoffTable) -> list[checker.Product]:
        """Those of a table's rows."""
        return list(map(tuple, self.move_of[table.sequences].tolist()))

    def write_shares(self, sequences: np.ndarray, shares: np.ndarray) -> list[list[Any]]:
        """The pairs of a move and its share, without those whose share is 0."""
        pairs = zip(self.move_of[sequences].tolist(), shares.tolist(), strict=True)
        return [[move, spell(share)] for move, share in pairs if share]

    def write_members(self, weights: np.ndarray, shares: np.ndarray) -> Json:
        """The device of some members. Each has a row of exact `shares`, by sequence."""
        moves = np.flatnonzero(self.tree.forest.infoset_of >= 0)
        members = [
            {"weight": spell(weight), "moves": self.write_shares(moves, own[moves])}
            for weight, own in zip(weights.tolist(), shares, strict=True)
            if weight
        ]
        return {"members": members}

    def write_flow(self, graph: PlanGraph, shares: np.ndarray) -> Json:
        """The device of a flow, with exact `shares` by edge. A few plans are listed instead."""
        firsts = self.move_of[np.append(self.tree.forest.first, 0)[graph.infoset]].tolist()
        children = np.split(graph.children, graph.child_bounds[1:-1])
        edges = [[spell(s), below.tolist()] for s, below in zip(shares, children, strict=True)]
        spans = itertools.pairwise(graph.edge_bounds.tolist())
        flow = [[first, edges[slice(*span)]] for first, span in zip(firsts, spans, strict=True)]
        members = list(itertools.islice(peeled(flow), FEW_PLANS + 1))
        return {"members": members} if len(members) <= FEW_PLANS else {"flow": flow}

    def read_device(self, device: Json) -> Block | Flow:
        """A checked device, in floats."""
        forest = self.tree.forest
        if "flow" in device:
            firsts, edges = zip(*device["flow"], strict=True)
            children = [below for own in edges for _, below in own]
            graph = PlanGraph(
                infoset=forest.infoset_of[self.sequence_of[list(firsts)]],
                edge_bounds=bounds_of([len(own) for own in edges]),
                child_bounds=bounds_of([len(below) for below in children]),
                children=np.fromiter(itertools.chain.from_iterable(children), np.int64),
            )
            shares = [share for own in edges for share in _shares([text for text, _ in own])]
            return Flow(forest, graph, np.array(shares, np.float64))
        weights = _shares([member["weight"] for member in device["members"]])
        profiles = [self._profile(member) for member in device["members"]]
        return np.array(weights, np.float64), np.array(profiles)

    def _profile(self, member: Json) -> Floats:
        chances = reached_by(self.game, member)
        profile = np.ones(len(self.move_of)) * (self.tree.forest.infoset_of < 0)
        profile[self.sequence_of[list(chances)]] = list(chances.values())
        return to_sequence_form(self.tree.forest, to_behaviour(self.tree.forest, profile))


def reached_by(game: checker.Game, member: Json) -> dict[int, Exact]:
    """The chance of each move that a member may recommend."""
    tops = [infoset for player in range(game.players) for infoset in game.after[player]]
    return game.reach(tops, game.read_shares(member["moves"]))


def members_of(device: Json) -> Iterator[Json]:
    """Those of a device, with weights above 0 that sum to 1. A flow has one for each way down."""
    if "members" in device:
        weights = _shares([member["weight"] for member in device["members"]])
        for weight, member in zip(weights, device["members"], strict=True):
            if weight:
                yield member | {"weight": spell(weight)}
        return

    nodes = device["flow"]
    unfinished: list[tuple[Exact, list[int], list[int]]] = [(1, [], [0])]
    while unfinished:
        weight, moves, waiting = unfinished.pop()
        if not waiting:
            yield {"weight": spell(weight), "moves": [[move, "1"] for move in sorted(moves[1:])]}
            continue
        first, edges = nodes[waiting[0]]
        for edge, share in reversed(list(enumerate(_shares([text for text, _ in edges])))):
            if share:
                unfinished.append(
                    (weight * share, [*moves, first + edge], waiting[1:] + edges[edge][1])
                )


def has_few_ways_down(nodes: list[Any]) -> bool:
    """Whether `members_of` could list all those of a flow."""
    counts = [0] * len(nodes)
    for node, (_, edges) in reversed(list(enumerate(nodes))):
        used = [children for share, children in edges if checker.parse(share)]
        count = sum(math.prod(counts[child] for child in children) for children in used)
        counts[node] = min(count, _MOST_WAYS + 1)
    return counts[0] <= _MOST_WAYS


def peeled(nodes: list[Any]) -> Iterator[Json]:
    """Few members that load each edge of a flow as it does, as `Flow` finds them in floats.

    They correlate what the flow draws independently. So they are a new device, yet to be checked.
    """
    arriving: list[Exact] = [int(node == 0) for node in range(len(nodes))]
    left = []  # By node and edge.
    for node, (_, edges) in enumerate(nodes):
        left.append([arriving[node] * share for share in _shares([text for text, _ in edges])])
        for flow, (_, children) in zip(left[node], edges, strict=True):
            for child in children:
                arriving[child] += flow
    while left[0][0]:
        plan = [(0, 0)]
        for node, edge in plan:  # The list grows as we go.
            plan += [
                (child, left[child].index(max(left[child]))) for child in nodes[node][1][edge][1]
            ]
        weight = min(left[node][edge] for node, edge in plan)
        for node, edge in plan:
            left[node][edge] -= weight
        moves = sorted([nodes[node][0] + edge, "1"] for node, edge in plan[1:])
        yield {"weight": spell(weight), "moves": moves}


def _shares(texts: list[str]) -> list[Exact]:
    return checker.normalised([checker.parse(text) for text in texts])

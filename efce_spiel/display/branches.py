"""The part of a game's tree that a picture shows, and how often a device plays each branch."""

import dataclasses
import heapq
import itertools
from collections.abc import Iterator

import pyspiel

from efce_spiel.defaults import MAX_OPENSPIEL_BYTES
from efce_spiel.equilibrium.device import CorrelationDevice
from efce_spiel.equilibrium.mediating.advice import Adviser, Told

_MAX_DEPTH = 12  # More columns than this do not fit a page.
_NEGLIGIBLE = 1e-3  # A cut tree leaves out branches so much rarer than its likeliest line.

# An action so much rarer than the likeliest at its node counts as never recommended. A learned
# device plays everything in its first iterations, and what follows should not be judged by those.
_UNPLAYED = 5e-4


@dataclasses.dataclass(eq=False)
class Node:
    """A node of the game, with the branch that leads to it.

    Attributes:
        parent: the node before it; None at the root.
        action: the action that leads here.
        share: how often that action is taken at the parent. If obedient play never gets to the
            parent, it is how often the action would be recommended there. None if the player to
            move there has itself disobeyed, and so is told nothing.
        reach: the probability that obedient play gets here.
        told: for each player, the last sequence that it was told and played.
        disobedient: the players that must disobey for play to get here.
        state: the game's state. Only a node that is shown has one.
        infoset: the player and the number of its infoset, if a player moves here.
        children: the nodes after it, shown or not.
    """

    parent: "Node | None"
    action: int
    share: float | None
    reach: float
    told: Told
    disobedient: frozenset[int]
    state: pyspiel.State = None
    infoset: tuple[int, int] | None = None
    children: list["Node"] = dataclasses.field(default_factory=list)

    @property
    def depth(self) -> int:
        """The number of actions since the root."""
        return 0 if self.parent is None else self.parent.depth + 1

    @property
    def shown_children(self) -> list["Node"]:
        """The children that are in the picture, in the game's order."""
        return [child for child in self.children if child.state is not None]

    @property
    def num_hidden(self) -> int:
        """The number of branches from here that the picture leaves out."""
        return len(self.children) - len(self.shown_children)

    def shown_nodes(self) -> Iterator["Node"]:
        """Yields this node and all that are shown below it, each before its children."""
        yield self
        for child in self.shown_children:
            yield from child.shown_nodes()


def likeliest_branches(device: CorrelationDevice, max_leaves: int) -> Node:
    """Returns the root of the game's whole tree or, if that is too large, of its likeliest part.

    We take the likeliest branch not yet shown, and follow its likeliest actions to the end, so
    that every line in the picture leads to payoffs. That is repeated up to `max_leaves` times.
    """
    adviser = Adviser(device, MAX_OPENSPIEL_BYTES)
    nothing_told = (0,) * device.tree.num_players
    root = Node(None, -1, share=1.0, reach=1.0, told=nothing_told, disobedient=frozenset())
    arrivals = itertools.count()  # Breaks ties.
    waiting = [(-root.reach, next(arrivals), root)]
    must_cut = device.tree.num_terminals > max_leaves
    likeliest_leaf = 0.0

    for _ in range(max_leaves):
        if not waiting:
            break
        _, _, node = heapq.heappop(waiting)
        if must_cut and node.reach < _NEGLIGIBLE * likeliest_leaf:
            break
        _show(node, device, adviser)
        while node.children and node.depth < _MAX_DEPTH:
            node, *others = sorted(node.children, key=lambda child: -(child.share or 0.0))
            for other in others:
                heapq.heappush(waiting, (-other.reach, next(arrivals), other))
            _show(node, device, adviser)
        likeliest_leaf = max(likeliest_leaf, node.reach)
    return root


def _show(node: Node, device: CorrelationDevice, adviser: Adviser) -> None:
    """Gives a node its state, and finds its children."""
    tree = device.tree
    if node.parent is None:
        node.state = tree.sequential_game.new_initial_state()
    else:
        node.state = node.parent.state.child(node.action)
    if node.state.is_terminal():
        return
    if node.state.is_chance_node():
        node.children = [
            Node(node, action, share, node.reach * share, node.told, node.disobedient)
            for action, share in node.state.chance_outcomes()
            if share > 0
        ]
        return

    player = node.state.current_player()
    infoset = tree.players[player].index[tree.key(node.state, player)]
    node.infoset = (player, infoset)
    is_advised = player not in node.disobedient
    shares = adviser.distribution(node.told, player, infoset) if is_advised else {}
    least_share = _UNPLAYED * max(shares.values(), default=0.0)
    for action in sorted(node.state.legal_actions()):
        if shares.get(action, 0.0) > least_share:
            told = adviser.told_after(node.told, player, infoset, action)
            share = shares[action]
            child = Node(node, action, share, node.reach * share, told, node.disobedient)
        else:
            disobedient = node.disobedient | {player}
            child = Node(node, action, 0.0 if is_advised else None, 0.0, node.told, disobedient)
        node.children.append(child)

"""Builds the plan graph of some products, a little at a time.

A joint plan is fixed one infoset at a time. A product is *live* until the plan has completed or
contradicted it, and *waits* at the next infoset of each player whose sequence is not yet complete.

1. Join the infosets at which one product waits. Each connected component is a node.
2. A node decides the infoset at which most of its products wait. Each action contradicts some of
   them, completes some, and leads to the components of the rest.
3. Nodes with the same live products, each at the same point, are one. A hash only finds the node
   to compare with.

A live product is held as an *entry*: a row with each player's position in `_Paths.sequences`,
and then the product's number.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
import numpy.typing as npt

from efce_spiel.numerics.compiled import Indices, Ints, kernel, step
from efce_spiel.search.budget import require_memory
from efce_spiel.sequence_form.matrices import descendants, parent_sequences
from efce_spiel.sequence_form.plan_graph.graph import PlanGraph, subgraph
from efce_spiel.sequence_form.treeplex import Forest, bounds_of, expand_ranges

_Numbers: TypeAlias = npt.NDArray[np.int32]

_COMPLETE = -1
# The positions in `_Store.counts`. The first is the node that is being given its edges.
_CURRENT, _NODES, _EDGES, _LINKS, _COMPLETIONS, _ENTRIES = range(6)


class Built(NamedTuple):
    """A graph, and the products that each of its edges completes."""

    graph: PlanGraph
    completion_bounds: Ints  # By edge, into `completed`.
    completed: _Numbers


class _Paths(NamedTuple):
    """For each sequence, those on the way to it from the top down, and then an empty one."""

    bounds: _Numbers
    sequences: _Numbers
    infosets: _Numbers  # That of an empty sequence is `_COMPLETE`.


class _Store(NamedTuple):
    """The graph so far. The arrays have room to spare, and `counts` says how much is used."""

    counts: Ints
    infoset: Ints  # By node, as are the next four.
    edge_bounds: Ints
    entry_bounds: Ints
    hashes: Ints
    steps_left: Ints  # In all of its entries. A child has fewer than its parent.
    child_bounds: Ints  # By edge, as is the next.
    completion_bounds: Ints
    children: Ints
    completed: _Numbers
    entries: _Numbers
    slots: _Numbers  # A hash table of nodes, never over half full. 0 marks a free slot.


class _Scratch(NamedTuple):
    surviving: _Numbers  # The entries that an edge leaves live.
    grouped: _Numbers  # The same, component by component.
    component: Ints  # By surviving entry.
    ends: Ints  # By component, into `grouped`.
    joined_to: Ints  # By infoset: the forest of a union-find.
    tally: Ints  # By infoset; 0 between uses.


class GraphBuilder:
    """Call `advance` until `is_finished`, and then `result`. The graph may be far too large.

    Args:
        forest: the players' treeplexes.
        products: (products, players), without repeats.
    """

    def __init__(self, forest: Forest, products: Indices) -> None:
        self._forest = forest
        self._paths = _list_paths(forest)
        count = len(products)
        entries = np.empty((count, products.shape[1] + 1), np.int32)
        entries[:, :-1] = self._paths.bounds[products]
        entries[:, -1] = np.arange(count)
        self._scratch = _Scratch(
            surviving=np.empty_like(entries),
            grouped=np.empty_like(entries),
            component=np.empty(count, np.int64),
            ends=np.empty(count + 1, np.int64),
            joined_to=np.empty(len(forest.first), np.int64),
            tally=np.zeros(len(forest.first), np.int64),
        )
        self._store = _Store(
            counts=np.array([0, 1, 0, 0, 0, count], np.int64),
            infoset=np.full(1, -1, np.int64),
            edge_bounds=np.zeros(1, np.int64),
            entry_bounds=np.array([0, count], np.int64),
            hashes=np.zeros(1, np.int64),
            steps_left=np.full(1, np.iinfo(np.int64).max),
            child_bounds=np.zeros(1, np.int64),
            completion_bounds=np.zeros(1, np.int64),
            children=np.zeros(1, np.int64),
            completed=np.zeros(1, np.int32),
            entries=entries,
            slots=np.empty(0, np.int32),
        )

    @property
    def is_finished(self) -> bool:
        """Whether every node has its edges."""
        return bool(self._store.counts[_CURRENT] == self._store.counts[_NODES])

    @property
    def entries(self) -> int:
        """How many the graph so far holds. They take most of its memory, and of the time."""
        return int(self._store.counts[_ENTRIES])

    @property
    def breadth(self) -> float:
        """In how many unfinished nodes a product is live, on average. It soars in an explosion."""
        store = self._store
        unfinished = store.counts[_ENTRIES] - store.entry_bounds[store.counts[_CURRENT]]
        return float(unfinished / len(self._scratch.component))

    def advance(self, visits: int) -> int:
        """Makes edges until about so many entries have been visited. Returns how many were."""
        self._make_room()
        return _add_edges(self._forest, self._paths, self._store, self._scratch, visits)

    def result(self) -> Built:
        """The finished graph, with its nodes in order. The builder is of no more use."""
        store = self._store._replace(entries=self._store.completed, slots=self._store.completed)
        del self._store, self._scratch  # The entries must go before the copies are made.
        _, nodes, edges, links, _, _ = store.counts.tolist()
        unordered = PlanGraph(
            store.infoset[:nodes],
            store.edge_bounds[: nodes + 1],
            store.child_bounds[: edges + 1],
            store.children[:links],
        )
        order = np.argsort(-store.steps_left[:nodes], kind="stable")
        graph, former = subgraph(unordered, order, np.ones(edges, bool))
        starts = store.completion_bounds[former]
        stops = store.completion_bounds[former + 1]
        return Built(
            graph, bounds_of(stops - starts), store.completed[expand_ranges(starts, stops)[1]]
        )

    def _make_room(self) -> None:
        """One edge can add an item to every array for each product."""
        _, nodes, edges, links, completions, entries = self._store.counts.tolist()
        used = dict.fromkeys(["infoset", "edge_bounds", "entry_bounds", "hashes"], nodes)
        used |= {"steps_left": nodes, "child_bounds": edges, "completion_bounds": edges}
        used |= {"children": links, "completed": completions, "entries": entries}
        for name, count in used.items():
            array = getattr(self._store, name)
            needed = count + len(self._scratch.component) + 2
            if len(array) >= needed:
                continue
            if name == "entries":  # They are too large to be held twice, so they grow in place.
                require_memory(array.size)  # A quarter of their bytes.
                array.resize((needed + needed // 8 + 1000, array.shape[1]), refcheck=False)
            else:  # Room that is never written to takes no memory.
                larger = np.empty(2 * needed + 1000, array.dtype)
                larger[: count + 1] = array[: count + 1]
                self._store = self._store._replace(**{name: larger})
        if len(self._store.slots) < 2 * len(self._store.hashes):
            size = 2 << len(self._store.hashes).bit_length()
            self._store = self._store._replace(slots=np.zeros(size, np.int32))
            _refill_slots(self._store)


def _list_paths(forest: Forest) -> _Paths:
    ancestors = descendants(parent_sequences(forest)).tocsc()
    # Each column begins with an empty sequence, which moves back to end the path before it.
    sequences = np.roll(ancestors.indices, -1).astype(np.int32)
    infosets = forest.infoset_of.astype(np.int32)[sequences]
    return _Paths(ancestors.indptr.astype(np.int32), sequences, infosets)


@kernel
def _add_edges(forest: Forest, paths: _Paths, store: _Store, scratch: _Scratch, limit: int) -> int:
    """Gives the nodes their edges in turn, while work and room last."""
    counts = store.counts
    visits = 0
    while counts[_CURRENT] < counts[_NODES] and visits < limit:
        node = counts[_CURRENT]
        entries = store.entries[store.entry_bounds[node] : store.entry_bounds[node + 1]]
        if not _has_room(store, len(scratch.component) + 2):
            break
        action = counts[_EDGES] - store.edge_bounds[node]
        if action == 0 and node > 0:
            store.infoset[node] = _most_awaited(paths, entries, scratch.tally)
        infoset = store.infoset[node]

        live = _take_action(paths, entries, infoset, forest, action, store, scratch.surviving)
        start = 0
        for component in range(_group(paths, live, scratch)):
            end = scratch.ends[component]
            store.children[counts[_LINKS]] = _node_of(paths, scratch.grouped[start:end], store)
            counts[_LINKS] += 1
            start = end
        counts[_EDGES] += 1
        store.child_bounds[counts[_EDGES]] = counts[_LINKS]
        store.completion_bounds[counts[_EDGES]] = counts[_COMPLETIONS]

        if node == 0 or action + 1 == forest.num_actions[infoset]:
            counts[_CURRENT] += 1
            store.edge_bounds[node + 1] = counts[_EDGES]
        visits += len(entries) // 8 + live + 1  # A contradicted entry costs little.
    return visits


@step
def _has_room(store: _Store, items: int) -> bool:
    """The arrays by node grow together, and so do those by edge."""
    counts = store.counts
    return (
        counts[_NODES] + items <= len(store.hashes)
        and counts[_EDGES] + 2 <= len(store.child_bounds)
        and counts[_LINKS] + items <= len(store.children)
        and counts[_COMPLETIONS] + items <= len(store.completed)
        and counts[_ENTRIES] + items <= len(store.entries)
    )


@step
def _most_awaited(paths: _Paths, entries: _Numbers, tally: Ints) -> int:
    """The infoset at which most entries wait; of several, the first."""
    for entry in range(len(entries)):
        for player in range(entries.shape[1] - 1):
            infoset = paths.infosets[entries[entry, player]]
            if infoset != _COMPLETE:
                tally[infoset] += 1
    best = -1
    most = 0
    for entry in range(len(entries)):
        for player in range(entries.shape[1] - 1):
            infoset = paths.infosets[entries[entry, player]]
            if infoset != _COMPLETE:
                if tally[infoset] > most or (tally[infoset] == most and infoset < best):
                    best = infoset
                    most = tally[infoset]
                tally[infoset] = 0
    return best


@step
def _take_action(
    paths: _Paths,
    entries: _Numbers,
    infoset: int,
    forest: Forest,
    action: int,
    store: _Store,
    surviving: _Numbers,
) -> int:
    """Notes the products that the action completes. Lists those that stay live, and counts them."""
    mover = 0
    while infoset >= forest.infoset_bounds[mover + 1]:
        mover += 1
    live = 0
    for entry in range(len(entries)):
        position = entries[entry, mover]
        is_awaited = infoset >= 0 and paths.infosets[position] == infoset
        if is_awaited and paths.sequences[position] != forest.first[infoset] + action:
            continue
        _copy_entry(entries, entry, surviving, live)
        surviving[live, mover] += is_awaited
        if _first_wait(paths, surviving, live) == _COMPLETE:
            store.completed[store.counts[_COMPLETIONS]] = entries[entry, -1]
            store.counts[_COMPLETIONS] += 1
        else:
            live += 1
    return live


@step
def _group(paths: _Paths, live: int, scratch: _Scratch) -> int:
    """Sorts the surviving entries by component, keeping their order. Counts the components."""
    surviving, grouped, component, ends, joined_to, tally = scratch
    _join_waits(paths, surviving[:live], joined_to)

    count = 0
    for entry in range(live):
        root = _root_of(joined_to, _first_wait(paths, surviving, entry))
        if tally[root] == 0:
            ends[count] = 0
            count += 1
            tally[root] = count
        component[entry] = tally[root] - 1
        ends[component[entry]] += 1

    start = 0
    for number in range(count):  # Each size becomes a start, and the copying makes that an end.
        size = ends[number]
        ends[number] = start
        start += size
    for entry in range(live):
        tally[_root_of(joined_to, _first_wait(paths, surviving, entry))] = 0
        _copy_entry(surviving, entry, grouped, ends[component[entry]])
        ends[component[entry]] += 1
    return count


@step
def _join_waits(paths: _Paths, entries: _Numbers, joined_to: Ints) -> None:
    for entry in range(len(entries)):
        for player in range(entries.shape[1] - 1):
            infoset = paths.infosets[entries[entry, player]]
            if infoset != _COMPLETE:
                joined_to[infoset] = infoset
    for entry in range(len(entries)):
        root = _root_of(joined_to, _first_wait(paths, entries, entry))
        for player in range(entries.shape[1] - 1):
            infoset = paths.infosets[entries[entry, player]]
            if infoset != _COMPLETE:
                joined_to[_root_of(joined_to, infoset)] = root


@step
def _root_of(joined_to: Ints, infoset: int) -> int:
    while joined_to[infoset] != infoset:
        joined_to[infoset] = joined_to[joined_to[infoset]]
        infoset = joined_to[infoset]
    return infoset


@step
def _first_wait(paths: _Paths, entries: _Numbers, entry: int) -> int:
    """An infoset at which the entry waits, or `_COMPLETE`."""
    for player in range(entries.shape[1] - 1):
        if paths.infosets[entries[entry, player]] != _COMPLETE:
            return paths.infosets[entries[entry, player]]
    return _COMPLETE


@step
def _node_of(paths: _Paths, entries: _Numbers, store: _Store) -> int:
    """The node of these entries, which is made if there is none yet."""
    hashed = _hash(entries)
    slot = hashed & (len(store.slots) - 1)
    while store.slots[slot] != 0:
        node = store.slots[slot]
        own = store.entries[store.entry_bounds[node] : store.entry_bounds[node + 1]]
        if store.hashes[node] == hashed and _are_equal(own, entries):
            return node
        slot = (slot + 1) & (len(store.slots) - 1)

    node = store.counts[_NODES]
    store.slots[slot] = node
    store.hashes[node] = hashed
    store.steps_left[node] = 0
    for entry in range(len(entries)):
        _copy_entry(entries, entry, store.entries, store.counts[_ENTRIES] + entry)
        for player in range(entries.shape[1] - 1):
            position = entries[entry, player]
            while paths.infosets[position] != _COMPLETE:
                position += 1
            store.steps_left[node] += position - entries[entry, player]
    store.counts[_NODES] += 1
    store.counts[_ENTRIES] += len(entries)
    store.entry_bounds[node + 1] = store.counts[_ENTRIES]
    return node


@step
def _hash(entries: _Numbers) -> int:
    hashed = 0
    for entry in range(len(entries)):
        for player in range(entries.shape[1] - 1):
            hashed = (hashed + entries[entry, player]) * 0x2545F4914F6CDD1D
    return hashed ^ (hashed >> 32)


@step
def _are_equal(some: _Numbers, others: _Numbers) -> bool:
    if len(some) != len(others):
        return False
    for entry in range(len(some)):
        for column in range(some.shape[1]):
            if some[entry, column] != others[entry, column]:
                return False
    return True


@step
def _copy_entry(source: _Numbers, read: int, target: _Numbers, write: int) -> None:
    for column in range(source.shape[1]):
        target[write, column] = source[read, column]


@kernel
def _refill_slots(store: _Store) -> None:
    for node in range(1, store.counts[_NODES]):
        slot = store.hashes[node] & (len(store.slots) - 1)
        while store.slots[slot] != 0:
            slot = (slot + 1) & (len(store.slots) - 1)
        store.slots[slot] = node

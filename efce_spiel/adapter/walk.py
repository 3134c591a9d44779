"""Walks a sequential game, depth first and without recursion, into infosets and terminals.

A sequence is an infoset together with one of its actions. During a walk each player numbers its
own sequences from 1 in the order found, and 0 stands for "has not moved yet".

native/walker.cc makes the same walk in C++, and table_walk.py on arrays. A change to what this one
finds must be made there too.
"""

import array
import gc
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, NoReturn, TypeAlias

import numpy as np
import pyspiel

from efce_spiel.adapter.infosets import InfosetRows, InfosetTable
from efce_spiel.errors import ImperfectRecallError, UnsupportedGameError
from efce_spiel.games.checking.consistency import Replayer, TerminalSample, TerminalSampler
from efce_spiel.games.checking.limits import Limits
from efce_spiel.games.histories import History, describe
from efce_spiel.games.keys import Keying, key_function
from efce_spiel.games.quiet import first_line
from efce_spiel.numerics.compiled import Floats, Indices, Ints
from efce_spiel.runtime.garbage import garbage_collection_paused
from efce_spiel.sequence_form.treeplex import bounds_of

_CHANCE = int(pyspiel.PlayerId.CHANCE)
CHANCE_TOLERANCE = 1e-6  # Some games compute their probabilities in single precision.
NODES_PER_CHECK = 2048
DEPTH_PER_CHECK = 64
TERMINALS_PER_HANDOVER = 2**14


class MismatchedActionsError(UnsupportedGameError):
    """Legal actions differ within an infoset."""


class Job(NamedTuple):
    """What is to be walked, and within what bounds."""

    game: pyspiel.Game  # It is sequential.
    keying: Keying
    limits: Limits
    # It is told the count of nodes now and then, and may raise to stop the walk.
    watch: Callable[[int], None] = lambda nodes: None


class Subtree(NamedTuple):
    """Consecutive children of one node, all that lies below them, and the way there.

    Attributes:
        branches: The actions to follow at each depth. Below these depths, all are followed.
        shared_nodes: How many nodes on the way an earlier subtree has counted already.
    """

    branches: tuple[frozenset[int], ...] = ()
    shared_nodes: int = 0

    @property
    def seed(self) -> int:
        """Seeds the sample of terminals, so that subtrees of one shape get different samples."""
        return sum(map(hash, self.branches))


WHOLE_TREE = Subtree()


class Survey(NamedTuple):
    """All that a walk finds in a game or in a part of it, apart from its list of terminals.

    Attributes:
        infosets: Each player's infosets.
        nodes: The number of nodes.
        terminals: The number of terminals.
        depth: The length of the longest history.
        lowest: Each player's lowest payoff.
        highest: Each player's highest payoff.
        samples: What was seen at some of the terminals, to be checked by playing them again.
    """

    infosets: list[InfosetRows]
    nodes: int
    terminals: int
    depth: int
    lowest: Floats
    highest: Floats
    samples: list[TerminalSample]


class Terminals(NamedTuple):
    """The terminals of a walk, one in each row.

    Attributes:
        sequences: Shape (terminals, players). Each player's last sequence, in its own numbering.
        returns: Shape (terminals, players). Each player's payoff.
        chance: The product of chance's probabilities on the way to each terminal.
    """

    sequences: Indices
    returns: Floats
    chance: Floats


class _Infoset(NamedTuple):
    parent_sequence: int
    actions: list[int]  # In ascending order.
    last_sequence: int


TerminalVisitor: TypeAlias = Callable[[pyspiel.State, History], None]


def sequence_bounds_of(survey: Survey) -> Ints:
    """Returns where each player's sequences begin in a profile."""
    return bounds_of([1 + len(rows.actions) for rows in survey.infosets])


class Walk:
    """One walk of a whole game, or of one subtree.

    Args:
        job: What to walk.
        take_terminals: Is handed the terminals in order, some thousands at a time.
        visit_terminal: If given, it is shown each terminal's state and history.

    Attributes:
        tables: Each player's infosets so far.
    """

    def __init__(
        self,
        job: Job,
        take_terminals: Callable[[Terminals], None],
        visit_terminal: TerminalVisitor | None = None,
    ) -> None:
        self.tables = [InfosetTable() for _ in range(job.game.num_players())]
        # By player and key, what `_infoset` has returned. It is quicker to ask than a table.
        self._met: list[dict[str, _Infoset]] = [{} for _ in self.tables]
        self._job = job
        self._take_terminals = take_terminals
        self._visit_terminal = visit_terminal
        # The terminals that have not been handed over yet.
        self._sequences = array.array("I")
        self._returns = array.array("d")
        self._chance = array.array("d")
        self._lowest = np.full(len(self.tables), np.inf)
        self._highest = np.full(len(self.tables), -np.inf)
        self._path = [0]  # The action that led to each depth, after a dummy for the root.

    @garbage_collection_paused()
    def run(self, subtree: Subtree = WHOLE_TREE, nodes_before: int = 0) -> Survey:
        """Visits every node of `subtree`, after `nodes_before` others that count for the limit.

        This loop is most of the time that setting up takes. That is why it is one long function,
        keeps all that it needs in local names, and calls pyspiel as seldom as it can.

        Raises:
            UnsupportedGameError: The game breaks OpenSpiel's rules at some history.
            ImperfectRecallError: A player forgets something.
            GameTooLargeError: A limit is exceeded.
        """
        root = self._job.game.new_initial_state()
        key_of = key_function(self._job.keying, root)
        sampler = TerminalSampler(root, subtree.seed)
        tables = self.tables
        num_players = len(tables)
        met = self._met
        path = self._path
        visit_terminal = self._visit_terminal
        branches = subtree.branches
        free_depth = len(branches)  # From here down, every action is followed.
        add_sequences = self._sequences.fromlist
        add_returns = self._returns.extend
        add_chance = self._chance.append
        isfinite = math.isfinite

        nodes = nodes_before - subtree.shared_nodes
        next_check = nodes + NODES_PER_CHECK
        next_sample = 0.0
        terminals = 0
        deepest = 0
        depth = 0

        # A node still to visit is given by its parent's state and an action. The last child to be
        # visited takes over that state, which saves a copy.
        stack = [(root, 0, True, 0, [0] * num_players, 1.0)]
        push = stack.append
        pop = stack.pop
        try:
            while stack:
                state, action, is_last, depth, sequences, chance = pop()
                nodes += 1
                if depth > deepest or nodes >= next_check:
                    path += [0] * (depth + 1 - len(path))
                    deepest = max(depth, deepest)
                    if nodes >= next_check or depth % DEPTH_PER_CHECK == 0:
                        next_check = nodes + NODES_PER_CHECK
                        gc.collect(0)  # A game in Python may leave cycles behind.
                        self._job.watch(nodes)
                        if len(self._chance) >= TERMINALS_PER_HANDOVER:
                            terminals += self._hand_over_terminals()
                    self._check_limits(nodes, deepest)
                path[depth] = action
                if not is_last:
                    state = state.child(action)
                elif depth:
                    state.apply_action(action)

                if state.is_terminal():
                    returns = state.returns()
                    if len(returns) != num_players or not isfinite(sum(returns)):
                        self._refuse_returns(returns, depth)
                    add_sequences(sequences)
                    add_returns(returns)
                    add_chance(chance)
                    if nodes >= next_sample:
                        sample = TerminalSample(self._history(depth), tuple(returns), chance)
                        next_sample = sampler.note(sample, nodes)
                    if visit_terminal is not None:
                        visit_terminal(state, self._history(depth))
                    continue

                # Children are pushed in reverse, so that they are popped in order.
                player = state.current_player()
                is_last = True
                if player == _CHANCE:
                    for action, probability in reversed(self._chance_outcomes(state, depth)):
                        if depth >= free_depth or action in branches[depth]:
                            reach = chance * probability
                            push((state, action, is_last, depth + 1, sequences, reach))
                            is_last = False
                    continue

                if not 0 <= player < num_players:
                    remedy = "Only its players and chance may, unless its dynamics are SIMULTANEOUS"
                    self._refuse(depth, f"has player {player} move", remedy)
                key = key_of(state, player)
                actions = state.legal_actions()
                parent = sequences[player]
                infoset = met[player].get(key)
                if not infoset or infoset.parent_sequence != parent or infoset.actions != actions:
                    infoset = met[player][key] = self._infoset(player, key, parent, actions, depth)
                sequence = infoset.last_sequence + 1
                for action in reversed(infoset.actions):
                    sequence -= 1
                    if depth >= free_depth or action in branches[depth]:
                        after = sequences.copy()
                        after[player] = sequence
                        push((state, action, is_last, depth + 1, after, chance))
                        is_last = False
        except pyspiel.SpielError as error:
            self._refuse(depth, f"fails ({first_line(error)})", "Mend it or try other parameters")
        self._check_limits(nodes, deepest)
        terminals += self._hand_over_terminals()
        return Survey(
            infosets=[table.rows() for table in tables],
            nodes=nodes - nodes_before,
            terminals=terminals,
            depth=deepest,
            lowest=self._lowest,
            highest=self._highest,
            samples=sampler.samples,
        )

    def _hand_over_terminals(self) -> int:
        """Returns how many there were."""
        shape = (len(self._chance), len(self.tables))
        terminals = Terminals(
            sequences=np.array(self._sequences, np.uint32).reshape(shape),
            returns=np.array(self._returns).reshape(shape),
            chance=np.array(self._chance),
        )
        # They are emptied in place, because `run` holds their methods.
        for waiting in (self._sequences, self._returns, self._chance):
            del waiting[:]
        # Column by column, because NumPy is slow to reduce a narrow array along its long axis.
        for player, column in enumerate(terminals.returns.T):
            self._lowest[player] = column.min(initial=self._lowest[player])
            self._highest[player] = column.max(initial=self._highest[player])
        self._take_terminals(terminals)
        return len(terminals.chance)

    def _history(self, depth: int) -> History:
        return tuple(self._path[1 : depth + 1])

    def _check_limits(self, nodes: int, depth: int) -> None:
        cells = sum(table.num_cells for table in self.tables)
        self._job.limits.check(nodes=nodes, depth=depth, cells=cells)

    def _refuse(self, depth: int, finding: str, remedy: str) -> NoReturn:
        where = describe(self._job.game, self._history(depth))
        raise UnsupportedGameError(f"The game {finding} at {where}. {remedy}.")

    def _refuse_returns(self, returns: Sequence[float], depth: int) -> NoReturn:
        remedy = f"It must pay one finite number for each of its {len(self.tables)} players"
        self._refuse(depth, f"pays {list(returns)}", remedy)

    def _check_actions(self, actions: Sequence[int], depth: int) -> None:
        if not actions:
            remedy = "Make that state terminal or give it an action, or try other parameters"
            self._refuse(depth, "has not ended, yet offers no action", remedy)
        if len(set(actions)) != len(actions):
            remedy = (
                "Give each action its own id. pyspiel.load_efg_game does this to repeated "
                "labels: read the file with efce_spiel.load_game"
            )
            self._refuse(depth, f"repeats an action id among {list(actions)}", remedy)

    def _chance_outcomes(self, state: pyspiel.State, depth: int) -> Sequence[tuple[int, float]]:
        outcomes = list(state.chance_outcomes())
        self._check_actions([action for action, _ in outcomes], depth)
        probabilities = [probability for _, probability in outcomes]
        total = sum(probabilities)
        if not (min(probabilities) >= 0 and abs(total - 1) <= CHANCE_TOLERANCE):
            finding = f"has chance probabilities {probabilities[:8]} (sum {total})"
            self._refuse(depth, finding, "They must be at least 0 and sum to 1")
        return outcomes

    def _infoset(
        self, player: int, key: str, parent: int, actions: list[int], depth: int
    ) -> _Infoset:
        """Adds the present state's infoset to the table, or else checks it against the table."""
        table = self.tables[player]
        ascending = sorted(actions)
        if key not in table.numbers:
            self._check_actions(actions, depth)
            table.add(key, parent, ascending, self._history(depth))
        number = table.numbers[key]
        start, stop = table.firsts[number : number + 2]
        if table.parents[number] != parent or table.actions[start:stop].tolist() != ascending:
            self._refuse_infoset(player, key, parent, actions, depth)
        return _Infoset(parent, ascending, stop - 1)

    def _refuse_infoset(
        self, player: int, key: str, parent: int, actions: list[int], depth: int
    ) -> NoReturn:
        """Says how the present state differs from the first one that had its key."""
        game = self._job.game
        infoset = self.tables[player].numbers[key]
        first = self.tables[player].rows(infoset, infoset + 1)
        first_history = first.history_actions.tolist()
        first_actions = first.actions.tolist()
        history = list(self._history(depth))

        # Strings that hold an address clash when it is used again, and that is the fault to name.
        replayer = Replayer(game, self._job.keying)
        for seen_at, seen in [(first_history, first_actions), (history, sorted(actions))]:
            if difference := replayer.compare_decision(seen_at, player, key, seen):
                raise difference.as_error()

        who = f"Player {player}"
        if names := getattr(game, "player_names", None):
            who += f" ({names[player]!r})"
        one = describe(game, first_history)
        other = describe(game, history)
        if first.parents[0] != parent:
            raise ImperfectRecallError(
                f"{who} has imperfect recall: infoset {key!r} confuses {one} with {other}, though "
                "its own past differs between them. Use a version of the game with perfect "
                "recall, or solve the different game in which players remember: "
                "GameTree.from_game(game, remember_past=True), or --remember_past."
            )
        raise MismatchedActionsError(
            f"{who} has actions {first_actions} at {one} but {actions} at {other}, both in "
            f"infoset {key!r}. The infostate string must show whatever decides the legal actions."
        )

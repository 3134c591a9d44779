"""Walks a sequential game, depth first and without recursion, into infosets and terminals."""

import array
import contextlib
import gc
import math
from collections.abc import Callable, Container, Iterator, Sequence
from typing import NamedTuple, NoReturn

import numpy as np
import pyspiel

from efce_spiel.adapter.infosets import Infoset, InfosetTable
from efce_spiel.errors import ImperfectRecallError, UnsupportedGameError
from efce_spiel.games.histories import History, describe
from efce_spiel.games.keys import Keying, key_function
from efce_spiel.games.limits import Limits
from efce_spiel.games.quiet import first_line
from efce_spiel.numerics.compiled import Floats, Indices

_CHANCE = int(pyspiel.PlayerId.CHANCE)
_CHANCE_TOLERANCE = 1e-6  # Some games compute their probabilities in single precision.
_NODES_PER_CHECK = 2048
_DEPTH_PER_CHECK = 64


class MismatchedActionsError(UnsupportedGameError):
    """Legal actions differ within an infoset."""


class Subtree(NamedTuple):
    """Consecutive children of one node, all that lies below them, and the way there."""

    branches: tuple[Container[int], ...] = ()  # The actions to follow, by depth; beyond, all.
    shared_nodes: int = 0  # Those on the way that an earlier subtree has counted.


WHOLE_TREE = Subtree()


class Survey(NamedTuple):
    """All that a walk finds but its terminals."""

    tables: list[InfosetTable]
    nodes: int
    terminals: int
    depth: int
    lowest: Floats  # Payoffs, by player.
    highest: Floats


class Terminals(NamedTuple):
    sequences: Indices  # (terminals, players): each player's last, in its own numbering.
    returns: Floats  # (terminals, players).
    chance: Floats

    def renumbered(self, numbers: list[Indices]) -> "Terminals":
        """With each player's sequences looked up in its `numbers`."""
        columns = [known[column] for known, column in zip(numbers, self.sequences.T, strict=True)]
        return self._replace(sequences=np.column_stack(columns))

    @classmethod
    def joined(cls, parts: "list[Terminals]") -> "Terminals":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


@contextlib.contextmanager
def collector_paused() -> Iterator[None]:
    """Infosets are many objects and no garbage, and would be searched again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class Walk:
    """One walk of one subtree. Pyspiel's calls bound its speed, so it makes few."""

    def __init__(
        self,
        game: pyspiel.Game,
        keying: Keying,
        limits: Limits,
        watch: Callable[[int], None] = lambda nodes: None,
        terminal_histories: list[History] | None = None,
        tables: list[InfosetTable] | None = None,
        nodes: int = 0,
    ) -> None:
        """`watch` is told the node count now and then; `terminal_histories` is appended to.

        To go on from earlier subtrees, give their `nodes`, and their `tables` to add to.
        """
        self._game = game
        self._keying = keying
        self._limits = limits
        self._watch = watch
        self._terminal_histories = terminal_histories
        self._tables = tables or [InfosetTable() for _ in range(game.num_players())]
        self._sequences = array.array("I")
        self._returns = array.array("d")
        self._chance = array.array("d")
        self._nodes = nodes
        self._depth = 0
        self._path = [0]  # The action that led to each depth, after a dummy for the root.

    @collector_paused()
    def run(self, subtree: Subtree = WHOLE_TREE) -> None:
        tables, path, histories = self._tables, self._path, self._terminal_histories
        num_players, branches, free_depth = len(tables), subtree.branches, len(subtree.branches)
        root = self._game.new_initial_state()
        key_of = key_function(self._keying, root)
        known = [table.infosets for table in tables]
        add_sequences, add_returns = self._sequences.fromlist, self._returns.extend
        add_chance, isfinite = self._chance.append, math.isfinite

        # A state still to visit is its parent, an action, and whether the parent may be used up.
        stack = [(root, 0, True, 0, [0] * num_players, 1.0)]
        push, pop = stack.append, stack.pop
        nodes, deepest, depth = self._nodes - subtree.shared_nodes, 0, 0
        next_check = nodes + _NODES_PER_CHECK
        try:
            while stack:
                state, action, is_last, depth, sequences, chance = pop()
                nodes += 1
                if depth > deepest or nodes >= next_check:
                    path += [0] * (depth + 1 - len(path))
                    deepest = max(depth, deepest)
                    if nodes >= next_check or depth % _DEPTH_PER_CHECK == 0:
                        next_check = nodes + _NODES_PER_CHECK
                        gc.collect(0)  # A game in Python may leave cycles behind.
                        self._watch(nodes)
                    self._check_limits(nodes, deepest)
                path[depth] = action
                if not is_last:
                    state = state.child(action)
                elif depth:
                    state.apply_action(action)

                if state.is_terminal():
                    returns = state.returns()
                    if len(returns) != num_players or not isfinite(sum(returns)):
                        wanted = f"one finite number for each of its {num_players} players"
                        self._refuse(depth, f"pays {list(returns)}", f"It must pay {wanted}")
                    add_sequences(sequences)
                    add_returns(returns)
                    add_chance(chance)
                    if histories is not None:
                        histories.append(self._history(depth))
                    continue

                player, is_last = state.current_player(), True
                if player == _CHANCE:
                    for action, probability in reversed(self._chance_outcomes(state, depth)):
                        if depth >= free_depth or action in branches[depth]:
                            push(
                                (state, action, is_last, depth + 1, sequences, chance * probability)
                            )
                            is_last = False
                    continue

                if not 0 <= player < num_players:
                    self._refuse(
                        depth, f"has player {player} move", "Only its players and chance may"
                    )
                key, actions = key_of(state, player), state.legal_actions()
                infoset = known[player].get(key)
                if infoset is None:
                    self._check_actions(actions, depth)
                    infoset = tables[player].add(
                        key, sequences[player], sorted(actions), self._history(depth)
                    )
                elif infoset[1] != sequences[player] or infoset[2] != actions:
                    self._check_same(infoset, player, key, sequences[player], actions, depth)
                sequence = infoset[0] + len(actions)
                for action in reversed(infoset[2]):
                    sequence -= 1
                    if depth >= free_depth or action in branches[depth]:
                        after = sequences.copy()
                        after[player] = sequence
                        push((state, action, is_last, depth + 1, after, chance))
                        is_last = False
        except pyspiel.SpielError as error:
            self._refuse(depth, f"fails ({first_line(error)})", "Mend it or try other parameters")
        self._nodes, self._depth = nodes, deepest
        self._check_limits(nodes, deepest)

    def terminals(self) -> Terminals:
        """Views of the walk's own memory."""
        shape = (len(self._chance), len(self._tables))
        return Terminals(
            np.frombuffer(self._sequences, np.uint32).reshape(shape),
            np.frombuffer(self._returns).reshape(shape),
            np.frombuffer(self._chance),
        )

    def survey(self) -> Survey:
        columns = self.terminals().returns.T
        lowest, highest = np.array([(column.min(), column.max()) for column in columns]).T
        return Survey(self._tables, self._nodes, len(self._chance), self._depth, lowest, highest)

    def _history(self, depth: int) -> History:
        return tuple(self._path[1 : depth + 1])

    def _check_limits(self, nodes: int, depth: int) -> None:
        cells = sum(table.num_cells for table in self._tables)
        self._limits.check(nodes=nodes, depth=depth, cells=cells)

    def _refuse(self, depth: int, finding: str, remedy: str) -> NoReturn:
        where = describe(self._game, self._history(depth))
        raise UnsupportedGameError(f"The game {finding} at {where}. {remedy}.")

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
        actions, probabilities = zip(*outcomes, strict=True) if outcomes else ((), ())
        self._check_actions(actions, depth)
        if not (min(probabilities) >= 0 and abs(sum(probabilities) - 1) <= _CHANCE_TOLERANCE):
            finding = (
                f"has chance probabilities {list(probabilities[:8])} (sum {sum(probabilities)})"
            )
            self._refuse(depth, finding, "They must be at least 0 and sum to 1")
        return outcomes

    def _check_same(
        self, infoset: Infoset, player: int, key: str, parent: int, actions: list[int], depth: int
    ) -> None:
        """Raises unless this state and the infoset's first differ only in their actions' order."""
        if infoset.parent_sequence == parent and infoset.actions == sorted(actions):
            return
        names = getattr(self._game, "player_names", None)
        who = f"Player {player}" + (f" ({names[player]!r})" if names else "")
        one, other = (describe(self._game, h) for h in (infoset.history, self._history(depth)))
        if infoset.parent_sequence != parent:
            raise ImperfectRecallError(
                f"{who} has imperfect recall: infoset {key!r} confuses {one} with {other}, though "
                "its own past differs between them. Use a version of the game with perfect "
                "recall, or solve the different game in which players remember: "
                "GameTree.from_game(game, remember_past=True), or --remember_past."
            )
        raise MismatchedActionsError(
            f"{who} has actions {infoset.actions} at {one} but {actions} at {other}, both in "
            f"infoset {key!r}. The infostate string must show whatever decides the legal actions."
        )

"""Payoffs held as a diagram, and the count that says whether that is faster than a table."""

import functools

import numpy as np

from efce_spiel.numerics.compiled import Floats, Ints
from efce_spiel.numerics.lanes import WIDTH, zero_rows
from efce_spiel.numerics.threads import run_split
from efce_spiel.sequence_form.diagram.circuit import Circuit
from efce_spiel.sequence_form.diagram.levels import Diagram, Level
from efce_spiel.sequence_form.diagram.sweeps import PlayerDiagram, add_derivatives, player_diagram
from efce_spiel.sequence_form.frozen import frozen
from efce_spiel.sequence_form.payoffs import PayoffTable
from efce_spiel.sequence_form.treeplex import bounds_of

# The unit of cost is one multiplication of the table's kernel: a term with n players takes n - 1.
# Forms are chosen by counting, never by timing, so that a game's results are the same on every run.

# What an edge costs: it reads two numbers, and bears a share of writing its node's.
EDGE_COST = 3.0

# A table that costs less is kept, for the diagram's fixed costs would show in the time of set-up.
MIN_TABLE_COST = 10_000

# With fewer players, a term of the table costs less than an edge and few of them merge.
MIN_PLAYERS = 3


def is_worth_trying(payoffs: Floats) -> bool:
    """Whether a table with these payoffs costs enough to be tried as a diagram."""
    return bool(np.count_nonzero(payoffs) * (payoffs.shape[1] - 1) >= MIN_TABLE_COST)


def is_faster(diagram: Diagram) -> bool:
    """Whether gradients cost no more than on the table, judging by the player paid most often."""
    paths = diagram.paths_to_leaves()
    terms = [paths.sum(where=payoffs != 0) for payoffs in diagram.payoffs.T]
    player = int(np.argmax(terms))
    table_cost = terms[player] * (len(diagram.levels) - 1)
    return bool(EDGE_COST * diagram.of_player(player).num_edges <= table_cost)


class PayoffDiagram:
    """`Payoffs` held in this process, as a diagram.

    Attributes:
        diagram: the diagram of all players' payoffs. Everything else is derived from it.
        sequence_bounds: where each player's sequences begin in a profile.
    """

    is_local = True

    def __init__(self, diagram: Diagram, sequence_bounds: Ints) -> None:
        levels = tuple(Level.of(*level) for level in diagram.levels)
        self.diagram = Diagram(levels, frozen(diagram.payoffs))
        self.sequence_bounds = frozen(sequence_bounds)

    def __reduce__(self) -> tuple[object, ...]:
        return PayoffDiagram, (self.diagram, self.sequence_bounds)

    @functools.cached_property
    def num_terminals(self) -> int:
        return int(self.diagram.paths_to_leaves().sum())

    @property
    def work(self) -> int:
        return int(self._work_bounds[-1])

    @property
    def nbytes(self) -> int:
        shared = 16 * self.diagram.num_edges + self.diagram.payoffs.nbytes
        nodes = [diagram.num_nodes for diagram in self._player_diagrams]
        # An edge is held by its player's diagram and by the circuit. A node has its bounds, a slot
        # of the workspace and, while its diagram serves a group, a row.
        return shared + 16 * self.work + 16 * sum(nodes) + 8 * WIDTH * max(nodes)

    @functools.cached_property
    def circuit(self) -> Circuit:
        return Circuit(self._player_diagrams, self.sequence_bounds)

    def table(self) -> PayoffTable:
        return self._table

    def gradient(self, profile: Floats, players: range, out: Floats) -> None:
        self.circuit.gradient(profile, players, out)

    def group_gradients(self, profiles: Floats, out: Floats, players: range | None = None) -> None:
        def differentiate(first_player: int, end_player: int) -> None:
            for diagram in diagrams[first_player:end_player]:
                out[:, self._sequences_of(diagram.owner)] = 0.0
                nodes = zero_rows(diagram.num_nodes)
                add_derivatives(diagram, diagram.owner, profiles, profiles, nodes, out)

        diagrams = self._player_diagrams
        if players is None:
            players = range(len(diagrams))
        run_split(differentiate, len(profiles) * self._work_bounds, players.start, players.stop)

    def group_influence(
        self, profiles: Floats, coefficients: Floats, player: int, out: Floats
    ) -> None:
        # <coefficients, gradient> is another player's value, with its coefficients for its weights.
        def differentiate(first_group: int, end_group: int) -> None:
            groups = slice(first_group, end_group)
            out[groups, self._sequences_of(player)] = 0.0
            nodes = zero_rows(max(diagram.num_nodes for diagram in diagrams))
            for diagram in diagrams[:player] + diagrams[player + 1 :]:
                add_derivatives(
                    diagram, player, profiles[groups], coefficients[groups], nodes, out[groups]
                )

        diagrams = self._player_diagrams
        # All diagrams add to the same sequences, so here the threads share out the groups.
        work_bounds = self.work * np.arange(len(profiles) + 1)
        run_split(differentiate, work_bounds, 0, len(profiles))

    def close(self) -> None:
        pass

    @functools.cached_property
    def _player_diagrams(self) -> list[PlayerDiagram]:
        players = range(len(self.diagram.levels))
        return [player_diagram(self.diagram, player, self.sequence_bounds) for player in players]

    @functools.cached_property
    def _work_bounds(self) -> Ints:
        return bounds_of([len(diagram.sequences) for diagram in self._player_diagrams])

    @functools.cached_property
    def _table(self) -> PayoffTable:
        return PayoffTable.from_own_numbering(*self.diagram.rows(), self.sequence_bounds)

    def _sequences_of(self, player: int) -> slice:
        return slice(*self.sequence_bounds[player : player + 2].tolist())

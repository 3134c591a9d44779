"""The reader of game trees (.efg), whose nodes are listed depth first."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from efce_spiel.games.gambit.chance import read_chance_moves
from efce_spiel.games.gambit.tokens import Tokens, add, is_finite, shorten
from efce_spiel.games.sources.exact_numbers import Number, listed_fractions
from efce_spiel.games.sources.explicit_game import ExplicitGame
from efce_spiel.games.sources.node_table import CHANCE, TableWriter

Payoffs = tuple[Number, ...]


@dataclass(slots=True)
class _Infoset:
    """An infoset of a player or of chance. `position` is where the file first describes it."""

    player: int
    number: int
    name: str
    labels: list[str]
    probabilities: list[Number]
    position: int


@dataclass(slots=True)
class _OpenNode:
    """A node with children still to come. `payoffs` sums the outcomes from the root to it."""

    missing_children: int
    payoffs: Payoffs
    position: int


def read_efg(tokens: Tokens, title: str, player_names: list[str]) -> ExplicitGame:
    """Reads what follows the header of an .efg file."""
    tokens.take_optional_string()
    reader = _TreeReader(tokens, len(player_names))
    reader.read_tree()
    _name_infosets(list(reader.infosets.values()), player_names)

    # Only now are all labels known, and the file known to hold a child for each edge.
    writer = TableWriter(player_names)
    for node in reader.nodes:
        if isinstance(node, _Infoset):
            actions = range(len(node.labels))
            writer.add(node.player, node.name, actions, node.labels, node.probabilities)
        else:
            writer.add_terminal(node)
    fractions = listed_fractions(tokens.ratios)
    return ExplicitGame(writer.table(title), fractions=fractions, exact=writer.exact())


class _TreeReader:
    """Collects each node's infoset, or its returns if it is a terminal."""

    def __init__(self, tokens: Tokens, players: int) -> None:
        self.infosets: dict[tuple[int, int], _Infoset] = {}
        self.nodes: list[_Infoset | Payoffs] = []
        self._tokens = tokens
        self._players = players
        self._no_payoffs = (0,) * players
        self._outcomes: dict[int, Payoffs] = {}
        self._long_sums = 0  # The room that they take, counted in floats.

    def read_tree(self) -> None:
        """Reads nodes until each action has its child, which must be at the end of the file."""
        tokens = self._tokens
        # A stack of our own, since a tree can be far deeper than Python's.
        open_nodes = [_OpenNode(1, self._no_payoffs, tokens.position)]
        while open_nodes:
            parent = open_nodes[-1]
            if not tokens.current and self.nodes:
                raise tokens.unexpected(
                    f"another child of the node on line {tokens.line(parent.position)}",
                    "Give each action one child, and check that the file is whole.",
                )
            parent.missing_children -= 1
            if parent.missing_children == 0:
                open_nodes.pop()
            node = self._read_node(parent.payoffs)
            if node is not None:
                open_nodes.append(node)
            tokens.check_payoff_count(len(self.nodes) * self._players + self._long_sums)
        if tokens.current:
            raise tokens.unexpected(
                "the end of the file, since the tree is complete",
                "Give each action exactly one child, and start comments with #.",
            )

    def _read_node(self, payoffs: Payoffs) -> _OpenNode | None:
        """Records the next node, and returns it unless it is a terminal."""
        tokens = self._tokens
        position = tokens.position
        kind = tokens.take_word(("p", "c", "t"), "p, c or t to begin a node")
        tokens.take_optional_string()
        if kind == "t":
            self.nodes.append(self._add_outcome(payoffs))
            return None
        player = CHANCE
        if kind == "p":
            expected = f"a player number from 1 to {self._players}"
            player = tokens.take_integer(expected, 1, self._players) - 1
        infoset = self._read_infoset(player)
        self.nodes.append(infoset)
        return _OpenNode(len(infoset.labels), self._add_outcome(payoffs), position)

    def _read_infoset(self, player: int) -> _Infoset:
        """Reads an infoset's number, and the name and actions that its later nodes may omit."""
        tokens = self._tokens
        position = tokens.position
        number = tokens.take_integer("an infoset number")
        name = tokens.take_optional_string()
        infoset = self.infosets.get((player, number))
        if infoset is None or tokens.current == "{":
            if player == CHANCE:
                labels, probabilities = read_chance_moves(tokens)
            else:
                labels, probabilities = tokens.take_names("an action"), []
            if infoset is None:
                infoset = _Infoset(player, number, name, labels, probabilities, position)
                self.infosets[player, number] = infoset
            else:
                self._merge_actions(infoset, labels, probabilities, position)
        infoset.name = infoset.name or name
        return infoset

    def _merge_actions(
        self, infoset: _Infoset, labels: list[str], probabilities: list[Number], position: int
    ) -> None:
        """Checks a second list of an infoset's actions, and fills empty labels from it."""
        if labels == infoset.labels and probabilities == infoset.probabilities:
            return
        if len(labels) != len(infoset.labels):
            mismatch = f"a list of {len(labels)} in place of {len(infoset.labels)}"
        elif np.any(abs(np.array(probabilities) - np.array(infoset.probabilities)) > 1e-6):
            mismatch = "other probabilities"
        elif labels != infoset.labels and Counter(labels) == Counter(infoset.labels):
            # The format matches actions by position, which is unlikely to be what was meant.
            mismatch = "them in another order"
        else:
            infoset.labels = [old or new for old, new in zip(infoset.labels, labels, strict=True)]
            return
        raise self._tokens.error(
            f"expected the actions that infoset {infoset.number} has on line "
            f"{self._tokens.line(infoset.position)}, found {mismatch}. "
            "Repeat them exactly, or give this node an infoset number of its own.",
            position,
        )

    def _add_outcome(self, payoffs: Payoffs) -> Payoffs:
        """Reads a node's outcome, and returns `payoffs` plus those of the outcome."""
        tokens = self._tokens
        position = tokens.position
        number = tokens.take_integer("an outcome number, or 0 for none")
        tokens.take_optional_string()
        outcome = self._no_payoffs if number == 0 else self._outcomes.get(number)
        if outcome is None or tokens.current == "{":
            tokens.take_word(
                ("{",),
                f"'{{' and the payoffs of outcome {number}",
                "Give an outcome's payoffs where it first appears.",
            )
            written = tokens.take_payoffs(self._players)
            if outcome is not None and written != outcome:
                found = shorten(", ".join(map(str, written)))
                meaning = "the same payoffs as before" if number else "no payoffs"
                raise tokens.error(
                    f"expected {meaning} for outcome {number}, found ({found}). "
                    "Give this outcome a number of its own, from 1 up.",
                    position,
                )
            outcome = self._outcomes.setdefault(number, written)
        if outcome is self._no_payoffs:
            return payoffs
        if payoffs is self._no_payoffs:
            return outcome
        total = tuple(map(add, payoffs, outcome))
        if not all(map(is_finite, total)):
            raise tokens.error(
                "expected the outcomes on the way to this node to have a finite sum, found one "
                "beyond 1.8e308. Scale the payoffs down.",
                position,
            )
        for numerator, denominator in (payoff.as_integer_ratio() for payoff in total):
            self._long_sums += (numerator.bit_length() + denominator.bit_length()) // 64
        return total


def _name_infosets(infosets: list[_Infoset], player_names: list[str]) -> None:
    """Makes the names of the players' infosets differ, since a policy is keyed by them."""
    uses = Counter(infoset.name for infoset in infosets if infoset.player != CHANCE)
    players_differ = len({shorten(name) for name in player_names}) == len(player_names)
    taken = set(uses)
    for infoset in infosets:
        name = infoset.name
        if infoset.player != CHANCE and (uses[name] > 1 or not name.strip()):
            player = shorten(player_names[infoset.player])
            if not players_differ:
                player += f", player {infoset.player + 1}"
            address = f"{player}, infoset {infoset.number}"
            infoset.name = f"{name} ({address})" if name.strip() else address
            # The file may use this very string as a name.
            while infoset.name in taken:
                infoset.name += "'"
            taken.add(infoset.name)

"""The rules of the mediated game, and its infostate strings."""

import dataclasses
from typing import Self

import pyspiel

from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.equilibrium.mediating.advice import Adviser, Told
from efce_spiel.errors import InvalidInputError
from efce_spiel.games.histories import action_name
from efce_spiel.games.saving.pickling import Reduction, reduce_state

# An infostate string is the game's own, then a last line that is one of these.
_RECOMMENDS = "Mediator: play action "
_SILENT = "Mediator: silent since you disobeyed action {action} at your move {move}"
_WAITING = "Mediator: nothing to say yet"


@dataclasses.dataclass(frozen=True)
class Position:
    """A node of the mediated game. It never changes, so copies of a state share it.

    Attributes:
        tree: the tree of the game that is mediated.
        adviser: the source of recommendations.
        state: the state of that game. It does not move on while a recommendation is drawn.
        told: for each player, the last sequence that was recommended to it.
        disobedient: the players that have disobeyed. They are told nothing more.
        draw: while a recommendation is being drawn, the probability of each action.
        recommendation: the action that the player to move has been told to play, if any.
    """

    tree: GameTree
    adviser: Adviser
    state: pyspiel.State
    told: Told
    disobedient: frozenset[int] = frozenset()
    draw: dict[int, float] | None = None
    recommendation: int | None = None

    @classmethod
    def root(cls, tree: GameTree, adviser: Adviser) -> "Position":
        """Returns the position in which the mediated game begins."""
        nothing_told = (0,) * tree.num_players
        return cls(tree, adviser, tree.sequential_game.new_initial_state(), nothing_told)._advised()

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def after(self, action: int) -> "Position":
        """Returns the position after a move, a chance event, or the draw of a recommendation."""
        if self.draw is not None:
            return self._recommending(action)
        disobedient = self.disobedient
        if self.recommendation is not None and action != self.recommendation:
            disobedient |= {self.state.current_player()}
        state = self.state.child(action)
        return Position(self.tree, self.adviser, state, self.told, disobedient)._advised()

    def infoset(self) -> int:
        """Returns the number of the infoset at which a player of the underlying game is to move."""
        player = self.state.current_player()
        return self.tree.players[player].index[self.tree.key(self.state, player)]

    def recommendation_for(self, player: int) -> int | None:
        """Returns the recommendation that `player` can see now, if there is one."""
        return self.recommendation if player == self.state.current_player() else None

    def disobeyed(self, player: int) -> tuple[int, int] | None:
        """Returns how many moves a player made before it disobeyed, and what it was told then."""
        if player not in self.disobedient:
            return None
        treeplex = self.tree.players[player]
        sequence = self.told[player]
        action = int(treeplex.actions[sequence])
        earlier_moves = -1
        while sequence:
            sequence = treeplex.parent_sequence[treeplex.infoset_of[sequence]]
            earlier_moves += 1
        return earlier_moves, action

    def _advised(self) -> "Position":
        """Starts a draw if an obedient player is to move. A draw with one outcome takes no node."""
        player = self.state.current_player()
        if self.state.is_terminal() or player < 0 or player in self.disobedient:
            return self
        draw = self.adviser.distribution(self.told, player, self.infoset())
        if len(draw) == 1:
            (action,) = draw
            return self._recommending(action)
        return dataclasses.replace(self, draw=draw)

    def _recommending(self, action: int) -> "Position":
        player = self.state.current_player()
        told = self.adviser.told_after(self.told, player, self.infoset(), action)
        return dataclasses.replace(self, told=told, draw=None, recommendation=action)


class MediatedState(pyspiel.State):
    """A state of a `MediatedGame`."""

    def __init__(self, game: pyspiel.Game, position: Position) -> None:
        super().__init__(game)
        self.position = position

    @property
    def recommendation(self) -> int | None:
        """The action recommended to the player to move; None if it has disobeyed before."""
        return self.position.recommendation

    def current_player(self) -> int:
        if self.is_terminal():
            return pyspiel.PlayerId.TERMINAL
        if self.position.draw is not None:
            return pyspiel.PlayerId.CHANCE
        return self.position.state.current_player()

    def is_terminal(self) -> bool:
        return self.position.state.is_terminal()

    def chance_outcomes(self) -> list[tuple[int, float]]:
        if self.position.draw is not None:
            return list(self.position.draw.items())
        return [(action, p) for action, p in self.position.state.chance_outcomes() if p > 0]

    def returns(self) -> list[float]:
        if self.is_terminal():
            return self.position.state.returns()
        # A reward on the way could tell a player more than its infostate does.
        return [0.0] * self.position.tree.num_players

    def rewards(self) -> list[float]:
        return self.returns()

    def _legal_actions(self, player: int) -> list[int]:
        return sorted(self.position.state.legal_actions())

    def _apply_action(self, action: int) -> None:
        legal = self.legal_actions()
        if action not in legal:  # Many of OpenSpiel's games crash on an illegal action.
            raise InvalidInputError(f"Action {action} is not legal here. Choose from {legal}.")
        self.position = self.position.after(action)

    def _action_to_string(self, player: int, action: int) -> str:
        state = self.position.state
        if self.position.draw is not None:
            return f"recommend {_distinct_name(state, state.current_player(), action)}"
        return _distinct_name(state, player, action)

    def __str__(self) -> str:
        position = self.position
        lines = [str(position.state)]
        for player in range(position.tree.num_players):
            lines.append(f"To player {player}, {_last_line(position, player)}")
        return "\n".join(lines)

    def __deepcopy__(self, memo: object) -> "MediatedState":
        return self.clone()

    def __reduce__(self) -> Reduction:
        return reduce_state(self)


def infostate_string(position: Position, player: int) -> str:
    """Returns what `player` knows."""
    return f"{position.tree.key(position.state, player)}\n{_last_line(position, player)}"


def read_infostate(string: str) -> tuple[str, int | None]:
    """Returns the underlying infoset string in a mediated one, and the recommended action."""
    key, _, last_line = string.rpartition("\n")
    if last_line.startswith(_RECOMMENDS):
        return key, int(last_line.removeprefix(_RECOMMENDS))
    return key, None


def _distinct_name(state: pyspiel.State, player: int, action: int) -> str:
    """OpenSpiel finds actions by their names, which a game file may repeat or leave empty."""
    name = action_name(state, player, action)
    others = (other for other in state.legal_actions() if other != action)
    if any(action_name(state, player, other) == name for other in others):
        return f"{name} #{action}"
    return name


def _last_line(position: Position, player: int) -> str:
    """Actions go by id, because a game's name for one may give away hidden information.

    Earlier recommendations need no mention: the player remembers its moves, and obeyed in them.
    """
    recommendation = position.recommendation_for(player)
    if recommendation is not None:
        return f"{_RECOMMENDS}{recommendation}"
    disobeyed = position.disobeyed(player)
    if disobeyed is None:
        return _WAITING
    earlier_moves, action = disobeyed
    return _SILENT.format(action=action, move=earlier_moves + 1)

"""What a player sees of the mediated game, as a string and as a tensor."""

import collections
import functools
import hashlib

import numpy as np

from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.equilibrium.mediating.mediated_state import MediatedState, infostate_string
from efce_spiel.games.histories import replay
from efce_spiel.games.keys import Keying
from efce_spiel.games.quiet import GAME_FAULTS, quiet_openspiel

_CACHED_TENSORS = 2**12


class MediatedObserver:
    """Makes infostate strings and tensors: the game's own, and what the mediator has said.

    Games do not always match their tensors to their strings. Some give two infosets one tensor, so
    the infosets that share a tensor are numbered. Others show more than the string does, so an
    infoset's tensor is always taken from the same one of its states.
    """

    def __init__(self, tree: GameTree, num_actions: int) -> None:
        self._tree = tree
        self._num_actions = num_actions
        self._cached_tensor_of = functools.lru_cache(_CACHED_TENSORS)(self._tensor_of)

    @functools.cached_property
    def tensor(self) -> np.ndarray:
        """The parts of `dict`, one after another. Its first use visits every infoset."""
        return np.zeros(sum(size for _, size in self._parts()), np.float32)

    @functools.cached_property
    def dict(self) -> dict[str, np.ndarray]:
        """Views of the parts of `tensor`.

        "game" is the game's own infostate tensor. If there is none, it marks the infoset of the
        player to move. "recommendation" marks the action recommended now. "disobeyed_move" and
        "disobeyed_action" mark the move at which the player disobeyed, and the action that it was
        told to play there. If the game gives several infosets one tensor, "tie_break" marks which
        of them this is.
        """
        names, sizes = zip(*self._parts(), strict=True)
        views = np.split(self.tensor, np.cumsum(sizes)[:-1])
        return dict(zip(names, views, strict=True))

    def set_from(self, state: MediatedState, player: int) -> None:
        """Fills `tensor` with what `player` knows in `state`."""
        position = state.position
        self.tensor.fill(0)
        if player == state.current_player():
            self._mark_infoset(player, position.infoset())
        elif self._ranks is not None:
            self.dict["game"][:] = position.state.information_state_tensor(player)
        recommendation = position.recommendation_for(player)
        if recommendation is not None:
            self.dict["recommendation"][recommendation] = 1
        disobeyed = position.disobeyed(player)
        if disobeyed is not None:
            move, action = disobeyed
            self.dict["disobeyed_move"][move] = 1
            self.dict["disobeyed_action"][action] = 1

    def string_from(self, state: MediatedState, player: int) -> str:
        """Returns what `player` knows in `state`."""
        return infostate_string(state.position, player)

    def _parts(self) -> list[tuple[str, int]]:
        if self._ranks is None:
            game_size = len(self._tree.forest.first)
        else:
            game_size = self._tree.sequential_game.information_state_tensor_size()
        parts = [
            ("game", game_size),
            ("recommendation", self._num_actions),
            ("disobeyed_move", self._tree.depth),
            ("disobeyed_action", self._num_actions),
        ]
        if self._ranks and max(self._ranks) > 0:
            parts.append(("tie_break", max(self._ranks) + 1))
        return parts

    def _mark_infoset(self, player: int, infoset: int) -> None:
        in_forest = self._tree.forest.infoset_bounds[player] + infoset
        if self._ranks is None:
            self.dict["game"][in_forest] = 1
            return
        self.dict["game"][:] = self._cached_tensor_of(player, infoset)
        if "tie_break" in self.dict:
            self.dict["tie_break"][self._ranks[in_forest]] = 1

    @functools.cached_property
    def _ranks(self) -> list[int] | None:
        """For each infoset, how many earlier ones have its tensor. None if there are no tensors."""
        uses_own_strings = self._tree.keying in (Keying.STRINGS, Keying.PLAYER_STRINGS)
        game_type = self._tree.sequential_game.get_type()
        if not (uses_own_strings and game_type.provides_information_state_tensor):
            return None
        try:
            with quiet_openspiel():
                return self._count_repeats()
        except GAME_FAULTS:  # It declares tensors that it does not have.
            return None

    def _count_repeats(self) -> list[int]:
        seen: collections.Counter[bytes] = collections.Counter()
        ranks = []
        for player, treeplex in enumerate(self._tree.players):
            for infoset in range(treeplex.num_infosets):
                digest = hashlib.sha256(self._tensor_of(player, infoset).tobytes()).digest()
                ranks.append(seen[digest])
                seen[digest] += 1
        return ranks

    def _tensor_of(self, player: int, infoset: int) -> np.ndarray:
        tree = self._tree
        state = replay(tree.sequential_game, tree.histories[player].at(infoset), tree.offered)
        tensor = np.array(state.information_state_tensor(player), np.float32)
        return tensor + 0  # This turns -0.0 into 0.0, which has other bytes.

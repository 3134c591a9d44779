"""Plays a device: private recommendations, one move at a time."""

import pyspiel

from efce_spiel.equilibrium.device import CorrelationDevice, Seed, as_generator, checked_device
from efce_spiel.errors import InvalidInputError


class Mediator:
    """Draws a joint plan for each episode, and reveals it to each player as play unfolds.

    States may be those of `device.game` or, for simultaneous moves, of the original game.

    Args:
        device: the distribution to draw from.
        seed: a whole number or a NumPy generator, which fixes the draws.

    Attributes:
        device: the distribution that is drawn from.

    Raises:
        InvalidInputError: `device` is not a `CorrelationDevice`, or `seed` is not a seed.

    Example:
        >>> from efce_spiel import EFCESolver, load_game
        >>> game = load_game("matrix_pd")
        >>> solver = EFCESolver(game)
        >>> solver.run(1000)
        >>> mediator = Mediator(solver.correlation_device(), seed=0)
        >>> state = game.new_initial_state()
        >>> state.action_to_string(0, mediator.recommend(state, player=0))
        'Defect'
    """

    def __init__(self, device: CorrelationDevice, seed: Seed = None) -> None:
        self.device = checked_device(device)
        self._rng = as_generator(seed)
        self._restarted: set[int] = set()
        self.new_episode()

    def new_episode(self) -> None:
        """Draws a new joint plan. Bots do this themselves when they are restarted."""
        self._plans = self.device.tree.split(self.device.sample_profile(self._rng))
        self._is_unused = True
        self._restarted.clear()

    def recommend(self, state: pyspiel.State, player: int | None = None) -> int | None:
        """Tells a player that is to move what the episode's plan is for it.

        Args:
            state: the state of play.
            player: whom to tell. It is needed only at a simultaneous move.

        Returns:
            The id of the recommended action, or None if the player has ever disobeyed.

        Raises:
            InvalidInputError: the player is not to move, or the state is of another game.
        """
        if not isinstance(state, pyspiel.State):
            raise InvalidInputError(
                f"Expected a pyspiel.State; got {type(state).__name__}. Call "
                "recommend(state) or recommend(state, player)."
            )
        tree = self.device.tree
        mover = state.current_player()
        if player is None and mover < 0:
            raise InvalidInputError(
                "No single player is to move in this state. At a simultaneous move, say which: "
                "recommend(state, player)."
            )
        player = tree.checked_player(mover if player is None else player)
        if player != mover and not (state.is_simultaneous_node() and state.legal_actions(player)):
            raise InvalidInputError(f"Player {player} is not to move; ask when it is.")
        treeplex = tree.players[player]
        key = tree.key(state, player)
        if key not in treeplex.index:
            raise InvalidInputError(
                f"Player {player} has no infoset {key!r}. Use a state of device.game."
            )
        self._is_unused = False
        # With perfect recall, a player that disobeyed is where its plan has no weight.
        sequences = treeplex.sequences(treeplex.index[key])
        chosen = treeplex.actions[sequences][self._plans[player][sequences] > 0]
        return int(chosen[0]) if len(chosen) else None

    def bot(self, player: int) -> pyspiel.Bot:
        """Returns a bot that obeys as `player`.

        The mediator's bots share one plan in each episode. Restarting them draws a new one.

        Raises:
            InvalidInputError: the game has no such player.
        """
        return _ObedientBot(self, self.device.tree.checked_player(player))

    def bots(self) -> list[pyspiel.Bot]:
        """Returns an obedient bot for each player, as OpenSpiel's `evaluate_bots` takes them."""
        return [self.bot(player) for player in range(self.device.tree.num_players)]

    def __repr__(self) -> str:
        return f"Mediator({self.device!r})"

    def _restart(self, player: int) -> None:
        """All bots restart before an episode, and only the first of them should cause a draw."""
        if not self._is_unused or player in self._restarted:
            self.new_episode()
        self._restarted.add(player)


class _ObedientBot(pyspiel.Bot):
    def __init__(self, mediator: Mediator, player: int) -> None:
        super().__init__()
        self._mediator = mediator
        self._player = player

    def player_id(self) -> int:
        return self._player

    def restart(self) -> None:
        self._mediator._restart(self._player)

    def restart_at(self, state: pyspiel.State) -> None:
        self.restart()

    def step(self, state: pyspiel.State) -> int:
        if state.is_simultaneous_node() and not state.legal_actions(self._player):
            return pyspiel.INVALID_ACTION
        action = self._mediator.recommend(state, self._player)
        if action is None:
            raise InvalidInputError(
                f"Player {self._player} has left its plan, so there is nothing to obey. Start "
                "episodes at the root, or call Mediator.recommend from a bot of your own."
            )
        return action

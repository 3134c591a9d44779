"""A game together with its mediator, as one OpenSpiel game in which obeying is a policy."""

import pyspiel
from open_spiel.python import policy

from efce_spiel.adapter.game_tree import GameTree
from efce_spiel.defaults import MAX_OPENSPIEL_BYTES
from efce_spiel.equilibrium.device import CorrelationDevice, checked_device
from efce_spiel.equilibrium.mediating.advice import Adviser
from efce_spiel.equilibrium.mediating.mediated_observer import MediatedObserver
from efce_spiel.equilibrium.mediating.mediated_state import MediatedState, Position, read_infostate
from efce_spiel.errors import GameTooLargeError, InvalidInputError, check_number


def mediated_game(
    device: CorrelationDevice, *, max_bytes: int = MAX_OPENSPIEL_BYTES
) -> "MediatedGame":
    """Makes the game in which the players are advised by a mediator that draws from `device`.

    Before each move of a player that has obeyed so far, chance draws a recommendation, which that
    player alone sees. The player may take any legal action. Once it disobeys, it remembers where
    and what it was told, and is told nothing more. The underlying game's payoffs come at the end.

    The NashConv of `obedient_policy()` in this game is the device's `efce_dist`. So OpenSpiel's own
    algorithms can check a device, and a learning agent can look for a profitable way to disobey.

    Each recommendation is drawn only when it is due, so the tree's size does not depend on the
    number of members. It is still many times that of the underlying game.

    Args:
        device: the distribution from which the mediator draws.
        max_bytes: the most memory that the device's members may take. A mixed member takes 8 bytes
            for each sequence of the game, and a pure one takes 1.

    Returns:
        A sequential `pyspiel.Game`.

    Raises:
        InvalidInputError: `device` is not a `CorrelationDevice`.
        GameTooLargeError: the members do not fit `max_bytes`. Compress the device first.

    Example:
        >>> import pyspiel
        >>> from efce_spiel import EFCESolver
        >>> solver = EFCESolver(pyspiel.load_game("kuhn_poker"))
        >>> solver.run(100)
        >>> mediated = mediated_game(solver.correlation_device())
        >>> nash_conv = pyspiel.nash_conv(mediated, mediated.obedient_policy())
        >>> abs(nash_conv - solver.report().efce_dist) < 1e-12
        True
    """
    return MediatedGame(checked_device(device), max_bytes)


class MediatedGame(pyspiel.Game):
    """The game that `mediated_game` returns.

    Players' actions have the ids of the underlying game. The outcome of a draw is the id of the
    action recommended, and `state.recommendation` holds it until the player has moved. An infostate
    string is that of `device.game` and one more line. Infostate tensors tell the same infosets
    apart as the strings do.

    The game and its states can be copied and pickled. It has no game string, so OpenSpiel cannot
    load a serialized state.

    Attributes:
        device: the distribution from which the mediator draws.
    """

    def __init__(self, device: CorrelationDevice, max_bytes: int = MAX_OPENSPIEL_BYTES) -> None:
        adviser = Adviser(device, check_number("max_bytes", max_bytes))
        if not adviser.holds_members:
            raise GameTooLargeError(
                f"The mediated game holds every member in memory. These {len(device):,} would "
                f"take {adviser.bytes_needed:,} bytes, and max_bytes is {max_bytes:,}. Shrink the "
                "device with compress(), or raise max_bytes."
            )
        tree = device.tree
        super().__init__(_mediated_type(tree.sequential_game.get_type()), _mediated_info(tree), {})
        self.device = device
        self._max_bytes = max_bytes
        self._root = Position.root(tree, adviser)

    def obedient_policy(self) -> "ObedientPolicy":
        """Returns the joint policy that follows every recommendation.

        It is both a `pyspiel.Policy` and a Python `policy.Policy`, so OpenSpiel's algorithms in
        either language take it. For a player that has disobeyed, it is uniform.
        """
        return ObedientPolicy(self)

    def new_initial_state(self) -> MediatedState:
        """Returns the state in which play begins."""
        return MediatedState(self, self._root)

    def max_chance_nodes_in_history(self) -> int:
        """Returns a bound: each step of the underlying game is chance's, or may follow a draw."""
        return self.device.tree.depth

    def make_py_observer(
        self, iig_obs_type: pyspiel.IIGObservationType | None = None, params: object = None
    ) -> MediatedObserver:
        """Returns the observer of infostates, which is the only kind that the game has.

        Raises:
            InvalidInputError: the observation asked for is not one player's own view.
        """
        # Where no type is asked for, OpenSpiel passes the parameters first.
        if isinstance(iig_obs_type, pyspiel.IIGObservationType):
            is_own = iig_obs_type.private_info == pyspiel.PrivateInfoType.SINGLE_PLAYER
            if not (is_own and iig_obs_type.public_info):
                raise InvalidInputError(
                    "The mediated game can only show all that one player knows. Ask for its "
                    "information state."
                )
        return MediatedObserver(self.device.tree, self.num_distinct_actions())

    def __reduce__(self) -> tuple[object, ...]:
        return MediatedGame, (self.device, self._max_bytes)

    def __repr__(self) -> str:
        return f"mediated_game({self.device!r})"


class ObedientPolicy(policy.Policy, pyspiel.Policy):
    """Plays what is recommended. As in C++, it answers for a state or for an infostate string."""

    def __init__(self, game: MediatedGame) -> None:
        policy.Policy.__init__(self, game, list(range(game.num_players())))
        pyspiel.Policy.__init__(self)

    def action_probabilities(
        self, state: pyspiel.State | str, player_id: int | None = None
    ) -> dict[int, float]:
        """Returns the probability of each legal action of the player to move.

        Raises:
            InvalidInputError: the state is not a decision of the mediated game.
        """
        string = state if isinstance(state, str) else state.information_state_string()
        key, recommendation = read_infostate(string)
        for treeplex in self.game.device.tree.players:
            if key in treeplex.index:
                actions = treeplex.actions[treeplex.sequences(treeplex.index[key])].tolist()
                if recommendation is None:
                    return dict.fromkeys(actions, 1 / len(actions))
                return {action: float(action == recommendation) for action in actions}
        raise InvalidInputError(
            f"No player of the mediated game moves at {string!r}. Use a state of that game, not "
            "of the underlying one."
        )

    def get_state_policy(
        self, state: pyspiel.State | str, player: int | None = None
    ) -> list[tuple[int, float]]:
        """Returns `action_probabilities` as a list of pairs, for OpenSpiel's C++ algorithms."""
        return list(self.action_probabilities(state, player).items())

    def __reduce__(self) -> tuple[object, ...]:
        return ObedientPolicy, (self.game,)


def _mediated_info(tree: GameTree) -> pyspiel.GameInfo:
    game = tree.sequential_game
    highest_action = max(int(player.actions.max()) for player in tree.players)
    num_actions = max(game.num_distinct_actions(), highest_action + 1)
    lowest = float(tree.lowest_payoffs.min())
    highest = float(tree.highest_payoffs.max())
    if lowest == highest:  # OpenSpiel wants a range that is not empty.
        highest += max(abs(highest), 1.0)
    return pyspiel.GameInfo(
        num_distinct_actions=num_actions,
        max_chance_outcomes=max(game.max_chance_outcomes(), num_actions),
        num_players=tree.num_players,
        min_utility=lowest,
        max_utility=highest,
        utility_sum=game.utility_sum(),
        max_game_length=tree.depth,
    )


def _mediated_type(underlying: pyspiel.GameType) -> pyspiel.GameType:
    return pyspiel.GameType(
        short_name=f"mediated_{underlying.short_name}",
        long_name=f"{underlying.long_name}, with a mediator",
        dynamics=pyspiel.GameType.Dynamics.SEQUENTIAL,
        chance_mode=pyspiel.GameType.ChanceMode.EXPLICIT_STOCHASTIC,
        information=pyspiel.GameType.Information.IMPERFECT_INFORMATION,
        utility=underlying.utility,
        reward_model=pyspiel.GameType.RewardModel.TERMINAL,
        max_num_players=underlying.max_num_players,
        min_num_players=underlying.min_num_players,
        provides_information_state_string=True,
        provides_information_state_tensor=True,
        provides_observation_string=False,
        provides_observation_tensor=False,
    )

"""Games for tests, most of them written as nested nodes:

    guess = Decision(1, "guess", {0: Terminal([1, 0]), 1: Terminal([0, 1])})
    game = TreeGame(Chance([(0.5, guess), (0.5, Terminal([0, 0]))]), num_players=2)

Nothing is validated, so that tests can write broken games too.
"""

import dataclasses
import itertools
import random

import numpy as np
import pyspiel


class _Node:
    def __deepcopy__(self, memo):
        # pyspiel clones a state by deep-copying its attributes. Nodes never change: share them.
        return self


@dataclasses.dataclass(eq=False)
class Terminal(_Node):
    payoffs: list

    @property
    def children(self):
        return {}


@dataclasses.dataclass(eq=False)
class Decision(_Node):
    player: int
    infoset: str
    children: dict  # By action id.


@dataclasses.dataclass(eq=False)
class Chance(_Node):
    outcomes: list  # Of (probability, child). An outcome's action id is its position.

    @property
    def children(self):
        return {action: child for action, (_, child) in enumerate(self.outcomes)}


class TreeGame(pyspiel.Game):
    """A sequential general-sum game. Further keywords replace fields of its `GameType`."""

    def __init__(
        self,
        root,
        num_players,
        information=pyspiel.GameType.Information.IMPERFECT_INFORMATION,
        num_actions=1,
        **type_fields,
    ):
        depths = _depths(root)
        payoffs = [p for node in depths if isinstance(node, Terminal) for p in node.payoffs]
        actions = [a for node in depths if isinstance(node, Decision) for a in node.children]
        outcomes = [len(node.outcomes) for node in depths if isinstance(node, Chance)]
        modes = pyspiel.GameType.ChanceMode
        usual_fields = {
            "short_name": "tree_game",
            "long_name": "A game written as nested nodes",
            "dynamics": pyspiel.GameType.Dynamics.SEQUENTIAL,
            "chance_mode": modes.EXPLICIT_STOCHASTIC if outcomes else modes.DETERMINISTIC,
            "information": information,
            "utility": pyspiel.GameType.Utility.GENERAL_SUM,
            "reward_model": pyspiel.GameType.RewardModel.TERMINAL,
            "max_num_players": num_players,
            "min_num_players": num_players,
            "provides_information_state_string": True,
            "provides_information_state_tensor": False,
            "provides_observation_string": False,
            "provides_observation_tensor": False,
        }
        game_info = pyspiel.GameInfo(
            num_distinct_actions=max(max(actions, default=0) + 1, num_actions),
            max_chance_outcomes=max(outcomes, default=0),
            num_players=num_players,
            min_utility=min(payoffs, default=0.0),
            max_utility=max(payoffs, default=0.0),
            max_game_length=max(depths.values()),
        )
        super().__init__(pyspiel.GameType(**usual_fields | type_fields), game_info, {})
        self.root = root

    def new_initial_state(self):
        return _TreeState(self)

    def make_py_observer(self, iig_obs_type=None, params=None):
        return _InfosetObserver()


def _depths(root):
    """Every node's depth where it is first met. Subtrees may be shared, or very deep."""
    depths, waiting = {}, [(root, 0)]
    while waiting:
        node, depth = waiting.pop()
        if node not in depths:
            depths[node] = depth
            waiting.extend((child, depth + 1) for child in node.children.values())
    return depths


class _TreeState(pyspiel.State):
    def __init__(self, game):
        super().__init__(game)
        self.node = game.root

    def current_player(self):
        if isinstance(self.node, Decision):
            return self.node.player
        return pyspiel.PlayerId.TERMINAL if self.is_terminal() else pyspiel.PlayerId.CHANCE

    def is_terminal(self):
        return isinstance(self.node, Terminal)

    def returns(self):
        return list(self.node.payoffs) if self.is_terminal() else [0.0] * self.num_players()

    def chance_outcomes(self):
        return [(action, probability) for action, (probability, _) in enumerate(self.node.outcomes)]

    def _legal_actions(self, player):
        return sorted(self.node.children)

    def _apply_action(self, action):
        self.node = self.node.children[action]

    def _action_to_string(self, player, action):
        return f"action {action}"

    def __str__(self):
        return f"after {self.history()}"


class _InfosetObserver:
    def __init__(self):
        self.tensor = None
        self.dict = {}

    def set_from(self, state, player):
        pass

    def string_from(self, state, player):
        return state.node.infoset if state.current_player() == player else str(state)


def random_game(seed, players=2, chance=True, depth=4, max_sequences=12):
    """A tiny general-sum game of imperfect information, with 1 to 4 actions at each infoset.

    An infoset is a player's own past and a random signal, so recall is perfect, but its nodes may
    lie at different depths. Action ids have gaps, and a player may never get to move.
    """
    rng = random.Random(seed)
    actions_at = {}
    sequences_left = [max_sequences] * players

    def terminal():
        # Some zeros, since the package drops the terms that they would give.
        return Terminal(
            [rng.uniform(-1, 2) if rng.random() < 0.85 else 0.0 for _ in range(players)]
        )

    def grow(pasts, level):
        if level == depth or (level > 1 and rng.random() < 0.15):
            return terminal()
        if chance and rng.random() < 0.25:
            weights = [rng.uniform(0.1, 1) for _ in range(rng.randint(2, 3))]
            return Chance([(weight / sum(weights), grow(pasts, level + 1)) for weight in weights])
        player = rng.randrange(players)
        infoset = f"{pasts[player]} {rng.choice('xxxy')}"
        if infoset not in actions_at:
            count = min(rng.choice([1, 2, 2, 2, 3, 3, 4]), sequences_left[player])
            if count == 0:
                return terminal()
            sequences_left[player] -= count
            actions_at[infoset] = sorted(rng.sample(range(6), count))
        children = {
            action: grow(pasts | {player: f"{infoset}{action}"}, level + 1)
            for action in actions_at[infoset]
        }
        return Decision(player, infoset, children)

    return TreeGame(grow({player: f"p{player}" for player in range(players)}, 0), players)


def game_with_types(seed, players=2, types=3):
    """Private types and one move each: the relaxation is often loose."""
    rng = np.random.default_rng(seed)

    def moves(dealt, player):
        if player == players:
            return Terminal(rng.uniform(-1, 1, players).tolist())
        children = {action: moves(dealt, player + 1) for action in range(2)}
        return Decision(player, f"{player} holds {dealt[player]}", children)

    deals = list(itertools.product(range(types), repeat=players))
    return TreeGame(Chance([(1 / len(deals), moves(dealt, 0)) for dealt in deals]), players)


def mapped(game, function):
    """A copy of a `TreeGame` with `function` applied to each list of payoffs."""

    def copy(node):
        if isinstance(node, Terminal):
            return Terminal(list(function(np.array(node.payoffs))))
        if isinstance(node, Chance):
            return Chance([(chance, copy(child)) for chance, child in node.outcomes])
        return Decision(node.player, node.infoset, {a: copy(c) for a, c in node.children.items()})

    return TreeGame(copy(game.root), game.num_players())


def matrix_game(row_payoffs, column_payoffs):
    """A two-player game in normal form, whose infosets are "row" and "column"."""

    def column_move(row):
        cells = zip(row_payoffs[row], column_payoffs[row], strict=True)
        return Decision(1, "column", dict(enumerate(map(Terminal, cells))))

    rows = {row: column_move(row) for row in range(len(row_payoffs))}
    return TreeGame(Decision(0, "row", rows), 2)


def scaled(game, scale):
    """A copy of a small sequential game, with every payoff multiplied by `scale`."""

    def copy(state):
        if state.is_terminal():
            return Terminal([scale * payoff for payoff in state.returns()])
        if state.is_chance_node():
            return Chance([(p, copy(state.child(action))) for action, p in state.chance_outcomes()])
        children = {action: copy(state.child(action)) for action in state.legal_actions()}
        return Decision(state.current_player(), state.information_state_string(), children)

    return TreeGame(copy(game.new_initial_state()), game.num_players())


def biased_shapley(scale=1):
    """Shapley's game, tilted so that uniform play, where learning starts, is no equilibrium."""
    row_payoffs = [[1, 0, 0], [0, 1.1, 0], [0, 0, 1.2]]
    column_payoffs = [[0, 1, 0], [0, 0, 1], [1, 0, 0]]
    return scaled(matrix_game(row_payoffs, column_payoffs), scale)


def sheriff(items, rounds):
    return pyspiel.load_game(
        "sheriff(item_value=5.0,item_penalty=1.0,sheriff_penalty=1.0,max_bribe=2,"
        f"max_items={items},num_rounds={rounds})"
    )


def ladder(moves, shares, players=2, ending=0.0):
    """Players take or pass in turn. At move i, `shares(i)` pays (the taker, each of the others).

    After each pass, chance ends the game with probability `ending`, as if the next had taken.
    """

    def taken(move):
        taker, other = shares(move)
        return Terminal([taker if i == move % players else other for i in range(players)])

    node = taken(moves)
    for move in reversed(range(moves)):
        if ending:
            node = Chance([(ending, taken(move + 1)), (1 - ending, node)])
        node = Decision(move % players, f"move {move}", {0: taken(move), 1: node})
    return TreeGame(node, players)


def with_wild_payoffs(game, seed, decades):
    """A copy whose payoffs span so many orders of magnitude. Its chance multiplies exactly."""
    rng = np.random.default_rng(seed)

    def copy(node):
        if isinstance(node, Terminal):
            sizes = 10.0 ** rng.integers(-decades // 2, decades // 2 + 1, len(node.payoffs))
            return Terminal((rng.integers(-3, 6, len(sizes)) * sizes).tolist())
        if isinstance(node, Chance):
            count = len(node.outcomes)
            chances = [2.0 ** -min(k + 1, count - 1) for k in range(count)]
            return Chance([(p, copy(c)) for p, (_, c) in zip(chances, node.outcomes, strict=True)])
        return Decision(node.player, node.infoset, {a: copy(c) for a, c in node.children.items()})

    return TreeGame(copy(game.root), game.num_players())

"""The games that the benchmarks use, by short name.

All are C++ games. Our own Gambit reader gives a game in Python, which would slow OpenSpiel's
solvers, so the random games go through OpenSpiel's reader.
"""

import itertools
import random
from collections.abc import Iterator
from typing import NamedTuple

import pyspiel

import efce_spiel
from benchmarks.private_types import KINDS, private_types_game
from efce_spiel.defaults import GAME_SUFFIXES


class NamedGame(NamedTuple):
    """A game's title in plots, and its OpenSpiel string; None if `make_game` builds it."""

    title: str
    string: str | None = None


def _sheriff(max_bribe: int, items: int, rounds: int) -> str:
    return (
        "sheriff(item_value=5.0,item_penalty=1.0,sheriff_penalty=1.0,"
        f"max_bribe={max_bribe},max_items={items},num_rounds={rounds})"
    )


def _goofspiel(cards: int, players: int) -> str:
    return f"goofspiel(imp_info=True,returns_type=total_points,num_cards={cards},players={players})"


def _battleship(width: int, shots: int, repeated_shots: bool, ship: int = 1) -> str:
    return (
        f"battleship(board_width={width},board_height=2,ship_sizes=[{ship}],ship_values=[1.0],"
        f"num_shots={shots},allow_repeated_shots={repeated_shots},loss_multiplier=2.0)"
    )


# The games that were in view when the library's defaults were chosen.
MAIN_GAMES = {
    "kuhn_3p": NamedGame("Kuhn poker, 3 players", "kuhn_poker(players=3)"),
    "kuhn_4p": NamedGame("Kuhn poker, 4 players", "kuhn_poker(players=4)"),
    "kuhn_5p": NamedGame("Kuhn poker, 5 players", "kuhn_poker(players=5)"),
    "leduc": NamedGame("Leduc poker", "leduc_poker"),
    "leduc_3p": NamedGame("Leduc poker, 3 players", "leduc_poker(players=3)"),
    "sheriff": NamedGame("Sheriff", "sheriff"),
    "sheriff_3_1": NamedGame("Sheriff, 3 items, 1 round", _sheriff(2, items=3, rounds=1)),
    "sheriff_10_2": NamedGame("Sheriff, 10 items, 2 rounds", _sheriff(2, items=10, rounds=2)),
    "goofspiel_4": NamedGame("Goofspiel, 4 cards", _goofspiel(cards=4, players=2)),
    "goofspiel_3p": NamedGame("Goofspiel, 3 players", _goofspiel(cards=3, players=3)),
    "battleship": NamedGame("Battleship", _battleship(2, shots=2, repeated_shots=True)),
    "liars_dice": NamedGame("Liar's Dice", "liars_dice"),
    "biased_shapley": NamedGame("Biased Shapley"),
    "random_3_1_2_0": NamedGame("Random, 3 players"),
}

# Games of many players or many actions.
WIDE_GAMES = {
    "kuhn_6p": NamedGame("Kuhn poker, 6 players", "kuhn_poker(players=6)"),
    "auction_4p": NamedGame("Auction, 4 players", "first_sealed_auction(players=4,max_value=5)"),
    "one_move_80": NamedGame("One move each, 80 actions"),
    "one_move_200": NamedGame("One move each, 200 actions"),
}

# Games whose best equilibrium is hard to prove.
HARD_OPTIMA = {
    "tiny_bridge": NamedGame("Tiny Bridge", "tiny_bridge_2p(abstracted=True)"),
    "sheriff_10_3": NamedGame("Sheriff, 10 items, 3 rounds", _sheriff(3, items=10, rounds=3)),
    "sheriff_10_3_bribe_2": NamedGame("Sheriff, bribes up to 2", _sheriff(2, items=10, rounds=3)),
    "goofspiel_4_first": NamedGame("Goofspiel, 4 cards, player 0", _goofspiel(cards=4, players=2)),
    "blotto_3p_5": NamedGame("Blotto, 3 players, 5 coins", "blotto(players=3,coins=5)"),
    "battleship_2x2_2": NamedGame(
        "Battleship 2x2, 2 shots", _battleship(2, shots=2, repeated_shots=False)
    ),
    "battleship_3x2_3": NamedGame(
        "Battleship 3x2, 3 shots", _battleship(3, shots=3, repeated_shots=False)
    ),
    "battleship_3x2_4": NamedGame(
        "Battleship 3x2, 4 shots", _battleship(3, shots=4, repeated_shots=False)
    ),
    "battleship_3x2_2_long": NamedGame(
        "Battleship 3x2, a long ship", _battleship(3, shots=2, repeated_shots=False, ship=2)
    ),
    "battleship_2x2_3": NamedGame(
        "Battleship 2x2, 3 shots", _battleship(2, shots=3, repeated_shots=False)
    ),
    "battleship_3x2_2": NamedGame(
        "Battleship 3x2, 2 shots", _battleship(3, shots=2, repeated_shots=False)
    ),
}

# Games that played no part in choosing any default. Tune nothing on them, or they stop being so.
HELD_OUT_GAMES = {
    "blotto_3p": NamedGame("Blotto, 3 players", "blotto(coins=6,fields=3,players=3)"),
    "bargaining_2": NamedGame("Bargaining, 2 turns", "bargaining(max_turns=2,max_num_instances=5)"),
}

NAMED_GAMES = MAIN_GAMES | WIDE_GAMES | HARD_OPTIMA | HELD_OUT_GAMES
NAMED_GAMES["oshi_zumo_5"] = NamedGame("Oshi-Zumo, 5 coins", "oshi_zumo(coins=5,size=1,horizon=4)")

# The random games of seeds 0 to 19 were used to choose the solver's default; these were not.
HELD_OUT_SEEDS = range(20, 30)

# The actions at each infoset of a random game, by its players and rounds.
_RANDOM_ACTIONS = {(2, 1): 6, (2, 2): 4, (3, 1): 4, (3, 2): 3, (4, 1): 3, (4, 2): 2}


def make_game(name: str) -> pyspiel.Game:
    """A sequential game.

    Args:
        name: a name from `NAMED_GAMES`, `random_names` or `private_types`; an OpenSpiel game
            string; or the path of a Gambit file.
    """
    game = _load(name)
    if game.get_type().dynamics == pyspiel.GameType.Dynamics.SEQUENTIAL:
        return game
    return pyspiel.convert_to_turn_based(game)


def title(name: str) -> str:
    """What to call a game in a plot."""
    return NAMED_GAMES[name].title if name in NAMED_GAMES else name


def random_names(seeds: range) -> list[str]:
    """For each seed, 12 games named random_PLAYERS_ROUNDS_TYPES_SEED."""
    kinds = itertools.product((2, 3, 4), (1, 2), (1, 2), seeds)
    return [f"random_{players}_{rounds}_{types}_{seed}" for players, rounds, types, seed in kinds]


def _load(name: str) -> pyspiel.Game:
    if name.lower().endswith(GAME_SUFFIXES):
        return efce_spiel.load_game(name)
    if name == "biased_shapley":
        row_payoffs = [[1, 0, 0], [0, 1.1, 0], [0, 0, 1.2]]
        column_payoffs = [[0, 1, 0], [0, 0, 1], [1, 0, 0]]
        return pyspiel.create_matrix_game(row_payoffs, column_payoffs)
    if name.startswith("random_"):
        players, rounds, types, seed = map(int, name.split("_")[1:])
        return _random_game(players, rounds, types, seed)
    if name.startswith(tuple(f"{kind}_" for kind in KINDS)):
        return private_types_game(name)
    if name.startswith("one_move_"):
        return _one_move_game(actions=int(name.removeprefix("one_move_")))
    # Not our loader, whose imports would count in a rival's memory.
    return pyspiel.load_game(NAMED_GAMES[name].string if name in NAMED_GAMES else name)


def _one_move_game(actions: int) -> pyspiel.Game:
    """Two players move once each, unseen. Their payoffs are independent and uniform in [-1, 1].

    It is written as a tree, on which OpenSpiel's CFR is quicker than on a converted matrix game.
    """
    rng = random.Random(actions)
    outcomes = itertools.count(1)
    lines = ['EFG 2 R "one move" { "P0" "P1" }', _decision_line(0, 1, actions)]
    for _ in range(actions):
        lines.append(_decision_line(1, 1, actions))
        for _ in range(actions):
            payoffs = [rng.uniform(-1, 1), rng.uniform(-1, 1)]
            lines.append(_terminal_line(next(outcomes), payoffs))
    return pyspiel.load_efg_game("\n".join(lines))


def _random_game(players: int, rounds: int, types: int, seed: int) -> pyspiel.Game:
    """Players learn a private type, then move at once in each round and see all that was played."""
    rng = random.Random(f"{players} {rounds} {types} {seed}")
    actions = _RANDOM_ACTIONS[players, rounds]
    infosets: list[dict[object, int]] = [{} for _ in range(players)]
    outcomes = itertools.count(1)

    def subtree(dealt: tuple[int, ...], moves: tuple[int, ...]) -> Iterator[str]:
        if len(moves) == players * rounds:
            yield _terminal_line(next(outcomes), _nearly_zero_sum(rng, players))
            return
        player = len(moves) % players
        earlier_rounds = moves[: len(moves) - player]
        knowledge = (dealt[player], earlier_rounds)
        infoset = infosets[player].setdefault(knowledge, len(infosets[player]) + 1)
        yield _decision_line(player, infoset, actions)
        for action in range(actions):
            yield from subtree(dealt, (*moves, action))

    deals = list(itertools.product(range(types), repeat=players))
    names = " ".join(f'"P{player}"' for player in range(players))
    chances = " ".join(f'"d{deal}" 1/{len(deals)}' for deal in range(len(deals)))
    lines = [f'EFG 2 R "random" {{ {names} }}', f'c "" 1 "" {{ {chances} }} 0']
    for dealt in deals:
        lines.extend(subtree(dealt, ()))
    return pyspiel.load_efg_game("\n".join(lines))


def _nearly_zero_sum(rng: random.Random, players: int) -> list[float]:
    """Payoffs in [-1, 1]: a zero-sum part, which makes play cycle, and a tenth of anything."""
    draws = [rng.uniform(-1, 1) for _ in range(players)]
    mean = sum(draws) / players
    zero_sum = [(draw - mean) * players / (2 * players - 2) for draw in draws]
    return [0.9 * payoff + 0.1 * rng.uniform(-1, 1) for payoff in zero_sum]


def _decision_line(player: int, infoset: int, actions: int) -> str:
    labels = " ".join(f'"a{action}"' for action in range(actions))
    return f'p "" {player + 1} {infoset} "i{infoset}" {{ {labels} }} 0'


def _terminal_line(outcome: int, payoffs: list[float]) -> str:
    figures = " ".join(f"{payoff:.6f}" for payoff in payoffs)
    return f't "" {outcome} "" {{ {figures} }}'

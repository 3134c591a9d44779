"""The games that the benchmarks use, by short name."""

import itertools
import random
from collections.abc import Iterator
from pathlib import Path

import pyspiel

import efce_spiel

_SHERIFF = "sheriff(item_value=5.0,item_penalty=1.0,sheriff_penalty=1.0,max_bribe=2,{})"
_GOOFSPIEL = "goofspiel(imp_info=True,returns_type=total_points,{})"
_BATTLESHIP = (
    "battleship(board_width=2,board_height=2,ship_sizes=[1],ship_values=[1.0],num_shots=2,"
    "loss_multiplier=2.0)"
)

GAME_STRINGS = {
    "kuhn_3p": "kuhn_poker(players=3)",
    "kuhn_4p": "kuhn_poker(players=4)",
    "kuhn_5p": "kuhn_poker(players=5)",
    "leduc": "leduc_poker",
    "leduc_3p": "leduc_poker(players=3)",
    "sheriff": "sheriff",
    "sheriff_3_1": _SHERIFF.format("max_items=3,num_rounds=1"),
    "sheriff_10_2": _SHERIFF.format("max_items=10,num_rounds=2"),
    "goofspiel_4": _GOOFSPIEL.format("num_cards=4"),
    "goofspiel_3p": _GOOFSPIEL.format("num_cards=3,players=3"),
    "battleship": _BATTLESHIP,
    "liars_dice": "liars_dice",
}
ALL_GAMES = [*GAME_STRINGS, "biased_shapley", "random_3_1_2_0"]
TITLES = {
    "kuhn_3p": "Kuhn poker, 3 players",
    "kuhn_4p": "Kuhn poker, 4 players",
    "kuhn_5p": "Kuhn poker, 5 players",
    "leduc": "Leduc poker",
    "leduc_3p": "Leduc poker, 3 players",
    "sheriff": "Sheriff",
    "sheriff_3_1": "Sheriff, 3 items, 1 round",
    "sheriff_10_2": "Sheriff, 10 items, 2 rounds",
    "goofspiel_4": "Goofspiel, 4 cards",
    "goofspiel_3p": "Goofspiel, 3 players",
    "battleship": "Battleship",
    "liars_dice": "Liar's Dice",
    "biased_shapley": "Biased Shapley",
    "random_3_1_2_0": "Random, 3 players",
}


def make_game(name: str) -> pyspiel.Game:
    """A sequential game, from a name of `ALL_GAMES` or `random_names`, or a game string."""
    if name == "biased_shapley":
        rows, columns = [[1, 0, 0], [0, 1.1, 0], [0, 0, 1.2]], [[0, 1, 0], [0, 0, 1], [1, 0, 0]]
        game = pyspiel.create_matrix_game(rows, columns)
    elif name.startswith("random_"):
        game = _random_game(*map(int, name.split("_")[1:]))
    elif Path(name).suffix in (".efg", ".nfg"):
        game = efce_spiel.load_game(name)
    else:  # Not our loader, whose imports would count in a rival's memory.
        game = pyspiel.load_game(GAME_STRINGS.get(name, name))
    is_sequential = game.get_type().dynamics == pyspiel.GameType.Dynamics.SEQUENTIAL
    return game if is_sequential else pyspiel.convert_to_turn_based(game)


def random_names(seeds: range) -> list[str]:
    """For each seed, 12 games named random_PLAYERS_ROUNDS_TYPES_SEED."""
    kinds = itertools.product((2, 3, 4), (1, 2), (1, 2), seeds)
    return ["_".join(map(str, ("random", *kind))) for kind in kinds]


def _random_game(players: int, rounds: int, types: int, seed: int) -> pyspiel.Game:
    """Players learn a private type, then move at once in each round and see all that was played.

    Payoffs lie in [-1, 1]: a zero-sum part, which makes play cycle, and a tenth of anything.
    """
    rng = random.Random(f"{players} {rounds} {types} {seed}")
    actions = {2: (6, 4), 3: (4, 3), 4: (3, 2)}[players][rounds - 1]
    infosets: list[dict[object, int]] = [{} for _ in range(players)]
    outcomes = itertools.count(1)

    def nodes(dealt: tuple[int, ...], moves: tuple[int, ...]) -> Iterator[str]:
        if len(moves) == players * rounds:
            draws = [rng.uniform(-1, 1) for _ in range(players)]
            zero_sum = [
                (draw - sum(draws) / players) * players / (2 * players - 2) for draw in draws
            ]
            payoffs = " ".join(f"{0.9 * z + 0.1 * rng.uniform(-1, 1):.6f}" for z in zero_sum)
            yield f't "" {next(outcomes)} "" {{ {payoffs} }}'
            return
        player = len(moves) % players
        knowledge = (dealt[player], moves[: len(moves) - player])
        number = infosets[player].setdefault(knowledge, len(infosets[player]) + 1)
        labels = " ".join(f'"a{action}"' for action in range(actions))
        yield f'p "" {player + 1} {number} "i{number}" {{ {labels} }} 0'
        for action in range(actions):
            yield from nodes(dealt, (*moves, action))

    deals = list(itertools.product(range(types), repeat=players))
    names = " ".join(f'"P{player}"' for player in range(players))
    chances = " ".join(f'"d{deal}" 1/{len(deals)}' for deal in range(len(deals)))
    lines = [f'EFG 2 R "random" {{ {names} }}', f'c "" 1 "" {{ {chances} }} 0']
    lines += [line for dealt in deals for line in nodes(dealt, ())]
    # OpenSpiel's reader gives a C++ game. Ours gives a Python one, which would slow its solvers.
    return pyspiel.load_efg_game("\n".join(lines))

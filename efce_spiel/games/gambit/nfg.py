"""The reader of strategic games (.nfg), given as a list of payoffs or as a table of outcomes."""

import math

import numpy as np

from efce_spiel.games.gambit.tokens import Tokens
from efce_spiel.games.sources.exact_numbers import NumberWriter, listed_fractions
from efce_spiel.games.sources.tensor_game import MAX_PLAYERS, NamedTensorGame


def read_nfg(tokens: Tokens, title: str, player_names: list[str]) -> NamedTensorGame:
    """Reads what follows the header of an .nfg file."""
    players = len(player_names)
    if players > MAX_PLAYERS:
        raise tokens.error(
            f"expected at most {MAX_PLAYERS} players, found {players}. "
            "Write the game as an .efg file.",
            tokens.position,
        )
    strategies = _read_strategies(tokens, players)
    shape = [entry if isinstance(entry, int) else len(entry) for entry in strategies]
    tokens.take_optional_string()

    # Nothing is allocated on the word of `shape` alone: a tiny file can declare any size.
    profiles = math.prod(shape)
    written = NumberWriter()
    if tokens.current == "{":
        choices = _read_outcomes(tokens, players, profiles, written)
        tokens.check_payoff_count(profiles * players)
    else:
        expected = f"a payoff ({players} for each of {profiles:,} strategy profiles)"
        for _ in range(profiles):
            written.extend([tokens.take_number(expected) for _ in range(players)])
        choices = np.arange(profiles)
    if tokens.current:
        raise tokens.unexpected(
            f"the end of the file after {profiles:,} strategy profiles",
            "Check the numbers of strategies, and use no comma inside a number.",
        )

    action_names = [
        [str(number + 1) for number in range(entry)] if isinstance(entry, int) else entry
        for entry in strategies
    ]
    # In the file the player varies fastest, then the first player's strategy, and so on.
    positions = players * choices[:, None] + np.arange(players)
    arrangement = positions.ravel().reshape((players, *shape), order="F")
    payoffs = np.array(written.floats)[arrangement]
    fractions = listed_fractions(tokens.ratios)
    exact = written.exact("payoffs", arrangement)
    return NamedTensorGame(title, player_names, action_names, payoffs, fractions, exact)


def _read_strategies(tokens: Tokens, players: int) -> list[int | list[str]]:
    """For each player, the names of its strategies, or only their number."""
    position = tokens.position
    strategies: list[int | list[str]] = []
    for _ in tokens.take_list("each player's strategies"):
        if tokens.current == "{":
            strategies.append(tokens.take_names("a strategy"))
        else:
            expected = "a number of strategies from 1 up, or their names in braces"
            strategies.append(tokens.take_integer(expected, minimum=1))
    if len(strategies) != players:
        raise tokens.error(
            f"expected the strategies of {players} players, found those of {len(strategies)}. "
            "Give each player one number, or one list of names.",
            position,
        )
    return strategies


def _read_outcomes(
    tokens: Tokens, players: int, profiles: int, payoffs: NumberWriter
) -> np.ndarray:
    """Writes each outcome's payoffs, the null outcome 0 first. Returns each profile's outcome."""
    payoffs.extend([0] * players)
    for _ in tokens.take_list("the outcomes"):
        tokens.take_word(("{",), "'{' to open an outcome, or '}' after the last one")
        tokens.take_optional_string()
        payoffs.extend(tokens.take_payoffs(players))
    last = len(payoffs.floats) // players - 1
    expected = f"an outcome number from 0 to {last} for each of {profiles:,} strategy profiles"
    choices = (tokens.take_integer(expected, 0, last) for _ in range(profiles))
    return np.fromiter(choices, np.int64)

"""Games in which each player learns its own type, and then all move at once.

A name such as `all_pay_6_8` gives the kind of game, and then its two sizes.
"""

import itertools
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import NamedTuple

import pyspiel

Numbers = Sequence[int]


class Rules(NamedTuple):
    """Types are uniform and independent. `payoff` takes a player, its type and all the actions."""

    players: int
    types: int
    actions_of_type: Callable[[int], int]
    payoff: Callable[[int, int, Numbers], Fraction | int]


def _won(player: int, bids: Numbers) -> Fraction:
    """The player's chance of winning. Ties are broken by lot."""
    winners = [bidder for bidder, bid in enumerate(bids) if bid == max(bids)]
    return Fraction(player in winners, len(winners))


def _trade(player: int, worth: int, offers: Numbers) -> Fraction:
    """Player 0 buys from player 1 at the mean of their offers, if those cross."""
    surplus = worth - Fraction(sum(offers), 2)
    return (offers[0] >= offers[1]) * (-surplus if player else surplus)


KINDS: dict[str, Callable[[int, int], Rules]] = {
    "first_price": lambda bidders, worths: Rules(
        bidders,
        worths,
        lambda own: own + 1,
        lambda i, own, bids: _won(i, bids) * (own + 1 - bids[i]),
    ),
    "all_pay": lambda worths, levels: Rules(
        2, worths, lambda _: levels, lambda i, own, bids: _won(i, bids) * (2 * own + 4) - bids[i]
    ),
    "cournot": lambda costs, levels: Rules(
        2, costs, lambda _: levels, lambda i, cost, made: (2 * levels - sum(made) - cost) * made[i]
    ),
    "public_good": lambda citizens, costs: Rules(
        citizens,
        costs,
        lambda _: 2,
        lambda i, cost, gave: (sum(gave) > 1) * (costs + 1) - (cost + 1) * gave[i],
    ),
    "double_auction": lambda worths, levels: Rules(2, worths, lambda _: levels, _trade),
}


def private_types_game(name: str) -> pyspiel.Game:
    """The game of a name. OpenSpiel reads it, so that it is in C++."""
    kind, first, second = name.rsplit("_", 2)
    rules = KINDS[kind](int(first), int(second))
    players = range(rules.players)
    deals = list(itertools.product(range(rules.types), repeat=rules.players))
    names = " ".join(f'"P{player}"' for player in players)
    chances = " ".join(f'"d{number}" 1/{len(deals)}' for number in range(len(deals)))
    lines = [f'EFG 2 R "{name}" {{ {names} }}', f'c "" 1 "" {{ {chances} }} 0']

    def write(deal: Numbers, actions: Numbers) -> None:
        if len(actions) == rules.players:
            payoffs = " ".join(str(rules.payoff(i, deal[i], actions)) for i in players)
            lines.append(f't "" {len(lines)} "" {{ {payoffs} }}')
            return
        own = deal[len(actions)]
        choices = range(rules.actions_of_type(own))
        labels = " ".join(f'"{action}"' for action in choices)
        lines.append(f'p "" {len(actions) + 1} {own + 1} "type {own}" {{ {labels} }} 0')
        for action in choices:
            write(deal, [*actions, action])

    for deal in deals:
        write(deal, [])
    return pyspiel.load_efg_game("\n".join(lines))
